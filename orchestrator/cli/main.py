"""The `orchestrate` command. Heavy imports wait inside the commands, so `--help` is instant."""

import gc
import json
import os
import shlex
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import click

from orchestrator import __version__, internal_packages
from orchestrator.cli.design import design
from orchestrator.errors import InputError
from orchestrator.formats.terminal import say
from orchestrator.own_files import own_path

EXIT_CODES = {"converged": 0, "finished": 0, "failed": 1, "budget_exhausted": 3, "paused": 75}
_BAD_INPUT, _CTRL_C = 2, 130
_FILE = click.Path(dir_okay=False, path_type=Path)
_FOLDER = click.Path(path_type=Path)
_json_option = click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # A batch job's locale may lack ±, or the letters of a user's names.
            with suppress(AttributeError):
                stream.reconfigure(errors="replace")  # type: ignore[union-attr]
        try:
            return super().invoke(ctx)
        except InputError as error:
            say(f"error: {error}", sys.stderr)
            ctx.exit(_BAD_INPUT)
        except KeyboardInterrupt:
            ctx.exit(_CTRL_C)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="orchestrate")
def main() -> None:
    """Run a simulation over a growing Latin hypercube until its mean is known well enough."""


main.add_command(design)


@main.command()
@click.argument("file", type=_FILE)
@click.option("--out", type=_FOLDER, metavar="DIR", help="Default: <file stem>.out beside FILE.")
@_json_option
@click.option("-v", "--verbose", is_flag=True, help="Show the log on standard error too.")
@click.option("--retry-failed", is_flag=True, help="Try the failed runs again.")
@click.option("--keep-results", is_flag=True, help="Go on although the simulation has changed.")
def run(
    file: Path,
    out: Path | None,
    as_json: bool,
    verbose: bool,
    retry_failed: bool,
    keep_results: bool,
) -> None:
    """Run a campaign, or resume it.

    \b
    Exit codes: 0 converged or finished, 1 failed, 2 bad input,
    3 budget exhausted, 75 paused (130 after Ctrl-C).
    """
    from orchestrator import clock
    from orchestrator.runner.signals import Signals
    from orchestrator.simulation.messages import Interrupted

    started = clock.now() - time.process_time()  # Python's own start counts as wall time.
    gc.set_threshold(100_000)  # Imports and replay make many objects and little garbage.
    with Signals() as signals:
        try:
            internal_packages.load()
            from orchestrator.cli.display import show_summary
            from orchestrator.runner.invocation import invoke
            from orchestrator.runner.log_file import log_on_terminal

            with _stdout_to_stderr(), log_on_terminal() if verbose else nullcontext():
                options = {"retry_failed": retry_failed, "keep_results": keep_results}
                result = invoke(file, out, signals, started, **options)
        except Interrupted:
            status = "paused"
            click.echo("paused: before any run. Run the same command to go on.", err=True)
        except OSError as error:
            status = _say_why_it_cannot_start(error)
        else:
            status = result.summary["status"]
            with suppress(OSError):  # A full log must not change the exit code.
                assert result.folder is not None
                show_summary(result.summary, result.folder, as_json)
        _exit(
            _CTRL_C
            if signals.caught == signal.SIGINT and status == "paused"
            else EXIT_CODES[status]
        )


def _say_why_it_cannot_start(error: OSError) -> str:
    """Print the error, and return the status.

    In an allocation that is `failed`, because a pause with no progress would be requeued for ever.
    """
    from orchestrator.schedulers.registry import current_job
    from orchestrator.simulation.disk import is_fault, needs_room

    full = needs_room(error)
    status = "paused" if (full or is_fault(error)) and not current_job() else "failed"
    remedy = "Make room" if full else "Mend that"
    with suppress(OSError):
        click.echo(f"{status}: {error}. {remedy} and run the same command.", err=True)
    return status


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep what an in-process simulation prints out of the result."""
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _exit(code: int) -> None:
    """Exit without waiting for a stage that is still being planned and is no longer needed."""
    if any(thread.name == "planner" for thread in threading.enumerate()):
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(code)
    gc.freeze()  # This spares Python's last garbage collection, which takes half a second.
    sys.exit(code)


@main.command()
@click.argument("file", type=_FILE)
@click.argument("table", metavar="RUNS.csv", type=_FILE)
@click.option(
    "--out", type=_FOLDER, metavar="DIR", help="Default: <file stem>.analysis beside FILE."
)
@_json_option
def analyze(file: Path, table: Path, out: Path | None, as_json: bool) -> None:
    """Estimate from a table of runs that are already made.

    FILE needs only `parameters`. Nothing is run.
    """
    internal_packages.load()
    from orchestrator.cli.display import show_summary
    from orchestrator.runner import analysis
    from orchestrator.runner.status_line import on_terminal

    folder = out or file.with_name(f"{file.stem}.analysis")
    with on_terminal("fitting"):
        summary = analysis.analyze(file, table, folder).summary
    show_summary(summary, folder.absolute(), as_json)


@main.command()
@click.argument(
    "folder", metavar="[DIR]", type=click.Path(file_okay=False, path_type=Path), default="."
)
def init(folder: Path) -> None:
    """Write a small campaign and model that run as they are."""
    starter = Path(__file__).with_name("starter")
    files = {name: (starter / name).read_text() for name in ("campaign.yaml", "model.py")}
    schema = folder / "campaign.schema.json"
    is_foreign = own_path(schema, "A campaign for lhs-orchestrator") != schema
    for name in [*files, schema.name] if is_foreign else files:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} exists already. Name a new folder: orchestrate init DIR"
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in (files | {schema.name: _schema()}).items():
            (folder / name).write_text(text)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Name another.") from None
    click.echo(f"Wrote {', '.join(files)} and campaign.schema.json, for editors.")
    click.echo(f"Next: orchestrate run {shlex.quote(str(folder / 'campaign.yaml'))}")


@main.command()
@click.argument("file", type=_FILE)
def check(file: Path) -> None:
    """Validate a campaign, try a few runs, and price the budget."""
    internal_packages.load()
    from orchestrator.cli.check import check as try_campaign

    sys.exit(0 if try_campaign(file) else EXIT_CODES["failed"])


@main.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
@_json_option
def status(folder: Path, as_json: bool) -> None:
    """Show a live or ended campaign."""
    from orchestrator.cli.display import show_summary
    from orchestrator.results.seal import sealed_summary
    from orchestrator.store.names import folder_meant

    if (summary := sealed_summary(root := folder_meant(folder))) is None:
        internal_packages.load()
        from orchestrator.results.inspection import inspect
        from orchestrator.runner.status_line import on_terminal

        with on_terminal("fitting"):
            root, _, summary = inspect(folder)
    show_summary(summary, root, as_json, usage=True)


@main.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
def report(folder: Path) -> None:
    """Write report.html again."""
    internal_packages.load()
    from orchestrator.report import write_report
    from orchestrator.results.inspection import inspect
    from orchestrator.runner.status_line import on_terminal

    try:
        with on_terminal("fitting and writing the report"):
            path = write_report(*inspect(folder))
        click.echo(path)
    except OSError as error:
        raise InputError(f"{folder}: the report cannot be written ({error.strerror}).") from None


@main.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
@click.argument("points", metavar="POINTS.csv", type=_FILE)
@click.option("--out", type=_FILE, metavar="FILE", help="Default: standard output.")
def predict(folder: Path, points: Path, out: Path | None) -> None:
    """Predict the outputs at other points, from the fit."""
    internal_packages.load()
    from orchestrator.cli.predict import predict as write_predictions

    write_predictions(folder, points, out)


@main.command()
@click.argument("folder", metavar="DIR", type=_FOLDER)
def repair(folder: Path) -> None:
    """Keep the runs of a damaged journal."""
    internal_packages.load()
    from orchestrator.store.repair import repair as repair_journal

    try:
        done = repair_journal(folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot be repaired ({error.strerror}).") from None
    if done is None:
        click.echo("The journal is sound. Nothing was changed.")
        return
    click.echo(f"Runs kept: {done.runs:,}. Lines dropped: {done.dropped_lines:,}.")
    click.echo(f"The damaged journal is now {done.original}. Run the campaign to go on.")


@main.command()
def schema() -> None:
    """Print the JSON Schema of the campaign file."""
    click.echo(_schema(), nl=False)


def _schema() -> str:
    internal_packages.load()
    from orchestrator.config.schema import json_schema

    return json.dumps(json_schema(), indent=1) + "\n"
