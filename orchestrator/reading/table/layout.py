"""A table that has been found, with its wanted columns."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from orchestrator.reading.table.shape import Shape


class Rank(NamedTuple):
    """How surely a table is the one that was named. Only those of the lowest rank are read."""

    is_slight: bool = False  # whether it may be just a line of a log
    grade: int = 0  # how well the names match, as in `header.py`


BEST = Rank()


@dataclass(frozen=True)
class Table:
    shape: Shape
    columns: list[int]  # of the value, and of the axis if there is one
    header: str  # the line with the column's name, or the one above the rows
    names: frozenset[str] = frozenset()  # all in the header
    rank: Rank = BEST
    heading: tuple[str, ...] = ()  # without names to go by, the lines that begin it again


def is_position(name: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,9}", name))
