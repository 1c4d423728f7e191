"""The table of a campaign's runs: their points and what became of them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from workflows.scheduling.output_names import (
    VOTERS,
    Labels,
    OutputRules,
    Outputs,
    aligned,
    labels_in,
    mismatch,
    natural_order,
    typical,
)
from workflows.scheduling.statuses import Status, Statuses
from workflows.space import Floats

PENDING, RUNNING, DONE, FAILED, IMPORTED = Status


class Runs:
    """A run's id is its row. Rows are added a stage at a time and their points never move."""

    def __init__(self, d: int) -> None:
        self.sizes: list[int] = []  # of the whole design after each stage
        self.rules = OutputRules()
        self.required: tuple[str, ...] = ()  # the outputs that each run must have
        self.names: tuple[str, ...] = ()  # those, and the optional ones that any run has had
        self.labels: Labels = {}
        self.points = np.empty((0, d))
        self.excluded: list[Floats] = []  # by stage: the points that break a constraint
        self.values = np.empty((0, 0))
        self._statuses = Statuses()
        self.attempts = np.empty(0, np.int32)
        self.seconds = np.empty(0)  # of all a run's attempts
        self.errors: dict[int, list[str]] = {}  # of failed attempts, until the run is done
        self.own_points = 0  # this many first points were imported, with outputs or without
        self.unfitting: dict[int, Outputs] = {}  # of runs that failed for having other outputs
        self._missing: list[str] = []
        self._earlier: Mapping[str, Floats] = {}  # the imported columns
        self._named_by_model = False  # until then, the imported columns stand in
        self._settled = False  # whether `required` is final
        self._unsettled: dict[int, Outputs] = {}  # the results until then
        self._voters: list[int] = []
        self._ended_below = 0  # all runs below this id have ended; kept up until `_settled`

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

    def design(self) -> Floats:
        """All points that occupy strata, the excluded ones too."""
        return np.concatenate([self.points, *self.excluded])

    def first(self, stage: int) -> int:
        """The id of a stage's first run."""
        return self.sizes[stage - 1] if stage else 0

    def add_stage(self, points: Floats, excluded: Floats | None = None) -> None:
        self.excluded.append(points[:0] if excluded is None else excluded)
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
            self.excluded.pop()
            self._resize(first)
            self.points = self.points[:first]

    def _resize(self, n: int) -> None:
        m = max(0, n - len(self))
        self._statuses.resize(n)
        self.attempts = np.pad(self.attempts[:n], (0, m))
        self.seconds = np.pad(self.seconds[:n], (0, m))
        self.values = np.concatenate([self.values[:n], np.full((m, len(self.names)), np.nan)])

    def succeed(self, run: int, outputs: Outputs) -> None:
        """Store the outputs of a run. It fails after all if they are not the campaign's."""
        self.errors.pop(run, None)
        self.set_status([run], DONE)
        if self._settled:
            self._store(run, outputs)
            return
        self._unsettled[run] = outputs
        if len(self._voters) < VOTERS or run < self._voters[-1]:
            self._voters = sorted({*self._voters, run})[:VOTERS]
            self._vote(self._voters)
        self._store(run, outputs)
        self._settle()

    def fail(self, run: int, error: str, retries: int) -> None:
        self.errors.setdefault(run, []).append(error)
        self.set_status([run], FAILED if len(self.errors[run]) > retries else PENDING)
        self._settle()

    def outputs(self, run: int) -> Outputs:
        """Those of a run whose simulation has succeeded."""
        if run in self.unfitting:
            return self.unfitting[run]
        row = zip(self.names, self.values[run].tolist(), strict=True)
        return self._unsettled.get(run) or {name: x for name, x in row if not math.isnan(x)}

    def _vote(self, voters: Sequence[int]) -> None:
        winner = typical([self._unsettled[run] for run in voters], self.rules)
        names = (key.partition("\t")[0] for key in winner)
        required = tuple(name for name in names if not self.rules.is_optional(name))
        labels = self.labels | labels_in(winner)
        if not self._named_by_model or (required, labels) != (self.required, self.labels):
            self._named_by_model, self.labels = True, labels
            self._name_outputs(required)
            for run, outputs in self._unsettled.items():
                self._store(run, outputs)

    def _settle(self) -> None:
        """The vote is final once no run that is still to end can be among the voters."""
        if self._settled:
            return
        while self._ended_below < len(self) and self.status.item(self._ended_below) > RUNNING:
            self._ended_below += 1
        first = self._voters[0] if self._voters else len(self)
        stage_end = next((size for size in self.sizes if size > first), math.inf)
        voters = [run for run in self._voters if run < stage_end]
        if self._ended_below >= (voters[-1] + 1 if len(voters) == VOTERS else stage_end):
            self._vote(voters)
            unsettled, self._unsettled, self._settled = self._unsettled, {}, True
            for run, outputs in unsettled.items():
                self._store(run, outputs)

    def _store(self, run: int, outputs: Outputs) -> None:
        self.unfitting.pop(run, None)
        if tuple(outputs) == self.required == self.names:  # the usual case, quickly
            self.values[run] = list(outputs.values())
            return
        named = aligned(outputs, self.labels)
        if not isinstance(named, str):
            given = [name for name in named if not self.rules.is_optional(name)]
            if set(given) == set(self.required):
                self._add_optional(named.keys() - self.names)
                self.values[run] = [named.get(name, np.nan) for name in self.names]
                return
            named = mismatch(given, self.required)
        if self._settled:
            self.unfitting[run], self.errors[run] = outputs, [named]
            self.set_status([run], FAILED)

    def _add_optional(self, names: Collection[str]) -> None:
        """An optional output gets its column when a run first has it."""
        if names:
            old = dict(zip(self.names, self.values.T, strict=True))
            optional = sorted({*self.names[len(self.required) :], *names}, key=natural_order)
            self.names, empty = (*self.required, *optional), np.full(len(self), np.nan)
            self.values = np.column_stack([old.get(name, empty) for name in self.names])

    @property
    def outputs_known(self) -> bool:
        """Whether the model or the campaign file has named the outputs, and not just an import."""
        return self.rules.declared or self._settled

    @property
    def first_success_known(self) -> bool:
        """Whether a run has succeeded, and all runs before it have ended."""
        return self._settled or (bool(self._voters) and self._voters[0] < self._ended_below)

    @property
    def missing(self) -> list[str]:
        """Outputs of the model that the imported runs lack."""
        return self._missing if self._settled else []

    @property
    def import_fits(self) -> bool:
        return not self._missing

    def reopen(self, runs: Sequence[int]) -> None:
        """Make runs pending again. What they cost stays charged."""
        self.set_status(runs, PENDING)
        for run in runs:
            self.values[run] = np.nan
            for by_run in (self.errors, self.unfitting, self._unsettled):
                by_run.pop(run, None)
        if not self.count(DONE) or not self._settled:
            self._voters, self._ended_below = sorted(self._unsettled)[:VOTERS], 0
            self._settled, self._named_by_model = False, bool(self._voters)

    def change_rules(self, rules: OutputRules) -> None:
        """With other optional outputs, other runs fit."""
        same_optional, self.rules = rules.optional == self.rules.optional, rules
        if not same_optional:
            runs = sorted([*np.flatnonzero(self.status == DONE).tolist(), *self.unfitting])
            results = [self.outputs(run) for run in runs]
            self.reopen(runs)
            for run, outputs in zip(runs, results, strict=True):
                self.succeed(run, outputs)

    def adopt(self, count: int, columns: Mapping[str, Floats]) -> None:
        """Take the first `count` runs from the user, with the columns that may be outputs."""
        self.own_points, self._earlier = count, columns
        if self._named_by_model:
            self._take_imported()
        else:
            self._name_outputs(tuple(name for name in columns if not self.rules.is_optional(name)))

    def _name_outputs(self, required: tuple[str, ...]) -> None:
        self.required = self.names = required
        self.values = np.full((len(self), len(required)), np.nan)
        self._take_imported()

    def _take_imported(self) -> None:
        """Until the model has named its outputs, a row with a value in any column counts."""
        if not self._earlier:
            return
        self._add_optional(
            [n for n in self._earlier if self.rules.is_optional(n) and n not in self.names]
        )
        any_case = {name.casefold(): column for name, column in self._earlier.items()}
        found = {n: self._earlier.get(n, any_case.get(n.casefold())) for n in self.names}
        self._missing = [name for name in self.required if found[name] is None]
        if self._missing:
            return
        empty = np.full(self.own_points, np.nan)
        table = np.column_stack([empty if column is None else column for column in found.values()])
        filled, status = np.isfinite(table), self.status[: self.own_points]
        usable = filled.any(axis=1) & (status != DONE) & (status != RUNNING)
        if self._named_by_model or self.rules.declared:
            usable &= filled[:, : len(self.required)].all(axis=1)
        dropped, rows = np.flatnonzero((status == IMPORTED) & ~usable), np.flatnonzero(usable)
        self.values[dropped], self.values[rows] = np.nan, table[rows]
        self.set_status(dropped.tolist(), PENDING)
        self.set_status(rows.tolist(), IMPORTED)
