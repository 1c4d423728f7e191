"""Real schedulers in private namespaces, from which no traffic leaves. They need root."""

import os
import shlex
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from tests.support import ORCHESTRATE, ROOT, call, require, require_package, unavailable, wait_for

SCRIPTS = ROOT / "tests/clusters"
GRID_ENGINE_FILES = Path(sys.prefix, "gridengine")  # .ci/run unpacks its packages there
_cannot_start = {}  # the reason, by script, so that no later test waits for it again

# A model that says where it ran. Its runs last as long as the file `hold` exists.
WHERE = """
    import os, socket, time
    def f(a, b, run_id):
        print(run_id, file=open("calls", "a"))
        while os.path.exists("hold"):
            time.sleep(0.05)
        time.sleep(PAUSE)
        return {
            "job": int(os.environ.get("SLURM_JOB_ID", 0)),
            "node": {"n1": 1, "n2": 2}.get(socket.gethostname(), 0),
            "gpu": int(os.environ.get("CUDA_VISIBLE_DEVICES", -1)),
            "factor": int(os.environ.get("FACTOR", 1)),
        }
"""


def where_with_slots(count, pause):
    """The model WHERE, whose runs wait for that many slots, however late a worker joins."""
    too_few = f"""'"count":{count}' not in open("campaign.out/journal.jsonl").read()"""
    return WHERE.replace('os.path.exists("hold")', too_few).replace("PAUSE", str(pause))


def free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


class Site:
    """Runs commands on a scheduler's login host."""

    def __init__(self, home, enter):
        self.home, self.enter = home, enter

    def __call__(self, *command, env=None, **options):
        env = os.environ | (env or {})
        done = subprocess.run(
            [*self.enter, *command], env=env, capture_output=True, text=True, **options
        )
        return done.stdout.strip()

    def start(self, project, *arguments, before=(), **options):
        """`orchestrate` on the login host, after the words `before`."""
        command = [*self.enter, *before, *ORCHESTRATE, *(arguments or ("run", project.file.name))]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        env = os.environ | project.env
        return subprocess.Popen(command, cwd=project.folder, env=env, **pipes | options)


def job_script(project, *arguments, shell="/bin/bash"):
    """It keeps the command's output in `log`, and its exit code in `code`."""
    command = shlex.join([*ORCHESTRATE, *(arguments or ("run", project.file.name))])
    variables = "".join(f"export {k}={shlex.quote(v)}\n" for k, v in project.env.items())
    (project.folder / "code").unlink(missing_ok=True)
    lines = f"cd {shlex.quote(str(project.folder))}\ntrap : USR1 USR2\n{command} >log 2>&1\n"
    return project.write(
        "job.sh", f"#!{shell}\n{variables}{lines}echo $? >code.new; mv code.new code\n"
    )


def job_output(project, code=0, seconds=150):
    wait_for((project.folder / "code").exists, seconds)
    log = (project.folder / "log").read_text()
    assert int((project.folder / "code").read_text()) == code, log
    return log


def named(project, name):
    """The project's processes that run this program."""
    ours = set(project.processes())
    return [p for p in psutil.process_iter(["name"]) if p.info["name"] == name and p in ours]


def kill_all(processes):
    """The end of one may end another before its turn."""
    assert processes
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


class Slurm(Site):
    def __init__(self, home):
        super().__init__(home, [SCRIPTS / "slurm.sh", "run", home, "login"])

    def on(self, host, *command):
        return call(SCRIPTS / "slurm.sh", "run", self.home, host, *command)

    def kill(self, host):
        call(SCRIPTS / "slurm.sh", "kill", self.home, host)

    @contextmanager
    def hiding(self, host, folder):
        """That host alone sees an empty folder there."""
        self.on(host, "mount", "-t", "tmpfs", "-o", "ro", "none", folder)
        try:
            yield
        finally:
            self.on(host, "umount", "--lazy", folder)

    def jobs(self, *states):
        options = [f"--states={','.join(states)}"] if states else []
        return call(*self.enter, "squeue", "--all", "-h", "-o", "%A", *options).split()

    def clear(self):
        if jobs := self.jobs():
            self("scancel", *jobs)
        wait_for(lambda: not self.jobs())
        # Slurm drains a node on which a job was slow to end, and the next test needs both.
        self("scontrol", "update", "nodename=n[1-2]", "state=resume")
        wait_for(lambda: self("sinfo", "-h", "-pmain", "-o%D %T") == "2 idle")

    def submit(self, project, options, *arguments):
        """The command inside an allocation that sbatch gets `options` for. Gives the job's id."""
        script = job_script(project, *arguments)
        said = call(*self.enter, "sbatch", "--parsable", "-o/dev/null", *options.split(), script)
        return said.strip()


@contextmanager
def _private_site(script, *arguments, **variables):
    require("network namespaces")
    require_package("dask_jobqueue")
    if script in _cannot_start:
        unavailable(_cannot_start[script])
    with tempfile.TemporaryDirectory(prefix="site", dir="/tmp") as home:
        Path(home).chmod(0o755)
        # Without a test's mark, or the daemons would count as its orphans.
        env = {name: os.environ[name] for name in ("PATH", "HOME")} | variables
        try:
            command = [SCRIPTS / script, "start", home, *arguments]
            started = subprocess.run(command, env=env, capture_output=True, text=True)
            if started.returncode:
                _cannot_start[script] = f"{script} cannot start: {started.stderr.strip()[-200:]}"
                unavailable(_cannot_start[script])
            yield Path(home)
        finally:
            subprocess.run([SCRIPTS / script, "stop", home], capture_output=True)


@contextmanager
def running_slurm(**variables):
    """The hosts login, n1 and n2. Each node declares 8 cores and 2 stand-in GPUs."""
    require("munged", "slurmctld", "slurmd", "sbatch", "srun")
    with _private_site("slurm.sh", **variables) as home:
        yield Slurm(home)


@contextmanager
def running_grid_engine():
    """One host that declares 8 slots."""
    if not (GRID_ENGINE_FILES / "usr").exists():
        unavailable(f"run tests/clusters/grid-engine.sh fetch {GRID_ENGINE_FILES}")
    with _private_site("grid-engine.sh", GRID_ENGINE_FILES) as home:
        yield Site(home, [SCRIPTS / "grid-engine.sh", "run", home])
