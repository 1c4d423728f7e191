"""Makes one case from a seed."""

import random
from dataclasses import dataclass

from .damage import damage_cells
from .document import encode, print_document
from .draft import Draft
from .questions import ask
from .styles import choose_style
from .tables import choose_columns, choose_shape, fill_rows
from .traps import set_traps
from .truth import settle


@dataclass(frozen=True)
class Case:
    """A file, and what a reader must make of it."""

    data: bytes
    entry: dict  # As in campaign.yaml, without `file`.
    expected: float | list[float] | None  # None if no value is right.
    clean: bool  # It has one meaning only, and no damage or trap bears on the value.
    traits: tuple[str, ...]


def case(seed: int) -> Case:
    rng = random.Random(seed)
    draft = Draft(rng, choose_style(rng))
    choose_shape(draft)
    choose_columns(draft)
    fill_rows(draft)
    set_traps(draft)
    damage_cells(draft)
    ask(draft)
    data = encode(draft, print_document(draft))
    expected = settle(draft)
    traits = tuple(sorted(draft.traits | draft.style.traits()))
    return Case(data, draft.entry, expected, draft.clean, traits)
