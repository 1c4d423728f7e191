"""`results.csv`, `focused.csv` and `summary.json`, which are derived from the journal."""

import errno
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.config.parameters import RESERVED
from orchestrator.formats.table import write_table
from orchestrator.formats.text import replacing
from orchestrator.store.names import RESULTS, SUMMARY
from orchestrator.store.records import OtherRows
from orchestrator.store.state import State
from workflows.scheduling.runs import Status

FOCUSED = "focused.csv"
OUTPUT_PREFIX = "output."  # for an output whose name a parameter or a fixed column has


def output_column(name: str, state: State) -> str:
    return OUTPUT_PREFIX + name if name in RESERVED or name in state.parameter_columns else name


def run_columns(state: State, focused: bool = False) -> dict[str, NDArray[Any]]:
    """The runs that have ended, in id order, as the columns of `results.csv` or `focused.csv`."""
    runs = state.campaign.runs
    ids = runs.ended()
    ids = ids[runs.focused[ids] == focused]
    inputs, constants = state.inputs(), state.constants
    columns = {
        "id": ids,
        "stage": np.searchsorted(runs.sizes, ids, side="right"),
        "status": np.array([status.name.lower() for status in Status])[runs.status[ids]],
    }
    for name in state.parameter_columns:
        columns[name] = inputs[name][ids] if name in inputs else np.full(len(ids), constants[name])
    for j, name in enumerate(runs.names):
        columns[output_column(name, state)] = runs.values[ids, j]
    columns |= {"seconds": runs.seconds[ids], "run.seed": _seeds(state)[ids]}
    if focused and state.imported and state.imported.others:
        others = _other_rows(state, state.imported.others)
        return {name: np.concatenate([others[name], x]) for name, x in columns.items()}
    return columns


def _seeds(state: State) -> NDArray[np.int64]:
    """By id. A run that was made elsewhere was given no seed and has 0, which is never drawn."""
    runs = state.campaign.runs
    if state.file.simulation.manual or not len(runs):
        return np.zeros(len(runs), np.int64)
    seeds = np.concatenate([state.stage_inputs(stage)[1] for stage in range(len(runs.sizes))])
    return np.where(runs.status == Status.IMPORTED, 0, seeds)


def _other_rows(state: State, others: OtherRows) -> dict[str, NDArray[Any]]:
    """The columns of imported rows outside the hypercube. Each one's id is minus its line."""
    space, runs, count = state.space, state.campaign.runs, len(others.lines)
    numbers = np.column_stack([p.numbers(others.parameters[p.name]) for p in space.parameters])
    inputs = space.with_formulas(space.columns(numbers))
    inputs |= {name: formula.values(inputs[name]) for name, formula in space.formulas.items()}
    fixed = {"stage": 0, "status": "imported", "seconds": 0.0, "run.seed": 0, **state.constants}
    outputs = zip(runs.names, runs.other_values(runs.names).T, strict=True)
    return {
        "id": -np.array(others.lines),
        **{name: np.full(count, value) for name, value in fixed.items()},
        **inputs,
        **{output_column(name, state): column for name, column in outputs},
    }


def write_results(
    root: Path, columns: dict[str, NDArray[Any]], focused: dict[str, NDArray[Any]]
) -> None:
    with replacing(root / RESULTS) as file:
        write_table(file, columns)
    if len(focused["id"]):
        _refuse_foreign(root / FOCUSED)
        with replacing(root / FOCUSED) as file:
            write_table(file, focused)


def _refuse_foreign(path: Path) -> None:
    """Refuse to overwrite a file of the user's that happens to have this name."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        if not re.match(rb"\W*id\W+stage\W+status\W", file.read(64).replace(b"\0", b"")):
            raise FileExistsError(errno.EEXIST, f"{path.name} is not the campaign's; move it")


def write_summary(root: Path, summary: dict[str, Any]) -> None:
    with replacing(root / SUMMARY) as file:
        file.write(json.dumps(summary, indent=1, allow_nan=False) + "\n")
