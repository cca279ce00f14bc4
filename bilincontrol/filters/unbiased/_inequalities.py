"""The matrix inequalities of unbiased filters, written once for the solver and for the check."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics._arrays import EPS, Array, sym
from ...numerics._definite import is_positive
from ...numerics._family import box_corners
from ._parametrisation import Gains, Parametrisation, sylvester_residual
from ._problem import Problem

Terms = list[tuple[Array, Any, Array]]  # the symmetric part of the sum of left' X right


def affine(pages: Any, u: Array) -> Any:
    return sum((ui * page for ui, page in zip(u, pages[1:], strict=False)), pages[0])


class Signals:
    """Each signal as the matrix that maps [s; w; p; ds/dt] to it, at one input.

    s is eps = Psi x - eta, with x before it under uncertainty. ds/dt is a variable only where
    the Lyapunov matrix depends on u.
    """

    def __init__(self, s: Problem, u: Array, E: Array, rated: bool) -> None:
        n, r = s.A.shape[1] * s.robust, len(s.L)
        sizes = [n, r, s.G.shape[1], s.M.shape[2], (n + r) * rated]
        x, self.eps, self.w, self.p, self.slope = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        self.problem, self.u, self.s = s, u, np.vstack([x, self.eps])
        self.dx, self.dy = s.G @ self.w + affine(s.M, u) @ self.p, s.D @ self.w + s.My @ self.p
        self.inner = self.eps - E @ self.dy
        self.e = self.inner + s.Lw @ self.w
        self.q = s.Ew @ self.w + affine(s.Kf, u) @ self.e + (s.Ex @ x if n else 0.0)
        self.plant = affine(s.A, u) @ x + self.dx if n else x

    def motion(self, gains: Gains) -> Array:
        """ds/dt under a given unbiased filter."""
        s, u = self.problem, self.u
        deps = affine(gains.H, u) @ self.eps + (s.L - gains.E @ s.C) @ self.dx - affine(gains.J, u) @ self.dy
        return np.vstack([self.plant, deps])

    def freedom(self, form: Parametrisation) -> tuple[Array, Array]:
        """(a, b) with ds/dt = a - [0; Z] b."""
        s, state = self.problem, form.inverse @ self.inner
        X, Y = affine(s.A, self.u) @ state + self.dx, s.C @ state + self.dy
        known = np.vstack([form.U @ s.C @ X, Y, *(ui * Y for ui in self.u)])
        return np.vstack([self.plant, (s.L - form.E0 @ s.C) @ X - form.Th0 @ known]), form.W @ known

    def terms(self, drive: list[tuple[Any, Array]], g: Any, S: Any, P: list, F: Any, lam: float, mu: Array) -> Terms:
        """The form that must be negative. `drive` lists (X, right) with F ds/dt = sum X right."""
        shown, tested = self.problem.shown @ self.e, self.s + lam * self.slope if lam else self.s
        terms = [(shown, np.eye(len(shown)), shown), (self.w, -g * np.eye(len(self.w)), self.w)]
        if self.problem.robust:
            terms += [(self.q, S, self.q), (self.p, -S, self.p)]
        else:
            terms += (
                [(self.q, S * np.eye(len(self.q)), self.q), (self.p, -S * np.eye(len(self.p)), self.p)]
                if len(self.p)
                else []
            )
        terms += [(2 * tested, X, right) for X, right in drive]
        if lam:
            terms += [(-2 * tested, F, self.slope), (2 * self.s, affine(P, self.u), self.slope)]
            terms += [(rate * self.s, page, self.s) for rate, page in zip(mu, P[1:], strict=True)]
        return [term for term in terms if term[0].size and term[2].size]


def vertices(s: Problem, E: Array, lam: float) -> Iterator[tuple[Signals, Array]]:
    rates = box_corners(s.rates) if lam and s.rates is not None else np.zeros((1, 0))
    for u in box_corners(s.bounds):
        signals = Signals(s, u, E, bool(lam))
        yield from ((signals, mu) for mu in rates)


@dataclass(repr=False)
class UnbiasedCertificate:
    """The proof of an unbiased filter's gamma, in the user's units.

    ``s' P(u) s`` rises by less than ``gamma^2 |w|^2 - |e|^2``, where s is ``Psi x - eta``, with
    x before it under uncertainty.

    Attributes
    ----------
    gamma : float
    P : array
        The constant term of P(u).
    slopes : array
        Its term for each bilinear input; none unless rate bounds helped.
    F, lam : array, float
        The slack matrix and time constant that decouple P(u) from the dynamics; P and 0 without slopes.
    multipliers : array
        The weight of the Lipschitz bound, or those of the uncertainties, at each vertex.

    Examples
    --------
    >>> bc.unbiased_filter(bc.models.lpv_example()).certificate.check()
    True
    """

    gamma: float
    P: Array
    slopes: Array
    F: Array
    lam: float
    multipliers: Array
    _problem: Problem
    _gains: Gains

    def check(self) -> bool:
        """Return whether the Sylvester equations and every vertex inequality hold, in NumPy alone."""
        s, pages = self._problem, [self.P, *self.slopes]
        if not sylvester_residual(s, self._gains) <= 1e-8 or np.any(self.multipliers < 0):
            return False
        F = self.F if self.lam else self.P
        for (signals, mu), S in zip(vertices(s, self._gains.E, self.lam), self.multipliers, strict=True):
            drive, weight = [(F, signals.motion(self._gains))], np.diag(S) if s.robust else S.sum()
            terms = signals.terms(drive, self.gamma**2, weight, pages, F, self.lam, mu)
            M = sym(sum(left.T @ X @ right for left, X, right in terms))
            size = sym(sum(np.abs(left.T) @ np.abs(X) @ np.abs(right) for left, X, right in terms))
            P = affine(pages, signals.u)
            if not (np.array_equal(P, P.T) and is_positive(P) and is_positive(-M, 8 * len(M) * EPS * size)):
                return False
        return True

    def __repr__(self) -> str:
        kind = "input-dependent" if self.lam else "constant"
        return f"<UnbiasedCertificate: gamma = {self.gamma:.6g}, {kind} P of size {len(self.P)}>"
