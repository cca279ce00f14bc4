"""The solvers for the moments of systems that jump."""

import numpy as np
import pytest
import scipy.linalg as la
from jump_oracles import jump_moments, transitions

from bilincontrol.analysis._chain import Chain
from bilincontrol.analysis._typical_plant import second_moments
from bilincontrol.numerics._jump import DeltaLyapunov, Modes, RedrawnSylvester

ONE_INPUT = [([0.2, 0.5, 0.3], 0.7)]
CHAINS = {
    "one input": ONE_INPUT,
    "fast and slow": [([0.5, 0.5], 0.11), ([0.1, 0.6, 0.3], 40)],
    "three inputs": [([0.5, 0.5], 0.3), ([0.9, 0.1], 2), ([0.25, 0.75], 1)],
    "rare jumps": [([0.5, 0.5], 1e5)],
}


def chain_of(parts):
    count = int(np.prod([len(shares) for shares, _ in parts]))
    return Chain(np.zeros((count, 0)), tuple((np.array(shares), 1 / dwell) for shares, dwell in parts))


def stable_stack(rng, count, n):
    return 0.5 * rng.normal(size=(count, n, n)) - 2 * np.eye(n)


def reference(F, G, forcing, parts, h):
    if h:
        F, G, forcing = np.eye(F.shape[1]) + h * F, np.sqrt(h) * G, h * forcing
    return jump_moments(F, G, forcing, *transitions(parts, h), h)


@pytest.mark.parametrize("h", [0, 1e-3, 0.1])
@pytest.mark.parametrize("name", CHAINS)
def test_moments_with_means(name, h):
    chain, rng = chain_of(CHAINS[name]), np.random.default_rng(0)
    count = len(chain.levels)
    F, G, forcing = stable_stack(rng, count, 3), rng.normal(size=(count, 3, 2)), 5 + rng.normal(size=(count, 3))
    mean, X = second_moments(F, G, forcing, chain, h)
    uncentre = np.eye(4)
    uncentre[:3, 3] = mean
    np.testing.assert_allclose(uncentre @ X @ uncentre.T, reference(F, G, forcing, CHAINS[name], h), atol=1e-8)


def test_a_brief_stay_at_an_unstable_level_leaves_moments():
    parts = [([0.5, 0.5], 0.1)]
    F, G, forcing = np.array([[[0.5]], [[-3.0]]]), np.ones((2, 1, 1)), np.zeros((2, 1))
    np.testing.assert_allclose(second_moments(F, G, forcing, chain_of(parts), 0)[1], reference(F, G, forcing, parts, 0))


def test_stable_levels_whose_switching_is_unstable_have_no_moments():
    spiral = np.array([[-0.1, 10], [-1, -0.1]])
    F, G = np.array([spiral, -spiral.T - 0.2 * np.eye(2)]), np.ones((2, 2, 1))
    with pytest.raises(np.linalg.LinAlgError):
        second_moments(F, G, np.zeros((2, 2)), chain_of([([0.5, 0.5], 1)]), 0)


@pytest.mark.parametrize("h", [0, 0.1])
@pytest.mark.parametrize("adjoint", [False, True])
def test_the_direct_solver_with_a_defective_plant(h, adjoint):
    chain, rng = chain_of(ONE_INPUT), np.random.default_rng(1)
    F, Q = stable_stack(rng, 3, 2) + np.array([[0, 2], [-2, 0]]), rng.normal(size=(3, 2, 4))
    A = np.array([k * np.eye(4, k=1) - np.eye(4) for k in (1, 2, 3)])
    X = RedrawnSylvester(Modes(F), A, chain.shares, chain.redraw_rate(h), h).solve(Q, adjoint=adjoint)
    F, At = (F.swapaxes(1, 2), A) if adjoint else (F, A.swapaxes(1, 2))
    P = transitions(ONE_INPUT, h)[0]
    R = (np.eye(3) - la.inv(P)) / h if h else P
    np.testing.assert_allclose(F @ X + X @ At + h * F @ X @ At + np.tensordot(R, X, 1), -Q, atol=1e-11)


def test_a_defective_filter_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        Modes(np.array([[[-1.0, 1], [0, -1]]]))


@pytest.mark.parametrize("h", [0, 1e-9, 0.2])
def test_the_shifted_lyapunov_equation(h):
    F, Q = np.array([[0.2, 3], [-1, 0.1]]), np.array([[2, 1], [1, 3.0]])
    X = DeltaLyapunov(F, h, 1.5).solve(Q)
    np.testing.assert_allclose(F @ X + X @ F.T + h * F @ X @ F.T - 1.5 * X, -Q)
    with pytest.raises(np.linalg.LinAlgError):
        DeltaLyapunov(F, h, 0.2)
