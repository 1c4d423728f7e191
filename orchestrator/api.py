"""The public functions `run`, `analyze` and `load`. Each imports what it needs when called."""

import os
import re
import signal
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator import clock, internal_packages
from orchestrator.errors import InputError
from orchestrator.results.result import Result
from orchestrator.runner.signals import Signals
from orchestrator.simulation.messages import Interrupted


def run(
    campaign: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    client: Any = None,
    retry_failed: bool = False,
    keep_results: bool = False,
) -> Result:
    """Run a campaign, or resume the one in `out`, as ``orchestrate run`` does.

    Parameters
    ----------
    campaign : path or mapping
        A campaign file, or a mapping with its keys. In a mapping, ``function`` may be a callable,
        and a parameter may be a frozen SciPy distribution.
    out : path, optional
        The campaign's folder. The default is ``<file stem>.out`` beside the file, or
        ``campaign.out`` for a mapping.
    client : distributed.Client, optional
        A Dask client to make the runs on, in place of the campaign's ``cluster``.
    retry_failed : bool, default False
        Try the failed runs again.
    keep_results : bool, default False
        Keep the earlier runs although the simulation has changed.

    Returns
    -------
    Result
        Also if the campaign failed or ran out of budget. ``summary["status"]`` says how it ended.

    Raises
    ------
    InputError
        If the campaign or one of its files is bad, or the folder is in use.
    KeyboardInterrupt
        After Ctrl-C, once the campaign has been paused.

    Examples
    --------
    >>> import orchestrator
    >>> campaign = {
    ...     "parameters": {"x": [0, 1]},
    ...     "simulation": {"function": lambda x: {"y": 3 * x**2}},
    ...     "stop": {"rtol": 0.01},
    ...     "cluster": {"kind": "serial"},
    ... }
    >>> result = orchestrator.run(campaign, out="square.out")
    >>> result.summary["status"], round(result.summary["outputs"]["y"]["estimate"], 6)
    ('converged', 1.0)
    """
    started = clock.now()
    internal_packages.load()
    from orchestrator.runner.invocation import invoke

    with Signals() as signals:
        try:
            result = invoke(
                campaign,
                out,
                signals,
                started,
                client=client,
                retry_failed=retry_failed,
                keep_results=keep_results,
            )
        except InputError as error:
            raise InputError(_for_python(str(error))) from None
        except Interrupted:
            result = None
    if result is None or signals.caught == signal.SIGINT:
        raise KeyboardInterrupt
    return result


def analyze(
    campaign: str | os.PathLike[str] | Mapping[str, Any],
    runs: Any,
    out: str | os.PathLike[str] | None = None,
) -> Result:
    """Estimate from a table of runs that are already made, as ``orchestrate analyze`` does.

    If the rows are no fair sample of the stated distributions, the summary has a warning, and it
    leaves out the figures that they cannot give.

    Parameters
    ----------
    campaign : path or mapping
        A campaign file, or a mapping with its keys. It needs only ``parameters``.
    runs : path, mapping of columns or DataFrame
        A row for each run, with a column for each parameter that varies and for each output.
    out : path, optional
        A folder for the summary and the report. By default nothing is written.

    Returns
    -------
    Result
        The estimates, and the fits for predictions.

    Raises
    ------
    InputError
        If the campaign or the table is bad, or `out` holds files that would be lost.

    Examples
    --------
    >>> import numpy as np
    >>> import orchestrator
    >>> x = np.random.default_rng(1).random(64)
    >>> result = orchestrator.analyze({"parameters": {"x": [0, 1]}}, {"x": x, "y": 3 * x**2})
    >>> round(result.summary["outputs"]["y"]["estimate"], 6)
    1.0
    """
    internal_packages.load()
    from orchestrator.runner import analysis

    try:
        return analysis.analyze(campaign, runs, out)
    except InputError as error:
        raise InputError(_for_python(str(error))) from None


def _for_python(message: str) -> str:
    """Replace the command's flags in a message with the arguments that Python users give."""
    arguments = {
        "out": "out=",
        "keep-results": "keep_results=True",
        "retry-failed": "retry_failed=True",
    }
    return re.sub(
        r"(?<=\s)--(out|keep-results|retry-failed)\b(?![-=])",
        lambda flag: arguments[flag[1]],
        message,
    )


def load(folder: str | os.PathLike[str]) -> Result:
    """Read a campaign, whether it is still running or has ended, or an analysis.

    This takes no lock, makes no run, imports no model and writes nothing. Of a campaign that has
    ended it fits nothing either, until a prediction is asked for.

    Parameters
    ----------
    folder : path
        The folder that `run` or `analyze` wrote to.

    Returns
    -------
    Result
        The results so far.

    Raises
    ------
    InputError
        If the folder holds no campaign, or its journal is damaged.

    Examples
    --------
    >>> import orchestrator
    >>> campaign = {
    ...     "parameters": {"x": [0, 1]},
    ...     "simulation": {"function": lambda x: {"y": 3 * x**2}},
    ...     "stop": {"rtol": 0.01},
    ...     "cluster": {"kind": "serial"},
    ... }
    >>> _ = orchestrator.run(campaign, out="square.out")
    >>> orchestrator.load("square.out").summary["runs"]["done"]
    64
    """
    internal_packages.load()
    from orchestrator.results.files import run_columns
    from orchestrator.results.inspection import inspect

    root, state, summary = inspect(Path(folder))
    return Result(summary, run_columns(state), root, run_columns(state, focused=True))
