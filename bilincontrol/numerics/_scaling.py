"""Scaling and balancing of a system's states, so that no result depends on the user's units."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ._arrays import Array, nonzero, psd_factor

_PORT_WEIGHT = 0.1  # of A's typical entry: B and C only decide what A leaves open
_SWEEPS = 4  # the sizes of B and C change with the scale, so balancing is repeated
_SWEEPS_IF_LARGE = 2
_LARGE = 300
_LONGEST_CHAIN = 30  # of groups of states, along which reach and visibility are passed on

_ABSENT = 1e-15  # a Gramian's diagonal entry below this fraction of the largest is round-off
_ONE_SIDED = 1e-2  # a state that is only reached, or only seen, gets this fraction of the largest Hankel value
_MILD = 8  # a scale within this factor of 1 does a solver no harm


def power_of_two(scale: Array) -> Array:
    """Round a scale so that applying it is exact."""
    return np.exp2(np.round(np.log2(nonzero(scale))))


def state_scale(A: Array, N: Sequence[Array] | Array = (), B: Array | None = None, C: Array | None = None) -> Array:
    """Return powers of two d such that x = diag(d) xs balances the rows of the system against its columns.

    This is LAPACK's balancing (Parlett and Reinsch, Numer. Math. 13, 1969) of |A| + sum |N_i|, with
    one more node for the outside world, which B leaves and C enters. That ties together the parts
    that A leaves unconnected. B and C get A's typical size, so that the units of time, inputs and
    outputs do not matter.
    """
    n = len(A)
    if n == 0:
        return np.ones(0)
    coupling = sum((np.abs(Ni) for Ni in N), np.abs(A))
    speeds = np.sqrt(coupling * coupling.T).max(axis=1)  # no diagonal scaling changes these
    rate = float(np.exp(np.log(speeds[speeds > 0]).mean())) if speeds.any() else 1.0
    scale = np.ones(n)
    for _ in range(_SWEEPS if n < _LARGE else _SWEEPS_IF_LARGE):
        graph = np.zeros((n + 1, n + 1))
        graph[:n, :n] = coupling * (scale / scale[:, None])
        if B is not None and C is not None:
            graph[:n, n] = _PORT_WEIGHT * rate * _largest_share(np.abs(B) / scale[:, None])
            graph[n, :n] = _PORT_WEIGHT * rate * _largest_share((np.abs(C) * scale).T)
        scale = power_of_two(scale * _balancing_step(graph, rate)[:n])
    if B is not None and C is not None and n > 1:
        scale = scale * _between_groups(coupling * scale / scale[:, None], B / scale[:, None], C * scale, rate)
    return scale / power_of_two(np.exp(np.log(scale).mean(keepdims=True)))


def _largest_share(M: Array) -> Array:
    """For each row, its largest entry relative to the largest in that entry's column."""
    return (M / nonzero(M.max(axis=0, initial=0))).max(axis=1, initial=0)


def _balancing_step(graph: Array, rate: float) -> Array:
    np.fill_diagonal(graph, 0.0)
    step = la.lapack.dgebal(graph, scale=1, permute=0)[3]
    # A node that only drives, or is only driven, has no balance: give its links A's size.
    balanced = graph * (step / step[:, None])
    incoming = balanced.max(axis=1)
    outgoing = balanced.max(axis=0)
    step = np.where((outgoing == 0) & (incoming > 0), step * incoming / rate, step)
    return np.where((incoming == 0) & (outgoing > 0), step * rate / nonzero(outgoing), step)


def _between_groups(coupling: Array, B: Array, C: Array, rate: float) -> Array:
    """Balancing cannot move a strongly connected group of states as a whole. Make each as reachable as visible."""
    n = len(coupling)
    count, group = connected_components(coupling != 0, connection="strong")
    if count == 1:
        return np.ones(n)
    member = sp.csr_array((np.ones(n), (group, np.arange(n))))
    links = np.sqrt(member @ (member @ (coupling**2).T).T)
    links /= np.maximum(np.diag(links), rate)[:, None]  # about the static gain from group to group
    np.fill_diagonal(links, 0.0)
    driven = np.sqrt(member @ np.sum(B**2, axis=1))
    measured = np.sqrt(member @ np.sum(C**2, axis=0))
    reach, visibility = driven, measured
    with np.errstate(all="ignore"):
        for _ in range(min(count, _LONGEST_CHAIN)):
            reach = driven + links @ reach
            visibility = measured + links.T @ visibility
        largest = np.sqrt(np.max(reach * visibility))
        step = np.sqrt(reach / visibility)
        step = np.where(reach == 0, largest / visibility, step)
        step = np.where(visibility == 0, reach / largest, step)
    usable = np.isfinite(step) & (step > 0)
    if not usable.any():
        return np.ones(n)
    return power_of_two(np.where(usable, step, np.median(step[usable]))[group])


def balancing(Zp: Array, Zq: Array, tol: float = 0.0) -> tuple[Array, Array, Array]:
    """Square-root balancing, from factors of the two Gramians (Tombs and Postlethwaite, Int. J. Control 46, 1987).

    Returns (hsv, V, Wt), with the states whose Hankel value exceeds tol times the largest.
    """
    left, values, right = np.linalg.svd(Zq.T @ Zp, full_matrices=False)
    keep = values > tol * values.max(initial=0.0)
    root = np.sqrt(values[keep])
    return values, Zp @ right[keep].T / root, (Zq @ left[:, keep] / root).T


def regular_balancing(P: Array, Q: Array, floor: float) -> tuple[Array, Array, Array]:
    """As `balancing`, with a square V: `floor` is added to both Gramians, relative to their size."""
    n = len(P)
    p, q = np.abs(np.diag(P)), np.abs(np.diag(Q))
    size = float(np.sqrt(np.max(p * q)))
    if size == 0:  # no state is both reached and seen
        step = np.sqrt(p.max() or 1 / (q.max() or 1.0))
        return np.ones(n), step * np.eye(n), np.eye(n) / step
    # Equal diagonals are the one scaling that does not depend on the units of the states.
    reached = p > _ABSENT * p.max()
    seen = q > _ABSENT * q.max()
    step = np.full(n, (p.max() / q.max()) ** 0.25)
    step[reached & seen] = (p[reached & seen] / q[reached & seen]) ** 0.25
    step[reached & ~seen] = np.sqrt(p[reached & ~seen] / (_ONE_SIDED * size))
    step[seen & ~reached] = np.sqrt(_ONE_SIDED * size / q[seen & ~reached])
    square = np.outer(step, step)

    def floored_factor(X: Array) -> Array:
        return la.qr(np.vstack([psd_factor(X).T, np.sqrt(floor * size) * np.eye(n)]), mode="r")[0][:n].T

    hsv, V, Wt = balancing(floored_factor(P / square), floored_factor(Q * square))
    return hsv, step[:, None] * V, Wt / step


def if_needed(scale: Array) -> Array:
    """The scale, or ones if it is mild. Methods whose result depends on coordinates then keep the user's."""
    scale = power_of_two(scale)
    return np.ones_like(scale) if np.all((scale >= 1 / _MILD) & (scale <= _MILD)) else scale
