"""Smaller plants on which to compute expected errors, whose cost grows with the sixth power of the order."""

from dataclasses import replace

import numpy as np

from ....certificates._lft import pull_out
from ....certificates._surrogate import surrogate
from ....errors import FailureReason, SolverError
from ....numerics._arrays import is_stable
from ....numerics._polynomial import PolyMatrix
from ....systems._box import some_corners
from ....systems._lpv import LPVSystem
from ....systems._modes import quotient

_ALL_CHANNELS = 400  # unlike a search for scalings, an expected error costs nothing for a channel
_CORNERS = 16


class Truncations:
    """Balanced truncations of x2, for a plant with the state [x1; x2]."""

    def __init__(self, plant: LPVSystem, copied: int, measured: int) -> None:
        self._plant = plant
        self._copied = copied
        self._measured = measured
        self._balanced: LPVSystem | None = None

    def at_most(self, order: int) -> LPVSystem:
        """The plant itself if x2 has no more states than this, and otherwise the largest stable truncation."""
        plant = self._plant
        if plant.n - self._copied <= order:
            return plant
        if self._balanced is None:
            small = surrogate(pull_out([quotient(plant, self._copied, self._measured)]), channels=_ALL_CHANNELS).small
            self._balanced = small.closed(plant.centred().bounds).uncentred(plant.bounds)
        corners = [*some_corners(plant.bounds, _CORNERS), plant.bounds.mean(axis=1)]
        for kept in range(min(order, self._balanced.n), 0, -1):
            leading = np.eye(self._balanced.n, kept)
            truncated = self._balanced.projected(leading, leading.T)
            if all(is_stable(truncated.A.at(u), plant.discrete) for u in corners):
                return self._with_x1(truncated)
        raise SolverError(
            "No truncation of the plant is stable within the bounds, so its expected error cannot be computed. "
            'Reduce it with balred(method="polytopic") first.',
            reason=FailureReason.NO_START,
        )

    def _with_x1(self, reduced: LPVSystem) -> LPVSystem:
        """Undo `quotient`."""
        plant, k, measured = self._plant, self._copied, self._measured
        a = reduced.outputs(slice(measured, measured + k))
        outputs = reduced.outputs(np.r_[:measured, measured + k : reduced.noutputs])
        return replace(
            plant,
            A=PolyMatrix.block([[plant.A[:k, :k], a.C], [np.zeros((reduced.n, k)), reduced.A]]),
            B=PolyMatrix.block([[a.D], [reduced.B]]),
            C=PolyMatrix.block([[plant.C[:, :k], outputs.C]]),
            D=outputs.D,
        )
