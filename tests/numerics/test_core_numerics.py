import control
import numpy as np
import pytest
import scipy.linalg as la
from scipy.optimize import rosen, rosen_der

from bilincontrol.numerics._bfgs import BFGS
from bilincontrol.numerics._factors import thin_factors
from bilincontrol.numerics._frequency_response import FrequencyResponse, laplace
from bilincontrol.numerics._polynomial import NotConstantError, PolyMatrix
from bilincontrol.numerics._riccati import Popov, kalman_gain
from bilincontrol.numerics._scaling import state_scale


def stable_system(discrete, n=5):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(n, n))
    A = A / (1.2 * la.norm(A, 2)) if discrete else A - 1.2 * la.norm(A, 2) * np.eye(n)
    return A, rng.normal(size=(n, 2)), rng.normal(size=(2, n)), rng.normal(size=(2, 2))


def test_polynomial_algebra_commutes_with_evaluation():
    rng = np.random.default_rng(0)
    F, G = (PolyMatrix.affine(rng.normal(size=(3, 3)), rng.normal(size=(2, 3, 3))) for _ in range(2))
    K, u, origin = rng.normal(size=(3, 3)), rng.normal(size=2), rng.normal(size=2)
    result = (K @ F @ G - 2 * G.T + K)[:2]
    np.testing.assert_allclose(result.at(u), (K @ F.at(u) @ G.at(u) - 2 * G.at(u).T + K)[:2])
    np.testing.assert_allclose(result.shifted(origin).stretched([2, 3]).at(u), result.at(origin + [2, 3] * u))
    np.testing.assert_allclose(PolyMatrix.block_diagonal(F, K).at(u), la.block_diag(F.at(u), K))
    assert (result.degree, (F - F).any()) == (2, False)
    for misuse in (lambda: F.constant, lambda: result.slopes(2)):
        with pytest.raises(NotConstantError):
            misuse()


def test_bfgs_on_rosenbrocks_valley_a_kink_and_a_wall():
    x, _ = BFGS(2).run(lambda x: (rosen(x), rosen_der(x)), np.array([-1.2, 1.0]), 100)
    assert x == pytest.approx([1, 1], abs=1e-6)

    def kinked(x):
        if x[1] > 3.5:
            return np.inf, None
        return 5 * abs(x[0] - 1) + (x[1] - 3) ** 2, np.array([5 * np.sign(x[0] - 1), 2 * (x[1] - 3)])

    assert BFGS(2).run(kinked, np.zeros(2), 100)[0] == pytest.approx([1, 3], abs=1e-4)


@pytest.mark.parametrize("discrete", [False, True])
def test_riccati_against_scipy(discrete):
    A, B, C, D = stable_system(discrete)
    Q, S, R = C.T @ C, C.T @ D, D.T @ D + np.eye(2)
    expected = (la.solve_discrete_are if discrete else la.solve_continuous_are)(A, B, Q, R, s=S)
    np.testing.assert_allclose(Popov(A, B, Q, S, R, discrete).solve(), expected, atol=1e-10)
    gain = (control.dlqe if discrete else control.lqe)(A, B, C, np.eye(2), np.eye(2))[0]
    found = kalman_gain(A, np.hstack([B, 0 * B]), C, np.eye(2, 4, 2), discrete, 1e-12)
    np.testing.assert_allclose(found, gain, atol=1e-8)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_bounded_real_riccati_equation_finds_the_hinf_norm(discrete):
    A, B, C, D = stable_system(discrete)
    norm = control.linfnorm(control.ss(A, B, C, 0 * D, discrete))[0]

    def form(gamma):
        return Popov(A, B, C.T @ C, 0 * B, -(gamma**2) * np.eye(2), discrete)

    assert form(0.99 * norm).solve() is None
    assert len(form(0.99 * norm).crossings()) > 0
    above = form(1.01 * norm)
    assert len(above.crossings()) == 0
    for X in above.interior_points(above.solve()):
        AB, first = np.hstack([A, B]), np.eye(5, 7)
        change = AB.T @ X @ AB - first.T @ X @ first if discrete else first.T @ X @ AB + AB.T @ X @ first
        assert la.eigvalsh(change + la.block_diag(above.Q, above.R))[-1] < 0


@pytest.mark.parametrize("discrete", [False, True])
def test_frequency_response_against_python_control(discrete):
    matrices, w = stable_system(discrete), np.array([0.0, 0.3, 20.0])
    expected = control.ss(*matrices, discrete)(laplace(w, discrete))
    np.testing.assert_allclose(FrequencyResponse(*matrices, discrete)(w), np.moveaxis(expected, 2, 0), atol=1e-12)


def test_scaling_undoes_units_and_rank_ignores_them():
    A, B, C, _ = stable_system(False)
    units = 10.0 ** np.array([-6, -3, 0, 3, 6])
    found = state_scale(A * units[:, None] / units, (), B * units[:, None], C / units)
    assert np.ptp(np.log2(found / units)) < 4
    M = (B @ C) * units[:, None] / units
    U, Vt = thin_factors(M, units, units)
    assert len(Vt) == 2
    np.testing.assert_allclose(U @ Vt, M, rtol=1e-10)
