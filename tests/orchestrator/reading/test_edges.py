"""Places where a small slip in the reader would give a wrong number with no warning."""

import numpy as np
import pytest

from orchestrator.config.outputs import OutputSection, build_outputs
from orchestrator.errors import Failure
from orchestrator.reading.formulas import with_formulas
from tests.support import require_package


def test_an_earlier_block_does_not_stand_in_for_an_empty_last_one(read):
    text = "Step\nt T\n1 10\n2 20\nStep\nt T\n1 30\n2 40\nStep\n"
    assert read(text + "t T\n1 50\n2 60\n", after="Step", column="T") == 60
    with pytest.raises(Failure, match="no rows"):
        read(text + "t T\n", after="Step", column="T")


def test_a_restart_is_followed_until_it_passes_the_place_that_was_reached(read):
    rows = [(0, 1), (1, 1), (2, 9), (3, 9), (4, 9), (2, 1), (3, 1), (4, 1), (5, 2)]
    text = "t T\n" + "".join(f"{t} {y}\n" for t, y in rows)
    assert read(text, column="T", axis="t", reduce="max") == 2


def test_a_series_that_goes_back_and_stops_short_is_not_surely_a_restart(read):
    text = "t T\n0 1\n1 1\n2 9\n3 9\n4 9\n5 9\n2 1\n3 1\n"
    value, doubts = read.with_doubts(text, column="T", axis="t", reduce="max")
    assert value == 9 and "was restarted" in doubts


@pytest.mark.parametrize(
    "last", ["  7 12.333", "x#7  2.000 12.333 ab 4", "  7 solver restarted", "*** NOTE 12 13"]
)
def test_a_last_line_that_may_be_what_is_left_of_a_row_is_said(read, last):
    rows = "".join(f"{i:3d} {1 + i / 7:6.3f} {10 + i / 3:6.3f}\n" for i in range(1, 7))
    value, doubts = read.with_doubts(f"  t     u      T\n{rows}{last}\n", column="T")
    assert value == 12 and "line 8" in doubts


def test_both_ends_of_a_range_count(read):
    text = "t T\n-2 1\n-1 5\n0 9\n"
    keys = {"column": "T", "axis": "t", "reduce": "mean"}
    assert read(text, between=[-2, -1], **keys) == 3
    assert read("t T\n0 4\n", between=[0, 0], **keys) == 4


@pytest.mark.parametrize("at", [1.5, 2.5])
def test_a_damaged_row_on_either_side_of_a_place_fails_even_an_optional_output(read, at):
    text = "t T\n0.0 10.5\n1.0 11.5\n2.0 1#.5\n3.0 13.5\n4.0 14.5\n"
    with pytest.raises(Failure, match="damaged"):
        read(text, optional=["y"], column="T", axis="t", at=[at])


@pytest.mark.parametrize("reduce", ["max", "mean", "last"])
def test_a_row_whose_fields_have_all_overflowed_is_no_rule(read, reduce):
    text = "     t      T\n  1.00  10.50\n  2.00  11.50\n  3.00  12.50\n ***** ******\n"
    with pytest.raises(Failure, match="line 5"):
        read(text, column="T", reduce=reduce)


def test_a_gap_deep_in_an_array_is_named(read, tmp_path):
    np.save(tmp_path / "a.npy", [[1, 2], [3, np.nan]])
    with pytest.raises(Failure, match=r"no finite value\n.*\[1, 1\]"):
        read(file="a.npy")


def test_a_field_is_not_reduced_as_if_at_had_not_been_given(read, tmp_path):
    np.savez(tmp_path / "a.npz", t=[0.0, 1, 2], T=[[1.0, 2], [3, 4], [5, 6]])
    with pytest.raises(Failure, match="is no series"):
        read(file="a.npz", key="T", axis="t", at=[1], reduce="max")


def test_a_link_in_an_hdf5_file_is_followed(read, tmp_path):
    h5py = require_package("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["step/9/T"], file["last"] = [1.0, 7.0], h5py.SoftLink("/step/9/T")
    assert read(file="a.h5", key="/last[1]") == 7


def test_a_netcdf_attribute_that_cannot_be_applied_is_said(read, tmp_path):
    netCDF4 = require_package("netCDF4")
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 2)
        values = file.createVariable("T", "f4", ("x",))
        values[:] = [1, 1e20]
        values.setncattr("missing_value", "none")
    assert "cannot be applied" in read.with_doubts(file="a.nc", key="T", reduce="max")[1]


def formulas(**texts):
    sections = {name: OutputSection(formula=text) for name, text in texts.items()}
    return build_outputs(sections, ["gap", "twice"], [], "function")


def test_a_formula_of_an_absent_output_holds_up_no_later_one():
    outputs = formulas(twice="2 * gap", more="y + a")
    assert with_formulas({"y": 1.0}, outputs, {"a": 2.0}) == {"y": 1, "more": 3}


def test_a_formula_that_cannot_be_computed_fails_the_run_by_name():
    with pytest.raises(Failure, match="formula of output 'more'"):
        with_formulas({"y": 1.0}, formulas(more="y + unknown"), {})
