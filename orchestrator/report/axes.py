"""An axis takes values of any size to places from 0 to 1, and names a few of those places."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from orchestrator.report.labels import clip, number
from workflows.space import Floats

_MARGIN = 0.04
_TICKS = 5  # An axis gets about this many ticks.
_SPACING = 0.18  # Two ticks lie at least this share of the axis apart.


@dataclass(frozen=True)
class Axis:
    name: str
    stretch: Callable[[Floats], Floats]  # the scale, such as a logarithm
    low: float  # `low` and `high` are on that scale.
    high: float
    ticks: Sequence[tuple[float, str]] = ()  # the place and the text of each
    remark: str = ""  # such as "(log scale)"
    room: float | None = None  # the width at which ticks that are words wrap

    def place(self, values: ArrayLike) -> Floats:
        return (self.stretch(np.asarray(values, float)) - self.low) / (self.high - self.low)

    def marked(self, values: Iterable[float], text: Callable[[float], str] | None = None) -> "Axis":
        """Return a copy with a tick at each value that it covers and that has room, in order."""
        ticks: list[tuple[float, str]] = []
        for value in values:
            at = float(self.place(value))
            if -1e-9 <= at <= 1 + 1e-9 and all(abs(at - x) > _SPACING for x, _ in ticks):
                ticks.append((at, text(value) if text else number(value, 6)))
        return replace(self, ticks=ticks)

    def uncrowded(self, character: float) -> "Axis":
        """Drop every other tick if their texts would touch, with characters of this width."""
        ticks = sorted(self.ticks)
        touch = any(
            (len(s) + len(t) + 1) * character / 2 > b - a for (a, s), (b, t) in pairwise(ticks)
        )
        return replace(self, ticks=ticks[::2]) if touch and not self.room else self


def linear(name: str, values: ArrayLike, *, whole: bool = False, floor: bool = False) -> Axis:
    """A linear axis. `whole` puts ticks on integers only, and `floor` starts it at exactly 0."""
    low, high = _ends(np.append(values, 0) if floor else values)
    size = max(abs(low), abs(high))
    if low == high and not floor:
        return Axis(name, lambda x: np.sign(x - low), -1, 1).marked([low])
    if high - low < 1e-4 * size:  # The ticks would differ in their last digits only.
        base = float(f"{low:.{math.floor(math.log10(size / (high - low)))}g}")
        base = base if math.isfinite(base) else low
        rest = linear(name, [low - base, high - base], whole=whole)
        remark = f"{'−' if base > 0 else '+'} {number(abs(base), 15)}"
        return replace(rest, stretch=lambda x: rest.stretch(x - base), remark=remark)
    # In units of a power of ten, no difference overflows.
    unit = 10.0 ** max(math.floor(math.log10(size or 1)), -307)
    low, high = low / unit, high / unit if size else 1
    margin = _MARGIN * (high - low)
    axis = Axis(name, lambda x: x / unit, low if floor else low - margin, high + margin)
    ticks = MaxNLocator(_TICKS, steps=[1, 2, 2.5, 5, 10]).tick_values(axis.low, axis.high)
    ticks = np.round(ticks, 12) * unit
    if whole and (np.abs(ticks - np.rint(ticks)) > 1e-6).any():
        ticks = MaxNLocator(_TICKS - 1, integer=True).tick_values(low * unit, high * unit)
    subnormal = high - low <= 1e-9
    return axis.marked([low * unit] if subnormal else ticks)


def logarithmic(name: str, values: ArrayLike) -> Axis:
    low, high = _ends(np.log10(values))
    margin = max(_MARGIN * (high - low), 0.01)
    axis = Axis(name, np.log10, low - margin, high + margin, remark="(log scale)")
    decades = 10.0 ** np.arange(math.floor(low), high + 1)
    if high - low > 2:
        return axis.marked(decades[:: 1 + len(decades) // 20])
    if high - low > 0.7:
        return axis.marked(np.outer(decades, [1, 2, 5] if high - low < 1.3 else [1, 3]).ravel())
    rounded = np.logspace(low, high, 4)
    return axis.marked(float(f"{x:.2g}") for x in rounded)


def _signed_logarithmic(name: str, values: Floats) -> Axis:
    """Linear up to the median size of the values, and logarithmic beyond on both sides."""
    knee = float(np.median(np.log(np.abs(values[values != 0]))))

    def stretch(x: Floats) -> Floats:
        return np.sign(x) * np.logaddexp(np.log(np.abs(x)) - knee, 0)

    low, high = _ends(stretch(values))
    margin = _MARGIN * (high - low)
    decades = 10.0 ** np.arange(math.floor(knee / math.log(10)), np.log10(np.abs(values).max()))
    axis = Axis(name, stretch, low - margin, high + margin, remark="(signed log scale)")
    return axis.marked([0, *np.outer(decades[:: 1 + len(decades) // 20], [1, -1]).ravel()])


def fitting(name: str, values: Floats) -> Axis:
    """A linear axis, unless a long tail would squeeze the middle half of the values."""
    values = values[np.isfinite(values)]
    plain = linear(name, values, whole=bool((values == np.rint(values)).all()))
    if len(values) < 8:
        return plain
    middle = np.quantile(values, [0.25, 0.75], method="nearest")
    share = np.ptp(plain.place(middle))
    if middle[0] == middle[1] or share > 0.13:
        return plain
    other = (logarithmic if values.min() > 0 else _signed_logarithmic)(name, values)
    return other if np.ptp(other.place(middle)) > 2 * share else plain


def growing(name: str, sizes: Floats) -> Axis:
    """An axis for the sizes of a design, which often grow by a factor."""
    return logarithmic(name, sizes) if sizes[-1] > 8 * sizes[0] else linear(name, sizes, whole=True)


def categories(name: str, choices: Sequence[Any]) -> Axis:
    """An axis for positions in `choices`."""
    axis = Axis(name, lambda x: x, -0.5, len(choices) - 0.5)
    step = math.ceil(len(choices) / _TICKS)
    named = range(step // 2, len(choices), step)
    ticks = [(float(axis.place(i)), clip(choices[i], 16)) for i in named]
    return replace(axis, ticks=ticks, room=0.94 * step / len(choices))


def _ends(values: ArrayLike) -> tuple[float, float]:
    values = np.asarray(values, float)
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
