"""What `orchestrator.run` and `orchestrator.load` return."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any] = field(repr=False)
    """What `summary.json` holds."""
    runs: dict[str, Any] = field(repr=False)
    """The columns of `results.csv` as NumPy arrays; `pandas.DataFrame(result.runs)` takes them."""
    folder: Path
