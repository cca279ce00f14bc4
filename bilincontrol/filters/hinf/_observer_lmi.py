"""The full-order observer by convex LMIs."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ...analysis._vertex_lmi import MARGINS
from ...errors import NoCertificateError, SolverError
from ...numerics._arrays import Array, nonzero
from ...numerics._family import Family
from ...numerics._lmi import Expression, Program, product, value
from ...numerics._scaling import Frame, balanced_frame
from ._filtering_riccati import injected, steadying_gain

BACK_OFF = 1.004


def observer_frame(family: Family, sensors: int, guess: float) -> tuple[Frame, Family, Array, Array]:
    """Scale the problem by the error of a Kalman filter, which is stable even where the plant is not.

    Returns the frame, the family in it, the Kalman gain and the unit of each sensor.
    """
    first = steadying_gain(family, sensors, family.bounds.mean(axis=1), always=True)
    error = injected(family, first)
    frame = balanced_frame(replace(error, C=error.C[sensors:], D=error.D[sensors:]), 1e-4)
    if guess > 1e-3 * frame.gain:
        frame = Frame(
            frame.T * np.sqrt(guess / frame.gain), frame.Tinv / np.sqrt(guess / frame.gain), frame.rate, guess
        )
    scaled = frame.enter(error)
    units = nonzero(la.norm(np.hstack([scaled.C, scaled.D])[:sensors], axis=1))
    rows = np.diag(np.r_[1 / units, np.ones(len(family.C) - sensors)])
    return frame, scaled.mixed(rows), first, units * frame.gain


def _inequalities(
    program: Program, f: Family, sensors: int, gamma: Expression, margin: float, radius: float | None
) -> tuple[Expression, Expression]:
    P, Y = program.symmetric(f.n), program.matrix(f.n, sensors)
    program.positive(P, margin)
    PB = product(P, f.B) - product(Y, f.D[:sensors])
    for A in f.vertices():
        PA = P @ A - product(Y, f.C[:sensors])
        program.bounded_real(P, PA, PB, f.C[sensors:], f.D[sensors:], gamma, f.discrete, margin)
        if radius is not None:
            program.decreasing(P, PA / radius, True, margin)
    return P, Y


def lmi_gains(
    family: Family, sensors: int, guess: float, solver: str | None, max_pole: float | None = None
) -> list[tuple[Array, Array]]:
    """Pairs (G, P) for an observer: one near the optimum with a moderate gain, then the optimum itself."""
    frame, f, first, units = observer_frame(family, sensors, guess)
    radius = None if max_pole is None else 0.999 * max_pole / frame.rate
    failure: Exception = SolverError("The observer's LMIs could not be solved.")

    def physical(P: Expression, Y: Expression, gamma: float) -> tuple[Array, Array]:
        G = np.linalg.lstsq(value(P), value(Y), rcond=None)[0]
        return first + frame.rate * frame.T @ G / units, frame.lyapunov(gamma * value(P))

    for margin in MARGINS:
        program = Program(solver)
        gamma = program.scalar()
        P, Y = _inequalities(program, f, sensors, gamma, margin, radius)
        program.require(gamma >= 1e-3)
        try:
            program.minimize(gamma)
        except (SolverError, NoCertificateError) as error:
            failure = error
            continue
        least = float(value(gamma))
        found = [physical(P, Y, least)]
        # The infimum often needs an unbounded gain, so give way a little and make G'PG small.
        program = Program(solver)
        P, Y = _inequalities(program, f, sensors, BACK_OFF * least, 10 * margin, radius)
        size, floor = program.scalar(), program.scalar()
        program.negative([[-size * np.eye(sensors), Y.T], [floor * np.eye(f.n) - P]])
        program.require(floor >= 0)
        program.negative([[-size * np.eye(1), np.ones((1, 1))], [-floor * np.eye(1)]])
        try:
            program.minimize(size)
        except (SolverError, NoCertificateError):
            return found
        return [physical(P, Y, BACK_OFF * least), *found]
    raise failure
