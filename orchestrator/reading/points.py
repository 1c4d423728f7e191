"""Reads the points in a table, and checks that the parameters can take those values."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError, suggest
from orchestrator.formats.numerals import parse
from orchestrator.formats.text import name_key
from orchestrator.reading.sheet import Table
from workflows.parameter import Parameter, Tabulated
from workflows.space import Space

_ROUNDING = 1e-7  # of a range; 0.1 + 0.2 is still within a range that ends at 0.3


def read_points(table: Table, space: Space) -> dict[str, NDArray[Any]]:
    """The physical values of each parameter, checked to be ones that it can take."""
    columns = {
        parameter.name: parameter.values(
            _positions(table, parameter) if parameter.choices else _in_support(table, parameter)
        )
        for parameter in space.parameters
    }
    _require_rows(table)
    return columns


def read_unit_points(table: Table, names: Sequence[str]) -> NDArray[np.float64]:
    """The columns `names` as (n, d) points of the unit cube."""
    _require_rows(table)
    advice = "For physical units, add --campaign FILE."
    columns = [_within(table, name, table.numbers(name), 0, 1, advice) for name in names]
    return np.column_stack(columns)


def outside_support(table: Table, parameter: Parameter) -> NDArray[np.bool_]:
    """Which rows have a number beyond the parameter's range."""
    if parameter.choices:
        return np.zeros(len(table.rows), bool)
    x, (low, high) = _numbers_of(table, parameter), parameter.support
    return (x < low) | (x > high) | np.isinf(x)


def _numbers_of(table: Table, parameter: Parameter) -> NDArray[np.float64]:
    """A number that is beyond an end of the range only by rounding is put at that end."""
    x, (low, high) = table.numbers(parameter.name), parameter.support
    slack = _ROUNDING * (high - low) if np.isfinite(high - low) else 0.0
    return np.where((x >= low - slack) & (x <= high + slack), x.clip(low, high), x)


def _require_rows(table: Table) -> None:
    if not table.rows:
        raise InputError(f"{table.path}: no rows of numbers. It needs a row a point.")


def _within(
    table: Table, name: str, x: NDArray[np.float64], low: float, high: float, advice: str
) -> NDArray[np.float64]:
    bad = np.flatnonzero(~(np.isfinite(x) & (x >= low) & (x <= high)))
    if len(bad) > 1:
        advice += f" {len(bad):,} rows in all have no valid value here."
    for i in bad[:1]:
        if np.isnan(x[i]):
            raise table.error(i, name, "no value. Fill it in or remove the row.")
        raise table.error(i, name, f"{x[i]:.15g} is outside {low:.15g} to {high:.15g}. {advice}")
    return x


def _in_support(table: Table, parameter: Parameter) -> NDArray[np.float64]:
    advice = "Mend or remove the row."
    x = _within(table, parameter.name, _numbers_of(table, parameter), *parameter.support, advice)
    if parameter.discrete:
        for i in np.flatnonzero(_impossible(parameter, x))[:1]:
            raise table.error(i, parameter.name, f"it cannot take the value {x[i]:.15g}. {advice}")
    return x


def _impossible(parameter: Parameter, x: NDArray[np.float64]) -> NDArray[np.bool_]:
    if isinstance(parameter.distribution, Tabulated):
        return ~np.isin(x, parameter.distribution.values)
    return np.isneginf(parameter.distribution.logpmf(x))


def _positions(table: Table, parameter: Parameter) -> NDArray[np.float64]:
    """Each cell's index among the choices.

    An exact spelling goes first, then an equal number, and then a spelling in another case.
    """
    cells, choices = table.text(parameter.name), parameter.choices
    spellings = [str(choice) for choice in choices]
    found = {}
    for cell in dict.fromkeys(cells):
        same = [k for k, spelling in enumerate(spellings) if spelling == cell]
        with suppress(ValueError):
            number = parse(cell, *table.convention)
            same = same or [k for k, choice in enumerate(choices) if choice == number]
        near = [k for k, spelling in enumerate(spellings) if name_key(spelling) == name_key(cell)]
        if not same and len(near) != 1:
            message = f"'{cell[:40]}' is not one of the choices. {suggest(cell, spellings)}"
            raise table.error(cells.index(cell), parameter.name, message)
        found[cell] = (same or near)[0]
    return np.array([found[cell] for cell in cells], float)
