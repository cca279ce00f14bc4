"""Second moments and the stochastic gain of a system with multiplicative noise, without an LMI.

The system is ``s+ = sum_j v_j (A_j s + B_j w)`` and ``e = C s``. Here v_0 = 1, and the other v_j
are white, uncorrelated and of unit variance. The theory is that of El Bouhtouri, Hinrichsen and
Pritchard, "H-infinity-type control for discrete-time stochastic systems", International Journal
of Robust and Nonlinear Control, 1999.
"""

import logging
from dataclasses import dataclass

import numpy as np

from ..numerics._arrays import Array, sym
from ..numerics._definite import is_positive
from ..numerics._dense_gramians import DenseGramians, Divergent, Unstable
from ..numerics._riccati import scaled_solve
from ..numerics._scaling import regular_balancing, state_scale
from ..systems._error_system import Tracking, error_system, tracking_error_system
from ..systems._lpv import LPVSystem
from ..systems._multiplicative import NoiseChannels

_log = logging.getLogger(__name__)

# The relative width at which the bisection on gamma stops: the seven digits of `stochastic_gain`.
_GAIN_TOLERANCE = 1e-7
# Newton's method has converged once trace(Q) changes by this fraction, far below the tolerance above.
_NEWTON_TOLERANCE = 1e-10
# Next to the gain, Newton's method only halves its error in a step. This is twice what it then needs.
_NEWTON_STEPS = 80
# The search for an upper bound doubles gamma at most this often, which spans sixty decades.
_DOUBLINGS = 200
# Both Gramians are raised by this fraction, so that a system that is not minimal can be balanced.
_BALANCING_FLOOR = 1e-12


def second_moment(A: Array, W: Array, discrete: bool = True) -> Array | None:
    """Solve ``X = sum_j A_j X A_j' + W``. Return None unless the A_j are mean-square stable.

    In continuous time the equation is ``A_0 X + X A_0' + sum_(j>0) A_j X A_j' + W = 0``. Both are
    those of a bilinear system's Gramian, whose solver this calls.
    """
    scale = state_scale(A[0], A[1:])
    scaled = A * scale / scale[:, None]
    units = np.outer(scale, scale)
    try:
        solver = DenseGramians(scaled[0], list(scaled[1:]), discrete)
        return solver.solve(W / units, False, 1.0, None)[0] * units
    except (Unstable, Divergent):
        return None


def are_stable(A: Array, discrete: bool = True) -> bool:
    """Whether the channels A_j are mean-square stable."""
    return second_moment(A, np.eye(A.shape[1]), discrete) is not None


@dataclass(frozen=True)
class NoisySystem:
    """The system of this module. The first axis of A and B is the channel j."""

    A: Array
    B: Array
    C: Array

    @staticmethod
    def from_lpv(system: LPVSystem) -> "NoisySystem":
        """Read the parameters of an affine system without feedthrough as the noises."""
        noises = len(system.bounds)
        A, B = (np.array([M.offset, *M.slopes(noises)]) for M in (system.A, system.B))
        return NoisySystem(A, B, system.C.constant)

    def covariance(self) -> Array | None:
        """The stationary ``E s s'`` under unit white w, if there is one."""
        B = np.hstack(list(self.B))
        return second_moment(self.A, B @ B.T)

    def variance(self) -> float:
        """The stationary ``E |e|^2`` under unit white w. It is infinite if the system is not stable."""
        X = self.covariance()
        return np.inf if X is None else float(np.trace(self.C @ X @ self.C.T))

    def gain(self, tol: float = _GAIN_TOLERANCE) -> float:
        """The least gamma with ``E sum |e|^2 <= gamma^2 E sum |w|^2`` from rest, by bisection and from above.

        It is infinite if the system is not stable. Each trial costs a few calls of `second_moment`.
        """
        X = self.covariance()
        Q = second_moment(self.A.swapaxes(1, 2), self.C.T @ self.C)
        if X is None or Q is None:
            return np.inf
        # White noise is one disturbance among all, so its ratio of powers is a lower bound.
        variance = max(np.trace(self.C @ X @ self.C.T), 0.0)
        low = float(np.sqrt(variance / max(self.B.shape[2], 1)))
        if not low > 0:
            return 0.0
        # In balanced coordinates the test on trace(Q) does not depend on the states' units.
        _, V, Wt = regular_balancing(X, Q, _BALANCING_FLOOR)
        balanced = NoisySystem(Wt @ self.A @ V, Wt @ self.B, self.C @ V)
        high = 2 * low
        for _ in range(_DOUBLINGS):
            if balanced._gain_is_below(high):
                break
            low = high
            high = 2 * high
        while high > low * (1 + tol):
            middle = (low + high) / 2
            if balanced._gain_is_below(middle):
                high = middle
            else:
                low = middle
        _log.debug("stochastic gain between %.8g and %.8g", low, high)
        return high

    def _gain_is_below(self, gamma: float) -> bool:
        """Whether the Riccati equation of the stochastic bounded-real lemma has a stabilising solution.

        ::

            Q = sum_j A_j' Q A_j + C'C + K' Theta K,    Theta = gamma^2 I - sum_j B_j' Q B_j > 0,
            K = Theta^-1 sum_j B_j' Q A_j

        Newton's method alternates between the worst disturbance w = K s for Q, and the cost Q of
        that disturbance. From K = 0 it converges exactly when gamma exceeds the gain.
        """
        _, n, inputs = self.B.shape
        K = np.zeros((inputs, n))
        last_trace = 0.0
        for _ in range(_NEWTON_STEPS):
            closed_loop = self.A + self.B @ K
            Q = second_moment(closed_loop.swapaxes(1, 2), sym(self.C.T @ self.C - gamma**2 * K.T @ K))
            if Q is None:
                return False
            BQ = self.B.swapaxes(1, 2) @ Q
            Theta = gamma**2 * np.eye(inputs) - sym((BQ @ self.B).sum(axis=0))
            if not is_positive(Theta):
                return False
            if abs(np.trace(Q) - last_trace) <= _NEWTON_TOLERANCE * abs(last_trace):
                return True
            K = scaled_solve(Theta, (BQ @ self.A).sum(axis=0))
            last_trace = float(np.trace(Q))
        return False


@dataclass(frozen=True)
class Predictor:
    """The filter ``xf+ = A xf + B y`` and ``z_hat = C xf``."""

    A: Array
    B: Array
    C: Array

    def lpv(self) -> LPVSystem:
        return LPVSystem.linear(self.A, self.B, self.C, np.zeros((len(self.C), self.B.shape[1])), discrete=True)


def prediction_error(plant: NoiseChannels, filt: Predictor) -> NoisySystem:
    """The system from w to z - z_hat, in the first of these states that applies.

    An observer gets x - xf, so that the plant need not be stable. Another filter of the plant's
    order gets [x; x - xf], in which a small error is not the difference of two large states.
    Any other gets [x; xf].
    """
    system = plant.lpv()
    if len(filt.A) == system.n:
        identity = np.eye(system.n)
        for tracking in (Tracking.alone(identity), Tracking.beside_plant(identity)):
            error = tracking_error_system(system, filt.lpv(), tracking)
            if error is not None:
                return NoisySystem.from_lpv(error)
    return NoisySystem.from_lpv(error_system(system, filt.lpv()))
