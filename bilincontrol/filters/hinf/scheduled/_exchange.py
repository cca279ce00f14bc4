"""Starts made from a good filter, by adding a state to it, or by exchanging its weakest state for another.

A descent seldom moves a pole by decades, since the state is of no use on the way. A new state at
the right speed shows its worth at once.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ....numerics._arrays import Array
from ._form import FilterForm
from ._starts import with_fitted_metric
from ._tuning import Candidate, Objective

_SPEEDS = 4  # that are tried, evenly spread on a logarithmic scale
_BEYOND = 3.0  # they reach this factor beyond the poles of plant and filter
_DEAD_BEAT = 0.7  # but not beyond this over the period
_SLOWEST = 1e-4  # of the fastest


def _speeds(objective: Objective, F: Array) -> Array:
    plant = objective.plants[0].stationary.A[0, :-1, :-1]
    speeds = np.abs(np.r_[np.linalg.eigvals(plant), np.linalg.eigvals(F)])
    fastest = _BEYOND * speeds.max()
    if objective.form.h:
        fastest = min(_BEYOND * fastest, _DEAD_BEAT / objective.form.h)
    fastest = min(fastest, objective.limits.max_pole / 2)
    slowest = max(speeds.min() / _BEYOND, _SLOWEST * fastest, 2 * objective.limits.decay)
    return np.geomspace(fastest, slowest, _SPEEDS)


def _with_state(gains: Array, r: int, others: int, speed: float, mixture: Array) -> Array:
    """One more state, which nothing reads yet: a lag on this mixture of the filter's rows."""
    gains = np.insert(np.insert(gains, r, speed * mixture @ gains, axis=1), others, 0.0, axis=2)
    gains[0, r, others] = -speed
    return gains


def _without_state(gains: Array, row: int, column: int) -> Array:
    """The state with this row and column is taken as at rest, which keeps the static gain at the centre of the box."""
    gains = gains - gains[:, :, column, None] * gains[0, row] / gains[0, row, column]
    return np.delete(np.delete(gains, row, axis=1), column, axis=2)


def grown(objective: Objective, smaller: FilterForm, candidate: Candidate) -> Iterator[Candidate]:
    """Filters of the objective's order, with the same estimate as this one of a smaller form."""
    rng = np.random.default_rng(0)
    F = smaller.pages(candidate.gains)[0, : smaller.order, : smaller.order]
    speeds = _speeds(objective, F)
    for first in range(_SPEEDS):
        larger = candidate.gains
        for j in range(objective.form.order - smaller.order):
            speed = speeds[(first + j) % _SPEEDS] * rng.uniform(1, 1.2)  # no two poles may be equal
            mixture = np.r_[np.zeros(smaller.order + j), rng.standard_normal(len(objective.weights))]
            larger = _with_state(larger, smaller.order + j, smaller.others + j, speed, mixture)
        yield from _usable(objective, larger)


def exchanged(objective: Objective, candidate: Candidate, seed: int) -> Iterator[Candidate]:
    """With a state that lags the estimate, or else the other states' rates of change, in place of the weakest."""
    form = objective.form
    if not form.others:
        return
    rng = np.random.default_rng(seed)
    candidate = objective.balanced(candidate)
    F = objective.dynamics(candidate.gains)[0]
    rows = candidate.gains.shape[1]
    for speed in _speeds(objective, F):
        for is_rate in (False, True):
            mixture = rng.standard_normal(rows) * ((np.arange(rows) < form.order) == is_rate)
            gains = _with_state(candidate.gains, form.order, form.others, speed * rng.uniform(1, 1.2), mixture)
            yield from _usable(objective, _without_state(gains, form.order - 1, form.others - 1))


def _usable(objective: Objective, gains: Array) -> list[Candidate]:
    """The filter, balanced and with a fitting metric, if it has an expected error."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        candidate = Candidate(objective.form.masked(gains), np.eye(objective.form.order))
        return [with_fitted_metric(objective, objective.balanced(candidate))]
    return []
