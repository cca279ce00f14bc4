"""Which plants are proven through a projection, and the gain of one with or without a filter."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from ..errors import ArgumentError, SizeError
from ..numerics._arrays import Array
from ..support._jobs import Clock
from ..support._types import Weights
from ..systems._bilinear import BilinearSS, view_of
from ..systems._dissipative import Dissipative, Surroundings, boundary_rank
from ..systems._lpv import LPVSystem
from ..systems._posing import MAX_CERTIFIED, Uncertain, variants
from ._certificate import Certificate
from ._gain import GainClaim
from ._projected_claim import Storage
from ._projected_search import projected_gain
from ._surrogate import CHANNELS

_LEAST_STATES = 80  # a smaller plant is no larger than its projection would be


def dissipative(plant: BilinearSS, uncertain: Uncertain, method: str) -> Dissipative | None:
    """The plants, ready for a proof through a projection; None where the dense methods are the better choice.

    Above the dense limit there is no other way, so a plant of another kind is refused. Below it, the
    projection is taken where N has more ranks than the scalings can search, as boundary terms have.
    """
    view = view_of(plant)
    is_large = view.n > MAX_CERTIFIED
    if not is_large and (method != "auto" or view.n <= _LEAST_STATES or boundary_rank(view) <= CHANNELS):
        return None
    copies = [each.replace() for each in variants(plant, uncertain)]  # so that a later edit leaves the claim alone
    if is_large:
        return Dissipative(copies)
    with suppress(SizeError):
        return Dissipative(copies)
    return None


def large_gain(
    plant: Dissipative,
    filt: LPVSystem | None,
    weights: Weights | None,
    dense_systems: Callable[[], Sequence[LPVSystem]],
    *,
    basis: Array | None = None,
    goal: float = 0.0,
    clock: Clock | None = None,
) -> Certificate:
    """The gain of a continuous filter's error, or of the plant itself.

    Within the dense limit, P is an array, and is checked on `dense_systems` like any other.
    """
    if filt is not None and not plant.views[0].targets:
        raise ArgumentError("A filter for a large plant needs targets: it cannot estimate every state.")
    surroundings = [Surroundings.of(view, plant.bounds, filt, weights) for view in plant.views]
    basis = plant.snapshot_basis() if basis is None else basis
    certificate = projected_gain(plant, surroundings, basis, goal, clock or Clock())
    if plant.views[0].n <= MAX_CERTIFIED and isinstance(certificate.P, Storage):
        as_dense = Certificate(certificate.P.toarray(), certificate.gamma, GainClaim(dense_systems()))
        if as_dense.check():
            return as_dense
    return certificate
