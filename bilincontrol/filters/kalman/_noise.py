"""Which disturbances QN and RN describe, and how they reach the state and the sensors."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from ...errors import warn
from ...numerics._arrays import Array, nonzero, psd_factor, sym
from ...numerics._polynomial import PolyMatrix
from ...support._arguments import covariance, real_array
from ...systems._view import PlantView


@dataclass(frozen=True)
class Noise:
    """The state gets Bw(u) w, and the sensors Dw(u) w + Dv(u) v, for independent w and v of the levels QN and RN."""

    Bw: PolyMatrix
    Dw: PolyMatrix
    Dv: PolyMatrix
    QN: Array
    RN: Array

    def covariances(self, u: Array) -> tuple[Array, Array, Array]:
        """Q of the noise on the state, R of that on the sensors, and S of the second with the first, at u."""
        Bw = self.Bw.at(u)
        Dw = self.Dw.at(u)
        Dv = self.Dv.at(u)
        Q = sym(Bw @ self.QN @ Bw.T)
        R = sym(Dw @ self.QN @ Dw.T + Dv @ self.RN @ Dv.T)
        return Q, R, Dw @ self.QN @ Bw.T

    def unit_maps(self) -> tuple[PolyMatrix, PolyMatrix]:
        """Bn and Dn, which take unit noises to the state and the sensors: Q = Bn Bn', R = Dn Dn' and S = Dn Bn'."""
        root = la.block_diag(_root(self.QN), _root(self.RN))
        Bn = PolyMatrix.block([[self.Bw, np.zeros((self.Bw.shape[0], len(self.RN)))]])
        Dn = PolyMatrix.block([[self.Dw, self.Dv]])
        return Bn @ root, Dn @ root


def noise_of(view: PlantView, B: PolyMatrix, D: PolyMatrix, QN: ArrayLike | None, RN: ArrayLike) -> Noise:
    """Check QN and RN against the plant. B and D take all its inputs to the state and to the sensors."""
    process, sensor = _noise_inputs(view.disturbances, B, D, _size(QN, "QN"), _size(RN, "RN"))
    if QN is None and not process:
        QN = 0
    is_noise_meant = QN is not None and real_array(QN, "QN").any()
    QN = covariance(QN, "QN", len(process), f", for {[view.inputs[j] for j in process]}")
    # Without disturbances of their own, the sensors each get noise added.
    Dv = D[:, sensor] if sensor else PolyMatrix(np.eye(D.shape[0]))
    noisy = [view.inputs[j] for j in sensor] or [view.outputs[i] for i in view.sensors]
    RN = covariance(RN, "RN", Dv.shape[1], f", for {noisy}")
    if is_noise_meant and not B[:, process].any():
        warn(
            "QN has no effect, since no disturbance moves the state: the filter will come to ignore its sensors. "
            "Name the noisy inputs with disturbances=, and repeat the column of B for one that is known too. "
            "Pass QN=0 if the state has no noise."
        )
    return Noise(Bw=B[:, process], Dw=D[:, process], Dv=Dv, QN=QN, RN=RN)


def _root(level: Array) -> Array:
    """Z with Z Z' = level. The correlations are factored, so that a noise in small units keeps its digits."""
    deviations = nonzero(np.sqrt(np.abs(np.diag(level))))[:, None]
    return deviations * psd_factor(level / deviations / deviations.T)


def _size(level: ArrayLike | None, name: str) -> int:
    """How many disturbances a noise level is written for. A number, which fits any count, gives 1."""
    return 1 if level is None else len(np.atleast_1d(real_array(level, name)))


def _noise_inputs(
    disturbances: list[int], B: PolyMatrix, D: PolyMatrix, process_size: int, sensor_size: int
) -> tuple[list[int], list[int]]:
    """The disturbances that QN describes, which move the state, and those of RN, which reach only sensors.

    Bu and Du count: a disturbance moves the state if it does so at any u.
    A disturbance that reaches nothing, such as a zero column of B and D, may be counted in either
    or in neither. The sizes of QN and RN tell which.
    """
    process = [j for j in disturbances if B[:, j].any()]
    sensor = [j for j in disturbances if j not in process and D[:, j].any()]
    idle = [j for j in disturbances if j not in process + sensor]
    process = _filled(process, idle, process_size)
    idle = [j for j in idle if j not in process]
    is_added_to_each_sensor = not sensor and sensor_size == D.shape[0]
    if not is_added_to_each_sensor:
        sensor = _filled(sensor, idle, sensor_size)
    return process, sensor


def _filled(group: list[int], spare: list[int], size: int) -> list[int]:
    """The group, with the first of `spare` if they bring it to the size of a matrix."""
    lacking = size - len(group)
    if size > 1 and 0 < lacking <= len(spare):
        return sorted(group + spare[:lacking])
    return group
