"""An edit of the model is noticed wherever its code lies, and nothing else is taken for one."""

import sys
from dataclasses import replace

import pytest

import orchestrator
from orchestrator import InputError
from orchestrator.config.campaign_file import load
from orchestrator.config.edits.fingerprint import edits, fingerprint
from orchestrator.config.edits.origins import LARGE_PACKAGE
from tests.releases import stored_by
from tests.support import call, require_package


class Scaled:
    def __init__(self, k):
        self.k, self.calls = k, 0

    def __call__(self, a, b):
        self.calls += 1
        return self.k * a


def from_source(k):
    exec(f"K = {k}\ndef helper(a): return K * a\ndef f(a, b): return helper(a)", scope := {})
    return scope["f"]


@pytest.mark.parametrize("make", [lambda k: lambda a, b: k * a, Scaled, from_source])
def test_a_callable_that_reads_other_values_is_another_simulation(project, make):
    def run(k):
        return orchestrator.run(
            project.settings | {"simulation": {"function": make(k)}}, project.out
        )

    assert run(1).summary == run(1).summary
    with pytest.raises(InputError, match="the function changed"):
        run(10)


def test_a_model_that_changes_during_the_campaign_leaves_a_warning(project):
    project.write(
        "model.py", "def f(a, b):\n    print('#', file=open(__file__, 'a'))\n    return a"
    )
    for _ in range(2):
        assert "model.py changed while" in project.run(keep_results=True)["warnings"][0]


def simulation_of(project, source):
    project.write("helper.py", "SCALE = 1\ndef g(a): return SCALE * a")
    exec(source, scope := {"__name__": "__main__"})
    return load(project.settings | {"simulation": {"function": scope["f"]}}).simulation


@pytest.mark.parametrize(
    "source",
    [
        "import numba\n@numba.njit\ndef f(a, b): return a * EDIT",
        "import numba\ng = numba.njit(lambda a: a * EDIT)\ndef f(a, b): return g(a)",
        "import numpy\nf = numpy.vectorize(lambda a, b: a * EDIT)",
        "P = {'k': [0, EDIT]}\ndef f(a, b): return a * P['k'][1]",
        "import numpy\nW = numpy.full(2000, EDIT)\ndef f(a, b): return a * W[9]",
        "import pandas\nW = pandas.Series([EDIT])\ndef f(a, b): return a * W[0]",
        "import types\nC = types.SimpleNamespace(k=EDIT)\ndef f(a, b): return a * C.k",
        "class M:\n def g(self, a): return a * EDIT\ndef f(a, b): return M().g(a)",
        "import functools\nf = functools.partial(lambda a, b, p: a * p[0], p=[EDIT])",
        "import functools\ng = functools.cache(lambda a: a * EDIT)\ndef f(a, b): return g(a)",
        "import math\ng = [math.sin, math.cos][EDIT - 1]\ndef f(a, b): return g(a)",
        "class M:\n def update(self, a): return a * EDIT\nm = M()\ndef f(a, b): return m.update(a)",
        "class M:\n def __mul__(self, a): return a * EDIT\ndef f(a, b): return M() * a",
        "class B:\n def g(self): return EDIT\nclass M(B):\n def g(self): return super().g()\n"
        "def f(a, b): return M().g()",
        "import functools\nclass M:\n @functools.cached_property\n def k(self): return EDIT\n"
        "def f(a, b): return M().k",
        "import functools\nclass D:\n def __init__(self, g): functools.update_wrapper(self, g)\n"
        " def __call__(self, a, b): return EDIT * self.__wrapped__(a, b)\n"
        "@D\ndef f(a, b): return a",
        "def times(k): return lambda g: lambda a, b: k * g(a, b)\n"
        "@times(5)\n@times(6)\n@times(EDIT)\ndef f(a, b): return a",
        "def f(a, b): return a * f.k\nf.k = EDIT",
        "import dataclasses\n@dataclasses.dataclass\nclass C:\n k: int = EDIT\n"
        "def f(a, b): return a * C().k",
    ],
)
def test_an_edit_of_a_callable_is_noticed(project, source):
    if "pandas" in source:
        require_package("pandas")
    old, same, new = (simulation_of(project, source.replace("EDIT", k)) for k in "112")
    before = fingerprint(old, None)
    assert not edits(before, fingerprint(same, None), same).certain
    assert edits(before, fingerprint(new, None), new).certain


def test_an_edit_in_a_module_that_a_callable_uses_is_noticed(project, monkeypatch):
    monkeypatch.syspath_prepend(project.folder)
    simulation = simulation_of(project, "import helper\ndef f(a, b): return helper.g(a)")
    before, helper = fingerprint(simulation, None), sys.modules.pop("helper")
    helper.SCALE = 2
    assert edits(before, fingerprint(simulation, None), simulation).certain == [
        "'SCALE' in the function"
    ]


def test_caches_and_counters_are_no_edit_and_an_opaque_object_is_named(project):
    import numpy as np

    calls, seen, count, rng = [0], {}, [0], np.random.default_rng(1)

    def note(store, a):
        store[a] = 1

    def model(a, b):
        calls.append(a)
        count[0] += 1
        note(seen, a)
        return a + 0 * rng.random()

    for runs in (12, 14, 16):
        campaign = {"simulation": {"function": model}, "budget": {"runs": runs}}
        warnings = orchestrator.run(project.settings | campaign, project.out).summary["warnings"]
        assert not any("changed" in text for text in warnings)
        assert any("cannot be noticed in the object 'rng'" in text for text in warnings) == (
            runs > 12
        )


def test_a_value_that_the_code_changes_too_is_named_only_if_it_differs(project):
    source = "P = {'k': EDIT}\ndef f(a, b):\n P.update(a=a)\n return P['a'] * P['k']"
    old, same, new = (simulation_of(project, source.replace("EDIT", k)) for k in "112")
    before = fingerprint(old, None)
    assert edits(before, fingerprint(same, None), same).unchecked == []
    assert "'P'" in edits(before, fingerprint(new, None), new).unchecked[0]


@pytest.mark.long
@pytest.mark.parametrize(("old", "new"), [("a + 1", "a + 2"), ("2 * function", "3 * function")])
def test_an_edit_of_a_helper_or_a_decorator_is_refused(tmp_path, old, new):
    stored_by("c38f25c/callable", tmp_path)
    assert "up to this upgrade" in call(sys.executable, "script.py", "9", cwd=tmp_path)
    script, helper = tmp_path / "script.py", tmp_path / "helper.py"
    script.write_text(script.read_text().replace("int(sys.argv[1])", "10"))
    assert "edit" not in call(sys.executable, "script.py", cwd=tmp_path)
    helper.write_text(helper.read_text().replace(old, new))
    with pytest.raises(AssertionError, match=r"helper\.py changed since the 10 runs"):
        call(sys.executable, "script.py", cwd=tmp_path)


@pytest.mark.long
def test_an_edit_that_format_2_would_have_noticed_is_refused_after_the_upgrade(tmp_path):
    stored_by("c38f25c/callable", tmp_path)
    script = tmp_path / "script.py"
    script.write_text(script.read_text().replace("SCALE = 2", "SCALE = 3"))
    with pytest.raises(AssertionError, match="'SCALE' in the function changed"):
        call(sys.executable, "script.py", "9", cwd=tmp_path)


@pytest.mark.parametrize("installed", [True, False])
def test_a_library_outside_site_packages_is_not_walked(project, monkeypatch, installed):
    name, count = f"library_{installed}", 2 if installed else LARGE_PACKAGE
    for k in range(count):
        project.write(f"target/{name}/part{k}.py", "def g(a): return a")
    project.write(f"target/{name}/__init__.py", "from .part0 import g")
    if installed:
        project.write(f"target/{name}-1.dist-info/RECORD", f"{name}/__init__.py,,")
    monkeypatch.syspath_prepend(project.folder / "target")
    simulation = simulation_of(project, f"import {name}\ndef f(a, b): return {name}.g(a)")
    before = fingerprint(simulation, None)
    assert len(before.modules) == (0 if installed else 1)
    project.write(f"target/{name}/part1.py", "def g(a): return -a")
    found = edits(before, fingerprint(simulation, None), simulation).certain
    assert found == ([] if installed else [f".../target/{name}"])


def test_another_python_is_no_edit(project):
    def known(a, b):
        return a

    with_source = load(project.settings | {"simulation": {"function": known}}).simulation
    for simulation in (with_source, simulation_of(project, "def f(a, b): return a")):
        now = fingerprint(simulation, None)
        found = edits(replace(now, python="3.0", bytecode="other"), now, simulation)
        assert not found.certain
        assert bool(found.unchecked) == (simulation is not with_source)
    now = fingerprint(with_source, None)
    assert edits(replace(now, python="3.0", source="other"), now, with_source).certain


BUILT = "#!/bin/sh\necho 1\n" + "#" * 2**21 + "EDIT" + "#" * 2**21
FUNCTION = {"function": "model.py:f"}


@pytest.mark.parametrize(
    ("simulation", "files"),
    [
        (
            FUNCTION,
            {"model.py": "from lib import g\ndef f(a, b): return g.k", "lib/g.py": "k = EDIT"},
        ),
        (
            FUNCTION,
            {
                "model.py": "def f(a, b):\n import p\n return p.k",
                "p/__init__.py": "from .q import k",
                "p/q.py": "k = EDIT",
            },
        ),
        (
            FUNCTION,
            {
                "model.py": "RUN = '../build/solver -v'\ndef f(a, b): return a",
                "../build/solver": BUILT,
            },
        ),
        ({"command": "../build/solver"}, {"../build/solver": BUILT}),
        (
            {"command": "sh run.sh"},
            {"run.sh": '"$(dirname "$0")/../build/solver"', "../build/solver": BUILT},
        ),
        ({"command": "python s.py"}, {"s.py": "import h\nprint(1)", "h.py": "k = EDIT"}),
        ({"command": "echo 1", "files": ["mesh"]}, {"mesh/deep/points": "EDIT"}),
        ({"command": "echo 1", "case": "case"}, {"case/system/controlDict": "EDIT"}),
    ],
)
def test_an_edit_of_a_file_is_noticed(project, simulation, files):
    def write(edit):
        for name, text in files.items():
            project.write(name, text.replace("EDIT", edit))

    write("1")
    project.set(simulation=simulation, budget={"runs": 1}).run()
    write("1")
    assert project.run()["runs"]["done"] == 1
    write("2")
    with pytest.raises(InputError, match="changed since the 1 run in"):
        project.run()


def test_a_changed_data_file_leaves_a_lasting_warning(project):
    project.write("model.py", "def f(a, b): return a * float(open('k.txt').read())")
    project.write("k.txt", "1")
    project.run()
    project.write("k.txt", "2")
    for runs in (14, 16):
        assert (
            "k.txt changed after run 12" in project.set(budget={"runs": runs}).run()["warnings"][0]
        )


def test_an_object_that_cannot_be_looked_at_does_not_stop_the_campaign(project):
    source = "class Odd:\n def __getattr__(self, name): raise KeyError(name)\nodd = Odd()\n"
    simulation = simulation_of(project, source + "def f(a, b): return a if odd else b")
    assert "KeyError" in fingerprint(simulation, None).unchecked[0]
