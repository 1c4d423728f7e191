import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.formats.expression import Expression, ExpressionError
from tests.support import seeded

VALUES = {"a": np.array([1.0, 4.0]), "n": np.array([2, 3]), "way": np.array(["up", "down"])}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pi * a**2 / 4", [math.pi / 4, 4 * math.pi]),
        ("-2**2 + n // 2 + n % 2", [-3, -2]),
        ("n ** -1", [1 / 2, 1 / 3]),
        ("0 < a < n", [1, 0]),
        ("a > 2 or not n == 3", [1, 1]),
        ("sqrt(a) if way == 'up' else log10(25 * a)", [1, 2]),
        ("max(a, n, 2.5) + min(a, n)", [3.5, 7]),
        ("(a > 2) - (n > 5) + atan2(0, a)", [0, 1]),
        ("lambda * µ + e", [6 + 7, 6 + 7]),
    ],
)
def test_values(text, expected):
    more = {"lambda": np.array([2, 2]), "µ": 3, "e": 7}
    assert Expression(text)(VALUES | more).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os').getpid()", "no function"),
        ("a.__class__", "is unknown"),
        ("[x for x in a]", "not a formula|not allowed"),
        ("a ^ 2", r"a\*\*b"),
        ("a = 2", "Write =="),
        ("1,5 * a", "decimal points"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("log(a, 2)", "one value"),
        ("aa + 1", "Did you mean 'a'"),
        ("way * 9999999999", "text can only be compared"),
        ("max(a)", "needs an array"),
        ("a # + 1", "'#'"),
        ("1" + "+1" * 600, "limit of 1,000"),
        ("-" * 200 + "1", "limit of 100 levels"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(ExpressionError, match=words):
        Expression(text)(VALUES)


def test_huge_powers_take_no_time_and_integers_are_known():
    assert Expression("9**9**9**9")({}) == math.inf
    texts = ("2 * n + 1", "round(a)", "n**2", "n / 2", "n * a", "2**-n", "sqrt(n)")
    assert [Expression(text).is_whole(["n"]) for text in texts] == [True] * 3 + [False] * 4


def _combined(parts):
    operators = st.sampled_from(["+", "-", "*", "/", "<", ">="])
    binary = st.builds("({} {} {})".format, parts, operators, parts)
    return (
        binary
        | st.builds("abs(-{})".format, parts)
        | st.builds("({} if {} else {})".format, parts, parts, parts)
    )


@seeded(200)
@given(st.recursive(st.sampled_from(["x", "2", "0.5"]), _combined, max_leaves=10), st.floats(-9, 9))
def test_a_formula_agrees_with_python(text, x):
    try:
        expected = float(eval(text, {"x": x}))
    except ZeroDivisionError:
        return
    assert Expression(text)({"x": x}) == pytest.approx(expected, nan_ok=True)


@seeded(300)
@given(st.lists(st.sampled_from([*"an1.()[],+-*<'\"", " if ", " else ", "max", "way", "1e999"])))
def test_any_text_gives_numbers_or_a_message(pieces):
    try:
        assert Expression("".join(pieces))(VALUES, arrays=True).dtype == float
    except ExpressionError as error:
        assert str(error).endswith((".", "?"))
