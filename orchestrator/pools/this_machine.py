"""The cores and the file descriptors that this process may use."""

import math
import resource
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from orchestrator.schedulers.binding import allowed_cpus
from orchestrator.schedulers.registry import SCHEDULERS


def local_cores() -> int:
    """Return the cores that a scheduler granted here, or else those allowed, up to the quota."""
    granted = (scheduler.cores_here() for scheduler in SCHEDULERS.values())
    cores = next(filter(None, granted), len(allowed_cpus()))
    return max(1, int(min(cores, cpu_quota())))


def cpu_quota(process: Path = Path("/proc/self")) -> float:
    """Return how many cores' worth of time the process's cgroup and those above it allow."""
    quotas = [math.inf]
    for folder in _cgroup_folders(process):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):  # version 2 writes `max` for no quota
                words = " ".join((folder / name).read_text() for name in files).split()
                quota, period = map(int, words)
                if quota > 0:
                    quotas.append(quota / period)
    return min(quotas)


def _cgroup_folders(process: Path) -> Iterator[Path]:
    try:
        groups = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (process / "mountinfo").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in groups:
        for mount in mounts:
            root, point, kind, options = mount[3], mount[4], mount[-3], mount[-1].split(",")
            version_1 = kind == "cgroup" and "cpu" in options and "cpu" in controllers.split(",")
            if version_1 or (kind == "cgroup2" and not controllers):
                # A container may have only its own part of the tree mounted.
                inside = Path(group).relative_to(
                    root if Path(group).is_relative_to(root) else group
                )
                yield from (Path(point, part) for part in (inside, *inside.parents))


def allow_descriptors(wanted: int, cleanup: ExitStack | None = None) -> int:
    """Raise the soft limit on open files towards `wanted` until `cleanup`, and return it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return wanted
    raised = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
    except (OSError, ValueError):  # macOS has a lower limit than it states
        return soft
    if cleanup:
        cleanup.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
    return raised
