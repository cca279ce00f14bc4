"""The response to inputs that are interpolated linearly between samples: a first-order hold.

The inputs become integrator states that their slopes drive, which is exact for the linear terms.
For the bilinear ones, holding u at 1/6 and then at 5/6 of a substep is the commutator-free Magnus
method of order four (Blanes and Moan, Appl. Numer. Math. 56, 2006). The substeps are halved
until the result settles.
"""

import numpy as np
import scipy.sparse as sp

from ..errors import warn
from ..numerics._arrays import Array, nonzero
from ..numerics._pencil import identity_like, join_diagonal
from ._bilinear import BilinearSS, view_of
from ._held_steps import recursion_of
from ._recursion import MAX_KERNEL_STATES, Recursion
from ._view import PlantView

_TOLERANCE = 1e-8  # of each state's peak; far below the error of interpolating real samples
_HOLD_POINTS = (1 / 6, 5 / 6)
# How often a step may be halved. A large model's substeps each need a factorisation, so it gets fewer.
_HALVINGS = 10
_HALVINGS_IF_LARGE = 3
_BLOCK_ENTRIES = 2**20  # of the substeps' states that are in memory at once


def ramped_response(view: PlantView, t: Array, u: Array, x0: Array) -> tuple[Array, Array]:
    """The outputs and the states, as channels by time."""
    states = _settled_states(view, t, u, x0)
    outputs = view.offset.C @ states + view.offset.D @ u
    for i in view.bilinear:
        outputs += u[i] * (view.slopes[i].C @ states + view.slopes[i].D @ u)
    return outputs, states


def _settled_states(view: PlantView, t: Array, u: Array, x0: Array) -> Array:
    recursion = recursion_of(view_of(_with_integrators(view)), np.zeros(len(u) + view.n))
    states = _states(recursion, view.bilinear, t, u, x0, substeps=1)
    if not np.diff(u[view.bilinear]).any():
        return states
    for halving in range(1, 1 + (_HALVINGS if view.n <= MAX_KERNEL_STATES else _HALVINGS_IF_LARGE)):
        coarse = states
        states = _states(recursion, view.bilinear, t, u, x0, substeps=2**halving)
        if not np.isfinite(states).all():
            return states
        error = np.max(np.abs(states - coarse).max(axis=1) / nonzero(np.abs(states).max(axis=1)))
        if error <= _TOLERANCE:
            return states
    warn(f'hold="foh" reached a relative accuracy of about {error:.1e} only; use a finer time grid.')
    return states


def _with_integrators(view: PlantView) -> BilinearSS:
    """The system with the state [u; x], and the inputs [the held bilinear inputs; the slopes of all inputs]."""
    m = len(view.inputs)
    held = len(view.bilinear)
    zero = sp.csr_array((m, m)) if sp.issparse(view.offset.A) else np.zeros((m, m))
    B = np.zeros((m + view.n, held + m))
    B[:m, held:] = np.eye(m)
    return BilinearSS(
        join_diagonal(zero, view.offset.A, view.offset.B),
        [join_diagonal(zero, view.slopes[i].A, view.slopes[i].B) for i in view.bilinear],
        B,
        np.zeros((0, m + view.n)),
        E=None if view.mass.E is None else join_diagonal(identity_like(zero), view.mass.E),
    )


def _states(recursion: Recursion, bilinear: list[int], t: Array, u: Array, x0: Array, substeps: int) -> Array:
    """The states at the samples, with each step cut into this many substeps."""
    fractions = ((np.arange(substeps)[:, None] + _HOLD_POINTS) / substeps).ravel()
    holds = len(fractions)
    h = np.diff(t)
    change = np.diff(u)
    states = np.empty((len(x0), len(t)))
    states[:, 0] = x0
    block = max(1, _BLOCK_ENTRIES // (holds * (len(x0) + len(u))))
    for first in range(0, len(h), block):
        span = slice(first, min(first + block, len(h)))
        held = u[bilinear, span, None] + change[bilinear, span, None] * fractions
        slopes = np.repeat(change[:, span] / h[span], holds, axis=1)
        recursion.memory["x"][:] = np.r_[u[:, first], states[:, first]]
        record = [held.reshape(len(bilinear), slopes.shape[1]), slopes]
        inner = recursion.run(np.repeat(h[span] / holds, holds), record, keep_states=True)[1]
        assert inner is not None
        at_samples = np.column_stack([inner[:, holds::holds], recursion.memory["x"]])
        states[:, span.start + 1 : span.stop + 1] = at_samples[len(u) :]
    return states
