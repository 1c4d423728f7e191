"""How far runs may start ahead of the estimates, and how many fit the budgets of time.

Points do not depend on results, so free slots can start on later stages while an earlier one is
still being finished or estimated. Those runs are wasted if the campaign converges first.
"""

import math

from workflows.scheduling.growth import increment
from workflows.scheduling.run_times import RunTimes
from workflows.scheduling.settings import Settings
from workflows.scheduling.situation import Situation

# For runs that take fewer seconds than this, an idle slot costs less than a needless run.
_WORTH_RUNNING_AHEAD = 0.05
# If the first runs last this many seconds with no error, the model is taken as slow, not broken.
_PROBABLY_WORKING = 2.0
# Each slot may run this far ahead, so it stays busy behind a run of several times the mean.
_RUNS_AHEAD_A_SLOT = 8
_PLANNING_LEAD = 15.0  # The next stage is planned once the queued work takes fewer seconds.
# Part of a stage is of no use. So a stage takes at most this share of the runs that seem to fit,
# and smaller stages fill the rest.
_SAFE_SHARE = 0.85
_WORTH_SAVING = 2.0  # A run that can be restarted is worth starting for this many seconds.


class Pacing:
    """All rules that depend on run times and slots. They never see a result."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.times = RunTimes()
        self.core_seconds = 0.0  # of all attempts that have ended
        # The seconds that a run gets to write its checkpoint, or None if it cannot be restarted.
        self.grace: float | None = None
        self.saved_seconds = 0.0  # the work that the checkpoints of unfinished runs hold

    def restart(self, settings: Settings, edited: bool) -> None:
        self.settings = settings
        self.times.restart(edited)

    def charge(self, seconds: float, succeeded: bool | None, earlier_seconds: float = 0.0) -> None:
        """Count an attempt that has ended. `succeeded` is None if it was interrupted."""
        self.core_seconds += seconds * self.settings.cores
        if succeeded is None:
            self.times.tell_interrupted(seconds)
        else:
            self.times.tell(earlier_seconds + seconds, succeeded)

    def run_ahead_limit(self, situation: Situation, size: int, any_error: bool) -> float:
        """Runs from this id on must wait for the estimate from the first `size` runs."""
        has_tolerance = self.settings.goal.has_tolerance
        if self.times.learnt:
            slow = self.times.mean >= _WORTH_RUNNING_AHEAD
        else:
            slow = not any_error and situation.under_way.oldest > _PROBABLY_WORKING
        if situation.parallel and slow:
            # Bounded, so that one hung run cannot let the others spend the whole budget.
            ahead = max(size, _RUNS_AHEAD_A_SLOT * situation.slots)
            return size + ahead if has_tolerance else math.inf
        if situation.parallel and self.times.learnt and not has_tolerance:
            # Quick runs stay one stage ahead, or the estimates would fall behind.
            return size + increment(self.settings.design, size)
        return size

    def runs_for_a_slot(self, situation: Situation, seconds_left: float) -> float:
        """How many runs a slot can still make, if it ends in `seconds_left`."""
        in_time = self._runs_in_time(min(seconds_left, situation.seconds_left))
        return min(in_time, self.times.runs_within(self._affordable_seconds(situation)))

    @property
    def seconds_to_start(self) -> float:
        """The least time in which it is worth starting a run."""
        return (
            self.times.allowance if self.grace is None else min(self.times.allowance, _WORTH_SAVING)
        )

    def _runs_in_time(self, seconds: float) -> float:
        return max(1, self.times.runs_within(seconds)) if seconds >= self.seconds_to_start else 0

    def stage_size(self, situation: Situation, wanted: int, queued: int) -> int:
        """How many of the `wanted` points to plan now, while `queued` runs wait. It may be 0."""
        times, slots, each = self.times, situation.slots, self.settings.attempts_a_run
        queue_is_short = queued <= slots
        if not times.learnt:
            return wanted if queue_is_short else 0
        if not queue_is_short and queued * each * times.mean > _PLANNING_LEAD * slots:
            return 0
        affordable = possible = times.runs_within(self._affordable_seconds(situation))
        # The end of an allocation alone only pauses, and so must not change the points.
        if math.isfinite(self.settings.budget.walltime):
            possible = min(possible, times.startable(situation))
        # The times are those of attempts, and a run under way may have further alternatives.
        attempts_to_come = queued * each + situation.under_way.runs * (each - 1)
        safe = _SAFE_SHARE * (possible - attempts_to_come) / each
        if wanted <= safe:
            return wanted
        if not queue_is_short or not self._runs_in_time(situation.seconds_left):
            return 0
        # Near the end, a slot that would otherwise idle gets one more run.
        free = situation.free if situation.under_way.batches else max(1, situation.free)
        for_free_slots = min(free - queued, (affordable - attempts_to_come) / each)
        return int(max(0, min(wanted, max(safe, for_free_slots))))

    def spent_budget(self, situation: Situation, idle: bool) -> str | None:
        """The budget of time that ends the campaign now, if any: `core_hours` or `walltime`.

        An `idle` campaign, with nothing to wait for, also ends when no further run would fit.
        """
        under_way = situation.under_way.seconds * self.settings.cores
        if under_way and self.core_seconds + under_way >= 3600 * self.settings.budget.core_hours:
            return "core_hours"
        if situation.seconds_left <= 0:
            return "walltime"
        if idle and not self.times.runs_within(self._affordable_seconds(situation)):
            return "core_hours"
        if idle and not self._runs_in_time(situation.seconds_left):
            return "walltime"
        return None

    def _affordable_seconds(self, situation: Situation) -> float:
        """The seconds of simulation that the core-hours can pay for, beyond the runs under way."""
        core_seconds = 3600 * self.settings.budget.core_hours - self.core_seconds
        to_come = self.times.expected_seconds(situation.under_way)
        return core_seconds / self.settings.cores - to_come + self.saved_seconds
