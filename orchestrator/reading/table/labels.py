"""Tells whether a row that starts with a word is an item like the others, a summary, or prose."""

import math
import re
import statistics
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from orchestrator.reading.series import Question
from orchestrator.reading.table.cells import NUMBER, form_of, stem
from orchestrator.reading.table.fitting import Fit, How, fit
from orchestrator.reading.table.lines import IS_ROW, LEAVE_OUT
from orchestrator.reading.table.seen import Seen
from orchestrator.reading.table.shape import Shape
from orchestrator.reading.table.split import Split, split

FOOTER = 8  # rows at most
_NUMBERED = re.compile(r"\d|:$")
_IS_ITEM = Question("a row is an item like the others, and no summary", LEAVE_OUT)

# Only one of several signs: the arithmetic and the layout find the labels that these words miss.
SUMMARY_WORD = re.compile(
    r"(?i)(?<![a-z])((sub)?totals?|sum|mean|average|avg|median|std|stdev|rms|overall|"
    r"min(imum)?|max(imum)?)(?![a-z\d_])"
)


class Labelled(NamedTuple):
    """Such a row waits until it is known whether the table ends with it."""

    row: Split
    fit: Fit
    apart: bool  # whether a rule or a heading lies above it, unlike the other rows


def footer_start(tail: Sequence[Labelled], seen: Seen) -> int:
    """How many of a table's last rows come before those that sum it up."""
    shape = seen.shape
    labels = [held.fit.cells[shape.lead] for held in tail]
    above = [shape.splitter.cells(text)[shape.lead] for text in list(seen.recent)[-1:]]
    if len({*map(stem, [*above, *labels])}) == 1:
        return len(tail)
    fits = (fit(split((0, text), shape.splitter), shape) for text in seen.recent)
    cells = [
        [found.cells[j] for j in shape.numeric]
        for found in (*fits, *(x.fit for x in tail))
        if found
    ]
    numbers = [list(map(shape.number, row)) for row in cells]
    for k, held in enumerate(tail):
        first = len(cells) - len(tail) + k
        if not first or [stem(labels[k])] == [*map(stem, [*above, *labels[:k]][-1:])]:
            continue
        if not labels[k] and seen.has_empty_firsts and not held.apart:
            continue
        if held.apart or not labels[k] or SUMMARY_WORD.search(labels[k]):
            return k
        footer = zip(cells[first:], numbers[first:], labels[k:], strict=True)
        signs = [
            _sums_up(*row[:2], numbers[:first]) or SUMMARY_WORD.search(row[2]) for row in footer
        ]
        if signs[0] and 2 * sum(map(bool, signs)) >= len(signs) + (len(shape.numeric) < 2):
            return k
    return len(tail)


def counts(held: Labelled, seen: Seen, in_footer: bool, ends: bool) -> bool:
    """Whether it is a row. With `ends`, no row of numbers follows it."""
    shape, reader, number = seen.shape, seen.reader, held.row.number
    label, is_known = held.fit.cells[shape.lead], seen.knows_label(held.row)
    if in_footer or (SUMMARY_WORD.search(label) and not is_known):
        # A table's last row is read by default, and that may well be meant to be its total.
        return seen.reading.assume(_IS_ITEM, shape.is_labelled and reader.takes_last, number)
    alike, how = shape.is_alike(held.fit.cells), held.fit.how
    is_regular = alike and how in (How.REGULAR, How.REMARK) and not label.endswith(":")
    is_settled = is_regular and reader.skip is not None
    if not label and alike and (not ends or seen.has_empty_firsts):
        seen.has_empty_firsts = True
        return True
    if shape.is_labelled:
        stands_out = how is How.WORDY or (_are_numbered(shape) and not _NUMBERED.search(label))
        is_odd = (stands_out or not alike) if ends else (not alike and how is not How.REGULAR)
        is_plain = is_known or is_settled or not is_odd
        return is_plain or seen.reading.assume(IS_ROW, alike or how is How.REGULAR, number)
    # Among numbers a word may name an item, if those numbers name items too.
    firsts = [row.cells[shape.lead] for row in shape.rows if row.pattern[shape.lead] == NUMBER]
    are_names = alike and all(map(str.isdigit, firsts)) and "0" not in firsts and not held.apart
    if are_names and (is_settled or (not ends and how is not How.UNEVEN)):
        return True
    return seen.reading.assume(IS_ROW, are_names and not reader.takes_last, number)


def looks_like_a_row(held: Labelled, seen: Seen, ends: bool) -> bool:
    """Whether its numbers are printed as those of the rows, and nothing marks it as a summary."""
    label = held.fit.cells[seen.shape.lead]
    is_name = label and not any(map(str.isdigit, label))
    is_summary = SUMMARY_WORD.search(label) or (ends and (is_name or held.apart))
    return seen.shape.is_alike(held.fit.cells) and not is_summary


def _are_numbered(shape: Shape) -> bool:
    """Whether the labels are J1, J2 and so on, or repeat, so that another word stands out."""
    repeat = len(shape.rows) > 2 and 2 * len(shape.stems) <= len(shape.rows) + 2
    tagged = shape.rows[0].cells[shape.lead].endswith(":")
    return repeat or tagged or sum("0" in label for label in shape.stems) > len(shape.stems) / 2


def _sums_up(cells: Sequence[str], numbers: Sequence[float], above: Sequence[list[float]]) -> bool:
    """Whether each number is a statistic of its column `above`, to the digits of its cell.

    Rows often repeat a value, so an extreme counts only if no one row has them all.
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
    """`unit` is that of the last digit. A sum gathers the rounding of all its terms."""
    with suppress(OverflowError):
        if abs(number - math.fsum(values)) <= unit * (1 + math.sqrt(len(values))) / 2:
            return True
        kinds = statistics.fmean, statistics.median, statistics.stdev, statistics.pstdev
        return any(abs(number - kind(values)) <= unit for kind in kinds)
    return False


def _last_digit(cell: str) -> float:
    decimals, has_exponent = form_of(cell)
    exponent = re.search(r"[-+]?\d{1,3}$", cell) if has_exponent else None
    scale = min(300, int(exponent[0]) if exponent else 0) - max(decimals, 0)
    return 10.0**scale * (0.5 if decimals < 0 else 1)
