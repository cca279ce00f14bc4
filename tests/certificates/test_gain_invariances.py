"""A proven gain does not depend on how the system is written down, or on how fast it is sampled."""

from fractions import Fraction

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal

import bilincontrol as bc
from bilincontrol.certificates import _analysis
from bilincontrol.certificates._certificate import Certificate
from bilincontrol.certificates._gain import GainClaim
from bilincontrol.certificates._refutation import is_refuted, refutes
from bilincontrol.numerics._exact import Exact, whitened
from bilincontrol.systems._bilinear import view_of
from bilincontrol.systems._lpv import LPVSystem

METHODS = ["lmi", "frequency"]
LAGS = control.tf(6, np.poly([-1, -2, -3]))
fractions = np.vectorize(Fraction, otypes=[object])


def damped(seed, damping=0.1):
    """(A, N, B, C) of two modes, with a damper on [0, 1]. P = I proves it stable."""
    rng = np.random.default_rng(seed)
    A = la.block_diag(*(w * np.array([[-damping, 1], [-1, -damping]]) for w in rng.uniform(0.5, 3, 2)))
    place = rng.standard_normal((4, 1))
    return A, -place @ place.T, rng.standard_normal((4, 1)), rng.standard_normal((1, 4))


def gain(A, N, B, C, method, dt=0):
    """With dt, the system takes Euler steps."""
    if dt:
        A, N, B = np.eye(len(A)) + dt * A, dt * N, dt * B
    certificate = bc.l2gain(bc.bss(A, N, B, C, ubounds=(0, 1), dt=dt), method=method)
    assert certificate.check()
    return certificate.gamma


def in_other_coordinates(A, N, B, C, rng):
    T = 10 ** rng.uniform(-4, 4, (4, 1)) * (la.qr(rng.standard_normal((4, 4)))[0] * [1, 3, 10, 30])
    inverse = np.linalg.inv(T)
    return T @ A @ inverse, T @ N @ inverse, T @ B, C @ inverse


def in_other_time(A, N, B, C, rng):
    rate = 10 ** rng.uniform(-4, 0)
    return rate * A, rate * N, rate * B, C


def in_other_signal_units(A, N, B, C, rng):
    unit = 10 ** rng.uniform(3, 6)
    return A, N, B * unit, C / unit


def with_idle_states(A, N, B, C, rng):
    """One state that is only driven, one that is only seen, and one that is neither."""
    A, N = la.block_diag(A, -np.diag(10 ** rng.uniform(-1, 1, 3))), la.block_diag(N, np.zeros((3, 3)))
    return A, N, np.vstack([B, [[1], [0], [0]]]), np.hstack([C, [[0, 1, 0]]])


def with_round_off(A, N, B, C, rng):
    return A + 1e-17 * rng.standard_normal(A.shape), N, B, C


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0, 1e-5])
@pytest.mark.parametrize(
    "rewrite", [in_other_coordinates, in_other_time, in_other_signal_units, with_idle_states, with_round_off]
)
def test_gamma_is_that_of_the_system_however_it_is_written(rewrite, dt, method):
    matrices = damped(0)
    rewritten = rewrite(*matrices, np.random.default_rng(1))
    assert gain(*rewritten, method, dt) == pytest.approx(gain(*matrices, "lmi"), rel=5e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("damping", "dt"), [(0.1, 1e-4), (0.1, 1e-9), (1e-3, 1e-7)])
def test_fast_sampling_gives_the_continuous_gain(damping, dt, method):
    matrices = damped(2, damping)
    assert gain(*matrices, method, dt) == pytest.approx(gain(*matrices, "frequency"), rel=5e-3)


@pytest.mark.parametrize("damping", [1e-3, 1e-5, 1e-7])
def test_a_sharp_resonance_has_its_peak(damping):
    assert 1 <= bc.l2gain(control.tf(1, [1, 2 * damping, 1])).gamma * 2 * damping < 1.003


def holds_in_fractions(sys, certificate):
    """The sampled inequality for the storage T'P T, by elimination in rational numbers."""
    A, B, C, D, T, P = (fractions(M) for M in (sys.A, sys.B, sys.C, sys.D, certificate.T, certificate.P))
    P = T.T @ P @ T
    AB, CD = np.hstack([A, B]), np.hstack([C, D])
    M = -AB.T @ P @ AB - CD.T @ CD
    M[:-1, :-1] += P
    M[-1, -1] += Fraction(certificate.gamma) ** 2
    while len(M) and M[0, 0] > 0:
        M = M[1:, 1:] - M[1:, :1] * M[:1, 1:] / M[0, 0]
    return not len(M)


@pytest.mark.parametrize(
    "model", [control.c2d(LAGS, 1e-3), control.c2d(LAGS, 1e-4), control.tf(*scipy.signal.butter(8, 0.02), 1)]
)
def test_a_sampled_companion_form_gets_a_true_and_tight_certificate(model):
    sys = control.ss(model)
    certificate = bc.l2gain(sys)
    assert certificate.gamma == pytest.approx(1, rel=0.02)
    assert holds_in_fractions(sys, certificate)
    assert bc.quadstab(sys).check()
    certificate.gamma *= 0.97
    assert not certificate.check()


def test_a_small_difference_of_two_systems_has_a_small_gain():
    lag = control.ss(-1, 1, 1, 0)
    assert 1 <= bc.l2gain(lag - control.ss(-1 - 1e-8, 1, 1, 0)).gamma / 0.9999e-8 < 1.02


def test_the_delta_check_resolves_gamma_at_fast_sampling():
    # x+ = (1 - h) x + h d has the gain 1, and only P = (1 - h) / h or so comes near to proving it.
    h = 2.0**-40
    claim = GainClaim([LPVSystem.linear(*(np.array([[value]]) for value in (1 - h, h, 1.0, 0.0)), discrete=True)])
    assert Certificate(np.array([[1 / h]]), 1 + 1e-9, claim).check()
    assert not Certificate(np.array([[1 / h]]), 1 - 1e-9, claim).check()


def test_exact_arithmetic_tells_a_definite_matrix_from_a_singular_one():
    factor = Exact.of(np.random.default_rng(0).standard_normal((4, 3)))
    singular, tiny = factor @ factor.T, Exact.of(1e-25 * np.eye(4))
    assert whitened(singular + tiny) is not None
    assert whitened(singular) is None
    assert whitened(singular - tiny) is None


def test_a_loose_gamma_of_a_linear_system_is_warned_of():
    with pytest.warns(bc.BilinearWarning, match="norm is about 5e"):
        assert bc.l2gain(control.tf(1, [1, 2e-11, 1])).gamma > 5e10


def test_a_gamma_far_above_the_frozen_norm_is_tried_by_the_other_method(monkeypatch):
    plant = bc.bss(-2, 1, 1, 1, ubounds=(-1, 1))
    loose = bc.l2gain(plant)
    loose.gamma = 30.0
    monkeypatch.setattr(_analysis, "lmi_gain", lambda systems, solver: loose)
    assert bc.l2gain(plant).gamma == pytest.approx(1, rel=2e-3)


def spring(reach, dt):
    """Its stiffness varies by `reach`. It is quadratically stable up to about 0.199."""
    A, N = np.array([[0, 1], [-1, -0.2]]), np.array([[0, 0], [-1, 0]])
    A, N = (np.eye(2) + dt * A, dt * N) if dt else (A, N)
    return bc.bss(A, N, [0, 0], [1, 0], ubounds=(-reach, reach), dt=dt)


@pytest.mark.parametrize("dt", [0, 1e-6])
def test_only_a_system_without_a_lyapunov_matrix_is_refuted(dt):
    stable, other = (view_of(sys).lpv(sys.ubounds).unforced() for sys in (spring(0.197, dt), spring(0.201, dt)))
    assert is_refuted([other], None)
    assert not is_refuted([stable], None)
    assert not refutes([other], [np.eye(2)] * 2)
    assert not refutes([stable], [-la.solve_continuous_lyapunov([[0, 1], [-1, -0.2]], -np.eye(2))] * 2)


def test_without_evidence_it_is_only_said_that_none_was_found(monkeypatch):
    monkeypatch.setattr(_analysis, "is_refuted", lambda systems, solver: False)
    with pytest.raises(bc.NoCertificateError, match="No certificate found") as caught:
        bc.quadstab(spring(0.201, 0))
    assert "not quadratically stable" not in str(caught.value)
