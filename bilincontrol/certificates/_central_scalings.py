"""The best D-G scalings for a fixed LFT, by an interior-point method on a grid of frequencies.

For a fixed LFT the condition of `_levels` is linear in the scalings and in the level g. With
Z = D + S, the scalings' form is Re (q - p)* Z (q + p), so at each frequency

    Psi = g |d|^2 - |e|^2 - Re (q - p)* Z (q + p) > 0.

Newton's method follows the central path of the barrier -sum log det Psi (Boyd and Vandenberghe,
Convex Optimization, 2004, chapter 11). Its Hessian is a sum of Kronecker products, so a step costs
far less than a general solver's. Unlike BFGS, it does not slow down on a loop that is barely
stable, or whose error is a small difference of large signals.
"""

import logging
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import Array, sym
from ..numerics._barrier import best_length, newton_solver
from ..support._jobs import Clock
from ._levels import adjoint
from ._scalings import Scalings
from ._search import FINE_GRID, Loop, Point, levels_with_peaks, peaks

_log = logging.getLogger(__name__)

# A Newton step costs the cube of the number of unknowns. With this many, a whole run takes some seconds.
_MOST_UNKNOWNS = 1000

_GRID = (4, 12)  # points per decade, and resonances, to start with; each stage adds the peaks that it missed
_RIDGE = 1e-12
_NEW_PEAKS = 6
_STAGES = 30
_SHRINK = 12.0  # the factor by which a stage aims to cut the level or, near the optimum, the gap
_NEWTON_STEPS = 12  # in a stage; one that is not centred by then still gives the next a better start
_CENTRED = 3e-3  # the squared Newton decrement, relative to the barrier's degree
# A scaling on a mixture of channels that nothing reaches would grow for ever. A stage lets it grow by about the first
# factor. It stops where D_ii |q_i|^2 is the second times the level, which leaves the other scalings six digits.
_LARGEST_GROWTH = 1e3
_LARGEST_SCALING = 1e10
_INSIDE = 1.05  # a level is raised by this factor to get inside the cone


class _Newton(NamedTuple):
    """The barrier's gradient and Hessian, in the free entries of Z and then the level."""

    gradient: Array
    hessian: Array


class _Barrier:
    """On one grid, in coordinates in which the given scalings have D = I and the given level is 1."""

    def __init__(self, H: Array, groups: Array, scalings: Scalings, level: float) -> None:
        k = len(groups)
        self._same_parameter = groups == groups[:, None]
        self._free = np.flatnonzero(self._same_parameter)
        self._root = np.linalg.cholesky(scalings.D).T
        self._level = level
        inverse = np.linalg.inv(self._root)
        reach = np.sum(np.abs(H[:, :k, k:]) ** 2, axis=2).max(axis=0) / level
        price = np.eye(k) / _LARGEST_GROWTH + (self._root * reach) @ self._root.T / _LARGEST_SCALING
        H = H @ la.block_diag(inverse, np.eye(H.shape[2] - k) / np.sqrt(level))
        q, p = self._root @ H[:, :k], np.eye(k, H.shape[2])
        self._signals = np.concatenate([q - p, q + p], axis=1)
        self._error = adjoint(H[:, k:]) @ H[:, k:]
        self._on_d = np.diag(np.arange(H.shape[2]) >= k)
        self.start = np.r_[(np.eye(k) + inverse.T @ scalings.S @ inverse).ravel()[self._free], 1.0]
        self.degree = len(H) * H.shape[2]
        self._growth_price = np.r_[price.ravel()[self._free], 0.0] * len(H)

    def _Z(self, x: Array) -> Array:
        Z = np.zeros(self._same_parameter.size)
        Z[self._free] = x[:-1]
        return Z.reshape(self._same_parameter.shape)

    def result(self, x: Array) -> tuple[Scalings, float]:
        Z = self._root.T @ self._Z(x) @ self._root * self._same_parameter
        return Scalings(sym(Z), (Z - Z.T) / 2), float(x[-1]) * self._level

    def _change(self, x: Array) -> Array:
        """The part of Psi that is linear in x."""
        difference, total = np.split(self._signals, 2, axis=1)
        form = adjoint(difference) @ (self._Z(x) @ total)
        return x[-1] * self._on_d - (form + adjoint(form)) / 2

    def _newton(self, Psi: Array, D: Array) -> _Newton:
        k, free = len(D), self._free
        inverse = np.linalg.inv(Psi)
        solved = self._signals @ inverse
        gram = solved @ adjoint(self._signals)
        aa, ba, bb = (block.reshape(len(gram), -1) for block in (gram[:, :k, :k], gram[:, k:, :k], gram[:, k:, k:]))

        def real_product(left: Array, right: Array) -> Array:
            """The real part of the sum over the frequencies of left[a, b] right[c, d], indexed by a, b, c, d."""
            return (np.vstack([left.real, -left.imag]).T @ np.vstack([right.real, right.imag])).reshape(k, k, k, k)

        # Rows are indexed by the entry (i, j) of Z, and columns by (m, l). The barrier on D is one more such term.
        Dinv = np.linalg.inv(D).reshape(1, -1)
        crossed = real_product(np.vstack([ba, Dinv]), np.vstack([ba, Dinv]))  # ba[j, m] ba[l, i]
        straight = real_product(np.vstack([aa, Dinv]), np.vstack([bb, Dinv]))  # aa[m, i] bb[j, l]
        by_Z = (crossed.transpose(3, 0, 1, 2) + straight.transpose(1, 2, 0, 3)).reshape(k * k, k * k) / 2
        on_d = solved[:, :, k:]
        with_level = -(on_d[:, k:] @ adjoint(on_d[:, :k])).sum(axis=0).real.T.ravel()[free]
        by_level = np.sum(np.abs(inverse[:, k:, k:]) ** 2)
        if len(free) < k * k:
            by_Z = by_Z[np.ix_(free, free)]
        slopes = (ba.sum(axis=0).real.reshape(k, k).T - Dinv.reshape(k, k)).ravel()[free]
        return _Newton(
            np.r_[slopes, -np.einsum("fii->", inverse[:, k:, k:]).real],
            np.block([[by_Z, with_level[:, None]], [with_level[None], by_level]]),
        )

    def centre(self, weight: float) -> tuple[Array, bool]:
        """Move from `start` towards the minimum of weight * level plus the barrier, and say if that is done."""
        x = self.start
        cost = self._growth_price + weight * np.eye(1, len(x), len(x) - 1)[0]
        for _ in range(_NEWTON_STEPS):
            Psi, D = self._change(x) - self._error, sym(self._Z(x))
            try:
                gradient, hessian = self._newton(Psi, D)
                step = newton_solver(hessian, _RIDGE)(gradient + cost)
            except np.linalg.LinAlgError:
                return x, True
            length = best_length(float(cost @ step), [(Psi, self._change(step)), (D, sym(self._Z(step)))])
            x = x + length * step
            if not length or -(gradient + cost) @ step < _CENTRED * self.degree:
                return x, True
        return x, False


def is_affordable(groups: Array) -> bool:
    return 0 < np.sum(groups == groups[:, None]) <= _MOST_UNKNOWNS


def central_scalings(loop: Loop, start: Point, gap: float, clock: Clock) -> Point:
    """From a point with a finite level, come within about the fraction `gap` of the least level at its x."""
    x = start.x
    closed = loop.closed(x)
    fine = closed.frequencies(*FINE_GRID)
    grid = closed.frequencies(*_GRID)
    best = inside = start
    aim = 1 / _SHRINK  # the duality gap that the next stage aims at, relative to the level
    for _ in range(_STAGES):
        if clock.expired() or not len(loop.groups):
            break
        H = loop.evaluate(x, loop.prepare(grid)).H
        barrier = _Barrier(H, loop.groups, inside.scalings, inside.level * (1 + min(aim, _INSIDE - 1)))
        reached, centred = barrier.centre(barrier.degree / aim)
        scalings, on_grid = barrier.result(reached)
        try:
            w, values = levels_with_peaks(loop, x, scalings, np.union1d(fine, grid))
        except np.linalg.LinAlgError:
            break
        missed = [index for index in peaks(values)[:_NEW_PEAKS] if values[index] > on_grid]
        grid = np.union1d(grid, w[missed])
        level = float(values.max())
        _log.debug("level %.6g, %.6g on %d frequencies, aim %.2g", level, on_grid, len(grid), aim)
        if not np.isfinite(level):
            continue
        settled = centred and level > inside.level * (1 - _SHRINK * aim / 4) and level < on_grid * (1 + aim)
        inside = Point(x, scalings, level)
        if level < best.level:
            best = inside
        if settled:
            if aim <= gap:
                break
            aim = max(aim / _SHRINK, gap)
    return best
