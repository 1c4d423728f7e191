"""Ends the ranks that a run over several hosts leaves on a worker's host when one is lost.

The batch scheduler starts them, so they descend from no worker. They are known by a mark in their
environment.
"""

import asyncio

from orchestrator.simulation import processes
from orchestrator.simulation.environment import TEAM

# Seconds for a run's first host to cut it off, or it would take a rank's end for a failure.
_HEAD_START = 1.0

_marks: set[str] = set()


async def remember(mark: str) -> None:
    """For `end_remembered`, since no message can reach a host whose link is cut."""
    _marks.add(mark)


async def end(*marks: str) -> None:
    for mark in marks:
        await asyncio.to_thread(processes.end_marked, TEAM, mark)


async def end_remembered() -> None:
    """For a worker that has lost its controller."""
    if _marks:
        await asyncio.sleep(_HEAD_START)
        await end(*_marks)
