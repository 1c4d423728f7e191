"""Prints known numbers in tables as solvers do, to test the reading of outputs against.

`case(seed)` gives a file, an output's entry and the true value. A clean case must be read right
and with no warning. Any other must be read right, or warn, or fail. Nothing here uses the reader.
"""

from .cases import Case, case

__all__ = ["Case", "case"]
