"""The estimates, and how they narrowed from stage to stage."""

from typing import Any

import numpy as np

from orchestrator.formats.formatting import listed
from orchestrator.report import axes
from orchestrator.report.chart import BLUE, GREY, MIST, ORANGE, Chart
from orchestrator.report.labels import clip, percent
from orchestrator.report.sensitivity import driver
from orchestrator.report.view import View, evenly, half_width
from orchestrator.results.limits import runs_past
from workflows.estimation.statistics.kinds import statistic_of
from workflows.estimation.statistics.mean import Mean
from workflows.space import Floats

_ROWS = 250
_STAGES = 150
_EVENTS = 12


def rows(view: View) -> list[dict[str, Any]]:
    """The table of estimates: the leading outputs, those that miss their targets, the others."""
    others = (name for name in view.outputs if name not in view.leading)
    names = [*view.leading, *sorted(others, key=lambda name: (view.excess(name) or 0) <= 1)]
    return [_row(view, name) for name in names[:_ROWS]]


def _row(view: View, name: str) -> dict[str, Any]:
    output = view.outputs[name]
    sensitivity = output.get("sensitivity")
    return output | {
        "name": name,
        "title": view.title(name),
        "heading": _heading(view, name),
        "why": view.why_it_leads(name) if name in view.leading else None,
        "error": half_width(output),
        "verdict": _verdict(view, name),
        "sensitivity": sensitivity,
        "past": runs_past(output["limit"]) if "limit" in output else None,
        "driver": driver(sensitivity),
    }


def _verdict(view: View, name: str) -> str | None:
    """The tag beside an estimate. An output with no tolerance and no doubt has none."""
    excess, history = view.excess(name), view.campaign.history
    if view.outputs[name].get("reading_in_doubt"):
        return "in doubt"
    if excess is not None and not excess <= 1:
        return "not met"
    if history and history[-1].estimates[name].doubt:
        return "in doubt"
    return None if excess is None else "met"


def events(view: View) -> list[dict[str, Any]]:
    """The probabilities of `statistics.exceedance`, except those that also have a tolerance."""
    found = [
        event | {"name": name}
        for name, output in view.outputs.items()
        for event in output.get("exceedance", ())
        if f"{name} > {event['threshold']!r}" not in view.outputs
    ]
    # The element that is likeliest to pass a threshold stands for its array.
    array_of = {name: array for array, names in view.arrays.items() for name in names.values()}
    likeliest: dict[tuple[str, float], dict[str, Any]] = {}
    for event in found:
        key = array_of.get(event["name"], event["name"]), event["threshold"]
        if key not in likeliest or event["estimate"] > likeliest[key]["estimate"]:
            likeliest[key] = event
    return list(likeliest.values())[:_EVENTS]


def _heading(view: View, name: str) -> str:
    statistic = None if name in view.columns else statistic_of(name)
    return (statistic or Mean).heading


def gaps(view: View, shown: list[dict[str, Any]]) -> list[str]:
    """Why a figure of the table is missing, or a whole section of the page."""
    notes, stages = [], len(view.summary["stages"])
    if shown and not stages:
        notes.append("Intervals, spreads and sensitivities come once the first stage is whole.")
    elif any(row["interval"] is None for row in shown):
        notes.append("An output has no interval while its runs cannot bound the error.")
    if stages and any(row["target"] is None for row in shown):
        notes.append("An output without a target has no tolerance under stop.")
        goal = view.campaign.settings.goal
        if goal.alternatives and goal.default and goal.default.rtol:
            notes.append("The rtol of all outputs leaves out differences, as they may be zero.")
    withheld: dict[str, list[str]] = {}
    for row in shown:
        if not row["driver"] and (reason := (row["sensitivity"] or {}).get("withheld")):
            withheld.setdefault(reason, []).append(clip(row["name"]))
    for reason, names in list(withheld.items())[:3]:
        notes.append(f"No parameter is named for {listed(names, 3)}: {reason}.")
    if stages == 1:
        notes.append("There is no chart of convergence, as the estimate rests on one stage.")
    if view.successful == 1:
        notes.append("There are no charts of the outputs, as only one run has succeeded.")
    return notes


def convergence(view: View) -> list[tuple[str, list[Chart]]]:
    found = []
    for name in view.leading:
        stages = [s for s in view.summary["stages"] if s["outputs"].get(name, {}).get("interval")]
        if len(stages := [stages[k] for k in evenly(len(stages), _STAGES)]) > 1:
            sizes = np.array([stage["size"] + stage["focused"] for stage in stages], float)
            estimates = [stage["outputs"][name] for stage in stages]
            runs = axes.growing("runs", sizes)
            charts = [_estimates(view, name, runs, sizes, estimates)]
            halves, target = np.array([*map(half_width, estimates)]), view.outputs[name]["target"]
            if halves.any():
                charts.append(_half_widths(runs, sizes, halves, target))
            found.append((name, charts))
    return found


def _estimates(
    view: View, name: str, runs: axes.Axis, sizes: Floats, estimates: list[dict[str, Any]]
) -> Chart:
    best, mean, low, high = np.array(
        [(e["estimate"], e["mean"], *e["interval"]) for e in estimates]
    ).T
    target = view.outputs[name]["target"]
    bounds = [best[-1] - target, best[-1] + target] if target else []
    chart = Chart(runs, axes.linear(view.title(name), [*low, *high, *mean, *bounds]), "Estimate")
    interval = f"{percent(view.summary['confidence'])} interval"
    chart.band(sizes, low, high, MIST, interval)
    for bound in bounds:
        chart.level(bound, ORANGE, "target")
    if (mean != best).any():
        chart.dots(sizes, mean, GREY, "plain mean")
    chart.line(sizes, best, BLUE, "estimate")
    chart.dots(sizes, best, BLUE)
    return chart


def _half_widths(runs: axes.Axis, sizes: Floats, halves: Floats, target: float | None) -> Chart:
    axis = axes.logarithmic("half-width", [*halves, target or 0])
    chart = Chart(runs, axis, "Half-width of the interval")
    if target:
        chart.level(target, ORANGE, "target")
    chart.line(sizes, halves, BLUE, "half-width")
    chart.dots(sizes, halves, BLUE)
    return chart
