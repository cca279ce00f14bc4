"""The step of a fixed-gain filter with the user's nonlinearity f, for a held input v:

    x' = A(u) x + B(u) v + Psi f(t, z, v),    z = C x + D v,    where u = v[index].

It takes substeps of the classical Runge-Kutta method of order 4, each with four calls of f.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from ...numerics._arrays import Array
from ...numerics.kernels._dense import Indices, Square, Stack, Vector, add_image, freeze, hold, read_out
from ...numerics.kernels._held import Inputs, InputStack, Outputs, forcing

# Substeps in each 1 / rate. At ten, the local error is about 0.1^5 / 120, or 1e-7 of the state.
SUBSTEPS_PER_TIME_CONSTANT = 10.0
# Keeps round-off from adding a substep in one precision and not in the other.
COUNT_TOLERANCE = 0.001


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
    input_matrices: int,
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
    """For each sample: give the output, then advance over h with the sample held.

    The arguments are those of `held_record`. f has `sources` entries, and `rate` is a Lipschitz
    constant of the whole right-hand side.
    """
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
        if keep:
            for i in range(n):
                states[k, i] = x[i]
        freeze(n, m, A, index, held, M)
        forcing(n, q, input_matrices, B, index, held, b)
        substeps = math.ceil(SUBSTEPS_PER_TIME_CONSTANT * rate * h[k] - COUNT_TOLERANCE)
        if h[k] > 0.0:
            substeps = max(substeps, 1)
        for substep in range(substeps):
            step = h[k] / substeps
            for stage in range(4):
                # The stages lie at 0, 1/2, 1/2 and 1 of the substep, with the weights 1, 2, 2 and 1.
                if stage == 0:
                    ahead = 0.0
                    weight = 1.0
                elif stage == 3:
                    ahead = step
                    weight = 1.0
                else:
                    ahead = 0.5 * step
                    weight = 2.0
                for i in range(n):
                    point[i] = x[i] + ahead * slope[i]
                    slope[i] = b[i]
                read_out(r, n, q, C, D, point, held, z)
                nonlinearity(time[0] + substep * step + ahead, z, held, f)
                add_image(n, M, point, slope)
                for i in range(n):
                    for j in range(sources):
                        slope[i] += Psi[i, j] * f[j]
                    total[i] += slope[i] * weight
            for i in range(n):
                x[i] += total[i] * step / 6.0
                total[i] = 0.0
        time[0] += h[k]
