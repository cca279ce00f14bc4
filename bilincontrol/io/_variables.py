"""Read the variables of a MATLAB, NumPy or Matrix Market file, checking sizes before allocating.

A struct becomes a dict, a cell a list, text a str, and what cannot be read an `Opaque`.
"""

import gzip
import io
import math
import os
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..errors import BilinearError, FileFormatError, import_extra
from ._limits import MAX_BYTES, MAX_DEPTH, Budget, existing
from ._mat5_sizes import count_mat5
from ._text import as_text

_MAX_CELLS = 10**5  # h5py follows references one at a time, and no list of matrices is this long
_BLOCK_BYTES = 2**24  # read at a time, so that a limit of gigabytes allocates no more than the file holds
_BANNER_BYTES = 80  # "%%MatrixMarket" stands within these, even in UTF-32
_HDF5_OFFSET = 512  # a v7.3 file is HDF5, behind a header of this length
_HDF5_SIGNATURE = b"\x89HDF"
_ZIP_SIGNATURE = b"PK"
# The name of a Matrix Market file without its ending, such as "rail_A", "model.N_1" or "B".
_SET_AND_ROLE = re.compile(r"(?:(?P<set>.*)[._-])?(?P<role>[A-Za-z][A-Za-z0-9]*(?:_\d+)?)")


@dataclass(frozen=True)
class Opaque:
    """A variable that is not read, such as a MATLAB object or a pickle."""

    kind: str


def _plain(item: Any) -> Any:
    """Undo SciPy's wrapping of structs, cells and text."""
    if isinstance(item, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabObject | scipy.io.matlab.MatlabFunction):
        return Opaque("object")
    if not isinstance(item, np.ndarray):
        return item
    if item.dtype.names:
        structs = [{name: _plain(entry[name]) for name in item.dtype.names} for entry in item.ravel(order="F")]
        return structs[0] if len(structs) == 1 else structs
    if item.dtype == object:
        return [_plain(entry) for entry in item.ravel(order="F")]
    if item.dtype.kind == "U":
        return str(item.item()) if item.size == 1 else [str(row).rstrip() for row in item.ravel()]
    return item


def _read_mat(file: Path) -> dict[str, Any]:
    """A MATLAB file up to -v7."""
    budget = Budget()
    if not count_mat5(file, budget):
        # A -v4 file has neither structs nor cells, so SciPy's list is complete.
        for name, shape, kind in scipy.io.whosmat(file, appendmat=False):
            budget.take(name, shape, 0 if kind == "sparse" else None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loaded = scipy.io.loadmat(file, appendmat=False)
    return {name: _plain(item) for name, item in loaded.items() if not name.startswith("__")}


def _hdf5_numbers(dataset: Any, budget: Budget) -> np.ndarray:
    """The array as it is stored, which is transposed."""
    budget.take(dataset.name.lstrip("/"), dataset.shape[::-1])
    if dataset.external or dataset.is_virtual:
        raise FileFormatError(f"{dataset.name} is stored in another file; save it again from MATLAB.")
    data = np.asarray(dataset[()])
    return data["real"] + 1j * data["imag"] if data.dtype.names else data


def _hdf5_sparse(group: Any, budget: Budget) -> sp.csc_array:
    """Compressed columns: "ir" has the rows, and "jc" the column pointers. A zero matrix has only "jc"."""
    shape = (int(group.attrs["MATLAB_sparse"]), group["jc"].size - 1)
    budget.take(group.name.lstrip("/"), shape, 0)
    if "data" not in group:
        return sp.csc_array(shape)
    data = _hdf5_numbers(group["data"], budget)
    rows = _hdf5_numbers(group["ir"], budget).astype(np.int64)
    pointers = _hdf5_numbers(group["jc"], budget).astype(np.int64)
    return sp.csc_array((data, rows, pointers), shape)


def _hdf5_fields(group: Any) -> list[str]:
    """Without MATLAB's own groups, such as "#refs#", and without links, which may lead to other files."""
    return [
        key for key in group if not key.startswith("#") and type(group.get(key, getlink=True)).__name__ == "HardLink"
    ]


def _hdf5_item(node: Any, budget: Budget, depth: int = 0) -> Any:
    """A variable of a -v7.3 file, or all of them for its root."""
    kind = node.attrs.get("MATLAB_class", b"double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_object_decode" in node.attrs or depth > MAX_DEPTH:
        return Opaque(kind)
    if "MATLAB_sparse" in node.attrs:
        return _hdf5_sparse(node, budget)
    if hasattr(node, "keys"):  # a group, which is a struct
        return {key: _hdf5_item(node[key], budget, depth + 1) for key in _hdf5_fields(node)}
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if node.dtype == object:  # a cell, as references
        if node.size > _MAX_CELLS:
            return Opaque("cell")
        return [_hdf5_item(node.file[reference], budget, depth + 1) for reference in node[()].ravel()]
    data = _hdf5_numbers(node, budget).T
    return data.astype("<u2").tobytes().decode("utf-16-le", "replace") if kind == "char" else data


def _npy_header(archive: zipfile.ZipFile, member: str) -> tuple[tuple[int, ...], np.dtype]:
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return shape, dtype


def _read_npz(file: Path) -> dict[str, Any]:
    budget = Budget()
    found: dict[str, Any] = {}
    with zipfile.ZipFile(file) as archive:
        for member in archive.namelist():
            if not member.endswith(".npy"):
                continue
            name = member.removesuffix(".npy")
            shape, dtype = _npy_header(archive, member)
            words = math.ceil(dtype.itemsize / 8)  # a long entry, such as text, counts as several numbers
            budget.take(name, (*shape, words) if words > 1 else shape)
            if dtype.hasobject:
                found[name] = Opaque("pickle")
                continue
            with archive.open(member) as stream:
                found[name] = _plain(np.lib.format.read_array(stream, allow_pickle=False))
    return found


def _first_bytes(file: Path, count: int) -> bytes:
    """Up to `count` bytes, inflated if the file ends in .gz."""
    opener = gzip.open if file.suffix == ".gz" else open
    blocks = []
    with opener(file, "rb") as stream:
        while block := stream.read(min(_BLOCK_BYTES, count - stream.tell())):
            blocks.append(block)
    return b"".join(blocks)


def _has_banner(head: bytes) -> bool:
    return b"%%matrixmarket" in head[:_BANNER_BYTES].replace(b"\0", b"").lower()


def _matrix_market_sets(folder: Path) -> dict[str, dict[str, Path]]:
    """The files of a folder by their common stem, and then by the matrix that each holds."""
    sets: dict[str, dict[str, Path]] = {}
    for file in sorted(folder.iterdir()):
        match = _SET_AND_ROLE.fullmatch(re.sub(r"(?i)(\.mtx)?(\.gz)?$", "", file.name))
        if match and file.is_file() and (".mtx" in file.suffixes or _has_banner(_first_bytes(file, _BANNER_BYTES))):
            sets.setdefault(match["set"] or "", {})[match["role"]] = file
    return sets


def _read_matrix_market(path: Path) -> dict[str, Any]:
    """The set in a folder, or the one that a file or a common stem belongs to."""
    sets = _matrix_market_sets(path if path.is_dir() else path.parent)
    chosen = [files for stem, files in sets.items() if path.is_dir() or path in files.values() or stem == path.name]
    if not chosen:
        raise FileFormatError(f"There is no file {path}, and no Matrix Market set by that name; check the path.")
    if len(chosen) > 1:
        raise FileFormatError(
            f"{path} holds the Matrix Market sets {list(sets)}; pass one file of the set that you want."
        )
    budget = Budget()
    found = {}
    for role, file in chosen[0].items():
        text = as_text(_first_bytes(existing(file), MAX_BYTES), file.name)
        data = text.replace("\u00a0", " ").lstrip().encode()  # text from a web page has no-break spaces
        rows, cols, entries, layout, *_ = scipy.io.mminfo(io.BytesIO(data))
        budget.take(file.name, (rows, cols), 2 * entries if layout == "coordinate" else None)
        found[role] = scipy.io.mmread(io.BytesIO(data))
    return found


def _read_file(file: Path) -> tuple[dict[str, Any], str]:
    head = _first_bytes(file, _HDF5_OFFSET + len(_HDF5_SIGNATURE))
    if head.startswith(_ZIP_SIGNATURE):
        return _read_npz(file), "npz"
    if _has_banner(head):
        return _read_matrix_market(file), "mtx"
    if head[_HDF5_OFFSET:] == _HDF5_SIGNATURE:
        with import_extra("h5py", "A MATLAB v7.3 file").File(file, "r") as root:
            return _hdf5_item(root, Budget()), "mat"
    if head.startswith(b"# Created by Octave"):
        raise FileFormatError(f"{file.name} is in Octave's text format; save it there with -v7.")
    return _read_mat(file), "mat"


def read_variables(path: str | os.PathLike) -> tuple[dict[str, Any], str]:
    """Return the variables and the format: "mat", "npz" or "mtx". The content decides, not the suffix."""
    try:
        if isinstance(path, str | os.PathLike) and not (where := Path(path).expanduser()).is_file():
            with_ending = where.with_name(where.name + ".mat")  # MATLAB's load adds it too
            if with_ending.is_file():
                return read_variables(with_ending)
            if where.parent.is_dir():
                return _read_matrix_market(where), "mtx"
        return _read_file(existing(path))
    except BilinearError:
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise FileFormatError(
            f"{path} is not a whole MATLAB, NumPy or Matrix Market file ({error}). "
            "Save it again; for a CSV log, use read_record."
        ) from error
