"""An estimation problem for a continuous plant and a filter that runs with the period h.

The plant stays continuous, since its exact step is no polynomial in u. What is discrete already is
held in delta form (see `numerics._delta`), as an `LPVSystem` that is not marked discrete.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import EPS, Array, psd_factor
from ..numerics._delta import mean_flow, mean_gramian
from ..support._arguments import positive
from ..support._types import LinearSystem, Weights
from ._bilinear import BilinearSS, view_of
from ._estimation import Estimation
from ._lpv import LPVSystem
from ._posing import Uncertain, after_input_weight, diagonal_weight, pose, scalar_weight, weights_by_name


def held_step(system: LPVSystem, h: float) -> LPVSystem:
    """The delta form of a continuous system whose inputs are held. Its A must be constant."""
    scale = system.state_scale()
    flow = mean_flow(system.rescaled(scale).A.constant, h) * (scale[:, None] / scale)
    return system.with_matrices(A=flow @ system.A, B=flow @ system.B)


def delta_form(filt: LPVSystem, h: float) -> LPVSystem:
    """The delta form of a discrete system."""
    return replace(filt, A=(filt.A - np.eye(filt.n)) / h, B=filt.B / h, discrete=False)


@dataclass(frozen=True)
class SampledProblem:
    """The state of a filter's error is [x; disturbances' weights; known inputs' weights; xf; targets' weights].

    Attributes
    ----------
    continuous : Estimation
        Its plants include every static weight, and the dynamic weights of disturbances. Its
        `weight`, which takes samples of the error, is in delta form.
    known_weight : LPVSystem
        In delta form, over all inputs: the identity, but for the dynamic weights of known inputs.
    held : array of bool
        The inputs that are constant over a step: the known ones, and disturbances that reach an
        output directly. The others are *free*, and count by their mean square over the step.
    h : float
    """

    continuous: Estimation
    known_weight: LPVSystem
    held: Array
    h: float

    def frozen(self, plant: LPVSystem, u: Array) -> LPVSystem:
        """The exact step of one of the plants at u, in delta form, with the known inputs' weights.

        The columns of free inputs are zero. Further inputs stand for them, through a factor of their
        mean Gramian.
        """
        scale = plant.state_scale()
        A, B, C, D = plant.rescaled(scale).at(u)
        flow = mean_flow(A, self.h)
        factor = B[:, :0]
        if B[:, ~self.held].any():
            factor = psd_factor(mean_gramian(A, B[:, ~self.held], self.h), len(A) * EPS)
        G = np.hstack([flow @ B * self.held, factor])
        step = LPVSystem.linear(flow @ A, G, C, np.pad(D, ((0, 0), (0, factor.shape[1]))), False)
        return self.with_known_weight(step.rescaled(1 / scale))

    def with_known_weight(self, step: LPVSystem, leading: int = 0) -> LPVSystem:
        """Drive a step through `known_weight`. Its `leading` inputs, and any after the plant's, pass it by."""
        if not self.known_weight.n:
            return step
        trailing = step.ninputs - leading - len(self.held)
        weight = step.static(np.eye(leading)).beside(self.known_weight).beside(step.static(np.eye(trailing)))
        return after_input_weight(step, weight)


def held_inputs(problem: Estimation) -> Array:
    """The known inputs, and those that reach an output directly: a sample of a free input could be any size."""
    held = np.any([M.any(axis=0) for plant in problem.plants for M in plant.D.coefficients()], axis=0)
    held[list(problem.known)] = True
    return held


def _has_states(weight: float | LinearSystem, name: str) -> bool:
    return bool(scalar_weight(weight, f"weights[{name!r}]", 0).nstates)


def pose_sampled(
    plant: BilinearSS, job: str, h: float, uncertain: Uncertain = (), weights: Weights | None = None
) -> SampledProblem:
    """Build the problem for a continuous plant and continuous weights."""
    h = positive(h, "dt")
    view = view_of(plant)
    if view.dt:
        raise ArgumentError(f"dt is for a continuous plant, but this one is discrete, with dt={view.dt}; leave dt out.")
    named = weights_by_name(view, weights)
    known = [view.inputs[i] for i in view.known]
    # A known input is held after its weight, so a dynamic weight on it acts on samples.
    on_samples = {name: named[name] for name in known if name in named and _has_states(named[name], name)}
    problem = pose(plant, job, uncertain, {name: item for name, item in named.items() if name not in on_samples})
    known_weight = diagonal_weight(view.inputs, on_samples, view.dt, problem.nominal)
    sampled = replace(problem, weight=held_step(problem.weight, h))
    return SampledProblem(sampled, held_step(known_weight, h), held_inputs(problem), h)
