"""Factorisations of A + p E for many p, where the states can be ordered so that both matrices have a narrow band.

Chains, beams, masts and lines are of this kind. The ordering is found once (reverse Cuthill-McKee), and
LAPACK's band solver then takes a fraction of the time in which SuperLU would analyse the pattern again.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ._arrays import Array

# The work grows with the square of the number of diagonals on each side. Near this number, SuperLU catches up.
_MAX_WIDTH = 24


class BandLU:
    """The LU factors of a complex band matrix, with the `solve` of `LU`. They overwrite `diagonals`."""

    def __init__(self, diagonals: Array, width: int, order: Array) -> None:
        self._width = width
        self._order = order
        self._factors, self._pivots, zero_pivot = lapack.zgbtrf(diagonals, width, width, overwrite_ab=True)
        if zero_pivot:
            raise np.linalg.LinAlgError("singular matrix")

    def solve(self, rhs: Array, transpose: bool = False) -> Array:
        """M^-1 rhs, or M^-T rhs. The transpose is not conjugated."""
        width = self._width
        ordered, _ = lapack.zgbtrs(self._factors, width, width, rhs[self._order], self._pivots, trans=int(transpose))
        X = np.empty(rhs.shape, complex)
        X[self._order] = ordered
        return X


class BandPencil:
    """A and E in the order of states that gives them a narrow band, if `is_narrow`."""

    def __init__(self, A: sp.csr_array, E: sp.csr_array) -> None:
        pattern = sp.coo_array(abs(A) + abs(E))
        self._order = reverse_cuthill_mckee(sp.csr_array(pattern + pattern.T), symmetric_mode=True)
        place = np.argsort(self._order)
        rows, columns = place[pattern.row], place[pattern.col]
        self._width = int(np.abs(rows - columns).max())
        self.is_narrow = self._width <= _MAX_WIDTH
        # LAPACK keeps one diagonal in each row, below `width` free rows for the fill that pivoting causes.
        self._shape = (3 * self._width + 1, A.shape[0])
        self._positions = 2 * self._width + rows - columns + self._shape[0] * columns
        self._A_entries = A[pattern.row, pattern.col]
        self._E_entries = E[pattern.row, pattern.col]

    def factors(self, shift: complex) -> BandLU:
        """Factor A + shift E. Raises LinAlgError if it is exactly singular."""
        diagonals = np.zeros(self._shape[0] * self._shape[1], complex)
        diagonals[self._positions] = self._A_entries + shift * self._E_entries
        return BandLU(diagonals.reshape(self._shape, order="F"), self._width, self._order)
