"""Certificates of stability and of the L2 gain for given systems, by the method asked for.

`what` names the system in messages, as in "The plant".
"""

from collections.abc import Sequence

import numpy as np

from ..errors import FailureReason, NoCertificateError, SolverError
from ..numerics._stability import is_stable, worst_pole
from ..support._arguments import choice
from ..systems._box import some_corners
from ..systems._lpv import LPVSystem
from ._certificate import Certificate
from ._gain import GainClaim, tightest_certificate
from ._lmi import pick_solver
from ._policy import METHODS, SdpSize, first_success, methods_to_try
from ._riccati_proof import frequency_gain, frequency_stability
from ._vertex_lmi import lmi_gain, lmi_stability

# Corners are screened for unstable poles on plants up to this size. Above it each test is costly, and the search
# for scalings finds the same fault.
_SCREENED_STATES = 300
_SCREENED_CORNERS = 64

# A system that no input drives, or no output sees, has the gain zero. A certificate is strict, so it claims this
# much, with P scaled by one of these powers of two, which cover any units.
_ZERO_GAIN = 1e-12
_ZERO_GAIN_POWERS = range(-80, 400, 8)


def require_frozen_stable(systems: Sequence[LPVSystem], what: str) -> None:
    """Refuse, naming the pole and the input, if some constant input makes a system unstable."""
    for system in systems:
        A = system.rescaled(system.unforced().state_scale()).A
        corners = list(some_corners(system.bounds, _SCREENED_CORNERS)) if system.n <= _SCREENED_STATES else []
        for u in [*corners, system.bounds.mean(axis=1)]:
            if not is_stable(A.at(u), system.discrete):
                where = f" at u = {u.tolist()}" if len(u) else ""
                raise NoCertificateError(
                    f"{what} is not quadratically stable: it has {worst_pole(A.at(u), system.discrete)}{where}. "
                    "Stabilise that mode, or remove it with minreal if no input reaches it or no output sees it.",
                    reason=FailureReason.NOT_STABLE,
                )


def _methods(systems: Sequence[LPVSystem], method: str, solver: str | None, what: str) -> list[str]:
    """The methods to try, after the refusals that need no long computation."""
    choice(method, "method", METHODS)
    if solver is not None:
        pick_solver(solver)
    sdp = SdpSize.of(systems)
    if method == "lmi":
        sdp.require_room()
    require_frozen_stable(systems, what)
    return methods_to_try(method, sdp, convex=True)


def stability_of(systems: Sequence[LPVSystem], method: str, solver: str | None, what: str) -> Certificate:
    unforced = [system.unforced() for system in systems]

    def run(name: str) -> Certificate:
        return lmi_stability(unforced, solver) if name == "lmi" else frequency_stability(unforced, what)

    methods = _methods(unforced, method, solver, what)
    if not unforced[0].n:  # a static gain has no state that could grow
        return Certificate(np.zeros((0, 0)), None, GainClaim(unforced))
    return first_success(methods, run)


def gain_of(systems: Sequence[LPVSystem], method: str, solver: str | None, what: str) -> Certificate:
    def run(name: str) -> Certificate:
        return lmi_gain(systems, solver) if name == "lmi" else frequency_gain(systems, what)

    methods = _methods(systems, method, solver, what)
    if not systems[0].n:
        return _static_gain(systems)
    if not any(system.D.any() or (system.B.any() and system.C.any()) for system in systems):
        return _zero_gain(systems, stability_of(systems, method, solver, what))
    return first_success(methods, run)


def _static_gain(systems: Sequence[LPVSystem]) -> Certificate:
    """Without states P is empty, and gamma is the largest singular value of D at the vertices."""
    if certificate := tightest_certificate(systems, np.zeros((0, 0)), _ZERO_GAIN):
        return certificate
    raise SolverError("No certificate of the static gain passed the check.", reason=FailureReason.CHECK_FAILED)


def _zero_gain(systems: Sequence[LPVSystem], stability: Certificate) -> Certificate:
    """With no input or no output, a multiple of any Lyapunov matrix proves a gain as small as one likes."""
    for power in _ZERO_GAIN_POWERS:
        if certificate := tightest_certificate(systems, stability.P * 2.0**power, _ZERO_GAIN):
            return certificate
    raise SolverError("The gain is zero, but no certificate of it passed the check.", reason=FailureReason.CHECK_FAILED)
