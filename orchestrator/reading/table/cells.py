"""Cuts a line into cells, and tells what each holds."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from orchestrator.formats.numerals import is_number, parse_printed
from orchestrator.reading import sheet_layout as sheet

# The kinds of cell. A line's pattern has one of these letters for each of its cells.
NUMBER = "n"
VOID = "v"  # what a solver prints in place of a number, such as NaN or stars
EMPTY = "e"
STAMP = "s"  # it starts as a number does: a date, a time of day, or numbers that touch
WORD = "w"
VALUES = NUMBER + VOID

Span = tuple[int, int]
Form = tuple[int, int]  # of a number: its decimals, and the digits of its exponent
_VOID = re.compile(
    r"[-+]?(nan[qs]?(\(\w*\))?|inf(inity)?|1\.#\w+)|none|null|n/?a|\*{3,}|\?{3,}|#(N/A|[A-Z/0]+[!?]|#+)",
    re.I,
)
_STAMP = re.compile(r"[-+−]?[.,]?\d|\*+[-+.\d]")
_LONG_EXPONENT = re.compile(r"[eEdD][-+]\d{4}")  # it touches the next number
_DIGITS = re.compile(r"\d+")
_DATE_OR_UNIT = re.compile(r"\d\d?\.\d\d?\.\d{2,4}|[^.]*|.*:.*")
PIPES = "|│┃║"
_RULE = re.compile(r"[-=_+~*:.,;|\s\u2500-\u257f]*")
_COMMENT = re.compile(r"\s*(?:#+|%+|!+|//|@|&)\s?")
# Fortran leaves no blank before a minus sign. In 2.5-120 that is an exponent's, though.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)")
_WORD = re.compile(r'"[^"]*"|\S+')
_BRACKETS = str.maketrans('()[]{},;"', " " * 9)
_VECTOR = re.compile(r"[(\[{]\s*[-+]?\.?\d[^()\[\]]*[\s,][^()\[\]]*[)\]}]")
NOTICE = re.compile(r"\W*(warning|note|info|error)\b", re.I)
_MARKED = re.compile(r"\w: \w|[a-z. ][.!]$|^[*<>]| = ", re.I)
_AMOUNT = r" [-+.\deE]++(?: [a-z]\b)?+"  # a number, perhaps with a unit of one letter
_SENTENCE = re.compile(rf"[A-Z][a-z]+(?:{_AMOUNT})*+(?: [a-z]{{2,}}(?:{_AMOUNT})*+)++|Page +\d+")
_ALL_DIGITS = 12  # decimals from which a number is as long as it needs to be, whatever its format
_FORM = re.compile(r"(?:[.,](\d*))?([eEdDqQ][-+]?\d+|(?<=\d)[-+]\d{3})?$")


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    if not cell.strip("-–—"):
        return EMPTY
    if _VOID.fullmatch(cell):
        return VOID
    if not _STAMP.match(cell):
        return STAMP if cell.endswith("****") else WORD
    if _LONG_EXPONENT.search(cell):
        return STAMP
    with suppress(ValueError):
        parse_printed(cell)
        return NUMBER
    return NUMBER if is_number(cell) else STAMP


def pattern_of(cells: Sequence[str]) -> str:
    return "".join(map(kind_of, cells))


def count_values(pattern: str) -> int:
    return pattern.count(NUMBER) + pattern.count(VOID)


def form_of(number: str) -> Form:
    """How it is printed: its decimals, or -1 without a decimal mark, and its exponent's digits."""
    found = _FORM.search(number)
    assert found is not None
    exponent = min(2, sum(map(str.isdigit, found[2] or "")))  # a third comes when it is needed
    return -1 if found[1] is None else min(len(found[1]), _ALL_DIGITS), exponent


def is_garbled(cell: str) -> bool:
    """Whether it is numbers that touch, or a number with a word printed into it, and no date."""
    return kind_of(cell) == STAMP and not _DATE_OR_UNIT.fullmatch(cell)


def stem(label: str) -> str:
    """What J1 and J12 share."""
    return _DIGITS.sub("0", label)


def has_digit(text: str) -> bool:
    """Or what a solver prints in place of one."""
    return bool(re.search(r"\d|\*\*|nan", text, re.I))


def is_rule(text: str) -> bool:
    """A blank line is one too."""
    return bool(_RULE.fullmatch(text))


def is_message(text: str) -> bool:
    """Whether it reads as a sentence does, and not as names do."""
    text = text.strip()
    return bool(NOTICE.match(text) or _MARKED.search(text) or _SENTENCE.fullmatch(text))


def uncommented(text: str) -> str:
    """With blanks in place of a comment mark, so that its words keep their places."""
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
                spans.append((start, end := start + len(cell)))
            return spans
        spans = []
        for word in _WORD.finditer(self._bare(text)):
            cuts = [word.start() + cut.start() for cut in _TOUCHING.finditer(word[0])]
            spans += zip([word.start(), *cuts], [*cuts, word.end()], strict=True)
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


def first_cell(cells: Sequence[str], splitter: Splitter) -> int:
    """The border of a boxed table leaves an empty cell before it."""
    return int(splitter.separator in PIPES and len(cells) > 1 and not cells[0])
