"""A record kernel bound to its constants: what `simulate`, `estimate`, `online` and `to_c` all run."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..numerics._arrays import EPS, Array
from ..numerics._compiled import compiled

MAX_KERNEL_STATES = 120
_CHUNK = 2**16


@functools.cache
def _parameters(kernel: Callable[..., None]) -> tuple[str, ...]:
    return tuple(inspect.signature(kernel).parameters)


def steps_of(t: Array) -> Array:
    """The step after each sample. A grid that is even up to round-off gets exactly even steps."""
    if len(t) < 2:
        return np.zeros(len(t))
    h, even = np.diff(t), (t[-1] - t[0]) / (len(t) - 1)
    if max(h.max() - even, even - h.min()) <= 4 * EPS * max(abs(t[0]), abs(t[-1])):
        return np.broadcast_to(even, len(t))
    return np.append(h, h[-1])


@dataclass
class Recursion:
    """`memory` is what the kernel carries from sample to sample, and changes in place."""

    kernel: Callable[..., None]
    constants: dict[str, Any]
    memory: dict[str, Array]
    compile: bool = True
    schedule: Callable[[float], dict[str, Any]] | None = field(default=None)

    def __post_init__(self) -> None:
        # One memory layout means that each kernel is compiled once.
        for table in (self.constants, self.memory):
            table.update({k: np.array(a, order="C") for k, a in table.items() if isinstance(a, np.ndarray)})

    @property
    def has_covariance(self) -> bool:
        return "covariances" in _parameters(self.kernel)

    def call(self, h: Array, v: Array, out: Array, states: Array, covariances: Array) -> None:
        """Run the samples in the rows of v. An empty `states` or `covariances` is not filled."""
        if self.schedule is not None and len(v) > 1:
            for k in range(len(v)):
                self.call(*(part[k : k + 1] for part in (h, v, out, states, covariances)))
            return
        given = {"count": len(v), "keep": int(len(states) > 0), "spread": int(len(covariances) > 0)}
        record = {"h": h, "v": v, "out": out, "states": states, "covariances": covariances}
        arguments = {**given, **record, **self.constants, **self.memory}
        if self.schedule is not None:
            arguments.update(self.schedule(float(self.memory["time"][0])))
        kernel = compiled(self.kernel) if self.compile else self.kernel
        kernel(*[arguments[name] for name in _parameters(self.kernel)])

    def run(
        self, h: Array, parts: Sequence[Array], keep_states: bool, keep_covariance: bool = False
    ) -> tuple[Array, Array | None, Array | None]:
        """Run a record given as blocks of channels by time, in chunks, so that no block is copied whole."""
        count, n = len(h), self.constants["n"]
        keep_covariance = keep_covariance and self.has_covariance
        out = np.empty((count, self.constants["r"]))
        states, covariances = np.empty((count * keep_states, n)), np.empty((count * keep_covariance, n, n))
        for start in range(0, count, _CHUNK):
            span = slice(start, start + _CHUNK)
            v = np.array(np.vstack([part[:, span] for part in parts]).T, order="C")
            self.call(np.array(h[span]), v, out[span], states[span], covariances[span])
        return out.T, states.T if keep_states else None, covariances if keep_covariance else None
