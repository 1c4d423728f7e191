"""Writes CSV files whose numbers read back exactly, and whose text no spreadsheet runs."""

import csv
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.formats.text import replacing

_CHUNK = 1_000_000  # cells handled at a time
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def safe_text(text: str) -> str:
    """`text` with an apostrophe before it, if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    """The text of a cell without the apostrophe that `safe_text` put before it."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_table(file: TextIO, columns: Mapping[str, NDArray[Any]]) -> None:
    """Plain CSV with a header. Numbers read back exactly, and NaN is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(safe_text, columns))
    step = max(1, _CHUNK // len(columns))
    for first in range(0, len(next(iter(columns.values()))), step):
        cells = (_cells(column[first : first + step]) for column in columns.values())
        writer.writerows(zip(*cells, strict=True))


def write_table_to(out: Path | None, columns: Mapping[str, NDArray[Any]]) -> None:
    """Write the table to the file `out`, or to standard output if that is None."""
    if out is None:
        write_table(sys.stdout, columns)
        return
    try:
        with replacing(out) as file:
            write_table(file, columns)
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Name another.") from None


def _cells(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind in "OU":
        return [safe_text(x) if isinstance(x, str) else x for x in column.tolist()]
    if column.dtype.kind == "f" and np.isnan(column).any():
        return np.where(np.isnan(column), "", column.astype(object)).tolist()
    return column.tolist()
