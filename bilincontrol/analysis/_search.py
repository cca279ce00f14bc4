"""Lower the level of an LFT over its scalings, and over a filter inside it if there is one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics._arrays import Array
from ..numerics._bfgs import BFGS
from ..numerics._lft import LFT, Response, continuous_poles
from ..support._jobs import Clock
from ._scalings import Chart, Scalings, levels, popov, soft_level

Pullback = Callable[[Array], Array]

_SHARPNESS = (15.0, 50.0, 200.0, 800.0, 3000.0)
_STEPS = 25
_GRID = 150


class Loop:
    """An LFT with nothing to tune. A filter design overrides this with a loop that has parameters."""

    size = 0

    def __init__(self, lft: LFT) -> None:
        self.response, self.groups = Response(lft), lft.groups

    def closed(self, x: Array) -> LFT:
        return self.response.lft

    def prepare(self, w: Array) -> Any:
        """What `respond` needs on this grid and does not depend on x."""
        return self.response(w)

    def respond(self, x: Array, prepared: Any) -> tuple[Array, float, Pullback]:
        """The response, a penalty, and the map from a gradient in H to that of the sum in x.

        Raises LinAlgError for an x that is not allowed.
        """
        return prepared, 0.0, lambda dH: x


@dataclass(frozen=True)
class Point:
    """`level` is the maximum over all frequencies, not over a grid."""

    x: Array
    scalings: Scalings
    level: float


def frequencies(lft: LFT, per_decade: float, resonances: int) -> Array:
    """Zero, a logarithmic grid over the poles, the sharpest resonances, and practically infinity."""
    poles = continuous_poles(lft.A, lft.discrete)
    low, high = np.log10(np.abs(poles).min() / 5), np.log10(np.abs(poles).max() * 5)
    spread = 10 ** (np.arange(np.floor(low * per_decade), np.ceil(high * per_decade) + 1) / per_decade)
    ringing = poles[poles.imag > -poles.real]
    ringing = ringing[np.argsort(-ringing.real)][:resonances]
    return np.unique(np.r_[0.0, spread, ringing.imag, 10 ** (np.ceil(high) + 6)])


def _peaks(values: Array) -> Array:
    """Indices of the local maxima, highest first. A run of infinite values counts at its ends and middle."""
    padded = np.r_[-np.inf, values, -np.inf]
    found = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]) & np.isfinite(values))
    broken = np.flatnonzero(np.isinf(values))
    runs = np.split(broken, np.flatnonzero(np.diff(broken) > 1) + 1) if len(broken) else []
    marks = [run[k] for run in runs for k in (len(run) // 2, 0, -1)]
    return np.r_[np.array(marks, int), found[np.argsort(-values[found])]]


class Search:
    """BFGS on a small working grid, which is renewed from the true peaks after every few steps."""

    def __init__(self, loop: Loop, scalings: Scalings) -> None:
        self.loop, self.chart = loop, Chart(loop.groups, scalings)
        self._x = np.zeros(loop.size + self.chart.size)
        self._bfgs = BFGS(len(self._x))
        first = loop.closed(self._x[: loop.size])
        self._dense, self._base = frequencies(first, 24, 60), frequencies(first, 5, 12)
        self._grid, self._stage, self._age, self._failures = self._base, 0, 0, 0
        self.best = self._here = self._survey(self._x)
        self.history = [self.best.level]
        self.finished = not len(self._x) or not np.isfinite(self.best.level)

    def _survey(self, x: Array) -> Point:
        """Find the level over all frequencies, and put its peaks on the working grid."""
        own, scalings = x[: self.loop.size], self.chart.at(x[self.loop.size :])
        lft = self.loop.closed(own)

        def at(w: Array) -> Array:
            return levels(self.loop.respond(own, self.loop.prepare(w))[0], scalings)

        try:
            w = np.unique(np.r_[self._dense, self._grid])
            values = at(w)
            scaled = lft.rescaled(lft.state_scale())
            for _ in range(12):
                top = values.max()
                if np.isinf(top):
                    break
                # Between two crossings of a level lies a peak above it that the grid has missed.
                ends = popov(scaled, scalings, max(top, 1e-150) * (1 + 1e-4)).crossings()
                if not len(ends):
                    break
                extra = np.r_[ends[0], (ends[1:] + ends[:-1]) / 2]
                w, first = np.unique(np.r_[w, extra], return_index=True)
                values = np.r_[values, at(extra)][first]
                if values.max() <= top * (1 + 1e-4):
                    break
        except np.linalg.LinAlgError:
            return Point(own, scalings, np.inf)
        level, peaks = float(values.max()), _peaks(values)[:16]
        on_grid = np.isin(w, self._grid)
        reached = values[on_grid].max()
        peaks = peaks[values[peaks] > 0.7 * reached]
        old = np.flatnonzero(on_grid & (values > 0.6 * reached))
        old = old[np.argsort(-values[old])][:_GRID]
        # Until now, a point next to a new peak stood in for it.
        if np.isfinite(level) and len(peaks) and len(old) > _GRID // 4:
            old = old[np.abs(w[old, None] - w[peaks]).min(axis=1) > 0.01 * w[old]]
        self._grid = (
            np.unique(np.r_[self._base, w[old], w[peaks]]) if level < np.inf else np.union1d(self._grid, w[peaks])
        )
        self._miss = level / reached - 1 if 0 < reached < np.inf else np.inf
        return Point(own, scalings, level)

    def cycle(self) -> None:
        prepared, split = self.loop.prepare(self._grid), self.loop.size
        sharpness = _SHARPNESS[self._stage]
        barrier = 0.3 / sharpness / max(len(self.loop.groups), 1)

        def objective(x: Array) -> tuple[float, Array | None]:
            try:
                H, penalty, pullback = self.loop.respond(x[:split], prepared)
                f, dH, dD, dS = soft_level(H, self.chart.at(x[split:]), sharpness, barrier)
            except np.linalg.LinAlgError:
                return np.inf, None
            gradient = np.concatenate([pullback(dH), self.chart.pullback(x[split:], dD, dS)])
            return (f + penalty, gradient) if np.isfinite(gradient).all() else (np.inf, None)

        with np.errstate(all="ignore"):
            x, fall = self._bfgs.run(objective, self._x, max(_STEPS >> self._failures, 1))
            point = self._survey(x)
        if not point.level < 1.5 * self._here.level:
            # The grid had a hole, which is now filled.
            self._failures += 1
            self.finished = self._failures > 8
            return
        self._x, self._here, self._age = x, point, self._age + 1
        if point.level < self.best.level:
            self.best = point
        self.history.append(self.best.level)
        settled = fall < max(0.1 / sharpness, 2e-4) and self._miss < 2 / sharpness and not self._failures
        self._failures = max(self._failures - 1, 0)
        if settled or self._age >= 12:
            self._stage, self._age = self._stage + 1, 0
            self.finished = self._stage == len(_SHARPNESS)

    def run(self, cycles: int, goal: float, clock: Clock, bar: Any = None) -> "Search":
        """Continue until the level is below `goal`, or stops falling. Ctrl-C keeps the best point."""
        try:
            for _ in range(cycles):
                # Where the optimum is zero, a gain 1e5 times below the start's is as good as any.
                if self.finished or self.best.level <= max(goal, 1e-10 * self.history[0]) or clock.expired():
                    break
                self.cycle()
                if bar is not None:
                    bar.set_postfix_str(f"gamma {np.sqrt(self.best.level):.5g}", refresh=False)
                    bar.update()
        except KeyboardInterrupt:
            clock.interrupt()
        return self


def stabilised(loop: Loop, scalings: Scalings) -> Point | None:
    """Find a point at which a loop from p to q is proven stable, with some room if there is any."""
    if not len(loop.groups):
        return Point(np.zeros(loop.size), scalings, 0.0)
    search, clock = Search(loop, scalings), Clock()
    if search.best.level > 1 - 1e-3:
        search.run(80, 1 - 1e-9, clock).run(2, 0.9, clock)
    if clock.stopped:
        raise KeyboardInterrupt
    return search.best if search.best.level < 1 - 1e-9 else None


def best_multiple(H: Array, candidates: Callable[[float], Scalings]) -> Scalings | None:
    """The member of a family of scalings with the least level on a grid, over all orders of magnitude."""

    def level(power: float) -> float:
        return float(levels(H, candidates(10.0**power)).max())

    with np.errstate(all="ignore"):
        power = min(np.arange(-4.0, 13.0), key=level)
        if np.isinf(level(power)):
            power = min(np.arange(13.0, 30.0), key=level)
    return None if np.isinf(level(power)) else candidates(3 * 10.0**power)


def natural_size(q: Array, e: Array, scalings: Scalings) -> float:
    """The multiple of the scalings at which the response q weighs as much as the response e."""
    weight = np.abs(np.linalg.cholesky(scalings.D).T @ q).max(initial=0.0)
    return float((np.abs(e).max(initial=0.0) / weight) ** 2 if weight else 1.0) or 1.0
