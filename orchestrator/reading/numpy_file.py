"""Reads an array of a .npy or .npz file. Pickles are never loaded."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from orchestrator.errors import FinalFailure
from orchestrator.reading.arrays import MAX_VALUES, Variable, read_variable, refusing_damage
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Reading, Value


def read(path: Path, reader: Reader, reading: Reading) -> Value:
    with refusing_damage("NumPy"), path.open("rb") as file:
        if file.read(2) != b"PK":
            file.seek(0)
            _refuse_pickles(file)
            return _read_array(np.load(path, mmap_mode="r", allow_pickle=False), reader, reading)
        with zipfile.ZipFile(file) as archive:
            names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
            return read_variable(names, lambda name: _member(archive, name), reader, reading)


def _read_array(array: Any, reader: Reader, reading: Reading) -> Value:
    """Read a .npy file. A plain array needs no key, and a structured one has one for each field."""
    parts = {name: array[name] for name in array.dtype.names or ()} or {"": array}
    return read_variable(parts, lambda name: _variable(parts[name]), reader, reading)


def _variable(array: Any) -> Variable:
    return Variable(array.shape, array.__getitem__)


def _refuse_pickles(file: IO[bytes]) -> None:
    read_header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    _, _, dtype = read_header(file)
    if dtype.hasobject:
        raise FinalFailure("it holds pickled objects, which are never loaded. Save plain numbers")


def _member(archive: zipfile.ZipFile, name: str) -> Variable:
    """An array of a .npz file. It is unpacked whole, so its size is checked first."""
    with archive.open(f"{name}.npy") as file:
        _refuse_pickles(file)
    if archive.getinfo(f"{name}.npy").file_size > 8 * MAX_VALUES + 2**16:
        raise FinalFailure(f"'{name}' is past the limit of {MAX_VALUES:,} values")
    with archive.open(f"{name}.npy") as file:
        array = npy.read_array(file, allow_pickle=False)
        file.read()  # the checksum is compared at the end
    return _variable(array)
