"""Choose the free gain of an unbiased filter, and prove its gamma.

1. Under uncertainty, find how the Lyapunov matrix should couple x with the filter's error.
2. For each kind of Lyapunov matrix, find the least gamma.
3. With the best kind, solve again a little above that gamma, for a moderate gain.
4. Analyse that filter afresh, and check the proof in the user's units.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...certificates._attempts import BACK_OFF, MARGINS, Candidate, most_telling, solve_and_check
from ...errors import FAILURES, FailureReason, NoCertificateError, SolverError
from ...numerics._arrays import Array
from ._certificate import UnbiasedCertificate, UnbiasedClaim
from ._inequalities import InputDependentStorage
from ._parametrisation import Gains, Parametrisation
from ._problem import Problem
from ._programs import Analysis, analyse, synthesise
from ._units import Units

_log = logging.getLogger(__name__)

# The values of lam to try, in the scaled time, where the plant's rates are near 1. gamma changes slowly with
# lam, so half a decade is fine enough. Below the first, the result is that of a constant P.
TIME_CONSTANTS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)

# Two values of gamma that differ by less than this fraction are equal within the solver's accuracy.
_GAMMA_RESOLUTION = 1e-4
# The alternation under uncertainty mostly settles in three or four rounds. This ends one that creeps.
_MAX_ALTERNATIONS = 20
# If this many kinds of Lyapunov matrix all give no proof, the cause is the problem and not the kind.
_KINDS_TRIED = 3
# The least scaled gamma to aim for. Its square is ten times the least margin, which would otherwise decide the design.
_GAMMA_FLOOR = 1e-3
# The filter of moderate gain is kept if its proof is within this factor of the gamma that it was solved for.
_ACCEPTED_EXCESS = 1.002

Failure = NoCertificateError | SolverError


class _Optimum(NamedTuple):
    """The least scaled gamma for one kind of Lyapunov matrix, and the filter that reaches it."""

    gamma: float
    gains: Gains
    lam: float | None

    def merit(self) -> float:
        """An input-dependent P assumes more of the inputs, so it must be measurably better to come first."""
        return self.gamma if self.lam is None else self.gamma * (1 + _GAMMA_RESOLUTION)


@dataclass(frozen=True)
class UnbiasedDesigner:
    """Solves on the scaled problem, and checks on the user's.

    Attributes
    ----------
    problem : Problem
        In the user's units.
    units : Units
    filters : Parametrisation
        Of the scaled problem.
    lams : sequence
        The kinds of Lyapunov matrix to try: None for a constant one, or a scaled time constant.
    solver : str or None
    """

    problem: Problem
    units: Units
    filters: Parametrisation
    lams: Sequence[float | None]
    solver: str | None

    def with_higher_order(self) -> "UnbiasedDesigner":
        row = self.filters.next_row()
        return replace(
            self,
            problem=self.problem.with_row(row / self.units.x),
            units=self.units.with_row(),
            filters=self.filters.with_row(row),
        )

    def design(self, wanted: float | None) -> UnbiasedCertificate:
        """The certificate of a filter near the least gamma or, if one is wanted, at most at that."""
        coupling = self._coupling()
        failures: list[Failure] = []
        for optimum in self._optima(coupling)[:_KINDS_TRIED]:
            goal = self._goal(optimum, wanted)
            try:
                moderate = synthesise(self.filters, optimum.lam, coupling, self.solver, goal).gains
                ceiling = min(_ACCEPTED_EXCESS * goal * self.units.gamma, wanted or np.inf)
                return self._prove_below(moderate, optimum.lam, ceiling)
            except FAILURES as error:
                _log.info("No filter of moderate gain (%s); trying the one of least gamma", error.reason.value)
            try:
                return self._prove_below(optimum.gains, optimum.lam, wanted or np.inf)
            except FAILURES as error:
                failures.append(error)
        raise most_telling(failures)

    def best_proof(self, gains: Gains) -> UnbiasedCertificate:
        """The certificate of least gamma for given scaled gains, over all kinds of Lyapunov matrix."""
        certificates = []
        failures: list[Failure] = []
        for lam in self.lams:
            try:
                certificates.append(self._prove(gains, lam))
            except FAILURES as error:
                failures.append(error)
        if not certificates:
            raise most_telling(failures)
        return min(certificates, key=lambda certificate: certificate.gamma)

    def _coupling(self) -> Array:
        """The matrix P12 P22^-1, which the synthesis must fix in order to be convex.

        Start from zero, and alternate: synthesise with it fixed, then analyse that filter with a
        full P and read it off. gamma cannot rise, and the result is a local optimum.
        """
        scaled = self.filters.problem
        kept = scaled.kept_states
        coupling = np.zeros((kept, scaled.order))
        if not scaled.is_uncertain:
            return coupling
        best = coupling
        least = np.inf
        for step in range(_MAX_ALTERNATIONS):
            try:
                gamma, gains = synthesise(self.filters, None, coupling, self.solver)
                _log.debug("Alternation %d: gamma = %.6g", step, gamma * self.units.gamma)
                if gamma < least:
                    best = coupling
                if gamma > least * (1 - _GAMMA_RESOLUTION):
                    break
                least = gamma
                P = analyse(scaled, gains, None, self.solver, MARGINS[0]).storage.P
            except FAILURES:
                break
            coupling = np.linalg.lstsq(P[kept:, kept:], P[kept:, :kept], rcond=None)[0].T
        return best

    def _optima(self, coupling: Array) -> list[_Optimum]:
        """The optimum of each kind of Lyapunov matrix that has one, the best first."""
        optima = []
        failures: list[Failure] = []
        for lam in self.lams:
            try:
                gamma, gains = synthesise(self.filters, lam, coupling, self.solver)
            except FAILURES as error:
                _log.debug("%s: %s", self._kind(lam), error.reason.value)
                failures.append(error)
            else:
                _log.debug("%s: the least gamma is %.6g", self._kind(lam), gamma * self.units.gamma)
                optima.append(_Optimum(gamma, gains, lam))
        if not optima:
            raise most_telling(failures)
        return sorted(optima, key=_Optimum.merit)

    def _goal(self, optimum: _Optimum, wanted: float | None) -> float:
        """The scaled gamma at which to look for a moderate gain."""
        least = optimum.gamma * self.units.gamma
        _log.info("%s: the least gamma is %.6g; looking for a moderate gain", self._kind(optimum.lam), least)
        if wanted is None:
            return max(BACK_OFF * optimum.gamma, _GAMMA_FLOOR)
        if wanted <= least:
            raise NoCertificateError(
                f"gamma={wanted:g} is too low: the least is {least:.6g}. Raise gamma.",
                reason=FailureReason.TARGET_MISSED,
            )
        return (1 - _GAMMA_RESOLUTION) * wanted / self.units.gamma

    def _prove_below(self, gains: Gains, lam: float | None, ceiling: float) -> UnbiasedCertificate:
        certificate = self._prove(gains, lam)
        if certificate.gamma > ceiling:
            raise NoCertificateError(
                f"The filter is proven only at gamma={certificate.gamma:.6g}, above {ceiling:.6g}. Raise gamma.",
                reason=FailureReason.TARGET_MISSED,
            )
        return certificate

    def _prove(self, gains: Gains, lam: float | None) -> UnbiasedCertificate:
        """A checked certificate of scaled gains."""
        claim = UnbiasedClaim(self.problem, self.units.physical_gains(gains))

        def solve(margin: float) -> Candidate[UnbiasedCertificate]:
            certificate = self._in_user_units(analyse(self.filters.problem, gains, lam, self.solver, margin), claim)
            return Candidate(certificate, certificate)

        certificate = solve_and_check(solve, "The analysis of the unbiased filter").result
        _log.info("%s: gamma = %.6g is proven", self._kind(lam), certificate.gamma)
        return certificate

    def _in_user_units(self, analysis: Analysis, claim: UnbiasedClaim) -> UnbiasedCertificate:
        """The user's form is the scaled one times the squared unit of the error."""
        units = self.units
        storage = analysis.storage
        s_unit = np.r_[units.x[: self.problem.kept_states], units.z]
        P_unit = units.error**2 / units.rate / np.outer(s_unit, s_unit)
        # A Lipschitz bound has one multiplier, and all entries of p share their unit.
        p_unit = units.p[: self.problem.perturbation.multiplier_count]

        slopes = []
        lam = 0.0
        if isinstance(storage, InputDependentStorage):
            slopes = [slope * P_unit / u_unit for slope, u_unit in zip(storage.slopes, units.u, strict=True)]
            lam = storage.lam / units.rate
        return UnbiasedCertificate(
            gamma=analysis.gamma * units.gamma,
            P=storage.P * P_unit,
            slopes=np.reshape(slopes, (len(slopes), *P_unit.shape)),
            F=storage.F * P_unit,
            lam=lam,
            multipliers=analysis.multipliers * units.error**2 / p_unit**2,
            claim=claim,
        )

    def _kind(self, lam: float | None) -> str:
        return "Constant P" if lam is None else f"P(u) with lam = {lam / self.units.rate:g}"
