"""Which parameters matter: a table for each leading output, and charts along each curve."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from orchestrator.report import axes
from orchestrator.report.chart import BLUE, GREY, ORANGE, RED, Chart
from orchestrator.report.distributions import along_axis
from orchestrator.report.labels import clip
from orchestrator.report.view import View
from workflows.space import Floats

# The kinds of index in the summary, in the order in which they are preferred for a ranking.
TITLES = {
    "total": "Total",
    "shapley": "Shapley",
    "first_order": "First order",
    "correlation_ratio": "Correlation ratio",
}
_COLUMNS = "first_order", "correlation_ratio", "shapley", "total"
_COLOURS = BLUE, ORANGE, "#2e8b57", RED, "#7b4fa6", "#17a2b8"  # one for each line of a chart
_BAND_OPACITY = "26"  # the last two digits of a colour
_ROWS, _CURVES, _ELEMENTS = 12, 4, 150
_VISIBLE = 0.005  # A smaller unexplained share is not shown.

Entry = dict[str, Any]  # an output's `sensitivity` in the summary, or its `groups`


class Driver(NamedTuple):
    """The parameter that an output varies most with."""

    name: str
    share: float
    remark: str  # the kind of index, unless it is the total


class Table(NamedTuple):
    heading: str  # of its first column
    entry: Entry
    columns: dict[str, str]  # the title of each kind of index
    names: list[str]  # the largest share first
    left_out: int


def ranking(entry: Entry | None) -> tuple[str, list[str]]:
    """The best kind of index that `entry` has, and the names by that index, the largest first."""
    for kind in TITLES:
        if entry and (shares := entry.get(kind)):
            return kind, sorted(shares, key=lambda name: -shares[name])
    return "", []


def driver(entry: Entry | None) -> Driver | None:
    """None also where noise leaves it open whether any parameter matters."""
    kind, names = ranking(entry)
    if not entry or not names:
        return None
    if kind != "total" and entry[f"{kind}_interval"][names[0]][0] <= 0:
        return None
    return Driver(names[0], entry[kind][names[0]], "" if kind == "total" else f"({TITLES[kind]})")


def section(view: View) -> dict[str, Any] | None:
    entries = {name: view.outputs[name].get("sensitivity") for name in view.leading}
    outputs = [_output(name, entry) for name, entry in entries.items() if entry]
    drawable = ((array, charts) for array in view.arrays if (charts := _curve(view, array)))
    curves = list(islice(drawable, _CURVES))
    if not outputs and not curves:
        return None
    kinds = {kind for output in outputs for table in output["tables"] for kind in table.columns}
    return {"outputs": outputs, "curves": curves, "kinds": kinds}


def _output(name: str, entry: Entry) -> dict[str, Any]:
    tables = []
    for heading, part in ("Parameter", entry), ("Group", entry.get("groups")):
        if part and (names := ranking(part)[1]):
            columns = {kind: TITLES[kind] for kind in _COLUMNS if part.get(kind)}
            tables.append(Table(heading, part, columns, names[:_ROWS], len(names[_ROWS:])))
    noisy = (entry.get("unexplained") or 0) >= _VISIBLE
    return {"name": name, "entry": entry, "tables": tables, "noisy": noisy}


def _curve(view: View, array: str) -> list[Chart]:
    """A chart of what each parameter does alone, one of its whole effect, and one of the groups."""
    axis, names, x = along_axis(view, array, _ELEMENTS)
    entries = [view.outputs[name].get("sensitivity") or {} for name in names]
    groups = [entry.get("groups") or {} for entry in entries]
    wanted = [
        (entries, ("first_order", "correlation_ratio"), ""),
        (entries, ("total", "shapley"), ""),
        (groups, ("first_order",), ", by group"),
        (groups, ("total",), ", by group"),
    ]
    charts = []
    for parts, kinds, ending in wanted:
        if kind := next((k for k in kinds if any(part.get(k) for part in parts)), None):
            share = axes.linear("share of the variance", [0, 1], floor=True)
            charts.append(Chart(axis, share, TITLES[kind] + ending))
            _draw(charts[-1], x, parts, kind)
    noise = np.array([entry.get("unexplained") for entry in entries], float)
    if charts and (noise >= _VISIBLE).any():
        for stretch in _stretches(noise):
            charts[0].line(x[stretch], noise[stretch], GREY, "noise or unexplained", dashed=True)
    return charts


def _draw(chart: Chart, x: Floats, entries: Sequence[Entry], kind: str) -> None:
    """A line and a band for each of the names whose share gets largest anywhere."""
    names = next(list(entry[kind]) for entry in entries if entry.get(kind))
    shares = np.full((len(names), len(entries), 3), np.nan)  # the value, and its interval
    for k, entry in enumerate(entries):
        if entry.get(kind):
            shares[:, k] = [[entry[kind][n], *entry[f"{kind}_interval"][n]] for n in names]
    largest = np.argsort(-np.nanmax(shares[..., 0], axis=1), kind="stable")[: len(_COLOURS)]
    if len(largest) < len(names):
        chart.title += f": the {len(largest)} largest of {len(names):,}"
    # In the order of the campaign file, so that a name mostly keeps its colour from chart to chart.
    for row, colour in zip(sorted(largest), _COLOURS, strict=False):
        values, low, high = shares[row].T
        for stretch in _stretches(values):
            chart.band(x[stretch], low[stretch], high[stretch], colour + _BAND_OPACITY)
            chart.line(x[stretch], values[stretch], colour, clip(names[row], 30))
            if len(stretch) == 1:
                chart.dots(x[stretch], values[stretch], colour)


def _stretches(values: Floats) -> list[np.ndarray]:
    """The positions of each unbroken run of numbers. No line may bridge a withheld index."""
    known = np.flatnonzero(np.isfinite(values))
    return np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
