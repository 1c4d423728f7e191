"""What has been seen of a table so far, which the next line is judged by."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from orchestrator.formats.numerals import is_number
from orchestrator.reading.blocks import Line
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Reading
from orchestrator.reading.table.cells import is_rule, uncommented
from orchestrator.reading.table.finding import Table
from orchestrator.reading.table.shape import Shape

_RECENT = 400  # rows that a summary is compared with


@dataclass
class Seen:
    table: Table
    reader: Reader
    reading: Reading
    gap: deque[Line]  # the lines since the latest row
    recent: deque[str] = field(default_factory=lambda: deque(maxlen=_RECENT))  # the latest rows
    has_rows: bool = False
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
        first, words = cells[self.shape.lead], row.split()
        if first.split() == words or (len(words) > 1 and list(cells[: len(words)]) == words):
            return True
        return is_number(row) and self.shape.number(first) == self.shape.number(row)
