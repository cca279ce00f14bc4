"""From one sample to the next: the Kalman filter's estimate x and the factors UD of its covariance, in O(n^3)."""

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
    copy,
    halvings,
    multiply,
    row_norm,
    series_terms,
)
from ._factors import (
    NO_PIVOT,
    correct,
    expand,
    factor_in_place,
    keeps_digits,
    largest_pivot,
    propagate,
    root_rows,
    set_floors,
    split_off,
)
from ._kalman import BUCY, DISCRETE, SAMPLED
from ._riccati_flow import double_map, short_map

# The pages of `noise`: the process noise's covariance at the last step, and the rows of its root.
COVARIANCE = 0
ROOT = 1


@helper
def predict(
    n: int,
    F: Square,
    W: Square,
    b: Vector,
    x: Vector,
    UD: Square,
    noise: Stack,
    sources: Square,
    variances: Vector,
    work: Vector,
) -> None:
    """x <- F x + b and P <- F P F' + W. W and b are destroyed.

    The root of W is kept in `noise` for as long as W stays the same. It starts as zeros.
    """
    add_image(n, F, x, b)
    changed = False
    for i in range(n):
        x[i] = b[i]
        for j in range(i + 1):
            if W[i, j] != noise[COVARIANCE, i, j]:
                changed = True
    if changed:
        copy(n, W, noise[COVARIANCE])
        root_rows(n, W, noise[ROOT], work)
    propagate(n, F, noise[ROOT], UD, sources, variances, work)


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
def trial_step(n: int, M: Square, Q: Square, b: Vector, h: float, terms: int, x: Vector, T: Stack, t: Square) -> None:
    """Advance P, which is in T[0], by its own series. Leave the new factors in T[1], and the new x in t[0]."""
    for i in range(n):
        t[0, i] = x[i]
    predict_short(n, M, Q, b, h, terms, t[0], T[0], T[1], T[2], t[1], t[2])
    copy(n, T[0], T[1])
    factor_in_place(n, T[1])


@helper
def short_free_map(
    n: int,
    M: Square,
    Q: Square,
    b: Vector,
    h: float,
    norm: float,
    F: Square,
    W: Square,
    beta: Vector,
    T: Stack,
    t: Square,
) -> None:
    """F, W and beta of `short_map` where no sensor acts, so that G and eta are zero. `norm` is that of h M."""
    for i in range(n):
        beta[i] = 0.0
        for j in range(n):
            W[i, j] = 0.0
            F[i, j] = 1.0 if i == j else 0.0
    predict_short(n, M, Q, b, h, series_terms(2.0 * norm), beta, W, T[0], T[1], t[0], t[1])
    # F = exp(h M), by Horner's rule.
    for k in range(series_terms(norm), 0, -1):
        multiply(n, M, F, T[0])
        factor = h / k
        for i in range(n):
            for j in range(n):
                F[i, j] = factor * T[0, i, j]
            F[i, i] += 1.0


@helper
def take_information(
    n: int, G: Square, eta: Vector, x: Vector, UD: Square, floors: Vector, row: Vector, work: Vector
) -> None:
    """x <- (I + P G)^-1 (x + P eta) and P <- (I + P G)^-1 P. G and eta are destroyed.

    Each row of a root of G is taken as a sensor with unit noise, whose reading follows from eta.
    """
    set_floors(n, G, floors)
    for _ in range(n):
        pivot = largest_pivot(n, G, floors)
        if pivot == NO_PIVOT:
            break
        reading = eta[pivot] / math.sqrt(G[pivot, pivot])
        split_off(n, pivot, G, floors, row)
        for i in range(n):
            eta[i] -= reading * row[i]
        correct(n, row, reading, 1.0, x, UD, work)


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
    UD: Square,
    noise: Stack,
    F: Square,
    G: Square,
    W: Square,
    eta: Vector,
    beta: Vector,
    sources: Square,
    variances: Vector,
    T: Stack,
    t: Square,
    tt: Annotated[Array, "2, n"],
) -> None:
    """Solve the equations of one step for x and UD. The arguments after `noise` are work space.

    `noise` is that of `predict`. In the sampled form, G and eta must come in as zeros.
    """
    if form == DISCRETE:
        predict(n, M, Q_step, b, x, UD, noise, sources, variances, t[0])
        return
    # The norm of h times the Hamiltonian matrix, once J and Q are balanced. The series are
    # sized for twice that, since M acts on P from both sides.
    norm = h * row_norm(n, M)
    if form == BUCY:
        norm += h * math.sqrt(row_norm(n, J) * row_norm(n, Q_step))
    elif norm <= SERIES_NORM:
        # Advancing P itself is half the work of advancing its factors, and serves if P holds them before and after.
        expand(n, UD, T[0])
        if keeps_digits(n, UD, T[0]):
            trial_step(n, M, Q_step, b, h, series_terms(2.0 * norm), x, T, t)
            if keeps_digits(n, T[1], T[0]):
                for i in range(n):
                    x[i] = t[0, i]
                    for j in range(i + 1):
                        UD[i, j] = T[1, i, j]
                return
    doublings = halvings(norm)
    step = h
    for _ in range(doublings):
        step *= 0.5
        norm *= 0.5
    if form == SAMPLED:
        short_free_map(n, M, Q_step, b, step, norm, F, W, beta, T, t)
    else:
        short_map(
            n, M, Q_step, J, b, g, step, 2.0 * norm, F, G, W, eta, beta, T[0], T[1], T[2], T[3], tt[0], tt[1], tt[2]
        )
    for _ in range(doublings):
        double_map(n, F, G, W, eta, beta, T[0], T[1], T[2], T[3], T[4], t[0], t[1], t[2])
    if form == BUCY:
        take_information(n, G, eta, x, UD, t[0], t[1], t[2])
    predict(n, F, W, beta, x, UD, noise, sources, variances, t[0])
