"""Reads tables as solvers print them. Start at `scan.py`, which accounts for every line.

A table is found in three steps:

1. `cells.py` and `split.py` cut lines into cells.
2. `first_rows.py` and `shape.py` learn what the first rows have in common.
3. `by_name.py`, with `header.py`, or else `by_position.py` picks the table and its columns.

Each further line is then judged against `context.py`:

1. `regular_rows.py` takes it at once if it is like the others.
2. Otherwise `alignment.py` assigns its cells to the columns.
3. `line_kind.py` tells rows from damage and prose, `breaks.py` finds where the table ends, and
   `labels.py` finds summary rows.

Before all that, `carriage.py` takes off Fortran's carriage control.
"""
