"""Where the failed runs lie, and which of them to show in full."""

from typing import Any

import numpy as np

from orchestrator.report import axes
from orchestrator.report.chart import PALE, RED, Chart
from orchestrator.report.view import Ids, View, some
from workflows.scheduling.runs import FAILED

_DOTS = 1200  # At most this many failed runs are drawn, and as many that succeeded.
_RUNS, _PARAMETERS = 30, 12  # the failed runs that are listed, and the parameters shown for each


def section(view: View) -> dict[str, Any] | None:
    status, failures = view.runs.status, view.summary["failures"]
    failed = np.flatnonzero(status == FAILED)
    if not len(failed):
        return None
    successful = view.runs.successful()
    ids = np.union1d(view.affordable(failed), view.affordable(successful))
    order = view.by_influence(ids, (status[ids] == FAILED).astype(float))
    names = view.space.names
    order.sort(key=lambda j: names[j] != failures["parameter"])
    drawn = np.union1d(some(failed, _DOTS), some(successful, _DOTS))
    charts = [_locations(view, drawn, order)] if len(drawn) > 1 else []
    if len(successful):
        charts.append(_rates(view, np.union1d(failed, successful), order[0]))
    return {
        "count": len(failed),
        "charts": charts,
        "thinned": len(drawn) < len(failed) + len(successful),
        "parameters": [names[j] for j in order[:_PARAMETERS]],
        "runs": _examples(failures["runs"]),
    }


def _locations(view: View, ids: Ids, order: list[int]) -> Chart:
    x_axis, x = view.parameter(order[0], ids)
    if len(order) > 1:
        y_axis, y = view.parameter(order[1], ids)
        y = view.spread_out(order[1], y)
    else:
        y_axis, y = axes.linear("run", ids, whole=True), ids.astype(float)
    x, failed = view.spread_out(order[0], x), view.runs.status[ids] == FAILED
    chart = Chart(x_axis, y_axis, "Where they lie")
    if not failed.all():
        chart.dots(x[~failed], y[~failed], PALE, "succeeded")
    chart.dots(x[failed], y[failed], RED, "failed")
    return chart


def _rates(view: View, ids: Ids, j: int) -> Chart:
    axis, x = view.parameter(j, ids)
    places, failed = axis.place(x), view.runs.status[ids] == FAILED
    centres, group = np.unique(places, return_inverse=True)
    width = float(np.diff(centres).min(initial=0.2))
    if len(centres) > 12:
        width = 1 / 12
        centres, group = np.unique((np.floor(places / width) + 0.5) * width, return_inverse=True)
    rates = 100 * np.bincount(group, failed) / np.bincount(group)
    chart = Chart(axis, axes.linear("% of runs", rates, floor=True), "Share that failed")
    chart.bars(centres, 0.9 * width, rates, RED)
    return chart


def _examples(runs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Choose the runs to list. One run of each cause comes first, so that a rare one is seen."""
    first: dict[str, int] = {}
    for run in runs:
        first.setdefault(run["error"].partition("\n")[0], run["id"])
    return sorted(runs, key=lambda run: run["id"] not in first.values())[:_RUNS]
