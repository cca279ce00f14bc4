"""The claim of an L2 gain on a large dissipative plant, and its check, without any dense n x n matrix.

The storage is

    beta x'E x + s'X s,      s = [V'E x; the states of the weights and the filter].

At a corner, the bounded-real inequality then meets x only through the dissipation
-x'(A + A')x and through Q'x, with Q = [E V, A'V, C', B]. So it is equivalent to a small
inequality in which `numerics._energy` replaces x. Nothing is assumed of V.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..errors import SizeError
from ..numerics._arrays import EPS, Array, dense, sym
from ..numerics._definite import is_positive
from ..numerics._energy import Reach
from ..support._arguments import require_dense_size
from ..systems._bilinear import BilinearSS, view_of
from ..systems._dissipative import Corner, Dissipative, Surroundings
from ..systems._lpv import Frozen
from ..systems._seal import Sealable
from ._certificate import Certificate, Claim
from ._enclosure import envelope

_EXTRA_ROUNDINGS = 8  # beside those of a product's own terms


class Rows(NamedTuple):
    """Signals at one corner, as rows in the variables (v, the small states, d), where v stands for x.

    `state` gives s, `change` its derivative and `error` e. `pushed` and `inputs` give B'x and the
    plant's inputs, whose product is the power that enters the plant.
    """

    state: Array
    change: Array
    error: Array
    pushed: Array
    inputs: Array


def _rows(read: Array, VB: Array, small: Frozen) -> Rows:
    r, inputs = VB.shape
    extra = len(small.A)
    EV, AV, Cx, Bx = np.vsplit(np.pad(read, ((0, 0), (0, extra + inputs))), [r, 2 * r, len(read) - inputs])
    own = np.eye(extra + inputs, read.shape[1] + extra + inputs, read.shape[1])
    signals = np.vstack([own, Cx])  # the small system's state and inputs
    to_plant, error = np.vsplit(np.hstack([small.C, small.D]) @ signals, [inputs])
    change = np.vstack([AV + VB @ to_plant, np.hstack([small.A, small.B]) @ signals])
    return Rows(np.vstack([EV, own[:extra]]), change, error, Bx, to_plant)


def _product_error(M: sp.csr_array, V: Array, further: int = 0) -> Array:
    """A bound on the error of M @ V, for a sparse M of sizes, whose entries have had this many roundings."""
    return (np.diff(M.indptr).max() + further + 2) * EPS * (M @ np.abs(V))


class ReducedCorner:
    """The small inequality that stands for the large one at a corner."""

    def __init__(self, plant: Dissipative, corner: Corner, V: Array, surroundings: Surroundings) -> None:
        view = plant.views[corner.plant]
        self._roundings = len(corner.u) + 1  # of an entry of A or B at the corner
        size_B = sum(
            (
                np.abs(value * dense(view.slopes[i].B))
                for i, value in zip(plant.views[0].bilinear, corner.u, strict=True)
            ),
            np.abs(dense(view.offset.B)),
        )
        error_B = self._roundings * EPS * size_B
        Q = np.hstack([plant.E @ V, corner.A.T @ V, corner.C.T, corner.B])
        errors = [_product_error(abs(plant.E), V), _product_error(sp.csr_array(corner.size.T), V, self._roundings)]
        self.reach: Reach = corner.energy.reach(Q, np.hstack([*errors, np.zeros_like(corner.C.T), error_B]))
        self.long = Q.shape[1]
        self.rows = _rows(self.reach.read, V.T @ corner.B, surroundings.at(corner.u))
        # The same products on sizes bound the round-off. V'B is a long inner product, so it is counted apart.
        system = surroundings.system
        sizes = Frozen(*(envelope(M, system.bounds)[0] for M in system.matrices))
        self._sizes = _rows(np.abs(self.reach.read), np.abs(V.T @ corner.B), sizes)
        VB_error = np.abs(V.T) @ (error_B + len(V) * EPS * np.abs(corner.B))
        self._change_error = np.pad(VB_error @ self._sizes.inputs, ((0, system.n), (0, 0)))

    @property
    def inputs(self) -> int:
        return len(self.rows.inputs)

    def dissipation(self) -> Array:
        """The form of -d/dt x'Ex, in which |v|^2 is the least that x can dissipate."""
        on_v = np.arange(self.rows.state.shape[1]) < self.long
        return np.diag(on_v) - 2 * sym(self.rows.pushed.T @ self.rows.inputs)

    def holds(self, beta: float, X: Array, gamma: float) -> bool:
        rows, sizes = self.rows, self._sizes
        count = rows.state.shape[1]
        level = np.diag(gamma**2 * (np.arange(count) >= count - self.inputs))
        M = beta * self.dissipation() + level - rows.error.T @ rows.error - 2 * sym(rows.state.T @ X @ rows.change)
        relative = 2 * (count + len(X) + self._roundings + _EXTRA_ROUNDINGS) * EPS
        stored = sizes.state.T @ np.abs(X) @ (relative * sizes.change + self._change_error)
        supplied = (
            sizes.error.T @ sizes.error
            + level
            + beta * (np.diag(np.arange(count) < self.long) + 2 * sym(sizes.pushed.T @ sizes.inputs))
        )
        return is_positive(M, 2 * sym(stored) + relative * supplied)


def is_storage(plant: Dissipative, V: Array, beta: float, X: Array) -> bool:
    """Whether beta x'Ex + s'X s is positive definite."""
    r = V.shape[1]
    if not (beta > 0 and np.array_equal(X, X.T) and np.isfinite(V).all()):
        return False
    state = la.block_diag(plant.storage.reach(plant.E @ V, _product_error(abs(plant.E), V)).read, np.eye(len(X) - r))
    energy = np.diag(beta * (np.arange(len(X)) < r))
    error = 2 * (len(X) + _EXTRA_ROUNDINGS) * EPS * (np.abs(state.T) @ np.abs(X) @ np.abs(state) + energy)
    return is_positive(sym(state.T @ X @ state) + energy, error)


class Storage(LinearOperator, Sealable):
    """P = beta diag(E, 0) + W X W', with W = diag(E V, I). It supports ``@``, and `toarray` if it fits in memory."""

    def __init__(self, E: sp.csr_array, V: Array, beta: float, X: Array) -> None:
        size = len(V) + len(X) - V.shape[1]
        super().__init__(float, (size, size))
        self.E = E
        self.V = V
        self.beta = beta
        self.X = X

    def _numbers(self) -> tuple:
        return self.E, self.V, self.beta, self.X

    def __len__(self) -> int:
        return self.shape[0]

    def _matmat(self, vectors: Array) -> Array:
        n, r = self.V.shape
        Ex = self.E @ vectors[:n]
        Xs = self.X @ np.vstack([self.V.T @ Ex, vectors[n:]])
        return np.vstack([self.beta * Ex + self.E @ (self.V @ Xs[:r]), Xs[r:]])

    def _adjoint(self) -> "Storage":
        return self

    def _transpose(self) -> "Storage":
        return self

    def toarray(self) -> Array:
        require_dense_size(len(self), "toarray", "Multiply by P with @ instead.")
        return sym(self @ np.eye(len(self)))


@dataclass(frozen=True)
class ProjectedClaim(Claim):
    """Every plant in the convex hull of these, in its surroundings, has an L2 gain below gamma."""

    plants: tuple[BilinearSS, ...]
    surroundings: tuple[Surroundings, ...]

    def holds(self, certificate: Certificate) -> bool:
        try:
            return self.holds_on(Dissipative(self.plants), certificate)
        except (SizeError, np.linalg.LinAlgError):
            return False

    def holds_on(self, plant: Dissipative, certificate: Certificate) -> bool:
        """With factorisations of these very plants at hand."""
        P: Any = certificate.P
        gamma = certificate.gamma
        if not (isinstance(P, Storage) and len(P) == self._size and gamma is not None and gamma > 0):
            return False
        if (P.E != plant.E).nnz or not is_storage(plant, P.V, P.beta, P.X):
            return False
        reduced = (ReducedCorner(plant, corner, P.V, self.surroundings[corner.plant]) for corner in plant.corners)
        return all(corner.holds(P.beta, P.X, gamma) for corner in reduced)

    @property
    def _size(self) -> int:
        return view_of(self.plants[0]).n + self.surroundings[0].system.n

    def coordinates(self) -> Any:
        return sp.eye_array(self._size, format="csr")

    def scope(self) -> str:
        return "on the full sparse plant"
