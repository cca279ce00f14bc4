"""The kernels' linear algebra, run as plain Python against SciPy."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import solve_ivp

from bilincontrol.numerics.kernels._dense import halvings, invert, series_terms
from bilincontrol.numerics.kernels._held import long_step
from bilincontrol.runtime.kernels._kalman import MISSING, decorrelate
from bilincontrol.runtime.kernels._riccati_flow import apply_map, double_map, short_map


def test_inversion_pivots():
    A = np.array([[0.0, 2, 1], [1e-20, 1, 3], [4, 0, 1]])
    inverse = np.empty((3, 3))
    invert(3, A.copy(), inverse)
    np.testing.assert_allclose(inverse, la.inv(A), atol=1e-15)


@pytest.mark.parametrize("norm", [0.0, 1e-3, 0.5, 1.0, 3.0])
def test_the_series_reaches_round_off(norm):
    terms = np.cumprod(norm / np.arange(1, series_terms(norm) + 1))
    assert 1 + terms.sum() == pytest.approx(np.exp(norm), rel=1e-15)


def test_the_work_is_capped_for_any_norm():
    assert [halvings(norm) for norm in (0.5, 0.6, 4.0, np.inf, np.nan)] == [0, 1, 3, 100, 100]
    assert series_terms(np.nan) == 30


def test_a_long_step_keeps_a_slow_mode_beside_a_fast_one():
    poles = np.array([-1e-9, -1e6])
    E, G, work = np.empty((3, 2, 2))
    long_step(2, np.diag(poles), 1.0, 1e6, E, G, work)
    np.testing.assert_allclose(np.diag(E), np.expm1(poles), rtol=1e-14)
    np.testing.assert_allclose(np.diag(G), np.expm1(poles) / poles, rtol=1e-14)


def test_decorrelation_is_the_cholesky_factor_of_the_sensors_present():
    rng = np.random.default_rng(0)
    root, C, S = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), rng.normal(size=(4, 2))
    R, y, present = root @ root.T, np.array([1.0, np.nan, -2.0, 0.5]), [0, 2, 3]
    factors, rows, cross, combined = np.zeros((4, 4)), np.zeros((4, 2)), np.zeros((4, 2)), y.copy()
    decorrelate(2, 4, C, S, R, factors, rows, cross, combined)
    L = la.cholesky(R[np.ix_(present, present)], lower=True)
    assert factors[1, 1] == MISSING
    np.testing.assert_allclose(np.diag(factors)[present], np.diag(L) ** 2, rtol=1e-12)
    expected = la.solve(L / np.diag(L), np.c_[C, S, y][present])
    np.testing.assert_allclose(np.c_[rows, cross, combined][present], expected, atol=1e-12)


def test_the_doubled_map_solves_the_kalman_bucy_equations():
    n, step, doublings = 3, 1 / 64, 6
    rng = np.random.default_rng(1)
    M, *roots = rng.normal(size=(4, n, n))
    Q, J, P = (root @ root.T for root in roots)
    b, g, x = rng.normal(size=(3, n))

    def slope(t, state):
        x, P = state[:n], state[n:].reshape(n, n)
        return np.r_[M @ x + b + P @ (g - J @ x), (M @ P + P @ M.T + Q - P @ J @ P).ravel()]

    expected = solve_ivp(slope, (0, step * 2**doublings), np.r_[x, P.ravel()], "DOP853", rtol=1e-13, atol=1e-13).y
    flow = (*np.zeros((3, n, n)), *np.zeros((2, n)))
    matrices, vectors = np.zeros((5, n, n)), np.zeros((3, n))
    short_map(n, M, Q, J, b, g, step, 1.0, *flow, *matrices[:4], *np.zeros((3, 2, n)))
    for _ in range(doublings):
        double_map(n, *flow, *matrices, *vectors)
    apply_map(n, *flow, x, P, *matrices[:4], vectors[0])
    np.testing.assert_allclose(np.r_[x, P.ravel()], expected[:, -1], atol=1e-11)
