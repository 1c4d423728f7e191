"""The records around an invocation, once the campaign is checked against what its folder holds."""

import platform
import secrets
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from orchestrator import __version__
from orchestrator.config.campaign_file import Config
from orchestrator.config.document import Place
from orchestrator.config.fingerprint import fingerprint
from orchestrator.config.goal import unknown_output
from orchestrator.runner.earlier_runs import EarlierRuns, first_stage
from orchestrator.simulation import receipts
from orchestrator.simulation.messages import AttemptResult, Failure, Program
from orchestrator.simulation.outputs import read_outputs
from orchestrator.store.folder import RESULTS, Store
from orchestrator.store.records import Record, Reread, Retry, Start, Stopped
from orchestrator.store.state import State
from orchestrator.store.upgrade import REMADE, missing_inputs
from workflows.scheduling.decisions import Ending, Stop
from workflows.scheduling.runs import DONE, FAILED

_FIXED_DESIGN = ("method", "vacancies", "criterion", "throws")  # the interval relies on them


def begin(
    store: Store,
    config: Config,
    earlier: EarlierRuns | None,
    retry_failed: bool,
    keep_results: bool,
) -> None:
    start, state = _start_record(config, earlier, store.earlier), store.earlier
    if state is None:
        store.record([start])
    else:
        _refuse_other_points(state, start, config, store.root)
        store.record(_receipts(state, store.root))
        changes = _changes(state, start, config, store.root, retry_failed, keep_results)
        store.record([*missing_inputs(state, store.root / RESULTS), *changes, start], sync=True)
    receipts.remove(store.root, receipts.keys(store.root))
    (store.root / receipts.FOLDER).mkdir(exist_ok=True)
    imported = store.state.imported
    if earlier and imported is None:
        store.record([first_stage(earlier, store.state)])
    elif earlier and imported and imported.outputs != earlier.outputs_of(imported.kept):
        store.record([replace(imported, outputs=earlier.outputs_of(imported.kept))])


def _start_record(config: Config, earlier: EarlierRuns | None, state: State | None) -> Start:
    file = config.file
    campaign = file.model_dump(by_alias=True, exclude_none=True)
    if callable(function := file.simulation.function):
        campaign["simulation"]["function"] = getattr(function, "__name__", "callable")
    drawn = state.start.seed if state else secrets.randbelow(2**31)
    versions = {name: version(name) for name in ("numpy", "scipy", "numba", "distributed")}
    versions |= {"lhs-orchestrator": __version__, "python": platform.python_version()}
    return Start(
        time=time.time(),
        seed=drawn if file.seed is None else file.seed,
        campaign=campaign,
        text=config.document.text,
        simulation=fingerprint(config.simulation),
        warnings=[*config.warnings, *([REMADE] if state and state.outdated else [])],
        import_digest=earlier.digest if earlier else None,
        versions=versions,
        defaults=config.defaults,
    )


def _receipts(state: State, root: Path) -> list[AttemptResult]:
    """Attempts that ended while the last controller died. Older ones may be of other points."""
    runs = state.campaign.runs
    keys = [key for key in receipts.keys(root) if key.startswith(f"{state.starts}-")]
    found = [outcome for key in keys for outcome in receipts.read(root, key)]
    return [
        outcome
        for outcome in sorted(found, key=lambda outcome: outcome.attempt)
        if outcome.id < len(runs) and outcome.attempt > runs.attempts[outcome.id]
    ]


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name in {**old, **new}:
        if name not in old or name not in new:
            yield name, "was added" if name in new else "was removed"
        elif old[name] != new[name]:
            yield name, f"changed from {_show(old[name])} to {_show(new[name])}"


def _show(value: Any) -> str:
    return str(value).replace("'", "")[:200]


def _refuse_other_points(state: State, start: Start, config: Config, root: Path) -> None:
    def fixed(record: Start) -> dict[Place, Mapping[str, Any]]:
        campaign = record.campaign
        pairs = sorted([*sorted((a, b)), rho] for a, b, rho in campaign["correlations"])
        return {
            ("parameters",): campaign["parameters"],
            ("design",): {key: campaign["design"].get(key) for key in _FIXED_DESIGN},
            (): {"correlations": pairs, "seed": record.seed},
        }

    changes = [
        ((*place, name), change)
        for place, new in fixed(start).items()
        for name, change in _differences(fixed(state.start)[place], new)
    ]
    if start.import_digest != state.start.import_digest:
        changes.append((("design", "import"), "has other points"))
    for place, change in changes:
        raise config.document.error(
            place,
            f"{change} since the campaign in {root} began, so its runs do not fit. Change it "
            "back, or start a new campaign with --out; "
            "its design.import can reuse the rows of results.csv that still fit.",
        )


def _changes(
    state: State, start: Start, config: Config, root: Path, retry_failed: bool, keep_results: bool
) -> list[Record]:
    """The records that adapt the earlier runs to a mended campaign."""
    runs, model = state.campaign.runs, config.simulation.model
    edited = [name for name, _ in _differences(state.start.simulation, start.simulation)]
    if edited and runs.count(DONE) and not keep_results:
        raise config.document.error(
            ("simulation",),
            f"{', '.join(edited)} changed since the {runs.count(DONE):,} runs in {root} were made. "
            "If their results still hold, add --keep-results (and --retry-failed to try failed "
            "runs again). If not, start a new campaign with --out.",
        )
    records: list[Record] = []
    names = list(runs.names) if runs.count(DONE) else []
    stale = bool(edited) and not keep_results
    other_outputs = state.file.simulation.outputs != config.file.simulation.outputs
    if isinstance(model, Program) and other_outputs and not stale and (names or state.unread):
        records.append(reread := _reread(state, model, config, root))
        names = next(list(found) for found in reread.runs.values() if not isinstance(found, str))
    if names and (problem := unknown_output(config.file.stop, config.file.statistics, names)):
        raise config.document.error(problem.place, str(problem))
    given_up = state.stop is not None and state.stop.status is Ending.FAILED
    if runs.count(FAILED) and (retry_failed or (not names and (given_up or edited))):
        records.append(Retry())
    return records


def _reread(state: State, program: Program, config: Config, root: Path) -> Reread:
    runs, place = state.campaign.runs, ("simulation", "outputs")
    found: dict[int, dict[str, float] | str] = {}
    for run in range(len(runs)):
        if runs.status[run] == DONE or run in state.unread:
            if run not in state.folders or not (root / state.folders[run]).is_dir():
                raise config.document.error(
                    place,
                    f"changed, but the folder of run {run} was not kept, so it cannot be read "
                    "again. Change them back, or start a new campaign with --out.",
                )
            try:
                found[run] = read_outputs(root / state.folders[run], program.outputs)
            except Failure as failure:
                found[run] = str(failure)
    if all(isinstance(result, str) for result in found.values()):
        first = min(found)
        where = root / state.folders[first]
        raise config.document.error(place, f"no kept run has them. In {where}: {found[first]}")
    return Reread(found)


def stop_record(stop: Stop, state: State, config: Config) -> Stopped:
    edited = [n for n, _ in _differences(state.start.simulation, fingerprint(config.simulation))]
    warnings = [
        f"{name} changed while the campaign ran, so its runs may mix both versions."
        for name in edited
    ]
    return Stopped(time.time(), stop.status, stop.reason, warnings)
