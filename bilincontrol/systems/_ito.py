"""Ito systems that are bilinear in the noise and have an unknown input."""

from collections.abc import Callable
from typing import Any, NamedTuple

import control
import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import Array, dense
from ..support._arguments import dense_matrix, square
from ._random import RandomSystem, per_noise
from ._records import channels, time_grid
from ._signals import labels, numbered


class ItoMatrices(NamedTuple):
    """N, F, M and G have one page for each noise."""

    A: Array
    B: Array
    C: Array
    D: Array
    N: Array
    F: Array
    M: Array
    G: Array


def _varies(item: Any) -> bool:
    return callable(item) or (isinstance(item, list | tuple) and any(map(callable, item)))


def _evaluated(item: Any, t: float) -> Any:
    if isinstance(item, list | tuple):
        return [entry(t) if callable(entry) else entry for entry in item]
    return item(t) if callable(item) else item


class ItoSS(RandomSystem):
    """``dx = A x dt + B du + sum_k (N_k x + F_k) dW_k,  dy = C x dt + D du + sum_k (M_k x + G_k) dW_k``.

    The W_k are independent Wiener processes. The input u is unknown and enters by its increments:
    a step makes x jump, and a ramp acts as a constant force.

    Parameters
    ----------
    A, B, C, D : array or callable
        Each may be a function of time. B and D are None if there is no unknown input.
    N, M : array or list, optional
        A matrix for each noise. None, or a shorter list, stands for zero. The whole argument, or
        any entry, may be a function of time.
    F, G : array or list, optional
        A vector for each noise, likewise.
    outputs, states : list of str, optional
    name : str, optional

    Examples
    --------
    >>> sys = bc.ItoSS(-1, None, 1, None, N=1, G=[0, 0.5])
    >>> sys.simulate(np.linspace(0, 1, 11), x0=1, paths=4).states.shape
    (1, 4, 11)
    """

    def __init__(
        self, A: Any, B: Any, C: Any, D: Any, N: Any = None, F: Any = None, M: Any = None, G: Any = None, *,
        outputs: Any = None, states: Any = None, name: str | None = None,
    ) -> None:  # fmt: skip
        given = dict(zip(ItoMatrices._fields, (A, B, C, D, N, F, M, G), strict=True))
        self._functions: dict[str, Callable | list] = {key: item for key, item in given.items() if _varies(item)}
        self._first = first = self._read({key: _evaluated(item, 0.0) for key, item in given.items()})
        self.A, self.B, self.C, self.D, self.N, self.F, self.M, self.G = (
            self._functions.get(key, item) for key, item in first._asdict().items()
        )
        self._name(
            numbered("u", first.B.shape[1]),
            labels(outputs, len(first.C), "outputs", "y"),
            states,
            len(first.A),
            name,
        )
        self.dt, self.noises = 0, len(first.N)

    @staticmethod
    def _read(given: dict[str, Any]) -> ItoMatrices:
        A = dense(square(given["A"], "A"))
        n, C = len(A), dense_matrix(given["C"], "C", cols=len(A))
        sized = [
            dense_matrix(given[key], key, rows)
            for key, rows in (("B", n), ("D", len(C)))
            if np.ndim(given[key]) or given[key]
        ]
        p = sized[0].shape[1] if sized else 0
        shapes = {"N": (n, n), "F": (n,), "M": (len(C), n), "G": (len(C),)}
        noise = per_noise({key: (given[key], shape) for key, shape in shapes.items()})
        return ItoMatrices(A, dense_matrix(given["B"], "B", n, p), C, dense_matrix(given["D"], "D", len(C), p), *noise)

    def _at(self, t: float) -> ItoMatrices:
        if not self._functions:
            return self._first
        constant = {key: list(item) if key in "NFMG" else item for key, item in self._first._asdict().items()}
        now = self._read({**constant, **{key: _evaluated(item, t) for key, item in self._functions.items()}})
        if any(a.shape != b.shape for a, b in zip(now, self._first, strict=True)):
            raise ArgumentError(f"A function of time changed its shape at t = {t:g}; keep the shapes that it has at 0.")
        return now

    def simulate(
        self, t: Any, u: Any = None, x0: Any = 0, *, paths: int | None = None, seed: Any = 0
    ) -> control.TimeResponseData:
        """Simulate by Euler-Maruyama steps from each time to the next. The output y starts at 0.

        Parameters
        ----------
        t : array
        u : array, optional
            The input itself, not its increments. The default is zero.
        x0 : array
            One initial state, or a column for each path.
        paths : int, optional
            With it, the arrays of the result are channels x paths x time.
        seed : int or numpy.random.Generator

        Returns
        -------
        control.TimeResponseData
        """
        grid = time_grid(t)
        record = channels(0 if u is None else u, "u", self.input_labels, len(grid))
        rng, x = self._start(x0, paths, seed, len(grid))
        y = np.zeros((len(grid), len(self.output_labels), x.shape[2]))
        for k, (h, du) in enumerate(zip(np.diff(grid), np.diff(record).T, strict=True)):
            s, dW = self._at(grid[k]), np.sqrt(h) * rng.standard_normal((self.noises, 1, x.shape[2]))
            x[k + 1] = x[k] + h * s.A @ x[k] + (s.B @ du)[:, None] + np.sum((s.N @ x[k] + s.F[..., None]) * dW, axis=0)
            y[k + 1] = y[k] + h * s.C @ x[k] + (s.D @ du)[:, None] + np.sum((s.M @ x[k] + s.G[..., None]) * dW, axis=0)
        return self._result(grid, y, x, np.repeat(record.T[..., None], x.shape[2], axis=2), paths)

    def _shown(self) -> dict[str, Any]:
        return {key: getattr(self._first, key) for key in "ABCD" if key not in self._functions}
