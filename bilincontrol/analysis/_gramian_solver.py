"""The Gramian equations of one system, with the solver that suits its size."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

from ..errors import SolverError, StabilityError, warn
from ..numerics._arrays import Array, dense, nonzero
from ..numerics._dense_gramians import DenseGramians, Divergent, Unstable
from ..numerics._family import Family
from ..numerics._low_rank import SparseGramians
from ..numerics._scaling import power_of_two, state_scale
from ..support._arguments import choice, positive, require_dense_size, whole
from ..support._jobs import on_one_thread
from ..systems._bilinear import BilinearSS

DENSE_UP_TO = 1000
DENSE_RESCUE_UP_TO = 3000
TOLERANCE = 1e-7


@dataclass(frozen=True)
class GramianInfo:
    """A Gramian as ``factor @ factor.T``, with how well it solves its equation. From `gram_info`.

    Attributes
    ----------
    factor : array
    residual : float
        The Frobenius norm of the equation's residual, relative to that of its source terms.
    rho : float
        The spectral radius at scale 1. Above 300 states it is an estimate from the solve.
    solver : {"dense", "lowrank"}

    Examples
    --------
    >>> round(bc.gram_info(bc.bss(-1, 1, 1, 1), "c").rho, 6)
    0.5
    """

    factor: Array
    residual: float
    rho: float
    solver: str


def working_scale(rho: float) -> float:
    """A scale, to two digits, that brings rho to about one half."""
    return float(f"{np.sqrt(0.5 / rho):.2g}")


class NoGramians(StabilityError):
    """rho >= 1. Reduction catches this to choose a scale."""

    rho = 1.0


class UnstableSystem(StabilityError):
    """A is not stable. Reduction catches this to keep the unstable modes."""


def scaled_family(sys: BilinearSS, point: Array) -> tuple[Family, Array]:
    """The explicit dense system about a point, in well-scaled coordinates, and their scale."""
    family = sys._family(np.repeat(point[sys._bilinear, None], 2, axis=1))
    family = replace(family, A=family.at(point[sys._bilinear]))
    scale = state_scale(family.A, family.N, family.B, family.C)
    return family.rescaled(scale), scale


class Gramians:
    def __init__(self, sys: BilinearSS, about: Any = None, terms: int | None = None, solver: str = "auto") -> None:
        self.sys, self.point = sys, sys._point(0 if about is None else about, "about")
        self.terms = None if terms is None else whole(terms, "terms")
        self._automatic = choice(solver, "solver", ("auto", "dense", "lowrank")) == "auto"
        large = sp.issparse(sys.A) and sys.nstates > DENSE_UP_TO
        self._use(solver == "lowrank" or (self._automatic and large))

    def _use(self, low_rank: bool) -> None:
        sys, self.low_rank = self.sys, low_rank
        try:
            if low_rank:
                E = sp.eye_array(sys.nstates) if sys.E is None else sys.E
                # Scaling both sides by the mass matrix's diagonal keeps symmetry, and evens out the mesh.
                self._scale = power_of_two(1 / np.sqrt(nonzero(np.abs(E.diagonal()))))
                S = sp.diags_array(self._scale)
                A, E, *N = (
                    sp.csr_array(S @ M @ S) for M in (sys._frozen(self.point), E, *(sys.N[i] for i in sys._bilinear))
                )
                self._sides = dense(sys.B) * self._scale[:, None], (dense(sys.C) * self._scale).T
                self._sparse = on_one_thread(SparseGramians, A, E, N, bool(sys.dt), TOLERANCE)
            else:
                require_dense_size(sys.nstates, "The dense Gramian solver", "Pass A and N as sparse matrices.")
                family, self._scale = scaled_family(sys, self.point)
                self._sides = family.B, family.C.T
                self._dense = DenseGramians(family.A, family.N, family.discrete)
        except Unstable:
            raise self._unstable() from None

    def _unstable(self) -> UnstableSystem:
        return UnstableSystem(
            "The Gramians do not exist: A has a pole that is unstable or on the stability boundary. "
            + ("Pass about=u0 with an input at which A + sum u0_i N_i is stable." if self.sys._bilinear else "")
        )

    def _divergent(self, rho: float, scale: float) -> NoGramians:
        error = NoGramians(
            f"The Gramians do not exist: N is too strong, with rho = {scale**2 * rho:.4g} >= 1. "
            f"Pass scale={working_scale(rho):g}, which weights N less in the Gramian equations only."
        )
        error.rho = rho
        return error

    def _judge(self, residual: float) -> None:
        if not residual <= 1e-3:
            raise SolverError(
                f"The Gramian's residual is {residual:.1e}, far from the tolerance {TOLERANCE:g}. "
                'If rho is near 1, pass a smaller scale; on a lightly damped model, try solver="dense".'
            )
        if residual > TOLERANCE:
            warn(f"The Gramian's relative residual is {residual:.1e}, above the tolerance {TOLERANCE:g}.")

    def _dense_solve(self, dual: bool, scale: float) -> tuple[Array, Array, float, float]:
        try:
            P, carried, rho = self._dense.solve(self._sides[dual] @ self._sides[dual].T, dual, scale, self.terms)
        except Divergent as error:
            raise self._divergent(error.rho, scale) from None
        residual = self._dense.residual(P, carried, self._sides[dual], dual, scale)
        self._judge(residual)
        return P, carried, rho, residual

    def _physical(self, Z: Array, dual: bool) -> Array:
        """Undo the scaling, and the division by E, on the rows of Z."""
        if self.low_rank or not dual:
            return Z * self._scale[:, None]
        return self.sys._divide(Z / self._scale[:, None], transpose=True)

    def matrix(self, dual: bool, scale: float) -> Array:
        if self.low_rank:
            Z = self.info(dual, scale).factor
            return Z @ Z.T
        P = self._physical(self._physical(self._dense_solve(dual, scale)[0], dual).T, dual)
        return (P + P.T) / 2

    def _low_rank(self, dual: bool, scale: float) -> tuple[Array, float, float]:
        return on_one_thread(self._sparse.factor, self._sides[dual], dual, scale or 1.0, self.terms if scale else 1)

    def both(self, scale: float) -> tuple[GramianInfo, GramianInfo]:
        """Sparse solves gain nothing from BLAS threads, so the two Gramians run side by side instead."""
        if not self.low_rank:
            return self.info(False, scale), self.info(True, scale)
        scale = positive(scale, "scale", zero=True)
        with threadpool_limits(limits=1, user_api="blas"), ThreadPoolExecutor(1) as pool:
            second = pool.submit(self._low_rank, True, scale)
            try:
                return self.info(False, scale), self.info(True, scale, second.result)
            finally:
                self._sparse.abandoned = not second.done()
                wait([second])
                self._sparse.abandoned = False

    def info(self, dual: bool, scale: float, started: Callable[[], tuple] | None = None) -> GramianInfo:
        scale = positive(scale, "scale", zero=True)
        if not self.low_rank:
            P, carried, rho, residual = self._dense_solve(dual, scale)
            Z = self._dense.factor(P, carried, self._sides[dual], dual, scale)
            return GramianInfo(self._physical(Z, dual), residual, rho, "dense")
        try:
            Z, residual, rho = started() if started else self._low_rank(dual, scale)
        except Divergent as error:
            raise self._divergent(error.rho, scale) from None
        except Unstable:
            raise self._unstable() from None
        except MemoryError:
            raise SolverError("The Gramian is not of low rank: its factor would pass 1.6 GB. Try terms=2.") from None
        if residual > TOLERANCE and self._automatic and self.sys.nstates <= DENSE_RESCUE_UP_TO:
            self._use(False)
            return self.info(dual, scale)
        self._judge(residual)
        return GramianInfo(self._physical(Z, dual), residual, rho, "lowrank")
