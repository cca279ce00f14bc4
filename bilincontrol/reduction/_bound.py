"""The bound on a reduced model's L2 error: what theory gives, verified on the matrices that are returned."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..systems._bilinear import BilinearSS, view_of
from ..systems._box import some_corners
from ._measured import MeasuredError, Unverifiable

# A bilinear model's bound is checked at this many corners at most, to keep the check cheap.
_CHECKED_CORNERS = 16
# The measured bound on a flat response may lie this far above its true peak.
_MEASURING_SLACK = 1e-3


class Bound(NamedTuple):
    """A bound, or None and the reason."""

    value: float | None
    reason: str | None = None


def withheld(reason: str) -> Bound:
    return Bound(None, reason)


@dataclass(frozen=True)
class PendingBound:
    """Twice the sum of the dropped values, which holds in exact arithmetic. It is verified when first needed.

    The two models are copies, which no edit reaches. `kept` counts their modes that are not stable.
    """

    full: BilinearSS
    reduced: BilinearSS
    in_theory: float
    kept: int

    @cached_property
    def verified(self) -> Bound:
        full = view_of(self.full)
        reduced = view_of(self.reduced)
        try:
            if not any(full.varies(name) for name in "ABC"):
                error = MeasuredError(full, reduced, np.zeros(len(full.inputs)), self.kept)
                return Bound(error.peak_bound(self.in_theory))
            # Constant inputs can refute the polytopic bound, but cannot supply another.
            corners = some_corners(full.box_or_origin(), _CHECKED_CORNERS)
            errors = (MeasuredError(full, reduced, full.point(corner, "u")) for corner in corners)
            peak = max(error.peak_bound(self.in_theory) for error in errors)
        except Unverifiable as error:
            return withheld(str(error))
        if peak > self.in_theory * (1 + _MEASURING_SLACK):
            return withheld(f"Round-off in the projection raised the error to {peak:.3g} at a corner of the bounds.")
        return Bound(peak)
