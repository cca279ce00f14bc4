"""Low-rank Gramians of a large sparse bilinear system. No n x n matrix is formed.

The Gramian solves the linear equation whose right-hand side is F_1 F_1' + F_2 F_2' + ..., where
F_1 = B and F_{k+1} is N times the factor of the k-th term. Each term is a low-rank ADI solve, to
the accuracy that its size calls for, with the same few factorisations throughout.
"""

import threading
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ._arrays import Array, Matrix, is_zero, psd_factor
from ._dense_gramians import Divergent, Unstable
from ._lyapunov import extend_arnoldi
from ._pencil import LU, is_singular

_MAX_SHIFTS = 120
_MAX_CYCLES = 40
_SLOW = 16
_MAX_TERMS = 400
_MAX_ENTRIES = 2e8


def _compressed(Z: Array, floor: float, slow: Array | None = None) -> Array:
    """Drop the directions of Z Z' whose eigenvalues are below `floor`, counting `slow @ Z` in their size."""
    if Z.shape[1] > len(Z):
        Z = psd_factor(Z @ Z.T)
    gram = Z.T @ Z
    if slow is not None:
        gram += (slow @ Z).T @ (slow @ Z)
    values, vectors = np.linalg.eigh(gram)
    return Z @ vectors[:, values > max(floor, 1e-15 * values.max(initial=0.0))]


def _gathered(blocks: Iterator[Array], rows: int, floor: float) -> Array:
    """Join blocks of columns, compressing as they come so that memory stays near the rank."""
    Z, waiting = np.zeros((rows, 0)), []
    for block in blocks:
        waiting.append(block)
        if sum(part.shape[1] for part in waiting) > max(3e7 / rows, 2 * Z.shape[1]):
            Z, waiting = _compressed(np.hstack([Z, *waiting]), floor / 10), []
        if Z.size > _MAX_ENTRIES:
            raise MemoryError
    return _compressed(np.hstack([Z, *waiting]), floor)


def _ritz(apply: Callable[[Array], Array], n: int, depth: int) -> Array:
    basis, H = np.empty((depth + 1, n)), np.zeros((depth + 1, depth))
    start = np.random.default_rng(0).standard_normal(n)
    basis[0] = start / la.norm(start)
    k = next((k for k in range(1, depth + 1) if extend_arnoldi(apply, basis, H, k, (n,))), depth)
    return np.linalg.eigvals(H[:k, :k])


class SparseGramians:
    """With `dual`, B stands for C' and every matrix is transposed. Each side may run in its own thread."""

    def __init__(self, A: Matrix, E: Matrix, N: Sequence[Matrix], discrete: bool, tol: float) -> None:
        if discrete:  # the Cayley pencil turns A P A' - E P E' into A P E' + E P A'
            A, E = (A - E) / np.sqrt(2), (A + E) / np.sqrt(2)
        if is_singular(A) or (discrete and is_singular(E)):
            raise Unstable
        self._N, self._tol = [sp.csr_array(M) for M in N if not is_zero(M)], tol
        self._pencils = [(sp.csr_array(A), sp.csr_array(E)), (sp.csr_array(A.T), sp.csr_array(E.T))]
        self._symmetric = not ((A - A.T).count_nonzero() or (E - E.T).count_nonzero())
        n, mass, stiffness = A.shape[0], LU(E), LU(A)
        fast, slow = (
            _ritz(lambda x: mass.solve(A @ x), n, min(20, n)),
            _ritz(lambda x: stiffness.solve(E @ x), n, min(20, n)),
        )
        low, high = 1 / np.abs(slow).max(), np.abs(fast).max()
        count = int(np.ceil(np.log(high / low) / np.log(4))) + 1
        self._shifts: list[list[complex]] = [list(-np.geomspace(low, high, count)) for _ in range(2)]
        self._slowest = self._shifts[0][0]
        self._factors: dict[complex, LU] = {}
        self._lock, self.abandoned = threading.Lock(), False

    def _solve(self, shift: complex, W: Array, dual: bool) -> Array:
        if self.abandoned:
            raise InterruptedError
        if shift not in self._factors:
            with self._lock:
                A, E = self._pencils[0]
                try:
                    self._factors[shift] = self._factors.get(shift) or LU(A + shift * E)
                except np.linalg.LinAlgError:
                    raise Unstable from None
        return self._factors[shift].solve(W, dual and not self._symmetric)

    def _learn(self, recent: Array, dual: bool) -> None:
        """Real shifts barely damp oscillating modes: add the Ritz values of what is left."""
        A, E = self._pencils[dual]
        V = la.orth(_compressed(recent / np.maximum(la.norm(recent, axis=0), 1e-300), 1e-12)[:, -24:])
        poles = la.eigvals(V.T @ (A @ V), V.T @ (E @ V))
        for pole in poles[np.isfinite(poles) & (poles.imag >= 0) & (poles.real != 0)]:
            shift, known = -abs(pole.real) + 1j * pole.imag, np.array(self._shifts[dual])
            if len(known) < _MAX_SHIFTS and np.abs((shift - known) / (shift + known.conj())).min() > 0.3:
                self._shifts[dual].append(shift if shift.imag else shift.real)

    def _sweep(self, residual: Callable[[], Array], dual: bool) -> Iterator[complex]:
        """The shifts from fast to slow, each repeated while the residual is still that fast.

        Only the fast part of a residual has a high rank, so removing it first makes the rest cheap.
        """
        A, E = self._pencils[dual]
        for shift in sorted(self._shifts[dual], key=abs, reverse=True):
            for _ in range(4):
                yield shift
                W = residual()
                if shift.imag or abs(np.vdot(W, A @ W)) <= 0.4 * abs(shift * np.vdot(W, E @ W)):
                    break

    def _slow_metric(self, B: Array, dual: bool) -> Array:
        """Rows that weigh the slowest modes of a residual by how much more than B's they add to the Gramian."""
        (A, E), S = (
            self._pencils[dual],
            np.random.default_rng(0).standard_normal((len(B), min(_SLOW, len(B)))),
        )
        for _ in range(2):
            S = self._solve(self._slowest, E.T @ la.qr(S, mode="economic")[0], not dual)
        U, values, _ = np.linalg.svd(S, full_matrices=False)
        speed = la.norm(A @ B) / la.norm(E @ B)
        return (U * np.sqrt(np.minimum(values * speed, 1e6))).T

    def _adi(self, W: Array, dual: bool, goal: float, slow: Array) -> Iterator[Array]:
        """Yield blocks Z_j of the factor that solves the linear equation for W W', to a residual of `goal`."""
        E, first = self._pencils[dual][1], la.norm(W)
        for _ in range(_MAX_CYCLES):
            before, recent = la.norm(W), list[Array]()
            for shift in self._sweep(lambda: W, dual):  # noqa: B023
                W = _compressed(W, goal / 4, slow)
                if not W.size:
                    return
                V, weight = self._solve(shift, W, dual), -2 * shift.real
                if shift.imag:  # one complex solve serves the conjugate pair
                    ratio = shift.real / shift.imag
                    step = V.real + ratio * V.imag
                    block = np.sqrt(2 * weight) * np.hstack([step, np.sqrt(1 + ratio**2) * V.imag])
                    W = W + 2 * weight * (E @ step)
                else:
                    block, W = np.sqrt(weight) * V, W + weight * (E @ V)
                if not la.norm(W) < 1e6 * first:
                    raise Unstable
                recent = [*recent[-23:], block[:, -2:].copy()]
                yield block
            if la.norm(W) > 0.3 * before:
                self._learn(np.hstack([*recent, W]), dual)

    @staticmethod
    def _carried(N: Sequence[Matrix], blocks: Iterator[Array], floor: float, slow: Array) -> Array:
        """The factor of sum N_i Z Z' N_i'. Each N_i is compressed on its own few rows."""
        own = [np.flatnonzero(np.diff(M.indptr)) for M in N]
        if max(map(len, own)) > 1500:
            return _gathered((M @ Z for Z in blocks for M in N), N[0].shape[0], floor / 100)
        stacked = sp.vstack([M[rows] for M, rows in zip(N, own, strict=True)], format="csr")
        images = np.hstack([np.zeros((stacked.shape[0], 0)), *(stacked @ Z for Z in blocks)])
        parts = np.split(images, np.cumsum([len(rows) for rows in own])[:-1])
        spread = sp.eye_array(N[0].shape[0], format="csc")
        return np.hstack(
            [spread[:, rows] @ _compressed(part, floor, slow[:, rows]) for rows, part in zip(own, parts, strict=True)]
        )

    def _sources(
        self, B: Array, dual: bool, scale: float, terms: int | None, goal: float, slow: Array
    ) -> tuple[Array, float]:
        """The factor of sum_{k >= 2} F_k F_k', and rho as far as it was seen. Only N's rows are carried."""
        N = [sp.csr_array(M.T) if dual else M for M in self._N]
        rows = np.flatnonzero(sum((np.diff(M.indptr) for M in N), np.zeros(len(B))))
        N, W = [scale * M[rows] for M in N], B
        total = F = np.zeros((len(rows), 0))
        rho, ratios = 0.0, [0.0]
        for _ in range((terms or _MAX_TERMS) - 1 if N else 0):
            # A term that has grown needs only relative accuracy.
            size = la.norm(W.T @ W)
            share = max(goal * max(1 - rho, 0.02) / 2, 1e-4 * size * (rho > 1 and terms is None))
            new = self._carried(N, self._adi(W, dual, share, slow), share / 4, slow[:, rows])
            if F.size and new.size:
                rho = float(np.sum(new**2) / np.sum(F**2))
                ratios.append(rho)
                if (
                    terms is None
                    and rho >= 1
                    and abs(rho - ratios[-2]) < 5e-3 * rho
                    and rho > 1 + 5 * abs(rho - ratios[-2])
                ):
                    raise Divergent(rho / scale**2)
                # Once each term is rho times the last, the rest of the series has a closed sum.
                R = la.qr(np.hstack([new, np.sqrt(rho) * F]), mode="r")[0][: new.shape[1] + F.shape[1]]
                gap = 10 * la.norm((R * np.r_[np.ones(new.shape[1]), -np.ones(F.shape[1])]) @ R.T)
                if terms is None and rho < 1 and gap * rho <= goal * (1 - rho):
                    total = np.hstack([total, new / np.sqrt(1 - rho)])
                    break
            F, total = new, _compressed(np.hstack([total, new]), goal / 10, slow[:, rows])
            if not new.size:
                break
            W = np.zeros((len(B), new.shape[1]))
            W[rows] = new
        sources = np.zeros((len(B), total.shape[1]))
        sources[rows] = total
        return sources, rho / scale**2

    def factor(self, B: Array, dual: bool, scale: float, terms: int | None) -> tuple[Array, float, float]:
        """Return Z with Z Z' the Gramian, the relative residual, and an estimate of rho."""
        size = la.norm(B.T @ B)
        if not size:
            return B[:, :0], 0.0, 0.0
        slow = self._slow_metric(B, dual)
        sources, rho = self._sources(B, dual, scale, terms, self._tol * size / 10, slow)
        W = np.hstack([B, sources])
        size = la.norm(W.T @ W)
        Z = _gathered(self._adi(W, dual, self._tol * size / 10, slow), len(B), 0.0)
        # The residual's Frobenius norm, from its product with a few random vectors.
        (A, E), probe = self._pencils[dual], np.random.default_rng(0).standard_normal((len(B), 16))
        image = A @ (Z @ (Z.T @ (E.T @ probe))) + E @ (Z @ (Z.T @ (A.T @ probe))) + B @ (B.T @ probe)
        for M in (M.T if dual else M for M in self._N if terms is None):
            image += scale**2 * (M @ (Z @ (Z.T @ (M.T @ probe))))
        if terms is not None:
            image += sources @ (sources.T @ probe)
        return Z[:, ::-1], float(la.norm(image) / 4 / size), rho
