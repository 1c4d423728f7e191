"""`orchestrate predict`: the fits of a campaign at the points of a CSV file."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError
from orchestrator.formats.formatting import listed
from orchestrator.formats.numerals import is_number
from orchestrator.formats.table import write_table_to
from orchestrator.formats.terminal import say
from orchestrator.reading.points import read_points
from orchestrator.reading.sheet import MAX_CELLS, Table, read_table
from orchestrator.results.files import output_column
from orchestrator.results.prediction import Predictor, same_value
from orchestrator.runner.status_line import on_terminal
from orchestrator.store.names import default_folder
from workflows.parameter import Floats, Parameter
from workflows.settings import MAX_POINTS
from workflows.space import Space

ERROR_SUFFIX = "_error"


def predict(folder: Path, path: Path, out: Path | None) -> None:
    """Write the parameters, then each output with its error, to `out` or to standard output."""
    predictor = Predictor(default_folder(folder) if folder.is_file() else folder)
    state, space = predictor.state, predictor.state.space
    most = min(MAX_POINTS, MAX_CELLS // (space.d + 2 * len(state.campaign.runs.names)))
    table = read_table(path, [*space.names, *space.constants], most)
    if not table.rows:
        raise InputError(f"{path}: no rows of numbers. It needs a row a point.")
    _check_constants(table, space)
    numbers = [_column(table, parameter) for parameter in space.parameters]
    with on_terminal("fitting"):
        predicted, warnings = predictor.at(np.column_stack(numbers))

    columns: dict[str, NDArray[Any]] = {
        p.name: p.values(x) if p.choices or (p.whole and not (x % 1).any()) else x
        for p, x in zip(space.parameters, numbers, strict=True)
    }
    taken = {*columns, *(output_column(name, state) for name in predicted)}
    for name, found in predicted.items():
        column = output_column(name, state)
        error_column = column + ERROR_SUFFIX
        while error_column in taken:
            error_column += ERROR_SUFFIX
        taken.add(error_column)
        columns |= {column: found.values, error_column: np.full(len(found.values), found.error)}
    for notice, rows in warnings:
        where = f" Rows of {path}: {listed([table.rows[i] for i in rows], 10)}." if rows else ""
        say(replace(notice, text=notice.text + where).line, sys.stderr)
    write_table_to(out, columns)


def _column(table: Table, parameter: Parameter) -> Floats:
    """Read a parameter's values. Unlike in an import, one outside its range only warns."""
    if parameter.choices:
        return parameter.numbers(read_points(table, Space((parameter,)))[parameter.name])
    x = table.numbers(parameter.name)
    for i in np.flatnonzero(~np.isfinite(x))[:1]:
        raise table.error(i, parameter.name, "no value. Fill it in or remove the row.")
    return x


def _check_constants(table: Table, space: Space) -> None:
    for name, constant in space.constants.items():
        if name not in table.names:
            continue
        cells = table.text(name)
        numeric = not isinstance(constant, str | bool) and all(map(is_number, cells))
        if not same_value(table.numbers(name) if numeric else cells, constant):
            raise InputError(
                f"{table.path}, column '{name}': it was {constant!r} in every run, so the fit "
                "knows no other value. Mend or remove the column."
            )
