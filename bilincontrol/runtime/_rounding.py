"""First-order estimates of what single precision costs. They are estimates, with u frozen, and no proofs."""

import numpy as np

from ..numerics._arrays import Array
from ..systems._box import some_corners
from ..systems._lpv import Frozen
from ._dynamics import Dynamics
from ._rest import without_integrators

# The unit round-off of C's float.
SINGLE_ROUND_OFF = 2.0**-24
# The dynamics are frozen at the centre of the bounds, and at no more corners than this.
_PROBED_CORNERS = 8
# A response is probed at the poles' frequencies, at no more than these, and this far below the slowest, for a constant.
_PROBED_POLES = 12
_BELOW_SLOWEST = 0.01


def _poles(dynamics: Dynamics) -> Array:
    """The moduli of the poles at the centre, without the integrators, in rising order."""
    V, Wt = without_integrators(dynamics)
    return np.sort(np.abs(np.linalg.eigvals(Wt @ dynamics.system.at_centre().A @ V)))


def stalling_error(dynamics: Dynamics, dt: float) -> float:
    """The error of a state that is summed without compensation, relative to its size.

    A change below round-off is lost. So a mode that closes the fraction f of its error in each
    step stalls, up to round-off / f from where it should be.
    """
    poles = _poles(dynamics)
    if not len(poles):
        return 0.0
    fraction = poles[0] if dynamics.system.discrete else poles[0] * dt
    return SINGLE_ROUND_OFF / min(float(fraction), 1.0)


def cancellation_error(dynamics: Dynamics, dt: float, sizes: Array | None) -> tuple[Array, Array]:
    """The error of each estimate from rounding the products of a step, and the size of that estimate.

    Each product is taken to be off by round-off, and that error passes through the filter. Errors
    add in squares. `sizes` holds the inputs' sizes, means included. Without it each input is given
    the size at which it loads the sums as much as any other, and only the ratio has a meaning.
    """
    system = dynamics.system.rescaled(dynamics.system.state_scale())
    poles = _poles(dynamics)
    if not len(poles):
        poles = np.array([1.0 if system.discrete else 1 / dt])
    spread = poles[np.unique(np.linspace(0, len(poles) - 1, _PROBED_POLES).astype(int))]
    frequencies = [_BELOW_SLOWEST * poles[0], *spread]
    # Probing to the right of the axis keeps clear of an undamped pole.
    shifts = [frequency * (_BELOW_SLOWEST + 1j) for frequency in frequencies]
    points = [system.bounds.mean(axis=1), *some_corners(system.bounds, _PROBED_CORNERS)]
    responses = np.array([_responses(system.at(u), shift) for u in points for shift in shifts])
    gain, load, error = responses.max(axis=0)
    equal_loads = np.divide(1.0, load, out=np.zeros_like(load), where=load > 0)
    weights = equal_loads if sizes is None else sizes
    return SINGLE_ROUND_OFF * np.linalg.norm(error * weights, axis=1), np.linalg.norm(gain * weights, axis=1)


def _responses(frozen: Frozen, shift: complex) -> tuple[Array, Array, Array]:
    """From each input to each estimate: the gain, the size of the terms of its sum, and the error over round-off."""
    A, B, C, D = frozen
    resolvent = np.linalg.inv(shift * np.eye(len(A)) - A)
    states = resolvent @ B
    squares = np.abs(states) ** 2
    in_estimate = C**2 @ squares + D**2
    in_step = A**2 @ squares + B**2
    error = np.abs(C @ resolvent) ** 2 @ in_step + in_estimate
    return np.abs(C @ states + D), np.sqrt(in_estimate), np.sqrt(error)
