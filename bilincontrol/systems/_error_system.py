"""The one builder of error systems: from a plant's inputs to z - z_hat.

Every family's proof is about such a system. They differ in the coordinates s = T [x; xf] that
they prove it in.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import Array
from ..numerics._polynomial import PolyMatrix
from ._lpv import LPVSystem

# Terms that cancel in exact arithmetic leave at most this fraction of their size: some fifty roundings.
_CANCELLATION = 1e-14


def error_system(plant: LPVSystem, filt: LPVSystem, weight: LPVSystem | None = None) -> LPVSystem:
    """Return the system from the plant's inputs to ``weight (z - z_hat)``, in the state [x; xf; the weight's].

    The plant's outputs are the filter's inputs, then the targets z.
    """
    error = _compared(plant, filt.with_matrices(C=-filt.C, D=-filt.D))
    return error if weight is None else error.then(weight)


def _compared(plant: LPVSystem, filt: LPVSystem) -> LPVSystem:
    """The plant's targets plus the filter's outputs."""
    targets = filt.noutputs
    B = PolyMatrix.block([[filt.B, np.zeros((filt.n, targets))]])
    D = PolyMatrix.block([[filt.D, np.eye(targets)]])
    return plant.then(filt.with_matrices(B=B, D=D))


@dataclass(frozen=True)
class Tracking:
    """Says that a filter's state follows Psi x, so that the error depends on Psi x - xf and not on x itself.

    A full-order observer has Psi = I. The plant then need not be stable. `kept` has a column for
    each direction of x that the error still depends on, and `read` the rows that give those
    coordinates, with ``read @ kept = I``.

    `tolerance` is for a Psi that was computed: what should cancel may leave that fraction of the
    largest term in its row.
    """

    Psi: Array
    kept: Array
    read: Array
    tolerance: float = 0.0

    @staticmethod
    def alone(Psi: Array, tolerance: float = 0.0) -> "Tracking":
        """The coordinates s = Psi x - xf."""
        n = Psi.shape[1]
        return Tracking(Psi, np.zeros((n, 0)), np.zeros((0, n)), tolerance)

    @staticmethod
    def beside_plant(Psi: Array, tolerance: float = 0.0) -> "Tracking":
        """The coordinates s = [x; Psi x - xf], which leave nothing out."""
        identity = np.eye(Psi.shape[1])
        return Tracking(Psi, identity, identity, tolerance)

    def coordinates(self, weight_states: int = 0) -> Array:
        """T, with s = T [x; xf; the weight's state]."""
        order = len(self.Psi)
        T = np.block([[self.read, np.zeros((len(self.read), order))], [self.Psi, -np.eye(order)]])
        return la.block_diag(T, np.eye(weight_states))

    def right_inverse(self) -> Array:
        """R with T R = I: for each s, one state [x; xf] that has it."""
        order, n = self.Psi.shape
        return np.block([[self.kept, np.zeros((n, order))], [self.Psi @ self.kept, -np.eye(order)]])


def tracking_error_system(
    plant: LPVSystem, filt: LPVSystem, tracking: Tracking, weight: LPVSystem | None = None
) -> LPVSystem | None:
    """Return `error_system` in the coordinates of `tracking`, or None if the error depends on more than those.

    With s = T [x; xf] and T R = I, that needs T A = (T A R) T and C = (C R) T for every u. These
    are the Sylvester equations of an unbiased filter, and Af = A - G C for an observer.
    """
    T = tracking.coordinates()
    whole = error_system(plant, filt)
    error = whole.projected(tracking.right_inverse(), T)
    # The same products on absolute values give the size of the terms that must cancel.
    sizes = _compared(plant.map(abs), filt.map(abs))
    dynamics_cancel = _cancels(T @ whole.A - error.A @ T, np.abs(T) @ sizes.A + abs(error.A) @ np.abs(T), tracking)
    outputs_cancel = _cancels(whole.C - error.C @ T, sizes.C + abs(error.C) @ np.abs(T), tracking)
    if not (dynamics_cancel and outputs_cancel):
        return None
    return error if weight is None else error.then(weight)


def _cancels(residual: PolyMatrix, size: PolyMatrix, tracking: Tracking) -> bool:
    largest_in_row = np.hstack(size.coefficients()).max(axis=1, keepdims=True, initial=0.0)
    for monomial in [(), *residual.terms]:
        allowed = _CANCELLATION * size.coefficient(monomial) + tracking.tolerance * largest_in_row
        if not np.all(np.abs(residual.coefficient(monomial)) <= allowed):
            return False
    return True
