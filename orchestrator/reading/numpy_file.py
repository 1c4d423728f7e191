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
            _header(file)
            return _of_array(np.load(path, mmap_mode="r", allow_pickle=False), reader, reading)
        with zipfile.ZipFile(file) as archive:
            names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
            return read_variable(names, lambda name: _member(archive, name), reader, reading)


def _of_array(array: Any, reader: Reader, reading: Reading) -> Value:
    """A plain array needs no key. The fields of a structured one are its variables."""
    parts = {name: array[name] for name in array.dtype.names or ()} or {"": array}
    return read_variable(parts, lambda name: _of(parts[name]), reader, reading)


def _of(array: Any) -> Variable:
    return Variable(array.shape, array.__getitem__)


def _header(file: IO[bytes]) -> tuple[int, ...]:
    read_header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise FinalFailure("it holds pickled objects, which are never loaded. Save plain numbers")
    return shape


def _member(archive: zipfile.ZipFile, name: str) -> Variable:
    """It is unpacked whole, so its size is checked first."""
    with archive.open(f"{name}.npy") as file:
        _header(file)
    if archive.getinfo(f"{name}.npy").file_size > 8 * MAX_VALUES + 2**16:
        raise FinalFailure(f"'{name}' is past the limit of {MAX_VALUES:,} values")
    with archive.open(f"{name}.npy") as file:
        array = npy.read_array(file, allow_pickle=False)
        file.read()  # the checksum is compared at the end
    return _of(array)
