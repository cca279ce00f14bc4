"""The modes that a filter must copy."""

import numpy as np
import pytest
import scipy.linalg as la

from bilincontrol.numerics._polynomial import PolyMatrix
from bilincontrol.systems._lpv import Frozen, LPVSystem
from bilincontrol.systems._modes import CopiedModes, quotient

ROTATION = np.array([[0, 2.0], [-2, 0]])
BLOCKS = {
    "integrator": np.zeros((1, 1)),
    "two biases": np.zeros((2, 2)),
    "double integrator": np.eye(2, k=1),
    "triple integrator": np.eye(3, k=1),
    "oscillator": ROTATION,
    "double oscillator": np.kron(np.eye(2), ROTATION) + np.eye(4, k=2),
    "unstable": np.array([[0.3]]),
}


def system(A, N, discrete=False, B=None, C=None):
    n = len(A)
    B, C = np.ones((n, 1)) if B is None else B, np.ones((2, n)) if C is None else C
    D = np.zeros((len(C), B.shape[1]))
    return LPVSystem(PolyMatrix.affine(A, [N]), *map(PolyMatrix, (B, C, D)), np.array([[0, 1.0]]), discrete)


def hidden(block, seed, decades=0, h=0):
    """A plant with this block and three stable states, in mixed coordinates and these units; and the map to them."""
    rng, k = np.random.default_rng(seed), len(block)
    n = k + 3
    A, N = rng.normal(size=(n, n)), 0.2 * rng.normal(size=(n, n))
    A[:, :k], N[:, :k] = np.vstack([block, np.zeros((3, k))]), 0
    A[k:, k:] -= 5 * np.eye(3)
    if h:
        A, N = la.expm(h * A), h * N
    Q, units = la.qr(rng.normal(size=(n, n)))[0], 10 ** rng.uniform(-decades, decades, n)
    T, inverse = units[:, None] * Q, Q.T / units
    B, C = T @ rng.normal(size=(n, 1)), rng.normal(size=(2, n)) @ inverse
    return system(T @ A @ inverse, T @ N @ inverse, bool(h), B, C), inverse


def response(plant, u, s):
    A, B, C, D = plant.at(np.array([u]))
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D


@pytest.mark.parametrize(("decades", "h"), [(0, 0), (6, 0), (0, 0.05), (6, 0.05)])
@pytest.mark.parametrize("name", BLOCKS)
def test_the_modes_are_found_in_any_coordinates(name, decades, h):
    k = len(BLOCKS[name])
    for seed in range(4):
        plant, to_plain = hidden(BLOCKS[name], seed, decades, h)
        modes = CopiedModes.of([plant])
        assert modes.count == k
        span = to_plain @ modes.basis[:, :k]
        assert la.norm(span[k:] / la.norm(span, axis=0)) < 1e-9
        split = modes.split(plant)
        assert not split.A[k:, :k].any()
        np.testing.assert_allclose(response(split, 0.7, 1 + 1j), response(plant, 0.7, 1 + 1j), rtol=1e-7)


def test_a_stable_plant_has_none_however_slow():
    assert CopiedModes.of([system(np.diag([-1e-6, -1e3]), np.zeros((2, 2)))]).count == 0


@pytest.mark.parametrize("h", [0, 1e-6])
def test_a_slow_oscillator_does_not_take_slow_stable_modes_with_it(h):
    A = la.block_diag(ROTATION, -1, -1e5)
    assert CopiedModes.of([system(la.expm(h * A) if h else A, np.zeros((4, 4)), bool(h))]).count == 2


def test_what_an_input_mixes_with_an_integrator_is_copied_too():
    A, N = np.diag([0.0, -1, -2]), np.zeros((3, 3))
    N[1, 0] = 1
    assert CopiedModes.of([system(A, N)]).count == 2


def test_a_mode_that_is_unstable_at_one_corner_or_in_one_plant():
    A, N = np.diag([-1.0, -2]), np.diag([1.2, 0])
    assert CopiedModes.of([system(A, N)]).count == 1
    assert CopiedModes.of([system(A, 0 * N), system(A + N, 0 * N)]).count == 1


def test_the_quotient_gives_the_error_of_a_filter_that_copies():
    plant = hidden(BLOCKS["double integrator"], 0)[0]
    split, u, s = CopiedModes.of([plant]).split(plant), 0.4, 0.5 + 1j
    A, _, C, _ = split.at(np.array([u]))
    G = np.array([[1.0], [2.0]])
    into_estimate = C[1:, :2] @ la.inv(s * np.eye(2) - A[:2, :2] + G @ C[:1, :2])
    y, z = np.split(response(plant, u, s), [1])
    y2, a, z2 = np.split(response(quotient(split, 2, 1), u, s), [1, 3])
    np.testing.assert_allclose(into_estimate @ (G @ y2 - a) - z2, into_estimate @ G @ y - z)


def test_the_way_in_which_a_given_filter_follows_the_modes():
    plant = hidden(BLOCKS["oscillator"], 1)[0]
    modes, frozen = CopiedModes.of([plant]), plant.at_centre()
    filt = Frozen(np.array([[-1.0, 3], [0, -2]]), np.array([[1.0], [2]]), np.ones((1, 2)), np.zeros((1, 1)))
    Psi, V = modes.followed_by(frozen, filt).Psi, modes.basis[:, :2]
    np.testing.assert_allclose((Psi @ frozen.A - filt.A @ Psi) @ V, filt.B @ frozen.C[:1] @ V, atol=1e-10)
