"""Gramians of a dense bilinear system: A P + P A' + sum N_i P N_i' + B B' = 0, or its discrete form.

With L(X) = -Lyap^-1(sum N_i X N_i') and P_1 the linear Gramian, P = P_1 + L(P). The Gramian is the
sum of the series P_1 + L(P_1) + ..., which converges if the spectral radius rho of L is below 1. It is
found by GMRES, which stays fast as rho nears 1 (Damm, Numer. Linear Algebra Appl. 15, 2008). Each step
costs O(n^3). For rho > 1 the equation still has a solution, but an indefinite one, so rho is checked.
"""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, psd_factor, sym
from ._krylov import fixed_point, spectral_radius
from ._lyapunov import Coupling, Lyapunov
from ._stability import are_clearly_stable, judged_poles, not_stable_first, worst_pole

# Up to this size, full accuracy takes about a second. Above it, speed counts: the equation is solved
# in mixed precision, and P is factored by its eigenvalues.
_FULL_ACCURACY_UP_TO = 600
_FULL_ACCURACY_TOLERANCE = 1e-14
_MIXED_PRECISION_TOLERANCE = 5e-9  # two corrections in single precision reach this
# Up to this size, rho gets an Arnoldi run of its own. Above it, that is spent only if the estimate from GMRES,
# which sees just the states that B reaches, is near 1.
_EXACT_RADIUS_UP_TO = 300
_DOUBTFUL_RADIUS = 0.9
# A radius above this cannot be told from 1.
_CRITICAL_RADIUS = 1 - 1e-9
# Round-off in A P alone, which is large in a stiff model, counts as a relative residual of at most this.
_ROUND_OFF_RESIDUAL = 1e-10


class Divergent(Exception):
    """The series of the Gramian diverges. `rho` is the spectral radius at scale 1."""

    def __init__(self, rho: float) -> None:
        super().__init__(rho)
        self.rho = rho


class Unstable(Exception):
    """A has a pole that is not stable. The message names it, if the solver knows it."""


class DenseGramians:
    """Both Gramians from one Schur form. Raises `Unstable` unless A is stable.

    In each method, `dual` selects the observability Gramian: B stands for C', and A and N are
    transposed. `scale` multiplies N.
    """

    def __init__(self, A: Array, N: Sequence[Array], discrete: bool) -> None:
        self._A = A
        self._N = [M for M in N if M.any()]
        self._discrete = discrete
        self._is_large = len(A) > _FULL_ACCURACY_UP_TO
        self._solver = Lyapunov(A, discrete, quick=self._is_large and bool(self._N))
        if not are_clearly_stable(self._solver.poles, discrete) and judged_poles(A, discrete).not_stable.any():
            raise Unstable(worst_pole(A, discrete))

    def _matrices(self, dual: bool) -> tuple[Array, list[Array]]:
        if dual:
            return self._A.T, [M.T for M in self._N]
        return self._A, self._N

    @cached_property
    def rho(self) -> float:
        """The spectral radius at scale 1, which both equations share."""
        if not self._N:
            return 0.0
        definite = self._solver.triangular(np.eye(len(self._A)))
        return spectral_radius(self._solver.coupling(self._N), definite)

    def solve(self, W: Array, dual: bool, scale: float, terms: int | None) -> tuple[Array, Array, float]:
        """Return (P, carried, rho) with A P + P A' + scale^2 sum N carried N' + W = 0.

        `carried` is P itself, or for a sum of the first `terms`, P without the last of them. rho is
        0 where it was not needed. Raises `Divergent` if the whole series is asked for and has no sum.
        """
        solver = self._solver.transposed() if dual else self._solver
        _, N = self._matrices(dual)
        coupling = solver.coupling(N)
        X = term = solver.triangular(sym(solver.into @ W @ solver.into.T))
        rho = 0.0
        if terms is not None:
            for _ in range(terms - 1):
                term = scale**2 * coupling(term)
                X = X + term
        elif N:
            X, rho = self._whole_series(coupling, X, scale)
        P = sym(solver.U @ X @ solver.U.T)
        carried = P if terms is None else P - solver.U @ term @ solver.U.T
        return P, carried, rho

    def _whole_series(self, coupling: Coupling, first: Array, scale: float) -> tuple[Array, float]:
        exact_radius = len(first) <= _EXACT_RADIUS_UP_TO
        if exact_radius:
            self._require_convergence(scale)
        if self._is_large:
            X, estimate = coupling.refined(first, _MIXED_PRECISION_TOLERANCE, scale**2)
        else:
            X, estimate = fixed_point(coupling, first, _FULL_ACCURACY_TOLERANCE, scale**2)
        if exact_radius or scale**2 * estimate > _DOUBTFUL_RADIUS:
            self._require_convergence(scale)
            return X, self.rho
        return X, estimate

    def _require_convergence(self, scale: float) -> None:
        if scale**2 * self.rho >= _CRITICAL_RADIUS:
            raise Divergent(self.rho)

    def residual(self, P: Array, carried: Array, B: Array, dual: bool, scale: float) -> float:
        """The Frobenius norm of the residual of `solve`, relative to that of the source terms."""
        A, N = self._matrices(dual)
        AP = A @ P
        linear_part = AP @ A.T - P if self._discrete else AP + AP.T
        source = sum((scale**2 * M @ carried @ M.T for M in N), B @ B.T)
        size = la.norm(source) + EPS / _ROUND_OFF_RESIDUAL * la.norm(A) * la.norm(P)
        return float(la.norm(linear_part + source) / (size or 1.0))

    def factor(self, P: Array, carried: Array, B: Array, dual: bool, scale: float) -> Array:
        """Z with Z Z' = P, from the results of `solve`.

        P solves the linear equation with the inputs [B, scale N_i carried^(1/2)]. Hammarling's method
        (IMA J. Numer. Anal. 2, 1982) finds Z from these without squaring, which keeps the small values.
        """
        from slycot import sb03od

        if self._is_large or not B.size:
            return psd_factor(P, EPS)
        n = len(P)
        A, N = self._matrices(dual)
        inputs = [B]
        if N:
            root = psd_factor(carried, 4 * EPS)  # smaller eigenvalues are round-off, and would look reachable
            inputs += [scale * M @ root for M in N]
        # SLICOT takes the transposed inputs as at most n rows of a square array.
        R = la.qr(np.hstack(inputs).T, mode="r")[0][:n]
        padded = np.pad(R, ((0, n - len(R)), (0, 0)))
        time = "D" if self._discrete else "C"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it warns of poles near the boundary, which were judged already
            U, overflow_scale, _ = sb03od(n, len(R), A.T.copy(), np.zeros((n, n)), padded, time)
        return np.triu(U).T / overflow_scale


def split_unstable(A: Array, discrete: bool) -> tuple[Array, Array, int]:
    """Return (T, T^-1, k) such that T^-1 A T is block diagonal, with the k poles that are not stable first.

    An ordered Schur form separates the poles, and a Sylvester equation removes its upper right block.
    """
    identity = np.eye(len(A))
    T, U, k = not_stable_first(A, discrete)
    if k in (0, len(A)):
        return identity, identity.copy(), k
    shear = np.zeros_like(identity)
    shear[:k, k:] = la.solve_sylvester(T[:k, :k], -T[k:, k:], -T[:k, k:])
    return U @ (identity + shear), (identity - shear) @ U.T, k
