"""The proof that no common Lyapunov matrix exists.

Suppose that Z_i > 0 and R = sum_i (A_i Z_i + Z_i A_i') > 0, over the vertices i. For any P > 0,

    sum_i trace(Z_i (A_i'P + P A_i)) = trace(P R) > 0,

so some A_i'P + P A_i is not negative. In discrete time R = sum_i (A_i Z_i A_i' - Z_i). This is the
theorem of alternatives for LMIs (Balakrishnan and Vandenberghe, IEEE Trans. Automat. Control 48, 2003).
"""

from collections.abc import Sequence

import numpy as np

from ..errors import FAILURES
from ..numerics._arrays import EPS, Array, sym
from ..numerics._definite import delta_storage_change, is_positive, storage_change, storage_error
from ..systems._lpv import LPVSystem
from ._certificate import is_storage_matrix
from ._lmi import Program, value
from ._vertex_check import increments
from ._vertex_lmi import stability_frame


def refutes(systems: Sequence[LPVSystem], duals: Sequence[Array]) -> bool:
    """Whether these Z_i, one for each corner of each unforced system, prove it, round-off counted against them."""
    n = systems[0].n
    corners = [(A, error) for moved, error in map(increments, systems) for A, *_ in moved.vertices()]
    R, R_error = np.zeros((n, n)), np.zeros((n, n))
    for (A, uncertainty), Z in zip(corners, duals, strict=True):
        if not is_storage_matrix(Z, n):
            return False
        if systems[0].discrete:
            term, error = delta_storage_change(A.T, Z, uncertainty.T)
        else:
            no_input = np.zeros((n, 0))
            term = storage_change(A.T, no_input, Z, False)
            error = storage_error(np.abs(A.T), no_input, Z, False, uncertainty.T)
        R += term
        R_error += error + len(corners) * EPS * np.abs(term)
    return is_positive(R, R_error)


def is_refuted(systems: Sequence[LPVSystem], solver: str | None) -> bool:
    """Whether such Z_i are found, and pass their check. False says nothing."""
    if any(max(system.degrees(), default=0) > 1 for system in systems):
        return False  # the vertices of an enclosure are not systems that can occur
    unforced = [system.unforced() for system in systems]
    n = unforced[0].n
    frame = stability_frame(unforced[0])
    corners = [vertex.A for system in unforced for vertex in frame.enter(system).vertices()]
    program = Program(solver)
    margin = program.scalar()
    duals = [program.symmetric(n) for _ in corners]
    growth = np.zeros((n, n))
    for A, Z in zip(corners, duals, strict=True):
        program.positive(Z, margin)
        K = A - np.eye(n)
        growth = growth + ((2 * K @ Z + K @ Z @ K.T) / frame.pace if unforced[0].discrete else 2 * A @ Z)
    program.positive(growth, margin)
    program.require(sum(program.trace(Z) for Z in duals) == n)
    try:
        program.minimize(-margin)
    except FAILURES:
        return False
    return refutes(unforced, [sym(frame.T @ value(Z) @ frame.T.T) for Z in duals])
