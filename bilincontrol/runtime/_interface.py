"""What a family of filters supplies, so that it can run on a record, step online, be saved and become C."""

import copy
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..numerics._arrays import Array
from ..systems._recursion import Recursion
from ..systems._seal import fingerprint
from ..systems._system import System
from ._state import RunState

# An input that passes its bounds by no more than this, relative to them, is taken as round-off.
_BOUND_TOLERANCE = 1e-9


class Statement(NamedTuple):
    """A paragraph for the header of an export, and the warning that goes with it, if any."""

    text: str
    warning: str | None = None


class TypicalSizes(NamedTuple):
    """The RMS of each of a filter's inputs, mean included, and the RMS error that is expected under them."""

    inputs: Array
    error: float


class FilterInterface(System):
    """The hooks of a filter. A family defines `_recursion`, `_guarantee` and `_numbers`; the others have defaults.

    Its inputs are `_known_count` known inputs, then the sensors. Row i of `ubounds` belongs to
    the input at the position `_bilinear[i]`.
    """

    _known_count: int
    _bilinear: list[int]
    ubounds: Array | None
    # The end of the warning about an input outside its bounds.
    _beyond_bounds = "where the filter's guarantee ends"

    def _recursion(self, x0: ArrayLike | None, start: float = 0.0, *, portable: bool = False) -> Recursion:
        """The step from the state x0 at the time `start`. With `portable`, one that can become C."""
        raise NotImplementedError

    def _guarantee(self) -> str:
        """What is proven of this filter, in one sentence."""
        raise NotImplementedError

    def _guarantee_in_c(self, dt: float) -> Statement:
        """What is proven of the exported code, which takes a sample every dt."""
        return Statement(self._guarantee())

    def _typical_sizes(self) -> TypicalSizes | None:
        """The signals that the filter was designed for, if it knows them. `to_c` judges rounding by them."""
        return None

    def _missing_samples(self) -> str:
        """What the filter does with a sensor that is NaN, in one sentence."""
        return "A sensor that is NaN keeps its last value."

    def _speed(self) -> float:
        """The modulus of the fastest pole that a held sample has to follow."""
        return 0.0

    @property
    def _estimated_labels(self) -> list[str]:
        """The names of the states that `estimate` returns."""
        return self.state_labels

    @property
    def _period(self) -> float | bool:
        """The spacing that a record must have, if any."""
        return self.dt

    def _limits(self) -> dict[int, Array]:
        """The bounds, by the position of their input."""
        return {} if self.ubounds is None else dict(zip(self._bilinear, self.ubounds, strict=True))

    def _violated_assumption(self, t: Array, u: Array) -> str | None:
        """How these known inputs, as channels by time, break what the design assumed."""
        for i, (low, high) in self._limits().items():
            slack = _BOUND_TOLERANCE * max(abs(low), abs(high))
            if u[i].min() < low - slack or u[i].max() > high + slack:
                k = int(np.argmax((u[i] < low - slack) | (u[i] > high + slack)))
                return (
                    f"{self.input_labels[i]} = {u[i, k]:g} at t = {t[k]:g} is outside its bounds "
                    f"[{low:g}, {high:g}], {self._beyond_bounds}."
                )
        return None

    def _user_functions(self) -> list[Callable]:
        """The user's functions that the step calls."""
        return list(fingerprint(self).functions)

    def _snapshot(self) -> Self:
        """A copy that no edit of this filter reaches. It shares the user's functions, which need not allow a copy."""
        shared = {id(function): function for function in self._user_functions()}
        return copy.deepcopy(self, shared)

    def _run_state(self, recursion: Recursion) -> RunState:
        """The memory of one of this filter's recursions. The default is for a fixed gain."""
        memory = recursion.memory
        if unsaved := memory.keys() - {"x", "held", "time"}:
            raise NotImplementedError(f"{type(self).__name__} must define _run_state, to save {sorted(unsaved)}.")
        time = float(memory["time"][0]) if "time" in memory else None
        return RunState(memory["x"].copy(), memory["held"].copy(), time=time)

    def _resumed(self, saved: RunState) -> Recursion:
        """The recursion whose `_run_state` is `saved`."""
        recursion = self._recursion(saved.state, saved.time or 0.0)
        recursion.memory["held"][:] = saved.held_inputs
        return recursion
