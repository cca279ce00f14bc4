"""The error of a sampled filter, as a function of the parameters: u, then the axes of the uncertainty.

Join plant, filter and weights as if all were continuous, into [A B; C D]. The *flowing* states are
those that really are: the plant's, and those of a continuous filter that holds its samples. Let H
hold their own dynamics, without the links that are held over a step. The error's delta form is
that same matrix, with the flowing rows multiplied by the mean of exp(H t) over the step. Free
disturbances enter those rows through their mean Gramian W instead.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import EPS, Array, abs_norm, psd_factor
from ..numerics._delta import bounded_step
from ..numerics._polynomial import PolyMatrix
from ..systems._box import half_widths
from ..systems._error_system import Tracking, error_system
from ..systems._lpv import Frozen, LPVSystem
from ..systems._sampled import SampledProblem, delta_form
from ..systems._sampled_tracking import tracks_samples, with_further_states
from ._enclosure import envelope
from ._lft import system_matrix
from ._plant_box import PlantBox

_LEAST_SHARE = 1e-4  # a term's round-off is magnified along with it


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


def centred(M: PolyMatrix, bounds: Array) -> PolyMatrix:
    """The polynomial in parameters that run from -1 to 1 over these bounds."""
    return M.shifted(bounds.mean(axis=1)).stretched(half_widths(bounds))


def _step_scale(H: Array, scale: Array, h: float) -> Array:
    """Adjust a scale that balances H so that it suits the step, in which the fast modes have died out.

    The resolvent at 1 / h stands in for the step.
    """
    with suppress(np.linalg.LinAlgError):
        resolvent = np.linalg.inv(np.eye(len(H)) - h * H * scale / scale[:, None])
        return scale * la.lapack.dgebal(resolvent, scale=1, permute=0)[3]
    return scale


class SampledError:
    """The weighted error of a discrete filter, or of a continuous one that holds its samples.

    Attributes
    ----------
    bounds : array
        Of the parameters, the first `inputs` of which are u.
    H, free : PolyMatrix
        In scaled flowing states: their dynamics, and the columns of the free disturbances.
    entry : array
        How the scaled flowing states enter s.
    reading : array
        The flowing rows of [A B], from s and the held inputs. They are a polynomial in the centred
        parameters, and `reading` stacks its coefficients.
    H_error, reading_error : float, array
        Bounds on what forming them may have changed: in the 2-norm, and entry by entry.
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

        self._scale = _step_scale(H.at(self.bounds.mean(axis=1)), whole.state_scale()[self._flowing], self.h)[:, None]
        size, self._misfit = self._envelope(own)
        self._size = size[:, self._columns]
        self.H = H * (self._scale.T / self._scale)
        self.free = whole.B[self._flowing][:, ~problem.held] / self._scale
        self.entry = self.T[:, self._flowing] * self._scale.T
        # An error in the mean flow acts on the rate of the flowing states, which is small for a slow mode.
        rates = centred(self._polynomial[self._flowing] / self._scale, self.bounds)
        # A small term is read magnified and its monomial shrunk, or the remainder's bound would count it as large.
        largest = max(abs_norm(term) for term in rates.coefficients())
        self._shares = {(): 1.0} | {
            key: max(abs_norm(term) / largest, _LEAST_SHARE) for key, term in rates.terms.items()
        }
        summed = np.count_nonzero(self.T, axis=1).max(initial=0) + np.count_nonzero(self._right_inverse, axis=0).max()
        self._projection_error = (summed + 2) * EPS
        reading = np.vstack([rates.coefficient(key) / share for key, share in self._shares.items()])
        rate_error = (self._misfit + self._projection_error) * self._size[self._flowing] / self._scale
        reading_error = np.vstack([rate_error / share for share in self._shares.values()])
        self.reading = reading @ self._right_inverse
        self.reading_error = reading_error @ np.abs(self._right_inverse)
        self.H_error = self._misfit * abs_norm(envelope(self.H, self.bounds)[0])
        self._free_error = self._misfit * abs_norm(size[self._flowing][:, ~self._columns] / self._scale)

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

    def monomial_norm(self, reach: Array) -> float:
        """The most by which `reading` is multiplied, for centred parameters up to these moduli."""
        return float(la.norm([share * reach[list(monomial)].prod() for monomial, share in self._shares.items()]))

    def sample(self, point: Array, growth: float = 0.0, condition: float = 1.0) -> Sample:
        """The error at a point. Its bounds hold if `growth` and `condition` are as `bounded_step` asks."""
        misfit = (self.H_error, self._free_error)
        step = bounded_step(self.H.at(point), self.free.at(point), self.h, growth, condition, misfit)
        flow = step.flow * (self._scale / self._scale.T)
        matrix = self._polynomial.at(point).copy()
        rates = matrix[self._flowing]
        matrix[self._flowing] = flow @ rates
        entry_error = self._misfit * self._size
        in_product = entry_error[self._flowing] + np.count_nonzero(rates, axis=0) * EPS / 2 * np.abs(rates)
        entry_error[self._flowing] = np.abs(flow) @ in_product
        if self._tracking is not None:
            entry_error = np.abs(self._left) @ (entry_error + self._projection_error * np.abs(matrix))
            entry_error = entry_error @ np.abs(self._right_inverse)
            matrix = self._left @ matrix @ self._right_inverse
        step_error = step.flow_error * self.monomial_norm(np.ones(len(self.bounds)))
        return Sample(matrix, step.gramian, entry_error, step_error, step.gramian_error)

    def frozen(self, sample: Sample) -> Frozen:
        """A sample as a system in delta form, with a factor of W for the free disturbances."""
        factor = self.entry @ psd_factor(sample.gramian, len(sample.gramian) * EPS)
        matrix = np.hstack([sample.matrix, np.pad(factor, ((0, len(sample.matrix) - self.n), (0, 0)))])
        n = self.n
        return Frozen(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:])
