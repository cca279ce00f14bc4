"""Small dense linear algebra for the kernels, in plain loops, since it must also become C without a library."""

import math
from typing import Annotated

from .._arrays import Array
from .._compiled import helper

# The text is the shape after the first axis. A Square is any matrix of n columns.
Vector = Annotated[Array, ""]
Indices = Annotated[Array, "", int]
Square = Annotated[Array, "n"]
Stack = Annotated[Array, "n, n"]

# The unit round-off, 2^-53. `to_c` replaces it in single precision.
ROUND_OFF = 1.1e-16
# A matrix of this norm has an exponential series that falls from its first term, so nothing cancels.
SERIES_NORM = 0.5
# The constant inputs enter a series some terms late, so even a tiny norm needs these.
MIN_TERMS = 4
# The caps that bound the work of a step: enough for the norms 3 and 6e29.
MAX_TERMS = 30
MAX_HALVINGS = 100


@helper
def series_terms(norm: float) -> int:
    """How many terms of the exponential series reach round-off, for a matrix of this norm."""
    term = 1.0
    for k in range(1, MAX_TERMS):
        term *= norm / k
        if term < ROUND_OFF and k >= MIN_TERMS:
            return k
    return MAX_TERMS


@helper
def halvings(norm: float) -> int:
    """How often a step must be halved to bring this norm down to SERIES_NORM."""
    for k in range(MAX_HALVINGS):
        if norm <= SERIES_NORM:
            return k
        norm *= 0.5
    return MAX_HALVINGS


@helper
def multiply(n: int, A: Square, B: Square, out: Square) -> None:
    """out = A B"""
    for i in range(n):
        for j in range(n):
            out[i, j] = 0.0
        for k in range(n):
            a = A[i, k]
            # Physical models have many zeros.
            if a != 0.0:
                for j in range(n):
                    out[i, j] += a * B[k, j]


@helper
def add_product(n: int, A: Square, B: Square, out: Square) -> None:
    """out += A B', where both out and the product are symmetric"""
    for i in range(n):
        for j in range(i + 1):
            total = out[i, j]
            for k in range(n):
                total += A[i, k] * B[j, k]
            out[i, j] = total
            out[j, i] = total


@helper
def add_image(n: int, A: Square, x: Vector, out: Vector) -> None:
    """out += A x"""
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += A[i, j] * x[j]
        out[i] += total


@helper
def copy(n: int, A: Square, out: Square) -> None:
    """out = A"""
    for i in range(n):
        for j in range(n):
            out[i, j] = A[i, j]


@helper
def row_norm(n: int, A: Square) -> float:
    """The infinity norm: the largest sum of moduli in a row."""
    largest = 0.0
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += abs(A[i, j])
        largest = max(largest, total)
    return largest


@helper
def invert(n: int, A: Square, out: Square) -> None:
    """out = A^-1 by Gauss-Jordan elimination with row pivoting. A is destroyed."""
    for i in range(n):
        for j in range(n):
            out[i, j] = 1.0 if i == j else 0.0
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(A[i, k]) > abs(A[best, k]):
                best = i
        # Swap the pivot's row into place, and scale it.
        pivot = A[best, k]
        for j in range(n):
            a = A[best, j] / pivot
            b = out[best, j] / pivot
            A[best, j] = A[k, j]
            out[best, j] = out[k, j]
            A[k, j] = a
            out[k, j] = b
        for i in range(n):
            factor = A[i, k]
            if i != k and factor != 0.0:
                for j in range(n):
                    A[i, j] -= factor * A[k, j]
                    out[i, j] -= factor * out[k, j]


@helper
def hold(q: int, sample: Vector, held: Vector) -> None:
    """Take a sample. A missing entry keeps its last value."""
    for j in range(q):
        if math.isfinite(sample[j]):
            held[j] = sample[j]


@helper
def freeze(n: int, m: int, A: Stack, index: Indices, v: Vector, out: Square) -> None:
    """out = A[0] + sum_i v[index[i]] A[i + 1]"""
    for i in range(n):
        for j in range(n):
            out[i, j] = A[0, i, j]
    for k in range(m):
        u = v[index[k]]
        for i in range(n):
            for j in range(n):
                out[i, j] += u * A[k + 1, i, j]


@helper
def read_out(r: int, n: int, q: int, C: Square, D: Annotated[Array, "q"], x: Vector, v: Vector, out: Vector) -> None:
    """out = C x + D v"""
    for i in range(r):
        total = 0.0
        for j in range(n):
            total += C[i, j] * x[j]
        for j in range(q):
            total += D[i, j] * v[j]
        out[i] = total
