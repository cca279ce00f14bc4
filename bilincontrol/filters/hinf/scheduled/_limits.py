"""Limits on a filter's own dynamics, as penalties: it contracts under any switching, and is not too fast.

The filter of least expected error need not be quadratically stable, and would then have no gamma.
It contracts in the metric |R xf| at the rate `decay` if, with E = R F R^-1 at every corner,

    S = (E + E' + h E'E) / 2 + (1 - exp(-2 decay h)) / 2h  <  0.

S is convex in F, so the corners suffice. R is tuned along with the filter.
"""

from dataclasses import dataclass

import numpy as np

from ....numerics._arrays import Array
from ....numerics._jump import Modes, transposed

# S is measured against each direction's own damping at the centre. The penalty starts this far inside the limit.
_MARGIN = 0.03
_LEAST_DAMPING = 1e-3  # of a direction's speed; below it, the measure would be all round-off

_POLE_ROOM = 0.97  # of the limit, where the penalty on fast poles starts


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

    def penalty(self, F: Array, metric: Array, damping: Array) -> tuple[float, Array, Array]:
        """The sum of the squared excesses, and its gradients in the pages of F and in the metric."""
        at_corners = np.tensordot(self.corners, F, 1)
        inverse = np.linalg.inv(metric)
        E = metric @ at_corners @ inverse
        unit = 1 / np.sqrt(np.outer(damping, damping))
        growth, directions = np.linalg.eigh(self._growth(E) * unit)
        excess = np.maximum(growth + _MARGIN, 0.0)
        by_growth = 2 * (directions * excess[:, None]) @ transposed(directions) * unit
        by_E = by_growth + self.h * E @ by_growth
        by_corner = metric.T @ by_E @ inverse.T
        by_metric = np.sum(by_E @ transposed(E) - transposed(E) @ by_E, axis=0) @ inverse.T
        value = float(np.sum(excess**2))
        if np.linalg.norm(at_corners, axis=(1, 2)).max() > _POLE_ROOM * self.max_pole:
            modes = Modes(at_corners)
            moduli = np.abs(modes.poles)
            excess = np.maximum(moduli / self.max_pole - _POLE_ROOM, 0.0)
            by_pole = 2 * excess / self.max_pole * np.exp(-1j * np.angle(modes.poles))
            by_corner += transposed((modes.right * by_pole[:, None]) @ modes.left).real
            value += float(np.sum(excess**2))
        return value, np.tensordot(self.corners.T, by_corner, 1), by_metric
