"""Gramians that hold at every corner: A(u) P + P A(u)' + B B' <= 0, or its discrete form."""

from dataclasses import replace

import numpy as np

from ..analysis._polytope import stability_of
from ..errors import NoCertificateError, SolverError
from ..numerics._arrays import Array
from ..numerics._definite import holds_at_corners, is_positive
from ..numerics._family import Family
from ..numerics._lmi import Program, value
from ..numerics._scaling import balanced_frame, if_needed, state_scale


def _observability(family: Family, weight: Array, solver: str | None) -> Array:
    """The Q of least weighted trace with A'Q + Q A + C'C < 0 at all corners, checked."""
    frame = balanced_frame(replace(family, D=0 * family.D))
    f, bare = frame.enter(family), replace(family, B=family.B[:, :0], D=family.D[:, :0])
    cost = (frame.Tinv * weight) @ frame.Tinv.T
    for margin in (1e-7, 1e-6, 1e-5, 1e-4, 1e-2):
        program = Program(solver)
        Q = program.symmetric(f.n)
        for A in f.vertices():
            program.negative([[(A.T @ Q @ A - Q if f.discrete else 2 * Q @ A) + f.C.T @ f.C]], margin)
        try:
            program.minimize(program.trace(cost / np.trace(cost) @ Q))
        except (SolverError, NoCertificateError):
            continue
        found = frame.lyapunov(value(Q))
        if is_positive(found) and holds_at_corners(bare, found, 0.0):
            return found
    raise SolverError('No polytopic Gramian passed the check; use method="truncate".')


def polytopic_factors(family: Family, solver: str | None) -> tuple[Array, Array]:
    """Factors of P and Q, of least trace. Where the states' units differ widely, the traces are of scaled states."""
    stability_of([family], "lmi", solver, "sys")
    weight = if_needed(state_scale(family.A, family.N, family.B, family.C)) ** 2
    dual = replace(family, A=family.A.T, N=tuple(M.T for M in family.N), B=family.C.T, C=family.B.T, D=family.D.T)
    return np.linalg.cholesky(_observability(dual, 1 / weight, solver)), np.linalg.cholesky(
        _observability(family, weight, solver)
    )
