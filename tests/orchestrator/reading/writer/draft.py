"""A case while it is being made."""

import random
from dataclasses import dataclass, field

from .numerals import Form
from .styles import Style

RULE = "<rule>"  # Stands for a rule as wide as the table, whose width is not yet known.


@dataclass
class Column:
    name: str  # Empty if the header has no name for it.
    kind: str  # "axis", "number", or a kind of label.
    unit: str = ""
    form: Form | None = None
    tight: bool = False  # Its longest cell touches the cell to the left.
    component: int | None = None  # 0, 1 or 2 within a vector in brackets.


@dataclass
class Row:
    cells: list[str]
    values: list[float | None]  # None for a label or an empty cell, and NaN for a damaged one.
    counts: bool = True  # False for a summary, and for a line that `skip` names.
    doubtful: bool = False  # A careful person might decide `counts` the other way.
    tail: str = ""
    above: list[str] = field(default_factory=list)
    new_header: bool = False


@dataclass
class Draft:
    rng: random.Random
    style: Style
    shape: str = "plain"
    lead: str = "axis"  # What the first columns hold.
    columns: list[Column] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    target: int = 0  # The index of the column that is asked for.
    axis: int | None = None
    entry: dict = field(default_factory=dict)
    by_name: bool = False  # A position would have no single meaning.
    cut: tuple[int, int] | None = None  # The file ends in this cell, after so many characters.
    broken: Row | None = None  # A message is printed into this row.
    answerable: bool = True
    clean: bool = True
    traits: set[str] = field(default_factory=set)

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def note(self, trait: str, clean: bool = True) -> None:
        self.traits.add(trait)
        self.clean = self.clean and clean

    def numbers(self) -> list[int]:
        """The indices of the columns of results."""
        return [i for i, column in enumerate(self.columns) if column.kind == "number"]

    def items(self) -> list[Row]:
        """The rows that count and have a cell in the column that is asked for."""
        return [row for row in self.rows if row.counts and row.values[self.target] is not None]
