"""All that is known of a campaign. Live or resumed, it comes from applying journal records."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, assert_never

import numpy as np
from numpy.typing import NDArray

from orchestrator.config.alternatives import alternatives_of, joint_outputs, parameter_columns
from orchestrator.config.campaign_file import settings_of, unknown_name
from orchestrator.config.parameters import build_space
from orchestrator.config.schema import CampaignFile
from orchestrator.config.simulation import outputs_of
from orchestrator.errors import InputError
from orchestrator.reading.entries import Outputs
from orchestrator.reading.formulas import with_new_formulas
from orchestrator.reading.remarks import Remark, Source, remarks_of, without_sources
from orchestrator.simulation.function import Answer
from orchestrator.simulation.messages import AttemptResult, Outcome, Run
from orchestrator.store import records
from orchestrator.store.checkpoints import Checkpoints
from orchestrator.store.inputs import as_written, columns_of, make_inputs
from orchestrator.store.journal import DamagedJournal, Journal
from orchestrator.store.partly_made import PartlyMade, computed_again
from workflows.notices import Notice
from workflows.scheduling.campaign import Campaign
from workflows.scheduling.decisions import Stop
from workflows.scheduling.output_names import OutputRules, OutputValues
from workflows.scheduling.runs import FAILED, PENDING
from workflows.scheduling.settings import Settings
from workflows.space import Columns


class EndedAttempt(NamedTuple):
    ended: float  # seconds since the epoch
    seconds: float
    outcome: Outcome


class SlotChange(NamedTuple):
    time: float
    slots: int


class RunSources(NamedTuple):
    """Where the values of one run were read from."""

    run: int
    sources: list[Source]


class State:
    def __init__(self, start: records.Start) -> None:
        """Begin with the journal's first record. The parameters never change after it."""
        self.start = start  # of the latest invocation
        self.file = CampaignFile.model_validate(start.campaign)
        self.space = build_space(self.file)
        self.alternatives = alternatives_of(self.file)
        self.partly_made = PartlyMade(self.alternatives)
        self.campaign = Campaign(self.space, self._settings())
        self.starts = 0  # how many invocations there have been
        self.side_files: dict[str, str] = {}  # as the latest invocation left them
        self.stop: Stop | None = None  # of the latest invocation
        self.lasting_warnings: list[Notice] = []
        self.imported: records.Import | None = None
        self.analysis: records.Analysis | None = None  # if this is a table, and no campaign
        self.grades: list[float] = []  # of the design after each stage
        self.stored_inputs: dict[int, records.Inputs] = {}  # by stage; format 1 has none
        self.outdated: set[int] = set()  # stages last assessed by another version of the estimator
        self.folders: dict[int, str] = {}  # of each run's last attempt that came to an end
        self.unread: set[int] = set()  # runs whose program succeeded, but not its reading
        self.remarks: dict[int, list[Remark]] = {}  # by run, on how it was read
        self.sources: RunSources | None = None
        self.attempts: list[EndedAttempt] = []
        self.slots: list[SlotChange] = []
        self.usage: dict[int, dict[str, float]] = {}  # core-seconds by invocation and part
        self.notices: list[Notice] = []  # of the latest invocation
        self.checkpoints = Checkpoints(self.campaign.pacing)
        self._stage_inputs: dict[int, tuple[Columns, NDArray[np.int64]]] = {}
        self._checked_names: tuple[str, ...] = ()
        self._last_seen = start.time  # the latest time at which a controller was alive
        self.apply(start)

    def apply(self, record: records.Record) -> None:
        match record:
            case AttemptResult():
                self._add_attempt(record)
            case records.Start():
                self._begin_invocation(record)
            case records.Stage():
                self._add_stage(record)
            case records.Inputs(stage):
                self.stored_inputs[stage] = record
                self._stage_inputs.pop(stage, None)
            case records.Import():
                self._add_imported(record)
            case records.Analysis():
                self._mark_as_analysis(record)
            case records.Estimates(stage, outputs):
                self.campaign.add_estimates(stage, outputs)
                self.outdated.discard(stage)
            case records.OutdatedEstimates(stage):
                self.campaign.skip_estimates(stage)
                self.outdated.add(stage)
            case records.Retry():
                self.campaign.reopen(np.flatnonzero(self.campaign.runs.status == FAILED).tolist())
                self.unread.clear()
            case records.Reread(runs, remarks):
                self.campaign.reopen(list(runs))
                for run, result in runs.items():
                    self._read_again(run, result, remarks.get(run, []))
            case records.SlotCount(time, count):
                self._count_slots(time, count)
            case records.Usage(core_seconds):
                self.usage[self.starts] = core_seconds
            case Notice():
                self.notices.append(record)
            case records.Stopped(time, status, reason, warnings, side_files):
                self.side_files = self.side_files if side_files is None else side_files
                self._count_slots(time, 0)
                self.stop = Stop(status, reason)
                self.lasting_warnings += warnings
            case _:
                assert_never(record)

    def _settings(self) -> Settings:
        return settings_of(self.file, self.start.seed, self.space.d, self.start.defaults)

    def _begin_invocation(self, start: records.Start) -> None:
        if self.slots and self.slots[-1].slots:  # The last controller was killed.
            self.slots.append(SlotChange(self._last_seen, 0))
        old, new = self.start.simulation, start.simulation
        edited, same_model = new != old, (new.parts, new.keys) == (old.parts, old.keys)
        self.partly_made.begin(self.start, start)
        self.start, self.stop = start, None
        self.notices = []
        self.starts += 1
        self.lasting_warnings += start.lasting_warnings
        self.file = CampaignFile.model_validate(start.campaign)
        self.outputs, self.side_files = outputs_of(self.file), start.simulation.side_files
        self.joint_outputs = joint = joint_outputs(self.outputs, self.alternatives)
        self.parameter_columns = parameter_columns(self.file, self.space)
        self.constants = {n: as_written(x, n, start) for n, x in self.space.constants.items()}
        simulation = self.file.simulation
        declared = simulation.function is None and bool(self.outputs.readers)
        rules = OutputRules(declared, joint.optional, joint.is_optional, self._with_formulas)
        self.campaign.restart(self._settings(), edited, rules, keep_planned=bool(simulation.manual))
        self.checkpoints.begin(simulation.restart, same_model)
        kept = len(self.campaign.runs.sizes)
        for stage in range(kept, len(self.grades)):
            self.stored_inputs.pop(stage, None)
            self._stage_inputs.pop(stage, None)
        del self.grades[kept:]
        self.outdated &= set(range(kept))

    def _with_formulas(self, run: int, outputs: OutputValues) -> OutputValues | str:
        if not self.outputs.formulas:
            return outputs
        return self.with_formulas_of(self.outputs, run, outputs)

    def with_formulas_of(self, new: Outputs, run: int, stored: OutputValues) -> Answer:
        """A run's `stored` outputs, with the `new` formulas in place of the present ones."""
        values = self.values(run)

        def compute(alternative: str | None, own: OutputValues) -> Answer:
            given = self.alternatives.given_to(alternative, values)
            return with_new_formulas(own, self.outputs, new, given)

        return computed_again(self.alternatives, stored, new, compute)

    def _add_stage(self, stage: records.Stage) -> None:
        if stage.inputs and stage.inputs.stage != len(self.campaign.runs.sizes):
            raise ValueError(f"stage {stage.inputs.stage} is out of turn")
        excluded = None if stage.excluded is None else stage.excluded.reshape(-1, self.space.d)
        self.campaign.add_stage(stage.points.reshape(-1, self.space.d), excluded, stage.focus)
        self.grades.append(stage.grade)
        if stage.inputs:
            self.apply(stage.inputs)
        if stage.imported:
            self._add_imported(stage.imported)

    def _add_imported(self, imported: records.Import) -> None:
        self.imported = imported
        columns = {name: np.array(column, float) for name, column in imported.outputs.items()}
        self.campaign.adopt(len(imported.kept), columns)
        if others := imported.others:
            runs = self.campaign.runs
            runs.other_points = np.array(others.points)
            runs.other_columns = {name: np.array(x, float) for name, x in others.outputs.items()}

    def _mark_as_analysis(self, analysis: records.Analysis) -> None:
        self.analysis, runs = analysis, self.campaign.runs
        runs.table_is_fair = analysis.fair
        for run in np.flatnonzero(runs.status == PENDING).tolist():
            place = f"It is row {analysis.lines[run]} of {analysis.table}."
            runs.fail(run, f"The row is marked as failed, or lacks a result\n{place}", retries=0)

    def _add_attempt(self, result: AttemptResult) -> None:
        interrupted = result.status is Outcome.INTERRUPTED
        answer = result.outputs if result.status is Outcome.DONE else result.error
        remarks, earlier_seconds = result.remarks, result.earlier_seconds or 0.0
        attempt = result.id, result.attempt, result.seconds
        if result.attempt > self.campaign.runs.attempts[result.id]:
            self.checkpoints.note(result)
            if result.alternative and not interrupted:
                answer = self.partly_made.add(result, self.outputs)
                remarks = remarks_of(answer)
        elif result.alternative:  # It is known already, and may be of an earlier alternative.
            return
        if result.alternative and answer is None and not interrupted:
            self.campaign.tell_part(*attempt, earlier_seconds)
        else:
            # After a success, an error can only be that the alternatives' outputs do not fit.
            final = result.final or result.status is Outcome.DONE
            self.campaign.tell(*attempt, None if interrupted else answer, final, earlier_seconds)
        self._last_seen = result.ended
        self.attempts.append(EndedAttempt(result.ended, result.seconds, result.status))
        if not interrupted:
            self.folders.pop(result.id, None)
            if result.folder:
                self.folders[result.id] = result.folder
            self._note_reading(result.id, result.unread, remarks)

    def is_partly_read(self, run: int) -> bool:
        """Whether a run's outputs could not be read, and some alternatives have not been run."""
        return run in self.unread and self.partly_made.lacks_folders(run)

    def _read_again(self, run: int, answer: Answer, remarks: list[Remark]) -> None:
        whole = not self.is_partly_read(run)
        self.partly_made.read_again(run, answer, remarks, whole)
        if whole or isinstance(answer, str):
            self.campaign.settle(run, answer)
        self._note_reading(run, isinstance(answer, str), remarks if whole else None)

    def _note_reading(self, run: int, unread: bool, remarks: list[Remark] | None) -> None:
        self.remarks.pop(run, None)
        if sources := [remark for remark in remarks or () if isinstance(remark, Source)]:
            self.sources = RunSources(run, sources)
        if others := without_sources(remarks or ()):
            self.remarks[run] = others
        if unread:
            self.unread.add(run)
        else:
            self.unread.discard(run)

    def _count_slots(self, time: float, count: int) -> None:
        self._last_seen = time
        self.slots.append(SlotChange(time, count))

    def fault(self) -> str | None:
        """The message for a mistake in the campaign file that only a successful run shows."""
        runs = self.campaign.runs
        if runs.first_success_known and runs.names != self._checked_names:
            if problem := unknown_name(self.file, runs.names, self.outputs):
                return f"{problem.place[0]}: {problem} Mend the campaign and run it again."
            self._checked_names = runs.names
        return None

    def inputs_record(self, stage: int) -> records.Inputs:
        """The inputs of a stage as they were stored, or else computed from its points."""
        if stage in self.stored_inputs:
            return self.stored_inputs[stage]
        runs = self.campaign.runs
        points = runs.points[runs.first(stage) : runs.sizes[stage]]
        return make_inputs(self.space, points, stage, self.start, self.imported)

    def stage_inputs(self, stage: int) -> tuple[Columns, NDArray[np.int64]]:
        """The physical values and the seeds of a stage's runs."""
        if stage not in self._stage_inputs:
            inputs = self.inputs_record(stage)
            self._stage_inputs[stage] = columns_of(self.space, inputs.numbers), inputs.seeds
        return self._stage_inputs[stage]

    def next_attempt(self, run: int) -> Run:
        """What the simulation is given for this run, under the alternative that is due."""
        columns, seed = self._inputs_of(run)
        attempt = self.campaign.runs.attempts.item(run) + 1
        if not self.alternatives:
            return Run(run, attempt, seed, columns)
        alternative, first = self.partly_made.next_of(run)
        given = self.alternatives.given_to(alternative, columns)
        return Run(run, attempt, seed, given, alternative, first)

    def each_attempt(self, run: int) -> list[Run]:
        """The attempts of a new run in which none fails: one for each alternative."""
        values, seed = self._inputs_of(run)
        return [
            Run(run, k, seed, self.alternatives.given_to(name, values), name, k)
            for k, name in enumerate(self.alternatives, 1)
        ] or [self.next_attempt(run)]

    def values(self, run: int) -> dict[str, Any]:
        """A run's parameters by their columns in results.csv, which cover all alternatives."""
        return self._inputs_of(run)[0]

    def _inputs_of(self, run: int) -> tuple[dict[str, Any], int]:
        """A run's values and its seed."""
        runs = self.campaign.runs
        stage = bisect_right(runs.sizes, run)
        (columns, seeds), row = self.stage_inputs(stage), run - runs.first(stage)
        values = {name: column.item(row) for name, column in columns.items()}
        return values | self.constants, seeds.item(row)

    def inputs(self) -> Columns:
        """The values of each parameter but the constants, for all points by id."""
        stages = [self.stage_inputs(k)[0] for k in range(len(self.campaign.runs.sizes))]
        stages = stages or [columns_of(self.space, np.empty(0))]
        return {name: np.concatenate([stage[name] for stage in stages]) for name in stages[0]}


def state_of(history: Sequence[records.Record]) -> State:
    """The state that these records give, of which the first is a `Start`."""
    first, *others = history
    assert isinstance(first, records.Start)
    state = State(first)
    for record in others:
        state.apply(record)
    return state


def read_records(journal: Journal) -> Iterator[records.Record]:
    """The journal's records, of which the first is a `Start`."""
    for number, stored in enumerate(journal.read(), 1):
        if number == 1 and stored["type"] != "start":
            raise InputError(f"{journal.path}, line 1: the start is missing. Restore the file.")
        try:
            yield records.decode(stored)
        except records.LaterFormatError as error:
            raise InputError(
                f"{journal.path} has format {error}, from a later version of "
                "lhs-orchestrator. Upgrade to open it."
            ) from None
        except (LookupError, TypeError, ValueError) as error:
            raise DamagedJournal(journal.path, number, error) from None


def replay(journal: Journal) -> State | None:
    """The state that the journal's records give, or None if it has none."""
    stream = read_records(journal)
    if not isinstance(first := next(stream, None), records.Start):
        return None
    state = State(first)
    for number, record in enumerate(stream, 2):
        try:
            state.apply(record)
        except (LookupError, TypeError, ValueError, AssertionError) as error:
            raise DamagedJournal(journal.path, number, error) from None
    return state
