"""All unbiased filters: the solutions of Psi A_i - H_i Psi - J_i C = 0, with Psi = L - E C."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ...numerics._arrays import Array, norm2
from ._problem import Problem, Units


@dataclass(frozen=True)
class RankTest:
    """Whether an unbiased filter of the targets' order exists, from `unbiased_rank_test`. True if it does.

    Attributes
    ----------
    passed : bool
    residual : float
        The Frobenius norm of what no filter can cancel of the Sylvester equations.
    freedom : int
        The number of free columns in the gain. With none, there is one filter only.

    Examples
    --------
    >>> bool(bc.unbiased_rank_test(bc.models.example1()))
    False
    """

    passed: bool
    residual: float
    freedom: int

    def __bool__(self) -> bool:
        return self.passed


@dataclass(frozen=True)
class Gains:
    """eta' = H(u) eta + J(u) y + ..., z_hat = eta + E y. H and J list the constant term first."""

    H: Array
    J: Array
    E: Array

    def physical(self, units: Units) -> "Gains":
        rows = units.rate * units.z[:, None] / units.u[:, None, None]
        return Gains(self.H * rows / units.z, self.J * rows / units.y, self.E * units.z[:, None] / units.y)

    def scaled(self, units: Units) -> "Gains":
        rows = units.rate * units.z[:, None] / units.u[:, None, None]
        return Gains(self.H / rows * units.z, self.J / rows * units.y, self.E / units.z[:, None] * units.y)


def sylvester_residual(s: Problem, gains: Gains) -> float:
    """The largest entry of the residuals, relative to the size of the terms in its row."""
    Psi = s.L - gains.E @ s.C
    residual = Psi @ s.A - gains.H @ Psi - gains.J @ s.C
    size = (np.abs(s.L) + np.abs(gains.E) @ np.abs(s.C)) @ np.abs(s.A) + np.abs(gains.H) @ np.abs(Psi)
    size = np.max(size + np.abs(gains.J) @ np.abs(s.C), axis=(0, 2), keepdims=True)
    return float(np.max(np.abs(residual) / np.maximum(size, 1e-300)))


class Parametrisation:
    """With K_i = J_i - H_i E and E = E0 + Et U, the filters are [Et K_0 .. K_m] = Th0 + Z W."""

    def __init__(self, s: Problem, feedthrough: Array | None) -> None:
        self.problem, free = s, feedthrough is None
        self.E0 = np.zeros((len(s.L), len(s.C))) if feedthrough is None else feedthrough
        noise = np.hstack([s.D, s.My])
        noise = noise[:, noise.any(axis=0)]
        # E may use only what is free of noise, which it would pass straight on.
        quiet = la.null_space((noise / la.norm(noise, axis=0)).T, 1e-10).T if noise.size else np.eye(len(s.C))
        self.U = quiet if free else quiet[:0]
        self.V, self.inverse = la.null_space(s.L), np.linalg.pinv(s.L)
        moved, size = np.hstack(list(s.A @ self.V)), max(1.0, *(norm2(A) for A in s.A))
        Sig = np.vstack([self.U @ s.C @ moved, np.kron(np.eye(len(s.A)), s.C @ self.V)])
        R = (s.L - self.E0 @ s.C) @ moved
        left, values, right = np.linalg.svd(Sig)
        rank = int(np.sum(values > 1e-10 * size * norm2(s.C)))
        self.Th0, self.W = R @ right[:rank].T / values[:rank] @ left[:, :rank].T, left[:, rank:].T
        self._missed = R - self.Th0 @ Sig
        residual = float(la.norm(self._missed))
        self.test = RankTest(bool(residual <= 1e-9 * size * norm2(s.L)), residual, len(self.W))

    def next_row(self) -> Array:
        """The row of L that removes most of the residual or, if there is none, lets the filter use more of C."""
        s = self.problem
        wanted = s.C @ self.V if self.test else np.vstack(np.hsplit(self._missed, len(s.A)))
        return self.V @ np.linalg.svd(wanted)[2][0]

    def gains(self, Z: Array) -> Gains:
        s, Th = self.problem, self.Th0 + Z @ self.W
        E, K = self.E0 + Th[:, : len(self.U)] @ self.U, np.array(np.hsplit(Th[:, len(self.U) :], len(s.A)))
        H = ((s.L - E @ s.C) @ s.A - K @ s.C) @ self.inverse
        return Gains(H, K + H @ E, E)

    def nearest(self, given: Gains) -> Gains:
        """The unbiased filter with the same E and the nearest K."""
        return self.gains((np.hstack(list(given.J - given.H @ given.E)) - self.Th0) @ self.W.T)
