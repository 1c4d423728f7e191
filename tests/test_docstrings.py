"""The public docstrings, from which the manual's reference is built."""

import doctest
import inspect
import re

import pytest

import orchestrator
from orchestrator import design
from orchestrator.results.prediction import Prediction

PUBLIC = [
    *(getattr(orchestrator, name) for name in orchestrator.__all__),
    *(getattr(design, name) for name in design.__all__),
    orchestrator.Result.predict,
    Prediction,
    design.ExpandingLatinHypercube.reset,
]


@pytest.mark.parametrize("public", [*filter(callable, PUBLIC)], ids=lambda x: x.__qualname__)
def test_it_is_documented_and_its_example_runs(public, tmp_path, monkeypatch):
    text = inspect.getdoc(public)
    if inspect.isfunction(public) or public is design.ExpandingLatinHypercube:
        section = re.search(r"(?ms)^Parameters\n-+\n(.*?)\n\n", text)
        documented = re.findall(r"(?m)^\**(\w+) :", section[1]) if section else []
        assert documented == [
            name for name in inspect.signature(public).parameters if name != "self"
        ]
        assert inspect.isclass(public) or "\nReturns\n---" in text
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, public.__qualname__, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
