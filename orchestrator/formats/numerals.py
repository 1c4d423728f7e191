"""Reads and writes numbers as people, spreadsheets and solvers spell them."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null"}
_SPELLING = str.maketrans("−–Dd\xa0\u202f\u2009’", "--ee   '")
_PLAIN = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
# Fortran writes 1.5D+03, and drops the letter from a three-digit exponent: 2.5-120.
_FORTRAN = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[dDqQ]([-+]?\d+)|([-+]\d{3}))")
_DOUBLE_DIGITS = 17  # So many digits restore any float.


class Marks(NamedTuple):
    """The marks that a file's numbers have. Each is empty if the file leaves it open."""

    decimal: str
    thousands: str


def is_number(cell: str) -> bool:
    cell = cell.translate(_SPELLING)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def shown_mark(cell: str) -> str:
    """The decimal mark that `cell` proves its file to use. For 1,234 it is empty."""
    cell = cell.translate(_SPELLING)
    if grouped := _GROUPED.fullmatch(cell):
        return next((mark for mark in ".," if mark in cell and mark != grouped[1]), "")
    return next((mark for mark in ".," if mark in cell), "") if _PLAIN.fullmatch(cell) else ""


def convention(cells: Iterable[str], separator: str) -> Marks:
    """The marks that a table uses, judged by its cells and its separator."""
    marks, has_comma = set(), False
    for cell in cells:
        has_comma = has_comma or "," in cell
        if "," in cell or ("." in cell and "." not in marks):
            marks.add(shown_mark(cell))
    marks = marks - {""} if has_comma else {"."}
    if marks == {","} or (not marks and separator == ";"):
        return Marks(",", "")
    if "," in marks:
        return Marks("", "")
    return Marks(".", "," if marks and separator == "," else "")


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


def parse_printed(text: str) -> float:
    """A number as a program prints it, in C's or Fortran's way. Raises ValueError."""
    text = text.strip().replace("−", "-")
    fortran = _FORTRAN.fullmatch(text)
    if fortran and (fortran[2] or "." in fortran[1]):  # 10-200 is a range, and not a number.
        text = f"{fortran[1]}e{fortran[2] or fortran[3]}"
    try:
        return float(text.replace("_", "?"))  # Python would read 1_0 as 10.
    except ValueError:
        comma = " (it has a decimal comma)" if re.fullmatch(r"-?\d+,\d+\S*", text) else ""
        raise ValueError(f"{text[:80]!r} is not a number{comma}") from None


def spell(value: float, spec: str, width: int | None) -> str:
    """A real number in the format `spec`, or else with as many digits as fit into `width`."""
    if spec:
        return format(value, spec)
    text, digits = repr(value), _DOUBLE_DIGITS
    while width and len(text) > width:
        digits -= 1
        text = repr(float(f"{value:.{digits}g}"))
    return text


def as_spelled(value: float, spec: str, width: int | None) -> float:
    """The number that a program reads from `spell`. A format with signs such as % is ignored."""
    try:
        return float(spell(value, spec, width))
    except ValueError:
        return value
