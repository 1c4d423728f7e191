import re
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from orchestrator.config.values import duration
from orchestrator.formats.formatting import counted, percent_below, plus_minus, span
from orchestrator.formats.numerals import as_spelled, parse, parse_printed, spell
from orchestrator.formats.terminal import table_lines, wrapped
from tests.support import seeded

FLOATS = st.floats(-1.797e308, 1.797e308)


@seeded(300)
@given(FLOATS)
def test_a_number_fits_its_width_and_reads_back_as_it_is_recorded(x):
    text, recorded = spell(x, "", 20), as_spelled(x, "", 20)
    assert len(text) <= 20
    assert float(text) == recorded == pytest.approx(x, rel=1e-12, abs=0)
    assert spell(recorded, "", 20) == text
    assert len(repr(x)) > 20 or recorded == x


@seeded(300)
@given(FLOATS, st.sampled_from("eEdD "))
def test_c_and_fortran_numerals_read_back(x, letter):
    mantissa, exponent = f"{x:.16e}".split("e")
    text = f"{mantissa}{int(exponent):+04}" if letter == " " else f"{mantissa}{letter}{exponent}"
    assert parse_printed(f" {text} ") == x


@seeded(300)
@given(st.text("0123456789.,-+eEdD_' ", max_size=9))
def test_a_numeral_keeps_its_digits_or_is_refused(text):
    for read in (parse_printed, lambda cell: parse(cell.strip(), ".", ",")):
        with suppress(ValueError):
            value = read(text)
            digits = re.sub(r"\D", "", re.split(r"[eEdD]|(?<=[\d.])[-+]", text)[0]).strip("0")
            assert "_" not in text
            if 1e-300 < abs(value) < 1e300:
                assert (
                    f"{Decimal(repr(abs(value))):e}".split("e")[0].replace(".", "").strip("0")
                    == digits
                )


@seeded(300)
@given(st.tuples(*[st.integers(0, 59)] * 4), st.sampled_from(["", " "]), st.booleans())
def test_a_duration_reads_back(parts, gap, upper):
    d, h, m, s = parts
    seconds = 86400 * d + 3600 * h + 60 * m + s
    words = f"{d}{gap}d{gap}{h}{gap}hours {m}{gap}min{gap}{s}s"
    assert duration(words.upper() if upper else words) == seconds
    assert duration(f"{d}-{h:02}:{m:02}:{s:02}") == duration(seconds) == seconds


@seeded(300)
@given(st.text("019:-.,% hmsde", max_size=8))
@example("10%")
def test_any_text_is_a_duration_or_refused(text):
    try:
        duration(text)
    except ValueError as error:
        assert "Write" in str(error)
    else:
        assert not re.search("[%,]", text)
        assert text.count(":") in (0, 2)


@seeded(500)
@given(st.lists(FLOATS | st.floats(-10, 10), min_size=3, max_size=3))
@example([6e-101, -9.0, -4.5])
def test_a_printed_interval_holds_the_true_one(values):
    low, estimate, high = sorted(values)
    for text in (plus_minus(estimate, (low, high)), span((low, high))):
        *_, a, b = map(Fraction, re.findall(r"-?[\d.]+(?:e[-+]\d+)?", text))
        a, b = (a - b, a + b) if "±" in text else (a, b)
        assert a <= Fraction(repr(low)) <= Fraction(repr(high)) <= b


@pytest.mark.parametrize(
    ("estimate", "interval", "text"),
    [
        (0.05699, (0.05688, 0.0571), "0.05699 ± 0.00011"),
        (1597.0, (1477, 1717), "1597 ± 120"),
        (0.0, (-0.5, 0.5), "0 ± 0.5"),
        (0.0, (0, 0.0101), "0 (0 to 0.011)"),
    ],
)
def test_an_estimate_has_the_digits_and_the_shape_of_its_interval(estimate, interval, text):
    assert plus_minus(estimate, interval) == text


def test_counts_and_shares():
    assert [counted(n, "run") for n in (1, 2000)] == ["1 run", "2,000 runs"]
    assert [percent_below(x) for x in (0.94, 0.99999, 1)] == ["94%", "99.9%", "100%"]


def test_a_wide_table_and_a_long_line_fit_80_columns_and_break_no_number():
    number = "-1.23456789012e-100 ± 1.2e-111"
    rows = [
        ["output", "estimate", "target", "mean", "std"],
        ["n" * 200, number, *["-1.23457e-100"] * 3],
    ]
    for lines in (table_lines(rows, needed=3), wrapped(f"{'word ' * 12}{number}").split("\n")):
        assert max(map(len, lines)) <= 80
        assert any(number in line for line in lines)
