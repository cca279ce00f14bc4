"""The second half of a round of alternating LMIs: move the filter, and the plant's block of P.

The error system's matrices are linear in the filter, and only the filter's and the weight's rows
of them change. So with those columns of P fixed, the bounded-real inequality is linear in the
filter and in the rest of P. The unknowns are the *changes*, in the balanced frame of the error
system and whitened, so that no unit matters.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ...certificates._attempts import MARGINS
from ...certificates._lmi import Expression, Program, product, value
from ...numerics._arrays import Array, nonzero
from ...numerics._polynomial import PolyMatrix
from ...systems._box import box_corners
from ...systems._estimation import Estimation
from ...systems._frame import Frame
from ...systems._lpv import LPVSystem
from ._design import Structure

_RANK_TOLERANCE = 1e-10  # a change in a direction that has less effect than this is left out
_STEP_PENALTY = 2e-4  # on the whitened step; it keeps gains from running off where gamma hardly depends on them
_POLE_MARGIN = 1e-6


@dataclass(frozen=True)
class PoleLimit:
    """Keeps every frozen pole within `radius`, by |T A(u) T^-1| < radius at all corners."""

    radius: float
    T: Array

    @staticmethod
    def around(filt: LPVSystem, radius: float, solver: str | None) -> "PoleLimit":
        """The T in which this filter has the most room."""
        program = Program(solver)
        Z = program.symmetric(filt.n)
        margin = program.scalar()
        program.require(program.trace(Z) == filt.n)
        for vertex in filt.vertices():
            program.decreasing(Z, Z @ vertex.A / radius, True, margin)
        program.minimize(-margin)
        return PoleLimit(radius, np.linalg.cholesky(value(Z)).T)


def _whitener(M: Array) -> Array:
    """W such that the rows of W M are an orthonormal basis of the rows of M."""
    size = nonzero(la.norm(M, axis=1))
    left, values, _ = np.linalg.svd(M / size[:, None], full_matrices=False)
    keep = values > _RANK_TOLERANCE * values.max(initial=0.0)
    return (left[:, keep] / values[keep]).T / size


@dataclass(frozen=True)
class _Change:
    """An unknown change of the filter's [A B], or of its [C D]: ``unknown @ pattern(v)``, in the centred u."""

    unknown: Expression
    pattern: PolyMatrix


class LmiStep:
    """With a `model`, only the gain on that model's innovation moves."""

    def __init__(
        self, problem: Estimation, filt: LPVSystem, frame: Frame, model: Estimation | None, solver: str | None
    ) -> None:
        self._problem = problem
        self._filt = filt
        self._frame = frame
        self._program = Program(solver)
        self._step_size: Expression = 0.0
        n, r, weight = problem.nominal.n, filt.n, problem.weight.at_centre()
        # How a change of xf', and one of z_hat, reach the error system's [s'; e] in the frame.
        self._state_effect = frame.Tinv[:, n : n + r] / frame.rate
        self._output_effect = -np.vstack([frame.Tinv[:, n + r :] @ weight.B / frame.rate, weight.D / frame.gain])
        if model is None:
            state_patterns, output_patterns = self._free_patterns(Structure.like_plant(problem))
        else:
            centre = filt.bounds.mean(axis=1)
            state_patterns = [model.innovation().shifted(centre).stretched(filt.bounds[:, 1] - centre)]
            output_patterns = []
        self._state_changes = [self._change(self._state_effect, pattern) for pattern in state_patterns]
        self._output_changes = [self._change(self._output_effect, pattern) for pattern in output_patterns]

    def _free_patterns(self, structure: Structure) -> tuple[list[PolyMatrix], list[PolyMatrix]]:
        """Which of [xf; the filter's inputs] each change reads, and which parameter multiplies it."""
        r = self._filt.n
        everything = np.eye(r + self._filt.ninputs)
        states = everything[:r]
        scheduled = everything[np.r_[np.ones(r, bool), structure.scheduled_inputs]]
        state_patterns = [PolyMatrix(everything)]
        output_patterns = [PolyMatrix(states)]
        for i in np.flatnonzero(np.diff(self._filt.bounds).ravel()).tolist():
            state_patterns.append(PolyMatrix(0 * scheduled, [((i,), scheduled)]))
            if structure.scheduled_output:
                output_patterns.append(PolyMatrix(0 * states, [((i,), states)]))
        return state_patterns, output_patterns

    def _filter_signals(self, plant: LPVSystem, u: Array) -> Array:
        """[xf; the filter's inputs], from the frame's state and d."""
        n, r, T = plant.n, self._filt.n, self._frame.T
        _, _, C, D = plant.outputs(slice(self._problem.measured)).at(u)
        return np.block([[T[n : n + r], np.zeros((r, plant.ninputs))], [C @ T[:n], D]])

    def _change(self, effect: Array, pattern: PolyMatrix) -> _Change:
        nominal = self._problem.nominal
        typical = pattern.offset if pattern.offset.any() else pattern.coefficients()[-1]
        left = _whitener(effect.T).T
        right = _whitener(typical @ self._filter_signals(nominal, nominal.bounds.mean(axis=1)))
        whitened = self._program.matrix(left.shape[1], len(right))
        self._step_size += self._program.norm(whitened)
        return _Change(product(left, whitened, right), pattern)

    def _total(self, changes: list[_Change], rows: int, u: Array) -> Expression:
        """The sum of some changes at the corner u."""
        signs = np.sign(u - self._filt.bounds.mean(axis=1))
        zero = np.zeros((rows, self._filt.n + self._filt.ninputs))
        return sum((product(change.unknown, change.pattern.at(signs)) for change in changes), zero)

    def solve(self, P0: Array, gamma: float, limit: PoleLimit | None) -> tuple[LPVSystem, Array]:
        """From a P0 that proves gamma for the present filter, return a better filter and its P."""
        program, frame, filt = self._program, self._frame, self._filt
        n, r = self._problem.nominal.n, filt.n
        fixed = frame.T.T @ P0 @ frame.T * (frame.rate / frame.gain / gamma)
        plant_directions = la.qr(frame.T[:n].T, mode="economic")[0]
        P = fixed + plant_directions @ program.symmetric(n) @ plant_directions.T
        level = program.scalar()
        states = len(fixed)
        corners = box_corners(filt.bounds)
        for plant, error in zip(self._problem.plants, self._problem.errors(filt), strict=True):
            for u, (A, B, C, D) in zip(corners, frame.enter(error).vertices(), strict=True):
                signals = self._filter_signals(plant, u)
                by_state = self._state_effect @ self._total(self._state_changes, r, u) @ signals
                by_output = self._output_effect @ self._total(self._output_changes, filt.noutputs, u) @ signals
                # The free block of P does not reach the rows that change.
                change = fixed @ (by_state + by_output[:states])
                PA = P @ A + change[:, :states]
                PB = P @ B + change[:, states:]
                C = C + by_output[states:, :states]
                program.bounded_real(P, PA, PB, C, D, level, filt.discrete, MARGINS[0], self._frame.pace)
        program.positive(P)
        if limit is not None:
            for u in corners:
                A = filt.A.at(u) + self._total(self._state_changes, r, u)[:, :r]
                program.decreasing(np.eye(r), limit.T @ A @ np.linalg.inv(limit.T) / limit.radius, True, _POLE_MARGIN)
        program.minimize(level + _STEP_PENALTY * self._step_size)
        return self._moved(), frame.lyapunov(float(value(level)) * value(P))

    def _moved(self) -> LPVSystem:
        filt = self._filt
        r = filt.n

        def solved(changes: list[_Change], rows: int) -> PolyMatrix:
            zero = PolyMatrix(np.zeros((rows, r + filt.ninputs)))
            return sum((value(change.unknown) @ change.pattern for change in changes), zero)

        dAB = solved(self._state_changes, r)
        dCD = solved(self._output_changes, filt.noutputs)
        change = filt.with_matrices(A=dAB[:, :r], B=dAB[:, r:], C=dCD[:, :r], D=dCD[:, r:]).uncentred(filt.bounds)
        return filt.with_matrices(A=filt.A + change.A, B=filt.B + change.B, C=filt.C + change.C)
