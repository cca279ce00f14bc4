"""Sampled systems in delta form: x+ = x + h (F x + G d).

At fast sampling the usual A = I + h F rounds the dynamics away, while F keeps all its digits, and
tends to the continuous matrix as h goes to zero. So h = 0 stands for continuous time, and systems
connect by the same formulas in both. See Middleton and Goodwin, Digital Control and Estimation: A
Unified Approach, 1990.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from ._arrays import EPS, Array, abs_norm, sym

# The series start from a step with |A| t below this. Their last term is then under 1e-17 of the first.
_SHORT_STEP = 0.125
SERIES_TERMS = 12
_GAUSS_RULE = np.polynomial.legendre.leggauss(SERIES_TERMS)
_RULE_ROUNDINGS = 100  # cover the errors of the rule's places and weights, and of its sums
_BLOCK = 128  # long enough for BLAS to run near its full speed
_NEGLIGIBLE = 1e-70  # of the largest entry; the exponential of a banded matrix has many below it


def halvings_needed(A: Array, h: float) -> int:
    """How often the step must be halved before the series converge quickly."""
    size = h * max(np.abs(A).sum(axis=0).max(initial=0.0), np.abs(A).sum(axis=1).max(initial=0.0))
    return int(np.ceil(np.log2(size / _SHORT_STEP))) if size > _SHORT_STEP else 0


def flushed(M: Array) -> Array:
    """M without entries so small that their products would be denormal, which slows them several times."""
    size = np.abs(M)
    return np.where(size < _NEGLIGIBLE * size.max(initial=0.0), 0.0, M)


def _product(left: Array, right: Array) -> Array:
    """A matrix product summed in blocks, which lowers the bound on its round-off to `_product_unit`."""
    total = left[:, :_BLOCK] @ right[:_BLOCK]
    for start in range(_BLOCK, len(right), _BLOCK):
        total += left[:, start : start + _BLOCK] @ right[start : start + _BLOCK]
    return total


def _product_unit(n: int) -> float:
    """`_product` errs by at most this times the product of its factors' sizes.

    Higham, Accuracy and Stability of Numerical Algorithms, 2nd ed., 2002, sections 3.1 and 3.5.
    """
    return (min(n, _BLOCK) + n // _BLOCK + 2) * EPS / 2


def _short_mean_flow(M: Array) -> Array:
    """(exp(M) - I) / M for a small M, by Horner's rule in M^3 (Paterson and Stockmeyer, SIAM J. Comput. 2, 1973)."""
    identity = np.eye(len(M))
    square = _product(M, M)
    cube = _product(M, square)

    def three_terms(k: int) -> Array:
        return identity / factorial(k + 1) + M / factorial(k + 2) + square / factorial(k + 3)

    mean = three_terms(SERIES_TERMS - 3)
    for k in range(SERIES_TERMS - 6, -1, -3):
        mean = three_terms(k) + _product(cube, mean)
    return mean


def mean_flow(A: Array, h: float) -> Array:
    """The mean of exp(A t) over a step. For held inputs, [F G] is this times [A B].

    The method is scaling and modified squaring (Skaflestad and Wright, Appl. Numer. Math. 59, 2009).
    A should be balanced.
    """
    halvings = halvings_needed(A, h)
    M = A * (h / 2**halvings)
    mean = _short_mean_flow(M)
    change = M @ mean  # exp(M) - I
    for _ in range(halvings):
        mean = mean + change @ mean / 2
        change = flushed(2 * change + change @ change)
    return mean


def mean_gramian(A: Array, B: Array, h: float) -> Array:
    """The mean of exp(A t) B B' exp(A' t) over a step.

    An input that varies within the step acts like a held one whose G is a factor of this matrix.
    """
    halvings = halvings_needed(A, h)
    M = A * (h / 2**halvings)
    source = B @ B.T
    mean = source
    for k in range(SERIES_TERMS, 1, -1):
        mean = source + 2 * sym(M @ mean) / k
    step = np.eye(len(A)) + M @ _short_mean_flow(M)
    for _ in range(halvings):
        mean = (mean + step @ mean @ step.T) / 2
        step = step @ step
    return sym(mean)


def cayley(F: Array, G: Array, C: Array, D: Array, h: float) -> tuple[Array, Array, Array, Array]:
    """The continuous system with the same gain and the same storage functions.

    Its state is the mean of x and x+, since (x+'P x+ - x'P x) / h is twice that mean times P (F x + G d).
    A storage matrix P of the result is P / h for the usual discrete inequality.
    """
    if not h:
        return F, G, C, D
    inverse = np.linalg.inv(np.eye(len(F)) + h / 2 * F)
    B = inverse @ G
    return inverse @ F, B, C @ inverse, D - h / 2 * C @ B


def delta_points(w: Array, h: float) -> Array:
    """The values of (z - 1) / h at which a delta system responds as its `cayley` transform does at jw."""
    return 1j * w / (1 - 0.5j * w * h)


def growth_rates(poles: Array, h: float) -> Array:
    """(|z|^2 - 1) / 2h for delta poles, which is their real part in continuous time: negative if stable."""
    return poles.real + h / 2 * np.abs(poles) ** 2


class BoundedStep(NamedTuple):
    """`mean_flow` and `mean_gramian`, each with a bound on the 2-norm of its error."""

    flow: Array
    gramian: Array
    flow_error: float
    gramian_error: float


def bounded_step(
    A: Array, B: Array, h: float, growth: float, condition: float, misfit: tuple[float, float]
) -> BoundedStep:
    """The mean flow and the mean Gramian, with a running analysis of their round-off.

    The caller knows an S of this `condition` number with |S exp(A t) S^-1| <= exp(growth t), for a
    `growth` >= 0. Errors are carried in that norm, where a doubling of the step about doubles
    them. `misfit` bounds the 2-norms of the errors that A and B have already.
    """
    unit = _product_unit(len(A))
    halvings = halvings_needed(A, h)
    t = h / 2**halvings
    M = A * t
    mean = flushed(_short_mean_flow(M))
    change = flushed(_product(M, mean))
    # exp(M s) B is a polynomial in s, so Gauss's rule gives a factor of its mean Gramian.
    places, weights = _GAUSS_RULE
    powers = [B]
    for k in range(1, SERIES_TERMS):
        powers.append(_product(M, powers[-1]) / k)
    values = np.tensordot(np.vander((1 + places) / 2, increasing=True), np.array(powers), 1)
    factor = flushed(np.hstack(list(values * np.sqrt(weights / 2)[:, None, None])))

    # With |M| <= 1/8, a series magnifies its terms' errors by less than 2, and what it omits is below EPS.
    size = abs_norm(M)
    off = t * misfit[0] + EPS * size
    source = abs_norm(B) + misfit[1]
    mean_error = 2 * condition * (unit * size + 2 * EPS + off)
    change_error = 2 * condition * ((unit + EPS) * size + off)
    gramian_error = 4 * source * (misfit[1] + source * (unit * size + off + _RULE_ROUNDINGS * EPS))
    for _ in range(halvings):
        exact = np.exp(growth * t)  # bounds the step and its mean
        computed = exact + change_error
        size = abs_norm(change)
        factor, lost = _thinned(factor)
        gramian_error = (1 + computed**2) / 2 * (gramian_error + lost) + computed * change_error * (exact * source) ** 2
        gramian_error += np.sum(factor**2) * (1 + size) ** 2 * (2 * unit + 4 * EPS)
        mean_error = (1 + computed) / 2 * mean_error + exact * change_error / 2
        mean_error += condition * abs_norm(mean) * (unit * size + EPS)
        change_error = 2 * computed * change_error + condition * size * (unit * size + 2 * EPS)
        factor = flushed(np.hstack([factor, factor + _product(change, factor)]) / np.sqrt(2))
        mean = flushed(mean + _product(change, mean) / 2)
        change = flushed(2 * change + _product(change, change))
        t *= 2
    gramian_error += (factor.shape[1] + 2) * EPS * np.sum(factor**2)
    return BoundedStep(mean, sym(factor @ factor.T), condition * mean_error, condition**2 * gramian_error)


def _thinned(Z: Array) -> tuple[Array, float]:
    """A factor of Z Z' with fewer columns, and a bound on the 2-norm of what that changes."""
    if not Z.any():
        return Z[:, :0], 0.0
    values, rotation = np.linalg.eigh(Z.T @ Z)
    turned = Z @ rotation
    kept = values > len(values) * EPS * values[-1]
    # The rotation is orthogonal only up to round-off, and so is each product with it.
    skew = abs_norm(rotation @ rotation.T - np.eye(len(values))) + 2 * (len(values) + 2) * EPS * abs_norm(rotation) ** 2
    return turned[:, kept], float(np.sum(turned[:, ~kept] ** 2) + skew * np.sum(Z**2))
