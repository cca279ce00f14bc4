"""Gramians, norms and the verdict on stability do not depend on how a model is written down."""

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal

import bilincontrol as bc
from bilincontrol.numerics._stability import is_stable, judged_poles

SEEDS = range(4)


def lag_chain(n):
    return control.ss(np.eye(n, k=-1) - np.eye(n), np.eye(n)[:, :1], np.eye(n)[-1:], 0)


def random_model(rng, kind):
    if kind == "chain":
        return lag_chain(int(rng.integers(4, 12)))
    if kind == "delays":
        n = int(rng.integers(5, 45))
        return control.ss(np.eye(n, k=-1), np.eye(n)[:, :1], rng.normal(size=(1, n)), 0, 1)
    M = rng.normal(size=(6, 6))
    A = M - M.T - np.diag(rng.uniform(0.01, 1, 6))
    model = control.ss(A, rng.normal(size=(6, 2)), rng.normal(size=(2, 6)), 0)
    return model.sample(0.01) if kind == "sampled" else model


def assert_same_gramians(model, other, units=1.0):
    for which, factor in (("c", units), ("o", 1 / units)):
        A, B = (model.A, model.B) if which == "c" else (model.A.T, model.C.T)
        exact = la.solve_discrete_lyapunov(A, B @ B.T) if model.dt else la.solve_continuous_lyapunov(A, -B @ B.T)
        found = bc.gram(other, which) * np.outer(factor, factor)
        np.testing.assert_allclose(found, exact, atol=1e-8 * np.abs(exact).max())
    values = bc.hsvd(model)
    np.testing.assert_allclose(bc.hsvd(other), values, atol=1e-8 * values[0])


each_model = pytest.mark.parametrize("kind", ["chain", "delays", "dense", "sampled"])


@each_model
@pytest.mark.parametrize("seed", SEEDS)
def test_units_of_the_states(kind, seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, kind)
    d = 10 ** rng.uniform(-4, 4, model.nstates)
    moved = control.ss(model.A * d / d[:, None], model.B / d[:, None], model.C * d, 0, model.dt)
    assert_same_gramians(model, moved, d)


@each_model
@pytest.mark.parametrize("seed", SEEDS)
def test_round_off_in_place_of_zeros(kind, seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, kind)
    dusty = [M + 1e-16 * rng.normal(size=M.shape) for M in (model.A, model.B, model.C)]
    assert_same_gramians(model, control.ss(*dusty, 0, model.dt))


@pytest.mark.parametrize("kind", ["chain", "dense"])
@pytest.mark.parametrize("seed", SEEDS)
def test_units_of_time_and_signals_and_a_mass_matrix(kind, seed):
    rng = np.random.default_rng(seed)
    model = random_model(rng, kind)
    speed, drive, read = 10 ** rng.uniform(-6, 6, 3)
    E = np.eye(model.nstates) + 0.1 * rng.normal(size=model.A.shape)
    other = bc.bss(speed * E @ model.A, None, speed * drive * E @ model.B, read * model.C, E=E)
    assert bc.h2norm(other) / (drive * read * np.sqrt(speed)) == pytest.approx(bc.h2norm(model), rel=1e-8)
    values = bc.hsvd(model)
    np.testing.assert_allclose(bc.hsvd(other) / (drive * read), values, atol=1e-8 * values[0])


@each_model
def test_idle_states(kind):
    model = random_model(np.random.default_rng(0), kind)
    A = la.block_diag(model.A, np.diag([-0.5, -1e-3, -0.9]))
    B, C = np.pad(model.B, ((0, 3), (0, 0))), np.pad(model.C, ((0, 0), (0, 3)))
    B[-1], C[:, -2] = 1e4, 1e4  # one is only driven, one only seen, and one neither
    assert bc.h2norm(control.ss(A, B, C, 0, model.dt)) == pytest.approx(bc.h2norm(model), rel=1e-8)


@pytest.mark.parametrize("h", [1e-3, 1e-5, 1e-7])
def test_sampling_rate(h):
    model = lag_chain(8)
    sampled = model.sample(h)
    assert bc.h2norm(sampled) / np.sqrt(h) == pytest.approx(bc.h2norm(model), rel=1e-5)
    np.testing.assert_allclose(bc.hsvd(sampled)[:4], bc.hsvd(model)[:4], rtol=1e-2)
    if h > 1e-6:  # below this the reference loses its digits
        assert_same_gramians(sampled, sampled)


@pytest.mark.parametrize("cutoff", [1e-4, 1.0, 1e4])
def test_companion_form(cutoff):
    order = 8
    model = control.ss(*scipy.signal.tf2ss([1.0], scipy.signal.butter(order, cutoff, analog=True)[1]))
    noise_bandwidth = cutoff / (2 * order * np.sin(np.pi / (2 * order)))
    assert bc.h2norm(model) * cutoff**order == pytest.approx(np.sqrt(noise_bandwidth), rel=1e-8)


@pytest.mark.parametrize("taps", [10, 41])
def test_delay_line_from_a_transfer_function(taps):
    weights = scipy.signal.firwin(taps, 0.2)
    model = control.ss(control.tf(weights, np.eye(taps)[0], 1))
    assert bc.h2norm(model) == pytest.approx(la.norm(weights), rel=1e-10)
    assert_same_gramians(model, model)


def masses(rng, ground):
    n = int(rng.integers(2, 7))
    link = np.diff(np.eye(n), axis=0)
    K = link.T @ (10 ** rng.uniform(3, 5, (n - 1, 1)) * link) + ground * np.eye(n)
    K /= rng.uniform(1, 5, (n, 1))
    return np.block([[0 * K, np.eye(n)], [-K, -1e-3 * K - 0.1 * np.eye(n)]])


@pytest.mark.parametrize("h", [0, 1e-5, 1e-2])
def test_a_free_body_is_not_stable_and_a_softly_held_one_is(h):
    rng = np.random.default_rng(0)
    for _ in range(25):
        for ground, count in ((0.0, 1), (1e-3, 0)):
            A = masses(rng, ground)
            d = 10 ** rng.uniform(-4, 4, len(A))
            A = (la.expm(h * A) if h else A) * d / d[:, None]
            assert judged_poles(A, bool(h)).not_stable.sum() == count
            assert is_stable(A, bool(h)) == (count == 0)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("multiplicity", [1, 2, 3, 4])
def test_a_multiple_pole_on_the_boundary_is_found_whole(multiplicity, discrete):
    rng = np.random.default_rng(multiplicity)
    for _ in range(10):
        A = la.block_diag(np.eye(multiplicity, k=1), np.eye(3, k=1) - 0.5 * np.eye(3))
        Q = la.qr(rng.normal(size=A.shape))[0]
        A = Q @ (A + discrete * np.eye(len(A))) @ Q.T
        assert judged_poles(A, discrete).not_stable.sum() == multiplicity


def test_slow_poles_stay_stable():
    Q = la.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    assert is_stable(Q @ np.diag([-1e-6, -1, -1e6]) @ Q.T, False)
    assert is_stable(Q @ np.diag([1 - 1e-11, 0.5, 0]) @ Q.T, True)
    assert is_stable(np.array([[1 - 1e-9, 1e6], [0, 1 - 1e-9]]), True)
    assert is_stable(scipy.signal.tf2ss([1.0], scipy.signal.butter(8, 0.02)[1])[0], True)


def test_the_refusal_names_the_pole_and_the_way_out():
    with pytest.raises(bc.StabilityError, match=r"the pole 0\.375\. balred"):
        bc.hsvd(control.ss(np.diag([0.375, -2]), [[1], [1]], [[1, 1]], 0))
    with pytest.raises(bc.StabilityError, match="on the boundary"):
        bc.h2norm(control.tf(1, [1, 1, 0]))
