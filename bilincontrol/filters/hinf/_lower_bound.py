"""Gains that no filter of any order can go below: with feedthrough from the sensors, or without.

They are computed, not certified. Holding u constant is one of the things that it may do, so the
best linear filter at any frozen corner bounds every filter; so does the best smoother, which also
sees the future. The full-order convex optimum counts the switching too.
"""

import logging
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ...certificates._lft import LFT, pull_out
from ...certificates._lmi import Program, value
from ...certificates._policy import CHEAP, SdpSize
from ...certificates._scalings import Scalings
from ...certificates._surrogate import surrogate
from ...errors import FAILURES, warn
from ...numerics._arrays import Array, nonzero, norm2
from ...systems._box import some_corners
from ...systems._estimation import Estimation
from ...systems._lpv import LPVSystem
from ._filtering_riccati import is_costly, solve_filtering
from ._injection import injected, stabilising_gain
from ._observer_lmi import scaled_observer

_log = logging.getLogger(__name__)

KINDS = {
    "convex": "the full-order convex optimum",
    "frozen": "the best linear filter at a frozen corner",
    "smoother": "the best smoother at a frozen corner",
}

_GRID = (12, 40)  # points per decade, and resonances; any grid gives a valid bound for the smoother
_QUIETEST = 1e-4  # with less noise on a sensor than this fraction of its signal, the Riccati equation is unreliable
_BISECTION_TOLERANCE = 1e-6
_AS_GOOD_AS_ZERO = 1e-9  # of the gain of no filter
_EDGE_PROBES = (1e-4, 1e-3, 1e-2, 0.05, 0.2)  # relative distances at which a bisection's result is confirmed
# Where each equation is costly, the bound may be this much too low, and is confirmed at fewer distances.
_COSTLY_TOLERANCE = 1e-3
_COSTLY_EDGE_PROBES = (1e-2, 0.2)

# A frozen corner costs some n^3 operations, and all of them together get a few seconds.
_CORNER_WORK = 4e9
_MOST_CORNERS = 64

# How far above its optimum the SDP solver may stop, relative to max(1, level). Clarabel accepts a gap of
# 5e-5 when it cannot reach its full accuracy. A lower bound must allow for that.
_SOLVER_GAP = 6e-5
_CONVEX_ACCURACY = 1e-4  # so the convex bound may fall this far below a frozen one that it equals

_ACCURACY = 1e-5
_LOST_BESIDE_GAMMA = 1e-6  # a lower bound below this fraction of gamma is round-off


class LowerBound(NamedTuple):
    gamma: float
    kind: str


class _FrozenBounds(NamedTuple):
    """`causal` is zero where it could not be found reliably."""

    smoother: float
    causal: float


def _frozen_bounds(system: LPVSystem, sensors: int, u: Array, known: float, feedthrough: bool) -> _FrozenBounds:
    """The bounds at one constant input. A causal bound that is below `known` is not looked for."""
    frozen = injected(system, stabilising_gain(system, sensors, u)).frozen(u)
    targets = frozen.outputs(slice(sensors, None))
    if not frozen.ninputs or not (targets.D.any() or (targets.B.any() and targets.C.any())):
        return _FrozenBounds(0.0, 0.0)
    lft = surrogate(pull_out([frozen])).small
    y, z = np.split(lft.response()(lft.frequencies(*_GRID)), [sensors], axis=1)
    sizes = nonzero(la.norm(y, axis=2, keepdims=True))
    y = y / sizes
    # At each frequency, a smoother misses just the disturbances in the null space of the sensors' response.
    unseen = z - z @ np.linalg.pinv(y, rcond=1e-14) @ y if sensors else z
    smoother = float(np.linalg.norm(unseen, 2, axis=(1, 2)).max())
    unfiltered = float(np.linalg.norm(z, 2, axis=(1, 2)).max())
    noise = lft.D[:sensors] / np.median(sizes, axis=0)
    if sensors and np.linalg.matrix_rank(noise, tol=_QUIETEST) < sensors:
        return _FrozenBounds(smoother, 0.0)
    floor = max(smoother, known, _AS_GOOD_AS_ZERO * unfiltered)
    causal = _least_causal_gain(lft, sensors, floor, 2 * unfiltered, feedthrough)
    return _FrozenBounds(smoother, smoother if causal is None else causal)


def _least_causal_gain(lft: LFT, sensors: int, floor: float, ceiling: float, feedthrough: bool) -> float | None:
    """Bisect on the filtering Riccati equation. None if `floor` is reached already; zero if the result is in doubt."""

    def reachable(gamma: float) -> bool:
        return solve_filtering(lft, sensors, Scalings.identity(0), gamma**-2, feedthrough=feedthrough) is not None

    tolerance = _COSTLY_TOLERANCE if is_costly(lft) else _BISECTION_TOLERANCE
    probes = _COSTLY_EDGE_PROBES if is_costly(lft) else _EDGE_PROBES
    if not ceiling > floor or reachable(floor * (1 + tolerance)):
        return None
    low, high = floor, ceiling
    while high > low * (1 + tolerance):
        middle = float(np.sqrt(low * high))
        if reachable(middle):
            high = middle
        else:
            low = middle
    # A numerical failure looks like an unreachable gain, but does not give one clean edge.
    reached_below = any(reachable(low * (1 - step)) for step in probes if low * (1 - step) > floor)
    if reached_below or not all(reachable(high * (1 + step)) for step in probes):
        return 0.0
    return low


def _convex_bound(system: LPVSystem, sensors: int, guess: float, solver: str | None) -> float:
    """The full-order optimum, with a gain that may depend on u.

    By the elimination lemma (Gahinet and Apkarian, Int. J. Robust Nonlinear Control 4, 1994), a
    filter exists exactly when the bounded-real inequality holds on the (x, d) that give y = 0, and
    z is small enough where the filter has seen nothing yet.
    """
    problem = scaled_observer(system, sensors, guess)
    n, inputs = system.n, system.ninputs
    program = Program(SdpSize.of([system]).quick_solver(solver))
    P = program.symmetric(n)
    level = program.scalar()
    if not system.discrete:
        program.positive(P)
    outputs_vary = bool(problem.system.C.terms or problem.system.D.terms)
    for count, (A, B, C, D) in enumerate(problem.system.vertices()):
        y, z = np.vsplit(np.hstack([C, D]), [sensors])
        if count == 0 or outputs_vary:
            program.require(level >= norm2(D[sensors:]) ** 2)
            if system.discrete:  # a predictor has not seen this step's x and d at all
                program.negative([[-P, None, z[:, :n].T], [-level * np.eye(inputs), z[:, n:].T], [-np.eye(len(z))]])
        silent = la.null_space(y) if sensors else np.eye(n + inputs)
        if silent.size:
            x, d = silent[:n], silent[n:]
            motion = np.hstack([A, B]) @ silent
            change = motion.T @ P @ motion - x.T @ P @ x if system.discrete else 2 * x.T @ P @ motion
            program.negative([[change + silent.T @ z.T @ z @ silent - level * (d.T @ d)]])
    program.minimize(level, rough=False)
    least = float(value(level))
    return float(np.sqrt(max(least - _SOLVER_GAP * max(1.0, least), 0.0))) * problem.frame.gain


def affordable_corners(plants: Sequence[LPVSystem]) -> Array:
    """The corners at which these plants can be frozen within the budget."""
    count = int(np.clip(_CORNER_WORK / plants[0].n ** 3 / len(plants), 2, _MOST_CORNERS))
    return some_corners(plants[0].bounds, count)


def frozen_bounds(points: Iterable[tuple[LPVSystem, Array]], sensors: int, feedthrough: bool) -> list[LowerBound]:
    """The strongest first. Each point is a system from the disturbances to [sensors; targets], and a value of u."""
    smoother = causal = 0.0
    for system, u in points:
        found = _frozen_bounds(system, sensors, u, causal, feedthrough)
        smoother = max(smoother, found.smoother)
        causal = max(causal, found.causal)
    bounds = [LowerBound(smoother, "smoother")]
    if causal >= smoother:
        bounds.insert(0, LowerBound(causal, "frozen"))
    return bounds


def credible_bound(bounds: Sequence[LowerBound], gamma: float) -> LowerBound:
    """The strongest lower bound that the proven gamma does not contradict."""
    for bound in bounds:
        if bound.gamma <= gamma * (1 + _ACCURACY):
            least = min(bound.gamma, gamma)  # they may cross within the bound's accuracy
            return LowerBound(least if least > _LOST_BESIDE_GAMMA * gamma else 0.0, bound.kind)
        warn(
            f"The lower bound {bound.gamma:.6g}, {KINDS[bound.kind]}, is above the proven gamma = {gamma:.6g}, so "
            "it was computed wrongly. gamma stands; gamma_lower is a weaker bound, or zero."
        )
    return LowerBound(0.0, "smoother")


def lower_bounds(
    problem: Estimation, solver: str | None, always_convex: bool = False, *, feedthrough: bool = False
) -> list[LowerBound]:
    """The bounds that are cheap to find, the strongest first. Each plant alone gives one."""
    systems = [problem.disturbed(plant) for plant in problem.plants]
    bounds = frozen_bounds(product(systems, affordable_corners(systems)), problem.sensors, feedthrough)
    if feedthrough:
        return bounds
    frozen = bounds[0].gamma
    optima = []
    if systems[0].ninputs and (always_convex or SdpSize.of(systems).within(CHEAP)):
        for system in systems:
            with suppress(*FAILURES):
                optima.append(_convex_bound(system, problem.sensors, frozen, solver))
    if optima and max(optima) > frozen * (1 - _CONVEX_ACCURACY):
        bounds.insert(0, LowerBound(max(*optima, frozen), "convex"))
    _log.info("Lower bound %.6g: %s", bounds[0].gamma, KINDS[bounds[0].kind])
    return bounds
