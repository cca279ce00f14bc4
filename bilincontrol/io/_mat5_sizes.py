"""The sizes that a MAT-5 file (MATLAB's -v6 and -v7) declares, found without loading its arrays.

`scipy.io.whosmat` lists only the outermost variables, and so misses an array in a struct or a cell.

After its header, the file is a series of data elements: a tag with a type and a byte count, then
the data, padded to 8 bytes. An array is an element that holds further ones: flags, dimensions,
name and contents. The codes have their names from MathWorks' "MAT-File Format".
"""

import struct
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ._limits import MAX_DEPTH, Budget

_HEADER_BYTES = 128
_TAG_BYTES = 8
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}  # by the last two bytes of the header

# Types of data element.
_MI_MATRIX = 14
_MI_COMPRESSED = 15

# Classes of array, in the lowest byte of its flags.
_CLASS_MASK = 0xFF
_MX_CELL_CLASS = 1
_MX_STRUCT_CLASS = 2
_MX_SPARSE_CLASS = 5
_MX_UINT64_CLASS = 15  # the last ordinary class; function handles and opaque objects follow

_MAX_LABEL_BYTES = 2**20  # flags, dimensions and names are far shorter in a sound file
_BLOCK_BYTES = 2**24  # inflated at a time while skipping


class _Inflated:
    """A forward-only view of compressed bytes that never holds more than a block of them."""

    def __init__(self, data: bytes) -> None:
        self._inflater = zlib.decompressobj()
        self._unread = data
        self._position = 0

    def read(self, count: int) -> bytes:
        if not count:  # zlib takes a limit of 0 for no limit
            return b""
        data = self._inflater.decompress(self._unread, count)
        self._unread = self._inflater.unconsumed_tail
        self._position += len(data)
        return data

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        while self._position < position:
            if not self.read(min(position - self._position, _BLOCK_BYTES)):
                raise EOFError("it ends early")


def _read_label(stream: BinaryIO | _Inflated, order: str) -> bytes:
    """The data of a short element, such as an array's name."""
    tag = stream.read(_TAG_BYTES)
    kind, size = struct.unpack(order + "II", tag)
    # Up to four bytes stand in the tag itself, with their count in the upper half of the type.
    if small_size := kind >> 16:
        return tag[4 : 4 + small_size]
    padding = -size % 8
    return stream.read(min(size, _MAX_LABEL_BYTES) + padding)[:size]


def _count_array(stream: BinaryIO | _Inflated, order: str, budget: Budget, name: str, depth: int) -> None:
    """Count the next element and those nested in it, which go by the name of their variable."""
    kind, size = struct.unpack(order + "II", stream.read(_TAG_BYTES))
    end = stream.tell() + size
    if kind == _MI_MATRIX and size and depth < MAX_DEPTH:
        flags, nonzeros = struct.unpack(order + "II", _read_label(stream, order)[:8])
        array_class = flags & _CLASS_MASK
        if array_class <= _MX_UINT64_CLASS:
            shape = tuple(np.frombuffer(_read_label(stream, order), order + "u4").tolist())
            name = _read_label(stream, order).decode("latin-1") or name
            # A sparse entry is a value and an index.
            budget.take(name, shape, 2 * nonzeros if array_class == _MX_SPARSE_CLASS else None)
        if array_class == _MX_STRUCT_CLASS:
            _read_label(stream, order)  # the length of a field name
            _read_label(stream, order)  # the field names
        if array_class in (_MX_CELL_CLASS, _MX_STRUCT_CLASS):
            while stream.tell() < end:
                _count_array(stream, order, budget, name, depth + 1)
    if depth:  # the caller skips an outermost array, which needs no inflating
        stream.seek(end)


def count_mat5(file: Path, budget: Budget) -> bool:
    """Count every array of the file against the budget. False if it is no MAT-5 file."""
    with open(file, "rb") as stream:
        order = _BYTE_ORDERS.get(stream.read(_HEADER_BYTES)[_HEADER_BYTES - 2 :])
        if order is None:
            return False
        while len(tag := stream.read(_TAG_BYTES)) == _TAG_BYTES:
            kind, size = struct.unpack(order + "II", tag)
            start = stream.tell()
            if kind == _MI_COMPRESSED:
                _count_array(_Inflated(stream.read(size)), order, budget, "a variable", 0)
            else:
                stream.seek(start - _TAG_BYTES)
                _count_array(stream, order, budget, "a variable", 0)
            stream.seek(start + size)
    return True
