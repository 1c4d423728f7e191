"""A campaign's folder: its journal, the state that the journal gives, and the lock on it."""
