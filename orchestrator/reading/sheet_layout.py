"""Finds the separator and the header of a table from its first lines."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from orchestrator.formats.numerals import is_number
from orchestrator.formats.text import name_key

_SAMPLE_LINES = 200
SEPARATORS = "\t;|, "  # in order of preference; a space stands for any run of blanks


class Layout(NamedTuple):
    separator: str
    header: list[str] | None
    start: int  # index of the first line after the header


class _FilledLine(NamedTuple):
    position: int  # among all lines, from 0
    text: str


class Score(NamedTuple):
    """How well a separator suits a file. Scores compare field by field."""

    names_found: int
    digits: int  # within cells that are numbers
    header_fits: bool
    width: int


def spelled_as(header: list[str], expected: Sequence[str]) -> list[str]:
    """The header, with `expected` names for those that differ in case or spacing only.

    An exact name always wins, since `T` and `t` may both be parameters.
    """
    alike: dict[str, list[str]] = {}
    for name in expected:
        alike.setdefault(name_key(name), []).append(name)
    near = {key: names[0] for key, names in alike.items() if len(names) == 1}
    exact = set(header).intersection(expected)
    spelled = (near.get(name_key(name), name) for name in header)
    return [old if new in exact else new for old, new in zip(header, spelled, strict=True)]


def is_comment(line: str, separator: str) -> bool:
    """Whether a line is a comment. A cell may start with # too, as `#7` and `#DIV/0!` do."""
    if re.match(r"#(N/A|[A-Z/0]+[!?]|#+([,;\t|]|$))", line):
        return False
    return line.startswith(("# ", "##")) or (line.startswith("#") and separator not in line)


def records(lines: Iterable[str], separator: str, *, strict: bool) -> Iterator[list[str]]:
    """The cells of each row. A quoted cell may take in several lines."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    padding = re.compile(rf'(?<=[^"])" +(?={re.escape(separator)}|$)')
    tidy = (padding.sub('"', line) + "\n" if '"' in line else line + "\n" for line in lines)
    for cells in csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=strict):
        yield [cell.strip() for cell in cells]


def find_layout(lines: Sequence[str], expected: Sequence[str]) -> Layout:
    """The layout with the best `Score` among those that the separators give."""
    sample = list(islice(_filled(lines), _SAMPLE_LINES))
    separators = SEPARATORS
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?[,;]*', sample[0].text, re.I)):
        separators, sample = declared[1], sample[1:]
    keys = {name_key(name) for name in expected}
    tried = (_read_with(separator, sample, keys) for separator in separators)
    _, layout = max(tried, key=itemgetter(0))
    return layout


def _filled(lines: Sequence[str]) -> Iterator[_FilledLine]:
    """The lines that have content. The lines of a quoted cell are joined to its first."""
    end = 0
    for i, line in enumerate(lines):
        if i < end or not line.strip(' \t,;|"'):
            continue
        if line.count('"') % 2 and re.search(r'[,;\t|] *"[^"]*$', line):
            closing = (k for k in range(i + 1, len(lines)) if lines[k].count('"') % 2)
            end = next(closing, i) + 1
            line = " ".join(lines[i:end])
        yield _FilledLine(i, line)


def _read_with(separator: str, sample: list[_FilledLine], keys: set[str]) -> tuple[Score, Layout]:
    """The layout under one separator, and how well it fits."""
    # NumPy and gnuplot write the header as a comment.
    bare = (re.sub(r"^#\s*", "", line) for _, line in sample)
    comments = [is_comment(line, separator) for _, line in sample]
    rows = [next(records([line], separator, strict=False), []) for line in bare]
    if not rows:
        return Score(0, 0, False, 0), Layout(separator, None, 0)
    matches = [len(keys.intersection(map(name_key, row))) if keys else 0 for row in rows]
    numbers = [
        [] if comment else list(filter(is_number, row))
        for comment, row in zip(comments, rows, strict=True)
    ]
    if max(matches):
        # A title may mention a name too, but is not as wide as the rows below.
        named = (i for i, count in enumerate(matches) if count == max(matches))
        header = min(named, key=lambda i: len(rows[i]) != len(rows[min(i + 1, len(rows) - 1)]))
        first = header + 1
    else:
        first = _first_data_row(rows, numbers)
        plain = (i for i in reversed(range(first)) if not comments[i])
        header = next(plain, first - 1)
        if first < len(rows) and len(rows[header]) != len(rows[first]):
            header = first - 1
    below = rows[min(first, len(rows) - 1)]
    fits = (
        header >= 0
        and filled_width(below) <= len(rows[header])
        and filled_width(rows[header]) <= len(below)
    )
    # A title is one cell, perhaps padded with empty ones; between blanks, any number of words.
    least = filled_width(below) if separator == " " else min(2, filled_width(below))
    has_header = bool(max(matches)) or (
        header >= 0 and filled_width(rows[header]) >= least and (fits or separator != " ")
    )
    digits = sum(sum(map(str.isdigit, cell)) for row in numbers[first:] for cell in row)
    if has_header:
        layout = Layout(separator, rows[header], sample[header].position + 1)
    else:
        layout = Layout(separator, None, sample[min(first, len(rows) - 1)].position)
    # Blanks split `x (m),y (m)` too, but not the rows below it.
    names_found = max(matches) if fits or separator != " " or digits else 0
    return Score(names_found, digits, has_header and fits, filled_width(below)), layout


def _first_data_row(rows: list[list[str]], numbers: list[list[str]]) -> int:
    """The first row with the most numbers, or the start of the flawed rows that lead up to it."""
    width = max(map(len, numbers))
    first = next((i for i, row in enumerate(numbers) if len(row) == width > 0), len(rows))
    while first > 0 and numbers[first - 1] and 2 * len(numbers[first - 1]) >= width:
        first -= 1
    while first > 0 and numbers[first - 1] and len(rows[first - 1]) == len(rows[first]):
        first -= 1
    # pandas names columns 0, 1, 2...
    numbered = width > 2 and numbers[first] == [str(j) for j in range(len(numbers[first]))]
    return first + 1 if numbered and len(numbers[first]) > 2 else first


def filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)
