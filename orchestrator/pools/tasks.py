"""What the controller calls on a Dask worker, be it ours or the user's."""

import asyncio
import pickle
from typing import Any

from orchestrator.pools import allocation
from orchestrator.pools.cluster import cancellation
from orchestrator.simulation.slots import Slots

_slots: dict[str, Slots] = {}  # by controller


async def enlist(controller: str, setup: bytes, dask_worker: Any) -> tuple[str, float]:
    """Get ready for a controller, and give this worker's name and the seconds it has left."""
    _slots.setdefault(controller, Slots(*pickle.loads(setup)))
    return str(dask_worker.name), await asyncio.to_thread(allocation.seconds_left)


def simulate(controller: str, batch: bytes) -> bytes | None:
    """Batches and outcomes travel pickled, since Dask would walk through every value."""
    if controller not in _slots:
        return pickle.dumps([])
    return pickle.dumps(_slots[controller].run(pickle.loads(batch), cancellation()))


async def dismiss(controller: str) -> None:
    if controller in _slots:
        await asyncio.to_thread(_slots.pop(controller).close)
