"""The examples, and the package as users install it. The Slurm tests run the requeue one."""

import json
import math
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import orchestrator
from tests.support import ROOT, call, require, require_package


def test_the_circuit_agrees_with_the_closed_form(tmp_path):
    require("ngspice")
    result = orchestrator.run(ROOT / "examples/circuit/campaign.yaml", tmp_path)
    r, c, cutoff = (result.runs[name] for name in ("r", "c", "cutoff"))
    conductance = stats.truncnorm(-50 / 17, 50 / 17, 1000, 17).expect(lambda x: 1 / x)
    mean = conductance * math.log(110 / 90) / 20e-9 / (2 * math.pi)
    assert result.summary["status"] == "converged"
    assert cutoff == pytest.approx(1 / (2 * math.pi * r * c), rel=1e-5)
    assert result.summary["outputs"]["cutoff"]["estimate"] == pytest.approx(mean, rel=1e-3)


@pytest.mark.long
def test_the_groups_of_the_tea_agree_with_plain_sampling(tmp_path):
    wait = orchestrator.run(ROOT / "examples/groups/campaign.yaml", tmp_path).summary["outputs"][
        "wait"
    ]
    rng, n = np.random.default_rng(1), 1_000_000

    def lognormal(mean, std, score):
        variance = math.log1p((std / mean) ** 2)
        return mean * np.exp(math.sqrt(variance) * score - variance / 2)

    a, b, c = rng.normal(size=(3, n))
    r = 2 * math.sin(0.8 * math.pi / 6)  # of the normal scores, for a rank correlation of 0.8
    cup = lognormal(0.25, 0.05, a) / lognormal(0.03, 0.004, r * a + math.sqrt(1 - r**2) * b)
    start, air = rng.uniform(85, 95, n), rng.uniform(16, 26, n)
    rest = 4190 / 60 / lognormal(14, 2, c) * np.log((start - air) / (55 - air))
    # The wait is the product of the two, which are independent.
    share = np.var(cup * rest.mean()) / np.var(cup * rest)
    assert wait["estimate"] == pytest.approx(cup.mean() * rest.mean(), rel=0.002)
    assert wait["sensitivity"]["groups"]["first_order"]["cup"] == pytest.approx(share, abs=0.02)


@pytest.mark.long
def test_the_recoil_agrees_with_plain_monte_carlo(tmp_path):
    precession = require_package("precession")
    summary = orchestrator.run(ROOT / "examples/recoil/campaign.yaml", tmp_path).summary
    np.random.seed(1)  # precession draws the phase from NumPy's global stream
    u = np.random.random((6, 500_000))
    angles = (*np.arccos(2 * u[:2] - 1), 2 * np.pi * u[2])
    kicks = precession.remnantkick(*angles, 0.1 + 0.9 * u[3], u[4], u[5], kms=True)
    assert summary["status"] == "converged"
    assert summary["outputs"]["kick"]["estimate"] == pytest.approx(kicks.mean(), rel=0.012)


@pytest.mark.long
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_the_integral(tmp_path, route):
    source, env = tmp_path / "source", tmp_path / "env"
    for name in ("orchestrator", "workflows", "kernels"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-index", "--no-build-isolation"],
    )
    if route == "wheel":
        call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        require("git")
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        call(*git, "init"), call(*git, "add", "."), call(*git, "commit", "-m", "test")
        package = f"git+{source.as_uri()}"
    # The new environment borrows the dependencies, but not this checkout's editable install.
    call(sys.executable, "-m", "venv", "--without-pip", env)
    (site,) = env.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    call(env / "bin/python", "-m", "pip", "install", *offline, "--ignore-installed", package)
    shutil.rmtree(source)
    example = shutil.copytree(
        ROOT / "examples/integral", tmp_path / "example", ignore=shutil.ignore_patterns("*.out")
    )
    summary = json.loads(
        call(env / "bin/orchestrate", "run", "campaign.yaml", "--json", cwd=example)
    )
    assert summary["status"] == "converged"
    assert summary["outputs"]["f"]["estimate"] == pytest.approx(0.0569867871, rel=0.002)
    assert (example / "campaign.out/report.html").exists()
    assert list(site.glob("kernels/*/__pycache__/*.nbi"))
    call(env / "bin/orchestrate", "init", "new", cwd=tmp_path)


def test_imports_point_down():
    require_package("importlinter")
    lint = Path(sys.executable).with_name("lint-imports")
    assert " kept, 0 broken" in call(lint, "--no-cache", cwd=ROOT)
