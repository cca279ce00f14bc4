"""Linear fractional transformations (LFTs): a linear system with its parameters pulled out as feedback.

If the terms in a centred parameter delta_i factor as U_i V_i', the system is a constant one with
the extra outputs q_i = V_i' [x; d] and the extra inputs p_i = delta_i q_i, which enter through
U_i. Each entry of q is a *channel*. See Zhou, Doyle and Glover, Robust and Optimal Control,
1996, chapter 10.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import Array, nonzero
from ..numerics._factors import equilibrated_factors, thin_factors
from ..numerics._frequency_response import FrequencyResponse, frequency_grid
from ..numerics._polynomial import PolyMatrix
from ..numerics._scaling import state_scale
from ..systems._lpv import LPVSystem
from ._enclosure import affine_enclosures
from ._matrix_box import enclosing_box

_SVD_NOISE = 1e-12  # what an SVD leaves, relative to a row, where two plants have the same factor
_AXIS_RANK = 1e-10  # an axis is a difference of matrices, so it has lost some digits


@dataclass(frozen=True)
class LFT:
    """A linear system from [p; d] to [q; e]. Channel j belongs to the parameter groups[j]."""

    A: Array
    B: Array
    C: Array
    D: Array
    groups: Array
    discrete: bool

    @property
    def n(self) -> int:
        return len(self.A)

    @property
    def k(self) -> int:
        """The number of channels."""
        return len(self.groups)

    def state_scale(self) -> Array:
        return state_scale(self.A, (), self.B, self.C, discrete=self.discrete)

    def rescaled(self, scale: Array) -> "LFT":
        """The LFT in the coordinates x = diag(scale) xs."""
        return replace(self, A=self.A * scale / scale[:, None], B=self.B / scale[:, None], C=self.C * scale)

    def _cut(self, keep: Array, with_outputs: bool, with_inputs: bool) -> "LFT":
        rows = np.r_[keep, np.full(len(self.C) - self.k, with_outputs)]
        columns = np.r_[keep, np.full(self.B.shape[1] - self.k, with_inputs)]
        return LFT(
            self.A, self.B[:, columns], self.C[rows], self.D[np.ix_(rows, columns)], self.groups[keep], self.discrete
        )

    def with_channels(self, keep: Array) -> "LFT":
        """Keep the channels in a mask. The others' parameters stay at their centres."""
        return self._cut(keep, with_outputs=True, with_inputs=True)

    def without_outputs(self) -> "LFT":
        """The system from [p; d] to q."""
        return self._cut(np.ones(self.k, bool), with_outputs=False, with_inputs=True)

    def loop(self) -> "LFT":
        """The system from p to q, which alone decides stability."""
        return self._cut(np.ones(self.k, bool), with_outputs=False, with_inputs=False)

    def factors(self) -> tuple[Array, Array]:
        """(U, V'): how p enters [xdot; e], and how q is read from [x; d]."""
        k = self.k
        return np.vstack([self.B[:, :k], self.D[k:, :k]]), np.hstack([self.C[:k], self.D[:k, k:]])

    def closed(self, unit_box: Array) -> LPVSystem:
        """The centred affine system in the first parameters, with any others at their centres."""
        n, k = self.n, self.k
        U, Vt = self.factors()
        offset = np.block([[self.A, self.B[:, k:]], [self.C[k:], self.D[k:, k:]]])
        M = PolyMatrix.affine(offset, [U[:, self.groups == i] @ Vt[self.groups == i] for i in range(len(unit_box))])
        return LPVSystem(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], unit_box, self.discrete)

    def frozen(self, delta: Array) -> LPVSystem:
        """The linear system with each parameter at a constant value."""
        n, k = self.n, self.k
        U, Vt = self.factors()
        gains = delta[self.groups.astype(int)][:, None]
        M = np.block([[self.A, self.B[:, k:]], [self.C[k:], self.D[k:, k:]]])
        M = M + U @ np.linalg.solve(np.eye(k) - gains * self.D[:k, :k], gains * Vt)
        return LPVSystem.linear(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], self.discrete)

    def response(self) -> FrequencyResponse:
        return FrequencyResponse(self.A, self.B, self.C, self.D, self.discrete)

    def frequencies(self, per_decade: float, resonances: int) -> Array:
        return frequency_grid(self.A, self.discrete, per_decade, resonances)


def system_matrix(system: LPVSystem) -> PolyMatrix:
    """[A B; C D]."""
    return PolyMatrix.block([[system.A, system.B], [system.C, system.D]])


def signal_units(system: LPVSystem, scale: Array) -> tuple[Array, Array]:
    """Sizes for the rows and the columns of [A B; C D], in which every block is about as large as A."""

    def largest(M: PolyMatrix, axis: int) -> Array:
        return np.max([np.abs(each).max(axis=axis, initial=0.0) for each in M.coefficients()], axis=0)

    scaled = system.rescaled(scale)
    rate = float(largest(scaled.A, 0).max(initial=0.0)) or 1.0
    outputs = nonzero(largest(scaled.C, 1) / rate)
    inputs = rate / nonzero(np.maximum(largest(scaled.B, 0), largest(scaled.D / outputs[:, None], 0)))
    return np.r_[scale, outputs], np.r_[scale, inputs]


def pull_out(systems: Sequence[LPVSystem]) -> LFT:
    """Return an LFT whose range holds the convex hull of these systems.

    Each parameter is one group of channels. The systems' differences add further groups, which
    act on q as well, because an uncertain N is a product of two parameters.
    """
    centred = affine_enclosures(systems)
    first = centred[0]
    n = first.n
    scale = first.state_scale()
    rows, columns = signal_units(first, scale)
    matrices = [system_matrix(system) for system in centred]
    U, right_factors, groups = _shared_factors(matrices, len(first.bounds), rows, columns)
    k = len(groups)
    # From [x; d] to [xdot; q; e], for each system. One box holds them all.
    stacked = [np.vstack([M.offset[:n], Vt, M.offset[n:]]) for M, Vt in zip(matrices, right_factors, strict=True)]
    centre, axes = enclosing_box(stacked)
    entries = [np.vstack([U[:n], np.zeros((k, k)), U[n:]])]  # how each p enters [xdot; q; e]
    readings = [centre[n : n + k]]  # how each q is read from [x; d]
    for j, axis in enumerate(axes):
        left, right = equilibrated_factors(axis, _AXIS_RANK)
        # Give both sides of each channel the same size on the scaled state.
        size = np.sqrt(
            nonzero(la.norm(right[:, :n] * scale, axis=1)) / nonzero(la.norm(left[:n] / scale[:, None], axis=0))
        )
        entries.append(left * size)
        readings.append(right / size[:, None])
        groups += [len(first.bounds) + j] * len(right)
    entry = np.hstack(entries)
    reading = np.vstack([*readings, centre[n + k :]])
    # No p reaches the q of an axis.
    through = np.vstack([entry[n : n + k], np.zeros((len(groups) - k, len(groups))), entry[n + k :]])
    B = np.hstack([entry[:n], centre[:n, n:]])
    D = np.hstack([through, reading[:, n:]])
    return LFT(centre[:n, :n], B, reading[:, :n], D, np.array(groups, int), first.discrete)


def _shared_factors(
    matrices: Sequence[PolyMatrix], parameters: int, rows: Array, columns: Array
) -> tuple[Array, list[Array], list[int]]:
    """Factor each parameter's terms as U V_j', with one U for all systems j. Return U, each V_j', and the groups."""
    lefts = [np.zeros((len(rows), 0))]
    rights = [np.zeros((0, len(columns) * len(matrices)))]
    groups: list[int] = []
    for i in range(parameters):
        side_by_side = np.hstack([M.coefficient((i,)) for M in matrices])
        U, Vt = thin_factors(side_by_side, rows, np.tile(columns, len(matrices)))
        lefts.append(U)
        rights.append(Vt)
        groups += [i] * len(Vt)
    nominal, *others = np.hsplit(np.vstack(rights), len(matrices))
    noise = _SVD_NOISE * np.abs(nominal * columns).max(axis=1, keepdims=True, initial=0.0) / columns
    # The SVD leaves round-off where the systems agree, and it must not count as a difference.
    cleaned = [np.where(np.abs(Vt - nominal) <= noise, nominal, Vt) for Vt in others]
    return np.hstack(lefts), [nominal, *cleaned], groups
