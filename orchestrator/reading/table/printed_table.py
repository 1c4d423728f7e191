"""A table that has been found in a solver's output, with the columns that are wanted of it."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from orchestrator.reading.table.shape import Shape


class Rank(NamedTuple):
    """How well a table matches the wanted names. Only the tables of the lowest rank are read."""

    may_be_log_line: bool = False  # whether it may be just a line of a log
    mismatch: int = 0  # how well the names match, as in `header.py`


BEST_RANK = Rank()


@dataclass(frozen=True)
class PrintedTable:
    shape: Shape
    columns: list[int]  # of the value, and of the axis if there is one
    header: str  # the line with the column's name, or the one above the rows
    names: frozenset[str] = frozenset()  # all in the header
    rank: Rank = BEST_RANK
    heading: tuple[str, ...] = ()  # for columns by position: the lines that would begin it again


def is_position(name: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,9}", name))
