import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import integrate
from scipy.stats import qmc

from orchestrator import design
from orchestrator.cli.main import main

MANUAL = Path(__file__).parents[2] / "docs" / "designs.md"
CAMPAIGN = """
parameters:
  a: {distribution: triangular, low: 10, mode: 15, high: 20}
  b: [20, 40]
"""
EARLIER = """Earlier runs

B;A;result
33,9815;18,5813;1
37,8181;14,1254;2
39,1858;15,4463;3
30,9443;13,3452;4
22,7725;16,4734;5
22,9859;13,5714;6
25,1502;15,0299;7
"""


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("c.yaml").write_text(CAMPAIGN)
    Path("earlier.csv").write_text(EARLIER, encoding="utf-16")

    def cli(arguments, code=0):
        result = CliRunner().invoke(main, ["design", *shlex.split(arguments)])
        assert result.exit_code == code, (result.stderr, result.exception)
        return result

    return cli


def numbers(result):
    return np.loadtxt(io.StringIO(result.stdout), delimiter=",", skiprows=1, ndmin=2)


def test_a_seed_or_its_generator_fixes_the_design():
    first = design.latin_hypercube(8, 2, rng=5)
    assert np.array_equal(first, design.latin_hypercube(8, 2, rng=np.random.default_rng(5)))
    assert not np.array_equal(first, design.latin_hypercube(8, 2, rng=6))


def test_the_engine_grows_one_design_and_resets():
    engine = design.ExpandingLatinHypercube(3, rng=1)
    stages = [engine.random(n) for n in (12, 12, 0, 7)]
    assert isinstance(engine, qmc.QMCEngine) and engine.num_generated == 31
    assert design.grade(np.vstack(stages[:2])) == 1
    assert np.array_equal(engine.reset().fast_forward(12).random(12), stages[1])


def test_the_engine_works_in_scipys_integrator():
    engine = design.ExpandingLatinHypercube(2, rng=1)
    found = integrate.qmc_quad(lambda x: x[0] * x[1], [0, 0], [1, 1], n_points=64, qrng=engine)
    assert found.integral == pytest.approx(0.25, abs=1e-3) and found.standard_error > 0


def test_reuse_warns_when_a_heuristic_decides():
    with pytest.warns(UserWarning, match="heuristic"):
        kept, new = design.reuse(np.random.default_rng(0).random((300, 10)), 300, rng=0)
    assert len(kept) + len(new) == 300


def test_bakeoff_scores_held_out_points_of_one_hypercube():
    seen = []

    def off_by_two(x, y):
        return lambda test: seen.append(np.vstack([x, test])) or test[:, 0] + 2

    methods = {"off": off_by_two}
    scores = design.bakeoff(lambda x: x[:, 0], methods, 2, train=5, test=9, repeats=3, rng=0)["off"]
    assert [design.grade(x) for x in seen] == [1, 1, 1] and len(seen[0]) == 14
    assert np.allclose([scores["rmse"], scores["mae"]], 2)
    assert np.allclose(scores["r2"], [1 - 4 / x[5:, 0].var() for x in seen])


@pytest.mark.parametrize(
    ("options", "make"),
    [
        ("", lambda: design.latin_hypercube(16, 2, rng=3)),
        ("--criterion maxpro", lambda: design.latin_hypercube(16, 2, "maxpro", rng=3)),
        ("--method centered", lambda: design.latin_hypercube(16, 2, centered=True, rng=3)),
        ("--method boslhs", lambda: design.boslhs(16, 2, rng=3)),
        ("--method grid", lambda: design.grid(16, 2)),
        ("--method jittered", lambda: design.grid(16, 2, jittered=True, rng=3)),
        ("--method free", lambda: design.augment(np.empty((0, 2)), 16, rng=3)),
    ],
)
def test_new_writes_exactly_what_python_returns(cli, options, make):
    assert np.array_equal(numbers(cli(f"new 16 -d 2 --seed 3 {options}")), make())


@pytest.mark.parametrize("units", ["-d 2", "--campaign c.yaml"])
def test_growing_12_to_24_to_31_keeps_rows_and_shows_the_true_grade(cli, units):
    campaign = units.replace("-d 2", "")
    cli(f"new 12 {units} --seed 1 -o 12.csv")
    assert "grade is 1.0000" in cli(f"expand 12.csv 12 {campaign} --seed 1 -o 24.csv").stderr
    predicted = json.loads(cli(f"score 24.csv {campaign} --sizes 7:7 --json").stdout)["expansions"]
    cli(f"expand 24.csv 7 {campaign} --seed 1 -o 31.csv")
    assert Path("31.csv").read_text().startswith(Path("12.csv").read_text())
    scores = json.loads(cli(f"score 31.csv {campaign} --json").stdout)
    assert scores["points"] == 31 and scores["grade"] == predicted[0]["grade"] < 1


def test_score(cli):
    points = numbers(result := cli("new 20 -d 30 --seed 1"))
    Path("u.csv").write_text(result.stdout)
    scores = json.loads(cli("score u.csv --sizes 5:30 --json").stdout)
    assert scores["cl2"] == pytest.approx(qmc.discrepancy(points) ** 0.5)
    assert scores["min_distance"] == pytest.approx(qmc.geometric_discrepancy(points))
    assert scores["expansions"][0] == {"size": 20, "grade": 1}
    assert f"{design.phi_p(points):.6g}" in cli("score u.csv").stdout


def test_reuse_in_physical_units(cli):
    result = cli("reuse earlier.csv 5 --campaign c.yaml --seed 1")
    assert "Kept 4 of 7 rows (the most that fit)" in result.stderr
    left = re.findall(r"\d+", result.stderr.partition("left out")[2])
    lines = EARLIER.replace(",", ".").splitlines()
    kept = [lines[row - 1].split(";")[1::-1] for row in range(4, 11) if str(row) not in left]
    assert np.array_equal(numbers(result)[:4], np.array(kept, float))
    Path("five.csv").write_text(result.stdout)
    assert json.loads(cli("score five.csv --campaign c.yaml --json").stdout)["grade"] == 1


def test_candidates_match_by_name_and_an_index_or_notes_are_no_coordinates(cli):
    Path("u.csv").write_text(",u,v,note,date\n0,0.1,0.1,fine,2024-05-03\n1,0.2,0.9,,2024-05-04\n")
    Path("pool.csv").write_text("V,U\n0.2,0.2\n0.5,0.95\n")
    assert cli("expand u.csv 1 --candidates pool.csv --only-new").stdout == "u,v\n0.95,0.5\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("new 5", "--dimensions"),
        ("new 5 -d 2 --campaign c.yaml", "--dimensions does not apply"),
        ("new 20 -d 2 --method boslhs", "use 16 or 32"),
        ("new 16 -d 2 --method grid --criterion maximin", "--criterion does not apply"),
        ("new 5 -d 2 --throws 3", "without a --criterion"),
        ("new 9999999 -d 2", "9,999,999 points are past the limit"),
        ("new 10 -d 1001", "1,001 dimensions are past the limit of 1,000"),
        ("new 5 -d 2 -o earlier.csv", "exists already"),
        ("new 5 -d 2 -o missing/a.csv", "cannot be written"),
        ("score absent.csv", "cannot be read"),
        ("score earlier.csv", "row 4, column 'B': 33.9815 is outside 0 to 1. For physical"),
        ("score earlier.csv --campaign c.yaml --sizes 9:3", "like 10:100"),
        ("score earlier.csv --campaign c.yaml --sizes 1:900000", "too wide"),
    ],
)
def test_bad_input_is_refused(cli, arguments, message):
    assert message in cli(arguments, code=2).stderr
    assert Path("earlier.csv").read_text("utf-16") == EARLIER


def test_every_public_name_is_in_the_manual():
    assert [name for name in design.__all__ if f"`{name}(" not in MANUAL.read_text("utf-8")] == []
