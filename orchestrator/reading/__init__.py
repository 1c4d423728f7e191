"""Reads the outputs of a simulation: right, or with a warning.

Each file format gives a series of rows, `reduction.py` turns a series into a value, and
`guesses.py` reads it again wherever the format had to guess. Start at `outputs.py`.
"""

# Raise it with any change that can alter a value, so that stored campaigns are read again.
READING_VERSION = 3
