"""Coordinates around a filter in which the expected error is about equally curved in every direction.

A change of the gains adds a signal to the filter's equations. Its cost is about the moments of
the features times the error's sensitivity to each row. Whitening both is a Gauss-Newton
preconditioner, of the Kronecker form that Martens and Grosse use for networks (ICML 2015). It
frees BFGS from the signals' units, from their means, and from the sample period.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ....analysis._expected_error import ExpectedError
from ....analysis._typical_plant import TypicalPlant
from ....numerics._arrays import Array, nonzero
from ....numerics._jump import transposed
from ....numerics._scaling import regular_balancing
from ._form import FilterForm, page_factors
from ._limits import Limits

_HANKEL_FLOOR = 1e-8  # keeps the balancing regular for a state that does nothing yet
_COUPLING_SHARE = 0.1  # a state's speed is its own pole, or this much of its row, if that is more
_LEAST_FLOOR = 1e-12  # of a feature's mean square; its moments have no more digits than that
_SENSITIVITY_FLOOR = 1e-6
_METRIC_STEP = 0.5


class Candidate(NamedTuple):
    """A filter, and the metric in which it should contract."""

    gains: Array
    metric: Array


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

    def _errors(self, pages: Array) -> list[ExpectedError]:
        M = np.tensordot(self.factors, pages, 1)
        return [ExpectedError(plant, M, self.weights, self.noise_bandwidth) for plant in self.plants]

    def log_error(self, pages: Array) -> tuple[float, Array]:
        """log J, and its gradient in the pages. Raises LinAlgError for an unstable filter."""
        errors = self._errors(pages)
        total = sum(error.value + self.least_error for error in errors)
        if not total > 0:
            raise np.linalg.LinAlgError("the error is lost in round-off")
        gradient = sum(error.gradient() for error in errors) / total
        return float(np.log(total / len(errors))), np.tensordot(self.factors.T, gradient, 1)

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

    def steps(self, gains: Array, floor: float) -> "Steps":
        """Steps around a balanced filter, each of which about doubles J.

        Features may be collinear under the typical signals, though not under all. So each counts as
        having an independent part, of `floor` times its mean square.
        """
        form, factors, shares = self.form, self.factors, self.plants[0].chain.shares
        k, r = form.copied, form.order
        pages = form.pages(gains)
        errors = self._errors(pages)
        size = np.sqrt(np.mean([max(error.value, 0.0) for error in errors]) + self.least_error)
        F = pages[0, :r, :r]
        typical_speed = float(np.exp(np.log(nonzero(np.abs(np.linalg.eigvals(F)))).mean()))
        speeds = np.maximum(np.abs(np.diag(F)), _COUPLING_SHARE * la.norm(F * (np.arange(r) >= k), axis=1))
        # Without this, a state that does little would get steps far larger than its own pole.
        least = np.diag(np.where(np.arange(r) < k, 0.0, size / nonzero(speeds)))
        moments, intensity = np.mean([error.signal_moments() for error in errors], axis=0)
        moments[:, :r, :r] += least
        read = form.features(factors)

        def whitener(noise_bandwidth: float, free: Array) -> Array:
            by_level = read @ (moments + noise_bandwidth * intensity) @ transposed(read)
            joint = np.einsum("l,li,lj,lab->iajb", shares, factors, factors, by_level).reshape(free.size, free.size)
            sizes = np.tile(np.einsum("l,laa->a", shares, by_level), len(free))
            chosen = np.flatnonzero(free)
            return _inverse_root(joint[np.ix_(chosen, chosen)], sizes[chosen], max(floor, _LEAST_FLOOR))

        sensitivity = np.mean([error.sensitivity() for error in errors], axis=0) + least
        return Steps(
            size * _inverse_root(sensitivity, np.diag(sensitivity), _SENSITIVITY_FLOOR).T,
            whitener(typical_speed, form.in_dynamics),
            size * np.diag(1 / nonzero(self.weights)),
            whitener(self.noise_bandwidth, form.in_output),
        )


def _inverse_root(M: Array, sizes: Array, floor: float) -> Array:
    """W with W (M + floor diag(sizes)) W' = I. A size of zero counts as 1."""
    scale = np.sqrt(nonzero(sizes))
    unit = M / np.outer(scale, scale) + np.diag(sizes <= 0)
    values, vectors = np.linalg.eigh(unit)
    return (vectors / np.sqrt(np.maximum(values, 0.0) + floor)) @ vectors.T / scale


@dataclass(frozen=True)
class Steps:
    """The free gains change by ``rows @ x @ features``, in the dynamics and in the output."""

    dynamics_rows: Array
    dynamics_features: Array
    output_rows: Array
    output_features: Array

    def times(self, factor: float) -> "Steps":
        return replace(self, dynamics_rows=self.dynamics_rows * factor, output_rows=self.output_rows * factor)


class Tuning:
    """Unconstrained coordinates x for the gains and the metric. x = 0 gives `centre`."""

    def __init__(self, objective: Objective, centre: Candidate, steps: Steps, least_speed: float = 0.0) -> None:
        self.objective = objective
        form = objective.form
        r = form.order
        metric, self._damping = objective.limits.aligned(objective.dynamics(centre.gains), centre.metric, least_speed)
        self._centre = Candidate(centre.gains, metric)
        self._blocks = [
            (slice(r), np.nonzero(form.in_dynamics), steps.dynamics_rows, steps.dynamics_features),
            (slice(r, None), np.nonzero(form.in_output), steps.output_rows, steps.output_features),
        ]
        self._upper = np.triu_indices(r)
        self._ends = np.cumsum([len(rows) * len(features) for _, _, rows, features in self._blocks])
        self.gain_count = int(self._ends[-1])
        self.size = self.gain_count + len(self._upper[0])

    def at(self, x: Array) -> Candidate:
        *parts, of_metric = np.split(x, self._ends)
        gains = self._centre.gains.copy()
        for part, (where, (page, feature), rows, features) in zip(parts, self._blocks, strict=True):
            gains[page, where, feature] += (rows @ part.reshape(len(rows), -1) @ features).T
        change = np.eye(len(self._centre.metric))
        change[self._upper] += _METRIC_STEP * of_metric
        return Candidate(gains, change @ self._centre.metric)

    def gradient(self, by_pages: Array, by_metric: Array) -> Array:
        """The chain rule, from gradients in the pages and in the metric."""
        by_gains = self.objective.form.gradient(by_pages)
        parts = [
            (rows.T @ by_gains[page, where, feature].T @ features.T).ravel()
            for where, (page, feature), rows, features in self._blocks
        ]
        return np.concatenate([*parts, _METRIC_STEP * (by_metric @ self._centre.metric.T)[self._upper]])

    def penalty(self, pages: Array, metric: Array, weight: float) -> tuple[float, Array, Array]:
        """The penalty for the limits, and its gradients in the pages and in the metric.

        Its logarithm is taken, so that a start far outside the limits does not swamp the error.
        """
        r = len(metric)
        excess, by_F, by_metric = self.objective.limits.penalty(pages[:, :r, :r], metric, self._damping)
        slope = weight / (1 + weight * excess)
        by_pages = np.zeros_like(pages)
        by_pages[:, :r, :r] = slope * by_F
        return float(np.log1p(weight * excess)), by_pages, slope * by_metric
