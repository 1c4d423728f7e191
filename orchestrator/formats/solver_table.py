"""Columns of a table as solvers write it: inside a log, with comment headers or none, with
vectors in brackets. It is read a line at a time, so its size does not matter.

Where a line could be data or not, and the answer would change the result, the table is refused.
"""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from orchestrator.errors import suggest
from orchestrator.formats.layout import SEPARATORS, is_comment, records, spelled_as
from orchestrator.formats.numerals import convention, is_number, parse, parse_printed
from orchestrator.formats.text import name_key

Line = tuple[int, str]  # its number in the file, and its text
_LOOKAHEAD = 200  # lines that tell a table's decimal mark
_GAP = 4  # lines of units or dashes that may lie between a header and its rows
_TOP = 5  # lines; only a table that starts within them may have words in its first column
# A number, or what a solver prints in place of one.
_VALUE = re.compile(r"$|[-+−]?(\.?,?\d|nan\b|inf(inity)?\b|\*+$)|#(N/A|[A-Z/0]+[!?])", re.I)
_VECTOR = re.compile(r"[(\[]\s*[-+]?\.?\d[^()\[\]]*[\s,][^()\[\]]*[)\]]")  # of two numbers or more
_REMARK = re.compile(r"\W*(warning|note|info)\b", re.I)
_COMMENT_MARK = re.compile(r"^\s*(#+|%|!|//)\s*")
_CHOOSE = "Choose the lines to read with 'after' and 'until'"


class TableError(ValueError):
    """The table cannot be read as asked."""


class NoRowsError(TableError):
    """The table is there, but empty."""


@dataclass(frozen=True)
class _Layout:
    separator: str
    vectors: bool  # whether brackets group components, each of which is a column
    width: int
    positions: list[int]  # of the wanted columns
    labelled: bool  # whether rows start with a word
    marks: tuple[str, str]  # decimal and thousands


class Columns:
    """The `wanted` columns, each a name in the header or else a position from 1."""

    def __init__(self, wanted: Sequence[str]) -> None:
        self._wanted = wanted
        self._names = [name for name in wanted if not _is_position(name)]
        self._keys = [name_key(name) for name in self._names]
        self._likely_header: list[str] = []
        self.bad_cell = ""  # the latest cell that was no number, and so read as NaN

    def rows(self, lines: Iterable[Line]) -> Iterator[list[float] | None]:
        """The wanted numbers of each row. None comes before each table that a header begins."""
        source = (line for line in lines if line[1].strip())
        ahead: list[Line] = []  # looked at but not yet taken, last first
        layout: _Layout | None = None
        header = previous = ""
        other_text: Line | None = None  # after the rows so far; it may head another table
        count = taken = 0

        def following() -> list[str]:
            ahead[:0] = reversed(list(islice(source, _LOOKAHEAD - len(ahead))))
            return [text for _, text in reversed(ahead)]

        while line := ahead.pop() if ahead else next(source, None):
            (number, text), taken = line, taken + 1
            if layout is None and not self._names and _starts_with_number(text):
                header, layout = previous, self._by_position(previous, [text, *following()], taken)
                if layout and layout.width == 0:  # this line is a header of numerals
                    header, layout = text, self._by_position(text, following(), taken)
                    continue
            if layout and text != header and (cells := self._row(layout, number, text, other_text)):
                if other_text:
                    raise TableError(f"another table follows line {other_text[0]}. {_CHOOSE}")
                count += 1
                yield [self._number(cells[j], layout, number) for j in layout.positions]
            elif layout and text == header:
                other_text, count = None, 0
                yield None
            elif self._mentions_names(text) and (found := self._by_name(text, following(), taken)):
                header, layout, other_text, count = text, found, None, 0
                yield None
            elif layout and count and self._may_head_a_table(layout, text):
                other_text = other_text or line
            elif layout is None and self._names:
                self._remember(previous, text)
            previous = text
        if layout is None:
            raise self._not_found(taken)

    def _mentions_names(self, text: str) -> bool:
        return bool(self._keys) and all(key in name_key(text) for key in self._keys)

    def _by_name(self, header: str, below: list[str], taken: int) -> _Layout | None:
        for separator, vectors in _ways_to_split(below):
            for names in _header_cells(header, separator, vectors):
                # A line of a log that repeats the input may have the names too, in another case.
                top = taken if set(self._names) <= set(names) else _TOP + 1
                names = spelled_as(names, self._names)
                if not set(self._names) <= set(names):
                    continue
                content = (text for text in below if not _is_comment(text, separator))
                for text in islice(content, _GAP):
                    cells = _cells(text, separator, vectors)
                    fits = len(cells) == len(names) or (
                        separator != " " and 1 < _filled(cells) <= len(names) <= len(cells) + 1
                    )
                    if fits and _is_row(cells, separator, top):
                        return self._layout_of(names, below, cells, separator, vectors)
                    if vectors and len(_VECTOR.sub("0", text).split()) == len(names):
                        raise TableError(
                            "a vector's components have no names. Give 'column' and 'axis' as "
                            "positions, counting each component"
                        )
                if not below and len(names) > 1:
                    raise NoRowsError("it has no rows")
        return None

    def _by_position(self, above: str, lines: list[str], taken: int) -> _Layout | None:
        """The table whose first row is `lines[0]`, if that is one. `above` may be its header."""
        if not lines:
            raise NoRowsError("it has no rows")
        ways = [
            (cells, separator, vectors)
            for separator, vectors in _ways_to_split(lines)
            if _is_row(cells := _cells(lines[0], separator, vectors), separator, taken)
            and all(map(_VALUE.match, cells[:1]))
        ]
        # The way that finds the most digits in cells that are numbers; of equals, the first.
        rows = list(filter(_starts_with_number, lines[: 5 * _GAP]))
        ways.sort(key=lambda way: -sum(_digits(_cells(text, *way[1:])) for text in rows))
        for cells, separator, vectors in ways[:1]:
            if separator == " " and not all(map(_VALUE.match, cells)) and taken > _TOP:
                return None
            numbered = len(cells) > 2 and cells == [str(j) for j in range(len(cells))]
            beyond = any(int(name) > len(cells) and name in cells for name in self._wanted)
            if taken == 1 and not above and (beyond or (numbered and separator != " ")):
                return _Layout(separator, vectors, 0, [], False, ("", ""))
            found = _header_cells(above, separator, vectors)
            names = next((names for names in found if len(names) == len(cells)), [])
            if _COMMENT_MARK.match(above) and names[1:2] == ["0"]:  # OpenFOAM numbers its probes
                names = []
            return self._layout_of(names, lines, cells, separator, vectors)
        return None

    def _layout_of(
        self, names: list[str], lines: list[str], first: list[str], separator: str, vectors: bool
    ) -> _Layout:
        width, positions = len(names) or len(first), []
        for name in self._wanted:
            if names.count(name) > 1:
                raise TableError(f"two columns are named '{name}'. Give its position")
            if name not in names and not 1 <= int(name) <= width:
                raise TableError(f"no column {name}: the table has {width}, counted from 1")
            positions.append(names.index(name) if name in names else int(name) - 1)
        marks = convention(
            (c for text in lines for c in _cells(text, separator, vectors)), separator
        )
        return _Layout(separator, vectors, width, positions, not _VALUE.match(first[0]), marks)

    def _row(self, layout: _Layout, number: int, text: str, other: Line | None) -> list[str] | None:
        """The cells of a line, if it is a row of the table."""
        if text.lstrip().startswith(("#", "%", "!", "//")) and _is_comment(text, layout.separator):
            return None
        cells, blanks = _cells(text, layout.separator, layout.vectors), layout.separator == " "
        if not any(cells):
            return None
        leads = layout.labelled or bool(_VALUE.match(cells[0]))
        if not blanks and len(cells) != layout.width and 1 < _filled(cells) <= layout.width:
            cells = (cells + [""] * layout.width)[: layout.width]
        if len(cells) != layout.width:
            if not other and all(map(_VALUE.match, cells)) and _digits(cells):
                raise TableError(
                    f"line {number} has {len(cells)} of the table's {layout.width} columns. "
                    f"{_CHOOSE}"
                )
            return None
        has_value = bool(_VALUE.match(cells[layout.positions[0]]))
        if leads and (has_value or not (blanks or layout.labelled) or _mostly_values(cells)):
            return cells
        if has_value and cells[layout.positions[0]] and not blanks:
            raise TableError(
                f"line {number} starts with '{cells[0]:.30}', unlike the rows. {_CHOOSE}"
            )
        return None

    def _may_head_a_table(self, layout: _Layout, text: str) -> bool:
        """Under a header with names, only a line as wide as that one can be taken for another."""
        if (
            _REMARK.match(text)
            or _is_comment(text, layout.separator)
            or not name_key(text).strip("-=,;|")
        ):
            return False
        cells = _cells(text, layout.separator, layout.vectors)
        return not self._names or (len(cells) == layout.width and not any(map(is_number, cells)))

    def _number(self, cell: str, layout: _Layout, number: int) -> float:
        try:
            if layout.marks[0] == "." and "," not in cell:
                value = parse_printed(cell)
            else:
                value = parse(cell, *layout.marks) if is_number(cell) else parse_printed(cell)
        except ValueError as error:
            self.bad_cell = f"line {number}: {error}"
            return math.nan
        if not math.isfinite(value):
            self.bad_cell = f"line {number} has {cell}"
        return value

    def _remember(self, previous: str, text: str) -> None:
        """The words above the first row of numbers, for the message if no header fits."""
        if not self._likely_header and _starts_with_number(text):
            self._likely_header = re.findall(r'[^\s,;|"#()]+', previous)[:1000]

    def _not_found(self, taken: int) -> TableError:
        if not taken or not self._names:
            return NoRowsError("it has no rows of numbers")
        known = set(map(name_key, self._likely_header))
        name = next((name for name in self._names if name_key(name) not in known), self._names[0])
        advice = suggest(name, self._likely_header) if known else "Without one, give a position."
        return TableError(f"no header above rows of numbers has a column '{name}'. {advice}")


def _is_position(name: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,9}", name))


def _starts_with_number(text: str) -> bool:
    return bool(re.match(r'[\s"(\[,;|]*[-+−]?[.,]?\d', text))


def _is_comment(text: str, separator: str) -> bool:
    text = text.lstrip()
    return (
        text.startswith(("%", "!", "//"))
        or is_comment(text, separator)
        or (separator == " " and text.startswith("#"))
    )


def _ways_to_split(lines: list[str]) -> list[tuple[str, bool]]:
    """Each separator, and whether brackets hold vectors."""
    rows = (text for text in lines[: 5 * _GAP] if _starts_with_number(text))
    plain = [(separator, False) for separator in SEPARATORS]
    first = next(rows, "")
    only_numbers = not re.search(r"[a-cf-z]{2}", first, re.I)
    return [(" ", True)] if only_numbers and _VECTOR.search(first) else plain


def _cells(text: str, separator: str, vectors: bool) -> list[str]:
    if vectors:
        return re.sub(r'[()\[\],;"]', " ", text).split()
    if '"' not in text:
        return text.split() if separator == " " else [c.strip() for c in text.split(separator)]
    try:
        return next(records([text.rstrip("\n")], separator, strict=False), [""])
    except csv.Error:
        return [text]


def _header_cells(text: str, separator: str, vectors: bool) -> Iterator[list[str]]:
    """The readings of a header: as it stands, as a comment, and with units set apart."""
    bare = _COMMENT_MARK.sub("", text)
    yield _cells(bare, separator, vectors)
    yield _cells(text, separator, False)
    if separator == " ":
        yield re.split(r"\s{2,}|\t", bare.strip())  # names with a space in them
        yield re.sub(r"\s[(\[][^()\[\]]*[)\]]", " ", bare).split()


def _is_row(cells: list[str], separator: str, taken: int) -> bool:
    """Whether these can be the first row of a table, after `taken` lines."""
    if separator == " ":
        starts = bool(cells and _VALUE.match(cells[0]))
        return _mostly_values(cells) if starts else taken <= _TOP and _digits(cells) > 0
    if len(cells) == 1:
        return bool(_VALUE.match(cells[0])) and (_digits(cells) > 0 or len(cells[0].split()) == 1)
    return any(cell and _VALUE.match(cell) for cell in cells)


def _mostly_values(cells: list[str]) -> bool:
    return 2 * sum(bool(_VALUE.match(cell)) for cell in cells) >= len(cells)


def _digits(cells: list[str]) -> int:
    """In those cells that are numbers."""
    return sum(sum(map(str.isdigit, cell)) for cell in cells if _is_numeral(cell))


def _is_numeral(cell: str) -> bool:
    try:
        return not math.isnan(parse_printed(cell))
    except ValueError:
        return is_number(cell) and " " not in cell


def _filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((j + 1 for j, cell in enumerate(cells) if cell), default=0)
