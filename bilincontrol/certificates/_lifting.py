"""An LFT that models the exactly sampled plants, for the search of scalings. Nothing is proven of it.

In the continuous LFT, p(t) = delta q(t), and delta is constant over a step. So the coefficients of
p and q in Legendre polynomials over the step obey p_j = delta q_j, with the same delta. Keeping
the first few is a Galerkin approximation of the lifted system (Bamieh, Pearson, Francis and
Tannenbaum, Systems Control Lett. 17, 1991). It keeps the loop's energy balance, so a rotation
stays undamped, which it would not if each power of delta were a parameter of its own.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..errors import ArgumentError
from ..numerics._arrays import Array, norm2, psd_factor
from ..numerics._delta import cayley, mean_flow, mean_gramian
from ..numerics._legendre import legendre_step
from ..numerics._lyapunov import Lyapunov
from ..systems._box import some_corners
from ..systems._lpv import LPVSystem
from ..systems._modes import TOLERANCE, CopiedModes, quotient
from ..systems._sampled import SampledProblem
from ._channels import MISMATCH, without_idle_channels, without_weak_channels
from ._lft import LFT, pull_out
from ._plant_box import PlantBox

# A real pole p needs some sqrt(h |p|) terms, and a complex one some h |p|. The cost grows with the cube of all
# the channels, before the weak ones are dropped.
_MOST_TERMS = 60
_MOST_CHANNELS = 600
_TEST_CORNERS = 8
_TEST_CORNERS_IF_LARGE = 2
_LARGE = 300  # states; a corner then costs seconds
_WEAK_INPUT = 1e-5  # a column of this relative size adds its square to the gain


def _lifted_states(lft: LFT, h: float, terms: int) -> LFT:
    """From the coefficients of [p; d] to those of q. It has no other outputs, and all channels come first."""
    k = lft.k
    width = lft.B.shape[1]
    F, G, C, D = legendre_step(lft.A, lft.B, lft.C[:k], h, terms)
    D = D + np.kron(np.eye(terms), lft.D[:k])
    order = np.argsort(np.tile(np.arange(width) >= k, terms), kind="stable")
    return LFT(F, G[:, order], C, D[:, order], np.tile(lft.groups, terms), False)


def _free_columns(lft: LFT, lifted: LFT, held: Array, h: float) -> tuple[Array, Array]:
    """The columns of B and D for what the free inputs do beyond their means."""
    n, k = lifted.n, lifted.k
    free = np.tile(~held, (lifted.B.shape[1] - k) // max(len(held), 1))
    columns = np.vstack([lifted.B, lifted.D])[:, k:][:, free]
    count = int(np.sum(~held))
    if not columns.any():
        return lifted.B[:, :0], lifted.D[:, :0]
    # Each input is judged by its own size, since inputs have unrelated units.
    extra = []
    for j, index in enumerate(lft.k + np.flatnonzero(~held)):
        own = columns[:, j::count]
        gramian = mean_gramian(lft.A, lft.B[:, [index]], h)
        rest = psd_factor(gramian - own[:n] @ own[:n].T)
        further = np.hstack([own[:, 1:], np.pad(rest, ((0, k), (0, 0)))])
        matters = la.norm(further[:n], axis=0) > _WEAK_INPUT * np.sqrt(np.trace(gramian))
        if lft.D[: lft.k, index].any():  # the input is multiplied by a parameter
            matters |= la.norm(further[n:], axis=0) > _WEAK_INPUT * la.norm(own[n:, 0])
        extra.append(further[:, matters])
    B, D = np.vsplit(np.hstack(extra), [n])
    return B, D


def lifted(lft: LFT, held: Array, h: float, terms: int) -> LFT:
    """The delta form of a continuous LFT, with its outputs at the samples.

    The inputs are the channels, the given inputs, and further ones for the variation of those that
    are not `held`. Each channel appears once for each term, and once more at the sample instant.
    """
    scale = lft.state_scale()
    lft = lft.rescaled(scale)
    k = lft.k
    step = _lifted_states(lft, h, terms)
    free_B, free_D = _free_columns(lft, step, held, h)
    within = step.k
    means = slice(within, within + len(held))
    B = np.hstack([step.B[:, :within], np.zeros((lft.n, k)), step.B[:, means], free_B])
    over_step = np.hstack([step.D[:, :within], np.zeros((within, k)), step.D[:, means], free_D])
    at_sample = np.pad(lft.D * np.r_[np.ones(k), held], ((0, 0), (within, free_B.shape[1])))
    groups = np.r_[step.groups, lft.groups]
    whole = LFT(step.A, B, np.vstack([step.C, lft.C]), np.vstack([over_step, at_sample]), groups, False)
    # The two kinds are thinned apart, since they have unrelated sizes.
    kinds = np.r_[step.groups, lft.groups + groups.max(initial=0) + 1]
    thin = without_idle_channels(replace(whole, groups=kinds))
    return replace(thin, groups=thin.groups % (groups.max(initial=0) + 1)).rescaled(1 / scale)


def least_terms(lft: LFT, h: float) -> int:
    """The fewest terms that reproduce the steps at some corners. The LFT should be stable there.

    An error dF in the step takes the fraction 2 |X dF| of the decay of x'X x, where X solves the
    step's Lyapunov equation for the identity.
    """
    loop = lft.rescaled(lft.state_scale()).loop()
    if not (loop.k and loop.n):
        return 1
    most = int(np.clip(_MOST_CHANNELS // loop.k, 2, _MOST_TERMS))
    model = _lifted_states(loop, h, most)  # its leading channels are the model with fewer terms
    term_of = np.repeat(np.arange(most), loop.k)
    box = np.tile([-1.0, 1.0], (loop.groups.max() + 1, 1))
    terms = 1
    for corner in some_corners(box, _TEST_CORNERS if loop.n <= _LARGE else _TEST_CORNERS_IF_LARGE):
        A = loop.frozen(corner).A.constant
        F = mean_flow(A, h) @ A
        equivalent = cayley(F, F[:, :0], F[:0], np.zeros((0, 0)), h)[0]
        solver = Lyapunov(equivalent.T)
        if solver.poles.real.max() >= 0:
            continue  # no proof will be found, whatever the model
        X = solver.solve(np.eye(loop.n))
        while terms < most:
            fewer = model.with_channels(term_of < terms)
            if 2 * norm2(X @ (fewer.frozen(corner).A.constant - F)) <= MISMATCH:
                break
            terms += 1
    return terms


def _split_plants(plants: Sequence[LPVSystem], modes: CopiedModes) -> list[LPVSystem]:
    """The corners of the plants' box in the state [x1; x2], with no output and no term in u that reads x1."""
    k = modes.count
    split = [modes.split(plant) for plant in PlantBox.of(plants).corners()]
    if not k:
        return split
    A1 = split[0].A.offset[:, :k]
    on_x2 = np.arange(plants[0].n) >= k
    for plant in split:
        if plant.A[:, :k].terms or not np.allclose(plant.A.offset[:, :k], A1, rtol=TOLERANCE, atol=0.0):
            raise ArgumentError(
                "With dt, the modes that are not stable must be the same for every u and every uncertain plant, since "
                "the filter has to copy their step exactly. Give them a slow leak, or design in continuous time."
            )
    shared = np.pad(A1, ((0, 0), (0, len(A1) - k)))
    return [plant.with_matrices(A=plant.A * on_x2 + shared, C=plant.C * on_x2) for plant in split]


def terms_needed(problem: SampledProblem, modes: CopiedModes) -> int:
    """The least number of terms for which `lifted_plant` is close to the exact steps."""
    plants = _split_plants(problem.continuous.plants, modes)
    if modes.count == plants[0].n:
        return 1
    return least_terms(pull_out([quotient(plant, modes.count, 0) for plant in plants]), problem.h)


def as_system(lft: LFT) -> LPVSystem:
    """The LFT with its channels open, as a system from [p; d] to [q; e]."""
    return LPVSystem.linear(lft.A, lft.B, lft.C, lft.D, lft.discrete)


def lifted_plant(problem: SampledProblem, modes: CopiedModes, terms: int) -> LFT:
    """The Cayley transform of the sampled quotient plants, which is continuous.

    Its state is [x2; the known inputs' weights], its inputs are [p; d], and its outputs
    [q; measured; a; z]. The inputs d are the plant's, then further ones for the free disturbances.
    """
    plants = _split_plants(problem.continuous.plants, modes)
    lft = lifted(pull_out(plants), problem.held, problem.h, terms)
    step = problem.with_known_weight(as_system(lft), leading=lft.k)
    reduced = quotient(step, modes.count, lft.k + problem.continuous.measured)
    return without_weak_channels(LFT(*cayley(*reduced.at_centre(), problem.h), lft.groups, False))
