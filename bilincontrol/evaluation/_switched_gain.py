"""A lower bound on the L2 gain of a switched linear system, by a local search for its worst run.

With the input d and the mode p held over each step, and v_k = [x_k; d_k],

    x_{k+1} = Phi[p_k] v_k,    x_0 = 0,    J = sum_k v_k' W[p_k] v_k,    gain^2 = J / (h sum_k |d_k|^2).

J is the output's exact energy. The search alternates two moves, both read off the adjoint state
lambda_k = (dJ / dx_k) / 2, which one backward sweep gives.

- For fixed modes J is a quadratic form in d, so replacing d by the gradient is a step of power iteration.
- The change of J from another mode at step k is, to first order, that of the Hamiltonian
  H_k(p) = v_k' W[p] v_k + 2 lambda_{k+1}' Phi[p] v_k. As in the maximum principle, each step is
  offered the mode with the largest H_k. The change is kept only if the gain rises.

A round costs some steps * modes * (states + inputs)^2 operations.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import Array
from ..systems._lpv import Frozen

_log = logging.getLogger(__name__)

# A round that raises the gain by less than this fraction ends the search. Sixty more such rounds would add 0.1 %.
_STALL = 2e-5
# First every step takes its best mode. If so large a change overshoots, only the steps do that
# promise more than half of what the most promising one does.
_SWITCH_THRESHOLDS = (0.0, 0.5)


def held_step(mode: Frozen, h: float, discrete: bool) -> tuple[Array, Array]:
    """Return (Phi, W): the next state is ``Phi v``, and the output's energy over the step ``v' W v``, for v = [x; d].

    In continuous time, with M = [A, B; 0, 0] and Q = [C, D]' [C, D], W is the integral of
    ``exp(M' t) Q exp(M t)`` from 0 to h. It comes from one block exponential (Van Loan, IEEE
    Transactions on Automatic Control, 1978).
    """
    AB = np.hstack([mode.A, mode.B])
    CD = np.hstack([mode.C, mode.D])
    if discrete:
        return AB, CD.T @ CD * h
    n, size = AB.shape
    M = np.pad(AB, ((0, size - n), (0, 0)))
    # The block holds exp(-M' t), which overflows for a stiff mode. So take a step with |M| t <= 1, and double it.
    doublings = max(int(np.ceil(np.log2(la.norm(M, 1) * h))), 0)
    # Q enters with unit size, so that the output's units do not affect the exponential's accuracy.
    unit = (la.norm(CD) or 1.0) ** 2
    block = np.block([[-M.T, CD.T @ CD / unit], [np.zeros_like(M), M]])
    exponential = la.expm(block * h / 2**doublings)
    Phi = exponential[size:, size:]
    W = Phi.T @ exponential[:size, size:] * unit
    for _ in range(doublings):
        W = W + Phi.T @ W @ Phi
        Phi = Phi @ Phi
    return Phi[:n], W


class Trajectory(NamedTuple):
    """A run from rest, with an input of unit norm. The arrays have a row for each step."""

    gain: float
    modes: Array  # p_k
    v: Array  # [x_k; d_k]
    Wv: Array  # W[p_k] v_k


class SwitchedGainSearch:
    """The search, for given modes and a step of length h."""

    def __init__(self, modes: Sequence[Frozen], h: float, discrete: bool) -> None:
        steps = [held_step(mode, h, discrete) for mode in modes]
        self._Phi = np.array([Phi for Phi, _ in steps])
        self._W = np.array([W for _, W in steps])
        self._output_maps = np.array([np.hstack([mode.C, mode.D]) for mode in modes])
        self._n = len(modes[0].A)
        self._h = h

    def simulate(self, modes: Array, d: Array) -> Trajectory:
        """The run with these modes and this input, which is steps by channels."""
        n = self._n
        v = np.hstack([np.zeros((len(d), n)), d / la.norm(d)])
        for k in range(len(d) - 1):
            v[k + 1, :n] = self._Phi[modes[k]] @ v[k]
        Wv = np.empty_like(v)
        for mode in np.unique(modes):
            Wv[modes == mode] = v[modes == mode] @ self._W[mode]
        energy = max(np.sum(Wv * v), 0.0)  # round-off can make a zero energy negative
        return Trajectory(float(np.sqrt(energy / self._h)), modes, v, Wv)

    def inputs(self, run: Trajectory) -> Array:
        """d, as channels by time."""
        return run.v[:, self._n :].T

    def outputs(self, run: Trajectory) -> Array:
        """The output at the start of each step, as channels by time."""
        outputs = np.empty((self._output_maps.shape[1], len(run.v)))
        for mode in np.unique(run.modes):
            outputs[:, run.modes == mode] = self._output_maps[mode] @ run.v[run.modes == mode].T
        return outputs

    def improve(self, run: Trajectory, rounds: int, *, switching: bool) -> Trajectory:
        """Raise the gain for at most so many rounds. Without `switching`, the modes stay as they are."""
        for number in range(rounds):
            adjoint, input_gradient = np.hsplit(self._gradient(run), [self._n])
            if not input_gradient.any():  # no input reaches the output
                break
            better = self.simulate(run.modes, input_gradient)
            if switching:
                better = self._switch(better, self._hamiltonians(run, adjoint), input_gradient)
            stalled = better.gain < run.gain * (1 + _STALL)
            run = better
            _log.debug("Round %d: gain %.6g", number + 1, run.gain)
            if stalled:
                break
        return run

    def _gradient(self, run: Trajectory) -> Array:
        """(dJ / dv_k) / 2 = W[p_k] v_k + Phi[p_k]' lambda_{k+1}. Its first n entries are lambda_k."""
        n = self._n
        gradient = run.Wv.copy()
        for k in reversed(range(len(gradient) - 1)):
            gradient[k] += gradient[k + 1, :n] @ self._Phi[run.modes[k]]
        return gradient

    def _hamiltonians(self, run: Trajectory, adjoint: Array) -> Array:
        """H_k(p), as modes by steps."""
        next_adjoint = np.vstack([adjoint[1:], np.zeros(self._n)])
        rows = []
        for Phi, W in zip(self._Phi, self._W, strict=True):
            later = 2 * np.sum(next_adjoint * (run.v @ Phi.T), axis=1)
            now = np.sum(run.v * (run.v @ W), axis=1)
            rows.append(later + now)
        return np.array(rows)

    def _switch(self, run: Trajectory, hamiltonians: Array, d: Array) -> Trajectory:
        """A run with the same input d and better modes, or else `run` itself."""
        current = hamiltonians[run.modes, np.arange(len(run.modes))]
        promise = hamiltonians.max(axis=0) - current
        if not promise.any():
            return run
        for threshold in _SWITCH_THRESHOLDS:
            modes = np.where(promise > threshold * promise.max(), hamiltonians.argmax(axis=0), run.modes)
            trial = self.simulate(modes, d)
            if trial.gain > run.gain:
                return trial
        return run
