"""Submits, follows and cancels the batch jobs that hold workers."""

import logging
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from orchestrator import clock
from orchestrator.config.cluster import Cluster
from orchestrator.own_files import own_path
from orchestrator.pools.fleet import Exit
from orchestrator.pools.ledger import Ledger
from orchestrator.pools.placement import WorkerSpec
from orchestrator.schedulers.registry import SCHEDULERS

_SUBMIT_SECONDS = 300.0  # a busy scheduler may take minutes to answer
# The list of jobs is asked for often after a submission, when most faults show, and later seldom.
_POLL_SHARE, _POLL_LEAST, _POLL_MOST = 0.25, 2.0, 30.0
_UNLISTED_SECONDS = 5.0  # for which a new job may be missing from the list

log = logging.getLogger(__name__)


def cancel_leftovers(folder: Path) -> None:
    """The jobs of a controller that was killed."""
    if ledger := Ledger.read(folder):
        ledger.cancel_all(folder)


class JobLauncher:
    """One thread of its own talks to the scheduler, so that a slow one holds up no run."""

    def __init__(
        self, cluster: Cluster, script: Callable[[str, str, int], str], folder: Path
    ) -> None:
        """`script` gives a job's text from its name, and its worker's name and slots."""
        self._cluster, self._script, self._folder = cluster, script, folder
        self._scheduler = SCHEDULERS[cluster.kind]
        self._script_file = own_path(folder / "job.sh", r"-m orchestrator\.pools\.")
        self._ledger = Ledger.new(cluster, folder)
        self._ledger.write([])
        self._changed = threading.Condition()  # guards all that follows
        self._to_submit: dict[str, tuple[int, list[str]]] = {}  # by worker: slots, nodes to avoid
        self._ids: dict[str, str] = {}  # by worker
        self._submitted: dict[str, float] = {}  # when, by id, for all jobs so far
        self._to_cancel: list[str] = []
        self._exits: list[Exit] = []
        self._suspended: set[str] = set()  # workers
        self._closed = False
        self._last_submission = self._last_poll = clock.now()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def waiting_for(self) -> str:
        with self._changed:
            ids = ", ".join(list(self._ids.values())[:5])
        return (
            f"{self._cluster.kind} to start job {ids}" if ids else f"{self._cluster.kind} to answer"
        )

    def start(self, name: str, spec: WorkerSpec, avoid: Collection[str]) -> None:
        with self._changed:
            self._to_submit[name] = spec.slots, sorted(avoid)
            self._changed.notify()

    def exits(self) -> list[Exit]:
        with self._changed:
            exits, self._exits = self._exits, []
        return exits

    def suspended(self) -> Collection[str]:
        return self._suspended

    def stop(self, names: Collection[str]) -> None:
        with self._changed:
            for name in names:
                self._to_submit.pop(name, None)
                self._to_cancel += [self._ids.pop(name)] if name in self._ids else []
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            if self._closed:
                return
            self._closed = True
            self.stop([*self._to_submit, *self._ids])
        self._cancel()
        self._thread.join()  # a submission may be under way
        self._cancel()
        self._ledger.cancel_all(self._folder)

    def _serve(self) -> None:
        while True:
            with self._changed:
                if not (self._closed or self._to_submit or self._to_cancel):
                    self._changed.wait(_POLL_LEAST / 4)
                if self._closed:
                    return
                wanted = next(iter(self._to_submit.items()), None)
            try:
                self._cancel()
                if wanted:
                    self._submit(wanted[0], *wanted[1])
                period = _POLL_SHARE * (clock.now() - self._last_submission)
                if clock.now() - self._last_poll >= min(max(period, _POLL_LEAST), _POLL_MOST):
                    self._last_poll = clock.now()
                    self._poll()
            except Exception:  # Without this thread no job would ever be submitted again.
                log.exception("The answer of %s could not be used.", self._scheduler.name)

    def _cancel(self) -> None:
        with self._changed:
            ids, self._to_cancel = self._to_cancel, []
        if ids:
            log.info("Cancelling job %s.", ", ".join(ids))
            self._scheduler.cancel(ids, self._ledger.site)

    def _submit(self, name: str, slots: int, avoid: list[str]) -> None:
        job, refusal = None, ""
        try:
            job, refusal = self._offer(name, slots, avoid)
        except Exception as error:  # nothing else would hear of it from this thread
            refusal = f"The job script cannot be written ({error})."
        self._last_submission = clock.now()
        if job:
            log.info("%s is job %s.", name, job)
            self._submitted[job] = self._last_submission
        with self._changed:
            if job is None:  # the jobs behind it would be refused as well
                self._exits += [Exit(waiting, refusal=refusal) for waiting in self._to_submit]
                self._to_submit.clear()
            elif self._to_submit.pop(name, None):
                self._ids[name] = job
            else:  # it was let go meanwhile
                self._to_cancel.append(job)
            ids = list(self._ids.values())
        with suppress(OSError):  # the jobs' name is on file already
            self._ledger.write(ids)

    def _offer(self, name: str, slots: int, avoid: list[str]) -> tuple[str | None, str]:
        """The job's id, or else the scheduler's reason."""
        scheduler, script = self._scheduler, self._script_file
        script.write_text(self._script(self._ledger.name, name, slots), errors="surrogateescape")
        answer = scheduler.submit(script, self._cluster.directives, avoid, _SUBMIT_SECONDS)
        if job_id := scheduler.job_in(answer.stdout):
            return job_id, ""
        # An answer may be lost or strange, while the job was taken.
        for job in scheduler.jobs(self._ledger.site) or []:
            if self._ledger.is_ours(job) and not job.over and job.id not in self._submitted:
                return job.id, ""
        said = (answer.stderr or answer.stdout).strip()
        return None, f"{scheduler.submit_command} did not take {script}: {said}"

    def _poll(self) -> None:
        jobs = self._scheduler.jobs(self._ledger.site)
        self._last_poll = now = clock.now()
        if jobs is None:
            return
        listed = {job.id: job for job in jobs}
        with self._changed:
            suspended = {job.id for job in jobs if job.suspended}
            self._suspended = {name for name, job in self._ids.items() if job in suspended}
            for name, job_id in self._ids.items():
                job = listed.pop(job_id, None)
                if job.over if job else now - self._submitted[job_id] > _UNLISTED_SECONDS:
                    self._exits.append(Exit(name, job.node if job else None))
            # What is left of ours was queued without our knowing, or survived its cancellation.
            strays = (job for job in listed.values() if self._ledger.is_ours(job))
            self._to_cancel += [job.id for job in strays if job.stuck or not job.over]
