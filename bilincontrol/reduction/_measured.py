"""The error between two linear models, measured on their matrices without any Gramian.

A rational function changes no faster than the phase of the all-pass function with its poles,

    phase(w) = 2 sum_k arctan((w - Im p_k) / |Re p_k|).

At a distance d in phase from its peak it still has cos(d / 2) times the peak's height (the Bernstein-Szego
inequality; Borwein and Erdelyi, Mathematika 43, 1996). So samples at even steps of phase miss no peak, however
sharp. The midpoint rule in the phase also gives the H2 norm exactly (Clark, J. Analyse Math. 25, 1972).
Discrete time is mapped to continuous time by z = (1 + jw) / (1 - jw).
"""

import numpy as np

from ..numerics._arrays import EPS, Array, dense, instability
from ..numerics._frequency_response import laplace
from ..numerics._refined_response import RefinedResponse
from ..systems._view import PlantView

# The poles are computed ones, so the true phase is allowed to move this many times as fast.
_PHASE_SAFETY = 2
_FIRST_STEP = np.pi / 2  # of phase: two samples for each pole
# A peak is located to this relative accuracy, unless the response is so flat that it takes more than these samples.
_PEAK_ACCURACY = 1e-9
_MOST_SAMPLES = 2000
# Frequencies are sought within this factor of the poles, by bisection of their logarithm down to round-off.
_FREQUENCY_REACH = 1e12
_BISECTIONS = 56
# A kept pole on the boundary is passed at this fraction of the slowest stable mode's decay rate.
_DETOUR = 0.01
# A pole that is stable by less than this fraction of A's size may be on the boundary.
_POLE_ROUND_OFF = 30 * EPS


class Unverifiable(Exception):
    """The error cannot be bounded. The message gives the reason, for the user."""


class MeasuredError:
    """The frequency response of full - reduced, both frozen at the input u.

    `kept` is the number of modes that are not stable, and that both models share. Their poles agree only to
    round-off, so if one is on the boundary, the response is taken on a line just beyond it.
    """

    def __init__(self, full: PlantView, reduced: PlantView, u: Array, kept: int = 0) -> None:
        self._discrete = full.discrete
        self._responses = [RefinedResponse(*view.at(u)[:3], view.mass.E) for view in (full, reduced)]
        self._D = dense(full.at(u).D) - dense(reduced.at(u).D)
        of_full = self._responses[0]
        if instability(of_full.poles, self._discrete).max() < -_POLE_ROUND_OFF * of_full.scaled_norm:
            kept = 0  # slow modes that were kept out of caution are stable, so their error counts in full
        self._shift = self._detour(kept)
        for name, response in zip(("full", "reduced"), self._responses, strict=True):
            excess = instability(response.poles, self._discrete) - self._shift
            if np.sum(excess >= 0) > kept or not excess.all():
                raise Unverifiable(f"Round-off leaves the {name} model with a pole that is not stable.")
        poles = np.concatenate([response.poles for response in self._responses])
        if self._discrete:
            # The pole at -1 is that of the weight 2 / (1 + w^2), which turns w into an angle.
            self._poles = np.r_[(poles - 1 - self._shift) / (poles + 1 + self._shift), -1]
        else:
            self._poles = poles - self._shift
        self._total_phase = np.pi * len(self._poles)

    def _detour(self, kept: int) -> float:
        excess = np.sort(instability(self._responses[0].poles, self._discrete))
        stable = excess[: len(excess) - kept]
        rate = -stable[-1] if stable.size else np.abs(self._responses[0].poles).max() or 1.0
        on_boundary = np.abs(excess[len(stable) :]) < _DETOUR * rate / 2
        return float(_DETOUR * rate) if on_boundary.any() else 0.0

    def _frequencies(self, phases: Array) -> Array:
        """The frequencies at which the phase has these values. It rises from 0 to pi for each pole."""
        sizes = np.abs(self._poles)
        low = np.full(len(phases), sizes.min() / _FREQUENCY_REACH)
        high = np.full(len(phases), sizes.max() * _FREQUENCY_REACH)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            angles = np.arctan((middle[:, None] - self._poles.imag) / np.abs(self._poles.real))
            below = 2 * angles.sum(axis=1) < phases
            low = np.where(below, middle, low)
            high = np.where(below, high, middle)
        return high

    def _sample(self, w: Array) -> tuple[Array, Array]:
        """The response at each frequency, and a bound on the norm of its error."""
        s = laplace(w, self._discrete)
        s = s * (1 + self._shift) if self._discrete else s + self._shift
        full, reduced = (response(s) for response in self._responses)
        error = full.error + reduced.error + EPS * np.abs(self._D)
        if not np.isfinite(error).all():
            raise Unverifiable(
                "The model's poles are too sensitive to round-off for its error to be verified. Build it from "
                "second-order sections or in modal form, not from polynomials, or sample it more slowly."
            )
        return full.value - reduced.value + self._D, np.linalg.norm(error, axis=(1, 2))

    def _gains(self, phases: Array) -> Array:
        response, error = self._sample(self._frequencies(phases))
        return np.linalg.norm(response, 2, axis=(1, 2)) + error

    def peak_bound(self, expected: float) -> float:
        """`expected` if the gain stays below it at all frequencies, and otherwise a close bound on the peak."""
        step = _FIRST_STEP
        phases = self._midpoints(step)
        bound = expected
        samples_left = _MOST_SAMPLES
        while True:
            gains = self._gains(phases)
            # If the peak lies within half a step of a sample, it is no higher than this.
            ceilings = gains / np.cos(_PHASE_SAFETY * step / 4)
            if gains.max() > bound:
                bound = gains.max() * (1 + _PEAK_ACCURACY)
            open_phases = phases[ceilings > bound]
            samples_left -= 2 * len(open_phases)
            if not open_phases.size or samples_left < 0:
                return float(max(bound, ceilings.max()))
            step /= 2
            phases = np.r_[open_phases - step / 2, open_phases + step / 2]

    def h2_norm(self) -> tuple[float, float]:
        """The H2 norm, and how far it may be off. In continuous time the models must have the same D."""
        coarse, _ = self._quadrature(2 * _FIRST_STEP)
        fine, error = self._quadrature(_FIRST_STEP)
        # With exact poles both rules are exact, so their difference shows the effect of the poles' errors.
        return fine, error + _PHASE_SAFETY * abs(fine - coarse)

    def _midpoints(self, step: float) -> Array:
        return (np.arange(round(self._total_phase / step)) + 0.5) * step

    def _quadrature(self, step: float) -> tuple[float, float]:
        w = self._frequencies(self._midpoints(step))
        phase_rate = 2 * np.sum(np.abs(self._poles.real) / np.abs(1j * w[:, None] - self._poles) ** 2, axis=1)
        weights = step / (np.pi * phase_rate)
        if self._discrete:
            weights = weights * 2 / (1 + w**2)
        response, error = self._sample(w)
        power = np.sum(np.abs(response) ** 2, axis=(1, 2))
        return float(np.sqrt(weights @ power)), float(np.sqrt(weights @ error**2))
