"""Calls a function with an array for each parameter, and splits its result by point."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.errors import FinalFailure


@dataclass(frozen=True)
class _Labelled:
    """A row of a DataFrame, with what `values.labels_of` asks of a Series."""

    index: Any
    row: list[Any]

    def tolist(self) -> list[Any]:
        return self.row


class Vectorized:
    def __init__(self, target: Callable[..., Any]) -> None:
        self._target = target
        self._rows_are_points = False  # whether rows are known to be points, and not outputs
        self._could_be_transposed = False  # whether the latest result had as many columns as points

    def __call__(self, rows: list[dict[str, Any]]) -> list[Any]:
        self._could_be_transposed = False
        results = self._split(self._call(rows), "", len(rows))
        if self._could_be_transposed and not self._rows_are_points:
            # Only a call with another number of points tells rows from columns.
            self._split(self._call(rows[:1]), "", 1)
        self._rows_are_points = self._rows_are_points or self._could_be_transposed
        return results

    def _call(self, rows: list[dict[str, Any]]) -> Any:
        import numpy as np

        columns = {}
        for name in rows[0]:
            column = [row[name] for row in rows]
            columns[name] = np.array(column, object if len(set(map(type, column))) > 1 else None)
        return self._target(**columns)

    def _split(self, value: Any, name: str, n: int) -> list[Any]:
        import numpy as np

        if isinstance(value, Mapping):
            parts = {key: self._split(part, f"{name}.{key}", n) for key, part in value.items()}
            return [{key: part[i] for key, part in parts.items()} for i in range(n)]
        if hasattr(value, "sort_index") and set(value.index) == set(range(n)):
            value = value.sort_index()  # pandas may have put the points in another order
        try:
            array = np.column_stack(value) if isinstance(value, tuple) else np.asanyarray(value)
        except ValueError:  # series of different lengths, one for each point
            array = np.fromiter(value, object)
        if array.shape[:1] != (n,):
            turned = " Return its transpose." if array.shape[1:2] == (n,) else ""
            raise FinalFailure(
                f"Output '{name[1:] or 'y'}' has the wrong shape: a vectorized function must "
                f"return a row for each point.{turned}\n"
                f"Its shape is {array.shape} for {n} points."
            )
        if hasattr(value, "columns"):
            return [_Labelled(value.columns, row) for row in array.tolist()]
        self._could_be_transposed |= n > 1 and n in array.shape[1:]
        return array.tolist()
