"""The user's function f(t, z, u): calling it safely, and testing its Lipschitz bound."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from ...errors import ArgumentError, warn
from ...numerics._arrays import Array
from ...support._arguments import real_array
from ...systems._view import PlantView
from ._problem import Problem

# f(t, z, u): from the time, the targets and the known inputs to a term of x'.
NonlinearTerm: TypeAlias = Callable[[float, Array, Array], ArrayLike]

# Enough pairs of points to catch a bound that is plainly wrong, in less time than one solve takes.
_SAMPLED_PAIRS = 300
_LATEST_TIME = 100.0
# The decades that the points and their distances span, in units of the targets. Near pairs test the slope.
_POINT_DECADES = (-2.0, 1.5)
_DISTANCE_DECADES = (-3.0, 0.0)
# A bound that is met with equality must not be reported: allow for the rounding of the bound, and of f's values.
_BOUND_SLACK = 1e-6
_VALUE_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Nonlinearity:
    """Calls the user's f(t, z, u), and checks what comes back. f takes `known` inputs and gives `size` values."""

    function: NonlinearTerm
    known: int
    size: int

    def value(self, t: float, z: Array, inputs: Array) -> Array:
        """`inputs` are the filter's, of which the known ones come first."""
        try:
            result = self.function(t, z.copy(), inputs[: self.known].copy())
        except (IndexError, TypeError, ValueError) as error:
            raise ArgumentError(
                f"nonlinearity(t, z, u) failed for {len(z)} targets and {self.known} known inputs: {error}. "
                "It may depend only on those; make every state that it reads a target."
            ) from error
        values = real_array(result, "The value of nonlinearity(t, z, u)").ravel()
        if len(values) != self.size:
            raise ArgumentError(
                f"nonlinearity(t, z, u) gave {len(values)} values, but must give one for each of {self.size} states."
            )
        return values

    def __call__(self, t: float, z: Array, inputs: Array, out: Array) -> None:
        """The form that the kernel calls, which is also that of the C function."""
        out[:] = self.value(t, z, inputs)


def warn_if_not_lipschitz(view: PlantView, problem: Problem, function: NonlinearTerm, z_unit: Array) -> None:
    """Warn if |f(z1) - f(z2)| > |Kf(u) (z1 - z2)| at some sampled pair of points. Passing proves nothing."""
    f = Nonlinearity(function, len(view.known), view.n)
    positions = view.bilinear_positions()
    low, high = problem.bounds.T
    rng = np.random.default_rng(0)

    def random_target(decades: tuple[float, float]) -> Array:
        return z_unit * rng.standard_normal(len(z_unit)) * 10 ** rng.uniform(*decades)

    for _ in range(_SAMPLED_PAIRS):
        known = rng.standard_normal(f.known)
        t = rng.uniform(0, _LATEST_TIME)
        known[positions] = rng.uniform(low, high)
        z = random_target(_POINT_DECADES)
        step = random_target(_DISTANCE_DECADES)

        first = f.value(t, z, known)
        change = la.norm(f.value(t, z + step, known) - first)
        allowed = la.norm(problem.perturbation.Kf.at(known[positions]) @ step)
        if change > allowed * (1 + _BOUND_SLACK) + _VALUE_ROUND_OFF * la.norm(first):
            warn(
                f"The nonlinearity breaks its Lipschitz bound near z = {np.round(z, 4).tolist()}: it changes by "
                f"{change:.3g} where lipschitz allows {allowed:.3g}. gamma does not hold for it; raise lipschitz."
            )
            return
