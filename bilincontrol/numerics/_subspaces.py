"""Subspaces that several matrices share."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la

from ._arrays import Array, nonzero


def invariant_span(start: Array, maps: Sequence[Array], tol: float) -> Array:
    """An orthonormal basis of the least subspace that holds `start`, and that each map takes into itself.

    This is the block Arnoldi method with several maps, at a cost of O(n^3) for each.
    """
    n = len(start)
    # With everything of norm 1, one tolerance serves whatever the units.
    maps = [M / (np.abs(M).sum(axis=0).max(initial=0.0) or 1.0) for M in maps]
    candidates = start / nonzero(la.norm(start, axis=0))
    basis = start[:, :0]
    while candidates.size and basis.shape[1] < n:
        for _ in range(2):  # one pass of Gram-Schmidt leaves round-off that would count as a direction
            candidates = candidates - basis @ (basis.T @ candidates)
        directions, sizes, _ = np.linalg.svd(candidates, full_matrices=False)
        new = directions[:, sizes > tol][:, : n - basis.shape[1]]
        # Normalising a weak direction magnifies what is left in it of the basis.
        new = np.linalg.qr(new - basis @ (basis.T @ new))[0]
        basis = np.hstack([basis, new])
        candidates = np.hstack([M @ new for M in maps])
    return basis
