"""Reads a dataset of an HDF5 file, with the fill values and packing of the CF conventions."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from orchestrator.errors import FinalFailure, MissingOutput
from orchestrator.reading.arrays import Index, Variable, read_variable, refusing_damage
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import Reading, Value


def read(path: Path, reader: Reader, reading: Reading) -> Value:
    # Parallel file systems often have no locks, and nothing writes the file any more.
    with refusing_damage("HDF5"), h5py.File(path, "r", locking=False) as file:
        names: list[str] = []
        file.visititems(lambda name, x: names.append(name) if isinstance(x, h5py.Dataset) else None)
        # `visititems` does not follow links, so a wanted link is added by its name.
        keys = (key.strip("/").partition("[")[0] for key in (reader.key, reader.axis) if key)
        names += [key for key in keys if key and isinstance(file.get(key), h5py.Dataset)]
        return read_variable(names, lambda name: _variable(file[name], reading), reader, reading)


def _variable(dataset: h5py.Dataset, reading: Reading) -> Variable:
    if dataset.shape is None:
        raise MissingOutput("it has no values")
    if dataset.dtype.names:
        raise FinalFailure(f"it is a table of {', '.join(dataset.dtype.names)}, and no array")
    attributes = dataset.attrs
    fills = [
        np.ravel(attributes[name]) for name in ("_FillValue", "missing_value") if name in attributes
    ]
    if dataset.dtype.kind in "iuf" and dataset.fillvalue != 0:
        fills.append(np.ravel(dataset.fillvalue))
    elif not fills and not _is_written(dataset):
        cause = "is read from a dataset of which a part was never written, and counts as zeros"
        reading.caution("file_partly_read", cause, 0, "Check that the program wrote all of it.")

    def take(index: Index) -> Any:
        raw = np.asarray(dataset[index])
        return _unpacked(raw, fills, attributes) if raw.dtype.kind in "iuf" else raw

    return Variable(dataset.shape, take)


def _is_written(dataset: h5py.Dataset) -> bool:
    """Whether the file has storage for all of the dataset. HDF5 reads the rest as zeros."""
    if dataset.is_virtual or dataset.external or not dataset.size:
        return True
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size())
    counts = (-(-n // chunk) for n, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() >= math.prod(counts))


def _unpacked(raw: Any, fills: list[Any], attributes: Any) -> Any:
    """The stored numbers, scaled, with fill values and those outside the valid range masked.

    The fill values and the range refer to the stored numbers, before any scaling.
    """

    def number(name: str, default: float) -> Any:
        return np.ravel(attributes.get(name, default))[0]

    low, high = attributes.get(
        "valid_range", (number("valid_min", -np.inf), number("valid_max", np.inf))
    )
    mask = (raw < low) | (raw > high)
    for fill in fills:
        mask |= np.isin(raw, fill.astype(raw.dtype) if raw.dtype.kind == "f" else fill)
        mask |= np.isnan(raw) & np.isnan(fill).any()
    values = raw.astype(float) * float(number("scale_factor", 1)) + float(number("add_offset", 0))
    return np.ma.masked_array(values, mask)
