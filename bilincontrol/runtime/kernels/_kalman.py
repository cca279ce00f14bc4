"""Steps of the Kalman filter: Kalman-Bucy, sampled and discrete.

Over a step with held inputs, each of them is the map

    x <- F (I + P G)^-1 (x + P eta) + beta,    P <- F (I + P G)^-1 P F' + W,

with G = 0 and eta = 0 unless the sensors act during the step. Two such maps compose to a third,
so a long or stiff step is a short one, doubled.
"""

import math
from typing import Annotated

import numpy as np

from ...numerics._arrays import Array
from ...numerics._compiled import helper
from ...numerics.kernels._dense import (
    Indices,
    Square,
    Stack,
    Vector,
    add_image,
    add_product,
    copy,
    freeze,
    halvings,
    hold,
    invert,
    multiply,
    read_out,
    row_norm,
    series_terms,
)

BUCY = 0
SAMPLED = 1
DISCRETE = 2


@helper
def whiten(
    n: int,
    p: int,
    C: Square,
    S: Square,
    R: Annotated[Array, "p"],
    root: Annotated[Array, "p"],
    rows: Square,
    cross: Square,
    y: Vector,
) -> None:
    """Combine the sensors that are present into independent ones, by R = root diag root'.

    Their variances go on root's diagonal, with -1 for a sensor that is missing.
    """
    for i in range(p):
        for c in range(n):
            rows[i, c] = C[i, c]
            cross[i, c] = S[i, c]
        root[i, i] = R[i, i] if math.isfinite(y[i]) else -1.0
        if root[i, i] < 0.0:
            continue
        for j in range(i):
            root[i, j] = 0.0
            if root[j, j] > 0.0 and R[j, j] > 0.0:
                total = R[i, j]
                for c in range(j):
                    total -= root[i, c] * root[j, c] * root[c, c]
                if total != 0.0:
                    root[i, j] = total / root[j, j]
                    root[i, i] = max(root[i, i] - total * root[i, j], 0.0)
                    y[i] -= root[i, j] * y[j]
                    for c in range(n):
                        rows[i, c] -= root[i, j] * rows[j, c]
                        cross[i, c] -= root[i, j] * cross[j, c]


@helper
def correct(n: int, c: Vector, y: float, variance: float, x: Vector, P: Square, g: Vector, s: Vector) -> None:
    """Take one scalar measurement, in Joseph's form, which keeps P semidefinite."""
    spread = variance
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += P[i, j] * c[j]
        s[i] = total
        spread += c[i] * total
        y -= c[i] * x[i]
    if spread > 0.0:
        for i in range(n):
            g[i] = s[i] / spread
            x[i] += g[i] * y
        for i in range(n):
            total = -variance * g[i]
            for j in range(n):
                P[i, j] -= g[i] * s[j]
                total += P[i, j] * c[j]
            for j in range(n):
                P[i, j] -= total * g[j]
        for i in range(n):
            for j in range(i):
                P[i, j] = 0.5 * (P[i, j] + P[j, i])
                P[j, i] = P[i, j]


@helper
def drift(
    n: int,
    M: Square,
    Q: Square,
    b: Vector,
    h: float,
    terms: int,
    x: Vector,
    P: Square,
    work: Stack,
    s: Square,
) -> None:
    """Advance x' = M x + b and P' = M P + P M' + Q over a short step, by their Taylor series."""
    for i in range(n):
        s[0, i] = x[i]
        for j in range(n):
            work[0, i, j] = P[i, j]
    for k in range(1, terms + 1):
        factor = h / k
        first = 1.0 if k == 1 else 0.0
        for i in range(n):
            total = first * b[i]
            for j in range(n):
                work[1, i, j] = 0.5 * first * Q[i, j]
            for c in range(n):
                a = M[i, c]
                if a != 0.0:
                    total += a * s[0, c]
                    for j in range(n):
                        work[1, i, j] += a * work[0, c, j]
            s[1, i] = total * factor
        for i in range(n):
            s[0, i] = s[1, i]
            x[i] += s[1, i]
            for j in range(n):
                term = (work[1, i, j] + work[1, j, i]) * factor
                work[0, i, j] = term
                P[i, j] += term


@helper
def short_map(
    n: int, M: Square, Q: Square, J: Square, b: Vector, g: Vector, h: float, size: float,
    maps: Stack, shifts: Square, work: Stack, s: Square,
) -> None:  # fmt: skip
    """maps = (F, G, W) and shifts = (eta, beta), from the exponential of [-M', J, -g; Q, M, b]."""
    terms = series_terms(size)
    for c in range(2 * n + 1):
        for i in range(n):
            s[0, i] = 1.0 if c == i else 0.0
            s[1, i] = 1.0 if c == n + i else 0.0
            s[4, i] = s[0, i]
            s[5, i] = s[1, i]
        for k in range(1, terms + 1):
            source = 1.0 if k == 1 and c == 2 * n else 0.0
            for i in range(n):
                top = -source * g[i]
                bottom = source * b[i]
                for j in range(n):
                    top += J[i, j] * s[1, j] - M[j, i] * s[0, j]
                    bottom += Q[i, j] * s[0, j] + M[i, j] * s[1, j]
                s[2, i] = top * h / k
                s[3, i] = bottom * h / k
            for i in range(n):
                s[0, i] = s[2, i]
                s[1, i] = s[3, i]
                s[4, i] += s[2, i]
                s[5, i] += s[3, i]
        if c < 2 * n:
            for i in range(n):
                if c < n:
                    work[0, i, c] = s[4, i]
                    work[1, i, c] = s[5, i]
                else:
                    work[2, i, c - n] = s[4, i]
    invert(n, work[0], work[3])
    multiply(n, work[3], work[2], maps[1])
    multiply(n, work[1], work[3], maps[2])
    for i in range(n):
        shifts[0, i] = 0.0
        shifts[1, i] = s[5, i]
        for j in range(n):
            maps[0, i, j] = work[3, j, i]
            shifts[0, i] -= work[3, i, j] * s[4, j]
            shifts[1, i] -= maps[2, i, j] * s[4, j]


@helper
def apply_map(n: int, maps: Stack, shifts: Square, x: Vector, P: Square, work: Stack, s: Square) -> None:
    """Apply the map to x and P. This leaves K = (I + P G)^-1 in work[1], and F K in work[2]."""
    multiply(n, P, maps[1], work[0])
    for i in range(n):
        work[0, i, i] += 1.0
        s[0, i] = x[i]
        x[i] = shifts[1, i]
    add_image(n, P, shifts[0], s[0])
    invert(n, work[0], work[1])
    multiply(n, maps[0], work[1], work[2])
    add_image(n, work[2], s[0], x)
    # K P = K (P + P G P) K', and the second form stays semidefinite under round-off.
    multiply(n, work[2], P, work[0])
    multiply(n, work[0], maps[1], work[3])
    copy(n, maps[2], P)
    add_product(n, work[0], work[2], P)
    add_product(n, work[3], work[0], P)


@helper
def double_map(n: int, maps: Stack, shifts: Square, work: Stack, s: Square) -> None:
    """Replace the map by itself applied twice."""
    copy(n, maps[2], work[4])
    for i in range(n):
        s[1, i] = shifts[1, i]
        s[2, i] = shifts[0, i]
        for j in range(n):
            s[2, i] -= maps[1, i, j] * shifts[1, j]
    apply_map(n, maps, shifts, s[1], work[4], work, s)
    copy(n, work[4], maps[2])
    multiply(n, work[1], maps[0], work[0])
    multiply(n, maps[1], work[0], work[3])
    for i in range(n):
        shifts[1, i] = s[1, i]
        for j in range(n):
            shifts[0, i] += work[0, j, i] * s[2, j]
            for c in range(n):
                maps[1, i, j] += maps[0, c, i] * work[3, c, j]
    multiply(n, maps[0], work[0], work[3])
    copy(n, work[3], maps[0])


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
    B: Annotated[Array, "q"],
    C: Square,
    D: Annotated[Array, "q"],
    L: Square,
    Dz: Annotated[Array, "q"],
    Q: Square,
    R: Annotated[Array, "p"],
    S: Square,
    scale: Vector,
    x: Vector,
    P: Square,
    held: Vector,
) -> None:
    """For each sample: correct (unless Kalman-Bucy), give the estimate, then advance over h.

    The states are in units of `scale`. S holds the sensors' covariance with the process noise.
    """
    M = np.zeros((n, n))
    W = np.zeros((n, n))
    J = np.zeros((n, n))
    maps = np.zeros((3, n, n))
    shifts = np.zeros((2, n))
    work = np.zeros((5, n, n))
    s = np.zeros((6, n))
    b = np.zeros(n)
    g = np.zeros(n)
    y = np.zeros(p)
    root = np.zeros((p, p))
    rows = np.zeros((p, n))
    cross = np.zeros((p, n))
    for k in range(count):
        hold(q, v[k], held)
        for i in range(p):
            y[i] = v[k, q + i]
            for j in range(q):
                y[i] -= D[i, j] * held[j]
        whiten(n, p, C, S, R, root, rows, cross, y)
        for i in range(p):
            if form != BUCY and root[i, i] >= 0.0:
                correct(n, rows[i], y[i], root[i, i], x, P, g, b)
        read_out(r, n, q, L, Dz, x, held, out[k])
        for i in range(n * keep):
            states[k, i] = x[i] * scale[i]
        for i in range(n * spread):
            for j in range(n):
                covariances[k, i, j] = P[i, j] * scale[i] * scale[j]
        freeze(n, m, A, index, held, M)
        for i in range(n):
            g[i] = 0.0
            b[i] = 0.0
            for j in range(q):
                b[i] += B[i, j] * held[j]
            for j in range(n):
                W[i, j] = Q[i, j]
                J[i, j] = 0.0
        for c in range(p):
            if form != SAMPLED and root[c, c] > 0.0:
                # What a sensor reveals of the process noise is no longer noise.
                for i in range(n):
                    known = cross[c, i] / root[c, c]
                    seen = rows[c, i] / root[c, c]
                    b[i] += known * y[c]
                    g[i] += seen * y[c]
                    for j in range(n):
                        M[i, j] -= known * rows[c, j]
                        W[i, j] -= known * cross[c, j]
                        J[i, j] += seen * rows[c, j]
        size = h[k] * (row_norm(n, M) + math.sqrt(row_norm(n, J) * row_norm(n, W)))
        if form == DISCRETE:
            add_image(n, M, x, b)
            for i in range(n):
                x[i] = b[i]
            multiply(n, M, P, work[0])
            copy(n, W, P)
            add_product(n, work[0], M, P)
        elif form == SAMPLED and size <= 0.5:
            drift(n, M, W, b, h[k], series_terms(2.0 * size), x, P, work, s)
        else:
            doublings = halvings(size)
            part = 1.0
            for _ in range(doublings):
                part *= 0.5
            short_map(n, M, W, J, b, g, h[k] * part, 2.0 * size * part, maps, shifts, work, s)
            for _ in range(doublings):
                double_map(n, maps, shifts, work, s)
            apply_map(n, maps, shifts, x, P, work, s)
