"""Gains that no filter of any order can go below."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ...analysis._estimation import Estimation
from ...analysis._scalings import Scalings
from ...analysis._search import frequencies
from ...analysis._vertex_lmi import is_cheap
from ...errors import NoCertificateError, SolverError
from ...numerics._arrays import Array, nonzero, norm2
from ...numerics._family import Family, corner_count, some_corners
from ...numerics._lft import LFT, Response, pull_out, simplified
from ...numerics._lmi import Program, value
from ._filtering_riccati import filtering, injected, steadying_gain
from ._observer_lmi import observer_frame

KINDS = {
    "convex": "the full-order convex optimum",
    "frozen": "the best linear filter at a frozen corner",
    "smoother": "the best smoother at a frozen corner",
}


def _smoother_bound(lft: LFT, sensors: int) -> tuple[float, float]:
    """What the sensors cannot see at some frequency even with hindsight, and the gain of z itself."""
    H = Response(lft)(frequencies(lft, 12, 40))
    y, z = H[:, :sensors], H[:, sensors:]
    y = y / nonzero(la.norm(y, axis=2, keepdims=True))
    hidden = z - z @ np.linalg.pinv(y, rcond=1e-12) @ y if sensors else z
    return float(np.linalg.norm(hidden, 2, axis=(1, 2)).max()), float(np.linalg.norm(z, 2, axis=(1, 2)).max())


def _frozen_bound(family: Family, sensors: int, u: Array, known: float) -> tuple[float, str]:
    """The optimum over all causal filters at one constant input, if it exceeds `known`."""
    family = injected(family, steadying_gain(family, sensors, u))
    if not family.B.size or not (family.D[sensors:].any() or (family.B.any() and family.C[sensors:].any())):
        return 0.0, "frozen"
    lft = simplified(pull_out([replace(family, A=family.at(u), N=(), bounds=family.bounds[:0])]))[2]
    low, high = _smoother_bound(lft, sensors)
    noise = lft.D[:sensors] / nonzero(la.norm(lft.D[:sensors], axis=1))[:, None]
    if sensors and np.linalg.matrix_rank(noise, tol=1e-7) < sensors:
        return low, "smoother"  # the Riccati equation needs noise on every sensor

    def reachable(gamma: float) -> bool:
        return filtering(lft, sensors, Scalings.identity(0), gamma**-2) is not None

    floor, top = max(low, known, 1e-9 * high), 2 * high
    if not top > floor or reachable(floor * (1 + 1e-6)):
        return low, "frozen"
    if not reachable(top):
        return low, "smoother"
    while top > floor * (1 + 1e-6):
        middle = float(np.sqrt(floor * top))
        floor, top = (floor, middle) if reachable(middle) else (middle, top)
    return floor, "frozen"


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
    doubt = (1e-7 if program.accurate else 5e-5) * max(1.0, float(value(level)))  # the solver's duality gap
    return float(np.sqrt(max(float(value(level)) - doubt, 0.0))) * frame.gain


def lower_bound(problem: Estimation, solver: str | None, convex: bool = False) -> tuple[float, str]:
    """The largest bound that is cheap to find, and its kind. Each plant alone gives one."""
    best, kind = 0.0, "frozen"
    plants = [problem.sensed(plant) for plant in problem.plants]
    for family, sensors in plants:
        for u in some_corners(family.bounds, int(np.clip(4e9 / family.n**3 / len(plants), 2, 64))):
            bound, how = _frozen_bound(family, sensors, u, best)
            best, kind = (bound, how) if bound > best else (best, kind)
    for family, sensors in plants:
        if family.B.size and (convex or is_cheap([family] * len(plants))) and corner_count(family.bounds) > 1:
            try:
                bound = _convex_bound(family, sensors, best, solver)
            except (SolverError, NoCertificateError):
                continue
            if bound > best * (1 - 1e-4):
                best, kind = max(bound, best), "convex"
    return best, kind
