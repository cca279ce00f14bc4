"""Decide in floating point that a matrix is definite, with round-off counted against the claim.

Also the matrices of the dissipation inequality, each with a bound on the error of forming it. The
bounds are the standard ones for inner products (Higham, Accuracy and Stability of Numerical
Algorithms, 2nd ed., 2002, section 3.1): k terms err by at most k eps/2 times the sum of their sizes.
"""

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, sym

# Roundings that a term suffers beside those of its inner product: sums of forms, and scaling.
_EXTRA_ROUNDINGS = 4


def is_positive(M: Array, error: Array | None = None) -> bool:
    """Whether every symmetric matrix within `error` of M, entry by entry, is positive definite.

    M is scaled to a unit diagonal, which frees the test of units. It is then shifted by a bound on
    `error` and on the backward error of the Cholesky factorisation, and must still have a factor
    (Rump, Verification of positive definiteness, BIT 46, 2006).
    """
    n = len(M)
    diagonal = np.diag(M)
    if not np.isfinite(M).all() or np.any(diagonal <= 0):
        return False
    if n == 0:
        return True
    scale = 1 / np.sqrt(diagonal)
    shift = (n + _EXTRA_ROUNDINGS) * n * EPS / 2
    if error is not None:
        shift += float(np.max(scale * (error @ scale)))  # the largest row sum bounds the 2-norm
    if not np.isfinite(shift):
        return False
    unit = M * scale * scale[:, None]
    unit[np.diag_indices(n)] -= shift
    return la.lapack.dpotrf(unit, overwrite_a=True)[1] == 0


def may_be_positive(M: Array, error: Array) -> bool:
    """False if round-off cannot be what keeps M from passing `is_positive`. True proves nothing."""
    diagonal = np.diag(M) + np.diag(error)
    if not (np.isfinite(M).all() and np.isfinite(error).all()) or np.any(diagonal <= 0):
        return False
    n = len(M)
    scale = 1 / np.sqrt(diagonal)
    shift = scale * (error @ scale) + (n + _EXTRA_ROUNDINGS) * n * EPS
    return la.lapack.dpotrf(M * scale * scale[:, None] + np.diag(shift), overwrite_a=True)[1] == 0


def storage_change(A: Array, B: Array, P: Array, discrete: bool) -> Array:
    """The matrix of the form d/dt x'Px, or of its step, in the variables (x, d)."""
    n = len(A)
    AB = np.hstack([A, B])
    if discrete:
        M = AB.T @ (P @ AB)
        M[:n, :n] -= P
        return sym(M)
    M = np.zeros((AB.shape[1],) * 2)
    M[:n] = P @ AB
    return M + M.T


def storage_error(A: Array, B: Array, P: Array, discrete: bool, uncertainty: Array) -> Array:
    """Bound the error of `storage_change`, from bounds on |A| and |B|.

    `uncertainty` bounds the error that A, or [A B], has already.
    """
    n = len(A)
    AB = np.hstack([A, B])
    # The products' round-off acts like a further error in [A B].
    error = AB * (np.count_nonzero(AB, axis=0) + _EXTRA_ROUNDINGS) * EPS / 2
    error[:, : uncertainty.shape[1]] += uncertainty
    if discrete:
        half = (AB + error).T @ (np.abs(P) @ error)
        half[:n, :n] += EPS * np.abs(P)
    else:
        half = np.zeros((AB.shape[1],) * 2)
        half[:n] = np.abs(P) @ error
    return half + half.T


def delta_storage_change(K: Array, P: Array, uncertainty: Array) -> tuple[Array, Array]:
    """The matrix of the step of x'Px along x+ = x + K [x; d], and a bound on its error.

    `uncertainty` bounds the error that K has already. Both results are as small as K is.
    """
    n = len(P)
    weighted = P @ K
    M = K.T @ weighted
    M[:n] += 2 * weighted
    size = np.abs(K)
    # The products' round-off acts like a further error in K.
    error = uncertainty + size * (np.count_nonzero(K, axis=0) + 2 * _EXTRA_ROUNDINGS) * EPS / 2
    weighted_error = np.abs(P) @ error
    half = (size + error).T @ weighted_error
    half[:n] += weighted_error
    return sym(M), half + half.T


def supply(C: Array, D: Array, gamma: float | Array, uncertainty: Array | None = None) -> tuple[Array, Array]:
    """The matrix of |e|^2 - gamma^2 |d|^2 in the variables (x, d), and a bound on its error.

    gamma may differ from input to input. `uncertainty` bounds the error that [C D] has already.
    """
    CD = np.hstack([C, D])
    size = np.abs(CD)
    level = np.diag(np.r_[np.zeros(C.shape[1]), np.broadcast_to(gamma, D.shape[1]) ** 2])
    error = (len(C) + _EXTRA_ROUNDINGS) * EPS * (size.T @ size + level)
    if uncertainty is not None and uncertainty.any():
        half = (size + uncertainty).T @ uncertainty
        error += half + half.T
    return CD.T @ CD - level, error


def least_level(M: Array, n: int) -> float:
    """The least g with M - diag(0, g I) <= 0, the zero block being n x n. Infinite if there is none.

    It is the largest eigenvalue of the Schur complement of the leading block.
    """
    if not is_positive(-M[:n, :n]):
        return np.inf
    scale = 1 / np.sqrt(-np.diag(M)[:n])
    root = np.linalg.cholesky(-M[:n, :n] * scale * scale[:, None])
    cross = la.solve_triangular(root, M[:n, n:] * scale[:, None], lower=True)
    return float(np.linalg.eigvalsh(M[n:, n:] + cross.T @ cross).max(initial=0.0))
