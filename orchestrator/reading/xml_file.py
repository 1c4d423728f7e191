"""Reads the elements or attributes that a path finds in XML. No entity is ever expanded."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from orchestrator.errors import Failure, FinalFailure, MissingOutput, suggest
from orchestrator.formats.numerals import parse_printed
from orchestrator.formats.text import open_text
from orchestrator.reading.blocks import Text
from orchestrator.reading.entries import Reader
from orchestrator.reading.reduction import reduce_series
from orchestrator.reading.series import Reading, Spot, Value
from orchestrator.reading.table.cells import NAN, kind_of

MAX_BYTES = 128 * 2**20  # the tree takes some ten times as much memory


class Cell(NamedTuple):
    text: str
    line: int  # of its element


def read(path: Path, reader: Reader, reading: Reading) -> Value:
    document, lines = _parsed(path)
    cells = _cells(document, lines, reader.key or "")
    places = (
        [Cell("0", 0)] * len(cells) if reader.axis is None else _cells(document, lines, reader.axis)
    )
    if len(places) != len(cells):
        raise Failure(f"'{reader.key}' and its axis '{reader.axis}' differ in length")
    reading.noun, reading.locate = "value", lambda k: _spot(Text(path, reader), *cells[k])
    pairs = enumerate(zip(cells, places, strict=True))
    rows = [(_number(*cell), _number(*place), k) for k, (cell, place) in pairs if cell.text]
    reading.skipped = len(cells) - len(rows)
    if reader.reduce is None and reader.axis is None and len(cells) > 1:
        values = [_number(*cell) for cell in cells]
        return Value(values, list(range(len(cells))))
    return reduce_series(rows, reader, reading)


def _parsed(path: Path) -> tuple[Element, dict[Element, int]]:
    """An element that holds the root, and the line of each element. Namespaces are dropped."""
    if path.stat().st_size > MAX_BYTES:
        raise FinalFailure(f"it is past the limit of {MAX_BYTES >> 20} MiB for an XML file")
    parser, builder, lines = expat.ParserCreate(), TreeBuilder(), {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        plain = {_local(name): value for name, value in attributes.items()}
        lines[builder.start(_local(tag), plain | attributes)] = parser.CurrentLineNumber

    def refuse(*_: Any) -> None:
        raise FinalFailure("it declares or uses an XML entity, which is never expanded")

    parser.StartElementHandler, parser.CharacterDataHandler = start, builder.data
    parser.EndElementHandler = lambda tag: builder.end(_local(tag))
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        with open_text(path) as file:
            parser.Parse(file.read().lstrip(" \t"), True)
    except expat.ExpatError as error:
        raise Failure(f"it is an XML file that is cut or damaged\n{error}") from None
    document = Element("document")
    document.append(builder.close())
    return document, lines


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _cells(document: Element, lines: dict[Element, int], key: str) -> list[Cell]:
    """The values at a path.

    It may start at the root, or else just below it, or else at any depth.
    """
    found = re.fullmatch(r"(.*?)(?:/?@([\w:.-]+))?", key.strip(), re.DOTALL)
    assert found is not None
    path, attribute = re.sub(r"(^|/)\w+:", r"\1", found[1]).strip("/") or ".", found[2]
    try:
        attempts = (document.findall(start + path) for start in ("./", "./*/", ".//"))
        elements = next((some for some in attempts if some and some != [document]), [])
    except (SyntaxError, TypeError, KeyError):
        raise FinalFailure(f"'{key}' is no path. Write it like run/probe[@id='a']/@T") from None
    if not elements:
        tags = dict.fromkeys(element.tag for element in lines)
        raise MissingOutput(f"no element is at '{path}'. {suggest(path.split('/')[-1], tags)}")
    if attribute is None:
        return [Cell(cell, lines[e]) for e in elements for cell in (e.text or "").split() or [""]]
    if not any(attribute in element.attrib for element in elements):
        advice = suggest(attribute, elements[0].attrib) if elements[0].attrib else ""
        raise MissingOutput(f"'{path}' has no attribute '{attribute}'. {advice}")
    return [Cell(cell, lines[e]) for e in elements for cell in e.get(attribute, "").split() or [""]]


def _number(cell: str, line: int) -> float:
    if not cell or kind_of(cell) == NAN:
        return math.nan
    try:
        return parse_printed(cell)
    except ValueError as error:
        raise Failure(f"it is not a number\nSee line {line}: {error}.") from None


def _spot(text: Text, cell: str, number: int) -> Spot:
    line = text.line(number).expandtabs()
    found = re.search(rf"""(?<![\w.-]){re.escape(cell)}(?![\w.])""", line)
    return Spot(f"line {number}", line, *(found.span() if found else (0, 0)))
