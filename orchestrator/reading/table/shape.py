"""Learns from a table's first rows what its rows have in common."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from orchestrator.formats.numerals import convention, is_number, parse, parse_printed
from orchestrator.reading.blocks import Line
from orchestrator.reading.table.cells import (
    EMPTY,
    NUMBER,
    STAMP,
    VALUES,
    VOID,
    WORD,
    Form,
    Span,
    Splitter,
    count_values,
    first_cell,
    form_of,
    is_message,
    is_rule,
    kind_of,
    pattern_of,
    splitters_for,
    stem,
)

SAMPLED = 40  # rows
_COMPARED = 12  # lines that choose between separators
_MOST = 0.75  # of the rows: what they share is the table's, and the others are odd
_BY_CHANCE = 12  # numbers that seldom have the same decimals without a format
_AMONG = 3  # words that may lie between a row's first cell and its last number
_REMARK = 4  # words that may follow a row's numbers


class Split(NamedTuple):
    """A line and its cells."""

    number: int
    text: str
    cells: list[str]
    pattern: str

    @property
    def outline(self) -> int:
        """What rows share whatever their labels and remarks: how many cells have digits."""
        return len(self.pattern[1:].rstrip(WORD + EMPTY).replace(WORD, ""))

    @property
    def assigns(self) -> bool:
        """As in `t = 1`, `E0= 2` or `area : 3`, which is prose."""
        return any(cell == ":" or cell.endswith("=") for cell in self.cells)

    def first(self, count: int) -> "Split":
        return self._replace(cells=self.cells[:count], pattern=self.pattern[:count])


@dataclass(frozen=True)
class Shape:
    splitter: Splitter
    sample: list[Split]  # the first lines that could be rows
    rows: list[Split]  # the typical ones among them

    @cached_property
    def _columns(self) -> list[tuple[str, ...]]:
        return list(zip(*(row.cells for row in self.rows), strict=True))

    @cached_property
    def _numbers(self) -> list[list[str]]:
        """Of the rows that start as the table's do, since the others may be a footer or prose."""
        lead = self.pattern[self.lead]
        rows = [row.cells for row in self.rows if row.pattern[self.lead] == lead]
        columns = zip(*rows, strict=True) if rows else self._columns
        return [[cell for cell in column if kind_of(cell) == NUMBER] for column in columns]

    @cached_property
    def pattern(self) -> str:
        """The commonest kind of cell in each column. One is empty only if all of it is."""
        counts = (
            Counter(pattern_of(c).replace(VOID, NUMBER).replace(EMPTY, "")) for c in self._columns
        )
        kinds = [max(sorted(found), key=found.__getitem__, default=EMPTY) for found in counts]
        if self.rows[0].pattern[self.lead] == NUMBER:  # however long its footer is
            kinds[self.lead] = NUMBER
        return "".join(kinds)

    @cached_property
    def forms(self) -> list[Form | None]:
        """Of each column whose numbers are printed alike, but for one or two."""
        return list(map(_shared_form, self._numbers))

    @cached_property
    def extents(self) -> list[Span] | None:
        """Of the columns, if blanks line them up."""
        return _extents(self.splitter, self.rows) if self.splitter.by_blanks else None

    @cached_property
    def marks(self) -> tuple[str, str]:
        """The decimal mark and the thousands mark."""
        return convention((x for column in self._numbers for x in column), self.splitter.separator)

    @cached_property
    def lead(self) -> int:
        """The first column, which may hold labels."""
        return first_cell(self.rows[0].cells, self.splitter)

    @cached_property
    def numeric(self) -> list[int]:
        """The other columns of numbers."""
        return [j for j, kind in enumerate(self.pattern) if kind == NUMBER and j != self.lead]

    @property
    def width(self) -> int:
        return len(self.pattern)

    @cached_property
    def first_line(self) -> int:
        """The number of the first row's. The sample may begin with a header that has numbers."""
        alike = (row for row in self.sample if row.pattern[0] == self.rows[0].pattern[0])
        rows = (
            row
            for row in alike
            if is_mostly_values(row) and row.outline >= self.rows[0].outline - 1
        )
        return min(next(rows, self.rows[0]).number, self.rows[0].number)

    @cached_property
    def stems(self) -> Counter[str]:
        """Of the labels."""
        return Counter(stem(row.cells[self.lead]) for row in self.rows)

    def widened(self, width: int) -> "Shape":
        more = max(0, width - self.width)
        rows = [Split(*x[:2], x.cells + [""] * more, x.pattern + EMPTY * more) for x in self.rows]
        return Shape(self.splitter, self.sample, rows) if more else self

    @cached_property
    def is_spaced(self) -> bool:
        """Whether a rule or a blank line lies between any two rows."""
        steps = [b.number - a.number for a, b in pairwise(self.rows)]
        return len(steps) > 1 and set(steps) == {2}

    @property
    def is_labelled(self) -> bool:
        return self.pattern[self.lead] == WORD

    def number(self, cell: str) -> float:
        """NaN if it is none."""
        if "_" not in cell and self.marks[0] == ".":
            try:
                return float(cell)
            except ValueError:
                pass
        try:
            if (self.marks[0] != "." or "," in cell) and is_number(cell):
                return parse(cell, *self.marks)
            return parse_printed(cell)
        except ValueError:
            return math.nan

    def prints_so(self, cell: str, j: int) -> bool:
        """Whether a number has the decimals of column j or, if they vary, is no lone integer."""
        if kind_of(cell) != NUMBER or self.pattern[j] != NUMBER:
            return kind_of(cell) != NUMBER or self.pattern[j] != STAMP
        if self.forms[j] is not None:
            return form_of(cell) == self.forms[j]
        whole = (-1, 0)
        return form_of(cell) != whole or whole in map(form_of, self._numbers[j])

    def has_fewest_decimals(self, cell: str, j: int) -> bool:
        others = [form_of(other) for other in self._numbers[j] if other != cell]
        return bool(others) and all(form_of(cell)[::-1] < form[::-1] for form in others)

    def is_alike(self, cells: Sequence[str]) -> bool:
        return all(self.prints_so(cell, j) for j, cell in enumerate(cells[: self.width]))


def split(line: Line, splitter: Splitter) -> Split:
    cells = splitter.cells(line[1])
    pattern = pattern_of(cells)
    is_framed = pattern.startswith(VOID + WORD) and cells[0].startswith("*")  # as in *** NOTE
    return Split(*line, cells, WORD + pattern[1:] if is_framed else pattern)


def is_mostly_values(line: Split) -> bool:
    """Between a label and a remark it has no more words than values, and it assigns nothing."""
    body = line.pattern.rstrip(WORD + EMPTY)
    values, words = count_values(body), body[1:].count(WORD)
    has_remark_only = line.pattern[len(body) :].count(WORD) <= _REMARK
    enough = values > 0 and words <= min(values + body.count(STAMP), _AMONG)
    return enough and has_remark_only and not line.assigns


def is_units(line: Split) -> bool:
    """Whether it could state units: its only number is 1, and it has more than a label."""
    numbers = {cell for cell, kind in zip(line.cells, line.pattern, strict=True) if kind in VALUES}
    bracketed = re.match(r"""[\s"|]*[(\[]([^\d\s(\[+.-]|[-1][)\]])""", line.text)
    worded = WORD in line.pattern[1:] and (
        line.pattern[0] != NUMBER or line.text.rstrip()[-1] in ")]"
    )
    is_garbled = any(k == STAMP and "." in x for x, k in zip(line.cells, line.pattern, strict=True))
    return (
        numbers <= {"1"}
        and not is_garbled
        and bool(bracketed or worded or line.pattern[:1] == EMPTY)
    )


def has_numbered_label(line: Split) -> bool:
    """Whether it starts as `Tank 2  0.5` does, where the number may be a part of the label."""
    return (
        line.pattern.startswith(WORD + NUMBER)
        and line.cells[1].isdigit()
        and f"{line.cells[0]} {line.cells[1]} " in line.text
    )


def shapes_at(lines: Sequence[Line], header: str | None = None) -> list[Shape]:
    """The tables that could begin with the first of these lines, the likeliest first.

    The better a separator is, the more digits it leaves within numbers.
    """
    samples = {
        splitter: _sample(splitter, lines, header) for splitter in splitters_for(lines[0][1])
    }
    compared = [row[:2] for row in max(samples.values(), key=len)[:_COMPARED]]
    possible = [splitter for splitter, sample in samples.items() if sample]
    if len(possible) > 1:
        possible.sort(key=lambda splitter: -_digits(compared, splitter))
    shapes = [Shape(s, samples[s], rows) for s in possible for rows in _typical(s, samples[s])]
    unforeseen = (
        (row for row in shapes[0].sample if not samples.keys() >= {*splitters_for(row.text)})
        if shapes
        else iter(())
    )
    if (first := next(unforeseen, None)) and not samples.keys() >= {
        *splitters_for(shapes[0].rows[0].text)
    }:
        # The lines began with prose, which has other separators than the rows.
        return shapes_at([line for line in lines if line[0] >= first.number], header)
    return shapes


def _digits(lines: list[Line], splitter: Splitter) -> float:
    """Blanks must be clearly better, as they also cut the number off a label such as `Tank 2`."""
    numbers = (
        cell for _, text in lines for cell in splitter.cells(text) if kind_of(cell) == NUMBER
    )
    count = sum(sum(map(str.isdigit, cell)) for cell in numbers)
    return 0.9 * count if splitter == Splitter(" ") else count


def _sample(splitter: Splitter, lines: Sequence[Line], header: str | None) -> list[Split]:
    """The lines with values, until a heading or a header comes that is not the table's own."""
    found: list[Split] = []
    prose = apart = again = False
    for line in lines:
        again = line[1] == header or (again and bool(line[1].strip() or not prose))
        if is_rule(line[1]) or splitter.is_comment(line[1]):
            apart = apart or is_rule(line[1])
        elif _could_be_row(row := split(line, splitter), splitter, found, lines):
            if again and is_units(row):
                continue
            if (
                prose
                and not again
                and (apart or (row.outline != found[-1].outline and len(found) > 2))
            ):
                break
            found.append(row)
            prose = apart = again = False
        else:
            prose = True
        if not found or len(found) == SAMPLED:
            break
    return found


def _could_be_row(
    row: Split, splitter: Splitter, above: list[Split], lines: Sequence[Line]
) -> bool:
    if splitter.by_blanks and {",", ";", "|"}.intersection(row.cells):
        return False
    if not count_values(row.pattern) or (is_units(row) and not above):
        return False
    if (
        above
        and row.pattern != above[-1].pattern
        and row.pattern[0] == WORD
        and is_message(row.text)
    ):
        return False
    is_phrase = row.pattern[0] == row.pattern[-1] == WORD and count_values(row.pattern) == 1
    if (is_mostly_values(row) and not (is_phrase and is_message(row.text))) or (
        len(row.cells) > 1 and not splitter.by_blanks
    ):
        return True
    # A line of many words is a row if the one beside it is just like it.
    neighbours = above[-1:] or [split(line, splitter) for line in lines[1:2]]
    return any(other.pattern == row.pattern for other in neighbours)


def _typical(splitter: Splitter, sample: list[Split]) -> Iterator[list[Split]]:
    """The rows of the commonest outline and, before or after those, the fuller ones."""
    outline = (lambda row: row.outline) if splitter.by_blanks else (lambda row: len(row.cells))
    # A row counts for more the fewer words it has, as a log's lines have many.
    weights: Counter[int] = Counter()
    for row in sample:
        words = row.pattern.rstrip(WORD + EMPTY).count(WORD) + has_numbered_label(row)
        weights[outline(row)] += 4 - min(3, words)
    commonest = max(weights, key=lambda n: (weights[n], n))
    typical = _narrowest([row for row in sample if outline(row) == commonest])
    lead = typical[0].pattern[0]
    fuller = [row for row in sample if outline(row) > commonest and row.pattern[0] == lead]
    has_counts = all(map(has_numbered_label, typical))
    fuller = [row for row in fuller if has_counts or not has_numbered_label(row)]
    if not (fuller := list(filter(is_mostly_values, fuller))):
        yield typical
        # A header may also name a column of words that only some rows have.
        wordy = max((row for row in sample if outline(row) == commonest), key=_body)
        yield from [[wordy]] if _body(wordy) > _body(typical[0]) else ()
        return
    full = _narrowest([row for row in fuller if outline(row) == max(map(outline, fuller))])
    leaves_blanks = all(_lies_on(splitter, row, full[0]) for row in typical[:3])
    leads = len(full) > 1 and (full[0].number == sample[0].number or not splitter.by_blanks)
    yield from (
        (full, typical) if leads or (leaves_blanks and splitter.by_blanks) else (typical, full)
    )


def _body(row: Split) -> int:
    """How many cells it has before any remark."""
    return len(row.pattern.rstrip(WORD + EMPTY))


def _narrowest(rows: list[Split]) -> list[Split]:
    """With the cells of the rows that have no remark, and the shortest label."""
    ends = list(map(_body, rows))
    end = _least(ends)
    alike = (
        [row for row, n in zip(rows, ends, strict=True) if n == end] if _is_ragged(rows) else rows
    )
    width = _least([len(row.cells) for row in alike])
    return [row.first(width) for row in alike if row.cells[width - 1 :]]


def _least(counts: list[int]) -> int:
    """Down to the last row with the usual count, as a footer may leave cells blank."""
    usual = max(sorted(set(counts)), key=counts.count)
    return min(counts[: len(counts) - counts[::-1].index(usual)])


def _is_ragged(rows: list[Split]) -> bool:
    return len({len(row.cells) for row in rows}) > 1


def _lies_on(splitter: Splitter, row: Split, full: Split) -> bool:
    """Whether each cell of the row ends or starts where one of the full row does, amid blanks."""
    starts, ends = zip(*splitter.spans(full.text), strict=True)
    spans = splitter.spans(row.text)[: len(row.cells)]
    return "  " in full.text and all(start in starts or end in ends for start, end in spans)


def _anchors(text: str, span: Span) -> list[tuple[str, int]]:
    point = [("point", text.index(".", *span))] if "." in text[slice(*span)] else []
    return [("end", span[1]), ("start", span[0]), *point]


def _extents(splitter: Splitter, rows: list[Split]) -> list[Span] | None:
    """From the rows that line up, if most do."""
    spans = [splitter.spans(row.text)[: len(row.cells)] for row in rows]
    lined_up = set(range(len(rows)))
    for j in range(len(spans[0])):
        anchors = [_anchors(row.text, found[j]) for row, found in zip(rows, spans, strict=True)]
        commonest = Counter(anchor for found in anchors for anchor in found).most_common(1)[0][0]
        lined_up &= {i for i, found in enumerate(anchors) if commonest in found}
    if len(lined_up) < _MOST * len(rows) or "\t" in rows[0].text:
        return None
    columns = zip(*(spans[i] for i in lined_up), strict=True)
    extents = [(min(s[0] for s in column), max(s[1] for s in column)) for column in columns]
    if all(a[1] <= b[0] for a, b in pairwise(extents)):
        return extents
    apart = [row for row, found in zip(rows, spans, strict=True) if not cells_touch(found)]
    return _extents(splitter, apart) if 0 < len(apart) < len(rows) else None


def cells_touch(spans: list[Span]) -> bool:
    return any(a[1] == b[0] for a, b in pairwise(spans))


def _shared_form(numbers: list[str]) -> Form | None:
    """A few numbers may have the same decimals by chance, but then none ends in a zero."""
    for form, count in Counter(map(form_of, numbers)).most_common(1):
        has_zeros = any(re.search(r"[.,]\d*0(?!\d)", number) for number in numbers)
        is_format = count == len(numbers) >= _BY_CHANCE or has_zeros or form[0] <= 0
        if is_format and count > 1 and count >= max(len(numbers) - 2, _MOST * len(numbers) - 0.5):
            return form
    return None
