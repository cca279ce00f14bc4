"""A Kalman filter's start: how uncertain the plant's state is, given its typical signals, and how long that shows."""

import numpy as np

from ...numerics._arrays import Array, nonzero, sym
from ...numerics._delta import mean_flow
from ...systems._lpv import LPVSystem
from ...systems._modes import CopiedModes
from ...systems._posing import after_input_weight
from ...systems._rest import rest_state
from ...systems._statistics import Statistics, stationary_covariance, typical_rate
from ...systems._view import PlantView
from ._model import KalmanModel

# An integrator may start this many times farther off than its sensors typically move. The first
# samples then set it almost alone, and the covariance still keeps digits in single precision.
_DIFFUSE = 100.0
# A sensor that sees less of a mode than this, relative to its gain, sees only round-off.
_UNSEEN = 1e-9
# A filter has settled once its error variance stays this close to the last one, which is 2.5 % in the RMS.
_SETTLED = 0.05
# The variance is read at this many times.
_READINGS = 100


def settling_samples(model: KalmanModel, known: Array, h: float, horizon: int) -> int:
    """After how many samples, of some `horizon`, the targets' error variance has settled for constant known inputs.

    The Riccati equation is run, since a slow zero of the plant delays it far beyond the plant's time constants.
    """
    stride = max(horizon // _READINGS, 1)
    sample = np.r_[known, np.zeros(model.C.shape[0])]  # the covariance does not depend on the sensors' values
    record = np.broadcast_to(sample[:, None], (len(sample), stride))
    L = model.L.at(known[model.bilinear])
    recursion = model.recursion(model.x0, model.P0)
    variances = np.empty(_READINGS)
    for k in range(_READINGS):
        recursion.run(np.full(stride, h), [record], keep_states=False)
        variances[k] = np.trace(L @ model.moments(recursion)[1] @ L.T)
    unsettled = np.flatnonzero(np.abs(variances - variances[-1]) > _SETTLED * abs(variances[-1]))
    first_settled = unsettled[-1] + 1 if len(unsettled) else 0
    return stride * (int(first_settled) + 1)


def start_covariance(view: PlantView, statistics: Statistics) -> Array:
    """The covariance of the plant's state about its rest at the operating point.

    It adds up the motion that the signals cause, the shifts of the rest with the bilinear inputs,
    and the way from zero to the rest, since the plant may just have been switched on.
    """
    centre = statistics.operating_point
    rest = rest_state(view, centre)
    P0 = _motion_covariance(view, statistics) + np.outer(rest, rest)
    for i, chain in zip(view.bilinear, statistics.switching, strict=True):
        for level in chain.levels:
            point = centre.copy()
            point[i] = level
            shift = rest_state(view, point) - rest
            P0 += np.outer(shift, shift) / len(chain.levels)
    return sym(P0)


def _motion_covariance(view: PlantView, statistics: Statistics) -> Array:
    """The stationary covariance at the operating point. Modes that are not stable have none, and get a large one."""
    h = statistics.h
    frozen = view.lpv(view.box_or_origin()).frozen(statistics.operating_point[view.bilinear])
    scale = frozen.state_scale()
    plant = frozen.rescaled(scale).outputs(view.sensors)
    F, G = _delta_form(plant, h)
    rate = min(typical_rate(view), 1 / h) if h else typical_rate(view)

    # Those modes are replaced by lags at the plant's typical rate, which leaves the others as they are.
    modes = CopiedModes.of([plant])
    V = modes.basis[:, : modes.count]
    W = modes.inverse[: modes.count]
    own_dynamics = W @ F @ V
    stable = plant.with_matrices(A=F - V @ (own_dynamics + rate * np.eye(modes.count)) @ W, B=G)
    driven = after_input_weight(stable, statistics.shaping())
    X = stationary_covariance(driven, h)

    _, _, C, D = driven.at_centre()
    # In continuous time, white noise counts by its mean over a typical time constant.
    sensor_variances = np.abs(np.diag(C @ X @ C.T)) + np.sum(D**2, axis=1) / (h or 1 / rate)
    sensors = plant.C.constant / nonzero(np.sqrt(sensor_variances))[:, None]
    diffuse = V * (_DIFFUSE / nonzero(_visibility(sensors, V, own_dynamics / rate)))
    return (X[: view.n, : view.n] + diffuse @ diffuse.T) * np.outer(scale, scale)


def _delta_form(plant: LPVSystem, h: float) -> tuple[Array, Array]:
    """F and G of x+ = x + h (F x + G d), for a plant without parameters."""
    A, B, _, _ = plant.at_centre()
    if plant.discrete:
        return (A - np.eye(len(A))) / h, B / h
    flow = mean_flow(A, h)
    return flow @ A, flow @ B


def _visibility(C: Array, V: Array, dynamics: Array) -> Array:
    """For each column of V, its largest effect on a sensor, in the first derivative of the sensors that shows it.

    The modes move as x1' = dynamics x1, with x = V x1. One that no sensor sees gets zero.
    """
    gains = np.linalg.norm(C, axis=1, keepdims=True)
    visibility = np.zeros(V.shape[1])
    directions = V
    for _ in range(V.shape[1]):
        effects = np.abs(C @ directions)
        effects[effects <= _UNSEEN * gains * np.maximum(np.linalg.norm(directions, axis=0), 1.0)] = 0.0
        visibility = np.where(visibility > 0, visibility, effects.max(axis=0))
        directions = directions @ dynamics
    return visibility
