"""The round-off and the derivatives of a function that can only be evaluated.

Both are found entry by entry, so neither depends on the units of the function's values. A fixed step, as in
`control.linearize`, leaves errors near 1e-6 in a first derivative and none of the digits of a second one.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ._arrays import EPS, Array

Function = Callable[[Array], Array]

# Round-off may be exactly zero at nine points in ten, as in x * a / a - x, so it is measured in many places.
_NOISE_PROBES = 32
# Over this fraction of the box, the fourth difference of a smooth function is 1e-16 of its variation.
_NOISE_STEP = 1e-4
_FOURTH_DIFFERENCE = np.array([1.0, -4.0, 6.0, -4.0, 1.0])
# That difference is about 8 standard deviations of the round-off. This factor covers the tails, and sums of errors.
_NOISE_MARGIN = 4.0

# The steps that are tried, as fractions of the longest. The first is near the square root of the precision.
_STEP_FRACTIONS = 4.0 ** np.arange(-12, 1)
# A central difference needs this much room on its short side, as a fraction of the room on its long side.
_LEAST_ROOM = 0.1
# A derivative that changes by more than this fraction between the two shortest steps has no limit.
_UNSETTLED = 0.01


def round_off(function: Function, bounds: Array) -> Array:
    """Estimate a bound on the round-off in each entry of `function`, within a box with a row (low, high) a variable.

    A high difference over a short step removes what is smooth and leaves the noise (Moré and Wild, Estimating
    computational noise, SIAM J. Sci. Comput. 33, 2011). Points where the function is NaN are passed over.
    """
    rng = np.random.default_rng(0)
    low, high = bounds.T
    largest = np.zeros(())
    for _ in range(_NOISE_PROBES):
        start = low + (high - low) * rng.uniform(0.05, 0.95, len(bounds))
        step = _NOISE_STEP * (high - low) * rng.uniform(-1, 1, len(bounds))
        values = np.array([function(start + k * step) for k in range(len(_FOURTH_DIFFERENCE))])
        difference = np.tensordot(_FOURTH_DIFFERENCE, values, 1)
        largest = np.fmax(largest, np.abs(difference) + EPS * np.abs(values).max(axis=0))
    return _NOISE_MARGIN * largest


class Derivative(NamedTuple):
    """A derivative and its estimated error. `value` is 0 where it is below the error, and NaN where none exists."""

    value: Array
    error: Array


def derivative(function: Function, point: Array, variables: Sequence[int], bounds: Array, noise: Array) -> Derivative:
    """Differentiate by one variable or by two, without leaving the box. `noise` is the round-off near the point.

    The step grows for as long as the quotient agrees with the one before to within their round-off. An entry
    that is quadratic thus gets the longest step and full precision, and a curved one stops where its truncation
    error begins to show.
    """

    def quotient(fraction: float) -> Derivative:
        return _quotient(function, point, variables, bounds, noise, fraction)

    value, rounding = quotient(_STEP_FRACTIONS[0])
    second = quotient(_STEP_FRACTIONS[1])
    truncation = np.abs(second.value - value)
    has_limit = truncation <= rounding + second.error + _UNSETTLED * np.abs(value)
    growing = np.ones(value.shape, dtype=bool)
    for fraction in _STEP_FRACTIONS[1:]:
        longer = quotient(fraction)
        change = np.abs(longer.value - value)
        growing &= change <= rounding + longer.error
        if not growing.any():
            break
        value = np.where(growing, longer.value, value)
        rounding = np.where(growing, longer.error, rounding)
        # An error of first order in the step, as that of x |x| at 0, is 4/3 of the last change.
        truncation = np.where(growing, 2 * change, truncation)
    error = rounding + truncation
    vanishes = np.abs(value) <= error
    return Derivative(np.select([vanishes, has_limit], [0.0, value], np.nan), error)


def _quotient(
    function: Function, point: Array, variables: Sequence[int], bounds: Array, noise: Array, fraction: float
) -> Derivative:
    """One difference quotient, and the bound on its round-off."""
    value = np.zeros(noise.shape)
    error = np.zeros(noise.shape)
    stencils = [_stencil(point[i], bounds[i], fraction) for i in variables]
    for nodes in product(*stencils):
        moved = point.copy()
        weight = 1.0
        for i, (offset, factor) in zip(variables, nodes, strict=True):
            moved[i] += offset
            weight *= factor
        sample = function(moved)
        value += weight * sample
        error += abs(weight) * (noise + _NOISE_MARGIN * EPS * np.abs(sample))
    return Derivative(value, error)


def _stencil(at: float, ends: Array, fraction: float) -> list[tuple[float, float]]:
    """The offsets and weights of a first derivative of second order. Applied twice, it stays between the ends."""
    short, long = sorted(ends - at, key=abs)
    if abs(short) >= _LEAST_ROOM * abs(long):
        h = fraction * short / 2
        return [(-h, -0.5 / h), (h, 0.5 / h)]
    h = fraction * long / 4
    return [(0.0, -1.5 / h), (h, 2 / h), (2 * h, -0.5 / h)]
