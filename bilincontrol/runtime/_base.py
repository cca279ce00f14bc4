"""What every filter can do: run on a record, step online, and become C."""

import os
from pathlib import Path
from typing import Any

import control
import numpy as np

from ..errors import ArgumentError, warn
from ..numerics._arrays import Array
from ..support._arguments import positive
from ..systems._bilinear import BilinearSS, view_of
from ..systems._display import listed, time_text
from ..systems._held_steps import recursion_of
from ..systems._records import channels, is_table, response, time_grid, vector
from ..systems._recursion import Recursion, steps_of
from ..systems._system import System
from ._export import write_c
from ._online import OnlineFilter


def require_roles(plant: BilinearSS) -> None:
    if not plant._sensors:
        raise ArgumentError("The plant has no sensors: every output is a target. Add the measured outputs.")
    if not plant.ninputs:
        raise ArgumentError("The plant has no inputs, so nothing can go wrong; add its disturbances.")


class Filter(System):
    """The base of every filter: a python-control system from ``[known inputs; sensors]`` to estimates.

    Examples
    --------
    >>> filt = bc.ltv_kalman(bc.models.example1(), 1, 0.25)
    >>> isinstance(filt, bc.Filter), filt.input_labels, filt.output_labels
    (True, ['u[0]', 'ul[0]', 'y[0]'], ['z_hat[0]'])
    """

    _known_count: int
    _bilinear: list[int]
    ubounds: Array | None

    def _recursion(self, x0: Any, start: float = 0.0, *, portable: bool = False) -> Recursion:
        """The step from the state x0 at the time `start`. With `portable`, one that can become C."""
        raise NotImplementedError

    def _guarantee(self) -> str:
        """What is proven of this filter, in one sentence."""
        raise NotImplementedError

    def _missing_samples(self) -> str:
        """What the filter does with a sensor that is NaN, in one sentence."""
        return "A sensor that is NaN keeps its last value."

    def _speed(self) -> float:
        """The modulus of the fastest pole that a held sample has to follow."""
        return 0.0

    @property
    def _estimated_labels(self) -> list[str]:
        return self.state_labels

    @property
    def _period(self) -> float | bool:
        """The spacing that a record must have, if any."""
        return self.dt

    def _limits(self) -> dict[int, Array]:
        """The bounds, by the position of their input."""
        return {} if self.ubounds is None else dict(zip(self._bilinear, self.ubounds, strict=True))

    def _violated_assumption(self, t: Array, u: Array) -> str | None:
        """How these known inputs break what the design assumed."""
        for i, (low, high) in self._limits().items():
            slack = 1e-9 * max(abs(low), abs(high))
            if u[i].min() < low - slack or u[i].max() > high + slack:
                k = int(np.argmax((u[i] < low - slack) | (u[i] > high + slack)))
                return (
                    f"{self.input_labels[i]} = {u[i, k]:g} at t = {t[k]:g} is outside its bounds "
                    f"[{low:g}, {high:g}], where the filter's guarantee ends."
                )
        return None

    def _step_length(self, dt: float | None) -> float:
        period = self._period
        if dt is None and not period:
            raise ArgumentError("dt is missing; pass the time between samples.")
        h = float(period) if dt is None else positive(dt, "dt")
        if period and period is not True and abs(h - period) > 1e-9 * period:
            raise ArgumentError(f"dt={h:g}, but the filter was designed for dt={period:g}; leave dt out.")
        return h

    def estimate(
        self,
        t: Any,
        *,
        y: Any,
        u: Any = None,
        x0: Any = None,
        keep_states: bool = True,
        keep_covariance: bool = True,
    ) -> control.TimeResponseData:
        """Run the filter on a record. Each sample is held until the next.

        Parameters
        ----------
        t : array
            Increasing times, evenly spaced or not, or timestamps.
        y : array, DataFrame or dict
            The sensors, as channels by time or time by channels; a table is matched by name.
            NaN marks a missed sample. A Kalman filter skips that sensor. A fixed-gain filter
            keeps its last value, which is zero before the first.
        u : array, DataFrame or dict, optional
            The known inputs, without gaps. If `y` is a table, they may be among its columns.
        x0 : array, optional
            The filter's initial state.
        keep_states, keep_covariance : bool
            False saves their memory on a long record.

        Returns
        -------
        control.TimeResponseData
            Channels by time. Its ``covariance`` is time x n x n, or None if the filter has none.

        Examples
        --------
        >>> filt = bc.ltv_kalman(bc.models.example1(), 1, 0.25)
        >>> filt.estimate([0, 0.1, 0.3], y=[1, np.nan, 0.8], u=[0.5, 0]).outputs.shape
        (1, 3)
        """
        grid, k = time_grid(t, self._period), self._known_count
        known = channels(y if u is None and is_table(y) else u, "u", self.input_labels[:k], len(grid), gaps=True)
        if np.isnan(known).any():
            row, at = np.argwhere(np.isnan(known))[0]
            raise ArgumentError(
                f"u has NaN in {self.input_labels[row]!r} at t = {grid[at]:g}. Only sensors may miss samples; "
                "fill the gap, for instance with pandas' ffill()."
            )
        sensed = channels(y, "y", self.input_labels[k:], len(grid), gaps=True)
        if broken := self._violated_assumption(grid, known):
            warn(broken)
        recursion = self._recursion(x0, grid[0])
        outputs, states, covariance = recursion.run(steps_of(grid), [known, sensed], keep_states, keep_covariance)
        if not np.isfinite(outputs[:, -1]).all():
            warn("The estimate overflowed: the filter is unstable on this record.")
        result = response(self, grid, outputs, states, [known, sensed], self._estimated_labels)
        result.covariance = covariance
        return result

    def online(self, dt: float | None = None, *, x0: Any = None, t0: float = 0.0) -> OnlineFilter:
        """Return a stepper that gives the numbers of `estimate`, one sample at a time.

        Parameters
        ----------
        dt : float
            The time between samples. A discrete filter knows its own.
        x0 : array, optional
            The filter's initial state.
        t0 : float
            The time of the first sample.

        Examples
        --------
        >>> run = bc.ltv_kalman(bc.models.example1(), 1, 0.25).online(0.01)
        >>> run.step([0.5, 0.0], [1.0]).shape
        (1,)
        """
        return OnlineFilter(self, self._step_length(dt), x0, float(vector(t0, "t0", 1)[0]))

    def to_c(self, path: str | os.PathLike, dt: float | None = None, *, dtype: Any = "double") -> tuple[Path, Path]:
        """Write ``path.c`` and ``path.h``: C99 without a heap, giving the numbers of `online`.

        They define ``NAME_state``, ``NAME_init(&state)`` and ``NAME_step(&state, u, y, estimate)``,
        where NAME is the file's stem. The header lists the signals, the bounds and what is proven.

        Parameters
        ----------
        path : str or path
            Its stem must be a C identifier.
        dt : float
            The time between samples. A discrete filter knows its own.
        dtype : {"double", "float"}

        Returns
        -------
        source, header : pathlib.Path

        Examples
        --------
        >>> filt = bc.hinf_bilinear_filter(bc.models.example1(), order=1)
        >>> [file.name for file in filt.to_c(folder / "estimator", dt=0.01)]
        ['estimator.c', 'estimator.h']
        """
        h = self._step_length(dt)
        files = write_c(self, path, h, dtype)
        if h * (speed := self._speed()) > 1:
            warn(
                f"dt={h:g} is long for the filter's fastest pole, {speed:.4g} rad/s. The step is exact for held "
                f"samples, but holding them adds error. Use dt <= {1 / speed:.2g}, "
                "or design a slower or a discrete filter."
            )
        return files

    def _signal_facts(self) -> list[tuple[str, str]]:
        known = self.input_labels[: self._known_count]
        for i, (low, high) in self._limits().items():
            known[i] += f" in [{low:g}, {high:g}]"
        return [
            ("Time", time_text(self.dt)),
            ("Known inputs", listed(known)),
            ("Sensors", listed(self.input_labels[self._known_count :])),
            ("Estimates", listed(self.output_labels)),
        ]

    def _shown(self) -> dict[str, Any]:
        return {}


class FixedGainFilter(Filter, BilinearSS):
    """A filter that is itself a bilinear system. The first `known_count` inputs are the known ones."""

    def __init__(self, *arguments: Any, known_count: int = 0, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._known_count = known_count

    def sample(self, Ts: float, method: str = "zoh", name: str | None = None, **kwargs: Any) -> "FixedGainFilter":
        """Return the sampled filter, as `BilinearSS.sample` does. It runs and exports, but has no gamma."""
        result = FixedGainFilter(**super().sample(Ts, method, **kwargs)._arguments(), name=name)
        result._known_count = self._known_count
        return result

    def _guarantee(self) -> str:
        return "This filter was sampled from a design, and no bound is recorded for it."

    def _recursion(self, x0: Any, start: float = 0.0, *, portable: bool = False) -> Recursion:
        return recursion_of(view_of(self), vector(x0, "x0", self.nstates), portable=portable)

    def _speed(self) -> float:
        return 0.0 if self.dt else self._family(self._box("to_c")).fastest_pole()
