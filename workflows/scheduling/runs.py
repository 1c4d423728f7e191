"""The table of a campaign's runs: their points and what became of them."""

from collections.abc import Mapping, Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from workflows.space import Floats


class Status(IntEnum):
    """What has become of a run. The values are what `Runs.status` holds."""

    PENDING = 0
    RUNNING = 1
    DONE = 2
    FAILED = 3
    IMPORTED = 4


PENDING, RUNNING, DONE, FAILED, IMPORTED = Status


class Runs:
    """A run's id is its row. Rows are added a stage at a time and their points never move."""

    def __init__(self, d: int) -> None:
        self.sizes: list[int] = []  # of the whole design after each stage
        self.names: tuple[str, ...] = ()  # of the outputs
        self.points = np.empty((0, d))
        self.values = np.empty((0, 0))
        self.status = np.empty(0, np.int8)
        self.attempts = np.empty(0, np.int32)
        self.seconds = np.empty(0)  # of all a run's attempts
        self.errors: dict[int, list[str]] = {}  # of failed attempts, until the run is done
        self.own_points = 0  # this many first points were imported, with outputs or without
        self.missing: list[str] = []  # outputs that the imported runs lack
        self._earlier: Mapping[str, Floats] = {}
        self._simulated = False

    def __len__(self) -> int:
        return len(self.points)

    def count(self, status: int, size: int | None = None) -> int:
        """How many runs, or how many of the first `size`, have `status`."""
        return int(np.count_nonzero(self.status[:size] == status))

    def successful(self, size: int | None = None) -> NDArray[np.intp]:
        """The ids of the runs that have outputs."""
        return np.flatnonzero(np.isin(self.status[:size], (DONE, IMPORTED)))

    def ended(self, size: int | None = None) -> NDArray[np.intp]:
        return np.flatnonzero(np.isin(self.status[:size], (DONE, FAILED, IMPORTED)))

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
        self.status = np.pad(self.status[:n], (0, m))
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
        self.status[run] = DONE
        self.errors.pop(run, None)
        return None

    def reopen(self, runs: Sequence[int]) -> None:
        """Make runs pending again. What they cost stays charged."""
        for run in runs:
            self.status[run] = PENDING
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
        status[status == IMPORTED] = PENDING
        if not self.missing:
            table = np.column_stack([column for column in found if column is not None])
            rows = np.flatnonzero(np.isfinite(table).all(axis=1) & (status != DONE))
            self.values[rows], self.status[rows] = table[rows], IMPORTED
