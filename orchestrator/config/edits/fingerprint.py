"""Hashes all that a simulation's results depend on, and finds what has changed since earlier."""

import os
import shlex
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from orchestrator.config.commands import SCRIPTS, find_on_path, source_in
from orchestrator.config.defaults import FORMAT
from orchestrator.config.edits import format_1, format_2
from orchestrator.config.edits.callables import Behaviour
from orchestrator.config.edits.files import Files, digest
from orchestrator.config.edits.keys import key_digests
from orchestrator.config.schema import SimulationSection
from orchestrator.formats.formatting import listed
from orchestrator.formats.text import decode
from orchestrator.simulation.messages import Function, Program, Simulation
from orchestrator.simulation.placeholders import written
from orchestrator.simulation.workspace import left_out

PYTHON = "{}.{}".format(*sys.version_info)


@dataclass(frozen=True)
class Fingerprint:
    """The digests of a model, which the journal stores at each start."""

    parts: dict[str, str]  # An edit of any of these makes another model.
    side_files: dict[str, str] = field(default_factory=dict)  # An edit of these may not matter.
    unchecked: list[str] = field(default_factory=list)  # the parts in which an edit goes unseen
    python: str = PYTHON
    keys: dict[str, str] = field(default_factory=dict)  # the keys of `simulation`; see keys.py
    # These five are for a function that is given as a callable.
    values: dict[str, str] = field(default_factory=dict)
    bytecode: str | None = None
    source: str | None = None
    modules: dict[str, str] = field(default_factory=dict)  # the user's source files
    changing: dict[str, str] = field(default_factory=dict)  # values that the code itself changes
    format_1: bool = False  # Format 1 stored `parts` alone, by rules of its own.
    format: int = 2  # the journal format by whose rules the digests were made
    # Whether the model uses a library outside site-packages, which format 2 took for its own code.
    has_library: bool = False


@dataclass(frozen=True)
class Edits:
    """The parts of a model that have surely changed, and those that could not be compared."""

    certain: list[str]
    unchecked: list[str]


def fingerprint(
    simulation: Simulation, campaign_file: Path | None, section: SimulationSection | None = None
) -> Fingerprint:
    """Hash a `simulation`, which was built from this `section` of the campaign file."""
    found = _of_code_and_files(simulation, campaign_file)
    return replace(found, keys=key_digests(section)) if section else found


def _of_code_and_files(simulation: Simulation, campaign_file: Path | None) -> Fingerprint:
    model = simulation.model
    files = Files(simulation.home, model.search if isinstance(model, Function) else ())
    if isinstance(model, Program):
        parts = _program(model, files, campaign_file)
    elif not isinstance(model, Function):
        parts = {"the runs' maker": "manual"}
    elif model.given is not None:
        try:
            return _of_callable(model, files, simulation.home)
        except Exception as error:  # Looking at a model's objects can run any code.
            return Fingerprint({}, unchecked=[f"the function ({error!r})"], format=FORMAT)
    elif model.module.endswith(".py"):
        files.add(Path(model.module))
        parts = {"the function": f"{files.name(Path(model.module))}:{model.name}"}
    else:
        files.add_module(model.module, installed_too=True)
        parts = {"the function": f"{model.module}:{model.name}"}
    unchecked = list(dict.fromkeys(files.unchecked))
    return Fingerprint(
        parts | files.code, files.side, unchecked, format=FORMAT, has_library=files.has_library
    )


def _of_callable(model: Function, files: Files, home: Path) -> Fingerprint:
    found = whole = Behaviour(model.given, files)
    changing = {}
    if found.changing:
        whole = Behaviour(model.given, Files(home, model.search), whole=True)
        names = listed([f"'{name}'" for name in found.changing], 5)
        changing[names] = digest(repr([whole.bytecode, whole.values]))
    modules = Files(home, model.search, models_only=True)
    for file in whole.source_files:
        modules.add_source(file)
    return Fingerprint(
        parts=files.code,
        side_files=modules.side | files.side,
        unchecked=list(dict.fromkeys([*files.unchecked, *modules.unchecked, *found.unchecked])),
        values=found.values,
        bytecode=found.bytecode,
        source=found.source,
        modules=modules.code,
        changing=changing,
        format=FORMAT,
        has_library=files.has_library or modules.has_library,
    )


def _program(program: Program, files: Files, campaign_file: Path | None) -> dict[str, str]:
    parts, commands = {}, []
    for name, template in program.templates.items():
        parts[name] = digest(decode(written(template.text).encode(errors="surrogateescape")))
        if template.mode & 0o100 or template.source.suffix in SCRIPTS:
            files.follow_script(written(template.text), template.source)
    for source in program.files.values():
        (files.add_folder if source.is_dir() else files.add)(source)
    if program.case:
        own = [os.path.relpath(campaign_file, program.case)] if campaign_file else []
        files.add_folder(program.case, [*left_out(program), *own])
    for step in program.steps:
        words = [written(word) for word in step]
        for word in words:
            _add_word(word, files, program)
        shown = (
            files.name(Path(w)) if os.path.isabs(w) and os.path.isfile(w) else w for w in words
        )
        commands.append(shlex.join("python" if _is_python(word) else word for word in shown))
    return {"the command": " ; ".join(commands), **parts}


def _is_python(word: str) -> bool:
    """Say whether the word names Python. Another version of it is no edit of the model."""
    return Path(word).name.rstrip("0123456789.") == "python"


def _add_word(word: str, files: Files, program: Program) -> None:
    path = Path(word.rpartition("=")[2])
    if _is_python(word) or len(word) > 1000 or os.path.normpath(word) in program.templates:
        return
    if program.case and (source := source_in({".": program.case}, word)):
        if source.is_file() and (os.access(source, os.X_OK) or source.suffix.lower() in SCRIPTS):
            files.add(source)
    elif path.is_absolute() and path.is_file():
        is_code = os.access(path, os.X_OK) or path.suffix.lower() in SCRIPTS
        (files.add if is_code else files.add_side)(path)
    elif "/" not in word and (found := find_on_path(word)):
        files.add_side(Path(found))


def edits(old: Fingerprint, new: Fingerprint, simulation: Simulation) -> Edits:
    """Compare the `old` fingerprint with the `new` one, which is that of the `simulation`."""
    found = _edits_of_code_and_files(old, new, simulation)
    keys = differing(old.keys, new.keys, old.keys | new.keys)
    return Edits([*found.certain, *keys], found.unchecked)


def _edits_of_code_and_files(old: Fingerprint, new: Fingerprint, simulation: Simulation) -> Edits:
    same_python, unchecked = old.python == new.python, list(new.unchecked)
    comparable = same_python or new.bytecode is None or (old.source and new.source)
    if not comparable:
        unchecked.append(f"the function's code, as it was last run by Python {old.python}")
    if old.format < new.format and new.modules:
        unchecked.append(f"parts of {listed(list(new.modules), 5)}, up to this upgrade")
    if old.format_1:
        return Edits(format_1.edits_since(old.parts, simulation, same_python), unchecked)
    if old.format == 2 and new.has_library:  # Its digests took in all of that library.
        unchecked.append("the model's Python code, up to this upgrade")
        return Edits(_differing_in_both(old.parts, new.parts), unchecked)
    if old.format == 2 and new.bytecode:
        new = _as_in_format_2(simulation)
    if old.changing and old.changing != new.changing and same_python:
        unchecked += [f"{names}, which the function itself changes" for names in old.changing]
    certain = differing(old.parts, new.parts, {**old.parts, **new.parts})
    values = differing(old.values, new.values, old.values)
    code = old.bytecode != new.bytecode if same_python else old.source != new.source
    if values or (code and comparable):
        read = [f"'{name}'" for name in values if name != "the function" and not code]
        certain.append(f"{read[0]} in the function" if read else "the function")
    # A module comes or goes only through an edit of other code, or under another working folder.
    return Edits(_differing_in_both(old.modules, new.modules) or certain, unchecked)


def _as_in_format_2(simulation: Simulation) -> Fingerprint:
    model = simulation.model
    assert isinstance(model, Function)
    found = format_2.Behaviour(model.given, files := Files(simulation.home, model.search))
    return Fingerprint(
        files.code, values=found.values, bytecode=found.bytecode, source=found.source
    )


def _differing_in_both(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return [name for name in old if name in new and old[name] != new[name]]


def differing(
    old: Mapping[str, str], new: Mapping[str, str], names: Mapping[str, str]
) -> list[str]:
    """List those of the `names` whose digests differ."""
    return [name for name in names if old.get(name) != new.get(name)]


def without_caches(new: Fingerprint, old: Fingerprint) -> Fingerprint:
    """Stop watching a list or a mapping that was empty at first. It is most likely a cache."""
    if old.format != new.format or old.bytecode != new.bytecode:
        return new
    return replace(new, values={name: x for name, x in new.values.items() if name in old.values})
