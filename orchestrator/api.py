"""`orchestrator.run` and `orchestrator.load`. Heavy imports wait for the call."""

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
    """Run a campaign, or resume the one in `out`, as `orchestrate run` does.

    `campaign` is the path of a campaign file, or a mapping with its keys, whose `function` may be
    a callable. `client` is a Dask client to use in place of `cluster`. Bad input raises
    `InputError`; how the campaign ended is in `summary["status"]`. Ctrl-C pauses the campaign and
    then raises `KeyboardInterrupt`.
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
    """Estimate from a table of runs that are already made, as `orchestrate analyze` does."""
    internal_packages.load()
    from orchestrator.runner import analysis

    try:
        return analysis.analyze(campaign, runs, out)
    except InputError as error:
        raise InputError(_for_python(str(error))) from None


def _for_python(message: str) -> str:
    """With the arguments of `run` in place of the command's flags."""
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
    """Read the campaign in `folder`, live or ended.

    This takes no lock, makes no run, imports no model and writes nothing.
    """
    internal_packages.load()
    from orchestrator.results.files import run_columns
    from orchestrator.results.inspection import inspect

    root, state, summary = inspect(Path(folder))
    return Result(summary, run_columns(state), root, run_columns(state, focused=True))
