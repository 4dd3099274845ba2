"""A MATLAB file's variables as nested dictionaries, lists and arrays, by SciPy or, for 7.3, h5py."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sensors.tables.matlab_limits import MAX_HDF5_CELLS, Budget, check_variables


class MatlabObject:
    """Stands for an instance of a class, under the name that SciPy gives it."""


def load(path: Path, notes: list[str]) -> Mapping[str, Any]:
    """Up to a cut, and only once the variables are known to be sound and within the limits."""
    from scipy.io import loadmat

    whole, size = check_variables(path), path.stat().st_size
    with path.open("rb") as file:
        if whole < size:
            notes.append(f"cut off at byte {size:,}: the variables before the cut are read")
        source = io.BytesIO(file.read(whole)) if whole < size else file
        loaded: Mapping[str, Any] = loadmat(source, simplify_cells=True)
    return loaded


def load_hdf5(path: Path) -> Mapping[str, Any]:
    """Version 7.3 is HDF5, with each array transposed and its MATLAB class in an attribute."""
    import h5py

    with h5py.File(path, "r") as file:
        # MATLAB keeps the contents of all cells in this group, so its length tells of too many at once.
        if isinstance(file.get("#refs#", getlink=True), h5py.HardLink):
            Budget(path, MAX_HDF5_CELLS).take_cells(len(file["#refs#"]))
        _hdf5_variables(file, Budget(path, MAX_HDF5_CELLS), read=False)
        return _hdf5_variables(file, Budget(path, MAX_HDF5_CELLS), read=True)


def _hdf5_variables(file: Any, budget: Budget, *, read: bool) -> Mapping[str, Any]:
    """Without `read` the arrays are only measured, and None stands for each."""
    import h5py

    containers = set()

    def enter(node: Any, cells: int, depth: int) -> None:
        if node.id in containers:  # MATLAB never shares one, and sharing lets a small file unfold without end
            raise ValueError("one cell array or struct lies in two places")
        containers.add(node.id)
        budget.check_depth(depth)
        budget.take_cells(cells)

    def value(node: Any, name: str, depth: int) -> Any:
        marks = set(node.attrs)
        if "MATLAB_sparse" in marks or ("MATLAB_empty" in marks and node.attrs["MATLAB_empty"]):
            return None
        if "MATLAB_object_decode" in marks:
            return MatlabObject()
        if isinstance(node, h5py.Group):
            enter(node, len(node), depth)
            # A link may lead to another file, which the user did not name.
            inside = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
            return {
                key: value(node[key], name or key, depth + 1) for key in inside if not key.startswith("#")
            }
        if node.external or node.is_virtual:
            return None
        budget.take_bytes(max(node.size, int(np.prod(node.chunks or 0))) * node.dtype.itemsize)
        if h5py.check_ref_dtype(node.dtype):
            enter(node, node.size, depth)
            return [value(file[reference], name, depth + 1) for reference in np.asarray(node[()]).T.ravel()]
        budget.take_numbers(name, node.shape)
        if not read or node.dtype.kind not in "biuf":
            return None
        array = np.asarray(node[()]).T
        if bytes(node.attrs.get("MATLAB_class", b"")) == b"char":
            return "".join(map(chr, array.ravel()[:200]))
        return array.item() if array.size == 1 else np.squeeze(array)

    loaded: Mapping[str, Any] = value(file, "", 0)
    return loaded
