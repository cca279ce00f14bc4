"""The full-order observer by convex LMIs.

The error x - xf obeys (A(u) - G C(u), B(u) - G D(u)). With Y = P G, its bounded-real inequality is
linear in P and Y at each corner. This is equation (22) of doi:10.1109/TSP.2014.2385656.
The systems here go from the disturbances to [sensors; targets].
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ...certificates._attempts import BACK_OFF
from ...certificates._lmi import Expression, Program, product, value
from ...errors import FAILURES
from ...numerics._arrays import Array, nonzero
from ...systems._frame import Frame, balanced_frame
from ...systems._lpv import LPVSystem
from ._injection import injected, stabilising_gain

_HANKEL_FLOOR = 1e-4  # a Kalman filter's error has many faint states, which must not be magnified
_USEFUL_GUESS = 1e-3  # a lower bound below this fraction of the Kalman filter's gain says nothing of gamma's size
_LEAST_GAMMA = 1e-3  # in the frame; it keeps the gain finite where perfect sensors would allow gamma = 0
_POLE_ROOM = 0.999  # of max_pole, so that the solver's tolerance cannot carry a pole over it
_WIDER_MARGIN = 10  # once gamma has backed off, a stricter inequality costs nothing


@dataclass(frozen=True)
class ScaledObserver:
    """An observer's problem in the frame of a Kalman filter's error, which is stable even where the plant is not.

    `system` has that Kalman gain injected, and its sensors are divided by `sensor_units`.
    """

    frame: Frame
    system: LPVSystem
    kalman_gain: Array
    sensor_units: Array

    @property
    def sensors(self) -> int:
        return len(self.sensor_units)


def scaled_observer(system: LPVSystem, sensors: int, guess: float) -> ScaledObserver:
    """`guess` is the expected gamma, or zero."""
    kalman = stabilising_gain(system, sensors, system.bounds.mean(axis=1), always_kalman=True)
    error = injected(system, kalman)
    frame = balanced_frame(error.outputs(slice(sensors, None)), _HANKEL_FLOOR)
    if guess > _USEFUL_GUESS * frame.gain:
        stretch = np.sqrt(guess / frame.gain)
        frame = Frame(frame.T * stretch, frame.Tinv / stretch, frame.rate, guess, frame.pace)
    return _in_frame(error, kalman, frame, sensors)


def reframed_observer(problem: ScaledObserver, system: LPVSystem, gain: "ObserverGain", gamma: float) -> ScaledObserver:
    """The problem around a known gain, in the coordinates in which its Lyapunov matrix is the identity.

    Those do not depend on the user's coordinates, while the floors in the first frame do.
    """
    error = injected(system, gain.G)
    unit = 1 / np.sqrt(np.diag(gain.P))
    root = np.linalg.cholesky(gain.P * np.outer(unit, unit)).T / unit * np.sqrt(problem.frame.rate) / gamma
    frame = Frame(la.solve_triangular(root, np.eye(len(root))), root, problem.frame.rate, gamma, problem.frame.pace)
    return _in_frame(error, gain.G, frame, problem.sensors)


def _in_frame(error: LPVSystem, injected_gain: Array, frame: Frame, sensors: int) -> ScaledObserver:
    scaled = frame.enter(error)
    centre = scaled.at_centre()
    units = nonzero(la.norm(np.hstack([centre.C, centre.D])[:sensors], axis=1))
    scaled = scaled.mixed(np.diag(np.r_[1 / units, np.ones(error.noutputs - sensors)]))
    return ScaledObserver(frame, scaled, injected_gain, units * frame.gain)


@dataclass(frozen=True)
class ObserverGain:
    """A gain, and a Lyapunov matrix for its error, both in the user's units."""

    G: Array
    P: Array


def _inequalities(
    program: Program, problem: ScaledObserver, gamma: Expression, margin: float, max_pole: float | None
) -> tuple[Expression, Expression]:
    """Impose them, and return the unknowns P and Y."""
    system, sensors = problem.system, problem.sensors
    P = program.symmetric(system.n)
    Y = program.matrix(system.n, sensors)
    program.positive(P, margin)
    for A, B, C, D in system.vertices():
        PA = P @ A - product(Y, C[:sensors])
        PB = product(P, B) - product(Y, D[:sensors])
        program.bounded_real(P, PA, PB, C[sensors:], D[sensors:], gamma, system.discrete, margin, problem.frame.pace)
        if max_pole is not None:
            # Poles within a disc are stable in discrete time, once divided by its radius.
            program.decreasing(P, PA / (_POLE_ROOM * max_pole / problem.frame.rate), True, margin)
    return P, Y


def _physical(problem: ScaledObserver, P: Expression, Y: Expression, gamma: float) -> ObserverGain:
    frame = problem.frame
    G = np.linalg.lstsq(value(P), value(Y), rcond=None)[0]
    return ObserverGain(
        problem.kalman_gain + frame.rate * frame.T @ G / problem.sensor_units, frame.lyapunov(gamma * value(P))
    )


def lmi_gains(problem: ScaledObserver, margin: float, solver: str | None, max_pole: float | None) -> list[ObserverGain]:
    """A moderate gain near the optimum, if one is found, and then the optimum itself."""
    program = Program(solver)
    gamma = program.scalar()
    P, Y = _inequalities(program, problem, gamma, margin, max_pole)
    program.require(gamma >= _LEAST_GAMMA)
    program.minimize(gamma)
    least = float(value(gamma))
    optimum = _physical(problem, P, Y, least)
    # At a slightly larger gamma, find the least `size` with Y'(P - floor I)^-1 Y <= size and 1 / floor <= size.
    # That bounds both G'PG and P^-1, and so G.
    program = Program(solver)
    P, Y = _inequalities(program, problem, BACK_OFF * least, _WIDER_MARGIN * margin, max_pole)
    size = program.scalar()
    floor = program.scalar()
    program.negative([[-size * np.eye(problem.sensors), Y.T], [floor * np.eye(problem.system.n) - P]])
    program.require(floor >= 0)
    program.negative([[-size * np.eye(1), np.ones((1, 1))], [-floor * np.eye(1)]])
    try:
        program.minimize(size)
    except FAILURES:
        return [optimum]
    return [_physical(problem, P, Y, BACK_OFF * least), optimum]
