"""Gains that no filter of any order can go below."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ...analysis._estimation import Estimation
from ...analysis._scalings import Scalings
from ...analysis._search import frequencies
from ...analysis._vertex_lmi import is_cheap
from ...errors import NoCertificateError, SolverError
from ...numerics._arrays import Array, nonzero, norm2
from ...numerics._family import Family, some_corners
from ...numerics._lft import Response, pull_out, simplified
from ...numerics._lmi import Program, value
from ._filtering_riccati import filtering, injected, steadying_gain
from ._observer_lmi import observer_frame

KINDS = {
    "convex": "the full-order convex optimum",
    "frozen": "the best linear filter at a frozen corner",
    "smoother": "the best smoother at a frozen corner",
}


_QUIETEST = 1e-4  # with less noise on a sensor than this, the Riccati equation is not to be trusted


def _frozen_bounds(family: Family, sensors: int, u: Array, known: float) -> tuple[float, float]:
    """At one constant input: the best smoother's gain, and the best filter's if it exceeds `known`, else 0."""
    family = injected(family, steadying_gain(family, sensors, u))
    if not family.B.size or not (family.D[sensors:].any() or (family.B.any() and family.C[sensors:].any())):
        return 0.0, 0.0
    lft = simplified(pull_out([replace(family, A=family.at(u), N=(), bounds=family.bounds[:0])]))[2]
    y, z = np.split(Response(lft)(frequencies(lft, 12, 40)), [sensors], axis=1)
    sizes = nonzero(la.norm(y, axis=2, keepdims=True))
    # With hindsight, the error is the part of z that the sensors do not see at that frequency.
    hidden = z - z @ np.linalg.pinv(y / sizes, rcond=1e-14) @ (y / sizes) if sensors else z
    low, high = (float(np.linalg.norm(M, 2, axis=(1, 2)).max()) for M in (hidden, z))
    noise = lft.D[:sensors] / np.median(sizes, axis=0)
    if sensors and np.linalg.matrix_rank(noise, tol=_QUIETEST) < sensors:
        return low, 0.0

    def reachable(gamma: float) -> bool:
        return filtering(lft, sensors, Scalings.identity(0), gamma**-2) is not None

    floor, top = max(low, known, 1e-9 * high), 2 * high
    if not top > floor or reachable(floor * (1 + 1e-6)):
        return low, low
    start = floor
    while top > floor * (1 + 1e-6):
        middle = float(np.sqrt(floor * top))
        floor, top = (floor, middle) if reachable(middle) else (middle, top)
    # A numerical failure looks like an unreachable gain, but does not give one clean edge.
    steps = (1e-4, 1e-3, 1e-2, 0.05, 0.2)
    below = any(reachable(floor * (1 - step)) for step in steps if floor * (1 - step) > start)
    return low, floor if not below and all(reachable(top * (1 + step)) for step in steps) else 0.0


def _convex_bound(family: Family, sensors: int, guess: float, solver: str | None) -> float:
    """The full-order optimum, with the filter eliminated: the inequality need hold only where y = 0."""
    frame, f, _, _ = observer_frame(family, sensors, guess)
    n, inputs = f.B.shape
    W = la.null_space(np.hstack([f.C, f.D])[:sensors]) if sensors else np.eye(n + inputs)
    x, d, E = W[:n], W[n:], np.hstack([f.C, f.D])[sensors:]
    program = Program(solver)
    P, level = program.symmetric(n), program.scalar()
    program.require(level >= norm2(f.D[sensors:]) ** 2)
    if f.discrete:
        program.negative([[-P, None, E[:, :n].T], [-level * np.eye(inputs), E[:, n:].T], [-np.eye(len(E))]])
    else:
        program.positive(P)
    for A in f.vertices() if W.size else ():
        moved = np.hstack([A, f.B]) @ W
        change = moved.T @ P @ moved - x.T @ P @ x if f.discrete else 2 * x.T @ P @ moved
        program.negative([[change + W.T @ E.T @ E @ W - level * (d.T @ d)]])
    program.minimize(level, rough=False)
    doubt = 6e-5 * max(1.0, float(value(level)))  # how far above the optimum the solver may stop
    return float(np.sqrt(max(float(value(level)) - doubt, 0.0))) * frame.gain


def lower_bounds(problem: Estimation, solver: str | None, convex: bool = False) -> list[tuple[float, str]]:
    """The bounds that are cheap to find, with their kinds, the strongest first. Each plant alone gives one."""
    smoother = frozen = 0.0
    plants, optima = [problem.sensed(plant) for plant in problem.plants], []
    for family, sensors in plants:
        for u in some_corners(family.bounds, int(np.clip(4e9 / family.n**3 / len(plants), 2, 64))):
            low, causal = _frozen_bounds(family, sensors, u, frozen)
            smoother, frozen = max(smoother, low), max(frozen, causal)
    found = [(frozen, "frozen")] * (frozen >= smoother) + [(smoother, "smoother")]
    for family, sensors in plants:
        if family.B.size and (convex or is_cheap([family] * len(plants))):
            with suppress(SolverError, NoCertificateError):
                optima.append(_convex_bound(family, sensors, found[0][0], solver))
    if optima and max(optima) > found[0][0] * (1 - 1e-4):
        found.insert(0, (max(*optima, found[0][0]), "convex"))
    return found
