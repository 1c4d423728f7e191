"""Keeps the tasks that a run starts with `srun` on the run's own cores and GPUs.

Slurm cannot be told which cores a step is to have. So each step overlaps the others and takes all
that the job has of a host, and a task prolog narrows its tasks to the run's share. A step with
`-c` or `--exact` would get only the host's first cores, and under cgroups no prolog could move it.
Slurm also reads SLURM_CPUS_PER_TASK as `-c`, in every release but 22.05 and 23.02. Our wrapper of
`srun` therefore takes those out, where runs share a host.

The prolog and the wrapper call `main`, once for each task, so this file stays light.
"""

import json
import os
import re
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress

from orchestrator.schedulers import binding

SHARE = "ORCHESTRATOR_SHARE"  # JSON, as `slurm_variables.py` writes it
_CPUS_PER_TASK = "ORCHESTRATOR_CPUS_PER_TASK"  # what the wrapper hid from srun
_CPU_VARIABLES = ("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK")  # The later one wins.
_EXACT = ("--exact", "--exclusive")
# The options of srun whose value may be the next word. After an option that is missing here, its
# value is taken for the program, and the rest of the command is left as it is.
_TAKES_A_VALUE = re.compile(
    r"-[ABCDFGJLMNSTWcdeimnopqrtwx]|--(chdir|cpu[-_]bind|cpu-freq|cpus-per-task|distribution|error"
    r"|exclude|export|gpu-bind|gpus(-per-\w+)?|gres|het-group|hint|input|job-name|mem(-bind)?"
    r"|mem-per-\w+|mpi|node(list|file|s)|ntasks(-per-\w+)?|open-mode|output|threads-per-core|time|wait)"
)


def _split(arguments: Sequence[str]) -> tuple[list[list[str]], list[str]]:
    """Return srun's own options, each with its value, and the rest of the command."""
    options, rest = [], list(arguments)
    while rest and rest[0].startswith("-") and rest[0] != "--":
        length = 2 if _TAKES_A_VALUE.fullmatch(rest[0]) else 1
        options.append(rest[:length])
        del rest[:length]
    return options, rest


def _value(option: list[str], short: str, long: str) -> str | None:
    found = re.fullmatch(rf"(?:{short} ?|{long}[= ])(.+)", " ".join(option))
    return found[1] if found else None


def adapt_srun_call(
    arguments: Sequence[str], environment: Mapping[str, str], shares_hosts: bool
) -> tuple[list[str], dict[str, str]]:
    """Return the arguments and the environment for the real srun."""
    (options, rest), variables = _split(arguments), dict(environment)
    if shares_hosts:
        counts = [variables.pop(name, None) for name in _CPU_VARIABLES]
        counts += [_value(option, "-c", "--cpus-per-task") for option in options]
        if given := list(filter(None, counts)):
            variables[_CPUS_PER_TASK] = given[-1]
        options = [
            option
            for option in options
            if not _value(option, "-c", "--cpus-per-task") and option[0] not in _EXACT
        ]
    # Current releases refuse -N beside a host file, so name that many of the run's hosts.
    nodes = [count for option in options if (count := _value(option, "-N", "--nodes"))]
    named = any(_value(option, "-[wF]", "--node(?:list|file)") for option in options)
    ours = os.path.basename(variables.get("SLURM_HOSTFILE", "")).startswith("hosts-")
    if nodes and ours and not named and (least := re.match(r"\d+", nodes[-1])):
        del variables["SLURM_HOSTFILE"]
        hosts = variables["SLURM_JOB_NODELIST"].split(",")[: int(least[0])]
        options.append([f"--nodelist={','.join(hosts)}"])
    return [word for option in options for word in option] + rest, variables


def _wrap_srun(srun: str, arguments: Sequence[str], shares_hosts: bool) -> None:
    kept, environment = adapt_srun_call(arguments, os.environ, shares_hosts)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores them, and srun must not.
        signal.signal(number, signal.SIG_DFL)
    os.execve(srun, [srun, *kept], environment)


def _prolog() -> None:
    """Bind a task to its run's cores, and print `export` and `unset` lines for Slurm to apply."""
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
        _wrap_srun(arguments[0], arguments[1:], shares_hosts=role == "shared-srun")
