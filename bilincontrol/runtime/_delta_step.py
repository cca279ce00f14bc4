"""The step of a fixed-gain filter as a polynomial in its bilinear inputs u, which needs no exponential:

    [dx; estimate] = M(p) [x; v],    x <- x + dx,    p = (u - origin) / unit.

This is the delta form (Middleton and Goodwin, Digital Control and Estimation, 1990). At a fast
rate the usual matrix is I plus very little, and rounding it would move the poles.

A discrete filter's M is affine. That of a continuous filter whose samples are held contains
exp(A(u) dt) - I. Its Taylor series in p is cut where the terms fall below round-off, and then
shortened by Chebyshev economisation (Lanczos, Applied Analysis, 1956).
"""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly

from ..numerics._arrays import Array
from ..numerics._polynomial import Monomial, PolyMatrix
from ..numerics.kernels._dense import SERIES_NORM, halvings, series_terms
from ..systems._box import half_widths
from ..systems._lpv import LPVSystem

# With more terms than this, the polynomial saves little over the series that the kernel sums at each step.
_MAX_MONOMIALS = 36
# The Taylor series is tried up to this degree, and with no more terms than this, which take a second to form.
_MAX_DEGREE = 16
_MAX_TAYLOR_TERMS = 130
# Above this order, a polynomial would take many times the memory of the filter's own matrices.
_MAX_ORDER = 16


@dataclass(frozen=True)
class DeltaStep:
    """M, with a row for each state and then for each estimate, and the `origin` and `unit` of each parameter."""

    M: PolyMatrix
    origin: Array
    unit: Array


def discrete_step(system: LPVSystem) -> DeltaStep:
    """The step of a discrete system whose A is less I already."""
    # Measured from the nearest point of the bounds, a u that is far from zero cancels no digits.
    origin = np.clip(0.0, system.bounds[:, 0], system.bounds[:, 1])
    M = PolyMatrix.block([[system.A, system.B], [system.C, system.D]])
    return DeltaStep(M.shifted(origin), origin, np.ones(len(origin)))


def held_step(system: LPVSystem, dt: float, round_off: float) -> DeltaStep | None:
    """The step of a continuous system over a held sample, or None if no short polynomial is exact to round-off.

    Within the bounds, each entry of M is off by about `round_off` of its own size.
    """
    m = len(system.bounds)
    if m and system.n > _MAX_ORDER:
        return None
    centred = system.centred()
    degree = max(d for d in range(_MAX_DEGREE + 1) if math.comb(m + d, d) <= _MAX_TAYLOR_TERMS)
    series = _taylor_series(centred, dt, degree)
    allowed = round_off * abs(series).at(np.ones(m))
    # Two degrees are looked at, since an entry may be even or odd in p.
    last_terms = [np.abs(M) for monomial, M in series.terms.items() if len(monomial) >= degree - 1]
    if not np.isfinite(allowed).all() or np.any(sum(last_terms) > allowed):
        return None
    change = _economised(series, allowed, m)
    if len(change.terms) >= _MAX_MONOMIALS:
        return None
    M = PolyMatrix.block([[change], [PolyMatrix.block([[centred.C, centred.D]])]])
    half = half_widths(system.bounds)
    return DeltaStep(M, system.bounds.mean(axis=1), np.where(half > 0, half, 1.0))


def _taylor_series(system: LPVSystem, dt: float, degree: int) -> PolyMatrix:
    """[exp(A dt) - I, the integral of exp(A t) B over dt] up to this degree in p, by scaling and squaring."""
    n = system.n

    def cut(M: PolyMatrix) -> PolyMatrix:
        return PolyMatrix(M.offset, [term for term in M.terms.items() if len(term[0]) <= degree])

    scale = system.state_scale()
    largest = abs(system.A).at(np.ones(len(system.bounds)))
    doublings = halvings(float((largest @ scale / scale).max()) * dt)
    h = dt / 2**doublings
    first = h * PolyMatrix.block([[system.A, system.B]])
    change = first
    # Horner's rule. An input may pass through every state before it reaches an entry, so n terms are added.
    for k in range(series_terms(SERIES_NORM) + n, 1, -1):
        change = first + cut(system.A @ change) * (h / k)
    with np.errstate(over="ignore", invalid="ignore"):  # an unstable system may overflow, which the caller sees
        for _ in range(doublings):
            change = 2.0 * change + cut(change[:, :n] @ change)
    return change


def _economised(series: PolyMatrix, allowed: Array, parameters: int) -> PolyMatrix:
    """Trade each entry's highest terms for lower ones, while that changes it by no more than `allowed` on the box."""
    remaining = allowed.copy()
    for degree in range(series.degree, 0, -1):
        for monomial in combinations_with_replacement(range(parameters), degree):
            chebyshev, peak = _monic_chebyshev(monomial)
            coefficient = series.coefficient(monomial)
            traded = np.where(peak * np.abs(coefficient) <= remaining, coefficient, 0.0)
            remaining -= peak * np.abs(traded)
            series = series - PolyMatrix(0.0 * traded, [(key, factor * traded) for key, factor in chebyshev.items()])
    return series


def _monic_chebyshev(monomial: Monomial) -> tuple[dict[Monomial, float], float]:
    """The product of Chebyshev polynomials whose leading term is this monomial, and its peak on the box."""
    factors = []
    peak = 1.0
    for parameter, power in Counter(monomial).items():
        coefficients = cheb2poly([0] * power + [1])
        leading = coefficients[-1]
        factors.append([((parameter,) * k, c / leading) for k, c in enumerate(coefficients) if c])
        peak /= leading
    terms: dict[Monomial, float] = {}
    for choice in product(*factors):
        keys, values = zip(*choice, strict=True)
        terms[sum(keys, ())] = math.prod(values)
    return terms, peak
