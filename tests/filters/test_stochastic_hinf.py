import control
import numpy as np
import pytest

import bilincontrol as bc


def n1(alpha=0.5, a12=0.3, c11=1.0, noise=1.0):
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


N2 = [n1(a12=0.15, c11=0.8), n1(a12=0.45, c11=1.2)]
FIXED = ([[0.1, 0.1], [-0.3, 0.3]], [0.5, 0.1], [1, -1])


@pytest.mark.parametrize(
    ("plant", "gamma"),
    [
        (n1(), 1.090629),
        (n1(-0.5), 1.159445),
        (n1(0), 1.119599),
        (n1(1), 1.069367),
        (n1(noise=0), 0.587915),
        (N2, 1.361687),
        (N2[0], 1.191544),
        (N2[1], 1.014805),
        (bc.models.tracking(15000, sigma=0), 3.885514),
    ],
)
def test_least_gamma(plant, gamma):
    filt = bc.stochastic_hinf_filter(plant)
    assert filt.gamma == pytest.approx(gamma, rel=1e-4)
    for vertex in plant if isinstance(plant, list) else [plant]:
        assert bc.stochastic_gain(vertex, filt) <= filt.gamma * (1 + 1e-6)


@pytest.mark.parametrize(
    ("plant", "gamma", "bound"),
    [
        (n1(), 1.3, 1.030819),
        (n1(), 1.5, 1.007236),
        (n1(), 2, 0.988886),
        (n1(), 300, 0.974492),
        (N2, 1.5, 1.328673),
        (N2, 2, 1.2189),
    ],
)
def test_mixed_bound(plant, gamma, bound):
    filt = bc.stochastic_hinf_filter(plant, gamma)
    assert (filt.gamma, filt.variance_bound) == pytest.approx((gamma, bound), rel=1e-4)


def test_analysis_of_a_given_filter():
    assert bc.stochastic_gain(n1(), FIXED) == pytest.approx(1.310507, rel=1e-6)
    assert bc.error_variance(n1(), control.ss(FIXED[0], np.c_[FIXED[1]], FIXED[2], 0, True)) == pytest.approx(
        0.992194, rel=1e-6
    )
    assert bc.is_mean_square_stable(n1(), FIXED)
    assert not bc.is_mean_square_stable(n1(), (1.1 * np.eye(2), *FIXED[1:]))


def test_monte_carlo_agrees_with_the_variance():
    plant, t = n1(), np.arange(2000)
    filt, run = bc.stochastic_hinf_filter(plant, 1.5), plant.simulate(t, paths=100, seed=1)
    errors = [run.y[1, k] - filt.estimate(t, y=run.y[0, k]).y[0] for k in range(100)]
    assert bc.error_variance(plant, filt) == pytest.approx(0.97748, rel=1e-3)
    assert np.var(np.array(errors)[:, 50:]) == pytest.approx(0.97748, rel=0.02)


def test_tracking_gives_the_printed_filter():
    filt = bc.stochastic_hinf_filter([bc.models.tracking(900), bc.models.tracking(15000)], 30, 1e-4)
    print(filt.A, 15000 * filt.B, filt.C, filt.variance_bound)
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
    p, T = n1(), np.diag([1e4, 1e-3])
    S = np.linalg.inv(T)
    noises = {"dA": T @ p.dA @ S, "dB": T @ p.dB, "dC": 1e5 * p.dC @ S, "correlation": p.correlation}
    plant = bc.MultiplicativeSS(T @ p.A @ S, T @ p.B, 1e5 * p.C @ S, 1e5 * p.D, 1e-6 * p.L @ S, **noises)
    assert bc.stochastic_hinf_filter(plant).gamma == pytest.approx(1.090629e-6, rel=1e-4)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: bc.stochastic_hinf_filter(bc.models.tracking(900)), "not mean-square stable.*leak"),
        (lambda: bc.stochastic_hinf_filter(n1(), 1), "not above the optimum, 1.09"),
        (lambda: bc.stochastic_hinf_filter(n1(), -1), "gamma"),
        (lambda: bc.stochastic_hinf_filter(n1(), leak=-1), "leak"),
        (lambda: bc.stochastic_hinf_filter([]), "not empty"),
        (lambda: bc.stochastic_hinf_filter([n1(), n1(0)]), "correlation"),
        (lambda: n1(1.2), "correlation"),
        (lambda: n1(a12=np.nan), "NaN"),
        (lambda: bc.MultiplicativeSS(0.5, 1, 1, 1, 1, dA=[np.eye(2), None]), r"dA\[0\]"),
    ],
)
def test_refusals(call, match):
    with pytest.raises(bc.BilinearError, match=match):
        call()
