"""Whether a sampled filter copies the modes that its certificate leaves out.

Let the columns of V span what T leaves out of x, with A(u) V = V A1 for a constant A1 whose delta
form is F1. The error does not depend on those modes if, for every u,

    Psi V F1 = Ff(u) Psi V + Gf(u) C(u) V,      L(u) V = Cf(u) Psi V + Df(u) C(u) V.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import EPS, Array
from ..numerics._delta import mean_flow
from ..numerics._polynomial import PolyMatrix, as_polynomial
from ._error_system import Tracking
from ._lpv import LPVSystem
from ._modes import CopiedModes
from ._sampled import SampledProblem, delta_form, held_step

_CANCELLATION = 1e-13  # of the largest term in a row: some hundreds of roundings, for a V that is computed here
_STORED_STEP = 4 * EPS  # a filter stores I + h F, which rounds the diagonal of h F by about this
_LOOSEST = 1e-6  # a filter whose storage loses more than this does not copy a mode


def with_further_states(tracking: Tracking, n: int) -> Tracking:
    """The same for a plant of n states, whose further ones the error keeps."""
    extra = n - tracking.Psi.shape[1]
    return replace(
        tracking,
        Psi=np.pad(tracking.Psi, ((0, 0), (0, extra))),
        kept=la.block_diag(tracking.kept, np.eye(extra)),
        read=la.block_diag(tracking.read, np.eye(extra)),
    )


def tracks_samples(plant: LPVSystem, filt: LPVSystem, tracking: Tracking, h: float) -> bool:
    """Whether the equations above hold up to round-off. A continuous filter holds its samples.

    `tracking` may cover further states after the plant's, if it keeps them.
    """
    n = plant.n
    width = tracking.Psi.shape[1]
    tolerance = max(tracking.tolerance, _CANCELLATION)
    if len(tracking.Psi) != filt.n or width < n:
        return False
    identity = np.eye(len(tracking.read))
    if np.any(
        np.abs(tracking.read @ tracking.kept - identity) > tolerance * (np.abs(tracking.read) @ np.abs(tracking.kept))
    ):
        return False
    count = width - len(tracking.read)
    if not count:
        return True
    scale = plant.state_scale()
    left_out = np.eye(width) - tracking.kept @ tracking.read
    if left_out[n:].any():
        return False
    V = la.qr(left_out[:n] / scale[:, None] * np.r_[scale, np.ones(width - n)], pivoting=True, mode="economic")[0][
        :, :count
    ]
    plant = plant.rescaled(scale)
    Psi = tracking.Psi[:, :n] * scale
    A1 = V.T @ plant.A.offset @ V

    def cancels(residual: PolyMatrix, size: PolyMatrix, allowance: Array | float = 0.0) -> bool:
        # Parameters have units too, so each term counts by the most that it reaches in the box.
        reach = np.abs(plant.bounds).max(axis=1, initial=0.0)
        largest = size.at(reach).max(axis=1, keepdims=True, initial=0.0)
        return bool(np.all(abs(residual).at(reach) <= tolerance * largest + allowance))

    if not cancels(plant.A @ V - V @ A1, abs(plant.A) + np.abs(V) @ np.abs(V.T @ plant.A.offset)):
        return False
    F1 = mean_flow(A1, h) @ A1
    followed = Psi @ V
    stored = _STORED_STEP / h * np.abs(followed) if filt.discrete else 0.0
    if filt.discrete:
        filt = delta_form(filt, h)
    elif not filt.A.terms:
        filt = held_step(filt, h)
    elif not cancels(as_polynomial(followed @ A1), np.abs(Psi) @ abs(plant.A)):
        return False  # such a filter's step is no polynomial, so it can copy only modes that stand still
    measured = plant.C[: filt.ninputs]
    targets = plant.C[filt.ninputs :]
    step_size = abs(filt.A) @ np.abs(Psi) + abs(filt.B) @ abs(measured)
    output_size = abs(targets) + abs(filt.C) @ np.abs(Psi) + abs(filt.D) @ abs(measured)
    dynamics_cancel = cancels(followed @ F1 - (filt.A @ Psi + filt.B @ measured) @ V, step_size, stored)
    return dynamics_cancel and cancels((targets - filt.C @ Psi - filt.D @ measured) @ V, output_size)


def sampled_tracking(problem: SampledProblem, filt: LPVSystem) -> Tracking | None:
    """How a filter would have to follow the modes that are not stable; None if there are none, or it cannot."""
    h = problem.h
    plants = problem.continuous.plants
    modes = CopiedModes.of(plants)
    if not modes.count:
        return None
    centre = plants[0].bounds.mean(axis=1)
    own = (delta_form(filt, h) if filt.discrete else held_step(filt.frozen(centre), h)).at(centre)
    tracking = modes.followed_by(held_step(plants[0].frozen(centre), h).at_centre(), own)
    if tracking is None or not filt.discrete:
        return tracking
    # The rounding of I + h F moves what the filter follows, the more the slower its poles are.
    slowest = h * np.abs(np.linalg.eigvals(own.A)).min()
    return replace(tracking, tolerance=tracking.tolerance + _STORED_STEP / max(slowest, _STORED_STEP / _LOOSEST))
