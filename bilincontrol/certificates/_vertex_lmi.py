"""Stability and L2 gain of a polytope by one semidefinite program (SDP) over its vertices.

This is exact for quadratic certificates of affine systems, and costs n^6. The systems must be
stable at their centres, since the SDP is posed in balanced coordinates.
"""

from collections.abc import Sequence

import numpy as np

from ..errors import FAILURES, FailureReason, NoCertificateError, SolverError
from ..numerics._arrays import Array
from ..systems._frame import Frame, balanced_frame
from ..systems._lpv import LPVSystem
from ._attempts import MARGINS, Candidate, proven_gamma, solve_and_check
from ._certificate import Certificate
from ._enclosure import hull_vertices
from ._gain import GainClaim, tightest_certificate
from ._lmi import Expression, Program, general_solver, product, value
from ._policy import SdpSize

# The frame's gain is a guess of gamma. Outside this range of their ratio, the solver loses digits, so the
# frame is made again from its answer, a few times at most.
_WELL_SCALED = (0.02, 50.0)
_REFRAMINGS = 3
_LEAST_GAMMA = 1e-4  # in the frame; it keeps the SDP strictly feasible where the true gain is zero
_TIGHT = 1.001  # a checked gamma this near to the solver's cannot gain from a wider margin


def _bounded_real(
    program: Program, systems: Sequence[LPVSystem], frame: Frame, gamma: Expression, margin: float
) -> Expression:
    """Impose the inequalities in the frame, and return their P, which is the certificate's divided by gamma."""
    P = program.symmetric(systems[0].n)
    for system in systems:
        for A, B, C, D in hull_vertices(frame.enter(system)):
            program.bounded_real(P, P @ A, product(P, B), C, D, gamma, system.discrete, margin, frame.pace)
    return P


def lmi_gain(systems: Sequence[LPVSystem], solver: str | None, guess: float | None = None) -> Certificate:
    """The least quadratic bound on the L2 gain. `guess` is its expected size."""
    SdpSize.of(systems).require_room()

    def solve(margin: float) -> Candidate[None] | None:
        nonlocal guess
        found: list[Certificate] = []
        for _ in range(_REFRAMINGS):
            frame = balanced_frame(systems[0], gain=guess)
            program = Program(solver)
            gamma = program.scalar()
            P = _bounded_real(program, systems, frame, gamma, margin)
            program.require(gamma >= _LEAST_GAMMA)
            try:
                program.minimize(gamma)
            except FAILURES:
                if not found:
                    raise
                break
            least = float(value(gamma))
            guess_was_near = _WELL_SCALED[0] < least < _WELL_SCALED[1]
            seen = least * frame.gain
            if certificate := tightest_certificate(
                systems, frame.lyapunov(least * value(P)), _LEAST_GAMMA * frame.gain
            ):
                found.append(certificate)
            if guess_was_near:
                break
            guess = max(least, _LEAST_GAMMA) * frame.gain
        if not found:
            return None
        best = min(found, key=proven_gamma)
        return Candidate(best, None, tight=proven_gamma(best) <= _TIGHT * seen)

    try:
        return solve_and_check(solve, "The vertex LMIs").certificate
    except FAILURES as failure:
        lmi_stability(systems, general_solver(solver))  # raises if the cause is that there is no Lyapunov matrix at all
        raise SolverError(
            f"The system is quadratically stable, but no bound on its gain passed the check ({failure}). "
            'Try method="frequency".',
            reason=FailureReason.CHECK_FAILED,
        ) from None


def central_lyapunov(systems: Sequence[LPVSystem], frame: Frame, gamma: float, solver: str | None) -> Array:
    """A P well inside the set that proves gamma: without an objective, an interior-point solver stays central."""
    program = Program(solver)
    P = _bounded_real(program, systems, frame, gamma / frame.gain, MARGINS[0])
    program.minimize()
    return frame.lyapunov(gamma / frame.gain * value(P))


def stability_frame(system: LPVSystem) -> Frame:
    """Balance the system as if every scaled state were both an input and an output."""
    scale = system.centred().state_scale()
    return balanced_frame(system.with_matrices(B=np.diag(scale), C=np.diag(1 / scale), D=np.zeros((system.n,) * 2)))


def lmi_stability(systems: Sequence[LPVSystem], solver: str | None) -> Certificate:
    """A common Lyapunov matrix with the largest margin."""
    unforced = [system.unforced() for system in systems]
    SdpSize.of(unforced).require_room()
    frame = stability_frame(unforced[0])
    n = unforced[0].n
    program = Program(solver)
    P = program.symmetric(n)
    margin = program.scalar()
    program.require(program.trace(P) == n)
    program.positive(P)
    for system in unforced:
        for vertex in hull_vertices(frame.enter(system)):
            program.decreasing(P, P @ vertex.A, system.discrete, margin, frame.pace)
    program.minimize(-margin)
    certificate = Certificate(frame.lyapunov(value(P)), None, GainClaim(unforced))
    if certificate.check():
        return certificate
    if value(margin) > MARGINS[0]:
        raise SolverError(
            "The solver found a Lyapunov matrix, but it failed the check against round-off.",
            reason=FailureReason.CHECK_FAILED,
        )
    raise NoCertificateError(
        "No certificate found: the solver found no one Lyapunov matrix for every corner of the bounds, "
        "so fast switching may destabilise the system. Narrow ubounds.",
        reason=FailureReason.NOT_STABLE,
    )
