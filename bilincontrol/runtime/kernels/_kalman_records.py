"""The Kalman filter over a record, from the steps in `_kalman`.

There are two kernels, so that a plant in which only A depends on u pays nothing for the other terms.
"""

from typing import Annotated

import numpy as np

from ...numerics._arrays import Array
from ...numerics._compiled import helper
from ...numerics.kernels._dense import Indices, Square, Stack, Vector, freeze, hold, read_out
from ._kalman import BUCY, PerInput, PerSensor, sensor_information, step_equations, store_moments, take_sensors
from ._kalman_advance import advance


def kalman_record(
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
    form: int,
    index: Indices,
    A: Stack,
    B: PerInput,
    C: Square,
    D: PerInput,
    L: Square,
    Dz: PerInput,
    Q: Square,
    R: PerSensor,
    S: Square,
    scale: Vector,
    x: Vector,
    UD: Square,
    held: Vector,
) -> None:
    """For each sample: correct (unless Kalman-Bucy), give the estimate, then advance over h.

    There are n states, q known inputs of which the m in `index` are bilinear, p sensors and r
    targets. The matrices are those of `KalmanModel`, with the states in units of `scale`.
    """
    # The independent sensors.
    y = np.zeros(p)
    factors = np.zeros((p, p))
    rows = np.zeros((p, n))
    cross = np.zeros((p, n))
    # The equations over one step, and the map that solves them, as in `_riccati_flow`.
    M = np.zeros((n, n))
    Q_step = np.zeros((n, n))
    J = np.zeros((n, n))
    b = np.zeros(n)
    g = np.zeros(n)
    F = np.zeros((n, n))
    G = np.zeros((n, n))
    W = np.zeros((n, n))
    eta = np.zeros(n)
    beta = np.zeros(n)
    # The root of the process noise, and the sources of error, as in `predict`.
    noise = np.zeros((2, n, n))
    sources = np.zeros((n + n, n))
    variances = np.zeros(n + n)
    # Work space: matrices, vectors, and pairs of vectors.
    T = np.zeros((5, n, n))
    t = np.zeros((3, n))
    tt = np.zeros((3, 2, n))
    for k in range(count):
        hold(q, v[k], held)
        take_sensors(n, q, p, form, C, D, R, S, v[k], held, x, UD, y, factors, rows, cross, t)
        read_out(r, n, q, L, Dz, x, held, out[k])
        store_moments(n, k, keep, spread, scale, x, UD, states, covariances)
        freeze(n, m, A, index, held, M)
        step_equations(n, q, p, form, B, Q, held, y, factors, rows, cross, M, Q_step, b)
        if form == BUCY:
            sensor_information(n, p, y, factors, rows, J, g)
        advance(n, form, h[k], M, Q_step, J, b, g, x, UD, noise, F, G, W, eta, beta, sources, variances, T, t, tt)


@helper
def freeze_block(
    height: int,
    width: int,
    m: int,
    terms: Annotated[Array, "height, width"],
    index: Indices,
    v: Vector,
    out: Annotated[Array, "width"],
) -> None:
    """out = terms[0] + sum_i v[index[i]] terms[i + 1], for a matrix of any shape"""
    for i in range(height):
        for j in range(width):
            total = terms[0, i, j]
            for k in range(m):
                total += v[index[k]] * terms[k + 1, i, j]
            out[i, j] = total


@helper
def noise_covariance(
    height: int,
    width: int,
    noises: int,
    left: Annotated[Array, "noises"],
    right: Annotated[Array, "noises"],
    out: Annotated[Array, "width"],
) -> None:
    """out = left right', the covariance of two images of the same unit noises"""
    for i in range(height):
        for j in range(width):
            total = 0.0
            for k in range(noises):
                total += left[i, k] * right[j, k]
            out[i, j] = total


def scheduled_kalman_record(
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
    form: int,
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
    """As `kalman_record`, for a plant whose B, C or D depends on u.

    Each stack of terms holds the constant term, then the slopes. Bn and Dn take independent unit
    noises to the state and to the sensors. Q, R and S are formed from them at each u, and not from
    their own polynomials in u, whose round-off could leave a negative variance.
    """
    # The plant at the u of one sample.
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
    # The independent sensors.
    y = np.zeros(p)
    factors = np.zeros((p, p))
    rows = np.zeros((p, n))
    cross = np.zeros((p, n))
    # The equations over one step, and the map that solves them, as in `_riccati_flow`.
    M = np.zeros((n, n))
    Q_step = np.zeros((n, n))
    J = np.zeros((n, n))
    b = np.zeros(n)
    g = np.zeros(n)
    F = np.zeros((n, n))
    G = np.zeros((n, n))
    W = np.zeros((n, n))
    eta = np.zeros(n)
    beta = np.zeros(n)
    # The root of the process noise, and the sources of error, as in `predict`.
    noise = np.zeros((2, n, n))
    sources = np.zeros((n + n, n))
    variances = np.zeros(n + n)
    # Work space: matrices, vectors, and pairs of vectors.
    T = np.zeros((5, n, n))
    t = np.zeros((3, n))
    tt = np.zeros((3, 2, n))
    for k in range(count):
        hold(q, v[k], held)
        freeze_block(n, q, m, B_terms, index, held, B)
        freeze_block(p, n, m, C_terms, index, held, C)
        freeze_block(p, q, m, D_terms, index, held, D)
        freeze_block(r, n, m, L_terms, index, held, L)
        freeze_block(r, q, m, Dz_terms, index, held, Dz)
        freeze_block(n, noises, m, Bn_terms, index, held, Bn)
        freeze_block(p, noises, m, Dn_terms, index, held, Dn)
        noise_covariance(n, n, noises, Bn, Bn, Q)
        noise_covariance(p, p, noises, Dn, Dn, R)
        noise_covariance(p, n, noises, Dn, Bn, S)

        take_sensors(n, q, p, form, C, D, R, S, v[k], held, x, UD, y, factors, rows, cross, t)
        read_out(r, n, q, L, Dz, x, held, out[k])
        store_moments(n, k, keep, spread, scale, x, UD, states, covariances)
        freeze(n, m, A, index, held, M)
        step_equations(n, q, p, form, B, Q, held, y, factors, rows, cross, M, Q_step, b)
        if form == BUCY:
            sensor_information(n, p, y, factors, rows, J, g)
        advance(n, form, h[k], M, Q_step, J, b, g, x, UD, noise, F, G, W, eta, beta, sources, variances, T, t, tt)
