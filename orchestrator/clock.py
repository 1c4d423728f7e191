"""A monotonic clock that stands still while this process is suspended.

A scheduler suspends a job with SIGSTOP or by freezing its cgroup, and a process can see neither.
So a thread reads the system's clock often, and a long gap between two readings in which the process
did no work was a suspension.
"""

import threading
import time

_TICK = 0.25  # seconds between two readings
_GAP = 1.5  # seconds; a shorter gap may be a busy machine's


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
                work = time.process_time()
                idle = (now - self._read) - (work - self._work)
                if idle > _GAP:
                    self.suspended += idle - _TICK
                self._read, self._work = now, work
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
