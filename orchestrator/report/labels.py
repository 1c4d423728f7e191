"""Numbers and users' text as the report prints them."""

import json
import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import yaml

from orchestrator.formats import formatting
from orchestrator.formats.formatting import plus_minus, printable
from orchestrator.store.records import Start


def clip(value: Any, limit: int = 60) -> str:
    """Shorten long text by its middle, as names and errors tend to differ at the end."""
    text = number(value, 6) if isinstance(value, float) else str(value).replace("\r\n", "\n")
    if len(text) > limit:
        gap = "…" if limit < 1000 else f"\n[{len(text) - limit:,} characters left out]\n"
        text = text[: limit // 2] + gap + text[-(limit // 2) :]
    return printable(text)


def number(value: float | None, digits: int = 4, *, zeros: bool = False) -> str:
    """Round to `digits` significant figures. Trailing zeros are kept only with `zeros`."""
    if value is None:
        return "–"
    if 10 ** (digits - 1) <= abs(value) < 1e6 or value == 0:
        return _typeset(f"{round(value):,}")
    return _typeset(f"{value:{'#' * zeros},.{digits}g}".rstrip("."))


def percent(share: float) -> str:
    return f"{number(100 * share, 3)}%"


def estimate(value: float, interval: Sequence[float] | None) -> str:
    return _typeset(plus_minus(value, interval))


def rounded(value: float | None, error: float | None) -> str:
    """Round a value to the second significant figure of its error."""
    if not value or not error or math.isinf(error):
        return number(value, 6)
    digits = 2 + math.floor(math.log10(abs(value))) - math.floor(math.log10(error))
    return number(value, min(max(digits, 2), 15), zeros=True)


def span(interval: Sequence[float] | None) -> str:
    if interval is None:
        return "–"
    grouped = re.sub(
        r"(?<![.\de+])\d{4,}", lambda found: f"{int(found[0]):,}", formatting.span(interval)
    )
    return _typeset(grouped)


def _typeset(text: str) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", text).replace("-", "−")


def moment(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"


def source(start: Start) -> str:
    """The campaign file, or the same in YAML where it was given as a mapping."""
    if start.text:
        return str(start.text)
    plain = json.loads(json.dumps(start.campaign))  # YAML refuses NumPy's floats and strings
    return yaml.safe_dump(plain, sort_keys=False, allow_unicode=True, default_flow_style=None)
