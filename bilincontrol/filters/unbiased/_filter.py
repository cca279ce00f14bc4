"""The unbiased filter as a python-control system."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np

from ...analysis._estimation import bilinear_positions, filter_signals, seen_by_filter
from ...errors import ArgumentError
from ...numerics._arrays import Array, norm2
from ...numerics._family import box_corners
from ...numerics._polynomial import PolyMatrix
from ...numerics._scaling import state_scale
from ...runtime._base import Filter
from ...runtime.kernels._nonlinear import nonlinear_record
from ...support._arguments import real_array
from ...systems._bilinear import BilinearSS
from ...systems._held_steps import held_recursion
from ...systems._lpv import LPVSystem
from ...systems._records import vector
from ...systems._recursion import Recursion
from ._inequalities import UnbiasedCertificate, affine
from ._parametrisation import sylvester_residual


@dataclass(frozen=True)
class Nonlinearity:
    """Calls the user's f(t, z, u), and checks what comes back."""

    function: Callable
    known: int
    size: int

    def value(self, t: float, z: Array, v: Array) -> Array:
        try:
            result = self.function(t, z.copy(), v[: self.known].copy())
        except (IndexError, TypeError, ValueError) as error:
            raise ArgumentError(
                f"nonlinearity(t, z, u) failed for {len(z)} targets and {self.known} known inputs: {error}. "
                "It may depend only on those; make every state that it reads a target."
            ) from error
        result = real_array(result, "The value of nonlinearity(t, z, u)").ravel()
        if len(result) != self.size:
            raise ArgumentError(
                f"nonlinearity(t, z, u) gave {len(result)} values, but must give one for each of {self.size} states."
            )
        return result

    def __call__(self, t: float, z: Array, v: Array, out: Array) -> None:
        out[:] = self.value(t, z, v)


class UnbiasedFilter(Filter):
    """A filter whose error does not depend on the plant's state. `unbiased_filter` builds it.

    ``eta' = H(u) eta + J(u) y + Psi (B u + f(t, z_hat, u)),  z_hat = eta + E y``. The known
    inputs' feedthrough is first taken off y. From ``eta(0) = Psi x(0)``,
    ``||z - z_hat||_2 <= gamma ||w||_2``.

    Attributes
    ----------
    gamma : float
    H, J : list of array
        The constant term, then one matrix for each bilinear input.
    feedthrough : array
        E.
    Psi : array
        ``L - E C``.
    L : array
        The targets' rows, then any that `raise_order` added.
    rate_bounds : array or None
    sylvester_residual : float
        The relative residual of ``Psi A_i - H_i Psi - J_i C = 0``.
    certificate : UnbiasedCertificate

    Examples
    --------
    >>> filt = bc.unbiased_filter(bc.models.lpv_example())
    >>> len(filt.H), filt.sylvester_residual < 1e-12
    (3, True)
    """

    def __init__(
        self, plant: BilinearSS, certificate: UnbiasedCertificate, nonlinearity: Callable | None = None
    ) -> None:
        s, gains = certificate._problem, certificate._gains
        self.plant, self.certificate, self.gamma, self.nonlinearity = (
            plant.replace(),
            certificate,
            certificate.gamma,
            nonlinearity,
        )
        self.H, self.J, self.feedthrough = list(gains.H), list(gains.J), gains.E
        self.L, self.Psi, self.rate_bounds = s.L, s.L - gains.E @ s.C, s.rates
        self.sylvester_residual = sylvester_residual(s, gains)
        self._bilinear, self.ubounds, self._known_count = (
            bilinear_positions(plant),
            s.bounds,
            len(plant._known),
        )
        f, k = seen_by_filter(plant, s.bounds), self._known_count
        Dy, Dz = np.split(f.D[k:, plant._known], [len(s.C)])
        self._B = np.concatenate([-gains.J @ Dy, gains.J], axis=2)
        self._B[0, :, :k] += self.Psi @ f.B[:, plant._known]
        self._C, E = s.shown, s.shown @ gains.E
        self._D = np.hstack([Dz - E @ Dy, E])
        signals = filter_signals(plant)
        states = [f"eta[{i}]" for i in range(len(s.L))]
        self._connect(inputs=signals["inputs"], outputs=signals["outputs"], states=states, dt=0)

    def freeze(self, u: Any = 0) -> control.StateSpace:
        """Return the linear filter at constant bilinear inputs, without the nonlinearity.

        `u` is as in `BilinearSS.freeze`.
        """
        at = self.plant._point(u, "u")[self.plant._bilinear]
        names = {"inputs": self.input_labels, "outputs": self.output_labels, "states": self.state_labels}
        return control.ss(affine(self.H, at), affine(self._B, at), self._C, self._D, **names)

    def _frozen_error(self, u: Array) -> tuple[Array, Array, Array, Array]:
        """(A, B, C, D) from the plant's inputs to the error, in the state Psi x - eta."""
        s, unknown = self.certificate._problem, np.eye(self.plant.ninputs)[self.plant._disturbances]
        B, D = self.Psi @ s.G - affine(self.J, u) @ s.D, s.shown @ (s.Lw - self.feedthrough @ s.D)
        return affine(self.H, u), B @ unknown, s.shown, D @ unknown

    def _source(self) -> Nonlinearity | None:
        return self.nonlinearity and Nonlinearity(self.nonlinearity, self._known_count, self.Psi.shape[1])

    def _update(self, t: float, x: Array, v: Array, params: Any) -> Array:
        x, v, source = np.ravel(x), np.ravel(v), self._source()
        slope = affine(self.H, v[self._bilinear]) @ x + affine(self._B, v[self._bilinear]) @ v
        return slope if source is None else slope + self.Psi @ source.value(t, self._output(t, x, v, params), v)

    def _output(self, t: float, x: Array, v: Array, params: Any) -> Array:
        return self._C @ np.ravel(x) + self._D @ np.ravel(v)

    def _recursion(self, x0: Any, start: float = 0.0, *, portable: bool = False) -> Recursion:
        x, source = vector(x0, "x0", self.nstates), self._source()
        linear = held_recursion(
            LPVSystem(
                PolyMatrix.affine(self.H[0], self.H[1:]),
                PolyMatrix.affine(self._B[0], self._B[1:]),
                PolyMatrix(self._C),
                PolyMatrix(self._D),
                self.ubounds,
                False,
            ),
            self._bilinear,
            x,
        )
        if source is None:
            return linear
        s, scale = self.certificate._problem, state_scale(self.H[0], self.H[1:])
        rate = max(
            norm2(affine(self.H, u) * scale / scale[:, None])
            + norm2(self.Psi / scale[:, None]) * norm2(affine(s.Kf, u) * scale)
            for u in box_corners(s.bounds)
        )
        constants = {
            **linear.constants,
            "Psi": self.Psi,
            "sources": source.size,
            "rate": rate,
            "nonlinearity": source,
        }
        return replace(
            linear,
            kernel=nonlinear_record,
            constants=constants,
            memory={**linear.memory, "time": np.array([start], float)},
            compile=False,
        )

    def _violated_assumption(self, t: Array, u: Array) -> str | None:
        broken = super()._violated_assumption(t, u)
        for i, (low, high) in zip(self._bilinear, () if self.rate_bounds is None else self.rate_bounds, strict=False):
            rates, slack = np.diff(u[i]) / np.diff(t), 1e-6 * (high - low)
            if not broken and (outside := (rates < low - slack) | (rates > high + slack)).any():
                k = int(np.argmax(outside))
                broken = (
                    f"{self.input_labels[i]} changes at the rate {rates[k]:g} at t = {t[k]:g}, outside its "
                    f"rate bounds [{low:g}, {high:g}], where the filter's guarantee ends."
                )
        return broken

    def _speed(self) -> float:
        corners = box_corners(self.certificate._problem.bounds)
        return max(float(np.abs(np.linalg.eigvals(affine(self.H, u))).max()) for u in corners)

    def _guarantee(self) -> str:
        rates = "" if self.rate_bounds is None else f" and their rates within {self.rate_bounds.tolist()}"
        return f"L2 gain of the error at most gamma = {self.gamma!r}, from rest, for inputs within their bounds{rates}."

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("Gain (gamma)", f"{self.gamma:.6g}, proven"),
            ("Order", str(self.nstates)),
            ("Fastest pole", f"{self._speed():.4g} rad/s"),
            ("Lyapunov matrix", "input-dependent" if self.certificate.lam else "constant"),
            *self._signal_facts(),
        ]
