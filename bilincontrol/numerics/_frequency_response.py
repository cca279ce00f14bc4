"""The frequency response of a dense linear system, and grids to take it on.

Discrete time is mapped to continuous time by the Cayley transform: the frequency w stands for
z = (1 + jw) / (1 - jw). One code then serves both, with w from 0 to infinity.
"""

import numpy as np
import scipy.linalg as la

from ._arrays import Array

_BEYOND_THE_POLES = 5.0  # this factor below the slowest pole and above the fastest, a response has no new peak
_DECADES_TO_INFINITY = 6  # this far above the fastest pole, only the feedthrough is left


class FrequencyResponse:
    """C (sI - A)^-1 B + D. After one Schur form, each frequency costs a triangular solve, and is remembered.

    The method is Laub's (IEEE Trans. Automat. Control 26, 1981), vectorised over the frequencies.
    """

    def __init__(self, A: Array, B: Array, C: Array, D: Array, discrete: bool) -> None:
        T, Z = la.schur(A, output="complex") if len(A) else (A, A)
        self._T: Array = T
        self._B = Z.conj().T @ B
        self._C = C @ Z
        self._D = D
        self._discrete = discrete
        self._known: dict[float, Array] = {}

    def __call__(self, w: Array) -> Array:
        """The response as frequencies x outputs x inputs."""
        new = [frequency for frequency in w.tolist() if frequency not in self._known]
        if new:
            self._known.update(zip(new, self._solve(laplace(np.array(new), self._discrete)), strict=True))
        return np.array([self._known[frequency] for frequency in w.tolist()])

    def _solve(self, s: Array) -> Array:
        n, inputs = self._B.shape
        X = np.empty((n, len(s) * inputs), complex)
        for i in reversed(range(n)):
            rhs = (self._T[i, i + 1 :] @ X[i + 1 :]).reshape(len(s), inputs) + self._B[i]
            X[i] = (rhs / (s - self._T[i, i])[:, None]).ravel()
        return (self._C @ X).reshape(len(self._C), len(s), inputs).transpose(1, 0, 2) + self._D


def laplace(w: Array, discrete: bool) -> Array:
    """The points s, or z, of these frequencies."""
    return (1 + 1j * w) / (1 - 1j * w) if discrete else 1j * w


def continuous_poles(A: Array, discrete: bool) -> Array:
    """The poles on the scale of these frequencies."""
    poles = np.linalg.eigvals(A)
    return (poles - 1) / (poles + 1) if discrete else poles


def frequency_grid(A: Array, discrete: bool, per_decade: float, resonances: int) -> Array:
    """Zero, a logarithmic grid over the poles of a stable A, the sharpest resonances, and practically infinity."""
    poles = continuous_poles(A, discrete)
    low = np.log10(np.abs(poles).min() / _BEYOND_THE_POLES)
    high = np.log10(np.abs(poles).max() * _BEYOND_THE_POLES)
    # Whole multiples of the spacing, so that the grids of similar systems share their points.
    logarithmic = 10 ** (np.arange(np.floor(low * per_decade), np.ceil(high * per_decade) + 1) / per_decade)
    resonant = poles[poles.imag > -poles.real]  # a damping ratio below 0.71 gives a peak
    sharpest = resonant[np.argsort(-resonant.real)][:resonances]
    return np.unique(np.r_[0.0, logarithmic, sharpest.imag, 10 ** (np.ceil(high) + _DECADES_TO_INFINITY)])
