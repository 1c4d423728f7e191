"""What `orchestrator.run`, `analyze` and `load` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.results.findings import findings
from orchestrator.results.overview import estimates_table

if TYPE_CHECKING:
    from orchestrator.results.prediction import Prediction, Predictor
    from orchestrator.store.records import Record

_ROWS = 50


@dataclass(frozen=True)
class Result:
    """The estimates, the runs and the fits of a campaign or of an analysed table.

    `run`, `analyze` and `load` return one. Jupyter shows it as a table of the estimates.

    Examples
    --------
    >>> import numpy as np
    >>> import orchestrator
    >>> x = np.random.default_rng(1).random(64)
    >>> result = orchestrator.analyze({"parameters": {"x": [0, 1]}}, {"x": x, "y": 3 * x**2})
    >>> result.summary["status"], len(result.runs["y"])
    ('finished', 64)
    """

    summary: dict[str, Any] = field(repr=False)
    """What `summary.json` holds."""
    runs: dict[str, Any] = field(repr=False)
    """The columns of `results.csv` as NumPy arrays; `pandas.DataFrame(result.runs)` takes them."""
    folder: Path | None
    """Where the files are. None after `analyze` with no `out`."""
    focused: dict[str, Any] = field(default_factory=dict, repr=False)
    """The same for `focused.csv`: the runs outside the hypercube, which are no fair sample."""
    _records: "list[Record] | None" = field(default=None, repr=False, compare=False)

    def predict(self, table: Mapping[str, Any] | None = None, /, **parameters: Any) -> "Prediction":
        """Predict each output at other values of the parameters, from its fit.

        Parameters
        ----------
        table : mapping of columns or DataFrame, optional
            The values of the parameters. Other columns are ignored.
        **parameters : array_like
            The values of single parameters, which take the place of those in `table`. Each
            parameter that varies needs values, and all must broadcast to one shape.

        Returns
        -------
        Prediction
            An array of that shape for each output.

        Warns
        -----
        UserWarning
            Where the fit is untested, as it is outside the range of the runs.

        Examples
        --------
        >>> import numpy as np
        >>> import orchestrator
        >>> x = np.random.default_rng(1).random(64)
        >>> result = orchestrator.analyze({"parameters": {"x": [0, 1]}}, {"x": x, "y": 3 * x**2})
        >>> result.predict(x=[0.2, 0.5])["y"].round(6)
        array([0.12, 0.75])
        """
        return self._predictor({} if table is None else table, parameters)

    @cached_property
    def _predictor(self) -> "Predictor":
        from orchestrator.results.prediction import Predictor
        from orchestrator.store.state import state_of

        # An analysis keeps its own records, as it may have no folder or a later one may replace it.
        source = state_of(self._records) if self._records else self.folder
        assert source is not None
        return Predictor(source, len(self.summary["stages"]))

    def __getstate__(self) -> dict[str, Any]:
        """The fits are not pickled. They are made again when they are needed."""
        return {name: x for name, x in vars(self).items() if name != "_predictor"}

    def _repr_html_(self) -> str:
        """Jupyter shows this."""
        summary = self.summary
        header, *rows = estimates_table(summary, _ROWS)
        lines = [("th", header), *(("td", row) for row in rows)]
        cells = ("".join(f"<{tag}>{escape(x)}</{tag}>" for x in row) for tag, row in lines)
        notes = [f"{found.output}: {found.sentence}" for found in findings(summary)[:_ROWS]]
        notes += [f"Warning: {x['message']} [{x['code']}]" for x in summary["notices"][:_ROWS]]
        if len(summary["outputs"]) > _ROWS:
            notes.append(f"{len(summary['outputs']) - _ROWS:,} more are in summary['outputs'].")
        return (
            f"<p><b>{escape(summary['status'])}</b>: {escape(summary['reason'])}</p>"
            f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
            + "".join(f"<p>{escape(note)}</p>" for note in notes)
        )
