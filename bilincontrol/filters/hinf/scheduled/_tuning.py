"""Coordinates around a filter in which the expected error is about equally curved in every direction.

A change of the gains adds a signal to the filter's equations. Its cost is about the moments of
the features times the error's sensitivity to each row. Whitening both is a Gauss-Newton
preconditioner, of the Kronecker form that Martens and Grosse use for networks (ICML 2015). It
frees BFGS from the signals' units, from their means, and from the sample period.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ....analysis._expected_error import ExpectedError
from ....analysis._typical_plant import TypicalPlant
from ....numerics._arrays import Array, nonzero
from ....numerics._bfgs import BFGS
from ....numerics._jump import transposed
from ....numerics._scaling import regular_balancing
from ._form import FilterForm, page_factors
from ._limits import Limits, Term

_HANKEL_FLOOR = 1e-8  # keeps the balancing regular for a state that does nothing yet
_COUPLING_SHARE = 0.1  # a state's speed is its own pole, or this much of its row, if that is more
_FEATURE_FLOOR = 1e-10  # of a feature's mean square: features may be collinear, and moments have no more digits
_OVERHEAD = 1e4  # in the units of `Objective.work`: about a millisecond
_STRIDE = 15  # steps of BFGS; it stops once a stride lowers the function by less than this:
_STALLED = 1e-4
_LINE_TRIALS = 14  # these shorten a step ten million times, and in whitened coordinates more is futile
_METRIC_STEP = 0.5  # a unit step changes the metric by this fraction


class Candidate(NamedTuple):
    """A filter, and the metric in which it should contract."""

    gains: Array
    metric: Array


class Factors(NamedTuple):
    """The two sides of a Kronecker product, for one block of a filter's parameters."""

    rows: Array
    features: Array


@dataclass(frozen=True)
class Steps:
    """Each block changes by ``rows @ x @ features``: the dynamics, the output, and the shift of the state."""

    blocks: tuple[Factors, ...]

    def times(self, factor: float) -> "Steps":
        return Steps(tuple(Factors(rows * factor, features) for rows, features in self.blocks))


@dataclass(frozen=True)
class Curvature:
    """For each block of `Steps`, the Hessian is about the Kronecker product of these factors."""

    blocks: tuple[Factors, ...]

    def plus(self, other: "Curvature", weight: float) -> "Curvature":
        """For this objective plus `weight` times another, whose rows are much the same: they are the filter's."""
        pairs = zip(self.blocks, other.blocks, strict=True)
        return Curvature(tuple(Factors(own.rows, own.features + weight * theirs.features) for own, theirs in pairs))

    def steps(self) -> Steps:
        """Steps that each change the objective by about 1."""
        return Steps(tuple(Factors(_inverse_root(rows).T, _inverse_root(features)) for rows, features in self.blocks))


@dataclass(frozen=True)
class Objective:
    """The mean square error J of filters of one form, averaged over the plants.

    `least_error` is added to J, since an error of zero would leave its logarithm without a minimum.
    """

    form: FilterForm
    limits: Limits
    plants: tuple[TypicalPlant, ...]
    weights: Array
    noise_bandwidth: float
    least_error: float

    @property
    def factors(self) -> Array:
        """Of the pages, at each level."""
        return page_factors(self.plants[0].chain.levels, self.form.bounds)

    @property
    def work(self) -> float:
        """A measure of the time for one J: its resolvents, and the overhead of small arrays."""
        levels, n, _ = self.plants[0].stationary.A.shape
        return len(self.plants) * (_OVERHEAD + levels * self.form.order * (n + self.form.order) ** 2)

    def _errors(self, pages: Array) -> list[ExpectedError]:
        M = np.tensordot(self.factors, pages, 1)
        return [ExpectedError(plant, M, self.weights, self.noise_bandwidth) for plant in self.plants]

    def log_error(self, pages: Array) -> Term:
        """log J. Raises LinAlgError for an unstable filter."""
        errors = self._errors(pages)
        total = sum(error.value + self.least_error for error in errors)
        if not total > 0:
            raise np.linalg.LinAlgError("the error is lost in round-off")
        gradient = sum(error.gradient() for error in errors) / total
        by_pages = np.tensordot(self.factors.T, gradient, 1)
        return Term(float(np.log(total / len(errors))), by_pages, np.zeros((self.form.order,) * 2))

    def log_error_of(self, candidate: Candidate) -> float:
        return self.log_error(self.form.pages(candidate.gains)).value

    def dynamics(self, gains: Array) -> Array:
        """The pages of F."""
        r = self.form.order
        return self.form.pages(gains)[:, :r, :r]

    def within_limits(self, candidate: Candidate) -> bool:
        return self.limits.met(self.dynamics(candidate.gains), candidate.metric)

    def balanced(self, candidate: Candidate) -> Candidate:
        """The same filter, with the states that copy nothing balanced between their motion and their effect."""
        k, r, others = self.form.copied, self.form.order, self.form.others
        if not others:
            return candidate
        error = self._errors(self.form.pages(candidate.gains))[0]
        _, V, Wt = regular_balancing(error.covariance()[k:, k:], error.sensitivity()[k:, k:], _HANKEL_FLOOR)
        gains = candidate.gains.copy()
        gains[:, k:r] = Wt @ gains[:, k:r]
        gains[:, :, :others] = gains[:, :, :others] @ V
        metric = candidate.metric @ la.block_diag(np.eye(k), V)
        return Candidate(gains, metric / np.exp(np.linalg.slogdet(metric)[1] / r))

    def curvature(self, gains: Array) -> Curvature:
        """Of log J, at a balanced filter."""
        form, factors, shares = self.form, self.factors, self.plants[0].chain.shares
        k, r = form.copied, form.order
        pages = form.pages(gains)
        errors = self._errors(pages)
        J = np.mean([max(error.value, 0.0) for error in errors]) + self.least_error
        F = pages[0, :r, :r]
        typical_speed = float(np.exp(np.log(nonzero(np.abs(np.linalg.eigvals(F)))).mean()))
        speeds = np.maximum(np.abs(np.diag(F)), _COUPLING_SHARE * la.norm(F * (np.arange(r) >= k), axis=1))
        # Without this, a state that does little would get steps far larger than its own pole.
        least = np.diag(np.where(np.arange(r) < k, 0.0, np.sqrt(J) / nonzero(speeds)))
        by_plant = [error.signal_moments() for error in errors]
        means, moments, intensity = (np.mean(each, axis=0) for each in zip(*by_plant, strict=True))
        moments[:, :r, :r] += least
        read = form.features(factors)

        def of_features(noise_bandwidth: float, free: Array) -> Array:
            by_level = read @ (moments + noise_bandwidth * intensity) @ transposed(read)
            joint = np.einsum("l,li,lj,lab->iajb", shares, factors, factors, by_level).reshape(free.size, free.size)
            joint += _FEATURE_FLOOR * np.diag(np.tile(np.einsum("l,laa->a", shares, by_level), len(free)))
            chosen = np.flatnonzero(free)
            return joint[np.ix_(chosen, chosen)] / J

        sensitivity = np.mean([error.sensitivity() for error in errors], axis=0) + least
        # A shift acts through the features' changes alone, so their means do not count.
        overall = np.tensordot(shares, read @ means, 1)
        second = np.tensordot(
            shares, read @ (moments + (self.noise_bandwidth or typical_speed) * intensity) @ transposed(read), 1
        )
        changes = second - overall @ overall.T + _FEATURE_FLOOR * np.diag(np.diag(second))
        output = self.weights[:, None] * pages[0, r:, k:r]
        return Curvature(
            (
                Factors(sensitivity, of_features(typical_speed, form.in_dynamics)),
                Factors(np.diag(self.weights**2), of_features(self.noise_bandwidth, form.in_output)),
                Factors(
                    F[:, k:].T @ sensitivity @ F[:, k:] + output.T @ output,
                    changes[np.ix_(form.shiftable, form.shiftable)] / J,
                ),
            )
        )


def _inverse_root(M: Array) -> Array:
    """W with W M W' = I. A row of zeros counts as one of the identity."""
    sizes = np.diag(M)
    scale = np.sqrt(nonzero(sizes))
    values, vectors = np.linalg.eigh(M / np.outer(scale, scale) + np.diag(sizes <= 0))
    return (vectors / np.sqrt(np.maximum(values, _FEATURE_FLOOR))) @ vectors.T / scale


class Tuning:
    """Unconstrained coordinates x for the gains and the metric. x = 0 gives `centre`.

    Some of them are redundant: they *shift* the state by a multiple of the measured signals. That
    moves a large mean between the state and the feedthrough without changing the static gain,
    where a change of either alone would cost a great deal.
    """

    def __init__(self, objective: Objective, centre: Candidate, steps: Steps, least_speed: float = 0.0) -> None:
        self.objective = objective
        form = objective.form
        r = form.order
        metric, self._damping = objective.limits.aligned(objective.dynamics(centre.gains), centre.metric, least_speed)
        self._centre = Candidate(centre.gains, metric)
        self._steps = steps.blocks
        self._places = [(slice(r), np.nonzero(form.in_dynamics)), (slice(r, None), np.nonzero(form.in_output))]
        self._shiftable = form.shiftable
        self._upper = np.triu_indices(r)
        self._ends = np.cumsum([len(rows) * len(features) for rows, features in self._steps])
        self.size = int(self._ends[-1]) + len(self._upper[0])

    def _unshifted(self, x: Array) -> tuple[Array, Array]:
        """The gains before the shift, and the shift."""
        parts = np.split(x, self._ends)
        *changes, shift = (
            rows @ part.reshape(len(rows), len(features)) @ features
            for part, (rows, features) in zip(parts, self._steps, strict=False)
        )
        gains = self._centre.gains.copy()
        for change, (rows, (page, feature)) in zip(changes, self._places, strict=True):
            gains[page, rows, feature] += change.T
        return gains, shift

    def at(self, x: Array) -> Candidate:
        gains, shift = self._unshifted(x)
        gains[:, :, self._shiftable] += gains[:, :, : len(shift)] @ shift
        change = np.eye(len(self._centre.metric))
        change[self._upper] += _METRIC_STEP * x[self._ends[-1] :]
        return Candidate(gains, change @ self._centre.metric)

    def gradient(self, x: Array, by_pages: Array, by_metric: Array) -> Array:
        """The chain rule, from gradients in the pages and in the metric."""
        gains, shift = self._unshifted(x)
        by_gains = self.objective.form.gradient(by_pages)
        by_shifted = by_gains[:, :, self._shiftable]
        by_gains[:, :, : len(shift)] += by_shifted @ shift.T
        by_blocks = [by_gains[page, rows, feature].T for rows, (page, feature) in self._places]
        by_blocks.append(np.sum(transposed(gains[:, :, : len(shift)]) @ by_shifted, axis=0))
        parts = [
            (rows.T @ by @ features.T).ravel() for by, (rows, features) in zip(by_blocks, self._steps, strict=True)
        ]
        return np.concatenate([*parts, _METRIC_STEP * (by_metric @ self._centre.metric.T)[self._upper]])

    def penalty(self, pages: Array, metric: Array, weight: float) -> Term:
        """For leaving the limits. Its logarithm is taken, so that a start far outside does not swamp the error."""
        return self.objective.limits.excess(pages, metric, self._damping).log1p(weight)

    def fragility(self, pages: Array, metric: Array) -> Term:
        """About what a thin margin of contraction adds to log gamma^2. Raises LinAlgError if there is none."""
        return self.objective.limits.thinness(pages, metric, self._damping).log1p(1.0)

    def minimised(self, function: Callable[[Array, Array], Term], steps: int) -> tuple[Candidate, float]:
        """Run BFGS from the centre. Return where it ends, and how far the function fell."""

        def value_and_gradient(x: Array) -> tuple[float, Array | None]:
            gains, metric = self.at(x)
            try:
                term = function(self.objective.form.pages(gains), metric)
            except np.linalg.LinAlgError:
                return np.inf, None
            gradient = self.gradient(x, term.by_pages, term.by_metric)
            return (term.value, gradient) if np.isfinite(gradient).all() else (np.inf, None)

        bfgs = BFGS(self.size, _LINE_TRIALS)
        x = np.zeros(self.size)
        total = 0.0
        with np.errstate(all="ignore"):
            for done in range(0, steps, _STRIDE):
                x, fall = bfgs.run(value_and_gradient, x, min(_STRIDE, steps - done))
                total += fall
                if fall < _STALLED:
                    break
        return self.at(x), total
