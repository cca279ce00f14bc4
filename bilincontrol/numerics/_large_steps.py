"""Held-input steps for models too large for the compiled kernel, reusing factorisations."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg as la

from ..errors import SolverError
from ._arrays import Array, Matrix
from ._lyapunov import extend_arnoldi
from ._pencil import LU, identity_like

_SHIFT = 0.1
_DEPTH = 60
_TOLERANCE = 1e-12


class LargeStepper:
    """Advances E x' = (A + sum u_i N_i) x + b over a step h by the exponential.

    x(h) = x + h phi(h M) x'(0), with M = E^-1 A(u), is found in the Krylov space of
    (E - s A(u))^-1 E. Its convergence does not depend on stiffness. The shift s is a power of
    two near h / 10, so uneven steps share one factorisation for each u.
    """

    def __init__(self, A: Matrix, N: Sequence[Matrix], E: Matrix | None, discrete: bool) -> None:
        self._A, self._N, self._E, self._discrete = A, N, identity_like(A) if E is None else E, discrete
        self._mass = LU(E) if discrete and E is not None else None
        self._frozen: Callable = functools.lru_cache(8)(self._freeze)
        self._factors: Callable = functools.lru_cache(8)(self._factor)

    def _freeze(self, u: tuple[float, ...]) -> Matrix:
        return sum((ui * Ni for ui, Ni in zip(u, self._N, strict=True) if ui), self._A)

    def _factor(self, u: tuple[float, ...], shift: float) -> LU:
        return LU(self._E - shift * self._frozen(u))

    def step(self, x: Array, u: tuple[float, ...], b: Array, h: float, depth: int = 0) -> Array:
        slope = self._frozen(u) @ x + b
        if self._discrete:
            return self._mass.solve(slope) if self._mass else slope
        if h == 0 or not slope.any() or not np.isfinite(slope).all():
            return x + h * slope
        change = self._krylov(x, u, slope, h)
        if change is not None:
            return x + change
        if depth == 16:
            raise SolverError("The simulation did not converge within a step; use a finer time grid.")
        return self.step(self.step(x, u, b, h / 2, depth + 1), u, b, h / 2, depth + 1)

    def _krylov(self, x: Array, u: tuple[float, ...], slope: Array, h: float) -> Array | None:
        shift = float(np.exp2(np.round(np.log2(_SHIFT * h))))
        try:
            factors = self._factors(u, shift)
        except np.linalg.LinAlgError:
            return None
        start = factors.solve(slope)
        size, here = np.linalg.norm(start), np.linalg.norm(x)
        basis, H = np.empty((_DEPTH + 1, len(x))), np.zeros((_DEPTH + 1, _DEPTH))
        basis[0], last = start / size, np.zeros(0)
        for k in range(1, _DEPTH + 1):
            closed = extend_arnoldi(lambda w: factors.solve(self._E @ w), basis, H, k, x.shape)
            if k % 3 and not closed:
                continue
            inverse = np.linalg.inv(H[:k, :k])
            block = np.zeros((k + 1, k + 1))
            block[:k, :k], block[:k, k] = (np.eye(k) - inverse) * h / shift, inverse[:, 0]
            with np.errstate(all="ignore"):
                y = la.expm(block)[:k, k] * h * size
                moved = np.linalg.norm(y - np.pad(last, (0, k - len(last))))
                if np.isfinite(moved) and (closed or moved <= _TOLERANCE * (here + np.linalg.norm(y))):
                    return y @ basis[:k]
            if closed:
                break
            last = y
        return None
