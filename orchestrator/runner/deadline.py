"""When this invocation must be over, and how much of that time is left for runs."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from orchestrator.pools import allocation
from workflows.scheduling.campaign import Campaign

# To close the cluster and write the files: a share of the time, within these seconds.
_SHARE, _LEAST, _MOST = 0.01, 1.2, 30.0
_A_NUMBER = 2.5e-6  # seconds to summarise and write one number of results.csv


class Deadline:
    def __init__(self, started: float, walltime: float) -> None:
        """`started` is on the monotonic clock. A batch allocation may end sooner."""
        self._ends = min(started + walltime, time.monotonic() + allocation.seconds_left())
        self._margin = min(max(_LEAST, _SHARE * (self._ends - started)), _MOST)
        self._estimating = 0.0

    def spare(self, campaign: Campaign) -> float:
        """The seconds until the result files must be begun."""
        runs = campaign.runs
        writing = _A_NUMBER * len(runs) * (campaign.space.d + len(runs.names) + 10)
        return self._ends - time.monotonic() - self._margin - writing - self._estimating

    def seconds_left(self, campaign: Campaign) -> float:
        """For runs, after setting aside an estimate for each stage that lacks one."""
        stages = max(1, len(campaign.runs.sizes) - len(campaign.history))
        return self.spare(campaign) - 1.5 * stages * self._estimating

    @contextmanager
    def timing_an_estimate(self) -> Iterator[None]:
        """The closing statistics cost about as much as one, too."""
        started = time.monotonic()
        yield
        self._estimating = time.monotonic() - started
