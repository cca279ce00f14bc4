"""What a design is judged against: the lower bound with feedthrough, no filter, and the warnings."""

from types import SimpleNamespace

import control
import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la
from helpers import hinf_norm

import bilincontrol as bc
from bilincontrol.filters.hinf._lower_bound import frozen_bounds
from bilincontrol.filters.hinf._no_filter import no_filter_gain
from bilincontrol.filters.hinf._verdict import complaint
from bilincontrol.numerics._delta import cayley
from bilincontrol.systems._lpv import LPVSystem


def example(seed, discrete, radius=0.8):
    """From three disturbances to a sensor and two targets."""
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.normal(size=(3, 3)) for _ in range(4))
    poles = la.eigvals(A)
    A = radius * A / abs(poles).max() if discrete else A - (poles.real.max() + 1 - radius) * np.eye(3)
    return A, B * (1 if discrete else 0.2), C, D


def least_gain_by_lmi(A, B, C, D, discrete, feedthrough):
    """The bounded-real lemma for the observer with the gains G = P^-1 W and H."""
    P, W, level = cp.Variable((3, 3), symmetric=True), cp.Variable((3, 1)), cp.Variable()
    H = cp.Variable((2, 1)) if feedthrough else np.zeros((2, 1))
    y, z = np.vsplit(np.hstack([C, D]), [1])
    motion, error, x, d = P @ np.hstack([A, B]) - W @ y, z - H @ y, np.eye(3, 6), np.eye(3, 6, 3)
    if discrete:
        zero = np.zeros((3, 2))
        rows = [[-x.T @ P @ x - level * d.T @ d, motion.T, error.T], [motion, -P, zero], [error, zero.T, -np.eye(2)]]
    else:
        rows = [[x.T @ motion + motion.T @ x - level * d.T @ d, error.T], [error, -np.eye(2)]]
    cp.Problem(cp.Minimize(level), [cp.bmat(rows) << 0, P >> 0]).solve(solver="CLARABEL")
    return np.sqrt(level.value)


def bound(matrices, discrete, feedthrough):
    return frozen_bounds([(LPVSystem.linear(*matrices, discrete), np.zeros(0))], 1, feedthrough)[0].gamma


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("radius", [0.3, 1.2], ids=["stable", "unstable"])
def test_the_lower_bound_is_the_optimum_of_the_lmi(discrete, radius):
    ratios = []
    for seed in range(4):
        matrices = example(seed, discrete, radius)
        bounds = [bound(matrices, discrete, feedthrough) for feedthrough in (False, True)]
        optima = [least_gain_by_lmi(*matrices, discrete, feedthrough) for feedthrough in (False, True)]
        np.testing.assert_allclose(bounds, optima, rtol=1e-3)
        ratios.append(bounds[0] / bounds[1])
    assert max(ratios) > 1.01 or radius > 1  # the two kinds of filter do differ in these cases


@pytest.mark.parametrize("seed", range(3))
def test_the_cayley_transform_keeps_the_bound_with_feedthrough(seed):
    A, B, C, D = example(seed, True)
    continuous = cayley((A - np.eye(3)) / 0.1, B / 0.1, C, D, 0.1)
    assert bound(continuous, False, True) == pytest.approx(least_gain_by_lmi(A, B, C, D, True, True), rel=1e-3)


@pytest.mark.parametrize("discrete", [False, True])
def test_the_gain_of_no_filter(discrete):
    cases = [example(seed, discrete) for seed in range(3)]
    plants = [LPVSystem.linear(*matrices, discrete) for matrices in cases]
    W = np.diag([2.0, 0.5])
    norm = max(hinf_norm(control.ss(A, B, W @ C[1:], W @ D[1:], discrete)) for A, B, C, D in cases)
    assert 0.97 * norm < no_filter_gain(plants, slice(1, None), plants[0].static(W)) <= norm * (1 + 1e-8)
    unstable = LPVSystem.linear(*example(0, discrete, 1.2), discrete)
    assert no_filter_gain([*plants, unstable], slice(1, None), plants[0].static(W)) == np.inf


def typical(rms, kalman, target):
    return SimpleNamespace(rms=rms, rms_kalman=kalman, rms_target=target, excess=rms / kalman - 1)


def worst_case(gamma, lower, no_filter):
    return SimpleNamespace(rms=None, gamma=gamma, gamma_lower=lower, gamma_no_filter=no_filter)


@pytest.mark.parametrize(
    ("filt", "words"),
    [
        (typical(0.96, 0.95, 1), "Even the Kalman filter"),
        (typical(0.95, 0.6, 1), "hardly beats no filter's"),
        (typical(0.3, 0.1, np.inf), "3 times the Kalman"),
        (worst_case(0.95, 0.2, 1), "hardly beats no filter"),
        (worst_case(0.5, 0.01, 1), "50 times its lower bound"),
    ],
)
def test_a_filter_of_little_use_gets_a_warning(filt, words):
    assert words in complaint(filt, can_grow=True, robust=False)
    assert "higher order" not in complaint(filt, can_grow=False, robust=False)


@pytest.mark.parametrize("filt", [typical(0.15, 0.1, 1), worst_case(0.5, 0.2, 1), worst_case(0.5, 0, None)])
def test_a_useful_one_gets_none(filt):
    assert complaint(filt, can_grow=True, robust=False) is None


@pytest.mark.parametrize(("proven", "warned"), [(1.02, True), (None, True), (1.3, False)])
def test_gamma_is_set_beside_that_of_no_filter_under_switching(proven, warned):
    text = complaint(worst_case(0.95, 0.9, 1), can_grow=True, robust=False, prove_no_filter=lambda: proven)
    assert (text is not None) == warned


@pytest.mark.parametrize(("period", "dt"), [(0, None), (0, 0.1), (0.1, None)])
def test_a_design_whose_sensor_is_drowned_in_noise_warns(period, dt):
    plant = bc.estimation_plant(-2, 0.5, None, 1, 1, 100, 1, ubounds=(0, 1))
    with pytest.warns(bc.BilinearWarning, match="hardly beats no filter"):
        bc.hinf_bilinear_filter(control.c2d(plant, period) if period else plant, dt=dt, weights={"w": 2}, starts=1)


def test_a_robust_filter_may_be_far_from_the_nominal_kalman_filter():
    assert complaint(typical(0.3, 0.1, 1), can_grow=True, robust=True) is None
