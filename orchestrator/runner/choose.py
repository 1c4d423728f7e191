"""Picks the pool that makes a campaign's runs, after checking that its function can be called."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from orchestrator.config.campaign_file import Config
from orchestrator.config.cluster import BATCH_KINDS
from orchestrator.errors import Failure, InputError
from orchestrator.pools.placement import DoesNotFit, Placement, place
from orchestrator.pools.pool import Deliver, NoRoomError, Pool
from orchestrator.pools.serial import InProcessPool, RefusingPool, SupervisedPool, in_process
from orchestrator.runner.signals import Signals
from orchestrator.simulation.messages import Function
from orchestrator.simulation.slots import Setup, Slots, SupervisorError, portable
from orchestrator.store.journal import NAME as JOURNAL


def open_pool(config: Config, root: Path, deliver: Deliver, signals: Signals, client: Any) -> Pool:
    """Make the pool, which starts no worker and writes nothing yet."""
    try:
        placement = placement_of(config) if client is None else None
    except InputError as error:
        if not (root / JOURNAL).exists():
            raise
        # An ended campaign needs no slot, and opens anywhere.
        return RefusingPool(NoRoomError(str(error)))
    serial = config.file.cluster.kind == "serial" and client is None
    request = config.file.simulation.request
    # Only a child process can be given GPUs and hosts.
    if serial and in_process(config.simulation) and not request.gpus and request.nodes == 1:
        with _as_bad_input(config):
            return InProcessPool(
                config.simulation, config.names, root, deliver, placement, signals.interruptible
            )
    slots = _proven_slots(config, root, placement if serial else None)
    if serial:
        return SupervisedPool(slots, deliver, placement)
    slots.close()
    from orchestrator.pools.parallel import DaskPool

    return DaskPool(slots.setup, deliver, config.file.cluster, client, placement)


def placement_of(config: Config) -> Placement | None:
    """Lay out the slots, or return None for a user's Dask cluster. Refuse a run that cannot fit."""
    cluster = config.file.cluster
    try:
        return None if cluster.address else place(cluster, config.file.simulation.request)
    except DoesNotFit as error:
        raise config.document.error(error.place, str(error)) from None


def proven_slots(config: Config, root: Path) -> Slots:
    """Make slots for single runs from this process, as `check` needs them."""
    in_jobs = config.file.cluster.kind in BATCH_KINDS
    return _proven_slots(config, root, None if in_jobs else placement_of(config))


def _proven_slots(config: Config, root: Path, placement: Placement | None) -> Slots:
    """Make slots. A function is first imported in a child process, and its arguments checked."""
    request = config.file.simulation.request
    share = placement.share_of_a_lone_run(request.nodes) if placement else None
    with _as_bad_input(config):
        slots = Slots(Setup(portable(config.simulation), config.names, root, request), share)
        if isinstance(config.simulation.model, Function) and (cause := slots.probe()):
            slots.close()
            raise Failure(cause)
    return slots


@contextmanager
def _as_bad_input(config: Config) -> Iterator[None]:
    try:
        yield
    except (Failure, SupervisorError) as failure:
        raise config.document.error(("simulation", "function"), str(failure)) from None
