"""One `orchestrate run`: validate, own the folder, run the loop, and write the results."""

import os
import threading
from collections.abc import Mapping
from contextlib import ExitStack, closing
from importlib import import_module
from pathlib import Path
from queue import Queue
from typing import Any

from orchestrator.config.campaign_file import Config, load
from orchestrator.errors import InputError
from orchestrator.pools.jobs import cancel_leftovers
from orchestrator.results.files import run_columns, write_results, write_summary
from orchestrator.results.result import Result
from orchestrator.results.seal import code_digest, seal_summary
from orchestrator.results.summary import add_warning, summarise
from orchestrator.runner.choose import open_pool
from orchestrator.runner.controller import Controller
from orchestrator.runner.deadline import Deadline
from orchestrator.runner.dispatch import Dispatcher, Event
from orchestrator.runner.earlier_runs import read_earlier
from orchestrator.runner.log_file import campaign_log, log_stop
from orchestrator.runner.manual import PENDING_FILE, run_manual
from orchestrator.runner.progress import Progress
from orchestrator.runner.resume import begin, stop_record
from orchestrator.runner.signals import Signals
from orchestrator.runner.stalling import unless_stalled
from orchestrator.runner.status_line import StatusLine
from orchestrator.simulation import receipts
from orchestrator.store.folder import Store, refuse_foreign, stored_defaults
from orchestrator.store.names import REPORT, default_folder
from orchestrator.store.state import State
from workflows.notices import Code, Notice
from workflows.scheduling.decisions import Ending, Stop

_FAULTS_OF_THIS_PROCESS = (
    Code.FIT_FAILED,
    Code.STATISTICS_FAILED,
    Code.REPORT_FAILED,
    Code.RESULTS_NOT_WRITTEN,
)


def invoke(
    source: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None,
    signals: Signals,
    started: float,
    *,
    client: Any = None,
    retry_failed: bool = False,
    keep_results: bool = False,
) -> Result:
    # In Python 3.11 a SimpleQueue would wait for ever if it woke after its timeout.
    events: Queue[Event] = Queue()
    code_digest()
    with ExitStack() as cleanup:
        with signals.interruptible():
            file = Path("campaign" if isinstance(source, Mapping) else source)
            root = Path(os.path.abspath(default_folder(file) if out is None else out))
            config = load(source, stored_defaults(root))
            earlier = read_earlier(config)
            pool = None
            if not config.file.simulation.manual:
                pool = open_pool(config, root, lambda *event: events.put(event), signals, client)
                cleanup.callback(pool.close)
        refuse_foreign(root, [PENDING_FILE] if pool is None else [])
        store = cleanup.enter_context(closing(Store(root)))
        cancel_leftovers(root / "cluster")
        line = cleanup.enter_context(StatusLine())
        begin(store, config, earlier, retry_failed, keep_results)
        cleanup.enter_context(campaign_log(root))
        if pool is None:
            with line.doing("fitting and placing points"):
                stop = _manual_round(store, config)
            return _finish(store, stop, line)
        deadline = Deadline(started, store.campaign.settings.budget.walltime)
        dispatcher = Dispatcher(store.state, root, pool, events)
        if pool.parallel:  # Import Matplotlib while runs are made, and not in the last second.
            preload = threading.Timer(3, import_module, ["orchestrator.report"])
            preload.start()
            cleanup.callback(preload.cancel)
        try:
            with closing(pool):
                show = Progress(store.state, line).show
                stop = Controller(store, dispatcher, signals, deadline, show, line).run()
            stop = unless_stalled(stop, store.state, dispatcher, deadline, signals.caught)
            store.record([stop_record(stop, store.state, config)], sync=True)
            dispatcher.forget_receipts()
        except OSError as error:
            stop = dispatcher.stop_for(error)
            stop = unless_stalled(stop, store.state, dispatcher, deadline, signals.caught)
        return _finish(store, stop, line)


def _manual_round(store: Store, config: Config) -> Stop:
    try:
        stop = run_manual(store)
    except InputError as error:
        store.record([stop_record(Stop(Ending.PAUSED, str(error)), store.state, config)], sync=True)
        raise
    store.record([stop_record(stop, store.state, config)], sync=True)
    return stop


def _finish(store: Store, stop: Stop, line: StatusLine) -> Result:
    log_stop(stop)
    receipts.remove_folder(store.root)
    with line.doing("fitting the statistics and writing the report"):
        return write_result_files(store.root, store.state, stop)


def write_result_files(root: Path, state: State, stop: Stop) -> Result:
    """Write the result files, the runs first: no error in a statistic or a chart may hide them."""
    from orchestrator.report import write_report

    columns, unwritten = run_columns(state), None
    focused = run_columns(state, focused=True)
    try:
        write_results(root, columns, focused)
    except OSError as error:
        unwritten = error
    summary = summarise(state, stop)
    try:
        write_report(root, state, summary)
    except OSError as error:
        unwritten = error
    except Exception as error:
        text = f"report.html could not be drawn ({error!r})."
        add_warning(summary, Notice(Code.REPORT_FAILED, text))
        (root / REPORT).unlink(missing_ok=True)  # An older one would mislead.
    try:
        write_summary(root, summary)
    except OSError as error:
        unwritten = error
    if unwritten:
        text = (
            f"The result files are not up to date ({unwritten.strerror}). The journal has every "
            "run; run the same command to write them."
        )
        add_warning(summary, Notice(Code.RESULTS_NOT_WRITTEN, text))
    # A summary is sealed only if the journal alone would give the same.
    codes = {Code.named(entry["code"]) for entry in summary["notices"]}
    if stop == state.stop and not state.outdated and codes.isdisjoint(_FAULTS_OF_THIS_PROCESS):
        seal_summary(root)
    return Result(summary, columns, root, focused)
