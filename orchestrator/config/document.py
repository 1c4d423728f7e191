"""YAML as plain data that remembers its lines.

Scalars follow YAML 1.2: `no` and `12:30` are text and `2e-3` is a number. Keys are always text.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from orchestrator.errors import InputError
from orchestrator.formats.text import read_text
from workflows.notices import Code, Notice

MAX_CAMPAIGN_BYTES = 2**20
MAX_DEPTH = 20
MAX_VALUES = 50_000  # counted with every alias written out

Place = tuple[str | int, ...]  # the keys and list positions that lead to a value
DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?\s*[a-z%]*")
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,99}|[1-9]\d{0,2}(_\d{3}){1,9})")
_REAL = re.compile(r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_WORDS_REAL = {".inf": "inf", "+.inf": "inf", "-.inf": "-inf", ".nan": "nan"}


class Problem(Exception):
    """A fault at a place in the campaign; `Document.error` adds the file and the line."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place


@dataclass(frozen=True)
class Document:
    """A campaign's data, with the line of each key, so that an error can point to it."""

    data: Any
    source: str = "campaign"
    text: str = ""
    lines: dict[Place, int] = field(default_factory=dict)

    def error(self, place: Place, message: str) -> InputError:
        """Make an error that names the file, the nearest known line, and the key at `place`."""
        known = (place[:n] for n in range(len(place), -1, -1) if place[:n] in self.lines)
        line = next((f", line {self.lines[p]}" for p in known), "")
        key = ".".join(str(part) for part in place if isinstance(part, str))
        return InputError(f"{self.source}{line}: {key}{': ' if key else ''}{message}")


def read_document(path: Path) -> Document:
    text = read_text(path, MAX_CAMPAIGN_BYTES)
    # Web pages and word processors indent with no-break spaces.
    text = re.sub(r"(?m)^[ \xa0]+|(?<=:)\xa0", lambda found: " " * len(found[0]), text)
    builder = _Builder(str(path), yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
    try:
        data = builder.document()
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}, {_syntax_error(error, text)}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: not a text file. Save the campaign as plain text.") from None
    return Document(data, str(path), text, builder.lines)


def decimal_commas(document: Document) -> Iterator[Notice]:
    """Warn of lists such as [1,5, 2,5], which YAML takes for four whole numbers."""
    for number, line in enumerate(document.text.split("\n"), 1):
        if found := re.search(r"\[ *(-?\d+,\d+[,;] +)+-?\d+,\d+ *\]", line.partition("#")[0]):
            yield Notice(
                Code.DECIMAL_COMMAS,
                f"line {number}: {found[0]:.60} is a list of whole numbers. Write decimals as "
                "in 1.5.",
            )


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> str:
    lines = text.split("\n")
    marks = [min(m.line, len(lines) - 1) for m in (error.problem_mark, error.context_mark) if m]
    for at in marks:
        if "\t" in lines[at]:
            return f"line {at + 1}: has a tab, which YAML does not allow here. Use spaces."
    start = f" in what starts on line {marks[1] + 1}" if len(set(marks)) > 1 else ""
    braces = any("{{" in lines[at] for at in marks)
    remedy = "Put quotes around text with {{...}}" if braces else "Check indents and brackets"
    return f"line {marks[0] + 1}: not valid YAML ({error.problem}{start}). {remedy}."


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    number = _WORDS_REAL.get(text.lower()) or text.replace("\u2212", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _REAL.fullmatch(number) or text.lower() in _WORDS_REAL:
        return float(number)
    return _WORDS.get(text.lower(), text)


class _Builder:
    """Builds values from parser events, so that a limit is met before the work is done."""

    def __init__(self, source: str, events: Iterator[Any]) -> None:
        self.source, self.events = source, events
        self.lines: dict[Place, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def refuse(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.source}, line {_line(event)}: {message}")

    def document(self) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), ())
                if data is not None and value is not None:
                    raise self.refuse(event, "a second document starts here. Remove the '---'.")
                data = value if data is None else data
        return data

    def value(self, event: Any, place: Place) -> Any:
        self.lines.setdefault(place, _line(event))
        if len(place) > MAX_DEPTH:
            raise self.refuse(event, f"nested deeper than the limit of {MAX_DEPTH} levels.")
        before = self.count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(event, f"no anchor &{event.anchor} is complete before here.")
            value, size = self.anchors[event.anchor]
            self.add_to_count(event, size)
            return value
        self.add_to_count(event, 1)
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float)", event.tag):
            raise self.refuse(event, f"the tag {event.tag} is not supported. Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, (*place, i)) for i, item in enumerate(self.members())]
        else:
            value = self.mapping(place)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before
        return value

    def add_to_count(self, event: Any, size: int) -> None:
        self.count += size
        if self.count > MAX_VALUES:
            raise self.refuse(
                event, f"more than the limit of {MAX_VALUES:,} values, aliases written out."
            )

    def members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def mapping(self, place: Place) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for event in self.members():
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refuse(event, "a key must be a name. Put quotes around {{...}}.")
            key, inner = event.value, (*place, event.value)
            if key in found:
                raise self.refuse(
                    event, f"'{key}' is given twice, first on line {self.lines[inner]}. Keep one."
                )
            self.lines[inner] = _line(event)
            found[key] = self.value(next(self.events), inner)
            if found[key] is None and key[:1].isdigit():  # YAML finds the key 01 in {rtol: 0,01}.
                raise self.refuse(
                    event, f"',{key}' looks like a decimal comma. Write numbers as in 1234.5."
                )
        merged = found.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise self.refuse(event, "'<<' merges mappings only.")
            found = other | found
        return found
