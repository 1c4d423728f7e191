"""Adds to a sound table the things that could be taken for rows, or could shift its columns."""

import re
from dataclasses import replace
from statistics import fmean, pstdev

from . import words
from .draft import RULE, Draft, Row
from .numerals import Form
from .styles import ARRAYS, BLANKS, BOXES, LINES_OF_NAMES
from .tables import LABELS

SUMMARIZE = {"sum": sum, "mean": fmean, "max": max, "min": min, "spread": pstdev}


def set_traps(draft: Draft) -> None:
    if draft.style.layout in ARRAYS:
        return
    for probability, trap in (
        (0.10, _thousands),
        (0.15, _empty_cells),
        (0.08, _short_rows),
        (0.06, _hole),
        (0.12, _trailing_words),
        (0.15, _skipped_item),
        (0.21, _summaries),
        (0.16, _messages),
        (0.05, _row_like_message),
    ):
        if draft.chance(probability):
            trap(draft)


def _has_vectors(draft: Draft) -> bool:
    return "vectors" in draft.traits


def _empty(row: Row, index: int) -> None:
    row.cells[index], row.values[index] = "", None


def _thousands(draft: Draft) -> None:
    """A spreadsheet's "1,234.50"."""
    if draft.style.layout not in ("comma", "quoted-comma", "markdown") or draft.chance(0.6):
        return
    column = draft.columns[draft.target]
    draft.traits.discard(f"number:{column.form.kind}")
    column.form = Form("thousands", 2)
    for row in draft.rows:
        printed = column.form.print(draft.rng.uniform(300, 4000))
        row.cells[draft.target], row.values[draft.target] = printed
    draft.note("number:thousands", clean=False)


def _empty_cells(draft: Draft) -> None:
    """Some columns are reported less often than others."""
    if not draft.style.delimited or draft.shape not in ("plain", "pages") or _has_vectors(draft):
        return
    numbers = draft.numbers()
    if len(numbers) < 2 or len(draft.rows) < 3:
        return
    for index in draft.rng.sample(numbers, draft.rng.randint(1, len(numbers) - 1)):
        for row in draft.rng.sample(draft.rows, draft.rng.randint(1, len(draft.rows) - 2)):
            _empty(row, index)
        draft.note("empty-cells:asked" if index == draft.target else "empty-cells:other")


def _short_rows(draft: Draft) -> None:
    """The last column is printed only in some rows, like the rms(c) of VASP."""
    last = len(draft.columns) - 1
    if draft.style.layout not in BLANKS or draft.target == last or _has_vectors(draft):
        return
    if len(draft.rows) >= 3 and draft.style.header in LINES_OF_NAMES:
        for row in draft.rng.sample(draft.rows, draft.rng.randint(1, len(draft.rows) - 1)):
            _empty(row, last)
        draft.note("short-rows")


def _hole(draft: Draft) -> None:
    """A blank cell left of the one asked for, so that only its place tells what a number is."""
    left = [i for i in draft.numbers() if 0 < i < draft.target]
    if left and draft.style.names_over_cells and len(draft.rows) >= 3:
        _empty(draft.rng.choice(draft.rows), draft.rng.choice(left))
        draft.by_name = True
        draft.note("hole-in-row", clean=False)


def _trailing_words(draft: Draft) -> None:
    if draft.style.layout in BLANKS and "short-rows" not in draft.traits:
        for row in draft.rng.sample(draft.rows, min(len(draft.rows), draft.rng.randint(1, 3))):
            row.tail = draft.rng.choice(words.TAILS)
        draft.note("trailing-words")


def _skipped_item(draft: Draft) -> None:
    """The user leaves one item out."""
    names = sorted({row.cells[0] for row in draft.items() if not row.cells[0].isdigit()})
    if draft.lead not in LABELS or not names:
        return
    name = draft.rng.choice(names)
    if all(row.cells[0] == name for row in draft.items()):
        return
    for row in draft.rows:
        if row.cells[0] == name:
            row.counts = row.doubtful = False
    start = r"^\s*" if draft.style.layout in BLANKS else r"\b"
    draft.entry["skip"] = rf"{start}{re.escape(name)}\b"
    draft.note("skip:item")


def _summaries(draft: Draft) -> None:
    """Rows such as Total below the table. Their numbers are the true sums and means."""
    rng, style = draft.rng, draft.style
    if draft.lead == "none" or len(draft.rows) < 2 or _has_vectors(draft):
        return
    if style.header not in (*LINES_OF_NAMES, "none"):
        return
    unusual = draft.chance(0.35)
    pool = words.UNUSUAL_SUMMARIES if unusual else words.SUMMARIES
    labels = rng.sample(list(pool), rng.choice([1, 1, 1, 2, 3]))
    rows = [_summary(draft, label, pool[label]) for label in labels]
    # Among named items, an unusual label alone would not show that the row is a summary.
    if (unusual and draft.lead in LABELS) or draft.chance(0.35):
        ruled = style.layout in (*BLANKS, "pipe", "boxed", "drawn-box")
        rows[0].above.append(RULE if ruled else "")
        draft.note("summary:set-apart")
    draft.rows += rows
    draft.note("summary:unusual" if unusual else "summary:usual")

    key = rng.choice(["skip", "until"])
    if draft.chance(0.2) and key not in draft.entry:
        chosen = labels if key == "skip" else labels[:1]
        draft.entry[key] = "|".join(rf"\b{label}" for label in chosen)  # ALL must not match OUTFALL
        draft.note(f"{key}:summary")
        for row in rows:
            row.doubtful = False
    elif style.layout in BLANKS and any("" in row.cells or " " in row.cells[0] for row in rows):
        draft.note("summary:shifted", clean=False)


def _summary(draft: Draft, label: str, statistic: str) -> Row:
    width = len(draft.columns)
    row = Row([label] + [""] * (width - 1), [None] * width, counts=False, doubtful=True)
    for i in draft.numbers():
        values = [item.values[i] for item in draft.rows if item.values[i] is not None]
        if values:
            row.cells[i], row.values[i] = draft.columns[i].form.print(SUMMARIZE[statistic](values))
    return row


def _messages(draft: Draft) -> None:
    if draft.style.layout in BOXES or len(draft.rows) < 2:
        return
    for _ in range(draft.rng.randint(1, 3)):
        message = words.say(draft.rng, draft.rng.choice(words.MESSAGES))
        draft.rng.choice(draft.rows[1:]).above.insert(0, message)
    draft.note("messages")


def _row_like_message(draft: Draft) -> None:
    """A word and as many numbers as a row has, among rows that begin with a time or a step."""
    if draft.lead != "axis" or draft.style.layout not in BLANKS or _has_vectors(draft):
        return
    spots = [i for i, row in enumerate(draft.rows) if i and row.counts and not row.new_header]
    if len(spots) < 2:
        return
    spot = draft.rng.choice(spots)
    numbers = [draft.rng.randint(1, 999) for _ in draft.columns[1:]]
    cells = [draft.rng.choice(words.ROW_LIKE_MESSAGES), *map(str, numbers)]
    message = Row(cells, [None, *map(float, numbers)], counts=False, doubtful=True)
    if "skip" not in draft.entry and draft.chance(0.3):
        draft.entry["skip"] = cells[0]
        message = replace(message, doubtful=False)
        draft.note("skip:message")
    draft.rows.insert(spot, message)
    draft.note("row-like-message")
