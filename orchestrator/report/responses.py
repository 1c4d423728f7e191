"""The leading outputs against each parameter."""

from functools import cache
from typing import Any

import numpy as np

from orchestrator.report import axes
from orchestrator.report.chart import BLUE, ORANGE, Chart
from orchestrator.report.sensitivity import ranking
from orchestrator.report.view import View, some
from workflows.space import Floats

# The first output gets up to _FIRST_CHARTS charts, and the others share _OTHER_CHARTS.
_FIRST_CHARTS, _OTHER_CHARTS = 50, 48
_DOTS = 36_000  # All the charts share this many dots, which take 30 bytes each.


def section(view: View) -> dict[str, Any]:
    names = [name for name in view.leading if view.can_chart(name)]
    counts = [
        min(view.space.d, _OTHER_CHARTS // (len(names) - 1) if k else _FIRST_CHARTS)
        for k in range(len(names))
    ]
    drawn = some(np.arange(len(view.ids)), min(1500, _DOTS // max(1, sum(counts))))
    parameter = cache(lambda j: view.parameter(j, view.ids))
    groups = []
    for name, count in zip(names, counts, strict=True):
        y = view.values(name)
        y_axis, charts = axes.fitting(view.title(name), y), []
        for j in _ranked(view, name, y_axis.place(y))[:count]:
            x_axis, x = parameter(j)
            chart = Chart(x_axis, y_axis, small=True)
            chart.dots(view.spread_out(j, x[drawn]), y[drawn], BLUE, faint=True)
            chart.trace(_trend(chart.places(x, y)), ORANGE, "")
            charts.append(chart)
        groups.append((name, charts))
    return {"groups": groups, "dots": len(drawn)}


def _ranked(view: View, name: str, places: Floats) -> list[int]:
    if names := ranking(view.outputs[name].get("sensitivity"))[1]:
        return list(map(view.space.names.index, names))
    return view.by_influence(view.ids[~np.isnan(places)], places[~np.isnan(places)])


def _trend(places: Floats) -> Floats:
    """The mean place in each of a few groups of runs. Runs with equal values stay together."""
    groups = min(16, int(np.sqrt(len(places)) / 2))
    if groups < 2:
        return places[:0]
    x = places[:, 0]
    edges = np.unique(x)
    if len(edges) > 16:
        edges = np.quantile(x, np.arange(groups) / groups)
    group = np.searchsorted(edges, x, side="right")
    counts = np.bincount(group)
    return np.column_stack([np.bincount(group, z) / counts for z in places.T])[counts > 0]
