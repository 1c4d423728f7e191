"""Which parameters depend on each other, through a correlation or a constraint."""

from collections.abc import Iterator, Sequence

from workflows.space import Space


def dependence(space: Space) -> str | None:
    """How the parameters depend on each other, in words, or None if they are independent."""
    if space.copula[0]:
        return "correlated"
    return "tied by constraints" if space.constrained else None


def split_by(space: Space, group: Sequence[str]) -> str | None:
    """A tie between a parameter in `group` and one outside it, in words, if there is one."""
    for names, verb in _ties(space):
        inside = [name for name in names if name in group]
        outside = [name for name in names if name not in group]
        if inside and outside:
            return f"{inside[0]} {verb} {outside[0]}"
    return None


def _ties(space: Space) -> Iterator[tuple[list[str], str]]:
    for a, b, correlation in space.correlations:
        if correlation:
            yield [a, b], "is correlated with"
    for constraint in space.constraints:
        # A constraint that does not say what it reads may read any parameter.
        read = set(constraint.reads or space.names)
        for name in reversed(list(space.formulas)):  # A formula reads only earlier ones.
            if name in read:
                read.update(space.formulas[name].reads)
        yield [name for name in space.names if name in read], "shares a constraint with"
