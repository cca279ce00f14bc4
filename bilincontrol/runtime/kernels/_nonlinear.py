"""The step of a fixed-gain filter with the user's nonlinearity."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from ...numerics._arrays import Array
from ...numerics.kernels._dense import Indices, Square, Stack, Vector, add_image, freeze, hold, read_out
from ...numerics.kernels._held import Inputs, InputStack, Outputs, forcing


def nonlinear_record(
    count: int,
    keep: int,
    h: Vector,
    v: Inputs,
    out: Outputs,
    states: Square,
    n: int,
    m: int,
    q: int,
    r: int,
    pages: int,
    sources: int,
    index: Indices,
    A: Stack,
    B: InputStack,
    C: Square,
    D: Inputs,
    Psi: Annotated[Array, "sources"],
    rate: float,
    nonlinearity: Callable[[float, Array, Array, Array], None],
    x: Vector,
    held: Vector,
    time: Vector,
) -> None:
    """As `held_record` with the term Psi f(t, z, u), by Runge-Kutta steps of at most 0.1 / rate."""
    M = np.zeros((n, n))
    b = np.zeros(n)
    z = np.zeros(r)
    f = np.zeros(sources)
    point = np.zeros(n)
    slope = np.zeros(n)
    total = np.zeros(n)
    for k in range(count):
        hold(q, v[k], held)
        read_out(r, n, q, C, D, x, held, out[k])
        for i in range(n * keep):
            states[k, i] = x[i]
        freeze(n, m, A, index, held, M)
        forcing(n, q, pages, B, index, held, b)
        parts = int(math.ceil(10.0 * rate * h[k] - 0.001))  # noqa: RUF046
        parts = 1 if parts < 1 and h[k] > 0.0 else parts
        for part in range(parts):
            step = h[k] / parts
            for stage in range(4):
                ahead = 0.0 if stage == 0 else (step if stage == 3 else 0.5 * step)
                for i in range(n):
                    point[i] = x[i] + ahead * slope[i]
                    slope[i] = b[i]
                read_out(r, n, q, C, D, point, held, z)
                nonlinearity(time[0] + part * step + ahead, z, held, f)
                add_image(n, M, point, slope)
                for i in range(n):
                    for j in range(sources):
                        slope[i] += Psi[i, j] * f[j]
                    total[i] += slope[i] * (2.0 if stage == 1 or stage == 2 else 1.0)
            for i in range(n):
                x[i] += total[i] * step / 6.0
                total[i] = 0.0
        time[0] += h[k]
