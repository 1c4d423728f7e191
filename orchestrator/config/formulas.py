"""Parameters that are computed from others, and the constraints that points must meet."""

import graphlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from orchestrator.config.checks import began_before, warn
from orchestrator.config.document import Place, Problem
from orchestrator.formats.expression import Expression, ExpressionError
from workflows.notices import Code
from workflows.parameter import Parameter
from workflows.space import Columns, Formula, Space

# A design is spread over the whole cube. If the constraints leave a smaller share of it than this,
# the points that are run are no longer evenly spread.
MIN_FEASIBLE_SHARE = 0.01
_TRIED = 4096  # points at which formulas are tried before any run


@contextmanager
def formula_at(place: Place) -> Iterator[None]:
    """Turn an error in a formula into a `Problem` at this place of the campaign file."""
    try:
        yield
    except ExpressionError as error:
        raise Problem(place, str(error)) from None


def in_order(reads: Mapping[str, Collection[str]], section: Place) -> list[str]:
    """Sort the names of formulas so that each comes after those that it `reads`."""
    graph = {name: [other for other in others if other in reads] for name, others in reads.items()}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        message = f"it depends on itself ({' needs '.join(reversed(cycle))}). Break the circle."
        raise Problem((*section, cycle[0], "formula"), message) from None


def build_formulas(
    texts: Mapping[str, str], varying: Sequence[Parameter], constants: Mapping[str, Any]
) -> dict[str, Formula]:
    known = [*(parameter.name for parameter in varying), *constants, *texts]
    expressions, reads = {name: Expression(text) for name, text in texts.items()}, {}
    for name, expression in expressions.items():
        with formula_at(("parameters", name, "formula")):
            reads[name] = expression.reads(known)
    whole = [name for name, value in constants.items() if isinstance(value, int)]
    whole += [p.name for p in varying if p.whole and all(isinstance(c, int) for c in p.choices)]
    formulas = {}
    for name in in_order(reads, ("parameters",)):
        formulas[name] = Formula(
            expressions[name], tuple(reads[name]), expressions[name].is_whole(whole)
        )
        if formulas[name].whole:
            whole.append(name)
    return formulas


def build_constraints(texts: Sequence[str], known: Sequence[str]) -> tuple[Formula, ...]:
    constraints = []
    for i, expression in enumerate(map(Expression, texts)):
        with formula_at(("constraints", i)):
            constraints.append(Formula(expression, tuple(expression.reads(known))))
            if not expression.is_condition:
                raise ExpressionError(f"'{expression.text}' is no comparison. Write it as a < b.")
    return tuple(constraints)


def check_formulas(space: Space, other_values: Sequence[Any] = ()) -> None:
    """Refuse a formula that has no finite value at some point that meets the constraints.

    `other_values` are those that the constants have under other alternatives.
    """
    if not (space.formulas or space.constraints):
        return
    columns = space.to_physical(space.survey(_TRIED))
    count = len(columns[space.names[0]])
    places: list[Place] = [("parameters", name, "formula") for name in space.formulas]
    places += [("constraints", i) for i in range(len(space.constraints))]
    formulas = (*space.formulas.values(), *space.constraints)
    for place, formula in zip(places, formulas, strict=True):
        with formula_at(place):
            _check_words(formula, space, other_values)
            value = np.broadcast_to(formula.evaluate({**space.constants, **columns}), count)
        if place[0] == "parameters":
            columns[str(place[1])] = value
    if began_before(3):
        _warn_of_plain_floats(space, dict(zip(places, formulas, strict=True)), columns)
    check_room(space)
    allowed = space.allows(columns)
    for name in space.formulas:
        for row in np.flatnonzero(allowed & ~np.isfinite(columns[name]))[:1]:
            raise Problem(
                ("parameters", name, "formula"),
                f"it is {columns[name][row]} {_where(space, name, columns, row)}. Mend it, or "
                "leave such points out with constraints.",
            )


def check_room(space: Space) -> None:
    """Refuse constraints that leave too few of the points."""
    if space.feasible_share < MIN_FEASIBLE_SHARE:
        raise Problem(
            ("constraints",),
            f"only {100 * space.feasible_share:.2g}% of the points meet them, and "
            f"{MIN_FEASIBLE_SHARE:.0%} is the least. Narrow the ranges, or compute one parameter "
            "from the others with a formula.",
        )


def _warn_of_plain_floats(space: Space, formulas: dict[Place, Formula], columns: Columns) -> None:
    """Warn where the rounding of formats 1 and 2 changed a formula by more than its last digits.

    They took 0.1 + 0.2 for more than 0.3, so a comparison could go the other way.
    """
    now = {**space.constants, **columns}
    before = dict(now)
    for place, formula in formulas.items():
        assert isinstance(formula.evaluate, Expression)
        old, new = Expression(formula.evaluate.text, decimal=False)(before), formula.evaluate(now)
        size = np.abs(new[np.isfinite(new)]).max(initial=0)
        if not np.allclose(old, new, rtol=0, atol=1e-9 * size, equal_nan=True):
            message = (
                "the release that began this campaign got this wrong at some points, as it took "
                "0.1 + 0.2 for more than 0.3. New runs are right, but the estimates rest on the "
                "earlier ones too: start anew with --out."
            )
            warn(Code.OLD_ROUNDING, Problem(place, message))
        if place[0] == "parameters":
            before[str(place[1])] = old


def _check_words(formula: Formula, space: Space, other_values: Sequence[Any]) -> None:
    """Refuse a word that is no choice or constant, as a comparison with it would never hold."""
    assert isinstance(formula.evaluate, Expression)
    known = [*space.constants.values(), *(c for p in space.parameters for c in p.choices)]
    for word in formula.evaluate.words:
        if word not in known and word not in other_values:
            raise ExpressionError(
                f"no parameter is ever '{word}', and a formula gives numbers only."
            )


def _where(space: Space, name: str, columns: Columns, row: int) -> str:
    read = [other for other in space.formulas[name].reads if other in columns]
    values = ", ".join(f"{other} = {columns[other].item(row)}" for other in read[:5])
    return f"at {values}" if values else "everywhere"
