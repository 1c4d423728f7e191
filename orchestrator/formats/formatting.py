"""Writes numbers, lists and times for people to read."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from pathlib import Path

_MAX_DIGITS = 12
_EXACT = Context(prec=1000)  # enough digits for the difference of any two floats
_LOPSIDED = 1.2  # the ratio of an interval's two sides beyond which ± would mislead


def plus_minus(estimate: float, interval: Sequence[float] | None) -> str:
    """An estimate as `1.23 ± 0.05`, or as `1.23 (1.21 to 1.31)` if its interval is lopsided.

    Only the digits that the interval supports are shown, and rounding never narrows the interval.
    """
    if interval is None:
        return f"{estimate:.6g}"
    low, high = map(Decimal, map(repr, map(float, interval)))
    centre = Decimal(repr(float(estimate)))
    nearer, far = sorted((_EXACT.subtract(centre, low), _EXACT.subtract(high, centre)))
    if not far:
        return f"{_text(centre.normalize())} ± 0"
    # The last digit that is shown is the second digit of the half-width.
    place = max(far.adjusted() - 1, centre.adjusted() + 1 - _MAX_DIGITS if centre else -400)
    if centre and 0 <= centre.adjusted() < 6 and far < 10**6:
        place = min(place, 0)  # A number below a million is written in full.
    shown = _rounded(centre, place, ROUND_HALF_EVEN)
    if far > Decimal(_LOPSIDED) * nearer and far > 4 * Decimal(10) ** place:
        return f"{_text(shown)} ({span(interval, place)})"
    half = max(_EXACT.subtract(shown, low), _EXACT.subtract(high, shown))
    half = _rounded(half, min(place, half.adjusted() - 1) if half < 10 else place, ROUND_CEILING)
    return f"{_text(shown)} ± {_text(half if half >= 1 else half.normalize())}"


def span(interval: Sequence[float], place: int | None = None) -> str:
    """An interval as `1.21 to 1.31`, rounded outward.

    The last digit is that of 10**place, and by default the second digit of the half-width.
    """
    low, high = map(Decimal, map(repr, map(float, interval)))
    if low == high:
        return f"{_text(low.normalize())} to {_text(low.normalize())}"
    if place is None:
        size = max(abs(low), abs(high))
        place = max(((high - low) / 2).adjusted() - 1, size.adjusted() - 15)
        place = min(place, 0) if size < 10**6 else place
    return (
        f"{_text(_rounded(low, place, ROUND_FLOOR))} to "
        f"{_text(_rounded(high, place, ROUND_CEILING))}"
    )


def _rounded(value: Decimal, place: int, rounding: str) -> Decimal:
    return value.quantize(Decimal(1).scaleb(place), rounding, _EXACT)


def _text(value: Decimal) -> str:
    """A number with all its digits, and with an exponent where Python's `g` format has one."""
    if not value:
        return "0"
    if -4 <= value.adjusted() < max(6, len(value.as_tuple().digits)):
        return f"{value:f}"
    mantissa, _, exponent = f"{value:e}".partition("e")
    return f"{mantissa}e{int(exponent):+03}"


def counted(number: float, noun: str) -> str:
    """`1 run`, or `2,000 runs`."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[object], most: int = 20) -> str:
    """The items with commas between them. Beyond `most`, only their count is given."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def percent_below(share: float) -> str:
    """A share in per cent, rounded down, so that only the whole is shown as 100%."""
    return f"{math.floor(1000 * share + 1e-9) / 10:g}%" if share >= 0.001 else f"{100 * share:.2g}%"


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else "?" for c in text)


def short_path(path: Path) -> Path:
    """The path relative to the working folder if it lies within that, and else as it is."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
