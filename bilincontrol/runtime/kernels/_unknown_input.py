"""The step of the unknown-input filter, on increments of an integrated record.

Ar, Br, Cr, T2, U and f are the system without its unknown input, from filters/unknown_input/_decoupling.py.
It has n states, q sensors, and s spare outputs T2 y. Over a step h with the increment dy, and with Phi = I + h Ar,

    Sigma = [Q S; S' R] = sum_k U_k X U_k' + (U_k m + f_k)(U_k m + f_k)'
    K = (Phi P Cr' + S)(R + h Cr P Cr')^+
    x <- (Phi - h K Cr) x + Br dy + K T2 dy
    P <- (Phi - h K Cr) P (Phi - h K Cr)' + h [I -K] Sigma [I -K]'

The feedback variant takes (m, X) = (x, P). The open variant takes (xd, Psi), which move by

    xd <- Phi xd + Br dy,        Psi <- Phi Psi Phi' + h Q.

This is the Kalman predictor of the Euler-Maruyama model. It is first order in h, and its Joseph form
keeps P semidefinite for any h, which an Euler step on the Riccati equation does not.
"""

import math
from typing import Annotated

import numpy as np

from ...numerics._arrays import Array
from ...numerics._compiled import helper
from ...numerics.kernels._dense import ROUND_OFF, Square, Vector, add_product, multiply

Wide = Annotated[Array, "n + s"]
PerNoise = Annotated[Array, "n + s, n"]
Sensors = Annotated[Array, "q"]
Spare = Annotated[Array, "s"]

# A gap is crossed in one step for each sample, up to this many, which bounds the work at one sample.
MAX_PARTS = 64
# A pivot within this many round-offs of its original diagonal entry counts as zero.
PIVOT_ROUND_OFFS = 1000

# The entries of `waited`: the time and the number of samples since the last whole one, and 1 once there was one.
ELAPSED = 0
SAMPLES = 1
STARTED = 2


@helper
def noise_covariance(
    n: int, s: int, noises: int, U: PerNoise, f: Wide, x: Vector, X: Square, g: Vector, row: Vector, out: Wide
) -> None:
    """out = sum_k U_k X U_k' + (U_k x + f_k)(U_k x + f_k)'"""
    for i in range(n + s):
        for j in range(n + s):
            out[i, j] = 0.0
    for k in range(noises):
        for i in range(n + s):
            # g = U_k x + f_k, and row is row i of U_k X.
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
def divide(n: int, s: int, W: Spare, K: Square, size: Vector) -> None:
    """K <- W^-1 K for a semidefinite W, with zero for the rows that W does not determine. W is destroyed."""
    for i in range(s):
        size[i] = W[i, i]
    for k in range(s):
        # Gauss-Jordan elimination. A semidefinite matrix needs no pivoting.
        inverse = 0.0
        if size[k] > 0.0 and W[k, k] > PIVOT_ROUND_OFFS * ROUND_OFF * size[k]:
            inverse = 1.0 / W[k, k]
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


@helper
def kalman_gain(
    n: int,
    s: int,
    h: float,
    Phi: Square,
    Cr: Square,
    P: Square,
    Sigma: Wide,
    CP: Square,
    W: Spare,
    work: Vector,
    Kt: Square,
) -> None:
    """Kt = K' = (R + h Cr P Cr')^+ (S' + Cr P Phi')"""
    for i in range(s):
        for j in range(n):
            CP[i, j] = 0.0
            for c in range(n):
                CP[i, j] += Cr[i, c] * P[c, j]
        for j in range(n):
            Kt[i, j] = Sigma[n + i, j]
            for c in range(n):
                Kt[i, j] += CP[i, c] * Phi[j, c]
        for j in range(s):
            W[i, j] = Sigma[n + i, n + j]
            for c in range(n):
                W[i, j] += h * CP[i, c] * Cr[j, c]
    divide(n, s, W, Kt, work)


@helper
def advance_open_covariance(n: int, s: int, h: float, Phi: Square, Sigma: Wide, work: Square, Psi: Square) -> None:
    """Psi <- Phi Psi Phi' + h Q"""
    multiply(n, Phi, Psi, work)
    for i in range(n):
        for j in range(n):
            Psi[i, j] = h * Sigma[i, j]
    add_product(n, work, Phi, Psi)


@helper
def close_loop(n: int, s: int, h: float, Kt: Square, Cr: Square, Phi: Square) -> None:
    """Phi <- Phi - h K Cr"""
    for c in range(s):
        for i in range(n):
            for j in range(n):
                Phi[i, j] -= h * Kt[c, i] * Cr[c, j]


@helper
def add_spare_outputs(n: int, q: int, s: int, Kt: Square, T2: Sensors, dy: Vector, x: Vector) -> None:
    """x += K T2 dy"""
    for c in range(s):
        spare = 0.0
        for j in range(q):
            spare += T2[c, j] * dy[j]
        for i in range(n):
            x[i] += Kt[c, i] * spare


@helper
def advance_covariance(
    n: int, s: int, h: float, Phi: Square, Kt: Square, Sigma: Wide, row: Vector, work: Square, P: Square
) -> None:
    """P <- Phi P Phi' + h [I -K] Sigma [I -K]', for the Phi of the closed loop"""
    multiply(n, Phi, P, work)
    for i in range(n):
        # row is row i of [I -K] Sigma.
        for j in range(n + s):
            row[j] = Sigma[i, j]
            for c in range(s):
                row[j] -= Kt[c, i] * Sigma[n + c, j]
        for j in range(n):
            P[i, j] = h * row[j]
            for c in range(s):
                P[i, j] -= h * row[n + c] * Kt[c, j]
    add_product(n, work, Phi, P)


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
    U: PerNoise,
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

    `last` is that sample, and `time` its time. The increment over a gap is spread evenly over it.
    """
    Sigma = np.zeros((n + s, n + s))
    Phi = np.zeros((n, n))
    Kt = np.zeros((s, n))
    dy = np.zeros(q)
    # Work space for the helpers.
    work = np.zeros((n, n))
    CP = np.zeros((s, n))
    W = np.zeros((s, s))
    g = np.zeros(n + s)
    row = np.zeros(n)
    for k in range(count):
        whole = 1
        for i in range(q):
            whole = whole if math.isfinite(v[k, i]) else 0
        # The first whole sample has no increment yet.
        parts = 0
        if whole == 1 and waited[STARTED] > 0.0:
            parts = int(min(waited[SAMPLES], MAX_PARTS))
        for _ in range(parts):
            step = waited[ELAPSED] / parts
            for i in range(q):
                dy[i] = (v[k, i] - last[i]) / parts
            for i in range(n):
                for j in range(n):
                    Phi[i, j] = step * Ar[i, j] + (1.0 if i == j else 0.0)
            if feedback:
                noise_covariance(n, s, noises, U, f, x, P, g, row, Sigma)
            else:
                noise_covariance(n, s, noises, U, f, xd, Psi, g, row, Sigma)
                advance(n, q, Phi, Br, dy, xd, row)
                advance_open_covariance(n, s, step, Phi, Sigma, work, Psi)
            kalman_gain(n, s, step, Phi, Cr, P, Sigma, CP, W, g, Kt)
            close_loop(n, s, step, Kt, Cr, Phi)
            advance(n, q, Phi, Br, dy, x, row)
            add_spare_outputs(n, q, s, Kt, T2, dy, x)
            advance_covariance(n, s, step, Phi, Kt, Sigma, g, work, P)
        if whole:
            for i in range(q):
                last[i] = v[k, i]
            time[0] += waited[ELAPSED]
            waited[ELAPSED] = 0.0
            waited[SAMPLES] = 0.0
            waited[STARTED] = 1.0
        waited[ELAPSED] += h[k]
        waited[SAMPLES] += 1.0
        for i in range(n):
            out[k, i] = x[i]
        if keep:
            for i in range(n):
                states[k, i] = x[i]
        if spread:
            for i in range(n):
                for j in range(n):
                    covariances[k, i, j] = P[i, j]
