"""The discrete bounded-real inequality at one sample or control point, with its errors counted against it.

With s+ = s + K [s; d] and K = h [F G], the form is 2 s'P K [s; d] + |K [s; d]|_P^2 + |e|^2 - gamma^2 |d|^2.
It is never formed from I + h F, which would lose the digits. In its dual form the inequality is
convex in (F, G, C, D, W) together, and a larger W only makes it harder.

Errors that are known by their norm enter the flowing states as one more input,

    v = E r + sqrt(gramian_error) w,   so that   |v|^2 <= 2 step_error^2 |r|^2 + 2 gramian_error |w|^2,

where r is what the flowing rows read, and w is a further disturbance. The S-procedure adds tau
times that bound. With 2 tau gramian_error <= gamma^2, the terms in w need no test.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import EPS, Array, abs_norm, sym
from ..numerics._definite import delta_storage_change, is_positive, least_level, supply
from ._sampled_error import Sample, SampledError

_POWER_STEPS = 8  # a norm only guides a choice here, so a rough one will do
_TINY = 1e-150


class Sensitivity(NamedTuple):
    """The size of v's effect and the size of r, each relative to the margin of the inequality.

    The inequality survives errors E up to about 1 / (2 effect reading).
    """

    effect: float
    reading: float


def _rough_norm(M: Array) -> float:
    """The 2-norm from below, by the power method from the longest row."""
    if not M.any():
        return _TINY
    vector = M[np.argmax(la.norm(M, axis=1))]
    for _ in range(_POWER_STEPS):
        image = M @ (vector / la.norm(vector))
        vector = M.T @ (image / la.norm(image))
    return float(la.norm(vector))


def _factor_above(W: Array) -> tuple[Array, float]:
    """Z and a number c with W <= Z Z' + c I."""
    if not W.any():
        return W[:, :0], 0.0
    values, vectors = np.linalg.eigh(W)
    matters = np.abs(values) > len(W) * EPS * np.abs(values).max()
    factor = vectors[:, matters] * np.sqrt(np.abs(values[matters]))
    signs = np.sign(values[matters])
    rounding = (len(signs) + 2) * EPS * abs_norm(np.abs(factor) @ np.abs(factor.T))
    return factor[:, signs > 0], abs_norm(W - (factor * signs) @ factor.T) + rounding


def _form(error: SampledError, sample: Sample, P: Array) -> tuple[Array, Array]:
    """The form without gamma, and K."""
    F, G, C, D = error.frozen(sample)
    K = error.h * np.hstack([F, G])
    PK = P @ K
    M = K.T @ PK + supply(C, D, 0.0)[0]
    M[: error.n] += 2 * PK
    return sym(M), K


def supported_gamma(error: SampledError, sample: Sample, P: Array) -> float:
    """The least gamma that P supports at a sample, without regard to errors; infinite if there is none."""
    return float(np.sqrt(least_level(_form(error, sample, P)[0], error.n)))


class Inequality:
    """The inequality of one P and one gamma."""

    def __init__(self, error: SampledError, P: Array, gamma: float) -> None:
        self._error = error
        self._P = P
        self._gamma = gamma
        self._entry = error.h * error.entry
        self._reading_form, self._reading_error = supply(error.reading, error.reading[:, :0], 0.0, error.reading_error)

    def sensitivity(self, sample: Sample) -> Sensitivity | None:
        """None if the inequality fails at the sample even without errors."""
        n = self._error.n
        M, K = _form(self._error, sample, self._P)
        M[n:, n:] -= self._gamma**2 * np.eye(len(M) - n)
        if not is_positive(-M):
            return None
        scale = 1 / np.sqrt(-np.diag(M))[:, None]
        root = np.linalg.cholesky(-M * scale * scale.T)
        weighted = self._P @ self._entry
        cross = K.T @ weighted
        cross[:n] += weighted
        rows = self._error.reading[self._error.reading.any(axis=1)]
        read = np.pad(rows.T, ((0, len(M) - rows.shape[1]), (0, 0)))
        effect, reading = (_rough_norm(la.solve_triangular(root, X * scale, lower=True)) for X in (cross, read))
        return Sensitivity(float(np.sqrt(effect**2 + _rough_norm(self._entry.T @ weighted))), reading)

    def holds_at(self, vertex: Sample, sensitivity: Sensitivity) -> bool:
        """Whether it holds strictly for everything within the vertex's errors. `sensitivity` only chooses tau."""
        n = self._error.n
        h = self._error.h
        P = self._P
        factor, excess = _factor_above(vertex.gramian)
        given = vertex.matrix.shape[1]
        further = np.hstack([self._entry @ factor, self._entry])
        K = np.hstack([h * vertex.matrix[:n], further])
        uncertainty = np.hstack(
            [
                h * vertex.entry_error[:n],
                np.count_nonzero(self._entry, axis=1)[:, None] * EPS * (np.abs(self._entry) @ np.abs(factor)),
                np.zeros_like(self._entry),
            ]
        )
        # This tau gives equal shares of the margin to v's effect and to the bound on v.
        tau = sensitivity.effect / (np.sqrt(2) * sensitivity.reading * max(vertex.step_error, _TINY))
        if spare := vertex.gramian_error + excess:
            tau = min(tau, (1 - 8 * EPS) * self._gamma**2 / (2 * spare))
        gammas = np.r_[np.full(given - n + factor.shape[1], self._gamma), np.full(self._entry.shape[1], np.sqrt(tau))]

        padding = ((0, 0), (0, further.shape[1]))
        outputs = np.pad(vertex.matrix[n:], padding)
        M, rounding = supply(outputs[:, :n], outputs[:, n:], gammas, np.pad(vertex.entry_error[n:], padding))
        weight = 2 * tau * vertex.step_error**2
        M[:given, :given] += weight * self._reading_form
        rounding[:given, :given] += weight * self._reading_error + EPS * np.abs(M[:given, :given])
        change, change_error = delta_storage_change(K, P, uncertainty)
        return is_positive(-M - change, rounding + change_error)
