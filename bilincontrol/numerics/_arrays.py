"""The array types, and small helpers on them."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._stability import is_stable as is_stable

Array = NDArray[Any]
Matrix = Any  # a dense array or a SciPy sparse array

EPS = float(np.finfo(float).eps)


def is_zero(M: Matrix) -> bool:
    return not (M.count_nonzero() if sp.issparse(M) else np.any(M))


def dense(M: Matrix) -> Array:
    return M.toarray() if sp.issparse(M) else np.asarray(M)


def sym(M: Matrix) -> Array:
    """The symmetric part."""
    return (M + M.T) / 2


def nonzero(scale: Array) -> Array:
    """Replace zeros by one, so that the result can divide."""
    return np.where(scale > 0, scale, 1.0)


def norm2(M: Array) -> float:
    """The largest singular value, which is 0 for an empty matrix."""
    return float(np.linalg.norm(M, 2)) if M.size else 0.0


def abs_norm(M: Array) -> float:
    """A cheap bound on the 2-norm of M and of |M|: the geometric mean of the largest column sum and row sum."""
    size = np.abs(M)
    return float(np.sqrt(size.sum(axis=0).max(initial=0.0) * size.sum(axis=1).max(initial=0.0)))


def psd_factor(X: Array, tol: float = 0.0) -> Array:
    """Return Z with Z Z' = X, leading columns first, without the eigenvalues below tol * largest."""
    values, vectors = np.linalg.eigh(sym(X))
    keep = values > tol * values.max(initial=0.0)
    return (vectors[:, keep] * np.sqrt(values[keep]))[:, ::-1]


def instability(poles: Array, discrete: bool) -> Array:
    """How far each pole lies beyond the boundary of stability: negative for a stable one."""
    return np.abs(poles) - 1 if discrete else poles.real
