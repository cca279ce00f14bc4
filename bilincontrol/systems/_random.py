"""What the two kinds of stochastic plant share."""

from collections.abc import Mapping
from typing import Any

import control
import numpy as np
import scipy.sparse as sp

from ..errors import ArgumentError, SizeError
from ..numerics._arrays import Array
from ..support._arguments import dense_matrix, is_nothing, real_array, whole
from ._display import Displayed, listed, time_text
from ._records import response, vector
from ._signals import labels, system_name

_MAX_ENTRIES = 5e8


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ArgumentError(f"seed must be a whole number >= 0 or a numpy Generator, not {seed!r}.") from None


def _entries(given: Any, name: str, shape: tuple[int, ...]) -> list[Any]:
    """Split an argument into one entry for each noise."""
    size = int(np.prod(shape))
    if given is None or sp.issparse(given):
        return [] if given is None else [given]
    try:
        whole_array = real_array(given, name)
    except ArgumentError:
        if isinstance(given, list | tuple):
            return list(given)
        raise
    if whole_array.size == 0:
        return []
    if whole_array.ndim < 3 and (whole_array.size == size or whole_array.ndim == 0):
        return [given]
    if len(shape) == 1 and whole_array.ndim == 2 and len(whole_array) == size:
        if whole_array.shape[1] != size:
            return list(whole_array.T)
        if isinstance(given, np.ndarray) and not np.array_equal(given, given.T):
            raise ArgumentError(
                f"{name} is square, so its rows or its columns could be the noises; pass a list of vectors."
            )
    return list(whole_array) if whole_array.ndim >= len(shape) or size == 1 else [given]


def per_noise(arguments: Mapping[str, tuple[Any, tuple[int, ...]]], count: int = 0) -> list[Array]:
    """Stack each argument's entries, with zeros for those that are None or missing."""
    lists = {name: _entries(given, name, shape) for name, (given, shape) in arguments.items()}
    stacks = [np.zeros((max(count, *map(len, lists.values())), *shape)) for _, shape in arguments.values()]
    for stack, (name, entries) in zip(stacks, lists.items(), strict=True):
        for k, entry in enumerate(entries):
            if not is_nothing(entry):
                stack[k] = (
                    dense_matrix(entry, f"{name}[{k}]", *stack.shape[1:])
                    if stack.ndim == 3
                    else vector(np.atleast_1d(entry), f"{name}[{k}]", stack.shape[1])
                )
    return stacks


class RandomSystem(Displayed):
    dt: float | bool
    noises: int

    def _name(self, inputs: list[str], outputs: list[str], states: Any, n: int, name: str | None) -> None:
        self.input_labels, self.output_labels, self.state_labels = (
            inputs,
            outputs,
            labels(states, n, "states", "x"),
        )
        self.name, self.nstates = system_name(name) or type(self).__name__, n

    def _start(self, x0: Any, paths: int | None, seed: Any, count: int) -> tuple[np.random.Generator, Array]:
        """The generator, and the states as time x states x paths with the first filled."""
        width, n = 1 if paths is None else whole(paths, "paths"), self.nstates
        if count * width * (n + len(self.input_labels) + len(self.output_labels)) > _MAX_ENTRIES:
            raise SizeError("The paths would need more than 4 GB; simulate fewer at a time.")
        x = np.empty((count, n, width))
        x[0] = real_array(x0, "x0") if np.shape(x0) == (n, width) else vector(x0, "x0", n)[:, None]
        return generator(seed), x

    def _result(self, t: Array, y: Array, x: Array, u: Array, paths: int | None) -> control.TimeResponseData:
        y, x, u = (part[..., 0].T if paths is None else np.moveaxis(part, 0, -1) for part in (y, x, u))
        return response(self, t, y, x, [u])

    def _facts(self) -> list[tuple[str, str]]:
        signals = (
            ("States", self.state_labels),
            ("Inputs", self.input_labels),
            ("Outputs", self.output_labels),
        )
        return [
            ("Time", time_text(self.dt)),
            *((kind, listed(names)) for kind, names in signals),
            ("Noises", str(self.noises)),
        ]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {self.nstates} states, {self.noises} noises>"
