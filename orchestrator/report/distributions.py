"""How each output varies over the runs: a histogram, or a band for an array or a curve."""

from typing import Any

import numpy as np

from orchestrator.report import axes
from orchestrator.report.chart import BLUE, MIST, ORANGE, PALE, RED, Chart
from orchestrator.report.view import View, evenly

_HISTOGRAMS = 200
_ROOMY = 6  # histograms that are drawn large
_BANDS = 12
_ELEMENTS = 300  # of one band


def section(view: View) -> dict[str, Any]:
    elements = {name for array in view.arrays.values() for name in array.values()}
    single = [name for name in view.leading if name in view.columns]
    single += [name for name in view.columns if name not in elements and name not in single]
    single = list(filter(view.can_chart, single))
    small = len(single) > _ROOMY
    shown, arrays = (
        (single[:_HISTOGRAMS], [*view.arrays][:_BANDS]) if view.successful > 1 else ([], [])
    )
    return {
        "histograms": [(_histogram(view, name, small), view.outputs[name]) for name in shown],
        "small": small,
        "bands": [_band(view, array) for array in arrays],
        "left_out": len(single) - len(shown) + len(view.arrays) - len(arrays),
    }


def _histogram(view: View, name: str, small: bool) -> Chart:
    y, output = view.values(name), view.outputs[name]
    y = y[~np.isnan(y)]
    axis = axes.fitting(view.title(name), y)
    centres, counts = np.unique(axis.place(y), return_counts=True)
    if len(centres) <= min(40, max(1, len(y) / 3)):  # few values, each with a bar of its own
        width = float(np.diff(centres).min(initial=0.07).clip(0.01))
    else:
        bins = int(np.clip(2 * len(y) ** (1 / 3), 5, 24 if small else 40))
        counts, edges = np.histogram(centres, bins, weights=counts)
        centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    shares = 100 * counts / len(y)
    chart = Chart(axis, axes.linear("% of runs", shares, floor=True), name, small=small)
    chart.bars(centres, 0.92 * width, shares, PALE)
    chart.posts([output["estimate"]], BLUE, "mean", dashed=False)
    chart.posts([e["threshold"] for e in output.get("exceedance", ())[:5]], RED, "threshold")
    return chart


def _band(view: View, array: str) -> Chart:
    elements = view.arrays[array]
    indices = np.array(list(elements))[evenly(len(elements), _ELEMENTS)]
    names = [elements[index] for index in indices]
    values = np.column_stack([view.values(name) for name in names])
    values[0, np.isnan(values).all(axis=0)] = np.inf  # no run drawn has it, so it is left off
    levels = np.nanquantile(values, [0.05, 0.25, 0.75, 0.95], axis=0, method="nearest")
    means = [view.outputs[name]["estimate"] for name in names]
    first = view.outputs[names[0]]
    along, places = "index", dict(zip(elements.values(), map(float, elements), strict=True))
    if "at" in first:
        along = f"column {first['axis']}" if first["axis"].isdigit() else first["axis"]
        places = {name: view.outputs[name]["at"] for name in elements.values()}
    if len(indices) < len(elements):
        along += f" ({len(indices)} of {len(elements):,} are drawn)"
    x = np.array([places[name] for name in names])
    order, label = np.argsort(x), f"{array} ({first['unit']})" if "unit" in first else array
    x_axis = axes.linear(along, x, whole="at" not in first)
    chart = Chart(x_axis, axes.linear(label, np.append(levels, means)), array)
    chart.band(x[order], levels[0, order], levels[3, order], MIST, "5% to 95% of runs")
    chart.band(x[order], levels[1, order], levels[2, order], PALE, "25% to 75%")
    chart.line(x[order], np.array(means)[order], BLUE, "mean")
    shown = [place for name, place in places.items() if name in view.leading]
    chart.posts(shown, ORANGE, "element shown in the other charts")
    return chart
