"""The Kalman filter of a continuous plant whose inputs, noises included, are held over a fixed period h.

The plant's states come first, and those of the shaping filters after them. The shaping filters
are in delta form, and their outputs stay constant within a step. So with x' = A x + B u + Bn n as
the equations of both, the exact step is

    x+ = x + G (A x + B u + Bn n),    G = the integral of exp(A_plant t) over h,

where A_plant is A with zeros outside the plant's own block. The discrete filter runs on that.
G costs some 15 matrix products, and is kept for as long as u stays the same.
"""

from typing import Annotated

import numpy as np

from ...numerics._arrays import Array
from ...numerics._compiled import helper
from ...numerics.kernels._dense import Indices, Square, Stack, Vector, copy, freeze, hold, multiply, read_out, row_norm
from ...numerics.kernels._held import long_step
from ._kalman import DISCRETE, step_equations, store_moments, take_sensors
from ._kalman_advance import predict
from ._kalman_records import freeze_block, noise_covariance


@helper
def exact_step(n: int, plant_states: int, period: float, A: Square, step: Square, G: Square, T: Stack) -> None:
    """Set G, and step = I + G A. T is work space."""
    for i in range(n):
        for j in range(n):
            T[0, i, j] = A[i, j] if i < plant_states and j < plant_states else 0.0
    long_step(n, T[0], period, period * row_norm(n, T[0]), T[1], G, T[2])
    multiply(n, G, A, step)
    for i in range(n):
        step[i, i] += 1.0


@helper
def integrate_columns(n: int, width: int, G: Square, B: Annotated[Array, "width"], column: Vector) -> None:
    """B <- G B. `column` is work space."""
    for j in range(width):
        for i in range(n):
            column[i] = B[i, j]
        for i in range(n):
            total = 0.0
            for c in range(n):
                total += G[i, c] * column[c]
            B[i, j] = total


def held_kalman_record(
    count: int,
    keep: int,
    spread: int,
    h: Vector,
    v: Annotated[Array, "q + p"],
    out: Annotated[Array, "r"],
    states: Square,
    covariances: Stack,
    n: int,
    m: int,
    q: int,
    p: int,
    r: int,
    noises: int,
    plant_states: int,
    index: Indices,
    A: Stack,
    B_terms: Annotated[Array, "n, q"],
    C_terms: Annotated[Array, "p, n"],
    D_terms: Annotated[Array, "p, q"],
    L_terms: Annotated[Array, "r, n"],
    Dz_terms: Annotated[Array, "r, q"],
    Bn_terms: Annotated[Array, "n, noises"],
    Dn_terms: Annotated[Array, "p, noises"],
    scale: Vector,
    x: Vector,
    UD: Square,
    held: Vector,
) -> None:
    """For each sample: correct, give the estimate, then predict. The terms are as in `scheduled_kalman_record`.

    All steps h must be the period of the shaping filters.
    """
    # The sampled plant at the u of one sample.
    rates = np.zeros((n, n))
    G = np.zeros((n, n))
    step = np.zeros((n, n))
    B = np.zeros((n, q))
    C = np.zeros((p, n))
    D = np.zeros((p, q))
    L = np.zeros((r, n))
    Dz = np.zeros((r, q))
    Bn = np.zeros((n, noises))
    Dn = np.zeros((p, noises))
    Q = np.zeros((n, n))
    R = np.zeros((p, p))
    S = np.zeros((p, n))
    frozen = np.zeros(m)  # the u for which they hold
    # The independent sensors.
    y = np.zeros(p)
    factors = np.zeros((p, p))
    rows = np.zeros((p, n))
    cross = np.zeros((p, n))
    # The prediction, once the sensors have explained their part of the process noise.
    M = np.zeros((n, n))
    Q_step = np.zeros((n, n))
    b = np.zeros(n)
    # The root of the process noise, and the sources of error, as in `predict`.
    noise = np.zeros((2, n, n))
    sources = np.zeros((n + n, n))
    variances = np.zeros(n + n)
    # Work space: matrices and vectors.
    T = np.zeros((3, n, n))
    t = np.zeros((2, n))
    for k in range(count):
        hold(q, v[k], held)
        changed = k == 0
        for i in range(m):
            changed = changed or frozen[i] != held[index[i]]
            frozen[i] = held[index[i]]
        if changed:
            freeze(n, m, A, index, held, rates)
            freeze_block(n, q, m, B_terms, index, held, B)
            freeze_block(p, n, m, C_terms, index, held, C)
            freeze_block(p, q, m, D_terms, index, held, D)
            freeze_block(r, n, m, L_terms, index, held, L)
            freeze_block(r, q, m, Dz_terms, index, held, Dz)
            freeze_block(n, noises, m, Bn_terms, index, held, Bn)
            freeze_block(p, noises, m, Dn_terms, index, held, Dn)
            exact_step(n, plant_states, h[k], rates, step, G, T)
            integrate_columns(n, q, G, B, t[0])
            integrate_columns(n, noises, G, Bn, t[0])
            noise_covariance(n, n, noises, Bn, Bn, Q)
            noise_covariance(p, p, noises, Dn, Dn, R)
            noise_covariance(p, n, noises, Dn, Bn, S)

        take_sensors(n, q, p, DISCRETE, C, D, R, S, v[k], held, x, UD, y, factors, rows, cross, t)
        read_out(r, n, q, L, Dz, x, held, out[k])
        store_moments(n, k, keep, spread, scale, x, UD, states, covariances)
        copy(n, step, M)
        step_equations(n, q, p, DISCRETE, B, Q, held, y, factors, rows, cross, M, Q_step, b)
        predict(n, M, Q_step, b, x, UD, noise, sources, variances, t[0])
