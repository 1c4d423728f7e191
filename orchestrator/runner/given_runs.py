"""Reads the table that `analyze` is given: a CSV file, a mapping of columns or a DataFrame."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from orchestrator.config.alternatives import alternatives_of, joint_outputs, parameter_columns
from orchestrator.config.goal import watched
from orchestrator.config.parameters import RESERVED
from orchestrator.config.simulation import outputs_of
from orchestrator.config.study import Study
from orchestrator.config.summary_rows import find_summary
from orchestrator.errors import InputError
from orchestrator.formats.formatting import counted, listed, percent_below
from orchestrator.formats.numerals import is_number
from orchestrator.reading.columns import table_of_columns
from orchestrator.reading.points import outside_support
from orchestrator.reading.sheet import FAILED_WORDS, Table, read_table
from orchestrator.runner.earlier_runs import (
    EarlierRuns,
    declared_only,
    need_parameters,
    result_text,
    runs_in,
    with_all_outputs,
)
from workflows.notices import Code, Notice
from workflows.settings import MAX_POINTS

# Columns of these names number or seed the runs, and are no outputs.
_BOOKKEEPING = re.compile(
    r"(run|row|case|sample)[ _]?(id|no\.?)?|index|no\.?|nr\.?|#|seed|date|unnamed: \d+"
)
_GOOD_STATUS = re.compile(
    r"|ok|done|imported|success(ful)?|succeeded|completed?|finished|converged"
)


class GivenRuns(NamedTuple):
    runs: EarlierRuns  # the rows that the parameters can take
    all_rows: list[int]  # the line numbers of the whole table
    warnings: list[Notice]


def read_runs(source: Any, study: Study) -> GivenRuns:
    """Read the table, leave out the rows that cannot be runs of the study, and find its outputs."""
    space, outputs = study.space, outputs_of(study.file)
    alternatives, parameters = alternatives_of(study.file), parameter_columns(study.file, space)
    joint = joint_outputs(outputs, alternatives)
    asked = [
        *(watched(key)[0] for key in study.file.stop.outputs),
        *study.file.statistics.exceedance,
    ]
    expected = list(dict.fromkeys([*space.names, *space.formulas, *joint.readers, *asked]))
    if isinstance(source, str | os.PathLike):
        whole = read_table(Path(source), expected, MAX_POINTS)
    else:
        whole = table_of_columns(source, expected, MAX_POINTS)
    need_parameters(whole, space)
    warnings: list[Notice] = []
    table = _without_summary_rows(whole, study, warnings)
    table = _within_ranges(table, study, warnings)

    is_our_file = set(RESERVED) <= {*table.names, "run.seed"}  # Releases before 0.3 had no seeds.
    reserved = RESERVED if is_our_file else ("id", "status")
    runs = runs_in(table, space, parameters, reserved)
    names_outputs = study.file.simulation.function is None and outputs.readers
    declared = declared_only(runs.outputs, joint) if names_outputs else {}
    columns = declared or {
        name: column
        for name, column in runs.outputs.items()
        if not _BOOKKEEPING.fullmatch(name.casefold())
    }
    columns = {name: column for name, column in columns.items() if np.isfinite(column).any()}
    runs = with_all_outputs(replace(runs, outputs=columns), space, outputs, alternatives)
    if not runs.outputs:
        raise InputError(
            f"{table.path}: no column beside the parameters holds a result. Add a column of "
            "numbers for each output."
        )
    if not (runs.allowed & runs.has_result).any():
        raise InputError(f"{table.path}: no row with a result meets the constraints. Check them.")
    if broken := np.compress(~runs.allowed, runs.rows).tolist():
        warnings.append(left_out(broken, "break a constraint"))
    warnings += _on_status(table, runs)
    if not declared:
        warnings += _on_columns(table, runs, [*parameters, *reserved])
    return GivenRuns(runs, whole.rows, warnings)


def left_out(rows: list[int], reason: str, advice: str = "") -> Notice:
    """Make the warning that these rows are not used. The `reason` continues "as they"."""
    return Notice(
        Code.TABLE_ROWS_LEFT_OUT,
        f"Rows of the table are left out, as they {reason}: {listed(rows)} "
        f"({len(rows):,} in all).{advice}",
    )


def _without_summary_rows(table: Table, study: Study, warnings: list[Notice]) -> Table:
    """Drop rows that hold the mean or the sum of the others, as the end of a sheet often does."""
    column = next((p.name for p in study.space.parameters if not p.discrete), None)
    found = find_summary(table, column, table.numbers(column)) if column else None
    if not found or not found.statistic:
        return table
    sign = f"Its '{column}' is the {found.statistic} of the other rows'."
    lines = sorted(table.rows[i] for i in found.rows)
    if not found.certain:
        text = f"Row {table.rows[found.rows[0]]} is used as a run. {sign} If it is none, remove it."
        warnings.append(Notice(Code.TABLE_DOUBTFUL, text))
        return table
    advice = f" One is labelled '{found.label:.40}'. {sign} To keep them, number all rows."
    warnings.append(left_out(lines, "seem to sum up the others", advice))
    return table.only(~np.isin(table.rows, lines))


def _within_ranges(table: Table, study: Study, warnings: list[Notice]) -> Table:
    """Drop rows outside the parameters' ranges, where the stated distributions have no weight."""
    outside = {p.name: outside_support(table, p) for p in study.space.parameters}
    names = listed([f"'{name}'" for name, rows in outside.items() if rows.any()], 5)
    anywhere: NDArray[np.bool_] = np.any(list(outside.values()), axis=0)
    if not anywhere.any():
        return table
    if anywhere.all():
        raise InputError(
            f"{table.path}: every row is outside the stated range of {names}. Check the units, "
            "and the parameters of the campaign file."
        )
    rows = np.compress(anywhere, table.rows).tolist()
    advice = " If they should count, check the units or widen the range."
    warnings.append(left_out(rows, f"lie outside the stated range of {names}", advice))
    return table.only(~anywhere)


def _on_status(table: Table, runs: EarlierRuns) -> Iterator[Notice]:
    """Warn of a status that we do not know, as a run that broke down may have left a number."""
    for name in (name for name in table.names if name.casefold() == "status"):
        used = {cell.casefold() for cell in np.compress(runs.has_result, table.text(name))}
        unknown = sorted(f"'{word:.20}'" for word in used if not _GOOD_STATUS.fullmatch(word))
        if unknown and len(used) > 1:
            yield Notice(
                Code.TABLE_DOUBTFUL,
                f"The results of rows whose '{name}' is {listed(unknown, 5)} are used. If such a "
                f"run gave no valid result, write '{FAILED_WORDS[0]}' there.",
            )


def _on_columns(table: Table, runs: EarlierRuns, known: list[str]) -> Iterator[Notice]:
    for j, name in enumerate(table.names):
        if name and name not in known and name not in runs.outputs:
            cells = list(filter(None, map(result_text, table.cells(j))))
            if 0 < 2 * (numbers := sum(map(is_number, cells))) <= len(cells):
                yield Notice(
                    Code.TABLE_DOUBTFUL,
                    f"The column '{name}' is taken for notes, as it has just "
                    f"{counted(numbers, 'number')}. If it is an output, empty its other cells.",
                )
    used = runs.has_result & runs.allowed
    shares = {name: np.isfinite(column[used]).mean() for name, column in runs.outputs.items()}
    if partly := tuple(name for name, share in shares.items() if share < 1):
        shown = [f"'{name}' ({percent_below(shares[name])})" for name in partly]
        yield Notice(
            Code.OUTPUT_IN_SOME_RUNS,
            f"Only some rows have {listed(shown, 5)}. Each estimate is among the rows that have "
            "that output, which are seldom typical.",
            partly,
        )
