"""The claim of a predictor for multiplicative noise: a stochastic gain and a variance.

Write the error system as ``s+ = sum_j v_j (A_j s + B_j w)`` and ``e = C s``, with v_0 = 1 and
uncorrelated unit noises after it. Suppose that P > 0 and

    sum_j [A_j B_j]' P [A_j B_j] + [C 0]'[C 0] < diag(P, gamma^2 I).

This is the stochastic bounded-real lemma: it says that ``E s+'P s+ - s'P s + |e|^2 < gamma^2 |w|^2``,
and a sum over time from rest bounds the gain by gamma. Its upper left block says that P exceeds the
observability Gramian, so under unit white w the variance of e is at most ``sum_j trace(B_j' P B_j)``.
Both are convex in (A_j, B_j, C), so one P for all vertices covers their polytope. If the plant moves
within it, the gain's bound stands, and the variance's holds for its average over time: just after a
jump, the variance itself can be larger.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..analysis._mean_square import NoisySystem, Predictor
from ..numerics._arrays import EPS, Array, sym
from ..numerics._definite import is_positive, least_level, supply
from ..systems._error_system import Tracking, error_system, tracking_error_system
from ..systems._multiplicative import NoiseChannels
from ._certificate import Certificate, Claim, is_storage_matrix

# The roundings in an entry of [A_j B_j], beside one for each sensor: the leak, the mixing of the
# noises, and the sums of the change of coordinates.
_ENTRY_ROUNDINGS = 8


@dataclass(frozen=True)
class ErrorVertex:
    """The error system on one plant. `round_off` bounds the error in each entry of each [A_j B_j]."""

    system: NoisySystem
    round_off: Array

    def dissipation(self, P: Array, gamma: float) -> tuple[Array, Array]:
        """The matrix of ``E s+'P s+ - s'P s + |e|^2 - gamma^2 |w|^2`` in (s, w), and a bound on its error."""
        A, B, C = self.system.A, self.system.B, self.system.C
        M, error = supply(C, np.zeros((len(C), B.shape[2])), gamma)
        step, step_error = self._mean_square(np.concatenate([A, B], axis=2), self.round_off, P)
        present = np.pad(P, (0, B.shape[2]))
        return M + (step - present), error + step_error + 2 * EPS * np.abs(present)

    def variance_bound(self, P: Array) -> float:
        """``sum_j trace(B_j' P B_j)``, rounded up."""
        M, error = self._mean_square(self.system.B, self.round_off[:, :, len(P) :], P)
        return float(np.trace(M + error))

    @staticmethod
    def _mean_square(G: Array, round_off: Array, P: Array) -> tuple[Array, Array]:
        """``sum_j G_j' P G_j``, and a bound on its error, entry by entry."""
        channels, n, _ = G.shape
        # The round-off of the products and of the sum counts as a further error in G.
        error_in_G = round_off + (n + channels + 4) * EPS / 2 * np.abs(G)
        one_sided = ((np.abs(G) + error_in_G).swapaxes(1, 2) @ (np.abs(P) @ error_in_G)).sum(axis=0)
        return sym((G.swapaxes(1, 2) @ (P @ G)).sum(axis=0)), one_sided + one_sided.T


def error_vertices(plants: Sequence[NoiseChannels], filt: Predictor, tracking: Tracking) -> list[ErrorVertex] | None:
    """The error system on each plant in the coordinates of `tracking`, or None if those leave something out."""
    vertices = []
    for plant in plants:
        system = plant.lpv()
        error = tracking_error_system(system, filt.lpv(), tracking)
        if error is None:
            return None
        # An entry such as A - Bf C - Af nearly cancels, so its round-off goes with the size of its terms.
        terms = error_system(system.map(abs), filt.lpv().map(abs))
        size = NoisySystem.from_lpv(terms.projected(np.abs(tracking.right_inverse()), np.abs(tracking.coordinates())))
        roundings = filt.B.shape[1] + _ENTRY_ROUNDINGS
        round_off = roundings * EPS / 2 * np.concatenate([size.A, size.B], axis=2)
        vertices.append(ErrorVertex(NoisySystem.from_lpv(error), round_off))
    return vertices


def least_gamma(vertices: Sequence[ErrorVertex], P: Array) -> float:
    """The infimum of the gamma that P supports at every vertex. It is infinite if there is none."""
    return float(np.sqrt(max(least_level(vertex.dissipation(P, 0.0)[0], len(P)) for vertex in vertices)))


@dataclass(frozen=True)
class MeanSquareClaim(Claim):
    """At every vertex, the stochastic gain is below gamma and the variance is at most `variance_bound`.

    Without vertices, the plants are unknown, and the claim never holds.
    """

    vertices: Sequence[ErrorVertex]
    tracking: Tracking
    variance_bound: float

    def holds(self, certificate: Certificate) -> bool:
        P = np.asarray(certificate.P, dtype=float)
        gamma = certificate.gamma
        if not self.vertices or gamma is None or not 0 < gamma < np.inf:
            return False
        if not is_storage_matrix(P, len(self.coordinates())):
            return False
        for vertex in self.vertices:
            M, error = vertex.dissipation(P, gamma)
            if not (is_positive(-M, error) and vertex.variance_bound(P) <= self.variance_bound):
                return False
        return True

    def coordinates(self) -> Array:
        return self.tracking.coordinates()

    def scope(self) -> str:
        count = len(self.vertices)
        if not count:
            return "no plant to check it on"
        return f"in mean square at {count} {'vertex' if count == 1 else 'vertices'}"
