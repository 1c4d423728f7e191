"""Brings what an earlier release stored up to date. No simulation is repeated."""

import csv
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from orchestrator.reading import READING_VERSION
from orchestrator.store.records import Estimates, Inputs
from orchestrator.store.state import State
from workflows.estimation.stopping import assess
from workflows.notices import Code, Notice
from workflows.scheduling.runs import DONE

REMADE = Notice(
    Code.ESTIMATES_REMADE,
    "Another version of the estimator made this campaign's estimates, so they are made again "
    "from its stored runs. No simulation is repeated.",
)
NOT_READ_AGAIN = Notice(
    Code.READING_OUTDATED,
    "An earlier release read this campaign's outputs, and this one may read other values. Run the "
    "campaign once more to have them read again. No simulation is repeated.",
)


def is_read_otherwise(state: State) -> bool:
    """Whether another version of the reading gave the stored values."""
    return state.start.reading != READING_VERSION and bool(
        state.campaign.runs.count(DONE) or state.unread
    )


def remake_estimates(state: State) -> None:
    """Make the outdated estimates again, in memory. A controller does so too, and records them."""
    campaign = state.campaign
    while (stage := len(campaign.history)) in state.outdated and campaign.can_assess:
        state.apply(Estimates(stage, assess(campaign.sample(stage), campaign.settings.goal)))


def missing_inputs(state: State, results: Path) -> list[Inputs]:
    """The inputs of the stages in format 1, whose journal holds only points of the unit cube.

    Today's SciPy may round a quantile differently, so the values come from `results` if it has
    them.
    """
    runs, found = state.campaign.runs, []
    stages = [stage for stage in range(len(runs.sizes)) if stage not in state.stored_inputs]
    written = _written_values(state, results) if stages else {}
    for stage in stages:
        inputs = state.inputs_record(stage)
        numbers = inputs.numbers.reshape(-1, state.space.d).copy()
        for row, run in enumerate(range(runs.first(stage), runs.sizes[stage])):
            for axis, value in written.get(run, {}).items():
                numbers[row, axis] = value
        found.append(replace(inputs, numbers=numbers.ravel()))
    return found


def _written_values(state: State, results: Path) -> dict[int, dict[int, float]]:
    """The parameters' values in results.csv, by run and column.

    It is empty if a spreadsheet has rounded the file, which shows in that its seconds are no longer
    those of the journal.
    """
    runs = state.campaign.runs
    numeric = {j: p.name for j, p in enumerate(state.space.parameters) if not p.choices}
    with suppress(OSError, ValueError, LookupError, TypeError, csv.Error):
        with results.open(encoding="utf-8", newline="") as file:
            rows = {int(row["id"]): row for row in csv.DictReader(file)}
        done = (run for run in rows if runs.status[run] == DONE)
        if all(float(rows[run]["seconds"]) == runs.seconds[run] for run in done):
            return {
                run: {axis: float(row[name]) for axis, name in numeric.items()}
                for run, row in rows.items()
            }
    return {}
