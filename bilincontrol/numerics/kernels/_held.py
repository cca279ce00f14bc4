"""Steps of x' = A(u) x + B(u) v for held inputs: plants and fixed-gain filters."""

from typing import Annotated

import numpy as np

from .._arrays import Array
from .._compiled import helper
from ._dense import (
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


@helper
def forcing(n: int, q: int, pages: int, B: InputStack, index: Indices, v: Vector, out: Vector) -> None:
    """out = (B[0] + sum_i v[index[i]] B[i + 1]) v"""
    for i in range(n):
        out[i] = 0.0
    for k in range(pages):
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
def short_step(n: int, M: Square, b: Vector, h: float, terms: int, x: Vector, s: Vector, w: Vector) -> None:
    """Advance x' = M x + b by its Taylor series."""
    for i in range(n):
        s[i] = x[i]
    for k in range(1, terms + 1):
        factor = h / k
        for i in range(n):
            total = b[i] if k == 1 else 0.0
            for j in range(n):
                total += M[i, j] * s[j]
            w[i] = total * factor
        for i in range(n):
            s[i] = w[i]
            x[i] += w[i]


@helper
def long_step(n: int, M: Square, h: float, size: float, E: Square, G: Square, work: Square) -> None:
    """E = exp(M h) - I and G = its integral, by doubling. Leaving I out keeps slow modes exact."""
    doublings = halvings(size)
    for _ in range(doublings):
        h *= 0.5
    for i in range(n):
        for j in range(n):
            G[i, j] = h if i == j else 0.0
    for k in range(series_terms(0.5), 1, -1):
        multiply(n, M, G, work)
        for i in range(n):
            for j in range(n):
                G[i, j] = work[i, j] * h / k + (h if i == j else 0.0)
    multiply(n, M, G, E)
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
    pages: int,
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
    """For each sample: give the output, then advance exactly over h with the sample held."""
    M = np.zeros((n, n))
    E = np.zeros((n, n))
    G = np.zeros((n, n))
    work = np.zeros((n, n))
    b = np.zeros(n)
    s = np.zeros(n)
    w = np.zeros(n)
    frozen = np.zeros(m)
    ready = -1.0  # the step for which E and G hold
    for k in range(count):
        hold(q, v[k], held)
        read_out(r, n, q, C, D, x, held, out[k])
        add_output_terms(r, n, q, output_terms, Cu, Du, index, x, held, out[k])
        for i in range(n * keep):
            states[k, i] = x[i]
        size = norms[0]
        changed = k == 0
        for i in range(m):
            size += abs(held[index[i]]) * norms[i + 1]
            changed = changed or frozen[i] != held[index[i]]
            frozen[i] = held[index[i]]
        if changed:
            freeze(n, m, A, index, held, M)
            ready = -1.0
        forcing(n, q, pages, B, index, held, b)
        size *= h[k]
        if discrete:
            add_image(n, M, x, b)
            for i in range(n):
                x[i] = b[i]
        elif size <= 2.0 or (changed and size <= n):
            parts = int(size) + 1
            terms = series_terms(size / parts)
            for _ in range(parts):
                short_step(n, M, b, h[k] / parts, terms, x, s, w)
        else:
            if ready != h[k]:
                long_step(n, M, h[k], size, E, G, work)
                ready = h[k]
            for i in range(n):
                s[i] = x[i]
            add_image(n, E, s, x)
            add_image(n, G, b, x)
