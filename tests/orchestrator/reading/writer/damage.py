"""Damages a table as an overflow, a divergence, a killed job or a second process does."""

import math

from .draft import Draft
from .numerals import Form, pick
from .styles import ARRAYS, BOXES

NOT_NUMBERS = ["NaN", "nan", "-nan", "None", "NaN", "-nan(ind)", "1.#QNAN", "Infinity", "-inf"]


def damage_cells(draft: Draft) -> None:
    if not draft.chance(0.2) or len(draft.items()) < 3:
        return
    weights = {"stars": 3, "not-a-number": 4, "diverged": 2, "cut": 4, "broken": 3}
    if draft.style.layout in ("right", "fixed"):
        weights["touching"] = 9
    match pick(draft.rng, weights):
        case "stars":
            _spoil_cell(draft, stars=True)
        case "not-a-number":
            _spoil_cell(draft, stars=False)
        case "diverged":
            _diverge(draft)
        case "touching":
            _touch(draft)
        case "cut":
            _cut(draft)
        case "broken" if draft.style.layout not in ARRAYS and len(draft.columns) > 1:
            if "skip" not in draft.entry:
                draft.broken = draft.rng.choice(draft.items())
                draft.note("damage:message-in-row", clean=False)


def _spoil_cell(draft: Draft, stars: bool) -> None:
    rng, items = draft.rng, draft.items()
    row = items[-1] if draft.chance(0.4) else rng.choice(items)
    index = draft.target if draft.chance(0.65) else rng.choice(draft.numbers())
    if row.values[index] is None or (stars and draft.style.layout in ARRAYS):
        return
    text = rng.choice(NOT_NUMBERS[:-2])
    if stars:
        text = "*" * max(4, *(len(other.cells[index]) for other in draft.rows))
        if index and draft.style.layout in ("right", "fixed") and draft.chance(0.6):
            # Fortran fills the whole field, so the stars touch the cell before.
            text += "*"
            draft.columns[index].tight = True
            draft.note("damage:stars-touch", clean=False)
    row.cells[index], row.values[index] = text, math.nan
    # In a table of one column, a line of stars could as well be a rule.
    if stars and len(draft.columns) == 1:
        row.cells[index] = "NaN"
    draft.note("damage:stars" if "*" in row.cells[index] else "damage:not-a-number")


def _diverge(draft: Draft) -> None:
    """All results of the last rows are lost."""
    text = draft.rng.choice(NOT_NUMBERS)
    for row in draft.items()[-draft.rng.randint(1, 2) :]:
        for index in draft.numbers():
            if row.values[index] is not None:
                row.cells[index], row.values[index] = text, math.nan
    draft.note("damage:diverged")


def _touch(draft: Draft) -> None:
    """One number fills its field. The other rows show where the field begins."""
    rng, columns = draft.rng, draft.columns
    spots = [i for i in draft.numbers() if i and columns[i - 1].form]
    if not spots or not all(row.counts for row in draft.rows):
        return
    index = rng.choice([i for i in spots if i - draft.target in (0, 1)] or spots)
    column = columns[index]
    if index == draft.target:
        draft.traits.discard(f"number:{column.form.kind}")
    column.form, column.tight = rng.choice([Form("f", 2), Form("f", 2), Form("integer", 0)]), True
    heading = len(column.name) + (len(column.unit) + 3) * (draft.style.units != "none")
    digits = max(4, heading + 1 - 3 * (column.form.kind == "f"))
    rows = [row for row in draft.rows if row.values[index] is not None]
    wide = rng.choice(rows)
    for row in rows:
        size = rng.uniform(1, 1.2) if row is wide else rng.uniform(0.7, 0.99)
        row.cells[index], row.values[index] = column.form.print(size * 10 ** (digits - 1))
    draft.note("damage:touching", clean=False)


def _cut(draft: Draft) -> None:
    """The file ends within its last row, which is then visibly shorter than the others."""
    rng, row, last = draft.rng, draft.rows[-1], len(draft.columns) - 1
    if draft.style.layout in BOXES + ARRAYS or not row.counts or row.tail:
        return
    if any("" in other.cells for other in draft.rows):
        return
    index = rng.choice(draft.numbers())
    cell = row.cells[index]
    if index < last:
        kept = rng.randint(1, len(cell))
    elif draft.columns[index].form.kind in ("f", "e", "E", "fortran-E", "fortran-D"):
        # A cut in the last cell shows only if all numbers have as many decimals.
        kept = rng.randint(1 + cell.startswith("-"), len(cell) - 1)
    else:
        return
    draft.cut = index, kept
    for lost in range(index + (kept == len(cell)), last + 1):
        row.values[lost] = math.nan
    draft.note("damage:cut", clean=False)
