"""Prints a summary as the short table that ends a command."""

import json
import sys
from pathlib import Path
from typing import Any

from orchestrator.formats.formatting import counted, plus_minus, printable, short_path
from orchestrator.formats.terminal import say, table_lines
from orchestrator.results.findings import finding_lines
from orchestrator.results.limits import limit_lines
from orchestrator.results.overview import estimates_table
from orchestrator.results.usage import allocation_lines

_ROWS = 12
_CAUSES = 3
_LIMITS = 4
_COMPARISONS = 6
_LOG_LINES = 30


def show_summary(summary: dict[str, Any], folder: Path, as_json: bool, usage: bool = False) -> None:
    """Print the result on standard output, and warnings and errors on standard error."""
    _show_failures(summary, folder)
    for entry in summary["notices"][:_ROWS]:
        say(f"warning: {entry['message']} [{entry['code']}]", sys.stderr)
    if more := len(summary["warnings"][_ROWS:]):
        say(f"summary.json has {counted(more, 'more warning')}.", sys.stderr)
    if as_json:
        print(json.dumps(summary, indent=1, allow_nan=False))
        return
    lines = [f"{summary['status']}: {summary['reason']}"]
    if outputs := summary["outputs"]:
        lines += table_lines(estimates_table(summary, _ROWS), needed=3)
        if len(outputs) > _ROWS:
            lines.append(f"and {counted(len(outputs) - _ROWS, 'more output')} in summary.json")
    events = [(name, event) for name, o in outputs.items() for event in o.get("exceedance", [])]
    for name, event in events[:_ROWS]:
        probability = plus_minus(event["estimate"], event["interval"])
        lines.append(f"P({name} > {event['threshold']:.12g}) = {probability}")
    limits = [(name, o) for name, o in outputs.items() if "limit" in o and "same_as" not in o]
    for name, output in limits[:_LIMITS]:
        lines += map(printable, limit_lines(name, output))
    lines += finding_lines(summary, _COMPARISONS)
    if usage and summary["allocation"]:
        lines += allocation_lines(summary["allocation"])
    counts = ", ".join(
        f"{n:,} {kind}" for kind, n in summary["runs"].items() if n or kind == "done"
    )
    cost = f"; {summary['core_hours']:.2g} core-hours" if summary["core_hours"] else ""
    say(
        "\n".join([*lines, f"runs: {counts}{cost}", f"results in {short_path(folder)}"]), sys.stdout
    )


def _show_failures(summary: dict[str, Any], folder: Path) -> None:
    if not summary["failures"]["runs"]:
        return
    first, causes = summary["failures"]["runs"][0], list(summary["failures"]["causes"].items())
    lines = [f"{n:,} failed: {cause}" for cause, n in causes[:_CAUSES]]
    values = ", ".join(f"{name}={x}" for name, x in list(first["parameters"].items())[:_ROWS])
    lines.append(f"The first is run {first['id']}, with {values}")
    only_imported = summary["runs"]["imported"] and not summary["runs"]["done"]
    if summary["status"] == "failed" or only_imported:
        lines += first["error"].rstrip().split("\n")[1:][-_LOG_LINES:]
    if first["folder"]:
        lines.append(f"Its logs are in {short_path(folder / first['folder'])}")
    if summary["runs"]["done"]:
        lines.append("Once the cause is mended, --retry-failed tries the failed runs again.")
    say("\n".join(lines), sys.stderr)
