"""What the two kinds of stochastic plant share: their names, their noise terms and their sample paths."""

from collections.abc import Mapping
from typing import Any

import control
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..errors import ArgumentError, SizeError
from ..numerics._arrays import Array
from ..support._arguments import dense_matrix, is_nothing, real_array, whole
from ..support._types import Seed
from ._display import Displayed, listed, time_text
from ._records import response, vector
from ._seal import Sealable
from ._signals import system_name

Shape = tuple[int, ...]

# The signals of all paths are held at once. This many doubles are 4 GB.
_MAX_ENTRIES = 5e8


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ArgumentError(f"seed must be a whole number >= 0 or a numpy Generator, not {seed!r}.") from None


def per_noise(arguments: Mapping[str, tuple[Any, Shape]]) -> list[Array]:
    """Read arguments that have one matrix, or one vector, for each noise.

    Each comes with the shape of one entry, and becomes an array whose first axis is the noise.
    The longest sets the number of noises. Entries that are None or missing are zero.
    """
    entries = {name: _split_by_noise(given, name, shape) for name, (given, shape) in arguments.items()}
    noises = max(map(len, entries.values()))
    stacks = []
    for name, (_, shape) in arguments.items():
        stack = np.zeros((noises, *shape))
        for k, entry in enumerate(entries[name]):
            if is_nothing(entry):
                continue
            if len(shape) == 2:
                stack[k] = dense_matrix(entry, f"{name}[{k}]", *shape)
            else:
                stack[k] = vector(np.atleast_1d(entry), f"{name}[{k}]", shape[0])
        stacks.append(stack)
    return stacks


def _split_by_noise(given: Any, name: str, shape: Shape) -> list[Any]:
    """Tell a single entry of this shape from a sequence of them."""
    if given is None:
        return []
    if sp.issparse(given):
        return [given]
    try:
        array = real_array(given, name)
    except ArgumentError:
        # A list that is no array mixes matrices with None, or with other forms of them.
        if isinstance(given, list | tuple):
            return list(given)
        raise
    size = int(np.prod(shape))
    if array.size == 0:
        return []
    if array.ndim == 0 or (array.ndim < 3 and array.size == size):
        return [given]
    columns_fit = len(shape) == 1 and array.ndim == 2 and len(array) == size
    if columns_fit and array.shape[1] != size:
        return list(array.T)
    if columns_fit and isinstance(given, np.ndarray) and not np.array_equal(given, given.T):
        raise ArgumentError(
            f"{name} is square, so its rows or its columns could be the noises; pass a list of vectors."
        )
    if array.ndim >= len(shape) or size == 1:
        return list(array)
    return [given]


class RandomSystem(Displayed, Sealable):
    """The base of `ItoSS` and `MultiplicativeSS`. Their public matrices are all that they keep."""

    def __init__(
        self, inputs: list[str], outputs: list[str], states: list[str], dt: float | bool, name: str | None
    ) -> None:
        self.input_labels = inputs
        self.output_labels = outputs
        self.state_labels = states
        self.nstates = len(states)
        self.dt = dt
        self.name = system_name(name) or type(self).__name__

    @property
    def noises(self) -> int:
        """The number of scalar noises in the matrices."""
        raise NotImplementedError

    def _require_sizes(self, states: int, inputs: int, outputs: int) -> None:
        """Refuse matrices that an edit has left at odds with the signals' names."""
        if (states, inputs, outputs) != (self.nstates, len(self.input_labels), len(self.output_labels)):
            raise ArgumentError(
                f"An edit changed the number of states, inputs or outputs; build a new {type(self).__name__}."
            )

    def _state_paths(self, x0: ArrayLike, paths: int | None, samples: int) -> Array:
        """An array of time x states x paths, with the first time filled."""
        width = 1 if paths is None else whole(paths, "paths")
        n = self.nstates
        if samples * width * (n + len(self.input_labels) + len(self.output_labels)) > _MAX_ENTRIES:
            raise SizeError("The paths would need more than 4 GB; simulate fewer at a time.")
        x = np.empty((samples, n, width))
        x[0] = real_array(x0, "x0") if np.shape(x0) == (n, width) else vector(x0, "x0", n)[:, None]
        return x

    def _response(self, t: Array, y: Array, x: Array, u: Array, paths: int | None) -> control.TimeResponseData:
        """Turn arrays of time x channels x paths into python-control's channels (x paths) x time."""

        def time_last(signal: Array) -> Array:
            return signal[..., 0].T if paths is None else np.moveaxis(signal, 0, -1)

        return response(self, t, time_last(y), time_last(x), [time_last(u)])

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Time", time_text(self.dt)),
            ("States", listed(self.state_labels)),
            ("Inputs", listed(self.input_labels)),
            ("Outputs", listed(self.output_labels)),
            ("Noises", str(self.noises)),
        ]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {self.nstates} states, {self.noises} noises>"
