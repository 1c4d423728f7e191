"""A probability or a quantile with a tolerance, in words, for the terminal and the report."""

from typing import Any

from orchestrator.formats.formatting import counted

_PARAMETERS = 6
_REGIONS = 4


def runs_past(limit: dict[str, Any]) -> str:
    return (
        f"{limit['runs_past']:,} of {counted(limit['runs'], 'run')} lie {limit['side']} the limit"
    )


def search_text(limit: dict[str, Any]) -> str:
    search = limit["search"]
    so_far = "" if search["finished"] else " so far"
    return f"searched to {search['distance']:.1f} standard deviations{so_far}"


def point_text(point: dict[str, Any], most: int = _PARAMETERS) -> str:
    values = [f"{n} = {x:.4g}" if isinstance(x, float) else f"{n} = {x}" for n, x in point.items()]
    return ", ".join(values[:most]) + (f" and {len(values) - most:,} more" if values[most:] else "")


def limit_lines(name: str, output: dict[str, Any]) -> list[str]:
    limit, index = output["limit"], output.get("reliability_index")
    facts = [] if index is None else [f"reliability index {index:.2f}"]
    lines = [f"{name}: {'; '.join([*facts, runs_past(limit)])}", f"  {search_text(limit)}"]
    regions = limit["regions"]
    for region in regions[:_REGIONS]:
        share = f" ({region['share']:.0%} of it)" if len(regions) > 1 else ""
        lines.append(f"  likeliest{share} at {point_text(region['point'])}")
    return lines
