"""The stochastic H-infinity filter and its analysis.

Unless a test names another source, its constants were computed apart from this package: optima from
the paper's inequality (9), entered block by block, and the gain and variance of a given filter from
the plain Riccati and Lyapunov recursions. `kronecker_variance` and `recursion_converges` repeat the latter.
"""

import copy
import logging
import pickle
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest

import bilincontrol as bc
from bilincontrol.analysis._mean_square import Predictor
from bilincontrol.certificates._certificate import Certificate, claim_of
from bilincontrol.certificates._mean_square import MeanSquareClaim, error_vertices
from bilincontrol.filters.stochastic import _design
from bilincontrol.systems._multiplicative import noise_channels

VERSION_1 = Path(__file__).parents[1] / "io" / "samples" / "v1"


def two_state(alpha=0.5, a12=0.3, c11=1.0, noise=1.0):
    """A plant with noise on A, C and B. The first two noises have the correlation alpha."""
    dA, dB, dC = (noise * np.array(M) for M in ([[0.2, 0], [0.1, 0.2]], [[0.4, 0], [-0.3, 0]], [[0.3, 0.1]]))
    return bc.MultiplicativeSS(
        [[0.6, a12], [-0.2, 0.5]],
        [[1, 0], [0.5, 0]],
        [c11, 0.5],
        [0, 0.5],
        [1, -1],
        dA=[dA],
        dC=[None, dC],
        dB=[None, None, dB],
        correlation=[[1, alpha, 0], [alpha, 1, 0], [0, 0, 1]],
    )


POLYTOPE = [two_state(a12=0.15, c11=0.8), two_state(a12=0.45, c11=1.2)]
FIXED = ([[0.1, 0.1], [-0.3, 0.3]], [0.5, 0.1], [1, -1])


@pytest.mark.parametrize(
    ("plant", "gamma"),
    [
        (two_state(), 1.090629),
        (two_state(-0.5), 1.159445),
        (two_state(0), 1.119599),
        (two_state(1), 1.069367),
        (two_state(noise=0), 0.587915),
        (POLYTOPE, 1.361687),
        (POLYTOPE[0], 1.191544),
        (POLYTOPE[1], 1.014805),
        (bc.models.tracking(15000, sigma=0), 3.885514),
    ],
)
def test_least_gamma(plant, gamma):
    filt = bc.stochastic_hinf_filter(plant)
    assert filt.gamma == pytest.approx(gamma, rel=1e-5)
    assert filt.certificate.check()
    for vertex in plant if isinstance(plant, list) else [plant]:
        assert bc.stochastic_gain(vertex, filt) <= filt.gamma * (1 + 1e-6)


@pytest.mark.parametrize(
    ("plant", "gamma", "bound"),
    [
        (two_state(), 1.3, 1.030819),
        (two_state(), 1.5, 1.007236),
        (two_state(), 2, 0.988886),
        (two_state(), 300, 0.974492),
        (POLYTOPE, 1.5, 1.328673),
        (POLYTOPE, 2, 1.2189),
    ],
)
def test_mixed_bound(plant, gamma, bound):
    filt = bc.stochastic_hinf_filter(plant, gamma)
    assert (filt.gamma, filt.variance_bound) == pytest.approx((gamma, bound), rel=1e-4)


def test_analysis_of_a_given_filter():
    assert bc.stochastic_gain(two_state(), FIXED) == pytest.approx(1.310507, rel=1e-6)
    assert bc.error_variance(two_state(), control.ss(FIXED[0], np.c_[FIXED[1]], FIXED[2], 0, True)) == pytest.approx(
        0.992194, rel=1e-6
    )
    assert bc.is_mean_square_stable(two_state(), FIXED)
    assert not bc.is_mean_square_stable(two_state(), (1.1 * np.eye(2), *FIXED[1:]))


def test_monte_carlo_agrees_with_the_variance():
    plant, t = two_state(), np.arange(2000)
    filt, run = bc.stochastic_hinf_filter(plant, 1.5), plant.simulate(t, paths=100, seed=1)
    errors = [run.y[1, k] - filt.estimate(t, y=run.y[0, k]).y[0] for k in range(100)]
    assert bc.error_variance(plant, filt) == pytest.approx(0.97748, rel=1e-3)
    assert np.var(np.array(errors)[:, 50:]) == pytest.approx(0.97748, rel=0.02)


def test_tracking_gives_the_printed_filter():
    """Gershon, Shaked and Yaesh print this gain, and Af = [0.9978 0.025; -0.0001 0.9999]."""
    filt = bc.stochastic_hinf_filter([bc.models.tracking(900), bc.models.tracking(15000)], 30, 1e-4)
    np.testing.assert_allclose(filt.A, [[0.997773, 0.025001], [-0.000099, 0.999945]], atol=1e-5)
    np.testing.assert_allclose(filt.C, [[0, 1]], atol=1e-3)
    np.testing.assert_allclose(15000 * filt.B.ravel(), [31.8921, 1.4825], rtol=2e-3)
    assert filt.variance_bound == pytest.approx(0.5504, rel=1e-3)


@pytest.mark.parametrize(
    ("leak", "gamma"), [(1e-2, 2.3060), (1e-3, 4.6770), (2e-4, 15.595), (1e-4, 27.306), (5e-5, 47.80)]
)
def test_gamma_depends_on_the_leak(leak, gamma):
    plants = [bc.models.tracking(900), bc.models.tracking(15000)]
    assert bc.stochastic_hinf_filter(plants, leak=leak).gamma == pytest.approx(gamma, rel=3e-4)


def test_units_do_not_matter():
    p, T = two_state(), np.diag([1e4, 1e-3])
    S = np.linalg.inv(T)
    noises = {"dA": T @ p.dA @ S, "dB": T @ p.dB, "dC": 1e5 * p.dC @ S, "correlation": p.correlation}
    plant = bc.MultiplicativeSS(T @ p.A @ S, T @ p.B, 1e5 * p.C @ S, 1e5 * p.D, 1e-6 * p.L @ S, **noises)
    assert bc.stochastic_hinf_filter(plant).gamma == pytest.approx(1.090629e-6, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: bc.stochastic_hinf_filter(bc.models.tracking(900)), "not mean-square stable.*leak"),
        (lambda: bc.stochastic_hinf_filter(two_state(), 1), "not above the optimum, 1.09"),
        (lambda: bc.stochastic_hinf_filter(two_state(), -1), "gamma"),
        (lambda: bc.stochastic_hinf_filter(two_state(), leak=-1), "leak"),
        (lambda: bc.stochastic_hinf_filter([]), "not empty"),
        (lambda: bc.stochastic_hinf_filter([two_state(), two_state(0)]), "correlation"),
        (lambda: two_state(1.2), "correlation"),
        (lambda: two_state(a12=np.nan), "NaN"),
        (lambda: bc.MultiplicativeSS(0.5, 1, 1, 1, 1, dA=[np.eye(2), None]), r"dA\[0\]"),
    ],
)
def test_refusals(call, match):
    with pytest.raises(bc.BilinearError, match=match):
        call()


def error_channels(plant, Af, Bf, Cf):
    """The error system in [x; xf], written out: (A_j, B_j) for the mean and each uncorrelated noise, and C."""
    root = np.linalg.cholesky(plant.correlation)
    mixed = [np.tensordot(root.T, M, 1) for M in (plant.dA, plant.dB, plant.dC, plant.dD)]
    channels = [(plant.A, plant.B, plant.C, plant.D, Af), *((*terms, 0 * Af) for terms in zip(*mixed, strict=True))]
    zero = np.zeros((len(plant.A), len(Af)))
    pairs = [(np.block([[a, zero], [Bf @ c, own]]), np.vstack([b, Bf @ d])) for a, b, c, d, own in channels]
    return pairs, np.hstack([plant.L, -Cf])


def kronecker_variance(pairs, C):
    n = C.shape[1]
    X = np.linalg.solve(np.eye(n * n) - sum(np.kron(A, A) for A, _ in pairs), sum(B @ B.T for _, B in pairs).ravel())
    return np.trace(C @ X.reshape(n, n) @ C.T)


def recursion_converges(pairs, C, gamma):
    """The Riccati recursion from Q = 0 keeps Theta > 0 for ever exactly if gamma exceeds the gain."""
    Q = np.zeros((C.shape[1],) * 2)
    for _ in range(2000):
        Theta = gamma**2 * np.eye(pairs[0][1].shape[1]) - sum(B.T @ Q @ B for _, B in pairs)
        if np.linalg.eigvalsh(Theta)[0] <= 0:
            return False
        cross = sum(B.T @ Q @ A for A, B in pairs)
        Q = sum(A.T @ Q @ A for A, _ in pairs) + cross.T @ np.linalg.solve(Theta, cross) + C.T @ C
    return True


@pytest.mark.parametrize("order", [1, 2, 3])
def test_analysis_agrees_with_plain_recursions(order):
    rng = np.random.default_rng(order)
    filt = (0.3 * rng.normal(size=(order, order)), rng.normal(size=(order, 1)), rng.normal(size=(1, order)))
    pairs, C = error_channels(two_state(), *filt)
    assert bc.error_variance(two_state(), filt) == pytest.approx(kronecker_variance(pairs, C), rel=1e-8)
    gain = bc.stochastic_gain(two_state(), filt)
    assert recursion_converges(pairs, C, 1.001 * gain)
    assert not recursion_converges(pairs, C, 0.999 * gain)


def test_P_and_T_prove_the_stated_inequality():
    filt = bc.stochastic_hinf_filter(POLYTOPE, 1.5)
    certificate = filt.certificate
    assert filt.P is certificate.P
    np.testing.assert_array_equal(certificate.T, np.kron([[1, 0], [1, -1]], np.eye(2)))
    P = certificate.T.T @ certificate.P @ certificate.T
    for vertex in POLYTOPE:
        pairs, C = error_channels(vertex, filt.A, filt.B, filt.C)
        M = sum(np.hstack(pair).T @ P @ np.hstack(pair) for pair in pairs)
        M[:4, :4] += C.T @ C - P
        M[4:, 4:] -= 1.5**2 * np.eye(2)
        assert np.linalg.eigvalsh(M)[-1] < 0
        assert sum(np.trace(B.T @ P @ B) for _, B in pairs) <= filt.variance_bound


def test_an_unstable_plant_gets_an_observer(tmp_path):
    plant = bc.MultiplicativeSS(1.2, [1, 0], 1, [0, 1], 1, dB=[[0.3, 0]])
    filt = bc.stochastic_hinf_filter(plant)
    np.testing.assert_allclose(filt.A, plant.A - filt.B @ plant.C)
    np.testing.assert_array_equal(filt.certificate.T, [[1, -1]])
    bc.save(filt, tmp_path / "f.npz")
    assert bc.load(tmp_path / "f.npz").certificate.check()


@pytest.mark.parametrize(
    ("attribute", "forge"),
    [
        ("gamma", lambda gamma: 0.999 * gamma),
        ("gamma", lambda gamma: -gamma),
        ("gamma", lambda gamma: np.nan),
        ("gamma", lambda gamma: None),
        ("P", lambda P: 0.9 * P),
        ("P", lambda P: -P),
        ("P", lambda P: P[2:, 2:]),
        ("P", lambda P: P + 1e-13 * np.eye(4, k=1)),
        ("P", lambda P: np.nan * P),
    ],
)
def test_a_forged_certificate_is_refused(attribute, forge):
    filt = bc.stochastic_hinf_filter(two_state())
    setattr(filt.certificate, attribute, forge(getattr(filt.certificate, attribute)))
    assert not filt.certificate.check()
    assert not filt.proven


def test_a_forged_variance_bound_is_refused():
    filt = bc.stochastic_hinf_filter(two_state(), 1.5)
    forged = replace(claim_of(filt.certificate), variance_bound=0.9999 * filt.variance_bound)
    assert not Certificate(filt.P, filt.gamma, forged).check()


def test_an_indefinite_P_proves_nothing():
    """x+ = 2 x + w is unstable, yet P = -I satisfies the inequality at gamma = 10."""
    plant = noise_channels(bc.MultiplicativeSS(2, 1, 1, 0, 1))
    tracking = _design.storage_coordinates(1, observer=True)
    vertices = error_vertices([plant], Predictor(*np.array([[[2.0]], [[0.0]], [[1.0]]])), tracking)
    assert np.linalg.eigvalsh(vertices[0].dissipation(-np.eye(1), 10)[0])[-1] < 0
    assert not Certificate(-np.eye(1), 10, MeanSquareClaim(vertices, tracking, 1)).check()


def test_round_off_counts_against_the_claim():
    """For e+ = w and P = 2, the inequality is diag(-1, 2 - gamma^2) < 0, with exact products."""
    plant = noise_channels(bc.MultiplicativeSS(0, 1, 1, 0, 1))
    tracking = _design.storage_coordinates(1, observer=True)
    vertices = error_vertices([plant], Predictor(*np.array([[[0.0]], [[0.0]], [[1.0]]])), tracking)
    claim = MeanSquareClaim(vertices, tracking, 3)
    assert Certificate(2 * np.eye(1), np.sqrt(2) * (1 + 1e-12), claim).check()
    assert not Certificate(2 * np.eye(1), np.sqrt(2) * (1 + 1e-15), claim).check()


@pytest.mark.parametrize("position", range(3))
def test_each_vertex_is_checked(position):
    filt = bc.stochastic_hinf_filter(POLYTOPE)
    claim = claim_of(filt.certificate)
    outside = error_vertices([noise_channels(two_state(a12=0.6))], Predictor(filt.A, filt.B, filt.C), claim.tracking)
    assert len(claim.vertices) == 2
    vertices = [*claim.vertices[:position], *outside, *claim.vertices[position:]]
    assert not Certificate(filt.P, filt.gamma, replace(claim, vertices=vertices, variance_bound=np.inf)).check()


def test_a_wrong_answer_of_the_solver_is_never_returned(monkeypatch):
    solve = _design.solve_lmi

    def wrong(*arguments):
        solution = solve(*arguments)
        return replace(solution, filt=replace(solution.filt, B=3 * solution.filt.B))

    monkeypatch.setattr(_design, "solve_lmi", wrong)
    with pytest.raises(bc.SolverError) as caught:
        bc.stochastic_hinf_filter(two_state())
    assert caught.value.reason is bc.FailureReason.CHECK_FAILED


def assert_vouches_for_nothing(filt, gamma, folder):
    assert not filt.certificate.check()
    assert not filt.proven
    assert "proven" not in str(filt)
    with pytest.warns(bc.BilinearWarning, match="Nothing is proven"):
        header = filt.to_c(folder / "estimator")[1].read_text()
    assert f"{gamma:.6g}"[:5] not in str(filt).split("\n\n")[0] + header
    for suffix in ("mat", "npz"):
        bc.save(filt, folder / f"f.{suffix}")
        back = bc.load(folder / f"f.{suffix}")
        assert np.isnan([back.gamma, back.variance_bound]).all()
        assert not back.certificate.check()
        np.testing.assert_array_equal(back.B, filt.B)


@pytest.mark.parametrize(
    "edit",
    [
        lambda filt, plants: filt.B.fill(3),
        lambda filt, plants: setattr(filt, "A", 0.5 * filt.A),
        lambda filt, plants: setattr(filt, "gamma", 0.5),
        lambda filt, plants: setattr(filt, "variance_bound", 0.5),
        lambda filt, plants: setattr(filt, "leak", 0.1),
        lambda filt, plants: setattr(filt, "P", 0.5 * filt.P),
        lambda filt, plants: plants[0].dA.fill(0.3),
        lambda filt, plants: plants[1].L.fill(2),
        lambda filt, plants: setattr(plants[1], "correlation", 2),
    ],
)
def test_an_edit_voids_the_bounds(edit, tmp_path):
    plants = copy.deepcopy(POLYTOPE)
    filt = bc.stochastic_hinf_filter(plants)
    gamma = filt.gamma
    assert "proven" in str(filt)
    edit(filt, plants)
    assert_vouches_for_nothing(filt, gamma, tmp_path)


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_files_and_copies_can_repeat_the_check(suffix, tmp_path):
    filt = bc.stochastic_hinf_filter(POLYTOPE, 1.5, leak=0.01)
    bc.save(filt, tmp_path / f"f.{suffix}")
    for other in (bc.load(tmp_path / f"f.{suffix}"), copy.copy(filt), pickle.loads(pickle.dumps(filt))):
        assert other.certificate.check()
        assert "2 vertices" in repr(other.certificate)
        assert (other.gamma, other.variance_bound, other.leak) == (filt.gamma, filt.variance_bound, 0.01)
        other.B[0] += 1
        assert not other.certificate.check()
    assert filt.proven


def test_a_version_1_file_keeps_its_bounds_but_cannot_prove_them(tmp_path):
    recorded = np.load(VERSION_1 / "stochastic.npz")
    first = bc.load(VERSION_1 / "stochastic.npz")
    bc.save(first, tmp_path / "again.mat")
    for filt in (first, bc.load(tmp_path / "again.mat")):
        for key in ("gamma", "variance_bound", "leak", "P"):
            np.testing.assert_array_equal(getattr(filt, key), recorded[key])
        assert not filt.certificate.check()
        assert "cannot be repeated" in str(filt)
        assert "proven" not in str(filt)
    first.B[0] += 1
    assert_vouches_for_nothing(first, first.gamma, tmp_path)


def test_an_edit_of_a_plant_counts():
    """For x+ = (a + d v) x + w, the variance is 1 / (1 - a^2 - d^2)."""
    plant = bc.MultiplicativeSS(0.6, 1, 1, 0, 1, dA=0.1)
    plant.A = 0.5
    plant.dA[0] = 0.3
    assert bc.error_variance(plant, (0, 0, 0)) == pytest.approx(1 / (1 - 0.25 - 0.09))
    plant.A = np.nan
    with pytest.raises(bc.ArgumentError, match="NaN"):
        bc.is_mean_square_stable(plant)


# Each of these is nilpotent, but their product has the eigenvalue 4.
SWITCHING = [bc.MultiplicativeSS(2 * np.eye(2, k=k), np.eye(2), [1, 0], [0, 1], [1, 1]) for k in (1, -1)]
HIDDEN_MODE = bc.MultiplicativeSS(np.diag([2, 0.5]), np.eye(2), [0, 1], [0, 1], [1, 1])


@pytest.mark.parametrize(
    ("plant", "gamma", "reason"),
    [
        (bc.models.tracking(900), None, "NOT_STABLE"),
        (HIDDEN_MODE, None, "NOT_DETECTABLE"),
        (two_state(), 1, "TARGET_MISSED"),
        (SWITCHING, None, "INFEASIBLE"),
        (SWITCHING, 100, "INFEASIBLE"),
    ],
)
def test_failures_have_reasons(plant, gamma, reason):
    with pytest.raises(bc.NoCertificateError) as caught:
        bc.stochastic_hinf_filter(plant, gamma)
    assert caught.value.reason is bc.FailureReason[reason]


def test_the_design_logs_its_stages(caplog):
    with caplog.at_level(logging.INFO, "bilincontrol"):
        bc.stochastic_hinf_filter(two_state())
    assert "proven: gamma = 1.09" in caplog.text
