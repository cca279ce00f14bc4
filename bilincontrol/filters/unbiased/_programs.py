"""The two semidefinite programs of unbiased filters: the analysis of a given filter, and the synthesis of Z.

Both minimise gamma^2 subject to the vertex inequalities of `_inequalities`, on a scaled problem.
`lam` is the time constant of an `InputDependentStorage`, or None for a constant P.
"""

from typing import NamedTuple

import numpy as np

from ...certificates._attempts import MARGINS
from ...certificates._lmi import Expression, Program, require_size, value
from ...numerics._arrays import Array, sym
from ._inequalities import (
    ConstantStorage,
    InputDependentStorage,
    Products,
    Storage,
    Vertex,
    VertexSet,
    dissipation_terms,
    form_matrix,
)
from ._parametrisation import Gains, Parametrisation
from ._problem import Problem


class Analysis(NamedTuple):
    """The solver's proof of a filter, not yet checked. `multipliers` has a row for each vertex."""

    gamma: float
    storage: Storage
    multipliers: Array


class Synthesis(NamedTuple):
    """A filter, and the gamma that the solver saw for it."""

    gamma: float
    gains: Gains


class _VertexProgram:
    """What both programs share: gamma^2, the multipliers, and the inequalities at the vertices."""

    def __init__(self, problem: Problem, lam: float | None, solver: str | None, margin: float) -> None:
        if lam is None:
            self.vertices = VertexSet.for_constant_storage(problem)
        else:
            self.vertices = VertexSet.for_input_dependent_storage(problem)
        require_size(
            self.vertices.form_size, self.vertices.count, "Use fewer targets or inputs, or hinf_bilinear_filter."
        )
        self.program = Program(solver)
        self.gamma_squared = self.program.scalar()
        self.multipliers: list[Expression] = []
        self._problem = problem
        self._lam = lam
        self._margin = margin

    def square(self, size: int) -> Expression:
        """An unknown diagonal block of F. It is symmetric where F is P itself."""
        return self.program.symmetric(size) if self._lam is None else self.program.matrix(size, size)

    def storage(self, F: Expression) -> Storage:
        """The unknown storage function in which F multiplies ds/dt."""
        if self._lam is None:
            return ConstantStorage(F)
        size = self._problem.storage_size
        P = self.program.symmetric(size)
        slopes = [self.program.symmetric(size) for _ in range(self._problem.parameters)]
        return InputDependentStorage(P, slopes, F, self._lam)

    def impose(self, vertex: Vertex, storage: Storage, F_derivative: Products) -> None:
        is_first = not self.multipliers
        multipliers = self.program.diagonal(self._problem.perturbation.multiplier_count)
        self.multipliers.append(multipliers)
        terms = dissipation_terms(vertex, storage, F_derivative, self.gamma_squared, multipliers)
        self.program.negative([[form_matrix(terms)]], self._margin)
        if is_first or isinstance(storage, InputDependentStorage):
            self.program.positive(storage.at(vertex.signals.u), self._margin)

    def minimize_gamma(self) -> None:
        # Without disturbances, nothing else would bound gamma^2 from below.
        self.program.require(self.gamma_squared >= self._margin)
        self.program.minimize(self.gamma_squared)

    def gamma(self) -> float:
        return float(np.sqrt(max(float(value(self.gamma_squared)), 0.0)))


def analyse(problem: Problem, gains: Gains, lam: float | None, solver: str | None, margin: float) -> Analysis:
    """The least gamma of a given unbiased filter."""
    lmi = _VertexProgram(problem, lam, solver, margin)
    storage = lmi.storage(lmi.square(problem.storage_size))
    for vertex in lmi.vertices.visit(gains.E):
        lmi.impose(vertex, storage, [(storage.F, vertex.signals.derivative(gains))])
    lmi.minimize_gamma()
    # The solver may leave a multiplier slightly negative.
    multipliers = np.array([np.maximum(np.diag(value(S)), 0.0) for S in lmi.multipliers])
    return Analysis(lmi.gamma(), _solved(storage), multipliers)


def _solved(storage: Storage) -> Storage:
    P = sym(value(storage.P))
    if isinstance(storage, ConstantStorage):
        return ConstantStorage(P)
    return InputDependentStorage(P, [sym(value(slope)) for slope in storage.slopes], value(storage.F), storage.lam)


def synthesise(
    filters: Parametrisation, lam: float | None, coupling: Array, solver: str | None, gamma: float | None = None
) -> Synthesis:
    """The unbiased filter of least gamma or, at a given gamma, one of moderate gain.

    ds/dt = a - [0; Z] b, so F ds/dt holds the product of Z and the last columns of F. Fix those
    columns to [coupling; I] F22. Then, with Y = F22 Z,

        F ds/dt = F a - [coupling; I] Y b

    is linear in F and Y. `coupling` has a row for each kept state, so without uncertainty it is
    empty and nothing is lost.
    """
    problem = filters.problem
    lmi = _VertexProgram(problem, lam, solver, MARGINS[0])
    program = lmi.program
    kept = problem.kept_states

    F22 = lmi.square(problem.order)
    lift = np.vstack([coupling, np.eye(problem.order)])
    last_columns = lift @ F22
    if lam is None and kept:  # F is P, and so symmetric
        first_columns = program.stack([[program.symmetric(kept)], [last_columns[:kept].T]])
    else:
        first_columns = program.matrix(problem.storage_size, kept)
    storage = lmi.storage(program.stack([[first_columns, last_columns]]))

    freedom = filters.test.freedom
    Y = program.matrix(problem.order, freedom)
    for vertex in lmi.vertices.visit(filters.E0):
        a, b = vertex.signals.parametrised_derivative(filters)
        F_derivative = [(storage.F, a)]
        if freedom:
            F_derivative.append((-lift @ Y, b))
        lmi.impose(vertex, storage, F_derivative)

    if gamma is None or not freedom:
        lmi.minimize_gamma()
    else:
        # By a Schur complement, this bounds Y^T F22^-1 Y, which is Z^T F22 Z for a symmetric F22.
        gain_bound = program.scalar()
        program.require(lmi.gamma_squared == gamma**2)
        program.negative([[-gain_bound * np.eye(freedom), Y.T], [-F22]])
        program.minimize(gain_bound)
    Z = np.linalg.lstsq(value(F22), value(Y), rcond=None)[0]
    return Synthesis(lmi.gamma(), filters.gains(Z))
