"""The equations that an unbiased filter runs, for the numbers that it has at one moment.

    eta' = H(u) eta + J(u) (y - Dy k) + Psi (B k + f(t, z_hat, k)),
    z_hat = the targets' rows of (eta + E (y - Dy k)), plus Dz k

k holds the known inputs, among which are the bilinear ones u. B, Dy and Dz are the plant's
matrices from k to x', y and z. The filter's inputs are [k; y].
"""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics._arrays import Array, norm2
from ...numerics._polynomial import PolyMatrix
from ...numerics._scaling import state_scale
from ...runtime.kernels._nonlinear import nonlinear_record
from ...systems._box import box_corners
from ...systems._held_steps import held_recursion
from ...systems._lpv import LPVSystem
from ...systems._recursion import Recursion
from ._nonlinearity import Nonlinearity
from ._parametrisation import Gains


@dataclass(frozen=True)
class Equations:
    """`positions` says where u stands among the inputs, and `Kf` is the Lipschitz bound of f."""

    gains: Gains
    Psi: Array
    B: Array
    Dy: Array
    Dz: Array
    positions: list[int]
    bounds: Array
    f: Nonlinearity | None
    Kf: PolyMatrix

    def linear_part(self) -> LPVSystem:
        """The system without f."""
        J = self.gains.J
        target_rows = np.eye(len(self.Dz), len(self.Psi))
        E = target_rows @ self.gains.E
        return LPVSystem(
            A=self.gains.H,
            B=PolyMatrix.block([[self.Psi @ self.B - J @ self.Dy, J]]),
            C=PolyMatrix(target_rows),
            D=PolyMatrix(np.hstack([self.Dz - E @ self.Dy, E])),
            bounds=self.bounds,
            discrete=False,
        )

    def recursion(self, eta: Array, start: float) -> Recursion:
        """The step over a held sample, from the state eta at the time `start`. It is exact without f."""
        linear = held_recursion(self.linear_part(), self.positions, eta)
        if self.f is None:
            return linear
        constants = {"Psi": self.Psi, "sources": self.f.size, "rate": self._lipschitz_rate(), "nonlinearity": self.f}
        return replace(
            linear,
            kernel=nonlinear_record,
            constants={**linear.constants, **constants},
            memory={**linear.memory, "time": np.array([start], float)},
            compile=False,  # the kernel calls the user's Python function
        )

    def _lipschitz_rate(self) -> float:
        """A Lipschitz constant of eta' in eta, in well-scaled states. It sets the length of the Runge-Kutta steps."""
        H = self.gains.H
        scale = state_scale(H.offset, H.slopes(len(self.positions)))
        into_state = norm2(self.Psi / scale[:, None])
        return max(
            norm2(H.at(u) * scale / scale[:, None]) + into_state * norm2(self.Kf.at(u) * scale)
            for u in box_corners(self.bounds)
        )
