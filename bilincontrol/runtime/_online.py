"""One sample at a time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import warn
from ..numerics._arrays import Array
from ..systems._records import sample

if TYPE_CHECKING:
    from ._base import Filter


class OnlineFilter:
    """A running filter, from a filter's ``online(dt)``. It pickles, so a run can resume.

    Attributes
    ----------
    dt : float
    state : array
        The filter's state at the last sample.
    covariance : array or None
        Its covariance, where the filter has one.

    Examples
    --------
    >>> run = bc.ltv_kalman(bc.models.example1(), 1, 0.25, sampled=True).online(0.1)
    >>> first = run.step([0, 0], 1.0)
    >>> run.reset()
    >>> bool(run.step([0, 0], 1.0) == first)
    True
    """

    def __init__(self, filt: "Filter", dt: float, x0: Any, t0: float) -> None:
        self.dt, self._filter, self._x0, self._t0 = dt, filt, None if x0 is None else np.array(x0), t0
        self._names = filt.input_labels[: filt._known_count], filt.input_labels[filt._known_count :]
        self.reset()

    def reset(self) -> None:
        """Go back to the initial state."""
        self._recursion = self._filter._recursion(self._x0, self._t0)
        self._count, self._last, self._warned = 0, np.zeros(0), False
        self.state: Array | None = None
        self.covariance: Array | None = None

    def step(self, u: Any, y: Any) -> Array:
        """Take the known inputs (None if there are none) and the sensors, and return the estimate at this sample.

        NaN in y marks a missed sample, as in ``estimate``. An error leaves the state as it was.
        """
        known, sensed = sample(u, "u", self._names[0]), sample(y, "y", self._names[1], gaps=True)
        if not self._warned and (len(known) or self._count == 1):
            recent = np.column_stack([self._last, known]) if self._count else known[:, None]
            times = self._t0 + self.dt * np.arange(self._count + 1 - recent.shape[1], self._count + 1)
            if broken := self._filter._violated_assumption(times, recent):
                self._warned = True
                warn(broken)
        n, recursion = self._recursion.constants["n"], self._recursion
        out, state = np.empty((1, self._filter.noutputs)), np.empty((1, n))
        covariance = np.empty((int(recursion.has_covariance), n, n))
        recursion.call(np.array([self.dt]), np.concatenate([known, sensed])[None], out, state, covariance)
        self._count, self._last = self._count + 1, known
        self.state, self.covariance = state[0], covariance[0] if len(covariance) else None
        return out[0]
