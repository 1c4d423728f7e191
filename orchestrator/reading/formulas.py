"""The outputs that formulas compute from the others."""

import math
import re
from collections.abc import Mapping
from typing import Any

from orchestrator.errors import FinalFailure
from orchestrator.formats.expression import ExpressionError, normal
from orchestrator.reading.entries import LABEL, Outputs
from orchestrator.reading.values import flatten


def with_formulas(
    flat: dict[str, float], outputs: Outputs, values: Mapping[str, Any]
) -> dict[str, float]:
    """A formula reads outputs and, failing those, the run's parameters."""
    for name, formula in outputs.formulas.items():
        known = {**values, **_regrouped(flat)}
        present = set(map(normal, known))
        if any(outputs.is_optional(n) and n not in present for n in formula.names):
            continue
        try:
            computed = flatten({name: formula(known, arrays=True)}, outputs)
        except ExpressionError as error:
            raise FinalFailure(f"The formula of output '{name}': {error}") from None
        if computed.keys() & flat.keys():
            raise FinalFailure(f"The simulation gives '{name}' itself. Rename the formula")
        flat = flat | computed
    return flat


def _regrouped(flat: Mapping[str, float]) -> dict[str, Any]:
    """With the elements of each 1-D array in a list, and NaN for those that it lacks."""
    grouped: dict[str, Any] = {}
    for name, value in flat.items():
        if element := re.fullmatch(r"(.*)\[(\d{1,5})\]", name.partition(LABEL)[0]):
            items = grouped.setdefault(element[1], [])
            items += [math.nan] * (int(element[2]) - len(items)) + [value]
        else:
            grouped[name] = value
    return grouped
