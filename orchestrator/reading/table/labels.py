"""Tells whether a row that starts with a word is an item like the others, a summary, or prose."""

import math
import re
import statistics
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from orchestrator.reading.blocks import Line
from orchestrator.reading.series import Question
from orchestrator.reading.table.alignment import AlignedRow, Deviation, align
from orchestrator.reading.table.cells import NUMBER, format_of, label_stem
from orchestrator.reading.table.context import Context
from orchestrator.reading.table.line_kind import IS_ROW, LEAVE_OUT
from orchestrator.reading.table.shape import Shape
from orchestrator.reading.table.split import SplitLine, split

MAX_FOOTER_ROWS = 8
_NUMBERED = re.compile(r"\d|:$")
_IS_ITEM = Question("a row is an item like the others, and no summary", LEAVE_OUT)

# These words are only one hint. A summary with another label is found by its numbers or its rule.
SUMMARY_WORD = re.compile(
    r"(?i)(?<![a-z])((sub)?totals?|sum|mean|average|avg|median|std|stdev|rms|overall|"
    r"min(imum)?|max(imum)?)(?![a-z\d_])"
)


class LabelledRow(NamedTuple):
    """A row that starts with a word. It is held back until it is known whether it is a footer."""

    row: SplitLine
    aligned: AlignedRow
    is_set_apart: bool  # whether a rule or a heading lies above it, unlike the other rows


def footer_start(tail: Sequence[LabelledRow], context: Context) -> int:
    """The index in `tail`, the table's last rows, at which its summary rows begin."""
    shape = context.shape
    labels = [held.aligned.cells[shape.first_column] for held in tail]
    above = [shape.splitter.cells(text)[shape.first_column] for text in list(context.recent)[-1:]]
    if len({*map(label_stem, [*above, *labels])}) == 1:
        return len(tail)
    earlier = (align(split(Line(0, text), shape.splitter), shape) for text in context.recent)
    cells = [
        [aligned.cells[j] for j in shape.numeric]
        for aligned in (*earlier, *(x.aligned for x in tail))
        if aligned
    ]
    numbers = [list(map(shape.parse_number, row)) for row in cells]
    for k, held in enumerate(tail):
        first = len(cells) - len(tail) + k
        previous = [*above, *labels[:k]][-1:]
        is_like_previous = bool(previous) and label_stem(previous[0]) == label_stem(labels[k])
        if not first or is_like_previous:
            continue
        if not labels[k] and context.has_blank_labels and not held.is_set_apart:
            continue
        if held.is_set_apart or not labels[k] or SUMMARY_WORD.search(labels[k]):
            return k
        footer = zip(cells[first:], numbers[first:], labels[k:], strict=True)
        looks_like_summary = [
            _sums_up(printed, values, numbers[:first]) or SUMMARY_WORD.search(label)
            for printed, values, label in footer
        ]
        # Half of the rows must look so, and more where one column of numbers may do so by chance.
        needed = len(looks_like_summary) + (len(shape.numeric) < 2)
        if looks_like_summary[0] and 2 * sum(map(bool, looks_like_summary)) >= needed:
            return k
    return len(tail)


def is_data_row(held: LabelledRow, context: Context, in_footer: bool, ends: bool) -> bool:
    """Whether a labelled row counts as data. `ends` says that no row of numbers follows it."""
    shape, reader, number = context.shape, context.reader, held.row.number
    label, is_known = held.aligned.cells[shape.first_column], context.has_similar_label(held.row)
    if in_footer or (SUMMARY_WORD.search(label) and not is_known):
        # A table's last row is read by default, and that may well be meant to be its total.
        return context.reading.assume(_IS_ITEM, shape.is_labelled and reader.takes_last, number)
    alike, deviation = shape.is_printed_like_rows(held.aligned.cells), held.aligned.deviation
    is_regular = (
        alike
        and deviation in (Deviation.NONE, Deviation.TRAILING_WORDS)
        and not label.endswith(":")
    )
    # A user who gives `skip` has looked at the table, and has left out what is not a row.
    is_settled = is_regular and reader.skip is not None
    if not label and alike and (not ends or context.has_blank_labels):
        context.has_blank_labels = True
        return True
    if shape.is_labelled:
        lacks_number = _are_numbered(shape) and not _NUMBERED.search(label)
        stands_out = deviation is Deviation.OTHER_WORDS or lacks_number
        is_aligned = deviation is Deviation.NONE
        is_odd = (stands_out or not alike) if ends else not (alike or is_aligned)
        is_plain = is_known or is_settled or not is_odd
        return is_plain or context.reading.assume(IS_ROW, alike or is_aligned, number)
    # In a first column of numbers a word may name an item, if the numbers are names too, as
    # those of nodes are.
    j = shape.first_column
    firsts = [row.cells[j] for row in shape.rows if row.pattern[j] == NUMBER]
    are_names = (
        alike and all(map(str.isdigit, firsts)) and "0" not in firsts and not held.is_set_apart
    )
    if are_names and (is_settled or (not ends and deviation is not Deviation.OTHER_COUNT)):
        return True
    return context.reading.assume(IS_ROW, are_names and not reader.takes_last, number)


def looks_like_a_row(held: LabelledRow, context: Context, ends: bool) -> bool:
    """Whether its numbers are printed as those of the rows, and nothing marks it as a summary."""
    label = held.aligned.cells[context.shape.first_column]
    is_name = label and not any(map(str.isdigit, label))
    is_summary = SUMMARY_WORD.search(label) or (ends and (is_name or held.is_set_apart))
    return context.shape.is_printed_like_rows(held.aligned.cells) and not is_summary


def _are_numbered(shape: Shape) -> bool:
    """Whether the labels are J1, J2 and so on, or repeat, so that another word stands out."""
    repeat = len(shape.rows) > 2 and 2 * len(shape.label_stems) <= len(shape.rows) + 2
    tagged = shape.rows[0].cells[shape.first_column].endswith(":")
    with_digits = sum("0" in stem for stem in shape.label_stems)
    return repeat or tagged or with_digits > len(shape.label_stems) / 2


def _sums_up(cells: Sequence[str], numbers: Sequence[float], above: Sequence[list[float]]) -> bool:
    """Whether each number is a statistic of its column `above`, to the digits of its cell.

    Ordinary rows often repeat a minimum or a maximum, so a row that only repeats the one above it
    is no summary.
    """
    if len(above) < 2 or not numbers:
        return False
    extremes = 0
    for cell, number, column in zip(cells, numbers, zip(*above, strict=True), strict=True):
        values = [value for value in column if math.isfinite(value)]
        if not math.isfinite(number) or len(set(values)) < 2:
            extremes += 1
            continue
        if number in (min(values), max(values)):
            extremes += 1
        elif not _is_statistic(number, values, _last_digit(cell)):
            return False
    return extremes < len(numbers) or list(numbers) != above[-1]


def _is_statistic(number: float, values: list[float], unit: float) -> bool:
    """Whether `number` is the sum, mean, median or standard deviation of the `values`.

    `unit` is the value of its last digit. A sum gathers the rounding of all its terms.
    """
    with suppress(OverflowError):
        if abs(number - math.fsum(values)) <= unit * (1 + math.sqrt(len(values))) / 2:
            return True
        kinds = statistics.fmean, statistics.median, statistics.stdev, statistics.pstdev
        return any(abs(number - kind(values)) <= unit for kind in kinds)
    return False


def _last_digit(cell: str) -> float:
    """The value of one in the last printed digit, or a half for an integer."""
    decimals, has_exponent = format_of(cell)
    exponent = re.search(r"[-+]?\d{1,3}$", cell) if has_exponent else None
    scale = min(300, int(exponent[0]) if exponent else 0) - max(decimals, 0)
    return 10.0**scale * (0.5 if decimals < 0 else 1)
