"""Reading outputs from what solvers write."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.errors import Failure, FinalFailure
from orchestrator.reading import matches
from orchestrator.reading.entries import Outputs, Reader
from orchestrator.reading.outputs import read_outputs
from tests.support import seeded

LOG = """LAMMPS
thermo_style custom step temp press
pair_coeff 1 1 1.0 1.0
run 200
Per MPI rank memory allocation (min/avg/max) = 3 | 3 | 3 Mbytes
Step Temp Press
0 1.5 -5
100 1.4 1
WARNING: Lost atoms
200 1.3 2
Loop time of 0.1 on 1 procs for 200 steps with 108 atoms
Histogram: 1 0 0
Per MPI rank memory allocation (min/avg/max) = 3 | 3 | 3 Mbytes
Step Press Volume Temp
200 3 9 1.3
300 4 9 1.2
400 8 9 1.1
Loop time of 0.1 on 1 procs for 200 steps with 108 atoms
Total wall time: 0:00:00
"""
THERMO = {"after": "^Per MPI", "until": "^Loop", "column": "Press"}
PROBES = "# Probe 0 (0 0 0)\n# Probe 1 (1 0 0)\n# Time 0 1\n0 0 5\n1 10 6\n2 40 7\n"
FORCES = "# Force\n# Time \t(total_x total_y total_z)\n0.5\t(1 2 3)\n1\t(4 -5e-01 6)\n"
DAT = """
 displacements (vx,vy,vz) for set A and time  0.1E+01

   1  0.0E+00  1.0E-01  0.0E+00
   2  0.0E+00  7.0E-01  0.0E+00

 forces (fx,fy,fz) for set A and time  0.1E+01

   1  0.0E+00  9.0E+01  0.0E+00
"""


@pytest.mark.parametrize(
    ("text", "reader", "expected"),
    [
        ("log\n1.5D+03\n\n", Reader(), {"y": 1500}),
        ("2.5-120", Reader(), {"y": 2.5e-120}),
        ("gain = 1\r\ngain = -2.5\r\nbye", Reader(regex=r"gain = (\S+)$"), {"y": -2.5}),
        ('{"forces": {"drag": [1, 2]}}', Reader(key="forces.drag"), {"y[0]": 1, "y[1]": 2}),
        ('log\n{"f": [1, 2]}', Reader(key="f.1"), {"y": 2}),
        ("t, Lift\n0, 1\n1, 2.5D0\n", Reader(column="lift"), {"y": 2.5}),
        ("t;lift\n0;1,5\n1;2,5\n", Reader(column="lift"), {"y": 2.5}),
    ],
)
def test_outputs_are_read(tmp_path, text, reader, expected):
    (tmp_path / "stdout.log").write_text(text)
    assert read_outputs(tmp_path, Outputs({"y": reader}), {}) == expected


@pytest.mark.parametrize(
    ("text", "reader", "words"),
    [
        ("*****", Reader(), "not a number"),
        ("NaN", Reader(), "NaN"),
        ("1,5", Reader(), "decimal comma"),
        ("", Reader(), "printed nothing"),
        ("x", Reader(regex="gain"), "nothing matches"),
        ('{"drag": 1}', Reader(key="drg"), "Did you mean 'drag'"),
        ("t,lift\n0,1\n", Reader(column="lifts"), "lift"),
        ("1", Reader(file="other"), "did not write it"),
    ],
)
def test_unreadable_outputs_fail_the_run(tmp_path, text, reader, words):
    (tmp_path / "stdout.log").write_text(text)
    with pytest.raises(Failure, match=words):
        read_outputs(tmp_path, Outputs({"y": reader}), {})


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (LOG, {"column": "Press"}, 8),
        (LOG, {"column": "Press", "reduce": "all"}, [-5, 1, 2, 3, 4, 8]),
        (LOG, THERMO | {"axis": "Step", "between": [200, 400], "reduce": "mean"}, 5),
        (LOG, THERMO | {"axis": "Step", "between": [100, 200], "reduce": "all"}, [1, 3]),
        (LOG, {"column": "Press", "until": "^Loop", "reduce": "max"}, 2),
        (LOG, {"regex": r"for (\d+) steps", "reduce": "all"}, [200, 200]),
        (PROBES, {"column": 2, "axis": 1, "at": [0.5, 2]}, [5, 40]),
        (PROBES, {"column": 3, "axis": "Time", "at": {"from": 0, "to": 2, "count": 3}}, [5, 6, 7]),
        (PROBES, {"column": 2, "axis": 1, "reduce": "integral"}, 30),
        (PROBES, {"column": 2, "axis": 1, "between": [0.5, 1.5], "reduce": "integral"}, 12.5),
        (PROBES, {"column": 2, "axis": 1, "between": [1, float("inf")], "reduce": "min"}, 10),
        (FORCES, {"column": "total_y"}, -0.5),
        (FORCES, {"column": 4, "axis": 1, "at": 0.75}, [4.5]),
        (DAT, {"after": "displacements", "until": "forces", "column": 3, "reduce": "max"}, 0.7),
        (DAT, {"after": "displacements", "until": r"^\s*$", "column": 3, "reduce": "max"}, 0.7),
        ("t,y,z\n0,1,1\n1,2,2\nElapsed 12.5\n", {"column": "y"}, 2),
        ("1 2\n3 4\n", {"column": 2, "reduce": "all"}, [2, 4]),
        ("1,2\n3,4\n", {"column": "x2"}, 4),
        ("0 -9 0.0\n15 -1 LINEAR 0.1\n90 2 LINEAR 0.5", {"column": 2, "reduce": "max"}, 2),
        ("a b c d\n0 -9 0\n15 3 LINEAR 1\n90 2 5", {"column": "b", "reduce": "all"}, [-9, 3, 2]),
        ("it res\n1 0.5\n2 0.1\n3 0.001 converged", {"column": "res"}, 0.001),
        ("    t    T\n0  0.0  300\n1  0.5  400", {"column": "T"}, 400),
        ("1 1.0E+00-2.0E+00 3.0E+00", {"column": 3}, -2),
        ("CL = NaN\nCL = 0.1\nCL info", {"regex": r"CL = ([-.\d]+)"}, 0.1),
        ("t,2,1\n0,5,6\n", {"column": 2}, 5),
        ("t,y\ns,m\n0,1\n", {"column": "y", "reduce": "mean"}, 1),
        ("time (s)  y (m)\n0  3\n", {"column": "y"}, 3),
        ("name,y\nfirst,1\nsecond,2\n", {"column": "y"}, 2),
        ('t,y\n0.5,"1,234.5"\n', {"column": "y"}, 1234.5),
        ("t;y\n0,5;1.234,5\n", {"column": "y"}, 1234.5),
        ("t y\n0 nan\n1 2\n", {"column": "y"}, 2),
        ("t y\n2 4\n0 0\n", {"column": "y", "axis": "t", "at": [1]}, [2]),
        ("t y\n0 1\n0.30000000000000004 3\n", {"column": 2, "axis": 1, "between": [0, 0.3]}, 3),
        ("step-5 done", {"regex": r"step-(\d+)"}, 5),
        ("1.0E+00-2.0E+00", {"regex": r"^.{7}(.{8})"}, -2),
        ("0 1 2\n3 4 LINEAR 5", {"column": 3}, 5),
        ("t T\n0 300\n\nt p\n0 10\n", {"column": "T"}, 300),
        ("t Temp\n0 300\n\ntemp p\n0 10\n", {"column": "Temp"}, 300),
        ("temp p\n0 10\n\nt Temp\n0 300\n", {"column": "Temp"}, 300),
        ("t,2,1\n0,5,6\n", {"column": 1}, 6),
        ('{"t": [0, 2], "f": [1, 5]}', {"key": "f", "axis": "t", "at": [1]}, [3]),
        ('{"f": [1, 5, 3]}', {"key": "f", "reduce": "max"}, 5),
    ],
)
def test_series_are_read_as_solvers_write_them(read, text, keys, expected):
    assert read(text, **keys) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "keys", "taken", "words"),
    [
        (LOG, THERMO | {"reduce": "mean"}, 5, "several blocks"),
        (LOG, {"regex": r"^(\d+) ", "after": "^Step", "reduce": "first"}, 200, "several blocks"),
        ("1,2,3\nElapsed 12.5 s\nTotal 12.5 s\n", {"column": 2}, 2, "lone lines"),
        ("0,1,2\n5,6,7\n", {"column": 2}, 7, "names are numbers"),
        ("t,y\n0,1\nElapsed,12.5\n", {"column": "y"}, 1, "line 3"),
        ("y t\n0 1\n12.5 seconds\n", {"column": "y"}, 0, "line 3"),
        ("t y\n0 1\nn m\n1 2\n", {"column": "y"}, 2, "line 3"),
        ("t u\n0 1\n1 3\nu too large\n2 5\n", {"column": "u", "reduce": "mean"}, 3, "line 4"),
        ("x = −3.5", {"regex": r"x = .*?([\d.]+)"}, 3.5, "minus"),
        (DAT, {"after": "displacements", "column": 3}, 0.7, "not to another"),
    ],
)
def test_what_may_be_the_wrong_number_is_said(read, text, keys, taken, words):
    value, doubts = read.with_doubts(text, **keys)
    assert value == pytest.approx(taken)
    assert words in doubts


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("y\n1\nElapsed 12.5\n2 3\n", {"column": "y"}, "give a position"),
        ("t,y\n0,(0.5)\n", {"column": "y"}, "no finite value"),
        (PROBES, {"column": 2, "axis": 1, "between": [0, 9], "reduce": "integral"}, "beyond"),
        ("CL = 0.1\nCL = -NaN", {"regex": r"CL = ([-+.\deE]+)"}, "no finite value|not a number"),
        ("CL = 0.1\nCL = NaN", {"regex": r"CL\s*=\s*([-+.\deE]+)"}, "no finite value"),
        ("res = 1.5e-3", {"regex": r"res.*(\d+)"}, "takes '3' of"),
        ("t y z\n0 1 1\n1 2", {"column": "y"}, "damaged"),
        ("t y\n0 1\n1 *****\n", {"column": "y"}, "line 3"),
        ("t y\n0 nan\n1 2\n", {"column": "y", "reduce": "max"}, "line 2, '0 nan'"),
        (LOG.partition("400")[0], THERMO, "nothing matches 'until'"),
        (LOG, {"column": "Pres"}, "Did you mean 'Press'"),
        (LOG, {"column": "Press", "after": "^Setup"}, "nothing matches 'after'"),
        (PROBES, {"column": 9}, "no column 9: the table has 3"),
        (PROBES, {"column": 2, "axis": 1, "at": [1, 3]}, "no value at 1 = 3"),
        (PROBES, {"column": 2, "axis": 1, "between": [5, 6]}, "no row has"),
        ("t y\n0 1\n2 1\n1 1\n", {"column": "y", "axis": "t", "at": [1]}, "turns back"),
        ("# t U\n0 (1 2 3)\n", {"column": "U"}, "positions"),
        ("drag = 1.5e-3", {"regex": r"drag = ([\d.]+)"}, "takes '1.5' of"),
        ("drag = 12.5", {"regex": r"drag.*(\d+\.\d+)"}, "takes '2.5' of"),
        ("drag = 1_0", {"regex": r"= (\S+)"}, "not a number"),
        ("drag = 0\n[12,345 bytes left out]\n", {"regex": r"= (\S+)"}, "was not kept"),
    ],
)
def test_what_has_no_sound_reading_fails_the_run(read, text, keys, words):
    with pytest.raises(Failure, match=words):
        read(text, **keys)


def test_an_optional_output_may_be_absent_but_not_misnamed(read):
    assert read("no ignition", ["y"], regex=r"delay (\S+)") == []
    assert read(PROBES, ["y"], column=2, axis=1, at=[1, 3]) == [10]
    with pytest.raises(FinalFailure, match="Did you mean 'Press'"):
        read(LOG, ["y"], column="Pres")


def test_a_match_may_span_lines_in_a_text_too_large_for_memory(read, monkeypatch):
    monkeypatch.setattr(matches, "_IN_MEMORY", 100)
    text = "Result\r\n" + "filler\r\n" * 30_000 + "drag = 1.5\r\nbye\r\n"
    assert read(text, regex=r"(?s)Result.*drag = (\S+)$") == 1.5


def test_a_large_table_is_read_in_little_memory(tmp_path):
    (tmp_path / "stdout.log").write_text("t,y,z\n" + f"0.5,2,{'1' * 400}\n" * 150_000)
    script = """if True:
        import pathlib, resource
        from orchestrator.reading.entries import Outputs, Reader
        from orchestrator.reading.outputs import read_outputs
        resource.setrlimit(resource.RLIMIT_DATA, (50 * 2**20, 50 * 2**20))
        print(read_outputs(pathlib.Path(), Outputs({"y": Reader(column="y", reduce="mean")}), {}))
    """
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"{'y': 2.0}\n"


CHATTER = st.lists(st.sampled_from(["", "Reading the mesh", "Elapsed 12.5 s in all", "# a note"]))


@seeded(200)
@given(
    st.lists(st.tuples(*[st.floats(-1e12, 1e12)] * 3), min_size=1, max_size=4),
    st.sampled_from([" ", "\t", ",", ", ", ";", "   ", "|"]),
    st.sampled_from(["{!r}", "{:.5E}", "{:14.3f}", "{:.0f}"]),
    st.sampled_from(["", "# ", None]),
    st.integers(0, 2),
    CHATTER,
    CHATTER,
)
def test_a_solvers_table_gives_the_column_written(read, rows, gap, form, mark, j, above, below):
    cells = [[form.format(x) for x in row] for row in rows]
    header = [] if mark is None else [mark + gap.join(["t", "lift", "drag"])]
    # Without its line end, a last row with other decimals than the rest would count as cut off.
    text = "\n".join([*above, *header, *map(gap.join, cells), *below, ""])
    column = ["t", "lift", "drag"][j] if header else j + 1
    expected = [float(row[j]) for row in cells]
    if not (above or header) and expected == [j] * len(rows):  # may be pandas's header 0,1,2
        return
    has_rival = sum("12.5" in line for line in above + below) > 1  # They may pass for a table.
    try:
        found, doubts = read.with_doubts(text, column=column, reduce="all")
    except Failure:
        assert has_rival
        return
    assert np.ravel(found).tolist() == expected or (has_rival and doubts)


def test_two_numbers_are_not_taken_for_the_label_of_a_row(read):
    text = "Elapsed 12.5 s in all\n" * 2 + "0.0 1.0 2.0\n"
    found, doubts = read.with_doubts(text, column=2, reduce="all")
    assert np.ravel(found).tolist() == [1.0] or doubts


def test_a_last_row_with_more_decimals_is_not_taken_as_cut_off(read):
    assert read("t y\n0.0 0.0\n1.0 0.0\n2.0 0.0\n3.0 0.25", column="y") == 0.25


def test_repeated_messages_do_not_replace_a_lone_row_in_silence(read):
    text = "Elapsed 12.5 s in all\n" * 9 + "1.5;2.5;3.5\n" + "Elapsed 12.5 s in all\n" * 9
    found, doubts = read.with_doubts(text, column=2)
    assert found == 2.5 or doubts


@seeded(300)
@given(st.lists(st.text('12.,; \t"#()y-e', max_size=7), max_size=6), st.sampled_from(["y", 1, 2]))
def test_any_text_gives_numbers_or_a_message(read, lines, column):
    try:
        assert np.isfinite(read.with_doubts("\n".join(lines), column=column, reduce="all")[0]).all()
    except Failure as failure:
        assert "cannot be read" not in str(failure)  # which would be an error of the reader
