"""Fit a frequency response by a system that is passive by construction.

    A = J - l l' - eps I,    B = C' = b e_1,    J skew and tridiagonal

Then A + A' < 0 and C = B', so x'x / 2 is a storage function: this is the positive-real (KYP) lemma
with P = I. The fit moves the 2n numbers in b, l and J, and so cannot leave the passive set. Vector
fitting would need a second step that restores passivity, at a loss of accuracy.

The method is nonlinear least squares from several starts, raising the order by one at a time. A step
costs an eigendecomposition of A, and O(n^2) for each frequency.

The parameters are x = [b, l_1, J_12, l_2, J_23, ..., l_n]. A fit that need not be passive has n more, C - B'.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..numerics._arrays import Array

_log = logging.getLogger(__name__)

# The eps above. It keeps every pole off the axis, where it could hide between two data points.
_DAMPING = 4e-3

# The cost has many local minima. Starts are drawn around 1, which is the scale of the data.
_FIRST_ORDER_START = (0.5, 0.5)
_STARTS = 6  # that extend a fit of lower order
_EXTENSION_RANGE = (0.05, 1.5)
_FRESH_STARTS = 2
_FRESH_RANGE = (0.1, 1.5)
_MAX_EVALUATIONS = 150  # bounds the time that a poor start can take
_COST_TOLERANCE = 1e-6  # relative; far below the error of the data

# Beyond the data, a light pull of the real part towards zero keeps resonances from settling there.
_TAIL_POINTS = 20
_TAIL_RANGE = (1.1, 10)  # in multiples of the highest frequency
_TAIL_WEIGHT = 0.02  # of all these points together, against all the data
_IMAGINARY_WEIGHT = 0.5  # the real part, the damping, is what the fit is judged by

# A few reweighted rounds trade a little of the mean error for the peak error.
_REWEIGHTINGS = 4
_PEAK_EMPHASIS = 40  # the worst point's squared weight tends to 1 + this
_PEAK_POWER = 4  # so that points with half the peak error gain little


class Fit(NamedTuple):
    """The response ``C (jw - A)^-1 B + jw slope``. B and C are vectors."""

    A: Array
    B: Array
    C: Array
    slope: float


def realisation(x: Array, order: int) -> tuple[Array, Array, Array]:
    """A, B and C from the parameters."""
    loss = x[1 : 2 * order : 2]
    upper = np.diag(x[2 : 2 * order : 2], 1)
    A = upper - upper.T - np.outer(loss, loss) - _DAMPING * np.eye(order)
    B = x[0] * np.eye(order)[0]
    C = B + x[2 * order :] if len(x) > 2 * order else B.copy()
    return A, B, C


def response(x: Array, order: int, w: Array) -> tuple[Array, Array]:
    """K = C R B with R = (jw - A)^-1, and its Jacobian in x, from dK = dC R B + C R dA R B + C R dB."""
    A, B, C = realisation(x, order)
    loss = x[1 : 2 * order : 2]
    poles, V = np.linalg.eig(A)
    inverse = np.linalg.inv(V)
    modal = 1 / (1j * w[:, None] - poles)
    RB = (modal * (inverse @ B)) @ V.T  # a row for each frequency
    CR = (modal * (C @ V)) @ inverse
    jacobian = np.empty((len(w), len(x)), complex)
    jacobian[:, 0] = CR[:, 0] + RB[:, 0]
    jacobian[:, 1 : 2 * order : 2] = -CR * (RB @ loss)[:, None] - RB * (CR @ loss)[:, None]
    jacobian[:, 2 : 2 * order : 2] = CR[:, :-1] * RB[:, 1:] - CR[:, 1:] * RB[:, :-1]
    jacobian[:, 2 * order :] = RB[:, : len(x) - 2 * order]
    return RB @ C, jacobian


class _Residual(NamedTuple):
    error: Array
    jacobian: Array
    slope: float


class _LeastSquares:
    """The residuals are the real parts at the data, those in the tail, and the known imaginary parts."""

    def __init__(self, w: Array, real: Array, imag: Array, free_slope: bool) -> None:
        self._known = np.flatnonzero(np.isfinite(imag))
        self._grid = np.r_[w, w[-1] * np.geomspace(*_TAIL_RANGE, _TAIL_POINTS)]
        self._target = np.r_[real, np.zeros(_TAIL_POINTS), imag[self._known]]
        self._slope_column = np.zeros(len(self._target))
        if free_slope:
            self._slope_column[len(self._grid) :] = w[self._known]
        self.weights = np.r_[
            np.ones(len(w)),
            np.full(_TAIL_POINTS, _TAIL_WEIGHT * np.sqrt(len(w) / _TAIL_POINTS)),
            np.full(len(self._known), _IMAGINARY_WEIGHT),
        ]

    def residual(self, x: Array, order: int, weights: Array) -> _Residual:
        """The weighted error at the best slope. The slope enters linearly, so it is projected out."""
        K, derivative = response(x, order, self._grid)
        error = weights * (np.r_[K.real, K[self._known].imag] - self._target)
        jacobian = weights[:, None] * np.vstack([derivative.real, derivative[self._known].imag])
        column = weights * self._slope_column
        squared_norm = float(column @ column) or 1.0
        slope = -float(column @ error) / squared_norm
        projected = jacobian - np.outer(column, column @ jacobian / squared_norm)
        return _Residual(error + slope * column, projected, slope)

    def best_from(self, starts: list[Array], order: int, weights: Array) -> Array:
        """The best of the local minima that these starts lead to."""
        solutions = [
            least_squares(
                lambda x: self.residual(x, order, weights).error,
                start,
                lambda x: self.residual(x, order, weights).jacobian,
                max_nfev=_MAX_EVALUATIONS,
                ftol=_COST_TOLERANCE,
            )
            for start in starts
        ]
        best = min(solutions, key=lambda solution: solution.cost)
        _log.debug("Order %d, %d starts: cost %.3g", order, len(starts), best.cost)
        return best.x


def _extended(x: Array, order: int, rng: np.random.Generator) -> Array:
    return np.r_[x, rng.uniform(*_EXTENSION_RANGE, 2 * order - len(x))]


def _fits_by_order(problem: _LeastSquares, order: int, rng: np.random.Generator) -> list[Array]:
    """Passive fits of rising order. Each grows from the two below it, by a real pole or by a pair."""
    fits = [np.array(_FIRST_ORDER_START)]
    for n in range(min(2, order), order + 1):
        grown = [_extended(x, n, rng) for x in fits[-2:] for _ in range(_STARTS // 2)]
        fresh = [rng.uniform(*_FRESH_RANGE, 2 * n) for _ in range(_FRESH_STARTS)]
        fits.append(problem.best_from(grown + fresh, n, problem.weights))
    return fits


def _with_lower_peak(problem: _LeastSquares, x: Array, order: int) -> Fit:
    """Iteratively reweighted least squares. The geometric mean with the last weights damps the iteration."""
    weights = problem.weights
    for _ in range(_REWEIGHTINGS):
        miss = np.abs(problem.residual(x, order, weights).error / weights * problem.weights)
        emphasis = np.sqrt(1 + _PEAK_EMPHASIS * (miss / (miss.max() or 1.0)) ** _PEAK_POWER)
        weights = np.sqrt(weights * problem.weights * emphasis)
        x = problem.best_from([x], order, weights)
    return Fit(*realisation(x, order), problem.residual(x, order, weights).slope)


def passive_fit(w: Array, real: Array, imag: Array, order: int, free_slope: bool) -> Iterator[Fit]:
    """Make C (jw - A)^-1 B + jw slope near real + j imag. Scale w and the data to about 1.

    Yields the passive fit, then a stable one that may leave the passive set. The slope is 0
    unless `free_slope`. A NaN in `imag` leaves that point to its real part.
    """
    problem = _LeastSquares(w, real, imag, free_slope)
    rng = np.random.default_rng(0)
    *_, below, best = _fits_by_order(problem, order, rng)
    for free_entries in (0, order):  # of C - B'
        starts = [best] + [_extended(below[: 2 * order - 2], order, rng) for _ in range(_STARTS)]
        x = problem.best_from([np.r_[start, np.zeros(free_entries)] for start in starts], order, problem.weights)
        yield _with_lower_peak(problem, x, order)
