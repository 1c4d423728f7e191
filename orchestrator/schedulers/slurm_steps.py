"""Keeps the tasks that a run starts with `srun` on the run's own cores and GPUs.

Slurm cannot be told which cores a step is to have. So each step overlaps the others and takes all
of the job's part of a host, and a task prolog narrows its tasks to the run's share. A step with
`-c` or `--exact` would get only the host's first cores, and under cgroups no prolog could move it.
Slurm also reads SLURM_CPUS_PER_TASK as `-c`, in every release but 22.05 and 23.02. A stand-in for
`srun` therefore takes those out.

The prolog and the stand-in call `main`, once for each task, so this file stays light.
"""

import json
import os
import re
import signal
import sys
from contextlib import suppress

from orchestrator.schedulers import binding

SHARE = "ORCHESTRATOR_SHARE"  # JSON, as `slurm_variables.py` writes it
_CPUS_PER_TASK = "ORCHESTRATOR_CPUS_PER_TASK"  # what the stand-in hid from srun
_CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK")  # The later one wins.
# The options of srun whose value may be the next word. After an option that is missing here, its
# value is taken for the program, and the rest of the command is left as it is.
_TAKES_A_VALUE = re.compile(
    r"-[ABCDGJLMNSTWcdeimnopqrtwx]|--(chdir|cpu[-_]bind|cpu-freq|cpus-per-task|distribution|error"
    r"|exclude|export|gpu-bind|gpus(-per-\w+)?|gres|het-group|hint|input|job-name|mem(-bind)?"
    r"|mem-per-\w+|mpi|nodelist|nodes|ntasks(-per-\w+)?|open-mode|output|threads-per-core|time|wait)"
)


def without_exact(arguments: list[str]) -> tuple[list[str], str | None]:
    """srun's arguments without those that shrink the step, and the CPUs a task that they gave."""
    kept, rest, cpus = [], list(arguments), None
    while rest and rest[0].startswith("-") and rest[0] != "--":
        length = 2 if _TAKES_A_VALUE.fullmatch(rest[0]) else 1
        option, rest = rest[:length], rest[length:]
        if found := re.fullmatch(r"(?:-c ?|--cpus-per-task[= ])(\d+)", " ".join(option)):
            cpus = found[1]
        elif option not in (["--exact"], ["--exclusive"]):
            kept += option
    return kept + rest, cpus


def _stand_in(srun: str, *arguments: str) -> None:
    kept, cpus = without_exact(list(arguments))
    environment = dict(os.environ)
    for name in _CPU_VARIABLES:
        if name in environment:
            environment[_CPUS_PER_TASK] = environment.pop(name)
    if cpus:
        environment[_CPUS_PER_TASK] = cpus
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and srun must not.
        signal.signal(number, signal.SIG_DFL)
    os.execve(srun, [srun, *kept], environment)


def _prolog() -> None:
    """Slurm applies the `export` and `unset` lines that this prints."""
    if SHARE not in os.environ:  # `srun --export=NONE` passes on no share, and gets the whole host.
        return
    share, host = json.loads(os.environ[SHARE]), os.environ.get("SLURMD_NODENAME", "")
    index, parts, cores = share["index"], share["parts"], share["cores"]
    task = int(os.environ["SLURM_TASK_PID"])
    job_cpus = share["job_cpus"].get(host) or binding.allowed_cpus()
    if own := binding.cpus_of_part(job_cpus, index, parts, cores):
        with suppress(OSError):  # The step's cgroup may have none of them.
            os.sched_setaffinity(task, own)
        found = len(os.sched_getaffinity(task) & set(own))
    else:
        found = len(job_cpus) // parts
    if found < cores:
        with suppress(OSError), open(share["notes"], "a") as notes:
            notes.write(f"{binding.too_few_cores(host, found, cores)}\n")
    changes = {}
    if _CPUS_PER_TASK in os.environ:
        changes["SLURM_CPUS_PER_TASK"] = os.environ.get(_CPUS_PER_TASK)
    # Slurm has listed all the job's GPUs on this host again, unless it knows of none.
    if share["gpus"] and "SLURM_STEP_GPUS" in os.environ:
        changes |= binding.gpu_settings(os.environ, index, share["gpus"])
    for name, value in changes.items():
        sys.stdout.write(f"unset {name}\n" if value is None else f"export {name}={value}\n")


def main() -> None:
    role, *arguments = sys.argv[1:]
    if role == "prolog":
        _prolog()
    else:
        _stand_in(*arguments)
