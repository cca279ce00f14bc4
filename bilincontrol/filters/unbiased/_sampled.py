"""An unbiased filter with a nonlinearity, in discrete time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ArgumentError
from ...numerics._arrays import Array
from ...runtime._base import Filter, unproven
from ...runtime._interface import Statement
from ...systems._bilinear import BilinearSS
from ...systems._posing import FixedGain, as_fixed_gain
from ...systems._recursion import Recursion


class SampledUnbiasedFilter(Filter, FixedGain):
    """What `control.c2d` makes of an unbiased filter with a nonlinearity. It has no gamma.

    Its step integrates the continuous filter across one period, with the sample held.

    Attributes
    ----------
    continuous : UnbiasedFilter
        A copy of the filter that was sampled. An edit of it changes what this one runs.
    """

    def __init__(self, continuous: Filter, period: float, **names: Any) -> None:
        self.continuous = continuous
        self._bilinear = continuous._bilinear
        self._known_count = continuous._known_count
        labels = {
            "inputs": continuous.input_labels,
            "outputs": continuous.output_labels,
            "states": continuous.state_labels,
        }
        self._connect(**{**labels, **names}, dt=period)

    @property
    def ubounds(self) -> Array | None:  # type: ignore[override]
        """A row (low, high) for each bilinear input."""
        return self.continuous.ubounds

    def sample(self, Ts: float, method: str = "zoh", name: str | None = None, **kwargs: Any) -> Filter:
        raise ArgumentError("The filter is discrete already; sample its continuous-time original.")

    def _recursion(self, x0: ArrayLike | None, start: float = 0.0, *, portable: bool = False) -> Recursion:
        return self.continuous._recursion(x0, start, portable=portable)

    def _update(self, t: float, x: Array, u: Array, params: Any) -> Array:
        recursion = self._recursion(np.ravel(x), t)
        sample = np.array(u, dtype=float).reshape(-1, 1)
        recursion.run(np.array([self.dt]), [sample], keep_states=False)
        return recursion.memory["x"]

    def _output(self, t: float, x: Array, u: Array, params: Any) -> Array:
        return self.continuous._output(t, x, u, params)

    def _user_functions(self) -> list[Callable]:
        return self.continuous._user_functions()

    def _as_bilinear(self, job: str) -> BilinearSS:
        names = {"inputs": self.input_labels, "outputs": self.output_labels, "states": self.state_labels}
        return as_fixed_gain(self.continuous, job).sample(self.dt, **names)

    def _numbers(self) -> tuple:
        return self.continuous, self.dt

    def _guarantee(self) -> str:
        return "This filter was sampled from a design, and no bound is recorded for it."

    def _guarantee_in_c(self, dt: float) -> Statement:
        return unproven(self._guarantee(), dt)

    def _facts(self) -> list[tuple[str, str]]:
        return [("Order", str(self.nstates)), *self._signal_facts()]
