"""Compiles the kernels of the first fit while the runs that it needs are under way."""

import threading
from functools import cache

from kernels.fitting.warm_up import warm_up
from orchestrator.pools.pool import Pool
from orchestrator.pools.serial import InProcessPool
from workflows.estimation.guards import MIN_RUNS
from workflows.scheduling.campaign import Campaign


def compile_meanwhile(campaign: Campaign, pool: Pool) -> None:
    """Start compiling, unless nothing will be fitted or it would slow a model in this process."""
    if campaign.max_size >= MIN_RUNS and not isinstance(pool, InProcessPool):
        _start_once()


@cache
def _start_once() -> None:
    # Python must not shut down in the midst of a compilation, so this is no daemon. The command
    # leaves without waiting for a thread of this name.
    threading.Thread(target=warm_up, name="planner").start()
