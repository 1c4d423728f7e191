"""The table of estimates that a terminal and a notebook show."""

from typing import Any

from orchestrator.formats.formatting import percent_below, plus_minus, printable


def estimates_table(summary: dict[str, Any], most: int) -> list[list[str]]:
    """A header and up to `most` rows, watched outputs first, without columns that say nothing."""
    level = f"estimate ({100 * summary['confidence']:g}%)" if summary["stages"] else "provisional"
    distinct = [item for item in summary["outputs"].items() if "same_as" not in item[1]]
    watched_first = sorted(distinct, key=lambda item: item[1]["target"] is None)
    rows = [
        [
            printable(title(name, output)),
            plus_minus(output["estimate"], output["interval"]),
            "" if output["covers"] == 1 else percent_below(output["covers"]),
            "" if output["target"] is None else f"± {output['target']:.2g}",
            "" if output["mean"] is None else f"{output['mean']:.6g}",
            "" if output["std"] is None else f"{output['std']:.3g}",
        ]
        for name, output in watched_first[:most]
    ]
    for row in rows if any(row[2] for row in rows) else ():
        row[2] = row[2] or "100%"
    header = ["output", level, "covers", "target", "plain mean", "std"]
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]
    return [[row[j] or "-" for j in used] for row in (header, *rows)]


def title(name: str, output: dict[str, Any]) -> str:
    """With its label or its place on a curve, its unit, and a mark if it may have been misread."""
    place = f"at {output['at']:g}" if "at" in output else output.get("label")
    doubt = "reading in doubt" if output.get("reading_in_doubt") else None
    details = ", ".join(filter(None, (place, output.get("unit"), doubt)))
    return f"{name} ({details})" if details else name
