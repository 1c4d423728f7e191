"""Arithmetic in which 0.1 + 0.2 is 0.3, and the precision of a typed number.

People write decimals, which floats only approach. In plain arithmetic, a comparison or a `floor`
falls on the wrong side at the very values that they chose.
"""

import re
from typing import Any

import numpy as np

_DIGITS = 12  # of the decimals that are restored
_ERROR = 4 * np.finfo(float).eps  # the most that one operation on rounded operands is off by
_EXACT_POWERS = 22  # 10**22 is the last power of ten that is a float
_EXACT_INTEGERS = 2.0**53
_MOST_PLACES = 300
_POWERS = np.array([float(10**n) for n in range(_MOST_PLACES + 1)])


def rounding_of(typed: str) -> float:
    """Half a unit in the last place of a typed number."""
    mantissa, _, exponent = re.sub("[dD]", "e", typed).lower().replace("−", "-").partition("e")
    decimals = re.search(r"[.,](\d*)$", mantissa)
    place = int(exponent or 0) - (len(decimals[1]) if decimals else 0)
    return 0.5 * 10.0 ** max(-_MOST_PLACES, min(_MOST_PLACES, place))


def as_decimal(result: Any, scale: Any) -> Any:
    """The short decimal within the rounding error of each `result`, or else the result itself.

    The error is in proportion to `scale`. For a difference, that is the larger operand.
    """
    leading = np.floor(np.frexp(scale)[1] * np.log10(2)).astype(int)  # the first digit's place
    places = np.clip(_DIGITS - leading, -_MOST_PLACES, _MOST_PLACES)
    up, down = _POWERS[np.maximum(places, 0)], _POWERS[np.maximum(-places, 0)]
    digits = np.rint(result * up / down)
    decimal = np.array(digits * down / up)
    is_exact = _is_integer(result, scale)
    is_near = (np.abs(decimal - result) <= _ERROR * scale) & np.isfinite(scale) & ~is_exact
    if (extreme := is_near & (np.abs(places) > _EXACT_POWERS)).any():
        pairs = zip(np.asarray(digits)[extreme], np.asarray(places)[extreme], strict=True)
        decimal[extreme] = [float(f"{whole:.0f}e{-place}") for whole, place in pairs]
    return np.where(is_near, decimal + 0.0, result)  # Adding zero turns -0.0 into 0.0.


def _is_integer(x: Any, scale: Any) -> Any:
    """Whether x is an integer of a size that floats calculate with exactly."""
    return (x == np.rint(x)) & (scale <= _EXACT_INTEGERS)


def calculate(function: str, *operands: Any) -> Any:
    """Apply the NumPy `function` to floats as if they were the decimals that they stand for."""
    if function in ("floor_divide", "mod"):
        a, b = operands
        quotient = calculate("divide", a, b)
        divides = (quotient == np.rint(quotient)) & (quotient != 0) & np.isfinite(quotient)
        divides &= ~(_is_integer(a, abs(a)) & _is_integer(b, abs(b)))
        if function == "floor_divide":
            return np.where(divides, quotient, np.floor_divide(a, b))
        return np.where(divides, 0.0, as_decimal(np.mod(a, b), np.maximum(abs(a), abs(b))))
    compute = getattr(np, function)
    if function in ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"):
        tied = calculate("subtract", *operands) == 0  # For example, a / 3 equals 2 * a / 6.
        return np.where(tied, compute(0, 0), compute(*operands))
    result = compute(*operands)
    if result.dtype != float or function in ("negative", "positive", "abs", "minimum", "maximum"):
        return result
    scale = np.abs(result)
    if function in ("add", "subtract", "sin", "cos", "tan"):  # These can cancel to zero.
        for operand in operands:
            scale = np.maximum(scale, np.abs(operand))
    return as_decimal(result, scale)
