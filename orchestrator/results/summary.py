"""What `summary.json` holds."""

import math
from collections import Counter
from typing import Any

import numpy as np

from kernels.design.strata import grade as grade_of
from orchestrator.config.comparisons import spelled_out
from orchestrator.config.goal import by_usual_key, watched
from orchestrator.formats.formatting import percent_below
from orchestrator.results.comparison import comparisons
from orchestrator.results.facts import output_facts
from orchestrator.results.usage import allocation_summary
from orchestrator.results.warnings import warnings_of
from orchestrator.store.state import State
from workflows.estimation.description import describe
from workflows.estimation.failures import suspect
from workflows.notices import Code, Notice
from workflows.scheduling.campaign import Campaign
from workflows.scheduling.decisions import Stop
from workflows.scheduling.runs import DONE, FAILED, IMPORTED

SUMMARY_FORMAT = 1
_LISTED = 100  # The summary lists this many failed runs. results.csv has them all.


def summarise(state: State, stop: Stop) -> dict[str, Any]:
    campaign, runs = state.campaign, state.campaign.runs
    size = campaign.history[-1].size if campaign.history else len(runs)
    ended = runs.in_hypercube(runs.ended())
    likely_cause = suspect(state.space, runs.points[ended], runs.status[ended] == FAILED)
    warnings = [*warnings_of(state, stop, size), *([likely_cause.notice] if likely_cause else [])]
    outputs = _outputs(state, size, warnings)
    needed = campaign.verdict and campaign.verdict.runs_range
    return {
        "format": SUMMARY_FORMAT,
        "name": state.file.name,
        "status": stop.status.value,
        "reason": _reason(state, stop, size),
        "warnings": [notice.text for notice in warnings],
        "notices": [_notice_entry(notice) for notice in warnings],
        "seed": campaign.settings.seed,
        "confidence": campaign.settings.goal.confidence,
        "core_hours": campaign.core_seconds / 3600,
        "allocation": allocation_summary(state.usage.values()),
        "runs": _counts(state),
        "runs_ahead": runs.count(DONE) - runs.count(DONE, size),
        "runs_needed": list(needed) if needed else None,
        "feasible_share": state.space.feasible_share,
        "outputs": outputs,
        "stages": _stages(state),
        "failures": {"parameter": likely_cause and likely_cause.parameter, **_failures(state)},
        "rows_left_out": state.imported.left_out if state.imported else [],
    }


def add_warning(summary: dict[str, Any], notice: Notice) -> None:
    summary["warnings"].append(notice.text)
    summary["notices"].append(_notice_entry(notice))


def _notice_entry(notice: Notice) -> dict[str, Any]:
    only_output = notice.outputs[0] if len(notice.outputs) == 1 else None
    return {
        "code": str(notice.code),
        "message": notice.text,
        "output": only_output,
        "outputs": list(notice.outputs),
    }


def _counts(state: State) -> dict[str, int]:
    """Count the runs. `focused` is left out if there are none and the file does not name them."""
    runs = state.campaign.runs
    counts = {
        "done": runs.count_in_hypercube(DONE),
        "failed": runs.count_in_hypercube(FAILED),
        "imported": runs.count(IMPORTED),
    }
    if any(runs.focuses) or len(runs.other_points) or state.file.design.focus is not None:
        counts["focused"] = int(runs.focused[runs.ended()].sum()) + len(runs.other_points)
    return counts


def _stages(state: State) -> list[dict[str, Any]]:
    points, partial = state.campaign.runs.points, state.campaign.partial
    return [
        {
            "size": size - (focused := state.campaign.runs.focused_count(size)),
            "focused": focused,
            "grade": grade_of(points[:size]) if partial else grade,
            "outputs": {
                name: {
                    "mean": e.mean if _is_fair(state) else None,
                    "estimate": e.estimate,
                    "interval": e.interval and [*e.interval],
                }
                for name, e in estimates.items()
            },
        }
        for (size, estimates), grade in zip(state.campaign.history, state.grades, strict=False)
    ]


def _outputs(state: State, size: int, warnings: list[Notice]) -> dict[str, dict[str, Any]]:
    """Each output's entry. If the further statistics fail, `warnings` gets a notice instead."""
    campaign, asked = state.campaign, state.file.statistics
    facts = output_facts(state, size)
    if not campaign.history:
        return {name: found | facts(name) for name, found in _provisional(campaign).items()}
    goal, sample = campaign.settings.goal, campaign.sample(len(campaign.history) - 1)
    try:
        details = describe(
            sample, goal, asked.quantiles, by_usual_key(asked.exceedance, state.alternatives)
        )
    except Exception as error:
        details = {}
        text = f"The quantiles and sensitivities could not be computed ({error!r})."
        warnings.append(Notice(Code.STATISTICS_FAILED, text))
    outputs = {}
    for name, e in campaign.history[-1].estimates.items():
        outputs[name] = {
            "mean": e.mean,
            "estimate": e.estimate,
            "interval": e.interval and [*e.interval],
            "std": e.std,
            "target": goal.target(name, e.estimate),
            **facts(name),
            **details.get(name, {}),
        }
        if not _is_fair(state):
            outputs[name] = _from_the_fit_only(outputs[name])
    for name, comparison in comparisons(state, outputs).items():
        outputs[name]["comparison"] = comparison
    # An event's estimate has its usual spelling, `y > 1.0`. The user may look for it as `y>1`.
    keys = {
        k: spelled_out(k, state.alternatives) for k in state.file.stop.outputs if k not in outputs
    }
    spellings = {key: watched(found[0])[1] for key, found in keys.items() if len(found) == 1}
    return outputs | {
        key: outputs[usual] | {"same_as": usual}
        for key, usual in spellings.items()
        if usual in outputs
    }


def _is_fair(state: State) -> bool:
    return state.analysis is None or state.analysis.fair


def _from_the_fit_only(output: dict[str, Any]) -> dict[str, Any]:
    """Drop the figures that come straight from the rows, for a table that is no fair sample."""
    if output.get("fit"):
        return output | {"mean": None}
    lists: dict[str, Any] = {key: [] for key in ("quantiles", "exceedance") if key in output}
    return output | {"mean": None, "std": None} | lists


def _provisional(campaign: Campaign) -> dict[str, dict[str, Any]]:
    """The plain means so far, for a campaign that has no estimates yet."""
    runs, found = campaign.runs, {}
    for name, column in zip(runs.names, runs.values[runs.successful()].T, strict=True):
        if len(values := column[~np.isnan(column)]):
            mean = float((values / len(values)).sum())  # divided first, so that it cannot overflow
            found[name] = {
                "mean": mean,
                "estimate": mean,
                "interval": None,
                "std": None,
                "target": None,
            }
    return found


def _reason(state: State, stop: Stop, size: int) -> str:
    """Why the campaign stopped, and which part of the ranges the estimates leave out."""
    runs, space, reason = state.campaign.runs, state.space, stop.reason
    succeeded, ended = (
        len(runs.in_hypercube(ids)) for ids in (runs.successful(size), runs.ended(size))
    )
    if succeeded and space.constrained:
        share = percent_below(space.feasible_share)
        reason += f" The estimates are over the {share} of points that meet the constraints."
    if 0 < succeeded < ended:
        reason += (
            f" The estimates cover only the {percent_below(succeeded / ended)} of runs that "
            "succeeded."
        )
    return reason


def _finite_or_none(value: Any) -> Any:
    """Replace NaN and infinity, which a formula may give and JSON cannot hold, by None."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _failures(state: State) -> dict[str, Any]:
    runs = state.campaign.runs
    ids = np.flatnonzero(runs.status == FAILED).tolist()
    inputs = state.inputs() if ids else {}
    causes = Counter(runs.errors[run][-1].partition("\n")[0] for run in ids)
    return {
        "causes": dict(causes.most_common(20)),
        "runs": [
            {
                "id": run,
                "parameters": {
                    name: _finite_or_none(column.item(run)) for name, column in inputs.items()
                },
                "error": runs.errors[run][-1],
                "folder": state.folders.get(run),
            }
            | (
                {"alternative": state.partly_made.failed_under.get(run)}
                if state.alternatives
                else {}
            )
            for run in ids[:_LISTED]
        ],
    }
