"""Starts a campaign from the CSV file of `design.import`."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.config.campaign_file import Config
from orchestrator.config.parameters import RESERVED
from orchestrator.errors import InputError, suggest
from orchestrator.formats.numerals import is_number
from orchestrator.formats.points import read_points
from orchestrator.formats.table import Table, read_table
from orchestrator.results.files import OUTPUT_PREFIX
from orchestrator.runner.planning import stage_record
from orchestrator.simulation.messages import Program
from orchestrator.store.records import Import, Stage
from orchestrator.store.state import State
from workflows.scheduling.growth import start_from, stream
from workflows.settings import MAX_POINTS, array_name
from workflows.space import Floats


@dataclass(frozen=True)
class EarlierRuns:
    path: Path
    rows: list[int]  # line numbers in the file
    parameters: dict[str, NDArray[Any]]
    outputs: dict[str, Floats]  # every other column of numbers; NaN where a cell is empty

    @property
    def digest(self) -> str:
        columns = sorted((name, column.tolist()) for name, column in self.parameters.items())
        return hashlib.sha256(repr(columns).encode()).hexdigest()[:16]

    def require(self, outputs: list[str]) -> None:
        """A file with any outputs must have all of these."""
        present = {form.casefold() for name in self.outputs for form in (name, array_name(name))}
        for name in outputs:
            if present and name.casefold() not in present:
                advice = suggest(name, self.outputs)
                raise InputError(f"{self.path}: no column for the output '{name}'. {advice}")

    def outputs_of(self, kept: list[int]) -> dict[str, list[float | None]]:
        return {
            name: [x if math.isfinite(x) else None for x in column[kept].tolist()]
            for name, column in self.outputs.items()
        }


def read_earlier(config: Config) -> EarlierRuns | None:
    if config.file.design.import_ is None:
        return None
    path = config.home / config.file.design.import_
    table = read_table(path, config.space.names, MAX_POINTS)
    parameters = read_points(table, config.space)
    _check_constants(table, config, str(path))
    model = config.simulation.model
    taken = {name.casefold() for name in (*config.names, *RESERVED)}
    outputs = {}
    for name in table.names:
        if name and name.casefold() not in taken and _holds_numbers(table, name):
            outputs[name.removeprefix(OUTPUT_PREFIX)] = table.numbers(name)
    earlier = EarlierRuns(path, list(table.rows), parameters, outputs)
    earlier.require(list(model.outputs) if isinstance(model, Program) else [])
    return earlier


def _holds_numbers(table: Table, name: str) -> bool:
    """Notes and dates do not; a column of numbers with a typo does, and is then refused."""
    cells = [cell for cell in table.text(name) if cell]
    return 2 * sum(map(is_number, cells)) > len(cells)


def _check_constants(table: Table, config: Config, path: str) -> None:
    """A run made with another value of a constant is a run of another simulation."""
    columns = {name.casefold(): name for name in table.names}
    for name, value in config.space.constants.items():
        if name.casefold() in columns and type(value) in (int, float):
            given = table.numbers(columns[name.casefold()])
            for i in np.flatnonzero(np.abs(given - value) > 1e-6 * abs(value))[:1]:
                raise InputError(
                    f"{path}, row {table.rows[i]}, column '{name}': {given[i]:g} is not the "
                    f"campaign's constant {value:g}. Remove the row."
                )


def first_stage(earlier: EarlierRuns, state: State) -> Stage:
    """The most rows that fit a strict Latin hypercube, and the points that complete it."""
    settings = state.campaign.settings
    points = state.space.to_unit(earlier.parameters, stream(settings.seed, 0, 2))
    known = np.full(len(points), bool(earlier.outputs))
    for column in earlier.outputs.values():
        known &= np.isfinite(column)
    # A multiple of the number of rows keeps all of an earlier Latin hypercube.
    multiple = len(points) * math.ceil(state.start.defaults.initial / len(points))
    size = state.file.design.initial or multiple
    found = start_from(points, known, size, settings.budget.runs, settings.seed)
    kept = sorted(found.kept.tolist())
    imported = Import(
        kept=kept,
        left_out=np.delete(earlier.rows, kept).tolist(),
        exact=bool(found.exact),
        parameters={name: x[kept].tolist() for name, x in earlier.parameters.items()},
        outputs=earlier.outputs_of(kept),
    )
    return stage_record(state, 0, points[:0], np.concatenate([points[kept], found.new]), imported)
