"""The gain that scalings D > 0 and S = -S' prove for an LFT, frequency by frequency.

With [q; e] = H(jw) [p; d], let Phi be the Hermitian form |e|^2 + q'Dq - p'Dp + 2 q'Sp in (p, d).
The *level* at w is the largest eigenvalue of Phi_dd - Phi_dp Phi_pp^-1 Phi_pd, and infinite unless
Phi_pp < 0. Its maximum over all w bounds gamma^2. An LFT without d is judged by the least
level with Phi_pp <= (level - 1) D, and is stable if that stays below 1.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import Array, sym
from ..numerics._lft import LFT
from ..numerics._riccati import Popov

_TINY = 1e-300


def adjoint(M: Array) -> Array:
    return M.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class Scalings:
    D: Array
    S: Array

    @staticmethod
    def identity(k: int) -> "Scalings":
        return Scalings(np.eye(k), np.zeros((k, k)))

    def times(self, factor: float) -> "Scalings":
        return Scalings(self.D * factor, self.S * factor)

    def beside(self, other: "Scalings") -> "Scalings":
        return Scalings(la.block_diag(self.D, other.D), la.block_diag(self.S, other.S))


class Chart:
    """Unconstrained coordinates around given scalings: D = T'T and S = T'YT.

    T = exp(diagonal) (I + upper) T0, and neither T nor the skew Y mixes two parameters' channels.
    """

    def __init__(self, groups: Array, centre: Scalings) -> None:
        k = len(groups)
        self._upper = np.nonzero(np.triu(groups == groups[:, None], 1))
        self._T0 = np.linalg.cholesky(centre.D).T
        inverse = np.linalg.inv(self._T0)
        self._Y0 = np.triu(inverse.T @ centre.S @ inverse, 1)
        self._same = groups == groups[:, None]
        self.size = k + 2 * len(self._upper[0])

    def _parts(self, x: Array) -> tuple[Array, Array, Array]:
        k, pairs = len(self._T0), len(self._upper[0])
        unit, Y, grow = np.eye(k), self._Y0.copy(), np.exp(x[:k])[:, None]
        unit[self._upper] = x[k : k + pairs]
        Y[self._upper] += x[k + pairs :]
        return grow, grow * unit @ self._T0, Y - Y.T

    def at(self, x: Array) -> Scalings:
        _, T, Y = self._parts(x)
        S = T.T @ Y @ T
        return Scalings(sym(T.T @ T) * self._same, (S - S.T) / 2 * self._same)

    def pullback(self, x: Array, dD: Array, dS: Array) -> Array:
        grow, T, Y = self._parts(x)
        dS = dS - dS.T
        dT = T @ (dD + dD.T) - Y @ T @ dS
        return np.concatenate(
            [np.sum(dT * T, axis=1), (grow * dT @ self._T0.T)[self._upper], (T @ dS @ T.T)[self._upper]]
        )


def _form(H: Array, scalings: Scalings) -> tuple[Array, Array]:
    """Return Phi, and the Y for which a change of H changes Phi by He(Y* dH)."""
    k, Y = len(scalings.D), H.copy()
    Y[:, :k] = scalings.D @ H[:, :k]
    Y[:, :k, :k] += scalings.S
    Phi = adjoint(H) @ Y
    Phi[:, :k] += scalings.S.T @ H[:, :k]
    Phi[:, :k, :k] -= scalings.D
    return Phi, Y


def levels(H: Array, scalings: Scalings) -> Array:
    """The level at each frequency."""
    k, Phi = len(scalings.D), _form(H, scalings)[0]
    inverse = np.linalg.inv(np.linalg.cholesky(scalings.D))
    loop = inverse @ Phi[:, :k, :k] @ inverse.T
    top = np.linalg.eigvalsh(loop).max(axis=1, initial=-1.0)
    if H.shape[2] == k:
        return 1 + top
    good, result = top < -1e-12, np.full(len(H), np.inf)
    cross = inverse @ Phi[good, :k, k:]
    result[good] = np.linalg.eigvalsh(Phi[good, k:, k:] - adjoint(cross) @ np.linalg.solve(loop[good], cross))[:, -1]
    return np.maximum(result, _TINY)


def _soft_maximum(values: Array, sharpness: float) -> tuple[float, Array]:
    top = values.max()
    weights = np.exp(np.maximum(sharpness * (values - top), -60.0))
    total = weights.sum()
    return float(top + np.log(total) / sharpness), weights / total


def soft_level(H: Array, scalings: Scalings, sharpness: float, barrier: float) -> tuple[float, Array, Array, Array]:
    """A smooth maximum of the log level, with its gradients in H, D and S.

    Raises LinAlgError outside Phi_pp < 0, from which the barrier keeps a distance.
    """
    D, (Phi, Y) = scalings.D, _form(H, scalings)
    k, count = len(D), len(H)
    root = np.linalg.cholesky(D)
    if H.shape[2] == k:
        inverse = np.linalg.inv(root)
        values, vectors = np.linalg.eigh(inverse @ Phi @ inverse.T)
        f, weights = _soft_maximum(values, sharpness)
        Z = inverse.T @ vectors
        W = (Z * weights[:, None]) @ adjoint(Z)
        dD = -((Z * (weights * values)[:, None]) @ adjoint(Z)).sum(axis=0).real
    else:
        pivots = np.einsum("fii->fi", np.linalg.cholesky(-Phi[:, :k, :k])).real
        inverse = np.linalg.inv(-Phi[:, :k, :k])
        worst = inverse @ Phi[:, :k, k:]
        values, vectors = np.linalg.eigh(Phi[:, k:, k:] + Phi[:, k:, :k] @ worst)
        values = np.maximum(values, _TINY)
        f, weights = _soft_maximum(np.log(values), sharpness)
        f += 2 * barrier * float(np.log(np.diag(root)).sum() - np.log(pivots).sum() / count)
        Z = np.concatenate([worst @ vectors, vectors], axis=1)
        W = (Z * (weights * (weights > 1e-20) / values)[:, None]) @ adjoint(Z)
        W[:, :k, :k] += barrier / count * inverse
        dD = barrier * np.linalg.inv(D)
    HW = H[:, :k] @ W
    dD += ((HW @ adjoint(H[:, :k])).sum(axis=0) - W[:, :k, :k].sum(axis=0)).real
    return f, 2 * Y @ W, dD, 2 * HW[:, :, :k].sum(axis=0).real


def popov(lft: LFT, scalings: Scalings, level: float) -> Popov:
    """The form that is negative at every frequency exactly when the level stays below `level`."""
    n, k, inputs = len(lft.A), lft.k, lft.B.shape[1]
    CD, p = np.hstack([lft.C, lft.D]), slice(n, n + k)
    M = CD[k:].T @ CD[k:] + CD[:k].T @ scalings.D @ CD[:k]
    M[:, p] += CD[:k].T @ scalings.S
    M[p] += scalings.S.T @ CD[:k]
    M[n:, n:] -= level * scalings.D if inputs == k else la.block_diag(scalings.D, level * np.eye(inputs - k))
    M = sym(M)
    return Popov(lft.A, lft.B, M[:n, :n], M[:n, n:], M[n:, n:], lft.discrete)
