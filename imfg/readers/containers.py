"""The named arrays in NPZ, MAT and HDF5 files. Sizes are checked before anything is read."""

import math
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from imfg.errors import InputError
from imfg.io.names import short_names
from imfg.support.limits import check_stored_values

Arrays = dict[str, Any]  # a MATLAB cell array is an array of objects


def read_npz(path: Path) -> Arrays:
    declared = 0
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if not name.endswith(".npy"):
                raise InputError("is a zip file, but neither NPZ nor a workbook")
            with archive.open(name) as file:
                is_first = np.lib.format.read_magic(file) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if is_first
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = header(file)
            if dtype.hasobject:
                raise InputError(f"{name[:-4]}: holds pickled objects, which are never loaded")
            declared += math.prod(shape) * -(-dtype.itemsize // 8)
            check_stored_values(declared, name[:-4], shape)
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def read_old_mat(path: Path) -> Arrays:
    declared = 0
    for name, shape, _ in scipy.io.whosmat(path):
        declared += math.prod(shape)
        check_stored_values(declared, name, shape)
    stored = {n: value for n, value in scipy.io.loadmat(path).items() if not n.startswith("__")}
    return _shortened(dict(_leaves(stored, "")))


def _leaves(struct: Arrays, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in struct.items():
        if scipy.sparse.issparse(value):
            check_stored_values(math.prod(value.shape), name, value.shape)
            yield prefix + name, value.toarray()
        elif value.dtype.names and value.size == 1 and value.dtype[0].kind == "O":
            yield from _leaves({n: value[n].item() for n in value.dtype.names}, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _shortened(arrays: Arrays) -> Arrays:
    shorter = short_names(list(arrays))
    return {shorter[name]: value for name, value in arrays.items()}


class _Hdf5Reader:
    def __init__(self, file: h5py.File, is_matlab: bool) -> None:
        self._file, self._is_matlab, self._declared = file, is_matlab, 0

    def value(self, dataset: h5py.Dataset, depth: int = 0) -> Any:
        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None or depth > 2:
            return np.zeros(0)
        if dataset.attrs.get("MATLAB_empty"):  # its values are then its shape
            return np.zeros(0)
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{dataset.name}: keeps its values in another file")
        self._declared += math.prod(dataset.shape) * -(-dataset.dtype.itemsize // 8)
        check_stored_values(self._declared, dataset.name, dataset.shape)
        values = np.asarray(dataset[()])
        if not self._is_matlab:
            return values
        if h5py.check_ref_dtype(dataset.dtype):
            for index, reference in np.ndenumerate(values):
                values[index] = self.value(self._file[reference], depth + 1)
        if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
            return np.array("".join(map(chr, values.ravel())))
        return values.T


def read_hdf5(path: Path, is_matlab: bool) -> Arrays:
    """Groups and structs are flattened, and attributes count as arrays."""
    arrays: Arrays = {}
    with h5py.File(path, "r") as file:
        reader = _Hdf5Reader(file, is_matlab)

        def visit(name: str, node: Any) -> None:
            if name.startswith("#") or not isinstance(node, h5py.Dataset):
                return
            arrays[name.replace("/", ".")] = values = reader.value(node)
            if values.dtype.names:
                told.update(node.attrs)

        told = dict(file.attrs)
        file.visititems(visit)
    texts = {key: value.decode() for key, value in told.items() if isinstance(value, bytes)}
    # A Jülich file describes each column in an attribute of that name.
    return {
        f"{k}_description" if k in ("x", "y") else k: v for k, v in (told | texts).items()
    } | _shortened(arrays)
