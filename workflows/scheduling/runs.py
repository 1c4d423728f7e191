"""The results of a campaign's runs, simulated or imported, and which outputs they make up.

The first runs to succeed, by id, vote on the names of the outputs. Until that vote is settled
their results are held, so that the order in which they end cannot change which of them fail.
"""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from workflows.scheduling.output_names import (
    VOTERS,
    Labels,
    OutputRules,
    OutputValues,
    aligned,
    labels_in,
    mismatch,
    natural_order,
    typical,
)
from workflows.scheduling.run_table import RunTable
from workflows.scheduling.statuses import DONE, FAILED, IMPORTED, PENDING, RUNNING, Status
from workflows.space import Floats

__all__ = ["DONE", "FAILED", "IMPORTED", "PENDING", "RUNNING", "Runs", "Status"]


class Runs(RunTable):
    def __init__(self, d: int) -> None:
        super().__init__(d)
        self.rules = OutputRules()
        self.required: tuple[str, ...] = ()  # the outputs that each run must have
        self.names: tuple[str, ...] = ()  # those, and the optional ones that any run has had
        self.labels: Labels = {}
        self.errors: dict[int, list[str]] = {}  # of failed attempts, until the run is done
        self.mismatched: dict[int, OutputValues] = {}  # by run, where its outputs made it fail
        self._missing: list[str] = []
        self._imported_columns: Mapping[str, Floats] = {}
        # Imported rows that are no runs of the campaign, and only inform its fits.
        self.other_points: Floats = np.empty((0, d))
        self.other_columns: Mapping[str, Floats] = {}
        # Where a table is analysed, this says whether it is a fair sample.
        self.table_is_fair: bool | None = None
        self._named_by_model = False  # Until then, the imported columns name the outputs.
        self._settled = False  # whether `required` is final
        self._unsettled: dict[int, OutputValues] = {}  # the results that are held until then
        self._voters: list[int] = []
        self._ended_below = 0  # All runs below this id have ended. It is kept until `_settled`.

    def succeed(self, run: int, outputs: OutputValues) -> None:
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
        self._close_vote()

    def fail(self, run: int, error: str, retries: int) -> None:
        self.errors.setdefault(run, []).append(error)
        self.set_status([run], FAILED if len(self.errors[run]) > retries else PENDING)
        self._close_vote()

    def outputs(self, run: int) -> OutputValues:
        """The outputs of a run whose simulation has succeeded."""
        if run in self.mismatched:
            return self.mismatched[run]
        row = zip(self.names, self.values[run].tolist(), strict=True)
        return self._unsettled.get(run) or {name: x for name, x in row if not math.isnan(x)}

    def _vote(self, voters: Sequence[int]) -> None:
        """Name the outputs after the commonest set among these runs."""
        winner = typical([self._unsettled[run] for run in voters], self.rules)
        names = (key.partition("\t")[0] for key in winner)
        required = tuple(name for name in names if not self.rules.is_optional(name))
        labels = self.labels | labels_in(winner)
        if not self._named_by_model or (required, labels) != (self.required, self.labels):
            self._named_by_model, self.labels = True, labels
            self._name_outputs(required)
            for run, outputs in self._unsettled.items():
                self._store(run, outputs)

    def _close_vote(self) -> None:
        """Make the vote final, once no run that is still to end can be among the voters."""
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

    def _store(self, run: int, outputs: OutputValues) -> None:
        self.mismatched.pop(run, None)
        if tuple(outputs) == self.required == self.names:  # This is the usual case.
            self.values[run] = list(outputs.values())
            return
        named = aligned(outputs, self.labels)
        if not isinstance(named, str) and named is not outputs:
            named = self.rules.with_formulas(run, named)
        if not isinstance(named, str):
            given = [name for name in named if not self.rules.is_optional(name)]
            if set(given) == set(self.required):
                self._add_optional(named.keys() - self.names)
                self.values[run] = [named.get(name, np.nan) for name in self.names]
                return
            named = mismatch(given, self.required)
        if self._settled:
            self.mismatched[run], self.errors[run] = outputs, [named]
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
    def missing_columns(self) -> list[str]:
        """Outputs of the model that the imported runs lack."""
        return self._missing if self._settled else []

    @property
    def import_has_outputs(self) -> bool:
        """Whether the imported runs have every output that the model has given so far."""
        return not self._missing

    def reopen(self, runs: Sequence[int]) -> None:
        """Make runs pending again. What they cost stays charged."""
        self.set_status(runs, PENDING)
        for run in runs:
            self.values[run] = np.nan
            for by_run in (self.errors, self.mismatched, self._unsettled):
                by_run.pop(run, None)
        if not self.count(DONE) or not self._settled:
            self._voters, self._ended_below = sorted(self._unsettled)[:VOTERS], 0
            self._settled, self._named_by_model = False, bool(self._voters)

    def change_rules(self, rules: OutputRules) -> None:
        """Adopt new rules. If other outputs are optional now, judge all results again."""
        same_optional, self.rules = rules.optional == self.rules.optional, rules
        if not same_optional:
            runs = sorted([*np.flatnonzero(self.status == DONE).tolist(), *self.mismatched])
            results = [self.outputs(run) for run in runs]
            self.reopen(runs)
            for run, outputs in zip(runs, results, strict=True):
                self.succeed(run, outputs)

    def adopt(self, count: int, columns: Mapping[str, Floats]) -> None:
        """Take the first `count` runs from the user, with the columns that may be outputs."""
        self.imported_points, self._imported_columns = count, columns
        if self._named_by_model:
            self._take_imported()
        else:
            self._name_outputs(tuple(name for name in columns if not self.rules.is_optional(name)))

    def other_values(self, names: Sequence[str]) -> Floats:
        """A column for each of these outputs, at `other_points`."""
        values = np.full((len(self.other_points), len(names)), np.nan)
        for j, column in enumerate(_matching(names, self.other_columns).values()):
            if column is not None:
                values[:, j] = column
        return values

    def _name_outputs(self, required: tuple[str, ...]) -> None:
        self.required = self.names = required
        self.values = np.full((len(self), len(required)), np.nan)
        self._take_imported()

    def _take_imported(self) -> None:
        """Mark the imported rows that have all required outputs, and store their values.

        Until the outputs have been named, a value in any column is enough.
        """
        if not self._imported_columns:
            return
        self._add_optional(
            [n for n in self._imported_columns if self.rules.is_optional(n) and n not in self.names]
        )
        found = _matching(self.names, self._imported_columns)
        self._missing = [name for name in self.required if found[name] is None]
        if self._missing:
            return
        empty = np.full(self.imported_points, np.nan)
        table = np.column_stack([empty if column is None else column for column in found.values()])
        filled, status = np.isfinite(table), self.status[: self.imported_points]
        usable = filled.any(axis=1) & (status != DONE) & (status != RUNNING)
        if self._named_by_model or self.rules.declared:
            usable &= filled[:, : len(self.required)].all(axis=1)
        dropped, rows = np.flatnonzero((status == IMPORTED) & ~usable), np.flatnonzero(usable)
        self.values[dropped], self.values[rows] = np.nan, table[rows]
        self.set_status(dropped.tolist(), PENDING)
        self.set_status(rows.tolist(), IMPORTED)


def _matching(names: Sequence[str], columns: Mapping[str, Floats]) -> dict[str, Floats | None]:
    """The imported column of each output, whose name may be in another letter case."""
    any_case = {name.casefold(): column for name, column in columns.items()}
    return {name: columns.get(name, any_case.get(name.casefold())) for name in names}
