"""The outputs of imported runs, where the campaign has alternatives."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from orchestrator.errors import InputError
from orchestrator.reading.entries import Outputs
from workflows.alternatives import Alternatives
from workflows.space import Floats

Columns = dict[str, Floats]


def paired_columns(
    path: Path,
    columns: Mapping[str, Floats],
    alternatives: Alternatives,
    outputs: Outputs,
    complete: Callable[[str, Columns], Columns],
) -> Columns:
    """Return columns such as `thick.drag`, and the differences, which are computed and never read.

    `complete` adds the formulas of one alternative. A row without a value under some alternative
    counts as not run, since it must not be compared in part.
    """
    if not columns:
        return {}
    spelled = {name.casefold(): name for name in alternatives}
    named = {
        f"{spelled[owner.casefold()]}.{output}": column
        for name, column in columns.items()
        for owner, _, output in [name.partition(".")]
        if output and owner.casefold() in spelled and " - " not in output
    }
    own = {name: alternatives.own(name, named) for name in alternatives}
    if lacking := next((name for name in own if not own[name]), None):
        example = alternatives.plain(next(iter(named or outputs.readers or columns)))
        raise InputError(
            f"{path}: no column has an output of the alternative '{lacking}'. A row is one point "
            f"under all alternatives, with columns such as '{lacking}.{example}'."
        )
    was_run = np.all([np.isfinite([*found.values()]).any(axis=0) for found in own.values()], axis=0)
    with np.errstate(all="ignore"):
        whole = {name: complete(name, found) for name, found in own.items()}
        joined = alternatives.joined(whole, outputs.is_optional)
    return {name: np.where(was_run, column, np.nan) for name, column in joined.items()}
