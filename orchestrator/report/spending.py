"""Runs, core time and slots over the time in which the campaign had a slot."""

from typing import Any

import numpy as np

from orchestrator.report import axes
from orchestrator.report.chart import BLUE, GREY, ORANGE, PALE, RED, Chart
from orchestrator.results.usage import shares
from orchestrator.store.state import State
from workflows.space import Floats

_STEPS = 150  # The time axis is cut into this many steps.
_NEAR_BUDGET = 5  # A budget is drawn if it is at most this many times what was spent.
_BREAKS = 30  # This many of the longest stretches with no slot are marked.


def section(state: State) -> dict[str, Any] | None:
    if not state.attempts or not state.slots:
        return None
    ended, seconds, status = map(np.array, zip(*state.attempts, strict=True))
    # A live campaign's slots last until its latest attempt, and clocks can be set back.
    times, slots = np.array([*state.slots, (ended.max(), 0)]).T
    times = np.maximum.accumulate(times)
    lengths, slots = np.diff(times), slots[:-1]
    # The time with any slot, and the slot-seconds, up to each change in the number of slots.
    active = np.append(0, np.cumsum(lengths * (slots > 0)))
    if not active[-1]:
        return None
    offered = np.append(0, np.cumsum(lengths * slots))
    begin, end = np.interp(_calls(ended, seconds), times, active)
    grid = np.linspace(0, active[-1], _STEPS + 1)
    busy = _time_since(begin, grid) - _time_since(end, grid)

    word, unit = _unit(active[-1])
    x, t = axes.linear(f"{word} with a slot", grid / unit, floor=True), grid / unit
    finished = np.interp(ended, times, active)
    done, failed = (
        np.searchsorted(np.sort(finished[status == kind]), grid, side="right")
        for kind in ("done", "failed")
    )
    settings = state.campaign.settings
    charts = [
        _slots(x, t, np.diff([busy, np.interp(grid, active, offered)]) / grid[1]),
        _runs(x, t, done // settings.attempts_a_run, failed, settings.budget.runs),
        _core_time(x, t, busy / (busy[-1] or 1) * state.campaign.core_seconds, state),
    ]
    idle = np.flatnonzero((slots == 0) & (active[:-1] > 0) & (active[:-1] < active[-1]))
    for chart in charts:
        chart.posts(active[idle[np.argsort(-lengths[idle])[:_BREAKS]]] / unit, GREY, "break")
    return {
        "charts": charts,
        "shares": shares,
        "seconds": active[-1],
        "use": min(1.0, busy[-1] / offered[-1]),
        "lost": seconds[status != "done"].sum() / (seconds.sum() or 1),
        "median": np.median(seconds),
        "longest": seconds.max(),
    }


def _calls(ended: Floats, seconds: Floats) -> Floats:
    """When each call began and ended. The runs of a vectorized call share its time equally."""
    first = np.flatnonzero(np.diff([ended, seconds], prepend=-1).any(axis=0))
    return np.array([ended[first] - np.add.reduceat(seconds, first), ended[first]])


def _time_since(events: Floats, grid: Floats) -> Floats:
    """At each time t of `grid`, the sum of t − event over the events before it."""
    events = np.sort(events)
    count = np.searchsorted(events, grid)
    return count * grid - np.append(0, np.cumsum(events))[count]


def _unit(seconds: float) -> tuple[str, int]:
    """The name of a unit that suits this time, and its seconds."""
    units = (("hours", 3600), ("minutes", 60))
    return next(((word, size) for word, size in units if seconds >= 3 * size), ("seconds", 1))


def _slots(x: axes.Axis, t: Floats, levels: Floats) -> Chart:
    steps = np.repeat(t, 2)[1:-1]
    busy, offered = np.repeat(levels.round(6), 2, axis=1)
    chart = Chart(x, axes.linear("slots", offered, whole=True, floor=True), "Slots")
    chart.band(steps, 0, np.minimum(busy, offered), PALE, "simulating")
    chart.line(steps, offered, BLUE, "available")
    return chart


def _runs(x: axes.Axis, t: Floats, done: Any, failed: Any, budget: float) -> Chart:
    chart = _under_budget(x, "Runs", "runs", max(done[-1], failed[-1]), budget)
    chart.line(t, done, BLUE, "done")
    if failed[-1]:
        chart.line(t, failed, RED, "failed attempts")
    return chart


def _core_time(x: axes.Axis, t: Floats, spent: Floats, state: State) -> Chart:
    word, unit = _unit(spent[-1])
    budget = state.campaign.settings.budget.core_hours * 3600 / unit
    chart = _under_budget(x, "Core time", f"core-{word}", spent[-1] / unit, budget)
    chart.line(t, spent / unit, BLUE, "spent")
    return chart


def _under_budget(x: axes.Axis, title: str, name: str, spent: float, budget: float) -> Chart:
    """An empty chart with the budget's line, unless that is so high as to flatten the curve."""
    near = budget <= _NEAR_BUDGET * spent
    y = axes.linear(name, [spent, budget if near else 0], whole=name == "runs", floor=True)
    chart = Chart(x, y, title)
    if near:
        chart.level(budget, ORANGE, "budget")
    return chart
