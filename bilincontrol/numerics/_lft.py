"""Pull bounded parameters out of a system, as channels p_i = delta_i q_i with |delta_i| <= 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np
import scipy.linalg as la

from ._arrays import Array, is_stable, nonzero, psd_factor
from ._family import Family
from ._lyapunov import Lyapunov
from ._scaling import balancing, state_scale


@dataclass(frozen=True)
class LFT:
    """A linear system from [p; d] to [q; e]. Channel j belongs to the parameter groups[j]."""

    A: Array
    B: Array
    C: Array
    D: Array
    groups: Array
    discrete: bool

    @property
    def k(self) -> int:
        return len(self.groups)

    def rescaled(self, scale: Array) -> "LFT":
        return replace(self, A=self.A * scale / scale[:, None], B=self.B / scale[:, None], C=self.C * scale)

    def state_scale(self) -> Array:
        return state_scale(self.A, (), self.B, self.C)

    def part(self, keep: Array, rows: Sequence[int] | None = None, cols: Sequence[int] | None = None) -> "LFT":
        """Keep the channels in a mask, and these rows of e and columns of d (all by default)."""
        channels = np.flatnonzero(keep)
        out = np.r_[channels, self.k + np.array(range(len(self.C) - self.k) if rows is None else rows, int)]
        into = np.r_[channels, self.k + np.array(range(self.B.shape[1] - self.k) if cols is None else cols, int)]
        return replace(self, B=self.B[:, into], C=self.C[out], D=self.D[np.ix_(out, into)], groups=self.groups[keep])

    def loop(self) -> "LFT":
        """The system from p to q, which alone decides stability."""
        return self.part(np.ones(self.k, bool), [], [])

    def terms(self, count: int) -> tuple[Array, ...]:
        """The matrices N_i of the first parameters."""
        U, Vt = self.B[:, : self.k], self.C[: self.k]
        return tuple(U[:, self.groups == i] @ Vt[self.groups == i] for i in range(count))

    def family(self, bounds: Array) -> Family:
        """The centred family in the first parameters, with the others at their centres."""
        k = self.k
        return Family(self.A, self.terms(len(bounds)), self.B[:, k:], self.C[k:], self.D[k:, k:], bounds, self.discrete)


def low_rank(M: Array, rows: Array, cols: Array, tol: float = 1e-14, most: int | None = None) -> tuple[Array, Array]:
    """Return (U, V') with U V' = M. The rank is judged, and the factors split, on M / rows * cols."""
    i, j = np.flatnonzero(M.any(axis=1)), np.flatnonzero(M.any(axis=0))
    if not len(i):
        return M[:, :0], M[:0]
    left, values, right = np.linalg.svd(M[np.ix_(i, j)] / rows[i, None] * cols[j], full_matrices=False)
    root = np.sqrt(values[values > tol * np.sqrt(len(values)) * values[0]][:most])
    U, Vt = np.zeros((len(M), len(root))), np.zeros((len(root), M.shape[1]))
    U[i], Vt[:, j] = left[:, : len(root)] * root * rows[i, None], root[:, None] * right[: len(root)] / cols[j]
    return U, Vt


def _equilibrated_factors(M: Array) -> tuple[Array, Array]:
    rows = nonzero(np.abs(M).max(axis=1, initial=0.0))
    return low_rank(M, rows, 1 / nonzero(np.abs(M / rows[:, None]).max(axis=0, initial=0.0)), 1e-10)


def _enclosing_box(points: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Return the centre and half axes of a small box around some matrices.

    The axes are differences of the matrices. For the corners of a box, they are its edges.
    """
    first = points[0]
    moved = np.any([np.abs(M - first) > 1e-13 * np.abs(first) for M in points], axis=0)
    if not moved.any():
        return first, []
    offsets = np.array([(M - first)[moved] for M in points])
    unit = offsets / np.abs(offsets).max(axis=0)
    left, values, _ = np.linalg.svd(unit, full_matrices=False)
    places = left[:, values > 1e-9 * values[0]]
    pairs = [(a, b) for a, b in combinations(range(len(points)), 2) if la.norm(places[a] - places[b]) > 1e-9]
    pairs.sort(key=lambda pair: np.count_nonzero(np.abs(unit[pair[0]] - unit[pair[1]]) > 1e-9))
    greedy: list[tuple[int, int]] = []
    for pair in pairs:
        if np.linalg.matrix_rank([places[b] - places[a] for a, b in [*greedy, pair]], tol=1e-7) > len(greedy):
            greedy.append(pair)
    best, volume = greedy, np.inf
    for axes in [greedy, *islice(combinations(pairs, len(greedy)), 2000)]:
        basis = np.array([places[b] - places[a] for a, b in axes])
        if np.linalg.matrix_rank(basis, tol=1e-7) == places.shape[1]:
            size = abs(la.det(basis)) * np.ptp(places @ la.inv(basis), axis=0).prod()
            if size < volume * (1 - 1e-6):
                best, volume = list(axes), size
    along = places @ np.linalg.pinv([places[b] - places[a] for a, b in best])
    edges = [(points[b] - points[a]) * moved for a, b in best]
    middle, half = (along.max(axis=0) + along.min(axis=0)) / 2, np.ptp(along, axis=0) / 2
    return sum((c * M for c, M in zip(middle, edges, strict=True)), first), [
        h * M for h, M in zip(half, edges, strict=True)
    ]


def pull_out(families: Sequence[Family]) -> LFT:
    """Return an LFT whose range holds the convex hull of these families.

    Each bilinear input is one group. The families' differences add further groups, which
    act on q as well, because an uncertain N is a product of two parameters.
    """
    centred = [family.centred() for family in families]
    first = centred[0]
    n, m = first.n, len(first.N)
    scale = state_scale(first.A, first.N, first.B, first.C)
    Us, Vts = [np.zeros((n, 0))], [np.zeros((0, n * len(centred)))]
    for i in range(m):
        U, Vt = low_rank(np.hstack([f.N[i] for f in centred]), scale, np.tile(scale, len(centred)))
        Us, Vts = [*Us, U], [*Vts, Vt]
    groups = [i for i in range(m) for _ in range(Us[i + 1].shape[1])]
    k, reads = len(groups), np.hsplit(np.vstack(Vts), len(centred))
    blank = np.zeros((k, first.B.shape[1]))
    systems = [np.block([[f.A, f.B], [Vt, blank], [f.C, f.D]]) for f, Vt in zip(centred, reads, strict=True)]
    for M in systems:  # the SVD leaves round-off where the families agree, and it must not count as a difference
        size = np.abs(systems[0][n : n + k, :n] * scale).max(axis=1, keepdims=True, initial=0.0) / scale
        same = np.abs(M - systems[0])[n : n + k, :n] <= 1e-12 * size
        M[n : n + k, :n][same] = systems[0][n : n + k, :n][same]
    M, axes = _enclosing_box(systems)
    lefts, rights = [np.vstack([np.hstack(Us), np.zeros((len(M) - n, k))])], [M[n : n + k]]
    for j, axis in enumerate(axes):
        left, right = _equilibrated_factors(axis)
        size = np.sqrt(
            nonzero(la.norm(right[:, :n] * scale, axis=1)) / nonzero(la.norm(left[:n] / scale[:, None], axis=0))
        )
        lefts, rights, groups = (
            [*lefts, left * size],
            [*rights, right / size[:, None]],
            groups + [m + j] * len(right),
        )
    left, right = np.hstack(lefts), np.vstack([*rights, M[n + k :]])
    through = np.vstack([left[n : n + k], np.zeros((len(groups) - k, len(groups))), left[n + k :]])
    B, D = np.hstack([left[:n], M[:n, n:]]), np.hstack([through, right[:, n:]])
    return LFT(M[:n, :n], B, right[:, :n], D, np.array(groups, int), first.discrete)


def _gramians(solver: Lyapunov, B: Array, C: Array, N: Sequence[Array] = ()) -> tuple[Array, Array]:
    """Gramians in which every input and every output counts the same."""
    dual = solver.transposed()
    B, C = B / nonzero(la.norm(B, axis=0)), C / nonzero(la.norm(C, axis=1))[:, None]
    seen, felt = (
        np.sum((C @ solver.series(B, ())) * C, axis=1),
        np.sum((dual.series(C.T, ()) @ B) * B, axis=0),
    )
    seen, felt = (np.sqrt(nonzero(np.maximum(size, 1e-12 * size.max(initial=0.0)))) for size in (seen, felt))
    return solver.series(B / felt, N), dual.series(C.T / seen, [M.T for M in N])


def simplified(lft: LFT, tol: float = 1e-7, channels: int = 40) -> tuple[LFT, Array, LFT]:
    """Return (the same LFT in ordered channels, a mask of the leading ones, a small stand-in).

    The stand-in has the leading channels only, and their frequency response to a relative
    `tol`. Searches run on it, so their cost is free of the plant's size. A must be stable.
    """
    scale = lft.state_scale()
    work, k = lft.rescaled(scale), lft.k
    solver = Lyapunov(work.A, lft.discrete)
    lead, ranks = np.ones(k, bool), np.bincount(lft.groups)
    if np.any(ranks > 1) and lft.D[k:, k:].size:
        P, Q = _gramians(solver, work.B[:, k:], work.C[k:], work.terms(len(ranks)))
    elif np.any(ranks > 1):
        P, Q = _gramians(solver, work.B[:, :k], work.C[:k])
    most = max(cap for cap in range(1, channels + 1) if cap == 1 or np.minimum(ranks, cap).sum() <= channels)
    B, C, D = lft.B.copy(), lft.C.copy(), lft.D.copy()
    for group in np.flatnonzero(ranks > 1):
        own = np.flatnonzero(lft.groups == group)
        sizes = work.C[own] @ P @ work.C[own].T, work.B[:, own].T @ Q @ work.B[:, own]
        turn = np.linalg.eigh(sum(M / (np.trace(M) or 1.0) for M in sizes))[1][:, ::-1]
        B[:, own], C[own], D[:, own] = B[:, own] @ turn, turn.T @ C[own], D[:, own] @ turn
        D[own] = turn.T @ D[own]
        lead[own[most:]] = False
    ordered = replace(lft, B=B, C=C, D=D)
    work = ordered.rescaled(scale).part(lead)
    P, Q = _gramians(solver, work.B, work.C)
    hsv, V, Wt = balancing(psd_factor(P, 1e-17), psd_factor(Q, 1e-17), tol)
    A, B, C = Wt @ work.A @ V, Wt @ work.B, work.C @ V
    if len(A) and is_stable(A, lft.discrete):
        return ordered, lead, replace(work, A=A, B=B, C=C)
    # States at the level of round-off can come out unstable.
    for order in (int(np.sum(hsv > tol * factor * hsv.max(initial=0.0))) for factor in (3, 10, 100)):
        if order and is_stable(A[:order, :order], lft.discrete):
            return ordered, lead, replace(work, A=A[:order, :order], B=B[:order], C=C[:, :order])
    return ordered, lead, work


class Response:
    """The frequency response of an LFT, remembered. In discrete time, w stands for z = (1 + jw) / (1 - jw)."""

    def __init__(self, lft: LFT) -> None:
        self.lft = lft
        self._T: Array
        self._T, Z = la.schur(lft.A, output="complex") if len(lft.A) else (lft.A, lft.A)
        self._B, self._C = Z.conj().T @ lft.B, lft.C @ Z
        self._known: dict[float, Array] = {}

    def __call__(self, w: Array) -> Array:
        new = np.array([x for x in w.tolist() if x not in self._known])
        if len(new):
            s, (n, m) = laplace(new, self.lft.discrete), self._B.shape
            X = np.empty((n, len(s) * m), complex)
            for i in reversed(range(n)):
                rhs = (self._T[i, i + 1 :] @ X[i + 1 :]).reshape(len(s), m) + self._B[i]
                X[i] = (rhs / (s - self._T[i, i])[:, None]).ravel()
            values = (self._C @ X).reshape(len(self._C), len(s), m).transpose(1, 0, 2) + self.lft.D
            self._known.update(zip(new.tolist(), values, strict=True))
        return np.array([self._known[x] for x in w.tolist()])


def laplace(w: Array, discrete: bool) -> Array:
    return (1 + 1j * w) / (1 - 1j * w) if discrete else 1j * w


def continuous_poles(A: Array, discrete: bool) -> Array:
    """The poles on the scale of `Response`'s frequencies."""
    poles = np.linalg.eigvals(A)
    return (poles - 1) / (poles + 1) if discrete else poles
