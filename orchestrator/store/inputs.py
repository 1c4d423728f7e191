"""Computes the physical values and the seeds of a stage's runs from its points."""

from typing import Any

import numpy as np

from orchestrator.formats.numerals import as_spelled
from orchestrator.store.records import Import, Inputs, Start
from workflows.scheduling.growth import run_seeds
from workflows.space import Columns, Floats, Space


def make_inputs(
    space: Space, points: Floats, stage: int, start: Start, imported: Import | None
) -> Inputs:
    seeds = run_seeds(start.seed, stage, len(points), start.defaults.max_seed)
    numbers = numbers_at(space, points, start, imported if stage == 0 else None)
    return Inputs(stage, np.ravel(numbers), seeds)


def numbers_at(space: Space, points: Floats, start: Start, imported: Import | None) -> Floats:
    """The numbers that the simulation gets at these points of the unit cube.

    There is a column for each parameter that varies, and then one for each formula.
    """
    numbers = space.to_numbers(points)
    for j, parameter in enumerate(space.parameters):
        given = parameter.numbers(imported.parameters[parameter.name] if imported else [])
        numbers[: len(given), j] = given  # The way through the unit cube would round them.
        if not parameter.choices:
            # Rows that come with outputs were run with the values that they have.
            first = len(given) if imported and imported.outputs else 0
            numbers[first:, j] = _column_as_written(numbers[first:, j], parameter.name, start)
    computed = space.with_formulas(space.columns(numbers))
    return np.column_stack(
        [numbers, *(_column_as_written(computed[n], n, start) for n in space.formulas)]
    )


def columns_of(space: Space, numbers: Floats) -> Columns:
    """The values that the simulation gets, from what `numbers_at` gave."""
    table = numbers.reshape(-1, space.d + len(space.formulas))
    formulas = zip(space.formulas.items(), table.T[space.d :], strict=True)
    return space.columns(table) | {name: formula.values(x) for (name, formula), x in formulas}


def as_written(value: Any, name: str, start: Start) -> Any:
    """The value as a program reads it back from its text, which is the value that is recorded."""
    if name not in start.formats or not isinstance(value, float):
        return value
    return as_spelled(value, start.formats[name], start.defaults.number_width)


def _column_as_written(column: Floats, name: str, start: Start) -> Floats:
    if name not in start.formats:
        return column
    return np.array([as_written(value, name, start) for value in column.tolist()])
