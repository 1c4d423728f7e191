"""A summary as the short table that ends a command."""

import json
import sys
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from orchestrator.formats.formatting import plus_minus, printable

_ROWS = 12


def show_summary(summary: dict[str, Any], folder: Path, as_json: bool) -> None:
    """The result goes to standard output, warnings and errors to standard error."""
    for warning in summary["warnings"][:_ROWS]:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    _show_failures(summary, folder)
    if as_json:
        print(json.dumps(summary, indent=1, allow_nan=False))
        return
    print(printable(f"{summary['status']}: {summary['reason']}"))
    if outputs := summary["outputs"]:
        Console(width=None if sys.stdout.isatty() else 200).print(_table(summary))
        if len(outputs) > _ROWS:
            print(f"and {len(outputs) - _ROWS:,} more outputs in summary.json")
    events = [(name, event) for name, o in outputs.items() for event in o.get("exceedance", [])]
    for name, event in events[:_ROWS]:
        span = " (from {:.3g} to {:.3g})".format(*event["interval"]) if event["interval"] else ""
        print(printable(f"P({name} > {event['threshold']:g}) = {event['estimate']:.3g}{span}"))
    counts = ", ".join(
        f"{n:,} {kind}" for kind, n in summary["runs"].items() if n or kind == "done"
    )
    print(f"runs: {counts}; {summary['core_hours']:.2g} core-hours; results in {_near(folder)}")


def _near(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _table(summary: dict[str, Any]) -> Table:
    table = Table(box=None, pad_edge=False)
    level = f"estimate ({100 * summary['confidence']:g}%)"
    for header in (
        "output",
        level if summary["stages"] else "provisional",
        "target",
        "mean (Eq. 16)",
        "std",
    ):
        table.add_column(header, overflow="fold")
    watched_first = sorted(summary["outputs"].items(), key=lambda item: item[1]["target"] is None)
    for name, output in watched_first[:_ROWS]:
        table.add_row(
            Text(printable(name)),
            plus_minus(output["estimate"], output["interval"]),
            "-" if output["target"] is None else f"± {output['target']:.2g}",
            f"{output['mean']:.6g}",
            "-" if output["std"] is None else f"{output['std']:.3g}",
        )
    return table


def _show_failures(summary: dict[str, Any], folder: Path) -> None:
    if not summary["failures"]["runs"]:
        return
    first = summary["failures"]["runs"][0]
    lines = [
        f"{n:,} failed: {cause}" for cause, n in list(summary["failures"]["causes"].items())[:3]
    ]
    values = ", ".join(f"{name}={x}" for name, x in list(first["parameters"].items())[:_ROWS])
    lines.append(f"The first is run {first['id']}, with {values}")
    if summary["status"] == "failed":
        lines += first["error"].rstrip().split("\n")[1:][-30:]
    if first["folder"]:
        lines.append(f"Its logs are in {_near(folder / first['folder'])}")
    if summary["runs"]["done"]:
        lines.append("Once the cause is mended, --retry-failed tries the failed runs again.")
    print(printable("\n".join(lines)), file=sys.stderr)
