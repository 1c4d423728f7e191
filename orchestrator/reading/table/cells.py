"""Cuts a line into cells, and tells what kind of thing each cell holds."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from orchestrator.formats.numerals import is_number, parse_printed
from orchestrator.reading import sheet_layout as sheet

# The kinds of cell. A line's pattern has a letter for each cell: `J1 8 NaN` has "wnv".
NUMBER = "n"
NAN = "v"  # what a solver prints in place of a number, such as NaN or stars
EMPTY = "e"
NUMBER_LIKE = "s"  # starts as a number does, but is a date, a time or numbers that touch
WORD = "w"
VALUES = NUMBER + NAN

_NAN = re.compile(
    r"[-+]?(nan[qs]?(\(\w*\))?|inf(inity)?|1\.#\w+)|none|null|n/?a|\*{3,}|\?{3,}|#(N/A|[A-Z/0]+[!?]|#+)",
    re.I,
)
_STARTS_AS_NUMBER = re.compile(r"[-+−]?[.,]?\d|\*+[-+.\d]")
_LONG_EXPONENT = re.compile(r"[eEdD][-+]\d{4}")  # Four digits mean that it touches the next number.
_DIGITS = re.compile(r"\d+")
_DATE_OR_UNIT = re.compile(r"\d\d?\.\d\d?\.\d{2,4}|[^.]*|.*:.*")
PIPES = "|│┃║"
_RULE = re.compile(r"[-=_+~*:.,;|\s\u2500-\u257f]*")
_COMMENT = re.compile(r"\s*(?:#+|%+|!+|//|@|&)\s?")
# Fortran may leave no blank before a minus sign. In 2.5-120, though, it starts an exponent.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")
_WORD = re.compile(r'"[^"]*"|\S+')
_BRACKETS = str.maketrans('()[]{},;"', " " * 9)
_VECTOR = re.compile(r"[(\[{]\s*[-+]?\.?\d[^()\[\]]*[\s,][^()\[\]]*[)\]}]")
LOG_LEVEL = re.compile(r"\W*(warning|note|info|error)\b", re.I)
_PUNCTUATED = re.compile(r"\w: \w|[a-z. ][.!]$|^[*<>]| = ", re.I)
_AMOUNT = r" [-+.\deE]++(?: [a-z]\b)?+"  # a number, perhaps with a unit of one letter
_SENTENCE = re.compile(rf"[A-Z][a-z]+(?:{_AMOUNT})*+(?: [a-z]{{2,}}(?:{_AMOUNT})*+)++|Page +\d+")
_ALL_DIGITS = 12  # decimals from which a number is as long as it needs to be, whatever its format
_FORMAT = re.compile(r"(?:[.,](\d*))?([eEdDqQ][-+]?\d+|(?<=\d)[-+]\d{3})?$")


class Span(NamedTuple):
    """Where a cell or a column lies in a line, as the bounds of a slice."""

    start: int
    end: int


class NumberFormat(NamedTuple):
    """How a number is printed."""

    decimals: int  # -1 if it has no decimal mark
    exponent_digits: int


NOWHERE = Span(0, 0)  # for a cell that a line lacks


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    if not cell.strip("-–—"):
        return EMPTY
    if _NAN.fullmatch(cell):
        return NAN
    if not _STARTS_AS_NUMBER.match(cell):
        return NUMBER_LIKE if cell.endswith("****") else WORD
    if _LONG_EXPONENT.search(cell):
        return NUMBER_LIKE
    with suppress(ValueError):
        parse_printed(cell)
        return NUMBER
    return NUMBER if is_number(cell) else NUMBER_LIKE


def pattern_of(cells: Sequence[str]) -> str:
    return "".join(map(kind_of, cells))


def count_values(pattern: str) -> int:
    return pattern.count(NUMBER) + pattern.count(NAN)


def format_of(number: str) -> NumberFormat:
    """How a number is printed. Formats that differ only beyond 12 decimals count as one."""
    found = _FORMAT.search(number)
    assert found is not None
    exponent = min(2, sum(map(str.isdigit, found[2] or "")))  # C adds a third if needed
    return NumberFormat(-1 if found[1] is None else min(len(found[1]), _ALL_DIGITS), exponent)


def is_garbled(cell: str) -> bool:
    """Whether a cell is numbers that touch, or a number with a word printed into it."""
    return kind_of(cell) == NUMBER_LIKE and not _DATE_OR_UNIT.fullmatch(cell)


def label_stem(label: str) -> str:
    """The label with its digits set aside, so that J1 and J12 have the same stem."""
    return _DIGITS.sub("0", label)


def has_digit(text: str) -> bool:
    """Whether the text has a digit, or the stars or NaN that stand in for a number."""
    return bool(re.search(r"\d|\*\*|nan", text, re.I))


def is_rule(text: str) -> bool:
    """Whether a line is blank, or has only signs such as ---- or ====."""
    return bool(_RULE.fullmatch(text))


def is_message(text: str) -> bool:
    """Whether a line reads as a sentence, and not as a list of names."""
    text = text.strip()
    return bool(LOG_LEVEL.match(text) or _PUNCTUATED.search(text) or _SENTENCE.fullmatch(text))


def uncommented(text: str) -> str:
    """The line with blanks in place of its comment mark, so that no word moves."""
    found = _COMMENT.match(text)
    return " " * found.end() + text[found.end() :] if found else text


@dataclass(frozen=True)
class Splitter:
    """One way to cut a line into cells."""

    separator: str  # a space stands for any run of blanks
    vectors: bool = False  # whether brackets group components, each of which is a cell

    @property
    def by_blanks(self) -> bool:
        return self.separator == " "

    def cells(self, text: str) -> list[str]:
        if self.by_blanks:
            text = self._bare(text)
            return [text[start:end].strip('"') for start, end in self.spans(text)]
        if '"' in text:
            with suppress(csv.Error):
                return next(sheet.records([text.rstrip("\n")], self.separator, strict=False), [""])
        return [cell.strip() for cell in text.split(self.separator)]

    def spans(self, text: str) -> list[Span]:
        """Where each cell lies in the line."""
        if not self.by_blanks:
            spans, end = [], 0
            for cell in self.cells(text):
                start = max(text.find(cell, end), end)
                end = start + len(cell)
                spans.append(Span(start, end))
            return spans
        spans = []
        for word in _WORD.finditer(self._bare(text)):
            cuts = [word.start() + cut.start() for cut in _TOUCHING.finditer(word[0])]
            spans += map(Span, [word.start(), *cuts], [*cuts, word.end()])
        return spans

    def _bare(self, text: str) -> str:
        return text.translate(_BRACKETS) if self.vectors else text

    def is_comment(self, text: str) -> bool:
        if not _COMMENT.match(text):
            return False
        text = text.lstrip()
        return self.by_blanks or text[0] != "#" or sheet.is_comment(text, self.separator)


def splitters_for(text: str) -> list[Splitter]:
    """The ways in which this line could be a row, in order of preference."""
    found = [Splitter(mark) for mark in f"\t;{PIPES}," if mark in text]
    vectors = [Splitter(" ", vectors=True)] if _VECTOR.search(text) else []
    return [*found, Splitter(" "), *vectors]


def first_column_of(cells: Sequence[str], splitter: Splitter) -> int:
    """The index of the first real cell. A border of | leaves an empty one before it."""
    return int(splitter.separator in PIPES and len(cells) > 1 and not cells[0])
