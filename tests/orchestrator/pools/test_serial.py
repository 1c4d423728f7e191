"""A function that runs in the caller's own interpreter."""

import sys

import pytest

from tests.support import call

TWO_CAMPAIGNS = """
    import os, sys
    import orchestrator

    def f(a, b):
        import helper  # on first use, as libraries do
        return helper.FACTOR * a + b

    def run(function, out):
        campaign = {
            "parameters": {"a": [0, 1], "b": [0, 1]},
            "simulation": {"function": function},
            "budget": {"runs": 40},
            "cluster": {"kind": "serial"},
        }
        path, folder, modules = list(sys.path), os.getcwd(), dict(sys.modules)
        assert orchestrator.run(campaign, out).summary["stages"][0]["size"] == 40
        assert (sys.path, os.getcwd()) == (path, folder)
        assert all(sys.modules[name] is module for name, module in modules.items())

    run(f, "one")
    assert "helper" in sys.modules
    run("sub/model.py:f", "two")
    assert "model" not in sys.modules and "sibling" not in sys.modules
    run(f, "three")

    import numba
    assert numba.njit(lambda x: x + 1)(1) == 2
"""


@pytest.mark.long
def test_the_caller_s_interpreter_is_left_as_it_was(project):
    project.write("helper.py", "FACTOR = 2")
    project.write("sub/sibling.py", "")
    project.write(
        "sub/model.py", "import sys, sibling\nsys.path.append('x')\ndef f(a, b): return a"
    )
    call(sys.executable, project.write("script.py", TWO_CAMPAIGNS), cwd=project.folder)
