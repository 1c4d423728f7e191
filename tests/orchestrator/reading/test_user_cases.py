"""Tables and patterns that were once misread or refused, and their kin. A slash ends a line."""

import re

import pytest

from orchestrator.errors import Failure
from orchestrator.reading import time_limit

NODES = "Node Demand Pressure/10 8 62.9/11 8 55.6/Hospital 14 28.2"
PARTS = "part,mass/lid,10/box,20/Total,30"
RESTARTED = "t q/0 1/1 1/2 9/3 9/2 1/3 1/4 1"
FALLING = "z T/3 2/2 2/1 2/0 2"
PROBES = "t probe u/0 1 5/0 2 50/1 1 6/1 2 60/2 1 7/2 2 70"
STEPS = "t u/0 1/1 9/2 3/0 1/1 2/2 4"
STORM = """\
  Node Depth Summary
  ------------------------------------------------------
                          Average  Maximum  Maximum  Time
                            Depth    Depth      HGL  of Max
  Node          Type         Feet     Feet     Feet  hr:min
  ------------------------------------------------------
  J1            JUNCTION     0.05     0.62   973.62   00:35
  Out 1         OUTFALL      0.11     1.40   961.40   00:41
"""
ELECTRONS = """\
       N       E             dE         d eps     ncg     rms       rms(c)
RMM:   1    0.50000E+02   0.50000E+02  -0.9000E+03 51200   0.900E+02
RMM:   2   -0.12000E+02  -0.62000E+02  -0.6000E+02102400   0.200E+02
RMM:   3   -0.12500E+02  -0.50000E+00  -0.4000E+00 61440   0.300E+01   0.700E+00
RMM:   4   -0.12510E+02  -0.10000E-01  -0.2000E-02 61440   0.100E+00
   1 F= -.12510000E+02 E0= -.12510000E+02  d E =0.000000E+00
"""
PRINTER = """\
  PART       DEPTH          FORCE-X        FORCE-Y       PEAK SHEAR
0      8   -1.2500E-01    -1.5677E+02     1.0149E+04     9.3703E+01
            1.2500E-01    -6.6668E+01     1.0435E+04     7.0787E+01
0      9   -1.2500E-01     2.0504E+03     9.6833E+03    -3.5473E+02
            1.2500E-01     2.1428E+03     9.9526E+03    -3.7388E+02
"""
TAGGED = (
    "TITLE: n T/E: 0 300.5/LDB: moved 3 of 4//Wrote it/Done/E: 50 290.5/P: 50 1 2 3/E: 99 309.0"
)
Q, U = {"column": "q", "axis": "t"}, {"column": "u", "axis": "t"}


def lines(table):
    return table if "\n" in table else table.replace("/", "\n") + "\n"


@pytest.mark.parametrize(
    ("table", "keys", "expected"),
    [
        (NODES, {"column": "Pressure", "reduce": "max"}, 62.9),
        (NODES, {"column": "Pressure", "reduce": "min", "skip": "^Lake"}, 28.2),
        (NODES, {"column": "Pressure", "reduce": "min", "skip": "^Hosp"}, 55.6),
        (NODES, {"column": "Pressure", "row": "Hospital"}, 28.2),
        (NODES, {"column": 3, "row": 10}, 62.9),
        (f"{NODES}/12 9 40.0", {"column": "Pressure", "reduce": "min"}, 28.2),
        ("t u/1.00 950.00/2.001050.00/3.00 990.00", {"column": "u", "reduce": "max"}, 1050),
        ("t u/1.0 95.0/2.0******/3.0 99.0", {"column": "u"}, 99),
        (PARTS, {"column": "mass", "row": "Total"}, 30),
        (PARTS, {"column": "mass", "reduce": "max", "until": "^Total"}, 20),
        (PARTS, {"column": "mass", "reduce": "min"}, 10),
        ("t,u/[s],1/0,0.5/1,0.25", {"column": "u", "reduce": "max"}, 0.5),
        (RESTARTED, Q | {"reduce": "integral"}, 4),
        (RESTARTED, Q | {"reduce": "max"}, 1),
        (RESTARTED, Q | {"at": [2.5]}, [1]),
        (RESTARTED.replace("/2 1", "/t q/2 1"), Q | {"reduce": "integral"}, 4),
        (FALLING, {"column": "T", "axis": "z", "reduce": "integral"}, 6),
        (FALLING, {"column": "T", "axis": "z", "reduce": "integral", "between": [0, 3]}, 6),
        ("z T/3 1/2 9/1 9/2 1/1 1/0 1", {"column": "T", "axis": "z", "reduce": "integral"}, 3),
        ("t probe u/0 1 5/0 2 50/1 1 6/1 2 60", U | {"skip": r"^\S+ 2 ", "at": 0.5}, [5.5]),
        ("T E/300 9/T E/200 5/T E/100 1", {"column": "E", "axis": "T", "reduce": "max"}, 9),
        ("go/T E/300 9/go/T E/200 5", {"column": "E", "after": "go", "reduce": "max"}, 9),
        ("J1 8 62.9/J2 8 55.6", {"column": 3}, 55.6),
        ("t,a,b/0,1,/1,,5/2,3,/3,,6", {"column": "a", "reduce": "mean"}, 2),
        ("t a b/0 1 2/1 3 4/Lost some atoms/2 5 6", {"column": "b", "reduce": "mean"}, 4),
        (STORM, {"column": "Maximum Depth", "row": "J1"}, 0.62),
        (STORM, {"column": "HGL", "row": "Out 1", "after": "Node Depth"}, 961.4),
        (STORM, {"column": "Average", "reduce": "max"}, 0.11),
        (ELECTRONS, {"column": "dE"}, -0.01),
        (PRINTER, {"column": "FORCE-X", "reduce": "max"}, 2142.8),
        (PRINTER, {"column": "PEAK SHEAR", "reduce": "first"}, 93.703),
        (TAGGED, {"column": 3, "row": "E:", "reduce": "mean"}, 300),
        (ELECTRONS, {"column": "ncg", "reduce": "max"}, 102400),
        ('VARIABLES = "i","c"/ZONE T="a"/0, 1.5/1, 2.5', {"column": "c", "axis": "i"}, 2.5),
        ('@ s0 legend "Pot"/@ s1 legend "Kin"/0 -5 1/1 -6 2', {"column": "Pot"}, -6),
        ("0,1/0.50,7.25/0.75,8.25", {"column": "1"}, 8.25),
        ("1.5/2.5", {"regex": r"^(\S+)"}, 2.5),
        ("n = 12.0", {"regex": r"n = (\d+)"}, 12),
        ("at 1.5,2.5", {"regex": r"at ([\d.]+)"}, 1.5),
        ("E 1/E 2 (test)", {"regex": r"E (\d+)", "skip": "test"}, 1),
    ],
)
def test_it_is_read_right_and_in_silence(read, table, keys, expected):
    assert read(lines(table), **keys) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "keys", "taken", "words"),
    [
        (NODES, {"column": "Pressure", "reduce": "min"}, 28.2, "line 4.*28.2.*55.6.*'skip'"),
        (PARTS, {"column": "mass", "reduce": "max"}, 20, "line 4.*20.*30.*'skip'"),
        (PARTS.replace("Total", "Gesamt"), {"column": "mass", "reduce": "max"}, 20, "summary"),
        (PARTS, {"column": "mass"}, 30, "line 4.*'row'"),
        ("t y/0 1/1 2/Elapsed 12.5", {"column": "y"}, 2, "line 4.*12.5"),
        ("iter energy rms force/SCF 1 -10.2 0.5/SCF 2 -10.7 0.1", {"column": "energy"}, 2, "-10.7"),
        (STORM, {"column": "Maximum", "row": "J1"}, 0.62, "973.62.*position"),
        (PROBES, U | {"reduce": "max"}, 70, "one place.*'row'"),
        (PROBES, U | {"at": [1]}, [60], "several series"),
        (STEPS, U | {"reduce": "max"}, 9, "restarted.*line 5"),
        (STEPS.replace("3/0", "3/t u/0"), U | {"reduce": "max"}, 4, "restarted.*9"),
        ("go/u/1/5/go/u/2/3", {"column": "u", "after": "go", "reduce": "max"}, 3, "blocks.*5"),
        (PRINTER, {"column": 2, "row": 9}, -0.125, "carriage control"),
        ("0 1.5 7.5 2/1 2.5 ROUND 8.5 3/2 3.5 ROUND 9.5 4", {"column": 4}, 9.5, "only some rows"),
        ("t,y/0,1/1,", {"column": "y"}, 1, "line 3.*no value"),
        ("t,u/,1.5/1.0,2.5/2.0,3.5", U | {"reduce": "integral"}, 3, "damaged.*line 2"),
        ("t,u/0,1/x 1,9/2,3", U | {"reduce": "integral"}, 4, "damaged.*line 3"),
        ("t,u/0,1/1,3/,9", U | {"reduce": "integral"}, 2, "damaged.*line 4"),
        ("t,U/0,1/1,2", {"column": "u"}, 2, "column 'U'"),
        ("| t | u |/| 1 | 5 |/| 2 | 6 |", {"column": 2}, 6, "border.*name"),
        ("0,1/1,5/2,6", {"column": "1"}, 6, "header.*value 2"),
        ("0,75/0,25", {"column": 1}, 0, "comma.*0.25"),
        ("drag = -2.5", {"regex": r"drag\D*([\d.]+)"}, 2.5, "minus.*-2.5"),
        ("Energy 4.5/Energy *** end ***", {"regex": r"Energy\s+([\d.]+)"}, 4.5, "line 2"),
        ("CL = 0.5/CL = -0.25", {"regex": r"CL = ([\d.]+)"}, 0.5, "line 2.*-0.25"),
        ('{"a": 1, "a": 2}', {"key": "a"}, 2, "two keys"),
    ],
)
def test_where_two_readings_differ_the_likelier_is_taken_and_said(read, table, keys, taken, words):
    value, doubts = read.with_doubts(lines(table), **keys)
    assert value == pytest.approx(taken)
    assert re.search(words, doubts, re.DOTALL)


@pytest.mark.parametrize("optional", [(), ["y"]])
@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("t u v\n0 1.5 2\n10 2 3.25\n20***\n", {"column": "v"}),
        ("t u\n0.0 1.50\n1.0 2.50\n2.0 3.", {"column": "u"}),
        ("t u\n0 1.5e+00\n1 2.0e+00\n2 3.5e+0", {"column": "u"}),
        ("cost: 1,234.50\n", {"regex": r"cost: ([\d.]+)"}),
        ("cost: 0,75\n", {"regex": r"cost: ([\d.]+)"}),
    ],
)
def test_damage_fails_the_run_even_of_an_optional_output(read, text, keys, optional):
    with pytest.raises(Failure, match=r"damaged\nIt is line 4|only a part"):
        read(text, optional, **keys)


@pytest.mark.parametrize("last", ["2.0 None None", "2.0********"])
def test_a_last_row_without_numbers_is_not_passed_over(read, last):
    with pytest.raises(Failure, match="line 4"):
        read(f"t u v\n0.0 1.0 2.0\n1.0 2.0 3.0\n{last}\n", column="u")


def test_a_header_of_two_lines_offers_its_names_and_not_its_rule(read):
    with pytest.raises(Failure, match="Did you mean 'Average'"):
        read(STORM, column="Avrage")


def test_a_pattern_that_backtracks_for_ever_is_ended(read, monkeypatch):
    monkeypatch.setattr(time_limit, "SECONDS", 0.2)
    with pytest.raises(Failure, match="takes too long"):
        read(" ".join(["12345.678"] * 24), regex=r"(?:[\d.]+ ?)+total (\S+)")


def test_a_value_knows_its_line_its_cell_and_its_header(read):
    read(lines(f"{NODES}/Done"), column="Pressure", reduce="min", skip="^Lake")
    assert read.source.lines() == [
        "stdout.log, line 4 (3 rows used, 1 skipped)",
        "Node Demand Pressure",
        "Hospital 14 28.2",
        "            ^^^^",
    ]
    read("E = 1\nE = 2 eV\n", regex=r"E = (\S+)")
    assert read.source.lines() == [
        "stdout.log, line 2 (the last of 2 matches)",
        "E = 2 eV",
        "    ^",
    ]
