"""What `summary.json` holds."""

from collections import Counter
from typing import Any

import numpy as np

from orchestrator.results.warnings import cautions
from orchestrator.store.state import State
from workflows.estimation.failures import suspect
from workflows.estimation.statistics import describe
from workflows.scheduling.campaign import Campaign
from workflows.scheduling.decisions import Stop
from workflows.scheduling.runs import DONE, FAILED, IMPORTED

FORMAT = 1
_LISTED = 100  # failed runs; results.csv has them all


def summarise(state: State, stop: Stop) -> dict[str, Any]:
    campaign, runs = state.campaign, state.campaign.runs
    size = campaign.history[-1][0] if campaign.history else len(runs)
    ended = runs.ended()
    pointer = suspect(state.space, runs.points[ended], runs.status[ended] == FAILED)
    warnings = [*cautions(state, stop, size), *([pointer[1]] if pointer else [])]
    return {
        "format": FORMAT,
        "name": state.file.name,
        "status": stop.status.value,
        "reason": stop.reason,
        "warnings": warnings,
        "seed": campaign.settings.seed,
        "confidence": campaign.settings.goal.confidence,
        "core_hours": campaign.core_seconds / 3600,
        "runs": {
            "done": runs.count(DONE),
            "failed": runs.count(FAILED),
            "imported": runs.count(IMPORTED),
        },
        "runs_ahead": runs.count(DONE) - runs.count(DONE, size),
        "runs_needed": campaign.verdict.runs_needed if campaign.verdict else None,
        "outputs": _outputs(state),
        "stages": _stages(state),
        "failures": {"parameter": pointer and pointer[0], **_failures(state)},
        "rows_left_out": state.imported.left_out if state.imported else [],
    }


def _stages(state: State) -> list[dict[str, Any]]:
    return [
        {
            "size": size,
            "grade": grade,
            "outputs": {
                name: {
                    "mean": e.mean,
                    "estimate": e.estimate,
                    "interval": e.interval and [*e.interval],
                }
                for name, e in estimates.items()
            },
        }
        for (size, estimates), grade in zip(state.campaign.history, state.grades, strict=False)
    ]


def _outputs(state: State) -> dict[str, dict[str, Any]]:
    campaign, asked = state.campaign, state.file.statistics
    if not campaign.history:
        return _provisional(campaign)
    goal, sample = campaign.settings.goal, campaign.sample(len(campaign.history) - 1)
    details = describe(sample, goal, asked.quantiles, asked.exceedance)
    outputs = {}
    for name, e in campaign.history[-1][1].items():
        outputs[name] = {
            "mean": e.mean,
            "estimate": e.estimate,
            "interval": e.interval and [*e.interval],
            "std": e.std,
            "target": goal.target(name, e.estimate),
            **details.get(name, {}),
        }
    return outputs


def _provisional(campaign: Campaign) -> dict[str, dict[str, Any]]:
    runs = campaign.runs
    values = runs.values[runs.successful()]
    if len(values) == 0:
        return {}
    means = (values / len(values)).sum(axis=0).tolist()  # divided first, so that it cannot overflow
    return {
        name: {"mean": mean, "estimate": mean, "interval": None, "std": None, "target": None}
        for name, mean in zip(runs.names, means, strict=True)
    }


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
                "parameters": {name: column.item(run) for name, column in inputs.items()},
                "error": runs.errors[run][-1],
                "folder": state.folders.get(run),
            }
            for run in ids[:_LISTED]
        ],
    }
