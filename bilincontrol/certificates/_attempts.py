"""The one loop that turns a solver's answers into a checked certificate."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ..errors import FAILURES, FailureReason, NoCertificateError, SolverError
from ._certificate import Certificate, passes

Result = TypeVar("Result")

_log = logging.getLogger(__name__)

# How strictly the inequalities are imposed, in units in which their terms are near 1. The first is just
# above an interior-point solver's accuracy; the last costs about a percent of gamma.
MARGINS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)

# The least gamma often needs an unbounded gain. A design gives up this factor of gamma for a moderate one.
BACK_OFF = 1.004

# A wider margin cannot help if the inequalities are infeasible, but one such verdict may be the solver's error.
_INFEASIBLE_VERDICTS = 2


@dataclass(frozen=True)
class Candidate(Generic[Result]):
    """A certificate that awaits its check, with whatever was designed along with it.

    `tight` False says that its gamma is well above what the solver saw, so a wider margin is worth a try.
    """

    certificate: Certificate
    result: Result
    tight: bool = True


def solve_and_check(
    solve: Callable[[float], Candidate[Result] | None], what: str, margins: Sequence[float] = MARGINS
) -> Candidate[Result]:
    """Solve with ever wider margins, until an answer passes the check.

    `solve` returns None, or raises, where it has no answer. If none passes, this raises the first
    `NoCertificateError` when no margin gave an answer at all, and otherwise a `SolverError`.
    """
    best: Candidate[Result] | None = None
    failures: list[NoCertificateError | SolverError] = []
    answered = False
    for margin in margins:
        try:
            candidate = solve(margin)
        except np.linalg.LinAlgError as error:
            failures.append(SolverError(f"The solver's answer is singular: {error}."))
        except FAILURES as error:
            failures.append(error)
            _log.debug("%s, margin %g: %s", what, margin, error.reason.value)
            if sum(isinstance(failure, NoCertificateError) for failure in failures) == _INFEASIBLE_VERDICTS:
                break
        else:
            answered = True
            if candidate is None or not passes(candidate.certificate):
                _log.debug("%s, margin %g: the check failed", what, margin)
                continue
            _log.debug("%s, margin %g: %r", what, margin, candidate.certificate)
            if best is None or proven_gamma(candidate.certificate) < proven_gamma(best.certificate):
                best = candidate
            if candidate.tight:
                break
    if best is not None:
        return best
    if answered:
        raise SolverError(f"{what}: no answer of the solver passed the check.", reason=FailureReason.CHECK_FAILED)
    raise most_telling(failures)


def most_telling(failures: Sequence[NoCertificateError | SolverError]) -> NoCertificateError | SolverError:
    """A verdict on the problem says more than a method's breakdown."""
    verdicts = [failure for failure in failures if isinstance(failure, NoCertificateError)]
    return (verdicts or failures)[0]


def proven_gamma(certificate: Certificate) -> float:
    """gamma as a number; zero for a certificate of stability."""
    return float(certificate.gamma or 0.0)
