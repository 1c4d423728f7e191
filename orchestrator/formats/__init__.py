"""Text as people and programs write it: encodings, numbers, formulas and tables."""
