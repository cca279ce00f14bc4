"""Turn what users pass into checked numbers and float64 arrays."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..errors import ArgumentError, SizeError
from ..numerics._arrays import Array, Matrix, dense, nonzero, sym

MAX_DENSE = 5000


def real_array(value: Any, name: str, *, gaps: bool = False, copy: bool = True) -> Array:
    """Return a dense float64 array. With `gaps`, NaN is let through."""
    if value is None:
        raise ArgumentError(f"{name} is None; pass real numbers.")
    if np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(np.result_type(value.dtype, float)), np.nan)
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.dtype.kind in "SUVmM":
            raise TypeError
        if array.dtype.kind != "c":
            array = array.astype(float, copy=copy)
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be real numbers in rows of equal length.") from None
    if array.dtype.kind == "c":
        if np.any(array.imag):
            raise ArgumentError(f"{name} is complex; pass real data (split a complex model into its parts).")
        array = array.real.astype(float)
    bad = np.isinf(array) if gaps else ~np.isfinite(array)
    if bad.any():
        at = tuple(int(i) for i in np.argwhere(bad)[0])
        where = f" at index {at}" if at else ""
        kind = "NaN" if np.isnan(array[at]) else "an infinite value"
        raise ArgumentError(f"{name} has {kind}{where}; replace it with a finite number.")
    return array


def matrix(value: Any, name: str, rows: int | None = None, cols: int | None = None) -> Matrix:
    """Return a checked copy, sparse if it came sparse. A vector takes the shape that fits."""
    if sp.issparse(value) and value.ndim == 2:
        result = sp.csr_array(value, copy=True)
        result.data = real_array(result.data, name)
        result.sum_duplicates()
        result.eliminate_zeros()
    else:
        result = real_array(value, name)
        if result.size == 0 and result.ndim < 2:
            result = np.zeros((rows or 0, cols or 0)) if not (rows and cols) else result.reshape(0, 0)
        elif result.ndim < 2:
            column = rows == result.size or (rows is None and cols == 1)
            result = result.reshape((-1, 1) if column else (1, -1))
    want = (rows, cols)
    if result.ndim != 2 or any(w is not None and w != s for w, s in zip(want, result.shape, strict=True)):
        need = " x ".join("any" if w is None else str(w) for w in want)
        got = " x ".join(map(str, result.shape))
        raise ArgumentError(f"{name} has shape {got}, but must be {need} to fit the other matrices.")
    return result


def dense_matrix(value: Any, name: str, rows: int | None = None, cols: int | None = None) -> Array:
    """As `matrix`, but dense. None or the number 0 is a zero matrix, where the shape is known."""
    if rows is not None and cols is not None and is_nothing(value):
        return np.zeros((rows, cols))
    return dense(matrix(value, name, rows, cols))


def square(value: Any, name: str) -> Matrix:
    result = matrix(value, name)
    if result.shape[0] != result.shape[1] or result.shape[0] == 0:
        raise ArgumentError(f"{name} has shape {result.shape}, but must be square with at least one state.")
    return result


def covariance(value: Any, name: str, size: int, what: str = "") -> Array:
    """Return a symmetric semidefinite matrix from a number, a diagonal or a matrix."""
    array = real_array(value, name)
    if array.size == 1:
        array = array.item() * np.eye(size)
    elif array.ndim == 1:
        array = np.diag(array)
    if array.shape != (size, size):
        raise ArgumentError(
            f"{name} has shape {np.shape(value)}; pass a number, {size} variances or a {size} x {size} matrix{what}."
        )
    scale = nonzero(np.sqrt(np.abs(np.diag(array))))
    unit = array / np.outer(scale, scale)
    if size and np.abs(unit - unit.T).max() > 1e-8:
        raise ArgumentError(f"{name} is not symmetric; a covariance must be.")
    if size and la.eigvalsh(sym(unit))[0] < -1e-10:
        raise ArgumentError(f"{name} has a negative eigenvalue; a covariance is positive semidefinite.")
    return sym(array)


def positive(value: Any, name: str, *, zero: bool = False) -> float:
    ok = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
    if not ok or value < 0 or (value == 0 and not zero):
        raise ArgumentError(f"{name} must be a finite number {'>=' if zero else '>'} 0, not {value!r}.")
    return float(value)


def whole(value: Any, name: str, low: int = 1, high: int | None = None) -> int:
    number: Any = value
    if not isinstance(value, Integral) or isinstance(value, bool) or number < low or (high and number > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise ArgumentError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(number)


def choice(value: Any, name: str, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ArgumentError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def require_dense_size(n: int, job: str, advice: str, limit: int = MAX_DENSE) -> None:
    if n > limit:
        raise SizeError(f"{job} works on dense matrices, up to {limit} states, and this has {n}. {advice}")


def is_nothing(value: Any) -> bool:
    return value is None or (isinstance(value, Real) and value == 0)
