"""Reads the CSV files that people save: samples, earlier runs, points and `pending.csv`."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError, suggest
from orchestrator.formats.numerals import Marks, convention, parse
from orchestrator.formats.table import unguarded
from orchestrator.formats.text import read_text
from orchestrator.reading.sheet_layout import (
    Layout,
    filled_width,
    find_layout,
    is_comment,
    records,
    spelled_as,
)

MAX_TABLE_BYTES = 256 * 2**20
MAX_CELLS = 60_000_000
FAILED_WORDS = ("failed", "fail", "error")  # with which people mark a run that gave no result
_OTHER_LINES = 1000  # titles, headers and comments
_CHUNK = 1_000_000  # cells handled at a time


@dataclass(frozen=True)
class Table:
    """The cells of a CSV file as text, by column."""

    path: Path
    names: list[str]  # x1, x2... where the file has no header
    rows: list[int]  # the line that each row starts on, from 1
    # Each column is in blocks of cells that NUL joins, as a string for each cell would fill memory.
    columns: list[list[str]]
    separator: str
    overlong: list[int]  # the lines that have further, empty cells beyond the header's

    def error(self, i: int, name: str, message: str) -> InputError:
        """An error about the cell of row number i, from 0, in the column `name`."""
        return InputError(f"{self.path}, row {self.rows[i]}, column '{name}': {message}")

    def text(self, name: str) -> list[str]:
        """The cells of the column `name`, without the apostrophes that guard against formulas."""
        if name not in self.names:
            advice = suggest(name, filter(None, self.names))
            raise InputError(f"{self.path}: the header has no column '{name}'. {advice}")
        if self.names.count(name) > 1:
            raise InputError(f"{self.path}: two columns are named '{name}'. Rename or remove one.")
        return [unguarded(cell) for cell in self.cells(self.names.index(name))]

    def cells(self, j: int) -> list[str]:
        """The cells of column j, as the file has them."""
        return [cell for block in self.columns[j] for cell in block.split("\0")]

    def only(self, kept: Iterable[bool]) -> "Table":
        """The table with just the rows that are `kept`, of which there must be one."""
        marks = list(kept)
        columns = [["\0".join(compress(self.cells(j), marks))] for j in range(len(self.names))]
        return replace(self, rows=list(compress(self.rows, marks)), columns=columns)

    def numbers(self, name: str, clean: Callable[[str], str] | None = None) -> NDArray[np.float64]:
        """The column as numbers, with NaN where a cell is empty. Each may be `clean`ed first."""
        cells = list(map(clean, self.text(name))) if clean else self.text(name)
        if self.convention.decimal == "." and "_" not in "".join(cells):
            with suppress(ValueError):  # the usual file needs no more than this
                return np.array(cells, float)
        numbers = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                numbers[i] = parse(cell, *self.convention)
            except ValueError as error:
                raise self.error(i, name, str(error)) from None
        return numbers

    @cached_property
    def _has_comma(self) -> bool:
        return any("," in block for column in self.columns for block in column)

    @cached_property
    def convention(self) -> Marks:
        columns = range(len(self.columns) if self._has_comma else 0)
        return convention((cell for j in columns for cell in self.cells(j)), self.separator)


def read_table(
    path: Path, expected: Sequence[str] = (), max_rows: float = math.inf, max_cells: int = MAX_CELLS
) -> Table:
    """The table in a file. Names match those `expected` whatever their case or spacing."""
    lines = _lines(path, expected)
    count = len(lines) - lines.count("") - _OTHER_LINES
    too_long = InputError(f"{path}: more rows than the limit of {max_rows:,}. Remove some.")
    if count > max_rows:  # Refuse it before the slow part.
        raise too_long
    try:
        layout = find_layout(lines, expected)
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Save the sheet as CSV.") from None
    body, header = _body(path, lines, layout), layout.header
    if header is None:
        if (first := next(body, None)) is None:
            raise InputError(f"{path}: the file is empty. It needs a header and a row a point.")
        _, cells = first
        header = [f"x{j + 1}" for j in range(filled_width(cells))]
        body = chain([first], body)
    if not header:
        raise InputError(f"{path}: the file is empty. It needs a header and a row a point.")
    filled = (line for line in lines[layout.start :] if line.strip(f" {layout.separator}"))
    widths = (len(header) for line in filled if not is_comment(line, layout.separator))
    if len(lines) * len(header) > max_cells and sum(widths) > max_cells:
        raise InputError(f"{path}: more cells than the limit of {max_cells:,}. Remove some.")
    rows: list[int] = []
    overlong: list[int] = []
    columns: list[list[str]] = [[] for _ in header]
    while block := dict(islice(body, max(1, _CHUNK // len(header)))):
        rows += block
        overlong += [row for row, cells in block.items() if len(cells) > len(header)]
        even = (_padded(path, row, cells, len(header), layout) for row, cells in block.items())
        for column, part in zip(columns, zip(*even, strict=True), strict=True):
            column.append("\0".join(part))
    if len(rows) > max_rows:
        raise too_long
    names = spelled_as(list(map(unguarded, header)), expected)
    return Table(path, names, rows, columns, layout.separator, overlong)


def _lines(path: Path, expected: Sequence[str]) -> list[str]:
    text = read_text(path, MAX_TABLE_BYTES, expected).rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save the sheet as CSV.")
    return text.split("\n")


def _padded(
    path: Path, row: int, cells: tuple[str, ...], width: int, layout: Layout
) -> tuple[str, ...]:
    if len(cells) == width:
        return cells
    # Between blanks, nothing shows which cell of a short row is the missing one.
    if any(cells[width:]) or layout.separator == " ":
        raise InputError(
            f"{path}, row {row}, column {min(width, len(cells)) + 1}: {len(cells)} cells "
            f"in a table of {width} columns. Use one separator, and decimal points."
        )
    return (cells + ("",) * width)[:width]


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
