"""How long runs take, and so how many still fit into the time and the core-hours left."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_MEMORY = 400  # attempts; run times drift with the load on the machine
_OVERHEAD = 2e-4  # seconds that even an empty run keeps a slot


@dataclass(frozen=True)
class Situation:
    """What the controller sees at one moment."""

    slots: int = 1
    running: Sequence[tuple[int, float]] = ()  # for each busy slot: its runs, and seconds so far
    seconds_left: float = math.inf
    parallel: bool = False  # whether runs go on while the campaign thinks

    @property
    def free(self) -> int:
        return max(0, self.slots - len(self.running))


class RunTimes:
    """Run times, learnt from the attempts so far."""

    def __init__(self) -> None:
        self._ended: deque[float] = deque(maxlen=_MEMORY)
        self._done: deque[float] = deque(maxlen=_MEMORY)
        self._cut_off = 0.0
        self._known: tuple[float, float] | None = None

    def restart(self, edited: bool) -> None:
        """What was cut off may have hung for a cause that is gone now, so it gets a new try."""
        self._cut_off, self._known = 0.0, None
        if edited:
            self._ended.clear()
            self._done.clear()

    def tell(self, seconds: float, succeeded: bool) -> None:
        self._known = None
        self._ended.append(seconds)
        if succeeded:
            self._done.append(seconds)

    def tell_interrupted(self, seconds: float) -> None:
        self._cut_off, self._known = max(self._cut_off, seconds), None

    def _summary(self) -> tuple[float, float]:
        if self._known is None:
            # Before any run is done, one that was cut off gives a lower bound.
            done = sorted(self._done) or [self._cut_off]
            mean = sum(self._ended) / len(self._ended) if self._done else self._cut_off
            self._known = mean + _OVERHEAD, 1.05 * done[int(0.95 * len(done))] + _OVERHEAD
        return self._known

    @property
    def learnt(self) -> bool:
        return bool(self._done)

    @property
    def mean(self) -> float:
        return self._summary()[0]

    @property
    def long(self) -> float:
        """The time to allow for one run: 19 in 20 take less."""
        return self._summary()[1]

    def looks_hung(self, seconds: Any) -> Any:
        """For one duration or an array of them."""
        return (seconds > 20 * self.long + 5) & self.learnt

    def fit(self, seconds: float) -> float:
        """How many runs can follow one another within `seconds`."""
        if seconds < self.long:
            return 0
        return seconds if math.isinf(seconds) else 1 + (seconds - self.long) // self.mean

    def committed(self, situation: Situation) -> float:
        """The seconds that the runs now under way are likely to cost."""
        return sum(max(runs * self.mean, seconds) for runs, seconds in situation.running)

    def startable(self, situation: Situation) -> float:
        """A cautious count of the runs that all slots can still start and finish."""
        each = max(0.0, situation.seconds_left - self.long) / self.mean
        return max(1, situation.slots) * each - sum(runs for runs, _ in situation.running)
