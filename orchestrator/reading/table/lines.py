"""Tells what a line is that is not printed quite as the rows are: a row, a damaged one, or prose."""

import re
from enum import Enum, auto

from orchestrator.reading.series import Question
from orchestrator.reading.table.breaks import names_in_gap
from orchestrator.reading.table.cells import (
    EMPTY,
    NOTICE,
    NUMBER,
    STAMP,
    VOID,
    WORD,
    count_values,
    is_message,
    is_rule,
    kind_of,
)
from orchestrator.reading.table.fitting import Fit, How
from orchestrator.reading.table.seen import Seen
from orchestrator.reading.table.shape import Split, is_mostly_values, is_units

LEAVE_OUT = "If it is none, leave it out with 'skip' or 'until', or choose one with 'row'."
IS_ROW = Question("a line is a row of its table", f"{LEAVE_OUT} With 'skip', the others count.")
_IS_DAMAGED = Question("a line is a damaged row of its table", LEAVE_OUT)


class Kind(Enum):
    ROW = auto()
    DAMAGED = auto()  # a row whose cells cannot be told
    PROSE = auto()


def stem(label: str) -> str:
    """What J1 and J12 share."""
    return re.sub(r"\d+", "0", label)


def is_ruled(row: Split, seen: Seen) -> bool:
    """A row whose fields have all overflowed is a line of stars too, but cut as the others are."""
    if not is_rule(row.text):
        return False
    shape = seen.shape
    as_long = len(row.text.rstrip()) == len(shape.rows[0].text.rstrip()) and shape.width == 1
    overflowed = set(row.pattern) == {VOID} and (len(row.cells) == shape.width > 1 or as_long)
    return not (overflowed and seen.has_rows and not seen.gap)


def kind_of_fitting(row: Split, found: Fit, seen: Seen) -> Kind:
    """For a line that can be laid on the columns."""
    shape = seen.shape
    if not seen.has_rows and is_units(row) and not (shape.is_labelled and row in shape.rows):
        return Kind.PROSE
    if _is_cut(row, found, seen):
        return Kind.DAMAGED
    has_label = row.pattern[shape.lead :][:1] == WORD
    if has_label and not seen.is_chosen(found.cells):
        if _is_worded_prose(row, found, seen):
            return Kind.PROSE
        if not shape.is_labelled:
            return Kind.ROW  # its label is weighed next
    if found.how is How.UNEVEN:
        return _uneven(row, found, seen)
    if has_label:
        return Kind.ROW
    # "12.5 seconds" and "100 nodes" start as a row does, and a first line may count what follows.
    alike, adjoins = shape.is_alike(found.cells), _adjoins(seen)
    if found.how is How.REGULAR:
        unlike = [not shape.prints_so(cell, j) for j, cell in enumerate(found.cells)]
        is_plain = seen.has_rows or not all(unlike) or not any(shape.forms)
    else:
        has_words_only = found.how is How.WORDY or not shape.numeric
        is_plain = alike and (seen.continues(found.cells) or (adjoins and not has_words_only))
    is_row = is_plain or seen.reading.assume(IS_ROW, adjoins and found.how is not How.REGULAR and alike or found.how is How.REGULAR, row.number)
    return Kind.ROW if is_row else Kind.PROSE


def _adjoins(seen: Seen) -> bool:
    """Whether at most a message lies between the table and the next line."""
    prose = [text for text in seen.prose if not NOTICE.match(text)]
    return seen.is_open and not (seen.has_rows and prose and (seen.is_apart or prose[1:]))


def _is_worded_prose(row: Split, found: Fit, seen: Seen) -> bool:
    """Prose has numbers too, but it is not printed as the rows are."""
    shape = seen.shape
    alike, several = shape.is_alike(found.cells), count_values(row.pattern) > 1
    if shape.is_labelled and _has_known_label(row, seen):
        return False
    if found.how in (How.WORDY, How.UNEVEN) or "=" in row.cells:
        is_label = shape.is_labelled and _adjoins(seen) and found.how is How.WORDY and "=" not in row.cells
        return not (is_mostly_values(row) and several) and not (alike and (is_label or not is_message(row.text)))
    if not _adjoins(seen) or seen.is_apart:
        return not alike and (not _adjoins(seen) or is_message(row.text))
    return not alike and not several and found.how is How.REMARK


def _has_known_label(row: Split, seen: Seen) -> bool:
    shape = seen.shape
    label = stem(row.cells[shape.lead]) if len(row.cells) > shape.lead else ""
    others = (other for other in shape.rows if other.number != row.number)
    return any(stem(other.cells[shape.lead]) == label for other in others)


def _uneven(row: Split, found: Fit, seen: Seen) -> Kind:
    """Its cells are in their columns if such rows recur, or if no other column prints so."""
    shape, reading = seen.shape, seen.reading
    if seen.has_rows and (names_in_gap(row, seen) or not _adjoins(seen)) and not seen.continues(row.cells):
        return kind_of_unfitting(row, seen)
    recurs = sum(other.outline == row.outline for other in shape.sample) > 1
    formatted = [cell if form else "" for cell, form in zip(found.cells, shape.forms, strict=True)]
    if not shape.is_alike(formatted if recurs else found.cells) or not is_mostly_values(row):
        return kind_of_unfitting(row, seen)
    last = max((j for j, cell in enumerate(found.cells) if cell), default=0)
    is_told = last + 1 < shape.width and not shape.prints_so(found.cells[last], last + 1)
    is_told = is_told or (not shape.splitter.by_blanks and last + 1 < shape.width)
    if shape.is_labelled and shape.splitter.by_blanks and found.cells[1].isdigit():
        recurs = is_told = False  # that number may be a part of the label
    if max(seen.table.columns) > last and not recurs:
        return Kind.DAMAGED if reading.assume(_IS_DAMAGED, True, row.number) else Kind.ROW
    return Kind.ROW if recurs or is_told or not reading.assume(_IS_DAMAGED, False, row.number) else Kind.DAMAGED


def _is_cut(row: Split, found: Fit, seen: Seen) -> bool:
    """A last line with no line end is cut off if it lacks cells or digits that the others have."""
    shape, wanted = seen.shape, max(seen.table.columns)
    if row.text.endswith("\n") or not _adjoins(seen) or is_message(row.text):
        return False
    last = max((j for j, cell in enumerate(found.cells) if cell), default=0)
    short = any(j > last for j in shape.numeric) and len(row.cells) < shape.width
    if last != wanted or found.spans[last][1] < len(row.text):
        return short and last < wanted
    if short or kind_of(found.cells[last]) == EMPTY or (shape.forms[last] and not shape.prints_so(found.cells[last], last)):
        return True
    is_suspect = kind_of(found.cells[last]) == NUMBER and shape.has_fewest_decimals(found.cells[last], last)
    return is_suspect and seen.reading.assume(_IS_DAMAGED, False, row.number)


def begins_as_a_row(row: Split, seen: Seen) -> bool:
    """Whether what passes for prose has the rows' cells, printed alike, as far as they are read."""
    shape, end = seen.shape, max(seen.table.columns) + 1
    cells, pattern = row.cells[:end], row.pattern[:end]
    has_them = pattern[1:] == shape.pattern[1:end] and len(cells) == end and pattern[-1] == NUMBER
    is_sentence = is_message(row.text) and row.pattern[: shape.width].count(NUMBER) < 2 and not _has_known_label(row, seen)
    return has_them and shape.is_alike(cells) and _adjoins(seen) and seen.has_rows and not is_sentence


def kind_of_unfitting(row: Split, seen: Seen) -> Kind:
    """For a line that cannot be laid on the columns."""
    shape, reading = seen.shape, seen.reading
    if len(row.cells) <= shape.lead:
        return Kind.PROSE
    first = row.pattern[shape.lead : shape.lead + 1]
    digits = sum(kind in (NUMBER, VOID, STAMP) for kind in row.pattern)
    mostly = 2 * digits > len(row.pattern.replace(EMPTY, "")) and "=" not in row.cells
    if shape.is_labelled:
        starts_alike = _has_known_label(row, seen) or seen.is_chosen(row.cells)
    else:
        starts_alike = first in (NUMBER, VOID, STAMP)
    if not seen.has_rows and is_units(row):
        return Kind.PROSE
    if not _adjoins(seen) or (names_in_gap(row, seen) and seen.has_rows and not seen.continues(row.cells)):
        could_be = starts_alike and mostly and seen.is_open
        return Kind.DAMAGED if could_be and reading.assume(_IS_DAMAGED, False, row.number) else Kind.PROSE
    if starts_alike and mostly:
        return Kind.DAMAGED
    if first == WORD or shape.is_labelled:
        second = row.pattern[shape.lead + 1 :][:1]
        has_cell = second == STAMP or (second == NUMBER and shape.prints_so(row.cells[shape.lead + 1], min(shape.lead + 1, shape.width - 1)))
        is_amid = seen.has_rows and not seen.is_apart and (not seen.gap or first != WORD)
        could_be = starts_alike or (is_amid and digits and (has_cell or not is_message(row.text)))
    else:
        is_ordered = len(seen.recent) > 1 and len({s > 0 for s in seen.steps_to(row.cells)[:-1]}) == 1
        lies_next = seen.continues(row.cells) if is_ordered else shape.prints_so(row.cells[shape.lead], shape.lead)
        could_be = starts_alike and (first != NUMBER or lies_next)
    could_be = could_be or (mostly and digits > 1 and seen.has_rows)
    return Kind.DAMAGED if could_be and reading.assume(_IS_DAMAGED, False, row.number) else Kind.PROSE
