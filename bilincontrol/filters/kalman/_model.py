"""The matrices that a Kalman filter runs on, from a plant and its noise levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ArgumentError
from ...numerics._arrays import Array, nonzero, psd_factor, sym
from ...numerics._definite import is_positive
from ...numerics._riccati import kalman_gain, scaled_solve
from ...numerics._scaling import power_of_two, state_scale
from ...runtime.kernels._kalman import BUCY, DISCRETE, SAMPLED, kalman_record
from ...support._arguments import covariance, real_array, require_dense_size
from ...systems._recursion import Recursion
from ...systems._view import PlantView

# A step costs some n^3 operations in plain loops, and a record keeps n^2 numbers for each sample.
_MAX_STATES = 300
# Lets the steady-state Riccati equation be solved where the noise does not reach every mode.
_REGULARISATION = 1e-12


@dataclass(frozen=True)
class KalmanModel:
    """x' = A(u) x + B u + w,  y = C x + D u + v,  z = L x + Dz u, with E divided out.

    Attributes
    ----------
    form : int
        BUCY, SAMPLED or DISCRETE.
    A : array
        The constant term, then the slope along each bilinear input.
    bilinear : list of int
        The positions of the bilinear inputs among the known inputs u.
    centre : array
        The middle of their bounds; zero without bounds.
    Q, R, S : array
        The intensities or covariances of w and of v, and that of v with w.
    QN, RN, P0 : array
        The user's arguments, as matrices.
    """

    form: int
    A: Array
    B: Array
    C: Array
    D: Array
    L: Array
    Dz: Array
    bilinear: list[int]
    centre: Array
    Q: Array
    R: Array
    S: Array
    QN: Array
    RN: Array
    P0: Array

    @property
    def n(self) -> int:
        return len(self.P0)

    def state_matrix(self, bilinear_inputs: Array) -> Array:
        return self.A[0] + (bilinear_inputs @ self._flat_slopes).reshape(self.n, self.n)

    @cached_property
    def _flat_slopes(self) -> Array:
        return self.A[1:].reshape(len(self.bilinear), self.n**2)

    @cached_property
    def _precision(self) -> Array:
        """R^-1, which exists in the Kalman-Bucy form."""
        return scaled_solve(self.R, np.eye(len(self.R)))

    @cached_property
    def scale(self) -> Array:
        """Powers of two d such that the kernel's coordinates x = diag(d) xs are well scaled.

        A common factor then balances the two off-diagonal blocks of the Hamiltonian matrix, Q and
        J = C' R^-1 C, since the length of the kernel's series follows that matrix's norm.
        """
        scale = state_scale(self.A[0], self.A[1:], np.sqrt(np.diag(self.Q))[:, None], self.C)
        if self.form != BUCY:
            return scale
        information = np.max(np.diag(self.C.T @ scaled_solve(self.R, self.C)) * scale**2)
        if not information:
            return scale
        if self.Q.any():
            factor = (np.max(np.diag(self.Q) / scale**2) / information) ** 0.25
        else:
            # Without process noise, J is brought to the size of the fastest pole.
            factor = (nonzero(np.abs(np.linalg.eigvals(self.A[0])).max()) / information) ** 0.5
        return scale * power_of_two(np.array(factor))

    def recursion(self, x: Array, P: Array) -> Recursion:
        """The step from the estimate x and its covariance P."""
        scale = self.scale
        square = np.outer(scale, scale)
        sensors, known = self.D.shape
        constants = {
            "n": self.n,
            "m": len(self.bilinear),
            "q": known,
            "p": sensors,
            "r": len(self.L),
            "form": self.form,
            "index": np.array(self.bilinear, dtype=np.int64),
            "A": self.A * scale / scale[:, None],
            "B": self.B / scale[:, None],
            "C": self.C * scale,
            "D": self.D,
            "L": self.L * scale,
            "Dz": self.Dz,
            "Q": self.Q / square,
            "R": self.R,
            "S": self.S / scale,
            "scale": scale,
        }
        return Recursion(kalman_record, constants, {"x": x / scale, "P": P / square, "held": np.zeros(known)})

    def moments(self, recursion: Recursion) -> tuple[Array, Array]:
        """The estimate and its covariance that a recursion has reached, in the plant's units."""
        return recursion.memory["x"] * self.scale, recursion.memory["P"] * np.outer(self.scale, self.scale)

    def derivatives(self, x: Array, P: Array, u: Array, y: Array) -> tuple[Array, Array]:
        """x' and P' of the Kalman-Bucy filter. A sensor that is NaN is left out."""
        A = self.state_matrix(u[self.bilinear])
        cross = self.C @ P + self.S
        innovation = y - self.C @ x - self.D @ u
        present = np.isfinite(y)
        if present.all():
            K = cross.T @ self._precision
        else:
            cross = cross[present]
            innovation = innovation[present]
            K = scaled_solve(self.R[np.ix_(present, present)], cross).T
        AP = A @ P
        return A @ x + self.B @ u + K @ innovation, AP + AP.T + self.Q - K @ cross

    def fastest_steady_pole(self) -> float:
        """The largest modulus of a pole of the steady Kalman-Bucy filter, at the centre of the bounds."""
        scale = self.scale
        A = self.state_matrix(self.centre) * scale / scale[:, None]
        C = self.C * scale
        S = self.S / scale
        noise = psd_factor(np.block([[self.Q / np.outer(scale, scale), S.T], [S, self.R]]))
        K = kalman_gain(A, noise[: self.n], C, noise[self.n :], False, _REGULARISATION)
        # An undetectable plant has no steady gain, and its own poles stand in.
        return float(np.abs(np.linalg.eigvals(A if K is None else A - K @ C)).max())


def kalman_model(
    view: PlantView, QN: ArrayLike | None, RN: ArrayLike, P0: ArrayLike | None, sampled: bool
) -> KalmanModel:
    """Check the arguments of `ltv_kalman`, and pass the noise levels through the plant's B and D."""
    require_dense_size(view.n, "A Kalman filter", "Reduce the model first, with balred.", _MAX_STATES)
    view.require_roles()
    view.require_constant("BCD", "A Kalman filter", "Design a filter with hinf_bilinear_filter.")
    bilinear = view.bilinear_positions()
    box = view.box_or_origin()
    system = view.seen_by_filter(box)
    known = view.known
    B = system.B.constant
    # The system's outputs are [known inputs; sensors; targets].
    splits = [len(known), len(known) + len(view.sensors)]
    _, C, L = np.split(system.C.constant, splits)
    _, D, Dz = np.split(system.D.constant, splits)

    process, sensor = _noise_inputs(view.disturbances, B, D, _size(QN, "QN"), _size(RN, "RN"))
    if QN is None and not process:
        QN = 0
    QN = covariance(QN, "QN", len(process), f", for {[view.inputs[j] for j in process]}")
    # Without disturbances of their own, the sensors each get noise added.
    Dv = D[:, sensor] if sensor else np.eye(len(D))
    noisy = [view.inputs[j] for j in sensor] or [view.outputs[i] for i in view.sensors]
    RN = covariance(RN, "RN", Dv.shape[1], f", for {noisy}")
    Bw = B[:, process]
    Dw = D[:, process]
    R = sym(Dw @ QN @ Dw.T + Dv @ RN @ Dv.T)

    form = _form(view.discrete, sampled)
    if form == SAMPLED and (Dw @ QN).any():
        raise ArgumentError(
            "A disturbance that moves the state also reaches a sensor directly, so a sample would have "
            "infinite variance. Use sampled=False, or sample the plant with control.c2d."
        )
    if form == BUCY and not is_positive(R):
        raise ArgumentError(
            "RN leaves a sensor, or a combination of sensors, without noise, which the Kalman-Bucy filter "
            "cannot take. Give each sensor some noise, or use sampled=True."
        )
    return KalmanModel(
        form=form,
        A=np.array([system.A.offset, *system.N]),
        B=B[:, known],
        C=C,
        D=D[:, known],
        L=L,
        Dz=Dz[:, known],
        bilinear=bilinear,
        centre=box.mean(axis=1),
        Q=sym(Bw @ QN @ Bw.T),
        R=R,
        S=Dw @ QN @ Bw.T,
        QN=QN,
        RN=RN,
        P0=covariance(1 if P0 is None else P0, "P0", view.n),
    )


def _form(discrete: bool, sampled: bool) -> int:
    if discrete:
        return DISCRETE
    return SAMPLED if sampled else BUCY


def _size(level: ArrayLike | None, name: str) -> int:
    """How many disturbances a noise level is written for. A number, which fits any count, gives 1."""
    return 1 if level is None else len(np.atleast_1d(real_array(level, name)))


def _noise_inputs(
    disturbances: list[int], B: Array, D: Array, process_size: int, sensor_size: int
) -> tuple[list[int], list[int]]:
    """The disturbances that QN describes, which move the state, and those of RN, which reach only sensors.

    A disturbance that reaches nothing, such as a zero column of B and D, may be counted in either
    or in neither. The sizes of QN and RN tell which.
    """
    process = [j for j in disturbances if B[:, j].any()]
    sensor = [j for j in disturbances if j not in process and D[:, j].any()]
    idle = [j for j in disturbances if j not in process + sensor]
    process = _filled(process, idle, process_size)
    idle = [j for j in idle if j not in process]
    is_added_to_each_sensor = not sensor and sensor_size == len(D)
    if not is_added_to_each_sensor:
        sensor = _filled(sensor, idle, sensor_size)
    return process, sensor


def _filled(group: list[int], spare: list[int], size: int) -> list[int]:
    """The group, with the first of `spare` if they bring it to the size of a matrix."""
    lacking = size - len(group)
    if size > 1 and 0 < lacking <= len(spare):
        return sorted(group + spare[:lacking])
    return group
