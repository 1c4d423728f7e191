"""Finds a table and its wanted columns: below a header that names them, or else by position."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from orchestrator.errors import FinalFailure
from orchestrator.reading.blocks import Line
from orchestrator.reading.series import Question, Reading
from orchestrator.reading.table import header
from orchestrator.reading.table.cells import EMPTY, NUMBER, PIPES, WORD, Splitter, count_values, is_message, is_rule, pattern_of, uncommented
from orchestrator.reading.table.shape import SAMPLED, Shape, is_mostly_values, is_units, shapes_at, split

_AHEAD = 200  # lines that are looked at for a table's first rows
_GAP = 6  # lines of names, units or messages that may lie between a header and its rows
_TRIED = 300  # runs of lines with words, after which only lines of numbers can start a table
_DIGIT = re.compile(r"\d|\*\*|nan", re.I)
_NUMBER_FIRST = re.compile(r'[\s"(\[,;|]*[-+−]?[.,]?\d')
_BY_POSITION = "To settle it, give the column's position, or a name that only it has."
_FIRST_NAMED = Question("its name heads the likelier of two columns", _BY_POSITION)
_NUMBERED_HEADER = Question(
    "the first line is a header that numbers the columns from 0",
    "If it is, leave it out with 'skip', and count from 1. If not, name the column x1, x2 and so on.",
)
_EMPTY_COUNTS = Question(
    "an empty cell at a border, or between two tabs, counts as a column",
    "To settle it, give the column's name.",
)
_THIS_LINE = Question(
    "of several lone lines with numbers this is the one to read",
    "Choose it with 'after' and 'until', or give the column's name.",
)
_COMMA_SEPARATES = Question(
    "the comma separates two cells, and is no decimal comma",
    "To settle it, let the solver write a header, or decimal points.",
)


@dataclass(frozen=True)
class Table:
    shape: Shape
    columns: list[int]  # of the value, and of the axis if there is one
    header: str  # the line with the column's name, or the one above the rows
    names: frozenset[str] = frozenset()  # all in the header
    rank: tuple[bool, int] = (False, 0)  # whether it is slight, and how well the names match
    heading: tuple[str, ...] = ()  # without names to go by, the lines that begin it again


class Lookahead:
    """Lines, with a look at those to come."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self._source = iter(lines)
        self._ahead: deque[Line] = deque()

    def __iter__(self) -> Iterator[Line]:
        ahead = self._ahead
        while True:
            while ahead:
                yield ahead.popleft()
            for line in self._source:
                yield line
                if ahead:
                    break
            else:
                return

    def following(self, count: int = _AHEAD) -> list[Line]:
        self._ahead.extend(islice(self._source, max(0, count - len(self._ahead))))
        return list(islice(self._ahead, count))


def is_position(name: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,9}", name))


def under_header(
    above: Sequence[Line], below: Sequence[Line], wanted: Sequence[str], reading: Reading
) -> Table | None:
    """The table that the last line `above` heads, if it has the wanted names."""
    blanks = Splitter(" ")
    starts = (k for k, (_, text) in enumerate(below) if not is_rule(text))
    for start in islice((k for k in starts if not blanks.is_comment(below[k][1])), _GAP):
        if not _DIGIT.search(below[start][1]):
            continue
        shapes = shapes_at(below[start:], above[-1][1])
        tables = filter(None, (_headed(above, below, shape, wanted, reading) for shape in shapes))
        if table := next(tables, None):
            # Where some rows have a cell more, it may be the first that has no name.
            rival = next((x for x in tables if x.shape.splitter == table.shape.splitter), table)
            is_settled = rival.columns == table.columns or rival.shape.width < table.shape.width
            return table if is_settled or reading.assume(_FIRST_NAMED, True, above[-1][0]) else rival
        if any(len(shape.rows) > 1 for shape in shapes):
            break
    return None


def _headed(
    above: Sequence[Line], below: Sequence[Line], shape: Shape, wanted: Sequence[str], reading: Reading
) -> Table | None:
    words = [text for number, text in below if number < _first_row(shape)]
    lines = [*(text for _, text in above), *words]
    table = _named(header.namings(lines, shape), shape, wanted, above[-1][0], reading)
    # A title may hold the name too, and then the header below it begins the table.
    is_title = above[-1][1] not in header.header_lines(lines)
    return None if table and is_title and table.header in words else table


def _first_row(shape: Shape) -> int:
    """The number of its line. The sample may begin with a header that holds numbers."""
    rows = (row for row in shape.sample if 2 * row.pattern.count(NUMBER) > len(row.cells))
    return min(next(rows, shape.rows[0]).number, shape.rows[0].number)


def _named(
    namings: list[header.Naming], shape: Shape, wanted: Sequence[str], at: int, reading: Reading
) -> Table | None:
    found = {name: header.matches(name, namings) for name in wanted if not is_position(name)}
    too_far = any(int(name) > shape.width for name in wanted if name not in found)
    if too_far or not all(found.values()):
        return None
    columns = []
    for name in wanted:
        if name not in found:
            columns.append(_at_position(name, shape))
            continue
        # Of two readings, one that puts the name above words is none.
        likelier, *others = [m for m in found[name] if shape.pattern[m.column] == NUMBER] or found[
            name
        ][:1]
        rival = others and not reading.assume(_FIRST_NAMED, True, at)
        columns.append((others[0] if rival else likelier).column)
    first = next(iter(found.values()))[0]
    grade = max(matches[0].grade for matches in found.values())
    names = frozenset(name for naming in namings for names in naming.names for name in names)
    return Table(shape, columns, first.text, names, (_is_slight(shape), grade))


def _is_slight(shape: Shape) -> bool:
    """One line that starts with a word may be any line of a log, such as its input repeated."""
    lone = len(shape.rows) == 1 and shape.splitter.by_blanks and shape.is_labelled
    return lone and "  " not in shape.rows[0].text.strip()


def _at_position(position: str, shape: Shape) -> int:
    if not 1 <= int(position) <= shape.width:
        raise FinalFailure(f"no column {position}: the table has {shape.width}, counted from 1")
    return int(position) - 1


def main_table(lines: Lookahead, reading: Reading, width: int = 1) -> tuple[list[Line], Shape] | None:
    """Without a name to look for: the table with most numbers, and the lines above it."""
    above: deque[Line] = deque(maxlen=_GAP)
    found: dict[tuple[Splitter, str], tuple[list[Line], Shape]] = {}  # the first of each kind
    merits: dict[tuple[Splitter, str], tuple[bool, bool, float]] = {}
    passed = tried = 0
    for line in lines:
        number, text = line
        possible = _NUMBER_FIRST.match(text) if tried > _TRIED else _DIGIT.search(text)
        if number > passed and possible and not Splitter(",").is_comment(text):
            tried += 1
            if shapes := shapes_at([line, *lines.following()], above[-1][1] if above and above[-1][1].strip() and not is_rule(above[-1][1]) else None):
                same = (s for s in shapes if s.splitter == shapes[0].splitter and s.width >= width)
                shape = next(same, shapes[0])
                earlier = [x for x in (*above, line, *lines.following()) if x[0] < _first_row(shape)]
                kind = shape.splitter, shape.pattern.rstrip(WORD + EMPTY)
                found.setdefault(kind, (earlier[-_GAP:], shape))
                merits[kind] = max(merits.get(kind, (False, False, 0)), _merit(shape, width))
                passed = shape.sample[-1].number
                if len(shape.rows) >= SAMPLED / 2 and all(merits[kind]):
                    break
        above.append(line)
    ranked = sorted(merits, key=merits.__getitem__, reverse=True)
    rivals = [kind for kind in ranked[1:] if merits[kind][0] and not is_message(found[kind][1].rows[0].text)]
    if rivals and len(found[ranked[0]][1].rows) == 1:
        if not reading.assume(_THIS_LINE, True, found[ranked[0]][1].rows[0].number):
            return found[rivals[0]]
    return found[ranked[0]] if ranked else None


def _merit(shape: Shape, width: int) -> tuple[bool, bool, float]:
    """A log's lines start with words, so rows that do must be many to come before others."""
    share = count_values(shape.pattern) / len(shape.pattern.replace(EMPTY, "") or " ")
    numbers = len(shape.rows) * count_values(shape.pattern)
    least = SAMPLED / 2 if shape.is_labelled else 2
    several = len(shape.rows) >= least and is_mostly_values(shape.rows[0])
    return shape.width >= width, several, numbers * share**2


def by_position(
    above: list[Line], shape: Shape, wanted: Sequence[str], reading: Reading
) -> tuple[Table, int]:
    """The table, and the number of its header's line. A name goes before a position."""
    splitter = shape.splitter
    words = [x for x in above if not is_rule(x[1]) and not _NUMBER_FIRST.match(x[1])]
    number = words[-1][0] if words else 0
    heading = [text for _, text in words[-2:]]
    cut = [split((0, uncommented(text)), splitter) for text in heading]
    widths = {len(line.cells) if is_units(line) else k for k, line in enumerate(cut)}
    heading = heading if len(widths) == 1 and words[-len(heading)][0] >= number - 1 else heading[-1:]
    text = heading[0] if heading else ""
    names = [] if splitter.is_comment(text) else splitter.cells(text)
    is_named = len(names) == shape.width and NUMBER not in pattern_of(text.split()[1:])
    if not is_named and _is_header_of_numerals(shape, wanted, reading):
        number, text, names, _ = shape.sample[0]
        heading = [text]
    columns = [names.index(name) for name in wanted if name in names and len(names) == shape.width]
    if len(columns) < len(wanted):
        shape = _with_or_without_comma(shape, names, wanted, reading)
        columns = _counted([name.removeprefix("x") for name in wanted], shape, names, reading)
    return Table(shape, columns, text, frozenset(names), heading=tuple(heading)), number


def _with_or_without_comma(
    shape: Shape, names: list[str], wanted: Sequence[str], reading: Reading
) -> Shape:
    """To a solver 1,2 is two numbers, but it may be one."""
    rows = [row[:2] for row in shape.rows]
    if len(names) > 1 or not set(wanted) <= {"1", "x1"}:
        return shape
    if not all(re.fullmatch(r"[-+]?\d+,\d+", text.strip()) for _, text in rows):
        return shape
    separates = reading.assume(_COMMA_SEPARATES, not names or not names[0], rows[0][0])
    return next(other for other in shapes_at(rows) if other.splitter.by_blanks != separates)


def _is_header_of_numerals(shape: Shape, wanted: Sequence[str], reading: Reading) -> bool:
    """Whether the first line is pandas's 0,1,2, or has a wanted name that is no position."""
    cells = shape.sample[0].cells[: len(shape.sample[0].pattern.rstrip(EMPTY))]
    if not all(map(is_position, wanted)):
        return False
    if any(int(name) > len(cells) and name in cells for name in wanted):
        return len(shape.sample) > 1
    if cells != [str(j) for j in range(len(cells))] or shape.splitter.by_blanks or not cells[1:]:
        return False
    named = set(wanted) <= set(cells)
    printed_otherwise = any(form and form[0] >= 0 for form in shape.forms)
    whole = all(row.pattern.count(NUMBER) == sum(map(str.isdigit, row.cells)) for row in shape.rows)
    if printed_otherwise or (len(cells) > 2 and not whole):
        return len(shape.sample) > 1
    return reading.assume(_NUMBERED_HEADER, named or len(cells) > 2, shape.sample[0].number)


def _counted(positions: list[str], shape: Shape, names: list[str], reading: Reading) -> list[int]:
    """A cell that is empty in every line may be a column, or come of a border or of padding."""
    columns = [_at_position(position, shape) for position in positions]
    separator, named = shape.splitter.separator, [j for j, name in enumerate(names) if name]
    filled = [j for j, kind in enumerate(shape.pattern) if kind != EMPTY or j in named]
    if separator in PIPES:
        filled = list(range(shape.lead, max(filled) + 1))
    if separator in ",;" or max(columns) >= len(filled):
        return columns
    others = [filled[column] for column in columns]
    is_viable = all(shape.pattern[j] == NUMBER for j in columns) and not shape.is_labelled
    if others == columns or not is_viable or separator in PIPES[1:]:
        return others
    return columns if reading.assume(_EMPTY_COUNTS, separator == "\t", shape.rows[0].number) else others
