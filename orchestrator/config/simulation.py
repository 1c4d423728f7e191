"""Turns the `simulation` of a campaign file into the model that workers run."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator import internal_packages
from orchestrator.config import commands, schema
from orchestrator.config.alternatives import alternatives_of, differing_constants, simulation_names
from orchestrator.config.checks import refuse
from orchestrator.config.defaults import Defaults, current_defaults
from orchestrator.config.document import Place, Problem
from orchestrator.config.outputs import build_outputs, check_regex
from orchestrator.config.parameters import spaces_alone
from orchestrator.config.paths import existing
from orchestrator.config.templates import MAX_TEMPLATE_BYTES, Placeholders, finest_formats
from orchestrator.formats.formatting import listed
from orchestrator.formats.text import open_text
from orchestrator.reading.entries import Outputs
from orchestrator.reading.outputs import source_of
from orchestrator.simulation.logs import STDERR, STDOUT
from orchestrator.simulation.messages import Function, Manual, Pieces, Program
from orchestrator.simulation.placeholders import PLACEHOLDER
from orchestrator.simulation.workspace import contents
from workflows.notices import Code, Notice
from workflows.space import Space

# Placeholders are tried with the values at this many points, and at this probability in each tail.
_SURVEYED, _RARE = 256, 1e-5
_MAX_CASE_FILES = 100_000


@dataclass(frozen=True)
class BuiltModel:
    model: Function | Program | Manual
    formats: dict[str, str] = field(default_factory=dict)  # the format of each value for a program
    warnings: list[Notice] = field(default_factory=list)


def outputs_of(file: schema.CampaignFile) -> Outputs:
    given = file.simulation
    kind = "manual" if given.manual else "program" if given.function is None else "function"
    names = simulation_names(file)
    return build_outputs(given.outputs, given.optional, names, kind, given.manual or ())


def build_model(
    file: schema.CampaignFile, space: Space, home: Path, defaults: Defaults
) -> BuiltModel:
    given, outputs = file.simulation, outputs_of(file)
    if given.manual:
        if len(set(given.manual)) < len(given.manual):
            raise Problem(("simulation", "manual"), "names an output twice. Keep one.")
        return BuiltModel(Manual(outputs))
    spaces = spaces_alone(file) or [space]
    if given.function is None:
        runs_here = file.cluster.kind in ("local", "serial")
        differing = differing_constants(file)
        built = _program(given, outputs, spaces, differing, home, defaults, runs_here)
        each = alternatives_of(file).each
        formats = {own: spec for name, spec in built.formats.items() for own in each(name)}
        return replace(built, formats=built.formats | formats)
    formulas = (*spaces[0].formulas.values(), *spaces[0].constraints)
    read = {name for formula in formulas for name in formula.reads}
    read |= {name for formula in outputs.formulas.values() for name in formula.names}
    function = replace(_function(given, outputs, home), dispensable=frozenset(read))
    in_this_process = file.cluster.kind == "serial" and given.timeout is None
    if in_this_process and (clash := internal_packages.clash(function.search)):
        raise Problem(("cluster", "kind"), f"{clash} Rename it, or leave out 'kind: serial'.")
    return BuiltModel(function)


def _function(given: schema.SimulationSection, outputs: Outputs, home: Path) -> Function:
    if callable(given.function):
        search = tuple(os.path.abspath(folder) for folder in sys.path)
        return Function("", "", given.function, search, given.vectorized, outputs)
    place = ("simulation", "function")
    module, _, name = (part.strip() for part in (given.function or "").rpartition(":"))
    if not module or not name:
        raise Problem(place, "write model.py:function or package.module:function.")
    search = (str(home),)
    if module.endswith(".py"):
        file = existing(module, home, place)
        module, search = str(file), (str(file.parent), *search)
    return Function(module, name, None, search, given.vectorized, outputs)


def _program(
    given: schema.SimulationSection,
    outputs: Outputs,
    spaces: Sequence[Space],
    differing: Sequence[str],
    home: Path,
    defaults: Defaults,
    runs_here: bool,
) -> BuiltModel:
    """Build a program. The alternatives have these `spaces`, and set the `differing` constants."""
    check_regex(given.fail_on, ("simulation", "fail_on"))
    case = _case(given.case, home) if given.case else None
    sources, files = _templates_and_links(given, home, case)
    stdin = _add_stdin(given.stdin, home, case, sources, files) if given.stdin else None
    _refuse_shared_outputs(outputs, files)
    each = [_possible_values(space, defaults.max_seed) for space in spaces]
    possible = {name: [value for own in each for value in own[name]] for name in each[0]}
    placeholders = Placeholders(possible, defaults.number_width)
    templates = {
        name: placeholders.in_template(path, defaults.templates_as_utf8)
        for name, path in sources.items()
    }
    start_files = sources | files | ({".": case} if case else {})

    def steps_of(section: Any, *keys: str) -> tuple[tuple[Pieces, ...], ...]:
        steps = []
        for i, command in enumerate(section.steps or [section.command or ""]):
            place: Place = (*keys, "steps", i) if section.steps else (*keys, "command")
            words = commands.words_of(command, place)
            first = commands.program_position(words)
            words = [
                commands.resolve_word(word, home, start_files, k == first)
                for k, word in enumerate(words)
            ]
            steps.append(tuple(placeholders.in_word(word, place) for word in words))
            if runs_here:
                may_be_built = i > 0 or section is not given
                commands.check_program(
                    words[first], home, start_files, sources.values(), place, may_be_built
                )
        return tuple(steps)

    steps, restart = steps_of(given, "simulation"), None
    if given.restart:
        restart = given.restart.built(steps_of(given.restart, "simulation", "restart"))
    program = Program(
        steps=steps,
        restart=restart,
        stdin=stdin,
        file_names={
            source_of(reader): placeholders.in_word(
                source_of(reader), ("simulation", "outputs", name, "file")
            )
            for name, reader in outputs.readers.items()
        },
        templates=templates,
        files=files,
        case=case,
        outputs=outputs,
        fail_on=given.fail_on,
        keep_all=given.keep == "all",
        number_width=defaults.number_width,
    )
    texts = [*(word for step in steps for word in step), *(t.text for t in templates.values())]
    formats = finest_formats(texts, possible)
    warnings = [
        *placeholders.warnings.values(),
        *_on_unused(spaces[0], differing, formats, outputs),
    ]
    if defaults.number_width is None:  # It began in format 1, and goes on as it did.
        return BuiltModel(program, {}, [*warnings, *_on_long_numbers(formats, possible)])
    return BuiltModel(program, formats, warnings)


def _case(name: str, home: Path) -> Path:
    place = ("simulation", "case")
    case = existing(name, home, place)
    if not case.is_dir():
        raise Problem(place, f"{case} is no folder. List single files under 'files'.")
    try:
        for count, (inside, entry) in enumerate(contents(case)):
            if count == _MAX_CASE_FILES:
                raise Problem(place, f"has more files than the limit of {_MAX_CASE_FILES:,}.")
            if entry.is_symlink() and Path(entry).resolve() in case.resolve().parents:
                raise Problem(place, f"its link {inside} leads to a folder around it. Remove it.")
    except OSError as error:
        raise Problem(place, f"{error.filename} cannot be read ({error.strerror}).") from None
    return case


def _templates_and_links(
    given: schema.SimulationSection, home: Path, case: Path | None
) -> tuple[dict[str, Path], dict[str, Path]]:
    """Return the sources of the templates and of the links, by their paths in a run's folder."""
    sources: dict[str, dict[str, Path]] = {"templates": {}, "files": {}}
    taken = [Path(STDOUT), Path(STDERR)]
    for kind, paths in (("templates", given.templates), ("files", given.files)):
        for i, name in enumerate(paths):
            place = ("simulation", kind, i)
            path, inside = _source_and_place(name, home, case, place)
            # A template inside a linked folder would be written into the user's own files.
            if any(inside.is_relative_to(other) or other.is_relative_to(inside) for other in taken):
                raise Problem(place, f"'{inside}' overlaps another file of the attempt's folder.")
            taken.append(inside)
            sources[kind][str(inside)] = path
    return sources["templates"], sources["files"]


def _source_and_place(name: str, home: Path, case: Path | None, place: Place) -> tuple[Path, Path]:
    """Return a file that the campaign names, and its path in the attempt's folder."""
    in_case_only = case and not (home / name).exists() and (case / name).exists()
    path = existing(name, case if case and in_case_only else home, place)
    base = next((folder for folder in (case, home) if folder in path.parents), None)
    return path, path.relative_to(base) if base else Path(path.name)


def _add_stdin(
    name: str, home: Path, case: Path | None, templates: dict[str, Path], files: dict[str, Path]
) -> str:
    """Add the file of `stdin` to the `templates` or the `files`, unless they have it already.

    It is a template if it has a placeholder. Returns its path in the attempt's folder.
    """
    path, inside = _source_and_place(name, home, case, place := ("simulation", "stdin"))
    if not path.is_file() or str(inside) in (STDOUT, STDERR):
        raise Problem(place, f"{path} cannot be read as standard input. Name another file.")
    for other, source in (templates | files).items():
        if inside.is_relative_to(other):
            if source / inside.relative_to(other) != path:
                raise Problem(place, f"'{inside}' overlaps another file of the attempt's folder.")
            return str(inside)
    if _has_placeholder(path):
        templates[str(inside)] = path
    elif not (case and case in path.parents):
        files[str(inside)] = path
    return str(inside)


def _has_placeholder(path: Path) -> bool:
    """Look only at the start, so a file too large for a template is refused and not just linked."""
    with open_text(path) as file:
        head = file.read(MAX_TEMPLATE_BYTES)
    return "\0" not in head and bool(PLACEHOLDER.search(head))


def _refuse_shared_outputs(outputs: Outputs, files: dict[str, Path]) -> None:
    for name, reader in outputs.readers.items():
        for link in files:
            if Path(source_of(reader)).is_relative_to(link):
                problem = Problem(
                    ("simulation", "outputs", name, "file"),
                    f"lies in '{link}', which all runs share through 'files', so one run could "
                    "read another's value. For a copy in each run, give the folder as 'case'.",
                )
                refuse(problem, since=2)


def _possible_values(space: Space, max_seed: int) -> dict[str, list[Any]]:
    """For each name that a placeholder can have, list values that span those it takes."""
    tails = np.repeat([[_RARE], [1 - _RARE]], space.d, axis=1)
    columns = space.with_formulas(space.to_physical(np.vstack([space.survey(_SURVEYED), tails])))
    allowed = space.allows(columns)
    allowed |= not allowed.any()
    possible = {name: columns[name][allowed].tolist() for name in space.names}
    possible |= {p.name: list(p.choices) for p in space.parameters if p.choices}
    for name, formula in space.formulas.items():
        values = columns[name][allowed]
        possible[name] = formula.values(np.where(np.isfinite(values), values, 0)).tolist()
    possible |= {name: [value] for name, value in space.constants.items()}
    return possible | {"run.id": [0], "run.seed": [1, max_seed], "run.mpi": [""]}


def _on_long_numbers(formats: dict[str, str], possible: dict[str, list[Any]]) -> list[Notice]:
    limit = current_defaults().number_width or 0
    reals = (x for name, spec in formats.items() if not spec for x in possible[name])
    warning = Notice(
        Code.OLD_NUMBER_WIDTH,
        f"This campaign goes on writing numbers of more than {limit} characters, as it began. "
        "If the solver reads no more than that, as CalculiX does, its results are wrong: "
        "start anew with --out.",
    )
    return [warning] if any(isinstance(x, float) and len(repr(x)) > limit for x in reals) else []


def _on_unused(
    space: Space, differing: Sequence[str], filled: dict[str, str], outputs: Outputs
) -> list[Notice]:
    """Warn of parameters that reach neither the program nor an output, even through a formula."""
    known = [*space.names, *space.constants, *space.formulas]
    used = {*filled, *(name for formula in outputs.formulas.values() for name in formula.names)}
    for name, formula in reversed(list(space.formulas.items())):
        if name in used:
            used.update(formula.reads)
    fixed = space.constants.keys() - differing
    unused = [name for name in known if name not in used and name not in fixed]
    missing = f"Neither the command nor a template has a {{{{placeholder}}}} for: {listed(unused)}."
    return [Notice(Code.PARAMETER_UNUSED, missing)] if unused else []
