"""Choose the free gain of an unbiased filter, and prove its gamma."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import NoCertificateError, SolverError
from ...numerics._arrays import Array, sym
from ...numerics._family import corner_count
from ...numerics._lmi import Program, require_size, value
from ._inequalities import Signals, UnbiasedCertificate, affine, vertices
from ._parametrisation import Gains, Parametrisation
from ._problem import Problem, Units

LAMS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
_MARGINS = (1e-7, 1e-6, 1e-5, 1e-4)
_BACK_OFF = 1.007
_FAILURES = (NoCertificateError, SolverError)


class _Inequalities:
    """All vertex inequalities in one program. With `T`, the last columns of F are [T; I] F22."""

    def __init__(self, s: Problem, lam: float, solver: str | None, T: Array | None = None) -> None:
        n, r, m = s.A.shape[1] * s.robust, len(s.L), len(s.bounds)
        count = corner_count(s.bounds) * (corner_count(s.rates) if lam and s.rates is not None else 1)
        size = (n + r) * (1 + bool(lam)) + s.G.shape[1] + s.M.shape[2]
        require_size(size, count, "Use fewer targets or inputs, or hinf_bilinear_filter.")
        self.problem, self.lam, self.program = s, lam, (program := Program(solver))
        self.g, self.S = program.scalar(), list[Any]()
        if T is None:
            self.F = program.matrix(n + r, n + r) if lam else program.symmetric(n + r)
        else:
            self.F22, self.lift = (
                program.matrix(r, r) if lam else program.symmetric(r),
                np.vstack([T, np.eye(r)]),
            )
            last = self.lift @ self.F22
            first = (
                program.matrix(n + r, n) if lam else program.stack([[program.symmetric(n)], [last[:n].T]]) if n else T.T
            )
            self.F = program.stack([[first, last]])
        self.P = [program.symmetric(n + r) for _ in range(m + 1)] if lam else [self.F]

    def impose(self, signals: Signals, mu: Array, drive: list, margin: float) -> None:
        program, width = self.program, len(signals.p)
        self.S.append(program.diagonal(width if self.problem.robust else min(width, 1)))
        weight = self.S[-1] if self.problem.robust or not width else self.S[-1][0, 0]
        terms = signals.terms(drive, self.g, weight, self.P, self.F, self.lam, mu)
        program.negative([[sum(left.T @ X @ right for left, X, right in terms)]], margin)
        if self.lam or len(self.S) == 1:
            program.positive(affine(self.P, signals.u), margin)


def _analyse(s: Problem, gains: Gains, lam: float, solver: str | None, margin: float) -> _Inequalities:
    lmi = _Inequalities(s, lam, solver)
    for signals, mu in vertices(s, gains.E, lam):
        lmi.impose(signals, mu, [(lmi.F, signals.motion(gains))], margin)
    lmi.program.require(lmi.g >= margin)
    lmi.program.minimize(lmi.g)
    return lmi


def _synthesise(
    form: Parametrisation,
    lam: float,
    T: Array,
    solver: str | None,
    gamma: float | None = None,
    margin: float = 1e-7,
) -> tuple[float, Gains]:
    """The least gamma or, at a given gamma, a moderate gain."""
    lmi = _Inequalities(form.problem, lam, solver, T)
    program, Y = lmi.program, lmi.program.matrix(len(form.E0), len(form.W))
    for signals, mu in vertices(form.problem, form.E0, lam):
        a, b = signals.freedom(form)
        lmi.impose(signals, mu, [(lmi.F, a), *([(-lmi.lift @ Y, b)] if len(b) else [])], margin)
    program.require(lmi.g >= margin if gamma is None else lmi.g == gamma**2)
    size = program.scalar()
    if gamma is not None and len(form.W):
        program.negative([[-size * np.eye(len(form.W)), Y.T], [-lmi.F22]])
    program.minimize(size if gamma is not None and len(form.W) else lmi.g)
    Z = np.linalg.lstsq(value(lmi.F22), value(Y), rcond=None)[0]
    return float(np.sqrt(max(float(value(lmi.g)), 0.0))), form.gains(Z)


@dataclass
class Designer:
    """Works on the scaled problem, and checks on the user's."""

    physical: Problem
    units: Units
    form: Parametrisation
    lams: Sequence[float]
    solver: str | None

    @property
    def _gamma_unit(self) -> float:
        return self.units.error / self.units.w

    def prove(self, gains: Gains, lams: Sequence[float]) -> UnbiasedCertificate:
        """The best certificate of given scaled gains."""
        found, failure = [], SolverError("No certificate found: the solver's answer did not pass the check.")
        for lam in lams:
            for margin in _MARGINS:
                try:
                    certificate = self._physical(_analyse(self.form.problem, gains, lam, self.solver, margin), gains)
                except _FAILURES as error:
                    failure = error  # type: ignore[assignment]
                    break
                if certificate.check():
                    found.append(certificate)
                    break
        if not found:
            raise failure
        return min(found, key=lambda certificate: certificate.gamma)

    def _physical(self, lmi: _Inequalities, gains: Gains) -> UnbiasedCertificate:
        units = self.units
        state = np.r_[units.x[: len(units.x) * self.physical.robust], units.z]
        factor = units.error**2 / units.rate / np.outer(state, state)
        P = [sym(value(page)) * factor / size for page, size in zip(lmi.P, units.u, strict=False)]
        S = np.array([np.maximum(np.diag(value(S)), 0.0) for S in lmi.S])
        S = S * units.error**2 / units.p[: S.shape[1]] ** 2
        gamma = float(np.sqrt(max(float(value(lmi.g)), 0.0))) * self._gamma_unit
        slopes, F = np.array(P[1:]).reshape(-1, *factor.shape), value(lmi.F) * factor if lmi.lam else P[0]
        return UnbiasedCertificate(
            gamma, P[0], slopes, F, lmi.lam / units.rate, S, self.physical, gains.physical(units)
        )

    def _coupling(self) -> Array:
        """Under uncertainty, alternate the gain with T = P12 P22^-1, which makes the synthesis convex."""
        s = self.form.problem
        n = s.A.shape[1] * s.robust
        T = best = np.zeros((n, len(s.L)))
        least = np.inf
        for _ in range(20 if n else 0):
            try:
                gamma, gains = _synthesise(self.form, 0.0, T, self.solver)
                best = T if gamma < least else best
                if gamma > least * (1 - 1e-4):
                    break
                least, P = gamma, value(_analyse(s, gains, 0.0, self.solver, _MARGINS[0]).F)
            except _FAILURES:
                break
            T = np.linalg.lstsq(P[n:, n:], P[n:, :n], rcond=None)[0].T
        return best

    def design(self, wanted: float | None) -> UnbiasedCertificate:
        T, optima = self._coupling(), []
        failure: Exception = NoCertificateError("No certificate found.")
        for lam in self.lams:
            try:
                optima.append((*_synthesise(self.form, lam, T, self.solver), lam))
            except _FAILURES as error:
                failure = error
        # An input-dependent P must earn its extra assumption.
        for least, gains, lam in sorted(optima, key=lambda optimum: optimum[0] * (1 + 1e-4 * bool(optimum[2])))[:3]:
            if wanted is not None and wanted <= least * self._gamma_unit:
                raise NoCertificateError(
                    f"No certificate found at gamma={wanted:g}: the least is {least * self._gamma_unit:.6g}. "
                    "Raise gamma."
                )
            # The infimum often needs an unbounded gain, so solve again a little above it.
            goal = max(_BACK_OFF * least, 1e-3) if wanted is None else 0.9999 * wanted / self._gamma_unit
            for moderate in (True, False):
                try:
                    chosen = _synthesise(self.form, lam, T, self.solver, goal)[1] if moderate else gains
                    certificate = self.prove(chosen, [lam])
                except _FAILURES as error:
                    failure = error
                    continue
                if certificate.gamma <= (wanted or np.inf) and (
                    not moderate or certificate.gamma <= 1.002 * goal * self._gamma_unit
                ):
                    return certificate
        raise failure
