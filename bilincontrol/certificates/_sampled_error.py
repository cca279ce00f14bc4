"""The error of a sampled filter, as a function of the parameters: u, then the axes of the uncertainty.

Join plant, filter and weights as if all were continuous, into [A B; C D]. The *flowing* states are
those that really are: the plant's, and those of a continuous filter that holds its samples. Let H
hold their own dynamics, without the links that are held over a step. The error's delta form is
that same matrix, with the flowing rows multiplied by the mean of exp(H t) over the step. Free
disturbances enter those rows through their mean Gramian W instead.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import EPS, Array, abs_norm, psd_factor
from ..numerics._delta import bounded_step
from ..numerics._polynomial import PolyMatrix
from ..numerics._scaling import power_of_two
from ..systems._error_system import Tracking, error_system
from ..systems._lpv import Frozen, LPVSystem
from ..systems._sampled import SampledProblem, delta_form
from ..systems._sampled_tracking import tracks_samples, with_further_states
from ._enclosure import envelope
from ._lft import system_matrix
from ._plant_box import PlantBox


class Sample(NamedTuple):
    """[F G; C D] for the state s and the held inputs, and W in the scaled flowing states.

    The true [F G] differs by ``entry @ E @ reading``, with a 2-norm of E up to `step_error`, and by
    `entry_error` in each entry of the matrix. The true W is within `gramian_error` in the 2-norm.
    """

    matrix: Array
    gramian: Array
    entry_error: Array
    step_error: float
    gramian_error: float


class SampledError:
    """The weighted error of a discrete filter, or of a continuous one that holds its samples.

    Attributes
    ----------
    bounds : array
        Of the parameters, the first `inputs` of which are u.
    H, rows, free : PolyMatrix
        In scaled flowing states: their dynamics, their rows of [A B] with scaled columns, and the
        columns of the free disturbances.
    entry, reading : array
        How the scaled flowing states enter s, and how the scaled columns are read from s and the held inputs.
    T : array
    """

    def __init__(self, problem: SampledProblem, filt: LPVSystem, tracking: Tracking | None) -> None:
        self.h = problem.h
        box = PlantBox.of(problem.continuous.plants)
        self.bounds = box.plant.bounds
        self.inputs = box.inputs
        self._box = box
        self._problem = problem
        self._filt = filt
        self._tracking = tracking
        own = delta_form(filt, self.h) if filt.discrete else filt
        weight = problem.continuous.weight
        whole = error_system(problem.with_known_weight(box.plant), own, weight)
        before_filter = box.plant.n + problem.known_weight.n

        self._flowing = np.arange(box.plant.n)
        H = box.plant.A
        if not filt.discrete:
            self._flowing = np.r_[self._flowing, before_filter + np.arange(filt.n)]
            H = PolyMatrix.block_diagonal(H, filt.A)
        self._columns = np.r_[np.ones(whole.n, bool), problem.held]
        self._polynomial = system_matrix(whole)[:, self._columns]

        self.T = np.eye(whole.n)
        self._right_inverse = np.eye(self._columns.sum())
        if tracking is not None:
            padded = with_further_states(tracking, before_filter)
            self.T = padded.coordinates(weight.n)
            self._right_inverse = la.block_diag(padded.right_inverse(), np.eye(weight.n + problem.held.sum()))
        self._left = la.block_diag(self.T, np.eye(whole.noutputs))
        self.n = len(self.T)

        self._scale = whole.state_scale()[self._flowing, None]
        size, misfit = self._envelope(own)
        flowing_size = size[self._flowing] / self._scale
        self._column_sizes = power_of_two(la.norm(flowing_size[:, self._columns], axis=0))
        self.H = H * (self._scale.T / self._scale)
        self.rows = self._polynomial[self._flowing] / self._scale / self._column_sizes
        self.free = whole.B[self._flowing][:, ~problem.held] / self._scale
        self.entry = self.T[:, self._flowing] * self._scale.T
        is_read = flowing_size[:, self._columns].any(axis=0)
        self.reading = (self._column_sizes[:, None] * self._right_inverse)[is_read]

        self._polynomial_error = misfit * size[:, self._columns]
        self._polynomial_error[self._flowing] = 0.0  # these rows' errors are counted by their norm
        summed = np.count_nonzero(self.T, axis=1).max(initial=0) + np.count_nonzero(self._right_inverse, axis=0).max()
        self._projection_error = (summed + 2) * EPS
        self._misfit = misfit
        self._rows_size = abs_norm(flowing_size[:, self._columns] / self._column_sizes)
        self._H_misfit = misfit * abs_norm(envelope(self.H, self.bounds)[0])
        self._free_misfit = misfit * abs_norm(flowing_size[:, ~self._columns])

    def _envelope(self, own: LPVSystem) -> tuple[Array, float]:
        """The sum of the sizes of the terms in each entry of [A B; C D], and the fraction of it that may be wrong."""
        problem = self._problem
        sizes = SampledProblem(problem.continuous, problem.known_weight.map(abs), problem.held, self.h)
        # The error system subtracts the filter's output, so this makes it add.
        adding = own.map(abs).with_matrices(C=-abs(own.C), D=-abs(own.D))
        terms = error_system(
            sizes.with_known_weight(self._box.plant.map(abs)), adding, problem.continuous.weight.map(abs)
        )
        M = system_matrix(terms)
        # One for each term of an inner product or of the polynomial; the rest for the point itself.
        roundings = self._box.plant.noutputs + terms.ninputs + 2 * len(M.terms) + 8 * (M.degree + 1)
        return envelope(M, self.bounds)[0], self._box.misfit + roundings * EPS

    def is_closed(self) -> bool:
        """Whether the error depends on s alone, as it must for a proof in s."""
        return self._tracking is None or tracks_samples(self._box.plant, self._filt, self._tracking, self.h)

    def least_degree(self, parameter: int) -> int:
        """The degree of interpolation that reproduces all that is polynomial in a parameter."""
        low, high = self.bounds[parameter]
        if low == high:
            return 0
        return max(self._polynomial.degree_in(parameter), 2 * self.free.degree_in(parameter))

    def varying(self) -> list[int]:
        return [i for i in range(len(self.bounds)) if self.least_degree(i)]

    def sample(self, point: Array, growth: float = 0.0, condition: float = 1.0) -> Sample:
        """The error at a point. Its bounds hold if `growth` and `condition` are as `bounded_step` asks."""
        misfit = (self._H_misfit, self._free_misfit)
        step = bounded_step(self.H.at(point), self.free.at(point), self.h, growth, condition, misfit)
        in_product = (len(step.flow) * EPS / 2 + self._misfit) * (abs_norm(step.flow) + step.flow_error)
        matrix = self._polynomial.at(point).copy()
        matrix[self._flowing] = step.flow @ self.rows.at(point) * self._scale * self._column_sizes
        entry_error = self._polynomial_error
        if self._tracking is not None:
            entry_error = np.abs(self._left) @ (entry_error + self._projection_error * np.abs(matrix))
            entry_error = entry_error @ np.abs(self._right_inverse)
            matrix = self._left @ matrix @ self._right_inverse
        step_error = (step.flow_error + in_product) * self._rows_size
        return Sample(matrix, step.gramian, entry_error, step_error, step.gramian_error)

    def frozen(self, sample: Sample) -> Frozen:
        """A sample as a system in delta form, with a factor of W for the free disturbances."""
        factor = self.entry @ psd_factor(sample.gramian, len(sample.gramian) * EPS)
        matrix = np.hstack([sample.matrix, np.pad(factor, ((0, len(sample.matrix) - self.n), (0, 0)))])
        n = self.n
        return Frozen(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:])
