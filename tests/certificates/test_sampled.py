"""Certificates of sampled filters, against steps, norms and runs that are computed without the package."""

from dataclasses import replace
from itertools import product

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.stats

import bilincontrol as bc
from bilincontrol.certificates._certificate import Certificate, claim_of
from bilincontrol.certificates._lifting import lifted_plant, terms_needed
from bilincontrol.certificates._sampled_claim import sampled_certificate
from bilincontrol.certificates._sampled_enclosure import Cell
from bilincontrol.certificates._sampled_inequality import Inequality
from bilincontrol.io._schema._gain_certificate import read_gain_certificate, write_gain_certificate
from bilincontrol.numerics._delta import cayley
from bilincontrol.systems._modes import CopiedModes
from bilincontrol.systems._sampled import pose_sampled

METHODS = ["lmi", "frequency"]
NAMES = {"inputs": ["u", "w", "v"], "outputs": ["y", "z"], "disturbances": ["w", "v"], "targets": ["z"]}


def plant_of(A, N, B=((0.3, 1, 0), (0, 1, 0)), C=((1, 1), (1, 0)), **terms):
    return bc.bss(A, [N], B, C, [[0, 0, 0.1], [0, 0, 0]], ubounds={"u": (-1, 1)}, **NAMES, **terms)


def oscillator(stiffness=4.0, **terms):
    return plant_of([[-0.5, 1], [-stiffness, -2]], [[0, 0.3], [-1, 0.5]], **terms)


def integrator(gearing=1.0, drag=0.0):
    """The sensor and the target are both the integral."""
    return plant_of([[0, gearing], [0, -2]], [[drag, 0], [0, 0.5]], [[0, 0, 0], [1, 1, 0]], [[1, 0], [1, 0]])


def lag(gain=0.5, pole=1.0):
    return control.ss(-pole, [[0, gain * pole]], 1, 0)


def scheduled(h):
    """A discrete filter with feedthrough, all of whose matrices depend on u."""
    terms = {"Bu": [[[0, 0.1 * h]]], "Cu": [[[0.1]]], "Du": [[[0, 0.05]]]}
    return bc.bss(1 - h, [0.3 * h], [[0.1 * h, 0.4 * h]], 1, [[0, 0.1]], dt=h, ubounds={"u[0]": (-1, 1)}, **terms)


def held(A, B, h):
    """exp(A h) - I and the step's B, without the cancellation of forming the first from exp(A h)."""
    n = len(A)
    integral = la.expm(h * np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]]))[:n, n:]
    return integral @ A, integral @ B


def error_step(plant, filt, u, h, pieces=40):
    """(A - I, B, C, D) of the error in [x; xf]. Its inputs are u, v, and w on each of some pieces of the step."""
    A, B, C, D = control.ssdata(plant.freeze([u]))
    Af, Bf, Cf, Df = control.ssdata(filt.freeze([u]) if isinstance(filt, bc.BilinearSS) else filt)
    Af, Bf = (Af - np.eye(len(Af)), Bf) if filt.dt else held(Af, Bf, h)
    change, G = held(A, B[:, [0, 2]], h)
    piece = held(A, B[:, [1]], h / pieces)[1] * np.sqrt(pieces)  # so that the squares sum to the mean square
    G = np.hstack([G, *(la.expm(A * h * k / pieces) @ piece for k in range(pieces))])
    D = np.pad(D[:, [0, 2]], ((0, 0), (0, pieces)))
    Cm, Dm = np.vstack([0 * C[:1], C[:1]]), np.vstack([np.eye(1, 2 + pieces), D[:1]])
    return (
        np.block([[change, np.zeros((len(A), len(Af)))], [Bf @ Cm, Af]]),
        np.vstack([G, Bf @ Dm]),
        np.hstack([C[1:] - Df @ Cm, -Cf]),
        D[1:] - Df @ Dm,
    )


def supported(certificate, step):
    """The least gamma that the certificate's P proves for one step."""
    change, B, C, D = step
    P, T = certificate.P, certificate.T
    back, n = np.linalg.pinv(T), len(P)
    K, H = np.hstack([T @ change @ back, T @ B]), np.hstack([C @ back, D])
    cross = np.eye(K.shape[1], n) @ P @ K
    M = cross + cross.T + K.T @ P @ K + H.T @ H
    if np.linalg.eigvalsh(M[:n, :n])[-1] >= 0:
        return np.inf
    return np.sqrt(np.linalg.eigvalsh(M[n:, n:] - M[n:, :n] @ np.linalg.solve(M[:n, :n], M[:n, n:]))[-1])


def on_grid(certificate, plant, filt, h, points=21):
    return max(supported(certificate, error_step(plant, filt, u, h)) for u in np.linspace(-1, 1, points))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("h", [1e-6, 0.3])
@pytest.mark.parametrize("kind", ["discrete", "held"])
def test_the_certificate_holds_for_the_exact_steps_and_is_tight(kind, h, method):
    plant = oscillator(Bu=[[[0, 0.2, 0], [0.1, 0, 0]]], Cu=[[[0.2, 0], [0, 0.1]]])
    filt = scheduled(h) if kind == "discrete" else bc.bss(-2, [0.5], [[0.1, 0.8]], 1, 0, ubounds={"u[0]": (-1, 1)})
    certificate = bc.l2gain(plant, filt, dt=h, method=method)
    assert certificate.check()
    assert 0.98 * certificate.gamma < on_grid(certificate, plant, filt, h) <= certificate.gamma


@pytest.mark.parametrize("method", METHODS)
def test_without_switching_gamma_is_the_norm_of_the_sampled_error(method):
    plant, h = oscillator().replace(ubounds={"u": (0.4, 0.4)}), 0.7
    change, B, C, D = error_step(plant, lag(), 0.4, h)
    norm = control.linfnorm(control.ss(np.eye(3) + change, B, C, D, h))[0]
    assert norm <= bc.l2gain(plant, lag(), dt=h, method=method).gamma < 1.01 * norm


def test_fast_sampling_approaches_the_continuous_gain():
    continuous = bc.l2gain(oscillator(), lag()).gamma
    assert bc.l2gain(oscillator(), control.c2d(lag(), 1e-6)).gamma == pytest.approx(continuous, rel=0.01)


def test_a_switching_run_with_a_disturbance_that_varies_within_the_step_dissipates():
    plant, h, rng = oscillator(), 0.5, np.random.default_rng(0)
    filt = scheduled(h)
    certificate = bc.l2gain(plant, filt)
    P, gamma, s, nearest = certificate.P, certificate.gamma, np.zeros(3), 0.0
    for u in rng.uniform(-1, 1, 150):
        change, B, C, D = error_step(plant, filt, u, h, pieces=8)
        free = s + change @ s
        # The input that raises storage plus error the most, for its cost.
        d = np.linalg.solve(gamma**2 * np.eye(10) - B.T @ P @ B - D.T @ D, B.T @ P @ free + D.T @ C @ s)
        d = d if s.any() else rng.standard_normal(10)
        after = free + B @ d
        ratio = (after @ P @ after + np.sum((C @ s + D @ d) ** 2)) / (s @ P @ s + gamma**2 * d @ d)
        nearest, s = max(nearest, ratio), after / la.norm(after)
    assert 0.9 < nearest < 1


@pytest.mark.parametrize("fast", [30, 1000])
def test_a_step_that_is_long_for_a_pole_that_moves_with_u(fast):
    plant = plant_of([[-0.1, 1], [-1, -fast]], [[0, 0], [0, fast / 2]])
    certificate = bc.l2gain(plant, lag(), dt=1)
    assert 0.98 * certificate.gamma < on_grid(certificate, plant, lag(), 1) <= certificate.gamma


@pytest.mark.parametrize("method", METHODS)
def test_the_bound_covers_the_plants_between_the_uncertain_ones(method):
    certificate = bc.l2gain(oscillator(), lag(), dt=0.4, uncertain=[oscillator(3), oscillator(7)], method=method)
    worst = max(on_grid(certificate, oscillator(k), lag(), 0.4, 5) for k in np.linspace(3, 7, 7))
    assert 0.98 * certificate.gamma < worst <= certificate.gamma


@pytest.mark.parametrize("method", METHODS)
def test_weights_act_on_samples_or_in_continuous_time_as_their_signals_do(method):
    plant, h = oscillator().replace(ubounds={"u": (0.4, 0.4)}), 0.2
    on_u, on_w, on_z = control.tf(8, [1, 2]), control.tf([1, 3], [1, 1]), control.tf([1, 6], [1, 2])
    shaping = control.append(control.ss([], [], [], 1), control.ss(on_w), control.ss([], [], [], 2))
    shaped = plant.freeze([0.4]) * shaping
    same = bc.bss(shaped.A, [np.zeros((3, 3))], shaped.B, shaped.C, shaped.D, ubounds={"u": (0.4, 0.4)}, **NAMES)
    change, B, C, D = error_step(same, lag(), 0.4, h)
    sampled_u = control.append(control.c2d(control.ss(on_u), h), control.ss([], [], [], np.eye(B.shape[1] - 1), h))
    error = control.c2d(control.ss(on_z), h) * control.ss(np.eye(4) + change, B, C, D, h) * sampled_u
    norm = control.linfnorm(error)[0]
    certificate = bc.l2gain(plant, lag(), dt=h, weights={"u": on_u, "w": on_w, "v": 2, "z": on_z}, method=method)
    assert norm <= certificate.gamma < 1.01 * norm


def test_four_inputs():
    rng = np.random.default_rng(0)
    N = [0.2 * np.outer(*rng.standard_normal((2, 3))) for _ in range(4)]
    B, C = rng.standard_normal((3, 5)), rng.standard_normal((2, 3))
    bounds = {f"u[{i}]": (-1, 1) for i in range(4)}
    plant = bc.bss(-2 * np.eye(3), N, B, C, 0, ubounds=bounds, disturbances=[4], targets=[1])
    filt = control.ss(0.5, np.zeros((1, 5)), 0, 0, 0.1)
    frozen = max(control.linfnorm(control.c2d(plant.freeze(u)[1, :], 0.1))[0] for u in product((-1, 1), repeat=4))
    assert frozen <= bc.l2gain(plant, filt).gamma < 1.2 * frozen


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("filt", [lag(1, 5), control.c2d(lag(1, 5), 0.05), control.c2d(lag(1, 5), 1e-6)])
def test_a_filter_that_copies_an_integrator_has_a_gain(filt, method):
    h = filt.dt or 0.05
    certificate = bc.l2gain(integrator(), filt, dt=h, uncertain=[integrator(1.2)], method=method)
    assert certificate.T.shape == (2, 3)
    assert np.abs(certificate.T @ [1, 0, 1]).max() < 1e-8
    worst = max(on_grid(certificate, integrator(gearing), filt, h, 5) for gearing in (1, 1.1, 1.2))
    assert 0.98 * certificate.gamma < worst <= certificate.gamma


def test_a_continuous_filter_that_copies_an_integrator_has_the_gain_of_a_very_slow_leak():
    leaky = integrator().replace(A=[[-1e-3, 1], [0, -2]])
    certificate = bc.l2gain(integrator(), lag(1, 5))
    assert certificate.T.shape == (2, 3)
    assert certificate.gamma == pytest.approx(bc.l2gain(leaky, lag(1, 5)).gamma, rel=0.01)


@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize(("plant", "filt"), [(integrator(), lag(1 - 1e-6, 5)), (integrator(drag=0.1), lag(1, 5))])
def test_a_filter_that_misses_a_mode_that_is_not_stable_has_none(plant, filt, dt):
    with pytest.raises(bc.NoCertificateError) as caught:
        bc.l2gain(plant, filt, dt=dt)
    assert caught.value.reason is bc.FailureReason.NOT_STABLE


def test_the_check_refuses_coordinates_that_leave_out_what_the_error_depends_on():
    certificate = bc.l2gain(integrator(), control.c2d(lag(1, 5), 0.05))
    claim = claim_of(certificate)
    off = replace(claim, filt=claim.filt.with_matrices(B=claim.filt.B * (1 + 1e-7)))
    assert Certificate(certificate.P, certificate.gamma, claim).check()
    assert not Certificate(certificate.P, certificate.gamma, off).check()


def test_the_check_refuses_a_lowered_gamma_and_an_edit():
    plant = oscillator()
    certificate = bc.l2gain(plant, lag(), dt=0.3)
    least = on_grid(certificate, plant, lag(), 0.3)
    for gamma, holds in [(1.001 * least, True), (0.9999 * least, False), (np.nan, False), (None, False)]:
        assert Certificate(certificate.P, gamma, claim_of(certificate)).check() is holds
    assert not Certificate(-certificate.P, certificate.gamma, claim_of(certificate)).check()
    plant.B[0, 0] = 0.31
    assert not certificate.check()


@pytest.mark.parametrize("centre", [-2.8, 1.3])
def test_the_check_finds_a_peak_between_the_corners(centre):
    """A held input moves the state most where the plant does not turn, which is at no corner, nor at the centre."""
    turn = np.array([[0, 1], [-1, 0]])
    plant = plant_of(-0.3 * np.eye(2) + centre * turn, 5 * turn, B=[[1, 0, 0], [0, 0, 0]])
    filt = control.ss(0.5, [[0, 0]], 0, 0, 1)
    certificate = Certificate(5 * np.eye(3), None, claim_of(bc.l2gain(plant, filt, method="lmi")))
    needed = [supported(certificate, error_step(plant, filt, u, 1, pieces=1)) for u in np.linspace(-1, 1, 201)]
    assert max(needed[0], needed[100], needed[-1]) < 0.98 * max(needed)
    for factor, holds in [(0.999, False), (1.002, True)]:
        certificate.gamma = factor * max(needed)
        assert certificate.check() is holds


def test_the_enclosure_holds_the_true_steps_with_its_remainder():
    plant, h = plant_of([[-1, 6], [-2, -9]], [[0.5, 3], [-2, 4]]), 0.8
    error = claim_of(bc.l2gain(plant, control.c2d(lag(), h))).error()
    cell = Cell(error, error.bounds)
    for degree in (2, 4, 7):
        net = cell.net([degree])
        for u in np.linspace(-1, 1, 17):
            weights = scipy.stats.binom.pmf(np.arange(degree + 1), degree, (1 + u) / 2)
            change, B, _, _ = error_step(plant, lag(), u, h, pieces=1)
            miss = np.tensordot(weights, net.matrices, 1)[:3] - np.hstack([change, B[:, :2]]) / h
            scaled = np.linalg.pinv(error.entry) @ miss @ np.linalg.pinv(error.reading)
            assert la.norm(scaled, 2) <= net.step_error
            A, Bw = plant.freeze([u]).A, plant.B[:, [1]]
            steady = la.solve_continuous_lyapunov(A, -Bw @ Bw.T)
            gramian = (steady - la.expm(A * h) @ steady @ la.expm(A * h).T) / h
            into = np.linalg.inv(error.entry[:2, :2])
            assert la.norm(np.tensordot(weights, net.gramians, 1) - into @ gramian @ into.T, 2) <= net.gramian_error


def test_errors_that_are_known_by_their_norm_count_against_the_claim():
    certificate = bc.l2gain(oscillator(), lag(), dt=0.3)
    error = claim_of(certificate).error()
    inequality = Inequality(error, certificate.P, certificate.gamma)
    sample = error.sample(np.array([1.0]))
    sensitivity = inequality.sensitivity(sample)
    assert inequality.holds_at(sample, sensitivity)
    for wide in ({"step_error": 0.1}, {"gramian_error": 10.0}, {"entry_error": 0.1 * np.abs(sample.matrix)}):
        assert not inequality.holds_at(sample._replace(**wide), sensitivity)


def test_a_storage_function_that_proves_nothing_gives_no_certificate():
    claim = claim_of(bc.l2gain(oscillator(), scheduled(0.3)))
    assert sampled_certificate(claim.problem, claim.filt, None, 1e-3 * np.eye(3)) is None


@pytest.mark.parametrize("h", [1e-6, 0.3, 3.0])
def test_the_lifted_plant_has_the_response_of_the_exact_steps(h):
    plant = oscillator(Bu=[[[0, 0.2, 0], [0.1, 0, 0]]], Cu=[[[0.2, 0], [0, 0.1]]])
    problem = pose_sampled(plant, "test", h, weights={"u": control.tf(1, [1, 1])})
    modes = CopiedModes.of(problem.continuous.plants)
    lft = lifted_plant(problem, modes, terms_needed(problem, modes))
    for u, w in product(np.array([[-1], [0.3], [1]]), (0.1, 2.0)):
        model = control.ss(*lft.frozen(u).at_centre())(1j * w)
        exact = control.ss(*cayley(*problem.frozen(problem.continuous.nominal, u).at_centre(), h))(1j * w)
        assert np.allclose(model @ model.conj().T, exact @ exact.conj().T, rtol=0, atol=1e-3 * la.norm(exact) ** 2)


def test_lifting_refuses_modes_to_copy_that_move_with_u():
    problem = pose_sampled(integrator(drag=0.1), "test", 0.1)
    with pytest.raises(bc.ArgumentError, match="the same for every u"):
        lifted_plant(problem, CopiedModes.of(problem.continuous.plants), 2)


def test_the_schema_keeps_the_claim():
    certificate = bc.l2gain(integrator(), lag(1, 5), dt=0.05, weights={"u": control.tf(1, [1, 1])})
    tree = write_gain_certificate(certificate)
    assert read_gain_certificate(tree).check()
    assert np.array_equal(read_gain_certificate(tree).T, certificate.T)
    tree["sampled"]["dt"] = 0.5
    assert not read_gain_certificate(tree).check()


@pytest.mark.parametrize(
    ("plant", "filt", "dt", "message"),
    [
        (oscillator(), None, 0.1, "pass filt"),
        (oscillator(), lag(), -1, "dt"),
        (oscillator(), control.c2d(lag(), 0.1), 0.2, "made for dt=0.1"),
        (oscillator(), control.ss(0.5, [[0, 1]], 1, 0, True), None, "give dt"),
        (control.c2d(oscillator(), 0.1), control.c2d(lag(), 0.1), 0.2, "sys is discrete"),
    ],
)
def test_periods_that_do_not_fit_are_refused(plant, filt, dt, message):
    with pytest.raises(bc.ArgumentError, match=message):
        bc.l2gain(plant, filt, dt=dt)


def test_an_unstable_filter_is_named_by_its_pole():
    with pytest.raises(bc.NoCertificateError, match=r"pole z = -1\.5"):
        bc.l2gain(oscillator(), control.ss(-1.5, [[0, 1]], 1, 0, 0.1))


def test_too_many_parameters_are_refused():
    plant = bc.models.string(3, 7)
    with pytest.raises(bc.SizeError, match="at most 6 parameters"):
        bc.l2gain(plant, control.ss(-1, np.ones((1, 9)), 1, 0), dt=0.1)
