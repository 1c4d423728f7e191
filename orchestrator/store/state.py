"""All that is known of a campaign. Live or resumed, it comes from applying journal records."""

import base64
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.strata import grade
from orchestrator.config.campaign_file import settings_of
from orchestrator.config.goal import unknown_output
from orchestrator.config.parameters import build_space
from orchestrator.config.schema import CampaignFile
from orchestrator.errors import InputError
from orchestrator.store.journal import FORMAT, Journal, Record
from workflows.estimation.estimate import Estimate
from workflows.scheduling.campaign import Campaign, Stop
from workflows.scheduling.growth import run_seeds
from workflows.scheduling.runs import FAILED
from workflows.space import Floats


def stage_record(old: Floats, new: Floats) -> Record:
    points = base64.b64encode(new.astype("<f8").tobytes()).decode()
    return {"type": "stage", "grade": grade(np.concatenate([old, new])), "points": points}


def estimates_record(stage: int, estimates: Mapping[str, Estimate]) -> Record:
    outputs = {name: asdict(estimate) for name, estimate in estimates.items()}
    return {"type": "estimates", "stage": stage, "outputs": outputs}


class State:
    def __init__(self, start: Record) -> None:
        """From the journal's first record. The parameters never change after it."""
        self.file = CampaignFile.model_validate(start["campaign"])
        self.space = build_space(self.file.parameters, self.file.correlations)
        self.campaign = Campaign(self.space, settings_of(self.file, start["seed"], self.space.d))
        self.start = start  # of the latest invocation
        self.starts = 0
        self.stop: Stop | None = None  # of the latest invocation
        self.lasting_warnings: list[str] = []
        self.imported: Record | None = None
        self.grades: list[float] = []
        self.folders: dict[int, str] = {}  # of each run's last attempt that came to an end
        self.unread: set[int] = set()  # runs whose program succeeded, but not its reading
        self.attempts: list[tuple[float, float, str]] = []  # when each ended, seconds, status
        self.slots: list[tuple[float, int]] = []  # when the number of slots changed, and to what
        self._stages: list[tuple[dict[str, NDArray[Any]], NDArray[np.int64]]] = []
        self._checked: tuple[str, ...] = ()
        self._clock = start["time"]
        self.apply(start)

    def apply(self, record: Record) -> None:
        getattr(self, f"_on_{record['type']}")(record)

    def _on_start(self, record: Record) -> None:
        if self.slots and self.slots[-1][1]:  # the last controller was killed
            self.slots.append((self._clock, 0))
        edited = record["simulation"] != self.start["simulation"]
        self.start, self.stop = record, None
        self.starts += 1
        self.file = CampaignFile.model_validate(record["campaign"])
        self.campaign.restart(settings_of(self.file, record["seed"], self.space.d), edited)
        stages = len(self.campaign.runs.sizes)
        del self.grades[stages:], self._stages[stages:]

    def _on_stage(self, record: Record) -> None:
        points = np.frombuffer(base64.b64decode(record["points"]), "<f8").reshape(-1, self.space.d)
        self.campaign.add_stage(points)
        self.grades.append(record["grade"])
        if "import" in record:
            self._on_import(record["import"])

    def _on_import(self, record: Record) -> None:
        self.imported = record
        columns = {name: np.array(column, float) for name, column in record["outputs"].items()}
        self.campaign.adopt(len(record["kept"]), columns)

    def _on_attempt(self, record: Record) -> None:
        run, status = record["id"], record["status"]
        self.campaign.tell(
            run,
            record["attempt"],
            status,
            record["seconds"],
            record.get("outputs"),
            record.get("error", ""),
        )
        self._clock = record["ended"]
        self.attempts.append((record["ended"], record["seconds"], status))
        if status != "interrupted":
            self.folders.pop(run, None)
            if "folder" in record:
                self.folders[run] = record["folder"]
            self._note_reading(run, record.get("unread", False))

    def _note_reading(self, run: int, unread: bool) -> None:
        (self.unread.add if unread else self.unread.discard)(run)

    def _on_estimates(self, record: Record) -> None:
        estimates = {
            name: Estimate(**fields | {"interval": fields["interval"] and (*fields["interval"],)})
            for name, fields in record["outputs"].items()
        }
        self.campaign.add_estimates(record["stage"], estimates)

    def _on_retry(self, record: Record) -> None:
        self.campaign.reopen(np.flatnonzero(self.campaign.runs.status == FAILED).tolist())
        self.unread.clear()

    def _on_reread(self, record: Record) -> None:
        self.campaign.reopen([run["id"] for run in record["runs"]])
        for run in record["runs"]:
            self.campaign.settle(run["id"], run.get("outputs"), run.get("error", ""))
            self._note_reading(run["id"], "error" in run)

    def _on_slots(self, record: Record) -> None:
        self._clock = record["time"]
        self.slots.append((record["time"], record["count"]))

    def _on_stop(self, record: Record) -> None:
        self._on_slots({"time": record["time"], "count": 0})
        self.stop = Stop(record["status"], record["reason"])
        self.lasting_warnings += record["warnings"]

    def fault(self) -> str | None:
        """A mistake in the campaign file that shows only once the simulation has run."""
        runs = self.campaign.runs
        if self.campaign.times.learnt and runs.names != self._checked:
            if problem := unknown_output(self.file.stop, self.file.statistics, runs.names):
                return f"{problem.place[0]}: {problem} Mend the campaign and run it again."
            self._checked = runs.names
        return None

    def stage_inputs(self, stage: int) -> tuple[dict[str, NDArray[Any]], NDArray[np.int64]]:
        """The physical values and the seeds of a stage's runs."""
        runs, seed = self.campaign.runs, self.campaign.settings.seed
        for k in range(len(self._stages), stage + 1):
            points = runs.points[runs.first(k) : runs.sizes[k]]
            columns = self.space.to_physical(points)
            if k == 0 and self.imported:  # as the user gave them, not rounded through the cube
                for name, given in self.imported["parameters"].items():
                    columns[name][: len(given)] = given
            self._stages.append((columns, run_seeds(seed, k, len(points))))
        return self._stages[stage]

    def inputs(self) -> dict[str, NDArray[Any]]:
        """The values of each varying parameter, for all points by id."""
        stages = [self.stage_inputs(k)[0] for k in range(len(self.campaign.runs.sizes))]
        return {
            n: np.concatenate([s[n] for s in stages] or [np.empty(0)]) for n in self.space.names
        }


def replay(journal: Journal) -> State | None:
    """The state that the journal's records give, or None if it has none."""
    state = None
    for record in journal.read():
        if record["type"] == "start" and record["format"] > FORMAT:
            raise InputError(
                f"{journal.path} has format {record['format']}, from a later version of "
                "lhs-orchestrator. Upgrade to open it."
            )
        if state is not None:
            state.apply(record)
        elif record["type"] == "start":
            state = State(record)
        else:
            raise InputError(f"{journal.path}, line 1: the start is missing. Restore the file.")
    return state
