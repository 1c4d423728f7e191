"""Live progress on standard error: one moving line on a terminal, plain lines elsewhere."""

import math
import time
from collections.abc import Hashable

from orchestrator.formats.formatting import counted, plus_minus
from orchestrator.formats.terminal import shortened
from orchestrator.runner.status_line import REFRESH, StatusLine
from orchestrator.store.state import State
from workflows.notices import Code, Notice
from workflows.scheduling.runs import DONE, FAILED
from workflows.scheduling.situation import Situation

_QUIET = 30.0  # seconds between plain lines within a stage
_NAME_WIDTH = 16
_PATIENCE = 5.0  # seconds without a worker before it says so
_SLOW_RUN = Notice(
    Code.SLOW_RUNS, "a run is far slower than the rest. If it hangs, set simulation.timeout."
)


class Progress:
    def __init__(self, state: State, line: StatusLine) -> None:
        self._state, self._line, self._say = state, line, line.say
        self._stages = len(state.campaign.history)
        self._said: set[Hashable] = set()
        self._notices = 0  # how many of the state's notices have been printed
        self._before = _runs_made(state)
        self._started = self._shown = self._had_slots = time.monotonic()
        if self._before:
            self._say(f"resuming with {counted(self._before, 'recorded run')}")
            self._say("(edits to installed packages, or to files found at run time, go unnoticed)")
        for warning in self._state.start.warnings:
            self._say(warning.line)

    def show(self, situation: Situation, waiting_for: str) -> None:
        campaign, now = self._state.campaign, time.monotonic()
        made = _runs_made(self._state) - self._before
        if not made:  # The start-up does not count towards the pace.
            self._started = now
        for notice in self._state.notices[self._notices :]:
            self._say(notice.line)
            self._notices += 1
        if situation.slots:
            self._had_slots = now
        elif waiting_for and now - self._had_slots > _PATIENCE:
            self._say_once(waiting_for, f"waiting for {waiting_for}")
        longest = situation.under_way.slowest
        if campaign.times.looks_hung(longest) and not self._state.file.simulation.timeout:
            self._warn_once(_SLOW_RUN)
        new_stage = len(campaign.history) != self._stages
        if new_stage or now - self._shown >= (REFRESH if self._line.moves else _QUIET):
            self._stages, self._shown = len(campaign.history), now
            pace = (now - self._started) / made if made > 8 * situation.slots else 0.0
            # The forecast is of the runs, so it says nothing while they wait for a fit.
            is_known = new_stage or situation.under_way.batches
            to_go = _seconds_to_go(self._state, situation, pace) if is_known else math.inf
            self._line.show(_describe(self._state), to_go)
            if new_stage or not self._line.moves:
                self._say(self._line.text())
            for warning in campaign.verdict.lasting_warnings[:5] if campaign.verdict else []:
                self._warn_once(warning)

    def _warn_once(self, notice: Notice) -> None:
        """Print each kind of warning once, even if its figures change from stage to stage."""
        self._say_once((notice.code, notice.outputs), notice.line)

    def _say_once(self, kind: Hashable, line: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            self._say(line)


def _runs_made(state: State) -> int:
    return state.campaign.runs.count(DONE) + state.campaign.runs.count(FAILED)


def _describe(state: State) -> list[str]:
    """Write the line of progress. `pace` is the wall time for each run so far, with planning."""
    campaign = state.campaign
    runs, budget, verdict = campaign.runs, campaign.settings.budget, campaign.verdict
    failed, spent = runs.count(FAILED), _runs_made(state)
    limit = f" of {budget.runs:,}" if math.isfinite(budget.runs) else ""
    parts = [f"{spent:,}{limit} run{'s' * (spent != 1 or bool(limit))}"]
    parts[0] += f" ({failed:,} failed)" if failed else ""
    parts[0] += ", focused" if runs.focuses and runs.focuses[-1] else ""
    if campaign.history and verdict:
        estimates = campaign.history[-1][1]
        name = verdict.worst or next(iter(estimates))
        value = plus_minus(estimates[name].estimate, estimates[name].interval)
        parts.append(f"{shortened(name, _NAME_WIDTH)} = {value}")
        if verdict.target is not None:
            parts.append(f"target ± {verdict.target:.2g}")
    if math.isfinite(budget.core_hours):
        parts.append(f"{campaign.core_seconds / 3600:.3g} of {budget.core_hours:g} core-hours")
    return parts


def _seconds_to_go(state: State, situation: Situation, pace: float) -> float:
    """Guess the seconds until the tolerance is met or a budget is spent."""
    campaign, slots = state.campaign, max(1, situation.slots)
    runs, settings, verdict = campaign.runs, campaign.settings, campaign.verdict
    size: float = campaign.max_size if math.isfinite(settings.budget.runs) else math.inf
    if verdict and verdict.runs_needed is not None:
        size = min(size, campaign.history[-1][0] + verdict.runs_needed)
    left = size - len(runs.ended())
    # Quick runs cost mostly overhead, which the pace shows. For slow ones it would include queues.
    each = max(settings.attempts_a_run * campaign.times.mean / slots, min(pace, 0.01))
    under_way = situation.under_way
    behind = min(under_way.seconds, under_way.runs * campaign.times.mean) / slots
    simulating = (
        max(0, left * each - behind) if campaign.times.learnt and left < math.inf else math.inf
    )
    paid_for = (3600 * settings.budget.core_hours - campaign.core_seconds) / settings.cores
    return min(simulating, paid_for / slots, situation.seconds_left)
