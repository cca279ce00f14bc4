"""The gain of no filter at all, against which a design's gamma can be judged."""

from collections.abc import Iterable

import numpy as np

from ...numerics._arrays import is_stable, norm2
from ...numerics._frequency_response import FrequencyResponse, frequency_grid
from ...systems._lpv import LPVSystem

_GRID = (12, 40)  # points per decade, and resonances


def no_filter_gain(frozen: Iterable[LPVSystem], targets: slice, weight: LPVSystem) -> float:
    """The largest gain from the inputs to the weighted targets, among plants with constant u; infinite if unstable.

    Switching can only add to it, so the estimate z_hat = 0 has at least this gain.
    """
    gains: list[float] = []
    for plant in frozen:
        system = plant.outputs(targets).then(weight)
        if not system.n:
            gains.append(norm2(system.D.constant))
            continue
        A, B, C, D = system.rescaled(system.state_scale()).at_centre()
        if not is_stable(A, system.discrete):
            return np.inf
        response = FrequencyResponse(A, B, C, D, system.discrete)(frequency_grid(A, system.discrete, *_GRID))
        gains.append(np.linalg.norm(response, 2, axis=(1, 2)).max())
    return float(max(gains))
