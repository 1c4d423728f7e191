"""Tables as solvers print them. Start at `scan.py`, which accounts for every line.

To find the table, `cells.py` and `split.py` cut lines up, `sampling.py` and `shape.py` learn what
its rows have in common, and `header.py` reads its names. `by_name.py` and `by_position.py` join
those. To judge a line, `fitting.py` lays it on the columns, and `lines.py`, `breaks.py` and
`labels.py` weigh what is odd about it. `carriage.py` takes off Fortran's carriage control.
"""
