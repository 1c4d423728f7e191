"""What `orchestrator.run` and `orchestrator.load` return."""

from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

from orchestrator.results.overview import estimates_table

_ROWS = 50


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any] = field(repr=False)
    """What `summary.json` holds."""
    runs: dict[str, Any] = field(repr=False)
    """The columns of `results.csv` as NumPy arrays; `pandas.DataFrame(result.runs)` takes them."""
    folder: Path

    def _repr_html_(self) -> str:
        """Jupyter shows this."""
        summary = self.summary
        header, *rows = estimates_table(summary, _ROWS)
        lines = [("th", header), *(("td", row) for row in rows)]
        cells = ("".join(f"<{tag}>{escape(x)}</{tag}>" for x in row) for tag, row in lines)
        notes = [f"Warning: {warning}" for warning in summary["warnings"][:_ROWS]]
        if len(summary["outputs"]) > _ROWS:
            notes.append(f"{len(summary['outputs']) - _ROWS:,} more are in summary['outputs'].")
        return (
            f"<p><b>{escape(summary['status'])}</b>: {escape(summary['reason'])}</p>"
            f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
            + "".join(f"<p>{escape(note)}</p>" for note in notes)
        )
