"""When this invocation must be over, and how much of that time is left for runs."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from orchestrator import clock
from orchestrator.schedulers import registry
from workflows.scheduling.campaign import Campaign

# The margin to close the cluster and write the files is clip(0.01 · time, 1.2 s, 30 s).
_MARGIN_SHARE, _LEAST_MARGIN, _MOST_MARGIN = 0.01, 1.2, 30.0
_FIXED_COLUMNS = 10  # The rest of a row of results.csv costs as much as this many numbers.
# Until an estimate has been timed, it is given min(0.05 · time, 5 s).
_FIRST_ESTIMATE_SHARE, _FIRST_ESTIMATE_MOST = 0.05, 5.0
_ESTIMATE_GROWTH = 1.5  # The next estimate has more runs, and may take this much longer.
_SECONDS_A_NUMBER = 2.5e-6  # the time to summarise and write one number of results.csv
_ASK_EVERY = 300.0  # seconds between two questions, as a job's time limit may be changed


class Deadline:
    """The end of the `walltime` from `started` on `clock.now`, or of the allocation if sooner."""

    def __init__(self, started: float, walltime: float) -> None:
        self.started, self._walltime_ends = started, started + walltime
        self._asked, self._suspended = clock.now(), clock.suspended()
        self._allocation_ends = math.inf
        self._ask_the_scheduler()
        self.in_allocation = bool(registry.current_job()) or math.isfinite(self._allocation_ends)
        self._margin = min(max(_LEAST_MARGIN, _MARGIN_SHARE * self.length), _MOST_MARGIN)
        self._estimating = 0.0  # seconds that the latest estimate took
        self._first_estimate = min(_FIRST_ESTIMATE_SHARE * self.length, _FIRST_ESTIMATE_MOST)

    def _ask_the_scheduler(self) -> None:
        if math.isfinite(seconds := registry.seconds_left()):  # Otherwise it may not have answered.
            self._allocation_ends = clock.now() + seconds

    def _keep_up_to_date(self) -> None:
        """Ask the scheduler again, also after a suspension, which may have moved the job's end."""
        now, suspended = clock.now(), clock.suspended()
        if self.in_allocation and (suspended > self._suspended or now > self._asked + _ASK_EVERY):
            self._asked, self._suspended = now, suspended
            threading.Thread(target=self._ask_the_scheduler, daemon=True).start()

    @property
    def length(self) -> float:
        """The seconds from the start of the invocation to its end."""
        return max(0.0, min(self._walltime_ends, self._allocation_ends) - self.started)

    @property
    def is_half_over(self) -> bool:
        return clock.now() > self.started + self.length / 2

    @property
    def allocation_is_ending(self) -> bool:
        return clock.now() > self._allocation_ends - self._margin

    def spare(self, campaign: Campaign) -> float:
        """Return the seconds until the result files must be begun."""
        self._keep_up_to_date()
        runs = campaign.runs
        numbers = len(runs) * (campaign.space.d + len(runs.names) + _FIXED_COLUMNS)
        writing = _SECONDS_A_NUMBER * numbers
        return self.started + self.length - clock.now() - self._margin - writing - self._estimating

    def seconds_left(self, campaign: Campaign) -> float:
        """Return the seconds left for runs, less the time to save them and to assess each stage."""
        seconds = self.spare(campaign) - (campaign.pacing.grace or 0)
        if not self._estimating:
            return seconds - self._first_estimate
        stages = max(1, len(campaign.runs.sizes) - len(campaign.history))
        return seconds - _ESTIMATE_GROWTH * stages * self._estimating

    @contextmanager
    def timing_an_estimate(self) -> Iterator[None]:
        """Time an estimate. The closing statistics are expected to take about as long."""
        started = clock.now()
        yield
        self._estimating = clock.now() - started
