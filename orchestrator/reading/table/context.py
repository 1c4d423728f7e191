"""What is known of a table so far. The next line is judged against it."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from orchestrator.reading.blocks import Line
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Reading
from orchestrator.reading.table.cells import (
    LOG_LEVEL,
    NUMBER,
    WORD,
    is_rule,
    label_stem,
    uncommented,
)
from orchestrator.reading.table.printed_table import PrintedTable
from orchestrator.reading.table.shape import Shape
from orchestrator.reading.table.split import SplitLine

_RECENT = 400  # rows that a summary is compared with


@dataclass
class Context:
    table: PrintedTable
    reader: Reader
    reading: Reading
    gap: deque[Line]  # the lines between the latest row and the next line
    recent: deque[str] = field(default_factory=lambda: deque(maxlen=_RECENT))  # the latest rows
    has_rows: bool = False
    row_was_interrupted: bool = (
        False  # whether the latest line was a row's start, and then a message
    )
    has_blank_labels: bool = False  # whether rows within the table leave their first cell empty
    is_open: bool = True  # whether no other table has begun since

    @property
    def shape(self) -> Shape:
        return self.table.shape

    @property
    def prose(self) -> list[str]:
        """The lines of the gap that are neither rules nor comments."""
        return [text for _, text in self.gap if not is_rule(text) and uncommented(text) == text]

    @property
    def is_separated(self) -> bool:
        """Whether the gap has a rule or a blank line."""
        return any(is_rule(text) for _, text in self.gap)

    @property
    def is_adjacent(self) -> bool:
        """Whether the next line follows the table, after only warnings or one other message."""
        prose = [text for text in self.prose if not LOG_LEVEL.match(text)]
        return self.is_open and not (self.has_rows and prose and (self.is_separated or prose[1:]))

    @property
    def is_set_apart(self) -> bool:
        """Whether a rule or a heading lies above the next line, unlike the other rows."""
        has_heading = any(text.rstrip().endswith(":") for text in self.prose)
        return has_heading or (self.is_separated and not self.shape.is_spaced)

    def ends_heading_again(self, line: Line) -> bool:
        """Whether this line completes a repeat of the table's heading."""
        heading = self.table.heading
        line_above = tuple(text for _, text in self.gap)[-1:]
        return heading[-1:] == (line.text,) and heading[:-1] in ((), line_above)

    def has_similar_label(self, row: SplitLine) -> bool:
        """Whether another row has the same label as this one, apart from its digits."""
        shape = self.shape
        is_sampled = any(row.number == other.number for other in shape.rows)
        return shape.label_stems[label_stem(row.cells[shape.first_column])] > is_sampled

    def first_column_steps(self, cells: Sequence[str]) -> list[float]:
        """The steps of the first column, from the last few rows to these cells."""
        shape = self.shape
        last = (shape.splitter.cells(self.recent[k]) for k in range(-min(3, len(self.recent)), 0))
        firsts = [
            shape.parse_number(row[min(shape.first_column, len(row) - 1)]) for row in (*last, cells)
        ]
        return [b - a for a, b in pairwise(firsts)]

    def keeps_direction(self, cells: Sequence[str]) -> bool:
        """Whether the first column has kept one direction, and keeps it with these cells."""
        steps = self.first_column_steps(cells)
        rises = all(step >= 0 for step in steps) and any(step > 0 for step in steps[-1:])
        return rises or (len(steps) > 1 and all(step < 0 for step in steps))

    def is_chosen(self, cells: Sequence[str]) -> bool:
        """Whether the key `row` names this line. A label with blanks may be several cells."""
        if (row := self.reader.row) is None or len(cells) <= self.shape.first_column:
            return False
        words = row.split()
        has_blanks = len(words) > 1 and list(cells[: len(words)]) == words
        return has_blanks or self.is_chosen_label(cells[self.shape.first_column])

    def is_chosen_label(self, label: str) -> bool:
        row = self.reader.row or ""
        if label.split() == row.split():
            return True
        number = self._chosen_number
        return not math.isnan(number) and self.shape.parse_number(label) == number

    @cached_property
    def _chosen_number(self) -> float:
        return self.shape.parse_number(self.reader.row or "")

    def is_left_out_by_row(self, row: SplitLine) -> bool:
        """Whether a damaged line has an intact label, and the key `row` names another."""
        is_whole = row.pattern[self.shape.first_column] in (WORD, NUMBER) and len(row.cells) > 1
        return self.reader.row is not None and is_whole and not self.is_chosen(row.cells)
