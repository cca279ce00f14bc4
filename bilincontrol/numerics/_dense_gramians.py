"""Gramians of a dense bilinear system: A P + P A' + sum N_i P N_i' + B B' = 0, or its discrete form."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, instability, psd_factor, sym
from ._lyapunov import Lyapunov, fixed_point, spectral_radius

_HAMMARLING_UP_TO = 600
_EXACT_RADIUS_UP_TO = 300


class Divergent(Exception):
    """The series of the Gramian diverges. `rho` is the spectral radius at scale 1."""

    def __init__(self, rho: float) -> None:
        super().__init__(rho)
        self.rho = rho


class Unstable(Exception):
    """A has a pole that is not stable."""


def unstable_poles(poles: Array, discrete: bool) -> Array:
    """A mask of the poles that are not stable beyond round-off."""
    excess, size = instability(poles, discrete), np.abs(poles).max(initial=0.0)
    # Round-off scatters a multiple pole on the boundary to both sides of it.
    scatter = excess[(excess > 0) & (excess < 1e-4 * size)].max(initial=0.0)
    return excess >= -max(300 * EPS * size, 3 * scatter)


class DenseGramians:
    """Both Gramians from one Schur form. With `dual`, B stands for C' and every matrix is transposed."""

    def __init__(self, A: Array, N: Sequence[Array], discrete: bool) -> None:
        self._A, self._N, self._discrete = A, [M for M in N if M.any()], discrete
        self._solver = Lyapunov(A, discrete, quick=bool(self._N) and len(A) > _HAMMARLING_UP_TO)
        if unstable_poles(self._solver.poles, discrete).any():
            raise Unstable

    def _side(self, dual: bool) -> tuple[Lyapunov, Array, list[Array]]:
        if dual:
            return self._solver.transposed(), self._A.T, [M.T for M in self._N]
        return self._solver, self._A, self._N

    @cached_property
    def rho(self) -> float:
        start = self._solver.triangular(np.eye(len(self._A)))
        return spectral_radius(self._solver.coupling(self._N), start) if self._N else 0.0

    def solve(self, W: Array, dual: bool, scale: float, terms: int | None) -> tuple[Array, Array, float]:
        """For W = B B', return the Gramian, the part of it that the N terms carry, and rho as far as it was seen."""
        solver, _, N = self._side(dual)
        step = solver.coupling(N)
        X = term = solver.triangular(sym(solver.into @ W @ solver.into.T))
        rho = 0.0
        if terms is not None:
            for _ in range(terms - 1):
                term = scale**2 * step(term)
                X = X + term
        elif N:
            if len(X) <= _EXACT_RADIUS_UP_TO and scale**2 * self.rho >= 1 - 1e-9:
                raise Divergent(self.rho)
            large = len(X) > _HAMMARLING_UP_TO
            X, rho = step.refined(X, 5e-9, scale**2) if large else fixed_point(step, X, 1e-14, scale**2)
            # The solver's own estimate is cheap, and is refined only when it matters.
            rho = self.rho if len(X) <= _EXACT_RADIUS_UP_TO or scale**2 * rho > 0.9 else rho
            if scale**2 * rho >= 1 - 1e-9:
                raise Divergent(rho)
        P = sym(solver.U @ X @ solver.U.T)
        return P, P if terms is None else P - solver.U @ term @ solver.U.T, rho

    def residual(self, P: Array, carried: Array, B: Array, dual: bool, scale: float) -> float:
        """The residual's norm relative to that of the equation's terms."""
        _, A, N = self._side(dual)
        AP = A @ P
        source = sum((scale**2 * M @ carried @ M.T for M in N), B @ B.T)
        size = la.norm(source) + EPS / 1e-10 * la.norm(A) * la.norm(P)  # the second term is round-off's share
        return float(la.norm((AP @ A.T - P if self._discrete else AP + AP.T) + source) / (size or 1.0))

    def factor(self, P: Array, carried: Array, B: Array, dual: bool, scale: float) -> Array:
        """Z with Z Z' = P. Hammarling's method finds it without squaring, which keeps the small values."""
        from slycot import sb03od

        n, (_, A, N) = len(P), self._side(dual)
        if n > _HAMMARLING_UP_TO or not B.size:
            return psd_factor(P, EPS)
        Z = psd_factor(carried, 4 * EPS) if N else B[:, :0]
        R = la.qr(np.hstack([B, *(scale * M @ Z for M in N)]).T, mode="r")[0][:n]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            padded = np.pad(R, ((0, n - len(R)), (0, 0)))
            U, shrink, _ = sb03od(n, len(R), A.T.copy(), np.zeros((n, n)), padded, "D" if self._discrete else "C")
        return np.triu(U).T / shrink


def split_unstable(A: Array, discrete: bool) -> tuple[Array, Array, int]:
    """Return (T, T^-1, k) such that T^-1 A T is block diagonal, with the k unstable poles first."""
    poles = np.linalg.eigvals(A)
    excess, bad = instability(poles, discrete), unstable_poles(poles, discrete)
    if bad.all() or not bad.any():
        return np.eye(len(A)), np.eye(len(A)), int(bad.sum())
    edge = (excess[bad].min() + excess[~bad].max()) / 2
    T, U, k = la.schur(A, sort=lambda re, im=0.0: instability(np.array(re + 1j * im), discrete) > edge)
    shear = np.eye(len(A))
    shear[:k, k:] = la.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    return U @ shear, (2 * np.eye(len(A)) - shear) @ U.T, k
