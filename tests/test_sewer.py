"""The example on SWMM, against a reference that uses no fit."""

import re

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import orchestrator
from tests.support import ROOT, require_package

EXAMPLE = ROOT / "examples/swmm"
RAIN = stats.gumbel_r(38 - np.euler_gamma * 9 * 6**0.5 / np.pi, 9 * 6**0.5 / np.pi)


def depth(folder, **values):
    from swmm.toolkit import solver

    deck = re.sub(r"{{(\w+)}}", lambda m: str(values[m[1]]), (EXAMPLE / "sewer.inp").read_text())
    (folder / "sewer.inp").write_text(deck)
    solver.swmm_run(*(str(folder / f"sewer.{end}") for end in ("inp", "rpt", "out")))
    rows = map(str.split, (folder / "sewer.rpt").read_text().splitlines())
    return float(next(row for row in rows if row[:2] == ["Lower", "JUNCTION"])[3])


def reference(folder, limit, points=32):
    """Bisection finds the rain that reaches the limit, for each value of the other inputs."""
    chances = []
    for u in qmc.LatinHypercube(3, scramble=False, optimization="random-cd", rng=0).random(points):
        roughness = stats.norm.ppf(u[2], 0.013, 0.001)
        others = {"paved": 45 + 25 * u[0], "soil": 4 + 10 * u[1], "roughness": roughness}
        low, high = 40, 130
        for _ in range(9):
            rain = (low + high) / 2
            past = depth(folder, rain=rain, flank=rain / 3, **others) > limit
            low, high = (low, rain) if past else (rain, high)
        chances.append(RAIN.sf((low + high) / 2))
    return np.mean(chances)


@pytest.mark.long
def test_the_chance_of_a_backup_agrees_with_the_reference(tmp_path):
    require_package("swmm.toolkit.solver")
    summary = orchestrator.run(EXAMPLE / "campaign.yaml", tmp_path / "out").summary
    assert summary["status"] == "converged"
    found = summary["outputs"]["depth > 1.2"]["estimate"]
    assert found == pytest.approx(reference(tmp_path, 1.2), rel=0.1)
