"""What `orchestrate check` says of where the runs would go."""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path

from orchestrator.config.campaign_file import Config
from orchestrator.config.cluster import BATCH_KINDS
from orchestrator.formats.formatting import counted, duration
from orchestrator.pools.placement import Placement
from orchestrator.pools.this_machine import local_cores
from orchestrator.runner.choose import placement_of
from orchestrator.schedulers import registry
from orchestrator.schedulers.binding import visible_gpus
from orchestrator.simulation.messages import Program
from orchestrator.simulation.mpi import launcher_words
from orchestrator.simulation.share import Request

_LISTED = 8  # the most hosts that are shown
_FEW_RANKS = 8  # A trial run may start this many ranks, even on a machine with fewer cores.


class Preview:
    """Where a campaign's runs would go. Making one raises `InputError` if a run cannot fit."""

    def __init__(self, config: Config) -> None:
        self._config, self._cluster = config, config.file.cluster
        self._request = config.file.simulation.request
        self._placement = placement_of(config)
        self.slots = self._placement.slots if self._placement else self._cluster.workers or 1

    @property
    def trial_parent(self) -> Path | None:
        """The folder in which to make the trial run, if other hosts must see it too."""
        return self._config.home if self._placement and self._placement.allocation else None

    @property
    def why_no_trial(self) -> str | None:
        """The reason, if this machine lacks what only the workers have, as a login node may."""
        request = self._request
        elsewhere = self._cluster.kind not in ("local", "serial")
        if elsewhere and request.nodes > 1:
            return f"No trial run: it needs {request.nodes} nodes."
        if elsewhere and (request.ranks or 0) > max(_FEW_RANKS, local_cores()):
            return f"No trial run: it needs {request.ranks:,} ranks."
        if elsewhere and request.gpus and len(visible_gpus(os.environ)) < request.gpus:
            return "No trial run: this machine lacks the GPUs."
        return None

    def lines(self) -> Iterator[str]:
        placement, request = self._placement, self._request
        if placement is None:
            yield f"Slots: those of the workers at {self._cluster.address}"
        else:
            yield f"Slots: {self.slots:,}, each with {_needs(request)}"
            yield from self._hosts(placement)
            yield from (f"  {notice.text}" for notice in placement.notices)
        if isinstance(self._config.simulation.model, Program):
            words = launcher_words(request.ranks or request.cores, os.environ)
            yield f"Launcher: {{{{run.mpi}}}} is {shlex.join(words)}"

    def _hosts(self, placement: Placement) -> Iterator[str]:
        allocation, cores = placement.allocation, placement.cores
        if self._cluster.kind in BATCH_KINDS:
            jobs = counted(len(placement.workers), f"{self._cluster.kind} job")
            slots_a_job = counted(placement.workers[0].slots, "slot")
            yield f"Hosts: those of {jobs}, with {slots_a_job} a job"
            return
        if allocation is None:
            yield f"Hosts: this machine, with {counted(local_cores(), 'core')}"
            if cores.in_slots > local_cores():
                yield f"  The slots ask for {cores.in_slots:,} cores, so they share them."
            return
        left = registry.seconds_left()
        ends = f", which ends in {duration(left)}" if left < float("inf") else ""
        yield f"Hosts: {len(allocation.hosts):,} in {allocation.title}{ends}"
        for host in allocation.hosts[:_LISTED]:
            slots = sum(spec.slots for spec in placement.workers if spec.host in (host, None))
            gpus = f", {counted(host.gpus, 'GPU')}" if host.gpus else ""
            what = f"room for {counted(slots, 'slot')}"
            yield f"  {host.name}: {counted(host.cores, 'core')}{gpus}, {what}"
        if len(allocation.hosts) > _LISTED:
            yield f"  and {len(allocation.hosts) - _LISTED:,} more"
        if cores.held > cores.in_slots:
            yield f"  {cores.held - cores.in_slots:,} of {cores.held:,} cores are in no slot."
        if any(host.gpus for host in allocation.hosts) and not self._request.gpus:
            yield "  All slots see the same GPUs. Set simulation.gpus to give each its own."


def _needs(request: Request) -> str:
    needs = [counted(request.cores, "core")]
    if request.ranks:
        threads = counted(request.cores // request.ranks, "thread")
        needs.append(f"{counted(request.ranks, 'rank')} of {threads}")
    needs += [counted(request.gpus, "GPU")] if request.gpus else []
    return ", ".join(needs) + (f" over {request.nodes:,} nodes" if request.nodes > 1 else "")
