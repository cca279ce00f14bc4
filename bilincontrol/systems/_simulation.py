"""Simulation of bilinear systems."""

from typing import Any

import control
import numpy as np
import scipy.sparse as sp

from ..errors import ArgumentError, warn
from ..numerics._arrays import Array, dense, nonzero
from ..numerics._pencil import identity_like, join_diagonal
from ..support._arguments import choice
from ._bilinear import BilinearSS, as_bilinear
from ._random import RandomSystem
from ._records import channels, response, time_grid, vector
from ._recursion import MAX_KERNEL_STATES, Recursion, held_recursion, large_recursion, steps_of

_RAMP_TOLERANCE = 1e-8


def recursion_of(sys: BilinearSS, x0: Array, *, portable: bool = False) -> Recursion:
    """The exact step for held inputs. `portable` insists on the kernel that can become C."""
    A = [sys.A, *(sys.N[i] for i in sys._bilinear)]
    if sys.nstates > MAX_KERNEL_STATES and not portable:
        return large_recursion(A, sys.E, sys.B, sys.C, sys.D, sys._bilinear, bool(sys.dt), x0)
    A, B = [sys._divide(M) for M in A], [sys._divide(sys.B)]
    return held_recursion(A, B, dense(sys.C), sys.D, sys._bilinear, bool(sys.dt), x0)


def simulate(
    sys: Any, t: Any, u: Any = None, x0: Any = 0, *, hold: str = "zoh", keep_states: bool = True
) -> control.TimeResponseData:
    """Simulate ``E x' = A x + sum_i u_i N_i x + B u,  y = C x + D u``.

    With held inputs each step is a matrix exponential, so the result is exact to round-off for
    any stiffness and step. Above 120 states, steps take shift-and-invert Krylov iterations, to a
    relative 1e-12, and reuse their factorisations.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    t : array
        Increasing times, evenly spaced or not. In discrete time they advance by dt.
    u : array, DataFrame or dict
        All inputs, as channels by time or time by channels; a square array is channels by time.
        A table is matched by the signals' names. Constants are held throughout.
    x0 : array
        The state at ``t[0]``.
    hold : {"zoh", "foh"}
        Hold each input until the next sample, or interpolate it linearly. "foh" is exact in the
        linear terms, and refines the bilinear ones to a relative 1e-8, or warns.
    keep_states : bool
        False saves the memory of the states.

    Returns
    -------
    control.TimeResponseData
        Its arrays are channels by time, even with one channel.

    Examples
    --------
    >>> out = bc.simulate(bc.bss(-2, 1, 0, 1), [0, 1], u=1, x0=1).outputs
    >>> bool(np.isclose(out[0, 1], np.exp(-1)))
    True
    """
    if isinstance(sys, RandomSystem):
        raise ArgumentError("A stochastic plant simulates itself: call sys.simulate(t, paths=..., seed=...).")
    system = as_bilinear(sys)
    choice(hold, "hold", ("zoh", "foh"))
    if hold == "foh" and system.dt:
        raise ArgumentError('hold="foh" has no meaning in discrete time; leave hold out.')
    grid = time_grid(t, system.dt)
    record = channels(u, "u", system.input_labels, len(grid))
    start = vector(x0, "x0", system.nstates)
    if hold == "zoh" or len(grid) == 1 or not system.ninputs:
        outputs, states, _ = recursion_of(system, start).run(steps_of(grid), [record], keep_states)
    else:
        states = _ramped(system, grid, record, start)
        outputs, states = system.C @ states + system.D @ record, states if keep_states else None
    if not np.isfinite(outputs[:, -1]).all():
        warn("The response overflowed: the system is unstable for this input.")
    return response(system, grid, outputs, states, [record])


def _ramped(sys: BilinearSS, t: Array, u: Array, x0: Array) -> Array:
    """States under interpolated inputs.

    The inputs become integrator states driven by their slopes, which is exact for B u. For the
    bilinear terms, holding u at 1/6 and then at 5/6 of a substep is a Magnus method of order four.
    """
    n, m, k = sys.nstates, sys.ninputs, len(sys._bilinear)
    zero = sp.csr_array((m, m)) if sp.issparse(sys.A) else np.zeros((m, m))
    ramp = BilinearSS(
        join_diagonal(zero, sys.A, sys.B),
        [join_diagonal(zero, sys.N[i]) for i in sys._bilinear],
        np.eye(m + n, k + m, k) * (np.arange(m + n) < m)[:, None],
        np.zeros((0, m + n)),
        E=None if sys.E is None else join_diagonal(identity_like(zero), sys.E),
    )
    recursion, h = recursion_of(ramp, np.zeros(m + n)), np.diff(t)
    change, level = np.diff(u), u[sys._bilinear]

    def run(parts: int) -> Array:
        at = ((np.arange(parts)[:, None] + [1 / 6, 5 / 6]) / parts).ravel()
        states = np.empty((n, len(t)))
        states[:, 0], block = x0, max(1, 2**20 // (len(at) * (n + m)))
        for first in range(0, len(h), block):
            span = slice(first, min(first + block, len(h)))
            held = level[:, span, None] + change[sys._bilinear, span, None] * at
            slopes = np.repeat(change[:, span] / h[span], len(at), axis=1)
            recursion.memory["x"][:] = np.r_[u[:, first], states[:, first]]
            record = [held.reshape(k, slopes.shape[1]), slopes]
            inner: Any = recursion.run(np.repeat(h[span] / len(at), len(at)), record, True)[1]
            ends = np.column_stack([inner[:, len(at) :: len(at)], recursion.memory["x"]])
            states[:, span.start + 1 : span.stop + 1] = ends[m:]
        return states

    states = run(1)
    if not change[sys._bilinear].any():
        return states
    for power in range(1, 11 if n <= MAX_KERNEL_STATES else 4):
        coarse, states = states, run(2**power)
        if not np.isfinite(states).all():
            return states
        error = np.max(np.abs(states - coarse).max(axis=1) / nonzero(np.abs(states).max(axis=1)))
        if error <= _RAMP_TOLERANCE:
            return states
    warn(f'hold="foh" reached a relative accuracy of about {error:.1e} only; use a finer time grid.')
    return states
