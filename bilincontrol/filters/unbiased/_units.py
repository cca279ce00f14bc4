"""Units in which a problem's entries are near 1, as the solver's tolerances and the rank thresholds assume.

Each unit is a power of two, so that changing units adds no round-off.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ...numerics._arrays import Array
from ...numerics._polynomial import PolyMatrix
from ...numerics._scaling import if_needed
from ._parametrisation import Gains
from ._problem import Problem


@dataclass(frozen=True)
class Units:
    """The size, in the user's units, of one scaled unit of each signal. The scaled time is `rate * t`."""

    x: Array
    y: Array
    z: Array
    u: Array
    p: Array
    q: Array
    w: float
    error: float
    rate: float

    @property
    def gamma(self) -> float:
        return self.error / self.w

    def scaled_problem(self, problem: Problem) -> Problem:
        outputs = np.r_[self.y, self.z][:, None]
        plant = problem.plant.rescaled(self.x).slowed(self.rate)
        plant = plant.with_matrices(
            A=plant.A.stretched(self.u),
            B=plant.B * self.w,
            C=plant.C / outputs,
            D=plant.D * self.w / outputs,
        )
        given = problem.perturbation
        perturbation = replace(
            given,
            M=given.M.stretched(self.u) * self.p / self.x[:, None] / self.rate,
            My=given.My * self.p / self.y[:, None],
            Ex=given.Ex * self.x / self.q[:, None],
            Ew=given.Ew * self.w / self.q[:, None],
            Kf=given.Kf.stretched(self.u) * self.z / self.q[:, None],
        )
        rates = problem.rate_bounds
        return Problem(
            replace(plant, bounds=problem.bounds / self.u[:, None]),
            problem.sensors,
            error_weight=problem.error_weight * self.z / self.error,
            perturbation=perturbation,
            rate_bounds=None if rates is None else rates / self.u[:, None] / self.rate,
        )

    def scaled_feedthrough(self, E: Array) -> Array:
        return E * self.y / self.z[:, None]

    def scaled_gains(self, gains: Gains) -> Gains:
        rows = self.rate * self.z[:, None]
        return Gains(
            H=gains.H.stretched(self.u) * self.z / rows,
            J=gains.J.stretched(self.u) * self.y / rows,
            E=self.scaled_feedthrough(gains.E),
        )

    def physical_gains(self, gains: Gains) -> Gains:
        """Undo `scaled_gains`."""
        rows = self.rate * self.z[:, None]
        return Gains(
            H=gains.H.stretched(1 / self.u) * rows / self.z,
            J=gains.J.stretched(1 / self.u) * rows / self.y,
            E=gains.E * self.z[:, None] / self.y,
        )

    def with_row(self) -> "Units":
        """For `Problem.with_row`. The new row is chosen in the scaled problem, and has unit length there."""
        return replace(self, z=np.append(self.z, 1.0))


def units_of(problem: Problem) -> Units:
    """Fix the units one after another: inputs, states, time, outputs, disturbances, perturbation."""
    u = if_needed(np.abs(problem.bounds).max(axis=1, initial=0.0))
    plant = problem.plant.with_matrices(A=problem.A.stretched(u))
    x = if_needed(plant.state_scale())
    rate = _unit_of(plant.rescaled(x).A)
    y = if_needed(la.norm(problem.C * x, axis=1))
    z = if_needed(la.norm(problem.L * x, axis=1))
    w = 1 / _unit_of(np.vstack([problem.G / x[:, None] / rate, problem.D / y[:, None]]))

    # Signals that one bound compares must share their unit, or the bound would change.
    perturbation = problem.perturbation
    if problem.is_uncertain:
        q = if_needed(la.norm(np.hstack([perturbation.Ex * x, perturbation.Ew * w]), axis=1))
        p = q
    else:
        shared = _unit_of(perturbation.Kf.stretched(u) * z)
        q = np.full(perturbation.Kf.shape[0], shared)
        p = np.full(perturbation.size, shared)
    return Units(x=x, y=y, z=z, u=u, p=p, q=q, w=w, error=_unit_of(z), rate=rate)


def _unit_of(M: PolyMatrix | Array) -> float:
    """One unit for all entries, from the largest."""
    entries = M.coefficients() if isinstance(M, PolyMatrix) else M
    return float(if_needed(np.array(np.abs(entries).max(initial=0.0))))
