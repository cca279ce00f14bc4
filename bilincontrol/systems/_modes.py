"""The modes that a filter must copy, since they are not stable: integrators, biases and the like.

Let the columns of V hold them, and let every A(u) map that span into itself. In the coordinates
x = V x1 + W x2 the plant is block triangular, and x2 does not feel x1:

    x1' = A1 x1 + a,    x2' = A2 x2 + B2 d,    a = A12 x2 + B1 d.

A filter whose first states follow x1 leaves an error that depends on x2 and a alone. What remains
is a stable problem on the *quotient* plant, with the state x2 and the further output a.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import EPS, Array
from ..numerics._polynomial import PolyMatrix
from ..numerics._scaling import state_scale
from ..numerics._stability import not_stable_first
from ..numerics._subspaces import invariant_span
from ._box import some_corners
from ._error_system import Tracking
from ._lpv import Frozen, LPVSystem

_ENTRY_ROUND_OFF = 100 * EPS  # of a computed basis, relative to its largest entry
_NEW_DIRECTION = 1e-9  # a computed subspace is invariant up to less than this
_CORNERS = 16  # that are searched for unstable poles, beside the centre
_SEARCHED_STATES = 300  # above this a corner costs seconds, and only the centre is searched

# V is computed, so what should cancel on it may leave this fraction of the largest term in its row.
TOLERANCE = 1e-10


def _not_stable_span(A: Array, discrete: bool) -> Array:
    """An orthonormal basis for the modes of A that are not stable by more than round-off."""
    _, vectors, count = not_stable_first(A, discrete)
    return vectors[:, :count]


@dataclass(frozen=True)
class CopiedModes:
    """Coordinates [x1; x2] = inverse @ x, x = basis @ [x1; x2], with `count` states in x1."""

    basis: Array
    inverse: Array
    count: int

    @staticmethod
    def leading(n: int, count: int) -> "CopiedModes":
        """The first states themselves: none of them, or all, as for a full-order observer."""
        return CopiedModes(np.eye(n), np.eye(n), count)

    @staticmethod
    def of(plants: Sequence[LPVSystem]) -> "CopiedModes":
        """The least subspace that holds the modes that are not stable, and is invariant for every plant and u."""
        n = plants[0].n
        scale = plants[0].centred().state_scale()
        scaled = [plant.rescaled(scale) for plant in plants]
        bounds = plants[0].bounds
        points = [bounds.mean(axis=1), *(some_corners(bounds, _CORNERS) if n <= _SEARCHED_STATES else ())]
        start = np.hstack([_not_stable_span(plant.A.at(u), plant.discrete) for plant in scaled for u in points])
        if not start.size:
            return CopiedModes.leading(n, 0)
        shift = np.eye(n) if plants[0].discrete else np.zeros((n, n))
        maps = [M for plant in scaled for M in (plant.centred().A - shift).coefficients()]
        span = invariant_span(start, maps, _NEW_DIRECTION)
        count = span.shape[1]
        # x1 consists of some of the plant's own states, and x2 of the others less what x1 explains.
        pivots = la.qr(span.T, mode="r", pivoting=True)[1]
        first, rest = np.sort(pivots[:count]), np.sort(pivots[count:])
        explained = np.linalg.solve(span[first].T, span[rest].T).T
        explained[np.abs(explained) < _ENTRY_ROUND_OFF * n] = 0.0
        shear = np.zeros((n, n))
        shear[count:, :count] = explained * scale[rest, None] / scale[first]
        order = np.eye(n)[np.r_[first, rest]]
        return CopiedModes(order.T @ (np.eye(n) + shear), (np.eye(n) - shear) @ order, count)

    def with_further_states(self, extra: int) -> "CopiedModes":
        """For the plant with stable states appended that drive it, such as those of weights."""
        more = np.eye(extra)
        return CopiedModes(la.block_diag(self.basis, more), la.block_diag(self.inverse, more), self.count)

    def split(self, plant: LPVSystem) -> LPVSystem:
        """The plant in the state [x1; x2], with exact zeros where only round-off acts on x1."""
        if not self.count:
            return plant
        moved = plant.projected(self.basis, self.inverse)
        sizes = plant.map(abs).projected(np.abs(self.basis), np.abs(self.inverse))

        def cleaned(M: PolyMatrix, size: PolyMatrix, rows: int) -> PolyMatrix:
            def clean(monomial: tuple[int, ...]) -> Array:
                term = M.coefficient(monomial).copy()
                on_x1 = term[:, : self.count]
                on_x1[np.abs(on_x1) <= TOLERANCE * size.coefficient(monomial)[:, : self.count]] = 0.0
                on_x1[rows:] = 0.0
                return term

            return PolyMatrix(clean(()), [(monomial, clean(monomial)) for monomial in M.terms])

        return moved.with_matrices(A=cleaned(moved.A, sizes.A, self.count), C=cleaned(moved.C, sizes.C, plant.noutputs))

    def tracking(self, followed: Array) -> Tracking:
        """For a filter whose state follows ``followed @ x1``."""
        k = self.count
        return Tracking(followed @ self.inverse[:k], self.basis[:, k:], self.inverse[k:], TOLERANCE)

    def followed_by(self, plant: Frozen, filt: Frozen) -> Tracking | None:
        """The one way in which a stable filter can follow x1. Whether its error is then free of x1 is not tested.

        It solves T1 A1 - Af T1 = Bf C V. Both systems are in the same form: continuous, discrete or delta.
        """
        V = self.basis[:, : self.count]
        A1 = self.inverse[: self.count] @ plant.A @ V
        drive = filt.B @ plant.C[: filt.B.shape[1]] @ V
        if not (self.count and len(filt.A)):
            return None
        scale = state_scale(filt.A, (), filt.B, filt.C)[:, None]
        followed = scale * la.solve_sylvester(-filt.A * scale.T / scale, A1, drive / scale)
        # The states that follow nothing get exact zeros, since round-off has no other term to be judged against.
        size = np.abs(followed / scale)
        followed[size <= _ENTRY_ROUND_OFF * size.max(axis=0)] = 0.0
        return self.tracking(followed) if np.isfinite(followed).all() else None


def quotient(split: LPVSystem, count: int, measured: int) -> LPVSystem:
    """The plant without x1, with the outputs [the first `measured`; a; the others].

    `split` has the state [x1; x2], and is continuous or in delta form.
    """
    if not count:
        return split
    A, B, C, D = split.matrices
    return split.with_matrices(
        A=A[count:, count:],
        B=B[count:],
        C=PolyMatrix.block([[C[:measured, count:]], [A[:count, count:]], [C[measured:, count:]]]),
        D=PolyMatrix.block([[D[:measured]], [B[:count]], [D[measured:]]]),
    )
