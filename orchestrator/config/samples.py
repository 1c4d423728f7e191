"""Measured values that a parameter is drawn from."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.config import values
from orchestrator.config.paths import resolved
from orchestrator.errors import InputError
from orchestrator.formats.table import Table, read_table
from workflows.parameter import MAX_LEVELS
from workflows.space import Floats

_SUMMARIES = ("total", "sum", "mean", "average", "std", "stdev", "min", "max", "count")


def read_samples(given: Any, column: Any, name: str, home: Path) -> list[float]:
    """From a list, or from a column of a CSV file, whose empty cells are passed over."""
    if isinstance(given, str | os.PathLike):
        numbers = samples_column(given, column, name, home)
        given = numbers[~np.isnan(numbers)].tolist()
    elif column is not None:
        raise ValueError("'column' goes with a file of samples only. Remove it.")
    if not isinstance(given, list | tuple) or not given:
        raise ValueError("samples takes a CSV file or a list, with one or more numbers.")
    if len(given) > MAX_LEVELS:
        raise ValueError(f"has {len(given):,} samples; the limit is {MAX_LEVELS:,}.")
    return [values.number(value) for value in given]


def samples_column(file: Any, column: Any, name: str, home: Path) -> Floats:
    """By default the column named after the parameter, or else the only one."""
    wanted = name if column is None else str(column)
    path = resolved(str(file), home)
    table = read_table(path, [] if wanted.isdigit() else [wanted], MAX_LEVELS)
    chosen = _chosen(table, wanted, by_default=column is None)
    numbers = table.numbers(chosen)
    for i in np.flatnonzero(np.isinf(numbers))[:1]:
        raise table.error(i, chosen, "a sample must be finite. Remove it.")
    for i, label in enumerate(table.cells(0)):
        if label.casefold().rstrip(":") in _SUMMARIES and not np.isnan(numbers[i]):
            raise table.error(i, chosen, f"the row '{label}' is no sample. Remove it.")
    if np.isnan(numbers).all():
        raise InputError(f"{path}: the column '{chosen}' has no numbers. Name another.")
    return numbers


def _chosen(table: Table, wanted: str, by_default: bool) -> str:
    if wanted in table.names:
        return wanted
    if by_default and len(table.names) == 1:
        return table.names[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(table.names):
        return table.names[int(wanted) - 1]
    return wanted
