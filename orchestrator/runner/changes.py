"""What a changed campaign file or model means for the runs that a folder holds."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.config.campaign_file import Config, unknown_name
from orchestrator.config.document import Place
from orchestrator.errors import InputError
from orchestrator.formats.formatting import counted, listed
from orchestrator.simulation.function import Answer
from orchestrator.simulation.messages import Failure, Program, remarks_of, with_remarks
from orchestrator.simulation.program import read_attempt
from orchestrator.reading.formulas import with_formulas
from orchestrator.store.records import Record, Reread, Retry, Start
from orchestrator.store.state import State
from workflows.scheduling.decisions import Ending
from workflows.scheduling.runs import DONE, FAILED
from workflows.settings import array_name

_FIXED_DESIGN = ("method", "vacancies", "criterion", "throws")  # the interval relies on them
_OUTPUTS = ("simulation", "outputs")
Answers = dict[int, Answer]  # by run


def other_points(state: State, start: Start, config: Config, root: Path) -> InputError | None:
    """The refusal of a file whose points are not those of the stored campaign."""
    old = _fixed(state.start)
    changes = [
        ((*place, name), change)
        for place, new in _fixed(start).items()
        for name, change in _differences(old[place], new)
    ]
    if start.import_digest != state.start.import_digest:
        changes.append((("design", "import"), "has other points"))
    if not changes:
        return None
    place, change = changes[0]
    return config.document.error(
        place,
        f"{change} since the campaign in {root} began, so its runs do not fit. Change it "
        "back, or start a new campaign with --out; "
        "its design.import can reuse the rows of results.csv that still fit.",
    )


def _fixed(start: Start) -> dict[Place, Mapping[str, Any]]:
    """What fixes the points, in a form that another order or spacing does not change."""

    def plain(given: Any) -> Any:
        if isinstance(given, dict) and list(given) == ["samples"]:
            return {"samples": sorted(given["samples"])}
        is_formula = isinstance(given, dict) and "formula" in given
        return {"formula": given["formula"].replace(" ", "")} if is_formula else given

    campaign = start.campaign
    return {
        ("parameters",): {name: plain(given) for name, given in campaign["parameters"].items()},
        ("design",): {key: campaign["design"].get(key) for key in _FIXED_DESIGN},
        (): {
            "correlations": sorted(
                [*sorted((a, b)), rho] for a, b, rho in campaign["correlations"]
            ),
            "constraints": sorted(
                text.replace(" ", "") for text in campaign.get("constraints", [])
            ),
            "seed": start.seed,
        },
    }


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for name in {**old, **new}:
        if name not in old or name not in new:
            yield name, "was added" if name in new else "was removed"
        elif old[name] != new[name]:
            before, now = (str(values[name]).replace("'", "") for values in (old, new))
            yield name, f"changed from {before} to {now}" if len(before + now) < 400 else "changed"


def remarks_on_edits(unchecked: Sequence[str]) -> list[str]:
    warning = (
        f"An edit cannot be noticed in {listed(unchecked, 5)}. "
        "If there was one, the runs mix two models: start anew with --out."
    )
    return [warning] if unchecked else []


def adapt_runs(
    state: State,
    config: Config,
    root: Path,
    edited: Sequence[str],
    retry_failed: bool,
    keep_results: bool,
) -> list[Record]:
    """The records that adapt the earlier runs to a mended campaign. `edited` names model parts."""
    runs = state.campaign.runs
    stale = bool(edited) and not keep_results
    if stale and runs.count(DONE):
        raise config.document.error(
            ("simulation",),
            f"{listed(edited)} changed since the {counted(runs.count(DONE), 'run')} in {root} "
            "ended. If their results still hold, add --keep-results (and --retry-failed to try "
            "failed runs again). If not, start a new campaign with --out.",
        )
    results = {} if stale else _read_again(state, config, root, retry_failed)
    read = (list(result) for result in results.values() if not isinstance(result, str))
    names = next(read, list(runs.names) if runs.count(DONE) else [])
    if names and (problem := unknown_name(config.file, names, config.simulation.model.outputs)):
        raise config.document.error(problem.place, str(problem))
    remarks = {run: found for run, result in results.items() if (found := remarks_of(result))}
    records: list[Record] = [Reread(results, remarks)] if results else []
    given_up = state.stop is not None and state.stop.status is Ending.FAILED
    if runs.count(FAILED) and (retry_failed or (not names and (given_up or edited))):
        records.append(Retry())
    return records


def _read_again(state: State, config: Config, root: Path, retry_failed: bool) -> Answers:
    """New outputs for the runs that the changed `outputs` concern. Nothing is simulated."""
    runs, model, old = state.campaign.runs, config.simulation.model, state.outputs
    succeeded = sorted([*np.flatnonzero(runs.status == DONE).tolist(), *runs.unfitting])
    other_readers = old.readers != model.outputs.readers
    if not isinstance(model, Program):
        if other_readers and runs.count(DONE):
            raise config.document.error(
                _OUTPUTS,
                "changed, but only a program's runs can be read again. Change them back, or "
                "start a new campaign with --out.",
            )
        if other_readers:
            return {}
    results: Answers = {}
    if isinstance(model, Program) and (
        other_readers or state.file.simulation.fail_on != model.fail_on
    ):
        results = _from_folders(state, config, model, root, sorted({*succeeded, *state.unread}))
        if results and all(isinstance(result, str) for result in results.values()):
            first = min(results)
            where = root / state.folders[first]
            raise config.document.error(
                _OUTPUTS, f"no kept run has them. In {where}: {results[first]}"
            )
        return results
    if old.formulas != model.outputs.formulas:
        results = {run: _with_new_formulas(state, config, run) for run in succeeded}
    if isinstance(model, Program) and (old != model.outputs or retry_failed):
        kept = [run for run in sorted(state.unread) if _kept_folder(state, root, run)]
        results |= _from_folders(state, config, model, root, kept)
    return results


def _kept_folder(state: State, root: Path, run: int) -> Path | None:
    kept = run in state.folders and (root / state.folders[run]).is_dir()
    return root / state.folders[run] if kept else None


def _from_folders(
    state: State, config: Config, program: Program, root: Path, runs: Sequence[int]
) -> Answers:
    results: Answers = {}
    for run in runs:
        if (folder := _kept_folder(state, root, run)) is None:
            raise config.document.error(
                _OUTPUTS,
                f"changed, but the folder of run {run} was not kept, so it cannot be read "
                "again. Change them back, or start a new campaign with --out.",
            )
        try:
            results[run] = read_attempt(program, folder, state.next_attempt(run).values)
        except (Failure, OSError) as failure:
            results[run] = str(failure)
    return results


def _with_new_formulas(state: State, config: Config, run: int) -> dict[str, float]:
    """An error is refused, since the run's other outputs may be all that is left of it."""
    stored = state.campaign.runs.outputs(run)
    read = {name: x for name, x in stored.items() if array_name(name) not in state.outputs.formulas}
    try:
        found = with_formulas(read, config.simulation.model.outputs, state.next_attempt(run).values)
        return with_remarks(found, state.remarks.get(run, []))
    except Failure as failure:
        raise config.document.error(
            _OUTPUTS, f"in run {run}: {failure}. Mend the formula, or list it under 'optional'."
        ) from None
