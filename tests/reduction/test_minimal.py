"""Minimal forms of stiff models and of copies."""

import control
import numpy as np
import pytest
import scipy.signal

import bilincontrol as bc


def rotated(sys):
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=sys.A.shape))[0]
    return control.ss(Q @ sys.A @ Q.T, Q @ sys.B, sys.C @ Q.T, sys.D, sys.dt)


def chain(n):
    return control.ss(np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n), np.eye(n)[:, :1], np.eye(n)[-1:], 0)


@pytest.mark.parametrize("fastest", [1e6, 1e11, 1e13])
def test_a_fast_lag_hides_no_slow_ones(fastest):
    rates = np.array([1, 2, 5, fastest])
    lags = control.ss(-np.diag(rates), np.ones((4, 1)), [rates], 0)
    small = bc.minreal(lags)
    assert small.nstates == 4
    assert small.dcgain() == pytest.approx(4)


@pytest.mark.parametrize("seed", range(5))
def test_a_decay_chain_keeps_its_response(seed):
    rates = np.random.default_rng(seed).permutation(np.geomspace(1e-6, 1e6, 12))
    small = bc.minreal(control.ss(np.diag(rates[:-1], -1) - np.diag(rates), np.eye(12)[:, :1], [rates], 0))
    for s in 1j * np.geomspace(1e-8, 1e7, 16):
        found = small.C @ np.linalg.solve(s * np.eye(small.nstates) - small.A, small.B)
        assert found.item() == pytest.approx(np.cumprod(rates / (s + rates)).sum(), rel=1e-4, abs=1e-8)


def test_copies_of_a_bilinear_model():
    plate = bc.models.plate(6)
    small = bc.minreal(plate + plate + plate)
    assert small.nstates == 36
    u = np.linspace(0.5, 1, plate.ninputs)
    np.testing.assert_allclose(small.freeze(u)(1j), 3 * plate.freeze(u)(1j), atol=1e-10)


@pytest.mark.parametrize(
    "sys",
    [chain(30), control.c2d(chain(30), 1e-3), *(control.ss(control.tf([1, 1], [1, 2, a, 0])) for a in (0, 3))],
    ids=["chain", "sampled chain", "double integrator", "integrator"],
)
def test_copies_in_other_coordinates(sys):
    small = bc.minreal(rotated(sys + sys))
    assert small.nstates == sys.nstates
    s = np.exp(0.01j * sys.dt) if sys.dt else 0.01j
    assert small(s) == pytest.approx(2 * sys(s), rel=1e-6)


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_exact_copies_go_however_sensitive_the_poles():
    sys = control.ss(*scipy.signal.tf2ss(*scipy.signal.butter(9, 0.01)), 1)
    small = bc.minreal(sys + sys)
    np.testing.assert_array_equal(small.A, sys.A)
    np.testing.assert_array_equal(small.B @ small.C, 2 * sys.B @ sys.C)
