"""The outputs that formulas compute from the others."""

import math
import re
from collections.abc import Mapping
from typing import Any

from orchestrator.errors import Failure, FinalFailure
from orchestrator.formats.expression import Expression, ExpressionError, MissingElement, normal_name
from orchestrator.reading.entries import LABEL, Outputs
from orchestrator.reading.values import flatten

_FAR = 1e100  # stands in for an element that is lacking, to see whether a formula rests on it


def with_formulas(
    flat: Mapping[str, float], outputs: Outputs, values: Mapping[str, Any]
) -> dict[str, float]:
    """The outputs in `flat`, and those that the formulas compute from them.

    A name in a formula is an output or, failing that, one of the parameters in `values`. In `flat`,
    NaN stands for an optional output that the run lacks. The result leaves those out.
    """
    for name, formula in outputs.formulas.items():
        known = {**values, **_regrouped(flat, outputs)}
        present = set(map(normal_name, known))
        if any(outputs.is_optional(n) and n not in present for n in formula.names):
            continue
        try:
            computed = flatten({name: _evaluated(formula, known)}, outputs)
        except ExpressionError as error:
            if isinstance(error, MissingElement) and outputs.is_optional(name):
                continue
            raise FinalFailure(f"The formula of output '{name}': {error}") from None
        if computed.keys() & flat.keys():
            raise FinalFailure(f"The simulation gives '{name}' itself. Rename the formula")
        flat = {**flat, **computed}
    return {name: x for name, x in flat.items() if not math.isnan(x)}


def with_new_formulas(
    stored: Mapping[str, float], old: Outputs, new: Outputs, values: Mapping[str, Any]
) -> dict[str, float] | str:
    """A run's outputs with the `new` formulas in place of the `old`, or the cause of a failure."""
    read = {
        name: x
        for name, x in stored.items()
        if name.partition("[")[0] not in old.formulas and name not in old.formulas
    }
    try:
        return with_formulas(read, new, values)
    except Failure as failure:
        return str(failure)


def _evaluated(formula: Expression, known: Mapping[str, Any]) -> Any:
    """The formula's value, or NaN where it depends on an element that the run lacks.

    A comparison with NaN is just false, so such elements are also tried at both extremes.
    """
    import numpy as np

    value = formula(known, arrays=True)
    arrays = {name: known[name] for name in formula.reads(known) if isinstance(known[name], list)}
    if any(np.isnan(items).any() for items in arrays.values()):
        for far in (-_FAR, _FAR):
            filled = {name: np.nan_to_num(items, nan=far) for name, items in arrays.items()}
            value = np.where(formula({**known, **filled}, arrays=True) == value, value, np.nan)
    return value


def _regrouped(flat: Mapping[str, float], outputs: Outputs) -> dict[str, Any]:
    """The outputs with the elements of each 1-D array in a list, and NaN for those it lacks."""
    arrays: dict[str, dict[int, float]] = {}
    grouped: dict[str, Any] = {}
    for name, value in flat.items():
        if element := re.fullmatch(r"(.*)\[(\d{1,5})\]", name.partition(LABEL)[0]):
            arrays.setdefault(element[1], {})[int(element[2])] = value
        elif not math.isnan(value):
            grouped[name] = value
    for name, elements in arrays.items():
        places = (name in outputs.readers and outputs.readers[name].at) or ()
        grouped[name] = [
            elements.get(k, math.nan) for k in range(max(len(places), max(elements) + 1))
        ]
    return grouped
