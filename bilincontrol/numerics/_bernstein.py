"""Tensor polynomials on a box: from values at Chebyshev points to Bernstein control points.

A *net* is an array with one leading axis for each parameter, and a matrix at each place. The
polynomial lies in the convex hull of its net, and agrees with it at the corners. Halving the box
quarters the hull's excess (Farin, Curves and Surfaces for CAGD, 5th ed., 2002).
"""

from collections.abc import Sequence
from math import comb, prod

import numpy as np

from ._arrays import EPS, Array


def chebyshev_points(degree: int) -> Array:
    """The extrema of a Chebyshev polynomial, rising from -1 to 1. For degree 0, the centre."""
    if not degree:
        return np.zeros(1)
    return np.sin(np.pi * np.arange(-degree, degree + 1, 2) / (2 * degree))


def lebesgue_constant(degrees: Sequence[int]) -> float:
    """By how much interpolation can magnify errors in the values (Trefethen, ATAP, 2013, theorem 15.2)."""
    return prod(1.0 if degree <= 1 else 1 + 2 / np.pi * np.log(degree + 1) for degree in degrees)


def interpolation_remainder(bound: Array, rho: Array, degree: int) -> Array:
    """The largest error on [-1, 1] for a function that `bound` bounds in the Bernstein ellipse `rho`.

    Trefethen, Approximation Theory and Approximation Practice (ATAP), 2013, theorem 8.2.
    """
    return 4 * bound * rho ** -float(degree) / (rho - 1)


def _along(matrix: Array, net: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, net, (1, axis)), 0, axis)


def _basis(degree: int) -> Array:
    """The Bernstein polynomials, one a column, at the Chebyshev points."""
    right = (1 + chebyshev_points(degree)[:, None]) / 2
    k = np.arange(degree + 1)
    return np.array([comb(degree, j) for j in k]) * right**k * (1 - right) ** (degree - k)


def control_net(values: Array) -> tuple[Array, Array]:
    """The net of the interpolant, and a bound, entry by entry, on how far its polynomial misses the values."""
    axes = tuple(range(values.ndim - 2))
    bases = [_basis(values.shape[axis] - 1) for axis in axes]
    # The change of basis is ill conditioned, so it gets only the differences from one value.
    first = values[(0,) * len(axes)]
    net = values - first
    for axis, basis in enumerate(bases):
        net = _along(np.linalg.inv(basis), net, axis)
    net = net + first
    back = net
    for axis, basis in enumerate(bases):
        back = _along(basis, back, axis)
    # Along an axis of degree d, the basis errs by under 3 d roundings in all, and its sum by d.
    roundings = 1 + 4 * sum(len(basis) - 1 for basis in bases)
    return net, np.abs(back - values).max(axis=axes) + roundings * EPS * np.abs(net).max(axis=axes)


def halved(net: Array, axis: int) -> tuple[Array, Array]:
    """The nets of the lower and the upper half, by de Casteljau's algorithm. Each point takes `degree` roundings."""
    level = np.moveaxis(net, axis, 0)
    lower = [level[0]]
    upper = [level[-1]]
    while len(level) > 1:
        level = (level[:-1] + level[1:]) / 2
        lower.append(level[0].copy())
        upper.append(level[-1].copy())
    return np.stack(lower, axis), np.stack(upper[::-1], axis)
