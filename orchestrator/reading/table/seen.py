"""What has been seen of a table so far, which the next line is judged by."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from orchestrator.reading.blocks import Line
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Reading
from orchestrator.reading.table.cells import NOTICE, NUMBER, WORD, is_rule, stem, uncommented
from orchestrator.reading.table.layout import Table
from orchestrator.reading.table.shape import Shape
from orchestrator.reading.table.split import Split

_RECENT = 400  # rows that a summary is compared with


@dataclass
class Seen:
    table: Table
    reader: Reader
    reading: Reading
    gap: deque[Line]  # the lines since the latest row
    recent: deque[str] = field(default_factory=lambda: deque(maxlen=_RECENT))  # the latest rows
    has_rows: bool = False
    is_mid_row: bool = False  # whether the latest line was a row's start, and then a message
    has_empty_firsts: bool = False  # whether rows within the table leave their first cell empty
    is_open: bool = True  # whether no other table has begun since

    @property
    def shape(self) -> Shape:
        return self.table.shape

    @property
    def prose(self) -> list[str]:
        """In the gap, the lines that are no rules and no comments."""
        return [text for _, text in self.gap if not is_rule(text) and uncommented(text) == text]

    @property
    def is_apart(self) -> bool:
        """Whether the gap has a rule or a blank line."""
        return any(is_rule(text) for _, text in self.gap)

    @property
    def adjoins(self) -> bool:
        """Whether only warnings, or one other message, lie between the table and the next line."""
        prose = [text for text in self.prose if not NOTICE.match(text)]
        return self.is_open and not (self.has_rows and prose and (self.is_apart or prose[1:]))

    @property
    def is_set_off(self) -> bool:
        """Whether a rule or a heading lies above the next line, unlike the other rows."""
        has_heading = any(text.rstrip().endswith(":") for text in self.prose)
        return has_heading or (self.is_apart and not self.shape.is_spaced)

    def ends_heading_again(self, line: Line) -> bool:
        heading = self.table.heading
        return heading[-1:] == (line[1],) and heading[:-1] in (
            (),
            tuple(x for _, x in self.gap)[-1:],
        )

    def knows_label(self, row: Split) -> bool:
        """Whether other rows have its label, but for its digits."""
        shape = self.shape
        is_sampled = any(row.number == other.number for other in shape.rows)
        return shape.stems[stem(row.cells[shape.lead])] > is_sampled

    def steps_to(self, cells: Sequence[str]) -> list[float]:
        """The steps of the first column, from the last few rows to these cells."""
        shape = self.shape
        last = (shape.splitter.cells(self.recent[k]) for k in range(-min(3, len(self.recent)), 0))
        firsts = [shape.number(row[min(shape.lead, len(row) - 1)]) for row in (*last, cells)]
        return [b - a for a, b in pairwise(firsts)]

    def continues(self, cells: Sequence[str]) -> bool:
        """Whether the first column has kept one direction, and keeps it with these cells."""
        steps = self.steps_to(cells)
        rises = all(step >= 0 for step in steps) and any(step > 0 for step in steps[-1:])
        return rises or (len(steps) > 1 and all(step < 0 for step in steps))

    def is_chosen(self, cells: Sequence[str]) -> bool:
        """Whether `row` names this line. A label with blanks may have become several cells."""
        if (row := self.reader.row) is None or len(cells) <= self.shape.lead:
            return False
        words = row.split()
        has_blanks = len(words) > 1 and list(cells[: len(words)]) == words
        return has_blanks or self.is_chosen_label(cells[self.shape.lead])

    def is_chosen_label(self, label: str) -> bool:
        row = self.reader.row or ""
        if label.split() == row.split():
            return True
        return (
            not math.isnan(self._chosen_number) and self.shape.number(label) == self._chosen_number
        )

    @cached_property
    def _chosen_number(self) -> float:
        return self.shape.number(self.reader.row or "")

    def is_left_out_by_row(self, row: Split) -> bool:
        """Whether a damaged line has a whole label, and `row` names another."""
        is_whole = row.pattern[self.shape.lead] in (WORD, NUMBER) and len(row.cells) > 1
        return self.reader.row is not None and is_whole and not self.is_chosen(row.cells)
