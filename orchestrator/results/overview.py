"""The table of estimates that a terminal and a notebook show."""

from typing import Any

from orchestrator.formats.formatting import percent_below, plus_minus, printable


def estimates_table(summary: dict[str, Any], most: int) -> list[list[str]]:
    """Return a header and up to `most` rows. Outputs with a tolerance come first.

    Columns that would be empty are left out.
    """
    level = f"estimate ({100 * summary['confidence']:g}%)" if summary["stages"] else "provisional"
    if any(notice["code"] == "table_not_fair" for notice in summary["notices"]):
        level = "guess"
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
    header = ["output", level, "covers", "target", "plain mean", "std"]
    covers = header.index("covers")
    if any(row[covers] for row in rows):
        for row in rows:
            row[covers] = row[covers] or "100%"
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]
    return [[row[j] or "-" for j in used] for row in (header, *rows)]


def title(name: str, output: dict[str, Any]) -> str:
    """An output's name, with its label or place on a curve, its unit and any doubt on reading."""
    place = f"at {output['at']:g}" if "at" in output else output.get("label")
    doubt = "reading in doubt" if output.get("reading_in_doubt") else None
    details = ", ".join(filter(None, (place, output.get("unit"), doubt)))
    return f"{name} ({details})" if details else name
