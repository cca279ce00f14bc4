"""Solving with a matrix that may be dense or sparse, and joining such matrices."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ._arrays import EPS, Array, Matrix, dense, nonzero
from ._compiled import compiled
from .kernels._sparse import substitute

_WIDE = 4


class LU:
    """An LU factorisation. Raises LinAlgError for a matrix that is exactly singular."""

    def __init__(self, M: Matrix) -> None:
        self._sparse = sp.issparse(M)
        self._triangles: dict[bool, list[tuple]] = {}
        self._complex = np.iscomplexobj(M)
        if self._sparse:
            pattern = sp.csc_array(M != 0)
            # On a symmetric pattern with a full diagonal, minimum degree halves the fill.
            regular = (pattern != pattern.T).nnz <= 0.2 * pattern.nnz and pattern.diagonal().all()
            options = {
                "permc_spec": "MMD_AT_PLUS_A",
                "diag_pivot_thresh": 0.01,
                "options": {"SymmetricMode": True},
            }
            try:
                self._factors: Any = spla.splu(sp.csc_array(M), **(options if regular else {}))
            except RuntimeError as error:
                raise np.linalg.LinAlgError(str(error)) from None
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", la.LinAlgWarning)
                self._factors = la.lu_factor(M, check_finite=False)
            if not np.diag(self._factors[0]).all():
                raise np.linalg.LinAlgError("singular matrix")

    def solve(self, rhs: Matrix, transpose: bool = False) -> Array:
        rhs = dense(rhs)
        if not rhs.size:
            return rhs.copy()
        if np.iscomplexobj(rhs) and not self._complex:
            return self.solve(rhs.real, transpose) + 1j * self.solve(rhs.imag, transpose)
        if self._sparse and not self._complex and rhs.ndim == 2 and rhs.shape[1] >= _WIDE and len(rhs) > 1000:
            return self._solve_wide(rhs, transpose)
        if self._sparse:
            return self._factors.solve(rhs, "T" if transpose else "N")
        return la.lu_solve(self._factors, rhs, trans=int(transpose), check_finite=False)

    def _solve_wide(self, rhs: Array, transpose: bool) -> Array:
        """SuperLU takes the columns one by one. Taking them together is several times faster."""
        lu = self._factors
        if transpose not in self._triangles:
            lower, upper = (lu.U.T, lu.L.T) if transpose else (lu.L, lu.U)
            parts = (
                (sp.tril(lower, -1, "csr"), lower.diagonal()),
                (sp.triu(upper, 1, "csr"), upper.diagonal()),
            )
            self._triangles[transpose] = [(T.indptr, T.indices, T.data, pivots) for T, pivots in parts]
        into, back = (lu.perm_c, lu.perm_r) if transpose else (lu.perm_r, lu.perm_c)
        X = np.empty(rhs.shape)
        X[into] = rhs
        for upward, triangle in enumerate(self._triangles[transpose]):
            compiled(substitute)(*triangle, X, bool(upward))
        return X[back]


class MassMatrix:
    """The E of E x' = ..., factored when first needed. None stands for the identity."""

    def __init__(self, E: Matrix | None) -> None:
        # The factors belong to this copy, so an edit of the original cannot leave them stale.
        self.E = None if E is None else E.copy()
        self._factors: LU | None = None

    def equals(self, E: Matrix | None) -> bool:
        if E is None or self.E is None:
            return E is self.E
        if sp.issparse(E) and sp.issparse(self.E):
            return E.shape == self.E.shape and (E != self.E).nnz == 0
        return np.array_equal(dense(E), dense(self.E))

    def solve(self, M: Matrix, transpose: bool = False) -> Array:
        """E^-1 M, or E^-T M, dense."""
        if self.E is None:
            return dense(M)
        if self._factors is None:
            self._factors = LU(self.E)
        return self._factors.solve(M, transpose)

    def times(self, M: Array) -> Array:
        """E M."""
        return M if self.E is None else self.E @ M

    def or_identity(self, A: Matrix) -> Matrix:
        """E as a matrix, stored as A is if it is the identity."""
        return identity_like(A) if self.E is None else self.E

    def __reduce__(self) -> tuple:
        return MassMatrix, (self.E,)  # SuperLU's factors do not pickle


def is_singular(M: Matrix) -> bool:
    """Whether M is singular to working precision, whatever the units of its rows and columns."""
    M = sp.diags_array(1 / nonzero(dense(abs(M).max(axis=1)).ravel())) @ M
    M = M @ sp.diags_array(1 / nonzero(dense(abs(M).max(axis=0)).ravel()))
    try:
        factors = LU(M)
    except np.linalg.LinAlgError:
        return True
    x = np.random.default_rng(0).standard_normal(M.shape[0])
    with np.errstate(all="ignore"):
        for transpose in (False, True, False):
            x = factors.solve(x / np.linalg.norm(x), transpose)
        return not np.linalg.norm(x) * EPS < 0.01


def identity_like(A: Matrix) -> Matrix:
    return sp.eye_array(A.shape[0], format="csr") if sp.issparse(A) else np.eye(len(A))


def zeros_like(A: Matrix) -> Matrix:
    return sp.csr_array(A.shape) if sp.issparse(A) else np.zeros(A.shape)


def join_diagonal(first: Matrix, second: Matrix, link: Matrix | None = None) -> Matrix:
    """Return [first, 0; link, second], sparse if either diagonal block is."""
    blocks: Sequence = [[first, None], [link, second]]
    joined = sp.block_array([[None if b is None else sp.csr_array(b) for b in row] for row in blocks])
    return joined.tocsr() if sp.issparse(first) or sp.issparse(second) else joined.toarray()
