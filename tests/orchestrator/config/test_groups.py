"""`statistics.groups`, from the campaign file to the summary."""

import pytest

from orchestrator.errors import InputError
from tests.releases import assert_valid_summary

PARAMETERS = {"a": [0, 1], "b": [0, 1], "rho": [0, 1], "g": 9.81, "s": {"formula": "a + b"}}


@pytest.mark.parametrize(
    ("groups", "remedy"),
    [({"m": ["a", "roh"]}, "no parameter 'roh'. Did you mean 'rho'"),
     ({"m": ["a", "a"]}, "listed twice"), ({"m": ["g"]}, "is a constant"),
     ({"m": ["s"]}, "is a formula"), ({"m": "a, b"}, r"as in \[a, b\]"),
     ({"m": []}, r"\[E, rho\]"), ({"m": None}, r"\[E, rho\]"), ({"m": [["a"]]}, r"\[E, rho\]"),
     ({"m": {"a": 1}}, r"\[E, rho\]"), (["a", "b"], "must be a mapping"),
     ({f"m{k}": "a" for k in range(101)}, "the limit is 100")],
)  # fmt: skip
def test_a_bad_group_is_refused_before_any_run(project, groups, remedy):
    project.set(parameters=PARAMETERS, statistics={"groups": groups})
    with pytest.raises(InputError, match=rf"campaign.yaml, line \d+: statistics.groups.*{remedy}"):
        project.run()
    assert not project.out.exists()


def test_groups_can_be_added_to_a_campaign_that_has_ended(project):
    project.write("model.py", "def f(a, b, c): return {'y': a + 2 * b + 2 * c}")
    project.set(parameters={name: [0, 1] for name in "abc"}, budget={"runs": 24})
    assert project.run()["outputs"]["y"]["sensitivity"]["groups"] is None
    summary = project.set(statistics={"groups": {"first": ["a", "b"], "last": "c"}}).run()
    assert_valid_summary(summary)
    assert summary["runs"]["done"] == 24
    found = summary["outputs"]["y"]["sensitivity"]
    assert found["groups"]["total"] == pytest.approx({"first": 5 / 9, "last": 4 / 9})
    assert found["shapley"] == pytest.approx({"a": 1 / 9, "b": 4 / 9, "c": 4 / 9})
