"""Output injection: subtracting G y from x' leaves an observer's problem the same, and can make it stable.

The systems here go from the disturbances to [sensors; targets].
"""

import numpy as np
import scipy.linalg as la

from ...errors import FailureReason, NoCertificateError
from ...numerics._arrays import Array, instability, is_stable, nonzero
from ...numerics._riccati import kalman_gain
from ...numerics._scaling import state_scale
from ...systems._lpv import LPVSystem

# The noise that is added to every state and sensor, relative to the plant's own. The second is for a plant whose
# unstable modes the disturbances hardly reach.
_ADDED_NOISE = (1e-6, 1e-2)
_MARGINAL = 1e-12  # a pole this near to the boundary, relative to the fastest, is not stable


class NotDetectable(NoCertificateError):
    """Keeps its finding apart from its advice, since a caller may know a better way out."""

    reason = FailureReason.NOT_DETECTABLE

    @property
    def finding(self) -> str:
        return self.args[0]

    def __str__(self) -> str:
        return f"{self.finding} Add a sensor that sees this mode, or remove the mode."


def injected(system: LPVSystem, G: Array) -> LPVSystem:
    """Subtract G times the first outputs from x'."""
    sensors = system.outputs(slice(G.shape[1]))
    return system.with_matrices(A=system.A - G @ sensors.C, B=system.B - G @ sensors.D)


def stabilising_gain(system: LPVSystem, sensors: int, u: Array, *, always_kalman: bool = False) -> Array:
    """A gain that makes A(u) - G C(u) stable: zero if that will do, and otherwise Kalman's for unit noise."""
    frozen = system.frozen(u).outputs(slice(sensors))
    scale = state_scale(frozen.A.constant, (), frozen.B.constant, frozen.C.constant, discrete=system.discrete)
    A, B, C, D = frozen.rescaled(scale).at_centre()
    stable = is_stable(A, system.discrete)
    if always_kalman or not stable:
        for noise in _ADDED_NOISE:
            G = kalman_gain(A, B, C, D, system.discrete, noise)
            if G is not None and is_stable(A - G @ C, system.discrete):
                return scale[:, None] * G
    if stable:
        return np.zeros((system.n, sensors))
    where = f" at u = {u.tolist()}" if len(u) else ""
    raise NotDetectable(
        f"The plant is not detectable{where}: no sensor sees its pole {_hidden_pole(A, C, system.discrete):.4g}, "
        "which is not stable."
    )


def _hidden_pole(A: Array, C: Array, discrete: bool) -> complex:
    """Of the poles that are not stable, the one whose eigenvector the sensors see least: the PBH test."""
    poles, shapes = np.linalg.eig(A)
    visibility = la.norm(C / nonzero(la.norm(C, axis=1))[:, None] @ shapes, axis=0)
    visibility[instability(poles, discrete) < -_MARGINAL * np.abs(poles).max()] = np.inf
    return poles[np.argmin(visibility)]
