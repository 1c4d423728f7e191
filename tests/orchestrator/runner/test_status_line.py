"""The terminal says when it compiles or fits, and the first fit finds its kernels compiled."""

import io
import re
import subprocess
import sys

import pytest

from kernels.jit import kernel
from orchestrator.runner import status_line
from orchestrator.runner.status_line import StatusLine
from tests.support import ROOT, wait_for

WARM_UP_IS_WHOLE = """
import numpy as np
from kernels.fitting import matern, regression, selection
from kernels.fitting.warm_up import warm_up
from benchmarks.alternatives import DIFFERENCE, PROBLEMS, final_estimate

def compiled():
    found = (x for module in (matern, regression, selection) for x in vars(module).values())
    return {(x.__name__, types) for x in found for types in getattr(x, "signatures", ())}

warm_up()
before = compiled()
final_estimate(PROBLEMS["Shared noise"], DIFFERENCE, 0)
assert before and compiled() == before, compiled() - before
assert len({name for name, _ in before}) == len(before)
"""


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_clocks_move_while_the_main_thread_is_held(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with StatusLine() as line, line.doing("fitting"):
        line.show(["64 runs"], 80)
        pattern = r"64 runs \| (\d+) s to go \| fitting for (\d+) s"

        def both_have_moved():
            shown = re.findall(pattern, terminal.getvalue())
            return shown and all(len(set(clock)) > 1 for clock in zip(*shown, strict=True))

        wait_for(both_have_moved)
    assert line.text().startswith("64 runs") and "fitting" not in line.text()


def test_a_log_hears_of_compiling_and_of_a_slow_fit_once(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    monkeypatch.setattr(status_line, "_WORTH_LOGGING", 0.1)
    with StatusLine() as line:
        for k in range(1000):  # Each is new to Numba, as it has no file to be cached by.
            if log.getvalue():
                break
            kernel(eval(f"lambda x: x + {k}"))(1)
        with line.doing("fitting"):
            wait_for(lambda: "fitting" in log.getvalue())
    assert [text.split()[0] for text in log.getvalue().splitlines()] == ["compiling", "fitting"]


@pytest.mark.long
def test_the_warm_up_compiles_what_a_fit_uses():
    subprocess.run([sys.executable, "-c", WARM_UP_IS_WHOLE], cwd=ROOT, check=True)
