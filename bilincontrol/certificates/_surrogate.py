"""A small surrogate of a large LFT, on which searches run at a cost that is free of the plant's size.

It is a balanced truncation, with the channels that matter least left out. Nothing is proven of
it: the proof is made on the full LFT.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import Array, is_stable, nonzero, psd_factor
from ..numerics._lyapunov import Lyapunov
from ..numerics._scaling import balancing
from ._lft import LFT

_HANKEL_TOLERANCE = 1e-7  # far below the 0.1 % to which gamma is sought, even where an error is a small difference
CHANNELS = 40  # the scalings have up to its square in unknowns, and BFGS that number's square in memory
_GRAMIAN_RANK = 1e-17  # only eigenvalues that are zero or negative by round-off go
_FAINTEST_SIGNAL = 1e-12  # a signal with less variance than this fraction of the largest is not magnified further
_COARSER_TOLERANCES = (1, 3, 10, 100)  # states near round-off can come out unstable, and are then dropped too


@dataclass(frozen=True)
class Surrogate:
    """`small` has the frequency response of ``full.with_channels(leading)``.

    `full` is the given LFT, with each parameter's channels turned so that the strongest come first.
    """

    full: LFT
    leading: Array
    small: LFT


def surrogate(lft: LFT, tol: float = _HANKEL_TOLERANCE, channels: int = CHANNELS) -> Surrogate:
    """Keep at most this many channels, and the Hankel values above `tol` times the largest. A must be stable."""
    scale = lft.state_scale()
    scaled = lft.rescaled(scale)
    solver = Lyapunov(scaled.A, lft.discrete)
    full, leading = _ordered_channels(lft, scaled, solver, channels)
    return Surrogate(full, leading, _truncated(full.rescaled(scale).with_channels(leading), solver, tol))


def _equalised_gramians(solver: Lyapunov, B: Array, C: Array, N: Sequence[Array] = ()) -> tuple[Array, Array]:
    """Gramians in which every input and every output counts the same, whatever its unit."""

    def amplitude(variance: Array) -> Array:
        return np.sqrt(nonzero(np.maximum(variance, _FAINTEST_SIGNAL * variance.max(initial=0.0))))

    dual = solver.transposed()
    B = B / nonzero(la.norm(B, axis=0))
    C = C / nonzero(la.norm(C, axis=1))[:, None]
    output_variances = np.sum((C @ solver.series(B, ())) * C, axis=1)
    input_effects = np.sum((dual.series(C.T, ()) @ B) * B, axis=0)
    P = solver.series(B / amplitude(input_effects), N)
    Q = dual.series(C.T / amplitude(output_variances), [M.T for M in N])
    return P, Q


def _ordered_channels(lft: LFT, scaled: LFT, solver: Lyapunov, channels: int) -> tuple[LFT, Array]:
    """Rotate each parameter's channels, which leaves p = delta q as it is, and mark the leading ones."""
    k = lft.k
    leading = np.ones(k, bool)
    ranks = np.bincount(lft.groups)
    if np.all(ranks <= 1):
        return lft, leading
    if lft.D[k:, k:].size:
        N = [scaled.B[:, :k][:, lft.groups == i] @ scaled.C[:k][lft.groups == i] for i in range(len(ranks))]
        P, Q = _equalised_gramians(solver, scaled.B[:, k:], scaled.C[k:], N)
    else:
        P, Q = _equalised_gramians(solver, scaled.B[:, :k], scaled.C[:k])
    affordable = [cap for cap in range(1, channels + 1) if np.minimum(ranks, cap).sum() <= channels]
    most = max(affordable, default=1)
    B, C, D = lft.B.copy(), lft.C.copy(), lft.D.copy()
    for group in np.flatnonzero(ranks > 1):
        own = np.flatnonzero(lft.groups == group)
        excitation = scaled.C[own] @ P @ scaled.C[own].T  # how large q gets
        effect = scaled.B[:, own].T @ Q @ scaled.B[:, own]  # how much p moves the outputs
        importance = sum(M / (np.trace(M) or 1.0) for M in (excitation, effect))
        rotation = np.linalg.eigh(importance)[1][:, ::-1]
        B[:, own] = B[:, own] @ rotation
        D[:, own] = D[:, own] @ rotation
        C[own] = rotation.T @ C[own]
        D[own] = rotation.T @ D[own]
        leading[own[most:]] = False
    return replace(lft, B=B, C=C, D=D), leading


def _truncated(lft: LFT, solver: Lyapunov, tol: float) -> LFT:
    """A stable balanced truncation, or the LFT itself if there is none."""
    P, Q = _equalised_gramians(solver, lft.B, lft.C)
    hsv, V, Wt = balancing(psd_factor(P, _GRAMIAN_RANK), psd_factor(Q, _GRAMIAN_RANK), tol)
    # Wt V is the identity only up to round-off, which must not be added to the small A - I of fast sampling.
    A = Wt @ (lft.A - lft.discrete * np.eye(lft.n)) @ V + lft.discrete * np.eye(len(Wt))
    B, C = Wt @ lft.B, lft.C @ V
    for factor in _COARSER_TOLERANCES:
        order = int(np.sum(hsv > tol * factor * hsv.max(initial=0.0)))
        if order and is_stable(A[:order, :order], lft.discrete):
            return replace(lft, A=A[:order, :order], B=B[:order], C=C[:, :order])
    return lft
