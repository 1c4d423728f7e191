"""Makes the records that begin and end an invocation, and resumes a stored campaign."""

import platform
import secrets
import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from orchestrator import __version__
from orchestrator.config.campaign_file import Config
from orchestrator.config.edits.fingerprint import differing, edits, fingerprint, without_caches
from orchestrator.config.schema import CampaignFile
from orchestrator.errors import InputError
from orchestrator.reading import READING_VERSION
from orchestrator.runner import trial
from orchestrator.runner.changes import adapt_runs, other_points, remarks_on_edits
from orchestrator.runner.earlier_runs import EarlierRuns, first_stage
from orchestrator.simulation import receipts
from orchestrator.simulation.messages import AttemptResult
from orchestrator.store.folder import Store
from orchestrator.store.names import RESULTS
from orchestrator.store.records import Json, Start, Stopped
from orchestrator.store.state import State
from orchestrator.store.upgrade import REMADE, missing_inputs
from workflows.notices import Code, Notice
from workflows.scheduling.decisions import Stop
from workflows.scheduling.runs import DONE


def begin(
    store: Store,
    config: Config,
    earlier: EarlierRuns | None,
    retry_failed: bool,
    keep_results: bool,
) -> None:
    """Record the start of an invocation: of a new campaign, or of the one that is stored."""
    state, trials = store.earlier, trial.find(config)
    if state and state.analysis:
        raise InputError(
            f"{store.root} holds the analysis of a table, and no campaign. Choose another folder "
            "with --out. To go on from the table, name it as design.import."
        )
    seed = state.start.seed if state else trials[0].campaign_seed if trials else None
    start = start_record(config, earlier, seed)
    if state:
        store.record(_receipts(state, store.root))
        if refusal := other_points(state, start, config, store.root):
            if state.campaign.runs.count(DONE) or state.file.simulation.manual:
                raise refusal
            store.start_afresh()
    if store.earlier:
        _resume(store, start, config, retry_failed, keep_results)
    else:
        store.record([start])
    receipts.prepare_folder(store.root)
    imported = store.state.imported
    if earlier and imported is None:
        store.record([first_stage(earlier, store.state)])
    elif earlier and imported and imported != (mended := earlier.with_outputs(imported)):
        store.record([mended])
    if trials and not store.earlier:
        trial.adopt(trials, store, config)


def start_record(config: Config, earlier: EarlierRuns | None, seed: int | None) -> Start:
    """Make the record of a start. The seed is the file's, or else `seed`, or else a random one."""
    file = config.file
    return Start(
        time=time.time(),
        seed=next(x for x in (file.seed, seed, secrets.randbelow(2**31)) if x is not None),
        campaign=stored_campaign(file),
        text=config.document.text,
        simulation=fingerprint(config.simulation, config.path, config.file.simulation),
        warnings=list(config.warnings),
        import_digest=earlier.digest if earlier else None,
        versions=versions(),
        defaults=config.defaults,
        formats=config.formats,
        reading=READING_VERSION,
    )


def stored_campaign(file: CampaignFile) -> Json:
    campaign = file.model_dump(by_alias=True, exclude_none=True)
    if callable(function := file.simulation.function):
        campaign["simulation"]["function"] = getattr(function, "__name__", "callable")
    return campaign


def versions() -> dict[str, str]:
    found = {"lhs-orchestrator": __version__, "python": platform.python_version()}
    return found | {name: version(name) for name in ("numpy", "scipy", "numba", "distributed")}


def _resume(
    store: Store, start: Start, config: Config, retry_failed: bool, keep_results: bool
) -> None:
    state = store.state
    old, new = state.start.simulation, start.simulation
    found = edits(old, new, config.simulation)
    side = differing(state.side_files, new.side_files, state.side_files)
    changes, reread = adapt_runs(
        state, config, store.root, found.certain, retry_failed, keep_results
    )
    notices = [REMADE] if state.outdated else []
    lasting = []
    if state.campaign.runs.count(DONE):
        notices += remarks_on_edits(found.unchecked)
        lasting = [
            Notice(
                Code.MODEL_CHANGED,
                f"{name} changed after run {state.campaign.runs.count(DONE):,}. If the simulation "
                "depends on it, its runs mix both versions.",
            )
            for name in side
            if not keep_results
        ]
    start = replace(
        start,
        simulation=without_caches(new, old),
        warnings=[*start.warnings, *notices, *reread.notices],
        lasting_warnings=[*lasting, *reread.lasting_warnings],
    )
    # The start comes last: if a crash cuts it off, the changes are found and made again.
    store.record([*missing_inputs(state, store.root / RESULTS), *changes, start], sync=True)


def _receipts(state: State, root: Path) -> list[AttemptResult]:
    """Read the attempts that ended as the last controller died. Older ones may be stale."""
    runs = state.campaign.runs
    found = receipts.left_by(root, state.starts)
    return [
        result
        for result in sorted(found, key=lambda result: result.attempt)
        if result.id < len(runs) and result.attempt > runs.attempts[result.id]
    ]


def stop_record(stop: Stop, state: State, config: Config) -> Stopped:
    now = fingerprint(config.simulation, config.path, config.file.simulation)
    warnings = [
        Notice(
            Code.MODEL_CHANGED,
            f"{name} changed while the campaign ran, so its runs may mix both versions.",
        )
        for name in edits(state.start.simulation, now, config.simulation).certain
    ]
    return Stopped(time.time(), stop.status, stop.reason, warnings, now.side_files)
