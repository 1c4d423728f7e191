"""Draws each limit with a tolerance, and its runs, in the two inputs that matter most to it."""

from typing import Any

import numpy as np
from contourpy import contour_generator

from orchestrator.report import axes
from orchestrator.report.chart import GREY, ORANGE, PALE, RED, Chart
from orchestrator.report.view import View, some
from orchestrator.results.limits import point_text, runs_past, search_text
from workflows.estimation.description import limit_slices
from workflows.estimation.limits.description import Slice
from workflows.space import Floats, Space

_LIMITS = 6
_DOTS = 2000
_PARAMETERS = 30
_BLACK = "#14181d"


def section(view: View) -> list[dict[str, Any]]:
    names = [name for name, output in view.outputs.items() if "limit" in output][:_LIMITS]
    if not names:
        return []
    campaign = view.campaign
    slices = limit_slices(campaign.sample(len(campaign.history) - 1), campaign.settings.goal, names)
    entries = []
    for name in names:
        output, found = view.outputs[name], slices.get(name)
        limit = output["limit"]
        regions = [r | {"text": point_text(r["point"], _PARAMETERS)} for r in limit["regions"]]
        entries.append(
            output
            | {
                "name": name,
                "chart": found and _chart(view.space, found, name, limit["side"]),
                "past": runs_past(limit),
                "search": search_text(limit),
                "regions": regions,
            }
        )
    return entries


def _chart(space: Space, found: Slice, name: str, side: str) -> Chart:
    runs, likeliest = space.to_numbers(found.runs), space.to_numbers(found.likeliest)
    order = np.arange(len(runs), dtype=float)
    across, *others = found.axes
    x_axis = _axis(space, across, np.append(runs[:, across], likeliest[:, across]))
    if not others:  # With one input, the runs are drawn in their order.
        chart = Chart(x_axis, axes.linear("run", order, whole=True), name)
        _draw_runs(chart, runs[:, across], order, found, side)
        chart.posts(likeliest[:, across], ORANGE, "limit", dashed=False)
        return chart
    up = others[0]
    chart = Chart(x_axis, _axis(space, up, np.append(runs[:, up], likeliest[:, up])), name)
    _draw_runs(chart, runs[:, across], runs[:, up], found, side)
    grid = space.to_numbers(found.grid.reshape(-1, space.d)).reshape(found.grid.shape)
    margin = np.ma.masked_invalid(found.margin)
    for line in contour_generator(grid[..., across], grid[..., up], margin).lines(0.0):
        x, y = np.asarray(line).T
        chart.line(x, y, ORANGE, "limit")
    chart.dots(likeliest[:, across], likeliest[:, up], _BLACK, "likeliest point")
    return chart


def _axis(space: Space, j: int, values: Floats) -> axes.Axis:
    parameter = space.parameters[j]
    if parameter.choices:
        return axes.categories(parameter.name, parameter.choices)
    return axes.fitting(parameter.name, values)


def _draw_runs(chart: Chart, x: Floats, y: Floats, found: Slice, side: str) -> None:
    kinds = (
        (~found.past & ~found.failed, PALE, "short of the limit"),
        (found.past, RED, f"{side} the limit"),
        (found.failed, GREY, "no value"),
    )
    for marks, colour, label in kinds:
        if len(drawn := some(np.flatnonzero(marks), _DOTS)):
            chart.dots(x[drawn], y[drawn], colour, label)
