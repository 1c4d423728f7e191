"""Picks the pool for a campaign, once its function has proved usable."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from orchestrator.config.campaign_file import Config
from orchestrator.pools.pool import Deliver, Pool
from orchestrator.pools.serial import InProcessPool, SupervisedPool, in_process
from orchestrator.runner.signals import Signals
from orchestrator.simulation.messages import Failure, Function
from orchestrator.simulation.slots import Slots, portable


def open_pool(config: Config, root: Path, deliver: Deliver, signals: Signals, client: Any) -> Pool:
    """Starts no worker and writes nothing yet."""
    serial = config.file.cluster.kind == "serial" and client is None
    if serial and in_process(config.simulation):
        with _as_bad_input(config):
            return InProcessPool(
                config.simulation, config.names, root, deliver, signals.interruptible
            )
    slots = proven_slots(config, root)
    if serial:
        return SupervisedPool(slots, deliver)
    slots.close()
    from orchestrator.pools.parallel import DaskPool

    return DaskPool(slots.setup, deliver, config.file.cluster, client)


def proven_slots(config: Config, root: Path) -> Slots:
    """Slots for the simulation. A function is first imported and matched in a child process."""
    with _as_bad_input(config):
        slots = Slots(portable(config.simulation), config.names, root)
        if isinstance(config.simulation.model, Function) and (cause := slots.probe()):
            slots.close()
            raise Failure(cause)
    return slots


@contextmanager
def _as_bad_input(config: Config) -> Iterator[None]:
    try:
        yield
    except Failure as failure:
        raise config.document.error(("simulation", "function"), str(failure)) from None
