"""One order of a scheduled design: the two phases, a ceiling on gamma, and the proof."""

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import scipy.linalg as la

from ....certificates._attempts import proven_gamma
from ....certificates._certificate import Certificate
from ....certificates._policy import AFFORDABLE, REPEATABLE, first_success
from ....errors import FAILURES, FailureReason, NoCertificateError, SolverError
from ....systems._box import corner_count
from .._design import Design, Options
from ._form import FilterForm
from ._least_error import least_error
from ._least_gain import GainSearch, Tuned
from ._proof import Prover
from ._starts import starts
from ._tuning import Candidate, Objective

_log = logging.getLogger(__name__)

# The RMS error may rise by this factor for the sake of gamma. If gamma is still above its ceiling, it may rise by the
# further ones in turn. They are close together at first, where an error of a few percent is what users weigh.
ALLOWANCES = (1.02, 1.05, 1.1, 1.2, 1.4, 2.0, 3.0, 5.0, 10.0, 30.0)
_STEP_CYCLES = 20  # for each of the further ones
_BISECTIONS = 2  # between the last allowance that missed the ceiling and the first that met it
_PROOF_ROOM = 1.005  # by this much a proof may exceed the search's gamma

_STARTS = 6  # a truncation and a residualisation of each full filter
_MORE_STARTS = 9
_TRIES_PER_START = 3  # some starts fail
_RIVALS = 2  # without typical signals, this many of the first phase's filters compete for the least gamma
_HEAT_CYCLES = 6
_NEAR = 1.003  # a search stops this near to the lower bound


@dataclass(frozen=True)
class Scheduled:
    """A design, with the filter in the terms that it was tuned in."""

    design: Design
    form: FilterForm
    candidate: Candidate


def padded(smaller: Scheduled, form: FilterForm) -> Candidate:
    """The same filter, with idle states up to this form's order."""
    r, others, extra = smaller.form.order, smaller.form.others, form.order - smaller.form.order
    gains, metric = smaller.candidate
    speed = np.abs(np.linalg.eigvals(smaller.form.pages(gains)[0, :r, :r])).mean()
    gains = np.insert(np.insert(gains, [r] * extra, 0.0, axis=1), [others] * extra, 0.0, axis=2)
    for j in range(extra):
        gains[0, r + j, others + j] = -speed / (np.sqrt(2) + j)  # distinct from each other, and from the mean
    return Candidate(gains, la.block_diag(metric, np.eye(extra)))


@dataclass(frozen=True)
class Designer:
    """`goal` is a gamma that is not worth going below."""

    objective: Objective
    prover: Prover
    options: Options
    goal: float

    @cached_property
    def _search(self) -> GainSearch:
        return GainSearch(self.objective, self.prover.plant, self.prover.weight, self.options.clock)

    def least_errors(
        self, executor: Executor | None, given: Sequence[Candidate] = (), *, more: bool = False
    ) -> list[Candidate]:
        """The first phase's filters, the best first. With `more`, from further starts than the usual ones."""
        count = self.options.starts or _STARTS
        first, last = (count, count + _MORE_STARTS) if more else (0, count)
        found = (start for start in islice(starts(self.objective), _TRIES_PER_START * last) if start is not None)
        goal = np.log(2 * self.objective.least_error)
        descents = least_error(
            self.objective, [*given, *islice(found, first, last)], goal, self.options.clock, executor
        )
        if not descents:
            limits = self.objective.limits
            ways = ["Lower decay"] * bool(limits.decay) + ["Raise max_pole"] * bool(np.isfinite(limits.max_pole))
            raise NoCertificateError(
                f"No filter of order {self.objective.form.order} was found that forgets its start under every "
                f"switching{' and keeps its limits' if ways else ''}. {', or '.join([*ways, 'narrow ubounds']).capitalize()}.",
                reason=FailureReason.NO_START,
            )
        return [descent.best for descent in descents if descent.best is not None]

    def for_typical(self, candidate: Candidate, ceiling: float) -> Scheduled:
        """The least gamma within the first allowance; or else the least error whose gamma is below the ceiling."""
        tuned = self._analysed(candidate)
        if tuned is None:
            return self._below(self._proven(candidate, None), ceiling)
        least = self._search.log_error(candidate)
        tuned = self._search.lowered(tuned, _log_ceiling(least, ALLOWANCES[0]), _NEAR * self.goal)
        best = self._proven(tuned.candidate, tuned)
        if best.design.gamma <= ceiling:
            return best
        # The proof may cost more than usual, and then the search must go that much lower.
        wanted = ceiling / max(best.design.gamma / tuned.gamma, 1.0) / _PROOF_ROOM
        tuned = self._reaching(tuned, least, max(wanted, _NEAR * self.goal))
        return self._below(min(best, self._proven(tuned.candidate, tuned), key=_by_gamma), ceiling)

    def _reaching(self, tuned: Tuned, least: float, wanted: float) -> Tuned:
        """Widen the allowance until gamma is as wanted, or can go no lower."""
        missed = ALLOWANCES[0]
        for allowance in ALLOWANCES[1:]:
            _log.info("gamma %.6g is above its ceiling: allowing %g times the least error", tuned.gamma, allowance)
            met = self._search.lowered(tuned, _log_ceiling(least, allowance), wanted, _STEP_CYCLES)
            if met.gamma <= wanted:
                break
            tuned = met
            missed = allowance
        else:
            return self._search.lowered(tuned, np.inf, wanted)
        for _ in range(_BISECTIONS):
            middle = float(np.sqrt(missed * allowance))
            trial = self._search.lowered(tuned, _log_ceiling(least, middle), wanted, _STEP_CYCLES)
            if trial.gamma <= wanted:
                met = trial
                allowance = middle
            else:
                tuned = trial
                missed = middle
        return met

    def tradeoff(self, candidate: Candidate, allowances: Sequence[float]) -> Iterator[Scheduled]:
        """The least gamma within each of these rising allowances."""
        tuned = self._analysed(candidate)
        if tuned is None:
            yield self._proven(candidate, None)
            return
        least = self._search.log_error(candidate)
        for allowance in allowances:
            tuned = self._search.lowered(tuned, _log_ceiling(least, allowance), _NEAR * self.goal, _STEP_CYCLES)
            yield self._proven(tuned.candidate, tuned)

    def for_worst_case(self, candidates: Sequence[Candidate], ceiling: float) -> Scheduled:
        """The least gamma, from the better of some filters."""
        rivals = [tuned for candidate in candidates[:_RIVALS] if (tuned := self._analysed(candidate))]
        if not rivals:
            return self._below(self._proven(candidates[0], None), ceiling)
        goal = _NEAR * self.goal
        rivals = [self._search.lowered(tuned, np.inf, goal, _HEAT_CYCLES) for tuned in rivals]
        tuned = self._search.lowered(min(rivals, key=lambda each: each.gamma), np.inf, goal)
        return self._below(self._proven(tuned.candidate, tuned), ceiling)

    def _lmis_are_possible(self) -> bool:
        method = self.options.method
        return method == "lmi" or (
            method == "auto" and self.prover.sdp_size(self.objective.form.order).within(AFFORDABLE)
        )

    def _analysed(self, candidate: Candidate) -> Tuned | None:
        """None if scalings prove nothing, but the LMIs, which are less conservative, still may."""
        try:
            if tuned := self._search.analysed(candidate):
                return tuned
            raise SolverError(
                'No scalings were found that prove the filter stable; try method="lmi", or decay=.',
                reason=FailureReason.NO_START,
            )
        except FAILURES:
            if self._lmis_are_possible():
                return None
            raise

    def _proven(self, candidate: Candidate, tuned: Tuned | None) -> Scheduled:
        form, prover, options = self.objective.form, self.prover, self.options
        filt = form.system(candidate.gains)

        def prove(method: str) -> tuple[Certificate, str]:
            if method == "lmi" or tuned is None:
                return prover.by_lmi(filt, options.solver), "lmi"
            return prover.by_scalings(form, tuned, filt), "frequency"

        if tuned is None or options.method == "lmi":
            methods = ["lmi"]
        else:
            methods = ["frequency", "lmi"] if self._lmis_are_possible() else ["frequency"]
        certificate, method = first_success(methods, prove)
        # Scalings are exact for one parameter. For more, LMIs can do better.
        several = len(prover.problem.plants) * corner_count(form.bounds) > 2
        if options.method == "auto" and method != "lmi" and several and prover.sdp_size(form.order).within(REPEATABLE):
            try:
                certificate, method = min((certificate, method), prove("lmi"), key=lambda pair: proven_gamma(pair[0]))
            except FAILURES as failure:
                _log.debug("The LMIs did not improve the proof: %s", failure.reason.value)
        gamma = proven_gamma(certificate)
        history = [value for value in (tuned.history if tuned else ()) if value > gamma]
        return Scheduled(Design(filt, certificate, (*history, gamma), method), form, candidate)

    def _below(self, result: Scheduled, ceiling: float) -> Scheduled:
        if result.design.gamma > ceiling:
            hopeless = f"No filter can go below {self.goal:.6g}. Raise gamma"
            way_out = hopeless if self.goal > ceiling else "Raise gamma or the order"
            raise NoCertificateError(
                f"No filter of order {result.form.order} was found with gamma <= {ceiling:g}; the least found is "
                f"{result.design.gamma:.6g}. {way_out}, or leave gamma out.",
                reason=FailureReason.TARGET_MISSED,
            )
        return result


def _log_ceiling(least: float, allowance: float) -> float:
    return least + 2 * float(np.log(allowance))


def _by_gamma(result: Scheduled) -> float:
    return result.design.gamma
