"""Reads an output both ways wherever its source leaves something open.

If both ways give the same value, nothing is said. If not, the likelier is taken, with a warning.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

from orchestrator.errors import Failure, FinalFailure, MissingOutput
from orchestrator.formats.formatting import counted
from orchestrator.reading.entries import Reader
from orchestrator.reading.remarks import Doubt, Interpolated, Remark, Source
from orchestrator.reading.series import START, Guess, Reading, Spot, Value

Read = Callable[[Reading], Value]
_SHOWN_CHARACTERS = 72  # of a line
_ROUNDING = 1e-12  # relative; a sum may round otherwise in another order


def read_both_ways(
    read: Read, name: str, reader: Reader, optional: bool, file: str = ""
) -> tuple[Any, list[Remark]]:
    """The value of the output `name`, and remarks on it. A function's series has no `file`."""
    reading = Reading()
    try:
        found = read(reading)
        _require_numbers(found, reading, reader, optional)
    except MissingOutput:
        if not optional:
            raise
        found = Value(math.nan, [])
    remarks: list[Remark] = [*_doubts(read, reading, found, name, file)]
    if found.interpolated:
        remarks.append(Interpolated(name, f"{found.interpolated:x}"))
    if file and found.origins and found.origins[0] >= 0:
        spot = _clipped(reading.locate(found.origins[0]))
        remarks.append(Source(name, file, *spot, _rows_used(reading, reader)))
    return found.value, remarks


def _rows_used(reading: Reading, reader: Reader) -> str:
    if reader.regex is not None and reader.takes_last and reading.used > 1:
        return f"the last of {reading.used:,} matches"
    used = f"{counted(reading.used, reading.noun)} used" if reading.used else ""
    return used + (f", {reading.skipped:,} skipped" if reading.skipped else "")


def _require_numbers(found: Value, reading: Reading, reader: Reader, optional: bool) -> None:
    """Fail for a NaN, unless the output is optional. A damaged row always fails the run."""
    values = [*_numbers_in(found.value)]
    for k, (value, origin) in enumerate(zip(values, found.origins, strict=False)):
        if not isinstance(value, float) or math.isfinite(value):
            continue
        if origin in reading.damaged:
            raise FinalFailure(
                f"a row is damaged\nIt is {_quoted(reading.locate(origin))}. If that is no row, "
                "leave it out with 'skip' or 'until'."
            )
        if optional:
            continue
        if origin < 0:
            place = f" = {reader.at[k]:g}" if reader.at and len(values) == len(reader.at) else ""
            raise MissingOutput(
                f"the series has no value at {reader.axis}{place}, and is not extrapolated"
            )
        raise MissingOutput(f"it has no finite value\nSee {_quoted(reading.locate(origin))}.")


def _numbers_in(value: Any) -> Iterator[Any]:
    for item in value if isinstance(value, list) else [value]:
        yield from _numbers_in(item) if isinstance(item, list) else [item]


def _doubts(read: Read, reading: Reading, found: Value, name: str, file: str) -> Iterator[Doubt]:
    """The cautions of the first pass, and each of its guesses on which the value depends."""

    def where(origin: int) -> str:
        place = [] if origin == START else [_quoted(reading.locate(origin))]
        return ", ".join(filter(None, [file, *place]))

    for cause, (code, origin, remedy) in reading.cautions.items():
        yield Doubt(code, f"'{name}' {cause}", f"see {where(origin)}. {remedy}", name)
    for guess, origins in reading.guesses.items():
        others = _other_values(read, reading, guess)
        other = next((x for x in others if _difference(found.value, x.value)), found)
        if (values := _difference(found.value, other.value)) is None:
            continue
        deciding = {*found.origins, *other.origins}.intersection(origins)
        taken, rejected = ("so", "not") if guess.likelier else ("not", "so")
        yield Doubt(
            "reading_ambiguous",
            f"'{name}' depends on whether {guess.question.whether}",
            f"see {where(min(deciding, default=origins[0]))}. If {taken}, it has {values[0]}, "
            f"which is taken; if {rejected}, {values[1]}. {guess.question.remedy}",
            name,
        )


def _other_values(read: Read, first: Reading, guess: Guess) -> Iterator[Value]:
    """The value with this guess reversed, and with each guess that then arises reversed too."""
    reading = Reading(frozenset([guess]))
    yield _value_or_none(read, reading)
    for further, origins in reading.guesses.items():
        if further != guess and origins != first.guesses.get(further):
            yield _value_or_none(read, Reading(frozenset([guess, further])))


def _value_or_none(read: Read, reading: Reading) -> Value:
    try:
        return read(reading)
    except Failure:
        return Value(math.nan, [])


def _difference(taken: Any, other: Any) -> tuple[str, str] | None:
    """The first numbers in which two values differ, in words, or None if they agree."""
    if isinstance(taken, list) and isinstance(other, list) and len(taken) == len(other):
        return next(filter(None, map(_difference, taken, other)), None)
    if isinstance(taken, float) and isinstance(other, float):
        if math.isclose(taken, other, rel_tol=_ROUNDING) or (
            math.isnan(taken) and math.isnan(other)
        ):
            return None
    elif taken == other:
        return None
    return _shown(taken), _shown(other)


def _shown(value: Any) -> str:
    if isinstance(value, list | dict):
        return counted(len(value), "value")
    if not isinstance(value, int | float) or math.isnan(value):
        return "no value"
    return f"the value {value:.12g}"


def _quoted(spot: Spot) -> str:
    text = " ".join(_clipped(spot).text.split())
    return f"{spot.place}, '{text}'" if text else spot.place


def _clipped(spot: Spot) -> Spot:
    """The part of a long line that lies round the cell, and the same part of the header."""
    first = max(
        0, min(spot.start - _SHOWN_CHARACTERS // 2, len(spot.text.rstrip()) - _SHOWN_CHARACTERS)
    )
    header, text = (
        line[first : first + _SHOWN_CHARACTERS].rstrip() for line in (spot.header, spot.text)
    )
    return Spot(
        spot.place, text, spot.start - first, min(spot.end - first, _SHOWN_CHARACTERS), header
    )
