"""What a changed campaign file or model means for the runs that a folder holds."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.config.campaign_file import Config, unknown_name
from orchestrator.config.document import Place
from orchestrator.errors import InputError
from orchestrator.formats.formatting import counted, listed
from orchestrator.reading.remarks import Remark, remarks_of, without_sources
from orchestrator.runner.rereading import Rereading, read_again
from orchestrator.simulation.function import Answer
from orchestrator.store.records import Record, Reread, Retry, Start
from orchestrator.store.state import State
from workflows.notices import Code, Notice
from workflows.scheduling.decisions import Ending
from workflows.scheduling.runs import DONE, FAILED

_FIXED_DESIGN = ("method", "vacancies", "criterion", "throws")  # The interval relies on these.


def other_points(state: State, start: Start, config: Config, root: Path) -> InputError | None:
    """Return the error for a file whose points are not those of the stored campaign, or None."""
    old = _settings_that_fix_points(state.start)
    changes = [
        ((*place, name), change)
        for place, new in _settings_that_fix_points(start).items()
        for name, change in _differences(old[place], new)
    ]
    before, now = ([*found.campaign.get("alternatives", ())][:1] for found in (state.start, start))
    if before and now and before != now:
        changes.append((("alternatives",), f"the first changed from {before[0]} to {now[0]}"))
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


def _settings_that_fix_points(start: Start) -> dict[Place, Mapping[str, Any]]:
    """Collect them in a form that another order or spacing does not change."""

    def plain(given: Any) -> Any:
        if isinstance(given, dict) and list(given) == ["samples"]:
            return {"samples": sorted(given["samples"])}
        is_formula = isinstance(given, dict) and "formula" in given
        return {"formula": given["formula"].replace(" ", "")} if is_formula else given

    campaign = start.campaign
    return {
        ("parameters",): {name: plain(given) for name, given in campaign["parameters"].items()},
        ("alternatives",): campaign.get("alternatives", {}),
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


def remarks_on_edits(unchecked: Sequence[str]) -> list[Notice]:
    warning = Notice(
        Code.EDITS_UNDETECTABLE,
        f"An edit cannot be noticed in {listed(unchecked, 5)}. "
        "If there was one, the runs mix two models: start anew with --out.",
    )
    return [warning] if unchecked else []


def adapt_runs(
    state: State,
    config: Config,
    root: Path,
    edited: Sequence[str],
    retry_failed: bool,
    keep_results: bool,
) -> tuple[list[Record], Rereading]:
    """Make the records that adapt the earlier runs to a mended campaign.

    `edited` names the parts of the model that have changed.
    """
    runs = state.campaign.runs
    stale = bool(edited) and not keep_results
    if stale and runs.count(DONE):
        raise config.document.error(
            ("simulation",),
            f"{listed(edited)} changed since the {counted(runs.count(DONE), 'run')} in {root} "
            "ended. If their results still hold, add --keep-results (and --retry-failed to try "
            "failed runs again). If not, start a new campaign with --out.",
        )
    reread = Rereading() if stale else read_again(state, config, root, retry_failed, keep_results)
    results = reread.answers
    whole = (x for run, x in results.items() if not state.is_partly_read(run))
    read = (list(result) for result in whole if not isinstance(result, str))
    names = next(read, list(runs.names) if runs.count(DONE) else [])
    if names and (problem := unknown_name(config.file, names, config.simulation.model.outputs)):
        raise config.document.error(problem.place, str(problem))
    remarks = _remarks(results)
    records: list[Record] = [Reread(results, remarks)] if results else []
    mended = any(not isinstance(result, str) for result in results.values())
    given_up = state.stop is not None and state.stop.status is Ending.FAILED
    if runs.count(FAILED) and (retry_failed or (not (names or mended) and (given_up or edited))):
        records.append(Retry())
    return records, reread


def _remarks(answers: Mapping[int, Answer]) -> dict[int, list[Remark]]:
    """Collect the remarks on each run's reading. Only the first run keeps its values' sources."""
    found = {run: remarks for run, answer in answers.items() if (remarks := remarks_of(answer))}
    first = min((run for run in found if without_sources(found[run]) != found[run]), default=0)
    kept = {run: found[run] if run == first else without_sources(found[run]) for run in found}
    return {run: remarks for run, remarks in kept.items() if remarks}
