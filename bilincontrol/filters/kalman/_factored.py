"""A covariance to and from its factors P = U diag(d) U', which are stored as U with d on its diagonal."""

import numpy as np

from ...numerics._arrays import EPS, Array, sym


def factored(P: Array) -> Array:
    """The factors of a semidefinite P. A state that the later ones fix, up to round-off, gets d = 0."""
    n = len(P)
    floors = n * EPS * np.abs(np.diag(P))
    left = np.array(P, dtype=float)
    factors = np.zeros((n, n))
    for k in reversed(range(n)):
        if left[k, k] <= floors[k]:
            continue
        factors[k, k] = left[k, k]
        factors[:k, k] = left[:k, k] / left[k, k]
        left[:k, :k] -= np.outer(factors[:k, k], left[:k, k])
    return factors


def expanded(factors: Array) -> Array:
    U = np.triu(factors, 1) + np.eye(len(factors))
    return sym((U * np.diag(factors)) @ U.T)


def rescaled(factors: Array, scale: Array) -> Array:
    """The factors of the covariance of diag(scale) x."""
    ratios = scale[:, None] / scale
    np.fill_diagonal(ratios, scale**2)
    return factors * ratios
