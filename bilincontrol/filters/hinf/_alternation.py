"""Lower-order design by alternating LMIs: a Lyapunov matrix for the filter, then a filter for most of that matrix.

With only the gain of an observer free, this is Algorithm 1 of doi:10.1109/TSP.2014.2385656. Plain
alternation creeps, because each step ends on the boundary of the next one's feasible set. Here
each round first relaxes gamma and takes a central P, and ends with an extrapolation.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...certificates._analysis import require_frozen_stable
from ...certificates._gain import tightest_certificate
from ...certificates._policy import SdpSize
from ...certificates._vertex_lmi import central_lyapunov, lmi_gain
from ...errors import FAILURES
from ...support._jobs import progress
from ...systems._estimation import Estimation
from ...systems._frame import balanced_frame
from ...systems._lpv import LPVSystem
from ._design import Design, Options
from ._lmi_step import LmiStep, PoleLimit

_log = logging.getLogger(__name__)

# The fraction by which gamma is relaxed to recentre P. A large one takes bold steps, and a small one polishes.
BOLD = 0.1
POLISH = 0.01
_RELAXATION_SHRINKS = 3  # by this factor, after a failed round, or two that stalled
_LEAST_RELAXATION = 1e-4  # also the least gain in gamma that counts as progress
_PROGRESS = 0.01  # of the relaxation: a round must win back at least this much more than it gave
_AS_GOOD_AS_ZERO = 1e-5  # of the first gamma; where the optimum is zero, the rounds would never end
_HANKEL_FLOOR = 1e-5  # plant and filter nearly cancel in the error, so many of its states are faint
_ROUNDS_TO_JUDGE = 2  # a run's pace is judged from here on, since the first round only recentres P
_LEAST_PACE = 0.5  # of the worthwhile one; later rounds seldom gain more than the early ones
_EXTRAPOLATIONS = (1.0, 3.0, 9.0, 27.0)  # multiples of the last two steps


@dataclass(frozen=True)
class Alternation:
    """Improves filters for one problem until gamma reaches `goal`.

    With `worthwhile`, a run is given up once it is far from the pace that would lower gamma by that factor.
    """

    problem: Estimation
    options: Options
    goal: float
    worthwhile: float = 1.0

    def _solver_for(self, errors: Sequence[LPVSystem]) -> str | None:
        """A polish takes the quick solver. The long runs of method="lmi" end lower from Clarabel's central P."""
        solver = self.options.solver
        return solver if self.options.method == "lmi" else SdpSize.of(errors).quick_solver(solver)

    def _analysed(self, filt: LPVSystem, guess: float | None = None) -> Design:
        errors = self.problem.errors(filt)
        return Design.direct(filt, lmi_gain(errors, self._solver_for(errors), guess), "lmi")

    def _is_too_fast(self, filt: LPVSystem) -> bool:
        return self.options.max_pole is not None and filt.fastest_pole() >= self.options.max_pole

    def admitted(self, filt: LPVSystem, guess: float | None = None) -> Design | None:
        """The filter with its best certificate, or None if it is too fast or has none."""
        try:
            require_frozen_stable([filt], "The filter")
            return None if self._is_too_fast(filt) else self._analysed(filt, guess)
        except FAILURES:
            return None

    def _round(self, design: Design, relaxation: float, model: Estimation | None) -> Design | None:
        errors = self.problem.errors(design.filt)
        solver, max_pole = self._solver_for(errors), self.options.max_pole
        relaxed = design.gamma * (1 + relaxation)
        try:
            frame = balanced_frame(errors[0], _HANKEL_FLOOR, design.gamma)
            P = central_lyapunov(errors, frame, relaxed, solver)
            limit = None if max_pole is None else PoleLimit.around(design.filt, max_pole, self.options.solver)
            filt, P = LmiStep(self.problem, design.filt, frame, model, solver).solve(P, relaxed, limit)
            if self._is_too_fast(filt):
                return None
            certificate = tightest_certificate(self.problem.errors(filt), P)
            return Design.direct(filt, certificate, "lmi") if certificate else self._analysed(filt, design.gamma)
        except (*FAILURES, np.linalg.LinAlgError):
            return None

    def _extrapolated(self, design: Design, earlier: LPVSystem) -> Design:
        """Alternation zigzags along valleys, so carry on in the direction from `earlier` while that pays."""
        best = design
        for multiple in _EXTRAPOLATIONS:
            pairs = zip("ABCD", design.filt.matrices, earlier.matrices, strict=True)
            filt = design.filt.with_matrices(**{name: now + multiple * (now - then) for name, now, then in pairs})
            further = self.admitted(filt, design.gamma)
            if further is None or further.gamma >= best.gamma:
                break
            best = further
        return best

    def improve(self, start: Design, rounds: int, model: Estimation | None = None, relaxation: float = BOLD) -> Design:
        """Alternate, and return the best certified iterate whatever happens. With a `model`, only its gain moves."""
        clock = self.options.clock
        best = current = start
        earlier = start.filt  # two steps back, when the next round ends
        history = list(start.history)
        goal = max(self.goal, _AS_GOOD_AS_ZERO * history[0])
        stalls = 0
        try:
            with progress("Alternating LMIs", rounds) as bar:
                for done in range(rounds):
                    if best.gamma <= goal or relaxation < _LEAST_RELAXATION or clock.expired():
                        break
                    expected = self.worthwhile ** (_LEAST_PACE * done / rounds)
                    if done >= _ROUNDS_TO_JUDGE and best.gamma * expected > start.gamma:
                        break
                    new = self._round(current, relaxation, model)
                    if new is not None:
                        new = self._extrapolated(new, earlier)
                        progressed = new.gamma < current.gamma * (1 - max(_PROGRESS * relaxation, _LEAST_RELAXATION))
                        stalls = 0 if progressed else stalls + 1
                        earlier = current.filt
                        current = new
                        if new.gamma < best.gamma:
                            best = new
                    if new is None or stalls > 1:
                        current = best
                        earlier = best.filt
                        relaxation /= _RELAXATION_SHRINKS
                        stalls = 0
                    history.append(best.gamma)
                    _log.debug("round %d: gamma %.6g, relaxation %g", len(history), best.gamma, relaxation)
                    bar.set_postfix_str(f"gamma {best.gamma:.5g}", refresh=False)
                    bar.update()
            if not clock.stopped:
                with suppress(*FAILURES):  # this analysis only tightens a bound that is already proven
                    best = min(best, self._analysed(best.filt, best.gamma), key=lambda design: design.gamma)
        except KeyboardInterrupt:
            clock.interrupt()
        if best.gamma < history[-1]:
            history.append(best.gamma)
        return replace(best, history=tuple(history))
