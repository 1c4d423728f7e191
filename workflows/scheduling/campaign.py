"""A campaign as a state machine: ask it for runs, tell it results, and it decides."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np

from workflows.estimation.estimate import Estimate
from workflows.estimation.stopping import Verdict, verdict
from workflows.sample import Sample
from workflows.scheduling.decisions import Assess, Ending, Grow, Stop, Wait
from workflows.scheduling.failure_limit import too_many
from workflows.scheduling.growth import increment
from workflows.scheduling.run_times import RunTimes, Situation
from workflows.scheduling.runs import FAILED, IMPORTED, PENDING, RUNNING, Runs
from workflows.settings import MAX_POINTS, Settings
from workflows.space import Floats, Space

_WORTH_RUNNING_AHEAD = 0.05  # seconds a run; below it an idle slot costs less than a needless run
_SURVIVED = 2.0  # seconds after which the very first runs count as slow, and not as broken
_FAR_OFF = 20  # times the target: a half-width that the next stages will hardly close
_PLANNING_LEAD = 15.0  # seconds of queued work at which the next stage is planned


class Campaign:
    def __init__(self, space: Space, settings: Settings) -> None:
        self.space, self.settings = space, settings
        self.runs = Runs(space.d)
        self.times = RunTimes()
        self.core_seconds = 0.0
        self.history: list[tuple[int, dict[str, Estimate]]] = []  # size and estimates, by stage
        self.verdict: Verdict | None = None
        self._reached = 0  # stages ever assessed: a campaign does not stop short of these again
        self._growing = self._assessing = False

    # What the campaign is told

    def restart(self, settings: Settings, edited: bool = False) -> None:
        """Begin again with nothing under way, perhaps with other settings or an `edited` model."""
        self.times.restart(edited)
        before, self.settings = self.settings.goal, settings
        self.runs.drop_unstarted()
        self.release(np.flatnonzero(self.runs.status == RUNNING).tolist())
        self._growing = self._assessing = False
        goal = settings.goal
        if (goal.confidence, goal.estimator) != (before.confidence, before.estimator):
            self.history.clear()  # every stage's interval depends on these
        elif goal != before and self.history:
            self.history.pop()
        self._refresh(keep=len(self.history))

    def add_stage(self, points: Floats) -> None:
        self.runs.add_stage(points)
        self._growing = False

    def add_estimates(self, stage: int, estimates: dict[str, Estimate]) -> None:
        self._assessing = False
        if stage == len(self.history) and all(name in estimates for name in self.runs.names):
            self.history.append((self.runs.sizes[stage], estimates))
            self._reached = max(self._reached, stage + 1)
            self.verdict = verdict(self.history, self.settings.goal)

    def skip_estimates(self, stage: int) -> None:
        """A stage was assessed once, but its estimates cannot be used and must be made again."""
        self._reached = max(self._reached, stage + 1)

    def adopt(self, count: int, columns: Mapping[str, Floats]) -> None:
        self.runs.adopt(count, columns)
        self._refresh(keep=0)

    def reopen(self, runs: Sequence[int]) -> None:
        self.runs.reopen(runs)
        self._refresh(keep=bisect_left(self.runs.sizes, min(runs, default=MAX_POINTS) + 1))

    def _refresh(self, keep: int) -> None:
        del self.history[keep:]
        self.verdict = verdict(self.history, self.settings.goal) if self.history else None

    def tell(
        self, run: int, attempt: int, seconds: float, result: Mapping[str, float] | str | None
    ) -> None:
        """`result` is an attempt's outputs, or its error, or None if it was interrupted."""
        runs = self.runs
        if attempt <= runs.attempts[run]:
            return
        runs.attempts[run] = attempt
        runs.seconds[run] += seconds
        self.core_seconds += seconds * self.settings.cores
        if result is None:
            self.times.tell_interrupted(seconds)
            self.release([run])
        else:
            self.times.tell(seconds, succeeded=not isinstance(result, str))
            self.settle(run, result, self.settings.retries)

    def settle(self, run: int, result: Mapping[str, float] | str, retries: int = 0) -> None:
        """Give a run its outputs, or else one more error."""
        runs, names = self.runs, self.runs.names
        problem = result if isinstance(result, str) else runs.succeed(run, result)
        if problem is not None:
            runs.errors.setdefault(run, []).append(problem)
            runs.status[run] = FAILED if len(runs.errors[run]) > retries else PENDING
        if names and names != runs.names:
            self._refresh(keep=0)

    def release(self, runs: Sequence[int]) -> None:
        """Take back runs that were asked for and have no result."""
        for run in runs:
            if self.runs.status[run] == RUNNING:
                self.runs.status[run] = PENDING

    # What the campaign answers

    def ask(self, most: int, situation: Situation, seconds_left: float = math.inf) -> list[int]:
        """Up to `most` runs for one slot, which has `seconds_left` of its own."""
        seconds = min(seconds_left, situation.seconds_left, self._unspent(situation))
        count = int(min(most, self.times.fit(seconds)))
        asked = np.flatnonzero(self.runs.status[: self._open(situation)] == PENDING)[:count]
        self.runs.status[asked] = RUNNING
        return asked.tolist()

    def ready(self, situation: Situation) -> int:
        """How many runs wait for a slot."""
        return self.runs.count(PENDING, self._open(situation))

    def needs_slots(self, situation: Situation) -> bool:
        """Whether a run is sure to follow, which makes a cluster worth starting."""
        return self._growing or self.ready(situation) > 0

    def demand(self, situation: Situation) -> int:
        """The most slots that can have work, now or in a later stage."""
        unplanned = max(0, self.max_size - len(self.runs))
        return len(situation.running) + self.runs.count(PENDING, self.max_size) + unplanned

    def sample(self, stage: int) -> Sample:
        runs, n = self.runs, self.runs.sizes[stage]
        points, values, sizes = runs.points[:n], runs.values[:n], tuple(runs.sizes[: stage + 1])
        design = self.settings.design
        return Sample(self.space, design, points, values, runs.names, sizes, runs.own_points)

    def decide(self, situation: Situation) -> Grow | Assess | Wait | Stop:
        """What to do next. A `Grow` or an `Assess` is given once and then awaited."""
        if stop := self.outcome() or self._out_of_time(situation):
            return stop
        if assessment := self.assessment():
            return assessment
        if not self._growing and (m := self._growth(situation)):
            self._growing = True
            return Grow(m)
        if situation.running or self._assessing or self._growing or self.ready(situation):
            return Wait()
        return self._spent("runs")

    def assessment(self) -> Assess | None:
        if self._assessing or not self.can_assess:
            return None
        self._assessing = True
        return Assess(len(self.history))

    def outcome(self) -> Stop | None:
        """The end that the results alone call for, whatever time is left."""
        if self.runs.missing:
            return Stop(
                Ending.FAILED,
                f"The imported runs have no column for the output '{self.runs.missing[0]}'. "
                "Name their columns after the outputs and run again.",
            )
        if self.verdict and self.verdict.converged and len(self.history) >= self._reached:
            return Stop(
                Ending.CONVERGED, f"The tolerance is met with {self.history[-1][0]:,} runs."
            )
        if self.runs.errors:
            failed = self.runs.status[: self._current_size] == FAILED
            if reason := too_many(failed, self.settings.max_failed):
                return Stop(Ending.FAILED, reason)
        if self.history and self.history[-1][0] == len(self.runs) >= self.max_size:
            return self._spent("runs")
        return None

    @property
    def can_assess(self) -> bool:
        """Whether the first stage without estimates is whole."""
        runs = self.runs
        if len(self.history) == len(runs.sizes):
            return False
        size = runs.sizes[len(self.history)]
        unfinished = runs.count(PENDING, size) + runs.count(RUNNING, size)
        return not unfinished and runs.count(FAILED, size) < size

    @property
    def max_size(self) -> int:
        """The largest design that the budget of runs allows; imported runs are free."""
        free = self.runs.count(IMPORTED, self.runs.own_points)
        return int(min(self.settings.budget.runs + free, MAX_POINTS))

    @property
    def _current_size(self) -> int:
        """The size after the stage that the next decision rests on."""
        sizes = self.runs.sizes
        return sizes[min(max(len(self.history), self._reached - 1), len(sizes) - 1)] if sizes else 0

    def _horizon(self, situation: Situation) -> float:
        """Runs from this id on must wait for the estimates."""
        size, wanted = self._current_size, self.settings.goal.has_tolerance
        if self.times.learnt:
            slow = self.times.mean >= _WORTH_RUNNING_AHEAD
        else:
            slow = not self.runs.errors and any(s > _SURVIVED for _, s in situation.running)
        if situation.parallel and slow:
            # Bounded, so that one hung run cannot let the others spend the whole budget.
            return size + max(size, 8 * situation.slots) if wanted else math.inf
        if situation.parallel and self.times.learnt and not wanted:
            # Quick runs stay one stage ahead, or the estimates would fall behind.
            return size + increment(self.settings.design, size)
        return size

    def _open(self, situation: Situation) -> int:
        """Runs below this id may start. A lowered budget may leave a planned stage unaffordable."""
        most = self.max_size
        whole = max((size for size in self.runs.sizes if size <= most), default=most)
        return int(min(self._horizon(situation), whole))

    @property
    def _may_converge_first(self) -> bool:
        """Whether a stage that is planned already has a fair chance to meet the tolerance."""
        if not self.settings.goal.has_tolerance or len(self.history) == len(self.runs.sizes):
            return False
        if self.verdict is None or self.verdict.worst is None:
            return True
        half_width = self.history[-1][1][self.verdict.worst].half_width
        return math.isinf(half_width) or half_width <= _FAR_OFF * (self.verdict.target or 0)

    def _unspent(self, situation: Situation) -> float:
        """The seconds of simulation that the core-hours can still pay for."""
        core_seconds = 3600 * self.settings.budget.core_hours - self.core_seconds
        return core_seconds / self.settings.cores - self.times.committed(situation)

    def _growth(self, situation: Situation) -> int:
        """The size of the next stage, or 0 if it is too early to plan it."""
        n, queued, times = len(self.runs), self.runs.count(PENDING), self.times
        m = max(0, min(increment(self.settings.design, n), self.max_size - n))
        if len(self.history) < len(self.runs.sizes) and self._horizon(situation) <= n:
            return 0
        if m < increment(self.settings.design, n) and self._may_converge_first:
            return 0  # a continuation would inherit the cut, and its points depend on timing
        nearly_dry = queued <= situation.slots
        if not times.learnt:
            return m if nearly_dry else 0
        if not nearly_dry and queued * times.mean > _PLANNING_LEAD * situation.slots:
            return 0
        affordable = room = times.fit(self._unspent(situation))
        # The end of an allocation alone only pauses, and so must not change the points.
        if math.isfinite(self.settings.budget.walltime):
            room = min(room, times.startable(situation))
        # Part of a stage is of no use, so leave a margin and fill it with smaller stages.
        fits = 0.85 * (room - queued)
        if m <= fits:
            return m
        if not nearly_dry or not times.fit(situation.seconds_left):
            return 0
        idle = min(max(situation.free, not situation.running), affordable) - queued
        return int(max(0, min(m, max(fits, idle))))

    def _out_of_time(self, situation: Situation) -> Stop | None:
        """Whether a time budget is at its end, or has no room left for a run that is wanted."""
        so_far = sum(seconds for _, seconds in situation.running) * self.settings.cores
        if so_far and self.core_seconds + so_far >= 3600 * self.settings.budget.core_hours:
            return self._spent("core_hours")
        if situation.seconds_left <= 0:
            return self._spent("walltime")
        if situation.running or self._assessing or self.can_assess:
            return None
        if not self.times.fit(self._unspent(situation)):
            return self._spent("core_hours")
        return None if self.times.fit(situation.seconds_left) else self._spent("walltime")

    def _spent(self, what: str) -> Stop:
        budget, wanted = self.settings.budget, self.settings.goal.has_tolerance
        if what == "walltime":
            if wanted or math.isfinite(min(budget.runs, budget.core_hours)):
                need = f", with more than the {self.times.long:.0f} s that a run takes"
                advice = f"Run the same command to go on{need if self.times.long > 2 else ''}."
                return Stop(Ending.PAUSED, f"Too little wall time is left. {advice}")
            return Stop(Ending.FINISHED, "The wall time is spent.")
        if what == "core_hours":
            spent = f"The budget of {budget.core_hours:g} core-hours is spent"
        elif self.max_size < MAX_POINTS:
            spent = f"The budget of {budget.runs:,.0f} runs is spent"
        else:
            spent = f"The design has reached the limit of {MAX_POINTS:,} points"
        if not wanted:
            return Stop(Ending.FINISHED, f"{spent}.")
        more = self.verdict.runs_needed if self.verdict else None
        advice = f" At this rate it needs about {more:,} more runs." if more else ""
        return Stop(Ending.BUDGET_EXHAUSTED, f"{spent} before the tolerance is met.{advice}")
