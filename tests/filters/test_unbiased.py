"""Unbiased filters: their design, their certificates, and what an edit does to both."""

import copy
import functools
import itertools
import logging
import pickle
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.integrate
from helpers import assert_proves, corners, hinf_norm, switching

import bilincontrol as bc
from bilincontrol.certificates._api import l2gain
from bilincontrol.certificates._attempts import BACK_OFF
from bilincontrol.certificates._certificate import Certificate
from bilincontrol.filters.unbiased._certificate import UnbiasedClaim, unbiased_claim
from bilincontrol.io._format import Reader
from bilincontrol.io._schema._registry import from_tree, upgraded
from bilincontrol.io._variables import read_variables
from bilincontrol.systems._posing import filter_errors

VERSION_1_FILE = Path(__file__).parents[1] / "io" / "samples" / "v1" / "lipschitz.npz"

# A plant made up for these tests: five states, two bilinear inputs, and two of three sensors free of noise.
FIVE_A = np.array(
    [
        [
            [-2, 1, 0.5, 0, 1],
            [-1, -2, 0, 0.5, -0.5],
            [0, 0.5, -2, 0, 1],
            [-0.5, -0.5, 0, -1.5, 0],
            [0, -0.5, -0.5, 0, -2],
        ],
        [
            [-0.2, 0.6, 0, 0.1, 0.2],
            [-0.4, 0.4, 0.2, 0, -0.1],
            [-0.2, 0.2, 0, 0, 0.2],
            [0.2, 0.4, 0, 0.1, 0],
            [0, 0, 0.1, 0, -0.2],
        ],
        [
            [0, 0.6, 0.1, 0, 0],
            [0.6, -0.6, 0, 0.2, 0],
            [-0.6, -0.6, -0.1, 0, 0],
            [0.2, -0.2, 0, 0, 0],
            [0.1, 0, 0, 0, 0.1],
        ],
    ]
)
FIVE_B = [[1, 0], [0, 1], [0.5, 0], [0, -0.5], [1, 1]]
FIVE_G = [[1, 0, 0], [0, 1, 0], [0.2, -0.3, 0], [0.5, 0.5, 0], [0.3, 0, 0]]
UNCERTAINTY = bc.NormBounded(
    Mx=[np.c_[[0.3, 0, 0.1, 0.2, 0]], np.c_[[0, 0.2, 0, 0, 0.1]], np.c_[[0.1, 0, 0, 0.1, 0]]],
    Ex=[[[0.5, 0.5, 0, 0, 0.5]], [[1, 0, 0, 0.5, 0]], [[0, 1, 0.5, 0, 0]]],
    My=[[0], [0], [0.2]],
    Ew=[[0.2, 0, 0.2]],
)
# The nonlinearity of the example in Gerard et al. (2008), whose plant is `lpv_example`, and its bound.
PAPER_KF = [np.zeros((2, 2)), np.diag([0.2, 0]), np.diag([0, 0.2])]
THREE_KF = [np.diag([0, 0.1, 0]), np.diag([0.1, 0, 0.1])]


def paper_f(t, z, u):
    return 0.2 * np.array([u[0] * np.sin(z[0]), u[1] * np.cos(z[1])])


def five_states(B=FIVE_B, shift=0):
    A = FIVE_A[0] + shift * np.diag([0, 0, 0, 0, 1])
    C = np.vstack([[[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [1, 0, 0, 1, 0]], np.eye(2, 5)])
    D = np.zeros((5, 5))
    D[2, 4] = 0.5
    roles = {"disturbances": [2, 3, 4], "targets": [3, 4]}
    return bc.bss(A, FIVE_A[1:], np.hstack([B, FIVE_G]), C, D, ubounds=[[-1, 1], [0, 2]], **roles)


def four_states(noise):
    e = bc.models.example1()
    return bc.estimation_plant(e.A, e.N[0], None, np.eye(4), e.C[0], noise, e.C[1], ubounds=(-1, 1))


def three_states():
    """Made up, as a plant on which an input-dependent Lyapunov matrix pays."""
    A = [[0.1, -0.4, 0.6], [0.6, -1.4, 0.4], [-0.4, -0.5, -1.9]]
    N = [[0.6, -0.3, -0.4], [-0.8, 1.3, 0.5], [-0.1, -0.5, -1.1]]
    return bc.estimation_plant(A, N, None, [0.2, 0.2, -1], [1, 0, 0], 0.5, np.eye(3), ubounds=(-0.5, 1.5))


def frozen_error(plant, filt, u):
    """From the disturbances to z - z_hat, in the state Psi x - eta."""
    w, p = [plant.input_labels.index(name) for name in plant.disturbances], len(plant.sensors)
    H, J = (M[0] + sum(ui * Mi for ui, Mi in zip(u, M[1:], strict=True)) for M in (filt.H, filt.J))
    shown, D = np.eye(filt.noutputs, filt.nstates), plant.D[:p, w]
    return control.ss(H, filt.Psi @ plant.B[:, w] - J @ D, shown, -shown @ filt.feedthrough @ D)


# The least gamma of each case, to four digits. None is published: they come from a separate implementation of the
# same inequalities, written from the equations of docs/unbiased.md without this package.
CASES = {
    "five states": (five_states, {}, 0.5310, 2),
    "unstable": (lambda: five_states(shift=3), {}, 0.5310, 2),
    "five states, rates": (five_states, {"rate_bounds": (-0.5, 0.5), "lam": 0.1}, 0.4870, 2),
    "uncertain": (lambda: five_states(np.zeros((5, 2))), {"uncertainty": UNCERTAINTY}, 0.5631, 2),
    "raised, exact sensor": (lambda: four_states(0), {"raise_order": True}, 4.9953, 2),
    "raised, noisy sensor": (lambda: four_states(0.5), {"raise_order": True}, 7.2975, 3),
    "nonlinear": (
        lambda: bc.models.lpv_example(independent=True),
        {"nonlinearity": paper_f, "lipschitz": PAPER_KF},
        0.9623,
        2,
    ),
    "three states": (three_states, {"lipschitz": THREE_KF}, 1.0788, 3),
    "three states, rates": (three_states, {"lipschitz": THREE_KF, "rate_bounds": (-0.5, 1)}, 0.9007, 3),
}


@functools.cache
def _designed(case):
    make, options, _, _ = CASES[case]
    plant = make()
    return plant, bc.unbiased_filter(plant, **options)


def designed(case):
    """The plant and its filter, as a pair of copies that a test may edit."""
    return copy.deepcopy(_designed(case))


@pytest.mark.parametrize("case", CASES)
def test_reference_values(case):
    plant, filt = designed(case)
    _, _, least, order = CASES[case]
    assert 0.999 * least <= filt.gamma <= 1.001 * BACK_OFF * least
    assert filt.nstates == order
    assert filt.proven
    C = plant.C[: len(plant.sensors)]
    for A, H, J in zip([plant.A, *plant.N], filt.H, filt.J, strict=False):
        assert np.abs(filt.Psi @ A - H @ filt.Psi - J @ C).max() < 1e-11
    assert max(hinf_norm(frozen_error(plant, filt, u)) for u in corners(plant)) <= filt.gamma
    assert max(np.abs(J).max() for J in filt.J) < 200


def test_the_papers_example_cancels_its_one_disturbance():
    """One scalar w drives state and sensor, so J_0 = G / D cancels it, and the least gamma is 0."""
    filt = bc.unbiased_filter(bc.models.lpv_example(), nonlinearity=paper_f, lipschitz=PAPER_KF)
    assert filt.gamma < 2e-3
    assert filt.J[0].ravel() == pytest.approx([0.8 / 0.9, 0.1 / 0.9], abs=0.01)
    # The paper's E passes noise, so gamma >= |E D| = 0.106. The least, 0.1135, has the same source as CASES.
    fixed = bc.unbiased_filter(bc.models.lpv_example(), lipschitz=PAPER_KF, feedthrough=[0.1177, -0.0057])
    assert 0.999 * 0.1135 <= fixed.gamma <= 1.002 * BACK_OFF * 0.1135


@pytest.mark.parametrize(
    ("H", "J", "certified", "printed"),
    [
        (
            [
                [[-3.1571, 0], [0.0093, -1.197]],
                [[-0.0012, 0.0794], [0.0089, 0.0505]],
                [[-0.0039, -0.2647], [0.0134, 0.0983]],
            ],
            [[2.6565, -0.1785], [-0.085, 0.0713], [0.1814, 0.0887]],
            0.8473,
            1.182,
        ),
        (
            [
                [[-3.2012, 0], [0.0138, -1.197]],
                [[-0.0004, 0.0794], [0.0093, 0.0505]],
                [[-0.0066, -0.2647], [0.0143, 0.0983]],
            ],
            [[2.6955, -0.1824], [-0.0857, 0.0709], [0.1838, 0.0879]],
            0.8494,
            1.16,
        ),
    ],
)
def test_printed_filters(H, J, certified, printed):
    """H, J and `printed` are those of Theorems 7 and 8 in Gerard et al. `certified` has the same source as CASES."""
    with pytest.warns(bc.BilinearWarning, match="Sylvester"):
        filt = bc.unbiased_analysis(bc.models.lpv_example(), H, J, [0.1177, -0.0057], lipschitz=PAPER_KF)
    assert filt.gamma == pytest.approx(certified, rel=1e-3)
    assert filt.gamma < printed


def test_rank_condition():
    # Sigma is 11 x 9 of rank 7, which leaves 4 free columns. That and the residual have the same source as CASES.
    assert bc.unbiased_rank_test(five_states()).freedom == 4
    assert not bc.unbiased_rank_test(five_states(), feedthrough=0)
    assert bc.unbiased_rank_test(four_states(0)).residual == pytest.approx(0.2823, abs=1e-4)
    with pytest.raises(bc.ArgumentError, match=r"0\.2823.*raise_order=True.*hinf_bilinear_filter"):
        bc.unbiased_filter(four_states(0))


def test_units_do_not_matter():
    plant = bc.similarity_transform(five_states(), np.diag([1e4, 1e-3, 1, 1e2, 1e-4]))
    fast = plant.replace(A=1e3 * plant.A, N=[1e3 * M for M in plant.N], B=1e3 * plant.B)
    scaled = np.diag([1e-3, 1, 1e4, 1e5, 1e5]) * fast
    filt = bc.unbiased_filter(scaled)
    assert filt.gamma / 1e5 == pytest.approx(designed("five states")[1].gamma, rel=2e-3)
    assert filter_errors(scaled, filt, "l2gain").tracking is not None


@pytest.mark.parametrize("seed", range(4))
def test_random_plants(seed):
    rng = np.random.default_rng(seed)
    A, N = rng.normal(size=(4, 4)) - 0.5 * np.eye(4), 0.2 * rng.normal(size=(4, 4))
    B, R, C, L = (rng.normal(size=shape) for shape in ((4, 1), (4, 2), (3, 4), (1, 4)))
    plant = bc.estimation_plant(A, N, B, R, C, np.diag([0, 0.3, 0.3]), L, ubounds=(0.2, 1.5))
    filt = bc.unbiased_filter(plant, raise_order=True)
    assert max(hinf_norm(frozen_error(plant, filt, u)) for u in corners(plant)) <= filt.gamma
    t = np.linspace(0, 2, 201)
    u = switching(plant, t, rng)

    def error(inputs, x0, offset):
        state, errors = np.r_[x0, filt.Psi @ x0 + offset], []
        for v in inputs.T:
            parts = [
                plant.freeze(v[0]),
                filt.freeze(v[0]),
                control.summing_junction(["z[0]", "-z_hat[0]"], "e"),
            ]
            loop = control.interconnect(parts, inplist=plant.input_labels, outlist="e").sample(t[1])
            errors.append((loop.C @ state + loop.D @ v).item())
            state = loop.A @ state + loop.B @ v
        return np.array(errors)

    assert np.linalg.norm(error(u, np.zeros(4), 0)) <= filt.gamma * np.linalg.norm(u[2:])
    u[2:] = 0
    np.testing.assert_allclose(
        *(error(u[:, ::5], x0, 1.0) for x0 in (np.zeros(4), 100 * rng.normal(size=4))), atol=1e-7
    )


def test_nonlinear_filter_runs_as_python_control_does():
    filt = bc.unbiased_filter(bc.models.lpv_example(independent=True), nonlinearity=paper_f, lipschitz=PAPER_KF)
    t, v = np.linspace(0, 2, 21), np.array([0.5, -0.8, 1.0])
    options = {"rtol": 1e-10, "atol": 1e-12}
    reference = control.input_output_response(filt, t, np.outer(v, t**0), [1, -1], solve_ivp_kwargs=options)
    ours = pickle.loads(pickle.dumps(filt)).estimate(t, u=v[:2], y=1, x0=[1, -1])
    np.testing.assert_allclose(ours.y, reference.y, atol=1e-6)


def test_warnings():
    plant = bc.models.lpv_example(independent=True)
    with pytest.warns(bc.BilinearWarning, match="Lipschitz"):
        bc.unbiased_filter(plant, nonlinearity=paper_f, lipschitz=0.05)
    filt = bc.unbiased_filter(three_states(), rate_bounds=(-0.5, 1), lam=0.1)
    with pytest.warns(bc.BilinearWarning, match="rate bounds"):
        filt.estimate([0, 0.1], u=[0, 1], y=0)


@pytest.mark.parametrize(
    ("plant", "options", "match"),
    [
        (five_states(), {"rate_bounds": (0.1, 1)}, "contain 0"),
        (five_states(), {"lam": 0.1}, "rate_bounds"),
        (five_states(), {"lam": 0, "rate_bounds": (-1, 1)}, "lam"),
        (five_states(), {"gamma": 0}, "gamma"),
        (five_states(), {"gamma": 0.4}, "least is 0.53"),
        (five_states(), {"uncertainty": UNCERTAINTY}, "through B"),
        (five_states(), {"uncertainty": UNCERTAINTY, "lipschitz": 1}, "combined"),
        (five_states(), {"lipschitz": np.eye(5)}, "only on them"),
        (five_states(), {"lipschitz": 1, "nonlinearity": lambda t, z, u: z[4]}, "only on those"),
        (five_states(), {"nonlinearity": paper_f}, "lipschitz"),
        (five_states(np.zeros((5, 2))), {"uncertainty": UNCERTAINTY, "feedthrough": np.ones((2, 3))}, "feedthrough"),
        (five_states(np.zeros((5, 2)), 3), {"uncertainty": UNCERTAINTY}, "No certificate found"),
        (bc.estimation_plant(-1, 1, None, 1, 1, 1, [[1], [2]], ubounds=(0, 1)), {}, "full row rank"),
        (control.c2d(five_states(), 0.1), {}, "continuous"),
        (five_states().replace(Bu=[np.ones((5, 5)), None, None, None, None]), {}, "Bu.*hinf_bilinear_filter"),
        (five_states().replace(Cu=[np.ones((5, 5)), None, None, None, None]), {}, "Cu.*hinf_bilinear_filter"),
        (five_states().replace(Du=[np.ones((5, 5)), None, None, None, None]), {}, "Du.*hinf_bilinear_filter"),
    ],
)
def test_refusals(plant, options, match):
    with pytest.raises(bc.BilinearError, match=match):
        bc.unbiased_filter(plant, **options)


def test_failures_have_reasons():
    with pytest.raises(bc.NoCertificateError) as caught:
        bc.unbiased_filter(five_states(), gamma=0.4)
    assert caught.value.reason is bc.FailureReason.TARGET_MISSED
    # H = 1 is unbiased for this plant, and unstable.
    with pytest.raises(bc.NoCertificateError, match="only sufficient") as caught:
        bc.unbiased_analysis(lag(), H=[1, 1], J=[-3, 0])
    assert caught.value.reason is bc.FailureReason.INFEASIBLE


def test_a_requested_gamma_is_met_with_a_smaller_gain():
    plant, tight = designed("three states")
    loose = bc.unbiased_filter(plant, lipschitz=THREE_KF, gamma=1.5)
    assert loose.gamma <= 1.5
    assert np.abs(loose.J).max() < np.abs(tight.J).max()


def test_the_design_logs_its_stages(caplog):
    with caplog.at_level(logging.INFO, logger="bilincontrol"):
        bc.unbiased_filter(lag())
    assert "the least gamma" in caplog.text
    assert "is proven" in caplog.text


def lag():
    """x' = (-2 + u) x + w, y = x + v, z = x, with |u| <= 1."""
    return bc.estimation_plant(-2, 1, None, 1, 1, 1, 1, ubounds=(-1, 1))


def test_analysis_matches_a_closed_form():
    # e' = (-3 + u) e + w - v has the gain sqrt(2) / 2, at u = 1.
    assert bc.unbiased_analysis(lag(), H=[-3, 1], J=[1, 0]).gamma == pytest.approx(np.sqrt(2) / 2, rel=1e-5)


# Certificates


def test_p_and_t_prove_gamma_independently():
    plant, filt = designed("unstable")
    certificate = filt.certificate
    assert isinstance(certificate, Certificate)
    np.testing.assert_array_equal(certificate.T, np.hstack([filt.Psi, -np.eye(2)]))
    assert_proves(certificate.P, filt.gamma, [frozen_error(plant, filt, u) for u in corners(plant)])


def test_p_and_t_prove_gamma_for_each_extreme_uncertainty():
    plant, filt = designed("uncertain")
    T = filt.certificate.T
    np.testing.assert_array_equal(T, np.block([[np.eye(5), np.zeros((5, 2))], [filt.Psi, -np.eye(2)]]))
    Mx = UNCERTAINTY.Mx
    Ex = np.array(UNCERTAINTY.Ex)
    My = np.array(UNCERTAINTY.My)
    Ew = np.array(UNCERTAINTY.Ew)
    vertices = []
    for u, delta in itertools.product(corners(plant), itertools.product((-1, 1), repeat=3)):
        factors = np.r_[1, u]
        A = sum(factors[i] * (FIVE_A[i] + delta[i] * Mx[i] @ Ex[i]) for i in range(3))
        G = FIVE_G + delta[0] * Mx[0] @ Ew
        C = plant.C[:3] + delta[0] * My @ Ex[0]
        D = plant.D[:3, 2:] + delta[0] * My @ Ew
        H = np.tensordot(factors, filt.H, 1)
        J = np.tensordot(factors, filt.J, 1)
        E = filt.feedthrough
        joint = control.ss(
            np.block([[A, np.zeros((5, 2))], [J @ C, H]]),
            np.vstack([G, J @ D]),
            np.hstack([plant.C[3:] - E @ C, -np.eye(2)]),
            -E @ D,
        )
        vertices.append(control.similarity_transform(joint, T))
    assert_proves(filt.certificate.P, filt.gamma, vertices)


def test_an_input_dependent_p_proves_gamma_independently():
    plant, filt = designed("five states, rates")
    certificate = filt.certificate
    inside = [np.array([0.3, 1.2])]
    for u, rate in itertools.product(corners(plant) + inside, itertools.product(*filt.rate_bounds)):
        P = certificate.P + np.tensordot(u, certificate.slopes, 1)
        P_rate = np.tensordot(rate, certificate.slopes, 1)
        error = frozen_error(plant, filt, u)
        # P^-1 dP/dt / 2, added to A, puts dP/dt into the usual inequality.
        shifted = control.ss(error.A + np.linalg.solve(P, P_rate) / 2, error.B, error.C, error.D)
        assert_proves(P, filt.gamma, [shifted])


def with_claim(certificate, claim):
    """A certificate of the same numbers for another claim. It has no seal, so only the mathematics can refuse it."""
    numbers = (getattr(certificate, name) for name in ("gamma", "P", "slopes", "F", "lam", "multipliers"))
    return bc.UnbiasedCertificate(*numbers, claim)


@pytest.mark.parametrize("matrix", ["offset", "slope"])
def test_the_check_refuses_a_biased_filter(matrix):
    """A is not in the vertex inequalities at all, so only the Sylvester equations can notice that it changed."""
    certificate = designed("five states")[1].certificate
    claim = unbiased_claim(certificate)
    assert with_claim(certificate, claim).check()
    A = copy.deepcopy(claim.problem.A)
    (A.offset if matrix == "offset" else A.terms[(1,)])[0, 4] += 1e-5
    problem = replace(claim.problem, plant=claim.problem.plant.with_matrices(A=A))
    assert not with_claim(certificate, UnbiasedClaim(problem, claim.gains)).check()


def test_the_check_refuses_an_indefinite_p():
    """An unstable filter meets the inequality with P < 0: here 2 P H + 1 + 2 P^2 / gamma^2 < 0, at P = -1 and H = 2."""
    plant = bc.estimation_plant(1, 0, None, 1, 1, 1, 1, ubounds=(1, 2))
    good = bc.unbiased_analysis(plant, H=[-2, 0], J=[3, 0], rate_bounds=(-1, 1)).certificate
    claim = unbiased_claim(good)
    unstable = replace(claim.gains, H=-claim.gains.H, J=claim.gains.J * (-1 / 3))
    claim = UnbiasedClaim(claim.problem, unstable)
    P = -np.eye(1)
    no_multipliers = np.zeros((2, 0))
    assert not bc.UnbiasedCertificate(10.0, P, np.zeros((0, 1, 1)), P, 0.0, no_multipliers, claim).check()
    # Nor may a slope that the inequality does not see make P(u) look positive.
    assert not bc.UnbiasedCertificate(10.0, P, np.full((1, 1, 1), 5.0), P, 0.0, no_multipliers, claim).check()


@pytest.mark.parametrize(
    ("case", "name", "forge"),
    [
        ("five states", "gamma", lambda gamma: 0.999 * gamma),
        ("five states", "gamma", lambda gamma: -gamma),
        ("five states", "gamma", lambda gamma: np.nan),
        ("five states", "P", lambda P: 0.5 * P),
        ("five states", "P", lambda P: P + np.array([[0, 1e-12], [0, 0]])),
        ("five states", "P", lambda P: np.eye(3)),
        ("five states", "lam", lambda lam: 0.1),
        ("three states", "multipliers", lambda S: 0 * S),
        ("three states", "multipliers", lambda S: S[:1]),
        ("three states", "multipliers", lambda S: S * [[1], [-1]]),
        ("uncertain", "multipliers", lambda S: S * np.r_[np.ones(len(S) - 1), 0][:, None]),
        ("three states, rates", "slopes", lambda slopes: 0 * slopes),
        ("three states, rates", "F", lambda F: -F),
        ("three states, rates", "lam", lambda lam: 0.0),
        ("three states, rates", "lam", lambda lam: 10 * lam),
    ],
)
def test_the_check_refuses_forged_numbers(case, name, forge):
    _, filt = designed(case)
    assert filt.proven
    setattr(filt.certificate, name, forge(getattr(filt.certificate, name)))
    assert not filt.certificate.check()
    assert not filt.proven


def test_a_certificate_vouches_for_no_other_filter():
    plant, filt = designed("five states")
    assert bc.UnbiasedFilter(plant, filt.certificate).proven
    assert not bc.UnbiasedFilter(five_states(shift=1), filt.certificate).proven


# Edits


def scale(array):
    array *= 1.5


EDITS = {
    "H": lambda plant, filt: scale(filt.H[1]),
    "J": lambda plant, filt: scale(filt.J[0]),
    "J as a list": lambda plant, filt: setattr(filt, "J", [(2 * J).tolist() for J in filt.J]),
    "feedthrough": lambda plant, filt: scale(filt.feedthrough),
    "Psi": lambda plant, filt: scale(filt.Psi),
    "own plant": lambda plant, filt: scale(filt.plant.B),
    "nonlinearity": lambda plant, filt: setattr(filt, "nonlinearity", sine),
    "ubounds": lambda plant, filt: scale(filt.ubounds),
    "rate_bounds": lambda plant, filt: scale(filt.rate_bounds),
    "no rate_bounds": lambda plant, filt: setattr(filt, "rate_bounds", None),
    "gamma": lambda plant, filt: setattr(filt, "gamma", 0.1),
    "user's plant": lambda plant, filt: scale(plant.A),
}


def sine(t, z, u):
    return np.full(5, np.sin(z[0]))


def constant_input_response(filt, t, known, y):
    """z_hat from rest, by SciPy's integrator on the filter's public attributes. For plants with E = I and Dz = 0."""
    count = len(known)
    factors = np.r_[1, known][: len(filt.H)]
    H = np.tensordot(factors, filt.H, 1)
    J = np.tensordot(factors, filt.J, 1)
    y = y - filt.plant.D[: len(y), :count] @ known

    def slope(time, eta):
        forcing = filt.plant.B[:, :count] @ known
        if filt.nonlinearity is not None:
            forcing = forcing + filt.nonlinearity(time, eta + filt.feedthrough @ y, known)
        return H @ eta + J @ y + filt.Psi @ forcing

    start = np.zeros(filt.nstates)
    eta = scipy.integrate.solve_ivp(slope, (t[0], t[-1]), start, t_eval=t, rtol=1e-11, atol=1e-13).y
    return eta + (filt.feedthrough @ y)[:, None]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_changes_what_runs_and_voids_the_claim(edit, tmp_path):
    plant, filt = designed("five states, rates")
    t = np.linspace(0, 0.5, 11)
    known = np.array([0.5, 1.2])
    y = np.array([1.0, -2.0, 0.5])
    filt.estimate(t, u=known, y=y)  # would fill any cache
    assert "proven" in str(filt)
    EDITS[edit](plant, filt)

    expected = constant_input_response(filt, t, known, y)
    np.testing.assert_allclose(filt.estimate(t, u=known, y=y).y, expected, atol=1e-6)
    inputs = np.outer(np.r_[known, y], np.ones(len(t)))
    by_control = control.input_output_response(filt, t, inputs, solve_ivp_kwargs={"rtol": 1e-9, "atol": 1e-11})
    np.testing.assert_allclose(by_control.y, expected, atol=1e-6)

    assert not filt.certificate.check()
    assert "proven" not in str(filt)
    with pytest.warns(bc.BilinearWarning, match="Nothing is proven"):
        assert "gamma" not in filt.to_c(tmp_path / "edited", 0.001)[1].read_text()
    for suffix in (".npz", ".mat"):
        bc.save(filt, tmp_path / f"edited{suffix}")
        functions = {"nonlinearity": sine} if edit == "nonlinearity" else {}
        loaded = bc.load(tmp_path / f"edited{suffix}", **functions)
        assert np.isnan(loaded.gamma)
        assert not loaded.certificate.check()
        np.testing.assert_allclose(loaded.estimate(t, u=known, y=y).y, expected, atol=1e-6)


def test_an_edit_of_a_state_space_plant_voids_the_claim():
    plant = control.ss(-1, [[1, 0]], [[1], [1]], [[0, 1], [0, 0]])
    filt = bc.unbiased_filter(plant, disturbances=[0, 1], targets=[1])
    assert filt.proven
    plant.A[0, 0] = 1
    assert not filt.proven


def test_the_residual_follows_an_edit():
    _, filt = designed("raised, noisy sensor")
    assert filt.sylvester_residual < 1e-13
    filt.plant.A[0, 1] += 0.1
    assert filt.sylvester_residual > 1e-3


def test_an_edit_to_another_shape_is_refused():
    _, filt = designed("five states")
    filt.H = filt.H[:2]
    with pytest.raises(bc.ArgumentError, match="H was edited"):
        filt.online(0.1)


@pytest.mark.parametrize("case", CASES)
def test_a_saved_filter_keeps_its_proof(case, tmp_path):
    _, filt = designed(case)
    bc.save(filt, tmp_path / "filter.mat")
    functions = {} if filt.nonlinearity is None else {"nonlinearity": filt.nonlinearity}
    loaded = bc.load(tmp_path / "filter.mat", **functions)
    assert loaded.proven
    assert loaded.gamma == filt.gamma
    np.testing.assert_array_equal(loaded.certificate.T, filt.certificate.T)
    scale(loaded.H[0])
    assert not loaded.certificate.check()


@pytest.mark.parametrize(
    "edit",
    [
        None,
        lambda tree: scale(tree["H"][0]),
        lambda tree: scale(tree["J"][0]),
        lambda tree: tree.update(gamma=0.1),
        lambda tree: scale(tree["plant"]["A"]),
        lambda tree: scale(tree["plant"]["ubounds"]),
    ],
)
def test_a_version_1_file_vouches_only_for_what_its_proof_covers(edit):
    """Version 1 saved an edited filter as if nothing had happened."""
    tree = Reader(read_variables(VERSION_1_FILE)[0]).tree
    if edit is not None:
        edit(tree)
    filt = from_tree(upgraded(tree, 1), {"nonlinearity": paper_f})
    np.testing.assert_array_equal(filt.H, tree["H"])
    assert filt.certificate.check() == (edit is None)
    assert ("proven" in str(filt)) == (edit is None)


# As a fixed-gain filter


def with_known_feedthrough():
    """The unstable plant, with known inputs that reach the sensors and the targets directly."""
    plant = five_states(shift=3)
    D = plant.D.copy()
    D[:, :2] = np.random.default_rng(0).normal(size=(5, 2))
    return plant.replace(D=D)


def test_the_error_system_leaves_out_an_unstable_plant():
    plant = with_known_feedthrough()
    filt = bc.unbiased_filter(plant)
    errors = filter_errors(plant, filt, "l2gain")
    np.testing.assert_array_equal(errors.coordinates(), filt.certificate.T)
    for u in corners(plant):
        got = errors.systems[0].at(u)
        expected = frozen_error(plant, filt, u)
        # The known inputs cancel.
        np.testing.assert_allclose(got.B, np.hstack([np.zeros((2, 2)), expected.B]), atol=1e-11)
        np.testing.assert_allclose(got.D, np.hstack([np.zeros((2, 2)), expected.D]), atol=1e-11)
        np.testing.assert_allclose(got.A, expected.A, atol=1e-11)
        np.testing.assert_allclose(got.C, expected.C, atol=1e-11)


def test_l2gain_and_worst_case_take_it_on_an_unstable_plant():
    plant, filt = designed("unstable")
    assert l2gain(plant, filt).gamma == pytest.approx(filt.gamma, rel=5e-3)
    frozen = max(hinf_norm(frozen_error(plant, filt, u)) for u in corners(plant))
    assert 0.95 * frozen <= bc.worst_case(plant, filt, steps=1000).gain <= filt.gamma


def test_the_error_system_keeps_the_state_of_another_plant():
    _, filt = designed("five states")
    assert filter_errors(five_states().replace(A=FIVE_A[0] + 1e-9), filt, "l2gain").tracking is None


def test_an_analysis_says_that_it_leaves_out_the_nonlinearity(recwarn):
    plant, filt = designed("nonlinear")
    filter_errors(plant, filt, "worst_case")
    assert not recwarn
    with pytest.warns(bc.BilinearWarning, match="l2gain leaves out"):
        filter_errors(plant, filt, "l2gain")


@pytest.mark.parametrize("E", [None, np.diag([2, 1, 1, 0.5, 1])])
def test_linearize_is_exact(E):
    filt = bc.unbiased_filter(with_known_feedthrough().replace(E=E), raise_order=True)
    rng = np.random.default_rng(0)
    x = rng.normal(size=filt.nstates)
    v = rng.normal(size=5)
    linear = control.linearize(filt, x, v)
    # The right side is quadratic in (x, v), so a central difference of any length is exact.
    A = np.column_stack([filt.dynamics(0, x + d, v) - filt.dynamics(0, x - d, v) for d in np.eye(len(x))]) / 2
    B = np.column_stack([filt.dynamics(0, x, v + d) - filt.dynamics(0, x, v - d) for d in np.eye(5)]) / 2
    np.testing.assert_allclose(linear.A, A, atol=1e-11)
    np.testing.assert_allclose(linear.B, B, atol=1e-11)
    np.testing.assert_allclose(linear.C @ x + linear.D @ v, filt.output(0, x, v), atol=1e-11)


def test_linearize_covers_the_nonlinearity():
    _, filt = designed("nonlinear")
    # At z = 0 and u = (1, 0), f has the slope diag(0.2, 0).
    expected = filt.H[0] + filt.H[1] + filt.Psi @ np.diag([0.2, 0])
    np.testing.assert_allclose(control.linearize(filt, [0, 0], [1, 0, 0]).A, expected, atol=1e-6)


def test_sampling_converges_to_the_continuous_filter():
    _, filt = designed("five states")
    known = np.array([0.5, 1.2])
    y = np.array([1.0, -2.0, 0.5])
    errors = []
    for period in (0.002, 0.001):
        sampled = control.c2d(filt, period)
        assert sampled.dt == period
        assert not hasattr(sampled, "gamma")
        t = period * np.arange(round(0.5 / period))
        errors.append(np.abs(sampled.estimate(t, u=known, y=y).y - constant_input_response(filt, t, known, y)).max())
    assert errors[1] < 1e-3
    assert errors[1] / errors[0] == pytest.approx(0.5, abs=0.05)  # first order, as `BilinearSS.sample` says


def test_a_sampled_nonlinear_filter_runs_and_saves(tmp_path):
    _, filt = designed("nonlinear")
    sampled = control.c2d(filt, 0.05, name="digital")
    t = 0.05 * np.arange(20)
    known = np.array([0.5, -0.8])
    expected = constant_input_response(filt, t, known, np.ones(1))
    scale(filt.H[0])  # must not reach the sampled filter
    bc.save(sampled, tmp_path / "sampled.mat")
    for each in (sampled, bc.load(tmp_path / "sampled.mat", nonlinearity=paper_f)):
        assert (each.dt, each.name) == (0.05, "digital")
        assert "gamma" not in str(each)
        np.testing.assert_allclose(each.estimate(t, u=known, y=1).y, expected, atol=1e-6)
        by_control = control.input_output_response(each, t, np.outer([*known, 1], np.ones(len(t))))
        np.testing.assert_allclose(by_control.y, expected, atol=1e-6)
    with pytest.raises(bc.ArgumentError, match="dt"):
        sampled.online(0.1)
    with pytest.raises(bc.ArgumentError, match="zoh"):
        control.c2d(filt, 0.05, "tustin")


@pytest.mark.skipif(shutil.which("cc") is None, reason="needs a C compiler")
def test_a_sampled_nonlinear_filter_exports(tmp_path):
    sampled = control.c2d(designed("nonlinear")[1], 0.05)
    with pytest.warns(bc.BilinearWarning, match="Nothing is proven"):
        source, header = sampled.to_c(tmp_path / "digital")
    assert "gamma" not in header.read_text()
    (tmp_path / "main.c").write_text(
        """
        #include <math.h>
        #include <stdio.h>
        #include "digital.h"
        void digital_nonlinearity(double t, const double *z, const double *u, double *f)
        {
            f[0] = 0.2 * u[0] * sin(z[0]);
            f[1] = 0.2 * u[1] * cos(z[1]);
        }
        int main(void)
        {
            double u[] = {0.5, -0.8}, y[] = {1.0}, z[2];
            digital_state state;
            digital_init(&state);
            for (int k = 0; k < 20; k++) digital_step(&state, u, y, z);
            printf("%.17g %.17g", z[0], z[1]);
        }
        """
    )
    subprocess.run(["cc", source, tmp_path / "main.c", "-lm", "-o", tmp_path / "main"], check=True)
    printed = subprocess.run([tmp_path / "main"], check=True, capture_output=True, text=True).stdout
    expected = sampled.estimate(0.05 * np.arange(20), u=[0.5, -0.8], y=1).y[:, -1]
    np.testing.assert_allclose(np.array(printed.split(), float), expected, rtol=1e-10)
