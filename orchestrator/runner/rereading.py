"""Reads a campaign's runs again, when its `outputs` have changed or the reading itself has."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from orchestrator.config.campaign_file import Config
from orchestrator.errors import Failure
from orchestrator.formats.formatting import counted, listed
from orchestrator.reading.entries import LABEL
from orchestrator.reading.remarks import Doubt, remarks_of, with_remarks
from orchestrator.simulation.function import Answer
from orchestrator.simulation.messages import Program, Run
from orchestrator.simulation.program import read_attempt
from orchestrator.store.partly_made import joined
from orchestrator.store.state import State
from orchestrator.store.upgrade import is_read_otherwise
from workflows.notices import Code, Notice
from workflows.scheduling.runs import DONE
from workflows.settings import array_name

_OUTPUTS = ("simulation", "outputs")
_ROUNDING = 1e-12
_START_ANEW = "Change them back, or start a new campaign with --out."


@dataclass
class Rereading:
    answers: dict[int, Answer] = field(default_factory=dict)  # by run
    notices: list[Notice] = field(default_factory=list)
    lasting_warnings: list[Notice] = field(default_factory=list)


def read_again(
    state: State, config: Config, root: Path, retry_failed: bool, keep_results: bool
) -> Rereading:
    """Read new outputs for the runs that a change concerns. Nothing is simulated."""
    runs, model, old = state.campaign.runs, config.simulation.model, state.outputs
    succeeded = sorted([*np.flatnonzero(runs.status == DONE).tolist(), *runs.mismatched])
    other_readers = old.readers != model.outputs.readers
    if not isinstance(model, Program):
        if other_readers and runs.count(DONE):
            cause = "changed, but only a program's runs can be read again."
            raise config.document.error(_OUTPUTS, f"{cause} {_START_ANEW}")
        if other_readers:
            return Rereading()
    elif other_readers or state.file.simulation.fail_on != model.fail_on:
        return _read_by_new_rules(state, config, model, root, succeeded, keep_results)
    found = Rereading()
    if old.formulas != model.outputs.formulas:
        found.answers = {run: _with_new_formulas(state, config, run) for run in succeeded}
    is_upgrade = is_read_otherwise(state)
    if is_upgrade:
        _read_after_upgrade(found, state, config, root, succeeded)
    if isinstance(model, Program) and (old != model.outputs or retry_failed or is_upgrade):
        kept = (run for run in sorted(state.unread) if _has_folder(state, root, run))
        found.answers |= {run: _from_folder(state, model, root, run) for run in kept}
    return found


def _read_by_new_rules(
    state: State, config: Config, program: Program, root: Path, succeeded: list[int], keep: bool
) -> Rereading:
    """Read all runs again. With `keep`, one whose folder is gone keeps its values."""
    ids = sorted({*succeeded, *state.unread})
    gone = [run for run in ids if not _has_folder(state, root, run)]
    same_names = state.outputs.readers.keys() == program.outputs.readers.keys()
    if gone and not (keep and same_names):
        stay = " If the stored values still hold, add --keep-results." if same_names else ""
        raise config.document.error(
            _OUTPUTS,
            f"changed, but the folder of run {gone[0]} was not kept, so it cannot be read again. "
            f"{_START_ANEW}{stay}",
        )
    answers = {run: _from_folder(state, program, root, run) for run in sorted({*ids} - {*gone})}
    if answers and all(isinstance(answer, str) for answer in answers.values()):
        where = root / state.folders[first := min(answers)]
        raise config.document.error(_OUTPUTS, f"no kept run has them. In {where}: {answers[first]}")
    stale = sorted({*gone}.intersection(succeeded))
    answers |= {run: _with_new_formulas(state, config, run) for run in stale}
    warning = Notice(
        Code.RUNS_NOT_READ_AGAIN,
        f"The folders of {counted(len(stale), 'run')} were gone when 'outputs' changed, so those "
        "runs keep the values that they were first read with.",
    )
    return Rereading(answers, [], [warning] if stale else [])


def _read_after_upgrade(
    found: Rereading, state: State, config: Config, root: Path, succeeded: Sequence[int]
) -> None:
    """Read all runs again. One that cannot be read keeps its values, so an upgrade loses none."""
    model, runs = config.simulation.model, state.campaign.runs
    answers = {
        run: found.answers.get(run) or _formulas_again(state, config, run) for run in succeeded
    }
    gone = succeeded if not isinstance(model, Program) else []
    if isinstance(model, Program) and model.outputs.readers:
        gone = [run for run in succeeded if not _has_folder(state, root, run)]
        for run in sorted({*succeeded} - {*gone}):
            answers[run] = _new_or_stored(_from_folder(state, model, root, run), answers[run], gone)
    changes = {run: _change(runs.outputs(run), answer) for run, answer in answers.items()}
    changed = [run for run in answers if changes[run]]
    for run, answer in answers.items():
        if changes[run]:
            found.answers[run] = answer
        elif remarks := remarks_of(answer):
            found.answers[run] = with_remarks(dict(runs.outputs(run)), remarks)
    if changed or (_outputs_read_otherwise(config) and len(gone) < len(succeeded)):
        outcome = "Their values stay."
        if changed:
            first = f"in run {changed[0]}, {changes[changed[0]]}"
            outcome = f"The values of {counted(len(changed), 'run')} changed: {first}."
        text = (
            f"This release reads outputs otherwise, so the stored runs were read again. {outcome}"
        )
        found.notices.append(Notice(Code.RUNS_READ_AGAIN, text))
    if gone and (names := _outputs_read_otherwise(config)):
        quoted = listed([f"'{name}'" for name in names], 5)
        cause = "their folders are gone" if isinstance(model, Program) else "no series is stored"
        text = (
            f"An earlier release read {quoted} in {counted(len(gone), 'run')}, and "
            f"{cause}, so they cannot be read again. This release may read other values: compare "
            "the earlier runs with the later ones in results.csv."
        )
        found.lasting_warnings.append(Notice(Code.RUNS_NOT_READ_AGAIN, text, tuple(names)))


def _outputs_read_otherwise(config: Config) -> list[str]:
    """List the outputs that an earlier release may have read otherwise."""
    model = config.simulation.model
    readers = model.outputs.readers.items()
    if isinstance(model, Program):
        return [name for name, reader in readers if reader.column or reader.regex]
    return [name for name, reader in readers if reader.axis and not reader.at]


def _new_or_stored(answer: Answer, stored: Answer, others_gone: Sequence[int]) -> Answer:
    """Take the new answer if it is usable, and else the stored one with a doubt.

    A user may have cleared a folder of its large files, or a new check may refuse them.
    """
    if isinstance(stored, str):
        return answer
    if not isinstance(answer, str):
        has_all = {*map(array_name, answer)} >= {*map(array_name, stored)}
        if answer.keys() == stored.keys() or (has_all and not others_gone):
            return answer
        answer = "Its outputs have other names or lengths now."
    cause = "the values are those that an earlier release read, as they cannot be read again"
    return with_remarks(
        dict(stored), [Doubt("runs_not_read_again", cause, " ".join(answer.split()))]
    )


def _change(old: Mapping[str, float], new: Answer) -> str:
    """Describe the first difference that is more than rounding, or return "" if there is none."""
    if isinstance(new, str):
        return new.partition("\n")[0]
    for name in {**old, **new}:
        if not math.isclose(old.get(name, math.nan), new.get(name, math.nan), rel_tol=_ROUNDING):
            return f"'{name}' from {old.get(name, 'none')} to {new.get(name, 'none')}"
    return ""


def _has_folder(state: State, root: Path, run: int) -> bool:
    """Say whether the run's folders are kept.

    A run that could not be read may lack that of an alternative, under which it is then made.
    """
    if run not in state.unread and state.partly_made.lacks_folders(run):
        return False
    folders = [state.folders.get(run), *state.partly_made.folders.get(run, {}).values()]
    return all(folder and (root / folder).is_dir() for folder in folders)


def _from_folder(state: State, program: Program, root: Path, run: int) -> Answer:
    if not state.alternatives:
        return _read(program, root / state.folders[run], state.next_attempt(run))
    folders = state.partly_made.folders[run]
    answers = {
        attempt.alternative: _read(program, root / folders[attempt.alternative], attempt)
        for attempt in state.each_attempt(run)
        if attempt.alternative in folders
    }
    return joined(state.alternatives, answers, program.outputs)


def _read(program: Program, folder: Path, run: Run) -> Answer:
    try:
        return read_attempt(program, folder, run)
    except (Failure, OSError) as failure:
        return str(failure)


def _formulas_again(state: State, config: Config, run: int) -> Answer:
    """Compute a run's formulas again, but keep its stored values if one has no value now."""
    found = _computed(state, config, run)
    return dict(state.campaign.runs.outputs(run)) if isinstance(found, str) else found


def _with_new_formulas(state: State, config: Config, run: int) -> dict[str, float]:
    """Compute edited formulas. An error is refused, lest the run's other outputs be lost."""
    if isinstance(found := _computed(state, config, run), str):
        raise config.document.error(
            _OUTPUTS, f"in run {run}: {found}. Mend the formula, or list it under 'optional'."
        )
    return found


def _computed(state: State, config: Config, run: int) -> Answer:
    runs, stored = state.campaign.runs, dict(state.campaign.runs.outputs(run))
    has = {name.partition(LABEL)[0] for name in stored}
    stored |= {name: math.nan for name in runs.names[len(runs.required) :] if name not in has}
    found = state.with_formulas_of(config.simulation.model.outputs, run, stored)
    return found if isinstance(found, str) else with_remarks(found, state.remarks.get(run, []))
