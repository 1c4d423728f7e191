"""One run at a time, with no Dask. A function without a timeout runs in this very process."""

import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, chdir
from pathlib import Path

from orchestrator.pools.pool import Deliver, Need, Worker
from orchestrator.simulation.attempts import Attempt, run_batch
from orchestrator.simulation.function import Answer, load
from orchestrator.simulation.messages import Batch, Function, Simulation
from orchestrator.simulation.slots import Slots

_WORKERS = {"serial": Worker("serial", 1)}


def in_process(simulation: Simulation) -> bool:
    """Only a child process can be ended at a timeout."""
    return isinstance(simulation.model, Function) and simulation.timeout is None


class _OneSlot:
    parallel = False
    waiting_for = ""

    def workers(self, need: Need) -> Mapping[str, Worker]:
        return _WORKERS

    def notice_losses(self) -> None:
        """There is no worker to lose."""


class InProcessPool(_OneSlot):
    def __init__(
        self,
        simulation: Simulation,
        names: Sequence[str],
        root: Path,
        deliver: Deliver,
        interruptible: Callable[[], AbstractContextManager[None]],
    ) -> None:
        assert isinstance(simulation.model, Function)
        self._simulation, self._root, self._deliver = simulation, root, deliver
        self._interruptible = interruptible
        self._search = simulation.model.search
        self._modules = set(sys.modules)
        try:
            with chdir(simulation.home):
                self._model = load(simulation.model, names)
        except BaseException:
            self.close()
            raise

    def submit(self, worker: Worker, batch: Batch) -> None:
        with chdir(self._simulation.home):
            outcomes = run_batch(self._simulation, self._root, batch, self._simulate)
        self._deliver(batch.key, outcomes)

    def _simulate(self, attempt: Attempt) -> list[Answer]:
        with self._interruptible():
            return self._model(attempt.runs)

    def interrupt(self) -> None:
        """Nothing runs while the controller does."""

    def close(self) -> None:
        """Forget the user's modules: the next campaign may have its own of the same names."""
        search, self._search = self._search, ()
        for folder in search:
            if folder in sys.path:
                sys.path.remove(folder)
        for name in sys.modules.keys() - self._modules:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
            top = name.partition(".")[0].removesuffix("_simulation")
            if file.startswith(tuple(str(Path(folder, top)) for folder in search)):
                del sys.modules[name]


class SupervisedPool(_OneSlot):
    def __init__(self, slots: Slots, deliver: Deliver) -> None:
        self._slots, self._deliver = slots, deliver
        self._thread: threading.Thread | None = None

    def submit(self, worker: Worker, batch: Batch) -> None:
        def run() -> None:
            outcomes = None
            try:
                outcomes = self._slots.run(batch, lambda: False)
            finally:
                self._deliver(batch.key, outcomes)

        self._thread = threading.Thread(target=run)
        self._thread.start()

    def interrupt(self) -> None:
        self._slots.close()

    def close(self) -> None:
        self._slots.close()
        if self._thread:
            self._thread.join()
