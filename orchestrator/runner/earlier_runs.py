"""Reads a table of earlier runs, and starts a campaign from that of `design.import`."""

import hashlib
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.design.reuse import Reuse
from orchestrator.config.alternatives import alternatives_of, parameter_columns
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
from orchestrator.runner.imported_alternatives import paired_columns
from orchestrator.runner.planning import allowed, stage_record
from orchestrator.store.records import Import, OtherRows, Stage
from orchestrator.store.state import State
from workflows.alternatives import Alternatives
from workflows.given_rows import Rows, may_inform
from workflows.scheduling.growth import split_allowed, start_from, stream
from workflows.settings import MAX_POINTS
from workflows.space import Floats, Space

# A file may have rounded a constant's or a formula's value by this share of it.
_CONSTANT_SLACK, _FORMULA_SLACK = 1e-6, 1e-2
_FEW_FIT = 0.25  # A first stage that keeps a smaller share of the results is not worth its size.
# People write a dash for no result, and a spreadsheet writes an error such as #DIV/0!.
_NO_RESULT = re.compile(r"[-–—]+|none|-?nan|n/?a|null|#n/a|#[a-z/0]+[!?]")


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

    def require(self, names: Iterable[str], outputs: Outputs, prefix: str = "") -> None:
        """Refuse a file that has outputs, but lacks one of these `names` that is not optional."""
        present = {form for name in self.outputs for form in _declared_names(name)}
        for name in names:
            if present and name.casefold() not in present and not outputs.is_optional(name):
                name = prefix + name
                advice = suggest(name, [prefix + column for column in self.outputs])
                raise InputError(f"{self.path}: no column for the output '{name}'. {advice}")

    @property
    def has_result(self) -> NDArray[np.bool_]:
        """Which rows have a value in any column. The model may not have named its outputs yet."""
        found = np.zeros(len(self.rows), bool)
        for column in self.outputs.values():
            found |= np.isfinite(column)
        return found

    def numbers(self, space: Space) -> Floats:
        """Return the parameters' values as a table, with each choice as its position."""
        return np.column_stack([p.numbers(self.parameters[p.name]) for p in space.parameters])

    def record(
        self, kept: Rows, left_out: list[int], exact: bool, informing: Rows, points: Floats
    ) -> Import:
        """Make the record in which the rows `kept` are runs, and the `informing` ones are not."""
        others = OtherRows(
            kept=informing.tolist(),
            lines=[self.rows[i] for i in informing],
            points=points[informing].tolist(),
            parameters={name: x[informing].tolist() for name, x in self.parameters.items()},
            outputs={},
        )
        parameters = {name: x[kept].tolist() for name, x in self.parameters.items()}
        return self.with_outputs(
            Import(kept.tolist(), left_out, exact, parameters, {}, others if others.kept else None)
        )

    def with_outputs(self, imported: Import) -> Import:
        """Give the record the outputs that the file has now, which the user may have mended."""
        others = imported.others
        if others:
            others = replace(others, outputs=self._outputs_of(others.kept))
        return replace(imported, outputs=self._outputs_of(imported.kept), others=others)

    def _outputs_of(self, kept: list[int]) -> dict[str, list[float | None]]:
        return {
            name: [x if math.isfinite(x) else None for x in column[kept].tolist()]
            for name, column in self.outputs.items()
        }


def _declared_names(name: str) -> set[str]:
    """List the keys of `outputs` that may give `curve[3]` or `thick.forces.drag`, in lower case."""
    return {name[: end.start()].casefold() for end in re.finditer(r"[\[.]|$", name)}


def read_earlier(config: Config) -> EarlierRuns | None:
    """Read the file of `design.import`, if there is one. Doubts go to `config.warnings`."""
    if config.file.design.import_ is None:
        return None
    with checking(config.defaults.format, config.document, config.warnings):
        return _read(config.home / config.file.design.import_, config)


def _read(path: Path, config: Config) -> EarlierRuns:
    space, outputs = config.space, config.simulation.model.outputs
    table = read_table(path, [*space.names, *space.formulas], MAX_POINTS, cell_limit())
    need_parameters(table, space)
    earlier = runs_in(table, space, [*config.names, *parameter_columns(config.file, space)])
    declared = config.file.simulation.function is None and bool(outputs.readers)
    return with_all_outputs(earlier, space, outputs, alternatives_of(config.file), declared)


def runs_in(
    table: Table, space: Space, names: Sequence[str], reserved: Sequence[str] = RESERVED
) -> EarlierRuns:
    """Take the runs from a table.

    Each column of numbers is an output, but for the parameters' `names` and the `reserved` ones.
    """
    parameters = read_points(table, space)
    computed = space.with_formulas(parameters)
    _check_fixed_columns(table, {**space.constants, **{n: computed[n] for n in space.formulas}})
    # Beside a parameter's own column `r`, a column `R` is another one.
    other_case = {name.casefold() for name in (*names, *reserved) if name not in table.names}
    columns = {
        name.removeprefix(OUTPUT_PREFIX): table.numbers(name, result_text)
        for name in table.names
        if name not in ("", *names, *reserved)
        and name.casefold() not in other_case
        and _holds_numbers(table, name)
    }
    for status in (name for name in table.names if name.casefold() == "status"):
        failed = [cell.casefold() in FAILED_WORDS for cell in table.text(status)]
        for column in columns.values():  # What a failed run left there is no result.
            column[failed] = np.nan
    return EarlierRuns(table.path, list(table.rows), parameters, columns, space.allows(computed))


def need_parameters(table: Table, space: Space) -> None:
    for name in space.names:
        if name not in table.names:
            raise InputError(
                f"{table.path}: the header has no column '{name}'. "
                f"{suggest(name, filter(None, table.names))} If the runs were made before it was "
                "a parameter, add a column with the value that it had."
            )


def with_all_outputs(
    earlier: EarlierRuns,
    space: Space,
    outputs: Outputs,
    alternatives: Alternatives,
    declared: bool = False,
) -> EarlierRuns:
    """Add the outputs that formulas give, and the differences between alternatives.

    A formula that needs arrays must have a column. If the outputs are `declared`, each must have
    a column, and no other column is one.
    """
    inputs = {**space.constants, **space.with_formulas(earlier.parameters)}

    def complete(alternative: str | None, columns: dict[str, Floats]) -> dict[str, Floats]:
        own, given = replace(earlier, outputs=columns), alternatives.given_to(alternative, inputs)
        if declared:
            own.require(outputs.readers, outputs, f"{alternative}." if alternative else "")
            own = replace(own, outputs=declared_only(columns, outputs))
        columns = dict(own.outputs)
        for name, formula in outputs.formulas.items() if columns else ():
            with suppress(ExpressionError):
                columns[name] = np.where(own.has_result, formula({**given, **columns}), np.nan)
        return columns

    if not alternatives:
        return replace(earlier, outputs=complete(None, earlier.outputs))
    paired = paired_columns(earlier.path, earlier.outputs, alternatives, outputs, complete)
    return replace(earlier, outputs=paired)


def declared_only(columns: dict[str, Floats], outputs: Outputs) -> dict[str, Floats]:
    """Keep the columns of declared outputs, and spell their names as the campaign file does."""
    declared = {name.casefold(): name for name in (*outputs.readers, *outputs.formulas)}
    return {
        name if name in declared.values() else declared.get(name.casefold(), name): column
        for name, column in columns.items()
        if not _declared_names(name).isdisjoint(declared)
    }


def result_text(cell: str) -> str:
    """Return the text of a cell's number, or "" if the cell says that the run has no result."""
    word = cell.casefold()
    if word in FAILED_WORDS or _NO_RESULT.fullmatch(word):
        return ""
    return {"true": "1", "false": "0"}.get(word, cell)


def _holds_numbers(table: Table, name: str) -> bool:
    """Say whether most cells are numbers. So a column with a typo counts, and is then refused."""
    cells = list(filter(None, map(result_text, table.text(name))))
    return 2 * sum(map(is_number, cells)) > len(cells)


def _check_fixed_columns(table: Table, expected: dict[str, Any]) -> None:
    """Refuse a row with another value of a constant or a formula, as it is of another model."""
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
    """Plan a stage of the most rows that fit a Latin hypercube, and the points that complete it."""
    settings, space = state.campaign.settings, state.space
    usable = np.flatnonzero(earlier.allowed)
    if not len(usable):
        raise InputError(f"{earlier.path}: no row meets the constraints. Leave out design.import.")
    everywhere = space.to_unit(earlier.parameters, stream(settings.seed, 0, 2))
    points, known = everywhere[usable], earlier.has_result[usable]
    found = _hypercube_around(points, known, state)
    fitting = np.sort(found.kept)
    kept, new, excluded = usable[fitting], found.new, None
    if space.constrained:
        affordable = settings.budget.runs - np.count_nonzero(~known[fitting])
        new, excluded = split_allowed(new, allowed(state, new), affordable)
    new = np.concatenate([points[fitting], new])
    others = np.setdiff1d(usable[known], kept)
    informing = may_inform(space, earlier.numbers(space), kept, others, len(new))
    left_out = np.delete(earlier.rows, kept).tolist()
    imported = earlier.record(kept, left_out, bool(found.exact), informing, everywhere)
    return stage_record(state, 0, new[:0], new, imported, excluded)


def _hypercube_around(points: Floats, known: NDArray[np.bool_], state: State) -> Reuse:
    """Size the first stage and fit the points into it. `known` marks those that have outputs."""
    settings, share = state.campaign.settings, state.space.feasible_share

    def of_size(size: int) -> Reuse:
        runs = settings.budget.runs / share
        return start_from(points, known, math.ceil(size / share), runs, settings.seed)

    if state.file.design.initial:
        return of_size(state.file.design.initial)
    # A multiple of the number of rows keeps all of an earlier Latin hypercube.
    usual = state.start.defaults.initial
    multiple = len(points) * math.ceil(usual / len(points))
    found = of_size(multiple)
    # If few rows fit all the same, a large stage would cost many runs. The rows inform a small one.
    is_wasteful = multiple > usual and len(found.kept) < _FEW_FIT * np.count_nonzero(known)
    return of_size(usual) if is_wasteful else found
