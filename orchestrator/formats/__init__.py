"""Text as people and programs write it: encodings, tables and numbers."""
