"""Ends a search that would never end, as a user's regular expression can backtrack for ever."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from orchestrator.errors import FinalFailure

SECONDS = 10.0
_SECONDS_PER_MB = 5.0  # some fifty times what a table takes


@contextmanager
def time_limit(path: Path) -> Iterator[None]:
    """Limit the processor time for reading a file, so that a slow disk fails no run.

    Only a signal can interrupt Python's `re`, and only the main thread gets one.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    seconds = SECONDS + _SECONDS_PER_MB * path.stat().st_size / 1e6

    def give_up(*_: object) -> None:
        raise FinalFailure(
            "reading takes too long. A regular expression in which a repeat is repeated, such as "
            f"(?:\\d+ ?)+, can search for ever: simplify it\nIt was ended after {seconds:.0f} s."
        )

    earlier = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)
