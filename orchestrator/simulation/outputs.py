"""Reads the outputs that a program left in its folder, in little memory."""

import json
import math
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from orchestrator.formats.solver_layout import (
    NoHeaderError,
    NoRowsError,
    TableError,
    starts_with_number,
)
from orchestrator.formats.solver_table import Line, TableReader
from orchestrator.formats.text import open_text
from orchestrator.simulation.logs import GAP, STDOUT
from orchestrator.simulation.matches import matches_of, printed_number, searchable
from orchestrator.simulation.messages import (
    Failure,
    FinalFailure,
    MissingOutput,
    Outputs,
    Reader,
    with_remarks,
)
from orchestrator.simulation.series import reduce_series, why_not_finite
from orchestrator.simulation.values import flatten, look_up, with_formulas

MAX_CHARACTERS = 256 * 2**20  # of a line, and of a JSON text


def read_outputs(folder: Path, outputs: Outputs, values: Mapping[str, Any]) -> dict[str, float]:
    """`values` are the run's parameters, for formulas."""
    found: Any = {}
    remarks: list[str] = []
    for name, reader in (outputs.readers or {"": Reader()}).items():
        subject = f"Output '{name}' from {source_of(reader)}: " if name else ""
        doubts: list[str] = []
        optional = outputs.is_optional(name)
        try:
            found[name] = _read(folder / source_of(reader), reader, optional, doubts)
            remarks += [f"'{name}' {doubt}" for doubt in doubts]
        except MissingOutput as failure:
            if not optional:
                raise MissingOutput(f"{subject}{failure}") from None
        except (Failure, TableError) as failure:
            raise FinalFailure(f"{subject}{failure}") from None
        except Exception as error:  # such as a lack of memory; the program is not to blame
            raise FinalFailure(f"{subject}cannot be read ({error!r})") from None
    flat = flatten(found if outputs.readers else found[""], outputs)
    return with_remarks(with_formulas(flat, outputs, values), remarks)


def source_of(reader: Reader) -> str:
    return STDOUT if reader.file in (None, "stdout") else os.path.normpath(reader.file or "")


def _read(path: Path, reader: Reader, optional: bool, remarks: list[str]) -> Any:
    if not path.exists():
        raise MissingOutput("the program did not write it")
    uses_all_values = reader.reduce not in (None, "last") and reader.axis is None
    if reader.after and uses_all_values and len(_blocks(path, reader)) > 1:
        remarks.append("is read from the last of several blocks that 'after' matches")
    if reader.column is not None:
        return _column(path, reader, reader.column, optional, remarks)
    if reader.key is None and reader.regex is None:
        return _last_line(_last_block(path, reader, check_gaps=False))
    if reader.key is not None:
        return _key(path, reader, reader.key)
    with searchable(_last_block(path, reader), path.parent) as text:
        return reduce_series(matches_of(text, reader.regex or "", reader.reduce), reader, remarks)


def lines_of(file: TextIO) -> Iterator[Line]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_CHARACTERS), ""), 1):
        if len(line) == MAX_CHARACTERS:
            raise FinalFailure(f"line {number} is past the limit of {MAX_CHARACTERS >> 20} MiB")
        yield number, line


def _lines(path: Path, reader: Reader, check_gaps: bool = True) -> Iterator[Line]:
    with open_text(path, [name for name in (reader.column, reader.axis) if name]) as file:
        for line in lines_of(file):
            if check_gaps and line[1].startswith("[") and GAP.match(line[1]):
                raise FinalFailure("the middle of this log was not kept, and may have held it")
            yield line


def _blocks(path: Path, reader: Reader) -> list[range]:
    """The numbers of the lines between each match of `after` and the next of `until`."""
    after, until = (re.compile(text) if text else None for text in (reader.after, reader.until))
    blocks, start, has_content, number = [], None if after else 1, False, 0
    for number, line in _lines(path, reader):
        line = line.rstrip("\n")
        has_content = has_content or bool(line.strip())  # a blank line may follow a heading
        opens = after and after.search(line)
        if start and (opens or (until and has_content and until.search(line))):
            blocks.append(range(start, number))
            start = None
        if opens:
            start, has_content = number + 1, False
    if start and until and not until.search("") and reader.until != reader.after:
        raise MissingOutput(f"nothing matches 'until' ({reader.until}) from line {start} on")
    if not (blocks := [*blocks, range(start, number + 1)] if start else blocks):
        raise MissingOutput(f"nothing matches 'after' ({reader.after})")
    return blocks


def _in_blocks(lines: Iterator[Line], blocks: Iterable[range]) -> Iterator[Iterator[Line]]:
    """Each block's lines. One must be read to its end before the next."""
    passed = 0
    for block in blocks:
        yield islice(lines, block.start - 1 - passed, block.stop - 1 - passed)
        passed = block.stop - 1


def _last_block(path: Path, reader: Reader, check_gaps: bool = True) -> Iterator[Line]:
    lines = _lines(path, reader, check_gaps)
    if reader.after is None and reader.until is None:
        return lines
    return next(_in_blocks(lines, _blocks(path, reader)[-1:]))


def _column(
    path: Path, reader: Reader, column: str, optional: bool, remarks: list[str]
) -> float | list[float]:
    """With an axis, which says what each row is, all blocks are joined."""
    table = TableReader([column] if reader.axis is None else [column, reader.axis])
    blocks: Iterable[Iterator[Line]]
    if reader.axis is not None and reader.after is not None:
        blocks = _in_blocks(_lines(path, reader), _blocks(path, reader))
    else:
        blocks = [_last_block(path, reader)]
    try:
        value = reduce_series(
            chain.from_iterable(chain([None], table.rows(b)) for b in blocks), reader, remarks
        )
    except NoRowsError as error:
        raise MissingOutput(str(error)) from None
    except NoHeaderError:
        if not re.fullmatch(r"x[1-9]\d*", column) or not _has_no_header(path, reader):
            raise
        return _column(path, reader, column[1:], optional, remarks)
    if not optional and (cause := why_not_finite(value, reader, table.bad_cell)):
        raise MissingOutput(cause)
    return value


def _has_no_header(path: Path, reader: Reader) -> bool:
    """The columns of such a table are also named x1, x2 and so on, as in a design's file."""
    first = next((text for _, text in _last_block(path, reader) if text.strip()), "")
    return starts_with_number(first)


def _final_line(lines: Iterable[Line]) -> str:
    return "".join(deque((text for _, text in lines if not text.isspace()), maxlen=1)).strip()


def _last_line(lines: Iterable[Line]) -> Any:
    if not (line := _final_line(lines)):
        raise MissingOutput("The program printed nothing; its last line must be a number or JSON")
    try:
        return _json(line) if line[0] in "{[" else printed_number(line)
    except Failure as failure:
        raise MissingOutput(f"The last line must be a number or JSON: {failure}") from None


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise MissingOutput(f"not valid JSON ({error})") from None


def _key(path: Path, reader: Reader, key: str) -> Any:
    small = path.stat().st_size <= MAX_CHARACTERS
    try:
        value = _json(
            "".join(text for _, text in _last_block(path, reader, False)) if small else ""
        )
    except Failure:  # JSON that ends a log
        value = _json(_final_line(_last_block(path, reader, False)))
    value = look_up(value, key)
    if isinstance(value, str):
        return printed_number(value)
    if reader.reduce and isinstance(value, list):
        return reduce_series(([math.nan if x is None else float(x)] for x in value), reader, [])
    return value
