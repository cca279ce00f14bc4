"""The first phase: the filter of least expected error that keeps its limits.

BFGS minimises log J plus the limits' penalty, in *rounds*. Each round balances the filter, and
whitens the coordinates anew. Several starts race, and the optimum is local.
"""

import logging
from concurrent.futures import Executor

import numpy as np

from ....numerics._arrays import Array
from ....support._jobs import Clock, on_one_thread, run_all
from ._limits import Term
from ._tuning import Candidate, Objective, Tuning

_log = logging.getLogger(__name__)

# With this weight, the penalty's pull balances J's well within the limits' margin.
PENALTY_WEIGHT = 30.0
_INSISTENCE_GROWTH = 3.0  # a factor on the whole penalty, after each round that ends outside the limits

# The coordinates are good only near their centre, so rounds are short while the error falls fast, and long later.
_ROUND_STEPS = (15, 25, 40, 60, 100, 150)
_FIRST_HEAT = 2  # rounds; by then the poor starts have fallen behind
_MOST_ROUNDS = 10
_FINALISTS = 2  # the second runs on only if the first never comes within the limits
_SETTLED_FALL = 4e-3  # in log J over a round, which is 0.2 % of the RMS error
_OUTSIDE_LIMITS = 0.15  # added to log J for each round, when runs that are still outside the limits are ranked


class Descent:
    """A descent from one start, which can be continued, or sent to another process.

    Attributes
    ----------
    best : Candidate or None
        The best filter so far that keeps the limits.
    log_error : float
        Its log J.
    evaluations : int
        Of J, so far.
    """

    def __init__(self, objective: Objective, start: Candidate) -> None:
        self._objective = objective
        self._current = start
        self._current_error = np.inf
        self._insistence = 1.0
        self._rounds = 0
        self._finished = False
        self.best: Candidate | None = None
        self.log_error = np.inf
        self.evaluations = 0
        self._note(start)

    @property
    def promise(self) -> float:
        return min(self.log_error, self._current_error + _OUTSIDE_LIMITS * self._rounds)

    def run(self, rounds: int, goal: float, clock: Clock) -> "Descent":
        """Continue until log J is below `goal`, or stops falling. Ctrl-C keeps the best filter."""
        try:
            for _ in range(rounds):
                if self._finished or self.log_error <= goal or (self.best is not None and clock.expired()):
                    break
                try:
                    with np.errstate(all="ignore"):
                        self._round()
                except np.linalg.LinAlgError:
                    self._finished = True
        except KeyboardInterrupt:
            clock.interrupt()
        return self

    def _note(self, candidate: Candidate) -> bool:
        """Move to this filter, and return whether it keeps the limits."""
        objective = self._objective
        self._current_error = objective.log_error_of(candidate)
        self._current = candidate
        within = objective.within_limits(candidate)
        if within and self._current_error < self.log_error:
            self.best = candidate
            self.log_error = self._current_error
        return within

    def _round(self) -> None:
        objective = self._objective
        centre = objective.balanced(self._current)
        tuning = Tuning(objective, centre, objective.curvature(centre.gains).steps())

        def function(pages: Array, metric: Array) -> Term:
            self.evaluations += 1
            return objective.log_error(pages) + tuning.penalty(pages, metric, PENALTY_WEIGHT).times(self._insistence)

        reached, fall = tuning.minimised(function, _ROUND_STEPS[min(self._rounds, len(_ROUND_STEPS) - 1)])
        self._rounds += 1
        within = self._note(reached)
        _log.debug("round %d: RMS error %.5g, within limits: %s", self._rounds, np.exp(self._current_error / 2), within)
        if not within:
            self._insistence *= _INSISTENCE_GROWTH
        self._finished = within and fall < _SETTLED_FALL and self._rounds > _FIRST_HEAT


def least_error(
    objective: Objective, starts: list[Candidate], goal: float, clock: Clock, executor: Executor | None
) -> list[Descent]:
    """Successive halving. Return all descents, the best first."""
    everyone = [Descent(objective, start) for start in starts]
    racing = len(everyone)
    rounds = _FIRST_HEAT
    try:
        while racing > 1 and min(each.log_error for each in everyone) > goal and not clock.expired():
            jobs = [(descent, rounds, goal, clock) for descent in everyone[:racing]]
            everyone[:racing] = run_all(Descent.run, jobs, executor, "Trying starts")
            everyone.sort(key=lambda descent: descent.promise)
            _log.info("The starts' RMS errors are %s", [float(f"{np.exp(each.promise / 2):.4g}") for each in everyone])
            racing = (racing + 1) // 2
            rounds = 1
    except KeyboardInterrupt:
        clock.interrupt()
    for descent in everyone[:_FINALISTS]:
        if on_one_thread(descent.run, _MOST_ROUNDS, goal, clock).best is not None:
            break
    return sorted(everyone, key=lambda descent: descent.log_error)
