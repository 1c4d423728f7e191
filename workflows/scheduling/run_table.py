"""The table of a campaign's runs: their points, their stages and their statuses."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from workflows.sample import Focus
from workflows.scheduling.statuses import DONE, FAILED, IMPORTED, PENDING, RUNNING, Status, Statuses
from workflows.space import Floats


class RunTable:
    """A run's id is its row. Rows are added a stage at a time and their points never move."""

    def __init__(self, d: int) -> None:
        self.sizes: list[int] = []  # the number of runs after each stage
        self.focuses: list[Focus | None] = []  # by stage; None for one of the hypercube
        self.points = np.empty((0, d))
        self.focused = np.empty(0, bool)  # by id: whether a run is outside the hypercube
        self.excluded: list[Floats] = []  # by stage: the points that break a constraint
        self.values = np.empty((0, 0))  # a column for each output; NaN where a run has none
        self.attempts = np.empty(0, np.int32)
        self.seconds = np.empty(0)  # of all a run's attempts
        self.imported_points = 0  # how many first points were imported, with outputs or not
        self._statuses = Statuses()

    def __len__(self) -> int:
        return len(self.points)

    @property
    def status(self) -> NDArray[np.int8]:
        """The status of each run. The array is read-only, so use `set_status` to change it."""
        return self._statuses.array

    def set_status(self, runs: Iterable[int], status: Status) -> None:
        self._statuses.set(runs, status)

    def take_pending(self, most: int, below: int) -> list[int]:
        """Mark up to `most` pending runs as running, lowest id first, among the ids `below`."""
        return self._statuses.take(most, below)

    def has_failed(self, run: int) -> bool:
        """Whether this run has failed. An id that no run has gives False."""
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

    def design(self) -> Floats:
        """All points that occupy strata, the excluded ones too."""
        return np.concatenate([self.points[~self.focused], *self.excluded])

    def in_hypercube(self, ids: NDArray[np.intp]) -> NDArray[np.intp]:
        """Leave the focused runs out of `ids`."""
        return ids[~self.focused[ids]]

    def count_in_hypercube(self, status: int, size: int | None = None) -> int:
        """Like `count`, among the runs of the hypercube."""
        if not any(self.focuses):
            return self.count(status, size)
        return int(np.count_nonzero((self.status == status)[:size] & ~self.focused[:size]))

    def focused_count(self, size: int | None = None) -> int:
        """How many runs, or how many of the first `size`, are outside the hypercube."""
        return int(np.count_nonzero(self.focused[:size])) if any(self.focuses) else 0

    def first(self, stage: int) -> int:
        """The id of a stage's first run."""
        return self.sizes[stage - 1] if stage else 0

    def add_stage(
        self, points: Floats, excluded: Floats | None = None, focus: Focus | None = None
    ) -> None:
        self.focuses.append(focus)
        self.focused = np.append(self.focused, np.full(len(points), focus is not None))
        self.excluded.append(points[:0] if excluded is None else excluded)
        self.sizes.append(len(self) + len(points))
        self._resize(self.sizes[-1])
        self.points = np.concatenate([self.points, points])

    def drop_unstarted(self) -> None:
        """Drop the last stages if they have had no attempt, so that new settings can size them."""
        while self.sizes:
            first = self.first(len(self.sizes) - 1)
            if self.attempts[first:].any() or first < self.imported_points:
                return
            self.sizes.pop()
            self.excluded.pop()
            self.focuses.pop()
            self._resize(first)
            self.points, self.focused = self.points[:first], self.focused[:first]

    def _resize(self, n: int) -> None:
        m = max(0, n - len(self))
        self._statuses.resize(n)
        self.attempts = np.pad(self.attempts[:n], (0, m))
        self.seconds = np.pad(self.seconds[:n], (0, m))
        self.values = np.concatenate([self.values[:n], np.full((m, self.values.shape[1]), np.nan)])
