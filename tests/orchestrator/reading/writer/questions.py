"""Writes the entry that a user would write for the table."""

import math
from itertools import pairwise

from .draft import Draft
from .headers import heading
from .numerals import pick
from .styles import LINES_OF_NAMES
from .tables import LABELS

REDUCTIONS = {"default": 22, "last": 4, "first": 7, "min": 17, "max": 22, "mean": 14, "all": 10}
NEED_AXIS = ("restart", "falling", "load-steps", "missing-place", "probes")


def ask(draft: Draft) -> None:
    entry = draft.entry
    named = draft.by_name or draft.style.header == "numbers" or draft.chance(0.72)
    entry["column"] = _refer(draft, draft.target, named)
    draft.note("column:name" if isinstance(entry["column"], str) else "column:position")
    _choose_row(draft)
    reduce = pick(draft.rng, REDUCTIONS)
    if reduce != "default":
        entry["reduce"] = reduce
    one_row = "row" in entry and draft.lead != "probe-axis"
    probability = 0.92 if draft.shape in NEED_AXIS else 0.45
    if draft.axis is not None and not one_row and draft.chance(probability):
        entry["axis"] = _refer(draft, draft.axis, named)
        draft.note("axis")
        _use_axis(draft)
    draft.note(f"reduce:{entry.get('reduce', 'default')}")


def _refer(draft: Draft, index: int, named: bool) -> str | int:
    """The column's name if it has one of its own and that is wanted, or else its position."""
    style, column = draft.style, draft.columns[index]
    if not named or style.header in ("none", "numbered") or column.component is not None:
        return index + 1
    if style.header == "xvg" and index == 0:
        return 1
    if style.header == "numbers":
        draft.note("name:number", clean=False)
    _doubt_alignment(draft)
    name = column.name
    if style.header == "two-lines" and " " in name:
        if draft.chance(0.2):
            draft.note("name:both-lines", clean=False)
            return name
        draft.note("name:one-of-two-lines")
        return draft.rng.choice(name.split())
    if heading(style, column) != name:
        if style.units == "joined" or style.delimited or style.header == "quoted":
            whole = draft.chance(0.85)
        else:
            whole = draft.chance(0.25)
        draft.note("name:with-unit" if whole else "name:without-unit")
        return heading(style, column) if whole else name
    if len(name) > 1 and name.isalpha() and draft.chance(0.06):
        draft.note("name:other-case")
        return name.lower() if name != name.lower() else name.upper()
    return name


def _doubt_alignment(draft: Draft) -> None:
    """A name is clean only if the header shows which column it belongs to."""
    style = draft.style
    if style.delimited or style.header not in LINES_OF_NAMES:
        return
    if not draft.columns[0].name:
        draft.note("fewer-names", clean=style.names_over_cells)
    if style.header != "quoted" and any(" " in column.name for column in draft.columns):
        apart = style.names_over_cells and style.layout != "fixed" and style.gap > 1
        draft.note("more-names", clean=apart)


def _choose_row(draft: Draft) -> None:
    if draft.lead in LABELS:
        probability = 0.3
    elif draft.lead == "probe-axis":
        probability = 0.6
    else:
        probability = 0.06 if draft.lead == "axis" and draft.shape == "plain" else 0
    if not draft.chance(probability):
        return
    row = draft.rng.choice(draft.items())
    label = row.cells[0]
    if draft.lead == "axis":
        draft.entry["row"] = _tidy(row.values[0])
    else:
        draft.entry["row"] = int(label) if label.isdigit() else label
    # To ask for a row by its label is to say that it is one.
    for other in draft.rows:
        if other.cells[0] == label:
            other.doubtful = False
    draft.note("row:label" if isinstance(draft.entry["row"], str) else "row:number")


def _tidy(number: float) -> int | float:
    return int(number) if number.is_integer() else number


def _use_axis(draft: Draft) -> None:
    places = sorted({row.values[draft.axis] for row in draft.items()})
    if len(places) < 2:
        return
    use = pick(draft.rng, {"nothing": 2, "integral": 3, "at": 3, "between": 3})
    if use == "at" or draft.shape == "missing-place":
        _ask_at(draft, places)
    elif use == "integral":
        draft.entry["reduce"] = "integral"
        if draft.chance(0.3):
            _ask_between(draft, places)
    elif use == "between":
        _ask_between(draft, places)


def _ask_at(draft: Draft, places: list[float]) -> None:
    rng, entry = draft.rng, draft.entry
    entry.pop("reduce", None)
    if draft.chance(0.15):
        entry["reduce"] = rng.choice(["min", "max", "mean"])
    draft.note("at")
    if draft.shape == "missing-place":
        low, high = max(pairwise(places), key=lambda pair: pair[1] - pair[0])
        entry["at"] = [_tidy(round((low + high) / 2, 6))]
        draft.note("at:missing-place", clean=False)
    elif draft.chance(0.15):
        entry["at"] = {
            "from": _tidy(places[0]),
            "to": _tidy(places[-1]),
            "count": rng.randint(2, 6),
        }
    else:
        chosen = set()
        for _ in range(rng.randint(1, 3)):
            i, share = rng.randrange(len(places) - 1), rng.choice([0, 1, 0.5, 0.2])
            chosen.add(round(places[i] + share * (places[i + 1] - places[i]), 6))
        if draft.chance(0.04):
            chosen.add(round(2 * places[-1] - places[0], 6))
            draft.note("at:beyond-the-end", clean=False)
        entry["at"] = [_tidy(place) for place in sorted(chosen)]


def _ask_between(draft: Draft, places: list[float]) -> None:
    i, j = sorted(draft.rng.sample(range(len(places)), 2))
    low, high = places[i], places[j]
    integral = draft.entry.get("reduce") == "integral"
    # An integral's ends lie on rows, or it would matter whether the ends are interpolated.
    if not integral and i and draft.chance(0.3):
        low = round((places[i - 1] + low) / 2, 6)
    if draft.chance(0.25):
        high = math.inf
    elif draft.chance(0.05):
        high = round(3 * places[-1] - 2 * places[0], 6)
        draft.note("between:beyond-the-end", clean=False)
        draft.answerable = not integral
    draft.entry["between"] = [_tidy(low), _tidy(high)]
    draft.note("between")
