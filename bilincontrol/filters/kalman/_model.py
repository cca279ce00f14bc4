"""The matrices that a Kalman filter runs on, from a plant and its noise levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import ArgumentError
from ...numerics._arrays import Array, nonzero, psd_factor
from ...numerics._definite import is_positive
from ...numerics._polynomial import PolyMatrix
from ...numerics._riccati import kalman_gain, scaled_solve
from ...numerics._scaling import power_of_two, state_scale
from ...runtime.kernels._kalman import BUCY, DISCRETE, SAMPLED
from ...runtime.kernels._kalman_held import held_kalman_record
from ...runtime.kernels._kalman_records import kalman_record, scheduled_kalman_record
from ...support._arguments import covariance, require_dense_size
from ...systems._box import some_corners
from ...systems._lpv import LPVSystem
from ...systems._recursion import Recursion
from ...systems._view import PlantView
from ._factored import expanded, factored, rescaled
from ._noise import Noise, noise_of

# The form beside BUCY, SAMPLED and DISCRETE: a continuous plant whose noises are held too. It has its own kernel.
HELD = 3

# A step costs some n^3 operations in plain loops, and a record keeps n^2 numbers for each sample.
_MAX_STATES = 300
# Lets the steady-state Riccati equation be solved where the noise does not reach every mode.
_REGULARISATION = 1e-12
# Matrices that depend on u are sized and checked at this many corners: all of them for up to six inputs.
_PROBED_CORNERS = 64


class Maps(NamedTuple):
    """The matrices of a `KalmanModel` other than A, at one u.

    Q and R are the intensities or covariances of w and of v, and S is that of v with w.
    """

    B: Array
    C: Array
    D: Array
    L: Array
    Dz: Array
    Q: Array
    R: Array
    S: Array


@dataclass(frozen=True)
class KalmanModel:
    """x' = A(u) x + B(u) u + w,  y = C(u) x + D(u) u + v,  z = L(u) x + Dz(u) u, with E divided out.

    Attributes
    ----------
    form : int
        BUCY, SAMPLED, DISCRETE or HELD.
    A : array
        The constant term, then the slope along each bilinear input.
    bilinear : list of int
        The positions of the bilinear inputs among the known inputs u.
    bounds : array
        A row (low, high) for each of them; zeros without bounds.
    x0, P0 : array
        The default start, and its covariance.
    plant_states : int
        How many states are the plant's. Any after them describe its typical signals.
    period : float
        That of the typical signals, if they have one.
    """

    form: int
    A: Array
    B: PolyMatrix
    C: PolyMatrix
    D: PolyMatrix
    L: PolyMatrix
    Dz: PolyMatrix
    noise: Noise
    bilinear: list[int]
    bounds: Array
    x0: Array
    P0: Array
    plant_states: int
    period: float = 0.0

    @property
    def n(self) -> int:
        return len(self.P0)

    @property
    def centre(self) -> Array:
        return self.bounds.mean(axis=1)

    @cached_property
    def scheduled(self) -> bool:
        """Whether any matrix other than A depends on u."""
        noise = self.noise
        return any(M.terms for M in (self.B, self.C, self.D, self.L, self.Dz, noise.Bw, noise.Dw, noise.Dv))

    def state_matrix(self, bilinear_inputs: Array) -> Array:
        return self.A[0] + (bilinear_inputs @ self._flat_slopes).reshape(self.n, self.n)

    def maps(self, bilinear_inputs: Array) -> Maps:
        return self._evaluated(bilinear_inputs) if self.scheduled else self._at_centre

    def _evaluated(self, u: Array) -> Maps:
        Q, R, S = self.noise.covariances(u)
        return Maps(self.B.at(u), self.C.at(u), self.D.at(u), self.L.at(u), self.Dz.at(u), Q, R, S)

    @cached_property
    def _at_centre(self) -> Maps:
        return self._evaluated(self.centre)

    def probes(self) -> list[Array]:
        """Values of the bilinear inputs that stand for all: the centre and, if `maps` vary, corners of the bounds."""
        return [self.centre, *some_corners(self.bounds, _PROBED_CORNERS)] if self.scheduled else [self.centre]

    @cached_property
    def _flat_slopes(self) -> Array:
        return self.A[1:].reshape(len(self.bilinear), self.n**2)

    @cached_property
    def _precision(self) -> Array:
        """R^-1 at the centre, which exists in the Kalman-Bucy form."""
        R = self._at_centre.R
        return scaled_solve(R, np.eye(len(R)))

    @cached_property
    def scale(self) -> Array:
        """Powers of two d such that the kernel's coordinates x = diag(d) xs are well scaled.

        A common factor then balances the two off-diagonal blocks of the Hamiltonian matrix, Q and
        J = C' R^-1 C, since the length of the kernel's series follows that matrix's norm.
        """
        probed = [self.maps(u) for u in self.probes()]
        process_noise = np.max([np.diag(maps.Q) for maps in probed], axis=0)
        sensors = np.max([np.abs(maps.C) for maps in probed], axis=0)
        scale = state_scale(self.A[0], self.A[1:], np.sqrt(process_noise)[:, None], sensors)
        if self.form != BUCY:
            return scale
        information = np.max([np.diag(maps.C.T @ scaled_solve(maps.R, maps.C)) * scale**2 for maps in probed])
        if not information:
            return scale
        if process_noise.any():
            factor = (np.max(process_noise / scale**2) / information) ** 0.25
        else:
            # Without process noise, J is brought to the size of the fastest pole.
            factor = (nonzero(np.abs(np.linalg.eigvals(self.A[0])).max()) / information) ** 0.5
        return scale * power_of_two(np.array(factor))

    def recursion(self, x: Array, P: Array) -> Recursion:
        """The step from the estimate x and its covariance P."""
        return self.factored_recursion(x, factored(P))

    def factored_recursion(self, x: Array, factors: Array) -> Recursion:
        """The step from the estimate x and the factors of its covariance."""
        scale = self.scale
        memory = {"x": x / scale, "UD": rescaled(factors, 1 / scale).T, "held": np.zeros(self.D.shape[1])}
        if self.form == HELD:
            return Recursion(held_kalman_record, self._constants, memory, period=self.period)
        kernel = scheduled_kalman_record if self.scheduled else kalman_record
        return Recursion(kernel, self._constants, memory)

    @cached_property
    def _constants(self) -> dict[str, Any]:
        """The kernel's arguments, with the states in units of `scale`."""
        scale = self.scale
        sensors, known = self.D.shape
        return {
            "n": self.n,
            "m": len(self.bilinear),
            "q": known,
            "p": sensors,
            "r": self.L.shape[0],
            "form": self.form,
            "index": np.array(self.bilinear, dtype=np.int64),
            "A": self.A * scale / scale[:, None],
            "scale": scale,
            "plant_states": self.plant_states,
            **(self._scaled_terms() if self.scheduled or self.form == HELD else self._scaled_maps()),
        }

    def _scaled_maps(self) -> dict[str, Any]:
        scale = self.scale
        maps = self._at_centre
        return {
            "B": maps.B / scale[:, None],
            "C": maps.C * scale,
            "D": maps.D,
            "L": maps.L * scale,
            "Dz": maps.Dz,
            "Q": maps.Q / np.outer(scale, scale),
            "R": maps.R,
            "S": maps.S / scale,
        }

    def _scaled_terms(self) -> dict[str, Any]:
        def stack(M: PolyMatrix) -> Array:
            return np.array([M.offset, *M.slopes(len(self.bilinear))])

        scale = self.scale
        Bn, Dn = self.noise.unit_maps()
        return {
            "noises": Bn.shape[1],
            "B_terms": stack(self.B) / scale[:, None],
            "C_terms": stack(self.C) * scale,
            "D_terms": stack(self.D),
            "L_terms": stack(self.L) * scale,
            "Dz_terms": stack(self.Dz),
            "Bn_terms": stack(Bn) / scale[:, None],
            "Dn_terms": stack(Dn),
        }

    def moments(self, recursion: Recursion) -> tuple[Array, Array]:
        """The estimate and its covariance that a recursion has reached, in the plant's units."""
        return recursion.memory["x"] * self.scale, expanded(self.factors(recursion))

    def factors(self, recursion: Recursion) -> Array:
        """The factors of the covariance that a recursion has reached, in the plant's units."""
        return rescaled(recursion.memory["UD"].T, self.scale)

    def targets(self, x: Array, u: Array) -> Array:
        """The estimate of z, from that of the state and the known inputs."""
        if not self.scheduled:
            return self.L.constant @ x + self.Dz.constant @ u
        return self.L.at(u[self.bilinear]) @ x + self.Dz.at(u[self.bilinear]) @ u

    def derivatives(self, x: Array, P: Array, u: Array, y: Array) -> tuple[Array, Array]:
        """x' and P' of the Kalman-Bucy filter. A sensor that is NaN is left out."""
        bilinear_inputs = u[self.bilinear]
        A = self.state_matrix(bilinear_inputs)
        maps = self.maps(bilinear_inputs)
        cross = maps.C @ P + maps.S
        innovation = y - maps.C @ x - maps.D @ u
        present = np.isfinite(y)
        if present.all() and not self.scheduled:
            K = cross.T @ self._precision
        else:
            used = _with_own_noise(maps.R, present) if self.scheduled else present
            cross = cross[used]
            innovation = innovation[used]
            K = scaled_solve(maps.R[np.ix_(used, used)], cross).T
        AP = A @ P
        return A @ x + maps.B @ u + K @ innovation, AP + AP.T + maps.Q - K @ cross

    def fastest_steady_pole(self) -> float:
        """The largest modulus of a pole of the steady Kalman-Bucy filter, at the centre of the bounds."""
        scale = self.scale
        maps = self._at_centre
        A = self.state_matrix(self.centre) * scale / scale[:, None]
        C = maps.C * scale
        S = maps.S / scale
        noise = psd_factor(np.block([[maps.Q / np.outer(scale, scale), S.T], [S, maps.R]]))
        K = kalman_gain(A, noise[: self.n], C, noise[self.n :], False, _REGULARISATION)
        # An undetectable plant has no steady gain, and its own poles stand in.
        return float(np.abs(np.linalg.eigvals(A if K is None else A - K @ C)).max())


def kalman_model(
    view: PlantView, QN: ArrayLike | None, RN: ArrayLike | None, P0: ArrayLike | None, sampled: bool
) -> KalmanModel:
    """Check the arguments of `ltv_kalman`, and pass the noise levels through the plant's B and D."""
    if RN is None:
        raise ArgumentError("RN is missing; pass the noise levels QN and RN, or describe the signals with typical=.")
    require_kalman_size(view.n)
    view.require_roles()
    view.bilinear_positions()  # refuses a bilinear input that the filter does not know
    system = view.seen_by_filter(view.box_or_origin())
    known = view.known
    noise = noise_of(view, system.B, system.D[len(known) : len(known) + len(view.sensors)], QN, RN)
    start_covariance = covariance(1 if P0 is None else P0, "P0", view.n)
    model = assembled(view, system, known, _form(view.discrete, sampled), noise, start_covariance)
    if model.form == SAMPLED and (model.noise.Dw @ model.noise.QN).any():
        raise ArgumentError(
            "A disturbance that moves the state also reaches a sensor directly, so a sample would have "
            "infinite variance. Use sampled=False, or sample the plant with control.c2d."
        )
    if model.form == BUCY:
        _require_sensor_noise(model, [view.inputs[i] for i in view.bilinear])
    return model


def require_kalman_size(n: int) -> None:
    require_dense_size(n, "A Kalman filter", "Reduce the model first, with balred.", _MAX_STATES)


def assembled(view: PlantView, system: LPVSystem, known: list[int], form: int, noise: Noise, P0: Array) -> KalmanModel:
    """The model of a system with the outputs [known inputs; sensors; targets]. `known` are its known inputs."""
    first_target = len(known) + len(view.sensors)
    sensors = system.outputs(slice(len(known), first_target))
    targets = system.outputs(slice(first_target, None))
    return KalmanModel(
        form=form,
        A=np.array([system.A.offset, *system.N]),
        B=system.B[:, known],
        C=sensors.C,
        D=sensors.D[:, known],
        L=targets.C,
        Dz=targets.D[:, known],
        noise=noise,
        bilinear=view.bilinear_positions(),
        bounds=system.bounds,
        x0=np.zeros(system.n),
        P0=P0,
        plant_states=view.n,
    )


def silent_sensor(model: KalmanModel) -> Array | None:
    """Bilinear inputs at which R is singular, if any of the probes has that. The Kalman-Bucy gain needs R^-1."""
    return next((u for u in model.probes() if not is_positive(model.maps(u).R)), None)


def _require_sensor_noise(model: KalmanModel, names: list[str]) -> None:
    """`names` are those of the bilinear inputs."""
    u = silent_sensor(model)
    if u is None:
        return
    where = ""
    advice = "Give each sensor some noise"
    if model.noise.Dw.terms or model.noise.Dv.terms:
        where = " at " + ", ".join(f"{name} = {value:g}" for name, value in zip(names, u, strict=True))
        advice += " there, give ubounds that leave that point out"
    raise ArgumentError(
        f"RN leaves a sensor, or a combination of sensors, without noise{where}, which the Kalman-Bucy filter "
        f"cannot take. {advice}, or use sampled=True."
    )


def _with_own_noise(R: Array, present: Array) -> Array:
    """Those of the present sensors that have noise beyond that of the ones before them, as the kernel takes them."""
    used = np.zeros_like(present)
    for i in np.flatnonzero(present):
        used[i] = True
        used[i] = is_positive(R[np.ix_(used, used)])
    return used


def _form(discrete: bool, sampled: bool) -> int:
    if discrete:
        return DISCRETE
    return SAMPLED if sampled else BUCY
