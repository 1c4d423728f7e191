import math
import pickle
from fractions import Fraction
from itertools import product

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
        ("1" + "+1" * 2000, "2,000 terms"),
        ("1" + "+1" * 20_000, "2,000 terms"),
        ("1" + " " * 50_000, "limit of 50,000"),
        ("[" + "1+" * 1500 + "1]", "not a formula|not allowed"),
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


def test_a_long_sum_is_one_level():
    values = {f"stress_{k}": np.array([k, 1.0]) for k in range(1000)}
    expression = Expression(" + ".join(f"2 * {name}" for name in values) + " - 1")
    assert expression(values).tolist() == [998_999, 1999]
    assert expression.is_whole(values)
    assert pickle.loads(pickle.dumps(expression))(values).tolist() == [998_999, 1999]


@pytest.mark.parametrize("unit", ["1", "1e-19", "1e25"])
@pytest.mark.parametrize(
    "text",
    [
        *(f"a + b {sign} c" for sign in ("<=", "<", "==", "!=", ">=", ">")),
        *("a / 3 + b / 3 <= c / 3", "a * b == c * c", "not a + b - c", "a + b - c", "a * 3"),
        *("floor(a / b)", "ceil((a + b) / c)", "int(a / b)", "round((a + b) / c)", "a // b"),
        *("a % b", "-a % b", "(1000 * c + a) - 1000 * c <= b"),
    ],
)
def test_decimals_give_what_exact_arithmetic_does(text, unit):
    rows = list(product([Fraction(k, 10) * Fraction(unit) for k in range(1, 13)], repeat=3))
    scope = {"floor": math.floor, "ceil": math.ceil}
    exact = [float(eval(text, scope | dict(zip("abc", row, strict=True)))) for row in rows]
    columns = dict(zip("abc", np.array(rows, float).T, strict=True))
    assert Expression(text)(columns).tolist() == exact


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cos(radians(90)) > 0", 0),
        ("floor(log(1000) / log(10))", 3),
        ("sum(p) <= 0.3 and mean(p) == 0.15", 1),
        ("2**53 - (2**53 - 1)", 1),
        ("(10**15 + 1) % 10**15", 1),
        ("1 + 1e-14 > 1", 1),
        ("1 / 0 > 1e300", 1),
        ("1e-320 * 2 > 0", 1),
    ],
)
def test_rounding_error_is_taken_out_and_nothing_else(text, expected):
    assert Expression(text)({"p": [0.1, 0.2]}, arrays=True) == expected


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
