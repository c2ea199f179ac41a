"""The named arrays in NPZ, MAT and HDF5 files. Sizes are checked before anything is read."""

import itertools
import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse
import xarray as xr

from imfg.errors import InputError
from imfg.io.names import short_names
from imfg.support.limits import check_stored_values

Arrays = dict[str, Any]  # a MATLAB cell array is an array of objects


def _dataset(arrays: Arrays, attributes: dict[str, Any]) -> xr.Dataset:
    """These formats name no axes, so each axis of each array is a dimension of its own."""
    numbers = itertools.count()
    variables = {}
    for name, short in short_names(list(arrays)).items():
        dimensions = [f"#{next(numbers)}" for _ in np.shape(arrays[name])]
        variables[short] = xr.Variable(dimensions, arrays[name], attributes.get(name))
    return xr.Dataset(variables)


def has_named_axes(data: xr.Dataset) -> bool:
    return not any(str(dimension).startswith("#") for dimension in data.dims)


def read_npz(path: Path) -> xr.Dataset:
    declared = 0
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if not name.endswith(".npy"):
                raise InputError("is a zip file, but neither NPZ nor a workbook")
            with archive.open(name) as file:
                if np.lib.format.read_magic(file) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(file)
            if dtype.hasobject:
                raise InputError(f"{name[:-4]}: holds pickled objects, which are never loaded")
            declared += math.prod(shape) * math.ceil(dtype.itemsize / 8)
            check_stored_values(declared, name[:-4], shape)
    with np.load(path, allow_pickle=False) as arrays:
        return _dataset(dict(arrays), {})


def read_old_mat(path: Path) -> xr.Dataset:
    declared = 0
    for name, shape, _ in scipy.io.whosmat(path):
        declared += math.prod(shape)
        check_stored_values(declared, name, shape)
    stored = {n: value for n, value in scipy.io.loadmat(path).items() if not n.startswith("__")}
    return _dataset(dict(_leaves(stored, "")), {})


def _leaves(struct: Arrays, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if scipy.sparse.issparse(value):
            check_stored_values(math.prod(value.shape), name, value.shape)
            yield prefix + name, value.toarray()
        elif value.dtype.names and value.size == 1 and value.dtype[0].kind == "O":
            yield from _leaves({n: value[n].item() for n in value.dtype.names}, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _attributes(node: Any) -> dict[str, Any]:
    """Many writers store an attribute as an array of one value, and text as bytes."""
    told = {}
    for key, stored in node.attrs.items():
        value = np.ravel(stored)[0] if np.size(stored) == 1 else stored
        name = "units" if key.lower() in ("unit", "units") else key
        told[name] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return told


def read_hdf5(path: Path, is_matlab: bool) -> xr.Dataset:
    """Groups and structs are flattened, and their attributes count as arrays."""
    arrays: Arrays = {}
    attributes = {}
    declared = 0

    def values_of(node: Any, depth: int = 0) -> Any:
        nonlocal declared
        is_array = isinstance(node, h5py.Dataset) and node.shape is not None and depth <= 2
        if not is_array or node.attrs.get("MATLAB_empty"):  # its values are then its shape
            return np.zeros(0)
        if node.external or node.is_virtual:
            raise InputError(f"{node.name}: keeps its values in another file")
        declared += math.prod(node.shape) * math.ceil(node.dtype.itemsize / 8)
        check_stored_values(declared, node.name, node.shape)
        values = np.asarray(node[()])
        if not is_matlab:
            return values
        if h5py.check_ref_dtype(node.dtype):
            for index, reference in np.ndenumerate(values):
                values[index] = values_of(node.file[reference], depth + 1)
        if _attributes(node).get("MATLAB_class") == "char":
            return np.array("".join(map(chr, values.ravel())))
        return values.T

    def visit(location: str, node: Any) -> None:
        name = location.replace("/", ".")
        if isinstance(node, h5py.Dataset) and not name.startswith("#"):
            arrays[name] = values_of(node)
            attributes[name] = _attributes(node)
        elif not is_matlab:
            for key, value in _attributes(node).items():
                if key not in node:
                    arrays[f"{name}.{key}".lstrip(".")] = np.asarray(value)

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
    return _dataset(arrays, attributes)
