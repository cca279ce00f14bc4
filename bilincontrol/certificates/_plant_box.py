"""Uncertain plants as one plant with further parameters.

The step of a sampled plant is not affine in its matrices, so a proof for the listed plants says
nothing of those between them. The axes of a box around the list become parameters like u.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..numerics._arrays import EPS, Array, nonzero
from ..numerics._polynomial import Monomial, PolyMatrix
from ..systems._box import box_corners
from ..systems._lpv import LPVSystem
from ._lft import system_matrix
from ._matrix_box import enclosing_box


@dataclass(frozen=True)
class PlantBox:
    """`plant` has the parameters [u; the axes], of which the first `inputs` are u.

    Each plant in the convex hull of the list differs from a point of the box by at most `misfit`
    times the sum of the sizes of an entry's terms.
    """

    plant: LPVSystem
    inputs: int
    misfit: float

    @staticmethod
    def of(plants: Sequence[LPVSystem]) -> "PlantBox":
        first = plants[0]
        m = len(first.bounds)
        if len(plants) == 1:
            return PlantBox(first, m, 0.0)
        matrices = [system_matrix(plant) for plant in plants]
        monomials: list[Monomial] = [(), *sorted({monomial for M in matrices for monomial in M.terms})]
        points = [np.array([M.coefficient(monomial) for monomial in monomials]) for M in matrices]
        centre, axes = enclosing_box(points)
        terms = list(zip(monomials[1:], centre[1:], strict=True))
        for j, axis in enumerate(axes):
            terms += [((*monomial, m + j), term) for monomial, term in zip(monomials, axis, strict=True)]
        M = PolyMatrix(centre[0], terms)
        n = first.n
        bounds = np.vstack([first.bounds, np.tile([-1.0, 1.0], (len(axes), 1))])
        plant = LPVSystem(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], bounds, first.discrete)
        return PlantBox(plant, m, max(_misfit(point, centre, axes) for point in points))

    def corners(self) -> list[LPVSystem]:
        """The plants, in u alone, at the corners of the box."""
        m = self.inputs

        def at(M: PolyMatrix, corner: Array) -> PolyMatrix:
            terms = []
            for monomial, term in M.terms.items():
                factor = np.prod([corner[i - m] for i in monomial if i >= m])
                terms.append((tuple(i for i in monomial if i < m), factor * term))
            return PolyMatrix(M.offset, terms)

        def plant_at(corner: Array) -> LPVSystem:
            return replace(self.plant.map(lambda M: at(M, corner)), bounds=self.plant.bounds[:m])

        return [plant_at(corner) for corner in box_corners(self.plant.bounds[m:])]


def _misfit(point: Array, centre: Array, axes: Sequence[Array]) -> float:
    """How far a point lies outside the box, relative to the terms of each entry."""
    size = sum((np.abs(axis) for axis in axes), np.abs(centre))
    if point[size == 0].any():
        return np.inf
    gap = ((point - centre) / nonzero(size)).ravel()
    if axes:
        directions = np.array([(axis / nonzero(size)).ravel() for axis in axes]).T
        gap = gap - directions @ np.clip(np.linalg.lstsq(directions, gap)[0], -1.0, 1.0)
    return float(np.abs(gap).max()) + (len(axes) + 4) * EPS  # the round-off of the lines above
