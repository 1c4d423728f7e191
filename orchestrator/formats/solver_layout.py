"""Recognises where a solver's table starts: its header, its separator and its columns."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from orchestrator.formats import layout as csv_layout
from orchestrator.formats.numerals import convention, is_number, parse_printed

_GAP = 4  # lines of units or dashes that may lie between a header and its rows
_COMPARED = 20  # lines that choose between separators
_VALUE = re.compile(r"$|[-+−]?(\.?,?\d|nan\b|inf(inity)?\b|\*+$)|#(N/A|[A-Z/0]+[!?])", re.I)
_VECTOR = re.compile(r"[(\[]\s*[-+]?\.?\d[^()\[\]]*[\s,][^()\[\]]*[)\]]")  # of two numbers or more
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")  # Fortran leaves no blank before a minus sign
_COMMENT_MARK = re.compile(r"^\s*(#+|%|!|//)\s*")


class TableError(ValueError):
    """The table cannot be read as asked."""


class NoHeaderError(TableError):
    """No header has the wanted names."""


class NoRowsError(TableError):
    """The table is there, but empty."""


@dataclass(frozen=True)
class Splitter:
    """One way to cut a line into cells."""

    separator: str  # a space stands for any run of blanks
    vectors: bool = False  # whether brackets group components, each of which is a cell

    @property
    def by_blanks(self) -> bool:
        return self.separator == " "

    def cells(self, text: str) -> list[str]:
        if self.vectors:
            return re.sub(r'[()\[\],;"]', " ", text).split()
        if self.by_blanks and "-" in text:
            text = _TOUCHING.sub(" ", text)
        if '"' not in text:
            return (
                text.split() if self.by_blanks else [c.strip() for c in text.split(self.separator)]
            )
        try:
            return next(csv_layout.records([text.rstrip("\n")], self.separator, strict=False), [""])
        except csv.Error:
            return [text]

    def is_comment(self, text: str) -> bool:
        if (text := text.lstrip()).startswith("#"):
            return self.by_blanks or csv_layout.is_comment(text, self.separator)
        return text.startswith(("%", "!", "//"))

    def header_readings(self, text: str) -> Iterator[list[str]]:
        """As a comment, as it stands, with spaces within its names, and without its units."""
        bare = _COMMENT_MARK.sub("", text)
        yield self.cells(bare)
        yield Splitter(self.separator).cells(text)
        if self.by_blanks:
            yield re.split(r"\s{2,}|\t", bare.strip())
            yield re.sub(r"\s[(\[][^()\[\]]*[)\]]", " ", bare).split()


@dataclass(frozen=True)
class SolverLayout:
    splitter: Splitter
    numeric: list[bool]  # for each column, whether the first row has a value there
    positions: list[int]  # of the wanted columns
    marks: tuple[str, str]  # decimal and thousands
    exact: bool = True  # whether the header spells the wanted names as they were given


def is_position(name: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,9}", name))


def is_value(cell: str) -> bool:
    """Whether it is a number, or what a solver prints in place of one: nothing, NaN or stars."""
    return bool(_VALUE.match(cell))


def starts_with_number(text: str) -> bool:
    return bool(re.match(r'[\s"(\[,;|]*[-+−]?[.,]?\d', text))


def digits_in_numbers(cells: list[str]) -> int:
    return sum(sum(map(str.isdigit, cell)) for cell in cells if _is_numeral(cell))


def _is_numeral(cell: str) -> bool:
    try:
        return not math.isnan(parse_printed(cell))
    except ValueError:
        return is_number(cell) and " " not in cell


def under_header(
    header: str, below: list[str], wanted: Sequence[str], at_top: bool
) -> SolverLayout | None:
    """The table that this line heads, if it has the wanted names and rows follow it.

    Only `at_top` of the text may rows between blanks start with a word, as lines of a log do.
    """
    needed = [name for name in wanted if not is_position(name)]
    for splitter in _splitters(below):
        for reading in splitter.header_readings(header):
            # The case of a single letter matters: t is seldom T.
            names = csv_layout.spelled_as(reading, [name for name in needed if len(name) > 1])
            if not set(needed) <= set(names):
                continue
            # A log that repeats its input may have the names too, but in another case.
            exact = set(needed) <= set(reading)
            for text in islice((text for text in below if not splitter.is_comment(text)), _GAP):
                cells = splitter.cells(text)
                indexed = splitter.by_blanks and header[0] == " " and cells[:1] == ["0"]
                if indexed and len(cells) == len(names) + 1:  # as pandas prints a table
                    names = ["", *names]
                if _fits(cells, names, splitter) and _is_row(cells, splitter, at_top and exact):
                    return replace(_layout(splitter, names, cells, below, wanted), exact=exact)
                if splitter.vectors and len(_VECTOR.sub("0", text).split()) == len(names):
                    raise TableError(
                        "a vector's components have no names. Give 'column' and 'axis' as "
                        "positions, counting each component"
                    )
            if not below and len(names) > 1:
                raise NoRowsError("it has no rows")
    return None


def from_first_row(
    above: str, lines: list[str], wanted: Sequence[str], at_top: bool
) -> SolverLayout | None:
    """The table whose first row is `lines[0]`, if that is one. `above` may be its header."""
    if (splitter := _best_splitter(lines)) is None:
        return None
    cells = splitter.cells(lines[0])
    if splitter.by_blanks and not at_top and not all(map(is_value, cells)):
        return None
    names = next((n for n in splitter.header_readings(above) if len(n) == len(cells)), [])
    if _COMMENT_MARK.match(above) and names[1:2] == ["0"]:  # OpenFOAM numbers its probes
        names = []
    return _layout(splitter, names, cells, lines, wanted)


def is_header_of_numerals(lines: list[str], wanted: Sequence[str]) -> bool:
    """Whether a file's first line is pandas's 0,1,2, or has a wanted name that is no position."""
    if (splitter := _best_splitter(lines)) is None:
        return False
    cells = splitter.cells(lines[0])
    numbered = len(cells) > 2 and cells == [str(j) for j in range(len(cells))]
    beyond = any(int(name) > len(cells) and name in cells for name in wanted)
    return beyond or (numbered and not splitter.by_blanks)


def _splitters(lines: list[str]) -> list[Splitter]:
    first = next(filter(starts_with_number, lines[:_COMPARED]), "")
    has_words = re.search(r"[a-cf-z]{2}", first, re.I)  # d and e are exponents
    if _VECTOR.search(first) and not has_words:
        return [Splitter(" ", vectors=True)]
    return [Splitter(separator) for separator in csv_layout.SEPARATORS]


def _best_splitter(lines: list[str]) -> Splitter | None:
    """Of those under which the first line is a row, the one that finds most digits in numbers."""
    rows = list(filter(starts_with_number, lines[:_COMPARED]))
    possible = [
        splitter
        for splitter in _splitters(lines)
        if _is_row(cells := splitter.cells(lines[0]), splitter, False) and is_value(cells[0])
    ]

    def merit(splitter: Splitter) -> tuple[int, int]:
        """Then the most cells: to a solver, 1,2 is two numbers."""
        cells = [cell for row in rows for cell in splitter.cells(row)]
        return digits_in_numbers(cells), len(cells)

    return max(possible, key=merit, default=None)


def _fits(cells: list[str], names: list[str], splitter: Splitter) -> bool:
    """A row of a CSV file may leave out its last cell, or end with empty ones."""
    ragged = 1 < csv_layout.filled_width(cells) <= len(names) <= len(cells) + 1
    return len(cells) == len(names) or (ragged and not splitter.by_blanks)


def _is_row(cells: list[str], splitter: Splitter, words_may_lead: bool) -> bool:
    if splitter.by_blanks and cells and is_value(cells[0]):
        return 2 * sum(map(is_value, cells)) >= len(cells)
    if splitter.by_blanks:
        return words_may_lead and digits_in_numbers(cells) > 0
    if len(cells) == 1:
        return is_value(cells[0]) and (digits_in_numbers(cells) > 0 or len(cells[0].split()) == 1)
    return any(cell and is_value(cell) for cell in cells)


def _layout(
    splitter: Splitter, names: list[str], first: list[str], lines: list[str], wanted: Sequence[str]
) -> SolverLayout:
    width, positions = len(names) or len(first), []
    for name in wanted:
        if names.count(name) > 1:
            raise TableError(f"two columns are named '{name}'. Give its position")
        if name not in names and not 1 <= int(name) <= width:
            raise TableError(f"no column {name}: the table has {width}, counted from 1")
        positions.append(names.index(name) if name in names else int(name) - 1)
    marks = convention(
        (cell for text in lines for cell in splitter.cells(text)), splitter.separator
    )
    return SolverLayout(
        splitter, [is_value(cell) for cell in (first + [""] * width)[:width]], positions, marks
    )
