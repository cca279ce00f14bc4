"""Turn what users pass into checked numbers and float64 arrays.

Each function takes the argument and its `name`, which an error's message starts with.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..errors import ArgumentError, SizeError
from ..numerics._arrays import Array, Matrix, dense, nonzero, sym

# A dense matrix of this size takes 200 MB, and its Schur form some minutes.
MAX_DENSE = 5000

# What a covariance with a unit diagonal may owe to round-off: its asymmetry, and a negative eigenvalue.
_ASYMMETRY = 1e-8
_NEGATIVE_EIGENVALUE = 1e-10

# NumPy's codes for text, raw bytes, durations and dates. It would turn some of them into floats in silence.
_NOT_NUMBERS = "SUVmM"
# Lists are searched for masks to this depth. No argument has more axes.
_MAX_NESTING = 4


def real_array(value: Any, name: str, *, gaps: bool = False, copy: bool = True) -> Array:
    """Return a dense float64 array of finite numbers. With `gaps`, NaN and masked entries are let through as NaN."""
    if value is None:
        raise ArgumentError(f"{name} is None; pass real numbers.")
    array = _numbers(value, name, copy)
    if array.dtype.kind == "c":
        if np.any(array.imag):
            raise ArgumentError(f"{name} is complex; pass real data (split a complex model into its parts).")
        array = array.real.astype(float)
    bad = np.isinf(array) if gaps else ~np.isfinite(array)
    if bad.any():
        at = tuple(int(i) for i in np.argwhere(bad)[0])
        where = f" at index {at}" if at else ""
        gap = "NaN or a masked entry" if _holds_mask(value) else "NaN"
        kind = gap if np.isnan(array[at]) else "an infinite value"
        raise ArgumentError(f"{name} has {kind}{where}; replace it with a finite number.")
    return array


def _holds_mask(value: Any) -> bool:
    """Whether this is a masked array, or lists with one at some depth. NumPy drops the mask of one in a list."""
    if not isinstance(value, list | tuple):
        return np.ma.isMaskedArray(value)
    level = value
    for _ in range(_MAX_NESTING):
        kinds = set(map(type, level))
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
            return True
        if not any(issubclass(kind, list | tuple) for kind in kinds):
            break
        level = list(chain.from_iterable(item for item in level if isinstance(item, list | tuple)))
    return False


def _unmasked(value: Any) -> Any:
    """The same numbers, with NaN for each masked entry."""
    if np.ma.isMaskedArray(value):
        return np.ma.filled(value.astype(np.result_type(value.dtype, float)), np.nan)
    return [_unmasked(item) for item in value] if _holds_mask(value) else value


def _numbers(value: Any, name: str, copy: bool) -> Array:
    """A float64 array, or a complex one."""
    with suppress(TypeError, ValueError):
        array = dense(_unmasked(value))
        if array.dtype.kind == "c":
            return array
        if array.dtype.kind not in _NOT_NUMBERS:
            return array.astype(float, copy=copy)
    raise ArgumentError(f"{name} must be real numbers in rows of equal length.")


def matrix(value: Any, name: str, rows: int | None = None, cols: int | None = None) -> Matrix:
    """Return a checked copy, sparse if it came sparse. A vector takes the shape that fits; None is any size."""
    if sp.issparse(value) and value.ndim == 2:
        result = sp.csr_array(value, copy=True)
        result.data = real_array(result.data, name)
        result.sum_duplicates()
        result.eliminate_zeros()
    else:
        result = real_array(value, name)
        if result.ndim < 2:
            result = _vector_as_matrix(result, rows, cols)
    if result.ndim != 2 or rows not in (None, result.shape[0]) or cols not in (None, result.shape[1]):
        need = " x ".join("any" if size is None else str(size) for size in (rows, cols))
        got = " x ".join(map(str, result.shape))
        raise ArgumentError(f"{name} has shape {got}, but must be {need} to fit the other matrices.")
    return result


def _vector_as_matrix(values: Array, rows: int | None, cols: int | None) -> Array:
    """A column if that is what fits, and otherwise a row."""
    if values.size == 0:
        # [] fits any shape without entries. For another shape it stays 0 x 0, which the caller refuses.
        return np.zeros((0, 0) if rows and cols else (rows or 0, cols or 0))
    is_column = rows == values.size or (rows is None and cols == 1)
    return values.reshape((-1, 1) if is_column else (1, -1))


def dense_matrix(value: Any, name: str, rows: int | None = None, cols: int | None = None) -> Array:
    """As `matrix`, but dense. None or the number 0 is a zero matrix, where the shape is known."""
    if rows is not None and cols is not None and is_nothing(value):
        return np.zeros((rows, cols))
    return dense(matrix(value, name, rows, cols))


def square(value: Any, name: str, *, may_be_empty: bool = False) -> Matrix:
    """Return a checked square matrix."""
    result = matrix(value, name)
    if result.shape[0] != result.shape[1] or not (result.shape[0] or may_be_empty):
        raise ArgumentError(f"{name} has shape {result.shape}, but must be square with at least one state.")
    return result


def covariance(value: Any, name: str, size: int, what: str = "") -> Array:
    """Return a symmetric semidefinite matrix from a number, a diagonal or a matrix. `what` ends a message."""
    array = real_array(value, name)
    if array.size == 1:
        array = array.item() * np.eye(size)
    elif array.ndim == 1:
        array = np.diag(array)
    if array.shape != (size, size):
        raise ArgumentError(
            f"{name} has shape {np.shape(value)}; pass a number, {size} variances or a {size} x {size} matrix{what}."
        )
    # With a unit diagonal, the tests do not depend on the signals' units.
    scale = nonzero(np.sqrt(np.abs(np.diag(array))))
    unit = array / np.outer(scale, scale)
    if size and np.abs(unit - unit.T).max() > _ASYMMETRY:
        raise ArgumentError(f"{name} is not symmetric; a covariance must be.")
    if size and la.eigvalsh(sym(unit))[0] < -_NEGATIVE_EIGENVALUE:
        raise ArgumentError(f"{name} has a negative eigenvalue; a covariance is positive semidefinite.")
    return sym(array)


def positive(value: Any, name: str, *, zero: bool = False) -> float:
    """Return a finite number above zero. With `zero`, zero is allowed too."""
    is_finite = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
    if not is_finite or value < 0 or (value == 0 and not zero):
        raise ArgumentError(f"{name} must be a finite number {'>=' if zero else '>'} 0, not {value!r}.")
    return float(value)


def whole(value: Any, name: str, low: int = 1, high: int | None = None) -> int:
    """Return an integer from `low` to `high`, both included."""
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_integer or value < low or (high and value > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ArgumentError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def choice(value: Any, name: str, options: Sequence[str]) -> str:
    """Return one of the options."""
    if not isinstance(value, str) or value not in options:
        raise ArgumentError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def require_dense_size(n: int, job: str, advice: str, limit: int = MAX_DENSE) -> None:
    """Refuse `job` on n states before it allocates anything. `advice` names the way out."""
    if n > limit:
        raise SizeError(f"{job} works on dense matrices, up to {limit} states, and this has {n}. {advice}")


def is_nothing(value: Any) -> bool:
    """Whether a matrix was left out, as None or as the number 0."""
    return value is None or (isinstance(value, Real) and value == 0)
