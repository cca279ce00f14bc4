"""The full-order observer: a copy of the plant with a constant gain. Its design is convex."""

import logging
from contextlib import suppress

import numpy as np

from ...certificates._analysis import gain_of
from ...certificates._attempts import Candidate, proven_gamma, solve_and_check
from ...certificates._gain import tightest_certificate
from ...certificates._policy import AFFORDABLE, SdpSize, first_success, methods_to_try
from ...errors import FAILURES, FailureReason, NoCertificateError, SizeError, SolverError
from ...systems._estimation import Estimation
from ...systems._lpv import LPVSystem
from ._design import Design, Options, by_gamma
from ._observer_lmi import ObserverGain, ScaledObserver, lmi_gains, reframed_observer, scaled_observer
from ._observer_riccati import riccati_gain

_log = logging.getLogger(__name__)

# Above these multiples of the lower bound, the LMIs are solved again in better coordinates; scalings are tried after
# the LMIs; and the LMIs after scalings, although they may take a minute.
_REFRAME = 1.006
_SECOND_OPINION = 1.015
_COSTLY_SECOND_OPINION = 3.0
_REFRAMINGS = 2

_ERROR = "The observer's error"


def error_sdp_size(problem: Estimation, order: int) -> SdpSize:
    """The size of an SDP for the error systems, if a filter adds this many states to them."""
    to_targets = [plant.outputs(problem.target_rows) for plant in problem.plants]
    return SdpSize.of(to_targets, order + problem.weight.n)


def design_observer(problem: Estimation, options: Options, lower_bound: float) -> Design:
    sdp = error_sdp_size(problem, 0)
    methods = methods_to_try(options.method, sdp, convex=True)
    if options.max_pole is not None:
        if options.method == "frequency" or not sdp.within(AFFORDABLE):
            raise SizeError('max_pole on a full-order observer needs method="lmi" and a small plant; pass order=.')
        methods = ["lmi"]

    def run(method: str) -> Design:
        _log.info("Designing the observer of order %d by the method %s", problem.nominal.n, method)
        return _by_lmi(problem, options, lower_bound) if method == "lmi" else _by_riccati(problem, options, lower_bound)

    best = first_success(methods, run)
    # Either method can fall short by round-off, and scalings are conservative for several inputs.
    for method in methods[methods.index(best.method) + 1 :]:
        worth = _SECOND_OPINION if method == "frequency" else _COSTLY_SECOND_OPINION
        if best.gamma > worth * lower_bound and not options.clock.expired():
            with suppress(*FAILURES):
                best = min(best, run(method), key=by_gamma)
    return best


def _error(problem: Estimation, observer: LPVSystem) -> LPVSystem:
    error = problem.observer_error(observer)
    if error is None:
        raise SolverError("The observer's gain is too large for round-off to leave a copy of the plant.")
    return error


def _by_riccati(problem: Estimation, options: Options, lower_bound: float) -> Design:
    filt = problem.observer(
        riccati_gain(problem.disturbed(problem.nominal), problem.sensors, lower_bound, options.clock)
    )
    return Design.direct(filt, gain_of([_error(problem, filt)], "frequency", options.solver, _ERROR), "frequency")


def _by_lmi(problem: Estimation, options: Options, lower_bound: float) -> Design:
    limit = options.max_pole
    system = problem.disturbed(problem.nominal)
    try:
        scaled = scaled_observer(system, problem.sensors, lower_bound)
        best = _solved(problem, options, scaled)
    except NoCertificateError as error:
        if error.reason is not FailureReason.INFEASIBLE:
            raise
        way_out = " within max_pole. Raise max_pole" if limit else ". Add a sensor"
        raise NoCertificateError(
            "No certificate found: by the LMIs, no constant gain keeps the observer's error quadratically stable"
            f"{way_out}, or narrow ubounds."
        ) from None
    except SolverError as error:
        if limit is None:
            raise
        raise SolverError("No observer within max_pole was found; raise max_pole.", reason=error.reason) from None
    for _ in range(_REFRAMINGS):
        if best.gamma <= _REFRAME * lower_bound or options.clock.expired():
            break
        gain = ObserverGain(best.filt.B[:, problem.sensor_rows].constant, best.certificate.P)
        try:
            again = _solved(problem, options, reframed_observer(scaled, system, gain, best.gamma))
        except (*FAILURES, np.linalg.LinAlgError):
            break
        if not _REFRAME * again.gamma < best.gamma:
            break
        best = again
    return best


def _solved(problem: Estimation, options: Options, scaled: ScaledObserver) -> Design:
    def solve(margin: float) -> Candidate[LPVSystem] | None:
        gains = lmi_gains(scaled, margin, options.solver, options.max_pole)
        candidates = (_certified(problem, options, gain) for gain in gains)
        return next((candidate for candidate in candidates if candidate is not None), None)

    found = solve_and_check(solve, "The observer's LMIs")
    return Design.direct(found.result, found.certificate, "lmi")


def _certified(problem: Estimation, options: Options, gain: ObserverGain) -> Candidate[LPVSystem] | None:
    """The observer with the better of two certificates: the design's own, and that of a fresh analysis."""
    filt = problem.observer(gain.G)
    error = problem.observer_error(filt)
    if error is None or (options.max_pole is not None and filt.fastest_pole() > options.max_pole):
        return None
    certificates = [tightest_certificate([error], gain.P)]
    try:
        certificates.append(gain_of([error], "lmi", options.solver, _ERROR))
    except FAILURES as failure:
        _log.debug("The analysis of an observer failed: %s", failure.reason.value)
    found = [certificate for certificate in certificates if certificate is not None]
    return Candidate(min(found, key=proven_gamma), filt) if found else None
