"""The points of the design, by stage, and its grade."""

from typing import Any, NamedTuple

import numpy as np

from orchestrator.report import axes
from orchestrator.report.chart import BLUE, Chart
from orchestrator.report.view import Ids, evenly
from orchestrator.store.state import State
from workflows.sample import Focus

_DOTS = 3000
_COLOURS = ("#2b1a63", "#2f6db5", "#27a79a", "#9ccb45", "#f0a92e")  # from early to late stages
_ROWS = 60


class StageRow(NamedTuple):
    number: int
    added: int  # its own points
    size: int  # of the hypercube after it
    grade: float
    focus: Focus | None


def section(state: State) -> dict[str, Any]:
    runs, grades = state.campaign.runs, state.grades
    # Only whole stages are drawn, as a random part of a design looks like random points.
    ids = np.arange(max((n for n in runs.sizes if n <= _DOTS), default=min(len(runs), _DOTS)))
    ids, sizes = runs.in_hypercube(ids), [n - runs.focused_count(n) for n in runs.sizes]
    charts = [_points(state, ids)] if len(ids) > 1 else []
    if runs.focuses.count(None) > 1:
        charts.append(_grades(sizes, grades))
    stages = [
        StageRow(k, runs.sizes[k] - runs.first(k), sizes[k], grades[k], runs.focuses[k])
        for k in evenly(len(runs.sizes), _ROWS).tolist()
    ]
    return {"charts": charts, "dots": len(ids), "points": max(sizes, default=0), "stages": stages}


def _points(state: State, ids: Ids) -> Chart:
    """Draw the points in the first two parameters, or against the stage if there is only one."""
    runs, names = state.campaign.runs, state.space.names
    stage = np.searchsorted(runs.sizes, ids, side="right")
    x_axis, x = axes.linear(names[0], [0, 1]), runs.points[ids, 0]
    if len(names) > 1:
        y_axis, y = axes.linear(names[1], [0, 1]), runs.points[ids, 1]
    else:
        y_axis, y = axes.linear("stage", stage, whole=True), stage.astype(float)
    chart = Chart(x_axis, y_axis, "Points in the unit cube")
    groups = np.array_split(np.unique(stage), min(len(np.unique(stage)), len(_COLOURS)))
    for group, k in zip(groups, evenly(len(_COLOURS), len(groups)), strict=True):
        label = f"stage {group[0]}" if len(group) == 1 else f"stages {group[0]}–{group[-1]}"
        among = np.isin(stage, group)
        chart.dots(x[among], y[among], _COLOURS[k], label)
    return chart


def _grades(sizes: list[int], grades: list[float]) -> Chart:
    x, y = np.array([sizes, grades])[:, evenly(len(sizes), 150)]
    chart = Chart(axes.growing("points", x), axes.linear("grade", [*y, 0.8, 1]), "Grade")
    chart.line(x, y, BLUE)
    chart.dots(x, y, BLUE)
    return chart
