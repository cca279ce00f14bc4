"""One step of a linear system, between the Legendre coefficients of its input and of its output.

The polynomials phi_j have a mean square of 1 over the step. A short step comes from Taylor's
series and Gauss's rule. It is then doubled, as in scaling and squaring: a polynomial on the whole
step is one of the same degree on each half, so nothing is lost, at any degree.
"""

from math import factorial

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from ._arrays import Array
from ._delta import SERIES_TERMS, flushed, halvings_needed, mean_flow


def _polynomials(places: Array, terms: int) -> Array:
    """phi_j at places in [0, 1], with j along a new last axis."""
    return legvander(2 * places - 1, terms - 1) * np.sqrt(2 * np.arange(terms) + 1)


def legendre_step(A: Array, B: Array, C: Array, h: float, terms: int) -> tuple[Array, Array, Array, Array]:
    """The delta form of x' = A x + B v, q = C x, from the coefficients of v to those of q.

    The coefficients are ordered by degree, then by signal.
    """
    places, weights = leggauss(terms + SERIES_TERMS)
    places = (1 + places) / 2
    weights = weights / 2
    tests = weights * _polynomials(places, terms).T  # takes values at the places to coefficients

    halvings = halvings_needed(A, h)
    t = h / 2**halvings
    change = t * mean_flow(A, t) @ A
    drive = np.zeros((len(A), terms * B.shape[1]))
    response = np.zeros((terms * len(C), len(A)))
    through = np.zeros((terms * len(C), terms * B.shape[1]))
    earlier = _polynomials(np.outer(places, places), terms)
    AB, CA = B, C  # times (A t)^k
    for k in range(SERIES_TERMS):
        kernel = (1 - places) ** k / factorial(k)
        # The integral of (s - r)^k phi_j(r) / k! from 0 to s, at each place s.
        convolved = places[:, None] ** (k + 1) * ((weights * kernel) @ earlier)
        drive += t * np.kron(tests @ kernel, AB)
        response += np.kron((tests @ places**k / factorial(k))[:, None], CA)
        through += t * np.kron(tests @ convolved, C @ AB)
        AB = t * A @ AB
        CA = CA @ A * t

    # The coefficients on each half, from those on the whole.
    halves = [tests @ _polynomials((start + places) / 2, terms) for start in (0, 1)]
    into_first, into_second = (np.kron(half, np.eye(B.shape[1])) for half in halves)
    from_first, from_second = (np.kron(half.T / 2, np.eye(len(C))) for half in halves)
    for _ in range(halvings):
        at_middle = drive @ into_first
        through = from_first @ through @ into_first + from_second @ (through @ into_second + response @ at_middle)
        drive = at_middle + change @ at_middle + drive @ into_second
        response = from_first @ response + from_second @ (response + response @ change)
        change = flushed(2 * change + change @ change)
    return change / h, drive / h, response, through
