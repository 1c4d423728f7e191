"""The loop that runs a campaign. Start reading here.

The campaign decides, the dispatcher does, and all that happens passes through the journal.
"""

import errno
import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from orchestrator.pools.pool import ClusterError
from orchestrator.runner.deadline import Deadline
from orchestrator.runner.dispatch import Dispatcher
from orchestrator.runner.planning import stage_planner
from orchestrator.runner.signals import Signals
from orchestrator.simulation.messages import AttemptResult
from orchestrator.store.folder import Store
from orchestrator.store.records import Estimates, Record
from workflows.estimation.stopping import assess
from workflows.scheduling.decisions import Assess, Ending, Grow, Stop, Wait
from workflows.scheduling.run_times import Situation

_TICK = 0.05  # seconds; the longest that a signal or a deadline goes unnoticed
_GRACE = 3.0  # seconds for runs made ahead to finish once the campaign has converged
_LAST_WORD = 5.0  # seconds for interrupted runs to report


@dataclass(frozen=True)
class Controller:
    store: Store
    dispatcher: Dispatcher
    signals: Signals
    deadline: Deadline
    show: Callable[[Situation, str], None]

    def run(self) -> Stop:
        try:
            stop = self._loop()
        except ClusterError as error:
            stop = Stop(Ending.FAILED, f"{error} The runs so far are kept.")
        self._wind_down(grace=_GRACE if stop.status is Ending.CONVERGED else 0)
        return stop if stop.status is Ending.FAILED else self.store.campaign.outcome() or stop

    def _loop(self) -> Stop:
        campaign, dispatcher = self.store.campaign, self.dispatcher
        while not self.signals.caught:
            situation = dispatcher.situation(self.deadline.seconds_left(campaign))
            match campaign.decide(situation):
                case Stop() as stop:
                    return stop
                case Grow(m):
                    dispatcher.fill(situation.seconds_left)  # workers can boot meanwhile
                    dispatcher.in_background(stage_planner(self.store.state, m))
                case Assess(stage):
                    self._assess(stage)
                case Wait():
                    dispatcher.fill(situation.seconds_left)
                    self.show(
                        dispatcher.situation(situation.seconds_left), dispatcher.pool.waiting_for
                    )
                    self._record_events()
                    if fault := self.store.state.fault():
                        return Stop(Ending.FAILED, fault)
        return Stop(
            Ending.PAUSED, f"Paused by {self.signals.caught.name}. Run the same command to go on."
        )

    def _assess(self, stage: int) -> None:
        sample, goal = self.store.campaign.sample(stage), self.store.campaign.settings.goal

        def estimate() -> Record:
            with self.deadline.timing_an_estimate():
                return Estimates(stage, assess(sample, goal))

        self.dispatcher.in_background(estimate)

    def _record_events(self) -> None:
        records = self.dispatcher.collect(_TICK)
        if self.store.record(records):
            self.dispatcher.forget_receipts()
        if any(isinstance(record, AttemptResult) and record.disk_full for record in records):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def _wind_down(self, grace: float) -> None:
        """End the runs under way, record what they cost, and estimate from the whole stages."""
        campaign, dispatcher = self.store.campaign, self.dispatcher
        if campaign.times.mean <= grace <= self.deadline.seconds_left(campaign):
            self._wait_for_runs(grace)
        dispatcher.pool.interrupt()
        self._wait_for_runs(_LAST_WORD)
        dispatcher.abandon()
        self._record_events()
        dispatcher.pool.close()
        while campaign.can_assess and not (campaign.outcome() or self.store.state.fault()):
            if self.signals.caught or self.deadline.spare(campaign) <= 0:
                return
            if assessment := campaign.assessment():
                self._assess(assessment.stage)
            self._record_events()

    def _wait_for_runs(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while self.dispatcher.busy and time.monotonic() < until:
            self.dispatcher.pool.notice_losses()
            self._record_events()
