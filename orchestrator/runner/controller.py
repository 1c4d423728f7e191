"""The loop that runs a campaign. Start reading here.

The campaign decides, the dispatcher does, and all that happens passes through the journal.
"""

import gc
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from orchestrator import clock
from orchestrator.formats.formatting import duration
from orchestrator.pools.pool import ClusterError, NoRoomError
from orchestrator.runner.compiling import compile_meanwhile
from orchestrator.runner.deadline import Deadline
from orchestrator.runner.dispatch import Dispatcher
from orchestrator.runner.planning import stage_planner
from orchestrator.runner.signals import Signals
from orchestrator.runner.status_line import StatusLine
from orchestrator.store.folder import Store
from orchestrator.store.records import Estimates, Record, Stopped
from workflows.estimation.stopping import assess
from workflows.scheduling.decisions import Assess, Ending, Grow, Stop, Wait
from workflows.scheduling.situation import Situation

_TICK = 0.05  # the most seconds for which a signal or a deadline goes unnoticed
_GRACE = 3.0  # seconds for runs made ahead to finish once the campaign has converged
_REPORT_SECONDS = 5.0  # the time that interrupted runs have to hand over their results

_SWITCH_INTERVAL = 0.0005  # seconds between two threads' turns; Python's default is 0.005
_COLLECT_AFTER = 100_000  # new objects between two garbage collections; Python's default is 700


@contextmanager
def _responsive() -> Iterator[None]:
    """Keep estimating and garbage collection from stalling the threads that feed the slots.

    Those wait for Python's lock again after every message, for a whole switch interval.
    """
    interval, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(min(interval, _SWITCH_INTERVAL))
    gc.set_threshold(thresholds[0] and max(thresholds[0], _COLLECT_AFTER))
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.set_threshold(*thresholds)


@dataclass(frozen=True)
class Controller:
    store: Store
    dispatcher: Dispatcher
    signals: Signals
    deadline: Deadline
    show: Callable[[Situation, str], None]
    line: StatusLine

    def run(self) -> Stop:
        self.dispatcher.count_usage_from(self.deadline.started)
        with _responsive() if self.dispatcher.pool.parallel else nullcontext():
            stop = self._run_to_an_end()
        self.store.record(self.dispatcher.usage())
        return stop

    def _run_to_an_end(self) -> Stop:
        try:
            stop = self._loop()
        except NoRoomError as error:
            self.store.record([Stopped(time.time(), Ending.PAUSED, str(error))], sync=True)
            raise
        except ClusterError as error:
            stop = Stop(Ending.FAILED, f"{error} The runs so far are kept.")
        campaign = self.store.campaign
        self.line.show([])  # Nothing keeps its figures up to date from here on.
        if self.dispatcher.background_error:  # The runs under way are sound, and partly paid for.
            self._wait_for_runs(math.inf, patient=True)
        elif stop.status is Ending.CONVERGED and campaign.times.mean <= _GRACE:
            self._wait_for_runs(_GRACE, patient=True)
        self._end_runs()
        self._last_estimates()
        if stop.status is Ending.FAILED:
            return stop
        self._partial_estimate()
        if reason := self.dispatcher.background_error:
            stop = Stop(Ending.FAILED, reason)
        return campaign.outcome() or stop

    def _loop(self) -> Stop:
        campaign, dispatcher = self.store.campaign, self.dispatcher
        while not self.signals.caught:
            situation = dispatcher.situation(self.deadline.seconds_left(campaign))
            match campaign.decide(situation):
                case Stop() as stop:
                    return stop
                case Grow(m, focus):
                    dispatcher.fill(situation.seconds_left)  # Workers can boot meanwhile.
                    plan = stage_planner(self.store.state, m, focus)
                    dispatcher.in_background("Planning", self.line.doing("placing points")(plan))
                case Assess(stage):
                    self._assess(stage)
                case Wait():
                    dispatcher.fill(situation.seconds_left)
                    if dispatcher.has_sent:
                        compile_meanwhile(campaign, dispatcher.pool)
                    self.show(
                        dispatcher.situation(situation.seconds_left), dispatcher.pool.waiting_for
                    )
                    self._record_events()
                    if fault := dispatcher.background_error or self.store.state.fault():
                        return Stop(Ending.FAILED, fault)
                    if dispatcher.stop:
                        return dispatcher.stop
        return Stop(
            Ending.PAUSED, f"Paused by {self.signals.caught.name}. Run the same command to go on."
        )

    def _assess(self, stage: int) -> None:
        sample, goal = self.store.campaign.sample(stage), self.store.campaign.settings.goal

        def estimate() -> Record:
            with self.deadline.timing_an_estimate(), self.line.doing("fitting"):
                return Estimates(stage, assess(sample, goal))

        self.dispatcher.in_background("Estimating", estimate)

    def _record_events(self) -> None:
        records = self.dispatcher.collect(_TICK)
        if self.store.record(records):
            self.dispatcher.forget_receipts()

    def _wait_for_runs(self, seconds: float, *, patient: bool) -> None:
        """Record results for up to `seconds`. A `patient` wait yields to signals and budgets."""
        until = clock.now() + seconds
        while self.dispatcher.busy and clock.now() < until:
            if patient and (self.signals.caught or self._out_of_time()):
                return
            self.dispatcher.pool.notice_losses()
            self._record_events()

    def _out_of_time(self) -> bool:
        campaign = self.store.campaign
        situation = self.dispatcher.situation(self.deadline.seconds_left(campaign))
        return campaign.pacing.spent_budget(situation, idle=False) is not None

    def _end_runs(self) -> None:
        """Cut off the runs under way, record what they cost, and close the pool."""
        self.dispatcher.pool.interrupt()
        grace = self.store.campaign.pacing.grace or 0
        if grace and self.dispatcher.busy:
            self.line.say(f"waiting up to {duration(grace)} for the runs to save")
        self._wait_for_runs(grace + _REPORT_SECONDS, patient=False)
        self.dispatcher.abandon()
        self._record_events()
        self.dispatcher.close()

    def _partial_estimate(self) -> None:
        """Without a whole stage, estimate from a part of the first.

        It is all that the user gets for the runs, so it may overrun the wall time, though never
        the allocation.
        """
        campaign = self.store.campaign
        if self.signals.caught or campaign.outcome():
            return
        if assessment := campaign.partial_assessment():
            self._assess(assessment.stage)
        while not campaign.history and self.dispatcher.background_tasks:
            if self.signals.caught or self.deadline.allocation_is_ending:
                return
            self._record_events()

    def _last_estimates(self) -> None:
        """Estimate from the stages that are whole by now, as far as there is time."""
        campaign = self.store.campaign
        while campaign.can_assess and not (campaign.outcome() or self.store.state.fault()):
            if self.signals.caught or self.deadline.spare(campaign) <= 0:
                return
            if assessment := campaign.assessment():
                self._assess(assessment.stage)
            if not self.dispatcher.background_tasks:  # The estimate has failed.
                return
            self._record_events()
