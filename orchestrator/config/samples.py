"""Measured values that a parameter is drawn from."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.config import values
from orchestrator.config.checks import began_before, refuse, warn
from orchestrator.config.paths import resolved
from orchestrator.config.summary_rows import find_summary
from orchestrator.errors import InputError
from orchestrator.formats.formatting import listed
from orchestrator.reading.sheet import MAX_CELLS, Table, read_table
from workflows.notices import Code
from workflows.parameter import MAX_LEVELS
from workflows.space import Floats


def read_samples(given: Any, column: Any, name: str, home: Path) -> list[float]:
    """Read samples from a list, or from a column of a CSV file, whose empty cells are skipped."""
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
    """Read a `column`. By default it is the one named after the parameter, or the only one."""
    wanted = name if column is None else str(column)
    path = resolved(str(file), home)
    table = read_table(path, [] if wanted.isdigit() else [wanted], MAX_LEVELS, cell_limit())
    chosen = _chosen(table, wanted, by_default=column is None)
    numbers = table.numbers(chosen)
    for i in np.flatnonzero(np.isinf(numbers))[:1]:
        raise table.error(i, chosen, "a sample must be finite. Remove it.")
    if np.isnan(numbers).all():
        raise InputError(f"{path}: the column '{chosen}' has no numbers. Name another.")
    _check_summary_rows(table, chosen, numbers)
    return numbers


def cell_limit() -> int:
    """Return the most cells that a file may have. Campaigns of formats 1 and 2 have no limit."""
    return sys.maxsize if began_before(3) else MAX_CELLS


def _check_summary_rows(table: Table, column: str, numbers: Floats) -> None:
    if not (found := find_summary(table, column, numbers)):
        return
    row = f"the row '{found.label:.40}'" if found.label else "this row"
    sign = (
        f"its value is the {found.statistic} of the others"
        if found.statistic
        else "it is labelled unlike the others"
    )
    lines = listed(sorted(table.rows[i] for i in found.rows))
    rows = f"rows {lines}" if len(found.rows) > 1 else f"row {lines}"
    remedy = f"Remove {rows}; or, for samples, number all rows in a first column."
    if found.certain:
        message = f"{row} is no sample, as {sign}. {remedy}"
        refuse(table.error(found.rows[0], column, message), since=3)
        return
    message = (
        f"{row} is taken as a sample, but {sign}. The mean is {np.nanmean(numbers):.6g} with "
        f"{rows}, and {np.nanmean(np.delete(numbers, found.rows)):.6g} without. {remedy}"
    )
    warn(Code.SAMPLES_SUMMARY_ROW, table.error(found.rows[0], column, message))


def _chosen(table: Table, wanted: str, by_default: bool) -> str:
    if wanted in table.names:
        return wanted
    if by_default and len(table.names) == 1:
        return table.names[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(table.names):
        return table.names[int(wanted) - 1]
    return wanted
