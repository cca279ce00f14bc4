"""The low-rank ADI iteration for the sparse linear Lyapunov equation A X E' + E X A' + W W' = 0.

A step with a shift p in the left half plane is

    V = (A + p E)^-1 W,    Z <- [Z, sqrt(-2 Re p) V],    W <- W - 2 Re p E V.

After it, the residual of X = Z Z' is W W', and its part along a pole s has shrunk by
|s - conj(p)| / |s + p|. Each distinct shift costs one sparse LU factorisation, and each step one solve.

Sources: Li and White, SIAM J. Matrix Anal. Appl. 24, 2002, for the iteration; Penzl, SIAM J. Sci.
Comput. 21, 2000, for cyclic shifts from Ritz values; Benner, Kurschner and Saak, Numer. Algorithms 62,
2013, for complex shifts in real arithmetic, and Electron. Trans. Numer. Anal. 43, 2014, for shifts by
projection. pyMOR's ADI factors a new matrix at each step. A bilinear Gramian needs many solves with
wide W, so this one keeps a few shifts with their factors, and compresses W as it goes.
"""

import logging
import threading
from collections import deque
from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ._arrays import Array, Matrix, psd_factor
from ._dense_gramians import Unstable
from ._krylov import ritz_values
from ._pencil import LU

_log = logging.getLogger(__name__)

# The eigenvalues of Z'Z are resolved only down to this fraction of the largest.
_GRAM_ROUND_OFF = 1e-15

# The first shifts are real. They need the extreme poles only roughly, which this many Arnoldi steps give.
_RITZ_STEPS = 20
# The ratio of neighbouring shifts. Each real pole is within a factor 2 of one, which shrinks its part to 1/3.
_SHIFT_RATIO = 4
# Limits on memory, since each shift keeps its factors, and on time. The caller judges the result by its residual.
_MAX_SHIFTS = 120
_MAX_CYCLES = 40
# A real shift is used up to this many times in a row, while the residual's mean pole is above this fraction of it.
# That fraction is a little below 1/2, the point at which the next shift would do as well.
_MAX_REPEATS = 4
_REPEAT_ABOVE = 0.4
# The shifts should shrink W at least this much in a cycle, as they do for real poles. If not, more are added,
# one for each Ritz value that no present shift damps this much.
_WANTED_DAMPING = 0.3
# Those Ritz values come from a space of this size, so at most as many shifts are added at a time. It is spanned by
# W and the leading columns of as many recent steps; two columns hold an oscillation.
_PROJECTION_SIZE = 24
_COLUMNS_PER_STEP = 2
# Among those columns, scaled to length 1, a direction with a smaller squared length repeats the others.
_DEPENDENT = 1e-12
# W is compressed at each step, so each compression may drop only this share of the goal.
_COMPRESSION_SHARE = 0.25
# Only a part along an unstable pole grows for good. Transients of stable poles are taken to stay below this.
_UNSTABLE_GROWTH = 1e6

# The slowest modes that get extra weight, the steps of subspace iteration that find them, and the cap on the
# weight, which leaves nine digits of Z'Z for the other directions.
_SLOW_MODES = 16
_SLOW_MODE_ITERATIONS = 2
_MAX_SLOW_WEIGHT = 1e6


def compressed(Z: Array, floor: float, weights: Array | None = None) -> Array:
    """Return a factor of Z Z' without the directions z for which |z|^2 + |weights z|^2 <= floor.

    Its columns are in order of size, the largest last.
    """
    if Z.shape[1] > len(Z):
        Z = psd_factor(Z @ Z.T)
    gram = Z.T @ Z
    if weights is not None:
        weighted = weights @ Z
        gram += weighted.T @ weighted
    values, vectors = np.linalg.eigh(gram)
    return Z @ vectors[:, values > max(floor, _GRAM_ROUND_OFF * values.max(initial=0.0))]


def real_shifts(A: Matrix, E: Matrix) -> list[complex]:
    """Negative shifts in geometric progression, from the size of the slowest pole to that of the fastest."""
    n = A.shape[0]
    mass = LU(E)
    stiffness = LU(A)
    fastest = np.abs(ritz_values(lambda x: mass.solve(A @ x), n, _RITZ_STEPS)).max()
    slowest = 1 / np.abs(ritz_values(lambda x: stiffness.solve(E @ x), n, _RITZ_STEPS)).max()
    count = int(np.ceil(np.log(fastest / slowest) / np.log(_SHIFT_RATIO))) + 1
    return list(-np.geomspace(slowest, fastest, count))


class ShiftedPencil:
    """The matrices A + p E, each factored once, for an equation and its dual. Two threads may share it.

    While `cancelled` is set, a solve raises InterruptedError: that is how a thread is made to stop.
    """

    def __init__(self, A: Matrix, E: Matrix) -> None:
        self.A = sp.csr_array(A)
        self.E = sp.csr_array(E)
        self.cancelled = threading.Event()
        self._symmetric = not ((A - A.T).count_nonzero() or (E - E.T).count_nonzero())
        self._factors: dict[complex, LU] = {}
        self._lock = threading.Lock()

    def solve(self, shift: complex, W: Array, *, transpose: bool) -> Array:
        """(A + shift E)^-1 W, or the same with the transpose."""
        if self.cancelled.is_set():
            raise InterruptedError
        if shift not in self._factors:
            self._factor(shift)
        return self._factors[shift].solve(W, transpose=transpose and not self._symmetric)

    def _factor(self, shift: complex) -> None:
        with self._lock:
            if shift in self._factors:  # the other thread was first
                return
            try:
                self._factors[shift] = LU(self.A + shift * self.E)
            except np.linalg.LinAlgError:  # -shift is a pole, in the right half plane
                raise Unstable from None


class LowRankADI:
    """The iteration for one equation, with A' and E' if `transpose`. The shifts that it adds serve later solves."""

    def __init__(self, pencil: ShiftedPencil, shifts: list[complex], *, transpose: bool) -> None:
        self.A = sp.csr_array(pencil.A.T) if transpose else pencil.A
        self.E = sp.csr_array(pencil.E.T) if transpose else pencil.E
        self._pencil = pencil
        self._transpose = transpose
        self._shifts = list(shifts)
        self._slowest_shift = shifts[0]

    def slow_mode_weights(self, B: Array) -> Array:
        """Return the `weights` for `compressed` that keep it from dropping a faint but slow part of a residual.

        A residual r along a pole s adds r / (2 |s|) to X. So each row is a slow left singular
        direction, times the root of how much slower it is than B's mean pole.
        """
        n = len(B)
        span = np.random.default_rng(0).standard_normal((n, min(_SLOW_MODES, n)))
        for _ in range(_SLOW_MODE_ITERATIONS):
            basis = la.qr(span, mode="economic")[0]
            span = self._pencil.solve(self._slowest_shift, self.E.T @ basis, transpose=not self._transpose)
        directions, time_constants, _ = np.linalg.svd(span, full_matrices=False)
        input_rate = la.norm(self.A @ B) / la.norm(self.E @ B)
        return (directions * np.sqrt(np.minimum(time_constants * input_rate, _MAX_SLOW_WEIGHT))).T

    def blocks(self, W: Array, goal: float, weights: Array) -> Iterator[Array]:
        """Yield blocks Z_j with X = sum Z_j Z_j', until the residual's norm is below about `goal`.

        The shifts go from fast to slow. Only the fast part of a residual has a high rank, so
        removing it first makes the other steps cheap. Raises `Unstable` if the residual blows up.
        """
        initial_size = la.norm(W)
        for _ in range(_MAX_CYCLES):
            size_before = la.norm(W)
            recent: deque[Array] = deque(maxlen=_PROJECTION_SIZE)
            for shift in sorted(self._shifts, key=abs, reverse=True):
                for _ in range(_MAX_REPEATS):
                    W = compressed(W, _COMPRESSION_SHARE * goal, weights)
                    if not W.size:
                        return
                    block, W = self._step(shift, W)
                    if not la.norm(W) < _UNSTABLE_GROWTH * initial_size:
                        raise Unstable
                    recent.append(block[:, -_COLUMNS_PER_STEP:].copy())
                    yield block
                    if not self._is_worth_repeating(shift, W):
                        break
            if la.norm(W) > _WANTED_DAMPING * size_before:
                self._add_shifts(np.hstack([*recent, W]))

    def _step(self, shift: complex, W: Array) -> tuple[Array, Array]:
        """Return the new block of Z, and the new W."""
        V = self._pencil.solve(shift, W, transpose=self._transpose)
        gain = -2 * shift.real
        if not shift.imag:
            return np.sqrt(gain) * V, W + gain * (self.E @ V)
        # One complex solve gives the steps for the shift and for its conjugate, whose sum is real.
        ratio = shift.real / shift.imag
        combined = V.real + ratio * V.imag
        block = np.sqrt(2 * gain) * np.hstack([combined, np.sqrt(1 + ratio**2) * V.imag])
        return block, W + 2 * gain * (self.E @ combined)

    def _is_worth_repeating(self, shift: complex, W: Array) -> bool:
        """Whether the residual's mean pole, its Rayleigh quotient, is still about as fast as a real shift."""
        if shift.imag:
            return False
        return abs(np.vdot(W, self.A @ W)) > _REPEAT_ABOVE * abs(shift * np.vdot(W, self.E @ W))

    def _add_shifts(self, columns: Array) -> None:
        """Real shifts barely damp oscillating modes. Add the Ritz values of the pencil on what they left."""
        lengths = np.maximum(la.norm(columns, axis=0), np.finfo(float).tiny)
        V = la.orth(compressed(columns / lengths, _DEPENDENT)[:, -_PROJECTION_SIZE:])
        poles = la.eigvals(V.T @ (self.A @ V), V.T @ (self.E @ V))
        for pole in poles[np.isfinite(poles) & (poles.imag >= 0) & (poles.real != 0)]:
            shift = -abs(pole.real) + 1j * pole.imag  # a Ritz value of a stable pencil may be unstable
            present = np.array(self._shifts)
            best_damping = np.abs((shift - present) / (shift + present.conj())).min()
            if len(present) < _MAX_SHIFTS and best_damping > _WANTED_DAMPING:
                self._shifts.append(shift if shift.imag else shift.real)
        _log.debug("ADI converges slowly, and now has %d shifts", len(self._shifts))
