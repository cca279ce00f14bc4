"""The full-order observer: a copy of the plant with a constant gain. Its design is convex."""

import logging

from ...certificates._analysis import gain_of
from ...certificates._attempts import Candidate, proven_gamma, solve_and_check
from ...certificates._gain import tightest_certificate
from ...certificates._policy import AFFORDABLE, SdpSize, first_success, methods_to_try
from ...errors import FAILURES, FailureReason, NoCertificateError, SizeError, SolverError
from ...systems._estimation import Estimation
from ...systems._lpv import LPVSystem
from ._design import Design, Options
from ._observer_lmi import ObserverGain, lmi_gains, scaled_observer
from ._observer_riccati import riccati_gain

_log = logging.getLogger(__name__)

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
        return _by_lmi(problem, options, lower_bound) if method == "lmi" else _by_riccati(problem, options)

    return first_success(methods, run)


def _error(problem: Estimation, observer: LPVSystem) -> LPVSystem:
    error = problem.observer_error(observer)
    if error is None:
        raise SolverError("The observer's gain is too large for round-off to leave a copy of the plant.")
    return error


def _by_riccati(problem: Estimation, options: Options) -> Design:
    filt = problem.observer(riccati_gain(problem.disturbed(problem.nominal), problem.sensors, options.clock))
    return Design.direct(filt, gain_of([_error(problem, filt)], "frequency", options.solver, _ERROR), "frequency")


def _by_lmi(problem: Estimation, options: Options, lower_bound: float) -> Design:
    def solve(margin: float) -> Candidate[LPVSystem] | None:
        candidates = (_certified(problem, options, gain) for gain in lmi_gains(scaled, margin, options.solver, limit))
        return next((candidate for candidate in candidates if candidate is not None), None)

    limit = options.max_pole
    try:
        scaled = scaled_observer(problem.disturbed(problem.nominal), problem.sensors, lower_bound)
        found = solve_and_check(solve, "The observer's LMIs")
    except NoCertificateError as error:
        if error.reason is not FailureReason.INFEASIBLE:
            raise
        way_out = " within max_pole. Raise max_pole" if limit else ". Add a sensor"
        raise NoCertificateError(
            "No certificate exists: no constant gain keeps the observer's error quadratically stable"
            f"{way_out}, or narrow ubounds."
        ) from None
    except SolverError as error:
        if limit is None:
            raise
        raise SolverError("No observer within max_pole was found; raise max_pole.", reason=error.reason) from None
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
