"""Parameters that are valid, but unlikely to mean what their author meant.

These checks are for a file that is about to be run. A stored campaign opens without them.
"""

import ast
import re
from collections.abc import Iterator, Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from orchestrator.config.checks import refuse
from orchestrator.config.distributions import BOUNDS_ADVICE, is_unscaled
from orchestrator.config.document import Problem
from orchestrator.config.samples import samples_column
from orchestrator.formats.expression import Expression, ExpressionError
from workflows.notices import Code, Notice
from workflows.parameter import Parameter
from workflows.space import Space

_LITTLE_LEFT = 0.01  # the share of a distribution's probability between `low` and `high`
_PAIRED_BY_CHANCE = 1e-3  # p-value of the rank correlation of two columns of samples
_PAIRED_COLUMNS = 20  # the most columns that are compared


def check_intent(
    space: Space, parameters: Mapping[str, Any], as_written: Mapping[str, Any], home: Path
) -> list[Notice]:
    """Refuse a parameter that surely means something else, and warn of one that may."""
    warnings: list[Notice] = []
    for parameter in space.parameters:
        if "distribution" in (given := parameters[parameter.name]):
            warnings += _on_cuts(parameter, given)
    for name, value in space.constants.items():
        if isinstance(value, str):
            warnings += _on_text(name, value, parameters)
    return [*warnings, *_on_paired_samples(space, as_written, home)]


def _on_cuts(parameter: Parameter, given: Mapping[str, Any]) -> Iterator[Notice]:
    """Warn if `low` and `high` seem meant to stretch the distribution, though they only cut it."""
    kind, name = given["distribution"], parameter.name
    start, end = map(float, parameter.distribution.support())
    low, high = given.get("low", start), given.get("high", end)
    if kind == "randint":
        yield Notice(
            Code.DISTRIBUTION_BOUNDS,
            f"'{name}' is never {high:g}, as SciPy's randint leaves out high. integer has both "
            "ends.",
        )
    if not is_unscaled(parameter, given) or (low, high) == (start, end):
        return
    bounded, beyond = np.isfinite(end - start), low < start or high > end
    if bounded and beyond:
        scale = (high - low) / (end - start)
        problem = Problem(
            ("parameters", name),
            f"a {kind} distribution lies between {start:g} and {end:g}. {BOUNDS_ADVICE} "
            f"For {low:g} to {high:g}, write loc: {low - scale * start:g}, scale: {scale:g}.",
        )
        refuse(problem, since=2)
        return
    first, last = parameter.ends
    if beyond or abs(last - first) < _LITTLE_LEFT or (bounded and start < low and high < end):
        lowest, highest = parameter.quantile(np.array([0.05, 0.95]))
        yield Notice(
            Code.DISTRIBUTION_BOUNDS,
            f"'{name}' lies mostly between {lowest:.3g} and {highest:.3g}: {BOUNDS_ADVICE}",
        )


def _on_text(name: str, text: str, parameters: Mapping[str, Any]) -> Iterator[Notice]:
    """Warn of a constant such as `2 * a`, which would reach the simulation as that text."""
    bare = re.sub(r"\{\{|\}\}", "", text).removeprefix("=").replace("^", "**")
    others = [other for other in parameters if other != name]
    try:
        expression = Expression(bare)
        read = expression.reads(others)
    except ExpressionError:
        if re.fullmatch(r"[A-Za-z]\w*\s*\([-+.\deE, ]+\)", text):
            yield Notice(
                Code.CONSTANT_IS_TEXT,
                f"'{name}' is the text '{text}' in every run. To vary it, give a 'distribution'.",
            )
        return
    if isinstance(expression.tree, ast.Name | ast.Constant | ast.UnaryOp) and "{{" not in text:
        return
    if read:
        problem = Problem(
            ("parameters", name),
            f"'{text}' would reach the simulation as text. To compute it, write "
            f"{{formula: {bare.strip()}}}; to pass the text, {{choices: ['{text}']}}.",
        )
        refuse(problem, since=2)
    elif not re.fullmatch(r"\d+([-/]\d+){2}", text):  # A date is no formula.
        yield Notice(
            Code.CONSTANT_IS_TEXT,
            f"'{name}' is the text '{text}'. For its value, write {{formula: {bare.strip()}}}.",
        )


def _on_paired_samples(space: Space, as_written: Mapping[str, Any], home: Path) -> Iterator[Notice]:
    """Warn of correlated columns in one file of samples, as they are drawn independently."""
    files = {
        name: given
        for name, given in as_written.items()
        if isinstance(given, Mapping) and isinstance(given.get("samples"), str | Path)
    }
    columns = {
        name: samples_column(given["samples"], given.get("column"), name, home)
        for name, given in list(files.items())[: _PAIRED_COLUMNS if len(files) > 1 else 0]
    }
    declared = {frozenset((a, b)) for a, b, _ in space.correlations}
    for a, b in combinations(columns, 2):
        if files[a]["samples"] == files[b]["samples"] and frozenset((a, b)) not in declared:
            both = np.column_stack([columns[a], columns[b]])
            both = both[~np.isnan(both).any(axis=1)]
            if len(both) > 2 and np.ptp(both, axis=0).all():
                rho, p = stats.spearmanr(both)
                if p < _PAIRED_BY_CHANCE:
                    yield Notice(
                        Code.SAMPLES_CORRELATED,
                        f"'{a}' and '{b}' are drawn independently, but in {files[a]['samples']} "
                        f"they go together. Add correlations: [[{a}, {b}, {0.99 * rho:.2f}]].",
                    )
