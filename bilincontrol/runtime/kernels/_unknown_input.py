"""The step of the unknown-input filter, on increments of an integrated record."""

import math
from typing import Annotated

import numpy as np

from ...numerics._arrays import Array
from ...numerics._compiled import helper
from ...numerics.kernels._dense import ROUND_OFF, Square, Vector, add_product, multiply

Wide = Annotated[Array, "n + s"]
Pages = Annotated[Array, "n + s, n"]
Sensors = Annotated[Array, "q"]

MAX_PARTS = 64


@helper
def noise_covariance(
    n: int, s: int, noises: int, U: Pages, f: Wide, x: Vector, X: Square, g: Vector, row: Vector, out: Wide
) -> None:
    """out = sum_k U_k X U_k' + (U_k x + f_k)(U_k x + f_k)'"""
    for i in range(n + s):
        for j in range(n + s):
            out[i, j] = 0.0
    for k in range(noises):
        for i in range(n + s):
            g[i] = f[k, i]
            for c in range(n):
                g[i] += U[k, i, c] * x[c]
                row[c] = 0.0
                for j in range(n):
                    row[c] += U[k, i, j] * X[j, c]
            for j in range(i + 1):
                total = out[i, j] + g[i] * g[j]
                for c in range(n):
                    total += row[c] * U[k, j, c]
                out[i, j] = total
                out[j, i] = total


@helper
def divide(n: int, s: int, W: Annotated[Array, "s"], K: Square, size: Vector) -> None:
    """K <- W^-1 K for a semidefinite W, with zero for the rows that W does not determine. W is destroyed."""
    for i in range(s):
        size[i] = W[i, i]
    for k in range(s):
        inverse = 1.0 / W[k, k] if W[k, k] > 1000.0 * ROUND_OFF * size[k] and size[k] > 0.0 else 0.0
        for j in range(s):
            W[k, j] *= inverse
        for j in range(n):
            K[k, j] *= inverse
        for i in range(s):
            factor = W[i, k] if i != k else 0.0
            for j in range(s):
                W[i, j] -= factor * W[k, j]
            for j in range(n):
                K[i, j] -= factor * K[k, j]


@helper
def advance(n: int, q: int, Phi: Square, Br: Sensors, dy: Vector, x: Vector, work: Vector) -> None:
    """x <- Phi x + Br dy"""
    for i in range(n):
        work[i] = 0.0
        for j in range(n):
            work[i] += Phi[i, j] * x[j]
        for j in range(q):
            work[i] += Br[i, j] * dy[j]
    for i in range(n):
        x[i] = work[i]


def unknown_input_record(
    count: int,
    keep: int,
    spread: int,
    h: Vector,
    v: Sensors,
    out: Square,
    states: Square,
    covariances: Annotated[Array, "n, n"],
    n: int,
    q: int,
    s: int,
    noises: int,
    feedback: int,
    Ar: Square,
    Br: Sensors,
    Cr: Square,
    T2: Sensors,
    U: Pages,
    f: Wide,
    x: Vector,
    P: Square,
    xd: Vector,
    Psi: Square,
    last: Vector,
    waited: Vector,
    time: Vector,
) -> None:
    """For each whole sample: step from the last whole one, then give the estimate.

    `waited` holds the time and the number of samples since then, and 1 once there has been one.
    The increment over a gap is spread evenly over it.
    """
    Sigma = np.zeros((n + s, n + s))
    Phi = np.zeros((n, n))
    work = np.zeros((n, n))
    mixed = np.zeros((n, n + s))
    K = np.zeros((s, n))
    CP = np.zeros((s, n))
    W = np.zeros((s, s))
    g = np.zeros(n + s)
    row = np.zeros(n)
    dy = np.zeros(q)
    for k in range(count):
        whole = 1
        for i in range(q):
            whole = whole if math.isfinite(v[k, i]) else 0
        parts = int(min(waited[1], MAX_PARTS)) * whole * int(waited[2])
        for _ in range(parts):
            step = waited[0] / parts
            if feedback:
                noise_covariance(n, s, noises, U, f, x, P, g, row, Sigma)
            else:
                noise_covariance(n, s, noises, U, f, xd, Psi, g, row, Sigma)
            for i in range(q):
                dy[i] = (v[k, i] - last[i]) / parts
            for i in range(n):
                for j in range(n):
                    Phi[i, j] = step * Ar[i, j] + (1.0 if i == j else 0.0)
            for i in range(s):
                for j in range(n):
                    CP[i, j] = 0.0
                    for c in range(n):
                        CP[i, j] += Cr[i, c] * P[c, j]
                for j in range(n):
                    K[i, j] = Sigma[n + i, j]
                    for c in range(n):
                        K[i, j] += CP[i, c] * Phi[j, c]
                for j in range(s):
                    W[i, j] = Sigma[n + i, n + j]
                    for c in range(n):
                        W[i, j] += step * CP[i, c] * Cr[j, c]
            divide(n, s, W, K, g)
            if feedback == 0:
                advance(n, q, Phi, Br, dy, xd, row)
                multiply(n, Phi, Psi, work)
                for i in range(n):
                    for j in range(n):
                        Psi[i, j] = step * Sigma[i, j]
                add_product(n, work, Phi, Psi)
            for c in range(s):
                g[c] = 0.0
                for j in range(q):
                    g[c] += T2[c, j] * dy[j]
                for i in range(n):
                    for j in range(n):
                        Phi[i, j] -= step * K[c, i] * Cr[c, j]
            advance(n, q, Phi, Br, dy, x, row)
            multiply(n, Phi, P, work)
            for i in range(n):
                for j in range(n + s):
                    mixed[i, j] = Sigma[i, j]
                    for c in range(s):
                        mixed[i, j] -= K[c, i] * Sigma[n + c, j]
                for j in range(n):
                    P[i, j] = step * mixed[i, j]
                    for c in range(s):
                        P[i, j] -= step * mixed[i, n + c] * K[c, j]
                for c in range(s):
                    x[i] += K[c, i] * g[c]
            add_product(n, work, Phi, P)
        if whole:
            for i in range(q):
                last[i] = v[k, i]
            time[0] += waited[0]
            waited[0] = 0.0
            waited[1] = 0.0
            waited[2] = 1.0
        waited[0] += h[k]
        waited[1] += 1.0
        for i in range(n):
            out[k, i] = x[i]
        for i in range(n * keep):
            states[k, i] = x[i]
        for i in range(n * spread):
            for j in range(n):
                covariances[k, i, j] = P[i, j]
