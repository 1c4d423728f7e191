"""The warnings of a summary: what its reader should know before trusting it."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from orchestrator.formats.formatting import counted, listed, percent_below
from orchestrator.results.comparison import comparison_warnings
from orchestrator.results.doubts import reading_warnings
from orchestrator.store.records import Import
from orchestrator.store.state import State
from workflows.notices import Code, Notice
from workflows.scheduling.decisions import Ending, Stop
from workflows.scheduling.runs import DONE, FAILED, IMPORTED, PENDING

_COMPARED = 20  # Imported and simulated runs are compared in this many outputs.


def warnings_of(state: State, stop: Stop, size: int) -> Iterator[Notice]:
    """All warnings, where the estimates rest on the first `size` runs."""
    verdict = state.campaign.verdict
    yield from state.analysis.warnings if state.analysis else []
    yield from _on_failures(state, size)
    stored = [*state.start.warnings, *state.lasting_warnings, *state.notices]
    yield from {notice.text: notice for notice in stored}.values()
    yield from reading_warnings(state)
    yield from comparison_warnings(state, size)
    yield from _on_import(state, size)
    yield from _on_optional(state, size)
    for warning in verdict.warnings if verdict else []:
        if warning.code is not Code.TABLE_NOT_FAIR:  # The analysis has said so at length.
            yield warning
    yield from _on_slow_runs(state)
    yield from _on_unfinished_stage(state, stop, size)


def _on_failures(state: State, size: int) -> Iterator[Notice]:
    runs = state.campaign.runs
    failed = runs.count_in_hypercube(FAILED, size)
    total = len(runs.in_hypercube(runs.ended(size)))
    if 0 < failed < total:
        share = f"({100 * failed / total:.3g}%)"
        count = f"{failed:,} of {total:,} runs {share} failed."
        if later := runs.count_in_hypercube(FAILED) - failed:
            count = (
                f"{failed + later:,} runs failed: {failed:,} of the {total:,} in finished stages "
                f"{share}, and {later:,} since."
            )
        yield Notice(
            Code.RUNS_FAILED,
            f"{count} The estimate covers the others only, and failures are seldom at random. "
            "Where they mark out a region they also widen the interval, so mending them may save "
            "many runs.",
        )
    if lost := runs.count(FAILED) - runs.count_in_hypercube(FAILED):
        focused = int(runs.focused[runs.ended()].sum())
        yield Notice(
            Code.FOCUSED_RUNS_FAILED,
            f"{lost:,} of {focused:,} focused runs failed. They lie at extreme "
            "inputs, and may have been on either side of a limit.",
        )


def _on_slow_runs(state: State) -> Iterator[Notice]:
    campaign, runs = state.campaign, state.campaign.runs
    cut_off = (runs.status == PENDING) & (runs.attempts > 0)
    seconds = runs.seconds[cut_off] / runs.attempts[cut_off]
    if hung := np.flatnonzero(cut_off)[campaign.times.looks_hung(seconds)].tolist():
        yield Notice(
            Code.SLOW_RUNS,
            f"Runs that took far longer than the others were cut off: {listed(hung)}. "
            "If they hang, set simulation.timeout.",
        )


def _on_unfinished_stage(state: State, stop: Stop, size: int) -> Iterator[Notice]:
    campaign, runs = state.campaign, state.campaign.runs
    ahead = runs.count(DONE) - runs.count(DONE, size)
    if not runs.count(DONE) and stop.status is Ending.FINISHED and not state.analysis:
        yield Notice(Code.BUDGET_TOO_SMALL, "The budget was too small for a single run.")
    elif not campaign.history and runs.count(DONE):
        advice = " Go on with more budget, or give a new campaign a smaller design.initial."
        waits = stop.status in (Ending.RUNNING, Ending.FAILED) or state.file.simulation.manual
        yield Notice(
            Code.FIRST_STAGE_UNFINISHED,
            "The first stage is unfinished, so the mean is provisional and has no interval."
            + ("" if waits else advice),
        )
    elif campaign.partial:
        missing = size - len(runs.ended(size))
        bias = f" The {missing:,} among them that were cut off are the slower ones, and may differ."
        yield Notice(
            Code.FIRST_STAGE_CUT_SHORT,
            f"Time ran out in the first stage, so the estimate rests on the first {size:,} of its "
            f"{runs.sizes[0]:,} points.{bias if missing else ''} Go on with more budget.",
        )
    elif ahead and stop.status not in (Ending.CONVERGED, Ending.RUNNING):
        yield Notice(
            Code.RUNS_NOT_IN_ESTIMATE,
            f"Kept, but not in the estimate yet: {counted(ahead, 'run')} of an unfinished stage.",
        )


def _on_optional(state: State, size: int) -> Iterator[Notice]:
    runs = state.campaign.runs
    has = np.isfinite(runs.values[runs.in_hypercube(runs.successful(size)), len(runs.required) :])
    shares = dict(
        zip(runs.names[len(runs.required) :], has.sum(axis=0) / max(1, len(has)), strict=True)
    )
    if partly := tuple(name for name, share in shares.items() if 0 < share < 1):
        shown = [f"'{name}' ({percent_below(shares[name])})" for name in partly]
        yield Notice(
            Code.OUTPUT_IN_SOME_RUNS,
            f"Only some runs have {listed(shown, 5)}. Each estimate is among the runs that have "
            "that output, which are seldom typical.",
            partly,
        )
    seen = [state.alternatives.plain(name) for name, share in shares.items() if share]
    unseen = tuple(state.outputs.unseen(seen))
    if unseen and len(has):
        names = listed([f"'{name}'" for name in unseen], 5)
        yield Notice(
            Code.OUTPUT_IN_NO_RUN,
            f"No run has the optional output {names}. Check its name and how it is read.",
            unseen,
        )


def _on_rows_left_out(state: State, imported: Import) -> str:
    rows = imported.left_out
    constraints = " or the constraints" if state.space.constrained else ""
    text = (
        f"{len(rows):,} of the {len(rows) + len(imported.kept):,} rows of "
        f"{state.file.design.import_} do not fit the Latin hypercube{constraints} and are left "
        f"out of it: rows {listed(rows)}."
    )
    if not imported.exact:
        text += " A heuristic chose them, so fewer might do."
    if imported.others:
        count = len(imported.others.lines)
        text += f" The fits still learn from {count:,} of them, which focused.csv lists."
    return text


def _on_import(state: State, size: int) -> Iterator[Notice]:
    if not state.imported or state.analysis:
        return
    if not state.campaign.runs.outputs_known and state.campaign.history:
        yield Notice(
            Code.IMPORT_OUTPUTS_UNCHECKED,
            "The model has not run yet, so the imported columns may not be its outputs.",
        )
    if state.imported.left_out:
        yield Notice(Code.IMPORT_ROWS_LEFT_OUT, _on_rows_left_out(state, state.imported))
    runs = state.campaign.runs
    fair = runs.in_hypercube(runs.successful(size))
    imported, simulated = (
        runs.values[fair[runs.status[fair] == kind]] for kind in (IMPORTED, DONE)
    )
    if not (len(imported) and len(simulated)):
        return
    for j, name in enumerate(runs.required[:_COMPARED]):
        if stats.mannwhitneyu(imported[:, j], simulated[:, j]).pvalue < 1e-5:
            yield Notice(
                Code.IMPORT_DISAGREES,
                f"The imported and the simulated runs disagree on '{name}': their medians are "
                f"{np.median(imported[:, j]):.4g} and {np.median(simulated[:, j]):.4g}. "
                "Unless the import covers only part of the ranges, check its units and its model.",
                (name,),
            )
            return
