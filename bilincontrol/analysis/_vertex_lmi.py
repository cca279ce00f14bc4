"""Stability and L2 gain of a polytope by one semidefinite program over its vertices."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import NoCertificateError, SolverError
from ..numerics._arrays import Array, instability, is_stable
from ..numerics._family import Family, corner_count, some_corners
from ..numerics._lmi import Expression, Program, product, require_size, value, work
from ..numerics._scaling import Frame, balanced_frame, state_scale
from ._certificate import Certificate, certified, unforced

MARGINS = (1e-7, 1e-5, 1e-3)
ADVICE = 'Use method="frequency", which needs no SDP, or reduce the model first.'


def sdp_shape(families: Sequence[Family], extra: int = 0) -> tuple[int, int]:
    """The size and the number of the bounded-real inequalities, with `extra` states added."""
    first = families[0]
    size = (first.n + extra) * (1 + first.discrete) + sum(first.D.shape)
    return size, len(families) * corner_count(first.bounds)


def is_cheap(families: Sequence[Family], extra: int = 0, limit: float = 4e5) -> bool:
    """Whether one SDP takes under about a second."""
    size, count = sdp_shape(families, extra)
    return count <= 128 and work(size, count) <= limit


def require_frozen_stable(families: Sequence[Family], what: str, advice: str = "") -> None:
    """Refuse, naming the input, if some constant input makes the system unstable."""
    for family in families:
        scaled = family.rescaled(state_scale(family.A, family.N))
        # On a large plant each test is costly, and the search for scalings finds the same fault.
        corners = list(some_corners(family.bounds, 64)) if family.n <= 300 else []
        for u in [*corners, family.bounds.mean(axis=1)]:
            if not is_stable(scaled.at(u), family.discrete):
                poles = np.linalg.eigvals(scaled.at(u))
                pole = poles[np.argmax(instability(poles, family.discrete))]
                where = f" at u = {u.tolist()}" if len(u) else ""
                raise NoCertificateError(
                    f"{what} is not quadratically stable: it has the pole {pole:.4g}{where}. {advice}".strip()
                )


def _bounded_real(families: Sequence[Family], gamma: Expression, margin: float, program: Program) -> Expression:
    P = program.symmetric(families[0].n)
    for f in families:
        for A in f.vertices():
            program.bounded_real(P, P @ A, product(P, f.B), f.C, f.D, gamma, f.discrete, margin)
    return P


def lmi_gain(families: Sequence[Family], solver: str | None, guess: float | None = None) -> Certificate:
    """The least quadratic bound on the L2 gain. The families must be stable at their centres."""
    require_size(*sdp_shape(families), ADVICE)
    best, failure = None, None
    for margin in MARGINS:
        for _ in range(3):
            frame = balanced_frame(families[0], gain=guess)
            program = Program(solver)
            gamma = program.scalar()
            P = _bounded_real([frame.enter(f) for f in families], gamma, margin, program)
            program.require(gamma >= 1e-4)
            try:
                program.minimize(gamma)
            except (SolverError, NoCertificateError) as error:
                failure = error
                break
            level = float(value(gamma))
            found = certified(families, frame.lyapunov(level * value(P)), 1e-4 * frame.gain)
            if found and (best is None or found.gamma < best.gamma):  # type: ignore[operator]
                best = found
            if 0.02 < level < 50:
                if best and best.gamma <= 1.001 * level * frame.gain:  # type: ignore[operator]
                    return best
                break
            guess = max(level, 1e-4) * frame.gain
    if best is not None:
        return best
    lmi_stability(families, solver)
    raise SolverError(
        f"The system is quadratically stable, but no bound on its gain passed the check ({failure or 'round-off'}). "
        'Try method="frequency".'
    )


def centred_lyapunov(families: Sequence[Family], frame: Frame, gamma: float, solver: str | None) -> Array:
    """A P well inside the set that proves gamma: without an objective, the solver stays central."""
    program = Program(solver)
    P = _bounded_real([frame.enter(f) for f in families], gamma / frame.gain, MARGINS[0], program)
    program.minimize()
    return frame.lyapunov(gamma / frame.gain * value(P))


def stability_frame(family: Family) -> Frame:
    scale = state_scale(family.centred().A, family.centred().N)
    n = family.n
    return balanced_frame(replace(family, B=np.diag(scale), C=np.diag(1 / scale), D=np.zeros((n, n))))


def lmi_stability(families: Sequence[Family], solver: str | None) -> Certificate:
    """A common Lyapunov matrix with the largest margin. The families must be stable at their centres."""
    bare = [unforced(family) for family in families]
    require_size(*sdp_shape(bare), ADVICE)
    frame, n = stability_frame(bare[0]), bare[0].n
    program = Program(solver)
    P, margin = program.symmetric(n), program.scalar()
    program.require(program.trace(P) == n)
    program.positive(P)
    for family in bare:
        for A in frame.enter(family).vertices():
            program.decreasing(P, P @ A, family.discrete, margin)
    program.minimize(-margin)
    certificate = Certificate(frame.lyapunov(value(P)), None, bare)
    if certificate.check():
        return certificate
    if value(margin) > 1e-7:
        raise SolverError("The solver found a Lyapunov matrix, but it failed the check against round-off.")
    raise NoCertificateError(
        "The system is not quadratically stable: no one Lyapunov matrix serves every corner of the bounds, "
        "so fast switching may destabilise it. Narrow ubounds."
    )
