"""The claim of an L2 gain for a sampled filter on a continuous plant, and its check.

The check covers the box with cells, and encloses the error's step over each (`_sampled_enclosure`).
The inequality (`_sampled_inequality`) must hold at every control point. Where it fails at one
inside a net, the net is halved, which brings its points nearer to the true steps. Where it fails at
a corner, the true step there decides: the claim is false, or the remainder was too coarse.
"""

import logging
from dataclasses import dataclass
from math import prod

import numpy as np

from ..errors import SizeError
from ..numerics._arrays import Array
from ..numerics._bernstein import lebesgue_constant
from ..systems._error_system import Tracking
from ..systems._lpv import LPVSystem
from ..systems._sampled import SampledProblem
from ._certificate import Certificate, Claim, is_storage_matrix
from ._plant_box import PlantBox
from ._sampled_enclosure import Cell, Net, grid, halved_cell
from ._sampled_error import Sample, SampledError
from ._sampled_inequality import Inequality, Sensitivity, supported_gamma

_log = logging.getLogger(__name__)

# A cell has (degree + 1)^parameters control points, which for more parameters than this take minutes.
MOST_PARAMETERS = 6

# A point costs about max(n, 50)^3 operations, Python's overhead included. The check gives up after this
# total, about half a minute, or for a large plant after this many points.
_WORK = 6e9
_SMALL = 50
_POINTS_IF_LARGE = 200
_POINTS_PER_CELL = 20  # what the bounds on a cell cost

_REMAINDER_SHARE = 0.1  # of the error that the inequality is seen to survive
_HOPELESS = 2.0  # times that error is beyond any luck
_SURPRISE = 2.0  # a point that is this much more sensitive than those before it calls for a smaller remainder

# The grid on which gamma is first sought has up to this many points, with up to 17 along a parameter.
_GRID_POINTS = 300
_GRID_WORK = 1e8
_GRID_DEGREES = (16, 8, 4, 2)
# By how much gamma is raised above the grid's. The first leaves room for the enclosure, the others for a missed peak.
_GAMMA_SLACKS = (2e-3, 1e-2, 5e-2)


def require_few_parameters(problem: SampledProblem) -> None:
    """Refuse a problem whose check would take too long, before any work is spent on it."""
    bounds = PlantBox.of(problem.continuous.plants).plant.bounds
    count = int(np.sum(bounds[:, 0] < bounds[:, 1]))
    if count > MOST_PARAMETERS:
        raise SizeError(
            f"With dt, the proof takes at most {MOST_PARAMETERS} parameters, but the bilinear inputs and the "
            f"directions of the uncertainty are {count}. Fix some inputs with equal bounds, list fewer uncertain "
            "plants, or work in continuous time."
        )


def spread_grid(error: SampledError, degree: int) -> Array:
    """Chebyshev points along each parameter that matters. Degree 1 gives the corners."""
    varying = error.varying()
    return grid(error.bounds, [degree if i in varying else 0 for i in range(len(error.bounds))])


def survey_grid(error: SampledError) -> Array:
    """As fine a grid as is cheap."""
    affordable = min(_GRID_POINTS, _GRID_WORK / max(error.n, 1) ** 3)
    degrees = (degree for degree in _GRID_DEGREES if (degree + 1) ** len(error.varying()) <= affordable)
    return spread_grid(error, next(degrees, 1))


class _Check:
    """One run of the check."""

    def __init__(self, error: SampledError, P: Array, gamma: float) -> None:
        self._error = error
        self._gamma = gamma
        self._inequality = Inequality(error, P, gamma)
        self._unit = np.sqrt(np.diag(P))
        self._sensitivity = Sensitivity(0.0, 0.0)
        self._points_left = max(_WORK / max(error.n, _SMALL) ** 3, _POINTS_IF_LARGE)

    def passes(self) -> bool:
        whole = Cell(self._error, self._error.bounds)
        if not all(self._probe(whole.sample(point)) for point in spread_grid(self._error, 1)):
            return False
        cells = [whole]
        while cells:
            cell = cells.pop()
            degrees = cell.degrees_for(self._tolerances())
            self._points_left -= (
                _POINTS_PER_CELL if isinstance(degrees, int) else prod(degree + 1 for degree in degrees)
            )
            if self._points_left < 0:
                _log.info("The check of the sampled inequality needs too many points")
                return False
            if isinstance(degrees, int):
                cells += [Cell(self._error, half) for half in halved_cell(cell.bounds, degrees)]
                continue
            _log.debug("Cell %s: degrees %s", cell.bounds.tolist(), degrees)
            if self._round_off_is_hopeless(cell, degrees):
                _log.info("Round-off exceeds the margin of the sampled inequality")
                return False
            again = self._uncovered(cell.net(degrees))
            if again is None:
                return False
            cells += [Cell(self._error, bounds) for bounds in again]
        return True

    def _probe(self, sample: Sample) -> bool:
        """Whether the inequality holds for a true step, round-off aside. Its sensitivity there is noted."""
        seen = self._inequality.sensitivity(sample)
        if seen is not None:
            self._sensitivity = Sensitivity(*np.maximum(self._sensitivity, seen))
        return seen is not None

    def _tolerances(self) -> Array:
        """For the remainders of the flowing rows and of W."""
        effect, reading = self._sensitivity
        return _REMAINDER_SHARE * np.array([1 / (2 * effect * reading), (self._gamma / effect) ** 2 / 2])

    def _round_off_is_hopeless(self, cell: Cell, degrees: list[int]) -> bool:
        """Whether one sample shows that the others would be wasted."""
        first = cell.sample(grid(cell.bounds, degrees)[0])
        errors = lebesgue_constant(degrees) * np.array([first.step_error, first.gramian_error])
        return bool(np.any(errors > _HOPELESS * self._tolerances() / _REMAINDER_SHARE))

    def _uncovered(self, whole: Net) -> list[Array] | None:
        """The parts of a net's cell that need a smaller remainder. None if the claim fails."""
        planned = self._tolerances()
        _log.debug("Errors %.2g and %.2g, for the tolerances %s", whole.step_error, whole.gramian_error, planned)
        again = []
        nets = [whole]
        while nets:
            net = nets.pop()
            index = self._first_failure(net)
            if index is None:
                continue
            if self._points_left < 0:
                _log.info("The check of the sampled inequality needs too many points")
                return None
            if inner := _inner_axes(net, index):
                nets += net.halves(max(inner, key=lambda axis: self._bend(net, index, axis)))
                continue
            corner = np.array([ends[min(i, 1)] for ends, i in zip(net.cell, index, strict=True)])
            if not self._probe(self._error.sample(corner)):
                return None
            if np.all(_SURPRISE * self._tolerances() > planned):
                _log.info("Round-off exceeds the margin of the sampled inequality at %s", corner.tolist())
                return None
            again.append(net.cell)
        return again

    def _first_failure(self, net: Net) -> tuple[int, ...] | None:
        """A control point at which the inequality fails. Corners come first, since they can end the check."""
        for index in sorted(np.ndindex(net.shape), key=lambda index: len(_inner_axes(net, index))):
            self._points_left -= 1
            if not self._inequality.holds_at(net.vertex(index), self._sensitivity):
                return index
        return None

    def _bend(self, net: Net, index: tuple[int, ...], axis: int) -> float:
        """The second difference along an axis, relative to the control point, in the units that P gives the state."""
        around: tuple[int | slice, ...] = (*index[:axis], slice(index[axis] - 1, index[axis] + 2), *index[axis + 1 :])
        n = self._error.n
        matrices = net.matrices[around] / np.r_[self._unit, np.full(net.matrices.shape[-1] - n, self._gamma)]
        parts = (matrices[:, :n] * self._unit[:, None], matrices[:, n:], net.gramians[around])
        return float(sum(np.linalg.norm(np.diff(M, 2, axis=0)) / np.linalg.norm(M) for M in parts if M.any()))


def _inner_axes(net: Net, index: tuple[int, ...]) -> list[int]:
    return [axis for axis, (i, count) in enumerate(zip(index, net.shape, strict=True)) if 0 < i < count - 1]


@dataclass(frozen=True)
class SampledClaim(Claim):
    """The error at the samples has an L2 gain below gamma, for the exactly sampled plants.

    That holds for every sequence of held u in the box, and of plants in the convex hull of the
    problem's. `filt` is discrete, or continuous and run with held samples.
    """

    problem: SampledProblem
    filt: LPVSystem
    tracking: Tracking | None = None

    def error(self) -> SampledError:
        return SampledError(self.problem, self.filt, self.tracking)

    def holds(self, certificate: Certificate) -> bool:
        error = self.error()
        P = np.asarray(certificate.P, dtype=float)
        gamma = certificate.gamma
        if gamma is None or not 0 < gamma < np.inf or not is_storage_matrix(P, error.n):
            return False
        if len(error.varying()) > MOST_PARAMETERS or not error.is_closed():
            return False
        try:
            with np.errstate(all="ignore"):  # what overflows is not positive definite
                return _Check(error, P, gamma).passes()
        except (np.linalg.LinAlgError, ValueError):
            return False

    def coordinates(self) -> Array:
        return self.error().T

    def scope(self) -> str:
        return f"sampled exactly at dt = {self.problem.h:g}"


def sampled_certificate(
    problem: SampledProblem, filt: LPVSystem, tracking: Tracking | None, P: Array, floor: float = 0.0
) -> Certificate | None:
    """A checked certificate a little above the least gamma >= floor that P proves, or None if it proves nothing.

    P is for the discrete inequality: that of the delta form or of its Cayley transform, divided by h.
    """
    require_few_parameters(problem)
    claim = SampledClaim(problem, filt, tracking)
    error = claim.error()
    if not (is_storage_matrix(P, error.n) and error.is_closed()):
        return None
    least = 0.0
    for point in survey_grid(error):
        least = max(least, supported_gamma(error, error.sample(point), P))
        if not np.isfinite(least):
            return None
    gammas = sorted({max(floor, least * (1 + slack)) for slack in _GAMMA_SLACKS})
    certificates = (Certificate(P, gamma, claim) for gamma in gammas)
    return next((certificate for certificate in certificates if certificate.check()), None)
