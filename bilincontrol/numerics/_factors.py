"""Thin factors of matrices whose rows and columns have unrelated units."""

import numpy as np

from ._arrays import Array, nonzero

_ROUND_OFF_RANK = 1e-14  # singular values below this fraction of the largest are the SVD's own error


def thin_factors(
    M: Array, rows: Array, cols: Array, tol: float = _ROUND_OFF_RANK, most: int | None = None
) -> tuple[Array, Array]:
    """Return (U, V') with U V' = M, with at most `most` columns in U.

    The rank is judged, and the factors are given equal sizes, on the scaled matrix
    ``M / rows * cols``. Rows and columns of zeros stay exactly zero.
    """
    i = np.flatnonzero(M.any(axis=1))
    j = np.flatnonzero(M.any(axis=0))
    if not len(i):
        return M[:, :0], M[:0]
    left, values, right = np.linalg.svd(M[np.ix_(i, j)] / rows[i, None] * cols[j], full_matrices=False)
    root = np.sqrt(values[values > tol * np.sqrt(len(values)) * values[0]][:most])
    U = np.zeros((len(M), len(root)))
    Vt = np.zeros((len(root), M.shape[1]))
    U[i] = left[:, : len(root)] * root * rows[i, None]
    Vt[:, j] = root[:, None] * right[: len(root)] / cols[j]
    return U, Vt


def equilibrated_factors(M: Array, tol: float) -> tuple[Array, Array]:
    """As `thin_factors`, with each row, and then each column, scaled to a largest entry of 1."""
    rows = nonzero(np.abs(M).max(axis=1, initial=0.0))
    cols = 1 / nonzero(np.abs(M / rows[:, None]).max(axis=0, initial=0.0))
    return thin_factors(M, rows, cols, tol)
