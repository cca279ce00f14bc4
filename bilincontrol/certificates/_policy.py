"""The one policy for method="auto": which ways to a certificate are tried, and in what order."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from ..errors import FAILURES, NoCertificateError, SolverError
from ..systems._lpv import LPVSystem
from ._enclosure import vertex_count
from ._lmi import quick_solver, require_size, work

Result = TypeVar("Result")

_log = logging.getLogger(__name__)

METHODS = ("auto", "lmi", "frequency")

# Budgets for one SDP, in entries that the solver factors.
REPEATABLE = 2e5  # some tenths of a second, so that a design can solve dozens
CHEAP = 4e5  # about a second: for an affine system the LMIs are exact, so up to here they come first
AFFORDABLE = 1e7  # about a minute: worth it only when the scalings have failed
_MOST_INEQUALITIES = 128  # above this, cvxpy's own work dominates, however small each one is


@dataclass(frozen=True)
class SdpSize:
    """The size and the number of an SDP's bounded-real inequalities."""

    size: int
    count: int

    @staticmethod
    def of(systems: Sequence[LPVSystem], extra_states: int = 0) -> "SdpSize":
        first = systems[0]
        state_blocks = 2 if first.discrete else 1  # the discrete inequality has a Schur complement for A'PA
        size = (first.n + extra_states) * state_blocks + first.ninputs + first.noutputs
        return SdpSize(size, sum(vertex_count(system) for system in systems))

    def within(self, budget: float) -> bool:
        return self.count <= _MOST_INEQUALITIES and work(self.size, self.count) <= budget

    def quick_solver(self, solver: str | None) -> str | None:
        return quick_solver(solver, self.size, self.count)

    def require_room(self) -> None:
        require_size(self.size, self.count, 'Use method="frequency", which needs no SDP, or reduce the model first.')


def methods_to_try(method: str, sdp: SdpSize, *, convex: bool) -> list[str]:
    """The methods in order. `convex` says that one SDP solves the problem exactly, as for an analysis.

    Otherwise the LMIs must be alternated, and the frequency method is both faster and better.
    """
    if method != "auto":
        return [method]
    if convex and sdp.within(CHEAP):
        return ["lmi", "frequency"]
    return ["frequency", "lmi"] if sdp.within(AFFORDABLE) else ["frequency"]


def first_success(methods: Sequence[str], run: Callable[[str], Result]) -> Result:
    """Run the methods in turn, and return the first result.

    If all fail, the error is the most reliable one: the LMIs' verdict, then that of the scalings,
    which are more conservative, then a breakdown.
    """
    failures: dict[str, NoCertificateError | SolverError] = {}
    for method in methods:
        try:
            return run(method)
        except FAILURES as error:
            _log.info("The method %s failed: %s", method, error.reason.value)
            failures[method] = error
    for method in ("lmi", "frequency"):
        if isinstance(failures.get(method), NoCertificateError):
            raise failures[method]
    raise failures[methods[0]]
