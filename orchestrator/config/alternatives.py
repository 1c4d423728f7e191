"""The `alternatives` of a campaign file: their checks, and the one space that holds them all."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from orchestrator.config.document import Problem
from orchestrator.config.schema import CampaignFile
from orchestrator.errors import suggest
from orchestrator.reading.entries import Outputs
from workflows.alternatives import NAME, Alternatives
from workflows.notices import Code, Notice
from workflows.space import Floats, Formula, Space

_LONGEST_NAME = 40  # It is part of the names of folders.
# In results.csv, `output.` marks an output that has the name of a parameter.
_TAKEN = "output"


def alternatives_of(file: CampaignFile) -> Alternatives:
    return Alternatives(tuple(file.alternatives or ()))


def under(file: CampaignFile, alternative: str) -> CampaignFile:
    """Return the campaign of one alternative alone."""
    parameters = file.parameters | (file.alternatives or {})[alternative]
    return file.model_copy(update={"parameters": parameters, "alternatives": None})


def differing_constants(file: CampaignFile) -> list[str]:
    """List the constants that any alternative sets."""
    return list({name: None for own in (file.alternatives or {}).values() for name in own})


def simulation_names(file: CampaignFile) -> list[str]:
    """List the names of all values that the simulation is given."""
    return list(dict.fromkeys([*file.parameters, *differing_constants(file)]))


def check_alternatives(file: CampaignFile) -> list[Notice]:
    """Refuse alternatives that cannot be compared, and return warnings. The file is normalised."""
    given = file.alternatives or {}
    if len(given) < 2:
        raise Problem(("alternatives",), "needs two or more to compare. Add one, or remove it.")
    _check_names(list(given), file.parameters)
    for alternative, constants in given.items():
        for name, value in constants.items():
            place = ("alternatives", alternative, name)
            if isinstance(value, Mapping):
                raise Problem(
                    place,
                    "must be a constant: a number, a word, true or false. To let it vary too, add "
                    "a parameter with a formula of this constant and of one that varies.",
                )
            if isinstance(file.parameters.get(name), Mapping):
                raise Problem(
                    place,
                    "is no constant under 'parameters'. An alternative sets constants only: remove "
                    "it there, or give this one another name.",
                )
            lacking = [other for other in given if name not in given[other]]
            if lacking and name not in file.parameters:
                theirs = [key for key in given[lacking[0]] if key not in constants]
                raise Problem(
                    place,
                    f"'{lacking[0]}' has no value for it. Give it one, or give a default under "
                    f"'parameters'. {suggest(name, theirs) if theirs else ''}".rstrip(),
                )
    return _on_twins(file)


def _check_names(names: list[str], parameters: Collection[str]) -> None:
    for k, name in enumerate(names):
        place = ("alternatives", name)
        if not re.fullmatch(NAME, name) or len(name) > _LONGEST_NAME:
            message = f"a name has up to {_LONGEST_NAME} letters, digits, _ and -. Choose another."
            raise Problem(place, message)
        if name == _TAKEN:
            raise Problem(place, "this name is taken by the results. Choose another.")
        if twin := next((n for n in names[:k] if n.casefold() == name.casefold()), None):
            raise Problem(place, f"differs from '{twin}' only in case. Rename one.")
        if clash := next((p for p in parameters if p.startswith(f"{name}.")), None):
            raise Problem(place, f"the parameter '{clash}' would pass for its own. Rename one.")


def _on_twins(file: CampaignFile) -> list[Notice]:
    """Warn of two alternatives with the same constants. Manual runs may differ in other ways."""
    seen: dict[str, Any] = {}
    for name in () if file.simulation.manual else alternatives_of(file):
        parameters = under(file, name).parameters
        if twin := next((other for other in seen if seen[other] == parameters), None):
            text = f"The alternatives '{twin}' and '{name}' have the same constants."
            return [Notice(Code.ALTERNATIVES_ALIKE, text)]
        seen[name] = parameters
    return []


@dataclass(frozen=True)
class _Under:
    """A formula that reads `wall`, and is given `thick.wall` for it."""

    evaluate: Callable[[Mapping[str, Any]], Floats]
    names: dict[str, str]

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        return self.evaluate({plain: values[name] for plain, name in self.names.items()})


def joint_space(file: CampaignFile, spaces: Mapping[str, Space]) -> Space:
    """Build the space of all alternatives from the `spaces` of each alone.

    What differs between them, a constant or a formula that rests on one, is named as in
    `thick.wall`. A point must meet the constraints under every alternative.
    """
    first = next(iter(spaces.values()))
    differing = set(differing_constants(file))
    for name, formula in first.formulas.items():
        if differing.intersection(formula.reads):
            differing.add(name)

    def named(name: str, alternative: str) -> str:
        return f"{alternative}.{name}" if name in differing else name

    def bound(formula: Formula, alternative: str) -> Formula:
        if differing.isdisjoint(formula.reads):
            return formula
        names = {name: named(name, alternative) for name in formula.reads}
        return Formula(_Under(formula.evaluate, names), tuple(names.values()), formula.whole)

    pairs = spaces.items()
    constraints = [
        bound(constraint, alternative)
        for alternative, space in pairs
        for constraint in space.constraints
        if space is first or differing.intersection(constraint.reads)
    ]
    return replace(
        first,
        constants={named(n, a): s.constants[n] for n in first.constants for a, s in pairs},
        formulas={named(n, a): bound(s.formulas[n], a) for n in first.formulas for a, s in pairs},
        constraints=tuple(constraints),
    )


def parameter_columns(file: CampaignFile, space: Space) -> list[str]:
    """List the parameters' columns in a table: the shared ones, then each alternative's own."""
    known = dict.fromkeys([*space.names, *space.constants, *space.formulas])
    return list(dict.fromkeys([*(name for name in file.parameters if name in known), *known]))


def joint_outputs(outputs: Outputs, alternatives: Alternatives) -> Outputs:
    """Give the outputs their names in the campaign. Their formulas still read the plain names."""
    return Outputs(
        {n: reader for name, reader in outputs.readers.items() for n in alternatives.each(name)},
        {n: formula for name, formula in outputs.formulas.items() for n in alternatives.each(name)},
        frozenset(alternatives.with_differences(outputs.optional)),
    )
