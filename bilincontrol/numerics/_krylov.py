"""Arnoldi's method, and what rests on it, for a linear operator on arrays of any one shape."""

from collections.abc import Callable

import numpy as np

from ._arrays import Array

Operator = Callable[[Array], Array]

# A Krylov basis may hold this many numbers, which is 0.8 GB ...
_BASIS_ENTRIES = 1e8
# ... but has at least this many vectors, since restarts after fewer stagnate ...
_MIN_DEPTH = 12
# ... and at most this many, since orthogonalisation costs their square. The eigenvalue search cannot restart.
_MAX_GMRES_DEPTH = 80
_MAX_ARNOLDI_DEPTH = 120
# GMRES gives up after this many cycles. Its callers judge the result by its residual.
_MAX_GMRES_CYCLES = 8
# If Gram-Schmidt leaves this fraction of a vector, it lost at most one digit, and needs no second pass.
_LITTLE_CANCELLATION = 0.1
# If it leaves only this fraction, the rest is round-off: the Krylov space is invariant.
_BREAKDOWN = 1e-14


def extend_arnoldi(operator: Operator, basis: Array, H: Array, k: int, shape: tuple) -> bool:
    """Add basis[k] and column k - 1 of H, so that operator(basis[j]) = sum_i H[i, j] basis[i] for j < k.

    Each row of `basis` is a flattened array of this shape. Return whether the Krylov space is
    invariant, in which case there is no basis[k].
    """
    w = operator(basis[k - 1].reshape(shape)).ravel()
    before = np.linalg.norm(w)
    for _ in range(2):
        overlap = basis[:k] @ w
        w = w - overlap @ basis[:k]
        H[:k, k - 1] += overlap
        if np.linalg.norm(w) > _LITTLE_CANCELLATION * before:
            break
    H[k, k - 1] = np.linalg.norm(w)
    if H[k, k - 1] <= _BREAKDOWN * before:
        return True
    basis[k] = w / float(H[k, k - 1])
    return False


def start_arnoldi(start: Array, depth: int) -> tuple[Array, Array]:
    """Return the basis and the Hessenberg matrix H for `extend_arnoldi`, with room for `depth` steps."""
    basis = np.empty((depth + 1, start.size), start.dtype)
    basis[0] = start.ravel() / np.linalg.norm(start)
    return basis, np.zeros((depth + 1, depth))


def _affordable_depth(size: int, most: int) -> int:
    return int(np.clip(_BASIS_ENTRIES // max(size, 1), _MIN_DEPTH, most))


def fixed_point(operator: Operator, first: Array, tol: float = 1e-13, scale: float = 1.0) -> tuple[Array, float]:
    """Solve X = first + scale * operator(X). Return X, and an estimate of the operator's spectral radius rho.

    The method is restarted GMRES (Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 1986), to a
    residual of `tol` times the norm of `first`. It stops early if scale * rho >= 1, where X is not
    the sum of the series. SciPy's GMRES hides the Hessenberg matrix, whose Ritz values give rho at no cost.
    """
    goal = tol * np.linalg.norm(first)
    depth = _affordable_depth(first.size, _MAX_GMRES_DEPTH)
    X = np.zeros_like(first)
    residual = first
    rho = 0.0
    for _ in range(_MAX_GMRES_CYCLES):
        size = np.linalg.norm(residual)
        if size <= goal:
            break
        basis, H = start_arnoldi(residual, depth)
        for k in range(1, depth + 1):
            invariant = extend_arnoldi(operator, basis, H, k, first.shape)
            # The least-squares problem for I - scale * operator, in the coordinates of the basis.
            system = np.eye(k + 1, k) - scale * H[: k + 1, :k]
            rhs = size * np.eye(k + 1)[0]
            y = np.linalg.lstsq(system, rhs, rcond=None)[0]
            remainder = rhs - system @ y
            converged = invariant or np.linalg.norm(remainder) <= goal
            if converged:
                break
        X = X + (y.astype(first.dtype) @ basis[:k]).reshape(first.shape)
        if not rho:  # later cycles start from residuals that have lost the dominant direction
            rho = float(np.abs(np.linalg.eigvals(H[:k, :k])).max())
        if converged or scale * rho >= 1:
            break
        residual = (remainder.astype(first.dtype) @ basis[: k + 1]).reshape(first.shape)
    return X, rho


def spectral_radius(operator: Operator, start: Array, tol: float = 1e-7) -> float:
    """Return the spectral radius of an operator that keeps matrices semidefinite.

    By the Krein-Rutman theorem the radius is itself an eigenvalue, so it is the rightmost Ritz value,
    and a definite `start` has a part along it. ARPACK would refuse the smallest sizes.
    """
    depth = _affordable_depth(start.size, _MAX_ARNOLDI_DEPTH)
    basis, H = start_arnoldi(start, depth)
    for k in range(1, depth + 1):
        invariant = extend_arnoldi(operator, basis, H, k, start.shape)
        values, vectors = np.linalg.eig(H[:k, :k])
        rightmost = int(np.argmax(values.real))
        ritz_residual = H[k, k - 1] * abs(vectors[-1, rightmost])
        if invariant or ritz_residual <= tol * abs(values[rightmost]):
            break
    return max(float(values[rightmost].real), 0.0)


def ritz_values(operator: Operator, n: int, depth: int) -> Array:
    """Estimate the outer eigenvalues of an operator on vectors of length n, by at most `depth` Arnoldi steps."""
    depth = min(depth, n)
    basis, H = start_arnoldi(np.random.default_rng(0).standard_normal(n), depth)
    for k in range(1, depth + 1):
        if extend_arnoldi(operator, basis, H, k, (n,)):
            break
    return np.linalg.eigvals(H[:k, :k])
