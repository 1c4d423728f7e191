"""Builds a SciPy distribution from the name and the arguments in a campaign file."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from orchestrator.config import values
from orchestrator.config.document import Place, Problem
from orchestrator.errors import suggest
from workflows.parameter import Parameter

Arguments = Mapping[str, float]
_MOMENTS = ("mean", "std")
# The distributions that have names of our own, each with the sets of arguments that it takes.
_FORMS: dict[str, list[tuple[str, ...]]] = {
    "uniform": [("low", "high"), _MOMENTS],
    "normal": [_MOMENTS],
    "lognormal": [_MOMENTS, ("mu", "sigma")],
    "loguniform": [("low", "high")],
    "triangular": [("low", "mode", "high")],
    "integer": [("low", "high")],
}
_SCIPY_NAMES = {"weibull": "weibull_min", "gumbel": "gumbel_r", "exponential": "expon"}
# For these names, the nearest spelling would suggest another distribution.
_USUAL_NAMES = {"gaussian": "normal", "gauss": "normal", "binomial": "binom", "student": "t"}
# These may be given by their mean and std, as may any distribution that has no shape argument.
_BY_MOMENTS = ("weibull_min", "gamma", "beta")
_WEIBULL_SHAPES = (0.05, 1e5)  # the range in which a shape is sought
_FAMILIES = stats.rv_continuous | stats.rv_discrete


def distribution(name: str, given: Mapping[str, Any]) -> Parameter:
    """Build the parameter that a mapping with the key `distribution` describes."""
    place, arguments = ("parameters", name), dict(given)
    kind = arguments.pop("distribution")
    low, high = arguments.get("low", -math.inf), arguments.get("high", math.inf)
    if low > high or (low == high and kind != "integer"):
        raise Problem(place, f"low ({low:g}) must be below high ({high:g}).")
    try:
        build = _from_own_form if _has_own_form(kind, arguments) else _from_scipy_form
        parameter = Parameter(name, build(kind, arguments, place), low, high)
        with np.errstate(all="ignore"):
            first, last = parameter.ends
            finite = np.isfinite(parameter.quantile(np.array([0.01, 0.5, 0.99]))).all()
    except (ValueError, ArithmeticError) as error:
        raise Problem(place, str(error)) from None
    if first == last:
        hint = f" {BOUNDS_ADVICE}" if is_unscaled(parameter, given) else ""
        raise Problem(place, f"this {kind} distribution has nothing between low and high.{hint}")
    if not finite:
        raise Problem(place, f"these arguments are not valid for a {kind} distribution.")
    return parameter


BOUNDS_ADVICE = "low and high only cut a distribution; to move and stretch it, give loc and scale."


def is_unscaled(parameter: Parameter, given: Mapping[str, Any]) -> bool:
    """Say whether this is a continuous SciPy distribution with its standard location and scale."""
    placed = given.keys() & {"loc", "scale", *_MOMENTS}
    return not (placed or parameter.discrete or given["distribution"] in _FORMS)


def described(frozen: Any) -> dict[str, Any] | None:
    """Write a frozen SciPy distribution as a campaign file would. Anything else gives None."""
    if type(frozen).__module__.startswith("scipy.stats"):
        if type(frozen).__name__ in ("Normal", "StandardNormal"):
            return {"distribution": "normal", "mean": frozen.mu, "std": frozen.sigma}
        if type(frozen).__name__ == "Uniform":
            return {"distribution": "uniform", "low": frozen.a, "high": frozen.b}
        family: Any = getattr(frozen, "dist", frozen)
        if hasattr(family, "xk") and hasattr(family, "pk"):  # It is rv_discrete(values=...).
            shift = frozen.support()[0] - family.xk[0]
            return {"samples": (family.xk + shift).tolist(), "weights": family.pk.tolist()}
        name = str(getattr(family, "name", ""))
        if hasattr(frozen, "kwds") and type(family) is type(getattr(stats, name, None)):
            names = [*_shapes(family), "loc", "scale"]
            placed = {"loc": 0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
            return {"distribution": name, **placed}
    elif not isinstance(frozen, _FAMILIES):
        return None
    raise ValueError(
        "takes a frozen distribution that scipy.stats has by name, such as stats.gamma(2). "
        "For any other, give values drawn from it as {samples: [...]}."
    )


def _has_own_form(kind: str, given: Arguments) -> bool:
    """Say whether the arguments are ours. SciPy's uniform and loguniform take other ones."""
    scipys = kind in ("uniform", "loguniform") and given.keys() & {"loc", "scale", "a", "b"}
    return kind in _FORMS and not scipys


def _check_keys(
    given: Arguments, forms: Sequence[Sequence[str]], optional: Sequence[str], at: Place
) -> None:
    """Refuse arguments other than those of one of the `forms` and any of the `optional` ones."""
    needed = max(forms, key=lambda form: len(given.keys() & form))
    ways = ", or ".join(" and ".join(form) for form in forms if form)
    valid = dict.fromkeys([*needed, *optional, "low", "high"])
    for name in given:
        if name not in valid:
            mixed = any(name in form for form in forms)
            advice = "" if mixed else f" {suggest(name, valid)}"
            takes = f" This distribution takes {ways}." if ways else ""
            raise Problem((*at, name), f"not an argument here.{advice}{takes}")
    if missing := [name for name in needed if name not in given]:
        others = f" This distribution takes {ways}." if len(forms) > 1 else ""
        raise Problem(at, f"needs {' and '.join(missing)}.{others}")


def _check_positive(kind: str, given: Arguments, *names: str) -> None:
    for name in names:
        if given.get(name, 1) <= 0:
            raise ValueError(
                f"{name} must be above 0 for a {kind} distribution, not {given[name]:g}."
            )


def _from_own_form(kind: str, a: Arguments, place: Place) -> Any:
    _check_keys(a, _FORMS[kind][::-1] if "std" in a else _FORMS[kind], (), place)
    positive = {"lognormal": ("mean", "sigma"), "loguniform": ("low",)}.get(kind, ())
    _check_positive(kind, a, "std", *positive)
    match kind:
        case "normal":
            return stats.norm(a["mean"], a["std"])
        case "lognormal" if "mu" in a:
            return stats.lognorm(a["sigma"], scale=math.exp(a["mu"]))
        case "lognormal":
            log_variance = math.log1p((a["std"] / a["mean"]) ** 2)
            median = a["mean"] * math.exp(-log_variance / 2)
            return stats.lognorm(math.sqrt(log_variance), scale=median)
        case "loguniform":
            return stats.loguniform(a["low"], a["high"])
        case "integer":
            return stats.randint(values.whole(a["low"]), values.whole(a["high"]) + 1)
        case "uniform" if "std" in a:
            return _by_moments(stats.uniform, a)
    low, width = a["low"], a["high"] - a["low"]
    if kind == "uniform":
        return stats.uniform(low, width)
    if not low <= a["mode"] <= a["high"]:
        raise ValueError(f"mode ({a['mode']:g}) must lie between low and high.")
    return stats.triang((a["mode"] - low) / width, low, width)


def _shapes(family: Any) -> list[str]:
    return list(family.shapes.replace(",", " ").split()) if family.shapes else []


def _from_scipy_form(kind: str, given: Arguments, place: Place) -> Any:
    family = getattr(stats, _SCIPY_NAMES.get(kind, kind), None)
    if not isinstance(family, _FAMILIES):
        scipys = (name for name, found in vars(stats).items() if isinstance(found, _FAMILIES))
        advice = suggest(_USUAL_NAMES.get(kind, kind), [*_FORMS, *_SCIPY_NAMES, *scipys])
        raise Problem((*place, "distribution"), f"'{kind}' is unknown. {advice}")
    shapes, continuous = _shapes(family), isinstance(family, stats.rv_continuous)
    spellings = {shape.lower(): shape for shape in shapes}
    if len(shapes) == 1 and continuous and shapes[0] not in given:
        spellings["shape"] = shapes[0]
    given = {n if n in shapes else spellings.get(n.lower(), n): x for n, x in given.items()}
    optional = ["loc", "scale"] if continuous else ["loc"]
    if family.name == "expon" and "mean" in given and "std" not in given:
        _check_keys(given, [["mean"]], ["loc"], place)
        return stats.expon(given.get("loc", 0), given["mean"] - given.get("loc", 0))
    if continuous and (not shapes or family.name in _BY_MOMENTS):
        if given.keys() & _MOMENTS:
            # Two moments fix two arguments, so each shape leaves one of loc and scale to be given.
            _check_keys(given, [_MOMENTS, shapes], optional[: len(shapes)], place)
            _check_positive(kind, given, "std", "scale")
            return _by_moments(family, given)
        _check_keys(given, [shapes, _MOMENTS], optional, place)
    _check_keys(given, [shapes], optional, place)
    return family(**{name: given[name] for name in (*shapes, *optional) if name in given})


def _by_moments(family: Any, given: Arguments) -> Any:
    """Return the distribution of this family that has the given mean and standard deviation."""
    mean, std, loc = given["mean"], given["std"], given.get("loc", 0.0)
    if not family.shapes:
        if not math.isfinite(family.std()):
            raise ValueError("this distribution has no standard deviation. Give loc and scale.")
        scale = std / family.std()
        return family(mean - scale * family.mean(), scale)
    if family.name == "beta":
        scale = given.get("scale", 1.0)
        m, v = (mean - loc) / scale, (std / scale) ** 2
        if not 0 < v < m * (1 - m):
            raise ValueError(
                f"no beta distribution from {loc:g} to {loc + scale:g} has this mean and std. "
                "Its range is from loc to loc + scale."
            )
        return family(m * (m * (1 - m) / v - 1), (1 - m) * (m * (1 - m) / v - 1), loc, scale)
    if mean <= loc:
        raise ValueError(f"mean must be above {loc:g}, where this distribution starts.")
    variation = std / (mean - loc)
    shape = variation**-2 if family.name == "gamma" else _weibull_shape(variation)
    return family(shape, loc, (mean - loc) / family.mean(shape))


def _weibull_shape(variation: float) -> float:
    """Solves 1 + (std / mean)² = Γ(1 + 2/k) / Γ(1 + 1/k)² for k."""

    def excess(k: float) -> float:
        return float(special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k)) - math.log1p(
            variation**2
        )

    if excess(_WEIBULL_SHAPES[0]) < 0 or excess(_WEIBULL_SHAPES[1]) > 0:
        raise ValueError("std is too far from the mean in size. Give shape and scale.")
    return float(optimize.brentq(excess, *_WEIBULL_SHAPES, xtol=1e-14))
