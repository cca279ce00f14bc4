"""Coordinates and units in which solvers work, whatever units the user brought."""

from dataclasses import dataclass

import numpy as np

from ..numerics._arrays import Array, norm2, sym
from ..numerics._lyapunov import Lyapunov
from ..numerics._scaling import regular_balancing
from ._lpv import LPVSystem


@dataclass(frozen=True)
class Frame:
    """Coordinates x = T xs, time rate * t and outputs e / gain, in which a system's numbers are near 1.

    Discrete time cannot be rescaled, so its rate is 1. Its `pace` is the fraction by which the state
    typically changes in a step: A - I is of that size, and B and C of its square root.
    """

    T: Array
    Tinv: Array
    rate: float
    gain: float
    pace: float = 1.0

    def enter(self, system: LPVSystem) -> LPVSystem:
        # Tinv T is the identity only up to round-off, which must not be added to a small A - I.
        rest = np.eye(system.n) * system.discrete
        moved = system.with_matrices(A=system.A - rest).projected(self.T, self.Tinv).slowed(self.rate)
        return moved.with_matrices(A=moved.A + rest, C=moved.C / self.gain, D=moved.D / self.gain)

    def lyapunov(self, P: Array) -> Array:
        """Map a Lyapunov matrix back to the user's units."""
        return sym(self.Tinv.T @ P @ self.Tinv * (self.gain**2 / self.rate))


def reach_gramian(system: LPVSystem, solver: Lyapunov) -> Array:
    """A measure of how far the inputs move each direction, over the box of a centred system.

    It is a short sum of the bilinear Gramian's series, so it exists wherever A(0) is stable.
    `solver` is for A(0).
    """
    return solver.series(np.hstack(system.B.coefficients()), list(system.A.terms.values()))


def balanced_frame(system: LPVSystem, floor: float = 1e-6, gain: float | None = None) -> Frame:
    """Balance a system that is stable at its centre (Moore, IEEE Trans. Automat. Control 26, 1981).

    `floor` is the least Hankel value, relative to the largest; it keeps T invertible for a system
    that is not minimal. `gain` is the expected L2 gain, by default the largest Hankel value.
    """
    centred = system.centred()
    scale = centred.state_scale()
    centred = centred.rescaled(scale)
    solver = Lyapunov(centred.A.offset, system.discrete)
    P = reach_gramian(centred, solver)
    Q = reach_gramian(centred.dual(), solver.transposed())
    hsv, V, Wt = regular_balancing(P, Q, floor)
    # The geometric mean of the states' speeds, each counted by its Hankel value.
    speeds = np.linalg.norm(Wt @ (centred.A.offset - np.eye(system.n) * system.discrete) @ V, axis=1)
    speed = float(np.exp(hsv @ np.log(speeds) / hsv.sum()))
    rate, pace = (1.0, min(speed, 1.0)) if system.discrete else (speed, 1.0)
    if gain is None:
        gain = max(float(hsv[0]), *(norm2(M) for M in centred.D.coefficients()))
    scale = scale * np.sqrt(gain / rate)
    return Frame(scale[:, None] * V, Wt / scale, rate, gain, pace)
