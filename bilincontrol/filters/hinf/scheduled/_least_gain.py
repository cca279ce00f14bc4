"""The second phase: lower gamma by the frequency search, while the expected error stays below a ceiling."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ....certificates._central_scalings import central_scalings, is_affordable
from ....certificates._lft import LFT
from ....certificates._riccati_proof import ScaledPlant
from ....certificates._scalings import Scalings
from ....certificates._search import Loop, Point, Search, stabilised
from ....certificates._starting_scalings import best_multiple
from ....numerics._arrays import nonzero, sym
from ....support._jobs import Clock, progress, single_threaded
from ....systems._lpv import LPVSystem
from .._filter_loop import connect
from .._frequency import started_search
from ._calming import steps_below
from ._loop import Channels, ScheduledLoop
from ._tuning import Candidate, Objective, Tuning

_log = logging.getLogger(__name__)

_SCAN_GRID = (8, 20)  # points per decade, and resonances, on which the first scalings are chosen
_CENTRAL_GAP = 0.1  # scalings this far from their optimum leave the filter room to move
_FINAL_GAP = 5e-3
_SCALING_CYCLES = 6  # for the scalings alone, which are cheap to move while the filter stands still
_OUTPUT_ROOM = 4.0  # a channel into the estimate starts with this multiple of the least scaling that is feasible

# A cycle costs about the square of the loop's width, at these sizes. All cycles together get some five seconds.
_CYCLE_WORK = 1.2e4
_LEAST_CYCLES = 3
_MOST_CYCLES = 40
# After a stretch of cycles, the coordinates are made anew around the filter and the scalings. Stretches are short while
# the level falls fast. Only a long one lets the search sharpen its maximum, and one that gains little is the last.
_SHORT_STRETCH = 3
_LONG_STRETCH = 16
_FAST_FALL = 1.2
_WORTH_MORE = 1.05

_STEP = 0.5  # of those that double the error, which is too far for the frequency search


@dataclass(frozen=True)
class Tuned:
    """A filter, and scalings that give it a level. `history` has the values of gamma on the way."""

    candidate: Candidate
    point: Point
    history: tuple[float, ...]

    @property
    def gamma(self) -> float:
        return float(np.sqrt(self.point.level))


@dataclass(frozen=True)
class GainSearch:
    """`broad` is the objective under white signals. `plant` and `weight` are continuous, or Cayley transforms."""

    objective: Objective
    broad: Objective
    plant: ScaledPlant
    weight: LPVSystem
    clock: Clock

    @single_threaded
    def analysed(self, candidate: Candidate) -> Tuned | None:
        """Scalings for a filter as it is, or None if none prove it stable."""
        channels = Channels(self.objective.form)
        in_dynamics = self._filter(candidate).with_channels(channels.in_dynamics).loop()
        stable = stabilised(Loop(in_dynamics), self._from_metric(candidate, channels))
        if stable is None:
            return None
        loop = self._fixed_loop(candidate)
        search = started_search(loop, self.plant, self._on_all_channels(loop, channels, stable.scalings))
        if search is None:
            return None
        if is_affordable(loop.groups):
            point = central_scalings(loop, search.best, _CENTRAL_GAP, self.clock)
        else:
            point = search.run(_SCALING_CYCLES, 0.0, self.clock).best
        _log.info("The search starts at gamma %.6g", np.sqrt(point.level))
        return Tuned(candidate, point, (float(np.sqrt(point.level)),))

    def _from_metric(self, candidate: Candidate, channels: Channels) -> Scalings:
        """Scalings for the channels in the filter's dynamics. By Young's inequality, R' damping^-1 R is about right."""
        limits = self.objective.limits
        metric, damping = limits.aligned(self.objective.dynamics(candidate.gains), candidate.metric, 0.0)
        rows, groups = channels.rows[channels.in_dynamics], channels.groups[channels.in_dynamics]
        D = sym(metric.T @ (metric / damping[:, None]))[np.ix_(rows, rows)] * (groups == groups[:, None])
        return Scalings(D, np.zeros_like(D))

    def _on_all_channels(self, loop: Loop, channels: Channels, dynamics: Scalings) -> Scalings:
        """Add scalings for the channels into the estimate, and weigh those of the dynamics against them."""
        k, kf = self.plant.small.k, len(channels.groups)
        H = loop.prepare(loop.closed(np.zeros(0)).frequencies(*_SCAN_GRID))[:, k:, k:]
        inside, outside = np.flatnonzero(channels.in_dynamics), np.flatnonzero(~channels.in_dynamics)
        peaks = la.norm(H[:, kf:, outside], axis=1).max(axis=0, initial=0.0)
        on_outside = _OUTPUT_ROOM * len(outside) * nonzero(peaks) ** 2
        reach = H[:, kf:, inside] @ np.linalg.inv(np.linalg.cholesky(dynamics.D)).T
        size = float(np.abs(reach).max(initial=0.0)) ** 2 or 1.0

        def joined(factor: float) -> Scalings:
            D, S = np.zeros((2, kf, kf))
            D[outside, outside] = on_outside
            D[np.ix_(inside, inside)] = size * factor * dynamics.D
            S[np.ix_(inside, inside)] = size * factor * dynamics.S
            return Scalings(D, S)

        return best_multiple(H, joined) or joined(1.0)

    @single_threaded
    def lowered(self, tuned: Tuned, ceiling: float, goal: float, most_cycles: int = _MOST_CYCLES) -> Tuned:
        """Lower gamma until it reaches `goal` or stalls, with log J below `ceiling`."""
        width = len(tuned.point.scalings.D) + self.plant.small.B.shape[1] - self.plant.small.k
        cycles = int(np.clip(_CYCLE_WORK / width**2, min(_LEAST_CYCLES, most_cycles), most_cycles))
        with progress("Lowering gamma") as bar:
            stretch = _SHORT_STRETCH
            while cycles > 0 and tuned.gamma > goal and not self.clock.expired():
                steps = steps_below(self.objective, self.broad, tuned.candidate, ceiling)
                tuning = Tuning(self.objective, tuned.candidate, steps.times(_STEP))
                search = Search(ScheduledLoop(self.plant.small, self.weight, tuning, ceiling), tuned.point.scalings)
                best = search.run(min(cycles, stretch), goal**2, self.clock, bar).best
                cycles -= stretch
                fall = tuned.point.level / best.level
                if fall > 1:
                    tuned = Tuned(tuning.at(best.x), best, (*tuned.history, *np.sqrt(search.history[1:]).tolist()))
                    _log.info("gamma has fallen to %.6g", tuned.gamma)
                if stretch == _LONG_STRETCH and not fall > _WORTH_MORE:
                    break
                stretch = _SHORT_STRETCH if fall > _FAST_FALL else _LONG_STRETCH
        return tuned

    @single_threaded
    def polished(self, tuned: Tuned) -> Tuned:
        """With the best scalings for its filter, which a joint search seldom reaches."""
        loop = self._fixed_loop(tuned.candidate)
        if not is_affordable(loop.groups):
            return tuned
        return replace(tuned, point=central_scalings(loop, replace(tuned.point, x=np.zeros(0)), _FINAL_GAP, self.clock))

    def _filter(self, candidate: Candidate) -> LFT:
        form = self.objective.form
        return Channels(form).continuous_lft(form.pages(candidate.gains))

    def _fixed_loop(self, candidate: Candidate) -> Loop:
        return Loop(connect(self.plant.small, self._filter(candidate), self.weight))
