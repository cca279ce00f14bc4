"""Gramians that hold at every corner: A(u) P + P A(u)' + B(u) B(u)' < 0, its dual, or their discrete forms.

The left sides are convex in u, so the inequalities then hold throughout the bounds.
"""

import logging

import numpy as np

from ..certificates._analysis import stability_of
from ..certificates._attempts import Candidate, solve_and_check
from ..certificates._certificate import Certificate
from ..certificates._gain import GainClaim
from ..certificates._lmi import Program, value
from ..errors import FAILURES, FailureReason, SolverError
from ..numerics._arrays import Array
from ..numerics._scaling import if_needed
from ..systems._frame import balanced_frame
from ..systems._lpv import LPVSystem

_log = logging.getLogger(__name__)


def _observability_gramian(system: LPVSystem, weights: Array, solver: str | None) -> Array:
    """The Q of least trace(diag(weights) Q) with A'Q + Q A + C'C < 0 at all corners, checked."""
    frame = balanced_frame(system.with_matrices(D=np.zeros(system.D.shape)))
    scaled = frame.enter(system)
    cost = (frame.Tinv * weights) @ frame.Tinv.T
    # This is the bounded-real inequality of the system without its inputs.
    claim = GainClaim([system.inputs(slice(0))])

    def solve(margin: float) -> Candidate[Array]:
        program = Program(solver)
        Q = program.symmetric(system.n)
        for A, _, C, _ in scaled.vertices():
            change = A.T @ Q @ A - Q if system.discrete else 2 * Q @ A
            program.negative([[change + C.T @ C]], margin)
        program.minimize(program.trace(cost / np.trace(cost) @ Q))
        gramian = frame.lyapunov(value(Q))
        return Candidate(Certificate(gramian, 0.0, claim), gramian)

    try:
        return solve_and_check(solve, "A polytopic Gramian").result
    except FAILURES as error:
        # The system is quadratically stable, so a Gramian exists, whatever the solver says.
        raise SolverError(
            'No polytopic Gramian passed the check; use method="truncate".', reason=FailureReason.CHECK_FAILED
        ) from error


def polytopic_factors(system: LPVSystem, solver: str | None) -> tuple[Array, Array]:
    """Cholesky factors of P and Q, each of least trace, by an SDP with one inequality for each corner.

    Where the states' units differ widely, the traces are those of scaled states. Raises
    `NoCertificateError` unless the system is quadratically stable.
    """
    stability_of([system], "lmi", solver, "sys")
    weights = if_needed(system.state_scale()) ** 2
    _log.info("Solving for the polytopic Gramians of %d states", system.n)
    P = _observability_gramian(system.dual(), 1 / weights, solver)
    Q = _observability_gramian(system, weights, solver)
    return np.linalg.cholesky(P), np.linalg.cholesky(Q)
