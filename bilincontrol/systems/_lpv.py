"""The one internal type for a dense system that depends on bounded parameters.

With its bilinear inputs taken as known parameters u, a bilinear system is linear
parameter-varying (LPV). Plants, fixed-gain filters and their error systems all take this form.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import Array
from ..numerics._polynomial import NotConstantError, PolyMatrix, as_polynomial
from ..numerics._scaling import state_scale
from ._box import box_corners, half_widths, some_corners

Selection = Sequence[int] | slice | Array

# The eigenvalues of n states cost some n^3 operations. A scan of the corners gets about a second of them.
_POLE_SCAN_WORK = 1e9
_POLE_SCAN_CORNERS = 4096


class Frozen(NamedTuple):
    """The matrices of an `LPVSystem` at one value of its parameters."""

    A: Array
    B: Array
    C: Array
    D: Array


@dataclass(frozen=True)
class LPVSystem:
    """x' = A(u) x + B(u) d, e = C(u) x + D(u) d, with u_i between the two entries of bounds[i].

    x' stands for the next state if `discrete`. The matrices are polynomials, not arrays: `at`
    evaluates all four. A routine that needs some of them constant calls `require_constant`, and
    then reads their ``.constant``.
    """

    A: PolyMatrix
    B: PolyMatrix
    C: PolyMatrix
    D: PolyMatrix
    bounds: Array
    discrete: bool

    @staticmethod
    def linear(A: Array, B: Array, C: Array, D: Array, discrete: bool) -> "LPVSystem":
        """A system without parameters."""
        return LPVSystem(PolyMatrix(A), PolyMatrix(B), PolyMatrix(C), PolyMatrix(D), np.zeros((0, 2)), discrete)

    def with_matrices(self, **matrices: PolyMatrix | Array) -> "LPVSystem":
        """A system with the same parameters and time base, and some of A, B, C and D replaced."""
        A, B, C, D = (as_polynomial(matrices.pop(name, getattr(self, name))) for name in "ABCD")
        assert not matrices, f"no such matrices: {list(matrices)}"
        return LPVSystem(A, B, C, D, self.bounds, self.discrete)

    def static(self, D: Array) -> "LPVSystem":
        """The gain D, as a system that can be joined to this one."""
        outputs, inputs = D.shape
        return self.with_matrices(A=np.zeros((0, 0)), B=np.zeros((0, inputs)), C=np.zeros((outputs, 0)), D=D)

    @property
    def n(self) -> int:
        return self.A.shape[0]

    @property
    def ninputs(self) -> int:
        return self.D.shape[1]

    @property
    def noutputs(self) -> int:
        return self.D.shape[0]

    @property
    def matrices(self) -> tuple[PolyMatrix, PolyMatrix, PolyMatrix, PolyMatrix]:
        return self.A, self.B, self.C, self.D

    @property
    def N(self) -> list[Array]:
        """The slope of an affine A(u) along each parameter."""
        return self.A.slopes(len(self.bounds))

    @property
    def is_affine(self) -> bool:
        return all(M.degree <= 1 for M in self.matrices)

    def degrees(self) -> list[int]:
        """The highest power of each parameter, in any of the matrices."""
        return [max(M.degree_in(i) for M in self.matrices) for i in range(len(self.bounds))]

    def require_constant(self, names: str, job: str, advice: str) -> None:
        """Refuse `job` if any of the matrices in `names`, such as "BCD", depends on u."""
        varying = [name for name in names if getattr(self, name).terms]
        if varying:
            raise ArgumentError(
                f"{job} needs {' and '.join(varying)} free of the bilinear inputs, "
                f"but the system has {' and '.join(name + 'u' for name in varying)}. {advice}"
            )

    def at(self, u: Array) -> Frozen:
        return Frozen(self.A.at(u), self.B.at(u), self.C.at(u), self.D.at(u))

    def at_centre(self) -> Frozen:
        return self.at(self.bounds.mean(axis=1))

    def frozen(self, u: Array) -> "LPVSystem":
        """The system without parameters that this one is at u."""
        return LPVSystem.linear(*self.at(u), self.discrete)

    def vertices(self) -> Iterator[Frozen]:
        """The system at each corner of the box. Their convex hull holds it at every u in the box."""
        if max(self.degrees(), default=0) > 1:
            raise NotConstantError("The corners do not enclose a system with powers of a parameter.")
        return (self.at(u) for u in box_corners(self.bounds))

    def fastest_pole(self) -> float:
        """The largest modulus of a pole at the corners; at a sample of them if they are very many."""
        affordable = int(np.clip(_POLE_SCAN_WORK / self.n**3, 2, _POLE_SCAN_CORNERS))
        corners = some_corners(self.bounds, affordable)
        return max(float(np.abs(np.linalg.eigvals(self.A.at(u))).max()) for u in corners)

    def state_scale(self) -> Array:
        """Powers of two d such that the coordinates x = diag(d) xs are well scaled."""
        inputs = np.hstack(self.B.coefficients())
        outputs = np.vstack(self.C.coefficients())
        return state_scale(self.A.offset, list(self.A.terms.values()), inputs, outputs, discrete=self.discrete)

    def map(self, function: Callable[[PolyMatrix], PolyMatrix]) -> "LPVSystem":
        """Apply one function to each of the four matrices."""
        A, B, C, D = (function(M) for M in self.matrices)
        return LPVSystem(A, B, C, D, self.bounds, self.discrete)

    def centred(self) -> "LPVSystem":
        """The same system in parameters that run from -1 to 1. One with equal bounds becomes 0."""
        centre = self.bounds.mean(axis=1)
        half = half_widths(self.bounds)
        unit_box = np.where(half[:, None] > 0, [-1.0, 1.0], 0.0)
        return replace(self.map(lambda M: M.shifted(centre).stretched(half)), bounds=unit_box)

    def uncentred(self, bounds: Array) -> "LPVSystem":
        """Undo `centred`."""
        centre = bounds.mean(axis=1)
        half = half_widths(bounds)
        inverse = np.divide(1.0, half, out=np.zeros_like(half), where=half > 0)
        return replace(self.map(lambda M: M.stretched(inverse).shifted(-centre)), bounds=bounds)

    def projected(self, V: Array, Wt: Array) -> "LPVSystem":
        """The system in the coordinates x = V xr, xr = Wt x."""
        return replace(self, A=Wt @ self.A @ V, B=Wt @ self.B, C=self.C @ V)

    def rescaled(self, scale: Array) -> "LPVSystem":
        """The system in the coordinates x = diag(scale) xs."""
        return replace(self, A=self.A * (scale / scale[:, None]), B=self.B / scale[:, None], C=self.C * scale)

    def slowed(self, rate: float) -> "LPVSystem":
        """A continuous system in the time `rate * t`, which leaves every L2 gain as it is."""
        return replace(self, A=self.A / rate, B=self.B / rate)

    def mixed(self, left: Array) -> "LPVSystem":
        """The system with the outputs `left @ e`."""
        return replace(self, C=left @ self.C, D=left @ self.D)

    def outputs(self, rows: Selection) -> "LPVSystem":
        """The system with these outputs only."""
        return replace(self, C=self.C[rows], D=self.D[rows])

    def inputs(self, columns: Selection) -> "LPVSystem":
        """The system with these inputs only."""
        return replace(self, B=self.B[:, columns], D=self.D[:, columns])

    def unforced(self) -> "LPVSystem":
        """The system without inputs and outputs, of which only stability can be claimed."""
        return self.inputs(slice(0)).outputs(slice(0))

    def dual(self) -> "LPVSystem":
        """(A', C', B', D')."""
        return replace(self, A=self.A.T, B=self.C.T, C=self.B.T, D=self.D.T)

    def beside(self, other: "LPVSystem") -> "LPVSystem":
        """Both systems, unconnected. States, inputs and outputs are this one's, then the other's."""
        pairs = zip(self.matrices, other.matrices, strict=True)
        A, B, C, D = (PolyMatrix.block_diagonal(own, theirs) for own, theirs in pairs)
        return replace(self, A=A, B=B, C=C, D=D)

    def then(self, other: "LPVSystem") -> "LPVSystem":
        """Feed this system's outputs to `other`, which has the same parameters. The state is [own; other's]."""
        A = PolyMatrix.block([[self.A, np.zeros((self.n, other.n))], [other.B @ self.C, other.A]])
        B = PolyMatrix.block([[self.B], [other.B @ self.D]])
        C = PolyMatrix.block([[other.D @ self.C, other.C]])
        return replace(self, A=A, B=B, C=C, D=other.D @ self.D)
