"""Fortran's carriage control: a 0 or a 1 at the start of a line that only steers the printer."""

import re
from collections.abc import Iterator
from itertools import islice

from orchestrator.reading.blocks import Line, Text
from orchestrator.reading.series import Question, Reading
from orchestrator.reading.table.layout import is_position

_LOOKED_AT = 200  # lines
_CONTROL = re.compile(r"[01](?=\s\s|\s*$)")
_INDENTED_NUMBERS = re.compile(r" +[-+]?[\d.]\S* +\S.*\d")
_STEERS = Question(
    "a 0 or a 1 at the very start of a line is Fortran's carriage control, and no cell",
    "To settle it, give the column's name.",
)


def has_carriage_control(text: Text, block: range, reading: Reading) -> bool:
    """Then every line starts with a blank or a control, and rows of numbers with either."""
    lines = list(islice(next(text.in_blocks([block])), _LOOKED_AT))
    controlled = [number for number, line in lines if _CONTROL.match(line) and line[0] == "0"]
    if not controlled or not all(line[0].isspace() or _CONTROL.match(line) for _, line in lines):
        return False
    has_both = any(_INDENTED_NUMBERS.match(line) for _, line in lines)
    by_name = not is_position(text.reader.column or "")  # a name is found by its place either way
    return has_both and (by_name or reading.assume(_STEERS, True, controlled[0]))


def without_control(lines: Iterator[Line]) -> Iterator[Line]:
    return ((number, " " + text[1:] if _CONTROL.match(text) else text) for number, text in lines)
