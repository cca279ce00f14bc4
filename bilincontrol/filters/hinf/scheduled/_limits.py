"""Limits on a filter's own dynamics, as penalties: it contracts under any switching, and is not too fast.

The filter of least expected error need not be quadratically stable, and would then have no gamma.
It contracts in the metric |R xf| at the rate `decay` if, with E = R F R^-1 at every corner,

    S = (E + E' + h E'E) / 2 + (1 - exp(-2 decay h)) / 2h  <  0.

S is convex in F, so the corners suffice. R is tuned along with the filter.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....numerics._arrays import Array
from ....numerics._jump import Modes, transposed

# S is measured against each direction's own damping at the centre. The penalty starts this far inside the limit.
_MARGIN = 0.03
_THIN_MARGIN = 0.15  # above this, switching adds little to the gain at a constant input
_LEAST_DAMPING = 1e-3  # of a direction's speed; below it, the measure would be all round-off

_POLE_ROOM = 0.97  # of the limit, where the penalty on fast poles starts


@dataclass(frozen=True)
class Term:
    """A part of an objective, with its gradients in the filter's pages and in its metric."""

    value: float
    by_pages: Array
    by_metric: Array

    def __add__(self, other: "Term") -> "Term":
        return Term(self.value + other.value, self.by_pages + other.by_pages, self.by_metric + other.by_metric)

    def mapped(self, value: float, slope: float) -> "Term":
        """A function of this term, from its value and its slope there."""
        return Term(float(value), slope * self.by_pages, slope * self.by_metric)

    def times(self, weight: float) -> "Term":
        return self.mapped(weight * self.value, weight)

    def log1p(self, weight: float) -> "Term":
        """log(1 + weight * this)."""
        return self.mapped(np.log1p(weight * self.value), weight / (1 + weight * self.value))

    def barrier(self, ceiling: float) -> "Term":
        """-log(ceiling - this), or nothing without a ceiling. Raises LinAlgError above it."""
        room = ceiling - self.value
        if not room > 0:
            raise np.linalg.LinAlgError("above the ceiling")
        return self.mapped(-np.log(room) if np.isfinite(room) else 0.0, 1 / room)


@dataclass(frozen=True)
class Limits:
    """`corners` has the page factors of the corners of the box. `max_pole` may be infinite."""

    corners: Array
    h: float
    decay: float
    max_pole: float

    def _growth(self, E: Array) -> Array:
        """S for a stack of E."""
        wanted = -np.expm1(-2 * self.decay * self.h) / (2 * self.h) if self.h else self.decay
        return (E + transposed(E) + self.h * transposed(E) @ E) / 2 + wanted * np.eye(E.shape[-1])

    def met(self, F: Array, metric: Array) -> bool:
        """For the pages of F."""
        at_corners = np.tensordot(self.corners, F, 1)
        growth = self._growth(metric @ at_corners @ np.linalg.inv(metric))
        slow_enough = np.isinf(self.max_pole) or np.abs(np.linalg.eigvals(at_corners)).max() < self.max_pole
        return bool(slow_enough and np.linalg.eigvalsh(growth).max() < 0)

    def aligned(self, F: Array, metric: Array, least_speed: float) -> tuple[Array, Array]:
        """The same metric with S diagonal at the centre, and the damping of each of its directions."""
        E = metric @ F[0] @ np.linalg.inv(metric)
        growth, directions = np.linalg.eigh(self._growth(E))
        speeds = np.maximum(np.linalg.norm(E @ directions, axis=0), least_speed)
        return directions.T @ metric, np.maximum(np.abs(growth), np.maximum(_LEAST_DAMPING * speeds, self.decay))

    def _of_margins(
        self, pages: Array, metric: Array, damping: Array, function: Callable[[Array], tuple[Array, Array]]
    ) -> Term:
        """The sum of a function over the eigenvalues of S, relative to `damping`. It returns its slope too."""
        r = len(metric)
        inverse = np.linalg.inv(metric)
        E = metric @ np.tensordot(self.corners, pages[:, :r, :r], 1) @ inverse
        unit = 1 / np.sqrt(np.outer(damping, damping))
        growth, directions = np.linalg.eigh(self._growth(E) * unit)
        values, slopes = function(growth)
        by_growth = (directions * slopes[:, None]) @ transposed(directions) * unit
        by_E = by_growth + self.h * E @ by_growth
        by_metric = np.sum(by_E @ transposed(E) - transposed(E) @ by_E, axis=0) @ inverse.T
        return Term(float(values.sum()), self._by_pages(pages, metric.T @ by_E @ inverse.T), by_metric)

    def _by_pages(self, pages: Array, by_corner: Array) -> Array:
        r = by_corner.shape[1]
        by_pages = np.zeros_like(pages)
        by_pages[:, :r, :r] = np.tensordot(self.corners.T, by_corner, 1)
        return by_pages

    def excess(self, pages: Array, metric: Array, damping: Array) -> Term:
        """The sum of the squares by which the filter comes too near to its limits."""

        def squared_excess(growth: Array) -> tuple[Array, Array]:
            excess = np.maximum(growth + _MARGIN, 0.0)
            return excess**2, 2 * excess

        term = self._of_margins(pages, metric, damping, squared_excess)
        if np.isinf(self.max_pole):
            return term
        r = len(metric)
        modes = Modes(np.tensordot(self.corners, pages[:, :r, :r], 1))
        excess = np.maximum(np.abs(modes.poles) / self.max_pole - _POLE_ROOM, 0.0)
        by_pole = 2 * excess / self.max_pole * np.exp(-1j * np.angle(modes.poles))
        by_corner = transposed((modes.right * by_pole[:, None]) @ modes.left).real
        return term + Term(float(np.sum(excess**2)), self._by_pages(pages, by_corner), np.zeros((r, r)))

    def thinness(self, pages: Array, metric: Array, damping: Array) -> Term:
        """The sum of the squared inverse margins: a gain under switching grows like the inverse of a thin one."""

        def squared_inverse(growth: Array) -> tuple[Array, Array]:
            if not growth.max() < 0:
                raise np.linalg.LinAlgError("the filter does not contract")
            values = (_THIN_MARGIN / growth) ** 2
            return values, -2 * values / growth

        return self._of_margins(pages, metric, damping, squared_inverse)
