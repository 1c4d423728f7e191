"""One run at a time, with no Dask. A function without a timeout runs in this very process."""

import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, chdir
from dataclasses import replace
from pathlib import Path

from orchestrator.pools.host_health import HostHealth
from orchestrator.pools.placement import Placement
from orchestrator.pools.pool import Cores, Deliver, Delivery, Need, Slot, Worker
from orchestrator.simulation.attempts import Attempt, run_batch
from orchestrator.simulation.function import Answer, load
from orchestrator.simulation.messages import Batch, Function, Simulation
from orchestrator.simulation.slots import Slots
from workflows.notices import Notice

_SLOTS = {"serial": [Slot(Worker("serial"))]}


def in_process(simulation: Simulation) -> bool:
    """Say whether the model can run in this process. A timeout needs a child that can be ended."""
    return isinstance(simulation.model, Function) and simulation.timeout is None


class _OneSlot:
    parallel = False
    waiting_for = ""

    def __init__(self, placement: Placement | None) -> None:
        self.health = HostHealth()
        self.cores = placement.cores if placement else Cores()
        self._notices = list(placement.notices) if placement else []

    def slots(self, need: Need) -> Mapping[str, Sequence[Slot]]:
        return _SLOTS

    def flush(self) -> None:
        """Nothing is held back."""

    def notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def notice_losses(self) -> None:
        """There is no worker to lose."""


class InProcessPool(_OneSlot):
    def __init__(
        self,
        simulation: Simulation,
        names: Sequence[str],
        root: Path,
        deliver: Deliver,
        placement: Placement | None,
        interruptible: Callable[[], AbstractContextManager[None]],
    ) -> None:
        super().__init__(placement)
        assert isinstance(simulation.model, Function)
        self._simulation, self._root, self._deliver = simulation, root, deliver
        self._interruptible = interruptible
        function = simulation.model
        if function.given is not None:  # the caller has imported it, and owns all that it imports
            function = replace(function, search=())
        self._search = function.search
        self._modules, self._path = set(sys.modules), list(sys.path)
        try:
            with chdir(simulation.home):
                self._model = load(function, names)
        except BaseException:
            self.close()
            raise

    def submit(self, slot: Slot, batch: Batch) -> None:
        with chdir(self._simulation.home):
            results = run_batch(self._simulation, self._root, batch, self._simulate)
        self._deliver(batch.key, results)

    def _simulate(self, attempt: Attempt) -> list[Answer]:
        with self._interruptible():
            return self._model(attempt.runs)

    def interrupt(self) -> None:
        """Nothing runs while the controller does."""

    def close(self) -> None:
        """Forget the user's modules: the next campaign may have its own of the same names."""
        search, self._search = self._search, ()
        if not search:
            return
        sys.path[:] = self._path
        for name in sys.modules.keys() - self._modules:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
            top = name.partition(".")[0].removesuffix("_simulation")
            # Compiled modules cannot be loaded twice, and libraries do not expect to be.
            ours = file.endswith(".py") and "site-packages" not in Path(file).parts
            if ours and file.startswith(tuple(str(Path(folder, top)) for folder in search)):
                del sys.modules[name]


class SupervisedPool(_OneSlot):
    def __init__(self, slots: Slots, deliver: Deliver, placement: Placement | None) -> None:
        super().__init__(placement)
        self._slots, self._deliver = slots, deliver
        self._thread: threading.Thread | None = None

    def submit(self, slot: Slot, batch: Batch) -> None:
        def run() -> None:
            results: Delivery = None
            try:
                results = self._slots.run(batch, lambda: False)
            except Exception as error:
                results = error
            finally:
                self._deliver(batch.key, results)

        self._thread = threading.Thread(target=run)
        self._thread.start()

    def interrupt(self) -> None:
        self._slots.close()

    def close(self) -> None:
        self._slots.close()
        if self._thread:
            self._thread.join()


class RefusingPool(_OneSlot):
    """Stands in where no run fits, and raises that error as soon as a run is wanted."""

    def __init__(self, error: Exception) -> None:
        super().__init__(None)
        self._error = error

    def slots(self, need: Need) -> Mapping[str, Sequence[Slot]]:
        raise self._error

    def submit(self, slot: Slot, batch: Batch) -> None:
        raise self._error

    def interrupt(self) -> None:
        """Nothing runs."""

    def close(self) -> None:
        """Nothing was started."""
