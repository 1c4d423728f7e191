"""The warnings of a summary: what its reader should know before trusting it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from orchestrator.store.state import State
from workflows.scheduling.decisions import Ending, Stop
from workflows.scheduling.runs import DONE, FAILED, IMPORTED, PENDING

_COMPARED = 20  # outputs, between imported and simulated runs


def cautions(state: State, stop: Stop, size: int) -> Iterator[str]:
    """`size` is that of the design which the estimate rests on."""
    campaign, runs = state.campaign, state.campaign.runs
    failed = runs.count(FAILED, size)
    total = len(runs.ended(size))
    if 0 < failed < total:
        yield (
            f"{failed:,} of {total:,} runs ({100 * failed / total:.3g}%) failed. The estimate "
            "covers the others only, and failures are seldom at random. They also widen the "
            "interval, so mending them may save many runs."
        )
    yield from dict.fromkeys([*state.start.warnings, *state.lasting_warnings])
    yield from _on_import(state, size)
    yield from campaign.verdict.warnings if campaign.verdict else []
    cut_off = (runs.status == PENDING) & (runs.attempts > 0)
    seconds = runs.seconds[cut_off] / runs.attempts[cut_off]
    if hung := np.flatnonzero(cut_off)[campaign.times.looks_hung(seconds)].tolist():
        yield (
            f"Runs that took far longer than the others were cut off: {_listed(hung)}. "
            "If they hang, set simulation.timeout."
        )
    ahead = runs.count(DONE) - runs.count(DONE, size)
    if not runs.count(DONE) and stop.status is Ending.FINISHED:
        yield "The budget was too small for a single run."
    elif not campaign.history and runs.count(DONE):
        yield (
            "The first stage is unfinished, so the mean is provisional and has no interval. Go "
            "on with more budget, or give a new campaign a smaller design.initial."
        )
    elif ahead and stop.status not in (Ending.CONVERGED, Ending.RUNNING):
        yield f"{ahead:,} runs of an unfinished stage are kept, but not in the estimate yet."


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers[:20])) + (" and more" if len(numbers) > 20 else "")


def _on_import(state: State, size: int) -> Iterator[str]:
    if not state.imported:
        return
    if rows := state.imported.left_out:
        search = "" if state.imported.exact else " A heuristic chose them, so fewer might do."
        yield (
            f"{len(rows):,} of the {len(rows) + len(state.imported.kept):,} rows of "
            f"{state.file.design.import_} do not fit the Latin hypercube and are left out: "
            f"rows {_listed(rows)}.{search}"
        )
    runs = state.campaign.runs
    theirs, ours = (runs.values[:size][runs.status[:size] == kind] for kind in (IMPORTED, DONE))
    for j, name in enumerate(runs.names[:_COMPARED] if len(theirs) and len(ours) else ()):
        if stats.mannwhitneyu(theirs[:, j], ours[:, j]).pvalue < 1e-5:
            yield (
                f"The imported and the simulated runs disagree on '{name}': their medians are "
                f"{np.median(theirs[:, j]):.4g} and {np.median(ours[:, j]):.4g}. Unless the import "
                "covers only part of the ranges, check its units and its model."
            )
            return
