"""What to tell a user whose plant has no certificate: bounds that do work, or a filter that does.

Two cases are common in power converters. At the end of a duty ratio's range an inductor can be cut
off from the sensors, while any narrower range is fine. And in a flying-capacitor converter some
state is hidden at every constant input, though switching reveals them all.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ...certificates._analysis import stability_of
from ...certificates._policy import AFFORDABLE
from ...errors import FAILURES, FailureReason, NoCertificateError
from ...numerics._arrays import Array, is_stable, nonzero
from ...numerics._subspaces import invariant_span
from ...support._jobs import Clock
from ...systems._estimation import Estimation
from ...systems._lpv import LPVSystem
from ._design import Options
from ._injection import NotDetectable, stabilising_gain
from ._observer import design_observer, error_sdp_size

# The fractions of its range by which a bound is moved inwards, in turn. Nearer than the first, gamma would be huge.
_NARROWINGS = (0.05, 0.1, 0.2, 0.35)
_DIGITS = 4  # of a suggested bound's distance from zero, at the scale of its range
_UNSEEN = 1e-9  # a direction that the sensors see less than this, in scaled coordinates, is hidden

_EXPLAINED = (FailureReason.NOT_DETECTABLE, FailureReason.NOT_STABLE, FailureReason.INFEASIBLE)


def with_way_out(
    error: NoCertificateError, problem: Estimation, options: Options, names: Sequence[str], *, observer: bool
) -> NoCertificateError:
    """The error, with advice that has been tried. `names` are those of the bilinear inputs."""
    if error.reason not in _EXPLAINED or not len(names) or not error_sdp_size(problem, 0).within(AFFORDABLE):
        return error
    sensed = problem.unweighted().disturbed(problem.nominal).outputs(slice(problem.sensors))

    def is_detectable(u: Array) -> bool:
        return _succeeds(lambda: stabilising_gain(sensed, problem.sensors, u))

    def is_frozen_stable(u: Array) -> bool:
        return all(is_stable(plant.A.at(u), plant.discrete) for plant in problem.plants)

    def has_certificate(bounds: Array) -> bool:
        narrowed = _with_bounds(problem, bounds)
        if observer:
            return _succeeds(lambda: design_observer(narrowed, replace(options, clock=Clock()), 0.0))
        return _succeeds(lambda: stability_of(narrowed.plants, options.method, options.solver, "The plant"))

    bounds = problem.nominal.bounds
    centre = bounds.mean(axis=1)
    is_sound = is_detectable if observer else is_frozen_stable
    if is_sound(centre) and (working := _working_bounds(bounds, is_sound, has_certificate)) is not None:
        listed = {name: tuple(row) for name, row in zip(names, working.tolist(), strict=True)}
        advice = f"The bounds ubounds={listed} do work: if the inputs keep to those, pass them instead."
    elif not is_detectable(centre) and _switching_reveals(sensed):
        advice = (
            "Switching does reveal that mode, though no constant input does, so no fixed gain has a certificate. "
            "Use ltv_kalman, whose gain follows the switching."
        )
    else:
        return error
    finding = error.finding if isinstance(error, NotDetectable) else error
    return NoCertificateError(f"{finding} {advice}", reason=error.reason)


def _succeeds(attempt: Callable[[], object]) -> bool:
    try:
        attempt()
    except FAILURES:
        return False
    return True


def _with_bounds(problem: Estimation, bounds: Array) -> Estimation:
    plants = tuple(replace(plant, bounds=bounds) for plant in problem.plants)
    return replace(problem, plants=plants, weight=replace(problem.weight, bounds=bounds))


def _working_bounds(
    bounds: Array, is_sound: Callable[[Array], bool], has_certificate: Callable[[Array], bool]
) -> Array | None:
    """Move inwards just the bounds at which the plant fails, or all of them if that is not enough."""
    centre = bounds.mean(axis=1)
    faulty = np.zeros(bounds.shape, bool)
    for i, side in np.ndindex(bounds.shape):
        faulty[i, side] = not is_sound(np.where(np.arange(len(bounds)) == i, bounds[i, side], centre))
    ranges = np.diff(bounds, axis=1)
    decimals = _DIGITS - 1 - np.floor(np.log10(nonzero(ranges.ravel()))).astype(int)
    masks = [faulty] if faulty.any() else []
    if not faulty.all():
        masks.append(np.ones_like(faulty))
    for moved in masks:
        for fraction in _NARROWINGS:
            inner = bounds + fraction * ranges * [1, -1]
            rounded = np.array([np.round(row, places) for row, places in zip(inner, decimals, strict=True)])
            narrowed = np.where(moved & (ranges > 0), rounded, bounds)
            if has_certificate(narrowed):
                return narrowed
    return None


def _switching_reveals(sensed: LPVSystem) -> bool:
    """Whether all that stays hidden under every switching is stable.

    That subspace is the largest one that every A(u) keeps and no C(u) sees (Sun and Ge, Switched
    Linear Systems, 2005, chapter 4).
    """
    system = sensed.rescaled(sensed.state_scale()).centred()
    maps = [M.T for M in system.A.coefficients()]
    seen = invariant_span(np.vstack(system.C.coefficients()).T, maps, _UNSEEN)
    hidden = la.null_space(seen.T) if seen.size else np.eye(system.n)
    return not hidden.size or is_stable(hidden.T @ system.A.offset @ hidden, system.discrete)
