"""Brings the `parameters` of a campaign file into a standard form, and builds their `Space`."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from orchestrator.config import values
from orchestrator.config.alternatives import joint_space, under
from orchestrator.config.checks import refuse
from orchestrator.config.distributions import described, distribution
from orchestrator.config.document import Place, Problem
from orchestrator.config.formulas import build_constraints, build_formulas
from orchestrator.config.samples import read_samples
from orchestrator.config.schema import CampaignFile
from orchestrator.errors import suggest
from orchestrator.simulation.placeholders import RUN_FIELDS
from workflows.parameter import Parameter, Tabulated
from workflows.space import Space

RESERVED = ("id", "stage", "status", "seconds", "run.seed")  # columns of results.csv
_KINDS = ("distribution", "choices", "samples", "formula")
_RANGE_AS_TEXT = re.compile(r"\(?[-+.\deE]*\d\s*(,|;|\.\.+|to|\s-\s|–)\s*[-+.]*\d[-+.\deE]*\)?")


def normalise(
    parameters: Mapping[str, Any], home: Path, section: Place = ("parameters",)
) -> dict[str, Any]:
    """Rewrite each parameter as a constant, or as a mapping with one of the keys in `_KINDS`.

    Files of samples are read, so the result needs no file.
    """
    plain = {}
    for name, given in parameters.items():
        place = (*section, name)
        if name in (*RESERVED, *RUN_FIELDS):
            raise Problem(place, "this name is taken by the results. Choose another.")
        if not name.strip() or not name.isprintable():
            raise Problem(place, "a name must be printable text on one line.")
        try:
            plain[name] = _normalise(described(given) or _builtin(given), place, home)
        except ValueError as error:
            raise Problem(place, str(error)) from None
    return plain


def _builtin(value: Any) -> Any:
    """Convert a NumPy or pandas object, or a range, into plain Python values."""
    if isinstance(value, range):
        return list(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _normalise(given: Any, place: Place, home: Path) -> Any:
    if isinstance(given, list | tuple):
        if len(given) != 2 or any(isinstance(end, str) and end.isalpha() for end in given):
            raise ValueError(
                "a range is [low, high], with no decimal comma. For a list of values, "
                "write {choices: [...]}."
            )
        given = {"low": given[0], "high": given[1]}
    if not isinstance(given, Mapping):
        values.refuse_comma(given)
        if isinstance(given, str) and len(given) < 80 and _RANGE_AS_TEXT.fullmatch(given):
            raise ValueError(f"'{given}' would be a text constant. Write a range as [low, high].")
        return _constant(given)
    if "choices" in given:
        _allow_keys(given, place, "choices", "weights")
        return _weighted(given, "choices", _choices(_builtin(given["choices"])), place)
    if "samples" in given:
        _allow_keys(given, place, "samples", "column", "weights")
        samples = read_samples(_builtin(given["samples"]), given.get("column"), str(place[1]), home)
        return _weighted(given, "samples", samples, place)
    if "formula" in given:
        _allow_keys(given, place, "formula")
        return {"formula": str(given["formula"]).strip()}
    return _distribution(given, place)


def _allow_keys(given: Mapping[str, Any], place: Place, *keys: str) -> None:
    for key in given:
        if key not in keys:
            raise Problem((*place, key), f"does not go with '{keys[0]}'. {suggest(key, keys)}")


def _choices(choices: Any) -> list[Any]:
    if not isinstance(choices, list | tuple) or not choices:
        raise ValueError("choices takes a list of one or more values.")
    if any(choice is None for choice in choices):
        raise ValueError(
            "a choice is null or empty, which is no value. For the word, write 'null'."
        )
    if not all(isinstance(_builtin(choice), str | int | float) for choice in choices):
        raise ValueError("each choice must be a number, a word, true or false.")
    return [_constant(_builtin(choice)) for choice in choices]


def _weighted(given: Mapping[str, Any], kind: str, items: list[Any], place: Place) -> Any:
    """Check the weights of choices or samples, and drop the items whose weight is 0."""
    weights, place = _builtin(given.get("weights")), (*place, "weights")
    if weights is None:
        return {kind: items}
    if not isinstance(weights, list | tuple) or len(weights) != len(items):
        raise Problem(place, f"needs a list with a number for each of the {len(items):,} {kind}.")
    numbers = [values.number(_builtin(weight)) for weight in weights]
    if min(numbers) < 0 or not 0 < sum(numbers) < math.inf:
        raise Problem(place, "none may be negative, and one must be above 0.")
    kept = [k for k, weight in enumerate(numbers) if weight]
    return {kind: [items[k] for k in kept], "weights": [numbers[k] for k in kept]}


def _distribution(given: Mapping[str, Any], place: Place) -> dict[str, Any]:
    if "distribution" not in given and (odd := [k for k in given if k not in ("low", "high")]):
        raise Problem(
            (*place, odd[0]), f"needs a 'distribution' beside it. {suggest(odd[0], _KINDS)}"
        )
    plain: dict[str, Any] = {"distribution": str(given.get("distribution", "uniform")).lower()}
    for name, value in given.items():
        open_end = (name, _builtin(value)) in (("low", -math.inf), ("high", math.inf))
        if name != "distribution" and not open_end:
            try:
                plain[name] = values.number(_builtin(value))
            except ValueError as error:
                raise Problem((*place, name), str(error)) from None
    std_in_percent, mean_in_percent = (str(given.get(k)).endswith("%") for k in ("std", "mean"))
    if std_in_percent and not mean_in_percent and abs(plain.get("mean", 0)) not in (0, 1):
        problem = Problem(
            (*place, "std"),
            f"{given['std']} could be {plain['std']:g} or, of the mean, "
            f"{plain['std'] * abs(plain['mean']):g}. Write the number.",
        )
        refuse(problem, since=2)
    return plain


def _constant(value: Any) -> Any:
    values.refuse_comma(value)
    if isinstance(value, float):
        return values.number(value)
    if not isinstance(value, str | int) or "\0" in str(value):
        raise ValueError("needs a range such as [0, 1], a distribution, choices or a constant.")
    return value


def build_space(file: CampaignFile) -> Space:
    """Build the space of a file whose parameters `normalise` has rewritten."""
    if file.alternatives:
        return joint_space(file, dict(zip(file.alternatives, spaces_alone(file), strict=True)))
    given = {name: p for name, p in file.parameters.items() if isinstance(p, Mapping)}
    constants = {name: p for name, p in file.parameters.items() if name not in given}
    texts = {name: p["formula"] for name, p in given.items() if "formula" in p}
    varying = tuple(_parameter(name, p) for name, p in given.items() if name not in texts)
    if not varying:
        raise Problem(("parameters",), "all are constants. Give one a range, such as [0, 1].")
    _check_pairs(file.correlations, [parameter.name for parameter in varying])
    formulas = build_formulas(texts, varying, constants)
    constraints = build_constraints(file.constraints, list(file.parameters))
    space = Space(varying, constants, tuple(file.correlations), formulas, constraints)
    _check_copula(space)
    return space


def spaces_alone(file: CampaignFile) -> list[Space]:
    """Build the space of each alternative by itself, with the names that the simulation knows."""
    return [build_space(under(file, name)) for name in file.alternatives or ()]


def _parameter(name: str, given: Mapping[str, Any]) -> Parameter:
    if "samples" in given:
        return Parameter(name, Tabulated(given["samples"], given.get("weights")))
    if "choices" not in given:
        return distribution(name, given)
    count, weights = len(given["choices"]), given.get("weights")
    law = Tabulated(range(count), weights) if weights else stats.randint(0, count)
    return Parameter(name, law, choices=tuple(given["choices"]))


def _check_pairs(correlations: Sequence[tuple[str, str, float]], names: Sequence[str]) -> None:
    seen = set()
    for i, (a, b, rho) in enumerate(correlations):
        place = ("correlations", i)
        for name in (a, b):
            if name not in names:
                raise Problem(place, f"no parameter '{name}' varies freely. {suggest(name, names)}")
        if a == b or frozenset((a, b)) in seen:
            raise Problem(place, "give each pair of two different parameters once.")
        if not -1 < rho < 1:
            raise Problem(place, f"a correlation lies strictly between -1 and 1, not {rho:g}.")
        seen.add(frozenset((a, b)))


def _check_copula(space: Space) -> None:
    try:
        _ = space.copula
    except np.linalg.LinAlgError:
        cause = "these are impossible together (the matrix is not positive definite)"
        if np.linalg.eigvalsh(space.rank_correlations()[1]).min() > 0:
            cause = (
                "these rank correlations are possible, but no Gaussian copula has them: their "
                "transform 2·sin(π·ρ/6) is not positive definite"
            )
        raise Problem(("correlations",), f"{cause}. Weaken one.") from None
