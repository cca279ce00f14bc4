import pickle

import control
import numpy as np
import pytest
from helpers import corners, hinf_norm, switching

import bilincontrol as bc

F1_A = np.array(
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
F1_B = [[1, 0], [0, 1], [0.5, 0], [0, -0.5], [1, 1]]
F1_G = [[1, 0, 0], [0, 1, 0], [0.2, -0.3, 0], [0.5, 0.5, 0], [0.3, 0, 0]]
F1R = bc.NormBounded(
    Mx=[np.c_[[0.3, 0, 0.1, 0.2, 0]], np.c_[[0, 0.2, 0, 0, 0.1]], np.c_[[0.1, 0, 0, 0.1, 0]]],
    Ex=[[[0.5, 0.5, 0, 0, 0.5]], [[1, 0, 0, 0.5, 0]], [[0, 1, 0.5, 0, 0]]],
    My=[[0], [0], [0.2]],
    Ew=[[0.2, 0, 0.2]],
)
G_KF = [np.zeros((2, 2)), np.diag([0.2, 0]), np.diag([0, 0.2])]
G3_KF = [np.diag([0, 0.1, 0]), np.diag([0.1, 0, 0.1])]


def g_f(t, z, u):
    return 0.2 * np.array([u[0] * np.sin(z[0]), u[1] * np.cos(z[1])])


def f1(B=F1_B, shift=0):
    A = F1_A[0] + shift * np.diag([0, 0, 0, 0, 1])
    C = np.vstack([[[0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [1, 0, 0, 1, 0]], np.eye(2, 5)])
    D = np.zeros((5, 5))
    D[2, 4] = 0.5
    roles = {"disturbances": [2, 3, 4], "targets": [3, 4]}
    return bc.bss(A, F1_A[1:], np.hstack([B, F1_G]), C, D, ubounds=[[-1, 1], [0, 2]], **roles)


def f2(noise):
    e = bc.models.example1()
    return bc.estimation_plant(e.A, e.N[0], None, np.eye(4), e.C[0], noise, e.C[1], ubounds=(-1, 1))


def g3():
    A = [[0.1, -0.4, 0.6], [0.6, -1.4, 0.4], [-0.4, -0.5, -1.9]]
    N = [[0.6, -0.3, -0.4], [-0.8, 1.3, 0.5], [-0.1, -0.5, -1.1]]
    return bc.estimation_plant(A, N, None, [0.2, 0.2, -1], [1, 0, 0], 0.5, np.eye(3), ubounds=(-0.5, 1.5))


def frozen_error(plant, filt, u):
    """From the disturbances to z - z_hat, in the state Psi x - eta."""
    w, p = [plant.input_labels.index(name) for name in plant.disturbances], len(plant.sensors)
    H, J = (M[0] + sum(ui * Mi for ui, Mi in zip(u, M[1:], strict=True)) for M in (filt.H, filt.J))
    shown, D = np.eye(filt.noutputs, filt.nstates), plant.D[:p, w]
    return control.ss(H, filt.Psi @ plant.B[:, w] - J @ D, shown, -shown @ filt.feedthrough @ D)


CASES = {
    "F1": (f1, {}, 0.5310, 2),
    "F1 unstable": (lambda: f1(shift=3), {}, 0.5310, 2),
    "F1 rates": (f1, {"rate_bounds": (-0.5, 0.5), "lam": 0.1}, 0.4870, 2),
    "F1R": (lambda: f1(np.zeros((5, 2))), {"uncertainty": F1R}, 0.5631, 2),
    "F2": (lambda: f2(0), {"raise_order": True}, 4.9953, 2),
    "F2N": (lambda: f2(0.5), {"raise_order": True}, 7.2975, 3),
    "G2": (
        lambda: bc.models.lpv_example(independent=True),
        {"nonlinearity": g_f, "lipschitz": G_KF},
        0.9623,
        2,
    ),
    "G3": (g3, {"lipschitz": G3_KF}, 1.0788, 3),
    "G3 rates": (g3, {"lipschitz": G3_KF, "rate_bounds": (-0.5, 1)}, 0.9007, 3),
}


@pytest.mark.parametrize("case", CASES)
def test_reference_values(case):
    make, options, gamma, order = CASES[case]
    plant = make()
    filt = bc.unbiased_filter(plant, **options)
    print(case, filt.gamma)
    assert 0.998 * gamma <= filt.gamma <= 1.01 * gamma
    assert filt.nstates == order
    C = plant.C[: len(plant.sensors)]
    for A, H, J in zip([plant.A, *plant.N], filt.H, filt.J, strict=False):
        assert np.abs(filt.Psi @ A - H @ filt.Psi - J @ C).max() < 1e-8
    assert max(hinf_norm(frozen_error(plant, filt, u)) for u in corners(plant)) <= filt.gamma
    assert max(np.abs(J).max() for J in filt.J) < 200


def test_g1_cancels_its_one_disturbance():
    filt = bc.unbiased_filter(bc.models.lpv_example(), nonlinearity=g_f, lipschitz=G_KF)
    assert filt.gamma < 2e-3
    assert filt.J[0].ravel() == pytest.approx([0.8889, 0.1111], abs=0.01)
    fixed = bc.unbiased_filter(bc.models.lpv_example(), lipschitz=G_KF, feedthrough=[0.1177, -0.0057])
    assert fixed.gamma == pytest.approx(0.1135, rel=0.011)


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
    with pytest.warns(bc.BilinearWarning, match="Sylvester"):
        filt = bc.unbiased_analysis(bc.models.lpv_example(), H, J, [0.1177, -0.0057], lipschitz=G_KF)
    assert filt.gamma == pytest.approx(certified, rel=1e-3)
    assert filt.gamma < printed


def test_rank_condition():
    assert bc.unbiased_rank_test(f1()).freedom == 4
    assert not bc.unbiased_rank_test(f1(), feedthrough=0)
    assert bc.unbiased_rank_test(f2(0)).residual == pytest.approx(0.2823, abs=1e-4)
    with pytest.raises(bc.ArgumentError, match=r"0\.2823.*raise_order=True.*hinf_bilinear_filter"):
        bc.unbiased_filter(f2(0))


def test_units_do_not_matter():
    plant = bc.similarity_transform(f1(), np.diag([1e4, 1e-3, 1, 1e2, 1e-4]))
    fast = plant.replace(A=1e3 * plant.A, N=[1e3 * M for M in plant.N], B=1e3 * plant.B)
    assert bc.unbiased_filter(np.diag([1e-3, 1, 1e4, 1e5, 1e5]) * fast).gamma / 1e5 == pytest.approx(0.533, rel=0.006)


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
    filt = bc.unbiased_filter(bc.models.lpv_example(independent=True), nonlinearity=g_f, lipschitz=G_KF)
    t, v = np.linspace(0, 2, 21), np.array([0.5, -0.8, 1.0])
    options = {"rtol": 1e-10, "atol": 1e-12}
    reference = control.input_output_response(filt, t, np.outer(v, t**0), [1, -1], solve_ivp_kwargs=options)
    ours = pickle.loads(pickle.dumps(filt)).estimate(t, u=v[:2], y=1, x0=[1, -1])
    np.testing.assert_allclose(ours.y, reference.y, atol=1e-6)


def test_warnings():
    plant = bc.models.lpv_example(independent=True)
    with pytest.warns(bc.BilinearWarning, match="Lipschitz"):
        bc.unbiased_filter(plant, nonlinearity=g_f, lipschitz=0.05)
    filt = bc.unbiased_filter(g3(), rate_bounds=(-0.5, 1), lam=0.1)
    with pytest.warns(bc.BilinearWarning, match="rate bounds"):
        filt.estimate([0, 0.1], u=[0, 1], y=0)
    filt.certificate.gamma *= 0.98
    assert not filt.certificate.check()


@pytest.mark.parametrize(
    ("plant", "options", "match"),
    [
        (f1(), {"rate_bounds": (0.1, 1)}, "contain 0"),
        (f1(), {"lam": 0.1}, "rate_bounds"),
        (f1(), {"lam": 0, "rate_bounds": (-1, 1)}, "lam"),
        (f1(), {"gamma": 0}, "gamma"),
        (f1(), {"gamma": 0.4}, "least is 0.53"),
        (f1(), {"uncertainty": F1R}, "through B"),
        (f1(), {"uncertainty": F1R, "lipschitz": 1}, "combined"),
        (f1(), {"lipschitz": np.eye(5)}, "only on them"),
        (f1(), {"lipschitz": 1, "nonlinearity": lambda t, z, u: z[4]}, "only on those"),
        (f1(), {"nonlinearity": g_f}, "lipschitz"),
        (f1(np.zeros((5, 2))), {"uncertainty": F1R, "feedthrough": np.ones((2, 3))}, "feedthrough"),
        (f1(np.zeros((5, 2)), 3), {"uncertainty": F1R}, "No certificate found"),
        (bc.estimation_plant(-1, 1, None, 1, 1, 1, [[1], [2]], ubounds=(0, 1)), {}, "full row rank"),
        (control.c2d(f1(), 0.1), {}, "continuous"),
    ],
)
def test_refusals(plant, options, match):
    with pytest.raises(bc.BilinearError, match=match):
        bc.unbiased_filter(plant, **options)
