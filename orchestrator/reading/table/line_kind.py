"""Tells whether a line that differs from the typical rows is a row, a damaged row, or prose."""

from enum import Enum, auto

from orchestrator.reading.series import Question
from orchestrator.reading.table.alignment import AlignedRow, Deviation
from orchestrator.reading.table.breaks import names_in_gap
from orchestrator.reading.table.cells import (
    EMPTY,
    NAN,
    NUMBER,
    NUMBER_LIKE,
    WORD,
    count_values,
    format_of,
    is_garbled,
    is_message,
    is_rule,
    kind_of,
)
from orchestrator.reading.table.context import Context
from orchestrator.reading.table.split import SplitLine, could_be_header, is_mostly_values

LEAVE_OUT = "If it is none, leave it out with 'skip' or 'until', or choose one with 'row'."
IS_ROW = Question("a line is a row of its table", f"{LEAVE_OUT} With 'skip', the others count.")
IS_DAMAGED = Question("a line is a damaged row of its table", LEAVE_OUT)


class LineKind(Enum):
    ROW = auto()
    DAMAGED = auto()  # a row whose cells cannot be told
    PROSE = auto()


def is_rule_line(row: SplitLine, context: Context) -> bool:
    """Whether a line is a rule, and not a row whose fields have all overflowed into stars."""
    if not is_rule(row.text):
        return False
    shape = context.shape
    as_long = len(row.text.rstrip()) == len(shape.rows[0].text.rstrip()) and shape.width == 1
    overflowed = set(row.pattern) == {NAN} and (len(row.cells) == shape.width > 1 or as_long)
    return not (overflowed and context.has_rows and not context.gap)


def kind_of_line(row: SplitLine, aligned: AlignedRow | None, context: Context) -> LineKind:
    """What the line is. `aligned` is the line as a row, or None if it fits no columns."""
    shape = context.shape
    if len(row.cells) <= shape.first_column:
        return LineKind.PROSE
    if not context.has_rows and _is_units_row(row, context):
        return LineKind.PROSE
    if aligned is None:
        return _kind_if_unaligned(row, context)
    if _is_cut(row, aligned, context) or _is_shifted(aligned, context):
        return LineKind.DAMAGED
    has_label = row.pattern[shape.first_column] == WORD
    if has_label and not context.is_chosen(aligned.cells):
        if _is_prose(row, aligned, context):
            return LineKind.PROSE
        if not shape.is_labelled:
            return LineKind.ROW  # `labels.py` decides whether it is a summary.
    if aligned.deviation is Deviation.OTHER_COUNT:
        return _kind_if_other_count(row, aligned, context)
    return LineKind.ROW if has_label or _counts_as_row(row, aligned, context) else LineKind.PROSE


def _is_units_row(row: SplitLine, context: Context) -> bool:
    shape = context.shape
    is_item = shape.is_labelled and row.pattern[shape.first_column] == WORD and row in shape.rows
    is_dimensionless = set(row.cells) == {"1"} and len(row.cells) < shape.width
    return is_dimensionless or (could_be_header(row) and not is_item)


def _damaged_or_else(
    otherwise: LineKind, row: SplitLine, context: Context, likelier: bool = False
) -> LineKind:
    """Record that the line may be a damaged row, and give the kind that this pass takes."""
    is_damaged = context.reading.assume(IS_DAMAGED, likelier, row.number)
    return LineKind.DAMAGED if is_damaged else otherwise


def _is_shifted(aligned: AlignedRow, context: Context) -> bool:
    """Whether cells before the wanted one have run together, or a message has split the row."""
    shape = context.shape
    before = aligned.cells[shape.first_column + shape.is_labelled : max(context.table.columns)]
    have_run_together = shape.splitter.by_blanks and any(map(is_garbled, before))
    return context.row_was_interrupted or have_run_together


def _is_cut(row: SplitLine, aligned: AlignedRow, context: Context) -> bool:
    """Whether this last line lacks its line end, and cells or digits that the rows have."""
    shape, wanted = context.shape, max(context.table.columns)
    is_prose = is_message(row.text) and not is_mostly_values(row)
    if row.text.endswith("\n") or not context.is_adjacent or is_prose:
        return False
    last = max((j for j, cell in enumerate(aligned.cells) if cell), default=0)
    cell = aligned.cells[last]
    is_short = any(j > last for j in shape.numeric) and len(row.cells) < shape.width
    if last != wanted or aligned.spans[last].end < len(row.text):
        return is_short and last < wanted
    usual = shape.formats[last]
    # A cut takes digits away, so a number with more decimals than usual does not show one.
    is_longer = usual and kind_of(cell) == NUMBER and format_of(cell).decimals > usual.decimals >= 0
    breaks_the_format = usual is not None and not is_longer and not shape.matches_format(cell, last)
    if is_short or breaks_the_format or kind_of(cell) == EMPTY:
        return True
    is_suspect = kind_of(cell) == NUMBER and (
        shape.has_fewest_decimals(cell, last) or format_of(cell).exponent_digits == 1
    )
    return is_suspect and context.reading.assume(IS_DAMAGED, False, row.number)


def _is_prose(row: SplitLine, aligned: AlignedRow, context: Context) -> bool:
    """Whether a line that starts with a word is prose.

    Prose has numbers too, but they are not printed like those of the rows.
    """
    shape = context.shape
    if shape.is_labelled and context.has_similar_label(row):
        return False
    is_log_entry = context.prose and row.cells[0].endswith(":") and not shape.is_labelled
    if row.is_assignment or is_log_entry:
        return True
    alike, several = shape.is_printed_like_rows(aligned.cells), count_values(row.pattern) > 1
    if aligned.deviation in (Deviation.OTHER_WORDS, Deviation.OTHER_COUNT):
        has_other_words = aligned.deviation is Deviation.OTHER_WORDS
        has_long_label = shape.is_labelled and context.is_adjacent and has_other_words
        is_like_a_row = alike and (has_long_label or not is_message(row.text))
        return not (is_like_a_row or (several and is_mostly_values(row)))
    if not context.is_adjacent:
        return not alike
    if context.is_separated:
        return not alike and is_message(row.text)
    return aligned.deviation is Deviation.TRAILING_WORDS and not several and not alike


def _counts_as_row(row: SplitLine, aligned: AlignedRow, context: Context) -> bool:
    """Whether a line that starts with a number is a row.

    It may be a message such as `12.5 seconds`, or a first line that counts the rows below it.
    """
    shape = context.shape
    if aligned.deviation is Deviation.NONE:
        has_no_like_cell = not any(shape.matches_format(x, j) for j, x in enumerate(aligned.cells))
        is_odd_first = not context.has_rows and has_no_like_cell and any(shape.formats)
        return not is_odd_first or context.reading.assume(IS_ROW, True, row.number)
    alike = shape.is_printed_like_rows(aligned.cells)
    has_trailing_words_only = aligned.deviation is Deviation.TRAILING_WORDS and bool(shape.numeric)
    is_next_row = context.is_adjacent and has_trailing_words_only
    if alike and (is_next_row or context.keeps_direction(aligned.cells)):
        return True
    return context.reading.assume(IS_ROW, alike and context.is_adjacent, row.number)


def _is_elsewhere(row: SplitLine, context: Context) -> bool:
    """Whether prose or another header lies between the table and this line."""
    has_header = context.has_rows and any(
        not is_message(x.text) for x in names_in_gap(row, context)
    )
    return not context.is_adjacent or (has_header and not context.keeps_direction(row.cells))


def _kind_if_other_count(row: SplitLine, aligned: AlignedRow, context: Context) -> LineKind:
    """What a line is that has more numbers than the rows, or fewer.

    It is a row if such lines recur, or if the formats show which cells it lacks.
    """
    shape = context.shape
    recurs = sum(other.digit_cells == row.digit_cells for other in shape.sample) > 1
    formatted = [
        cell if number_format else ""
        for cell, number_format in zip(aligned.cells, shape.formats, strict=True)
    ]
    compared = formatted if recurs else aligned.cells
    alike = shape.is_printed_like_rows(compared) and is_mostly_values(row)
    is_phrase = count_values(row.pattern) == 1 and row.pattern.endswith(WORD)
    if not alike or is_phrase:
        return _kind_if_unaligned(row, context)
    if _is_elsewhere(row, context) and not context.keeps_direction(row.cells):
        return _kind_if_unaligned(row, context)
    last = max((j for j, cell in enumerate(aligned.cells) if cell), default=0)
    by_blanks = shape.splitter.by_blanks
    lacks_wanted = max(context.table.columns) > last
    if shape.is_labelled and by_blanks and aligned.cells[1].isdigit():  # It may be of the label.
        return _damaged_or_else(LineKind.ROW, row, context, likelier=lacks_wanted)
    if recurs:
        return LineKind.ROW
    if lacks_wanted:
        return _damaged_or_else(LineKind.ROW, row, context, likelier=True)
    is_short = last + 1 < shape.width
    may_be_shifted = is_short and by_blanks and shape.matches_format(aligned.cells[last], last + 1)
    is_plainly_short = is_short and not may_be_shifted
    return LineKind.ROW if is_plainly_short else _damaged_or_else(LineKind.ROW, row, context)


def _kind_if_unaligned(row: SplitLine, context: Context) -> LineKind:
    """What a line is that does not fit the columns: prose, unless it may be a damaged row."""
    shape = context.shape
    digits = sum(kind in (NUMBER, NAN, NUMBER_LIKE) for kind in row.pattern)
    mostly_digits = 2 * digits > len(row.pattern.replace(EMPTY, "")) and not row.is_assignment
    if shape.is_labelled:
        starts_alike = context.has_similar_label(row) or context.is_chosen(row.cells)
    else:
        starts_alike = row.pattern[shape.first_column] in (NUMBER, NAN, NUMBER_LIKE)
    if _is_elsewhere(row, context):
        could_be_row = starts_alike and mostly_digits and context.is_open
    elif starts_alike and mostly_digits:
        return LineKind.DAMAGED
    elif mostly_digits and digits > 1 and context.has_rows:
        could_be_row = True
    elif shape.is_labelled or row.pattern[shape.first_column] == WORD:
        could_be_row = starts_alike or (digits > 0 and _lies_among_rows(row, context))
    else:
        could_be_row = starts_alike and _starts_as_the_next(row, context)
    return _damaged_or_else(LineKind.PROSE, row, context) if could_be_row else LineKind.PROSE


def _lies_among_rows(row: SplitLine, context: Context) -> bool:
    """Whether a line directly below a row could be what is left of the next row."""
    shape = context.shape
    j = min(shape.first_column + 1, shape.width - 1, len(row.cells) - 1)
    has_cell = row.pattern[j] == NUMBER_LIKE or (
        row.pattern[j] == NUMBER and shape.matches_format(row.cells[j], j)
    )
    has_label = row.pattern[shape.first_column] == WORD
    follows = not context.gap or not (context.is_separated or has_label)
    is_prose = is_message(row.text) or row.is_assignment
    return context.has_rows and follows and (has_cell or not is_prose)


def _starts_as_the_next(row: SplitLine, context: Context) -> bool:
    """Whether its first cell could be the next row's, as that of "100 steps done" seldom can."""
    shape = context.shape
    if row.pattern[shape.first_column] != NUMBER or not context.has_rows:
        return True
    directions = {step > 0 for step in context.first_column_steps(row.cells)[:-1]}
    if len(directions) == 1:
        return context.keeps_direction(row.cells)
    return shape.matches_format(row.cells[shape.first_column], shape.first_column)


def begins_as_a_row(row: SplitLine, context: Context) -> bool:
    """Whether a line that was taken for prose looks like a row up to the wanted column."""
    shape, end = context.shape, max(context.table.columns) + 1
    cells, pattern = row.cells[:end], row.pattern[:end]
    has_the_cells = pattern[1:] == shape.pattern[1:end] and pattern[end - 1 :] == NUMBER
    is_amid_rows = context.has_rows and context.is_adjacent
    if not (has_the_cells and is_amid_rows and shape.is_printed_like_rows(cells)):
        return False
    is_sentence = is_message(row.text) and row.pattern[: shape.width].count(NUMBER) < 2
    return not (is_sentence or context.prose) or context.has_similar_label(row)
