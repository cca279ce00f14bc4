"""The units in which the solver sees the synthesis.

Any invertible scaling gives the same optimum, but an interior-point solver reaches it only if the
unknowns are near 1. With poles near 1, the state is larger than the estimation error by orders of
magnitude, and in the user's units the solver fails.

The Kalman predictor of the first vertex is cheap and resembles the answer. Its covariances and its
gain are therefore the units.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...analysis._mean_square import Predictor, prediction_error, second_moment
from ...errors import FailureReason, NoCertificateError
from ...numerics._arrays import Array, nonzero, sym
from ...numerics._definite import is_positive
from ...numerics._riccati import kalman_gain
from ...numerics._scaling import state_scale
from ...systems._multiplicative import NoiseChannels

# A unit needs only its order of magnitude, so the bisection for the Kalman predictor's gain stops here.
_ROUGH_GAIN = 0.1
# The noise added to a singular Kalman problem. It is small, since slow poles amplify it.
_KALMAN_JITTER = 1e-10
# A covariance may be singular, and a unit may not. No deviation counts as less than this fraction
# of the largest, and no eigenvalue of the correlation coefficients as less than the second number.
_LEAST_DEVIATION = 1e-12
_LEAST_CORRELATION_EIGENVALUE = 1e-8
# Floors that keep a unit above zero: for a pole on the unit circle, and for a variance of zero.
_LEAST_DECAY = 1e-9
_LEAST_VARIANCE = 1e-9
# A scaled gamma^2 below this is the solver's noise around zero, and no basis for new units.
_LEAST_GAMMA_SQUARED = 1e-6


class StorageBlocks(NamedTuple):
    """The blocks of P = diag(R, W). An observer has no R."""

    R: Array | None
    W: Array


@dataclass(frozen=True)
class Scaling:
    """The solver's signals are xs, es, ys and zs, with x = Tx xs, x - xf = Te es, y = Ty ys and z = gain zs.

    Attributes
    ----------
    Tx, Te, Ty : array
    gain : float
        The unit of z, and so of gamma.
    variance : float
        The unit of the variance of zs.
    state_decay, error_decay : float
        The fraction by which the fastest mode of x, and of x - xf, decays in a step.
    """

    Tx: Array
    Te: Array
    Ty: Array
    gain: float
    variance: float
    state_decay: float
    error_decay: float

    def fitted_to(self, blocks: StorageBlocks, gamma_squared: float, variance: float) -> "Scaling":
        """The units in which an answer, given in these units, has P = I, gamma = 1 and a variance of 1.

        An answer too poor for that leaves the units as they are.
        """
        definite = all(is_positive(block) for block in blocks if block is not None)
        if not (definite and gamma_squared > _LEAST_GAMMA_SQUARED):
            return self

        def whitening(block: Array) -> Array:
            return np.linalg.inv(np.linalg.cholesky(block / gamma_squared)).T

        return replace(
            self,
            Tx=self.Tx if blocks.R is None else self.Tx @ whitening(blocks.R),
            Te=self.Te @ whitening(blocks.W),
            gain=self.gain * np.sqrt(gamma_squared),
            variance=max(variance * self.variance / gamma_squared, _LEAST_VARIANCE),
        )


def kalman_scaling(plant: NoiseChannels, *, observer: bool) -> Scaling:
    """The units from the plant's stationary Kalman predictor under unit white w."""
    A, C = plant.A[0], plant.C[0]
    state_root = _covariance_root(_state_covariance(plant, observer))
    # To a linear filter, the noise v_j A_j x is additive white noise with the covariance A_j X A_j'.
    process_noise = np.hstack([*plant.B, *(plant.A[1:] @ state_root)])
    sensor_noise = np.hstack([*plant.D, *(plant.C[1:] @ state_root)])
    G = _predictor_gain(A, process_noise, C, sensor_noise)
    Af = A - G @ C
    error_noise = process_noise - G @ sensor_noise
    error_covariance = second_moment(Af[None], error_noise @ error_noise.T)
    if error_covariance is None:
        raise NoCertificateError(
            "The plant is not detectable: no sensor sees one of its unstable modes. Add a sensor.",
            reason=FailureReason.NOT_DETECTABLE,
        )
    innovation_covariance = C @ error_covariance @ C.T + sensor_noise @ sensor_noise.T
    state_decay = _decay_rate(A)
    error_decay = _decay_rate(Af)
    # A mode that decays by d in a step has a bandwidth of about d. Its peak gain is thus its
    # deviation over sqrt(d), and its variance is d times the square of that gain.
    return Scaling(
        Tx=state_root / np.sqrt(state_decay),
        Te=_covariance_root(error_covariance) / np.sqrt(error_decay),
        Ty=_covariance_root(innovation_covariance),
        gain=prediction_error(plant, Predictor(Af, G, plant.L)).gain(_ROUGH_GAIN) or 1.0,
        variance=error_decay,
        state_decay=state_decay,
        error_decay=error_decay,
    )


def _state_covariance(plant: NoiseChannels, observer: bool) -> Array:
    if observer:
        # The plant is unstable and has no covariance, but x is not in the LMI: any unit will do.
        return np.eye(plant.A.shape[1])
    B = np.hstack(list(plant.B))
    X = second_moment(plant.A, B @ B.T)
    assert X is not None, "only an observer is designed for an unstable plant"
    return X


def _predictor_gain(A: Array, B: Array, C: Array, D: Array) -> Array:
    """The Kalman gain, found in well-scaled states. It is zero if there is none."""
    scale = state_scale(A - np.eye(len(A)), (), B, C)
    G = kalman_gain(A * scale / scale[:, None], B / scale[:, None], C * scale, D, True, _KALMAN_JITTER)
    return np.zeros_like(C.T) if G is None else scale[:, None] * G


def _decay_rate(A: Array) -> float:
    return max(1 - np.abs(np.linalg.eigvals(A)).min(), _LEAST_DECAY)


def _covariance_root(X: Array) -> Array:
    """An invertible T with T T' near X, even if X is singular."""
    deviation = np.sqrt(np.abs(np.diag(X)))
    deviation = nonzero(np.maximum(deviation, _LEAST_DEVIATION * deviation.max()))
    correlation = sym(X) / np.outer(deviation, deviation)
    return deviation[:, None] * np.linalg.cholesky(correlation + _LEAST_CORRELATION_EIGENVALUE * np.eye(len(X)))
