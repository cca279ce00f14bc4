"""The data of an unbiased filtering problem.

    x' = A(u) x + G w + M(u) p,    y = C x + D w + My p,    z = L x + Lw w,
    q = Ex x + Ew w + Kf(u) (z - z_hat)

w holds the disturbances. p is a perturbation of which only a bound in terms of q is known. The
linear part of the known inputs is not here, since the filter cancels it.
"""

import enum
from dataclasses import dataclass, replace

import numpy as np

from ...numerics._arrays import Array
from ...numerics._polynomial import PolyMatrix
from ...systems._lpv import LPVSystem


class PerturbationKind(enum.Enum):
    """What p stands for, and so how q bounds it."""

    NONE = enum.auto()  # p and q are empty
    LIPSCHITZ = enum.auto()  # p = f(z) - f(z_hat), and |p| <= |q|
    NORM_BOUNDED = enum.auto()  # p = Delta q with a diagonal Delta, and |p_j| <= |q_j| for each j


@dataclass(frozen=True)
class Perturbation:
    """Where p enters the plant, and what q is made of."""

    kind: PerturbationKind
    M: PolyMatrix
    My: Array
    Ex: Array
    Ew: Array
    Kf: PolyMatrix

    @staticmethod
    def absent(plant: LPVSystem, sensors: int) -> "Perturbation":
        """No perturbation, for the `plant` of a `Problem`."""
        return Perturbation(
            PerturbationKind.NONE,
            M=PolyMatrix(np.zeros((plant.n, 0))),
            My=np.zeros((sensors, 0)),
            Ex=np.zeros((0, plant.n)),
            Ew=np.zeros((0, plant.ninputs)),
            Kf=PolyMatrix(np.zeros((0, plant.noutputs - sensors))),
        )

    @property
    def size(self) -> int:
        """The length of p."""
        return self.M.shape[1]

    @property
    def multiplier_count(self) -> int:
        """The number of separate bounds on p. Each gets a multiplier in the S-procedure."""
        return 1 if self.kind is PerturbationKind.LIPSCHITZ else self.size


@dataclass(frozen=True)
class Problem:
    """A plant, its perturbation, and what is known of its parameters.

    Attributes
    ----------
    plant : LPVSystem
        From w to [y; z]. Only its A depends on u.
    sensors : int
        The length of y.
    error_weight : array
        It picks the part of z - z_hat that counts, since raising the order adds entries to z.
    perturbation : Perturbation
    rate_bounds : array or None
        A row (low, high) for each du_i/dt.
    """

    plant: LPVSystem
    sensors: int
    error_weight: Array
    perturbation: Perturbation
    rate_bounds: Array | None

    @property
    def A(self) -> PolyMatrix:
        return self.plant.A

    @property
    def G(self) -> Array:
        return self.plant.B.constant

    @property
    def C(self) -> Array:
        return self.plant.C.constant[: self.sensors]

    @property
    def D(self) -> Array:
        return self.plant.D.constant[: self.sensors]

    @property
    def L(self) -> Array:
        return self.plant.C.constant[self.sensors :]

    @property
    def Lw(self) -> Array:
        return self.plant.D.constant[self.sensors :]

    @property
    def bounds(self) -> Array:
        return self.plant.bounds

    @property
    def parameters(self) -> int:
        """The number of bilinear inputs."""
        return len(self.bounds)

    @property
    def order(self) -> int:
        """The number of the filter's states."""
        return self.plant.noutputs - self.sensors

    @property
    def is_uncertain(self) -> bool:
        return self.perturbation.kind is PerturbationKind.NORM_BOUNDED

    @property
    def kept_states(self) -> int:
        """How many of the plant's states the error depends on: all under uncertainty, and otherwise none."""
        return self.plant.n if self.is_uncertain else 0

    @property
    def storage_size(self) -> int:
        """The length of s = [the kept states; Psi x - eta], on which the Lyapunov matrix acts."""
        return self.kept_states + self.order

    def with_row(self, row: Array) -> "Problem":
        """The problem with `row @ x` as one more entry of z, whose error does not count."""

        def widened(M: Array) -> Array:
            return np.hstack([M, np.zeros((len(M), 1))])

        plant = self.plant.with_matrices(
            C=np.vstack([self.C, self.L, row]),
            D=np.vstack([self.D, self.Lw, np.zeros((1, self.plant.ninputs))]),
        )
        perturbation = replace(self.perturbation, Kf=self.perturbation.Kf.map(widened))
        return replace(self, plant=plant, error_weight=widened(self.error_weight), perturbation=perturbation)

    def with_plant(self, plant: LPVSystem) -> "Problem":
        """The problem of another plant from w to [y; the targets]. The rows that `with_row` added stay."""
        added = self.plant.outputs(slice(plant.noutputs, None))
        C = PolyMatrix.block([[plant.C], [added.C]])
        D = PolyMatrix.block([[plant.D], [added.D]])
        return replace(self, plant=plant.with_matrices(C=C, D=D))


def term_list(M: PolyMatrix, parameters: int) -> list[Array]:
    """Copies of [M_0, M_1, .., M_m], the form in which users and files hold an affine matrix."""
    return [np.array(term) for term in (M.offset, *M.slopes(parameters))]


def from_term_list(terms: list[Array] | Array) -> PolyMatrix:
    """Undo `term_list`."""
    return PolyMatrix.affine(terms[0], terms[1:])
