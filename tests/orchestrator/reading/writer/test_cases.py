import csv
import re
from collections import Counter

import numpy as np
import pytest

from tests.orchestrator.reading.writer import case
from tests.orchestrator.reading.writer.numerals import Form

CASES = [case(seed) for seed in range(4000)]
PLAIN = re.compile(
    r"layout:(blank|right|left|comma|tab)$|header:(plain|quoted|none)$|shape:(plain|falling)$"
    r"|lead:axis$|number:(f|e|E|g|repr|integer|plus|fortran-E|no-leading-zero)$"
    r"|column:|reduce:|axis$|at$|between$|uneven-steps|crlf|empty-cells"
    r"|banner(:commented)?$|closing$|messages|title-or-ending|after|until$"
)


def read_plain_table(one):
    entry, lines = one.entry, one.data.decode().splitlines()
    kept = [i for i, line in enumerate(lines) if re.match(r" *-?\d", line)]
    header, lines = lines[kept[0] - 1], [lines[i] for i in kept]
    if "layout:comma" in one.traits or "layout:tab" in one.traits:
        delimiter = "," if "layout:comma" in one.traits else "\t"
        names, *rows = csv.reader([header, *lines], delimiter=delimiter)
    else:
        names, rows = header.replace('"', "").split(), [line.split() for line in lines]
    column = entry["column"]
    index = names.index(column) if isinstance(column, str) else column - 1
    x, y = np.array([[row[0], row[index] or "nan"] for row in rows], dtype=float).T
    low, high = entry.get("between", [-np.inf, np.inf])
    keep = (low <= x) & (x <= high) & ~np.isnan(y)
    x, y = x[keep], y[keep]
    order = np.argsort(x)
    if at := entry.get("at"):
        places = at if isinstance(at, list) else np.linspace(at["from"], at["to"], at["count"])
        y = np.interp(places, x[order], y[order])
    reduce = entry.get("reduce", "all" if at else "last")
    if reduce == "integral":
        return np.trapezoid(y[order], x[order])
    picked = {"all": y, "first": y[0], "last": y[-1]}
    return picked[reduce] if reduce in picked else getattr(np, reduce)(y)


def test_a_seed_gives_the_same_case_again():
    assert [case(seed) for seed in range(300)] == CASES[:300]
    assert len({one.data for one in CASES}) == len(CASES)


def test_plain_tables_read_back_with_numpy_and_csv():
    plain = [one for one in CASES if all(map(PLAIN.match, one.traits))]
    assert len(plain) > 50
    for one in plain:
        np.testing.assert_allclose(read_plain_table(one), one.expected, rtol=1e-9)


def test_most_cases_are_clean_and_each_of_those_has_a_value():
    clean = [one for one in CASES if one.clean]
    assert 0.55 < len(clean) / len(CASES) < 0.7
    assert all(one.expected is not None and np.isfinite(one.expected).all() for one in clean)


def test_each_kind_of_damage_and_trap_occurs():
    counts = Counter(trait for one in CASES for trait in one.traits)
    damage = ["stars", "stars-touch", "not-a-number", "touching", "cut", "message-in-row"]
    traps = ["summary:unusual", "restart:no-header", "several-series", "fewer-names", "vectors"]
    for trait in [f"damage:{kind}" for kind in damage] + traps:
        assert counts[trait] >= 10, trait


@pytest.mark.parametrize(
    ("form", "number", "printed"),
    [
        (Form("fortran-D", 2), -1504.0, ("-0.150D+04", -1500.0)),
        (Form("exponent-no-letter", 2), 2.5e-120, ("0.250-119", 2.5e-120)),
        (Form("exponent-3", 1), 12.0, ("1.2E+001", 12.0)),
        (Form("no-leading-zero", 2), -0.256, ("-.26", -0.26)),
        (Form("f", 2, comma=True), 0.75, ("0,75", 0.75)),
        (Form("thousands", 2), 1234.5, ("1,234.50", 1234.5)),
    ],
)
def test_a_number_has_the_value_that_was_printed(form, number, printed):
    assert form.print(number) == printed
