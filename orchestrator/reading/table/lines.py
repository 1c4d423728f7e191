"""Tells what a line is, if it is not printed quite as the rows are: a row, damaged, or prose."""

from enum import Enum, auto

from orchestrator.reading.series import Question
from orchestrator.reading.table.breaks import names_in_gap
from orchestrator.reading.table.cells import (
    EMPTY,
    NUMBER,
    STAMP,
    VOID,
    WORD,
    count_values,
    form_of,
    is_garbled,
    is_message,
    is_rule,
    kind_of,
)
from orchestrator.reading.table.fitting import Fit, How
from orchestrator.reading.table.seen import Seen
from orchestrator.reading.table.split import Split, is_mostly_values, is_units

LEAVE_OUT = "If it is none, leave it out with 'skip' or 'until', or choose one with 'row'."
IS_ROW = Question("a line is a row of its table", f"{LEAVE_OUT} With 'skip', the others count.")
IS_DAMAGED = Question("a line is a damaged row of its table", LEAVE_OUT)


class Kind(Enum):
    ROW = auto()
    DAMAGED = auto()  # a row whose cells cannot be told
    PROSE = auto()


def is_ruled(row: Split, seen: Seen) -> bool:
    """A row whose fields have all overflowed is a line of stars too, but cut as the others are."""
    if not is_rule(row.text):
        return False
    shape = seen.shape
    as_long = len(row.text.rstrip()) == len(shape.rows[0].text.rstrip()) and shape.width == 1
    overflowed = set(row.pattern) == {VOID} and (len(row.cells) == shape.width > 1 or as_long)
    return not (overflowed and seen.has_rows and not seen.gap)


def kind_of_line(row: Split, found: Fit | None, seen: Seen) -> Kind:
    """`found` is the line laid on the columns, if that can be done."""
    shape = seen.shape
    if len(row.cells) <= shape.lead or (not seen.has_rows and _states_units(row, seen)):
        return Kind.PROSE
    if found is None:
        return _unfitting(row, seen)
    if _is_cut(row, found, seen) or _is_shifted(found, seen):
        return Kind.DAMAGED
    has_label = row.pattern[shape.lead] == WORD
    if has_label and not seen.is_chosen(found.cells):
        if _is_prose(row, found, seen):
            return Kind.PROSE
        if not shape.is_labelled:
            return Kind.ROW  # `labels.py` weighs its label
    if found.how is How.UNEVEN:
        return _uneven(row, found, seen)
    return Kind.ROW if has_label or _counts_as_row(row, found, seen) else Kind.PROSE


def _states_units(row: Split, seen: Seen) -> bool:
    shape = seen.shape
    is_item = shape.is_labelled and row.pattern[shape.lead] == WORD and row in shape.rows
    is_dimensionless = set(row.cells) == {"1"} and len(row.cells) < shape.width
    return is_dimensionless or (is_units(row) and not is_item)


def _damaged_or(otherwise: Kind, row: Split, seen: Seen, likelier: bool = False) -> Kind:
    return Kind.DAMAGED if seen.reading.assume(IS_DAMAGED, likelier, row.number) else otherwise


def _is_shifted(found: Fit, seen: Seen) -> bool:
    """Whether cells before the wanted one have run together, or a message has split the row."""
    shape = seen.shape
    before = found.cells[shape.lead + shape.is_labelled : max(seen.table.columns)]
    return seen.is_mid_row or (shape.splitter.by_blanks and any(map(is_garbled, before)))


def _is_cut(row: Split, found: Fit, seen: Seen) -> bool:
    """A last line with no line end is cut off if it lacks cells or digits that the others have."""
    shape, wanted = seen.shape, max(seen.table.columns)
    is_prose = is_message(row.text) and not is_mostly_values(row)
    if row.text.endswith("\n") or not seen.adjoins or is_prose:
        return False
    last = max((j for j, cell in enumerate(found.cells) if cell), default=0)
    cell = found.cells[last]
    is_short = any(j > last for j in shape.numeric) and len(row.cells) < shape.width
    if last != wanted or found.spans[last][1] < len(row.text):
        return is_short and last < wanted
    breaks_the_format = shape.forms[last] is not None and not shape.prints_so(cell, last)
    if is_short or breaks_the_format or kind_of(cell) == EMPTY:
        return True
    is_suspect = kind_of(cell) == NUMBER and (
        shape.has_fewest_decimals(cell, last) or form_of(cell)[1] == 1
    )
    return is_suspect and seen.reading.assume(IS_DAMAGED, False, row.number)


def _is_prose(row: Split, found: Fit, seen: Seen) -> bool:
    """For a line that starts with a word. Prose has numbers too, but not printed as in the rows."""
    shape = seen.shape
    if shape.is_labelled and seen.knows_label(row):
        return False
    if row.assigns or (seen.prose and row.cells[0].endswith(":") and not shape.is_labelled):
        return True
    alike, several = shape.is_alike(found.cells), count_values(row.pattern) > 1
    if found.how in (How.WORDY, How.UNEVEN):
        has_long_label = shape.is_labelled and seen.adjoins and found.how is How.WORDY
        is_like_a_row = alike and (has_long_label or not is_message(row.text))
        return not (is_like_a_row or (several and is_mostly_values(row)))
    if not seen.adjoins:
        return not alike
    if seen.is_apart:
        return not alike and is_message(row.text)
    return found.how is How.REMARK and not several and not alike


def _counts_as_row(row: Split, found: Fit, seen: Seen) -> bool:
    """ "12.5 seconds" starts as a row does, and a first line may count the rows that follow."""
    shape = seen.shape
    if found.how is How.REGULAR:
        has_no_like_cell = not any(shape.prints_so(x, j) for j, x in enumerate(found.cells))
        is_odd_first = not seen.has_rows and has_no_like_cell and any(shape.forms)
        return not is_odd_first or seen.reading.assume(IS_ROW, True, row.number)
    alike = shape.is_alike(found.cells)
    has_remark_only = found.how is How.REMARK and bool(shape.numeric)
    if alike and (seen.continues(found.cells) or (seen.adjoins and has_remark_only)):
        return True
    return seen.reading.assume(IS_ROW, alike and seen.adjoins, row.number)


def _is_elsewhere(row: Split, seen: Seen) -> bool:
    """Whether prose or another header lies between the table and this line."""
    has_header = seen.has_rows and any(not is_message(x.text) for x in names_in_gap(row, seen))
    return not seen.adjoins or (has_header and not seen.continues(row.cells))


def _uneven(row: Split, found: Fit, seen: Seen) -> Kind:
    """With more numbers or fewer, its cells are known if such rows recur or print otherwise."""
    shape = seen.shape
    recurs = sum(other.outline == row.outline for other in shape.sample) > 1
    formatted = [cell if form else "" for cell, form in zip(found.cells, shape.forms, strict=True)]
    alike = shape.is_alike(formatted if recurs else found.cells) and is_mostly_values(row)
    is_phrase = count_values(row.pattern) == 1 and row.pattern.endswith(WORD)
    if not alike or is_phrase or (_is_elsewhere(row, seen) and not seen.continues(row.cells)):
        return _unfitting(row, seen)
    last = max((j for j, cell in enumerate(found.cells) if cell), default=0)
    by_blanks = shape.splitter.by_blanks
    if shape.is_labelled and by_blanks and found.cells[1].isdigit():  # it may be of the label
        return _damaged_or(Kind.ROW, row, seen, likelier=max(seen.table.columns) > last)
    if recurs:
        return Kind.ROW
    if max(seen.table.columns) > last:
        return _damaged_or(Kind.ROW, row, seen, likelier=True)
    is_short = last + 1 < shape.width
    is_told = is_short and not (by_blanks and shape.prints_so(found.cells[last], last + 1))
    return Kind.ROW if is_told else _damaged_or(Kind.ROW, row, seen)


def _unfitting(row: Split, seen: Seen) -> Kind:
    """A line that does not fit the columns is prose, unless it may be a damaged row."""
    shape = seen.shape
    digits = sum(kind in (NUMBER, VOID, STAMP) for kind in row.pattern)
    mostly_digits = 2 * digits > len(row.pattern.replace(EMPTY, "")) and not row.assigns
    if shape.is_labelled:
        starts_alike = seen.knows_label(row) or seen.is_chosen(row.cells)
    else:
        starts_alike = row.pattern[shape.lead] in (NUMBER, VOID, STAMP)
    if _is_elsewhere(row, seen):
        could_be = starts_alike and mostly_digits and seen.is_open
    elif starts_alike and mostly_digits:
        return Kind.DAMAGED
    elif mostly_digits and digits > 1 and seen.has_rows:
        could_be = True
    elif shape.is_labelled or row.pattern[shape.lead] == WORD:
        could_be = starts_alike or (digits > 0 and _lies_among_rows(row, seen))
    else:
        could_be = starts_alike and _starts_as_the_next(row, seen)
    return _damaged_or(Kind.PROSE, row, seen) if could_be else Kind.PROSE


def _lies_among_rows(row: Split, seen: Seen) -> bool:
    """Directly below a row, whatever is no message may be what is left of the next."""
    shape = seen.shape
    j = min(shape.lead + 1, shape.width - 1, len(row.cells) - 1)
    has_cell = row.pattern[j] == STAMP or (
        row.pattern[j] == NUMBER and shape.prints_so(row.cells[j], j)
    )
    follows = not seen.gap or (not seen.is_apart and row.pattern[shape.lead] != WORD)
    is_prose = is_message(row.text) or row.assigns
    return seen.has_rows and follows and (has_cell or not is_prose)


def _starts_as_the_next(row: Split, seen: Seen) -> bool:
    """Whether its first cell could be the next row's, as that of "100 steps done" seldom can."""
    shape = seen.shape
    if row.pattern[shape.lead] != NUMBER or not seen.has_rows:
        return True
    directions = {step > 0 for step in seen.steps_to(row.cells)[:-1]}
    if len(directions) == 1:
        return seen.continues(row.cells)
    return shape.prints_so(row.cells[shape.lead], shape.lead)


def begins_as_a_row(row: Split, seen: Seen) -> bool:
    """Whether what passes for prose has the rows' cells, printed alike, as far as they are read."""
    shape, end = seen.shape, max(seen.table.columns) + 1
    cells, pattern = row.cells[:end], row.pattern[:end]
    has_them = pattern[1:] == shape.pattern[1:end] and pattern[end - 1 :] == NUMBER
    if not (has_them and seen.has_rows and seen.adjoins and shape.is_alike(cells)):
        return False
    is_sentence = is_message(row.text) and row.pattern[: shape.width].count(NUMBER) < 2
    return not (is_sentence or seen.prose) or seen.knows_label(row)
