"""Reads an output that has a `column`."""

import re
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator
from difflib import get_close_matches
from functools import partial
from itertools import product

from orchestrator.errors import Failure, FinalFailure, MissingOutput, suggest
from orchestrator.formats.text import name_key
from orchestrator.reading.blocks import Line, Lookahead, Text
from orchestrator.reading.reduction import reduce_series
from orchestrator.reading.series import Reading, Row, Spot, Value
from orchestrator.reading.table import header
from orchestrator.reading.table.alignment import align
from orchestrator.reading.table.by_position import by_position, main_table
from orchestrator.reading.table.carriage import has_carriage_control, without_control
from orchestrator.reading.table.cells import NOWHERE, NUMBER, WORD, kind_of, uncommented
from orchestrator.reading.table.printed_table import BEST_RANK, is_position
from orchestrator.reading.table.scan import Scan
from orchestrator.reading.table.split import split

_WORDS = re.compile(r'[^\s,;|"]+')


def read_column(text: Text, reading: Reading) -> Value:
    blocks = text.chosen_blocks(reading, lambda block: _in_blocks(text, [block], Reading()))
    return reduce_series(_in_blocks(text, blocks, reading), text.reader, reading)


def _in_blocks(text: Text, blocks: list[range], reading: Reading) -> Iterator[Row]:
    """The wanted rows. If no table has the exact names, the nearest ones are tried."""
    rank, controlled = BEST_RANK, has_carriage_control(text, blocks[-1], reading)

    def each_block() -> Iterator[Iterator[Line]]:
        each = text.in_blocks(blocks)
        return map(without_control, each) if controlled else each

    while True:
        scan, earlier = Scan(text.reader, reading, rank), dict(reading.guesses)
        reading.locate = partial(_locate, text, scan, controlled)
        if _is_by_position(text, scan, blocks):
            rows = _by_position(each_block, scan, len(blocks) > 1)
        else:
            rows = (row for lines in each_block() for row in scan.rows(Lookahead(lines)))
        if (first := next(rows, None)) is not None:
            _warn_of_other_case(scan, reading)
            yield first
            yield from rows
            return
        if scan.tables or scan.headers.next_rank is None:
            raise _not_found(text, scan, blocks)
        rank, reading.guesses = scan.headers.next_rank, earlier


def _is_by_position(text: Text, scan: Scan, blocks: list[range]) -> bool:
    """Whether the columns are given by position: as 1, 2, or as x1, x2 with no header."""
    if all(map(is_position, scan.wanted)):
        return True
    if not all(re.fullmatch(r"x?[1-9]\d{0,8}", name) for name in scan.wanted):
        return False
    words = (word for _, line in next(text.in_blocks(blocks)) for word in _WORDS.findall(line))
    return kind_of(next(words, "")) == NUMBER


def _by_position(
    each_block: Callable[[], Iterator[Iterator[Line]]], scan: Scan, several: bool
) -> Iterator[Row]:
    """Each block is read twice: once to find its table, and once for the rows."""
    width = max(int(name.removeprefix("x")) for name in scan.wanted)
    for ahead, lines in zip(each_block(), each_block(), strict=True):
        if found := main_table(Lookahead(scan.unskipped(ahead)), scan.reading, width):
            yield from scan.rows(Lookahead(lines), *by_position(found, scan.wanted, scan.reading))
        for rest in (ahead, lines) if several else ():
            deque(rest, maxlen=0)


def _warn_of_other_case(scan: Scan, reading: Reading) -> None:
    """Warn if a name of one letter was found in the other case only, as t is seldom T."""
    for (start, table), name in product(scan.tables[-1:], scan.wanted):
        if len(name) == 1 and name not in table.names and name.swapcase() in table.names:
            cause = f"is read with the column '{name.swapcase()}', as none is named '{name}'"
            reading.caution("column_in_other_case", cause, start, "If that is right, spell it so.")


def _locate(text: Text, scan: Scan, controlled: bool, number: int) -> Spot:
    """The line with this number, with the wanted cell marked and the header above it."""
    line = text.line(number)
    if controlled:
        _, line = next(without_control(iter([Line(number, line)])))
    if not scan.tables:
        return Spot(f"line {number}", line)
    _, table = scan.tables[max(0, bisect_left(scan.tables, number, key=lambda x: x.start) - 1)]
    row = split(Line(number, line), table.shape.splitter)
    aligned = align(row, table.shape) if row.cells else None
    span = aligned.spans[table.columns[0]] if aligned else NOWHERE
    start, end = (len(line[:k].expandtabs()) for k in span)
    return Spot(f"line {number}", line.expandtabs(), start, end, table.header.rstrip().expandtabs())


def _not_found(text: Text, scan: Scan, blocks: list[range]) -> Failure:
    """The error for a column that gave no rows, with the likeliest remedy."""
    if scan.tables:
        row = text.reader.row
        return MissingOutput("it has no rows" if row is None else f"no row starts with '{row}'")
    lines = Lookahead(next(text.in_blocks(blocks[-1:])))
    words = [word for _, line in lines.following() for word in _WORDS.findall(uncommented(line))]
    found, keys = main_table(lines, Reading()), set(map(name_key, words))
    names = [name for name in scan.wanted if not is_position(name)]
    if not names or (found is None and (not words or keys.issuperset(map(name_key, names)))):
        return MissingOutput("it has no rows of numbers")
    namings = header.namings([line for _, line in found.above], found.shape) if found else []
    known = [x[0] for naming in namings for x in naming.names if x and kind_of(x[0]) == WORD]
    name = next((name for name in names if not header.matches(name, namings)), names[0])
    if found and found.shape.splitter.vectors:
        advice = "A vector's components have no names: give positions, counting each component."
    elif name_key(name) in keys:
        advice = "Its header and its rows differ in their number of cells: give a position."
    elif get_close_matches(name.lower(), [word.lower() for word in (*known, *words)]):
        advice = suggest(name, (*words, *known))
    elif known:
        advice = suggest(name, known)
    else:
        advice = "If 'after' matches the header, match a line above it. Or give a position."
    return FinalFailure(f"no header above rows of numbers has a column '{name}'. {advice}")
