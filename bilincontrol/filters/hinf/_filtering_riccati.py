"""The H-infinity filtering Riccati equation, and an observer gain from it at any size.

For an LFT with the outputs [q; y; z], the scalings X > 0, Sigma = -Sigma' and the number
g = 1 / gamma^2 enter the equation's weights linearly, so its solution has a cheap gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la

from ...analysis._scalings import Chart, Scalings
from ...errors import NoCertificateError, SolverError
from ...numerics._arrays import Array, instability, is_stable, nonzero, norm2, sym
from ...numerics._bfgs import BFGS
from ...numerics._definite import is_positive
from ...numerics._family import Family
from ...numerics._lft import LFT, Response, pull_out, simplified
from ...numerics._lyapunov import Lyapunov
from ...numerics._riccati import Popov, kalman_gain
from ...numerics._scaling import state_scale
from ...support._jobs import Clock, on_one_thread

_TRIALS = [(1.0, 10.0**-i) for i in range(9)] + [(room, t) for room in (4.0, 1e2, 1e6) for t in (1e-4, 1e-7)]


def injected(family: Family, G: Array) -> Family:
    """Subtract G times the first outputs from x'. An observer's error problem stays the same."""
    p = G.shape[1]
    return replace(family, A=family.A - G @ family.C[:p], B=family.B - G @ family.D[:p])


def steadying_gain(family: Family, sensors: int, u: Array, *, always: bool = False) -> Array:
    """A gain that makes A(u) - G C stable: zero if that will do, unless `always` asks for Kalman's."""
    scale = state_scale(family.at(u), (), family.B, family.C[:sensors])
    f = family.rescaled(scale)
    A, C = f.at(u), f.C[:sensors]
    stable = is_stable(A, f.discrete)
    for jitter in (1e-6, 1e-2) if always or not stable else ():
        G = kalman_gain(A, f.B, C, f.D[:sensors], f.discrete, jitter)
        if G is not None and is_stable(A - G @ C, f.discrete):
            return scale[:, None] * G
    if stable:
        return np.zeros((f.n, sensors))
    poles, shapes = np.linalg.eig(A)
    seen = la.norm(C / nonzero(la.norm(C, axis=1))[:, None] @ shapes, axis=0)
    seen[instability(poles, f.discrete) < -1e-12 * np.abs(poles).max()] = np.inf
    where = f" at u = {u.tolist()}" if len(u) else ""
    raise NoCertificateError(
        f"The plant is not detectable{where}: no sensor sees its pole {poles[np.argmin(seen)]:.4g}, "
        "which is not stable. Add a sensor that sees this mode, or remove the mode."
    )


@dataclass(frozen=True)
class Solution:
    Y: Array
    K: Array


def filtering(lft: LFT, sensors: int, dual: Scalings, g: float, room: float = 1.0) -> Solution | None:
    """Solve the equation if a strictly proper filter reaches the gain g^-1/2, with p scaled by room^-1/2."""
    n, k, rows = len(lft.A), lft.k, len(lft.C)
    BD, q = np.vstack([lft.B, lft.D]), slice(n, n + k)
    M = BD[:, :k] @ dual.D @ BD[:, :k].T + g * BD[:, k:] @ BD[:, k:].T
    M[:, q] += BD[:, :k] @ dual.S
    M[q] += (BD[:, :k] @ dual.S).T
    M[n:, n:] -= la.block_diag(room * dual.D, np.zeros((sensors, sensors)), np.eye(rows - k - sensors))
    form = Popov(lft.A.T, lft.C.T, sym(M[:n, :n]), M[:n, n:], sym(M[n:, n:]), lft.discrete)
    Y, out = form.solve(), np.r_[:k, k + sensors : rows]
    if Y is None or not is_positive(-form.curvature(Y)[np.ix_(out, out)]):
        return None
    values = np.linalg.eigvalsh(Y)
    if values[0] < -1e-9 * values[-1] - 1e-13 * g * la.norm(lft.B) ** 2 / la.norm(lft.A - lft.discrete * np.eye(n)):
        return None
    return Solution(Y, form.gain(Y))


def _with_sensor_noise(lft: LFT, sensors: int, size: Array) -> LFT:
    extra = np.zeros((len(lft.C), sensors))
    extra[lft.k : lft.k + sensors] = np.diag(size)
    return replace(lft, B=np.pad(lft.B, ((0, 0), (0, sensors))), D=np.hstack([lft.D, extra]))


def _edge(attempt: Callable[[float], Solution | None], start: float) -> tuple[float, Solution] | None:
    """The largest argument at which `attempt` succeeds, by bisection from a guess."""
    low, step, found = start, 0.01, attempt(start)
    high = np.inf if found else start
    while found is None or high - low > 2e-5:
        trial = high - step if found is None else low + step if high == np.inf else (low + high) / 2
        if step > 40:
            break
        step *= 4 if found is None or high == np.inf else 1
        result = attempt(trial)
        low, high, found = (trial, high, result) if result else (low, trial, found)
    return None if found is None else (low, found)


def _descend(
    lft: LFT, sensors: int, dual: Scalings, g: float, room: float, clock: Clock
) -> tuple[Scalings, float, float]:
    """Move the scalings to lower `room` if it is above 1, and otherwise to raise g.

    The size of Y has an unbounded gradient at the edge of what is feasible, so just inside
    the edge that gradient is normal to it.
    """
    chart, n, k, widen = Chart(lft.groups, dual), len(lft.A), lft.k, room > 1
    BD = np.vstack([lft.B, lft.D])
    best: list[Any] = [0.0, dual]

    def numbers(reach: float) -> tuple[float, float]:
        return (g, room * np.exp(-reach)) if widen else (g * np.exp(reach), room)

    def objective(x: Array) -> tuple[float, Array | None]:
        scalings = chart.at(x)
        edge = _edge(lambda reach: filtering(lft, sensors, scalings, *numbers(reach)), best[0])
        if edge is None:
            return np.inf, None
        (reach, found), (now, spare) = edge, numbers(edge[0])
        best[:] = (reach, scalings) if reach > best[0] else best
        path = np.vstack([np.eye(n), found.K])
        dM = path @ Lyapunov(lft.A.T + lft.C.T @ found.K, lft.discrete).solve(np.eye(n)) @ path.T
        inner, own = BD.T @ dM @ BD, dM[n : n + k, n : n + k]
        outward = spare * np.sum(own * scalings.D) if widen else now * np.trace(inner[k:, k:])
        along = chart.pullback(x, inner[:k, :k] - spare * own, 2 * BD[:, :k].T @ dM[:, n : n + k])
        return -reach, along / outward if outward > 0 else 0 * along

    x, bfgs = np.zeros(chart.size), BFGS(chart.size, trials=8)
    try:
        for _ in range(15):
            x, fall = bfgs.run(objective, x, 4)
            if fall < 5e-4 or (numbers(best[0])[1] < 0.99 if widen else clock.expired()):
                break
    except KeyboardInterrupt:
        clock.interrupt()
    return best[1], *numbers(best[0])


def _best_scalings(lft: LFT, sensors: int, size: float, clock: Clock) -> tuple[Scalings, float]:
    k = lft.k
    into, out = nonzero(la.norm(lft.B[:, :k], axis=0)), la.norm(lft.B[:, k:]) or 1.0
    unit = Scalings.identity(k).times(float(out / size / np.max(into, initial=1e-300 if k else 1.0)) ** 2)
    # Small scalings outweigh z, and a smaller g still leaves stability alone to decide.
    trials = [(unit.times(t), t**2 / size**2, room) for room, t in _TRIALS]
    dual, g, room = next((trial for trial in trials if filtering(lft, sensors, *trial)), (unit, 0.0, np.inf))
    if 1 < room < np.inf:
        dual, g, room = _descend(lft, sensors, dual, g, room, clock)
    if room > 1 or not filtering(lft, sensors, dual, g):
        raise NoCertificateError(
            "No certificate found: no constant gain keeps the observer's error quadratically stable, as far "
            'as scalings can show. Narrow ubounds or add a sensor; for several inputs, method="lmi" is exact.'
        )
    return _descend(lft, sensors, dual, g, 1.0, clock)[:2]


def riccati_gain(family: Family, sensors: int, clock: Clock) -> Array:
    """The gain of a near-optimal observer for a family from disturbances to [sensors; targets]."""
    first = steadying_gain(family, sensors, family.bounds.mean(axis=1))
    full, lead, small = simplified(pull_out([injected(family, first)]), 1e-4, 16)
    k = small.k
    H = Response(small)(np.r_[0.0, np.abs(np.linalg.eigvals(small.A))])[:, k:, k:]
    blur = 1e-4 * nonzero(np.abs(H[:, :sensors]).max(axis=(0, 2), initial=0.0))
    noise = family.D[:sensors] / blur[:, None]
    if sensors and np.linalg.eigvalsh(noise @ noise.T)[0] < 1e-4:
        small, full = (_with_sensor_noise(lft, sensors, blur) for lft in (small, full))
    size = max(norm2(M) for M in H[:, sensors:]) or 1.0
    with np.errstate(all="ignore"):
        dual, g = on_one_thread(_best_scalings, small, sensors, size, clock)
    lft = full.part(lead)
    scale = lft.state_scale()
    for slack in (1.002, 1.01, 1.05, 1.5, 10.0):
        if found := filtering(lft.rescaled(scale), sensors, dual.times(slack**-2), g / slack**2):
            return first - scale[:, None] * found.K[k : k + sensors].T
    raise SolverError('The observer\'s Riccati equation could not be solved; on a small plant, try method="lmi".')
