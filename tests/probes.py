"""Finds out whether this machine can do what a test needs, by doing a little of it, once.

A program on the PATH proves nothing: `mpicc` may lack `mpi.h`, and a solver its libraries.
"""

import os
import shlex
import signal
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

PATIENCE = 60  # seconds
CHROMIUM = (
    "chromium --headless --disable-gpu --disable-quic --no-first-run --disable-sync "
    "--disable-background-networking --disable-component-update --allow-file-access-from-files "
    "--dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
)
_WHERE = shlex.quote(str(Path(__file__).parent / "clusters/where.c"))
_MPIRUN = {
    "openmpi": "mpirun.openmpi --allow-run-as-root --oversubscribe "
    "--mca oob_tcp_if_include lo --mca btl ^tcp",
    "mpich": "mpirun.mpich -iface lo",
}


def _mpi(compiler, mpi):
    """With the compiler of one MPI and the launcher of another, each rank would run alone."""
    run = f"{_MPIRUN[mpi]} -n 2 ./where >ranks"
    return f"""{compiler} -fopenmp {_WHERE} -o where; {run}; grep '"host".*"host"' ranks"""


# A shell script for each need. For any other name it is enough that such a program is there.
PROBES = {
    "openmpi": _mpi("mpicc.openmpi", "openmpi"),
    "mpich": _mpi("mpicc.mpich", "mpich"),
    "mpicc": _mpi("mpicc", "openmpi"),
    "chromium": "echo '<script>document.write(6 * 7)</script>' >page.html; "
    f'{CHROMIUM} --user-data-dir=profile "file://$PWD/page.html" | grep 42',
    "ngspice": r"printf 'title\nV1 a 0 42\nR1 a 0 1\n.op\n.end\n' | ngspice -b | grep 4.2",
    "ccx": "ccx -v | grep Version",
    "lmp": "printf 'pair_style lj/cut 2.5\\nprint $(6 * 7)\\n' | lmp -log none | grep -x 42",
    "blockMesh": "blockMesh -help",
    "icoFoam": "icoFoam -help",
    "foamToVTK": "foamToVTK -help",
    "git": "git init; git -c user.name=test -c user.email=test@localhost commit --allow-empty -m a",
    "openssl": "openssl version",
    "mounting": "mkdir disk; mount -t tmpfs -o size=1m tmpfs disk; umount disk",
    "network namespaces": "command -v nsenter; unshare -n -u -m ip link set lo up",
    "process namespaces": "unshare --pid --fork --mount-proc true",
}


@cache
def fault_of(need):
    """Why this machine cannot meet the need, or None if it can."""
    script = PROBES.get(need, f"command -v {need} || ! echo it is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        errors = Path(folder, "errors")
        with errors.open("w") as file:
            probe = subprocess.Popen(
                ["sh", "-ec", script],
                cwd=folder,
                env=os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL if need in PROBES else file,
                stderr=file,
                start_new_session=True,
            )
        try:
            if probe.wait(PATIENCE) == 0:
                return None
        except subprocess.TimeoutExpired:
            with suppress(ProcessLookupError):
                os.killpg(probe.pid, signal.SIGKILL)
            probe.wait()
            return f"it gave no answer in {PATIENCE} s"
        return " ".join(errors.read_text(errors="replace").split())[:200] or "its answer was wrong"
