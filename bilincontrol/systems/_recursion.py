"""A record kernel bound to its constants: what `simulate`, `estimate`, `online` and `to_c` all run.

A kernel's arguments are matched by name. These names describe the record, and a kernel takes
those that it needs:

    count          the number of samples
    h, v           the step after each sample, and the samples as rows
    out            the outputs to fill, as rows
    states         the states to fill, if `keep` is 1
    covariances    the covariances to fill, if `spread` is 1

All other names are looked up in the recursion's constants and memory.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics._arrays import EPS, Array
from ..numerics._compiled import compiled

# The kernels use plain loops on dense matrices, which in C live on the stack. Larger systems need BLAS.
MAX_KERNEL_STATES = 120
# The samples of one call: enough to hide the call's cost, and few enough that their copy is small.
_CHUNK = 2**16
# A difference of two rounded times is off by up to this, relative to the largest time.
_TIME_ROUND_OFF = 4 * EPS


@functools.cache
def _parameters(kernel: Callable[..., None]) -> tuple[str, ...]:
    return tuple(inspect.signature(kernel).parameters)


def steps_of(t: Array) -> Array:
    """The step after each sample.

    A grid that is even up to round-off gets exactly even steps, so that a kernel can reuse its
    matrix exponential.
    """
    if len(t) < 2:
        return np.zeros(len(t))
    steps = np.diff(t)
    mean = (t[-1] - t[0]) / (len(t) - 1)
    if max(steps.max() - mean, mean - steps.min()) <= _TIME_ROUND_OFF * max(abs(t[0]), abs(t[-1])):
        return np.broadcast_to(mean, len(t))
    return np.append(steps, steps[-1])


def _own_copy(item: Any) -> Any:
    # With one memory layout, each kernel is compiled once.
    return np.array(item, order="C") if isinstance(item, np.ndarray) else item


@dataclass
class Recursion:
    """A kernel with copies of its arguments.

    Attributes
    ----------
    constants : dict
        Among them are "n" and "r", the numbers of states and outputs.
    memory : dict of array
        What the kernel carries from sample to sample, and changes in place.
    compile : bool
        False runs the kernel as Python, which it must if it calls the user's code.
    schedule : callable or None
        Gives the constants that depend on time, at ``memory["time"]``.
    period : float or None
        The step that the kernel gets, whatever the rounding of a record's times has made of it.
    """

    kernel: Callable[..., None]
    constants: dict[str, Any]
    memory: dict[str, Array]
    compile: bool = True
    schedule: Callable[[float], dict[str, Any]] | None = None
    period: float | None = None

    def __post_init__(self) -> None:
        self.constants = {key: _own_copy(item) for key, item in self.constants.items()}
        self.memory = {key: _own_copy(item) for key, item in self.memory.items()}

    @property
    def order(self) -> int:
        return self.constants["n"]

    @property
    def has_covariance(self) -> bool:
        return "covariances" in _parameters(self.kernel)

    def call(self, h: Array, v: Array, out: Array, states: Array, covariances: Array) -> None:
        """Run the samples in the rows of v. An empty `states` or `covariances` is not filled."""
        if self.schedule is not None and len(v) > 1:
            for k in range(len(v)):
                self.call(*(part[k : k + 1] for part in (h, v, out, states, covariances)))
            return
        arguments = {
            "count": len(v),
            "keep": int(len(states) > 0),
            "spread": int(len(covariances) > 0),
            "h": h if self.period is None else np.full(len(v), self.period),
            "v": v,
            "out": out,
            "states": states,
            "covariances": covariances,
            **self.constants,
            **self.memory,
        }
        if self.schedule is not None:
            arguments.update(self.schedule(float(self.memory["time"][0])))
        kernel = compiled(self.kernel) if self.compile else self.kernel
        kernel(*[arguments[name] for name in _parameters(self.kernel)])

    def run(
        self, h: Array, parts: Sequence[Array], keep_states: bool, keep_covariance: bool = False
    ) -> tuple[Array, Array | None, Array | None]:
        """Run a record given as blocks of channels by time, in chunks, so that no block is copied whole.

        Return the outputs and the states as channels by time, and the covariances as time x n x n.
        """
        count = len(h)
        n = self.order
        keep_covariance = keep_covariance and self.has_covariance
        out = np.empty((count, self.constants["r"]))
        states = np.empty((count if keep_states else 0, n))
        covariances = np.empty((count if keep_covariance else 0, n, n))
        for start in range(0, count, _CHUNK):
            span = slice(start, start + _CHUNK)
            v = np.array(np.vstack([part[:, span] for part in parts]).T, order="C")
            self.call(np.array(h[span]), v, out[span], states[span], covariances[span])
        return out.T, states.T if keep_states else None, covariances if keep_covariance else None
