import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

from kernels.design.criteria import centered_discrepancy
from kernels.design.expansion import expand
from kernels.jit import kernel

# Through the public door, with a user's own kernels.py first on the path.
COUNT_COMPILATIONS = """
import numpy as np
from numba.core import event
from orchestrator import design
import kernels
assert kernels.MINE
with event.install_recorder("numba:compile") as recorder:
    points = design.expand(np.empty((0, 3)), 20, rng=0)
    design.grade(np.vstack([points, design.expand(points, 100, rng=0)]))
    design.optimize(points, "maximin", iterations=100, rng=0)
print(len(recorder.buffer))
"""


def work():
    rng = np.random.default_rng(0)
    points = rng.random((60_000, 4))
    return expand(points, 500, rng=rng).tobytes(), centered_discrepancy(points[:3000])


def test_results_do_not_depend_on_the_threads(monkeypatch):
    monkeypatch.setattr("kernels.jit.thread_count", lambda: 1)
    alone = work()
    monkeypatch.setattr("kernels.jit.thread_count", lambda: 3)
    with ThreadPoolExecutor(2) as pool:
        assert [job.result() for job in [pool.submit(work), pool.submit(work)]] == [alone, alone]


@pytest.mark.long
def test_a_second_start_compiles_nothing(tmp_path):
    (tmp_path / "kernels.py").write_text("MINE = True")
    root = str(Path(__file__).parents[2])
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": root}
    command = [sys.executable, "-c", COUNT_COMPILATIONS]
    first, second = (
        int(subprocess.check_output(command, cwd=tmp_path, env=environment)) for _ in range(2)
    )
    assert first > 0 and second == 0


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    # Numba tries each place for its cache in turn, and here finds none.
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    doubled = kernel(lambda x: 2 * x)
    assert doubled(4) == 8 and doubled.stats.cache_path is None


@pytest.mark.long
def test_kernels_run_when_the_cache_folder_is_full(tmp_path):
    script = tmp_path / "full.py"
    script.write_text(
        "import resource\nfrom kernels.jit import kernel\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))\n"
        "@kernel\ndef double(x): return 2 * x\nprint(double(21))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
