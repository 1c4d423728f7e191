"""A campaign as a state machine: ask it for runs, tell it results, and it decides."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workflows.estimation.choices import scarce_choices
from workflows.estimation.estimate import Estimate
from workflows.estimation.stopping import Verdict, confirmed, verdict
from workflows.sample import Focus, Sample
from workflows.scheduling.decisions import Assess, Ending, Grow, Stop, Wait, range_in_words
from workflows.scheduling.failure_limit import (
    in_unlikely_streak,
    reason_to_give_up,
    unlikely_streak,
)
from workflows.scheduling.focus import focused_stage, may_focus
from workflows.scheduling.growth import increment
from workflows.scheduling.output_names import OutputRules, OutputValues
from workflows.scheduling.pacing import Pacing
from workflows.scheduling.run_times import RunTimes
from workflows.scheduling.runs import FAILED, IMPORTED, PENDING, RUNNING, Runs
from workflows.scheduling.sampling import outputs_with_values, sample_of
from workflows.scheduling.settings import Settings
from workflows.scheduling.situation import Situation
from workflows.settings import MAX_POINTS
from workflows.space import Floats, Space

# A half-width of more than this many times its target will hardly be met by the next stages.
_FAR_FROM_TARGET = 20
# If a run takes more seconds than this, the message of a pause says how much time a run needs.
_SLOW_RUN = 2.0


class AssessedStage(NamedTuple):
    size: int  # the number of runs that the estimates rest on
    estimates: dict[str, Estimate]


class Campaign:
    """Decides from the points and the results. `Pacing` has the rules on run times and slots."""

    def __init__(self, space: Space, settings: Settings) -> None:
        self.space, self.settings = space, settings
        self.runs = Runs(space.d)
        self.pacing = Pacing(settings)
        self.history: list[AssessedStage] = []
        self.verdict: Verdict | None = None
        self.partial = False  # whether `history` rests on a part of the first stage
        # The most stages that ever had estimates. The campaign cannot converge on fewer again.
        self._ever_assessed = 0
        self._growing = self._assessing = False
        self._had_failure_streak = False  # whether too many runs in a row have ever failed
        self._scarce_choices = 0  # how many listed values the hypercube is too small to meet

    @property
    def times(self) -> RunTimes:
        return self.pacing.times

    @property
    def core_seconds(self) -> float:
        return self.pacing.core_seconds

    # What the campaign is told

    def restart(
        self,
        settings: Settings,
        edited: bool = False,
        rules: OutputRules | None = None,
        keep_planned: bool = False,
    ) -> None:
        """Begin again with nothing under way, perhaps with other settings or an `edited` model.

        Stages with no attempt are dropped, unless `keep_planned` is set. Manual campaigns set it,
        as their runs may have begun elsewhere.
        """
        self.pacing.restart(settings, edited)
        before, could_focus = self.settings.goal, self.settings.design.focus != 0
        self.settings = settings
        if not keep_planned:
            self.runs.drop_unstarted()
        if rules and rules != self.runs.rules:
            self.history.clear()
        self.runs.change_rules(rules or self.runs.rules)
        self.release(np.flatnonzero(self.runs.status == RUNNING).tolist())
        self._growing = self._assessing = False
        self._check_for_failure_streak()
        self._count_scarce_choices()
        goal = settings.goal
        if self.partial:
            self.history.clear()
        elif (goal.confidence, goal.estimator) != (before.confidence, before.estimator):
            self.history.clear()  # Every stage's interval depends on these.
        elif self.history and (goal != before or could_focus != (settings.design.focus != 0)):
            self.history.pop()
        self._refresh(keep=len(self.history))

    def add_stage(
        self, points: Floats, excluded: Floats | None = None, focus: Focus | None = None
    ) -> None:
        self.runs.add_stage(points, excluded, focus)
        self._growing = False
        self._count_scarce_choices()

    def _count_scarce_choices(self) -> None:
        fair = self.runs.points[~self.runs.focused]
        self._scarce_choices = len(scarce_choices(self.space, fair)) if len(fair) else 0

    def add_estimates(self, stage: int, estimates: dict[str, Estimate]) -> None:
        self._assessing = False
        if stage == len(self.history) and self._is_complete(stage, estimates):
            if self.history:
                estimates = confirmed(self.history[-1].estimates, estimates, self.settings.goal)
            self.history.append(AssessedStage(self._sample_size(stage), estimates))
            self.partial = stage == 0 and not self.runs.all_ended(self.runs.sizes[0])
            self._ever_assessed = max(self._ever_assessed, stage + 1)
            self._refresh(keep=len(self.history))

    def _is_complete(self, stage: int, estimates: dict[str, Estimate]) -> bool:
        """Whether every output has an estimate. Their names may have changed meanwhile."""
        return estimates.keys() >= set(outputs_with_values(self.runs, self._sample_size(stage)))

    def skip_estimates(self, stage: int) -> None:
        """Note that a stage was assessed once, but that its estimates must be made again."""
        self._ever_assessed = max(self._ever_assessed, stage + 1)

    def adopt(self, count: int, columns: Mapping[str, Floats]) -> None:
        self.runs.adopt(count, columns)
        self._refresh(keep=0)

    def reopen(self, runs: Sequence[int]) -> None:
        self.runs.reopen(runs)
        self._refresh(keep=bisect_left(self.runs.sizes, min(runs, default=MAX_POINTS) + 1))

    def _refresh(self, keep: int) -> None:
        """Keep the estimates of the first `keep` stages only, and judge them again."""
        del self.history[keep:]
        self.partial = self.partial and bool(self.history)
        self.verdict = verdict(self.history, self.settings.goal) if self.history else None
        if self.verdict and self.partial:  # Less than a whole first stage is never trusted.
            self.verdict = replace(self.verdict, converged=False)

    def tell(
        self,
        run: int,
        attempt: int,
        seconds: float,
        result: OutputValues | str | None,
        final: bool = False,
        earlier_seconds: float = 0.0,
    ) -> None:
        """Record an attempt. `result` is its outputs, its error, or None if it was interrupted.

        An error that is `final` is not worth another attempt. `earlier_seconds` is the time of the
        attempts whose checkpoints this one went on from. It was charged when they ended.
        """
        runs = self.runs
        if attempt <= runs.attempts[run]:
            return
        runs.attempts[run] = attempt
        runs.seconds[run] += seconds
        if result is None:
            self.pacing.charge(seconds, succeeded=None)
            self.release([run])
        else:
            self.pacing.charge(seconds, not isinstance(result, str), earlier_seconds)
            self.settle(run, result, 0 if final else self.settings.retries)

    def tell_part(self, run: int, attempt: int, seconds: float, earlier_seconds: float) -> None:
        """Record an attempt that succeeded, where the run has further alternatives to go."""
        self.runs.attempts[run] = attempt
        self.runs.seconds[run] += seconds
        self.pacing.charge(seconds, True, earlier_seconds)
        if not self.runs.has_failed(run):
            self.runs.errors.pop(run, None)  # Each alternative has its own retries.
        self.release([run])

    def settle(self, run: int, result: OutputValues | str, retries: int = 0) -> None:
        """Store a run's outputs, or the error of one more attempt."""
        runs, required, failed = self.runs, self.runs.required, self.runs.count(FAILED)
        if isinstance(result, str):
            runs.fail(run, result, retries)
        else:
            runs.succeed(run, result)
        if runs.count(FAILED) > failed + runs.has_failed(run):
            # This result settled the names of the outputs, and earlier runs have other ones.
            self._check_for_failure_streak()
        elif runs.has_failed(run) and not (self._had_failure_streak or runs.focused[run]):
            first = runs.imported_points
            self._had_failure_streak = run >= first and in_unlikely_streak(
                run - first,
                lambda k: k >= 0 and runs.has_failed(first + k),
                self.settings.max_failed,
            )
        if self.partial or required != runs.required:
            self._refresh(keep=0)

    def _check_for_failure_streak(self) -> None:
        failed = (self.runs.status == FAILED)[~self.runs.focused][self.runs.imported_points :]
        self._had_failure_streak = bool(unlikely_streak(failed, self.settings.max_failed))

    def release(self, runs: Sequence[int]) -> None:
        """Take back runs that were asked for and have no result."""
        status = self.runs.status
        self.runs.set_status([run for run in runs if status.item(run) == RUNNING], PENDING)

    # What the campaign answers

    def ask(self, most: int, situation: Situation, seconds_left: float = math.inf) -> list[int]:
        """Hand out up to `most` runs to a slot that ends in `seconds_left`."""
        count = int(min(most, self.pacing.runs_for_a_slot(situation, seconds_left)))
        return self.runs.take_pending(count, below=self._start_limit(situation))

    def ready(self, situation: Situation) -> int:
        """How many runs wait for a slot."""
        return self.runs.count(PENDING, self._start_limit(situation))

    def needs_slots(self, situation: Situation) -> bool:
        """Whether a run is sure to follow, which makes a cluster worth starting."""
        return self._growing or self.ready(situation) > 0

    def demand(self, situation: Situation) -> int:
        """The most slots that can have work, now or in a later stage."""
        unplanned = max(0, self.max_size - len(self.runs))
        return situation.under_way.batches + self.runs.count(PENDING, self.max_size) + unplanned

    def sample(self, stage: int) -> Sample:
        size = self._sample_size(stage)
        return sample_of(self.runs, stage, size, self.space, self.settings.design)

    def _sample_size(self, stage: int) -> int:
        size = self.runs.sizes[stage]
        return size if stage or self.runs.all_ended(size) else self.runs.usable_part(size)

    def decide(self, situation: Situation) -> Grow | Assess | Wait | Stop:
        """What to do next. A `Grow` or an `Assess` is given once and then awaited."""
        if stop := self.outcome():
            return stop
        awaited = situation.under_way.batches or self._assessing
        if budget := self.pacing.spent_budget(situation, idle=not (awaited or self.can_assess)):
            return self._stop_for(budget)
        if assessment := self.assessment():
            return assessment
        if not self._growing and (growth := self._next_stage(situation)).m:
            self._growing = True
            return growth
        if awaited or self._growing or self.ready(situation):
            return Wait()
        return self._stop_for("runs")

    def assessment(self) -> Assess | None:
        """Ask for the estimates of the next stage, if it is whole and none are being made."""
        if self._assessing or not self.can_assess:
            return None
        self._assessing = True
        return Assess(len(self.history))

    def partial_assessment(self) -> Assess | None:
        """Ask for estimates from a part of the first stage. The next result discards them."""
        runs = self.runs
        if self.history or self._assessing or not runs.sizes or runs.all_ended(runs.sizes[0]):
            return None
        size = runs.usable_part(runs.sizes[0])
        if size < runs.imported_points or len(runs.successful(size)) < 2:
            return None
        self._assessing = True
        return Assess(0)

    def outcome(self) -> Stop | None:
        """Return a `Stop` if the results alone end the campaign, whatever time is left."""
        if missing := self.runs.missing_columns:
            return Stop(
                Ending.FAILED,
                f"The imported runs have no column for the output '{missing[0]}'. "
                "Name their columns after the outputs and run again.",
            )
        if self._meets_tolerance and self.runs.outputs_known:
            size = self.history[-1].size
            focused = self.runs.focused_count(size)
            part = f", {focused:,} of them focused" if focused else ""
            return Stop(Ending.CONVERGED, f"The tolerance is met with {size:,} runs{part}.")
        limit = self.settings.max_failed
        if reason := reason_to_give_up(
            self.runs, self._awaited_size, limit, self._had_failure_streak
        ):
            return Stop(Ending.FAILED, reason)
        assessed = self.history[-1].size if self.history and not self.partial else None
        if assessed == len(self.runs) >= self.max_size:
            return self._stop_for("runs")
        return None

    @property
    def _meets_tolerance(self) -> bool:
        converged = self.verdict is not None and self.verdict.converged
        return converged and len(self.history) >= self._ever_assessed

    @property
    def can_assess(self) -> bool:
        """Whether the first stage without estimates is whole."""
        runs = self.runs
        if len(self.history) == len(runs.sizes) or not runs.import_has_outputs:
            return False
        size = runs.sizes[len(self.history)]
        return runs.all_ended(size) and runs.count(FAILED, size) < size

    @property
    def max_size(self) -> int:
        """The largest design that the budget of runs allows; imported runs are free."""
        free = self.runs.count(IMPORTED)
        return int(min(self.settings.budget.runs + free, self._most_runs))

    @property
    def _most_runs(self) -> int:
        return int(MAX_POINTS * self.space.feasible_share)

    @property
    def _awaited_size(self) -> int:
        """The size after the stage that the next verdict rests on."""
        sizes = self.runs.sizes
        stage = 0 if self.partial else max(len(self.history), self._ever_assessed - 1)
        return sizes[min(stage, len(sizes) - 1)] if sizes else 0

    def _run_ahead_limit(self, situation: Situation) -> float:
        if not self.runs.import_has_outputs:  # No estimate comes until runs have settled the names.
            return len(self.runs)
        return self.pacing.run_ahead_limit(situation, self._awaited_size, bool(self.runs.errors))

    def _start_limit(self, situation: Situation) -> int:
        """Runs below this id may start. A lowered budget may leave a planned stage unaffordable."""
        sizes, most = self.runs.sizes, self.max_size
        affordable_stages = bisect_right(sizes, most)
        affordable = sizes[affordable_stages - 1] if affordable_stages else most
        return int(min(self._run_ahead_limit(situation), affordable))

    @property
    def _may_converge_first(self) -> bool:
        """Whether a stage that is planned already has a fair chance to meet the tolerance."""
        if not self.settings.goal.has_tolerance or len(self.history) == len(self.runs.sizes):
            return False
        if self.verdict is None or self.verdict.worst is None:
            return True
        half_width = self.history[-1].estimates[self.verdict.worst].half_width
        return math.isinf(half_width) or half_width <= _FAR_FROM_TARGET * (self.verdict.target or 0)

    def _next_stage(self, situation: Situation) -> Grow:
        """The stage to plan now. Its size is 0 if it is too early to plan one."""
        runs, settings = self.runs, self.settings
        usual = Grow(increment(settings.design, len(runs) - runs.focused_count()))
        if runs.sizes and runs.import_has_outputs and may_focus(settings, self._scarce_choices):
            if len(self.history) < len(runs.sizes):  # Only the estimates tell what comes next.
                return Grow(0)
            usual = (
                focused_stage(runs, self.history[-1].estimates, settings, self._scarce_choices)
                or usual
            )
        return replace(usual, m=self._affordable_size(situation, usual.m))

    def _affordable_size(self, situation: Situation, usual: int) -> int:
        """Cut a stage of the `usual` size to the budgets, or return 0 to put it off."""
        n = len(self.runs)
        if self._meets_tolerance:
            # Only imported runs have met it. One run shows whether they have the model's outputs.
            usual = int(len(self.history) == len(self.runs.sizes))
        m = max(0, min(usual, self.max_size - n))
        if len(self.history) < len(self.runs.sizes) and self._run_ahead_limit(situation) <= n:
            return 0
        if m < usual and self._may_converge_first:
            # A stage that is cut short would stay so if the campaign goes on with more budget.
            # Whether it was planned before the verdict came must not depend on timing.
            return 0
        return self.pacing.stage_size(situation, m, queued=self.runs.count(PENDING))

    def _stop_for(self, what: str) -> Stop:
        """The end of a campaign whose budget of `runs`, `core_hours` or `walltime` is spent."""
        budget, has_tolerance = self.settings.budget, self.settings.goal.has_tolerance
        if what == "walltime":
            if has_tolerance or math.isfinite(min(budget.runs, budget.core_hours)):
                need = f", with more than the {self.times.allowance:.0f} s that a run takes"
                slow = self.times.allowance > _SLOW_RUN and self.pacing.grace is None
                advice = f"Run the same command to go on{need if slow else ''}."
                return Stop(Ending.PAUSED, f"Too little wall time is left. {advice}")
            return Stop(Ending.FINISHED, "The wall time is spent.")
        if what == "core_hours":
            spent = f"The budget of {budget.core_hours:g} core-hours is spent"
        elif self.max_size < self._most_runs:
            spent = f"The budget of {budget.runs:,.0f} run{'s' * (budget.runs != 1)} is spent"
        else:
            spent = f"The design has reached the limit of {MAX_POINTS:,} points"
        if not has_tolerance:
            return Stop(Ending.FINISHED, f"{spent}.")
        more = self.verdict.runs_range if self.verdict else None
        advice = f" It probably needs {range_in_words(*more)} more runs." if more else ""
        return Stop(Ending.BUDGET_EXHAUSTED, f"{spent} before the tolerance is met.{advice}")
