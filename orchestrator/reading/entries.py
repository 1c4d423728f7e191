"""What a campaign file says of its outputs."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from orchestrator.formats.expression import Expression

MAX_OUTPUTS = 10_000
LABEL = "\t"  # between the name of an array's element and the label that pandas gave it


@dataclass(frozen=True)
class Reader:
    """One entry of `outputs`: where the output is found, and how a series becomes its value."""

    file: str | None = None
    regex: str | None = None
    key: str | None = None
    column: str | None = None
    after: str | None = None
    until: str | None = None
    axis: str | None = None
    between: tuple[float, float] | None = None
    at: tuple[float, ...] | None = None
    reduce: str | None = None
    row: str | None = None
    skip: str | None = None

    @property
    def takes_last(self) -> bool:
        return self.at is None and self.reduce in (None, "last")

    @property
    def needs_last_row(self) -> bool:
        """Whether the value rests on where the series ends."""
        return self.between is None and (self.takes_last or self.reduce == "integral")


@dataclass(frozen=True)
class Outputs:
    """All outputs of a simulation, by name."""

    readers: Mapping[str, Reader] = field(default_factory=dict)
    formulas: Mapping[str, Expression] = field(default_factory=dict)  # each may use earlier ones
    optional: frozenset[str] = frozenset()

    def is_optional(self, name: str) -> bool:
        """Whether a run may lack this output, or the array or mapping that it is a part of."""
        ends = [found.start() for found in re.finditer(r"[\[.\t]|$", name)] if self.optional else []
        return any(name[:end] in self.optional for end in ends)

    def unseen(self, names: Collection[str]) -> list[str]:
        """The optional outputs of which no part is among `names`."""
        alone = {name: Outputs(optional=frozenset([name])) for name in sorted(self.optional)}
        return [name for name, rule in alone.items() if not any(map(rule.is_optional, names))]
