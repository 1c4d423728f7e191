"""Numbers, durations and growth rules as people type them."""

import math
import re
from contextlib import suppress
from numbers import Real
from typing import Any

from orchestrator.config.document import DECIMAL_COMMA

_UNITS = {
    **dict.fromkeys(("ms",), 0.001),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_LONGEST_DURATION = 100  # characters
_PART = r"(\d+(?:\.\d*)?|\.\d+)\s*([a-z]+)\s*"


def refuse_comma(value: Any) -> None:
    if isinstance(value, str) and DECIMAL_COMMA.fullmatch(value.strip()):
        raise ValueError(f"'{value}' looks like a decimal comma. Write numbers as in 1234.5.")


def number(value: Any) -> float:
    """Read a finite number, which may be given as text, and as a percentage."""
    refuse_comma(value)
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise ValueError(f"must be a number, not {'empty' if value is None else repr(value)}.")
    try:
        percent = isinstance(value, str) and value.endswith("%")
        result = float(str(value)[:-1]) / 100 if percent else float(value)
    except (ValueError, OverflowError):
        raise ValueError(f"must be a number, not {value!r}.") from None
    if not math.isfinite(result):
        raise ValueError(f"must be a finite number, not {value}.")
    return result


def whole(value: Any) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if not number(value).is_integer():
        raise ValueError(f"must be a whole number, not {value}.")
    return int(number(value))


def duration(value: Any) -> float:
    """Read a duration such as `90`, `10m`, `1h 30m`, `12:00:00` or `1-00:00:00`, in seconds."""
    refuse_comma(value)
    text = str(value).strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text):
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        return float(sum(int(part) * unit for part, unit in parts))
    if short := re.fullmatch(r"(\d+):(\d+)", text):
        a, b = short.groups()
        raise ValueError(f"'{text}' is ambiguous. Write {a}h{b}m or {a}m{b}s.")
    if len(text) <= _LONGEST_DURATION and re.fullmatch(f"({_PART})+", text):
        amounts = re.findall(_PART, text)
        if all(unit in _UNITS for _, unit in amounts):
            return sum(float(amount) * _UNITS[unit] for amount, unit in amounts)
    if not text.endswith("%"):
        with suppress(ValueError):
            return number(value)
    raise ValueError(f"'{value}' is no duration. Write 90s, 10m, 2h or 12:00:00.")


def growth(value: Any) -> int | str:
    """Read `design.growth`: a count of points, or a factor, which is returned as in `1.25x`."""
    refuse_comma(value)
    text = str(value).strip().lower().replace("×", "x").replace("double", "2x")
    try:
        if not text.endswith("x") and whole(value) >= 1:
            return whole(value)
        if text.endswith("x") and 1 < number(text[:-1]) <= 1000:
            return f"{number(text[:-1])!r}x"
    except ValueError:
        pass
    raise ValueError(
        f"must be a factor above 1 such as 1.25x, a count such as 50, or double; not {value!r}."
    )
