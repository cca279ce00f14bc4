"""Choose coordinates and units in which solvers work, whatever units the user brought."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ._arrays import Array, nonzero, norm2, psd_factor
from ._family import Family
from ._lyapunov import Lyapunov


def power_of_two(scale: Array) -> Array:
    """Round a scale so that applying it is exact."""
    return np.exp2(np.round(np.log2(nonzero(scale))))


def state_scale(A: Array, N: Sequence[Array] | Array = (), B: Array | None = None, C: Array | None = None) -> Array:
    """Return d such that x = diag(d) xs balances the rows of the system against its columns.

    B and C tie together the parts that A leaves unconnected. They get A's typical size, so
    that the units of time, inputs and outputs do not matter.
    """
    n = len(A)
    M = np.zeros((n + 1, n + 1))
    M[:n, :n] = sum((np.abs(Ni) for Ni in N), np.abs(A))
    own = np.sqrt(M * M.T).max(axis=1)
    rate = float(np.exp(np.log(own[own > 0]).mean())) if own.any() else 1.0
    scale = np.ones(n)
    for _ in range(4 if n < 300 else 2):
        work = M.copy()
        work[:n, :n] *= scale / scale[:, None]
        if B is not None and C is not None:
            into, out = np.abs(B) / scale[:, None], np.abs(C) * scale
            work[:n, n] = 0.1 * rate * (into / nonzero(into.max(axis=0, initial=0))).max(axis=1, initial=0)
            work[n, :n] = 0.1 * rate * (out.T / nonzero(out.max(axis=1, initial=0))).max(axis=1, initial=0)
        np.fill_diagonal(work, 0.0)
        step = la.lapack.dgebal(work, scale=1, permute=0)[3]
        # A state that only drives, or is only driven, has no balance: give its links A's size.
        work *= step / step[:, None]
        rows, cols = work.max(axis=1), work.max(axis=0)
        step = np.where((cols == 0) & (rows > 0), step * rows / rate, step)
        step = np.where((rows == 0) & (cols > 0), step * rate / nonzero(cols), step)
        scale = power_of_two(scale * step[:n])
    if B is not None and C is not None and n > 1:
        scale = scale * _between_parts(M[:n, :n] * scale / scale[:, None], B / scale[:, None], C * scale, rate)
    return scale / power_of_two(np.exp(np.log(scale).mean(keepdims=True))) if n else scale


def _between_parts(M: Array, B: Array, C: Array, rate: float) -> Array:
    """Balancing cannot move a closed group of states as a whole. Make each as reachable as it is visible."""
    count, part = connected_components(M != 0, connection="strong")
    if count == 1:
        return np.ones(len(M))
    member = sp.csr_array((np.ones(len(M)), (part, np.arange(len(M)))))
    links = np.sqrt(member @ (member @ (M**2).T).T)
    links /= np.maximum(np.diag(links), rate)[:, None]
    np.fill_diagonal(links, 0.0)
    reach, seen = first = tuple(np.sqrt(member @ np.sum(X**2, axis=1)) for X in (B, C.T))
    with np.errstate(all="ignore"):
        for _ in range(min(count, 30)):
            reach, seen = first[0] + links @ reach, first[1] + links.T @ seen
        top = np.sqrt(np.max(reach * seen))
        step = np.where(seen == 0, reach / top, np.where(reach == 0, top / seen, np.sqrt(reach / seen)))
    usable = np.isfinite(step) & (step > 0)
    return power_of_two(np.where(usable, step, np.median(step[usable]))[part]) if usable.any() else np.ones(len(M))


def balancing(Zp: Array, Zq: Array, tol: float = 0.0) -> tuple[Array, Array, Array]:
    """Square-root balancing: return (hsv, V, Wt), with the columns whose value exceeds tol * largest."""
    left, values, right = np.linalg.svd(Zq.T @ Zp, full_matrices=False)
    keep = values > tol * values.max(initial=0.0)
    root = np.sqrt(values[keep])
    return values, Zp @ right[keep].T / root, (Zq @ left[:, keep] / root).T


def regular_balancing(P: Array, Q: Array, floor: float) -> tuple[Array, Array, Array]:
    """As `balancing`, with a square V: `floor` is added to both Gramians, relative to their size."""
    p, q, n = np.abs(np.diag(P)), np.abs(np.diag(Q)), len(P)
    size = float(np.sqrt(np.max(p * q)))
    if size == 0:
        step = np.sqrt(p.max() or 1 / (q.max() or 1.0))
        return np.ones(n), step * np.eye(n), np.eye(n) / step
    # Equal diagonals are the one scaling that does not depend on the units of the states.
    reached, seen = p > 1e-15 * p.max(), q > 1e-15 * q.max()
    both, step = reached & seen, np.full(n, (p.max() / q.max()) ** 0.25)
    step[both] = (p[both] / q[both]) ** 0.25
    step[reached & ~seen] = np.sqrt(p[reached & ~seen] / (1e-2 * size))
    step[seen & ~reached] = np.sqrt(1e-2 * size / q[seen & ~reached])
    square, shift = np.outer(step, step), np.sqrt(floor * size) * np.eye(n)
    Zp, Zq = (la.qr(np.vstack([psd_factor(X).T, shift]), mode="r")[0][:n].T for X in (P / square, Q * square))
    hsv, V, Wt = balancing(Zp, Zq)
    return hsv, step[:, None] * V, Wt / step


@dataclass(frozen=True)
class Frame:
    """Coordinates x = T xs, time rate * t and outputs e / gain, in which a family's numbers are near 1."""

    T: Array
    Tinv: Array
    rate: float
    gain: float

    def enter(self, family: Family) -> Family:
        moved = family.projected(self.T, self.Tinv).slowed(self.rate)
        return moved.mixed(np.eye(len(family.C)) / self.gain)

    def lyapunov(self, P: Array) -> Array:
        """Map a Lyapunov matrix back to the user's units."""
        P = self.Tinv.T @ P @ self.Tinv * (self.gain**2 / self.rate)
        return (P + P.T) / 2


def balanced_frame(family: Family, floor: float = 1e-6, gain: float | None = None) -> Frame:
    """Balance a family that is stable at its centre. `floor` keeps T invertible for a non-minimal one."""
    centre = family.centred()
    scale = state_scale(centre.A, centre.N, centre.B, centre.C)
    centre = centre.rescaled(scale)
    solver = Lyapunov(centre.A, family.discrete)
    P, Q = solver.series(centre.B, centre.N), solver.transposed().series(centre.C.T, [M.T for M in centre.N])
    hsv, V, Wt = regular_balancing(P, Q, floor)
    A = Wt @ centre.A @ V - family.discrete * np.eye(family.n)
    rate = 1.0 if family.discrete else float(np.exp(hsv @ np.log(np.linalg.norm(A, axis=1)) / hsv.sum()))
    if gain is None:
        gain = max(float(hsv[0]), norm2(family.D))
    scale = scale * np.sqrt(gain / rate)
    return Frame(scale[:, None] * V, Wt / scale, rate, gain)


def if_needed(scale: Array) -> Array:
    """The scale, or ones if it is mild. Methods whose result depends on coordinates then keep the user's."""
    scale = power_of_two(scale)
    return np.ones_like(scale) if np.all((scale >= 1 / 8) & (scale <= 8)) else scale
