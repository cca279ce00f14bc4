"""Decide in floating point that a matrix is definite, with round-off counted against the claim."""

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, sym
from ._family import Family


def is_positive(M: Array, error: Array | None = None) -> bool:
    """Whether every symmetric matrix within `error` of M, entry by entry, is positive definite.

    M is scaled to a unit diagonal, which frees the test of units. The shift covers `error`
    and the backward error of the Cholesky factorisation, at most (n + 1) eps trace(M).
    """
    n, diagonal = len(M), np.diag(M)
    if not np.isfinite(M).all() or np.any(diagonal <= 0):
        return False
    scale = 1 / np.sqrt(diagonal)
    shift = (n + 4) * n * EPS / 2
    if error is not None and n:
        shift += float(np.max(scale * (error @ scale)))
    unit = M * scale * scale[:, None]
    unit[np.diag_indices(n)] -= shift
    return n == 0 or la.lapack.dpotrf(unit, overwrite_a=True)[1] == 0


def storage_change(A: Array, B: Array, P: Array, discrete: bool) -> Array:
    """The matrix of the form d/dt x'Px, or of its step, in the variables (x, d)."""
    n, AB = len(A), np.hstack([A, B])
    if discrete:
        M = AB.T @ (P @ AB)
        M[:n, :n] -= P
        return sym(M)
    M = np.zeros((AB.shape[1],) * 2)
    M[:n] = P @ AB
    return M + M.T


def storage_error(A: Array, B: Array, P: Array, discrete: bool, doubt: Array) -> Array:
    """Bound the error of `storage_change`, given bounds on |A| and |B| and on the error in A."""
    n, AB, size = len(A), np.hstack([A, B]), np.abs(P)
    wrong = AB * (np.count_nonzero(AB, axis=0) + 4) * EPS / 2
    wrong[:, :n] += doubt
    if discrete:
        half = (AB + wrong).T @ (size @ wrong)
        half[:n, :n] += EPS * size
    else:
        half = np.zeros((AB.shape[1],) * 2)
        half[:n] = size @ wrong
    return half + half.T


def supply(C: Array, D: Array, gamma: float) -> tuple[Array, Array]:
    """The matrix of |e|^2 - gamma^2 |d|^2 in the variables (x, d), and a bound on its error."""
    CD = np.hstack([C, D])
    level = np.diag(np.r_[np.zeros(C.shape[1]), np.full(D.shape[1], gamma**2)])
    return CD.T @ CD - level, (len(C) + 4) * EPS * (np.abs(CD).T @ np.abs(CD) + level)


def envelope(family: Family) -> tuple[Array, Array]:
    """Bound |A(u)| over the box, and the round-off in forming A(u)."""
    reach = np.abs(family.bounds).max(axis=1)
    size = sum((r * np.abs(Ni) for r, Ni in zip(reach, family.N, strict=True)), np.abs(family.A))
    return size, size * (len(reach) + 1) * EPS


def holds_at_corners(family: Family, P: Array, gamma: float) -> bool:
    """Whether the bounded-real inequality holds strictly at every corner."""
    size, doubt = envelope(family)
    rate, error = supply(family.C, family.D, gamma)
    error += storage_error(size, np.abs(family.B), P, family.discrete, doubt)
    return all(is_positive(-storage_change(A, family.B, P, family.discrete) - rate, error) for A in family.vertices())


def least_level(M: Array, n: int) -> float:
    """The least g with M - diag(0, g I) <= 0, the zero block being n x n. Infinite if there is none."""
    if not is_positive(-M[:n, :n]):
        return np.inf
    scale = 1 / np.sqrt(-np.diag(M)[:n])
    root = np.linalg.cholesky(-M[:n, :n] * scale * scale[:, None])
    cross = la.solve_triangular(root, M[:n, n:] * scale[:, None], lower=True)
    return float(np.linalg.eigvalsh(M[n:, n:] + cross.T @ cross).max(initial=0.0))


def least_gamma(family: Family, P: Array) -> float:
    """The least gamma that P supports at every corner."""
    rate = supply(family.C, family.D, 0.0)[0]
    forms = (storage_change(A, family.B, P, family.discrete) + rate for A in family.vertices())
    return float(np.sqrt(max(least_level(M, family.n) for M in forms)))
