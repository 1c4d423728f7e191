"""How each output varies over the runs: a histogram, or a band for an array or a curve."""

from typing import Any

import numpy as np

from orchestrator.report import axes
from orchestrator.report.chart import BLUE, MIST, ORANGE, PALE, RED, Chart
from orchestrator.report.view import View, evenly
from workflows.space import Floats

_HISTOGRAMS = 200
_MOST_LARGE = 6  # With more histograms than this, all are drawn small.
_BANDS = 12
_ELEMENTS = 300  # A band is drawn through at most this many elements.


def section(view: View) -> dict[str, Any]:
    elements = {name for array in view.arrays.values() for name in array.values()}
    single = [name for name in view.leading if name in view.columns]
    single += [name for name in view.columns if name not in elements and name not in single]
    single = list(filter(view.can_chart, single))
    small = len(single) > _MOST_LARGE
    shown = single[:_HISTOGRAMS] if view.successful > 1 else []
    arrays = [*view.arrays][:_BANDS] if view.successful > 1 else []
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
    if len(centres) <= min(40, max(1, len(y) / 3)):  # Each of a few values gets its own bar.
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


def along_axis(view: View, array: str, most: int) -> tuple[axes.Axis, list[str], Floats]:
    """The axis of an array or a curve, and up to `most` of its elements with their places on it."""
    places = _places(view, array)
    every = sorted(places, key=places.__getitem__)
    names = [every[k] for k in evenly(len(every), most)]
    first, title = view.outputs[names[0]], "index"
    if "at" in first:
        title = f"column {first['axis']}" if first["axis"].isdigit() else first["axis"]
    if len(names) < len(every):
        title += f" ({len(names)} of {len(every):,} are drawn)"
    x = np.array([places[name] for name in names])
    return axes.linear(title, x, whole="at" not in first), names, x


def _places(view: View, array: str) -> dict[str, float]:
    """Where each element lies: on the axis of a curve, or else at its index."""
    elements = view.arrays[array].items()
    return {name: float(view.outputs[name].get("at", index)) for index, name in elements}


def _band(view: View, array: str) -> Chart:
    x_axis, names, x = along_axis(view, array, _ELEMENTS)
    values = np.column_stack([view.values(name) for name in names])
    # An element that none of the drawn runs has is left off the chart.
    values[0, np.isnan(values).all(axis=0)] = np.inf
    levels = np.nanquantile(values, [0.05, 0.25, 0.75, 0.95], axis=0, method="nearest")
    means, first = [view.outputs[name]["estimate"] for name in names], view.outputs[names[0]]
    label = f"{array} ({first['unit']})" if "unit" in first else array
    chart = Chart(x_axis, axes.linear(label, np.append(levels, means)), array)
    chart.band(x, levels[0], levels[3], MIST, "5% to 95% of runs")
    chart.band(x, levels[1], levels[2], PALE, "25% to 75%")
    chart.line(x, means, BLUE, "mean")
    shown = [place for name, place in _places(view, array).items() if name in view.leading]
    chart.posts(shown, ORANGE, "element shown in the other charts")
    return chart
