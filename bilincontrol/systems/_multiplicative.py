"""Discrete-time systems whose matrices carry white noise."""

from typing import Any

import control
import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import Array, dense, nonzero, psd_factor
from ..support._arguments import covariance, dense_matrix, square
from ._random import RandomSystem, per_noise
from ._records import channels, time_grid
from ._signals import labels, numbered, time_base


class MultiplicativeSS(RandomSystem):
    """``x+ = (A + sum_i v_i dA_i) x + (B + sum_i v_i dB_i) w``, with ``z = L x`` and a noisy sensor.

    ``y = (C + sum_i v_i dC_i) x + (D + sum_i v_i dD_i) w``. The noises v are white, with zero mean
    and ``E[v v'] = correlation``.

    Parameters
    ----------
    A, B, C, D, L : array
    dA, dB, dC, dD : list, optional
        One matrix for each noise. None, or a shorter list, stands for zero.
    correlation : array, optional
        Symmetric and semidefinite. The default is the identity.
    dt : float or True
    outputs : list of str, optional
        Names of the sensors, then of the targets.
    states : list of str, optional
    name : str, optional

    Examples
    --------
    >>> sys = bc.MultiplicativeSS(0.5, [1, 0], 1, [0, 0.1], 1, dA=[0.3], dC=[None, 0.2])
    >>> sys.noises, sys.output_labels
    (2, ['y[0]', 'z[0]'])
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any,
        L: Any,
        dA: Any = None,
        dB: Any = None,
        dC: Any = None,
        dD: Any = None,
        correlation: Any = None,
        dt: float | bool = True,
        *,
        outputs: Any = None,
        states: Any = None,
        name: str | None = None,
    ) -> None:
        self.A = dense(square(A, "A"))
        n = len(self.A)
        self.B, self.C, self.L = (
            dense_matrix(B, "B", n),
            dense_matrix(C, "C", cols=n),
            dense_matrix(L, "L", cols=n),
        )
        self.D, self.dt = dense_matrix(D, "D", len(self.C), self.B.shape[1]), time_base(dt)
        if not self.dt:
            raise ArgumentError("MultiplicativeSS is discrete: pass dt > 0. For continuous time, see ItoSS.")
        given = {
            "dA": (dA, self.A.shape),
            "dB": (dB, self.B.shape),
            "dC": (dC, self.C.shape),
            "dD": (dD, self.D.shape),
        }
        self.dA, self.dB, self.dC, self.dD = per_noise(given)
        self.noises = len(self.dA)
        self.correlation = covariance(
            1 if correlation is None else correlation,
            "correlation",
            self.noises,
            ", for the noises in dA, dB, dC and dD",
        )
        default = numbered("y", len(self.C)) + numbered("z", len(self.L))
        names = default if outputs is None else labels(outputs, len(default), "outputs", "y")
        self._name(numbered("w", self.B.shape[1]), names, states, n, name)

    def _channels(self, leak: float = 0.0) -> Array:
        """[A B; C D] for the mean, then for each of a set of uncorrelated unit noises."""
        mean = np.block([[self.A - leak * np.eye(self.nstates), self.B], [self.C, self.D]])
        noisy = np.block([[self.dA, self.dB], [self.dC, self.dD]])
        size = nonzero(np.sqrt(np.diag(self.correlation)))
        root = size[:, None] * psd_factor(self.correlation / np.outer(size, size), 1e-15)
        return np.concatenate([mean[None], np.tensordot(root.T, noisy, 1)])

    def simulate(
        self, t: Any, w: Any = None, x0: Any = 0, *, paths: int | None = None, seed: Any = 0
    ) -> control.TimeResponseData:
        """Simulate with Gaussian noises v. The outputs are ``[y; z]``.

        Parameters
        ----------
        t : array
            Times that advance by dt.
        w : array, optional
            The disturbance. The default is unit white noise.
        x0, paths, seed
            As in `ItoSS.simulate`.

        Returns
        -------
        control.TimeResponseData
        """
        grid, n, pages = time_grid(t, self.dt), self.nstates, self._channels()
        rng, x = self._start(x0, paths, seed, len(grid))
        count, width = len(grid), x.shape[2]
        if w is None:
            drive = rng.standard_normal((count, len(self.input_labels), width))
        else:
            drive = np.repeat(channels(w, "w", self.input_labels, count).T[..., None], width, axis=2)
        y = np.empty((count, len(self.C), width))
        for k in range(count):
            parts = pages @ np.vstack([x[k], drive[k]])
            total = parts[0] + np.sum(parts[1:] * rng.standard_normal((len(pages) - 1, 1, width)), axis=0)
            x[k + 1 : k + 2], y[k] = total[:n], total[n:]
        return self._result(grid, np.concatenate([y, self.L @ x], axis=1), x, drive, paths)

    def _shown(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in "ABCDL"}
