"""The mean square J of a filter's error under typical signals, and its gradient.

A filter is given by its matrix M_i = [F G; C D] in delta form at each level of the chain. Its
first states follow the plant's x1, so its state enters as xi = xf - [x1; 0]:

    [xi'; z_hat - z] = M_i [xi; measured] - [a; 0; z],

with measured, a and z from the quotient plant (see `systems._modes`).
"""

from typing import NamedTuple

import numpy as np

from ..numerics._arrays import Array, nonzero
from ..numerics._jump import Modes, RedrawnSylvester, transposed
from ._typical_plant import TypicalPlant, second_moments


class _Drive(NamedTuple):
    """How the plant's state and the noise enter [xi'; z_hat - z], with xi counted from `rest`."""

    state: Array
    noise: Array
    rest: Array


def _drive(typical: TypicalPlant, M: Array) -> _Drive:
    _, _, C, H, _ = typical.stationary
    measured, copied = typical.measured, typical.copied
    order = M.shape[2] - measured

    def through_filter(outputs: Array) -> Array:
        rows = M[:, :, order:] @ outputs[:, :measured]
        rows[:, :copied] -= outputs[:, measured : measured + copied]
        rows[:, order:] -= outputs[:, measured + copied :]
        return rows

    state = through_filter(C)
    # J does not depend on where xi is counted from. Near its mean, J is no small difference of large numbers.
    shares = typical.chain.shares
    rest = -np.linalg.solve(np.tensordot(shares, M[:, :order, :order], 1), shares @ state[:, :order, -1])
    state[:, :, -1] += M[:, :, :order] @ rest
    return _Drive(state, through_filter(H), rest)


def mean_square_errors(typical: TypicalPlant, M: Array) -> Array:
    """J for each target, on any chain. White noise that reaches the error directly needs h > 0."""
    A, G, _, _, X = typical.stationary
    order = M.shape[2] - typical.measured
    drive = _drive(typical, M)
    n = A.shape[1] - 1
    rows = np.concatenate([M[:, :, :order], drive.state], axis=2)
    whole = np.concatenate([rows[:, :order], np.pad(A[:, :n], ((0, 0), (0, 0), (order, 0)))], axis=1)
    noise = np.concatenate([drive.noise[:, :order], G[:, :n]], axis=1)
    # Scale each of the filter's states like what drives it, so that one tolerance suits all moments.
    plant_scale = nonzero(np.sqrt(np.abs(np.einsum("i,ijj->j", typical.chain.shares, X))))[:n]
    pushes = np.abs(whole[:, :order, order:-1] * plant_scale).max(axis=(0, 2), initial=0.0)
    scale = np.r_[nonzero(pushes / nonzero(np.abs(whole[:, :order, :order]).max(axis=(0, 2)))), plant_scale]
    whole, noise = whole / scale[:, None], noise / scale[:, None]
    mean, moments = second_moments(whole[:, :, :-1] * scale, noise, whole[:, :, -1], typical.chain, typical.h)
    error = rows[:, order:] * np.r_[scale, 1.0]
    error[:, :, -1] += error[:, :, :-1] @ mean
    squares = np.sum((error @ moments) * error, axis=2)
    if typical.h:
        squares += np.sum(drive.noise[:, order:] ** 2, axis=2) / typical.h
    return np.maximum(typical.chain.shares @ squares, 0.0)


class ExpectedError:
    """J for one filter, on a chain whose inputs jump together. Raises LinAlgError if the filter has no finite J.

    The error system is block triangular, so the plant's moments are known, and only the blocks
    that involve xi are solved for. The gradient takes the adjoint equations of those two.

    `weights` multiply the targets' errors. White noise that reaches them directly counts over
    `noise_bandwidth`, which is 1 / h for a sampled filter.
    """

    def __init__(self, typical: TypicalPlant, M: Array, weights: Array, noise_bandwidth: float) -> None:
        self._typical = typical
        self._weights = weights[:, None]
        self._noise_bandwidth = noise_bandwidth
        A, G, _, _, Xp = typical.stationary
        h, shares = typical.h, typical.chain.shares
        r = self._order = M.shape[2] - typical.measured
        drive = self._drive = _drive(typical, M)
        F = self._F = M[:, :r, :r]
        K, N = drive.state[:, :r], drive.noise[:, :r]

        modes = Modes(F)
        rate = typical.chain.redraw_rate(h)
        self._own = RedrawnSylvester(modes, F, shares, rate, h)
        # The equation is linear, so it has a solution for an unstable filter too. But only a stable one's is positive.
        np.linalg.cholesky(self._own.solve(np.broadcast_to(np.eye(r), F.shape)))
        self._cross = RedrawnSylvester(modes, A, shares, rate, h)

        KX = K @ Xp
        Xfp = self._cross.solve(KX + h * KX @ transposed(A) + N @ transposed(G))
        half = (Xfp + h * (F @ Xfp + KX / 2)) @ transposed(K)
        Xff = self._own.solve(half + transposed(half) + N @ transposed(N))
        self._X = np.block([[Xff, Xfp], [transposed(Xfp), Xp]])

        self._output = self._weights * np.concatenate([M[:, r:, :r], drive.state[:, r:]], axis=2)
        self._direct = self._weights * drive.noise[:, r:]
        squares = np.sum((self._output @ self._X) * self._output, axis=(1, 2))
        self.value = float(shares @ (squares + noise_bandwidth * np.sum(self._direct**2, axis=(1, 2))))

    def _observability(self) -> Array:
        C = self._output[:, :, : self._order]
        return self._own.solve(transposed(C) @ C, adjoint=True)

    def gradient(self) -> Array:
        """dJ / dM_i."""
        typical, r, X, F = self._typical, self._order, self._X, self._F
        A, G, C, H, _ = typical.stationary
        h, measured = typical.h, typical.measured
        K, N = self._drive.state[:, :r], self._drive.noise[:, :r]
        Yff = self._observability()
        YK = Yff @ K
        source = transposed(self._output[:, :, :r]) @ self._output[:, :, r:] + YK + h * transposed(F) @ YK
        Yfp = self._cross.solve(source, adjoint=True)
        # The moments of the next state with the present one.
        next_filter = X[:, :r] + h * (F @ X[:, :r] + K @ X[:, r:])
        next_plant = X[:, r:] + h * A @ X[:, r:]
        by_state = np.concatenate([Yff @ next_filter + Yfp @ next_plant, self._weights * self._output @ X], axis=1)
        by_noise = np.concatenate([Yff @ N + Yfp @ G, self._noise_bandwidth * self._weights * self._direct], axis=1)
        on_xi = by_state[:, :, :r] + by_state[:, :, -1:] * self._drive.rest
        on_measured = by_state[:, :, r:] @ transposed(C[:, :measured]) + by_noise @ transposed(H[:, :measured])
        return 2 * typical.chain.shares[:, None, None] * np.concatenate([on_xi, on_measured], axis=2)

    def covariance(self) -> Array:
        """Of xi, over all levels."""
        r = self._order
        X = np.tensordot(self._typical.chain.shares, self._X, 1)
        return X[:r, :r] - np.outer(X[:r, -1], X[:r, -1])

    def signal_moments(self) -> tuple[Array, Array, Array]:
        """Of [xi; measured] at each level: the mean, the moments without white noise, and that noise's intensity."""
        _, _, C, H, _ = self._typical.stationary
        r, measured = self._order, self._typical.measured
        read = np.zeros((len(C), r + measured, self._X.shape[1]))
        read[:, :r, :r] = np.eye(r)
        read[:, :r, -1] = self._drive.rest
        read[:, r:, r:] = C[:, :measured]
        noise = np.pad(H[:, :measured], ((0, 0), (r, 0), (0, 0)))
        return read @ self._X[:, :, -1:], read @ self._X @ transposed(read), noise @ transposed(noise)

    def sensitivity(self) -> Array:
        """Y such that a slow signal s, added to xi', raises J by about s'Y s."""
        slow = self._own.solve(2 * self._observability(), adjoint=True)
        return np.tensordot(self._typical.chain.shares, slow, 1)
