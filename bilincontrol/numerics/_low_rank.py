"""Low-rank Gramians of a large sparse bilinear system. No n x n matrix is formed.

The Gramian solves the linear equation whose right-hand side is F_1 F_1' + F_2 F_2' + ..., where
F_1 = B and F_{k+1} is N times the factor of the k-th term. Each term is a low-rank ADI solve, to
the accuracy that its size calls for, with the same few factorisations throughout.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ._arrays import Array, Matrix, is_zero
from ._dense_gramians import Divergent, Unstable
from ._lyapunov import extend_arnoldi
from ._pencil import LU, is_singular

_MAX_SHIFTS = 120
_MAX_CYCLES = 40
_MAX_TERMS = 400
_MAX_ENTRIES = 2e8


def _compressed(Z: Array, floor: float, relative: float = 1e-15) -> Array:
    """Drop the directions of Z Z' whose eigenvalues are below `floor`."""
    wide = Z.shape[1] > len(Z)
    values, vectors = np.linalg.eigh(Z @ Z.T if wide else Z.T @ Z)
    keep = values > max(floor, relative * values.max(initial=0.0))
    return vectors[:, keep] * np.sqrt(values[keep]) if wide else Z @ vectors[:, keep]


def _gathered(blocks: Iterator[Array], rows: int, floor: float) -> Array:
    """Join blocks of columns, compressing as they come so that memory stays near the rank."""
    Z, waiting = np.zeros((rows, 0)), []
    for block in blocks:
        waiting.append(block)
        if sum(part.shape[1] for part in waiting) > max(300, 2 * Z.shape[1]):
            Z, waiting = _compressed(np.hstack([Z, *waiting]), floor / 10), []
        if Z.size > _MAX_ENTRIES:
            raise MemoryError
    return _compressed(np.hstack([Z, *waiting]), floor)


def _ritz(apply: object, n: int, depth: int) -> Array:
    basis, H = np.empty((depth + 1, n)), np.zeros((depth + 1, depth))
    start = np.random.default_rng(0).standard_normal(n)
    basis[0] = start / la.norm(start)
    k = next((k for k in range(1, depth + 1) if extend_arnoldi(apply, basis, H, k, (n,))), depth)  # type: ignore[arg-type]
    return np.linalg.eigvals(H[:k, :k])


class SparseGramians:
    """With `dual`, B stands for C' and every matrix is transposed."""

    def __init__(self, A: Matrix, E: Matrix, N: Sequence[Matrix], discrete: bool, tol: float) -> None:
        if discrete:  # the Cayley pencil turns A P A' - E P E' into A P E' + E P A'
            A, E = (A - E) / np.sqrt(2), (A + E) / np.sqrt(2)
        if is_singular(A) or (discrete and is_singular(E)):
            raise Unstable
        self._N, self._tol = [sp.csr_array(M) for M in N if not is_zero(M)], tol
        self._pencils = [(sp.csr_array(A), sp.csr_array(E)), (sp.csr_array(A.T), sp.csr_array(E.T))]
        self._symmetric = not ((A - A.T).count_nonzero() or (E - E.T).count_nonzero())
        n, mass, stiffness = A.shape[0], LU(E), LU(A)
        fast, slow = _ritz(lambda x: mass.solve(A @ x), n, min(20, n)), _ritz(lambda x: stiffness.solve(E @ x), n, min(20, n))
        low, high = 1 / np.abs(slow).max(), np.abs(fast).max()
        count = int(np.ceil(np.log(high / low) / np.log(4))) + 1
        self._shifts: list[complex] = list(-np.geomspace(low, high, count))
        self._factors: dict[complex, LU] = {}

    def _solve(self, shift: complex, W: Array, dual: bool) -> Array:
        if shift not in self._factors:
            A, E = self._pencils[0]
            try:
                self._factors[shift] = LU(A + shift * E)
            except np.linalg.LinAlgError:
                raise Unstable from None
        return self._factors[shift].solve(np.asfortranarray(W), dual and not self._symmetric)

    def _learn(self, recent: Array, dual: bool) -> None:
        """Real shifts barely damp oscillating modes: add the Ritz values of what is left."""
        A, E = self._pencils[dual]
        V = la.orth(_compressed(recent / np.maximum(la.norm(recent, axis=0), 1e-300), 1e-12)[:, -24:])
        poles = la.eigvals(V.T @ (A @ V), V.T @ (E @ V))
        for pole in poles[np.isfinite(poles) & (poles.imag >= 0) & (poles.real != 0)]:
            shift, known = -abs(pole.real) + 1j * pole.imag, np.array(self._shifts)
            if len(known) < _MAX_SHIFTS and np.abs((shift - known) / (shift + known.conj())).min() > 0.3:
                self._shifts.append(shift if shift.imag else shift.real)

    def _adi(self, W: Array, dual: bool, goal: float) -> Iterator[Array]:
        """Yield blocks Z_j of the factor that solves the linear equation for W W', to a residual of `goal`."""
        E, first = self._pencils[dual][1], la.norm(W)
        for _ in range(_MAX_CYCLES):
            before, recent = la.norm(W), []
            for shift in list(self._shifts):
                W = _compressed(W, goal / 10)
                if not W.size or la.norm(W.T @ W) <= goal:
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

    def _sources(self, B: Array, dual: bool, scale: float, terms: int | None, goal: float) -> tuple[Array, float]:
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
            new = _gathered((M @ Z for Z in self._adi(W, dual, share) for M in N), len(rows), share / 10)
            if F.size and new.size:
                rho = float(np.sum(new**2) / np.sum(F**2))
                ratios.append(rho)
                if terms is None and rho >= 1 and abs(rho - ratios[-2]) < 5e-3 * rho and rho > 1 + 5 * abs(rho - ratios[-2]):
                    raise Divergent(rho / scale**2)
                # Once each term is rho times the last, the rest of the series has a closed sum.
                R = la.qr(np.hstack([new, np.sqrt(rho) * F]), mode="r")[0][: new.shape[1] + F.shape[1]]
                gap = la.norm((R * np.r_[np.ones(new.shape[1]), -np.ones(F.shape[1])]) @ R.T)
                if terms is None and rho < 1 and gap * rho <= goal * (1 - rho):
                    total = np.hstack([total, new / np.sqrt(1 - rho)])
                    break
            F, total = new, _compressed(np.hstack([total, new]), goal / 100)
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
        sources, rho = self._sources(B, dual, scale, terms, self._tol * size / 20)
        W = np.hstack([B, sources])
        size = la.norm(W.T @ W)
        Z = _gathered(self._adi(W, dual, self._tol * size / 20), len(B), 0.0)
        # The residual's Frobenius norm, from its product with a few random vectors.
        (A, E), probe = self._pencils[dual], np.random.default_rng(0).standard_normal((len(B), 16))
        image = A @ (Z @ (Z.T @ (E.T @ probe))) + E @ (Z @ (Z.T @ (A.T @ probe))) + B @ (B.T @ probe)
        for M in (M.T if dual else M for M in self._N if terms is None):
            image += scale**2 * (M @ (Z @ (Z.T @ (M.T @ probe))))
        if terms is not None:
            image += sources @ (sources.T @ probe)
        return Z[:, ::-1], float(la.norm(image) / 4 / size), rho
