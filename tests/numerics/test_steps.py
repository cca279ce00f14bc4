"""One step of a linear system: its bounds on round-off, its Legendre form, and polynomial nets."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as la
from numpy.polynomial.legendre import leggauss, legvander
from scipy.stats import binom

from bilincontrol.numerics._bernstein import chebyshev_points, control_net, halved
from bilincontrol.numerics._definite import delta_storage_change
from bilincontrol.numerics._delta import bounded_step
from bilincontrol.numerics._legendre import legendre_step


@pytest.mark.parametrize("h", [1e-7, 0.3, 50.0])
@pytest.mark.parametrize("n", [4, 256])
def test_the_step_is_within_its_bounds_of_the_closed_form(n, h):
    # A Hadamard matrix turns these poles into a dense A without any rounding.
    poles = -(2.0 ** (np.arange(n) % 9 - 4))
    V = la.hadamard(n) / np.sqrt(n)
    step = bounded_step(V * poles @ V.T, V.sum(axis=1, keepdims=True), h, 0.0, 1.0, (0.0, 0.0))

    def mean(rates):
        exponents = rates.astype(np.longdouble) * h
        return np.expm1(exponents) / exponents

    flow_miss = la.norm((V * mean(poles) @ V.T - step.flow).astype(float), 2)
    gramian_miss = la.norm((V @ mean(poles + poles[:, None]) @ V.T - step.gramian).astype(float), 2)
    assert flow_miss <= step.flow_error < 1e-8
    assert gramian_miss <= step.gramian_error < 1e-6 * n


def test_the_bounds_cover_an_error_in_the_data():
    A, B = np.array([[-1.0, 3.0], [-3.0, -1.0]]), np.ones((2, 1))
    step = bounded_step(A, B, 0.5, 0.0, 1.0, (1e-6, 1e-6))
    other = bounded_step(A + 1e-6 * np.eye(2), B + 7e-7, 0.5, 0.0, 1.0, (0.0, 0.0))
    assert la.norm(step.flow - other.flow, 2) <= step.flow_error
    assert la.norm(step.gramian - other.gramian, 2) <= step.gramian_error


def test_the_change_of_storage_is_within_its_bound_of_exact_arithmetic():
    rng = np.random.default_rng(0)
    K, root = 1e-9 * rng.standard_normal((3, 5)), rng.standard_normal((3, 3))
    P = root + root.T
    M, error = delta_storage_change(K, P, np.zeros_like(K))
    exact = np.vectorize(Fraction, otypes=[object])
    before = exact(np.eye(3, 5))
    after = before + exact(K)
    assert np.all(abs(after.T @ exact(P) @ after - before.T @ exact(P) @ before - exact(M)) <= error)
    assert error.max() < 1e-12 * np.abs(M).max()


@pytest.mark.parametrize("terms", [1, 3, 20])
def test_the_legendre_step_matches_quadrature(terms):
    A, B, C, h = np.array([[-1.0, 4.0], [-3.0, -6.0]]), np.array([[1.0], [2.0]]), np.array([[1.0, -1.0]]), 0.7
    places, weights = leggauss(40)
    places, weights = (1 + places) / 2, weights / 2

    def polynomials(s):
        return legvander(2 * s - 1, terms - 1) * np.sqrt(2 * np.arange(terms) + 1)

    def reached(s):
        """x at the fraction s of the step, from x(0) and each polynomial input."""
        kernel = np.hstack([la.expm(A * h * s * (1 - r)) @ B for r in places])
        return np.hstack([la.expm(A * h * s), h * s * (kernel * weights) @ polynomials(s * places)])

    F, G, Cq, Dq = legendre_step(A, B, C, h, terms)
    assert np.allclose(np.hstack([np.eye(2) + h * F, h * G]), reached(1.0), atol=1e-11)
    coefficients = (polynomials(places).T * weights) @ np.vstack([C @ reached(s) for s in places])
    assert np.allclose(np.hstack([Cq, Dq]), coefficients, atol=1e-11)


def test_a_net_and_its_halves_are_the_polynomial():
    def polynomial(x, y):
        return np.array([[x**3 * y - 2 * x, 1 + x * y**2]])

    def value(net, x, y):
        along_x, along_y = (binom.pmf(range(d + 1), d, (1 + s) / 2) for d, s in ((3, x), (2, y)))
        return np.einsum("i,j,ijkl->kl", along_x, along_y, net)

    net, miss = control_net(np.array([[polynomial(x, y) for y in chebyshev_points(2)] for x in chebyshev_points(3)]))
    lower, upper = halved(net, 0)
    assert miss.max() < 1e-12
    assert np.allclose(value(net, 0.3, -0.8), polynomial(0.3, -0.8))
    assert np.allclose(value(lower, 0.2, 0.5), polynomial(-0.4, 0.5))
    assert np.allclose(value(upper, 0.2, 0.5), polynomial(0.6, 0.5))
