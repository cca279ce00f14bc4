"""Held-input steps for models too large for the compiled kernel, reusing factorisations."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la

from ..errors import FailureReason, SolverError
from ._arrays import Array, Matrix
from ._krylov import extend_arnoldi, start_arnoldi
from ._pencil import LU, identity_like

# The shift as a fraction of the step. Van den Eshof and Hochbruck find convergence best near this, and not sensitive.
_SHIFT_PER_STEP = 0.1
# The step is accepted when more Krylov vectors change it by this little, relative to the state.
_TOLERANCE = 1e-12
# That test costs a small exponential, so it is made only after each few vectors.
_TEST_EVERY = 3
# A diffusion needs some 20 vectors. Past this many, as with fast oscillations, two half steps are cheaper.
_MAX_DEPTH = 60
_MAX_HALVINGS = 16
# Enough for an input that switches among a few levels. Each factorisation may be as large as the model.
_CACHED_FACTORISATIONS = 8


class LargeStepper:
    """Advances E x' = (A + sum u_i N_i) x + b over a step h, with u and b held.

    With M = E^-1 A(u) and phi(z) = (exp(z) - 1) / z, the exact step is x(h) = x + h phi(h M) x'(0). It is
    found in the Krylov space of (E - s A(u))^-1 E (van den Eshof and Hochbruck, SIAM J. Sci. Comput.
    27, 2006), at one sparse solve a vector. Unlike SciPy's `expm_multiply`, this takes an E, and
    its cost does not grow with stiffness.
    """

    def __init__(self, A: Matrix, N: Sequence[Matrix], E: Matrix | None, discrete: bool) -> None:
        self._A = A
        self._N = N
        self._E = identity_like(A) if E is None else E
        self._discrete = discrete
        self._mass = LU(E) if discrete and E is not None else None
        self._frozen: Callable = functools.lru_cache(_CACHED_FACTORISATIONS)(self._freeze)
        self._factors: Callable = functools.lru_cache(_CACHED_FACTORISATIONS)(self._factor)

    def _freeze(self, u: tuple[float, ...]) -> Matrix:
        return sum((ui * Ni for ui, Ni in zip(u, self._N, strict=True) if ui), self._A)

    def _factor(self, u: tuple[float, ...], shift: float) -> LU:
        return LU(self._E - shift * self._frozen(u))

    def step(self, x: Array, u: tuple[float, ...], b: Array, h: float, depth: int = 0) -> Array:
        """Return the state after h, or the next one in discrete time. `depth` counts the halvings of h so far."""
        rhs = self._frozen(u) @ x + b
        if self._discrete:
            return self._mass.solve(rhs) if self._mass else rhs
        if h == 0 or not rhs.any() or not np.isfinite(rhs).all():  # nothing moves, or an overflow is passed on
            return x + h * rhs
        change = self._change(x, u, rhs, h)
        if change is not None:
            return x + change
        if depth == _MAX_HALVINGS:
            raise SolverError(
                "The simulation did not converge within a step; use a finer time grid.",
                reason=FailureReason.SOLVER_FAILED,
            )
        halfway = self.step(x, u, b, h / 2, depth + 1)
        return self.step(halfway, u, b, h / 2, depth + 1)

    def _change(self, x: Array, u: tuple[float, ...], rhs: Array, h: float) -> Array | None:
        """Return h phi(h M) E^-1 rhs, or None if it was not found."""
        # A power of two, so that uneven steps share one factorisation for each u.
        shift = float(np.exp2(np.round(np.log2(_SHIFT_PER_STEP * h))))
        try:
            factors = self._factors(u, shift)
        except np.linalg.LinAlgError:  # 1 / shift is a pole
            return None
        start = factors.solve(rhs)
        start_size = np.linalg.norm(start)
        state_size = np.linalg.norm(x)
        basis, H = start_arnoldi(start, _MAX_DEPTH)
        last = np.zeros(0)
        for k in range(1, _MAX_DEPTH + 1):
            invariant = extend_arnoldi(lambda w: factors.solve(self._E @ w), basis, H, k, x.shape)
            if k % _TEST_EVERY and not invariant:
                continue
            with np.errstate(all="ignore"):  # a spurious unstable Ritz value may overflow, and pass with more vectors
                y = _projected_phi(H[:k, :k], h, shift) * h * start_size
                moved = np.linalg.norm(y - np.pad(last, (0, k - len(last))))
                converged = invariant or moved <= _TOLERANCE * (state_size + np.linalg.norm(y))
            if converged and np.isfinite(moved):
                return y @ basis[:k]
            if invariant:
                break
            last = y
        return None


def _projected_phi(H: Array, h: float, shift: float) -> Array:
    """phi(h M) H^-1 e_1, where H = (I - shift M)^-1. The H^-1 undoes the solve that made the first vector."""
    k = len(H)
    inverse = np.linalg.inv(H)
    # The last column of exp([X, v; 0, 0]) holds phi(X) v.
    augmented = np.zeros((k + 1, k + 1))
    augmented[:k, :k] = (np.eye(k) - inverse) * h / shift
    augmented[:k, k] = inverse[:, 0]
    return la.expm(augmented)[:k, k]
