"""What the Kalman filter does with a sample, in all its forms. `_kalman_advance` then takes it to the next.

The sensors that are present are first made independent, so that they can be taken one at a time
and a missing one is simply left out (Bierman, Factorization Methods for Discrete Sequential
Estimation, 1977). The covariance is kept as the factors UD of `_factors`.
"""

import math
from typing import Annotated

from ...numerics._arrays import Array
from ...numerics._compiled import helper
from ...numerics.kernels._dense import ROUND_OFF, Square, Stack, Vector
from ._factors import CANCELLED, correct, difference, expand, sensor_tolerance

BUCY = 0
SAMPLED = 1
DISCRETE = 2
# In the place of a variance, this marks a sensor that missed the sample.
MISSING = -1.0

PerSensor = Annotated[Array, "p"]
PerInput = Annotated[Array, "q"]


@helper
def decorrelate(
    n: int, p: int, C: Square, S: Square, R: PerSensor, factors: PerSensor, rows: Square, cross: Square, y: Vector
) -> None:
    """Combine the sensors that are present into independent ones, by R = L diag(d) L'.

    `factors` gets L below its diagonal, and on it the variances d, or MISSING. Then y <- L^-1 y,
    rows = L^-1 C and cross = L^-1 S.
    """
    for i in range(p):
        for c in range(n):
            rows[i, c] = C[i, c]
            cross[i, c] = S[i, c]
        factors[i, i] = R[i, i] if math.isfinite(y[i]) else MISSING
        if factors[i, i] < 0.0:
            continue
        for j in range(i):
            factors[i, j] = 0.0
            if factors[j, j] > 0.0 and R[j, j] > 0.0:
                shared = R[i, j]
                for c in range(j):
                    shared -= factors[i, c] * factors[j, c] * factors[c, c]
                if shared != 0.0:
                    factors[i, j] = shared / factors[j, j]
                    # A sensor that repeats the noise of others has none left. Below zero would read as MISSING.
                    left = factors[i, i] - shared * factors[i, j]
                    factors[i, i] = left if left > CANCELLED * ROUND_OFF * R[i, i] else 0.0
                    tolerance = sensor_tolerance(factors[i, i])
                    y[i] -= factors[i, j] * y[j]
                    for c in range(n):
                        rows[i, c] = difference(rows[i, c], factors[i, j] * rows[j, c], tolerance)
                        cross[i, c] -= factors[i, j] * cross[j, c]


@helper
def explain_noise(n: int, c: Vector, s: Vector, y: float, variance: float, M: Square, Q: Square, b: Vector) -> None:
    """Use an independent sensor, y = c' x + noise, whose noise has the covariance s with the process noise.

    The part of the process noise that it explains, s (y - c' x) / variance, moves from Q into M and b.
    """
    for i in range(n):
        if s[i] != 0.0:
            regression = s[i] / variance
            b[i] += regression * y
            for j in range(n):
                M[i, j] -= regression * c[j]
                Q[i, j] = difference(Q[i, j], regression * s[j], CANCELLED * ROUND_OFF)


@helper
def sensor_information(n: int, p: int, y: Vector, factors: PerSensor, rows: Square, J: Square, g: Vector) -> None:
    """Set J and g of `_riccati_flow`, from the independent sensors."""
    for i in range(n):
        g[i] = 0.0
        for j in range(n):
            J[i, j] = 0.0
    for k in range(p):
        if factors[k, k] > 0.0:
            for i in range(n):
                weight = rows[k, i] / factors[k, k]
                g[i] += weight * y[k]
                for j in range(n):
                    J[i, j] += weight * rows[k, j]


@helper
def take_sensors(
    n: int,
    q: int,
    p: int,
    form: int,
    C: Square,
    D: PerInput,
    R: PerSensor,
    S: Square,
    sample: Vector,
    held: Vector,
    x: Vector,
    UD: Square,
    y: Vector,
    factors: PerSensor,
    rows: Square,
    cross: Square,
    t: Square,
) -> None:
    """Make the sensors of a sample independent, as `decorrelate` does, and correct unless Kalman-Bucy."""
    for i in range(p):
        y[i] = sample[q + i]
        for j in range(q):
            y[i] -= D[i, j] * held[j]
    decorrelate(n, p, C, S, R, factors, rows, cross, y)
    if form != BUCY:
        for i in range(p):
            if factors[i, i] >= 0.0:
                correct(n, rows[i], y[i], factors[i, i], x, UD, t[0])


@helper
def store_moments(
    n: int, k: int, keep: int, spread: int, scale: Vector, x: Vector, UD: Square, states: Square, covariances: Stack
) -> None:
    """Keep the estimate and the covariance of sample k, in the plant's units, where they are asked for."""
    if keep:
        for i in range(n):
            states[k, i] = x[i] * scale[i]
    if spread:
        expand(n, UD, covariances[k])
        for i in range(n):
            for j in range(n):
                covariances[k, i, j] *= scale[i] * scale[j]


@helper
def step_equations(
    n: int,
    q: int,
    p: int,
    form: int,
    B: PerInput,
    Q: Square,
    held: Vector,
    y: Vector,
    factors: PerSensor,
    rows: Square,
    cross: Square,
    M: Square,
    Q_step: Square,
    b: Vector,
) -> None:
    """Set M, Q_step and b, the equations of `_riccati_flow` over one step. M comes in as A(u)."""
    for i in range(n):
        b[i] = 0.0
        for j in range(q):
            b[i] += B[i, j] * held[j]
        for j in range(n):
            Q_step[i, j] = Q[i, j]
    # In the sampled form, the sensors do not act between the samples.
    if form != SAMPLED:
        for i in range(p):
            if factors[i, i] > 0.0:
                explain_noise(n, rows[i], cross[i], y[i], factors[i, i], M, Q_step, b)
