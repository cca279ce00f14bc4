"""Steps in delta form, and the doubling of Riccati recursions."""

import control
import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import quad_vec

from bilincontrol.numerics._delta import bounded_step, cayley, delta_points, growth_rates, mean_flow, mean_gramian
from bilincontrol.numerics._doubling import RiccatiMap

MATRICES = {
    "dense": np.random.default_rng(0).normal(size=(4, 4)) - 2 * np.eye(4),
    "triple integrator": np.eye(3, k=1),
    "oscillator": np.array([[0, 7.0], [-7, 0]]),
    "stiff": np.array([[-300.0, 1], [0, -0.01]]),
    "unstable": np.array([[0.5, 1], [0, -1]]),
}


def by_quadrature(A, B, h):
    flow = quad_vec(lambda s: la.expm(A * h * s), 0, 1, epsrel=1e-12)[0]
    gramian = quad_vec(lambda s: (Z := la.expm(A * h * s) @ B) @ Z.T, 0, 1, epsrel=1e-12)[0]
    return flow, gramian


@pytest.mark.parametrize("h", [0, 1e-9, 0.01, 3])
@pytest.mark.parametrize("name", MATRICES)
def test_means_over_a_step(name, h):
    A = MATRICES[name]
    B = np.random.default_rng(1).normal(size=(len(A), 2))
    flow, gramian = by_quadrature(A, B, h)
    assert la.norm(mean_flow(A, h) - flow) < 1e-11 * la.norm(flow)
    assert la.norm(mean_gramian(A, B, h) - gramian) < 1e-11 * la.norm(gramian)


@pytest.mark.parametrize("name", ["dense", "oscillator", "unstable"])
def test_the_bounds_of_a_step_cover_a_misfit_and_are_small_without_one(name):
    A, h, size = MATRICES[name], 0.7, 1e-7
    rng = np.random.default_rng(2)
    B = rng.normal(size=(len(A), 2))
    dA, dB = (size * (M := rng.normal(size=shape)) / la.norm(M, 2) for shape in (A.shape, B.shape))
    growth = max(la.eigvalsh(A + A.T)[-1] / 2, 0) + size
    flow, gramian = by_quadrature(A, B, h)
    step = bounded_step(A + dA, B + dB, h, growth, 1.0, (size, size))
    assert 1e-3 * step.flow_error < la.norm(step.flow - flow, 2) <= step.flow_error
    assert 1e-3 * step.gramian_error < la.norm(step.gramian - gramian, 2) <= step.gramian_error
    exact = bounded_step(A, B, h, growth, 1.0, (0.0, 0.0))
    assert max(exact.flow_error, exact.gramian_error) < 1e-10


def test_the_cayley_transform_keeps_the_response_and_the_storage():
    rng = np.random.default_rng(3)
    F, G, C, D, h = MATRICES["dense"], *(rng.normal(size=shape) for shape in ((4, 2), (3, 4), (3, 2))), 0.2
    Ac, Bc, Cc, Dc = cayley(F, G, C, D, h)
    w = np.array([0, 0.3, 40])
    z = 1 + h * delta_points(w, h)
    np.testing.assert_allclose(abs(z), 1)
    np.testing.assert_allclose(control.ss(np.eye(4) + h * F, h * G, C, D, h)(z), control.ss(Ac, Bc, Cc, Dc)(1j * w))
    x, d, P = rng.normal(size=4), rng.normal(size=2), np.cov(rng.normal(size=(4, 9)))
    after = x + h * (F @ x + G @ d)
    middle = (x + after) / 2
    assert (after @ P @ after - x @ P @ x) / h == pytest.approx(2 * middle @ P @ (Ac @ middle + Bc @ d))


def test_growth_rates():
    z = np.array([0.5, -1.2, 0.6 + 0.9j])
    np.testing.assert_allclose(growth_rates((z - 1) / 0.1, 0.1), (abs(z) ** 2 - 1) / 0.2)


def noisy_system(seed):
    rng = np.random.default_rng(seed)
    return [0.7 * rng.normal(size=shape) for shape in ((3, 3), (3, 4), (2, 3), (2, 4))]


def test_composed_riccati_maps_equal_the_plain_recursion():
    first, second = noisy_system(0), noisy_system(1)
    P = np.eye(3)
    for A, B, C, D in [first, second, second] * 4:
        cross = A @ P @ C.T + B @ D.T
        P = A @ P @ A.T + B @ B.T - cross @ la.solve(C @ P @ C.T + D @ D.T, cross.T)
    cycle = RiccatiMap.one_step(*first).then(RiccatiMap.one_step(*second).doubled(1))
    np.testing.assert_allclose(cycle.doubled(2)(np.eye(3)), P, rtol=1e-9)


def test_doubling_reaches_the_algebraic_solution():
    A, B, C, D = noisy_system(2)
    steady = la.solve_discrete_are(A.T, C.T, B @ B.T, D @ D.T, s=B @ D.T)
    np.testing.assert_allclose(RiccatiMap.one_step(A, B, C, D).doubled(20).Q, steady, rtol=1e-9)
