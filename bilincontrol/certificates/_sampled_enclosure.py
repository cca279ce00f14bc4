"""An enclosure of a sampled error over a cell of the box: Bernstein control points, and a remainder.

The error's step is an entire function of each parameter. It is interpolated at Chebyshev points,
and the remainder follows from its size on a Bernstein ellipse. There the exponential is bounded by
the logarithmic norm, |exp(H t)| <= exp(mu t) (Soderlind, BIT 46, 2006), in a metric that suits the
cell's centre. mu is convex in H, and H is affine in each parameter, so corners bound it.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy.linalg as la
from scipy.special import exprel

from ..numerics._arrays import EPS, Array, abs_norm
from ..numerics._bernstein import chebyshev_points, control_net, halved, interpolation_remainder, lebesgue_constant
from ..numerics._lyapunov import Lyapunov
from ._sampled_error import Sample, SampledError, centred

# The change to the Bernstein basis magnifies round-off by about 2^degree. Beyond this, the cell is halved.
_MOST_DEGREE = 14
# The best ellipse makes h times the change of H about as large as the degree. These multiples of 1 are tried.
_ELLIPSES = (0.7, 1.0, 2.0, 4.0, 8.0)
_LEAST_ELLIPSE = 2.0
_LARGEST_ELLIPSE = 1e12  # whose powers stay far from overflow
_MILD_GROWTH = 1.0  # if the scaled states grow by less than e in a step, they need no other metric
_SLIGHT_CHANGE = 0.5  # while h times the change of H is below this, norms bound it as well as eigenvalues would
_WILD_GROWTH = 100.0  # an ellipse on which they may grow by exp(this) is of no use
_SAFETY = 1.01  # on the remainder, for the round-off of computing it


@dataclass(frozen=True)
class Net:
    """Control points of [F G; C D] and of W over a cell. The errors are as in `Sample`, and hold all over it."""

    cell: Array
    matrices: Array
    gramians: Array
    entry_error: Array
    step_error: float
    gramian_error: float

    @property
    def shape(self) -> tuple[int, ...]:
        return self.matrices.shape[:-2]

    def vertex(self, index: tuple[int, ...]) -> Sample:
        return Sample(self.matrices[index], self.gramians[index], self.entry_error, self.step_error, self.gramian_error)

    def halves(self, axis: int) -> list["Net"]:
        axes = tuple(range(len(self.shape)))
        rounding = self.shape[axis] * EPS
        wider = replace(
            self,
            entry_error=self.entry_error + rounding * np.abs(self.matrices).max(axis=axes),
            gramian_error=self.gramian_error + rounding * abs_norm(np.abs(self.gramians).max(axis=axes)),
        )
        parts = zip(halved_cell(self.cell, axis), halved(self.matrices, axis), halved(self.gramians, axis), strict=True)
        return [replace(wider, cell=cell, matrices=matrices, gramians=gramians) for cell, matrices, gramians in parts]


def halved_cell(cell: Array, axis: int) -> tuple[Array, Array]:
    lower = cell.copy()
    upper = cell.copy()
    lower[axis, 1] = upper[axis, 0] = cell[axis].mean()
    return lower, upper


def grid(cell: Array, degrees: list[int]) -> Array:
    """The tensor grid of Chebyshev points, one a row, the last parameter changing fastest."""
    places = [(1 + chebyshev_points(degree)) / 2 for degree in degrees]
    axes = [low * (1 - place) + high * place for (low, high), place in zip(cell, places, strict=True)]
    return np.array(list(product(*axes)), dtype=float)


class Cell:
    """A part of the box, with bounds on the error's step there and on the ellipses around it."""

    def __init__(self, error: SampledError, bounds: Array) -> None:
        self._error = error
        self.bounds = bounds
        self._H = centred(error.H, bounds)
        # exp(H t) depends on these parameters. In the others the error is a polynomial.
        self._curved = [i for i in error.varying() if self._H.degree_in(i)]
        assert all(self._H.degree_in(i) == 1 for i in self._curved), "a flowing system is affine in each parameter"
        self._samples: dict[tuple[float, ...], Sample] = {}
        self._condition = 1.0
        self._growth = self._log_norm_in_cell()
        if error.h * self._growth > _MILD_GROWTH:
            self._change_metric()
        self._ellipses = {i: self._sizes_on_ellipses(i) for i in self._curved}

    def _change_metric(self) -> None:
        """Take the Lyapunov metric of the centre, shifted so that it exists and forgives growth by e in a step."""
        identity = np.eye(self._H.shape[0])
        T, U = la.schur(self._H.offset.T)
        shift = 1 / self._error.h + max(np.diag(T).max(), 0.0)
        values, vectors = np.linalg.eigh(Lyapunov(T, schur=(T - shift * identity, U)).solve(identity))
        if not values[0] > len(identity) * EPS * values[-1]:
            return
        root = np.sqrt(values)
        self._H = (root[:, None] * vectors.T) @ self._H @ (vectors / root)
        self._condition = _SAFETY * root[-1] / root[0]
        self._growth = self._log_norm_in_cell()

    def _change(self, parameter: int | None = None) -> float:
        """A bound on the norm of the terms of H in one parameter, or in any."""
        terms = (term for monomial, term in self._H.terms.items() if parameter is None or parameter in monomial)
        return sum(min(abs_norm(term), float(la.norm(term))) for term in terms)

    def _corners(self) -> Array:
        corners = np.zeros((2 ** len(self._curved), len(self.bounds)))
        corners[:, self._curved] = list(product((-1.0, 1.0), repeat=len(self._curved)))
        return corners

    def _log_norm(self, points: Array) -> float:
        """The largest at these points, which have the same moduli."""
        stack = np.array([self._H.at(point) for point in points])
        largest = np.linalg.eigvalsh(stack + stack.conj().swapaxes(1, 2)).max() / 2
        # The change of metric and the eigenvalues each err by some n^2 roundings at most.
        size = abs_norm(abs(self._H).at(np.abs(points[0])))
        rounding = 4 * (stack.shape[1] + 2) ** 2 * EPS * self._condition**2 * size
        return float(largest + rounding + self._condition * self._error.H_error)

    def _log_norm_in_cell(self) -> float:
        change = self._change()
        if self._error.h * change < _SLIGHT_CHANGE:
            return self._log_norm(np.zeros((1, len(self.bounds)))) + change
        return self._log_norm(self._corners())

    def _log_norm_on_ellipse(self, parameter: int, rho: float) -> float:
        """With one parameter on its ellipse, and the others in the cell."""
        change = self._change(parameter)
        height = (rho - 1 / rho) / 2
        if self._error.h * change < _SLIGHT_CHANGE:
            return self._growth + height * change  # no point of the ellipse is further than this from [-1, 1]
        # The corners of the rectangle around the ellipse. The lower two are conjugates, with the same norm.
        corners = self._corners().astype(complex)
        corners[:, parameter] = corners[:, parameter] * (rho + 1 / rho) / 2 + 1j * height
        return self._log_norm(corners)

    def _sizes_on_ellipses(self, parameter: int) -> tuple[Array, Array]:
        """Some ellipses, and for each a bound on what multiplies `reading` and one on W."""
        error = self._error
        natural = np.clip(2 / (error.h * self._change(parameter)), _LEAST_ELLIPSE, _LARGEST_ELLIPSE)
        rhos = natural * np.array(_ELLIPSES)
        sizes = np.full((len(rhos), 2), np.inf)
        free = abs(centred(error.free, self.bounds))
        for k, rho in enumerate(rhos):
            exponent = error.h * self._log_norm_on_ellipse(parameter, rho)
            if exponent > _WILD_GROWTH:
                break
            reach = np.ones(len(self.bounds))
            reach[parameter] = (rho + 1 / rho) / 2
            sizes[k, 0] = self._condition * exprel(exponent) * error.monomial_norm(reach)
            sizes[k, 1] = self._condition**2 * exprel(2 * exponent) * abs_norm(free.at(reach)) ** 2
        return rhos[:, None], sizes

    def _remainders(self, degrees: list[int]) -> Array:
        """What each parameter adds to the remainders of the flowing rows and of W.

        Interpolating along one axis after another, each step's error passes through those before it.
        """
        parts = np.zeros((len(degrees), 2))
        for i, (rhos, sizes) in self._ellipses.items():
            before = [degrees[j] for j in self._curved if j < i]
            parts[i] = (
                _SAFETY * lebesgue_constant(before) * interpolation_remainder(sizes, rhos, degrees[i]).min(axis=0)
            )
        return parts

    def degrees_for(self, tolerances: Array) -> list[int] | int:
        """The degrees that keep both remainders within their tolerances, or else the axis to halve."""
        degrees = [self._error.least_degree(i) for i in range(len(self.bounds))]
        while True:
            shares = self._remainders(degrees) / tolerances
            if np.all(shares.sum(axis=0) <= 1):
                return degrees
            worst = int(np.argmax(shares.max(axis=1)))
            if degrees[worst] >= _MOST_DEGREE:
                return max(self._curved, key=self._change)
            degrees[worst] += 1

    def sample(self, point: Array) -> Sample:
        """The error at a point of the cell, with valid bounds on its round-off."""
        key = tuple(point)
        if key not in self._samples:
            self._samples[key] = self._error.sample(point, max(self._growth, 0.0), self._condition)
        return self._samples[key]

    def net(self, degrees: list[int]) -> Net:
        samples = [self.sample(point) for point in grid(self.bounds, degrees)]
        self._samples.clear()

        def interpolated(values: list[Array]) -> tuple[Array, Array]:
            return control_net(np.reshape(values, (*(degree + 1 for degree in degrees), *values[0].shape)))

        matrices, matrix_miss = interpolated([sample.matrix for sample in samples])
        gramians, gramian_miss = interpolated([sample.gramian for sample in samples])
        magnified = lebesgue_constant(degrees)
        step_remainder, gramian_remainder = self._remainders(degrees).sum(axis=0)
        return Net(
            self.bounds,
            matrices,
            gramians,
            magnified * (matrix_miss + np.max([sample.entry_error for sample in samples], axis=0)),
            step_remainder + magnified * max(sample.step_error for sample in samples),
            gramian_remainder + magnified * (abs_norm(gramian_miss) + max(sample.gramian_error for sample in samples)),
        )
