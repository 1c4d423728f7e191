"""How long runs take, and so how many still fit into the time and the core-hours left."""

import math
from collections import deque
from typing import Any

from workflows.scheduling.situation import Situation, Workload

_REMEMBERED = 400  # Only the latest attempts count, as run times drift with the machine's load.
_OVERHEAD = 2e-4  # Even an empty run keeps its slot for this many seconds.
_QUANTILE, _SAFETY = 0.95, 1.05  # A run is allowed 1.05 times the 95% quantile of the times.
# A run looks hung after 20 times that, plus 5 s so that a short delay of a quick run is ignored.
_HUNG_FACTOR, _HUNG_SECONDS = 20, 5


class RunTimes:
    """Run times, learnt from the attempts so far."""

    def __init__(self) -> None:
        self._ended: deque[float] = deque(maxlen=_REMEMBERED)  # done or failed
        self._done: deque[float] = deque(maxlen=_REMEMBERED)
        self._longest_interrupted = 0.0
        self._cached: tuple[float, float] | None = None

    def restart(self, edited: bool) -> None:
        """Forget the interrupted attempts, and all attempts if the model was `edited`.

        An interrupted attempt may have hung for a cause that is gone now.
        """
        self._longest_interrupted, self._cached = 0.0, None
        if edited:
            self._ended.clear()
            self._done.clear()

    def tell(self, seconds: float, succeeded: bool) -> None:
        self._cached = None
        self._ended.append(seconds)
        if succeeded:
            self._done.append(seconds)

    def tell_interrupted(self, seconds: float) -> None:
        self._longest_interrupted, self._cached = max(self._longest_interrupted, seconds), None

    def _mean_and_long(self) -> tuple[float, float]:
        if self._cached is None:
            if self._done:
                mean = sum(self._ended) / len(self._ended)
                quantile = sorted(self._done)[int(_QUANTILE * len(self._done))]
            else:  # Before any run is done, one that was cut off gives a lower bound.
                mean = quantile = self._longest_interrupted
            self._cached = mean + _OVERHEAD, _SAFETY * quantile + _OVERHEAD
        return self._cached

    @property
    def learnt(self) -> bool:
        """Whether a run has succeeded. Until then the times are only lower bounds."""
        return bool(self._done)

    @property
    def mean(self) -> float:
        return self._mean_and_long()[0]

    @property
    def allowance(self) -> float:
        """The time to allow for one run: 19 in 20 take less."""
        return self._mean_and_long()[1]

    def looks_hung(self, seconds: Any) -> Any:
        """Whether a run of this length is far slower than the others. Also takes an array."""
        return (seconds > _HUNG_FACTOR * self.allowance + _HUNG_SECONDS) & self.learnt

    def runs_within(self, seconds: float) -> float:
        """How many runs can follow one another within `seconds`."""
        mean, long = self._mean_and_long()
        if seconds < long:
            return 0
        return seconds if math.isinf(seconds) else 1 + (seconds - long) // mean

    def expected_seconds(self, under_way: Workload) -> float:
        """What the runs under way are likely to cost in all."""
        return under_way.runs * self.mean + under_way.overrun

    def startable(self, situation: Situation) -> float:
        """A cautious count of the runs that all slots can still start and finish."""
        each = max(0.0, situation.seconds_left - self.allowance) / self.mean
        return max(1, situation.slots) * each - situation.under_way.runs
