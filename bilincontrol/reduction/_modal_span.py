"""Reachable and observable spaces, found for each group of equal poles.

A subspace that A maps into itself is the sum of its parts in A's spectral subspaces. Seeking each part on its own
avoids long Krylov sequences, whose round-off grows until it looks like a direction, and in which fast modes hide
slow ones.
"""

import numpy as np
import scipy.linalg as la
from scipy.sparse.csgraph import connected_components

from ..numerics._arrays import EPS, Array, nonzero

# Poles stay in one block if it takes a transformation with larger entries to part them. That limits the round-off.
_LARGEST_SHEAR = 1e3
# Poles form one group if they differ by less than this fraction, or by less than the round-off of the largest.
_SAME_POLE = 1e-4
_POLE_ROUND_OFF = 1e3 * EPS
# Strong directions are taken first, since a weak one is mostly round-off. The threshold falls by this factor.
_THRESHOLD_STEP = 0.03


class ModalForm:
    """A = V diag(blocks) W' with W' V = I (Bavely and Stewart, SIAM J. Numer. Anal. 16, 1979).

    Attributes
    ----------
    groups : list of arrays
        The coordinates of each group of poles.
    spread : array
        The block-diagonal A less each group's mean pole, relative to the size of that group's block.
    """

    def __init__(self, A: Array) -> None:
        from slycot import mb03rd

        n = len(A)
        blocks, self.V, sizes, poles = mb03rd(n, *la.schur(A), pmax=_LARGEST_SHEAR)
        self.W = np.linalg.inv(self.V).T
        round_off = _POLE_ROUND_OFF * np.abs(poles).max()
        block = np.repeat(np.arange(len(sizes)), sizes)
        close = np.abs(poles[:, None] - poles) <= _SAME_POLE * np.abs(poles) + round_off
        count, group = connected_components(close | (block[:, None] == block), directed=False)
        self.groups = [np.flatnonzero(group == k) for k in range(count)]
        self.spread = np.zeros((n, n))
        for rows in self.groups:
            part = blocks[np.ix_(rows, rows)]
            size = max(la.norm(part, 1), round_off / _SAME_POLE) or 1.0
            self.spread[np.ix_(rows, rows)] = (part - poles[rows].real.mean() * np.eye(len(rows))) / size


def grouped_span(start: Array, maps: list[Array], groups: list[Array], tol: float) -> tuple[Array, list[Array]]:
    """The least subspace that holds `start`, that the maps keep, and that has a part of its own in each group.

    `start` and the maps have norms near 1. Returns an orthonormal basis, and the columns of each group.
    """
    n = len(start)
    bases = [np.zeros((len(rows), 0)) for rows in groups]
    waiting = [np.zeros((len(rows), 0)) for rows in groups]
    candidates = start
    threshold = max(_THRESHOLD_STEP, tol)
    while True:
        found = np.zeros((n, 0))
        for k, rows in enumerate(groups):
            basis = bases[k]
            if basis.shape[1] == len(rows) or not (waiting[k].size or candidates[rows].any()):
                continue
            pool = np.hstack([waiting[k], candidates[rows]])
            for _ in range(2):  # one pass of Gram-Schmidt leaves round-off that would count as a direction
                pool = pool - basis @ (basis.T @ pool)
            directions, sizes, _ = np.linalg.svd(pool, full_matrices=False)
            waiting[k] = (directions * sizes)[:, (sizes > tol) & (sizes <= threshold)]
            new = directions[:, sizes > threshold][:, : len(rows) - basis.shape[1]]
            if new.size:
                new = np.linalg.qr(new - basis @ (basis.T @ new))[0]
                bases[k] = np.hstack([basis, new])
                found = np.hstack([found, _embedded(new, rows, n)])
        if not found.size:
            if threshold <= tol:
                break
            threshold = max(threshold * _THRESHOLD_STEP, tol)
        candidates = np.hstack([M @ found for M in maps])
    ends = np.cumsum([basis.shape[1] for basis in bases])
    columns = [np.arange(end - basis.shape[1], end) for basis, end in zip(bases, ends, strict=True) if basis.size]
    return np.hstack([_embedded(basis, rows, n) for basis, rows in zip(bases, groups, strict=True)]), columns


def _embedded(part: Array, rows: Array, n: int) -> Array:
    whole = np.zeros((n, part.shape[1]))
    whole[rows] = part
    return whole


def _unit_columns(M: Array, groups: list[Array]) -> Array:
    """M with the part of each column in each group scaled to length 1."""
    M = M.copy()
    for rows in groups:
        M[rows] /= nonzero(la.norm(M[rows], axis=0))
    return M


def minimal_bases(form: ModalForm, N: list[Array], B: Array, C: Array, tol: float, local: bool) -> tuple[Array, Array]:
    """V and W of the observable part of the reachable space.

    With `local`, B and C are judged in each group on its own. A faint mode then stays, and only its copies go.
    """
    parts = form.groups if local else [np.arange(len(B))]
    couplings = [form.W.T @ M @ form.V for M in N]
    maps = [form.spread, *(M / (la.norm(M, 1) or 1.0) for M in couplings)]
    reachable, groups = grouped_span(_unit_columns(form.W.T @ B, parts), maps, form.groups, tol)
    basis = reachable
    if reachable.size:
        seen = reachable.T @ _unit_columns((C @ form.V).T, parts)
        observable, _ = grouped_span(seen, [reachable.T @ M.T @ reachable for M in maps], groups, tol)
        basis = reachable @ observable
    return form.V @ basis, form.W @ basis
