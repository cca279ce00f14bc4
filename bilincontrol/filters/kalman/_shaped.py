"""The model of a Kalman filter on typical signals: the plant, with its disturbances' shaping filters appended.

The appended plant is driven by white noise alone, so the usual filter is optimal for it. Its
state is [the plant's; the shaping filters'; the constant 1, if a disturbance has a mean].
"""

from dataclasses import astuple, dataclass, replace
from functools import reduce
from typing import TypeAlias

import control
import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from ...errors import ArgumentError
from ...numerics._arrays import Array
from ...numerics._polynomial import PolyMatrix
from ...runtime.kernels._kalman import BUCY, DISCRETE
from ...support._arguments import covariance, positive
from ...systems._lpv import LPVSystem
from ...systems._posing import after_input_weight
from ...systems._rest import rest_state
from ...systems._signals import same_time_base
from ...systems._statistics import Statistics, describe, entries_by_input, in_shift_form, stationary_covariance, white
from ...systems._typical import Signal, Switching, Typical
from ...systems._view import PlantView
from ._model import HELD, KalmanModel, assembled, require_kalman_size, silent_sensor
from ._noise import Noise
from ._start import start_covariance


@dataclass(frozen=True)
class Shaping:
    """A copy of a python-control system among the typical signals. Unlike the system, it pickles."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: float | bool | None


# The typical signals as a filter keeps them, by the full name of an input.
Entries: TypeAlias = dict[str, Signal | Switching | Shaping]


def kept_entries(view: PlantView, typical: Typical) -> Entries:
    """The filter's own copy of a description that `describe` has accepted."""
    entries: Entries = {}
    for i, entry in sorted(entries_by_input(view, typical).items()):
        if not isinstance(entry, Signal | Switching):
            system = control.ss(entry)
            A, B, C, D = (np.array(M, float) for M in control.ssdata(system))
            entry = Shaping(A, B, C, D, system.dt)
        entries[view.inputs[i]] = entry
    return entries


def as_typical(entries: Entries) -> Typical:
    """The description as a user writes it."""
    systems = {name: control.ss(*astuple(entry)) for name, entry in entries.items() if isinstance(entry, Shaping)}
    return {**entries, **systems}


def shaped_model(view: PlantView, typical: Typical, P0: ArrayLike | None, dt: float | None) -> KalmanModel:
    """Check the arguments of ``ltv_kalman(typical=)``, and append the shaping filters."""
    require_kalman_size(view.n)
    view.require_roles()
    view.bilinear_positions()  # refuses a bilinear input that the filter does not know
    h = _period(view, dt)
    statistics = describe(view, typical, h)
    plant = view.seen_by_filter(view.box_or_origin())
    source, source_covariance = _input_source(view, plant, statistics)
    system = after_input_weight(plant, replace(source, bounds=plant.bounds, discrete=plant.discrete))

    known = len(view.known)
    sensors = system.outputs(slice(known, known + len(view.sensors)))
    form = DISCRETE if view.discrete else HELD if h else BUCY
    noise = Noise(
        Bw=system.B[:, known:],
        Dw=sensors.D[:, known:],
        Dv=PolyMatrix(np.zeros((len(view.sensors), 0))),
        # The held form is in delta form, where a sample of unit white noise has the variance 1 / h.
        QN=np.eye(system.ninputs - known) / (h if form == HELD else 1.0),
        RN=np.zeros((0, 0)),
    )
    plant_covariance = start_covariance(view, statistics) if P0 is None else covariance(P0, "P0", view.n)
    x0 = np.r_[rest_state(view, statistics.operating_point), np.zeros(source.n)]
    if statistics.means[view.disturbances].any():
        x0[-1] = 1.0
    model = assembled(view, system, list(range(known)), form, noise, la.block_diag(plant_covariance, source_covariance))
    model = replace(model, x0=x0, period=h)
    if form == BUCY and silent_sensor(model) is not None:
        raise ArgumentError(
            "typical leaves a sensor, or a combination of sensors, without white noise, which the Kalman-Bucy filter "
            "cannot take. Pass dt=, or describe each sensor's noise as control.tf(k, 1), with the intensity k**2."
        )
    return model


def _period(view: PlantView, dt: float | None) -> float:
    """The period of the signals, or zero for continuous time. A plant's dt=True counts as 1."""
    own = float(view.dt)
    if dt is None:
        return own
    h = positive(dt, "dt")
    if own and not same_time_base(own, h):
        raise ArgumentError(f"dt={h:g}, but the plant is discrete with dt={view.dt}; leave dt out.")
    return own or h


def _input_source(view: PlantView, plant: LPVSystem, statistics: Statistics) -> tuple[LPVSystem, Array]:
    """The system from [known inputs; white noises] to all the plant's inputs, and its stationary covariance."""
    h = statistics.h
    to_targets = plant.D[len(view.known) + len(view.sensors) :]
    shapings = []
    for j in view.disturbances:
        shaping = statistics.sources[j].shaping
        if h and shaping.D.any() and to_targets[:, j].any():
            shaping = _with_noise_as_state(shaping, h)
        shapings.append(shaping)
    X = la.block_diag(np.zeros((0, 0)), *(stationary_covariance(shaping, h) for shaping in shapings))

    nothing = white(0.0).outputs(slice(0))
    disturbances = reduce(LPVSystem.beside, shapings, nothing)
    means = statistics.means[view.disturbances]
    if means.any():
        disturbances = disturbances.with_matrices(
            A=np.pad(disturbances.A.constant, (0, 1)),
            B=np.pad(disturbances.B.constant, ((0, 1), (0, 0))),
            C=np.column_stack([disturbances.C.constant, means]),
        )
        X = np.pad(X, (0, 1))
    if view.discrete:
        disturbances = in_shift_form(disturbances, h)
    source = disturbances.static(np.eye(len(view.known))).beside(disturbances)
    return source.outputs(np.argsort(view.known + view.disturbances)), X


def _with_noise_as_state(shaping: LPVSystem, h: float) -> LPVSystem:
    """The same signal, with the present sample of its noise as a state, so that the filter estimates that too."""
    F, G, C, D = shaping.at_centre()
    noises = shaping.ninputs
    replaced_each_step = np.eye(noises) / h
    return shaping.with_matrices(
        A=np.block([[F, G], [np.zeros((noises, len(F))), -replaced_each_step]]),
        B=np.vstack([np.zeros_like(G), replaced_each_step]),
        C=np.hstack([C, D]),
        D=np.zeros_like(D),
    )
