"""Plain references for systems with a Markov chain, in the textbook's shift form and by Kronecker products."""

from functools import reduce

import numpy as np
import scipy.linalg as la


def transitions(parts, h):
    """For independent (shares, dwell): the transition matrix, or the generator if h = 0, and the shares."""
    generators = [(np.asarray(shares) - np.eye(len(shares))) / dwell for shares, dwell in parts]
    shares = reduce(np.kron, [np.asarray(shares) for shares, _ in parts], np.ones(1))
    if h:
        return reduce(np.kron, [np.eye(len(G)) + h * G for G in generators], np.eye(1)), shares
    return reduce(lambda a, b: np.kron(a, np.eye(len(b))) + np.kron(np.eye(len(a)), b), generators), shares


def _stationary(maps, sources, P, h):
    """v_j = sum_i p_ij (map_i v_i + source_i), or its continuous counterpart."""
    mixing, own, source = np.kron(P.T, np.eye(len(maps[0]))), la.block_diag(*maps), np.ravel(sources)
    flat = la.solve(np.eye(len(own)) - mixing @ own, mixing @ source) if h else la.solve(own + mixing, -source)
    return flat.reshape(len(maps), -1)


def jump_moments(A, B, forcing, P, shares, h):
    """E[[x; 1] [x; 1]' | level] for x+ = A_i x + B_i n + forcing_i with unit n; x' in place of x+ if h = 0."""
    n = A.shape[1]
    means = _stationary(A, shares[:, None] * forcing, P, h)
    maps, sources = [], []
    for a, b, f, mean, share in zip(A, B, forcing, means, shares, strict=True):
        cross = np.outer(a @ mean + share * f / 2 if h else mean, f)
        maps.append(np.kron(a, a) if h else np.kron(a, np.eye(n)) + np.kron(np.eye(n), a))
        sources.append(share * b @ b.T + cross + cross.T)
    X = np.ones((len(A), n + 1, n + 1))
    X[:, :n, :n] = _stationary(maps, sources, P, h).reshape(-1, n, n) / shares[:, None, None]
    X[:, :n, n] = X[:, n, :n] = means / shares[:, None]
    return X


def assert_gradient(function, x, gradient, step=1e-6, rtol=2e-5):
    """Central differences along a few seeded directions."""
    rng = np.random.default_rng(0)
    assert np.any(gradient)
    for _ in range(3):
        d = rng.standard_normal(x.shape)
        slope = (function(x + step * d) - function(x - step * d)) / (2 * step)
        assert abs(slope - np.sum(gradient * d)) < rtol * la.norm(np.ravel(gradient))
