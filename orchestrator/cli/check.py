"""`orchestrate check`: one trial run, and what the budget would buy at its speed."""

import math
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from orchestrator.config.campaign_file import Config, load, located, settings_of
from orchestrator.config.goal import unknown_output
from orchestrator.formats.formatting import duration, printable
from orchestrator.pools.fleet import local_seats
from orchestrator.pools.jobs import job_seats
from orchestrator.runner.choose import proven_slots
from orchestrator.runner.earlier_runs import read_earlier
from orchestrator.simulation.messages import AttemptResult, Batch, Outcome, Run

_LISTED = 20


def check(file: Path) -> bool:
    """Print the findings, and say whether the run succeeded."""
    config = load(file)
    earlier = read_earlier(config)
    values = config.space.example()
    outcome, root = _try(config, Run(0, 1, 1, values))
    for warning in config.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    lines = [f"{file} is valid: {config.space.d} parameters vary."]
    if earlier:
        lines.append(f"{config.file.design.import_} has {len(earlier.rows):,} earlier runs.")
    lines += ["Trial run:", *(f"  {name} = {x}" for name, x in list(values.items())[:_LISTED])]
    if outcome.status is Outcome.DONE:
        shutil.rmtree(root, ignore_errors=True)
        outputs = outcome.outputs or {}
        with located(config.document):
            if problem := unknown_output(config.file.stop, config.file.statistics, list(outputs)):
                raise problem
        if earlier:
            earlier.require(list(outputs))
        lines.append(f"Outputs, after {duration(outcome.seconds)}:")
        lines += [f"  {name} = {x}" for name, x in list(outputs.items())[:_LISTED]]
        lines += _purchases(config, max(outcome.seconds, 1e-3))
    else:
        lines.append(f"It failed: {(outcome.error or 'it was interrupted').rstrip()}")
        lines.append(f"Its files are in {root / (outcome.folder or '')}")
    print(printable("\n".join(lines)))
    return outcome.status is Outcome.DONE


def _try(config: Config, run: Run) -> tuple[AttemptResult, Path]:
    root = Path(tempfile.mkdtemp(prefix="orchestrate-check-"))
    try:
        with closing(proven_slots(config, root)) as slots:
            outcomes = slots.run(Batch("check", [run]), lambda: False)
    except BaseException:
        shutil.rmtree(root, ignore_errors=True)
        raise
    lost = AttemptResult(id=0, attempt=1, status=Outcome.INTERRUPTED, seconds=0, ended=0)
    return (outcomes or [lost])[0], root


def _purchases(config: Config, seconds: float) -> Iterator[str]:
    cluster, settings = (
        config.file.cluster,
        settings_of(config.file, 0, config.space.d, config.defaults),
    )
    budget, cores = settings.budget, settings.cores
    seats = local_seats(cluster.workers, cores) if cluster.kind == "local" else job_seats(cluster)
    slots = 1 if cluster.kind == "serial" else sum(seat.slots for seat in seats)

    def cost(runs: float) -> str:
        hours = runs * seconds * cores / 3600
        wall = duration(math.ceil(runs / slots) * seconds)
        return f"{runs:,.0f} runs in {wall} for {hours:.2g} core-hours"

    yield f"At that speed, {slots} at a time:"
    yield f"  the first stage is {cost(min(settings.design.initial, budget.runs))}"
    buys = {
        "runs": budget.runs,
        "core_hours": 3600 * budget.core_hours / (seconds * cores),
        "walltime": slots * budget.walltime / seconds,
    }
    for name, runs in buys.items():
        if math.isfinite(runs):
            yield f"  the budget of {name} buys {cost(math.floor(runs))}"
