"""Alternatives: each point is run under each, and their outputs are compared run by run.

The output `drag` becomes `thin.drag`, `thick.drag` and `thick.drag - thin.drag`. A difference is
then an output like any other, so the estimator needs to know nothing of alternatives.
"""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

NAME = r"\w[\w-]*"  # of an alternative
_DIFFERENCE = re.compile(rf"({NAME})\.(.+) - ({NAME})\.\2")
_ROUNDING = 4 * sys.float_info.epsilon

Values = Mapping[str, Any]


class Difference(NamedTuple):
    alternative: str
    output: str
    against: str

    def __str__(self) -> str:
        return f"{self.alternative}.{self.output} - {self.against}.{self.output}"


def difference_of(name: str) -> Difference | None:
    """Parse a name like `thick.drag - thin.drag`. Any other name gives None."""
    found = " - " in name and _DIFFERENCE.fullmatch(name)
    return Difference(*found.groups()) if found else None


def subtract(value: Any, against: Any) -> Any:
    """Subtract numbers or arrays. Values that differ by rounding alone give exactly 0."""
    gap = value - against
    return gap * (abs(gap) > _ROUNDING * abs(against)) + 0.0  # Adding 0 turns -0.0 into 0.0.


@dataclass(frozen=True)
class Alternatives:
    """The names of a campaign's alternatives. The others are compared with the first."""

    names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def owner(self, name: str) -> str | None:
        """The alternative that a name such as `thick.drag` begins with."""
        first, dot, _ = name.partition(".")
        return first if dot and first in self.names else None

    def difference(self, name: str) -> Difference | None:
        found = difference_of(name) if self.owner(name) else None
        return found if found and found.against == self.names[0] else None

    def plain(self, name: str) -> str:
        """`drag` for `thick.drag` and for a difference of it; any other name as it is."""
        if found := self.difference(name):
            return found.output
        return name.partition(".")[2] if self.owner(name) else name

    def each(self, name: str) -> list[str]:
        """The name under each alternative, or by itself if there are none."""
        return [f"{alternative}.{name}" for alternative in self.names] or [name]

    def with_differences(self, outputs: Iterable[str]) -> list[str]:
        """All names that these outputs of the simulation have in the campaign."""
        names = []
        for output in outputs:
            names += self.each(output)
            names += [str(Difference(other, output, self.names[0])) for other in self.names[1:]]
        return names

    def own(self, alternative: str, values: Values) -> dict[str, Any]:
        """Those of `values` that belong to one alternative, by their plain names."""
        prefix = f"{alternative}."
        return {
            name.removeprefix(prefix): value
            for name, value in values.items()
            if name.startswith(prefix) and not self.difference(name.partition("\t")[0])
        }

    def given_to(self, alternative: str | None, parameters: Values) -> dict[str, Any]:
        """What the simulation gets under an alternative: the shared parameters, and its own."""
        if alternative is None:
            return dict(parameters)
        shared = {name: value for name, value in parameters.items() if not self.owner(name)}
        return shared | self.own(alternative, parameters)

    def joined(
        self, outputs: Mapping[str, Values], is_optional: Callable[[str], bool]
    ) -> dict[str, Any]:
        """One run's outputs, or columns of them, from those under each alternative.

        Arrays of different lengths or labels are not compared, since the same index need not be
        the same place. Only an optional array may lack elements.
        """
        first, *others = self.names
        arrays = {name: _by_array(outputs[name]) for name in self.names}
        joined: dict[str, Any] = {}
        for array in dict.fromkeys(array for own in arrays.values() for array in own):
            against = arrays[first].get(array, {})
            found = {name: _in_order(arrays[name].get(array, {}), against) for name in others}
            for name, own in {first: against, **found}.items():
                joined |= {f"{name}.{key}": value for key, value in own.items()}
            for name, own in found.items():
                if all(map(is_optional, own.keys() ^ against.keys())):
                    for key in (key for key in against if key in own):
                        output, tab, label = key.partition("\t")
                        difference = f"{Difference(name, output, first)}{tab}{label}"
                        joined[difference] = subtract(own[key], against[key])
        return joined


def _by_array(outputs: Values) -> dict[str, dict[str, Any]]:
    """Group the outputs by array. A single value counts as an array of its own.

    An element's name may end in a tab and its label.
    """
    arrays: dict[str, dict[str, Any]] = {}
    for key, value in outputs.items():
        name = key.partition("\t")[0]
        arrays.setdefault(name.rpartition("[")[0] if name.endswith("]") else name, {})[key] = value
    return arrays


def _in_order(elements: Values, against: Values) -> Values:
    """Elements with the same labels as `against` get its positions, whatever their own order."""
    by_label = {key.partition("\t")[2]: value for key, value in elements.items()}
    places = {key.partition("\t")[2]: key for key in against}
    if "" in places or by_label.keys() != places.keys():
        return elements
    return {key: by_label[label] for label, key in places.items()}
