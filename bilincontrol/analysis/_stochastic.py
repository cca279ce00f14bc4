"""Mean-square stability, error variance and stochastic gain, without an LMI."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ArgumentError, StabilityError
from ..numerics._arrays import EPS, Array, dense, is_zero, sym
from ..numerics._definite import is_positive, storage_change, storage_error, supply
from ..numerics._dense_gramians import DenseGramians, Divergent, Unstable
from ..numerics._riccati import scaled_solve
from ..numerics._scaling import regular_balancing, state_scale
from ..support._arguments import dense_matrix, positive, square
from ..systems._bilinear import as_bilinear
from ..systems._ito import ItoSS
from ..systems._multiplicative import MultiplicativeSS


def second_moment(A: Array, W: Array, discrete: bool = True) -> Array | None:
    """Solve P = sum_j A_j P A_j' + W. None unless the pages of A are mean-square stable."""
    scale = state_scale(A[0], A[1:])
    scaled = A * scale / scale[:, None]
    try:
        solver = DenseGramians(scaled[0], list(scaled[1:]), discrete)
        return solver.solve(W / np.outer(scale, scale), False, 1.0, None)[0] * np.outer(scale, scale)
    except (Unstable, Divergent):
        return None


@dataclass(frozen=True)
class NoisyLoop:
    """x+ = sum_j v_j (A_j x + B_j w), e = C x, with v_0 = 1 and uncorrelated unit noises after it."""

    A: Array
    B: Array
    C: Array

    def covariance(self) -> Array | None:
        return second_moment(self.A, np.hstack(list(self.B)) @ np.hstack(list(self.B)).T)

    def form(self, Q: Array, gamma: float) -> tuple[Array, Array]:
        """The matrix of E[x+' Q x+] - x'Qx + |e|^2 - gamma^2 |w|^2, and a bound on its round-off."""
        M, error = supply(self.C, np.zeros((len(self.C), self.B.shape[2])), gamma)
        for j, (A, B) in enumerate(zip(self.A, self.B, strict=True)):
            M += storage_change(A, B, Q, True) + (j > 0) * np.pad(Q, (0, B.shape[1]))
            error += storage_error(np.abs(A), np.abs(B), Q, True, 4 * EPS * np.abs(A))
        return M, error

    def _passes(self, gamma: float) -> bool:
        """Newton's method on the Riccati equation, which converges exactly when gamma exceeds the gain."""
        K, last = np.zeros(self.B.shape[:0:-1]), 0.0
        for _ in range(80):
            Q = second_moment((self.A + self.B @ K).swapaxes(1, 2), sym(self.C.T @ self.C - gamma**2 * K.T @ K))
            if Q is None:
                return False
            BQ = self.B.swapaxes(1, 2) @ Q
            theta = gamma**2 * np.eye(len(K)) - sym((BQ @ self.B).sum(axis=0))
            if not is_positive(theta):
                return False
            if abs(np.trace(Q) - last) <= 1e-10 * abs(last):
                return True
            K, last = scaled_solve(theta, (BQ @ self.A).sum(axis=0)), float(np.trace(Q))
        return False

    def gain(self, tol: float = 1e-7) -> float:
        P, Q = self.covariance(), second_moment(self.A.swapaxes(1, 2), self.C.T @ self.C)
        if P is None or Q is None:
            return np.inf
        low = float(np.sqrt(max(np.trace(self.C @ P @ self.C.T), 0.0) / max(self.B.shape[2], 1)))
        if not low > 0:
            return 0.0
        _, V, Wt = regular_balancing(P, Q, 1e-12)
        loop, high = NoisyLoop(Wt @ self.A @ V, Wt @ self.B, self.C @ V), 2 * low
        for _ in range(200):
            if loop._passes(high):
                break
            low, high = high, 2 * high
        while high > low * (1 + tol):
            middle = (low + high) / 2
            low, high = (low, middle) if loop._passes(middle) else (middle, high)
        return high


def error_loop(
    plant: MultiplicativeSS, Af: Array, Bf: Array, Cf: Array, leak: float, *, whole: bool = False
) -> NoisyLoop:
    """The error system in [x; xf], or in [x; x - xf] at equal orders. Unless `whole`, x is left out if it can be."""
    n, r, pages = plant.nstates, len(Af), plant._channels(leak)
    top, heard, own = pages[:, :n], Bf @ pages[:, n:], np.zeros((len(pages), r, r))
    own[0], C = Af, np.hstack([plant.L, -Cf])
    if r == n:
        heard, C = top - heard, np.hstack([plant.L - Cf, Cf])
        size = np.abs(top[:, :, :n]) + np.abs(Bf) @ np.abs(pages[:, n:, :n])
        heard[:, :, :n] -= own
        if not whole and not C[:, :n].any() and np.all(np.abs(heard[:, :, :n]) <= 1e-14 * size):
            return NoisyLoop(own, heard[:, :, n:], Cf)
    A = np.block([[top[:, :, :n], np.zeros((len(pages), n, r))], [heard[:, :, :n], own]])
    return NoisyLoop(A, np.concatenate([top[:, :, n:], heard[:, :, n:]], axis=1), C)


def _loop(plant: Any, filt: Any, leak: float) -> NoisyLoop:
    if not isinstance(plant, MultiplicativeSS):
        raise ArgumentError(f"plant must be a MultiplicativeSS, not a {type(plant).__name__}.")
    if isinstance(filt, tuple | list) and len(filt) == 3:
        Af, Bf, Cf = filt
    else:
        system = as_bilinear(filt, "filt")
        if not system.dt or system.D.any() or not all(map(is_zero, system.N)):
            raise ArgumentError(
                "filt must be a linear discrete predictor without feedthrough, or a tuple (Af, Bf, Cf)."
            )
        Af, Bf, Cf = system._divide(system.A), system._divide(system.B), system.C
    Af = dense(square(Af, "Af"))
    Bf, Cf = dense_matrix(Bf, "Bf", len(Af), len(plant.C)), dense_matrix(Cf, "Cf", len(plant.L), len(Af))
    return error_loop(plant, Af, Bf, Cf, positive(leak, "leak", zero=True))


def _unstable() -> StabilityError:
    return StabilityError("The error system is not mean-square stable; if the plant has a pole at 1, pass a leak.")


def is_mean_square_stable(sys: Any, filt: Any = None, *, leak: float = 0.0) -> bool:
    """Return whether ``E |x|^2`` decays without inputs.

    For an `ItoSS`, ``kron(A, I) + kron(I, A) + sum_k kron(N_k, N_k)`` must be stable. For a
    `MultiplicativeSS`, the mean of ``kron(A(v), A(v))`` must have spectral radius below 1.

    Parameters
    ----------
    sys : ItoSS or MultiplicativeSS
        With constant matrices.
    filt, leak
        As in `stochastic_gain`. With a filter, the error system is tested.

    Examples
    --------
    >>> [bc.is_mean_square_stable(bc.ItoSS(-1, None, 1, None, N=n)) for n in (1.4, 1.5)]
    [True, False]
    """
    if isinstance(sys, ItoSS) and filt is None:
        if {"A", "N"} & sys._functions.keys():
            raise ArgumentError("The test needs constant A and N; frozen values do not decide a time-varying system.")
        A = np.array([sys._first.A, *sys._first.N])
    elif filt is None and isinstance(sys, MultiplicativeSS):
        A = sys._channels(positive(leak, "leak", zero=True))[:, : sys.nstates, : sys.nstates]
    else:
        A = _loop(sys, filt, leak).A
    return second_moment(A, np.eye(A.shape[1]), bool(sys.dt)) is not None


def error_variance(plant: MultiplicativeSS, filt: Any, *, leak: float = 0.0) -> float:
    """Return the stationary ``E |z - z_hat|^2`` under unit white w.

    The arguments are those of `stochastic_gain`.

    Examples
    --------
    >>> round(bc.error_variance(bc.MultiplicativeSS(0.6, 1, 1, 0, 1), (0, 0, 0)), 6)
    1.5625
    """
    loop = _loop(plant, filt, leak)
    if (P := loop.covariance()) is None:
        raise _unstable()
    return float(np.trace(loop.C @ P @ loop.C.T))


def stochastic_gain(plant: MultiplicativeSS, filt: Any, *, leak: float = 0.0) -> float:
    """Return the least gamma with ``E sum |z - z_hat|^2 <= gamma^2 E sum |w|^2`` from rest, to seven digits.

    Parameters
    ----------
    plant : MultiplicativeSS
    filt : filter, control.StateSpace or tuple (Af, Bf, Cf)
        The predictor ``xf+ = Af xf + Bf y,  z_hat = Cf xf``, of any order.
    leak : float
        Analyse the plant with ``A - leak I``.

    Examples
    --------
    >>> round(bc.stochastic_gain(bc.MultiplicativeSS(0.6, 1, 1, 0, 1), (0, 0, 0)), 5)
    2.5
    """
    if np.isinf(gain := _loop(plant, filt, leak).gain()):
        raise _unstable()
    return gain
