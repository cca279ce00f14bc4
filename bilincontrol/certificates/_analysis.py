"""Certificates of stability and of the L2 gain for given systems, by the method asked for.

`what` names the system in messages, as in "The plant".
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..errors import FAILURES, FailureReason, NoCertificateError, SolverError, warn
from ..numerics._stability import is_stable, worst_pole
from ..support._arguments import choice
from ..systems._box import some_corners
from ..systems._lpv import LPVSystem
from ._attempts import proven_gamma
from ._certificate import Certificate
from ._frozen import frozen_norm, is_linear
from ._gain import GainClaim, tightest_certificate
from ._lmi import pick_solver
from ._policy import CHEAP, METHODS, SdpSize, first_success, methods_to_try
from ._rebased import rebasings
from ._refutation import is_refuted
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

# Ratios of gamma to the largest frozen norm. A linear system's least gamma is that norm. Switching can add any
# amount to it, so for other systems a large ratio is only a reason to ask the other method.
_TIGHT = 1.002
_LOOSE = 1.02
_WORTH_SCALINGS = 1.1
_WORTH_AN_SDP = 2.0  # the LMIs come second only where they are slow
_WORTH_A_BASIS = 1.01  # a P for the user's own state is preferred, unless its gamma is this many times larger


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


def stability_of(
    systems: Sequence[LPVSystem], method: str, solver: str | None, what: str, *, any_basis: bool = False
) -> Certificate:
    """With `any_basis`, P may be for other coordinates than the systems' own, if it cannot be written in those."""
    unforced = [system.unforced() for system in systems]

    def run(name: str) -> Certificate:
        return lmi_stability(unforced, solver) if name == "lmi" else frequency_stability(unforced, what)

    methods = _methods(unforced, method, solver, what)
    if not unforced[0].n:  # a static gain has no state that could grow
        return Certificate(np.zeros((0, 0)), None, GainClaim(unforced))
    try:
        return first_success(methods, run)
    except FAILURES as failure:
        return _after_failure(unforced, methods, solver, what, failure, any_basis)


def gain_of(
    systems: Sequence[LPVSystem], method: str, solver: str | None, what: str, *, any_basis: bool = False
) -> Certificate:
    """`any_basis` is as in `stability_of`. A gamma that stays too high for a linear system is then warned of."""
    tried = []

    def run(name: str) -> Certificate:
        tried.append(name)
        return lmi_gain(systems, solver) if name == "lmi" else frequency_gain(systems, what)

    methods = _methods(systems, method, solver, what)
    if not systems[0].n:
        return _static_gain(systems)
    if not any(system.D.any() or (system.B.any() and system.C.any()) for system in systems):
        return _zero_gain(systems, stability_of(systems, method, solver, what))
    try:
        best = first_success(methods, run)
    except FAILURES as failure:
        best = _after_failure(systems, methods, solver, what, failure, any_basis)
    linear = is_linear(systems)
    untried = [name for name in methods if name not in tried]
    # The LMIs promise the least gamma, but can lose it to light damping, so an analysis keeps a second opinion.
    if any_basis and methods == ["lmi"]:
        untried = ["frequency"]
    norm = frozen_norm(systems) if linear or untried else 0.0
    if not norm:
        return best
    for name in untried:
        suspicious = _WORTH_AN_SDP if name == "lmi" else _TIGHT if linear else _WORTH_SCALINGS
        if proven_gamma(best) > suspicious * norm:
            with suppress(*FAILURES):
                best = min(best, run(name), key=proven_gamma)
    if not linear:
        return best
    best = _near_the_norm(systems, best, norm, what, any_basis)
    if any_basis and proven_gamma(best) > _LOOSE * norm:
        warn(
            f"gamma = {best.gamma:.4g} is proven, but the system is linear and its H-infinity norm is about "
            f"{norm:.4g}. Round-off kept every tighter certificate from passing the check. Remove states that "
            "hardly matter with minreal, or give the model in modal or physical coordinates."
        )
    return best


def _near_the_norm(
    systems: Sequence[LPVSystem], best: Certificate, norm: float, what: str, any_basis: bool
) -> Certificate:
    """Lower a linear system's gamma towards its norm. The Riccati equation is exact for it, whatever the method."""
    for keep_basis in (False, True) if any_basis else (False,):
        price = _WORTH_A_BASIS if keep_basis else 1.0
        goal = max(_TIGHT, price) * norm
        if proven_gamma(best) <= goal:
            break
        for rebased in rebasings(systems):
            found = rebased.certificate("frequency", None, what, keep_basis=keep_basis)
            if found and price * proven_gamma(found) < proven_gamma(best):
                best = found
            if proven_gamma(best) <= goal:
                break
    return best


def _after_failure(
    systems: Sequence[LPVSystem],
    methods: Sequence[str],
    solver: str | None,
    what: str,
    failure: NoCertificateError | SolverError,
    any_basis: bool,
) -> Certificate:
    """Show that there is no certificate, or find one in better coordinates, or say that none was found."""
    linear = is_linear(systems)
    small = SdpSize.of([system.unforced() for system in systems]).within(CHEAP)
    if not linear and small and failure.reason is FailureReason.NOT_STABLE and is_refuted(systems, solver):
        raise NoCertificateError(
            f"{what} is not quadratically stable: a checked solution of the dual inequalities shows that no one "
            "Lyapunov matrix serves every corner of the bounds, so fast switching may destabilise it. Narrow ubounds.",
            reason=FailureReason.NOT_STABLE,
        ) from None
    if linear or (any_basis and small):
        for name in ("frequency", "lyapunov") if linear else methods[:1]:
            for keep_basis in (False, True) if any_basis else (False,):
                for rebased in rebasings(systems):
                    if found := rebased.certificate(name, solver, what, keep_basis=keep_basis):
                        return found
    if linear:
        raise SolverError(
            f"{what} is linear and its computed poles are stable, but round-off kept every certificate from passing "
            "the check. Give the model in modal or physical coordinates.",
            reason=FailureReason.CHECK_FAILED,
        ) from None
    raise failure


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
