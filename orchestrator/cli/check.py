"""`orchestrate check` makes the campaign's first run, shows it, and says what the budget buys."""

import math
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from orchestrator.cli.placement import Preview
from orchestrator.cli.probing import attempts, probe
from orchestrator.config.campaign_file import Config, load, located, settings_of, unknown_name
from orchestrator.formats.formatting import counted, duration, percent_below, short_path
from orchestrator.formats.terminal import say
from orchestrator.formats.text import decode
from orchestrator.reading.entries import LABEL
from orchestrator.reading.remarks import Doubt, Source
from orchestrator.results.comparison import output_warnings
from orchestrator.runner import trial
from orchestrator.runner.choose import proven_slots
from orchestrator.runner.earlier_runs import EarlierRuns, first_stage, read_earlier
from orchestrator.runner.resume import start_record
from orchestrator.runner.status_line import on_terminal
from orchestrator.simulation.messages import AttemptResult, Program, Run
from orchestrator.simulation.placeholders import fill
from orchestrator.simulation.program import placeholder_values
from orchestrator.simulation.slots import Slots
from orchestrator.store.folder import stored_defaults
from orchestrator.store.names import default_folder
from orchestrator.store.state import State
from workflows.notices import Code, Notice
from workflows.settings import MAX_POINTS, array_name

_LISTED = 20
_ELEMENTS = 5  # the most elements of an array that are shown
_WORTH_KEEPING = 1.0  # A run of at least this many seconds is kept for the campaign.
_QUICK = 2.0  # If a run takes fewer seconds than this, more points are tried.


def check(file: Path) -> bool:
    """Print the findings, and say whether the run succeeded."""
    begun_with = stored_defaults(default_folder(file))
    config = load(file, begun_with)
    earlier, trials = read_earlier(config), trial.find(config)
    state = State(start_record(config, earlier, trials[0].campaign_seed if trials else None))
    with on_terminal("placing points"):
        stages = [first_stage(earlier, state)] if earlier else trial.opening_stage(state)
    for stage in stages:
        state.apply(stage)
    for warning in config.warnings:
        say(warning.line, sys.stderr)
    if config.file.simulation.manual:
        _print(*_overview(file, config, earlier), "Its runs are manual, so none was tried.")
        return True
    preview = Preview(config)
    overview = [*_overview(file, config, earlier), *preview.lines()]
    if preview.why_no_trial:
        _print(*overview, preview.why_no_trial)
        return True
    results: list[AttemptResult] = []
    root = Path(tempfile.mkdtemp(prefix="orchestrate-check-", dir=preview.trial_parent))
    with ExitStack() as removal:
        removal.callback(shutil.rmtree, root, ignore_errors=True)
        with closing(proven_slots(config, root)) as slots:
            _print(*overview)
            for run in (runs := trial.first_run(state)):
                _print(*_describe_inputs(config, run))
                if result := trial.result_for(trials, config, state, run):
                    _print("An earlier check made this run.")
                else:
                    (result,) = attempts(slots, [run])
                    if begun_with is None:  # A campaign that has begun takes no trial run.
                        result = _kept_if_slow(config, state, run, result, root)
                results.append(result)
                if result.outputs is None:
                    break
                if run is runs[-1]:
                    _check_names(config, earlier, state, results)
                _show_outputs(config, result)
                _show_doubts_and_probe(state, slots, run, result)
        if (result := results[-1]).outputs is None:
            _print(f"It failed: {(result.error or 'it was interrupted').rstrip()}")
            if result.folder:
                _print(f"Its files are in {short_path(root / result.folder)}")
                if (root / result.folder).is_relative_to(root):
                    removal.pop_all()
            return False
    seconds = max(sum(result.seconds for result in results), 1e-3)
    _print(*_what_the_budget_buys(config, preview.slots, seconds))
    return True


def _print(*lines: str) -> None:
    for line in lines:
        say(line, sys.stdout)


def _show_doubts_and_probe(state: State, slots: Slots, run: Run, result: AttemptResult) -> None:
    """Say what is in doubt about a run that has succeeded, and try more points if it was quick."""
    for doubt in (x for x in result.remarks or () if isinstance(x, Doubt)):
        detail = doubt.detail[:1].upper() + doubt.detail[1:]
        notice = Notice(Code.named(doubt.code), f"{doubt.cause}. {detail}".rstrip())
        say(notice.line, sys.stderr)
    if result.seconds < _QUICK:
        tried, warnings = probe(state, slots, run, result.outputs or {})
        _print(f"Also tried: {', '.join(tried) or 'nothing'}.")
        for warning in warnings:
            say(warning.line, sys.stderr)


def _kept_if_slow(
    config: Config, state: State, run: Run, result: AttemptResult, root: Path
) -> AttemptResult:
    """Keep a slow run, even if its outputs could not be read, as `outputs` may yet be mended."""
    worth_it = result.seconds >= _WORTH_KEEPING and (result.outputs is not None or result.unread)
    if worth_it and (kept := trial.keep(config, state, run, result, root)):
        _print("This run is kept: the campaign will not make it again.")
        return kept.with_files()
    return result


def _overview(file: Path, config: Config, earlier: EarlierRuns | None) -> Iterator[str]:
    d = config.space.d
    yield f"{file} is valid: {counted(d, 'parameter')} {'varies' if d == 1 else 'vary'}."
    if config.space.constrained:
        yield f"{percent_below(config.space.feasible_share)} of the points meet the constraints."
    if earlier:
        yield f"{config.file.design.import_} has {counted(len(earlier.rows), 'earlier run')}."


def _describe_inputs(config: Config, run: Run) -> Iterator[str]:
    """Yield the run's values, and the commands and the lines of templates that they go into."""
    yield f"Trial run under '{run.alternative}':" if run.alternative else "Trial run:"
    yield from (f"  {name} = {x}" for name, x in list(run.values.items())[:_LISTED])
    if not isinstance(program := config.simulation.model, Program):
        return
    values = placeholder_values(run, []) | {"run.mpi": "{{run.mpi}}"}
    for step in program.steps:
        yield f"Command: {' '.join(fill(word, values, program.number_width) for word in step)}"
    for name, template in program.templates.items():
        # A mark after each placeholder finds the lines that have one.
        marked = tuple(
            p for piece in template.text for p in (piece, "" if isinstance(piece, str) else "\0")
        )
        text = decode(
            fill(marked, values, program.number_width).encode(errors="surrogateescape"), "utf-8"
        )
        lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if "\0" in line]
        yield f"{name}, as filled:"
        yield from (f"  {n:>4}: " + line.replace("\0", "")[:500] for n, line in lines[:_LISTED])
        if lines[_LISTED:]:
            yield f"  and {counted(len(lines) - _LISTED, 'more line')}"


def _check_names(
    config: Config, earlier: EarlierRuns | None, state: State, results: list[AttemptResult]
) -> None:
    """Refuse a campaign file or an import that names other outputs than these `results` have."""
    rules, outputs = config.simulation.model.outputs, results[0].outputs or {}
    if state.alternatives:
        each = {result.alternative or "": result.outputs or {} for result in results}
        outputs = state.alternatives.joined(each, rules.is_optional)
        for notice in output_warnings(state.alternatives, outputs):
            say(notice.line, sys.stderr)
    names = [name.partition(LABEL)[0] for name in outputs]
    with located(config.document):
        if problem := unknown_name(config.file, names, rules):
            raise problem
    if earlier:
        earlier.require(names, state.joint_outputs)


def _show_outputs(config: Config, result: AttemptResult) -> None:
    """Print each value, and below it the place that it was read from."""
    outputs, seconds = result.outputs or {}, result.seconds
    rules = config.simulation.model.outputs
    names = [name.partition(LABEL)[0] for name in outputs]
    _print(f"Outputs, after {duration(seconds)}:")
    for name in rules.unseen(names):
        _print(f"  {name} was not found, which is allowed as it is optional")
    arrays: dict[str, list[str]] = {}
    for name, value in zip(names, outputs.values(), strict=True):
        arrays.setdefault(array_name(name), []).append(f"  {name} = {value}")
    sources = {x.output: x for x in result.remarks or () if isinstance(x, Source)}
    for k, (name, lines) in enumerate(arrays.items()):
        source = sources.pop(name, None) or sources.pop(name.partition(".")[0], None)
        if len(lines) > _ELEMENTS:
            lines = [*lines[: _ELEMENTS - 2], "  ...", lines[-1]]
        if k < _LISTED or source:
            _print(*lines)
        if source:
            heading, *excerpt = source.lines()
            _print(f"    from {heading}", *(f"    | {line}" for line in excerpt))


def _what_the_budget_buys(config: Config, slots: int, seconds: float) -> Iterator[str]:
    settings = settings_of(config.file, 0, config.space.d, config.defaults)
    budget, cores = settings.budget, settings.cores

    def cost(runs: float) -> str:
        hours = runs * seconds * cores / 3600
        wall = duration(math.ceil(runs / slots) * seconds)
        return f"{counted(runs, 'run')} in {wall} for {hours:.2g} core-hours"

    yield f"At that speed, {slots} at a time:"
    yield f"  the first stage is {cost(min(settings.design.initial, budget.runs))}"
    buys = {
        "runs": budget.runs,
        "core_hours": 3600 * budget.core_hours / (seconds * cores),
        "walltime": slots * budget.walltime / seconds,
    }
    for name, runs in buys.items():
        if math.isfinite(runs):
            limit = ", the limit of a campaign" if runs > MAX_POINTS else ""
            yield f"  the budget of {name} buys {cost(math.floor(min(runs, MAX_POINTS)))}{limit}"
