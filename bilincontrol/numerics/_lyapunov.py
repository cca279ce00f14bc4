"""Dense Lyapunov equations, linear and bilinear, on one real Schur form.

The method is that of Bartels and Stewart (Comm. ACM 15, 1972), with the triangular equation solved
by recursive blocking (Jonsson and Kagstrom, ACM Trans. Math. Software 28, 2002). The Schur form and
each solve cost O(n^3). SciPy and Slycot repeat the Schur form for each right-hand side, and LAPACK's
unblocked `trsyl` is three to seven times slower from 600 to 1000 states.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, sym
from ._krylov import fixed_point

# Blocks up to this size fit the cache, and are not split further.
_LEAF_SIZE = 64
# Solving a block in its eigenvectors multiplies round-off by their condition number, once for each side.
_MAX_EIGENVECTOR_CONDITION = 100
# A matrix that differs from its transpose by this much, relatively, is symmetric but for its assembly's round-off.
_SYMMETRY_TOLERANCE = 4 * EPS
# In `Lyapunov.series`, a term's trace is at most this fraction of the last one's, so the linear term leads.
_MAX_TERM_RATIO = 0.5
# GMRES in single precision stalls near this relative residual, a few hundred times its round-off.
_SINGLE_PRECISION_TOLERANCE = 3e-5
# The inner solve aims this far below the goal, so that its round-off does not force another one.
_INNER_SAFETY = 0.7
# A refinement step that leaves more than this fraction of the residual shows that single precision is too coarse.
_REFINEMENT_STALL = 0.7


class _Eigensystem(NamedTuple):
    poles: Array
    vectors: Array
    inverse: Array


class _Triangular:
    """Solves T X + X T' + W = 0 for a quasi-triangular T. Recursion puts the work in matrix products.

    With `quick`, small blocks are diagonalised where that is well conditioned. This costs a few
    digits, and is several times faster than LAPACK's substitution.
    """

    def __init__(self, T: Array, *, quick: bool) -> None:
        self.T = T
        self._quick = quick
        self._is_diagonal = np.count_nonzero(T) == np.count_nonzero(np.diag(T))
        self._eigensystems: dict[int, _Eigensystem | None] = {}  # by the first row of a leaf

    def __call__(self, W: Array) -> Array:
        if self._is_diagonal:
            return -W / (np.diag(self.T) + np.diag(self.T)[:, None])
        X = -W
        self._lyapunov(X, slice(0, len(X)))
        return X

    def _halves(self, span: slice) -> tuple[slice, slice]:
        middle = (span.start + span.stop) // 2
        if self.T[middle, middle - 1]:  # the 2 x 2 block of a complex pair must stay whole
            middle += 1
        return slice(span.start, middle), slice(middle, span.stop)

    def _lyapunov(self, X: Array, span: slice) -> None:
        """Solve T_ss Y + Y T_ss' = X_ss for a diagonal block s of the symmetric X, and put Y in its place."""
        if span.stop - span.start <= _LEAF_SIZE:
            self._sylvester(X, span, span)
            X[span, span] = sym(X[span, span])
            return
        first, last = self._halves(span)
        T12 = self.T[first, last]
        self._lyapunov(X, last)
        X[first, last] -= T12 @ X[last, last]
        self._sylvester(X, first, last)
        update = T12 @ X[first, last].T
        X[first, first] -= update + update.T
        self._lyapunov(X, first)
        X[last, first] = X[first, last].T

    def _sylvester(self, X: Array, rows: slice, cols: slice) -> None:
        """Solve T_rr Y + Y T_cc' = X_rc, halving the longer side, and put Y in the place of X_rc."""
        height = rows.stop - rows.start
        width = cols.stop - cols.start
        if height >= width and height > _LEAF_SIZE:
            top, bottom = self._halves(rows)
            self._sylvester(X, bottom, cols)
            X[top, cols] -= self.T[top, bottom] @ X[bottom, cols]
            self._sylvester(X, top, cols)
        elif width > _LEAF_SIZE:
            left, right = self._halves(cols)
            self._sylvester(X, rows, right)
            X[rows, left] -= X[rows, right] @ self.T[left, right].T
            self._sylvester(X, rows, left)
        else:
            X[rows, cols] = self._leaf(X[rows, cols], rows, cols)

    def _leaf(self, rhs: Array, rows: slice, cols: slice) -> Array:
        if self._quick and (left := self._eigensystem(rows)) and (right := self._eigensystem(cols)):
            modal = left.inverse @ rhs @ right.inverse.T / (left.poles[:, None] + right.poles)
            return (left.vectors @ modal @ right.vectors.T).real
        Y, scale, _ = la.lapack.dtrsyl(self.T[rows, rows], self.T[cols, cols], rhs, tranb="T")
        return Y / scale

    def _eigensystem(self, span: slice) -> _Eigensystem | None:
        """That of a leaf on the diagonal, or None if it is ill conditioned."""
        if span.start not in self._eigensystems:
            poles, vectors = np.linalg.eig(self.T[span, span])
            usable = np.linalg.cond(vectors) < _MAX_EIGENVECTOR_CONDITION
            self._eigensystems[span.start] = _Eigensystem(poles, vectors, np.linalg.inv(vectors)) if usable else None
        return self._eigensystems[span.start]


def _real_schur(A: Array) -> tuple[Array, Array]:
    """(T, U) with A = U T U'. For a symmetric A, T is diagonal."""
    if np.abs(A - A.T).max(initial=0.0) <= _SYMMETRY_TOLERANCE * np.abs(A).max(initial=0.0):
        values, vectors = np.linalg.eigh(A)
        return np.diag(values), vectors
    return la.schur(A)


def _schur_poles(T: Array) -> Array:
    poles = np.diag(T).astype(complex)
    for k in np.flatnonzero(np.diag(T, -1)):
        poles[k : k + 2] = np.linalg.eigvals(T[k : k + 2, k : k + 2])
    return poles


def _cayley(T: Array, poles: Array) -> tuple[Array, Array]:
    """(Tc, M) such that T X T' - X + W = 0 is Tc X + X Tc' + M W M' = 0."""
    identity = np.eye(len(T))
    # A pole at -1 has no image. The caller must still get as far as to see that it is not stable.
    inverse = np.linalg.pinv(T + identity) if -1 in poles else la.inv(T + identity)
    # Round-off below the blocks of T would be taken for more 2 x 2 blocks.
    pattern = np.triu(np.ones_like(T)) + np.diag(np.diag(T, -1) != 0, -1)
    return (inverse @ (T - identity)) * pattern, np.sqrt(2) * inverse


class Lyapunov:
    """Solves A X + X A' + W = 0, or A X A' - X + W = 0, for many W.

    Both become T Y + Y T' + into W into' = 0 with X = U Y U', the discrete one by the Cayley
    transform. `schur` is A's real Schur form, if it is known. `quick` trades a few digits for speed.

    Attributes
    ----------
    poles : array
        The eigenvalues of A. The caller must see that they are stable.
    T, U, into : array
    """

    def __init__(
        self, A: Array, discrete: bool = False, schur: tuple[Array, Array] | None = None, quick: bool = False
    ) -> None:
        self.discrete = discrete
        self._quick = quick
        self._schur = schur or _real_schur(A)
        self.U: Array = self._schur[1]
        self.poles = _schur_poles(self._schur[0])
        if discrete:
            self.T, weight = _cayley(self._schur[0], self.poles)
            self.into = weight @ self.U.T
        else:
            self.T = self._schur[0]
            self.into = self.U.T
        self._triangular = _Triangular(self.T, quick=quick)

    def transposed(self) -> "Lyapunov":
        """The solver for A'. With its rows and columns in reverse order, T' is upper triangular again."""
        T, U = self._schur
        reversed_schur = (T.T[::-1, ::-1].copy(), U[:, ::-1].copy())
        return Lyapunov(T, self.discrete, reversed_schur, self._quick)

    def triangular(self, W: Array) -> Array:
        """Y with T Y + Y T' + W = 0."""
        return self._triangular(W)

    def solve(self, W: Array) -> Array:
        """X for a symmetric W."""
        return sym(self.U @ self.triangular(sym(self.into @ W @ self.into.T)) @ self.U.T)

    def series(self, B: Array, N: Sequence[Array], terms: int = 3) -> Array:
        """Sum the first terms of the bilinear Gramian, each scaled down so that it weighs less than the last.

        This measures which directions matter, and exists for every stable A.
        """
        start = self.into @ B
        total = term = self.triangular(start @ start.T)
        if len(N):
            coupling = self.coupling(N)
            for _ in range(terms - 1):
                allowed = _MAX_TERM_RATIO * np.trace(term)
                term = coupling(term)
                if np.trace(term) > max(allowed, 0.0):
                    term = term * (allowed / np.trace(term))
                total = total + term
        return sym(self.U @ total @ self.U.T)

    def coupling(self, N: Sequence[Array]) -> "Coupling":
        """Return X -> -Lyap^-1(sum N X N'), in Schur coordinates."""
        thin = []
        full = []
        for Ni in N:
            rows = np.flatnonzero(Ni.any(axis=1))
            if len(rows) < len(Ni) // 2:  # then four thin products cost less than two square ones
                thin.append((self.into[:, rows], Ni[rows] @ self.U))
            else:
                full.append(self.into @ Ni @ self.U)
        return Coupling(self._triangular, thin, full)


@dataclass(frozen=True)
class Coupling:
    """X -> -Lyap^-1(sum N X N'), which maps each term of a bilinear Gramian's series to the next.

    Each N is in `full`, or in `thin` as two factors.
    """

    triangular: _Triangular
    thin: list[tuple[Array, Array]]
    full: list[Array]

    def __call__(self, X: Array) -> Array:
        W = np.zeros_like(X)
        half = len(X) // 2
        for M in self.full:  # the product is symmetric, so one of its four blocks is a copy
            MX = M @ X
            W[:half] += MX[:half] @ M.T
            W[half:, half:] += MX[half:] @ M[half:].T
        W[half:, :half] = W[:half, half:].T
        for left, right in self.thin:
            W += left @ (right @ X @ right.T) @ left.T
        return self.triangular(W)

    def _in_single_precision(self) -> "Coupling":
        return Coupling(
            _Triangular(self.triangular.T.astype(np.float32), quick=True),
            [(left.astype(np.float32), right.astype(np.float32)) for left, right in self.thin],
            [M.astype(np.float32) for M in self.full],
        )

    def refined(self, first: Array, tol: float, scale: float) -> tuple[Array, float]:
        """Solve X = first + scale * self(X) by iterative refinement, and estimate the spectral radius.

        Corrections are found in single precision, which halves the cost of the products and the memory
        of GMRES. Residuals are taken in double. If they do not fall, all is done again in double.
        """
        single = self._in_single_precision()
        goal = tol * np.linalg.norm(first)
        X = np.zeros_like(first)
        residual = first
        size = np.linalg.norm(residual)
        rho = 0.0
        while size > goal:
            inner_tol = max(_INNER_SAFETY * goal / size, _SINGLE_PRECISION_TOLERANCE)
            # An overflow or a breakdown shows as a residual that did not fall.
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                change, estimate = fixed_point(single, (residual / size).astype(np.float32), inner_tol, scale)
                X = X + size * sym(change).astype(float)
                rho = rho or estimate
                residual = first + scale * self(X) - X
            before = size
            size = np.linalg.norm(residual)
            if not (size <= goal or size < _REFINEMENT_STALL * before):
                return fixed_point(self, first, tol, scale)
        return X, rho
