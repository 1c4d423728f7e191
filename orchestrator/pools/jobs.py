"""Submits, follows and cancels the batch jobs that hold workers."""

import logging
import threading
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from orchestrator import clock
from orchestrator.config.cluster import Cluster
from orchestrator.own_files import own_path
from orchestrator.pools.placement import WorkerSpec
from orchestrator.pools.submitted_jobs import SubmittedJobs
from orchestrator.pools.worker_manager import Exit
from orchestrator.schedulers.registry import SCHEDULERS

_SUBMIT_SECONDS = 300.0  # a busy scheduler may take minutes to answer
# Most faults show soon after a submission. So the list of jobs is asked for every clip(_POLL_SHARE
# × the time since then, _POLL_LEAST, _POLL_MOST) seconds.
_POLL_SHARE, _POLL_LEAST, _POLL_MOST = 0.25, 2.0, 30.0
_UNLISTED_SECONDS = 5.0  # A new job may be missing from the list for so long.

log = logging.getLogger(__name__)


def cancel_leftovers(folder: Path) -> None:
    """Cancel the jobs that a killed controller has left."""
    if submitted := SubmittedJobs.read(folder):
        submitted.cancel_all(folder)


class _Submission(NamedTuple):
    slots: int
    avoid: list[str]  # the nodes that the job must stay off


class JobLauncher:
    """Starts workers as batch jobs. It uses a thread, so that a slow scheduler delays no run."""

    def __init__(
        self, cluster: Cluster, script: Callable[[str, str, int], str], folder: Path
    ) -> None:
        """`script` gives a job's text from its name, and its worker's name and slots."""
        self._cluster, self._script, self._folder = cluster, script, folder
        self._scheduler = SCHEDULERS[cluster.kind]
        self._script_file = own_path(folder / "job.sh", r"-m orchestrator\.pools\.")
        self._on_file = SubmittedJobs.new(cluster, folder)
        self._on_file.write([])
        self._changed = threading.Condition()  # guards all that follows
        self._to_submit: dict[str, _Submission] = {}  # by worker
        self._ids: dict[str, str] = {}  # by worker
        self._submitted: dict[str, float] = {}  # the time of each submission so far, by job id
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
            self._to_submit[name] = _Submission(spec.slots, sorted(avoid))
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
                if name in self._ids:
                    self._to_cancel.append(self._ids.pop(name))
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
        self._on_file.cancel_all(self._folder)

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
                    name, submission = wanted
                    self._submit(name, submission.slots, submission.avoid)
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
            self._scheduler.cancel(ids, self._on_file.site)

    def _submit(self, name: str, slots: int, avoid: list[str]) -> None:
        job, refusal = None, ""
        try:
            job, refusal = self._submit_script(name, slots, avoid)
        except Exception as error:  # The controller would never see an error in this thread.
            refusal = f"The job script cannot be written ({error})."
        self._last_submission = clock.now()
        if job:
            log.info("%s is job %s.", name, job)
            self._submitted[job] = self._last_submission
        with self._changed:
            if job is None:  # The jobs behind it would be refused as well.
                self._exits += [Exit(waiting, refusal=refusal) for waiting in self._to_submit]
                self._to_submit.clear()
            elif self._to_submit.pop(name, None):
                self._ids[name] = job
            else:  # The worker was stopped meanwhile.
                self._to_cancel.append(job)
            ids = list(self._ids.values())
        with suppress(OSError):  # The jobs can still be found by their name, which is on file.
            self._on_file.write(ids)

    def _submit_script(self, name: str, slots: int, avoid: list[str]) -> tuple[str | None, str]:
        """Return the job's id and no text, or else None and the scheduler's reason."""
        scheduler, script = self._scheduler, self._script_file
        script.write_text(self._script(self._on_file.name, name, slots), errors="surrogateescape")
        answer = scheduler.submit(script, self._cluster.directives, avoid, _SUBMIT_SECONDS)
        if job_id := scheduler.job_id_in(answer.stdout):
            return job_id, ""
        # An answer may be lost or strange, while the job was taken.
        for job in scheduler.jobs(self._on_file.site) or []:
            if self._on_file.is_ours(job) and not job.over and job.id not in self._submitted:
                return job.id, ""
        said = (answer.stderr or answer.stdout).strip()
        return None, f"{scheduler.submit_command} did not take {script}: {said}"

    def _poll(self) -> None:
        jobs = self._scheduler.jobs(self._on_file.site)
        self._last_poll = now = clock.now()
        if jobs is None:
            return
        listed = {job.id: job for job in jobs}
        with self._changed:
            suspended = {job.id for job in jobs if job.suspended}
            self._suspended = {name for name, job in self._ids.items() if job in suspended}
            for name, job_id in self._ids.items():
                job = listed.pop(job_id, None)
                if job and job.over:
                    self._exits.append(Exit(name, job.node))
                elif not job and now - self._submitted[job_id] > _UNLISTED_SECONDS:
                    self._exits.append(Exit(name))
            # Any other job of ours was queued without our knowing, or survived its cancellation.
            others = (job for job in listed.values() if self._on_file.is_ours(job))
            self._to_cancel += [job.id for job in others if job.stuck or not job.over]
