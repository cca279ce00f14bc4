"""The exact step of plants and fixed-gain filters, for an input v that is held over each sample:

    x' = A(u) x + B(u) v,    out = C(u) x + D(u) v,    where u = v[index].

Over a step this is x' = M x + b. A short step sums the Taylor series on the vector, at O(n^2) a
term. A long one forms the exponential by scaling and squaring, at O(n^3), and keeps it while u
and the step stay the same. Moler and Van Loan, SIAM Review, 2003, survey both.
"""

from typing import Annotated

import numpy as np

from .._arrays import Array
from .._compiled import helper
from ._dense import (
    SERIES_NORM,
    Indices,
    Square,
    Stack,
    Vector,
    add_image,
    freeze,
    halvings,
    hold,
    multiply,
    read_out,
    series_terms,
)

Inputs = Annotated[Array, "q"]
InputStack = Annotated[Array, "n, q"]
Outputs = Annotated[Array, "r"]
OutputStack = Annotated[Array, "r, n"]
FeedthroughStack = Annotated[Array, "r, q"]

# Up to this norm of M h, the series on the vector needs at most three substeps, and is always used.
SHORT_NORM = 2.0


@helper
def forcing(n: int, q: int, input_matrices: int, B: InputStack, index: Indices, v: Vector, out: Vector) -> None:
    """out = (B[0] + sum_i v[index[i]] B[i + 1]) v"""
    for i in range(n):
        out[i] = 0.0
    for k in range(input_matrices):
        u = 1.0 if k == 0 else v[index[k - 1]]
        for i in range(n):
            total = 0.0
            for j in range(q):
                total += B[k, i, j] * v[j]
            out[i] += u * total


@helper
def add_output_terms(
    r: int,
    n: int,
    q: int,
    terms: int,
    Cu: OutputStack,
    Du: FeedthroughStack,
    index: Indices,
    x: Vector,
    v: Vector,
    out: Vector,
) -> None:
    """out += sum_i v[index[i]] (Cu[i] x + Du[i] v)"""
    for k in range(terms):
        u = v[index[k]]
        for i in range(r):
            total = 0.0
            for j in range(n):
                total += Cu[k, i, j] * x[j]
            for j in range(q):
                total += Du[k, i, j] * v[j]
            out[i] += u * total


@helper
def short_step(n: int, M: Square, b: Vector, h: float, terms: int, x: Vector, term: Vector, next_term: Vector) -> None:
    """Advance x' = M x + b by its Taylor series. The last two arguments are work space."""
    for i in range(n):
        term[i] = x[i]
    for k in range(1, terms + 1):
        factor = h / k
        for i in range(n):
            total = b[i] if k == 1 else 0.0
            for j in range(n):
                total += M[i, j] * term[j]
            next_term[i] = total * factor
        for i in range(n):
            term[i] = next_term[i]
            x[i] += next_term[i]


@helper
def long_step(n: int, M: Square, h: float, norm: float, E: Square, G: Square, work: Square) -> None:
    """E = exp(M h) - I, and G = the integral of exp(M t) over h, so that x <- x + E x + G b.

    Leaving I out of E keeps the digits of slow modes beside fast ones.
    """
    doublings = halvings(norm)
    for _ in range(doublings):
        h *= 0.5
    # G = h (I + M h / 2 (I + M h / 3 (...))), by Horner's rule.
    for i in range(n):
        for j in range(n):
            G[i, j] = h if i == j else 0.0
    for k in range(series_terms(SERIES_NORM), 1, -1):
        multiply(n, M, G, work)
        for i in range(n):
            for j in range(n):
                G[i, j] = work[i, j] * h / k + (h if i == j else 0.0)
    multiply(n, M, G, E)
    # Twice the step has G (2 I + E) and E (2 I + E).
    for _ in range(doublings):
        multiply(n, E, G, work)
        for i in range(n):
            for j in range(n):
                G[i, j] = 2.0 * G[i, j] + work[i, j]
        multiply(n, E, E, work)
        for i in range(n):
            for j in range(n):
                E[i, j] = 2.0 * E[i, j] + work[i, j]


def held_record(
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
    output_terms: int,
    discrete: int,
    index: Indices,
    A: Stack,
    B: InputStack,
    C: Square,
    D: Inputs,
    Cu: OutputStack,
    Du: FeedthroughStack,
    norms: Vector,
    x: Vector,
    held: Vector,
) -> None:
    """For each sample: give the output, then advance exactly over h with the sample held.

    There are n states, r outputs, and q inputs of which the m in `index` are bilinear. A and B
    hold the constant term, then the slopes. `norms` bounds each matrix of A, in scaled states.
    """
    M = np.zeros((n, n))
    E = np.zeros((n, n))
    G = np.zeros((n, n))
    work = np.zeros((n, n))
    b = np.zeros(n)
    term = np.zeros(n)
    next_term = np.zeros(n)
    frozen = np.zeros(m)  # the u for which M holds
    ready = -1.0  # the step for which E and G hold; negative for none
    for k in range(count):
        hold(q, v[k], held)
        read_out(r, n, q, C, D, x, held, out[k])
        if output_terms:
            add_output_terms(r, n, q, output_terms, Cu, Du, index, x, held, out[k])
        if keep:
            for i in range(n):
                states[k, i] = x[i]
        norm = norms[0]
        changed = k == 0
        for i in range(m):
            norm += abs(held[index[i]]) * norms[i + 1]
            changed = changed or frozen[i] != held[index[i]]
            frozen[i] = held[index[i]]
        if changed:
            freeze(n, m, A, index, held, M)
            ready = -1.0
        forcing(n, q, input_matrices, B, index, held, b)
        norm *= h[k]
        if discrete:
            add_image(n, M, x, b)
            for i in range(n):
                x[i] = b[i]
        elif norm <= SHORT_NORM or (changed and norm <= n):
            # While u keeps changing, an exponential would serve once, and n substeps cost no more.
            substeps = int(norm) + 1
            terms = series_terms(norm / substeps)
            for _ in range(substeps):
                short_step(n, M, b, h[k] / substeps, terms, x, term, next_term)
        else:
            if ready != h[k]:
                long_step(n, M, h[k], norm, E, G, work)
                ready = h[k]
            for i in range(n):
                term[i] = x[i]
            add_image(n, E, term, x)
            add_image(n, G, b, x)
