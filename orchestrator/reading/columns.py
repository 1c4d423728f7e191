"""Makes a `Table` of a mapping of columns or a DataFrame, so that it is read as a file would be."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.reading.sheet import Table
from orchestrator.reading.sheet_layout import spelled_as

_NAME = "runs"  # A message names this argument where it would name a file.


class _Column(NamedTuple):
    name: str
    values: NDArray[Any]


def table_of_columns(columns: Any, expected: Sequence[str], max_rows: int) -> Table:
    """The columns as a table whose rows are numbered from 1.

    A column `y` with two dimensions gives `y[0]`, `y[1]` and so on.
    """
    if not hasattr(columns, "items"):
        raise InputError(
            f"{_NAME}: must be a path, a mapping of names to columns or a DataFrame, not "
            f"{type(columns).__name__}."
        )
    named = [part for name, column in columns.items() for part in _flat(str(name).strip(), column)]
    count = len(named[0].values) if named else 0
    for name, column in named:
        if len(column) != count:
            raise InputError(
                f"{_NAME}: the column '{name}' has {len(column):,} values, and '{named[0].name}' "
                f"has {count:,}. Give each column a value for each run."
            )
    if not count:
        raise InputError(f"{_NAME}: has no rows. It needs a row for each run.")
    if count > max_rows:
        raise InputError(f"{_NAME}: more rows than the limit of {max_rows:,}. Remove some.")
    names = spelled_as([name for name, _ in named], expected)
    cells = [["\0".join(map(_cell, column))] for _, column in named]
    return Table(Path(_NAME), names, list(range(1, count + 1)), cells, ",", [])


def _flat(name: str, column: Any) -> Iterator[_Column]:
    array: NDArray[Any] = np.ma.asarray(column, object).filled(np.nan)
    if array.ndim == 1:
        yield _Column(name, array)
    elif array.ndim == 2:
        yield from (_Column(f"{name}[{k}]", part) for k, part in enumerate(array.T))
    else:
        raise InputError(f"{_NAME}: '{name}' must be a column, with a value for each run.")


def _cell(value: Any) -> str:
    """The text of a cell. Python prints a float with all the digits that restore it."""
    text = str(value).strip().replace("\0", "")
    return "" if not isinstance(value, str) and text in ("None", "nan", "<NA>", "NaT") else text
