"""Reads a `key` from JSON, and the last line of a text as a number or JSON."""

import json
import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from orchestrator.errors import Failure, MissingOutput
from orchestrator.reading.blocks import MAX_CHARACTERS, Text
from orchestrator.reading.matches import printed_number
from orchestrator.reading.reduction import reduce_series
from orchestrator.reading.series import Question, Reading, Spot, Value
from orchestrator.reading.values import look_up

_LATER_KEY = Question("the later of two keys with one name counts", "Let the program write one.")


def read_last_line(text: Text, reading: Reading) -> Value:
    number, line = text.final_line()
    if not (bare := line.strip()):
        raise MissingOutput("The program printed nothing; its last line must be a number or JSON")
    reading.locate = lambda _: Spot(f"line {number}", bare, 0, len(bare))
    try:
        return Value(_parsed(bare, reading) if bare[0] in "{[" else printed_number(bare), [number])
    except Failure as failure:
        raise MissingOutput(f"The last line must be a number or JSON: {failure}") from None


def read_json(text: Text, reading: Reading) -> Value:
    reader, key = text.reader, text.reader.key or ""
    small = text.path.stat().st_size <= MAX_CHARACTERS
    try:
        whole = "".join(line for _, line in text.last_block(refuse_gaps=False)) if small else ""
        document = _parsed(whole, reading)
    except Failure:  # It may be a log whose last line is JSON.
        document = _parsed(text.final_line().text, reading)
    value = look_up(document, key)
    if not isinstance(value, list) or (reader.reduce is None and reader.axis is None):
        reading.locate = lambda _: Spot(key)
        return Value(printed_number(value) if isinstance(value, str) else value, [0])
    reading.locate, reading.noun = lambda index: Spot(f"{key}.{index}"), "value"
    places = [0.0] * len(value) if reader.axis is None else look_up(document, reader.axis)
    if not isinstance(places, list) or len(places) != len(value):
        raise Failure(f"'{key}' and its axis differ in length")
    rows = zip(_numbers(value), _numbers(places), range(len(value)), strict=True)
    return reduce_series(rows, reader, reading)


def _numbers(items: list[Any]) -> Iterator[float]:
    for item in items:
        if isinstance(item, list | dict):
            raise Failure("it is not a flat list of numbers")
        if item is None:
            yield math.nan
        else:
            yield printed_number(item) if isinstance(item, str) else float(item)


def _parsed(text: str, reading: Reading) -> Any:
    try:
        return json.loads(text, object_pairs_hook=partial(_mapping, reading))
    except (ValueError, RecursionError) as error:
        raise MissingOutput(f"not valid JSON ({error})") from None


def _mapping(reading: Reading, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object. If a key repeats, the later value is taken, and the guess is recorded."""
    found = dict(pairs)
    if len(found) < len(pairs) and not reading.assume(_LATER_KEY, True, 0):
        found.update(reversed(pairs))
    return found
