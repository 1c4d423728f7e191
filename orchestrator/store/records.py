"""The records of the journal: their types, and their form as JSON. docs/storage.md lists them.

Format 1 lacks the fields that have a default here. Fields are only ever added.
"""

import base64
import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.config.defaults import FORMAT, FORMAT_1, Defaults
from orchestrator.config.edits.fingerprint import Fingerprint
from orchestrator.reading.remarks import Remark, decode_remarks, encode_remarks
from orchestrator.simulation.messages import AttemptResult
from workflows.estimation.estimate import ESTIMATOR_VERSION, Estimate
from workflows.notices import Notice
from workflows.sample import Focus
from workflows.scheduling.decisions import Ending
from workflows.space import Floats

Json = dict[str, Any]


@dataclass(frozen=True)
class Start:
    """An invocation begins."""

    time: float
    seed: int
    campaign: Json  # the campaign file, with its defaults filled in
    text: str  # the same as the user wrote it
    simulation: Fingerprint
    warnings: list[Notice]
    import_digest: str | None
    versions: dict[str, str]
    defaults: Defaults  # those of the release that began the campaign
    formats: dict[str, str] = field(default_factory=dict)  # in which a program gets each value
    lasting_warnings: list[Notice] = field(default_factory=list)  # for all later invocations too
    reading: int = 0  # the version of the reading, which formats 1 and 2 did not store
    format: int = FORMAT


@dataclass(frozen=True)
class OtherRows:
    """Imported rows that are no part of the hypercube, and only inform the fits."""

    kept: list[int]  # positions among the file's rows
    lines: list[int]
    points: list[list[float]]  # in the unit cube
    parameters: dict[str, list[Any]]
    outputs: dict[str, list[float | None]]


@dataclass(frozen=True)
class Import:
    """The rows of `design.import` that fit the first stage, which become its first runs."""

    kept: list[int]  # positions among the file's rows
    left_out: list[int]  # line numbers
    exact: bool  # whether no other choice keeps more rows
    parameters: dict[str, list[Any]]
    outputs: dict[str, list[float | None]]
    others: OtherRows | None = None  # those of `left_out` that inform the fits


@dataclass(frozen=True)
class Analysis:
    """Marks the first stage as a table given to `analyze`. A row with no result has failed."""

    table: str  # the file's name
    lines: list[int]  # of each run
    fair: bool  # whether the runs are a fair sample of the distributions
    warnings: list[Notice]


@dataclass(frozen=True)
class Inputs:
    """The values and seeds of a stage's runs. They are stored, as SciPy's rounding may change."""

    stage: int
    numbers: Floats  # row by row: each parameter's value or choice's position, then the formulas
    seeds: NDArray[np.int64]


@dataclass(frozen=True)
class Stage:
    """The design grows."""

    grade: float
    points: Floats  # the new ones in the unit cube, row by row
    inputs: Inputs | None = None
    imported: Import | None = None
    excluded: Floats | None = None  # further points, which break a constraint and are no runs
    focus: Focus | None = None  # what the points are placed for, if they are not the hypercube's


@dataclass(frozen=True)
class Estimates:
    """The estimates after a stage, by output or statistic."""

    stage: int
    outputs: dict[str, Estimate]


@dataclass(frozen=True)
class OutdatedEstimates:
    """What is read in place of estimates that another version of the estimator made."""

    stage: int


@dataclass(frozen=True)
class Retry:
    """The failed runs become pending."""


@dataclass(frozen=True)
class Reread:
    """Kept folders were read again."""

    runs: dict[int, dict[str, float] | str]  # by id: the outputs, or an error
    remarks: dict[int, list[Remark]] = field(default_factory=dict)  # as in `AttemptResult`


@dataclass(frozen=True)
class SlotCount:
    """The number of slots from `time` on."""

    time: float
    count: int


@dataclass(frozen=True)
class Usage:
    """Where the core time of this invocation has gone so far. A later record replaces it."""

    core_seconds: dict[str, float]  # by part; results/usage.py lists them


@dataclass(frozen=True)
class Stopped:
    """An invocation ends."""

    time: float
    status: Ending
    reason: str
    warnings: list[Notice] = field(default_factory=list)  # they stay with the campaign
    side_files: dict[str, str] | None = None  # as in the fingerprint, as the runs left them


Record = (
    Start
    | Stage
    | Inputs
    | Import
    | Analysis
    | AttemptResult
    | Estimates
    | OutdatedEstimates
    | Retry
    | Reread
    | SlotCount
    | Usage
    | Notice  # something that happened during the invocation, such as a bad host
    | Stopped
)


class LaterFormatError(Exception):
    """A later release wrote the record. The argument is its format."""


def encode(record: Record) -> Json:
    match record:
        case AttemptResult():
            return {"type": "attempt", **record.to_json()}
        case Start():
            fields = asdict(record) | {
                "warnings": _encode_notices(record.warnings),
                "lasting_warnings": _encode_notices(record.lasting_warnings),
            }
            fields["import"] = fields.pop("import_digest")
            return {"type": "start", "format": fields.pop("format"), **fields}
        case Stage():
            stage = {"type": "stage", "grade": record.grade, "points": _pack(record.points, "<f8")}
            if record.inputs:
                stage["inputs"] = _encode_inputs(record.inputs)
            if record.imported:
                stage["import"] = asdict(record.imported)
            if record.excluded is not None:
                stage["excluded"] = _pack(record.excluded, "<f8")
            if record.focus:
                stage["focus"] = record.focus.value
            return stage
        case Inputs():
            return {"type": "inputs", **_encode_inputs(record)}
        case Import():
            return {"type": "import", **asdict(record)}
        case Analysis():
            warnings = _encode_notices(record.warnings)
            return {"type": "analysis", **vars(record), "warnings": warnings}
        case Estimates():
            outputs = {name: _encode_estimate(found) for name, found in record.outputs.items()}
            return {
                "type": "estimates",
                "estimator": ESTIMATOR_VERSION,
                "stage": record.stage,
                "outputs": outputs,
            }
        case Retry():
            return {"type": "retry"}
        case Reread():
            return {"type": "reread", "runs": [_encode_reread(record, run) for run in record.runs]}
        case SlotCount():
            return {"type": "slots", **asdict(record)}
        case Usage():
            return {"type": "usage", **asdict(record)}
        case Notice():
            return {"type": "notice", **record.to_json()}
        case Stopped():
            return {"type": "stop", **asdict(record), "warnings": _encode_notices(record.warnings)}
    raise TypeError(f"{record} is never written")


def decode(stored: Mapping[str, Any]) -> Record:
    fields = dict(stored)
    match kind := fields.pop("type"):
        case "attempt":
            return AttemptResult.from_json(fields)
        case "start":
            return _decode_start(fields)
        case "stage":
            inputs = _decode_inputs(fields["inputs"]) if "inputs" in fields else None
            imported = _decode_import(fields["import"]) if "import" in fields else None
            excluded = _unpack(fields["excluded"], "<f8") if "excluded" in fields else None
            focus = Focus(fields["focus"]) if "focus" in fields else None
            points = _unpack(fields["points"], "<f8")
            return Stage(fields["grade"], points, inputs, imported, excluded, focus)
        case "inputs":
            return _decode_inputs(fields)
        case "import":
            return _decode_import(fields)
        case "analysis":
            return Analysis(warnings=_decode_notices(fields.pop("warnings")), **fields)
        case "estimates":
            return _decode_estimates(fields)
        case "retry":
            return Retry()
        case "reread":
            return _decode_reread(fields["runs"])
        case "slots":
            return SlotCount(**fields)
        case "usage":
            return Usage(**fields)
        case "notice":
            return Notice.from_json(fields)
        case "stop":
            fields["warnings"] = _decode_notices(fields.get("warnings", ()))
            return Stopped(status=Ending(fields.pop("status")), **fields)
    raise ValueError(f"no record has the type '{kind}'")


def _decode_start(fields: Json) -> Start:
    if fields["format"] > FORMAT:
        raise LaterFormatError(fields["format"])
    if fields["format"] == 1:
        python = fields["versions"]["python"].rpartition(".")[0]
        fields["simulation"] = Fingerprint(fields["simulation"], python=python, format_1=True)
        fields["defaults"] = FORMAT_1
    else:
        fields["simulation"] = Fingerprint(**fields["simulation"])
        fields["defaults"] = Defaults(**fields["defaults"])
    for key in "warnings", "lasting_warnings":
        fields[key] = _decode_notices(fields.get(key, ()))
    return Start(import_digest=fields.pop("import"), **fields)


def _decode_import(fields: Json) -> Import:
    typed: Json = {"others": OtherRows(**fields["others"])} if fields.get("others") else {}
    return Import(**fields | typed)


def _encode_reread(record: Reread, run: int) -> Json:
    result = record.runs[run]
    stored: Json = {"id": run, "error" if isinstance(result, str) else "outputs": result}
    if run in record.remarks:
        stored["remarks"] = encode_remarks(record.remarks[run])
    return stored


def _decode_reread(runs: list[Any]) -> Reread:
    results = {run["id"]: run.get("error", run.get("outputs")) for run in runs}
    remarks = {run["id"]: decode_remarks(run["remarks"]) for run in runs if "remarks" in run}
    return Reread(results, remarks)


def _encode_inputs(inputs: Inputs) -> Json:
    numbers, seeds = _pack(inputs.numbers, "<f8"), _pack(inputs.seeds, "<i4")
    return {"stage": inputs.stage, "numbers": numbers, "seeds": seeds}


def _decode_inputs(fields: Json) -> Inputs:
    seeds = _unpack(fields["seeds"], "<i4").astype(np.int64)
    return Inputs(fields["stage"], _unpack(fields["numbers"], "<f8"), seeds)


def _decode_estimates(fields: Json) -> Estimates | OutdatedEstimates:
    names = {known.name for known in dataclasses.fields(Estimate)}
    same_fields = all(stored.keys() == names for stored in fields["outputs"].values())
    if fields.get("estimator", 1) != ESTIMATOR_VERSION or not same_fields:
        return OutdatedEstimates(fields["stage"])
    outputs = {name: _decode_estimate(stored) for name, stored in fields["outputs"].items()}
    return Estimates(fields["stage"], outputs)


def _encode_estimate(estimate: Estimate) -> Json:
    return vars(estimate) | {
        "doubt": estimate.doubt and estimate.doubt.to_json(),
        "notes": _encode_notices(estimate.notes),
    }


def _decode_estimate(stored: Json) -> Estimate:
    typed: Json = {
        "interval": stored["interval"] and tuple(stored["interval"]),
        "doubt": stored["doubt"] and Notice.from_json(stored["doubt"]),
        "notes": tuple(_decode_notices(stored["notes"])),
    }
    return Estimate(**stored | typed)


def _encode_notices(notices: Iterable[Notice]) -> list[Json]:
    return [notice.to_json() for notice in notices]


def _decode_notices(stored: Iterable[Json | str]) -> list[Notice]:
    return [Notice.from_json(notice) for notice in stored]


def _pack(array: NDArray[Any], dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _unpack(text: str, dtype: str) -> NDArray[Any]:
    return np.frombuffer(base64.b64decode(text), dtype)
