"""Starts a campaign from the CSV file of `design.import`."""

import hashlib
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.config.campaign_file import Config
from orchestrator.config.checks import checking, refuse
from orchestrator.config.parameters import RESERVED
from orchestrator.config.samples import cell_limit
from orchestrator.errors import InputError, suggest
from orchestrator.formats.expression import ExpressionError
from orchestrator.formats.numerals import is_number
from orchestrator.formats.text import name_key
from orchestrator.reading.entries import Outputs
from orchestrator.reading.points import read_points
from orchestrator.reading.sheet import FAILED_WORDS, Table, read_table
from orchestrator.results.files import OUTPUT_PREFIX
from orchestrator.runner.planning import allowed, stage_record
from orchestrator.store.records import Import, Stage
from orchestrator.store.state import State
from workflows.scheduling.growth import split_allowed, start_from, stream
from workflows.settings import MAX_POINTS
from workflows.space import Floats

# How far a file's rounding may take a column from its value, as a share of that.
_CONSTANT_SLACK, _FORMULA_SLACK = 1e-6, 1e-2


@dataclass(frozen=True)
class EarlierRuns:
    path: Path
    rows: list[int]  # line numbers in the file
    parameters: dict[str, NDArray[Any]]
    outputs: dict[str, Floats]  # every other column of numbers; NaN where a cell is empty
    allowed: NDArray[np.bool_]  # which rows meet the constraints

    @property
    def digest(self) -> str:
        columns = sorted((name, column.tolist()) for name, column in self.parameters.items())
        return hashlib.sha256(repr(columns).encode()).hexdigest()[:16]

    def require(self, names: Iterable[str], outputs: Outputs) -> None:
        """A file with any outputs must have all of these that are not optional."""
        forms = (form for name in self.outputs for form in (name, _declared_name(name)))
        present = {form.casefold() for form in forms}
        for name in names:
            if present and name.casefold() not in present and not outputs.is_optional(name):
                advice = suggest(name, self.outputs)
                raise InputError(f"{self.path}: no column for the output '{name}'. {advice}")

    def outputs_of(self, kept: list[int]) -> dict[str, list[float | None]]:
        return {
            name: [x if math.isfinite(x) else None for x in column[kept].tolist()]
            for name, column in self.outputs.items()
        }


def _declared_name(name: str) -> str:
    """The key under `outputs` that gives `curve[3]` or `forces.drag`."""
    return re.split(r"[\[.]", name)[0]


def read_earlier(config: Config) -> EarlierRuns | None:
    """What is doubtful about the file is added to `config.warnings`."""
    if config.file.design.import_ is None:
        return None
    with checking(config.defaults.format, config.document, config.warnings):
        return _read(config.home / config.file.design.import_, config)


def _read(path: Path, config: Config) -> EarlierRuns:
    space = config.space
    table = read_table(path, [*space.names, *space.formulas], MAX_POINTS, cell_limit())
    parameters = read_points(table, space)
    computed = space.with_formulas(parameters)
    _check_fixed_columns(table, {**space.constants, **{n: computed[n] for n in space.formulas}})
    # Beside a parameter's own column `r`, a column `R` is another one.
    unmatched = [name for name in (*config.names, *RESERVED) if name not in table.names]
    other_case = {name.casefold() for name in unmatched}
    columns = {
        name.removeprefix(OUTPUT_PREFIX): table.numbers(name)
        for name in table.names
        if name not in ("", *config.names, *RESERVED)
        and name.casefold() not in other_case
        and _holds_numbers(table, name)
    }
    for status in (name for name in table.names if name.casefold() == "status"):
        failed = [cell.casefold() in FAILED_WORDS for cell in table.text(status)]
        for column in columns.values():  # what a failed run left there is no result
            column[failed] = np.nan
    earlier = EarlierRuns(path, list(table.rows), parameters, columns, space.allows(computed))
    outputs = config.simulation.model.outputs
    if config.file.simulation.function is None and outputs.readers:
        earlier.require(outputs.readers, outputs)
        earlier = replace(earlier, outputs=_declared_only(columns, outputs))
    for name, formula in outputs.formulas.items() if earlier.outputs else ():
        with suppress(ExpressionError):  # one that needs arrays must have a column of its own
            values = formula({**space.constants, **computed, **earlier.outputs})
            earlier.outputs[name] = np.broadcast_to(values, len(table.rows))
    return earlier


def _declared_only(columns: dict[str, Floats], outputs: Outputs) -> dict[str, Floats]:
    """Other columns are the user's notes. A name takes the spelling of the campaign file."""
    declared = {name.casefold(): name for name in (*outputs.readers, *outputs.formulas)}
    return {
        name if name in declared.values() else declared.get(name.casefold(), name): column
        for name, column in columns.items()
        if name.casefold() in declared or _declared_name(name).casefold() in declared
    }


def _holds_numbers(table: Table, name: str) -> bool:
    """Notes and dates do not; a column of numbers with a typo does, and is then refused."""
    cells = [cell for cell in table.text(name) if cell]
    return 2 * sum(map(is_number, cells)) > len(cells)


def _check_fixed_columns(table: Table, expected: dict[str, Any]) -> None:
    """A run made with another value of a constant or a formula is a run of another simulation."""
    columns = {name_key(name): name for name in table.names}
    for name, value in expected.items():
        column = name if name in table.names else columns.get(name_key(name))
        if column is None or (column != name and column in expected):
            continue
        try:
            _check_column(table, column, value)
        except InputError as error:
            # Format 1 compared numbers only, and only under a name that differed at most in case.
            was_checked = not isinstance(value, str | bool) and column.casefold() == name.casefold()
            refuse(error, since=1 if was_checked else 2)


def _check_column(table: Table, column: str, value: Any) -> None:
    cells = table.text(column)
    if isinstance(value, str | bool):
        spellings = {name_key(str(value)), *([str(int(value))] if isinstance(value, bool) else [])}
        differs = np.array([bool(cell) and name_key(cell) not in spellings for cell in cells])
    else:
        slack = _FORMULA_SLACK if np.ndim(value) else _CONSTANT_SLACK
        differs = np.abs(table.numbers(column) - value) > slack * np.abs(value)
    for i in np.flatnonzero(differs)[:1]:
        ours = f"formula's {value[i]:g}" if np.ndim(value) else f"constant {value}"
        raise table.error(
            i, column, f"{cells[i]:.40} is not the campaign's {ours}. Remove the row."
        )


def first_stage(earlier: EarlierRuns, state: State) -> Stage:
    """The most rows that fit a strict Latin hypercube, and the points that complete it."""
    settings, space = state.campaign.settings, state.space
    usable = np.flatnonzero(earlier.allowed)
    if not len(usable):
        raise InputError(f"{earlier.path}: no row meets the constraints. Leave out design.import.")
    points = space.to_unit(earlier.parameters, stream(settings.seed, 0, 2))[usable]
    # Which columns are the model's outputs is not known yet, so any of them may be.
    known = np.zeros(len(points), bool)
    for column in earlier.outputs.values():
        known |= np.isfinite(column[usable])
    # A multiple of the number of rows keeps all of an earlier Latin hypercube.
    multiple = len(points) * math.ceil(state.start.defaults.initial / len(points))
    size = math.ceil((state.file.design.initial or multiple) / space.feasible_share)
    found = start_from(
        points, known, size, settings.budget.runs / space.feasible_share, settings.seed
    )
    fitting = np.sort(found.kept)
    kept, new, excluded = usable[fitting].tolist(), found.new, None
    if space.constrained:
        affordable = settings.budget.runs - np.count_nonzero(~known[fitting])
        new, excluded = split_allowed(new, allowed(state, new), affordable)
    imported = Import(
        kept=kept,
        left_out=np.delete(earlier.rows, kept).tolist(),
        exact=bool(found.exact),
        parameters={name: x[kept].tolist() for name, x in earlier.parameters.items()},
        outputs=earlier.outputs_of(kept),
    )
    new = np.concatenate([points[fitting], new])
    return stage_record(state, 0, new[:0], new, imported, excluded)
