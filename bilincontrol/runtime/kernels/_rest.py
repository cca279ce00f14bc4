"""The state at which a filter rests, for the exported code. `runtime/_rest.py` forms the matrices."""

import numpy as np

from ...numerics.kernels._dense import Indices, Square, Stack, Vector, add_image, freeze, invert
from ...numerics.kernels._held import InputStack, forcing


def solve(
    order: int,
    n: int,
    m: int,
    q: int,
    index: Indices,
    F: Stack,
    G: InputStack,
    start: Vector,
    basis: Square,
    v: Vector,
    x: Vector,
) -> None:
    """x = start + basis s, where F(u) s + G(u) v = 0 and u holds the bilinear inputs among v.

    x has `order` entries, and s has n. The last entry of v is 1.
    """
    M = np.zeros((n, n))
    inverse = np.zeros((n, n))
    b = np.zeros(n)
    negated = np.zeros(n)
    freeze(n, m, F, index, v, M)
    forcing(n, q, m + 1, G, index, v, b)
    invert(n, M, inverse)
    add_image(n, inverse, b, negated)
    for i in range(order):
        x[i] = start[i]
        for j in range(n):
            x[i] -= basis[i, j] * negated[j]
