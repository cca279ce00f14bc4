"""The largest H-infinity norm at a constant input. No gamma is below it, and for a linear system it is the least."""

from collections.abc import Sequence

import numpy as np

from ..numerics._arrays import EPS, norm2
from ..numerics._frequency_response import laplace
from ..systems._box import some_corners
from ..systems._lpv import LPVSystem
from ._lft import LFT
from ._scalings import Scalings
from ._search import FINE_GRID, Loop, levels_with_peaks

_CORNERS = 4  # the norm only serves to tell a suspicious gamma, so a few corners do
_CANCELLED = 1e3 * EPS  # a response below this fraction of its terms cannot be told from zero


def is_linear(systems: Sequence[LPVSystem]) -> bool:
    """Whether these are one system that nothing varies."""
    first = systems[0]
    varies = any(degree and low < high for degree, (low, high) in zip(first.degrees(), first.bounds, strict=True))
    return len(systems) == 1 and not varies


def frozen_norm(systems: Sequence[LPVSystem]) -> float:
    """The largest norm at some corners, which must be stable. It is an estimate, and zero if it is only round-off."""
    corners = some_corners(systems[0].bounds, _CORNERS)
    return max(_norm(system.frozen(u)) for system in systems for u in corners)


def _norm(system: LPVSystem) -> float:
    if not (system.n and system.D.offset.size):
        return norm2(system.D.offset)
    A, B, C, D = system.rescaled(system.state_scale()).at_centre()
    lft = LFT(A, B, C, D, np.zeros(0, int), system.discrete)
    try:
        w, values = levels_with_peaks(Loop(lft), np.zeros(0), Scalings.identity(0), lft.frequencies(*FINE_GRID))
        states = np.linalg.solve(laplace(w[np.argmax(values)], system.discrete) * np.eye(len(A)) - A, B)
    except np.linalg.LinAlgError:
        return 0.0
    peak = float(np.sqrt(values.max()))
    terms = norm2(np.abs(C) @ np.abs(states) + np.abs(D))
    return peak if terms and peak > _CANCELLED * terms else 0.0
