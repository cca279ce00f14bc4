"""Fit a frequency response by a system that is passive by construction.

Every strictly proper passive system with one input has the form A = J - l l', B = C' = b e_1,
with J skew and tridiagonal. The fit moves those 2n numbers, and so cannot leave the set.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..numerics._arrays import Array

# Extra damping keeps every pole off the axis, where it could hide between two data points.
_DAMPING = 4e-3
_STARTS = 6


def _realisation(x: Array, free: int) -> tuple[Array, Array, Array]:
    """A, B and C from [b, l_1, J_12, l_2, J_23, ..., l_n], then `free` numbers that move C away from B'."""
    own = x[: len(x) - free]
    loss, links, B = own[1::2], np.diag(own[2::2], 1), x[0] * np.eye(len(own) // 2)[0]
    return (
        links - links.T - np.outer(loss, loss) - _DAMPING * np.eye(len(B)),
        B,
        B + (x[-free:] if free else 0.0),
    )


def _response(x: Array, free: int, w: Array) -> tuple[Array, Array]:
    """The response, and its derivative in each parameter."""
    A, B, C = _realisation(x, free)
    (poles, V), loss = np.linalg.eig(A), x[1 : 2 * len(A) : 2]
    inverse, G = np.linalg.inv(V), 1 / (1j * w[:, None] - poles)
    right, left = (G * (inverse @ B)) @ V.T, (G * (C @ V)) @ inverse
    slopes = np.empty((len(w), 2 * len(A)), complex)
    slopes[:, 0] = left[:, 0] + right[:, 0]
    slopes[:, 1::2] = -left * (right @ loss)[:, None] - right * (left @ loss)[:, None]
    slopes[:, 2::2] = left[:, :-1] * right[:, 1:] - left[:, 1:] * right[:, :-1]
    return right @ C, np.hstack([slopes, right[:, :free]])


class Fit(NamedTuple):
    A: Array
    B: Array
    C: Array
    slope: float


def passive_fit(w: Array, real: Array, imag: Array, order: int, free_slope: bool) -> Iterator[Fit]:
    """Make C (jw - A)^-1 B + jw slope near real + j imag. Scale w and the data to about 1.

    Yields the passive fit, then a stable one that may leave the passive set. The slope is 0
    unless `free_slope`. A NaN in `imag` leaves that point to its real part.
    """
    seen, count = np.isfinite(imag), len(w)
    # Beyond the data a light pull towards zero keeps resonances from settling there.
    grid = np.r_[w, w[-1] * np.geomspace(1.1, 10, 20)]
    target, ramp = np.r_[real, np.zeros(20), imag[seen]], np.r_[np.zeros(len(grid)), w[seen]] * free_slope
    weights = np.r_[np.ones(count), np.full(20, 0.02 * np.sqrt(count / 20)), np.full(seen.sum(), 0.5)]

    def parts(x: Array) -> tuple[Array, Array, float]:
        value, slopes = _response(x, max(len(x) - 2 * order, 0), grid)
        error = weights * (np.r_[value.real, value[:count][seen].imag] - target)
        jacobian, along = (
            weights[:, None] * np.vstack([slopes.real, slopes[:count][seen].imag]),
            weights * ramp,
        )
        size = float(along @ along) or 1.0
        m = -float(along @ error) / size
        return error + m * along, jacobian - np.outer(along, along @ jacobian / size), m

    def solve(x: Array) -> tuple[float, Array]:
        found = least_squares(lambda x: parts(x)[0], x, lambda x: parts(x)[1], max_nfev=150, ftol=1e-6)
        return float(found.cost), found.x

    rng, best = np.random.default_rng(0), [np.array([0.5, 0.5])]
    for n in range(min(2, order), order + 1):
        # Grow the best fits of the two orders below, and try some fresh starts too.
        grown = [np.r_[x, rng.uniform(0.05, 1.5, 2 * n - len(x))] for x in best[-2:] for _ in range(_STARTS // 2)]
        best.append(
            min(map(solve, grown + [rng.uniform(0.1, 1.5, 2 * n) for _ in range(2)]), key=lambda fit: fit[0])[1]
        )
    base = weights.copy()
    for free in (0, order):
        weights[:] = base
        starts = [
            best[-1],
            *(np.r_[best[-2][: 2 * order - 2], rng.uniform(0.05, 1.5, 2)] for _ in range(_STARTS)),
        ]
        x = min((solve(np.r_[start, np.zeros(free)]) for start in starts), key=lambda fit: fit[0])[1]
        # A few reweighted rounds trade a little of the mean error for the peak error.
        for _ in range(4):
            miss = np.abs(parts(x)[0] / weights * base)
            weights[:] = np.sqrt(weights * base * np.sqrt(1 + 40 * (miss / (miss.max() or 1.0)) ** 4))
            x = solve(x)[1]
        yield Fit(*_realisation(x, free), parts(x)[2])
