"""Reads a campaign file or mapping, and refuses a bad one before any run."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from kernels.design.boslhs import valid_size
from orchestrator.config.alternatives import (
    alternatives_of,
    check_alternatives,
    joint_outputs,
    simulation_names,
)
from orchestrator.config.checks import checking, warn
from orchestrator.config.cluster import check_cluster
from orchestrator.config.defaults import FORMAT, Defaults, current_defaults
from orchestrator.config.document import Document, Problem, decimal_commas, read_document
from orchestrator.config.formulas import check_formulas, check_room
from orchestrator.config.goal import (
    check_groups,
    check_tolerances,
    focus_size,
    goal_of,
    unknown_output,
)
from orchestrator.config.intent import check_intent
from orchestrator.config.parameters import build_space, normalise, spaces_alone
from orchestrator.config.schema import CampaignFile, section_of
from orchestrator.config.simulation import build_model
from orchestrator.errors import suggest
from orchestrator.reading.entries import Outputs
from orchestrator.simulation.messages import Simulation
from workflows.notices import Code, Notice
from workflows.scheduling.settings import Settings
from workflows.settings import MAX_POINTS, Budget, Design
from workflows.space import Space

MAX_FIRST_COORDINATES = 50_000_000  # points times parameters in the first stage
_KINDS = {
    "dict_type": "must be a mapping of names to values",
    "model_type": "must be a mapping of keys to values",
    "list_type": "must be a list, such as [a, b]",
    "tuple_type": "must be a list, such as [a, b, 0.7]",
    "missing": "is missing. Add it",
    "too_short": "must not be empty",
}


@dataclass(frozen=True)
class Config:
    """A valid campaign, with the document that errors point into."""

    file: CampaignFile
    document: Document
    home: Path  # the folder that the campaign's paths start from
    space: Space
    simulation: Simulation
    defaults: Defaults
    formats: dict[str, str]  # the format in which a program gets each parameter
    warnings: list[Notice]

    @property
    def path(self) -> Path | None:
        """The path of the campaign file, or None if the campaign was given as a mapping."""
        return self.home / Path(self.document.source).name if self.document.text else None

    @property
    def names(self) -> list[str]:
        """The names of all parameters, the constants too."""
        return simulation_names(self.file)


@contextmanager
def located(document: Document) -> Iterator[None]:
    """Turn a `Problem` into the error that names the file and the line."""
    try:
        yield
    except Problem as problem:
        raise document.error(problem.place, str(problem)) from None


def load(
    source: str | os.PathLike[str] | Mapping[str, Any], defaults: Defaults | None = None
) -> Config:
    """Read and check a campaign. If it continues a stored one, that one's `defaults` apply."""
    defaults = defaults or current_defaults()
    document, home = open_campaign(source)
    warnings: list[Notice] = []
    with located(document), checking(defaults.format, document, warnings):
        # The file is first checked as it was written, so that an error names the user's own keys.
        validate(document.data)
        file = validate(defaults.fill(document.data))
        file, space, doubts = with_space(file, home)
        _check_stop(file)
        _check_design(file, space.d, defaults)
        check_cluster(file.cluster)
        built = build_model(file, space, home, defaults)
        outputs = built.model.outputs
        if file.simulation.function is None and outputs.readers:
            names = alternatives_of(file).with_differences([*outputs.readers, *outputs.formulas])
            if problem := unknown_name(file, names, outputs, declared=True):
                raise problem
    simulation = Simulation(built.model, home, file.simulation.timeout, file.simulation.cores)
    warnings += [*doubts, *decimal_commas(document), *built.warnings]
    return Config(file, document, home, space, simulation, defaults, built.formats, warnings)


def open_campaign(source: str | os.PathLike[str] | Mapping[str, Any]) -> tuple[Document, Path]:
    """Return the campaign's document, and the folder that its paths start from."""
    if isinstance(source, Mapping):
        return Document(dict(source)), Path.cwd()
    return read_document(Path(source)), Path(os.path.abspath(source)).parent


def with_space(file: CampaignFile, home: Path) -> tuple[CampaignFile, Space, list[Notice]]:
    """Return the file with its parameters normalised, their space, and warnings about them."""
    plain = file.model_copy(update={"parameters": normalise(file.parameters, home)})
    if file.alternatives is not None:
        return _with_alternatives(plain, file.parameters, home)
    space = build_space(plain)
    warnings = check_intent(space, plain.parameters, file.parameters, home)
    check_formulas(space)
    check_groups(plain.statistics, space)
    return plain, space, warnings


def _with_alternatives(
    file: CampaignFile, as_written: Mapping[str, Any], home: Path
) -> tuple[CampaignFile, Space, list[Notice]]:
    """Do what `with_space` does, and check each alternative as a campaign of its own."""
    given = {
        name: normalise(constants, home, ("alternatives", name))
        for name, constants in (file.alternatives or {}).items()
    }
    file = file.model_copy(update={"alternatives": given})
    warnings, spaces = check_alternatives(file), spaces_alone(file)
    values = [value for space in spaces for value in space.constants.values()]
    for (name, constants), space in zip(given.items(), spaces, strict=True):
        try:
            warnings += check_intent(space, file.parameters | constants, as_written, home)
            check_formulas(space, values)
        except Problem as problem:
            if problem.place[-1] in constants:
                raise Problem(("alternatives", name, problem.place[-1]), str(problem)) from None
            raise Problem(problem.place, f"under '{name}', {problem}") from None
    check_room(space := build_space(file))
    check_groups(file.statistics, spaces[0])
    return file, space, list(dict.fromkeys(warnings))


def unknown_name(
    file: CampaignFile, names: Sequence[str], outputs: Outputs, declared: bool = False
) -> Problem | None:
    """Find the first key that asks about an output which is neither among `names` nor optional.

    The `names` are the campaign's, such as `thick.drag`, and the `outputs` the simulation's. Where
    the names are only `declared`, what an array or a part of JSON holds is not known yet.
    """
    alternatives = alternatives_of(file)
    optional = joint_outputs(outputs, alternatives).optional
    unseen = [name for name in optional if not declared and name not in names]
    asked = file.stop, file.statistics, alternatives
    return unknown_output(*asked, [*names, *unseen], declared or bool(unseen), declared)


def load_space(path: Path) -> Space:
    """Read the parameters alone, so the file needs no simulation or budget."""
    document = read_document(path)
    with located(document), checking(FORMAT, document, []):
        data = document.data
        file = validate(data | {"simulation": {"command": "-"}} if isinstance(data, dict) else data)
        return with_space(file, Path(os.path.abspath(path)).parent)[1]


def validate(data: Any) -> CampaignFile:
    if not isinstance(data, dict):
        raise Problem((), "not a campaign. 'orchestrate init' writes one to start from.")
    try:
        return CampaignFile.model_validate(data)
    except ValidationError as error:
        raise _problem(error.errors()[0], data) from None


def _problem(error: Mapping[str, Any], data: Any) -> Problem:
    """Put a pydantic error into our own words, at the nearest place that the data has."""
    kind, context, given = error["type"], error.get("ctx", {}), error["input"]
    place: list[str | int] = []
    for part in error["loc"]:
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        if not in_list and not (isinstance(data, dict) and (part in data or kind == "missing")):
            break
        place.append(part)
        data = data[part] if in_list else data.get(part)
    if kind == "unknown_key":
        section = section_of(context["key"])
        moved = f"unknown key. It belongs under '{section}'."
        return Problem((*place, str(context["key"])), moved if section else error["msg"])
    if kind == "value_error":
        message = str(context["error"])
    elif kind == "literal_error":
        valid = re.findall(r"'(\w+)'", context["expected"])
        message = f"{given!r} is not valid. {suggest(given, valid)}"
    elif place[:1] == ["correlations"]:
        message = "each entry is [a, b, correlation], with no decimal comma."
    elif kind == "too_long":
        message = f"has {len(given):,} entries; the limit is {context['max_length']:,}."
    elif kind in _KINDS:
        message = f"{_KINDS[kind]}."
    else:
        message = f"{error['msg'].replace('Input should', 'must')}, not {given!r:.60}."
    return Problem(tuple(place), message)


def _check_stop(file: CampaignFile) -> None:
    check_tolerances(file.stop, file.statistics, alternatives := alternatives_of(file))
    limits = file.budget.model_dump(exclude_none=True)
    if file.simulation.manual and (timed := sorted(limits.keys() - {"runs"})):
        raise Problem(("budget", timed[0]), "manual runs are not timed. Limit them with 'runs'.")
    if not limits and not goal_of(file.stop, file.estimator, alternatives).has_tolerance:
        raise Problem(
            ("stop",),
            "the campaign would never end. Give stop: {rtol: 0.01} or budget: {runs: 100}.",
        )
    if limits.get("runs", 0) > MAX_POINTS:  # Files use a huge budget to mean none.
        message = f"a campaign stops at the limit of {MAX_POINTS:,} points, whatever its budget."
        warn(Code.BUDGET_ABOVE_LIMIT, Problem(("budget", "runs"), message))


def _check_design(file: CampaignFile, d: int, defaults: Defaults) -> None:
    design, place = file.design, ("design", "initial")
    if (design.initial or 0) * d > MAX_FIRST_COORDINATES:
        raise Problem(
            place, f"the limit with {d} parameters is {MAX_FIRST_COORDINATES // d:,} points."
        )
    if design.method != "boslhs":
        return
    if file.constraints:
        raise Problem(("constraints",), "cannot go with method: boslhs. Remove one.")
    if design.import_:
        raise Problem(("design", "import"), "cannot go with method: boslhs. Remove one.")
    try:
        size = valid_size(design.initial or defaults.initial, d)
    except ValueError as error:
        raise Problem(("design", "method"), str(error)) from None
    if design.initial not in (None, size) or size > MAX_POINTS:
        half = f"{size // 2} or " if valid_size(size // 2, d) == size // 2 else ""
        raise Problem(place, f"no BOSLHS has {design.initial} points here. Use {half}{size}.")
    if size > (file.budget.runs or math.inf):
        raise Problem(("budget", "runs"), f"the first stage, a BOSLHS, needs {size} runs.")


def settings_of(file: CampaignFile, seed: int, d: int, defaults: Defaults) -> Settings:
    """Convert a checked campaign file into the settings of `workflows`."""
    given, simulation = file.design, file.simulation
    initial = given.initial or defaults.initial
    step, factor = (
        (given.growth, Design.factor)
        if isinstance(given.growth, int)
        else (None, float(given.growth.removesuffix("x")))
    )
    if given.method == "boslhs":
        initial = valid_size(initial, d)
    placing = given.vacancies, given.criterion, given.throws, focus_size(given.focus)
    design = Design(initial, given.method, factor, step, *placing)
    budget = Budget(**file.budget.model_dump(exclude_none=True))
    return Settings(
        seed,
        design,
        goal_of(file.stop, file.estimator, alternatives_of(file), file.statistics.groups),
        budget,
        simulation.cores,
        simulation.retries,
        simulation.max_failed,
    )
