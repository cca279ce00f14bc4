"""Between the two phases: rid a filter of whatever the typical signals do not test, within a ceiling on J.

The typical signals leave much of a filter undecided. It may take large and opposite gains on two
inputs that are typically constant, or just barely contract. Its gamma is then enormous, and the
frequency search is slow to mend that. So first a smooth stand-in for log gamma^2 is lowered: the
log error under white signals of the weights' sizes, plus a term for a thin margin of contraction.
"""

import logging
from functools import partial

import numpy as np

from ....numerics._arrays import Array
from ....support._jobs import Clock, single_threaded
from ._least_error import PENALTY_WEIGHT
from ._limits import Term
from ._tuning import Candidate, Objective, Steps, Tuning

_log = logging.getLogger(__name__)

_BARRIER = 0.1  # large, so that some of the room for J is left to the frequency search
_ROUND_STEPS = (15, 25, 40, 60, 60, 60)
_SETTLED_FALL = 0.03  # the stand-in is no closer than this to log gamma^2
_LEAST_ROOM = 0.02  # in log J; a filter at its ceiling can still move along it


def steps_below(objective: Objective, broad: Objective, candidate: Candidate, ceiling: float) -> Steps:
    """Steps that each about use up the room below the ceiling on log J, or double the error under white signals."""
    curvature = broad.curvature(candidate.gains)
    if np.isfinite(ceiling):
        room = max(ceiling - objective.log_error_of(candidate), _LEAST_ROOM)
        curvature = curvature.plus(objective.curvature(candidate.gains), 1 / room)
    return curvature.steps()


@single_threaded
def calmed(objective: Objective, broad: Objective, candidate: Candidate, ceiling: float, clock: Clock) -> Candidate:
    """`broad` is the objective under white signals. The filter must keep its limits, and still does afterwards."""

    def function(tuning: Tuning, pages: Array, metric: Array) -> Term:
        term = broad.log_error(pages) + tuning.fragility(pages, metric)
        if np.isfinite(objective.limits.max_pole):
            term += tuning.penalty(pages, metric, PENALTY_WEIGHT)
        return term + objective.log_error(pages).barrier(ceiling).times(_BARRIER) if np.isfinite(ceiling) else term

    for steps in _ROUND_STEPS:
        if clock.expired():
            break
        try:
            centre = objective.balanced(candidate)
            tuning = Tuning(objective, centre, steps_below(objective, broad, centre, ceiling))
        except np.linalg.LinAlgError:
            break
        reached, fall = tuning.minimised(partial(function, tuning), steps)
        _log.debug("the stand-in for log gamma^2 fell by %.3g", fall)
        if not objective.within_limits(reached):
            break
        candidate = reached
        if fall < _SETTLED_FALL:
            break
    return candidate
