"""What a few linear functionals can read from a long vector x whose energy x'Sx is bounded.

The numbers Q'x then fill the ellipsoid of the small matrix Q'S^-1 Q. So an inequality that meets x
only through x'Sx and Q'x is equivalent to a small one. Here that ellipsoid is enclosed, with every
solve checked by its residual and every rounding counted.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ._arrays import EPS, Array, Matrix, norm2
from ._pencil import LU
from ._scaling import power_of_two

_POWER_STEPS = 8  # of inverse iteration, for the least eigenvalue; it is needed to within a factor of 2 only
_FLOOR_SHARES = (0.5, 0.05)  # of that estimate, which are tried as a lower bound
_RESIDUAL_SHARE = 1e-4  # of the energy, which is set aside for the residuals. It widens the ellipsoid by half of this.


def _norm_bound(M: Matrix) -> float:
    """A bound on the 2-norm of |M|."""
    size = abs(M)
    return float(np.sqrt(size.sum(axis=0).max() * size.sum(axis=1).max()))


def _definiteness_defect(M: sp.csc_array) -> float:
    """A number d with M > -d I, from a factorisation without pivoting; infinite if a pivot is not positive.

    The computed factors satisfy L U = M + F with |F| <= k eps |L| |U|, for inner products of length
    k (Higham, Accuracy and Stability of Numerical Algorithms, 2nd ed., 2002, theorem 9.3). And
    L U = L D L' + L (U - D L'), of which the first term is definite.
    """
    try:
        lu = spla.splu(M, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return np.inf
    L, U = sp.csr_array(lu.L), sp.csr_array(lu.U)
    pivots = U.diagonal()
    if not (np.array_equal(lu.perm_r, lu.perm_c) and np.all(pivots > 0)):
        return np.inf
    lengths = np.diff(L.indptr) + 4.0
    size_L, size_U = abs(L), abs(U)
    asymmetry = abs(U - sp.diags_array(pivots) @ L.T)
    ones = np.ones(len(pivots))
    row_sums = size_L @ (asymmetry @ ones) + EPS * lengths * (size_L @ (size_U @ ones))
    column_sums = (ones @ size_L) @ asymmetry + EPS * ((lengths @ size_L) @ size_U)
    return float(np.sqrt(row_sums.max() * column_sums.max()))


class Reach(NamedTuple):
    """For every x there is a v with Q'x = read @ v and |v|^2 <= x'Sx.

    The x that gives a v with the least energy is about basis @ turn @ v.
    """

    read: Array
    basis: Array
    turn: Array


class Energy:
    """A sparse symmetric S, and all matrices within `error` of it, entry by entry.

    Raises LinAlgError unless all of them are positive definite.
    """

    def __init__(self, S: Matrix, error: Matrix | None = None) -> None:
        S = sp.csr_array(S)
        diagonal = S.diagonal()
        if not np.all(diagonal > 0) or (S != S.T).nnz:
            raise np.linalg.LinAlgError("not symmetric and positive definite")
        self._scale = power_of_two(1 / np.sqrt(diagonal))[:, None]
        scaling = sp.diags_array(self._scale[:, 0])
        self._S = sp.csr_array(scaling @ S @ scaling)
        self._size = _norm_bound(self._S)
        self._row_length = int(np.diff(self._S.indptr).max())
        self._factors = LU(self._S)
        self._floor = self._least_eigenvalue()
        doubt = 0.0 if error is None else _norm_bound(scaling @ sp.csr_array(error) @ scaling) / self._floor
        if not doubt < 0.5:
            raise np.linalg.LinAlgError("definite by less than its round-off")
        self._widening = 1 / (1 - doubt)  # x'Sx is at most this times the true energy

    def _least_eigenvalue(self) -> float:
        """A proven lower bound, for the scaled matrix."""
        n = self._S.shape[0]
        vector = 1 + np.random.default_rng(0).random(n)
        for _ in range(_POWER_STEPS):
            vector = self._factors.solve(vector / la.norm(vector))
        estimate = 1 / la.norm(vector)
        for share in _FLOOR_SHARES:
            shift = share * estimate
            defect = _definiteness_defect(sp.csc_array(self._S - shift * sp.eye_array(n))) + EPS * self._size
            if defect < shift / 2:
                return float(shift - defect)
        raise np.linalg.LinAlgError("not positive definite")

    def reach(self, Q: Array, error: Array | None = None) -> Reach:
        """`error` bounds the error that Q has already, entry by entry."""
        Q = Q * self._scale
        n, count = Q.shape
        # An S-orthonormal basis of the solutions. Nothing rests on its accuracy, since the residual is measured.
        basis = la.qr(self._factors.solve(Q), mode="economic", overwrite_a=True, check_finite=False)[0]
        basis = basis @ la.inv(la.cholesky(basis.T @ (self._S @ basis)))
        images = self._S @ basis
        weights = basis.T @ Q
        lengths = la.norm(basis, axis=0)
        image_errors = (self._row_length + 2) * EPS * self._size * lengths + (count + 2) * EPS * la.norm(images, axis=0)
        # Q = S basis @ weights + residual, and |basis' S x|^2 <= stretch * x'Sx.
        stretch = norm2(basis.T @ images) + la.norm(lengths) * (la.norm(image_errors) + n * EPS * la.norm(images))
        residuals = la.norm(Q - images @ weights, axis=0) + image_errors @ np.abs(weights)
        if error is not None:
            residuals += la.norm(error * self._scale, axis=0)
        # The last term covers the QR factorisation below, and the factor 2 the rounding of these bounds themselves.
        radii = 2 * (residuals / np.sqrt(self._floor) + 4 * count * EPS * la.norm(weights, axis=0))
        stacked = np.vstack(
            [weights * np.sqrt(stretch / (1 - _RESIDUAL_SHARE)), np.diag(radii * np.sqrt(count / _RESIDUAL_SHARE))]
        )
        turn, root = la.qr(stacked * np.sqrt(self._widening), mode="economic")
        return Reach(root.T, basis * self._scale, turn[: len(weights)])
