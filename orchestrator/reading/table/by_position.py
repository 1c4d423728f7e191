"""Finds the table to read when its columns are given by position, so that no name marks it."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from orchestrator.errors import FinalFailure
from orchestrator.reading.blocks import Line, Lookahead
from orchestrator.reading.series import Question, Reading
from orchestrator.reading.table.cells import (
    EMPTY,
    LOG_LEVEL,
    NUMBER,
    PIPES,
    WORD,
    Splitter,
    count_values,
    has_digit,
    is_message,
    is_rule,
    pattern_of,
    splitters_for,
    uncommented,
)
from orchestrator.reading.table.first_rows import shapes_at
from orchestrator.reading.table.printed_table import PrintedTable, is_position
from orchestrator.reading.table.shape import Shape
from orchestrator.reading.table.split import could_be_header, is_mostly_values, split

_ABOVE = 6  # lines in which a header is looked for
_MANY = 20  # So many rows are a table, even if they look like a log's lines.
_TRIED = 300  # After so many tries, only a line that starts with a number can begin a table.
_NUMBER_FIRST = re.compile(r'[\s"(\[,;|]*[-+−]?[.,]?\d')
_NUMBERED_HEADER = Question(
    "the first line is a header whose names are numbers",
    "If it is, leave it out with 'skip' and count from 1. If not, write x1 for column 1.",
)
_EMPTY_COUNTS = Question(
    "an empty cell at a border, or between two tabs, counts as a column",
    "To settle it, give the column's name.",
)
_WORDS_COUNT = Question(
    "a word that only some rows have counts as a column", "To settle it, give the column's name."
)
_THIS_LINE = Question(
    "of several lone lines with numbers this is the one to read",
    "Choose it with 'after' and 'until', or give the column's name.",
)
_COMMA_SEPARATES = Question(
    "the comma separates two cells, and is no decimal comma",
    "To settle it, let the solver write a header, or decimal points.",
)


class Score(NamedTuple):
    """How much some lines look like the main table. Scores compare field by field."""

    is_wide_enough: bool
    has_several_rows: bool  # many, if they start with a word, as a log's lines do
    numbers: float


class Candidate(NamedTuple):
    score: Score
    above: list[Line]
    shape: Shape
    wordy: Shape | None  # the same with a column of words that only some rows have


def main_table(lines: Lookahead, reading: Reading, width: int = 1) -> Candidate | None:
    """The table with the best score. Of several with the same pattern, it is the first."""
    kinds: dict[tuple[Splitter, str], Candidate] = {}
    for found in _candidates(lines, width):
        kind = found.shape.splitter, found.shape.pattern.rstrip(WORD + EMPTY)
        first = kinds.get(kind, found)
        kinds[kind] = first._replace(score=max(first.score, found.score))
        if len(found.shape.rows) >= _MANY and all(found.score):
            break
    if not kinds:
        return None
    best, *others = sorted(kinds.values(), key=lambda found: found.score, reverse=True)
    rivals = [x for x in others if x.score.is_wide_enough and not is_message(x.shape.rows[0].text)]
    is_unclear = rivals and len(best.shape.rows) == 1
    if is_unclear and not reading.assume(_THIS_LINE, True, best.shape.first_line):
        return rivals[0]
    return best


def _candidates(lines: Lookahead, width: int) -> Iterator[Candidate]:
    above: deque[Line] = deque(maxlen=_ABOVE)
    passed = tried = 0
    for line in lines:
        number, text = line
        could_be_row = _NUMBER_FIRST.match(text) if tried > _TRIED else has_digit(text)
        if number > passed and could_be_row and not Splitter(",").is_comment(text):
            tried += 1
            header = above[-1].text if above and not is_rule(above[-1].text) else None
            ahead = [line, *lines.following()]
            if shapes := shapes_at(ahead, header):
                same = (s for s in shapes if s.splitter == shapes[0].splitter and s.width >= width)
                shape = next(same, shapes[0])
                earlier = [other for other in (*above, *ahead) if other.number < shape.first_line]
                splitters = splitters_for(shape.rows[0].text)
                alike = (x for x in shape.sample if splitters_for(x.text) == splitters)
                passed = max(row.number for row in (*alike, *shape.rows))
                score = _score(shape, width)
                if not score.has_several_rows:
                    # These may be a log's messages, which must not hide a row between them.
                    unlike = (
                        other.number - 1
                        for other in ahead
                        if other.number > shape.first_line
                        and _NUMBER_FIRST.match(other.text)
                        and splitters_for(other.text) != splitters
                    )
                    passed = min(passed, next(unlike, passed))
                yield Candidate(
                    score,
                    earlier[-_ABOVE:],
                    shape,
                    _with_words(shape, shapes, width),
                )
        above.append(line)


def _with_words(shape: Shape, others: list[Shape], width: int) -> Shape | None:
    """The table with a column of words that only some rows have, if it moves the wanted one."""
    for other in others:
        start = other.pattern[:width]
        is_moved = NUMBER + WORD in start and start[-1] == NUMBER and start != shape.pattern[:width]
        is_same = other.rows[0].digit_cells == shape.rows[0].digit_cells
        if is_moved and is_same and other.splitter == shape.splitter:
            return other
    return None


def _score(shape: Shape, width: int) -> Score:
    values = count_values(shape.pattern)
    share = values / max(1, len(shape.pattern.replace(EMPTY, "")))
    several = len(shape.rows) >= (_MANY if shape.is_labelled else 2)
    is_table = several and is_mostly_values(shape.rows[0])
    return Score(shape.width >= width, is_table, len(shape.rows) * values * share**2)


def by_position(
    found: Candidate, wanted: Sequence[str], reading: Reading
) -> tuple[PrintedTable, int]:
    """The table, and the number of the line above its rows.

    A column whose name is a wanted number is taken before the column at that position.
    """
    shape, splitter = found.shape, found.shape.splitter
    if found.wordy and reading.assume(_WORDS_COUNT, True, found.wordy.rows[0].number):
        shape = found.wordy
    heading = _heading(found.above, splitter)
    text = heading[0].text if heading else ""
    names = [] if splitter.is_comment(text) else splitter.cells(text)
    is_named = len(names) == shape.width and NUMBER not in pattern_of(text.split()[1:])
    if not is_named and _is_header_of_numerals(shape, wanted, reading):
        first = shape.sample[0]
        heading, text, names = [first.line], first.text, first.cells
    if len(names) == shape.width and set(wanted) <= set(names):
        columns = list(map(names.index, wanted))
    else:
        shape = _with_or_without_comma(shape, names, wanted, reading)
        positions = [int(name.removeprefix("x")) for name in wanted]
        columns = _columns_at(positions, shape, names, reading)
    texts = tuple(text for _, text in heading)
    table = PrintedTable(shape, columns, text, frozenset(names), heading=texts)
    return table, heading[-1].number if heading else 0


def _heading(above: list[Line], splitter: Splitter) -> list[Line]:
    """The last line of words above the rows, or the last two if they are names and units."""
    lines = [line for line in above if _could_head(line, splitter)][-2:]
    cut = [split(Line(number, uncommented(text)), splitter) for number, text in lines]
    adjoin = len(cut) == 2 and cut[0].number + 1 == cut[1].number
    is_pair = adjoin and all(map(could_be_header, cut)) and len(cut[0].cells) == len(cut[1].cells)
    return lines if is_pair else lines[-1:]


def _could_head(line: Line, splitter: Splitter) -> bool:
    text = line.text
    if is_rule(text) or LOG_LEVEL.match(text) or _NUMBER_FIRST.match(text):
        return False
    row = split(line, splitter)
    has_data = is_mostly_values(row) and sum("." in cell for cell in row.cells) > 1
    return splitter.is_comment(text) or not has_data


def _with_or_without_comma(
    shape: Shape, names: list[str], wanted: Sequence[str], reading: Reading
) -> Shape:
    """The shape to use if each row is like `1,2`, which may be two numbers or one."""
    rows = [row.line for row in shape.rows]
    if len(names) > 1 or not set(wanted) <= {"1", "x1"}:
        return shape
    if not all(re.fullmatch(r"[-+]?\d+,\d+", text.strip()) for _, text in rows):
        return shape
    separates = reading.assume(_COMMA_SEPARATES, not any(names), rows[0].number)
    return next((x for x in shapes_at(rows) if x.splitter.by_blanks != separates), shape)


def _is_header_of_numerals(shape: Shape, wanted: Sequence[str], reading: Reading) -> bool:
    """Whether the first line is pandas's 0,1,2, or has a wanted name that is no position."""
    first = shape.sample[0]
    cells = first.cells[: len(first.pattern.rstrip(EMPTY))]
    if len(shape.sample) == 1 or not all(map(is_position, wanted)):
        return False
    if any(int(name) > len(cells) and name in cells for name in wanted):
        return True
    if first.pattern[0] == WORD and not shape.is_labelled and set(wanted) <= set(cells):
        return not shape.splitter.by_blanks or reading.assume(_NUMBERED_HEADER, True, first.number)
    if cells != [str(j) for j in range(len(cells))] or shape.splitter.by_blanks or not cells[1:]:
        return False
    has_format = any(x.decimals >= 0 for x in shape.formats if x)
    has_fractions = any(not x.isdigit() for row in shape.rows for x in row.cells if x)
    if has_format or (len(cells) > 2 and has_fractions):
        return True
    likelier = len(cells) > 2 or set(wanted) <= set(cells)
    return reading.assume(_NUMBERED_HEADER, likelier, first.number)


def _columns_at(
    positions: list[int], shape: Shape, names: list[str], reading: Reading
) -> list[int]:
    """The indices of the columns at these positions.

    A cell that is empty in every line may be a column, or may come from a border or from padding.
    """
    for position in positions:
        if not 1 <= position <= shape.width:
            raise FinalFailure(f"no column {position}: the table has {shape.width}, counted from 1")
    columns, separator = [position - 1 for position in positions], shape.splitter.separator
    filled = [j for j, kind in enumerate(shape.pattern) if kind != EMPTY or any(names[j : j + 1])]
    if separator in PIPES:
        filled = list(range(shape.first_column, max(filled, default=0) + 1))
    if separator in ",;" or max(columns) >= len(filled):
        return columns
    others = [filled[column] for column in columns]
    # Release 0.2 counted the cell before a border of |, where the rows start with a number.
    is_viable = all(shape.pattern[j] == NUMBER for j in columns) and not shape.is_labelled
    if others == columns or not is_viable or separator in PIPES[1:]:
        return others
    empty_cells_count = reading.assume(_EMPTY_COUNTS, separator == "\t", shape.first_line)
    return columns if empty_cells_count else others
