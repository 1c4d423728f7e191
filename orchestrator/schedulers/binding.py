"""Divides this host's cores and GPUs into equal parts, one for each slot.

Slurm's task prolog uses this file too, so it imports the standard library only.
"""

import os
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress

_GPU_LISTS = (
    "CUDA_VISIBLE_DEVICES",
    "ROCR_VISIBLE_DEVICES",
    "HIP_VISIBLE_DEVICES",
    "GPU_DEVICE_ORDINAL",
    "ZE_AFFINITY_MASK",
)


def allowed_cpus() -> list[int]:
    """Return the CPUs that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def _topology_order(cpu: int) -> list[int]:
    """Return a key that sorts a core's threads, and a socket's cores, next to each other."""
    position = []
    for name in ("physical_package_id", "core_id"):
        path = f"/sys/devices/system/cpu/cpu{cpu}/topology/{name}"
        with suppress(OSError, ValueError), open(path) as file:
            position.append(int(file.read()))
    return [*position, cpu]


def cpus_of_part(cpus: Sequence[int], index: int, parts: int, cores: int) -> list[int] | None:
    """Return the CPUs of part `index` of `parts`, or None if the CPUs are to be shared.

    They are shared if there is one part, or fewer than `cores` for each. Otherwise all are dealt
    out, even more than `cores` to a part, so that the system can avoid those that others keep busy.
    """
    if parts <= 1 or len(cpus) < parts * cores or not hasattr(os, "sched_setaffinity"):
        return None
    cpus = sorted(cpus, key=_topology_order)
    return cpus[index * len(cpus) // parts : (index + 1) * len(cpus) // parts]


def too_few_cores(host: str, found: int, promised: int) -> str:
    return (
        f"A run on {host} had {found} of its {promised} core{'s' * (promised != 1)} to itself, so "
        "it may be slow. Check how the job and the launcher bind tasks, and cluster.workers."
    )


def visible_gpus(environment: Mapping[str, str]) -> list[str]:
    """Return the GPUs that the scheduler or the user has listed, or else all NVIDIA GPUs."""
    for name in _gpu_variables(environment):
        if name in environment:
            listed = set(environment[name].replace(" ", "").split(","))
            # Sorted, since dask-cuda gives each worker the same list in another order.
            return sorted(listed - {"", "-1", "NoDevFiles"}, key=lambda gpu: (len(gpu), gpu))
    try:
        found = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return []
    return [str(i) for i in range(f"\n{found.stdout}".count("\nGPU "))]


def _gpu_variables(environment: Mapping[str, str]) -> list[str]:
    """Return the names of the variables that choose the GPUs on this host."""
    # On AMD's driver the other lists count within ROCR's, so only that one may be narrowed.
    if os.path.exists("/dev/kfd") and "ROCR_VISIBLE_DEVICES" in environment:
        return ["ROCR_VISIBLE_DEVICES"]
    return [name for name in _GPU_LISTS if name in environment] or [_GPU_LISTS[0]]


def gpu_settings(environment: Mapping[str, str], index: int, count: int) -> dict[str, str | None]:
    """Return the variables that give part `index` its own `count` GPUs. None unsets one."""
    own = ",".join(visible_gpus(environment)[index * count : (index + 1) * count])
    return dict.fromkeys(_GPU_LISTS) | dict.fromkeys(_gpu_variables(environment), own)
