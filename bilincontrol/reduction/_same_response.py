"""Check that a smaller realisation has the response of the full one. Neither needs to be stable."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import EPS, Array
from ..numerics._refined_response import RefinedResponse

# Of the terms that add up to a response, this fraction may be lost in forming the smaller model.
_ROUND_OFF = 1e4 * EPS
# Round-off changes A by up to this fraction, which moves integrators away from zero.
_ZERO_POLE = 10 * EPS
_DIRECTION = np.exp(1j)  # the points lie on this ray, away from stable poles and from real unstable ones
_POINTS_PER_DECADE = 2
_RESONANCES = 50  # the sharpest get a point each,
_NEAREST = 1e-4  # at no less than this relative distance, where the pole's own round-off does not yet show


class Realisation(NamedTuple):
    """Dense matrices, with Bu among the columns of B, and Cu among the rows of C."""

    A: Array
    N: list[Array]
    B: Array
    C: Array

    def projected(self, V: Array, W: Array) -> "Realisation":
        return Realisation(W.T @ (self.A @ V), [W.T @ (M @ V) for M in self.N], W.T @ self.B, self.C @ V)

    def frozen(self, u: Array) -> RefinedResponse:
        A = sum((value * M for value, M in zip(u, self.N, strict=True)), self.A)
        return RefinedResponse(A, self.B, self.C)


def _moving_poles(response: RefinedResponse, discrete: bool) -> Array:
    """The poles that are not integrators, or failing those, one of A's size.

    Round-off scatters a chain of integrators widely, but leaves the sum of its poles, and of their squares, near zero.
    """
    size = response.scaled_norm or 1.0
    poles = response.poles[np.argsort(np.abs(response.poles))]
    sums = np.abs([np.cumsum(poles / size), np.cumsum((poles / size) ** 2)])
    round_off = _ZERO_POLE * (1 + 1 / size if discrete else 1)  # a sampled A was rounded before I was taken off
    integrators = np.flatnonzero(sums.max(axis=0) <= round_off).max(initial=-1) + 1
    return poles[integrators:] if integrators < len(poles) else np.array([-size])


def _test_points(poles: Array) -> Array:
    """Points from below the slowest pole to the fastest, and beside the sharpest resonances."""
    rates = np.abs(poles)
    low, high = np.log10(rates.min()) - 1, np.log10(rates.max())
    ray = _DIRECTION * np.logspace(low, high, int((high - low) * _POINTS_PER_DECADE) + 2)
    resonant = poles[poles.imag > np.abs(poles.real)]
    sharpest = resonant[np.argsort(np.abs(resonant.real) / resonant.imag)][:_RESONANCES]
    return np.r_[ray, sharpest + np.maximum(np.abs(sharpest.real), _NEAREST * sharpest.imag)]


class ResponseCheck:
    """Compares the frozen responses at u = 0, and where the N_i are as strong as the slowest and the fastest pole."""

    def __init__(self, full: Realisation, tol: float, discrete: bool) -> None:
        self._cases = []
        rest = np.zeros(len(full.N))
        at_rest = full.frozen(rest)
        responses = [(rest, at_rest)]
        if full.N:
            # Unequal weights, so that the N_i do not cancel.
            weights = np.array([np.cos(1 + i) / (la.norm(M, 1) or 1.0) for i, M in enumerate(full.N)])
            rates = np.abs(_moving_poles(at_rest, discrete))
            responses += [(rate * weights, full.frozen(rate * weights)) for rate in (rates.min(), rates.max())]
        for u, response in responses:
            points = _test_points(_moving_poles(response, discrete))
            value, error, size = response(points)
            known = np.isfinite(error).all(axis=(1, 2))
            gain = np.abs(value[known])
            peak = gain.max(axis=0, initial=0.0)
            # A channel with no response is judged by the others of its output and of its input.
            peak = np.maximum(peak, np.outer(peak.max(axis=1), peak.max(axis=0)) / (peak.max() or 1.0))
            allowed = np.sqrt(tol) * gain + tol * peak + _ROUND_OFF * size[known] + error[known]
            self._cases.append((u, points[known], value[known], allowed))

    def passes(self, small: Realisation) -> bool:
        for u, points, value, allowed in self._cases:
            if not points.size:
                return False
            found = small.frozen(u)(points).value if small.A.size else 0.0
            if not np.all(np.abs(found - value) <= allowed):
                return False
        return True
