"""Reads an output that has a `regex`, from a text of any size."""

import heapq
import math
import mmap
import os
import re
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from orchestrator.errors import Failure, FinalFailure, MissingOutput
from orchestrator.formats.numerals import is_number, parse_printed
from orchestrator.reading.blocks import Line, Text
from orchestrator.reading.reduction import reduce_series
from orchestrator.reading.series import Question, Reading, Row, Spot, Value
from orchestrator.reading.table.cells import NAN, NUMBER, kind_of

_IN_MEMORY = 16 * 2**20  # characters; more than this is searched on disk
_AROUND = 40  # characters on each side of a match that may be of the same number
_CAPTURE_ALL = r"Capture all of it, as with (\S+)."
_SIGNED = Question("a dash before the match is the number's minus sign", _CAPTURE_ALL)
_PASSED_OVER = Question(
    "a line that the pattern passes over holds a value too",
    r"If it does, capture it, as with (\S+). If not, leave it out with 'skip'.",
)


def read_matches(text: Text, reading: Reading) -> Value:
    reading.noun = "value"
    blocks = text.chosen_blocks(reading, lambda block: _in_blocks(text, [block], Reading()))
    return reduce_series(_in_blocks(text, blocks, reading), text.reader, reading)


def _in_blocks(text: Text, blocks: list[range], reading: Reading) -> Iterator[Row]:
    """A row for each match. Its origin is its offset in the joined text of the blocks."""

    def lines() -> Iterator[Line]:
        skip = re.compile(text.reader.skip).search if text.reader.skip is not None else None
        found = chain.from_iterable(text.in_blocks(blocks))
        return (line for line in found if not (skip and skip(line.text.rstrip("\n"))))

    with _searchable(lines(), text.path.parent) as joined:
        in_bytes = not isinstance(joined, str)
        reading.locate = lambda offset: _spot(lines(), offset, in_bytes)
        yield from _rows(joined, text.reader.regex or "", text.reader.takes_last, reading)


@contextmanager
def _searchable(lines: Iterator[Line], folder: Path) -> Iterator[str | mmap.mmap]:
    """The text in one piece, since a match may span lines. A large one is mapped from disk."""
    size, chunks = 0, []
    while size <= _IN_MEMORY and (chunk := "".join(text for _, text in islice(lines, 10_000))):
        size += len(chunk)
        chunks.append(chunk)
    if size <= _IN_MEMORY:
        yield "".join(chunks)
        return
    with tempfile.TemporaryFile(dir=folder if os.access(folder, os.W_OK) else None) as file:
        file.writelines(map(str.encode, chain(chunks, (text for _, text in lines))))
        file.flush()
        # The map closes by itself once no match refers to it.
        yield mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _spot(lines: Iterable[Line], offset: int, in_bytes: bool) -> Spot:
    """The line and the cell at this offset."""
    for number, text in lines:
        if offset < (size := len(text.encode()) if in_bytes else len(text)):
            start = len(text.encode()[:offset].decode(errors="ignore")) if in_bytes else offset
            cell = re.match(r"\s*(?:[-+−]?[\d.,]*\d(?:[eEdD][-+]?\d+)?|\S*)", text[start:])
            before, end = text[:start].expandtabs(), start + (cell.end() if cell else 0)
            line = text.rstrip("\n").expandtabs()
            return Spot(f"line {number}", line, len(before), len(text[:end].expandtabs()))
        offset -= size
    return Spot("its end")


def _compiled(pattern: str, text: Any) -> Any:
    return re.compile(pattern if isinstance(text, str) else pattern.encode(), re.MULTILINE)


def _slice(text: Any, start: int, end: int) -> str:
    piece = text[max(0, start) : max(0, end)]
    return piece if isinstance(piece, str) else piece.decode(errors="replace")


def _rows(text: Any, pattern: str, last_only: bool, reading: Reading) -> Iterator[Row]:
    regex = _compiled(pattern, text)
    found: Iterable[tuple[int, Any]] = enumerate(regex.finditer(text))
    if last_only:
        found = deque(found, maxlen=1)
    if (first := next(found := iter(found), None)) is None:
        raise MissingOutput(f"nothing matches {pattern}")
    reading.used, first_match = first  # The matches that were dropped count too.
    matched = (_row(text, pattern, match, reading) for _, match in chain([first], found))
    others = _passed_over(text, pattern, first_match.end() if last_only else 0, reading)
    return heapq.merge(matched, others, key=_origin)


def _origin(row: Row) -> int:
    return row[2]


def _row(text: Any, pattern: str, match: Any, reading: Reading) -> Row:
    """The row of one match. It fails if the pattern has cut a number short."""
    start, end = match.span(1 if match.re.groups else 0)
    taken = _slice(text, start, end)
    value = printed_number(taken)
    if re.search(r"\{\d", pattern) or taken != taken.strip():  # Fixed-width fields may touch.
        return value, 0.0, max(start, 0)
    before = _slice(text, start - _AROUND, start)
    after = _slice(text, end, end + _AROUND) if end == match.end() else ""
    if (whole := _whole_number(before, taken, after)) != taken and not _equals(whole, value):
        raise FinalFailure(
            f"the pattern takes only a part of a number. {_CAPTURE_ALL}\n"
            f"It takes {taken!r} of {whole!r}."
        )
    names_the_dash = "-" in re.sub(r"\[[^\]]*\]", "", pattern).partition("(")[0]
    has_dash = re.search(r"(^|[^\w-])[-−]\Z", _slice(text, start - 2, start))
    if has_dash and taken[0] not in "+-−" and not names_the_dash:
        value = -value if reading.assume(_SIGNED, False, start) else value
    return value, 0.0, start


def _whole_number(before: str, taken: str, after: str) -> str:
    """The number that `taken` is a part of, with its decimals, thousands and exponent."""
    head = re.search(r"\d[\d.]*(?:[eEdD][-+]?)?\Z", before)
    tail = re.match(r"(?:[.,']?\d+)*(?:\.?[eEdD][-+]?\d+)?", after)
    start, end = head[0] if head and taken[0] not in "+-−" else "", tail[0] if tail else ""
    if is_number(whole := start + taken + end):
        return whole
    return start + taken + re.split("[,']", end)[0]  # commas separate numbers, as in 1.5,2.5


def _equals(number: str, value: float) -> bool:
    """Whether the whole number has the captured value, as when 12 is captured of 12.0."""
    with suppress(ValueError):
        return parse_printed(number) == value
    return False


def _passed_over(text: Any, pattern: str, start: int, reading: Reading) -> Iterator[Row]:
    """Rows for lines with the pattern's label and a value that it cannot match, such as NaN."""
    label = re.split(r"(?<!\\)\((?!\?)", pattern)[0]
    has_words = re.search(r"(?<!\\)[A-Za-z]", label)
    if (
        label == pattern
        or not has_words
        or "|" in label
        or not (group := _first_group(pattern, label))
    ):
        return
    try:
        labelled = _compiled(rf"{label}[ \t]*(?<![A-Za-z.\d])([-+*#?A-Za-z][^\s,;]*)(.*)", text)
        own = _compiled(label + group, text)
    except re.error:  # the label may end within a group
        return
    for found in labelled.finditer(text, start):
        cell, rest = _slice(text, *found.span(1)), _slice(text, *found.span(2))
        origin = found.start(1)
        if (kind := kind_of(cell)) not in (NUMBER, NAN) or own.match(text, found.start()):
            continue
        # Stars that come again later in the line frame a heading, and are no overflow.
        is_lost = kind == NAN and "*" not in rest
        if is_lost or reading.assume(_PASSED_OVER, False, origin):
            value = parse_printed(cell) if kind == NUMBER and "," not in cell else math.nan
            yield value, 0.0, origin


def _first_group(pattern: str, label: str) -> str | None:
    """The first group of the pattern, which follows its label."""
    for end in (found.end() for found in re.finditer(r"\)", pattern)):
        with suppress(re.error):
            if end > len(label) and re.compile(pattern[len(label) : end]):
                return pattern[len(label) : end]
    return None


def printed_number(text: str) -> float:
    try:
        return parse_printed(text)
    except ValueError as error:
        overflowed = re.fullmatch(r"\s*\**\s*", text)  # Fortran fills a field too narrow with *
        raise (MissingOutput if overflowed else Failure)(str(error)) from None
