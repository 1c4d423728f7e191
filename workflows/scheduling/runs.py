"""The table of a campaign's runs: their points and what became of them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from workflows.scheduling.statuses import Status, Statuses
from workflows.space import Floats

PENDING, RUNNING, DONE, FAILED, IMPORTED = Status


class Runs:
    """A run's id is its row. Rows are added a stage at a time and their points never move."""

    def __init__(self, d: int) -> None:
        self.sizes: list[int] = []  # of the whole design after each stage
        self.names: tuple[str, ...] = ()  # of the outputs
        self.points = np.empty((0, d))
        self.values = np.empty((0, 0))
        self._statuses = Statuses()
        self.attempts = np.empty(0, np.int32)
        self.seconds = np.empty(0)  # of all a run's attempts
        self.errors: dict[int, list[str]] = {}  # of failed attempts, until the run is done
        self.own_points = 0  # this many first points were imported, with outputs or without
        self.missing: list[str] = []  # outputs that the imported runs lack
        self._earlier: Mapping[str, Floats] = {}  # the imported columns
        self._simulated = False  # whether the simulation itself has named the outputs

    def __len__(self) -> int:
        return len(self.points)

    @property
    def status(self) -> NDArray[np.int8]:
        """By id. It cannot be written to: use `set_status`."""
        return self._statuses.array

    def set_status(self, runs: Iterable[int], status: Status) -> None:
        self._statuses.set(runs, status)

    def take_pending(self, most: int, below: int) -> list[int]:
        """Mark up to `most` pending runs as running, lowest id first, among the ids `below`."""
        return self._statuses.take(most, below)

    def has_failed(self, run: int) -> bool:
        """False also for an id that no run has."""
        return 0 <= run < len(self) and self.status.item(run) == FAILED

    def count(self, status: int, size: int | None = None) -> int:
        """How many runs, or how many of the first `size`, have `status`."""
        return self._statuses.count(status, size)

    def successful(self, size: int | None = None) -> NDArray[np.intp]:
        """The ids of the runs that have outputs."""
        return np.flatnonzero(np.isin(self.status[:size], (DONE, IMPORTED)))

    def ended(self, size: int | None = None) -> NDArray[np.intp]:
        return np.flatnonzero(np.isin(self.status[:size], (DONE, FAILED, IMPORTED)))

    def all_ended(self, size: int) -> bool:
        """Whether none of the first `size` runs is pending or running."""
        return not self.count(PENDING, size) and not self.count(RUNNING, size)

    def usable_part(self, size: int) -> int:
        """How many of the first `size` runs to estimate from, when some have not ended.

        A stage's points come in random order, so those before the first unfinished run are a fair
        sample. The later ones that have ended are not, as they are the quicker ones. They are used
        only if they are the majority, and the unfinished runs among them count as missing.
        """
        unfinished = np.isin(self.status[:size], (PENDING, RUNNING))
        fair, ended = int(unfinished.argmax()), np.flatnonzero(~unfinished)
        return fair if fair >= max(2, len(ended) / 2) or not len(ended) else int(ended[-1]) + 1

    def first(self, stage: int) -> int:
        """The id of a stage's first run."""
        return self.sizes[stage - 1] if stage else 0

    def add_stage(self, points: Floats) -> None:
        self.sizes.append(len(self) + len(points))
        self._resize(self.sizes[-1])
        self.points = np.concatenate([self.points, points])

    def drop_unstarted(self) -> None:
        """Forget last stages that nothing was spent on, so that new settings can size them."""
        while self.sizes:
            first = self.first(len(self.sizes) - 1)
            if self.attempts[first:].any() or first < self.own_points:
                return
            self.sizes.pop()
            self._resize(first)
            self.points = self.points[:first]

    def _resize(self, n: int) -> None:
        m = max(0, n - len(self))
        self._statuses.resize(n)
        self.attempts = np.pad(self.attempts[:n], (0, m))
        self.seconds = np.pad(self.seconds[:n], (0, m))
        self.values = np.concatenate([self.values[:n], np.full((m, len(self.names)), np.nan)])

    def succeed(self, run: int, outputs: Mapping[str, float]) -> str | None:
        """Store the outputs of a run, or else say why they do not fit."""
        if not self._simulated:
            self._simulated = True
            self._name_outputs(tuple(outputs))
        if len(outputs) != len(self.names) or not all(name in outputs for name in self.names):
            odd = ", ".join(sorted(set(outputs) ^ set(self.names))[:5])
            return f"Its outputs differ from those of earlier runs in: {odd}"
        self.values[run] = [outputs[name] for name in self.names]
        self.set_status([run], DONE)
        self.errors.pop(run, None)
        return None

    def reopen(self, runs: Sequence[int]) -> None:
        """Make runs pending again. What they cost stays charged."""
        self.set_status(runs, PENDING)
        for run in runs:
            self.values[run] = np.nan
            self.errors.pop(run, None)
        self._simulated = self.count(DONE) > 0

    def adopt(self, count: int, columns: Mapping[str, Floats]) -> None:
        """Take the first `count` runs from the user, with the columns that may be outputs."""
        self.own_points, self._earlier = count, columns
        self._name_outputs(self.names if self._simulated else tuple(columns))

    def _name_outputs(self, names: tuple[str, ...]) -> None:
        """The simulation has the last word on names; until it has run, the import's stand in."""
        if names != self.names:
            self.names, self.values = names, np.full((len(self), len(names)), np.nan)
        if not self._earlier:
            return
        columns = {name.casefold(): column for name, column in self._earlier.items()}
        found = [self._earlier.get(name, columns.get(name.casefold())) for name in names]
        self.missing = [name for name, column in zip(names, found, strict=True) if column is None]
        status = self.status[: self.own_points]
        self.set_status(np.flatnonzero(status == IMPORTED).tolist(), PENDING)
        if not self.missing:
            table = np.column_stack([column for column in found if column is not None])
            rows = np.flatnonzero(np.isfinite(table).all(axis=1) & (status != DONE))
            self.values[rows] = table[rows]
            self.set_status(rows.tolist(), IMPORTED)
