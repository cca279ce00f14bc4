"""What every H-infinity method is given, and what it returns."""

from dataclasses import dataclass

import numpy as np

from ...certificates._attempts import proven_gamma
from ...certificates._certificate import Certificate
from ...numerics._arrays import Array
from ...support._jobs import Clock
from ...systems._estimation import Estimation
from ...systems._lpv import LPVSystem


@dataclass(frozen=True)
class Options:
    """The checked options of `hinf_bilinear_filter`. `free` is False for the Luenberger structure."""

    free: bool
    method: str
    solver: str | None
    max_pole: float | None
    starts: int | None
    clock: Clock


@dataclass(frozen=True)
class Design:
    """A filter, its checked certificate, and the values of gamma on the way to it."""

    filt: LPVSystem
    certificate: Certificate
    history: tuple[float, ...]
    method: str

    @staticmethod
    def direct(filt: LPVSystem, certificate: Certificate, method: str) -> "Design":
        """A design that took one step."""
        return Design(filt, certificate, (proven_gamma(certificate),), method)

    @property
    def gamma(self) -> float:
        return proven_gamma(self.certificate)


def with_idle_states(design: Design, order: int, trailing: int) -> tuple[LPVSystem, Array]:
    """The same filter with further states that nothing drives or reads, and a P that proves the same gamma.

    `trailing` states, those of the targets' weight, follow the filter's in P.
    """
    filt, P = design.filt, design.certificate.P
    extra = order - filt.n
    # Without input, the states need only decay. Their storage is arbitrary, and is made like the last state's.
    A = (0.0 if filt.discrete else -filt.fastest_pole()) * np.eye(extra)
    idle = filt.with_matrices(A=A, B=np.zeros((extra, 0)), C=np.zeros((0, extra)), D=np.zeros((0, 0)))
    at = len(P) - trailing
    larger = np.insert(np.insert(P, [at] * extra, 0.0, axis=0), [at] * extra, 0.0, axis=1)
    larger[at : at + extra, at : at + extra] = P[at - 1, at - 1] * np.eye(extra)
    return filt.beside(idle), larger


def by_gamma(design: Design) -> float:
    return design.gamma


@dataclass(frozen=True)
class Structure:
    """Which entries of a free filter may move, beside all of Af(u), Bf and Lf.

    Attributes
    ----------
    scheduled_inputs : array of bool
        The filter's inputs whose column of Bf may depend on u.
    scheduled_output : bool
        Whether Lf may depend on u.
    """

    scheduled_inputs: Array
    scheduled_output: bool

    @staticmethod
    def like_plant(problem: Estimation) -> "Structure":
        """The terms in u that an observer of these plants would have. The gain on the sensors is constant."""

        def is_scheduled(plant: LPVSystem, j: int) -> bool:
            return bool(plant.B[:, j].terms or plant.D[:, j].terms)

        inputs = [any(is_scheduled(plant, j) for plant in problem.plants) for j in problem.known]
        output = any(plant.C[problem.target_rows].terms for plant in problem.plants)
        return Structure(np.r_[np.array(inputs, bool), np.zeros(problem.sensors, bool)], output)
