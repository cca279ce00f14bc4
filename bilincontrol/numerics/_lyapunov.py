"""Dense Lyapunov equations, linear and bilinear, on one real Schur form."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, sym

_LEAF = 64


class _Triangular:
    """T X + X T' = C for a quasi-triangular T. Recursion puts the work in matrix products.

    With `quick`, small blocks are diagonalised where that is well conditioned. This costs a few
    digits, and is several times faster than LAPACK's substitution.
    """

    def __init__(self, T: Array, quick: bool) -> None:
        self.T, self._quick = T, quick
        self._diagonal = np.count_nonzero(T) == np.count_nonzero(np.diag(T))
        self._modes: dict[int, tuple[Array, Array, Array] | None] = {}

    def __call__(self, W: Array) -> Array:
        """The solution for C = -W."""
        if self._diagonal:
            return -W / (np.diag(self.T) + np.diag(self.T)[:, None])
        X = -W
        self._solve(X, slice(0, len(X)))
        return X

    def _halves(self, span: slice) -> tuple[slice, slice]:
        """Split near the middle, but not inside a 2 x 2 block."""
        k = (span.start + span.stop) // 2
        k += bool(self.T[k, k - 1])
        return slice(span.start, k), slice(k, span.stop)

    def _diagonalised(self, span: slice) -> tuple[Array, Array, Array] | None:
        if span.start not in self._modes:
            poles, V = np.linalg.eig(self.T[span, span])
            self._modes[span.start] = (poles, V, np.linalg.inv(V)) if np.linalg.cond(V) < 100 else None
        return self._modes[span.start]

    def _sylvester(self, X: Array, rows: slice, cols: slice) -> None:
        T, height, width = self.T, rows.stop - rows.start, cols.stop - cols.start
        if height >= width and height > _LEAF:
            top, bottom = self._halves(rows)
            self._sylvester(X, bottom, cols)
            X[top, cols] -= T[top, bottom] @ X[bottom, cols]
            self._sylvester(X, top, cols)
        elif width > _LEAF:
            left, right = self._halves(cols)
            self._sylvester(X, rows, right)
            X[rows, left] -= X[rows, right] @ T[left, right].T
            self._sylvester(X, rows, left)
        elif self._quick and (a := self._diagonalised(rows)) and (b := self._diagonalised(cols)):
            X[rows, cols] = (a[1] @ (a[2] @ X[rows, cols] @ b[2].T / (a[0][:, None] + b[0])) @ b[1].T).real
        else:
            Y, scale, _ = la.lapack.dtrsyl(T[rows, rows], T[cols, cols], X[rows, cols], tranb="T")
            X[rows, cols] = Y / scale

    def _solve(self, X: Array, span: slice) -> None:
        """Overwrite the symmetric C, held in X, with the solution."""
        if span.stop - span.start <= _LEAF:
            self._sylvester(X, span, span)
            X[span, span] = sym(X[span, span])
            return
        T, (first, last) = self.T, self._halves(span)
        self._solve(X, last)
        X[first, last] -= T[first, last] @ X[last, last]
        self._sylvester(X, first, last)
        update = T[first, last] @ X[first, last].T
        X[first, first] -= update + update.T
        self._solve(X, first)
        X[last, first] = X[first, last].T


class Lyapunov:
    """Solves A X + X A' + W = 0, or A X A' - X + W = 0, for many W.

    A discrete equation becomes a continuous one by the Cayley transform. `into` maps a
    right-hand side to the triangular equation, and `U` maps its solution back.
    """

    def __init__(
        self, A: Array, discrete: bool = False, schur: tuple[Array, Array] | None = None, quick: bool = False
    ) -> None:
        self.discrete, self._quick = discrete, quick
        if schur is None and np.abs(A - A.T).max(initial=0.0) <= 4 * EPS * np.abs(A).max(initial=0.0):
            values, vectors = np.linalg.eigh(A)
            schur = np.diag(values), vectors
        self._schur: tuple[Array, Array] = schur or la.schur(A)
        T = self._schur[0]
        self.U: Array = self._schur[1]
        self.poles = np.diag(T).astype(complex)
        for k in np.flatnonzero(np.diag(T, -1)):
            self.poles[k : k + 2] = np.linalg.eigvals(T[k : k + 2, k : k + 2])
        self.T, self.into = T, self.U.T
        if discrete:
            inverse = np.linalg.pinv(T + np.eye(len(T))) if -1 in self.poles else la.inv(T + np.eye(len(T)))
            pattern = np.triu(np.ones_like(T)) + np.diag(np.diag(T, -1) != 0, -1)
            self.T = (inverse @ (T - np.eye(len(T)))) * pattern
            self.into = np.sqrt(2) * inverse @ self.U.T
        self._recursion = _Triangular(self.T, quick)

    def transposed(self) -> "Lyapunov":
        """The solver for A', from the same Schur form read backwards."""
        T, U = self._schur
        return Lyapunov(T, self.discrete, (T.T[::-1, ::-1].copy(), U[:, ::-1].copy()), self._quick)

    def triangular(self, W: Array) -> Array:
        return self._recursion(W)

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

    def coupling(self, N: Sequence[Array]) -> "Coupling":
        """Return X -> -Lyap^-1(sum N X N') in Schur coordinates. A sparse N is applied as thin factors."""
        thin, full = [], []
        for Ni in N:
            rows = np.flatnonzero(Ni.any(axis=1))
            if len(rows) < len(Ni) // 2:
                thin.append((self.into[:, rows], Ni[rows] @ self.U))
            else:
                full.append(self.into @ Ni @ self.U)

        return Coupling(self._recursion, thin, full)


@dataclass(frozen=True)
class Coupling:
    """X -> -Lyap^-1(sum N X N'), with each N whole or as two thin factors."""

    recursion: _Triangular
    thin: list[tuple[Array, Array]]
    full: list[Array]

    def __call__(self, X: Array) -> Array:
        W, half = np.zeros_like(X), len(X) // 2
        for M in self.full:  # the product is symmetric, so one of its four blocks is a copy
            MX = M @ X
            W[:half] += MX[:half] @ M.T
            W[half:, half:] += MX[half:] @ M[half:].T
        W[half:, :half] = W[:half, half:].T
        for left, right in self.thin:
            W += left @ (right @ X @ right.T) @ left.T
        return self.recursion(W)

    def refined(self, first: Array, tol: float, scale: float) -> tuple[Array, float]:
        """As `fixed_point`, iterating in single precision on residuals that are taken in double."""
        thin = [(left.astype("f4"), right.astype("f4")) for left, right in self.thin]
        fast = Coupling(_Triangular(self.recursion.T.astype("f4"), True), thin, [M.astype("f4") for M in self.full])
        X, residual, rho, goal = np.zeros_like(first), first, 0.0, tol * np.linalg.norm(first)
        while (size := np.linalg.norm(residual)) > goal:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                change, seen = fixed_point(fast, (residual / size).astype("f4"), max(0.7 * goal / size, 3e-5), scale)
                X, rho = X + size * sym(change).astype(float), rho or seen
                residual = first + scale * self(X) - X
            if not np.linalg.norm(residual) < 0.7 * size and not np.linalg.norm(residual) <= goal:
                return fixed_point(self, first, tol, scale)
        return X, rho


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
        basis, H = np.empty((depth + 1, first.size), first.dtype), np.zeros((depth + 1, depth))
        basis[0] = residual.ravel() / size
        for k in range(1, depth + 1):
            closed = extend_arnoldi(operator, basis, H, k, first.shape)
            system, rhs = np.eye(k + 1, k) - scale * H[: k + 1, :k], size * np.eye(k + 1)[0]
            y = np.linalg.lstsq(system, rhs, rcond=None)[0]
            left = rhs - system @ y
            if closed or np.linalg.norm(left) <= goal:
                break
        X = X + (y.astype(first.dtype) @ basis[:k]).reshape(first.shape)
        rho = rho or float(np.abs(np.linalg.eigvals(H[:k, :k])).max())
        if closed or scale * rho >= 1:
            break
        if np.linalg.norm(left) <= goal:
            break
        residual = (left.astype(first.dtype) @ basis[: k + 1]).reshape(first.shape)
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
        if np.linalg.norm(w) > 0.1 * before:  # little cancelled, so one pass was enough
            break
    H[k, k - 1] = np.linalg.norm(w)
    if H[k, k - 1] <= 1e-14 * before:
        return True
    basis[k] = w / float(H[k, k - 1])
    return False
