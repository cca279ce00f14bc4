"""Steps of the Kalman filter: Kalman-Bucy, sampled and discrete.

The sensors that are present are first made independent, so that they can be taken one at a time
and a missing one is simply left out (Bierman, Factorization Methods for Discrete Sequential
Estimation, 1977). A step costs O(n^3).
"""

import math
from typing import Annotated

from ...numerics._arrays import Array
from ...numerics._compiled import helper
from ...numerics.kernels._dense import (
    SERIES_NORM,
    Square,
    Stack,
    Vector,
    add_image,
    add_product,
    copy,
    halvings,
    multiply,
    row_norm,
    series_terms,
)
from ._riccati_flow import apply_map, double_map, short_map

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
                    # Round-off must not make a variance negative, which would read as MISSING.
                    factors[i, i] = max(factors[i, i] - shared * factors[i, j], 0.0)
                    y[i] -= factors[i, j] * y[j]
                    for c in range(n):
                        rows[i, c] -= factors[i, j] * rows[j, c]
                        cross[i, c] -= factors[i, j] * cross[j, c]


@helper
def correct(n: int, c: Vector, y: float, variance: float, x: Vector, P: Square, gain: Vector, Pc: Vector) -> None:
    """Take the scalar measurement y = c' x + noise, in O(n^2).

    Joseph's form, P <- (I - gain c') P (I - gain c')' + variance gain gain', keeps P semidefinite.
    """
    innovation = y
    innovation_variance = variance
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += P[i, j] * c[j]
        Pc[i] = total
        innovation_variance += c[i] * total
        innovation -= c[i] * x[i]
    # A sensor without noise tells nothing about what is known exactly.
    if innovation_variance > 0.0:
        for i in range(n):
            gain[i] = Pc[i] / innovation_variance
            x[i] += gain[i] * innovation
        for i in range(n):
            total = -variance * gain[i]
            for j in range(n):
                P[i, j] -= gain[i] * Pc[j]
                total += P[i, j] * c[j]
            for j in range(n):
                P[i, j] -= total * gain[j]
        for i in range(n):
            for j in range(i):
                P[i, j] = 0.5 * (P[i, j] + P[j, i])
                P[j, i] = P[i, j]


@helper
def add_sensor_terms(
    n: int, c: Vector, s: Vector, y: float, variance: float, M: Square, Q: Square, J: Square, b: Vector, g: Vector
) -> None:
    """Add one independent sensor, y = c' x + noise, to the equations of `_riccati_flow`.

    Its noise has the covariance s with the process noise. The part of the process noise that it
    explains, s (y - c' x) / variance, moves from Q into M and b.
    """
    for i in range(n):
        regression = s[i] / variance
        weight = c[i] / variance
        b[i] += regression * y
        g[i] += weight * y
        for j in range(n):
            M[i, j] -= regression * c[j]
            Q[i, j] -= regression * s[j]
            J[i, j] += weight * c[j]


@helper
def predict_short(
    n: int,
    M: Square,
    Q: Square,
    b: Vector,
    h: float,
    terms: int,
    x: Vector,
    P: Square,
    P_term: Square,
    half: Square,
    x_term: Vector,
    next_x_term: Vector,
) -> None:
    """Advance x' = M x + b and P' = M P + P M' + Q over a short step, by their Taylor series.

    Each term of P is formed as half + half', which is exactly symmetric.
    """
    for i in range(n):
        x_term[i] = x[i]
        for j in range(n):
            P_term[i, j] = P[i, j]
    for k in range(1, terms + 1):
        factor = h / k
        # The constants b and Q enter the first derivative only.
        first = 1.0 if k == 1 else 0.0
        for i in range(n):
            total = first * b[i]
            for j in range(n):
                half[i, j] = 0.5 * first * Q[i, j]
            for c in range(n):
                a = M[i, c]
                if a != 0.0:
                    total += a * x_term[c]
                    for j in range(n):
                        half[i, j] += a * P_term[c, j]
            next_x_term[i] = total * factor
        for i in range(n):
            x_term[i] = next_x_term[i]
            x[i] += next_x_term[i]
            for j in range(n):
                entry = (half[i, j] + half[j, i]) * factor
                P_term[i, j] = entry
                P[i, j] += entry


@helper
def predict_discrete(n: int, M: Square, Q: Square, b: Vector, x: Vector, P: Square, MP: Square) -> None:
    """x <- M x + b and P <- M P M' + Q. b is destroyed."""
    add_image(n, M, x, b)
    for i in range(n):
        x[i] = b[i]
    multiply(n, M, P, MP)
    copy(n, Q, P)
    add_product(n, MP, M, P)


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
    P: Square,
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
                correct(n, rows[i], y[i], factors[i, i], x, P, t[0], t[1])


@helper
def store_moments(
    n: int, k: int, keep: int, spread: int, scale: Vector, x: Vector, P: Square, states: Square, covariances: Stack
) -> None:
    """Keep the estimate and the covariance of sample k, in the plant's units, where they are asked for."""
    if keep:
        for i in range(n):
            states[k, i] = x[i] * scale[i]
    if spread:
        for i in range(n):
            for j in range(n):
                covariances[k, i, j] = P[i, j] * scale[i] * scale[j]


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
    J: Square,
    b: Vector,
    g: Vector,
) -> None:
    """Set M, Q_step, J, b and g, the equations of `_riccati_flow` over one step. M comes in as A(u)."""
    for i in range(n):
        g[i] = 0.0
        b[i] = 0.0
        for j in range(q):
            b[i] += B[i, j] * held[j]
        for j in range(n):
            Q_step[i, j] = Q[i, j]
            J[i, j] = 0.0
    # In the sampled form, the sensors do not act between the samples.
    if form != SAMPLED:
        for i in range(p):
            if factors[i, i] > 0.0:
                add_sensor_terms(n, rows[i], cross[i], y[i], factors[i, i], M, Q_step, J, b, g)


@helper
def advance(
    n: int,
    form: int,
    h: float,
    M: Square,
    Q_step: Square,
    J: Square,
    b: Vector,
    g: Vector,
    x: Vector,
    P: Square,
    F: Square,
    G: Square,
    W: Square,
    eta: Vector,
    beta: Vector,
    T: Stack,
    t: Square,
    tt: Annotated[Array, "2, n"],
) -> None:
    """Solve the equations of one step for x and P. The arguments after P are work space."""
    if form == DISCRETE:
        predict_discrete(n, M, Q_step, b, x, P, T[0])
        return
    # The norm of h times the Hamiltonian matrix, once J and Q are balanced. The series are
    # sized for twice that, since M acts on P from both sides.
    norm = h * (row_norm(n, M) + math.sqrt(row_norm(n, J) * row_norm(n, Q_step)))
    if form == SAMPLED and norm <= SERIES_NORM:
        predict_short(n, M, Q_step, b, h, series_terms(2.0 * norm), x, P, T[0], T[1], t[0], t[1])
        return
    doublings = halvings(norm)
    step = h
    for _ in range(doublings):
        step *= 0.5
        norm *= 0.5
    short_map(n, M, Q_step, J, b, g, step, 2.0 * norm, F, G, W, eta, beta, T[0], T[1], T[2], T[3], tt[0], tt[1], tt[2])
    for _ in range(doublings):
        double_map(n, F, G, W, eta, beta, T[0], T[1], T[2], T[3], T[4], t[0], t[1], t[2])
    apply_map(n, F, G, W, eta, beta, x, P, T[0], T[1], T[2], T[3], t[0])
