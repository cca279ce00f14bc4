"""Dense Lyapunov equations, linear and bilinear, on one real Schur form."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, sym

_LEAF = 48


def _cut(T: Array) -> int:
    """Split near the middle, but not inside a 2 x 2 block."""
    k = len(T) // 2
    return k + 1 if T[k, k - 1] else k


def _sylvester(A: Array, B: Array, X: Array) -> None:
    """Overwrite X with the solution Y of A Y + Y B' = X, for quasi-triangular A and B."""
    if max(X.shape) <= _LEAF:
        Y, scale, _ = la.lapack.dtrsyl(A, B, X, tranb="T")
        X[...] = Y / scale
    elif len(A) >= len(B):
        k = _cut(A)
        _sylvester(A[k:, k:], B, X[k:])
        X[:k] -= A[:k, k:] @ X[k:]
        _sylvester(A[:k, :k], B, X[:k])
    else:
        k = _cut(B)
        _sylvester(A, B[k:, k:], X[:, k:])
        X[:, :k] -= X[:, k:] @ B[:k, k:].T
        _sylvester(A, B[:k, :k], X[:, :k])


def _lyapunov(T: Array, X: Array) -> None:
    """As `_sylvester(T, T, X)` for symmetric X. Recursion puts the work in matrix products."""
    if len(T) <= _LEAF:
        _sylvester(T, T, X)
        X[...] = sym(X)
        return
    k = _cut(T)
    _lyapunov(T[k:, k:], X[k:, k:])
    X[:k, k:] -= T[:k, k:] @ X[k:, k:]
    _sylvester(T[:k, :k], T[k:, k:], X[:k, k:])
    update = T[:k, k:] @ X[:k, k:].T
    X[:k, :k] -= update + update.T
    _lyapunov(T[:k, :k], X[:k, :k])
    X[k:, :k] = X[:k, k:].T


class Lyapunov:
    """Solves A X + X A' + W = 0, or A X A' - X + W = 0, for many W.

    A discrete equation becomes a continuous one by the Cayley transform. `into` maps a
    right-hand side to the triangular equation, and `U` maps its solution back.
    """

    def __init__(self, A: Array, discrete: bool = False, schur: tuple[Array, Array] | None = None) -> None:
        self.discrete = discrete
        if schur is None and np.abs(A - A.T).max(initial=0.0) <= 4 * EPS * np.abs(A).max(initial=0.0):
            values, vectors = np.linalg.eigh(A)
            schur = np.diag(values), vectors
        self._schur = T, self.U = schur or la.schur(A)
        self.poles = np.diag(T).astype(complex)
        for k in np.flatnonzero(np.diag(T, -1)):
            self.poles[k : k + 2] = np.linalg.eigvals(T[k : k + 2, k : k + 2])
        self._diagonal = np.count_nonzero(T) == np.count_nonzero(np.diag(T))
        self.T, self.into = T, self.U.T
        if discrete:
            inverse = np.linalg.pinv(T + np.eye(len(T))) if -1 in self.poles else la.inv(T + np.eye(len(T)))
            pattern = np.triu(np.ones_like(T)) + np.diag(np.diag(T, -1) != 0, -1)
            self.T = (inverse @ (T - np.eye(len(T)))) * pattern
            self.into = np.sqrt(2) * inverse @ self.U.T

    def transposed(self) -> "Lyapunov":
        """The solver for A', from the same Schur form read backwards."""
        T, U = self._schur
        return Lyapunov(T, self.discrete, (T.T[::-1, ::-1].copy(), U[:, ::-1].copy()))

    def triangular(self, W: Array) -> Array:
        if self._diagonal:
            poles = np.diag(self.T)
            return -W / (poles + poles[:, None])
        X = -W
        _lyapunov(self.T, X)
        return X

    def solve(self, W: Array) -> Array:
        return sym(self.U @ self.triangular(sym(self.into @ W @ self.into.T)) @ self.U.T)

    def series(self, B: Array, N: Sequence[Array], terms: int = 3) -> Array:
        """Sum the first terms of the bilinear Gramian, none allowed to outweigh the one before.

        This measures which directions matter, and exists for every stable A.
        """
        step, start = self.coupling(N), self.into @ B
        total = term = self.triangular(start @ start.T)
        for _ in range(terms - 1 if len(N) else 0):
            size, term = np.trace(term), step(term)
            term = term * min(1.0, 0.5 * size / max(np.trace(term), 1e-300))
            total = total + term
        return sym(self.U @ total @ self.U.T)

    def coupling(self, N: Sequence[Array]) -> Callable[[Array], Array]:
        """Return X -> -Lyap^-1(sum N X N') in Schur coordinates. A sparse N is applied as thin factors."""
        thin, full = [], []
        for Ni in N:
            rows = np.flatnonzero(Ni.any(axis=1))
            if len(rows) < len(Ni) // 2:
                thin.append((self.into[:, rows], Ni[rows] @ self.U))
            else:
                full.append(self.into @ Ni @ self.U)

        def apply(X: Array) -> Array:
            W = sum((M @ X @ M.T for M in full), np.zeros_like(X))
            return self.triangular(sum((left @ (right @ X @ right.T) @ left.T for left, right in thin), W))

        return apply


def fixed_point(
    operator: Callable[[Array], Array], first: Array, tol: float = 1e-13, scale: float = 1.0
) -> tuple[Array, float]:
    """Solve X = first + scale * operator(X) by GMRES, and estimate the operator's spectral radius.

    SciPy's GMRES hides the Hessenberg matrix, whose Ritz values give the radius at no cost.
    """
    X, rho, goal = np.zeros_like(first), 0.0, tol * np.linalg.norm(first)
    residual = first
    depth = int(np.clip(1e8 // max(first.size, 1), 12, 80))
    for _ in range(8):
        size = np.linalg.norm(residual)
        if size <= goal:
            break
        basis, H = np.empty((depth + 1, first.size)), np.zeros((depth + 1, depth))
        basis[0] = residual.ravel() / size
        for k in range(1, depth + 1):
            closed = extend_arnoldi(operator, basis, H, k, first.shape)
            system, rhs = np.eye(k + 1, k) - scale * H[: k + 1, :k], size * np.eye(k + 1)[0]
            y = np.linalg.lstsq(system, rhs, rcond=None)[0]
            left = rhs - system @ y
            if closed or np.linalg.norm(left) <= goal:
                break
        X = X + (y @ basis[:k]).reshape(first.shape)
        rho = rho or float(np.abs(np.linalg.eigvals(H[:k, :k])).max())
        if closed or scale * rho >= 1:
            break
        residual = (left @ basis[: k + 1]).reshape(first.shape)
    return X, rho


def spectral_radius(operator: Callable[[Array], Array], start: Array, tol: float = 1e-7) -> float:
    """Return the spectral radius of an operator that keeps matrices semidefinite, by Arnoldi."""
    depth = int(np.clip(1e8 // start.size, 12, 120))
    basis, H = np.empty((depth + 1, start.size)), np.zeros((depth + 1, depth))
    basis[0] = start.ravel() / np.linalg.norm(start)
    for k in range(1, depth + 1):
        closed = extend_arnoldi(operator, basis, H, k, start.shape)
        values, vectors = np.linalg.eig(H[:k, :k])
        top = int(np.argmax(values.real))
        if closed or H[k, k - 1] * abs(vectors[-1, top]) <= tol * abs(values[top]):
            break
    return max(float(values[top].real), 0.0)


def extend_arnoldi(operator: Callable[[Array], Array], basis: Array, H: Array, k: int, shape: tuple) -> bool:
    """Add basis[k] and column k - 1 of H. Return whether the Krylov space has closed."""
    w = operator(basis[k - 1].reshape(shape)).ravel()
    before = np.linalg.norm(w)
    for _ in range(2):
        overlap = basis[:k] @ w
        w = w - overlap @ basis[:k]
        H[:k, k - 1] += overlap
    H[k, k - 1] = np.linalg.norm(w)
    if H[k, k - 1] <= 1e-14 * before:
        return True
    basis[k] = w / H[k, k - 1]
    return False
