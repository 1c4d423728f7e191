"""Numbers as people and spreadsheets write them in a table."""

import math
import re

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}
_SPELLING = str.maketrans("−–Dd\xa0\u202f\u2009’", "--ee   '")
_PLAIN = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")


def is_number(cell: str) -> bool:
    cell = cell.translate(_SPELLING)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def shown_mark(cell: str) -> str:
    """The decimal mark that `cell` proves its file to use, or "": 1,234 proves nothing."""
    cell = cell.translate(_SPELLING)
    if grouped := _GROUPED.fullmatch(cell):
        return next((mark for mark in ".," if mark in cell and mark != grouped[1]), "")
    return next((mark for mark in ".," if mark in cell), "") if _PLAIN.fullmatch(cell) else ""


def parse(cell: str, decimal: str, thousands: str) -> float:
    """The number in `cell`, or NaN for none. Raises ValueError with the reason.

    1.234 and 1,234 are read only if their mark is known to be the `decimal` or `thousands` one.
    """
    if cell.lower() in _MISSING:
        return math.nan
    text = cell.translate(_SPELLING)
    plain, grouped = _PLAIN.fullmatch(text), _GROUPED.fullmatch(text)
    if plain and grouped and grouped[1] not in (decimal, thousands):
        raise ValueError(
            f"'{cell}' could be {text.replace(',', '.')} or {text.replace(grouped[1], '')}. "
            "Write the file with decimal points and no thousands marks."
        )
    if grouped and not (plain and grouped[1] == decimal):
        text = text.replace(grouped[1], "")
    elif not plain:
        raise ValueError(f"'{cell[:40]}' is not a number. Write it like 1234.5, without a unit.")
    return float(text.replace(",", "."))
