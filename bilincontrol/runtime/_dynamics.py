"""The linear dynamics behind a recursion, from which its state at rest and its round-off are found."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics._arrays import Array, psd_factor
from ..numerics._polynomial import PolyMatrix
from ..numerics._riccati import kalman_gain
from ..numerics.kernels._held import held_record
from ..systems._lpv import LPVSystem
from ..systems._recursion import Recursion
from .kernels._kalman import DISCRETE, SAMPLED
from .kernels._kalman_held import held_kalman_record
from .kernels._kalman_records import kalman_record, scheduled_kalman_record
from .kernels._nonlinear import nonlinear_record
from .kernels._unknown_input import unknown_input_record


@dataclass(frozen=True)
class Dynamics:
    """A filter as a system in the kernel's own state x, with the inputs v = [known inputs; sensors].

    Attributes
    ----------
    system : LPVSystem
        Affine. A(u) x + B(u) v is x', or in discrete time the change of x in a step, so it is zero at rest.
    index : list of int
        Where its parameters u stand in v. One without bounds has (0, 0) in `system.bounds`.
    has_rest : bool
        Whether the filter comes to rest where this system does.
    start : array
        The default state.
    moving : array of bool
        False for a state that stays at its start, such as a signal's known mean.
    """

    system: LPVSystem
    index: list[int]
    has_rest: bool
    start: Array
    moving: Array


def dynamics_of(recursion: Recursion, limits: dict[int, Array], dt: float) -> Dynamics:
    """A fixed-gain filter's own dynamics, less any nonlinearity, or a Kalman filter's with its steady gain."""
    constants = recursion.constants
    start = recursion.memory["x"].copy()
    moving = np.ones(len(start), bool)
    if recursion.kernel is unknown_input_record:
        # Its input is an integrated record, which does not stand still when the plant does.
        n, sensors = constants["Br"].shape
        free = LPVSystem.linear(constants["Ar"], np.zeros((n, sensors)), np.eye(n), np.zeros((n, sensors)), False)
        return Dynamics(free, [], has_rest=False, start=start, moving=moving)
    index = [int(i) for i in constants["index"]]
    bounds = np.array([limits.get(i, (0.0, 0.0)) for i in index], dtype=float).reshape(-1, 2)
    if recursion.kernel in (held_record, nonlinear_record):
        system = _fixed_gain(constants, bounds)
    elif recursion.kernel in (kalman_record, scheduled_kalman_record, held_kalman_record):
        system, moving = _steady_observer(recursion, bounds, dt)
    else:
        raise NotImplementedError(f"dynamics_of does not know the kernel {recursion.kernel.__name__}.")
    if system.discrete:
        system = replace(system, A=system.A - np.eye(system.n))
    return Dynamics(system, index, has_rest=recursion.kernel is not nonlinear_record, start=start, moving=moving)


def _affine(stack: Array) -> PolyMatrix:
    return PolyMatrix.affine(stack[0], stack[1:])


def _fixed_gain(constants: dict[str, Any], bounds: Array) -> LPVSystem:
    C = PolyMatrix.affine(constants["C"], constants["Cu"])
    D = PolyMatrix.affine(constants["D"], constants["Du"])
    return LPVSystem(_affine(constants["A"]), _affine(constants["B"]), C, D, bounds, bool(constants["discrete"]))


def _steady_observer(recursion: Recursion, bounds: Array, dt: float) -> tuple[LPVSystem, Array]:
    """x' = A(u) x + B(u) u + K (y - C(u) x - D(u) u), with K near the steady Kalman gain at the centre of the bounds.

    Where u and y are those of the plant at rest, the observer rests at the plant's state whatever K is.
    The second result marks the states that move.
    """
    constants = recursion.constants
    centre = bounds.mean(axis=1)
    A = _affine(constants["A"])
    n = A.shape[0]
    if "B_terms" in constants:
        B, C, D, L, Dz = (_affine(constants[f"{name}_terms"]) for name in ("B", "C", "D", "L", "Dz"))
        noises = np.vstack([_affine(constants[name]).at(centre) for name in ("Bn_terms", "Dn_terms")])
    else:
        B, C, D, L, Dz = (PolyMatrix(constants[name]) for name in ("B", "C", "D", "L", "Dz"))
        noises = psd_factor(np.block([[constants["Q"], constants["S"].T], [constants["S"], constants["R"]]]))
    # A variance R in each sample acts as the intensity R dt.
    sensor_noise = noises[n:] * (np.sqrt(dt) if constants["form"] == SAMPLED else 1.0)
    discrete = constants["form"] == DISCRETE
    change = A - np.eye(n) if discrete else A
    causes = [*change.coefficients(), *B.coefficients(), noises[:n], recursion.memory["UD"].T]
    moving = np.abs(np.hstack(causes)).sum(axis=1) > 0
    K = np.zeros((n, C.shape[0]))
    if moving.any():
        own = A.at(centre)[np.ix_(moving, moving)]
        gain = kalman_gain(own, noises[:n][moving], C.at(centre)[:, moving], sensor_noise, discrete)
        # Where no gain is stabilising, the model alone must do.
        K[moving] = 0.0 if gain is None else gain
    no_sensors = np.zeros((L.shape[0], C.shape[0]))
    inputs = PolyMatrix.block([[B - K @ D, K]])
    return LPVSystem(A - K @ C, inputs, L, PolyMatrix.block([[Dz, no_sensors]]), bounds, discrete), moving
