"""Reads CSV files as people save them, and writes them so that spreadsheets run nothing."""

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError, suggest
from orchestrator.formats.layout import Layout, find_layout, is_comment, name_key, records
from orchestrator.formats.numerals import parse, shown_mark
from orchestrator.formats.text import read_text

MAX_BYTES = 256 * 2**20
_OTHER_LINES = 1000  # titles, headers and comments
_CHUNK = 1_000_000  # cells made into text at a time
_HEAD = 2**16  # characters that hold the header
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, *range(1253, 1258), 932, 936, 949, 950, 850)]
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]  # x1, x2... where the file has no header
    rows: list[int]  # the line that each row starts on, from 1
    columns: list[Sequence[str]]
    separator: str

    def error(self, i: int, name: str, message: str) -> InputError:
        """An error about the cell of row number i, from 0, in the column `name`."""
        return InputError(f"{self.path}, row {self.rows[i]}, column '{name}': {message}")

    def text(self, name: str) -> list[str]:
        if name not in self.names:
            advice = suggest(name, filter(None, self.names))
            raise InputError(f"{self.path}: the header has no column '{name}'. {advice}")
        if self.names.count(name) > 1:
            raise InputError(f"{self.path}: two columns are named '{name}'. Rename or remove one.")
        return [_unguarded(cell) for cell in self.columns[self.names.index(name)]]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """The column as numbers, with NaN where a cell is empty."""
        cells = self.text(name)
        if "," not in self._marks and "_" not in "".join(cells):
            with suppress(ValueError):  # the usual file needs no more than this
                return np.array(cells, float)
        numbers = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                numbers[i] = parse(cell, *self.convention)
            except ValueError as error:
                raise self.error(i, name, str(error)) from None
        return numbers

    @property
    def decimal_comma(self) -> bool:
        return self.convention[0] == ","

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that cells prove, if any cell has a comma."""
        if not any("," in "".join(column) for column in self.columns):
            return {"."}
        return {
            mark
            for mark in ".,"
            if any(mark in c and shown_mark(c) == mark for column in self.columns for c in column)
        }

    @cached_property
    def convention(self) -> tuple[str, str]:
        """The decimal mark and the thousands mark, each "" where the file leaves it open."""
        if self._marks == {","} or (not self._marks and self.separator == ";"):
            return ",", ""
        if "," in self._marks:
            return "", ""
        return ".", "," if self._marks and self.separator == "," else ""


def read_table(path: Path, expected: Sequence[str] = (), max_rows: float = math.inf) -> Table:
    """The table in a file. Names match those `expected` whatever their case or spacing."""
    text = _decoded(path, expected).rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save the sheet as CSV.")
    lines = text.split("\n")
    too_long = InputError(f"{path}: more rows than the limit of {max_rows:,}. Remove some.")
    if len(lines) - lines.count("") > max_rows + _OTHER_LINES:  # before the slow part
        raise too_long
    try:
        layout = find_layout(lines, expected)
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Save the sheet as CSV.") from None
    body = dict(_body(path, lines, layout))
    if len(body) > max_rows:
        raise too_long
    header = layout.header
    if header is None:
        if not body:
            raise InputError(f"{path}: the file is empty. It needs a header and a row a point.")
        first = next(iter(body.values()))
        header = [f"x{j + 1}" for j in range(max(j + 1 for j, cell in enumerate(first) if cell))]
    width = len(header)
    for row, cells in body.items():
        if len(cells) != width:
            # Between blanks, nothing shows which cell of a short row is the missing one.
            if any(cells[width:]) or layout.separator == " ":
                raise InputError(
                    f"{path}, row {row}, column {min(width, len(cells)) + 1}: {len(cells)} cells "
                    f"in a table of {width} columns. Use one separator, and decimal points."
                )
            body[row] = (cells + ("",) * width)[:width]
    columns: list[Sequence[str]] = [*zip(*body.values(), strict=True)] or [()] * width
    names = _spelled(list(map(_unguarded, header)), expected)
    return Table(path, names, list(body), columns, layout.separator)


def _decoded(path: Path, expected: Sequence[str]) -> str:
    """A file does not say its code page, but the names that it should hold can tell."""
    text = read_text(path, MAX_BYTES)
    foreign = [name_key(name) for name in expected if not name.isascii()]

    def has_names(head: str) -> bool:
        head = name_key(head[:_HEAD])
        return all(name in head for name in foreign)

    if not has_names(text) and path.is_file():
        data = path.read_bytes()
        for page in _CODE_PAGES:
            if has_names(data[:_HEAD].decode(page, errors="replace")):
                return re.sub(r"\r\n?", "\n", data.decode(page, errors="replace"))
    return text


def _body(path: Path, lines: list[str], layout: Layout) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Each row with its line number, without empty rows, comments and repeats of the header."""
    consumed = done = layout.start

    def feed() -> Iterator[str]:
        nonlocal consumed
        for line in lines[layout.start :]:
            consumed += 1
            yield "" if is_comment(line, layout.separator) else line

    try:
        for cells in records(feed(), layout.separator, strict=True):
            if any(cells) and cells != layout.header:
                yield done + 1, tuple(cells)
            done = consumed
    except csv.Error as error:
        raise InputError(f"{path}, row {done + 1}: {error}. Check the row's quotes.") from None


def _spelled(header: list[str], expected: Sequence[str]) -> list[str]:
    """An exact name always wins, since `T` and `t` may both be parameters."""
    alike: dict[str, list[str]] = {}
    for name in expected:
        alike.setdefault(name_key(name), []).append(name)
    near = {key: names[0] for key, names in alike.items() if len(names) == 1}
    exact = set(header).intersection(expected)
    spelled = (near.get(name_key(name), name) for name in header)
    return [old if new in exact else new for old, new in zip(header, spelled, strict=True)]


def safe_text(text: str) -> str:
    """`text` with an apostrophe before it, if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_table(file: TextIO, columns: Mapping[str, NDArray[Any]]) -> None:
    """Plain CSV with a header. Numbers read back exactly, and NaN is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(safe_text, columns))
    step = max(1, _CHUNK // len(columns))
    for first in range(0, len(next(iter(columns.values()))), step):
        cells = (_cells(column[first : first + step]) for column in columns.values())
        writer.writerows(zip(*cells, strict=True))


def _cells(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind in "OU":
        return [safe_text(x) if isinstance(x, str) else x for x in column.tolist()]
    if column.dtype.kind == "f" and np.isnan(column).any():
        return np.where(np.isnan(column), "", column.astype(object)).tolist()
    return column.tolist()
