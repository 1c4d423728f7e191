"""`alternatives` in the campaign file, and the ways to spell a key that compares them."""

import re

import pytest

from orchestrator.config.campaign_file import load, settings_of
from orchestrator.config.comparisons import spelled_out
from orchestrator.errors import InputError
from workflows.alternatives import Alternatives
from workflows.settings import array_name

WALLS = {"thin": {"wall": 2}, "thick": {"wall": 3}}
GAP = "thick.y - thin.y"


def loaded(project, **sections):
    return load(project.set(**{"alternatives": WALLS} | sections).file)


@pytest.mark.parametrize(
    ("key", "usual"),
    [
        ("thick.y", ["thick.y"]),
        ("y", ["thin.y", "thick.y", "thin-2.y"]),
        ("std(y)", ["std(thin.y)", "std(thick.y)", "std(thin-2.y)"]),
        ("thick.y-thin.y", [GAP]),
        (" thick.y  −  thin.y", [GAP]),
        ("thin-2.y-thin.y", ["thin-2.y - thin.y"]),
        ("thick.a.b-c[2] - thin.a.b-c[2]", ["thick.a.b-c[2] - thin.a.b-c[2]"]),
        ("(thick.y - thin.y) < -0.5", [f"{GAP} < -0.5"]),
        ("thick.y<thin.y", [f"{GAP} < 0"]),
        ("thin.y > thick.y", [f"{GAP} < 0"]),
        ("thin.y < thick.y", [f"{GAP} > 0"]),
        ("quantile(thick.y-thin.y, 0.9)", [f"quantile({GAP}, 0.9)"]),
    ],
)
def test_spellings(key, usual):
    assert spelled_out(key, Alternatives(("thin", "thick", "thin-2"))) == usual


def test_the_array_of_a_difference():
    assert array_name("b.y[1,2] - a.y[1,2]") == "b.y - a.y"
    assert array_name("b.y - a.y") == "b.y - a.y"


def watching(*keys):
    return {"stop": {"outputs": {key: {"atol": 1} for key in keys}}}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"alternatives": {"thin": {"wall": 2}}}, "alternatives: needs two or more"),
        ({"alternatives": {}}, "alternatives: needs two or more"),
        ({"alternatives": ["thin", "thick"]}, "alternatives: must be a mapping"),
        ({"alternatives": {"thin": 2, "thick": 3}}, "alternatives.thin: must be a mapping"),
        ({"alternatives": {f"v{k}": {"wall": k} for k in range(33)}}, "the limit is 32"),
        ({"alternatives": WALLS | {"../x": {"wall": 4}}}, "letters, digits"),
        ({"alternatives": WALLS | {2.5: {"wall": 4}}}, "letters, digits"),
        ({"alternatives": WALLS | {"Thin": {"wall": 4}}}, "only in case"),
        ({"alternatives": WALLS | {"x": {"wall": [1, 2]}}}, "x.wall: must be a constant"),
        ({"alternatives": WALLS | {"x": {"wall": "2,5"}}}, "alternatives.x.wall: "),
        ({"alternatives": WALLS | {"x": {"wall": "2 * a"}}}, "x.wall: '2 * a' would reach"),
        ({"alternatives": WALLS | {"x": {"wal": 4}}}, "'x' has no value for it"),
        ({"alternatives": {"x": {"a": 1}, "z": {"a": 2}}}, "x.a: is no constant under"),
        ({"alternatives": {"x": {"id": 1}, "z": {"id": 2}}}, "x.id: this name is taken"),
        ({"parameters": {"thin.wall": [0, 1]}}, "would pass for its own"),
        ({"parameters": {"a": [0, 1], "r": {"formula": "log(3 - wall)"}}}, "under 'thick', it is"),
        ({"constraints": ["a < 0.3 or wall > 2", "a > 0.4 or wall < 3"]}, "of the points meet"),
        (watching("thin.y - thick.y"), f"as in '{GAP}'"),
        (watching("thik.y - thin.y"), "no alternative 'thik'. Did you mean 'thick'"),
        (watching("thick.y / thin.y"), "one output at a time"),
        (watching("thick.y <= thin.y"), "one output at a time"),
        (watching("thick.y - thin.z"), "one output at a time"),
        (watching("thin.y < thin.y"), "with itself"),
        (watching(f"{GAP} < 0", "thick.y < thin.y"), "is the same as"),
        (watching("yy") | {"simulation": {"manual": ["y"]}}, "no output 'yy'. Did you mean 'y'"),
        (watching("thin.z") | {"simulation": {"manual": ["y"]}}, "no output 'thin.z'"),
        ({"statistics": {"exceedance": {"thin.y - thick.y": 0}}}, "compared with the first"),
    ],
)
def test_bad_input_names_its_line(project, sections, words):
    with pytest.raises(InputError, match=rf"campaign.yaml, line \d+: .*{re.escape(words)}"):
        loaded(project, **sections)


def test_a_point_meets_the_constraints_under_all(project):
    space = loaded(project, constraints=["a < 1 / wall", "b < 0.5"]).space
    assert space.feasible_share == pytest.approx(1 / 6, abs=1e-3)


def test_a_formula_may_test_for_the_word_of_any_alternative(project):
    space = loaded(
        project,
        parameters={
            "a": [0, 1],
            "metal": "steel",
            "rho": {"formula": "8 if metal == 'steel' else 3"},
        },
        alternatives={"old": None, 2: {"metal": "alu"}},
    ).space
    found = space.with_formulas(space.to_physical(space.survey(2)))
    assert (found["old.rho"][0], found["2.rho"][0]) == (8, 3)


def test_constants_that_cannot_matter_are_warned_of(project):
    twins = loaded(project, alternatives=WALLS | {"again": {"wall": 2}})
    unused = loaded(project, simulation={"command": "echo {{a}} {{b}}"})
    assert [str(notice.code) for notice in twins.warnings] == ["alternatives_alike"]
    assert [notice.text[-5:] for notice in unused.warnings] == ["wall."]


@pytest.mark.parametrize(
    ("stop", "targets"),
    [
        ({"rtol": 0.1}, [1, 1, None]),
        ({"rtol": 0.1, "atol": 1e-9}, [1, 1, None]),
        ({"atol": 2}, [2, 2, 2]),
        ({"rtol": 0.1, "outputs": {GAP: {"rtol": 0.5}}}, [1, 1, 5]),
        ({"outputs": {"thick.y": {"atol": 3}, "y": {"atol": 4}}}, [4, 3, None]),
    ],
)
def test_which_tolerance_covers_a_difference(project, stop, targets):
    config = loaded(project, stop=stop)
    goal = settings_of(config.file, 0, 2, config.defaults).goal
    names = ["thin.y[1]", "thick.y[1]", "thick.y[1] - thin.y[1]"]
    assert [goal.target(name, 10) for name in names] == targets
