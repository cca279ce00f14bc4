"""Fewer channels for an LFT that is only a model, since a step of the search costs their cube."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import Array, nonzero, norm2
from ..numerics._lyapunov import Lyapunov
from ..numerics._scaling import balancing
from ..systems._box import spread_points
from ._lft import LFT

# A model's dynamics may be off by this fraction of their own decay. The proof's slack must cover it.
MISMATCH = 1e-4
_IDLE_CHANNEL = 1e-11  # a combination of channels this weak is the round-off of one that does nothing
_FEW_CHANNELS = 8  # these cost less than it would to thin them
_TEST_POINTS = 4  # corners, and as many points inside the box
# Hankel values below these multiples of the mismatch are dropped, if the result then passes the test.
_CUTS = (1.0, 0.3, 0.1, 0.03, 0.01)


def _projected(lft: LFT, V: Array, Wt: Array, groups: Sequence[int] | Array) -> LFT:
    """The LFT in the channels p = V pr, qr = Wt q."""
    into = la.block_diag(V, np.eye(lft.B.shape[1] - lft.k))
    out = la.block_diag(Wt, np.eye(len(lft.C) - lft.k))
    return LFT(lft.A, lft.B @ into, out @ lft.C, out @ lft.D @ into, np.array(groups, int), lft.discrete)


def without_idle_channels(lft: LFT) -> LFT:
    """Drop the combinations of a group's channels that drive nothing, and those that read nothing."""
    while True:
        before = lft.k
        lft = _dual(_driving_channels(_dual(_driving_channels(lft))))
        if lft.k == before:
            return lft


def _dual(lft: LFT) -> LFT:
    return replace(lft, A=lft.A.T, B=lft.C.T, C=lft.B.T, D=lft.D.T)


def _driving_channels(lft: LFT) -> LFT:
    k = lft.k
    driven = np.vstack([lft.B[:, :k], lft.D[:, :k]])
    bases = [np.zeros((k, 0))]
    groups: list[int] = []
    for group in np.unique(lft.groups):
        own = lft.groups == group
        rows = driven[:, own]
        rows = rows / nonzero(np.abs(rows).max(axis=1, keepdims=True))
        _, values, directions = np.linalg.svd(rows, full_matrices=False)
        rank = int(np.sum(values > _IDLE_CHANNEL * values.max(initial=0.0)))
        basis = np.eye(k)[:, own]
        bases.append(basis if rank == own.sum() else basis @ directions[:rank].T)
        groups += [group] * rank
    basis = np.hstack(bases)
    return _projected(lft, basis, basis.T, groups)


def without_weak_channels(lft: LFT) -> LFT:
    """A balanced truncation of a continuous LFT's channels that keeps its matrices within the mismatch.

    Each group is balanced by itself (Beck, Doyle and Glover, IEEE Trans. Automat. Control 41, 1996).
    An error dA counts as 2 |X dA|, where A'X + X A = -I. Each input and output counts by its own size.
    """
    n, k = lft.n, lft.k
    if k <= _FEW_CHANNELS or not n:
        return lft
    scaled = lft.rescaled(lft.state_scale())
    solver = Lyapunov(scaled.A.T)
    if solver.poles.real.max() >= 0:
        return lft
    X = 2 * solver.solve(np.eye(n))
    box = np.tile([-1.0, 1.0], (lft.groups.max() + 1, 1))
    points = spread_points(box, _TEST_POINTS)

    def matrices(model: LFT) -> Array:
        frozen = (model.frozen(point).at_centre() for point in points)
        return np.array([np.block([[X @ each.A, X @ each.B], [each.C, each.D]]) for each in frozen])

    exact = matrices(scaled)
    columns = np.r_[np.ones(n), 1 / nonzero(la.norm(exact[:, :n, n:], axis=1).max(axis=0))]
    rows = np.r_[np.ones(n), 1 / nonzero(la.norm(exact[:, n:] * columns, axis=2).max(axis=0))][:, None]
    U, Vt = scaled.factors()
    effect = rows * np.vstack([X @ U[:n], U[n:]])
    # The Gramians are sums over frozen parameters: of what q is there, and of what an error in p does.
    snapshots = [point[lft.groups] for point in np.vstack([points, points / 2])]
    loop = lft.D[:k, :k]
    reach = np.hstack([np.linalg.solve(np.eye(k) - loop * delta, Vt * columns) for delta in snapshots])
    visibility = np.hstack([np.linalg.solve(np.eye(k) - loop.T * delta, effect.T) for delta in snapshots])
    reach, visibility = (la.qr(M.T, mode="r")[0][:k].T / np.sqrt(len(snapshots)) for M in (reach, visibility))
    parts = {
        group: balancing(reach[lft.groups == group], visibility[lft.groups == group], _IDLE_CHANNEL)
        for group in np.unique(lft.groups)
    }

    for cut in _CUTS:
        bases, readings, groups = [], [], []
        for group, (hsv, V, Wt) in parts.items():
            count = min(int(np.sum(hsv > cut * MISMATCH)), len(Wt))
            own = np.eye(k)[:, lft.groups == group]
            # An orthonormal basis keeps the channels' sizes, from which the search starts.
            basis, triangle = np.linalg.qr(V[:, :count])
            bases.append(own @ basis)
            readings.append(triangle @ Wt[:count] @ own.T)
            groups += [group] * count
        projection = (np.hstack(bases), np.vstack(readings), groups)
        if max(map(norm2, rows * (matrices(_projected(scaled, *projection)) - exact) * columns)) <= MISMATCH:
            return _projected(lft, *projection)
    return lft
