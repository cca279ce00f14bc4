"""The Taylor series of a nonlinear system, as one function [f; g] of one vector [x; u]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import control
import numpy as np
from numpy.typing import ArrayLike

from ..errors import ArgumentError
from ..numerics._arrays import Array
from ..numerics._differences import Derivative, derivative, round_off
from ..support._arguments import real_array
from ._records import vector
from ._signals import numbered

# Round-off is measured in this fraction of the ranges, since an exponential's is far larger at their ends.
_NEARBY = 1e-3


class Equations:
    """A python-control system and its operating point. `variables` names [x; u], and `rows` names [f; g]."""

    def __init__(
        self,
        nlsys: control.NonlinearIOSystem,
        x0: ArrayLike | control.OperatingPoint,
        u0: ArrayLike | None,
        params: dict[str, Any] | None,
    ) -> None:
        if not isinstance(nlsys, control.NonlinearIOSystem):
            raise ArgumentError(f"nlsys must be a system from control.nlsys, not a {type(nlsys).__name__}.")
        if isinstance(x0, control.OperatingPoint):
            u0 = x0.inputs if u0 is None else u0
            x0 = x0.states
        if u0 is None:
            raise ArgumentError("u0 is missing; pass the inputs at the operating point.")
        # python-control lets a system leave the numbers of its signals open.
        x = vector(x0, "x0", np.size(x0) if nlsys.nstates is None else nlsys.nstates)
        u = vector(u0, "u0", nlsys.ninputs or np.size(u0))
        if not len(x):
            raise ArgumentError("nlsys has no states; give control.nlsys an update function and states=.")
        self._system = nlsys
        self._params = params
        self.dt = nlsys.dt or 0
        self.point = np.r_[x, u]
        self.states = nlsys.state_labels or numbered("x", len(x))
        self.inputs = nlsys.input_labels or numbered("u", len(u))
        self.at_point = real_array(self._evaluate(self.point, 0.0), "nlsys at the operating point")
        self.outputs = nlsys.output_labels or numbered("y", len(self.at_point) - len(x))
        self.variables = self.states + self.inputs
        self.rows = [name + ("+" if self.dt else "'") for name in self.states] + self.outputs
        if len(self.at_point) != len(self.rows):
            raise ArgumentError(
                f"nlsys returns {len(self.at_point)} values, but must return one for each of {self.rows}."
            )

    def _evaluate(self, point: Array, t: float) -> Array:
        n = len(self.states)
        # Each call gets copies, since a user's function may write into its arguments.
        update = self._system.dynamics(t, point[:n].copy(), point[n:].copy(), self._params)
        output = self._system.output(t, point[:n].copy(), point[n:].copy(), self._params)
        return np.r_[np.ravel(update), np.ravel(output)]

    def __call__(self, point: Array, t: float = 0.0) -> Array:
        """[f; g], with NaN where it is not defined, as for the root of a negative level."""
        try:
            with np.errstate(all="ignore"):
                values = self._evaluate(point, t)
        except (ArithmeticError, ValueError):
            return np.full(len(self.rows), np.nan)
        return np.where(np.isfinite(values) & np.isreal(values), values.real, np.nan)


@dataclass(frozen=True)
class Expansion:
    """[f; g](point + d) - [f; g](point) = (jacobian + sum_i d_i products[i]) d, and terms that are neglected."""

    jacobian: Derivative
    products: dict[int, Derivative]
    noise: Array

    def at(self, deviation: Array) -> tuple[Array, Array]:
        """The series, and the error that it has from those of its derivatives."""
        value, error = self.jacobian
        for i, term in self.products.items():
            value = value + deviation[i] * term.value
            error = error + abs(deviation[i]) * term.error
        return value @ deviation, error @ np.abs(deviation)


def expand(equations: Equations, ranges: Array, bilinear: Sequence[int]) -> Expansion:
    """The first derivatives, and the second ones that involve the variables in `bilinear`."""
    noise = _noise_nearby(equations, ranges)
    count = len(equations.point)

    def by(*variables: int) -> Derivative:
        result = derivative(equations, equations.point, variables, ranges, noise)
        if np.isnan(result.value).any():
            row = equations.rows[np.flatnonzero(np.isnan(result.value))[0]]
            names = " and ".join(equations.variables[i] for i in variables)
            raise ArgumentError(
                f"{row} has no derivative by {names} at the operating point. Move the point off the jump or the "
                "edge; or, if the signal varies on a much smaller scale, give that range in xbounds or ubounds."
            )
        return result

    def second_order(i: int, j: int) -> Derivative:
        if j in bilinear and j < i:  # this product is among the terms of j
            return Derivative(np.zeros(noise.shape), np.zeros(noise.shape))
        value, error = by(i, j)
        return Derivative(value / 2, error / 2) if i == j else Derivative(value, error)

    jacobian = _side_by_side([by(j) for j in range(count)])
    products = {i: _side_by_side([second_order(i, j) for j in range(count)]) for i in bilinear}
    return Expansion(jacobian, products, noise)


def multiplying_inputs(equations: Equations, ranges: Array) -> list[int]:
    """The inputs that multiply a state, by their index among the inputs."""
    noise = _noise_nearby(equations, ranges)
    n = len(equations.states)

    def multiplies(i: int) -> bool:
        return any(derivative(equations, equations.point, (n + i, j), ranges, noise).value.any() for j in range(n))

    return [i for i in range(len(equations.inputs)) if multiplies(i)]


def _noise_nearby(equations: Equations, ranges: Array) -> Array:
    point = equations.point[:, None]
    return round_off(equations, point + _NEARBY * (ranges - point))


def _side_by_side(columns: list[Derivative]) -> Derivative:
    values, errors = zip(*columns, strict=True)
    return Derivative(np.column_stack(values), np.column_stack(errors))
