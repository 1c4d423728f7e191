"""Keeps the run that `orchestrate check` made, so that the campaign reuses it as its first."""

import json
import shutil
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from orchestrator.config.campaign_file import Config
from orchestrator.config.edits.fingerprint import Fingerprint
from orchestrator.errors import Failure
from orchestrator.reading import READING_VERSION
from orchestrator.reading.remarks import remarks_of
from orchestrator.runner.planning import stage_planner
from orchestrator.simulation.attempts import new_folder
from orchestrator.simulation.messages import AttemptResult, Outcome, Program, Run
from orchestrator.simulation.program import read_attempt
from orchestrator.store.folder import Store
from orchestrator.store.names import default_folder
from orchestrator.store.records import Stage
from orchestrator.store.state import State
from workflows.scheduling.decisions import Grow
from workflows.scheduling.runs import PENDING
from workflows.scheduling.situation import Situation


def _paths(folder: Path, alternative: str | None) -> tuple[Path, Path]:
    """Return the paths of a trial's record and of its files. Each alternative has its own."""
    ending = f"-{alternative}" if alternative else ""
    return folder / f"trial{ending}.json", folder / f"files{ending}"


@dataclass(frozen=True)
class Trial:
    """A run that `check` made and kept."""

    folder: Path
    campaign_seed: int
    conditions: Any  # all that the result depends on
    outputs: str  # the rules that it was read by
    result: AttemptResult

    def with_files(self) -> AttemptResult:
        """Return the result, with the whole path of the attempt's folder."""
        _, files = _paths(self.folder, self.result.alternative)
        return replace(self.result, folder=str(files) if files.is_dir() else None)


def opening_stage(state: State) -> list[Stage]:
    """Plan the first stage of a new campaign, unless an import has made it."""
    decision = None if state.campaign.runs.sizes else state.campaign.decide(Situation())
    return [stage_planner(state, decision.m)()] if isinstance(decision, Grow) else []


def first_run(state: State) -> list[Run]:
    """Return the first pending run's attempt under each alternative."""
    return state.each_attempt(int((state.campaign.runs.status == PENDING).argmax()))


def _conditions(run: Run, simulation: Fingerprint) -> Any:
    return json.loads(json.dumps([run, asdict(simulation)]))


def _rules(config: Config) -> str:
    rules = config.file.simulation.model_dump(include={"outputs", "optional", "fail_on"})
    return json.dumps([rules, READING_VERSION])


def _folder(config: Config) -> Path | None:
    return default_folder(config.path) / "trial" if config.path else None


def keep(config: Config, state: State, run: Run, result: AttemptResult, root: Path) -> Trial | None:
    """Keep a run that was made in `root`. Returns None if there is no folder of ours for it."""
    if (folder := _folder(config)) is None or (folder.exists() and not find(config)):
        return None
    record = {
        "campaign_seed": state.start.seed,
        "conditions": _conditions(run, state.start.simulation),
        "outputs": _rules(config),
        "result": result.to_json(),
    }
    with suppress(OSError):
        _remove(folder, run.alternative)
        folder.mkdir(parents=True, exist_ok=True)
        path, files = _paths(folder, run.alternative)
        path.write_text(json.dumps(record))
        if result.folder:
            shutil.move(root / result.folder, files)
    return next((x for x in find(config) if x.result.alternative == run.alternative), None)


def find(config: Config) -> list[Trial]:
    """Read the trials that are kept for this campaign, the latest first."""
    found = []
    for path in folder.glob("trial*.json") if (folder := _folder(config)) else ():
        with suppress(OSError, ValueError, LookupError, TypeError):
            record = json.loads(path.read_text())
            result = AttemptResult.from_json(record.pop("result"))
            found.append(Trial(path.parent, result=result, **record))
    return sorted(found, key=lambda trial: -trial.result.ended)


def result_for(trials: list[Trial], config: Config, state: State, run: Run) -> AttemptResult | None:
    """Return the result of a trial that was this very run. Its files are read again if need be."""
    conditions = _conditions(run, state.start.simulation)
    if (trial := next((x for x in trials if x.conditions == conditions), None)) is None:
        return None
    (_, files), model = _paths(trial.folder, run.alternative), config.simulation.model
    result = trial.with_files()
    if trial.outputs == _rules(config):
        return result if result.status is Outcome.DONE else None
    if not isinstance(model, Program) or not files.is_dir():
        return None
    try:
        outputs = read_attempt(model, files, run)
    except (Failure, OSError) as failure:
        return replace(result, status=Outcome.FAILED, outputs=None, error=str(failure), unread=True)
    return replace(
        result,
        status=Outcome.DONE,
        outputs=outputs,
        error=None,
        unread=False,
        remarks=remarks_of(outputs),
    )


def adopt(trials: list[Trial], store: Store, config: Config) -> None:
    """Record the trials as the first run of a campaign that has just begun."""
    store.record(opening_stage(store.state))
    if not store.campaign.runs.count(PENDING):
        return
    for run in first_run(store.state):
        if (result := result_for(trials, config, store.state, run)) is None:
            continue
        folder = None
        if result.folder:
            target = new_folder(store.root, run)
            target.rmdir()
            shutil.move(result.folder, target)
            folder = str(target.relative_to(store.root))
        store.record([replace(result, folder=folder, ended=time.time())], sync=True)
        _remove(trials[0].folder, run.alternative)
        if result.status is not Outcome.DONE:
            return


def _remove(folder: Path, alternative: str | None) -> None:
    """Remove what `keep` has put into the folder."""
    path, files = _paths(folder, alternative)
    shutil.rmtree(files, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
        folder.rmdir()
