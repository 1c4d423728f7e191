"""Assigns the cells of a line to a table's columns: by count, by place, or by their numbers."""

from enum import Enum, auto
from typing import NamedTuple

from orchestrator.reading.table.cells import (
    EMPTY,
    NAN,
    NOWHERE,
    NUMBER,
    NUMBER_LIKE,
    VALUES,
    WORD,
    Span,
    format_of,
    kind_of,
    pattern_of,
)
from orchestrator.reading.table.shape import Shape
from orchestrator.reading.table.split import SplitLine, cells_touch, has_numbered_label


class Deviation(Enum):
    """How a line differs from the typical rows."""

    NONE = auto()  # it has their cells, or is lined up with them
    TRAILING_WORDS = auto()  # it ends with more words
    OTHER_WORDS = auto()  # it has other words before or among its numbers
    OTHER_COUNT = auto()  # it has more numbers, or fewer


class AlignedRow(NamedTuple):
    """A line as a row of the table, with one cell for each column."""

    cells: list[str]
    spans: list[Span]
    deviation: Deviation


def align(line: SplitLine, shape: Shape) -> AlignedRow | None:
    """The line as a row, or None if it cannot be told which column each cell belongs to."""
    spans = shape.splitter.spans(line.text)
    if not shape.splitter.by_blanks:
        return _between_separators(line, spans, shape)
    if len(line.cells) == shape.width and _has_numbers(line.pattern, shape):
        # The count is right by chance if a minus sign is an exponent's, as in 0.3-128, or if a
        # label has a number and a cell is blank.
        is_suspect = cells_touch(spans) or has_numbered_label(line)
        placed = _by_place(line, _joined(spans), shape) if is_suspect else None
        return placed or AlignedRow(line.cells, spans, Deviation.NONE)
    ways = (
        way(line, spans, shape)
        for way in (_by_place, _by_numbers, _by_numbered_label, _by_first_cells)
    )
    return next(filter(None, ways), None)


def _joined(spans: list[Span]) -> list[Span]:
    """The spans, with those that touch joined into one."""
    joined = spans[:1]
    for start, end in spans[1:]:
        if start == joined[-1].end:
            joined[-1] = Span(joined[-1].start, end)
        else:
            joined.append(Span(start, end))
    return joined


def _has_numbers(pattern: str, shape: Shape) -> bool:
    """Whether it has values, or is empty, wherever the rows have numbers. A label may lead."""
    kinds = [pattern[j] for j in shape.numeric] or [pattern[shape.first_column]]
    return WORD not in kinds and NUMBER_LIKE not in kinds


def _between_separators(line: SplitLine, spans: list[Span], shape: Shape) -> AlignedRow | None:
    """Align a line whose cells have separators such as commas.

    It may leave out its last cells or have more, and words may stand in for some numbers.
    """
    cells = (line.cells + [""] * shape.width)[: shape.width]
    pattern = pattern_of(cells)
    columns = [j for j, kind in enumerate(shape.pattern) if kind in (NUMBER, EMPTY)]
    if len(line.cells) < min(2, shape.width) or not any(pattern[j] in VALUES for j in columns):
        is_sparse = (
            len(line.cells) == shape.width and pattern[shape.first_column] == shape.first_kind
        )
        if not (is_sparse and all(pattern[j] == EMPTY for j in columns)):
            return None
    has_words = any(pattern[j] in NUMBER_LIKE + WORD for j in shape.numeric)
    if has_words and len(line.cells) != shape.width:
        return None
    has_enough_cells = len(line.cells) >= len(shape.pattern.rstrip(EMPTY + WORD))
    has_more_numbers = NUMBER in line.pattern[shape.width :]
    deviation = (
        Deviation.NONE if has_enough_cells and not has_more_numbers else Deviation.OTHER_COUNT
    )
    return AlignedRow(cells, _padded(spans, shape.width), deviation)


def _by_place(line: SplitLine, spans: list[Span], shape: Shape) -> AlignedRow | None:
    """Align a line by where its cells lie.

    In fixed columns a cell may be blank or touch the next, and a label may hold blanks.
    """
    if not (column_spans := shape.column_spans):
        return None
    placed: dict[int, Span] = {}
    for start, end in spans:
        below = [j for j, (a, b) in enumerate(column_spans) if a < end and start < b]
        if not below and start >= column_spans[-1].end:
            if kind_of(line.text[start:end]) in VALUES:
                return None
            continue
        below = below or [max(0, sum(b <= start for _, b in column_spans) - 1)]
        # Where cells touch, each ends where its column does.
        cuts = [start, *(column_spans[j].end for j in below[:-1]), end]
        for j, span in zip(below, map(Span, cuts, cuts[1:]), strict=True):
            if j in placed and shape.pattern[j] == NUMBER and j != shape.first_column:
                return None
            placed[j] = Span(placed.get(j, span).start, span.end)
    full = [placed.get(j, NOWHERE) for j in range(shape.width)]
    cells = [line.text[start:end] for start, end in full]
    if WORD in shape.pattern and WORD not in line.pattern and len(placed) < len(spans):
        return None  # Several numbers with no word among them are no label.
    numbers = [j for j in shape.numeric if j in placed]
    lined_up = all(_lines_up(full[j], cells[j], shape, j) for j in numbers)
    if not numbers or not lined_up or not _has_numbers(pattern_of(cells), shape):
        return None
    goes_on = spans[-1].start >= column_spans[-1].end
    return AlignedRow(cells, full, Deviation.TRAILING_WORDS if goes_on else Deviation.NONE)


def _lines_up(span: Span, cell: str, shape: Shape, j: int) -> bool:
    """Whether a cell has the format of column j, and starts or ends where that column does."""
    assert shape.column_spans is not None
    (start, end), number_format = shape.column_spans[j], shape.formats[j]
    same_format = kind_of(cell) != NUMBER or number_format in (None, format_of(cell))
    return same_format and (span.end == end or 0 <= span.start - start <= 1)


def _by_numbers(line: SplitLine, spans: list[Span], shape: Shape) -> AlignedRow | None:
    """Align a line that has as many numbers as the rows, but more words or fewer."""
    in_table = _value_positions(shape.pattern)
    in_line = _value_positions(line.pattern)
    if len(in_line) != len(in_table) or not (in_line or line.pattern[0] == NUMBER):
        return None
    if (
        line.pattern[0] == WORD
        and in_line
        and in_line[-1] - in_line[0] != in_table[-1] - in_table[0]
    ):
        return None
    cells, full = [""] * shape.width, [NOWHERE] * shape.width
    for j, k in zip([0, *in_table], [0, *in_line], strict=True):
        cells[j], full[j] = line.cells[k], spans[k]
    if line.pattern[0] == WORD and in_line and in_line[0] > in_table[0]:  # a label of several words
        full[0] = Span(spans[0].start, spans[in_line[0] - in_table[0]].end)
        cells[0] = line.text[slice(*full[0])]
    deviation = Deviation.TRAILING_WORDS if in_line == in_table else Deviation.OTHER_WORDS
    return AlignedRow(cells, full, deviation) if _has_numbers(pattern_of(cells), shape) else None


def _value_positions(pattern: str) -> list[int]:
    """The indices of the cells after the first that are not words, within the body."""
    return [j for j, kind in enumerate(pattern.rstrip(WORD + EMPTY)) if kind != WORD and j]


def _padded(spans: list[Span], width: int) -> list[Span]:
    return (spans + [NOWHERE] * width)[:width]


def _by_numbered_label(line: SplitLine, spans: list[Span], shape: Shape) -> AlignedRow | None:
    """Align a line whose label ends in a number, such as `Tank 2`."""
    if not shape.is_labelled or not has_numbered_label(line):
        return None
    found = _by_numbers(line._replace(pattern=2 * WORD + line.pattern[2:]), spans, shape)
    if found is None or shape.is_printed_like_rows(line.cells):
        return None
    return found if shape.is_printed_like_rows(found.cells) else None


def _by_first_cells(line: SplitLine, spans: list[Span], shape: Shape) -> AlignedRow | None:
    """Align a line from the left, if it has more numbers than the rows or fewer."""
    body = len(line.body)
    cells = (line.cells[:body] + [""] * shape.width)[: shape.width]
    shared = min(body, shape.width)
    if (
        shared < 1 + shape.is_labelled
        or line.pattern[1:shared].replace(NAN, NUMBER) != shape.pattern[1:shared]
    ):
        return None
    if WORD in line.pattern[shared:body] or line.pattern[0] == NUMBER_LIKE != shape.pattern[0]:
        return None
    return AlignedRow(cells, _padded(spans[:body], shape.width), Deviation.OTHER_COUNT)
