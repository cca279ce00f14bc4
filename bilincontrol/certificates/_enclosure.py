"""Enclosures of all that a system can be, as its parameters range over their box.

The bounded-real inequality is convex in [A B; C D]. So if one P satisfies it at the vertices of
a polytope, it does everywhere inside. An affine system lies between its corners. A polynomial
one needs more, and has two enclosures here: vertices for LMIs and the check, and a larger box of
parameters for scalings.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, product
from math import comb, prod

import numpy as np
from numpy.polynomial.chebyshev import poly2cheb

from ..numerics._arrays import EPS, Array
from ..numerics._polynomial import PolyMatrix
from ..systems._lpv import Frozen, LPVSystem

# The range of a parameter with powers is cut into this many pieces. The hull's excess falls with their square.
PIECES = 4


def _bernstein_powers(low: float, high: float, degree: int, pieces: int) -> Array:
    """For each control point of an interval, a row with what stands for 1, u, ..., u^degree there.

    On [a, b], control point k of u^j is the mean of the products of j among the numbers
    (a, ..., a, b, ..., b), of which k are b: the blossom of u^j (Farin, Curves and Surfaces for
    CAGD, 5th ed., 2002).
    """
    rows = [low ** np.arange(degree + 1.0)]
    if low == high or degree == 0:
        return np.array(rows)
    for a, b in pairwise(np.linspace(low, high, (pieces if degree > 1 else 1) + 1)):
        for k in range(1, degree + 1):  # control point 0 is the last one of the piece before
            elementary_sums = np.poly([-a] * (degree - k) + [-b] * k)
            rows.append(elementary_sums / [comb(degree, j) for j in range(degree + 1)])
    return np.array(rows)


def _axes(system: LPVSystem, pieces: int) -> list[Array]:
    # A parameter that nothing depends on still gets its two corners, so that all plants have the same vertices.
    ranges = zip(system.bounds, system.degrees(), strict=True)
    return [_bernstein_powers(low, high, max(degree, 1), pieces) for (low, high), degree in ranges]


def vertex_count(system: LPVSystem, pieces: int = PIECES) -> int:
    return prod(len(axis) for axis in _axes(system, pieces))


def hull_vertices(system: LPVSystem, pieces: int = PIECES) -> Iterator[Frozen]:
    """Systems whose convex hull holds this one at every u in the box.

    They are its Bernstein control points, which for an affine system are the corners.
    """
    if max(system.degrees(), default=0) <= 1:
        yield from system.vertices()
        return
    for powers in product(*_axes(system, pieces)):
        yield Frozen(*(_substituted(M, powers) for M in system.matrices))


def _substituted(M: PolyMatrix, powers: Sequence[Array]) -> Array:
    """M with powers[i][j] in the place of u_i^j."""
    value = M.offset
    for monomial, coefficient in M.terms.items():
        value = value + prod(powers[i][monomial.count(i)] for i in set(monomial)) * coefficient
    return value


def envelope(M: PolyMatrix, bounds: Array) -> tuple[Array, Array]:
    """Bounds, entry by entry, on the size of M at every vertex, and on the round-off of forming it there."""
    size = abs(M).at(np.abs(bounds).max(axis=1, initial=0.0))
    roundings = len(M.terms) + M.degree**2  # one for each sum; the rest for a term's weight and its product
    return size, size * roundings * EPS


def affine_enclosures(systems: Sequence[LPVSystem]) -> list[LPVSystem]:
    """Centred affine systems whose ranges hold those of the given ones.

    In the centred parameters, each product of Chebyshev polynomials beyond T_1 becomes a further
    parameter. It lies in [-1, 1], and is taken as independent of the others.
    """
    centred = [system.centred() for system in systems]
    if all(system.is_affine for system in centred):
        return centred
    count = len(centred[0].bounds)
    # The index of each parameter, by its Chebyshev degrees in the original ones.
    index = {tuple(int(i == j) for j in range(count)): i for i in range(count)}

    def affine(M: PolyMatrix) -> PolyMatrix:
        terms = []
        for monomial, coefficient in M.terms.items():
            series = [poly2cheb([0] * monomial.count(i) + [1]) for i in range(count)]
            for degrees in product(*(np.flatnonzero(each).tolist() for each in series)):
                weight = prod(each[degree] for each, degree in zip(series, degrees, strict=True))
                parameter = (index.setdefault(degrees, len(index)),) if any(degrees) else ()
                terms.append((parameter, weight * coefficient))
        return PolyMatrix(M.offset, terms)

    enclosures = [system.map(affine) for system in centred]
    bounds = np.vstack([centred[0].bounds, np.tile([-1.0, 1.0], (len(index) - count, 1))])
    return [replace(system, bounds=bounds) for system in enclosures]
