"""The alternatives side by side: a table and charts for each output."""

from typing import Any, NamedTuple

import numpy as np

from orchestrator.report import axes
from orchestrator.report.chart import BLUE, GREY, MIST, ORANGE, RED, Chart
from orchestrator.report.labels import clip, percent
from orchestrator.report.view import View, evenly, some
from orchestrator.results.findings import Finding, findings
from workflows.space import Floats

_OUTPUTS = 8
_CHARTED = 4  # This many alternatives are charted, besides the first.
_COLOURS = (GREY, BLUE, ORANGE, RED, "#2e8b57")
_DOTS = 800
_ELEMENTS = 200


class Row(NamedTuple):
    alternative: str
    output: dict[str, Any]  # its entry in the summary
    difference: Any  # the entry of its difference from the first, which itself has None


def section(view: View) -> dict[str, Any] | None:
    by_output: dict[str, list[Finding]] = {}
    for finding in (found := findings(view.summary)):
        by_output.setdefault(finding.output, []).append(finding)
    if not found:
        return None
    return {
        "findings": found,
        "outputs": [_output(view, own) for own in list(by_output.values())[:_OUTPUTS]],
        "left_out": max(0, len(by_output) - _OUTPUTS),
    }


def _output(view: View, found: list[Finding]) -> dict[str, Any]:
    name, first, charted = found[0].output, found[0].against, found[:_CHARTED]
    unit = next(iter(found[0].differences.values())).get("unit")
    title = f"{name} ({unit})" if unit else name
    if not found[0].single:
        charts = [_means(view, charted, title), *(_difference_along(view, x) for x in charted)]
        return {"title": title, "findings": found, "rows": [], "charts": charts}
    rows = [Row(first, view.outputs[f"{first}.{name}"], None)]
    rows += [Row(x.alternative, view.outputs[f"{x.alternative}.{name}"], x.single) for x in found]
    charts = [_intervals(view, rows, title)]
    charts += [_run_by_run(view, x) for x in charted if view.can_chart(next(iter(x.differences)))]
    return {"title": title, "findings": found, "rows": rows, "charts": charts}


def _level(view: View) -> str:
    return f"{percent(view.summary['confidence'])} interval"


def _ends(output: dict[str, Any]) -> list[float]:
    return list(output["interval"] or [output["estimate"]] * 2)


def _intervals(view: View, rows: list[Row], title: str) -> Chart:
    """Chart the intervals of the differences.

    Those of the means would mislead, as they may overlap although one mean is surely lower.
    """
    ends = [[0.0, 0.0], *(_ends(difference) for _, _, difference in rows[1:])]
    x = axes.categories("", [name for name, _, _ in rows])
    chart = Chart(
        x, axes.linear(title, np.ravel(ends)), f"Mean difference from {rows[0].alternative}"
    )
    chart.level(0, GREY, "no difference")
    for k, pair in enumerate(ends[1:], 1):
        chart.line([k, k], pair, BLUE, _level(view))
    chart.dots(range(len(rows)), [0, *(found["estimate"] for _, _, found in rows[1:])], BLUE)
    return chart


def _run_by_run(view: View, finding: Finding) -> Chart:
    names = [f"{side}.{finding.output}" for side in (finding.against, finding.alternative)]
    x, y, gap = map(view.values, [*names, *finding.differences])
    drawn = some(np.flatnonzero(np.isfinite(gap)), _DOTS)
    x, y, gap = x[drawn], y[drawn], gap[drawn]
    both = np.append(x, y)
    across, up = (axes.fitting(view.title(name), both) for name in names)
    chart = Chart(across, up, "Run by run")
    chart.trace([(0, 0), (1, 1)], GREY, "no difference", dashed=True)
    sides = ((gap < 0, BLUE, "lower"), (gap == 0, GREY, "equal"), (gap > 0, ORANGE, "higher"))
    for chosen, colour, side in sides:
        if chosen.any():
            chart.dots(x[chosen], y[chosen], colour, f"{clip(finding.alternative)} is {side}")
    return chart


def _along(finding: Finding) -> tuple[axes.Axis, Floats, list[dict[str, Any]]]:
    """The axis of an array, and the places and the differences of the elements that are drawn."""
    found = list(finding.differences.values())
    on_curve = "at" in found[0]
    places = np.array([x["at"] if on_curve else k for k, x in enumerate(found)], float)
    order = np.argsort(places)[evenly(len(places), _ELEMENTS)]
    axis = axes.linear(found[0]["axis"] if on_curve else "element", places, whole=not on_curve)
    return axis, places[order], [found[k] for k in order]


def _means(view: View, found: list[Finding], title: str) -> Chart:
    lines = {}
    for finding in found:
        axis, x, elements = _along(finding)
        for side in (finding.against, finding.alternative):
            names = [f"{side}.{element['comparison']['output']}" for element in elements]
            lines[side] = x, [view.outputs[name]["estimate"] for name in names]
    chart = Chart(axis, axes.linear(title, np.concatenate([y for _, y in lines.values()])), "Means")
    for (side, (x, y)), colour in zip(lines.items(), _COLOURS, strict=False):
        chart.line(x, y, colour, clip(side))
        chart.dots(x, y, colour)
    return chart


def _difference_along(view: View, finding: Finding) -> Chart:
    axis, x, elements = _along(finding)
    low, high = np.array([*map(_ends, elements)]).T
    title = f"{finding.alternative} − {finding.against}"
    chart = Chart(axis, axes.linear(title, [0, *low, *high]), "Mean difference")
    chart.band(x, low, high, MIST, _level(view))
    chart.level(0, GREY, "no difference")
    chart.line(x, [element["estimate"] for element in elements], BLUE, "estimate")
    return chart
