"""Read the variables of a MATLAB, NumPy or Matrix Market file, checking sizes before allocating.

A struct becomes a dict, a cell a list, text a str, and what cannot be read an `Opaque`.
"""

import gzip
import io
import math
import os
import re
import struct
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ..errors import ArgumentError, BilinearError, FileFormatError, SizeError, import_extra
from ._text import as_text

MAX_BYTES = 2 * 10**9
MAX_SIDE = 10**7
_MAX_CELLS = 10**5
_MAX_DEPTH = 8
_ROLE = re.compile(r"(?:(?P<set>.*)[._-])?(?P<role>[A-Za-z][A-Za-z0-9]*(?:_\d+)?)")


@dataclass(frozen=True)
class Opaque:
    kind: str


def existing(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ArgumentError(f"path must be a file name, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileFormatError(f"There is no file {file}; check the path.")
    if file.stat().st_size > MAX_BYTES:
        raise SizeError(f"{file.name} is larger than the limit of {MAX_BYTES / 1e9:g} GB; save only what is needed.")
    return file


class Budget:
    """Adds up the sizes that a file declares."""

    def __init__(self) -> None:
        self._bytes = 0

    def take(self, name: str, shape: tuple[int, ...], entries: int | None = None) -> None:
        self._bytes += 8 * (math.prod(map(int, shape)) if entries is None else int(entries))
        if self._bytes > MAX_BYTES or (entries is not None and max(shape, default=0) > MAX_SIDE):
            raise SizeError(
                f"The file declares {name} as {' x '.join(map(str, shape))}, which is past the limits: "
                f"{MAX_BYTES / 1e9:g} GB in all, and {MAX_SIDE:,} rows for a sparse matrix. Save only the system, "
                "sparse."
            )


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


def _declared(stream: Any, order: str, budget: Budget, name: str = "a variable", depth: int = 0) -> None:
    """Walk one level-5 element and those nested in it. SciPy lists only the outermost shapes."""

    def element() -> bytes:
        kind, size = struct.unpack(order + "II", head := stream.read(8))
        return head[4 : 4 + (kind >> 16)] if kind >> 16 else stream.read(min(size, 2**20) + -size % 8)[:size]

    kind, size = struct.unpack(order + "II", stream.read(8))
    end = stream.tell() + size
    if kind == 14 and size and depth < _MAX_DEPTH:
        flags, stored = struct.unpack(order + "II", element()[:8])
        if flags & 255 < 16:
            shape = tuple(np.frombuffer(element(), order + "u4").tolist())
            name = element().decode("latin-1") or name
            budget.take(name, shape, stored * 2 if flags & 255 == 5 else None)
            for _ in range(2 * (flags & 255 == 2)):
                element()
            while flags & 255 in (1, 2) and stream.tell() < end:
                _declared(stream, order, budget, name, depth + 1)
    if depth:
        stream.seek(end)


class _Inflated:
    """A forward-only view of compressed bytes that never holds more than a block of them."""

    def __init__(self, data: bytes) -> None:
        self._inflater, self._tail, self._at = zlib.decompressobj(), data, 0

    def read(self, count: int) -> bytes:
        data = self._inflater.decompress(self._tail, count) if count else b""
        self._tail, self._at = self._inflater.unconsumed_tail if count else self._tail, self._at + len(data)
        return data

    def tell(self) -> int:
        return self._at

    def seek(self, to: int) -> None:
        while self._at < to:
            if not self.read(min(to - self._at, 2**24)):
                raise EOFError("it ends early")


def _read_mat(file: Path) -> dict[str, Any]:
    budget = Budget()
    with open(file, "rb") as stream:
        mark = stream.read(128)[126:]
        while mark in (b"IM", b"MI") and len(tag := stream.read(8)) == 8:
            order = "<" if mark == b"IM" else ">"
            (kind, size), start = struct.unpack(order + "II", tag), stream.tell()
            stream.seek(start - 8 * (kind != 15))
            _declared(_Inflated(stream.read(size)) if kind == 15 else stream, order, budget)
            stream.seek(start + size)
    for name, shape, kind in scipy.io.whosmat(file, appendmat=False) if mark not in (b"IM", b"MI") else ():
        budget.take(name, shape, 0 if kind == "sparse" else None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loaded = scipy.io.loadmat(file, appendmat=False)
    return {name: _plain(item) for name, item in loaded.items() if not name.startswith("__")}


def _hdf5_item(node: Any, budget: Budget, depth: int = 0) -> Any:
    """MATLAB stores arrays transposed, and leaves out the parts of a sparse matrix that are empty."""
    kind = node.attrs.get("MATLAB_class", b"double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_object_decode" in node.attrs or depth > _MAX_DEPTH:
        return Opaque(kind)

    def numbers(dataset: Any) -> Any:
        budget.take(dataset.name.lstrip("/"), dataset.shape[::-1])
        if dataset.external or dataset.is_virtual:
            raise FileFormatError(f"{dataset.name} is stored in another file; save it again from MATLAB.")
        data = np.asarray(dataset[()])
        return data["real"] + 1j * data["imag"] if data.dtype.names else data

    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1)
        budget.take(node.name.lstrip("/"), shape, 0)
        if "data" not in node:
            return sp.csc_array(shape)
        return sp.csc_array(
            (numbers(node["data"]), *(numbers(node[key]).astype(np.int64) for key in ("ir", "jc"))), shape
        )
    if hasattr(node, "keys"):
        own = [
            key for key in node if not key.startswith("#") and type(node.get(key, getlink=True)).__name__ == "HardLink"
        ]
        return {key: _hdf5_item(node[key], budget, depth + 1) for key in own}
    if node.attrs.get("MATLAB_empty"):
        return np.zeros((0, 0))
    if node.dtype == object:
        if node.size > _MAX_CELLS:
            return Opaque("cell")
        return [_hdf5_item(node.file[reference], budget, depth + 1) for reference in node[()].ravel()]
    data = numbers(node).T
    return data.astype("<u2").tobytes().decode("utf-16-le", "replace") if kind == "char" else data


def _read_npz(file: Path) -> dict[str, Any]:
    budget, found = Budget(), dict[str, Any]()
    with zipfile.ZipFile(file) as archive:
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as stream:
                old = np.lib.format.read_magic(stream) == (1, 0)
                shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                    stream
                )
            budget.take(member[:-4], (*shape, -(-dtype.itemsize // 8)) if dtype.itemsize > 8 else shape)
            with archive.open(member) as stream:
                found[member[:-4]] = (
                    Opaque("pickle")
                    if dtype.hasobject
                    else _plain(np.lib.format.read_array(stream, allow_pickle=False))
                )
    return found


def _has_banner(head: bytes) -> bool:
    return b"%%matrixmarket" in head[:80].replace(b"\0", b"").lower()


def _matrix_market(path: Path) -> dict[str, Any]:
    """The set in a folder, or the one that a file or a common stem belongs to."""
    sets: dict[str, dict[str, Path]] = {}
    for file in sorted((path if path.is_dir() else path.parent).iterdir()):
        match = _ROLE.fullmatch(re.sub(r"(?i)(\.mtx)?(\.gz)?$", "", file.name))
        if match and file.is_file() and (".mtx" in file.suffixes or _has_banner(_opened(file, 80))):
            sets.setdefault(match["set"] or "", {})[match["role"]] = file
    chosen = [files for stem, files in sets.items() if path.is_dir() or path in files.values() or stem == path.name]
    if len(chosen) != 1:
        raise FileFormatError(
            f"{path} holds the Matrix Market sets {list(sets)}; pass one file of the set that you want."
            if chosen
            else f"There is no file {path}, and no Matrix Market set by that name; check the path."
        )
    budget, found = Budget(), {}
    for role, file in chosen[0].items():
        text = as_text(_opened(existing(file), MAX_BYTES), file.name).replace("\u00a0", " ").lstrip().encode()
        rows, cols, entries, layout, *_ = scipy.io.mminfo(io.BytesIO(text))
        budget.take(file.name, (rows, cols), 2 * entries if layout == "coordinate" else None)
        found[role] = scipy.io.mmread(io.BytesIO(text))
    return found


def _opened(file: Path, count: int) -> bytes:
    with (gzip.open if file.suffix == ".gz" else open)(file, "rb") as stream:
        return b"".join(iter(lambda: stream.read(min(2**24, count - stream.tell())), b""))


def read_variables(path: Any) -> tuple[dict[str, Any], str]:
    """Return the variables and the format: "mat", "npz" or "mtx". The content decides, not the suffix."""
    try:
        if isinstance(path, str | os.PathLike) and not (where := Path(path).expanduser()).is_file():
            if where.with_name(where.name + ".mat").is_file():
                return read_variables(where.with_name(where.name + ".mat"))
            if where.parent.is_dir():
                return _matrix_market(where), "mtx"
        file = existing(path)
        head = _opened(file, 520)
        if head.startswith(b"PK"):
            return _read_npz(file), "npz"
        if _has_banner(head):
            return _matrix_market(file), "mtx"
        if head[512:516] == b"\x89HDF":
            with import_extra("h5py", "A MATLAB v7.3 file").File(file, "r") as root:
                return _hdf5_item(root, Budget()), "mat"
        if head.startswith(b"# Created by Octave"):
            raise FileFormatError(f"{file.name} is in Octave's text format; save it there with -v7.")
        return _read_mat(file), "mat"
    except BilinearError:
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise FileFormatError(
            f"{path} is not a whole MATLAB, NumPy or Matrix Market file ({error}). "
            "Save it again; for a CSV log, use read_record."
        ) from error
