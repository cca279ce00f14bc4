"""The time-varying Kalman filter of a bilinear plant."""

from typing import Any

import numpy as np

from ...analysis._estimation import bilinear_positions, filter_signals, seen_by_filter
from ...errors import ArgumentError
from ...numerics._arrays import Array, nonzero, psd_factor, sym
from ...numerics._definite import is_positive
from ...numerics._riccati import kalman_gain, scaled_solve
from ...numerics._scaling import power_of_two, state_scale
from ...runtime._base import Filter, require_roles
from ...runtime.kernels._kalman import BUCY, DISCRETE, SAMPLED, kalman_record
from ...support._arguments import covariance, positive, real_array, require_dense_size
from ...systems._bilinear import BilinearSS, as_bilinear
from ...systems._records import vector
from ...systems._recursion import Recursion
from ...systems._signals import hat

_MAX_STATES = 300
_FORMS = {BUCY: "Kalman-Bucy", SAMPLED: "sampled", DISCRETE: "discrete"}


class KalmanFilter(Filter):
    """A time-varying Kalman filter. The arguments are those of `ltv_kalman`.

    As a python-control system its state is the estimate, then the upper triangle of ``P - P0``,
    so that python-control's zero initial state means ``P = P0``. The sampled form is a discrete
    system for any period: it also carries the last known inputs and the time of the last sample.

    Attributes
    ----------
    plant : BilinearSS
    QN, RN, P0 : array
    sampled : bool

    Examples
    --------
    >>> bc.KalmanFilter(bc.models.example1(), 1, 0.25).nstates
    14
    """

    def __init__(self, plant: Any, QN: Any, RN: Any, P0: Any = None, *, sampled: bool = False) -> None:
        self.plant = plant = as_bilinear(plant, "plant").replace()
        require_dense_size(plant.nstates, "A Kalman filter", "Reduce the model first, with balred.", _MAX_STATES)
        require_roles(plant)
        self.sampled, self._form = bool(sampled), DISCRETE if plant.dt else SAMPLED if sampled else BUCY
        self._bilinear, self.ubounds, self._known_count = (
            bilinear_positions(plant),
            plant.ubounds,
            len(plant._known),
        )
        n, k, p = plant.nstates, len(plant._known), len(plant._sensors)
        f = seen_by_filter(plant, np.zeros((len(self._bilinear), 2)))
        self._A, self._B = np.array([f.A, *f.N]), f.B[:, plant._known]
        (self._C, self._L), (D, Dz) = np.split(f.C[k:], [p]), np.split(f.D[k:], [p])
        self._D, self._Dz = D[:, plant._known], Dz[:, plant._known]
        self._noise(plant, f.B, D, QN, RN)
        self.P0 = np.eye(n) if P0 is None else covariance(P0, "P0", n)
        self._upper = np.triu_indices(n)
        states = self._estimated_labels + [f"dP[{i},{j}]" for i, j in zip(*self._upper, strict=True)]
        if self._form == SAMPLED:
            states += [f"last_input[{i}]" for i in range(k)] + ["last_time", "started"]
        signals = filter_signals(plant)
        dt = True if self._form == SAMPLED else plant.dt
        self._connect(inputs=signals["inputs"], outputs=signals["outputs"], states=states, dt=dt)

    def _noise(self, plant: BilinearSS, B: Array, D: Array, QN: Any, RN: Any) -> None:
        moving = [j for j in plant._disturbances if B[:, j].any()]
        sensing = [j for j in plant._disturbances if j not in moving and D[:, j].any()]
        silent = [j for j in plant._disturbances if j not in moving + sensing]
        # A disturbance that reaches nothing, such as a zero column of R or D, may be counted or not.
        for group, given, name in ((moving, QN, "QN"), (sensing, RN, "RN")):
            size = len(np.atleast_1d(real_array(0 if given is None else given, name)))
            if size > 1 and 0 < size - len(group) <= len(silent) and (group or name == "QN" or size != len(D)):
                extra = size - len(group)
                group[:], silent = sorted(group + silent[:extra]), silent[extra:]
        names = plant.input_labels
        self.QN = covariance(
            0 if QN is None and not moving else QN, "QN", len(moving), f", for {[names[j] for j in moving]}"
        )
        into = D[:, sensing] if sensing else np.eye(len(D))
        self.RN = covariance(RN, "RN", into.shape[1], f", for {[names[j] for j in sensing] or plant.sensors}")
        Bw, Dw = B[:, moving], D[:, moving]
        self._Q, self._S = sym(Bw @ self.QN @ Bw.T), Dw @ self.QN @ Bw.T
        self._R = sym(Dw @ self.QN @ Dw.T + into @ self.RN @ into.T)
        if self._form == SAMPLED and (Dw @ self.QN).any():
            raise ArgumentError(
                "A disturbance that moves the state also reaches a sensor directly, so a sample would have "
                "infinite variance. Use sampled=False, or sample the plant with control.c2d."
            )
        if self._form == BUCY and not is_positive(self._R):
            raise ArgumentError(
                "RN leaves a sensor, or a combination of sensors, without noise, which the Kalman-Bucy filter "
                "cannot take. Give each sensor some noise, or use sampled=True."
            )

    @property
    def _estimated_labels(self) -> list[str]:
        return [hat(label) for label in self.plant.state_labels]

    @property
    def _period(self) -> float | bool:
        return self.plant.dt

    def _recursion(self, x0: Any, start: float = 0.0, *, portable: bool = False, P: Array | None = None) -> Recursion:
        n, (p, q) = len(self.P0), self._D.shape
        J = self._C.T @ scaled_solve(self._R, self._C) if self._form == BUCY else np.zeros((n, n))
        scale = state_scale(self._A[0], self._A[1:], np.sqrt(np.diag(self._Q))[:, None], self._C)
        if J.any() and self._Q.any():
            scale = scale * power_of_two(
                np.array((np.max(np.diag(self._Q) / scale**2) / np.max(np.diag(J) * scale**2)) ** 0.25)
            )
        elif J.any():
            scale = scale * power_of_two(
                np.array((nonzero(np.abs(np.linalg.eigvals(self._A[0])).max()) / np.max(np.diag(J) * scale**2)) ** 0.5)
            )
        square = np.outer(scale, scale)
        constants = {
            "n": n, "m": len(self._bilinear), "q": q, "p": p, "r": len(self._L), "form": self._form,
            "index": np.array(self._bilinear, dtype=np.int64), "A": self._A * scale / scale[:, None],
            "B": self._B / scale[:, None], "C": self._C * scale, "D": self._D, "L": self._L * scale, "Dz": self._Dz,
            "Q": self._Q / square, "R": self._R, "S": self._S / scale, "scale": scale,
        }  # fmt: skip
        memory = {
            "x": vector(x0, "x0", n) / scale,
            "P": (self.P0 if P is None else P) / square,
            "held": np.zeros(q),
        }
        return Recursion(kalman_record, constants, memory)

    def _split(self, state: Array) -> tuple[Array, Array, Array]:
        n, state = len(self.P0), np.ravel(state)
        change, end = np.zeros((n, n)), n + len(self._upper[0])
        change[self._upper] = state[n:end]
        return state[:n], self.P0 + change + np.triu(change, 1).T, state[end:]

    def _sample(self, t: float, state: Array, v: Array) -> tuple[Array, Array]:
        """The output and the next state of the sampled or the discrete form."""
        x, P, last = self._split(state)
        recursion, v = self._recursion(x, P=P), np.asarray(v, dtype=float).reshape(-1, 1)
        if self._form == SAMPLED and last[-1]:
            unseen = np.r_[last[:-2], np.full(len(self._C), np.nan)]
            recursion.run(np.array([max(t - last[-2], 0.0)]), [unseen[:, None]], False)
        out = recursion.run(np.zeros(1), [v], False)[0][:, 0]
        scale, memory = recursion.constants["scale"], recursion.memory
        change = (memory["P"] * np.outer(scale, scale) - self.P0)[self._upper]
        return out, np.r_[memory["x"] * scale, change, np.r_[memory["held"], t, 1.0][: len(last)]]

    def _update(self, t: float, state: Array, v: Array, params: Any) -> Array:
        if self._form != BUCY:
            return self._sample(t, state, v)[1]
        (x, P, _), (u, y) = self._split(state), np.split(np.ravel(v), [self._known_count])
        A, seen = self._A[0] + np.tensordot(u[self._bilinear], self._A[1:], 1), np.isfinite(y)
        cross = (self._C @ P + self._S)[seen]
        K = scaled_solve(self._R[np.ix_(seen, seen)], cross).T
        dx = A @ x + self._B @ u + K @ (y - self._C @ x - self._D @ u)[seen]
        return np.r_[dx, (A @ P + P @ A.T + self._Q - K @ cross)[self._upper]]

    def _output(self, t: float, state: Array, v: Array, params: Any) -> Array:
        if self._form != BUCY:
            return self._sample(t, state, v)[0]
        return self._L @ np.ravel(state)[: len(self.P0)] + self._Dz @ np.ravel(v)[: self._known_count]

    def sample(self, Ts: float, method: str = "zoh", **kwargs: Any) -> "KalmanFilter":
        """Return the sampled form with the period Ts as its time base. `control.c2d` calls this.

        A Kalman-Bucy filter's RN becomes RN / Ts, the covariance of a sample averaged over Ts.
        """
        period = positive(Ts, "Ts")
        if self._form == DISCRETE:
            raise ArgumentError("The filter is discrete already; sample its plant's continuous-time original.")
        result = KalmanFilter(self.plant, self.QN, self.RN / (1.0 if self.sampled else period), self.P0, sampled=True)
        result.dt = period
        return result

    def _violated_assumption(self, t: Array, u: Array) -> str | None:
        broken = super()._violated_assumption(t, u)
        return broken and broken.replace("where the filter's guarantee ends", "where the plant's model may not hold")

    def _speed(self) -> float:
        if self._form != BUCY:
            return 0.0
        centre = np.zeros(len(self._bilinear)) if self.ubounds is None else self.ubounds.mean(axis=1)
        own = self._recursion(None).constants
        A, C = own["A"][0] + np.tensordot(centre, own["A"][1:], 1), own["C"]
        noise = psd_factor(np.block([[own["Q"], own["S"].T], [own["S"], own["R"]]]))
        G = kalman_gain(A, noise[: len(A)], C, noise[len(A) :], False, 1e-12)
        return float(np.abs(np.linalg.eigvals(A if G is None else A - G @ C)).max())

    def _guarantee(self) -> str:
        return "Least state error variance if the model and the noise levels are exact. No worst-case bound is proven."

    def _missing_samples(self) -> str:
        return "A sensor that is NaN is skipped for that sample."

    def _facts(self) -> list[tuple[str, str]]:
        return [("Form", _FORMS[self._form]), ("Order", str(len(self.P0))), *self._signal_facts()]


def ltv_kalman(
    plant: Any,
    QN: Any,
    RN: Any,
    P0: Any = None,
    *,
    sampled: bool = False,
    disturbances: Any = None,
    targets: Any = None,
) -> KalmanFilter:
    """Build the Kalman filter of a bilinear plant, which is linear and time-varying once u is known.

    ``x_hat' = A(u) x_hat + B u + K (y - C x_hat - D u)``, with ``K = (P C' + S) R^-1`` and
    ``P' = A(u) P + P A(u)' + Q - K R K'``. Q, R and S follow from QN and RN. The sampled and
    discrete forms correct at each sample, and their estimate uses that sample.

    Parameters
    ----------
    plant : BilinearSS or control.StateSpace
        Up to 300 states. It needs no bounds.
    QN : float, vector or matrix
        The intensity (in discrete time, the covariance) of the disturbances that move the state.
    RN : float, vector or matrix
        That of the disturbances that reach only the sensors or, if there are none, of noise
        added to each sensor.
    P0 : float, vector or matrix, optional
        The covariance of the initial state. The default is the identity.
    sampled : bool
        If True, the sensors of a continuous plant are read at instants, and RN is the
        covariance of each sample.
    disturbances, targets : names or indices, optional
        Roles, for a plant that carries none.

    Returns
    -------
    KalmanFilter

    Examples
    --------
    >>> filt = bc.ltv_kalman(bc.models.example1(), QN=1, RN=0.25, P0=2)
    >>> filt.estimate([0, 0.1], y=0, u=0).covariance[0].diagonal()
    array([2., 2., 2., 2.])
    """
    return KalmanFilter(as_bilinear(plant, "plant", disturbances, targets), QN, RN, P0, sampled=sampled)
