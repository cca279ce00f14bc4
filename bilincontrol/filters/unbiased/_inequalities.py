"""The matrix inequalities of unbiased filters, written once for the solver and for the check.

Let s be Psi x - eta, with x before it under uncertainty, and e the error that counts. At each
vertex, this quadratic form in (s, w, p) must be negative definite:

    d/dt (s^T P s) + |e|^2 - gamma^2 |w|^2 + q^T S q - p^T S p.

The last two terms are the S-procedure for the bound of p by q: with S >= 0 diagonal, their sum is
never negative along a trajectory. Integrating then gives ||e||_2 <= gamma ||w||_2. Each vertex may
have its own S, since for a frozen Delta or slope of f the inequality is affine in u.

The input-dependent P follows Gerard, Souley Ali, Zasadzinski and Darouach, "LPV approach for
H-infinity filter design for a class of nonlinear systems", 2008.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...certificates._lmi import Expression
from ...numerics._arrays import Array
from ...systems._box import box_corners, corner_count
from ._parametrisation import Gains, Parametrisation
from ._problem import PerturbationKind, Problem


class Term(NamedTuple):
    """The symmetric part of left^T X right. Only X may hold unknowns."""

    left: Array
    X: Expression
    right: Array


# A sum of products X @ right, of which only X may hold unknowns.
Products = Sequence[tuple[Expression, Array]]


class Signals:
    """The signals at one value of u, each as the matrix that maps the form's variables to it.

    The variables are [s; w; p], and after them `free_derivatives` entries that stand for ds/dt.
    E is the filter's feedthrough. Where that is still to be chosen it is E0, since the free part passes no noise.
    """

    def __init__(self, problem: Problem, u: Array, E: Array, free_derivatives: int) -> None:
        self.problem = problem
        self.u = u
        perturbation = problem.perturbation
        sizes = [problem.kept_states, problem.order, problem.plant.ninputs, perturbation.size, free_derivatives]
        variables = np.eye(sum(sizes))
        x, self.tracking_error, self.w, self.p, self.free_derivative = np.split(variables, np.cumsum(sizes)[:-1])
        self.s = np.vstack([x, self.tracking_error])

        # What w and p add to x' and to y.
        self._state_forcing = problem.G @ self.w + perturbation.M.at(u) @ self.p
        self._sensor_forcing = problem.D @ self.w + perturbation.My @ self.p
        # L x - z_hat, which is the error but for the targets' own feedthrough.
        self._state_error = self.tracking_error - E @ self._sensor_forcing
        error = self._state_error + problem.Lw @ self.w
        self.e = problem.error_weight @ error

        self.q = perturbation.Ew @ self.w + perturbation.Kf.at(u) @ error
        self._kept_derivative = np.zeros_like(x)
        if problem.is_uncertain:
            self.q = self.q + perturbation.Ex @ x
            self._kept_derivative = problem.A.at(u) @ x + self._state_forcing

    def derivative(self, gains: Gains) -> Array:
        """ds/dt under a given filter. It is right only if the filter meets the Sylvester equations."""
        tracking = (
            gains.H.at(self.u) @ self.tracking_error
            + gains.Psi(self.problem) @ self._state_forcing
            - gains.J.at(self.u) @ self._sensor_forcing
        )
        return np.vstack([self._kept_derivative, tracking])

    def parametrised_derivative(self, filters: Parametrisation) -> tuple[Array, Array]:
        """(a, b) with ds/dt = a - [0; Z] b, for the unbiased filter of any Z.

        With d = L^+ (L x - z_hat), put X = A(u) d + the forcing of x', and Y = C d + that of y. Then
        Psi x - eta has the derivative Psi X - K(u) Y, which is (L - E0 C) X - Theta [U C X; Y; u_1 Y; ..].
        """
        problem = self.problem
        d = filters.L_inverse @ self._state_error
        X = problem.A.at(self.u) @ d + self._state_forcing
        Y = problem.C @ d + self._sensor_forcing
        regressor = np.vstack([filters.U @ problem.C @ X, Y, *(ui * Y for ui in self.u)])
        tracking = (problem.L - filters.E0 @ problem.C) @ X - filters.Theta0 @ regressor
        return np.vstack([self._kept_derivative, tracking]), filters.W @ regressor


@dataclass(frozen=True)
class ConstantStorage:
    """s^T P s with a constant P, which allows any switching of u. Its derivative is 2 s^T P ds/dt."""

    P: Expression

    @property
    def F(self) -> Expression:
        """The matrix that multiplies ds/dt."""
        return self.P

    def at(self, u: Array) -> Expression:
        return self.P

    def derivative_terms(self, signals: Signals, rate: Array, F_derivative: Products) -> list[Term]:
        return [Term(2 * signals.s, X, right) for X, right in F_derivative]


@dataclass(frozen=True)
class InputDependentStorage:
    """s^T P(u) s, with P(u) = P + sum_i u_i slopes[i], for inputs of bounded rate.

    P(u) ds/dt would not be affine in u. So a free variable v stands for ds/dt, and the form gains

        2 (s + lam v)^T F (ds/dt - v),

    which vanishes along trajectories (Finsler's lemma). F is a constant slack matrix, and lam a time constant.
    """

    P: Expression
    slopes: Sequence[Expression] | Array
    F: Expression
    lam: float

    def at(self, u: Array) -> Expression:
        # No PolyMatrix, since the terms may be the solver's unknowns.
        return sum((ui * slope for ui, slope in zip(u, self.slopes, strict=True)), self.P)

    def derivative_terms(self, signals: Signals, rate: Array, F_derivative: Products) -> list[Term]:
        s = signals.s
        v = signals.free_derivative
        multiplier = 2 * (s + self.lam * v)
        return [
            *(Term(multiplier, X, right) for X, right in F_derivative),
            Term(-multiplier, self.F, v),
            Term(2 * s, self.at(signals.u), v),
            *(Term(rate_i * s, slope, s) for rate_i, slope in zip(rate, self.slopes, strict=True)),
        ]


Storage = ConstantStorage | InputDependentStorage


class Vertex(NamedTuple):
    """A corner of the box of u, with a corner of the box of du/dt where that matters."""

    signals: Signals
    rate: Array


@dataclass(frozen=True)
class VertexSet:
    """The vertices at which the form must be negative. It is convex in u and in du/dt, so they suffice."""

    problem: Problem
    rate_bounds: Array
    free_derivatives: int

    @staticmethod
    def for_constant_storage(problem: Problem) -> "VertexSet":
        return VertexSet(problem, rate_bounds=np.zeros((0, 2)), free_derivatives=0)

    @staticmethod
    def for_input_dependent_storage(problem: Problem) -> "VertexSet":
        assert problem.rate_bounds is not None
        return VertexSet(problem, problem.rate_bounds, free_derivatives=problem.storage_size)

    @property
    def count(self) -> int:
        return corner_count(self.problem.bounds) * corner_count(self.rate_bounds)

    @property
    def form_size(self) -> int:
        problem = self.problem
        return problem.storage_size + problem.plant.ninputs + problem.perturbation.size + self.free_derivatives

    def visit(self, E: Array) -> Iterator[Vertex]:
        """Each vertex, for the feedthrough E. The order is that of a certificate's multipliers, and so of files."""
        rates = box_corners(self.rate_bounds)
        for u in box_corners(self.problem.bounds):
            signals = Signals(self.problem, u, E, self.free_derivatives)
            for rate in rates:
                yield Vertex(signals, rate)


def dissipation_terms(
    vertex: Vertex, storage: Storage, F_derivative: Products, gamma_squared: Expression, multipliers: Expression
) -> list[Term]:
    """The terms of the form that must be negative at a vertex.

    `F_derivative` is ``storage.F @ ds/dt``. `multipliers` is a diagonal matrix, with an entry for each bound on p.
    """
    signals = vertex.signals
    if signals.problem.perturbation.kind is PerturbationKind.LIPSCHITZ:
        on_q = multipliers[0, 0] * np.eye(len(signals.q))
        on_p = multipliers[0, 0] * np.eye(len(signals.p))
    else:
        on_q = on_p = multipliers
    terms = [
        Term(signals.e, np.eye(len(signals.e)), signals.e),
        Term(signals.w, -gamma_squared * np.eye(len(signals.w)), signals.w),
        Term(signals.q, on_q, signals.q),
        Term(signals.p, -on_p, signals.p),
        *storage.derivative_terms(signals, vertex.rate, F_derivative),
    ]
    return [term for term in terms if term.left.size and term.right.size]


def form_matrix(terms: Sequence[Term]) -> Expression:
    """A matrix whose symmetric part is the sum of the terms."""
    return sum(left.T @ X @ right for left, X, right in terms)
