"""Outputs that a regular expression finds, in a text of any size."""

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

from orchestrator.formats.numerals import parse_printed
from orchestrator.formats.solver_table import Line
from orchestrator.simulation.messages import Failure, FinalFailure, MissingOutput

_IN_MEMORY = 16 * 2**20  # characters; more than this is searched on disk


@contextmanager
def searchable(lines: Iterator[Line], folder: Path) -> Iterator[str | mmap.mmap]:
    """The text in one piece, since a match may span lines."""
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
        yield mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)  # closed with its last match


def matches_of(text: Any, pattern: str, how: str | None) -> Iterator[list[float]]:
    """The number in each match that the reduction `how` needs."""
    regex: Any = re.compile(pattern if isinstance(text, str) else pattern.encode(), re.MULTILINE)
    matches = iter(_needed(regex.finditer(text), how))
    if (first := next(matches, None)) is None:
        raise MissingOutput(f"nothing matches {pattern}")

    def part(start: int, end: int) -> str:
        piece = text[max(0, start) : end]
        return piece if isinstance(piece, str) else piece.decode(errors="replace")

    def number(match: Any) -> list[float]:
        start, end = match.span(1 if regex.groups else 0)
        following = part(end, end + 3) if end == match.end() else ""
        if _cuts_a_number(pattern, part(start - 3, start), part(start, end), following):
            whole = part(start - 12, end + 12).strip()
            raise FinalFailure(
                f"the pattern takes only {part(start, end)!r} of the number in {whole!r}. "
                r"Capture all of it, as with (\S+)"
            )
        return [printed_number(part(start, end))]

    if how != "first":
        _refuse_lost_values(text, pattern, first.end() if how in (None, "last") else 0)
    return map(number, chain([first], matches))


def _refuse_lost_values(text: Any, pattern: str, start: int) -> None:
    """A pattern that takes only digits passes over NaN, and would give an earlier value."""
    label = re.split(r"(?<!\\)\((?!\?)", pattern)[0]
    if label == pattern or not re.search(r"(?<!\\)[A-Za-z]", label) or "|" in label:
        return
    lost = label + r"[ \t]*[-+]?(?<![A-Za-z])(?i:nan\b|inf\b|infinity\b|\*\*\*+)"
    with suppress(re.error):  # the label may end within a group
        regex: Any = re.compile(lost if isinstance(text, str) else lost.encode(), re.MULTILINE)
        if found := regex.search(text, start):
            shown = found[0] if isinstance(text, str) else found[0].decode(errors="replace")
            raise MissingOutput(f"it has no finite value in {shown[-80:]!r}")


def _needed(matches: Iterator[Any], how: str | None) -> Iterable[Any]:
    if how in (None, "last"):
        return deque(matches, maxlen=1)
    return islice(matches, 1) if how == "first" else matches


def _cuts_a_number(pattern: str, before: str, taken: str, after: str) -> bool:
    """Whether a sign, digits or an exponent lie just outside what the pattern has taken."""
    if re.search(r"\{\d", pattern) or not taken:  # fields of fixed width may touch
        return False
    starts_within = taken[0] in "0123456789." and bool(re.search(r"\d(\.|[eEdD][-+]?)?$", before))
    wants_sign = "-" not in re.sub(r"\[[^\]]*\]", "", pattern).partition("(")[0]
    drops_sign = (
        wants_sign and taken[0] in "0123456789." and bool(re.search(r"(^|[^\w-])[-−]$", before))
    )
    ends_within = taken[-1] in "0123456789." and bool(re.match(r"\.?\d|[eEdD][-+]?\d", after))
    return starts_within or drops_sign or ends_within


def printed_number(text: str) -> float:
    try:
        return parse_printed(text)
    except ValueError as error:
        overflowed = re.fullmatch(r"\s*\**\s*", text)  # Fortran fills a field too narrow with *
        raise (MissingOutput if overflowed else Failure)(str(error)) from None
