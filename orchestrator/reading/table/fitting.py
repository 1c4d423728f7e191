"""Fits a line to a table's columns: by count, by place, or by its run of numbers."""

from enum import Enum, auto
from itertools import pairwise
from typing import NamedTuple

from orchestrator.reading.table.cells import (
    EMPTY,
    NUMBER,
    STAMP,
    VALUES,
    VOID,
    WORD,
    Span,
    form_of,
    kind_of,
    pattern_of,
)
from orchestrator.reading.table.shape import Shape
from orchestrator.reading.table.split import Split, cells_touch, has_numbered_label


class How(Enum):
    """How a line differs from the typical rows."""

    REGULAR = auto()  # it has their cells, or is lined up with them
    REMARK = auto()  # it ends with more words
    WORDY = auto()  # it has other words before or among its numbers
    UNEVEN = auto()  # it has more numbers, or fewer


class Fit(NamedTuple):
    """A line as a row: one cell for each column."""

    cells: list[str]
    spans: list[Span]
    how: How


def fit(line: Split, shape: Shape) -> Fit | None:
    """None if its cells cannot be told to lie in the table's columns."""
    spans = shape.splitter.spans(line.text)
    if not shape.splitter.by_blanks:
        return _between_separators(line, spans, shape)
    if len(line.cells) == shape.width and _has_numbers(line.pattern, shape):
        # The count is right by chance if a minus sign is an exponent's, as in 0.3-128, or if a
        # label has a number and a cell is blank.
        is_suspect = cells_touch(spans) or has_numbered_label(line)
        placed = _by_place(line, _joined(spans), shape) if is_suspect else None
        return placed or Fit(line.cells, spans, How.REGULAR)
    ways = (
        way(line, spans, shape) for way in (_by_place, _by_run, _by_numbered_label, _by_first_cells)
    )
    return next(filter(None, ways), None)


def _joined(spans: list[Span]) -> list[Span]:
    joined = spans[:1]
    for start, end in spans[1:]:
        joined[-1:] = (
            [(joined[-1][0], end)] if start == joined[-1][1] else [joined[-1], (start, end)]
        )
    return joined


def _has_numbers(pattern: str, shape: Shape) -> bool:
    """Whether it has values, or is empty, wherever the rows have numbers. A label may lead."""
    kinds = [pattern[j] for j in shape.numeric] or [pattern[shape.lead]]
    return WORD not in kinds and STAMP not in kinds


def _between_separators(line: Split, spans: list[Span], shape: Shape) -> Fit | None:
    """A row may leave out its last cells, or have more. Words may stand in for some numbers."""
    cells = (line.cells + [""] * shape.width)[: shape.width]
    pattern = pattern_of(cells)
    columns = [j for j, kind in enumerate(shape.pattern) if kind in (NUMBER, EMPTY)]
    if len(line.cells) < min(2, shape.width) or not any(pattern[j] in VALUES for j in columns):
        is_sparse = (
            len(line.cells) == shape.width and pattern[shape.lead] == shape.pattern[shape.lead]
        )
        if not (is_sparse and all(pattern[j] == EMPTY for j in columns)):
            return None
    if len(line.cells) != shape.width and any(pattern[j] in STAMP + WORD for j in shape.numeric):
        return None
    even = len(line.cells) >= len(shape.pattern.rstrip(EMPTY + WORD))
    how = How.REGULAR if even and NUMBER not in line.pattern[shape.width :] else How.UNEVEN
    return Fit(cells, (spans + [(0, 0)] * shape.width)[: shape.width], how)


def _by_place(line: Split, spans: list[Span], shape: Shape) -> Fit | None:
    """In fixed columns a cell may be blank or touch the next, and a label may hold blanks."""
    if not (extents := shape.extents):
        return None
    placed: dict[int, Span] = {}
    for start, end in spans:
        below = [j for j, (a, b) in enumerate(extents) if a < end and start < b]
        if not below and start >= extents[-1][1]:
            if kind_of(line.text[start:end]) in VALUES:
                return None
            continue
        below = below or [max(0, sum(b <= start for _, b in extents) - 1)]
        # Where cells touch, each ends where its column does.
        cuts = [start, *(extents[j][1] for j in below[:-1]), end]
        for j, span in zip(below, pairwise(cuts), strict=True):
            if j in placed and shape.pattern[j] == NUMBER and j != shape.lead:
                return None
            placed[j] = placed.get(j, span)[0], span[1]
    full = [placed.get(j, (0, 0)) for j in range(shape.width)]
    cells = [line.text[start:end] for start, end in full]
    numbers = [j for j in shape.numeric if j in placed]
    lined_up = all(_lines_up(full[j], cells[j], shape, j) for j in numbers)
    if not numbers or not lined_up or not _has_numbers(pattern_of(cells), shape):
        return None
    return Fit(cells, full, How.REMARK if spans[-1][0] >= extents[-1][1] else How.REGULAR)


def _lines_up(span: Span, cell: str, shape: Shape, j: int) -> bool:
    assert shape.extents is not None
    (start, end), form = shape.extents[j], shape.forms[j]
    same_form = kind_of(cell) != NUMBER or form in (None, form_of(cell))
    return same_form and (span[1] == end or 0 <= span[0] - start <= 1)


def _by_run(line: Split, spans: list[Span], shape: Shape) -> Fit | None:
    """A row may have more words or fewer than the others, as long as it has as many numbers."""
    theirs = [j for j, kind in enumerate(shape.pattern.rstrip(WORD + EMPTY)) if kind != WORD and j]
    own = [j for j, kind in enumerate(line.pattern.rstrip(WORD + EMPTY)) if kind != WORD and j]
    if len(own) != len(theirs) or not (own or line.pattern[0] == NUMBER):
        return None
    if line.pattern[0] == WORD and own and own[-1] - own[0] != theirs[-1] - theirs[0]:
        return None
    cells, full = [""] * shape.width, [(0, 0)] * shape.width
    for j, k in zip([0, *theirs], [0, *own], strict=True):
        cells[j], full[j] = line.cells[k], spans[k]
    if line.pattern[0] == WORD and own and own[0] > theirs[0]:  # a label of several words
        full[0] = spans[0][0], spans[own[0] - theirs[0]][1]
        cells[0] = line.text[slice(*full[0])]
    how = How.REMARK if own == theirs else How.WORDY
    return Fit(cells, full, how) if _has_numbers(pattern_of(cells), shape) else None


def _by_numbered_label(line: Split, spans: list[Span], shape: Shape) -> Fit | None:
    if not shape.is_labelled or not has_numbered_label(line):
        return None
    found = _by_run(line._replace(pattern=2 * WORD + line.pattern[2:]), spans, shape)
    return (
        found if found and not shape.is_alike(line.cells) and shape.is_alike(found.cells) else None
    )


def _by_first_cells(line: Split, spans: list[Span], shape: Shape) -> Fit | None:
    """Rows may end with a number that others lack."""
    body = len(line.pattern.rstrip(WORD + EMPTY))
    cells = (line.cells[:body] + [""] * shape.width)[: shape.width]
    shared = min(body, shape.width)
    if (
        shared < 1 + shape.is_labelled
        or line.pattern[1:shared].replace(VOID, NUMBER) != shape.pattern[1:shared]
    ):
        return None
    if WORD in line.pattern[shared:body] or line.pattern[0] == STAMP != shape.pattern[0]:
        return None
    return Fit(cells, (spans[:body] + [(0, 0)] * shape.width)[: shape.width], How.UNEVEN)
