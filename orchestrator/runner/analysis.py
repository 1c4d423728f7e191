"""`orchestrate analyze`: the results of a table of runs, with no simulation.

The table becomes a campaign of one stage whose runs are all imported. So the summary, the report,
predictions and `load` treat it like any other campaign.
"""

import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.config.campaign_file import unknown_name
from orchestrator.config.defaults import current_defaults
from orchestrator.config.edits.fingerprint import Fingerprint
from orchestrator.config.study import Study, load_study
from orchestrator.errors import InputError
from orchestrator.formats.formatting import counted, listed
from orchestrator.reading import READING_VERSION
from orchestrator.reading.entries import Outputs
from orchestrator.results.files import FOCUSED, run_columns
from orchestrator.results.result import Result
from orchestrator.results.summary import summarise
from orchestrator.runner.given_runs import GivenRuns, left_out, read_runs
from orchestrator.runner.invocation import write_result_files
from orchestrator.runner.planning import stage_record
from orchestrator.runner.resume import stored_campaign, versions
from orchestrator.store.folder import refuse_foreign
from orchestrator.store.journal import NAME, Journal
from orchestrator.store.lock import Lock
from orchestrator.store.names import RESULTS
from orchestrator.store.records import Analysis, Estimates, Record, Start, Stopped, encode
from orchestrator.store.state import State, replay
from workflows.estimation.assessment import excesses
from workflows.estimation.stopping import assess
from workflows.given_rows import Split, excluded_points, split_table, unit_points
from workflows.notices import Code, Notice
from workflows.scheduling.decisions import Ending, Stop, range_in_words
from workflows.scheduling.growth import stream


def analyze(
    campaign: str | os.PathLike[str] | Mapping[str, Any],
    table: Any,
    out: str | os.PathLike[str] | None,
) -> Result:
    """Analyse the table, and write the results into `out` if that is given."""
    study = load_study(campaign)
    given = read_runs(table, study)
    if problem := unknown_name(study.file, list(given.runs.outputs), Outputs()):
        raise study.document.error(problem.place, str(problem))
    root = None if out is None else Path(os.path.abspath(out))
    if root:  # This comes before the fits, which may take a while.
        _refuse_to_overwrite(root, table)
    state, records = _analysed(study, given)
    assert state.stop is not None
    if root is None:
        summary, focused = summarise(state, state.stop), run_columns(state, focused=True)
        return Result(summary, run_columns(state), None, focused, records)
    try:
        root.mkdir(parents=True, exist_ok=True)
        lock = Lock(root)
        try:
            if _refuse_to_overwrite(root, table):
                (root / FOCUSED).unlink(missing_ok=True)
            _replace_journal(root, records)
            found = write_result_files(root, state, state.stop)
        finally:
            lock.release()
    except OSError as error:
        raise InputError(
            f"{root}: cannot hold the results ({error.strerror}). Choose another with --out."
        ) from None
    return Result(found.summary, found.runs, root, found.focused, records)


def _analysed(study: Study, given: GivenRuns) -> tuple[State, list[Record]]:
    """Return the state of the analysis, and the records of a journal that gives that state."""
    start = Start(
        time=time.time(),
        seed=study.file.seed or 0,
        campaign=stored_campaign(study.file),
        text=study.document.text,
        simulation=Fingerprint({}),
        warnings=study.warnings,
        import_digest=given.runs.digest,
        versions=versions(),
        defaults=current_defaults(),
        reading=READING_VERSION,
    )
    state, runs = State(start), given.runs
    records: list[Record] = [start]

    def record(new: Record) -> None:
        records.append(new)
        state.apply(new)

    space, rng, allowed = state.space, stream(start.seed, 0, 2), np.flatnonzero(runs.allowed)
    points = unit_points(space, runs.parameters, rng)
    numbers, has_result = runs.numbers(space)[allowed], runs.has_result[allowed]
    split = split_table(space, numbers, points[allowed], has_result, rng).among(allowed)
    if not runs.has_result[split.sample].any():
        raise InputError(f"{runs.path}: too few rows have a result. Remove the others.")
    lines = np.array(runs.rows)
    informing = split.informing[runs.has_result[split.informing]]
    unused = np.setdiff1d(given.all_rows, lines[split.sample]).tolist()
    imported = runs.record(split.sample, unused, True, informing, points)
    excluded = excluded_points(space, len(split.sample)) if space.constrained else None
    record(stage_record(state, 0, points[:0], points[split.sample], imported, excluded))
    warnings = [*_on_fairness(split), *given.warnings, *_on_copies(split, given)]
    record(Analysis(runs.path.name, lines[split.sample].tolist(), split.fair, warnings))
    record(Estimates(0, assess(state.campaign.sample(0), state.campaign.settings.goal)))
    stop = _ending(state, runs.path.name, len(split.sample), len(given.all_rows))
    record(Stopped(time.time(), stop.status, stop.reason))
    return state, records


def _on_fairness(split: Split) -> Iterator[Notice]:
    if split.flaw is None:
        return
    opening = f"The table is no fair sample of the stated distributions: {split.flaw}."
    if not split.fair:
        yield Notice(
            Code.TABLE_NOT_FAIR,
            f"{opening} Every figure is therefore a guess from a fit to the rows, and nothing "
            "bounds its error where there are none. No interval, plain mean or sensitivity is "
            "given, and the report's charts show the rows, not the output's distribution. Check "
            "the parameters, or give the table to a campaign as design.import.",
        )
    elif len(split.informing):
        yield Notice(
            Code.TABLE_THINNED,
            f"{opening} A fair part of {len(split.sample):,} rows was drawn from it, and gives the "
            "plain mean, the histograms and the intervals. The other "
            f"{counted(len(split.informing), 'row')} only inform the fits.",
        )


def _on_copies(split: Split, given: GivenRuns) -> Iterator[Notice]:
    lines = np.array(given.runs.rows)
    if len(split.repeated):
        advice = " Each point counts once, with its first result."
        yield left_out(lines[split.repeated].tolist(), "repeat an earlier row's values", advice)
    if len(split.dependent):
        reason = "share most of their values with another row"
        advice = f" The other {len(split.sample):,} are a fair sample."
        yield left_out(lines[split.dependent].tolist(), reason, advice)


def _ending(state: State, name: str, used: int, rows: int) -> Stop:
    campaign = state.campaign
    part = f"{used:,} of the " if used < rows else ""
    reason = f"Analysed {part}{counted(rows, 'row')} of {name}."
    if not campaign.settings.goal.has_tolerance:
        return Stop(Ending.FINISHED, reason)
    assert campaign.verdict is not None
    if campaign.verdict.converged:
        return Stop(Ending.CONVERGED, f"{reason} The tolerance is met.")
    estimates = campaign.history[-1][1]
    excess = excesses(estimates, campaign.settings.goal)
    short = [f"'{key}'" for key in excess if excess[key] > 1 or estimates[key].doubt]
    more = campaign.verdict.runs_range
    advice = f" It probably needs {range_in_words(*more)} more runs." if more else ""
    return Stop(
        Ending.FINISHED, f"{reason} The tolerance is not met for {listed(short, 3)}.{advice}"
    )


def _refuse_to_overwrite(root: Path, table: Any) -> bool:
    """Refuse any folder in use but an earlier analysis. Say if that wrote a `focused.csv`."""
    advice = "Choose another folder with --out."
    if isinstance(table, str | os.PathLike):
        for name in RESULTS, FOCUSED:
            if os.path.exists(root / name) and os.path.samefile(table, root / name):
                raise InputError(f"{root / name} is the table, and would be overwritten. {advice}")
    refuse_foreign(root, [FOCUSED])
    if not os.path.lexists(root / NAME):
        return False
    try:
        earlier = replay(Journal(root))
    except OSError as error:
        raise InputError(f"{root / NAME}: cannot be read ({error.strerror}). {advice}") from None
    if earlier is None or earlier.analysis is None:
        raise InputError(f"{root} holds a campaign, which would be overwritten. {advice}")
    has_focused = bool(earlier.imported and earlier.imported.others)
    if not has_focused and os.path.lexists(root / FOCUSED):
        raise InputError(f"{root / FOCUSED} is not from the earlier analysis. Move it. {advice}")
    return has_focused


def _replace_journal(root: Path, records: list[Record]) -> None:
    """Swap the journal in one step, so that a crash leaves the old one or the whole new one."""
    with tempfile.TemporaryDirectory(dir=root, prefix=".analysis") as name:
        with closing(Journal(Path(name))) as draft:
            draft.append(map(encode, records))
        draft.path.replace(root / NAME)
