"""Reads an output that has a `column`."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from itertools import product

from orchestrator.errors import Failure, FinalFailure, MissingOutput, suggest
from orchestrator.formats.text import name_key
from orchestrator.reading.blocks import Line, Text
from orchestrator.reading.reduction import reduce_series
from orchestrator.reading.series import Reading, Row, Spot, Value
from orchestrator.reading.table import header
from orchestrator.reading.table.cells import NUMBER, kind_of, uncommented
from orchestrator.reading.table.finding import Lookahead, by_position, is_position, main_table
from orchestrator.reading.table.fitting import fit
from orchestrator.reading.table.scan import Scan
from orchestrator.reading.table.shape import split


def read_column(text: Text, reading: Reading) -> Value:
    blocks = text.chosen_blocks(reading, lambda block: _in_blocks(text, [block], Reading()))
    return reduce_series(_in_blocks(text, blocks, reading), text.reader, reading)


def _in_blocks(text: Text, blocks: list[range], reading: Reading) -> Iterator[Row]:
    """From the tables that fit the name best. In turn: exact, in any case, and a lone line."""
    reader, rank = text.reader, (False, header.EXACT)
    while True:
        scan, earlier = Scan(reader, reading, rank), dict(reading.guesses)
        reading.locate = lambda number, scan=scan: _locate(text, scan, number)  # type: ignore[misc]
        if _is_by_position(text, scan, blocks):
            rows = _by_position(text, scan, blocks)
        else:
            rows = (row for lines in text.in_blocks(blocks) for row in scan.rows(Lookahead(lines)))
        if (first := next(rows, None)) is not None:
            _warn_of_other_case(scan, reading)
            yield first
            yield from rows
            return
        if scan.tables or scan.better_rank is None:
            raise _not_found(text, scan, blocks)
        rank = scan.better_rank
        reading.guesses = earlier


def _is_by_position(text: Text, scan: Scan, blocks: list[range]) -> bool:
    """The columns of a table without a header are also named x1, x2 and so on."""
    if all(map(is_position, scan.wanted)):
        return True
    if not all(re.fullmatch(r"x?[1-9]\d{0,8}", name) for name in scan.wanted):
        return False
    first = next((line for _, line in next(text.in_blocks(blocks)) if line.strip()), "")
    return kind_of(re.split(r"[\s,;|]+", first.strip())[0]) == NUMBER


def _by_position(text: Text, scan: Scan, blocks: list[range]) -> Iterator[Row]:
    for ahead, lines in zip(text.in_blocks(blocks), text.in_blocks(blocks), strict=True):
        found = main_table(Lookahead(scan.unskipped(ahead)), scan.reading, max(int(name.lstrip('x')) for name in scan.wanted))
        for _ in ahead if len(blocks) > 1 else ():
            pass
        if found is None:
            for _ in lines:
                pass
            continue
        table, start = by_position(*found, scan.wanted, scan.reading)
        yield from scan.rows(Lookahead(lines), table, start)


def _warn_of_other_case(scan: Scan, reading: Reading) -> None:
    """The case of a single letter matters: t is seldom T."""
    for (start, table), name in product(scan.tables[-1:], scan.wanted if scan.keys else ()):
        if len(name) == 1 and name not in table.names and name.swapcase() in table.names:
            cause = f"is read with the column '{name.swapcase()}', as none is named '{name}'"
            reading.caution(cause, start, "If that is right, spell it so.")


def _locate(text: Text, scan: Scan, number: int) -> Spot:
    line = text.line(number)
    if not scan.tables:
        return Spot(f"line {number}", line)
    k = max(0, bisect_left(scan.tables, number, key=lambda pair: pair[0]) - 1)
    table = scan.tables[k][1]
    found = fit(split((number, line), table.shape.splitter), table.shape) if line.strip() else None
    start, end = found.spans[table.columns[0]] if found else (0, 0)
    start, end = (len(line[:k].expandtabs()) for k in (start, end))
    return Spot(f"line {number}", line.expandtabs(), start, end, table.header.rstrip().expandtabs())


def _not_found(text: Text, scan: Scan, blocks: list[range]) -> Failure:
    reader = text.reader
    if scan.tables:
        return MissingOutput(
            "it has no rows" if reader.row is None else f"no row starts with '{reader.row}'"
        )
    lines = Lookahead(next(text.in_blocks(blocks[-1:])))
    words = {name_key(w) for _, x in lines.following() for w in re.split(r'[\s,;|"]+', uncommented(x))}
    found = main_table(lines, Reading())
    names = [name for name in scan.wanted if not is_position(name)]
    if found is None and (not words - {""} or words.issuperset(map(name_key, names))):
        return MissingOutput("it has no rows of numbers")
    namings = header.namings([line for _, line in found[0]], found[1]) if found else []
    known = [names[0] for naming in namings for names in naming.names if names]
    name = next((name for name in names if not header.matches(name, namings)), names[0])
    if found and found[1].splitter.vectors:
        advice = "A vector's components have no names: give positions, counting each component."
    elif name_key(name) in words:
        advice = "Its header and its rows differ in their number of cells: give a position."
    elif known:
        advice = suggest(name, known)
    else:
        advice = "If 'after' matches the header, match a line above it. Or give a position."
    return FinalFailure(f"no header above rows of numbers has a column '{name}'. {advice}")
