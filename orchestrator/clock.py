"""A monotonic clock that stands still while this process is suspended.

A scheduler suspends a job with SIGSTOP or by freezing its cgroup, and a process can see neither.
So a thread reads the system's clock often, and a long gap between two readings in which the process
did no work was a suspension.
"""

import threading
import time

_TICK = 0.25  # seconds between two readings
_GAP = 1.5  # seconds; a shorter gap may be a busy machine's
_IDLE_SHARE = 0.1  # of a gap; a process that got more of a processor was only slowed by others


class _Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._read = self._work = self.suspended = 0.0

    def now(self) -> float:
        with self._lock:
            now = time.monotonic()
            if not self._read:
                self._read, self._work = now, time.process_time()
                threading.Thread(target=self._tick, daemon=True, name="clock").start()
            elif now - self._read >= _TICK / 2:
                # Compiled code that keeps Python's lock leaves a gap too, but uses the processor.
                gap, work = now - self._read, time.process_time() - self._work
                if gap - work > _GAP and work < _TICK + _IDLE_SHARE * gap:
                    self.suspended += gap - work - _TICK
                self._read, self._work = now, self._work + work
            return now - self.suspended

    def _tick(self) -> None:
        while True:
            time.sleep(_TICK)
            self.now()


_CLOCK = _Clock()
now = _CLOCK.now  # It agrees with time.monotonic until the first suspension.


def suspended() -> float:
    """The seconds for which this process has been suspended since the clock was first read."""
    now()
    return _CLOCK.suspended
