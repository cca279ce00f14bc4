"""The L2 gain of a given sampled filter: two ways to find P, and the choice between them."""

from functools import cache

import numpy as np
import scipy.linalg as la

from ..errors import FailureReason, NoCertificateError
from ..numerics._arrays import Array
from ..numerics._delta import cayley
from ..numerics._polynomial import PolyMatrix
from ..numerics._stability import delta_poles
from ..support._arguments import choice
from ..support._jobs import on_one_thread
from ..systems._error_system import Tracking
from ..systems._frame import Frame, balanced_frame
from ..systems._lpv import Frozen, LPVSystem
from ..systems._modes import CopiedModes
from ..systems._sampled import SampledProblem, delta_form
from ..systems._sampled_tracking import with_further_states
from ._attempts import Candidate, proven_gamma, solve_and_check
from ._certificate import Certificate
from ._channels import without_weak_channels
from ._lft import LFT, pull_out
from ._lifting import as_system, least_terms, lifted, terms_needed
from ._lmi import Expression, Program, pick_solver, value
from ._plant_box import PlantBox
from ._policy import METHODS, SdpSize, first_success, methods_to_try
from ._riccati_proof import ScaledPlant, least_point
from ._sampled_claim import require_few_parameters, sampled_certificate, spread_grid, survey_grid
from ._sampled_error import SampledError
from ._sampled_inequality import supported_gamma

# The LMIs start at the corners and the centre. Each round adds the points of a grid at which P does worst.
_ROUNDS = 8
_NEW_POINTS = 3
_TYPICAL_EXTRA_POINTS = 3
_BACK_OFF = 1.001  # P is taken from the middle of those that prove this multiple of the least gamma
_TIGHT = 1.01  # a checked gamma this near to the solver's cannot gain from a wider margin
_MARGINS = (1e-7, 1e-5, 1e-3)  # as in `_attempts`, but fewer, since each takes several SDPs
_WELL_SCALED = (0.1, 10.0)  # outside this range of gamma in the frame, the frame is made again
_REFRAMINGS = 3
_LEAST_GAMMA = 1e-3  # in the frame; it keeps the SDP strictly feasible where the true gain is zero
_MANY_CHANNELS = 40  # a long step needs more channels than the scalings can serve, so the LMIs go first
_SCREENED_STATES = 300  # above this, only the centre is screened for unstable poles


def sampled_sdp_size(problem: SampledProblem, order: int) -> SdpSize:
    """The size of the LMIs for a filter of this order."""
    estimation = problem.continuous
    states = estimation.nominal.n + problem.known_weight.n + order + estimation.weight.n
    bounds = PlantBox.of(estimation.plants).plant.bounds
    corners = 2 ** int(np.sum(bounds[:, 0] < bounds[:, 1]))
    return SdpSize(states + estimation.targets, corners + _TYPICAL_EXTRA_POINTS)


def _require_stable(error: SampledError) -> None:
    """Refuse, naming the pole, if the error is not stable for some constant parameters."""
    if not error.is_closed():
        raise NoCertificateError(
            "The sampled filter does not copy the plant's modes that are not stable, so its error can grow.",
            reason=FailureReason.NOT_STABLE,
        )
    corners = list(spread_grid(error, 1)) if error.n <= _SCREENED_STATES else []
    for point in [*corners, error.bounds.mean(axis=1)]:
        poles, not_stable = delta_poles(error.sample(point).matrix[: error.n, : error.n], error.h)
        if not_stable.any():
            u = point[: error.inputs]
            where = f" at u = {u.tolist()}" if len(u) else ""
            raise NoCertificateError(
                f"The sampled error system is not stable: it has the pole z = {1 + error.h * poles[0]:.6g}{where}.",
                reason=FailureReason.NOT_STABLE,
            )


def _frame(steps: list[Frozen], h: float, gain: float | None) -> Frame:
    """Balance the first step's Cayley transform. The other steps' inputs and outputs count too."""
    systems = [Frozen(*cayley(*step, h)) for step in steps]
    first = systems[0]
    share = np.sqrt(len(systems))
    A = PolyMatrix.affine(first.A, [each.A - first.A for each in systems[1:]])
    B = np.hstack([each.B for each in systems]) / share
    C = np.vstack([each.C for each in systems]) / share
    D = np.zeros((len(C), B.shape[1]))
    D[: len(first.D), : first.D.shape[1]] = first.D
    box = np.tile([-1.0, 1.0], (len(systems) - 1, 1))
    return balanced_frame(LPVSystem(A, PolyMatrix(B), PolyMatrix(C), PolyMatrix(D), box, False), gain=gain)


def _solve(
    steps: list[Frozen], h: float, frame: Frame, gamma: float | None, margin: float, solver: str | None
) -> tuple[float, Array]:
    """The least gamma in the frame and its Q; or, for a given gamma, a central Q.

    The inequality is the dual one, in Q = gamma^2 (h P)^-1. It has a row for each state and each
    output, however many columns the factor of W has.
    """
    program = Program(solver)
    level: Expression = program.scalar() if gamma is None else gamma**2
    identity = np.eye(len(frame.T))
    Q = program.symmetric(len(identity))
    h = h * frame.rate
    for step in steps:
        F, G, C, D = frame.enter(LPVSystem.linear(*step, False)).at_centre()
        states = F @ Q @ (2 * identity + h * F).T + G @ G.T + margin * identity
        cross = (identity + h * F) @ Q @ C.T + G @ D.T
        outputs = h * C @ Q @ C.T + D @ D.T - level * np.eye(len(C))
        program.negative([[states, cross], [outputs]])
    if gamma is not None:
        program.minimize()
        return gamma, value(Q)
    program.require(level >= _LEAST_GAMMA**2)
    program.minimize(level)
    return float(np.sqrt(max(float(value(level)), _LEAST_GAMMA**2))), value(Q)


def sampled_lmi_gain(
    problem: SampledProblem, filt: LPVSystem, tracking: Tracking | None, solver: str | None
) -> Certificate:
    """The least quadratic bound, by LMIs at the exact steps of a growing set of points."""
    require_few_parameters(problem)
    sampled_sdp_size(problem, filt.n).require_room()
    error = SampledError(problem, filt, tracking)
    _require_stable(error)
    h = problem.h
    first = [error.bounds.mean(axis=1), *(spread_grid(error, 1) if error.varying() else ())]
    steps = [error.frozen(error.sample(point)) for point in first]
    survey = [error.sample(point) for point in survey_grid(error)]

    def solve(margin: float) -> Candidate[None] | None:
        frame = _frame(steps[: len(first)], h, None)
        for _ in range(_REFRAMINGS):
            least = _solve(steps, h, frame, None, margin, solver)[0]
            if _WELL_SCALED[0] < least < _WELL_SCALED[1]:
                break
            frame = _frame(steps[: len(first)], h, max(least, _LEAST_GAMMA) * frame.gain)
        else:
            least = _solve(steps, h, frame, None, margin, solver)[0]
        for _ in range(_ROUNDS):
            gamma, Q = _solve(steps, h, frame, _BACK_OFF * least, margin, solver)
            P = frame.lyapunov(gamma**2 * np.linalg.inv(Q)) / h
            needed = np.array([supported_gamma(error, sample, P) for sample in survey])
            if needed.max() <= _BACK_OFF**2 * least * frame.gain:
                break
            steps.extend(error.frozen(survey[i]) for i in _worst(needed, _BACK_OFF * least * frame.gain))
            least = _solve(steps, h, frame, None, margin, solver)[0]
        certificate = sampled_certificate(problem, filt, tracking, P, _LEAST_GAMMA * frame.gain)
        if certificate is None:
            return None
        return Candidate(certificate, None, tight=proven_gamma(certificate) <= _TIGHT * least * frame.gain)

    try:
        return solve_and_check(solve, "The sampled LMIs", _MARGINS).certificate
    except NoCertificateError:
        raise NoCertificateError(
            "No certificate found: the solver found no one Lyapunov matrix of the sampled error for every held u, "
            "so fast switching may destabilise it. Narrow ubounds.",
            reason=FailureReason.NOT_STABLE,
        ) from None


def _worst(needed: Array, gamma: float) -> Array:
    """A few points that need more than gamma. Those that no gamma serves cannot be ranked, so they are spread out."""
    hopeless = np.flatnonzero(np.isinf(needed))
    if len(hopeless):
        return np.unique(hopeless[(2 * np.arange(_NEW_POINTS) + 1) * len(hopeless) // (2 * _NEW_POINTS)])
    highest = np.argsort(-needed)[:_NEW_POINTS]
    return highest[needed[highest] > gamma]


def _error_lft(problem: SampledProblem, filt: LPVSystem, tracking: Tracking | None) -> LFT:
    """The Cayley transform of a model of the error, from [p; pf; d] to [q; qf; e], in the state s."""
    h = problem.h
    plants = problem.continuous.plants
    modes = CopiedModes.leading(plants[0].n, 0) if tracking is None else CopiedModes.of(plants)
    plant = lifted(pull_out(PlantBox.of(plants).corners()), problem.held, h, terms_needed(problem, modes))
    own = pull_out([delta_form(filt, h) if filt.discrete else filt])
    if not filt.discrete:
        own = lifted(own, np.ones(filt.ninputs, bool), h, least_terms(own, h))
    k, kf = plant.k, own.k
    # The chain is [pf; p; d] -> [pf; q; measured; z] -> [q; qf; z_hat; z] -> [q; qf; z - z_hat].
    step = problem.with_known_weight(as_system(plant), leading=k)

    def passing(count: int) -> LPVSystem:
        return step.static(np.eye(count))

    def swapping(first: int, second: int, rest: int) -> LPVSystem:
        return passing(first + second + rest).outputs(
            np.r_[first : first + second, :first, first + second : first + second + rest]
        )

    targets = filt.noutputs
    chain = swapping(k, kf, step.ninputs - k).then(passing(kf).beside(step)).then(swapping(kf, k, step.noutputs - k))
    chain = chain.then(passing(k).beside(as_system(own)).beside(passing(targets)))
    difference = step.static(np.hstack([-np.eye(targets), np.eye(targets)])).then(problem.continuous.weight)
    chain = chain.then(passing(k + kf).beside(difference))
    if tracking is not None:
        padded = with_further_states(tracking, step.n)
        weight_states = problem.continuous.weight.n
        back = la.block_diag(padded.right_inverse(), np.eye(weight_states))
        chain = chain.projected(back, padded.coordinates(weight_states))
    # Groups beyond u are each LFT's own.
    inputs = len(filt.bounds)
    own_groups = np.where(own.groups < inputs, own.groups, own.groups + plant.groups.max(initial=0) + 1)
    return without_weak_channels(LFT(*cayley(*chain.at_centre(), h), np.r_[plant.groups, own_groups], False))


def _frequency_gain(problem: SampledProblem, filt: LPVSystem, tracking: Tracking | None, lft: LFT) -> Certificate:
    """A bound by D-G scalings on the lifted error, and a Riccati equation."""
    model = ScaledPlant(lft, "The sampled error system")

    def certify(P: Array, gamma: float) -> Certificate | None:
        return sampled_certificate(problem, filt, tracking, P / problem.h)

    return model.prove(lambda unchanged: unchanged, on_one_thread(least_point, model), certify)


def sampled_gain(
    problem: SampledProblem, filt: LPVSystem, tracking: Tracking | None, method: str, solver: str | None
) -> Certificate:
    """The gain of a discrete filter, or of a continuous one that holds its samples, by the method asked for."""
    choice(method, "method", METHODS)
    if solver is not None:
        pick_solver(solver)
    require_few_parameters(problem)

    _require_stable(SampledError(problem, filt, tracking))
    lft = cache(lambda: _error_lft(problem, filt, tracking))

    def run(name: str) -> Certificate:
        if name == "lmi":
            return sampled_lmi_gain(problem, filt, tracking, solver)
        return _frequency_gain(problem, filt, tracking, lft())

    methods = methods_to_try(method, sampled_sdp_size(problem, filt.n), convex=True)
    if methods == ["frequency", "lmi"] and lft().k > _MANY_CHANNELS:
        methods.reverse()
    return first_success(methods, run)
