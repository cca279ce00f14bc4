"""Large sparse plants that dissipate: E = E' > 0, and A(u) + A(u)' < 0 within the bounds.

Conduction, diffusion and RC networks are of this kind. The energy x'Ex proves them stable, and so
is every Galerkin projection of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ..errors import SizeError
from ..numerics._arrays import EPS, Array, Matrix, dense, nonzero, sym
from ..numerics._energy import Energy
from ..numerics._pencil import LU
from ..numerics._polynomial import PolyMatrix
from ..support._jobs import progress
from ..support._types import Weights
from ._bilinear import BilinearSS, view_of
from ._box import box_corners, corner_count, some_corners
from ._error_system import error_system
from ._lpv import Frozen, LPVSystem
from ._posing import MAX_CERTIFIED, after_input_weight, diagonal_weight, weights_by_name
from ._view import Matrices, PlantView

_MOST_CORNERS = 32  # each keeps a sparse factorisation
_MOST_SIGNALS = 60  # inputs and outputs, each of which is a dense vector to solve for

# Snapshots (s E - A(u))^-1 [B C'] are taken at this many corners, and at shifts that rise from the slowest pole.
_SNAPSHOT_CORNERS = 8
_SHIFTS = (0.3, 3.0, 30.0, 300.0, 3e3, 1e5)
_SNAPSHOT_RANK = 1e-6
_MOST_DIRECTIONS = 120
_POWER_STEPS = 6


class Corner(NamedTuple):
    """One plant at one corner of the box. `energy` is that of -(A + A'), and `size` bounds |A| and its partial sums."""

    A: sp.csr_array
    size: sp.csr_array
    B: Array
    C: Array
    energy: Energy
    plant: int
    u: Array


def mass_matrix(view: PlantView) -> sp.csr_array:
    return sp.csr_array(view.mass.or_identity(sp.csr_array(view.offset.A)))


def _obstacle(views: Sequence[PlantView]) -> str | None:
    """Why these plants are not of the kind, as far as that shows without a factorisation."""
    view = views[0]
    E = mass_matrix(view)
    if view.discrete:
        return "it is discrete"
    if len(view.inputs) + len(view.outputs) > _MOST_SIGNALS:
        return f"it has more than {_MOST_SIGNALS} inputs and outputs"
    if any(each.varies("C") or each.varies("D") for each in views):
        return "it has Cu or Du"
    if len(views) * corner_count(view.box("A certificate")) > _MOST_CORNERS:
        return f"its bounds and uncertain plants have more than {_MOST_CORNERS} corners"
    if (E != E.T).nnz:
        return "E is not symmetric; if only by round-off, pass (E + E.T) / 2"
    if any((mass_matrix(each) != E).nnz for each in views[1:]):
        return "the uncertain plants have another E"
    return None


class Dissipative:
    """Plants with one E, proven dissipative at every corner. Raises SizeError, with the reason, for any others."""

    def __init__(self, plants: Sequence[BilinearSS]) -> None:
        self.plants = tuple(plants)
        self.views = [view_of(plant) for plant in plants]
        self.E = mass_matrix(self.views[0])
        self.bounds = self.views[0].box("A certificate")
        if obstacle := _obstacle(self.views):
            raise self._refusal(obstacle)
        try:
            self.storage = Energy(self.E)
        except np.linalg.LinAlgError:
            raise self._refusal("E is not positive definite") from None
        self.corners = [self._corner(index, u) for index in range(len(plants)) for u in box_corners(self.bounds)]

    def _refusal(self, reason: str) -> SizeError:
        return SizeError(
            f"A certificate works on dense matrices, up to {MAX_CERTIFIED} states, and this has {self.E.shape[0]}. "
            "Above that it needs a dissipative plant in continuous time, with E = E' > 0 and A(u) + A(u)' < 0, as "
            f"conduction and diffusion have. Here {reason}. Reduce the model first, with balred."
        )

    def _corner(self, index: int, u: Array) -> Corner:
        view = self.views[index]
        point = np.zeros(len(view.inputs))
        point[self.views[0].bilinear] = u
        A, B, C, _ = view.at(point)
        A = sp.csr_array(A)
        size = sum(
            (abs(point[i] * sp.csr_array(view.slopes[i].A)) for i in view.bilinear), abs(sp.csr_array(view.offset.A))
        )
        try:
            energy = Energy(-(A + A.T), (len(u) + 2) * EPS * (size + size.T))
        except np.linalg.LinAlgError:
            where = f" at u = {u.tolist()}" if len(u) else ""
            raise self._refusal(f"A(u) + A(u)' is not negative definite{where}") from None
        return Corner(A, size, dense(B), dense(C), energy, index, u)

    def orthonormal(self, vectors: Array, tol: float, most: int, against: Array | None = None) -> Array:
        """The leading directions of these vectors, orthonormal in E, and orthogonal to those of `against`."""

        def orthogonal(columns: Array) -> Array:
            return columns if against is None else columns - against @ (against.T @ (self.E @ columns))

        vectors = orthogonal(vectors)
        sizes, directions = np.linalg.eigh(sym(vectors.T @ (self.E @ vectors)))
        kept = np.flatnonzero(sizes > tol**2 * sizes.max(initial=0.0))[::-1][:most]
        # The Gram matrix squares the condition number. A second, triangular sweep mends that, and keeps the order.
        vectors = orthogonal(vectors @ (directions[:, kept] / np.sqrt(sizes[kept])))
        return vectors @ la.inv(la.cholesky(sym(vectors.T @ (self.E @ vectors)))) if len(kept) else vectors

    def snapshot_basis(self) -> Array:
        """Directions that the inputs reach and the outputs see, over the box and over the plant's speeds.

        They span rational Krylov spaces, so the projection interpolates the frozen responses (Benner,
        Gugercin and Willcox, SIAM Review 57, 2015).
        """
        wanted = some_corners(self.bounds, _SNAPSHOT_CORNERS).tolist()
        corners = [corner for corner in self.corners if corner.u.tolist() in wanted]
        basis = np.zeros((self.E.shape[0], 0))
        sizes = np.zeros(0)
        with progress("Projecting the plant", len(corners)) as bar:
            for corner in corners:
                snapshots = np.hstack(list(self._snapshots(corner)))
                snapshots /= nonzero(np.sqrt(np.sum(snapshots * (self.E @ snapshots), axis=0)))
                # Compress as the snapshots come, so that memory does not grow with the corners.
                both = np.hstack([basis * sizes, snapshots])
                basis = self.orthonormal(both, _SNAPSHOT_RANK, 2 * _MOST_DIRECTIONS)
                sizes = la.norm((self.E @ basis).T @ both, axis=1)
                bar.update()
        return basis[:, :_MOST_DIRECTIONS]

    def _snapshots(self, corner: Corner) -> list[Array]:
        factors = LU(-corner.A)
        mode = np.ones(self.E.shape[0])
        for _ in range(_POWER_STEPS):
            mode = factors.solve(self.E @ (mode / la.norm(mode)))
        slowest = 1 / la.norm(mode)
        snapshots = [factors.solve(corner.B), factors.solve(corner.C.T, transpose=True)]
        for shift in _SHIFTS:
            factors = LU(shift * slowest * self.E - corner.A)
            snapshots += [factors.solve(corner.B), factors.solve(corner.C.T, transpose=True)]
        return snapshots

    def projected(self, V: Array) -> BilinearSS:
        """The nominal plant's Galerkin projection on a basis that is orthonormal in E."""

        def project(matrices: Matrices) -> Matrices:
            A, B, C, D = matrices
            return Matrices(V.T @ (A @ V), V.T @ dense(B), dense(C) @ V, D)

        return self.plants[0].replace(**self.views[0].transformed(project), E=None, states=None)


@dataclass(frozen=True)
class Surroundings:
    """All that is small in an error system: the weights and the filter, with the plant's D.

    `system` takes [d; C x] to [the plant's inputs; e]. The first `driving` of its states are those
    of the inputs' weights.
    """

    system: LPVSystem
    driving: int

    @staticmethod
    def of(view: PlantView, bounds: Array, filt: LPVSystem | None, weights: Weights | None) -> "Surroundings":
        """Without a filter, e is the plant's own output."""
        like = LPVSystem(*(PolyMatrix(np.zeros((0, 0))),) * 4, bounds, False)
        inputs, outputs = len(view.inputs), len(view.outputs)
        named = weights_by_name(view, weights)
        shaping = diagonal_weight(view.inputs, named, view.dt, like).beside(like.static(np.eye(outputs)))
        direct = np.hstack([view.offset.D, np.eye(outputs)])
        if filt is None:
            error = like.static(direct)
        else:
            seen = like.static(
                np.vstack([np.eye(inputs + outputs)[view.known], direct[view.sensors], direct[view.targets]])
            )
            error = error_system(
                after_input_weight(seen, shaping), filt, diagonal_weight(view.target_names, named, view.dt, like)
            )
        to_plant = shaping.outputs(slice(inputs))
        C = PolyMatrix.block([[to_plant.C, np.zeros((inputs, error.n - shaping.n))]])
        system = error.with_matrices(
            C=PolyMatrix.block([[C], [error.C]]), D=PolyMatrix.block([[to_plant.D], [error.D]])
        )
        return Surroundings(system, shaping.n)

    def at(self, u: Array) -> Frozen:
        return self.system.at(u)


def boundary_rank(view: PlantView) -> int:
    """The rows in which some N_i has entries, summed over i: a cheap bound on the number of channels."""
    terms: list[Matrix] = [view.slopes[i].A for i in view.bilinear]
    return sum(int(np.count_nonzero(abs(N).sum(axis=1))) for N in terms)
