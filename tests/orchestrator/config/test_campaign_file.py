import codecs
import math

import numpy as np
import pytest
from scipy import stats

from orchestrator import InputError
from orchestrator.config.campaign_file import load, settings_of
from workflows.scheduling.growth import grow
from workflows.settings import Design

REST = "simulation: {function: model.py:f}\nbudget: {runs: 10}\n"
HEAD = "parameters:\n  a: [0, 1]\n  b: [0, 1]\nsimulation: {function: model.py:f}\n"
GOOD = HEAD + "stop: {rtol: 0.1}\n"


def read(project, text):
    project.file.write_text(text)
    return load(project.file)


def sample(project, parameter, n=4000):
    space = read(project, f"parameters:\n  a: {parameter}\n{REST}").space
    return space.to_physical((np.arange(n)[:, None] + 0.5) / n)["a"]


@pytest.mark.parametrize(
    ("parameter", "mean", "std"),
    [
        ("[1120, 1680]", 1400, 560 / 12**0.5),
        ("{distribution: normal, mean: 0.1, std: 0.016}", 0.1, 0.016),
        ("{distribution: normal, mean: 0, std: 1, low: 0}", (2 / math.pi) ** 0.5, 0.60281),
        ("{distribution: normal, mean: 0, std: 1, low: 9}", 9.10852, 0.10731),
        ("{distribution: lognormal, mean: 20, std: 2}", 20, 2),
        ("{distribution: lognormal, mu: 0, sigma: 0.25}", 1.031743, 0.262019),
        ("{distribution: loguniform, low: 1e-6, high: 1e-2}", 1.085628e-3, 2.061578e-3),
        ("{distribution: triangular, low: 10, mode: 15, high: 20}", 15, (25 / 6) ** 0.5),
        ("{distribution: beta, a: 3, b: 2}", 0.6, 0.2),
        ("{distribution: poisson, mu: 4}", 4, 2),
        ("{distribution: integer, low: 1, high: 4}", 2.5, 1.25**0.5),
    ],
)
def test_each_parameter_form_has_its_moments(project, parameter, mean, std):
    x = sample(project, parameter)
    assert (x.mean(), x.std()) == pytest.approx((mean, std), rel=2e-3)


def test_choices_keep_their_types_and_the_edges_of_the_cube_are_finite(project):
    assert sample(project, "{choices: [no, 2, 2.5, true]}", 4).tolist() == ["no", 2, 2.5, True]
    space = read(project, f"parameters: {{a: {{distribution: cauchy}}}}\n{REST}").space
    assert np.isfinite(space.to_physical(np.array([[0.0], [1.0]]))["a"]).all()


def test_rank_correlation_holds_after_growth_and_maps_back(project):
    text = "parameters: {a: [0, 1], b: {distribution: expon}, c: [2, 3]}\n"
    space = read(project, f"{text}correlations: [[a, c, 0.7]]\n{REST}").space
    points = np.empty((0, 3))
    for stage, m in enumerate((200, 50, 250)):
        points = np.concatenate([points, grow(Design(), points, m, 1, stage)])
        columns = space.to_physical(points)
        rho = stats.spearmanr(np.column_stack([*columns.values()])).statistic
        assert (rho[0, 2], rho[0, 1]) == pytest.approx((0.7, 0), abs=0.04)
    assert space.to_unit(columns, np.random.default_rng(0)) == pytest.approx(points, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("12:00:00", 43200),
        ("02:00:00", 7200),
        ("1-00:00:00", 86400),
        ("1h 30m", 5400),
        ("1.5 hours", 5400),
        ("90", 90),
    ],
)
def test_durations(project, text, seconds):
    assert read(project, f"{HEAD}budget:\n  walltime: {text}\n").file.budget.walltime == seconds


def test_yaml_reads_as_people_mean_it(project):
    parameters = "parameters:\n  no: &unit [0, 1]\n  on: *unit\n  g: 1e3\n  code: 007\n"
    rest = "simulation: {function: model.py:f}\nstop: {rtol: 2e-3}\nbudget: {runs: 1e3}\n"
    config = read(project, parameters + rest + "design: {growth: Double, criterion: none}\n")
    settings = settings_of(config.file, 0, 2, config.defaults)
    assert config.space.names == ["no", "on"]
    assert config.space.constants == {"g": 1000, "code": "007"}
    assert (settings.goal.default.rtol, settings.budget.runs) == (0.002, 1000)
    assert (settings.design.factor, settings.design.criterion) == (2, "none")


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("cp1252"),
        lambda text: text.encode().replace("é".encode(), b"\xe9", 1),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n  ", "\n\xa0\xa0").encode(),
    ],
)
def test_any_encoding_gives_the_same_campaign(project, encode):
    text = "name: café\nparameters:\n  é: [0, 1]\nbudget: {runs: 5}\n"
    text += "simulation: {command: 'echo {{é}}'}\n"
    clean = read(project, text)
    project.file.write_bytes(encode(text))
    assert (load(project.file).file, load(project.file).simulation) == (
        clean.file,
        clean.simulation,
    )


def parameter(text):
    return f"parameters:\n  a: {text}\n{REST}"


def program(text):
    return f"parameters: {{a: [0, 1]}}\nbudget: {{runs: 5}}\nsimulation:\n  {text}\n"


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
THREE = "parameters: {a: [0, 1], b: [0, 1], c: [0, 1]}\n" + REST
MANY = "parameters: {" + ", ".join(f"p{i}: [0, 1]" for i in range(1001)) + "}\n" + REST


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (GOOD + "budgett: {runs: 3}\n", 6, "Did you mean 'budget'"),
        (HEAD + "stop:\n  rtoll: 0.1\n", 6, "Did you mean 'rtol'"),
        (GOOD + "walltime: 2h\n", 6, "belongs under 'budget'"),
        (GOOD + "stop: {rtol: 0.2}\n", 6, "given twice, first on line 5"),
        (GOOD + "design: {criterion: maximim}\n", 6, "Did you mean 'maximin'"),
        (GOOD + "design: {growth: 1.25}\n", 6, "1.25x"),
        (GOOD + "design: {initial: 1e9}\n", 6, "1000000"),
        (GOOD + "design: {method: boslhs, initial: 50}\n", 6, "32 or 64"),
        (GOOD + "budget:\n  walltime: 12:30\n", 7, "ambiguous"),
        (GOOD + "budget:\n  runs: 2.5\n", 7, "whole number"),
        (GOOD + "cluster: {kind: scheduler}\n", 6, "address"),
        (GOOD + "---\nseed: 1\n", 6, "second document"),
        (HEAD, 1, "never end"),
        (HEAD + "stop:\n  rtol: 0,01\n", 6, "decimal comma"),
        (HEAD + "stop: {rtol: 0,01}\n", 5, "decimal comma"),
        (HEAD + "stop:\n\trtol: 0.1\n", 6, "tab"),
        (HEAD + "stop: {rtol: -1}\n", 5, "greater than or equal to 0"),
        (HEAD + "stop: {rtol: .nan}\n", 5, "finite"),
        (parameter("[0,5, 1,5]"), 2, "decimal comma"),
        (parameter("(0, 1)"), 2, "Write a range as [low, high]"),
        (parameter("{distribution: gaussian}"), 2, "Did you mean 'normal'"),
        (program("command: echo {{a:d}}"), 4, "cannot format"),
        (parameter("9,81"), 2, "decimal comma"),
        (parameter("[8, 2]"), 2, "parameters.a: low (8) must be below high (2)"),
        (parameter("{distribution: loguniform, low: 0, high: 5}"), 2, "low must be above 0"),
        (parameter("{distribution: normall, mean: 0, std: 1}"), 2, "Did you mean 'normal'"),
        (parameter("{distribution: normal, mean: 0, sd: 1}"), 2, "Did you mean 'std'"),
        (parameter("{distribution: normal, mean: 0}"), 2, "needs std"),
        (parameter("{distribution: beta, a: -1, b: 2}"), 2, "not valid for a beta"),
        (parameter("{distribution: beta, a: 1, b: 2, low: 3}"), 2, "nothing between"),
        (parameter("{distribution: triangular, low: 0, mode: 3, high: 2}"), 2, "mode"),
        (parameter("{choices: []}"), 2, "one or more"),
        (parameter("3"), 1, "all are constants"),
        (parameter("!!python/object/apply:print [1]"), 2, "not supported"),
        ("parameters: {id: [0, 1]}\n" + REST, 1, "taken"),
        (THREE + "correlations: [[a, b, 0.9], [b, c, 0.9], [a, c, -0.9]]\n", 4, "impossible"),
        (THREE + "correlations:\n  - [a, b, 0.5]\n  - [a, cc, 0.5]\n", 6, "Did you mean 'c'"),
        (program("function: modl.py:f"), 4, "Did you mean 'model.py'"),
        (program("command: no-such-solver"), 4, "not on the PATH"),
        (program("command: ./model.py"), 4, "not executable"),
        (program("command: echo {{aa}}"), 4, "Did you mean 'a'"),
        (program("command: echo {{a}} > out"), 4, "needs a shell"),
        (program("{command: echo, outputs: {y: {regex: '('}}}"), 4, "regular expression"),
        (program("{command: echo, outputs: {y: {file: ../y}}}"), 4, "share"),
        (program("{command: echo, files: [model.py], templates: [model.py]}"), 4, "overlaps"),
        (program("{command: echo, steps: [echo]}"), 3, "not both 'command' and 'steps'"),
        (program("{function: model.py:f, case: .}"), 3, "goes with command or steps"),
        (program("{command: echo, case: model.py}"), 4, "no folder"),
        (program("steps: [echo, no-such-solver]"), 4, "not on the PATH"),
        (program("{command: echo, fail_on: '('}"), 4, "regular expression"),
        (program("{command: echo, outputs: {y: {column: 1, at: [1]}}}"), 4, "needs an 'axis'"),
        (program("{command: echo, outputs: {y: {reduce: max}}}"), 4, "needs a series"),
        (program("{command: echo, outputs: {y: {}, z: {formula: yy}}}"), 4, "Did you mean 'y'"),
        (program("{command: echo, outputs: {y: {}}, optional: [yy]}"), 4, "Did you mean 'y'"),
        (program("{function: model.py:f, outputs: {y: {regex: x}}}"), 4, "does not go with"),
        (program("{command: echo, files: model.py, outputs: {y: {file: model.py}}}"), 4, "share"),
        (BOMB, 14, "limit of 50,000 values"),
        ("a: " + "[" * 30 + "]" * 30, 1, "limit of 20 levels"),
        (MANY, 1, "the limit is 1,000"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_bad_input_names_file_line_and_remedy(project, text, line, words):
    with pytest.raises(InputError) as error:
        read(project, text)
    assert f"campaign.yaml, line {line}: " in str(error.value)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "not a campaign"),
        (b"\x89PNG\x00\x01", "not a text file"),
        (b"#" * 2**21, "limit of 1 MiB"),
    ],
    ids=["empty", "binary", "huge"],
)
def test_files_that_are_no_campaign(project, data, words):
    project.file.write_bytes(data)
    with pytest.raises(InputError, match=words):
        load(project.file)


def test_decimal_commas_in_a_list_are_warned_of(project):
    assert (
        "line 2: [1,5, 2,25]" in read(project, parameter("{samples: [1,5, 2,25]}")).warnings[0].text
    )
    assert not read(project, parameter("{samples: [1,5,2,25]}")).warnings
