"""A dense linear system whose A is affine in bounded parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy.linalg as la

from ..errors import SizeError
from ._arrays import Array

MAX_CORNERS = 2**14


def box_corners(bounds: Array, limit: int = MAX_CORNERS) -> Array:
    """Return the distinct corners of a box, one a row, the last parameter changing fastest."""
    count = corner_count(bounds)
    if count > limit:
        raise SizeError(
            f"The bounds have {count} corners, and this call lists at most {limit}. Fix some inputs with "
            'equal bounds, or use a call with method="frequency", which needs no corners.'
        )
    return np.array(list(product(*(sorted(set(row)) for row in bounds.tolist()))), dtype=float)


def corner_count(bounds: Array) -> int:
    return 2 ** int(np.sum(bounds[:, 0] < bounds[:, 1]))


def some_corners(bounds: Array, limit: int) -> Array:
    """Return all corners if there are at most `limit`, and otherwise a fixed sample of them."""
    if corner_count(bounds) <= limit:
        return box_corners(bounds)
    high = np.random.default_rng(0).random((limit, len(bounds))) < 0.5
    high[0], high[1] = False, True
    return np.where(high, bounds[:, 1], bounds[:, 0])


@dataclass(frozen=True)
class Family:
    """x' = (A + sum u_i N_i) x + B d, e = C x + D d, with u_i between the two entries of bounds[i]."""

    A: Array
    N: tuple[Array, ...]
    B: Array
    C: Array
    D: Array
    bounds: Array
    discrete: bool

    @property
    def n(self) -> int:
        return len(self.A)

    def at(self, u: Array) -> Array:
        return sum((ui * Ni for ui, Ni in zip(u, self.N, strict=True)), self.A)

    def vertices(self) -> Iterator[Array]:
        return (self.at(u) for u in box_corners(self.bounds))

    def fastest_pole(self) -> float:
        """The largest modulus of a pole at the corners; at a sample of them if they are very many."""
        corners = some_corners(self.bounds, int(np.clip(1e9 / self.n**3, 2, 4096)))
        return max(float(np.abs(np.linalg.eigvals(self.at(u))).max()) for u in corners)

    def centred(self) -> "Family":
        """The same family in parameters that run from -1 to 1. One with equal bounds becomes 0."""
        half = np.diff(self.bounds).ravel() / 2
        N = tuple(h * Ni for h, Ni in zip(half, self.N, strict=True))
        bounds = np.outer(half > 0, [-1.0, 1.0]) + 0.0
        return replace(self, A=self.at(self.bounds.mean(axis=1)), N=N, bounds=bounds)

    def uncentred(self, bounds: Array) -> "Family":
        """Undo `centred`."""
        half = np.diff(bounds).ravel() / 2
        N = tuple(Ni / h if h else np.zeros_like(Ni) for h, Ni in zip(half, self.N, strict=True))
        moved = replace(self, N=N, bounds=bounds)
        return replace(moved, A=moved.at(-bounds.mean(axis=1)))

    def projected(self, V: Array, Wt: Array) -> "Family":
        """The family in the coordinates x = V xr, xr = Wt x."""
        N = tuple(Wt @ Ni @ V for Ni in self.N)
        return replace(self, A=Wt @ self.A @ V, N=N, B=Wt @ self.B, C=self.C @ V)

    def rescaled(self, scale: Array) -> "Family":
        """The family in the coordinates x = diag(scale) xs."""
        ratio = scale / scale[:, None]
        N = tuple(Ni * ratio for Ni in self.N)
        return replace(self, A=self.A * ratio, N=N, B=self.B / scale[:, None], C=self.C * scale)

    def slowed(self, rate: float) -> "Family":
        """The family in the time `rate * t`, which leaves every L2 gain as it is."""
        return replace(self, A=self.A / rate, N=tuple(Ni / rate for Ni in self.N), B=self.B / rate)

    def mixed(self, left: Array) -> "Family":
        """The family with the outputs `left @ e`."""
        return replace(self, C=left @ self.C, D=left @ self.D)

    def linear(self, A: Array, B: Array, C: Array, D: Array) -> "Family":
        """A system that ignores this family's parameters, but can be joined to it."""
        return replace(self, A=A, N=(np.zeros_like(A),) * len(self.N), B=B, C=C, D=D)

    def then(self, other: "Family") -> "Family":
        """Feed this family's outputs to `other`. The state is [own; other's]."""
        A = la.block_diag(self.A, other.A)
        A[self.n :, : self.n] = other.B @ self.C
        N = tuple(la.block_diag(a, b) for a, b in zip(self.N, other.N, strict=True))
        B, C = np.vstack([self.B, other.B @ self.D]), np.hstack([other.D @ self.C, other.C])
        return replace(self, A=A, N=N, B=B, C=C, D=other.D @ self.D)
