"""NetCDF, HDF5, NumPy, VTK and XML files, as their own libraries write them."""

import sys

import numpy as np
import pytest

from orchestrator.errors import Failure
from orchestrator.reading import arrays
from tests.support import require_package

TIME = np.array([0.0, 1, 2, 4])
FIELD = np.array([[10.0, 11], [20, 25], [30, 31], [15, 12]])
TRIPS = """<?xml version="1.0" encoding="ISO-8859-1"?>
<trips xmlns="urn:example" xmlns:m="urn:more">
  <tripinfo id="Köln" depart="0" duration="10.5"/>
  <tripinfo id="b" depart="2"/>
  <tripinfo id="c" depart="4" duration="20.5"><m:fuel> 1 2 3 </m:fuel></tripinfo>
</trips>
"""


def write_netcdf(path, format="NETCDF4"):
    netCDF4 = require_package("netCDF4")
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.createDimension("time", None)
        file.createDimension("x", 2)
        file.createVariable("time", "f8", ("time",))[:] = TIME
        packed = file.createVariable("packed", "i2", ("time",), fill_value=-999)
        packed.scale_factor, packed.add_offset = 0.5, 100.0
        packed[:] = np.ma.masked_array([101.0, 0, 103, 102], [0, 1, 0, 0])
        file.createVariable("T", "f8", ("time", "x"))[:] = FIELD


def write_hdf5(path):
    h5py = require_package("h5py")
    with h5py.File(path, "w") as file:
        file["time"], file["T"] = TIME, FIELD
        file["packed"] = np.array([2, -999, 6, 4], "i2")
        file["packed"].attrs.update({"_FillValue": -999, "scale_factor": 0.5, "add_offset": 100})


def write_npz(path):
    with path.open("wb") as file:
        np.savez_compressed(file, time=TIME, T=FIELD)


def write_mesh(path, **options):
    meshio = require_package("meshio")
    points = np.column_stack([TIME, [0, 1, 0, 1], np.zeros(4)])
    data = {"time": TIME, "T": np.column_stack([FIELD, FIELD[:, 0]])}
    cells = [("triangle", [[0, 1, 2], [1, 2, 3]])]
    meshio.Mesh(points, cells, data, {"p": [[5.0, 7.25]]}).write(path, **options)


WRITERS = {
    "a.nc": write_netcdf,
    "classic.nc": lambda path: write_netcdf(path, "NETCDF3_CLASSIC"),
    "wide.nc": lambda path: write_netcdf(path, "NETCDF3_64BIT_DATA"),
    "a.h5": write_hdf5,
    "a.npz": write_npz,
    "a.vtu": write_mesh,
    "a.vtk": write_mesh,
    "text.vtk": lambda path: write_mesh(path, binary=False),
}


@pytest.mark.parametrize("file", WRITERS)
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"key": "T", "reduce": "max"}, 31),
        ({"key": "time"}, TIME.tolist()),
        ({"key": "T[1, 1]"}, 25),
        ({"key": "T[:, 0]", "reduce": "last"}, 15),
        ({"key": "T[:, 0]", "axis": "time", "at": [0.5, 3]}, [15, 22.5]),
        ({"key": "T[:, 0]", "axis": "time", "reduce": "integral"}, 85),
        ({"key": "T", "axis": "time", "between": [0, 1], "reduce": "max"}, 25),
    ],
)
def test_every_format_gives_the_same_values(read, tmp_path, file, keys, expected):
    WRITERS[file](tmp_path / file)
    assert read(file=file, **keys) == expected


@pytest.mark.parametrize("file", ["a.nc", "classic.nc", "a.h5"])
def test_fill_values_and_packing_are_honoured(read, tmp_path, file):
    WRITERS[file](tmp_path / file)
    assert read(file=file, key="packed", reduce="min") == 101
    assert read.source.lines() == [f"{file}, packed[0] (3 values used, 1 skipped)"]
    assert read(file=file, key="packed", axis="time", at=[1]) == [102]
    assert read(None, ["y"], file=file, key="packed") == [101, 103, 102]
    with pytest.raises(Failure, match=r"no finite value\nSee packed\[1\]"):
        read(file=file, key="packed")


def test_values_that_were_never_written_are_said(read, tmp_path):
    h5py = require_package("h5py")
    netCDF4 = require_package("netCDF4")
    write_netcdf(tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        file["time"][4] = 5
    value, doubts = read.with_doubts(file="a.nc", key="packed", reduce="last")
    assert value == 102 and "never written" in doubts
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("T", (8,), "f8", chunks=(4,))[:4] = 300
        file.create_dataset("filled", (8,), "f8", fillvalue=-1)[:4] = 300
    assert "never written" in read.with_doubts(file="a.h5", key="T", reduce="min")[1]
    assert read(file="a.h5", key="filled", reduce="min") == 300


def test_a_meshs_cells_and_ghosts(read, tmp_path):
    meshio = require_package("meshio")
    data = {"p": [1.0, 2, 9], "vtkGhostType": np.array([0, 0, 1], "u1")}
    meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])], data, {"p": [[5.0]]}).write(
        tmp_path / "a.vtu"
    )
    assert read(file="a.vtu", key="point_data/p", reduce="max") == 2
    assert read(file="a.vtu", key="cell_data/p", reduce="max") == 5
    assert "cells have a variable" in read.with_doubts(file="a.vtu", key="p", reduce="max")[1]


@pytest.mark.parametrize("file", WRITERS)
def test_a_cut_file_fails_or_still_holds_the_value(read, tmp_path, file):
    WRITERS[file](tmp_path / file)
    whole, failed = (tmp_path / file).read_bytes(), 0
    key, expected = ("p", 7.25) if ".vt" in file else ("T[:, 1]", 12)
    for size in {*range(len(whole) - 12, len(whole)), *range(8, len(whole), len(whole) // 25)}:
        (tmp_path / file).write_bytes(whole[:size])
        try:
            assert read(file=file, key=key, reduce="last") == expected
        except Failure as failure:
            assert "cannot be read (" not in str(failure) and "\\x" not in str(failure)[:150]
            failed += 1
    assert failed > 25


def test_a_npy_file_needs_no_key_and_a_pickle_is_never_loaded(read, tmp_path):
    np.save(tmp_path / "a.npy", FIELD)
    assert read(file="a.npy") == FIELD.ravel().tolist()
    assert read(file="a.npy", reduce="max") == 31
    assert read(file="a.npy", key="[:, 1]", axis="[:, 0]", between=[10, 20], reduce="first") == 11
    np.save(tmp_path / "a.npy", np.array([{"a": 1}]))
    with pytest.raises(Failure, match="pickled"):
        read(file="a.npy")


def test_a_huge_variable_is_refused_and_a_large_one_read_in_slabs(read, tmp_path, monkeypatch):
    h5py = require_package("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("huge", (10**6, 10**6), "f8", chunks=(1, 10))
        file["probe/T"] = np.arange(35.0).reshape(7, 5)
    with pytest.raises(Failure, match="past the limit"):
        read(file="a.h5", key="huge", reduce="max")
    monkeypatch.setattr(arrays, "_SLAB", 4)
    assert read(file="a.h5", key="/probe/T", reduce="mean") == 17
    assert read(file="a.h5", key="probe/T", reduce="max") == 34
    assert read.source.place == "probe/T[6, 4]"


@pytest.mark.parametrize("encoding", ["latin-1", "utf-16"])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"key": "tripinfo/@duration", "reduce": "mean"}, 15.5),
        ({"key": "trips/tripinfo[@id='Köln']/@duration"}, 10.5),
        ({"key": "tripinfo/@duration", "axis": "tripinfo/@depart", "at": [2]}, [15.5]),
        ({"key": "fuel"}, [1, 2, 3]),
        ({"regex": 'duration="(.*?)"'}, 20.5),
    ],
)
def test_xml(read, encoding, keys, expected):
    assert read(TRIPS.encode(encoding), **keys) == expected


@pytest.mark.parametrize(
    ("text", "key", "words"),
    [
        (TRIPS[:-9], "tripinfo/@duration", "cut or damaged"),
        (TRIPS, "tripinfo/@duraton", "Did you mean 'duration'"),
        (TRIPS, "trip/@duration", "Did you mean 'trips'"),
        (TRIPS, "tripinfo/@id", "not a number"),
        (TRIPS, "tripinfo[", "no path|no element"),
        ('<!DOCTYPE a [<!ENTITY one "1">]><a>&one;</a>', "a", "entity"),
        ('<!DOCTYPE a SYSTEM "other.dtd"><a>1&zero;</a>', "a", "entity"),
    ],
)
def test_xml_that_fails(read, text, key, words):
    with pytest.raises(Failure, match=words):
        read(text, key=key)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"column": "T"}, "NetCDF file: give a 'key'"),
        ({}, "needs a 'key'.*time, packed, T"),
        ({"key": "tme"}, "Did you mean 'time'"),
        ({"key": "T", "reduce": "last"}, r"no series.*T\[:, 0\]"),
        ({"key": "T[9]"}, "no such element"),
    ],
)
def test_a_wrong_entry_is_told_what_the_file_holds(read, tmp_path, keys, words):
    write_netcdf(tmp_path / "a.nc")
    with pytest.raises(Failure, match=words):
        read(file="a.nc", **keys)


def test_a_missing_library_names_the_extra(read, tmp_path, monkeypatch):
    write_hdf5(tmp_path / "a.h5")
    monkeypatch.delitem(sys.modules, "orchestrator.reading.hdf5_file", raising=False)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(Failure, match=r"h5py.*\[formats\]"):
        read(file="a.h5", key="T")
