"""Numbers and times as people read them."""

import math
from collections.abc import Sequence


def plus_minus(estimate: float, interval: Sequence[float] | None) -> str:
    """The estimate to the digits that its interval supports."""
    if interval is None:
        return f"{estimate:.6g}"
    half = interval[1] / 2 - interval[0] / 2
    if half <= 0 or estimate == 0:
        return f"{estimate:.12g} ± {half:.2g}"
    magnitude = math.floor(math.log10(abs(estimate)))
    digits = min(12, max(1, magnitude - math.floor(math.log10(half)) + 2))
    if 0 <= magnitude < 6:
        digits = max(digits, magnitude + 1)
    spread = f"{half:.0f}" if 10 <= half < 1e6 else f"{half:.2g}"
    return f"{f'{estimate:#.{digits}g}'.rstrip('.').replace('.e', 'e')} ± {spread}"


def duration(seconds: float) -> str:
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def printable(text: str) -> str:
    """Users' text without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else "?" for c in text)
