"""When this invocation must be over, and how much of that time is left for runs."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from orchestrator.pools import schedulers
from workflows.scheduling.campaign import Campaign

# The margin to close the cluster and write the files is a share of the time, within two bounds.
_MARGIN_SHARE, _LEAST_MARGIN, _MOST_MARGIN = 0.01, 1.2, 30.0
_FIXED_COLUMNS = 10  # what a row of results.csv costs beside its parameters and outputs, in numbers
# Until an estimate has been timed it is given this share of the time, up to these seconds.
_FIRST_ESTIMATE_SHARE, _FIRST_ESTIMATE_MOST = 0.05, 5.0
_ESTIMATE_GROWTH = 1.5  # the next estimate has more runs, and may take this much longer
_SECONDS_A_NUMBER = 2.5e-6  # to summarise and write one number of results.csv


class Deadline:
    def __init__(self, started: float, walltime: float) -> None:
        """`started` is on the monotonic clock. A batch allocation may end sooner."""
        self.started = started
        self._allocation_ends = time.monotonic() + schedulers.seconds_left()
        self._ends = min(started + walltime, self._allocation_ends)
        self._margin = min(max(_LEAST_MARGIN, _MARGIN_SHARE * (self._ends - started)), _MOST_MARGIN)
        self._estimating = 0.0  # seconds that the latest estimate took
        self._first_estimate = min(
            _FIRST_ESTIMATE_SHARE * (self._ends - started), _FIRST_ESTIMATE_MOST
        )

    @property
    def allocation_is_ending(self) -> bool:
        return time.monotonic() > self._allocation_ends - self._margin

    def spare(self, campaign: Campaign) -> float:
        """The seconds until the result files must be begun."""
        runs = campaign.runs
        numbers = len(runs) * (campaign.space.d + len(runs.names) + _FIXED_COLUMNS)
        writing = _SECONDS_A_NUMBER * numbers
        return self._ends - time.monotonic() - self._margin - writing - self._estimating

    def seconds_left(self, campaign: Campaign) -> float:
        """For runs, after setting aside an estimate for each stage that lacks one."""
        if not campaign.history:
            return self.spare(campaign) - self._first_estimate
        stages = max(1, len(campaign.runs.sizes) - len(campaign.history))
        return self.spare(campaign) - _ESTIMATE_GROWTH * stages * self._estimating

    @contextmanager
    def timing_an_estimate(self) -> Iterator[None]:
        """The closing statistics cost about as much as one, too."""
        started = time.monotonic()
        yield
        self._estimating = time.monotonic() - started
