"""Filters to start from: the Kalman filter at each level, cut down to the order, and fitted by pages."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import count

import numpy as np
import scipy.linalg as la

from ....analysis._kalman_error import KalmanModel
from ....numerics._arrays import Array, nonzero, psd_factor
from ....numerics._delta import growth_rates
from ....numerics._jump import DeltaLyapunov
from ....numerics._scaling import regular_balancing
from ._least_error import PENALTY_WEIGHT
from ._tuning import Candidate, Factors, Objective, Steps, Tuning

# The Kalman filter's high gains can be far from contracting under switching, and the way back is long and winding. So
# some starts come from gentler filters, which take the sensors' noise for this many times larger.
_DISTRUST = (1.0, 30.0, 1000.0)
_DECAY_ROOM = (1.1, 1.5)  # switching takes some of the decay that a filter has at each level
_SENSOR_FLOOR = 1e-2  # of an exact sensor's signal; with less noise, the start would be needlessly fast
_HANKEL_FLOOR = 1e-9  # low, so that the order of the states is the true one, yet every state can be chosen
_SLOW = 1e-3  # of the typical speed: the damping that a Gramian adds, so that it exists for an integrator too
_MARGINAL_POLE = 1e-6  # of the fastest; a slower one counts as this in the typical speed
_SPARE_STATES = 3  # varied starts choose from this many more states than fit
_LEAST_VARIANCE = 1e-10  # of a correlation matrix, in any direction
_JITTER = 1e-4  # parts multiple poles, which the expected error's solver cannot take
_SLOPE_RIDGE = 1e-3  # on the fitted slopes, which levels that hardly differ would leave wild

_REPAIR_ROUNDS = 6
_REPAIR_STEPS = 30
_METRIC_STEPS = 30


def starts(objective: Objective) -> Iterator[Candidate | None]:
    """Truncations and residualisations, then seeded choices of states. None stands for a failure. Never ends."""
    sources = [_FullFilter(objective, distrust, 0.0) for distrust in _DISTRUST]
    if objective.limits.decay:
        # These come first. They fail if a slow mode is not observable, which a lower order can just leave out.
        with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            sources[:0] = [_FullFilter(objective, _DISTRUST[0], room * objective.limits.decay) for room in _DECAY_ROOM]
    for balancing, residualise in ((0, False), (1, True), (0, True), (1, False)):
        for source in sources:
            yield source.start(balancing, residualise)
    rng = np.random.default_rng(0)
    for number in count():
        yield sources[number % len(sources)].start(number % 2, residualise=False, rng=rng)


def with_fitted_metric(objective: Objective, candidate: Candidate) -> Candidate:
    """A balanced filter with a metric in which it contracts, or comes near to that."""
    curvature = objective.curvature(candidate.gains)
    # Each state counts by its effect on the error. Balancing alone leaves the copies in the plant's units.
    metric = np.diag(nonzero(np.sqrt(np.diag(curvature.blocks[0].rows))))
    tuning = Tuning(objective, Candidate(candidate.gains, metric), curvature.steps().times(0.0))
    return tuning.minimised(lambda pages, metric: tuning.penalty(pages, metric, PENALTY_WEIGHT), _METRIC_STEPS)[0]


class _FullFilter:
    """A Kalman filter that takes the sensors for `distrust` times as noisy as they are, in two balanced coordinates."""

    def __init__(self, objective: Objective, distrust: float, decay: float) -> None:
        self._objective = objective
        typical = objective.plants[0]
        self._shares = typical.chain.shares
        model = KalmanModel(typical, _SENSOR_FLOOR, distrust, decay)
        steady = [model.steady(level) for level in range(len(self._shares))]
        self._kalman = np.array([each.matrix for each in steady])
        self._errors = np.tensordot(self._shares, [each.covariance for each in steady], 1)
        n = len(self._errors)
        speeds = np.abs(np.linalg.eigvals(np.tensordot(self._shares, self._kalman[:, :n, :n], 1)))
        self._speed = float(np.exp(np.log(nonzero(np.maximum(speeds, _MARGINAL_POLE * speeds.max()))).mean()))
        self._balancings = self._balance() if n > typical.copied else [(np.zeros((0, 0)),) * 3] * 2

    def _state_covariance(self) -> Array:
        """Of the Kalman filter's model, without x1."""
        typical = self._objective.plants[0]
        in_model = [
            j in typical.disturbances for j, source in enumerate(typical.sources) for _ in range(source.shaping.n)
        ]
        chosen = np.flatnonzero(np.r_[np.ones(typical.plant.n - typical.copied), in_model])
        return np.tensordot(self._shares, typical.stationary.X, 1)[np.ix_(chosen, chosen)]

    def _balance(self) -> list[tuple[Array, Array, Array]]:
        """Balance the filter's effect on the estimate against its state's motion: under the plant, and under noise."""
        objective = self._objective
        typical = objective.plants[0]
        n, k, h = len(self._errors), typical.copied, typical.h
        sizes = typical.deviations(objective.noise_bandwidth or self._speed)[: typical.measured]
        effect = np.zeros((n, n))
        under_noise = np.zeros((n, n))
        for share, M in zip(self._shares, self._kalman, strict=True):
            F, G, C = M[:n, :n], M[:n, n:] * sizes, objective.weights[:, None] * M[n:, :n]
            shift = 2 * max(growth_rates(np.linalg.eigvals(F), h).max() * 2 + _SLOW * self._speed, 0.0)
            effect += share * DeltaLyapunov(F.T, h, shift).solve(C.T @ C)
            under_noise += share * DeltaLyapunov(F, h, shift).solve(G @ G.T) / self._speed
        # An estimate and its error are uncorrelated, so their covariances add up to the state's.
        state = self._state_covariance()
        scale = nonzero(np.sqrt(np.abs(np.diag(state))))[:, None]
        root = scale * psd_factor((state - self._errors[k:, k:]) / scale / scale.T)
        return [regular_balancing(P, effect[k:, k:], _HANKEL_FLOOR) for P in (root @ root.T, under_noise[k:, k:])]

    def start(self, balancing: int, residualise: bool, rng: np.random.Generator | None = None) -> Candidate | None:
        """From the leading states or, with `rng`, from a choice among a few more, since those may not be the best."""
        _, V, Wt = self._balancings[balancing]
        kept = self._objective.form.others
        if rng is not None:
            wide = min(kept + _SPARE_STATES, len(V))
            order = np.r_[rng.permutation(wide), wide : len(V)]
            V, Wt = V[:, order], Wt[order]
        try:
            with np.errstate(all="ignore"):
                gains, deviations = self._cut(V, Wt, min(kept, len(V)), residualise)
                return self._repaired(self._fitted(gains), deviations)
        except np.linalg.LinAlgError:
            return None

    def _cut(self, V: Array, Wt: Array, kept: int, residualise: bool) -> tuple[Array, Array]:
        """The gains at each level, with these leading states; and the size of each of the filter's states."""
        form = self._objective.form
        n, k = len(self._errors), form.copied
        M = self._kalman[:, :, k:].copy()
        M[:, k:n] = Wt @ M[:, k:n]
        M[:, :, : n - k] = M[:, :, : n - k] @ V
        rows = np.r_[: k + kept, n : M.shape[1]]
        columns = np.r_[:kept, n - k : M.shape[2]]
        cut = M[:, rows][:, :, columns]
        if residualise:  # the other states are at rest, which keeps the static gain
            at_rest = np.linalg.solve(M[:, k + kept : n, kept : n - k], M[:, k + kept : n][:, :, columns])
            cut -= M[:, rows, kept : n - k] @ at_rest
        variances = np.r_[np.diag(self._errors)[:k], np.diag(Wt @ self._state_covariance() @ Wt.T)[:kept]]
        # States beyond the Kalman filter's own start idle, with distinct poles.
        extra = form.others - kept
        cut = np.insert(np.insert(cut, [k + kept] * extra, 0.0, axis=1), [kept] * extra, 0.0, axis=2)
        for j in range(extra):
            cut[:, k + kept + j, kept + j] = -self._speed / (2 + j)
        return cut, np.r_[nonzero(np.sqrt(np.abs(variances))), np.ones(extra)]

    def _fitted(self, by_level: Array) -> Array:
        """The pages of the gains, by least squares over the levels."""
        objective = self._objective
        factors = objective.factors
        mean = self._shares @ factors
        centred = (factors - mean)[:, 1:]
        moments = centred.T @ (self._shares[:, None] * centred) + _SLOPE_RIDGE * np.eye(centred.shape[1])
        slopes = np.tensordot(np.linalg.solve(moments, centred.T * self._shares), by_level, 1)
        slopes = objective.form.masked(np.concatenate([by_level[:1], slopes]))[1:]
        offset = np.tensordot(self._shares, by_level, 1) - np.tensordot(mean[1:], slopes, 1)
        gains = objective.form.masked(np.concatenate([offset[None], slopes]))
        return gains * (1 + _JITTER * np.random.default_rng(0).standard_normal(gains.shape))

    def _plain_steps(self, deviations: Array) -> Steps:
        """Steps that move the poles by about their typical size, for a filter that has no expected error yet."""
        form, typical = self._objective.form, self._objective.plants[0]
        measured = typical.deviations(self._speed)[: typical.measured]
        if form.copied:  # the innovation is what matters, and it can be far smaller than the signal
            through_copy = np.abs(form.seen[0]) @ deviations[: form.copied]
            measured = np.where(through_copy > 0, through_copy, measured)
        sizes = np.broadcast_to(nonzero(np.r_[deviations[form.copied :], measured]), form.in_dynamics.shape)
        dynamics = Factors(np.diag(self._speed * deviations), np.diag(1 / sizes[form.in_dynamics]))
        output = Factors(np.eye(typical.targets), np.zeros((int(form.in_output.sum()),) * 2))
        shift = Factors(np.eye(form.others), np.zeros((len(form.shiftable),) * 2))
        return Steps((dynamics, output, shift))

    def _repaired(self, gains: Array, deviations: Array) -> Candidate | None:
        """Find a metric for the filter and, if it has no expected error, move it until it contracts."""
        objective = self._objective
        steps = self._plain_steps(deviations)
        # The inverse of a Kalman filter's covariance is a Lyapunov matrix of its error.
        k = objective.form.copied
        correlation = self._errors[:k, :k] / np.outer(deviations[:k], deviations[:k])
        root = np.linalg.cholesky(correlation + _LEAST_VARIANCE * np.eye(k) + np.diag(np.diag(correlation) == 0))
        metric = la.block_diag(np.linalg.inv(root), np.eye(objective.form.others)) / deviations
        candidate = self._toward_limits(Candidate(gains, metric), steps.times(0.0), _METRIC_STEPS)
        for _ in range(_REPAIR_ROUNDS):
            try:
                objective.log_error_of(candidate)
            except np.linalg.LinAlgError:
                candidate = self._toward_limits(candidate, steps, _REPAIR_STEPS)
            else:
                return candidate
        return None

    def _toward_limits(self, candidate: Candidate, steps: Steps, count: int) -> Candidate:
        tuning = Tuning(self._objective, candidate, steps, self._speed)
        return tuning.minimised(lambda pages, metric: tuning.penalty(pages, metric, PENALTY_WEIGHT), count)[0]
