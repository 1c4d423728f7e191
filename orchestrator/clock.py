"""A monotonic clock that stands still while this process is suspended.

A scheduler suspends a job with SIGSTOP or by freezing its cgroup, and a process can see neither.
So a thread reads the system's clock often, and a long gap between two readings in which the process
did no work was a suspension.
"""

import threading
import time

_TICK = 0.25  # seconds between two readings
# A gap of fewer seconds than this may come from a busy machine.
_GAP = 1.5
# A process that worked for more than this share of a gap was only slowed by others.
_IDLE_SHARE = 0.1


class _Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._last_reading = self._cpu_seconds = self.suspended = 0.0

    def now(self) -> float:
        with self._lock:
            now = time.monotonic()
            if not self._last_reading:
                self._last_reading, self._cpu_seconds = now, time.process_time()
                threading.Thread(target=self._tick, daemon=True, name="clock").start()
            elif now - self._last_reading >= _TICK / 2:
                # Compiled code that keeps Python's lock leaves a gap too, but uses the processor.
                gap, work = now - self._last_reading, time.process_time() - self._cpu_seconds
                if gap - work > _GAP and work < _TICK + _IDLE_SHARE * gap:
                    self.suspended += gap - work - _TICK
                self._last_reading, self._cpu_seconds = now, self._cpu_seconds + work
            return now - self.suspended

    def _tick(self) -> None:
        while True:
            time.sleep(_TICK)
            self.now()


_CLOCK = _Clock()
now = _CLOCK.now  # It agrees with time.monotonic until the first suspension.


def suspended() -> float:
    """Return the seconds for which this process has been suspended since the clock's first use."""
    now()
    return _CLOCK.suspended
