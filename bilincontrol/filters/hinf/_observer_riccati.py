"""The full-order observer at any size: the filtering Riccati equation under the best D-G scalings.

The scalings are searched on a small surrogate of the plant, in two phases. If the first scalings
prove stability only for a shrunken range of u, phase one widens that range to the whole box. Phase
two then lowers gamma. One equation on the full plant gives the gain.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ...certificates._lft import LFT, pull_out
from ...certificates._scalings import ScalingCoordinates, Scalings
from ...certificates._surrogate import surrogate
from ...errors import NoCertificateError, SolverError
from ...numerics._arrays import Array, nonzero, norm2
from ...numerics._bfgs import BFGS
from ...numerics._lyapunov import Lyapunov
from ...support._jobs import Clock, on_one_thread
from ...systems._lpv import LPVSystem
from ._filtering_riccati import Solution, is_costly, solve_filtering
from ._injection import injected, stabilising_gain

_log = logging.getLogger(__name__)

# Each value of the objective takes some twenty Riccati equations, so this surrogate is coarser than the usual one.
_SURROGATE_TOLERANCE = 1e-4
_SURROGATE_CHANNELS = 16

_GRID = (3, 60)  # points per decade, and resonances, on which the signals' sizes are found

# The equation needs noise on every sensor. Where a sensor has less than a hundredth of this fraction of its signal's
# typical gain, it gets this much.
_ADDED_NOISE = 1e-4

# Starts, as (shrink, t): scalings times t, and g times t^2. Small scalings outweigh z, and a still smaller g leaves
# stability alone to decide. If that fails, the range of u is shrunk too.
_STARTS = [(1.0, 10.0**-i) for i in range(9)] + [(shrink, t) for shrink in (4.0, 1e2, 1e6) for t in (1e-4, 1e-7)]

# Before those, these gains are tried, each with the natural scalings times these powers of ten.
_ABOVE_LOWER_BOUND = (1.002, 1.05, 1.5, 4.0, 20.0)
_SCAN_POWERS = (0, -1, 1, -2, 2, -3, 3, -4, 4, -6, 6, -8)
_NEAR_ENOUGH = 1.003  # of the lower bound

# The boundary of feasibility is sought in the logarithm of g, or of the shrink.
_FIRST_STEP = 0.01
_STEP_GROWTH = 4
_LONGEST_STEP = 40.0  # e^40 is beyond the range of double precision's digits
_BOUNDARY_TOLERANCE = 2e-5  # so near to the boundary, the gradient of Y is normal to it
# Where each equation is costly, gamma is sought to 0.1 %, and the descent ends at a slope that promises less.
_COSTLY_TOLERANCE = 2e-3
_COSTLY_FLAT = 0.04

_ROUNDS = 15
_STEPS_PER_ROUND = 4
_LINE_SEARCH_TRIALS = 8
_STALLED = 5e-4  # a round that gains less than this in log g, 0.025 % of gamma, is the last
_WIDE_ENOUGH = 0.99  # phase one ends with a percent of room

# gamma gives way by these factors on the full plant, which the surrogate only approximates.
_SLACKS = (1.002, 1.01, 1.05, 1.5, 10.0)


@dataclass(frozen=True)
class _Setting:
    """The arguments of `solve_filtering` that the search moves."""

    dual: Scalings
    g: float
    shrink: float


def _boundary(attempt: Callable[[float], Solution | None], start: float, costly: bool) -> tuple[float, Solution] | None:
    """The largest argument at which `attempt` succeeds, and its result there: bracket from a guess, then bisect.

    If attempts are `costly`, a boundary below `start` is not looked for, since the descent has no use for it.
    """
    found = attempt(start)
    if costly and found is None:
        return None
    tolerance = _COSTLY_TOLERANCE if costly else _BOUNDARY_TOLERANCE
    low = start  # succeeded, once `found` is set
    high = np.inf if found else start  # failed
    step = _FIRST_STEP
    while (found is None or high - low > tolerance) and step <= _LONGEST_STEP:
        if found is None:
            trial = high - step
            step *= _STEP_GROWTH
        elif high == np.inf:
            trial = low + step
            step *= _STEP_GROWTH
        else:
            trial = (low + high) / 2
        if result := attempt(trial):
            low = trial
            found = result
        else:
            high = trial
    return None if found is None else (low, found)


class _Descent:
    """Moves the scalings to lower the shrink if that is above 1, and otherwise to raise g.

    The objective is minus the *advance*: the logarithm of the factor by which that number can move
    before the equation loses its solution. At that boundary the gradient of trace(Y) is unbounded,
    so just inside it that gradient is normal to the boundary. The implicit function theorem then
    gives the advance's gradient as a ratio of two parts of it.
    """

    def __init__(self, lft: LFT, sensors: int, start: _Setting) -> None:
        self._lft = lft
        self._sensors = sensors
        self._start = start
        self._widening = start.shrink > 1
        self._coordinates = ScalingCoordinates(lft.groups, start.dual)
        self._advance = 0.0
        self._best = start
        self._costly = is_costly(lft) and not self._widening

    def _advanced(self, dual: Scalings, advance: float) -> _Setting:
        if self._widening:
            return _Setting(dual, self._start.g, self._start.shrink * np.exp(-advance))
        return _Setting(dual, self._start.g * np.exp(advance), self._start.shrink)

    def _objective(self, x: Array) -> tuple[float, Array | None]:
        dual = self._coordinates.at(x)

        def attempt(advance: float) -> Solution | None:
            return _solve(self._lft, self._sensors, self._advanced(dual, advance))

        edge = _boundary(attempt, self._advance, self._costly)
        if edge is None:
            return np.inf, None
        advance, solution = edge
        setting = self._advanced(dual, advance)
        if advance > self._advance:
            self._advance = advance
            self._best = setting
        gradient = self._gradient(x, setting, solution)
        is_flat = self._costly and la.norm(gradient) < _COSTLY_FLAT
        return -advance, np.zeros_like(x) if is_flat else gradient

    def _gradient(self, x: Array, setting: _Setting, solution: Solution) -> Array:
        lft = self._lft
        n, k = lft.n, lft.k
        # The gradient of trace(Y) in the equation's weight M.
        lifted = np.vstack([np.eye(n), solution.K])
        dM = lifted @ Lyapunov(lft.A.T + lft.C.T @ solution.K, lft.discrete).solve(np.eye(n)) @ lifted.T
        BD = np.vstack([lft.B, lft.D])
        on_inputs = BD.T @ dM @ BD
        on_q = dM[n : n + k, n : n + k]
        dD = on_inputs[:k, :k] - setting.shrink * on_q
        dS = 2 * BD[:, :k].T @ dM[:, n : n + k]
        along_scalings = self._coordinates.gradient(x, dD, dS)
        if self._widening:
            along_advance = setting.shrink * np.sum(on_q * setting.dual.D)
        else:
            along_advance = setting.g * np.trace(on_inputs[k:, k:])
        return along_scalings / along_advance if along_advance > 0 else np.zeros_like(x)

    def run(self, clock: Clock, enough: float = np.inf) -> _Setting:
        """Until g is `enough`, or the descent stalls."""
        x = np.zeros(self._coordinates.size)
        bfgs = BFGS(len(x), trials=_LINE_SEARCH_TRIALS)
        try:
            for _ in range(_ROUNDS):
                if self._best.g >= enough:
                    break
                x, fall = bfgs.run(self._objective, x, _STEPS_PER_ROUND)
                _log.debug("observer's scalings: g %.6g, shrink %.4g", self._best.g, self._best.shrink)
                # Phase one has no result to keep, so it ignores the time limit.
                done = self._best.shrink < _WIDE_ENOUGH if self._widening else clock.expired()
                if done or fall < _STALLED:
                    break
        except KeyboardInterrupt:
            clock.interrupt()
        return self._best


def _solve(lft: LFT, sensors: int, setting: _Setting) -> Solution | None:
    return solve_filtering(lft, sensors, setting.dual, setting.g, setting.shrink)


def _natural(lft: LFT, gamma: float) -> Scalings:
    """Scalings with which p weighs as much as d does at this gain."""
    k = lft.k
    through_d = la.norm(lft.B[:, k:]) or 1.0
    through_p = nonzero(la.norm(lft.B[:, :k], axis=0)).max() if k else 1.0
    return Scalings.identity(k).times(float(through_d / gamma / through_p) ** 2)


def _scanned(lft: LFT, sensors: int, lower_bound: float, unfiltered: float) -> _Setting | None:
    """The least of some gains that a multiple of the identity proves, as a scaling.

    A lightly damped plant's gain is thousands of times its observer's. A descent from there is long,
    and its equations are nearly singular, so the search starts near the lower bound if it can.
    """
    # The first gain is seldom reached, and to try it costs more equations than to descend from the second.
    factors = _ABOVE_LOWER_BOUND[1:] if is_costly(lft) else _ABOVE_LOWER_BOUND
    for gamma in (lower_bound * factor for factor in factors):
        if not 0 < gamma < unfiltered:
            break
        natural = _natural(lft, gamma)
        for power in _SCAN_POWERS if lft.k else (0,):
            setting = _Setting(natural.times(10.0**power), gamma**-2, 1.0)
            if _solve(lft, sensors, setting):
                return setting
    return None


def _best_setting(lft: LFT, sensors: int, gain: float, lower_bound: float, clock: Clock) -> _Setting:
    """Both phases. `gain` is that of no filter, which sets the unit of g."""
    unit = _natural(lft, gain)
    starts = (_Setting(unit.times(t), t**2 / gain**2, shrink) for shrink, t in _STARTS)
    setting = _scanned(lft, sensors, lower_bound, gain)
    setting = setting or next((start for start in starts if _solve(lft, sensors, start)), None)
    if setting is not None and setting.shrink > 1:
        setting = _Descent(lft, sensors, setting).run(clock)
    if setting is None or setting.shrink > 1 or not _solve(lft, sensors, replace(setting, shrink=1.0)):
        raise NoCertificateError(
            "No certificate found: no constant gain keeps the observer's error quadratically stable, as far "
            "as scalings can show. Narrow ubounds or add a sensor. With several inputs, scalings are conservative: "
            'try method="lmi".'
        )
    enough = (_NEAR_ENOUGH * lower_bound) ** -2 if lower_bound else np.inf
    return _Descent(lft, sensors, replace(setting, shrink=1.0)).run(clock, enough)


def _with_sensor_noise(lft: LFT, sizes: Array) -> LFT:
    """A further disturbance on each sensor."""
    noise = np.zeros((len(lft.C), len(sizes)))
    noise[lft.k : lft.k + len(sizes)] = np.diag(sizes)
    return replace(lft, B=np.pad(lft.B, ((0, 0), (0, len(sizes)))), D=np.hstack([lft.D, noise]))


def riccati_gain(system: LPVSystem, sensors: int, lower_bound: float, clock: Clock) -> Array:
    """The gain of a near-optimal observer, for a system from the disturbances to [sensors; targets]."""
    first = stabilising_gain(system, sensors, system.bounds.mean(axis=1))
    reduced = surrogate(pull_out([injected(system, first)]), _SURROGATE_TOLERANCE, _SURROGATE_CHANNELS)
    small = reduced.small
    full = reduced.full.with_channels(reduced.leading)
    k = small.k
    H = small.response()(small.frequencies(*_GRID))[:, k:, k:]
    # The median, since a sharp resonance would make a good sensor's noise look like none.
    least_noise = _ADDED_NOISE * nonzero(np.median(np.abs(H[:, :sensors]).max(axis=2, initial=0.0), axis=0))
    noise = system.at_centre().D[:sensors] / least_noise[:, None]
    if sensors and np.linalg.svd(np.hstack([noise, np.zeros((sensors,) * 2)]), compute_uv=False)[-1] < 0.01:
        small = _with_sensor_noise(small, least_noise)
        full = _with_sensor_noise(full, least_noise)
    unfiltered_gain = max(norm2(M) for M in H[:, sensors:]) or 1.0
    with np.errstate(all="ignore"):
        best = on_one_thread(_best_setting, small, sensors, unfiltered_gain, lower_bound, clock)
    scale = full.state_scale()
    for slack in _SLACKS:
        if solution := solve_filtering(full.rescaled(scale), sensors, best.dual.times(slack**-2), best.g / slack**2):
            return first - scale[:, None] * solution.K[k : k + sensors].T
    raise SolverError('The observer\'s Riccati equation could not be solved; on a small plant, try method="lmi".')
