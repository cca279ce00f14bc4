"""The Kalman filter on awkward input: diffuse priors, exact sensors, masks, and other coordinates and units."""

import math
from fractions import Fraction

import control
import numpy as np
import pytest

import bilincontrol as bc

H = 0.125
FORMS = ["discrete", "sampled", "bucy"]


def chain_step(time):
    """The transition matrix of three integrators."""
    return np.array([[1, time, time**2 / 2], [0, 1, time], [0, 0, 1]])


def exact_inverse(M):
    rows = np.array([[Fraction(entry) for entry in row] for row in np.hstack([M, np.eye(len(M))])])
    for k in range(len(M)):
        rows[k] /= rows[k, k]
        for i in set(range(len(M))) - {k}:
            rows[i] -= rows[i, k] * rows[k]
    return rows[:, len(M) :].astype(float)


def chain_filter(form, T, RN, P0):
    A = chain_step(H) if form == "discrete" else np.eye(3, k=1)
    inverse = np.linalg.inv(T)
    plant = bc.bss(T @ A @ inverse, None, T[:, 2:], inverse[:1], dt=H if form == "discrete" else 0, disturbances=0)
    return bc.ltv_kalman(plant, 0, RN, P0, sampled=form == "sampled")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("P0", "RN"), [(1e15, 1e-6), (1e20, 1.0)])
@pytest.mark.parametrize("rotated", [False, True])
def test_a_diffuse_prior_gives_least_squares(form, P0, RN, rotated):
    rng = np.random.default_rng(0)
    T = np.linalg.qr(rng.normal(size=(3, 3)))[0] if rotated else np.eye(3)
    t = H * np.arange(30)
    y = 3 + 2 * t + rng.normal(size=len(t))
    result = chain_filter(form, T, RN, P0).estimate(t, y=y)
    for k in (2, 29):
        ago = np.array([Fraction(time - t[k]) for time in t[: k + 1]])
        if form == "bucy":
            # The integrals of 1, s and s^2 / 2, and of their products, over the held samples.
            rows = np.array([np.diff(ago ** (i + 1)) / math.factorial(i + 1) for i in range(3)])
            powers = np.add.outer(range(3), range(3)) + 1
            normal = -(ago[0] ** powers.astype(object)) / (powers * np.outer([1, 1, 2], [1, 1, 2]))
        else:
            rows = np.array([ago**i / math.factorial(i) for i in range(3)])
            normal = rows @ rows.T
        inverse = exact_inverse(normal)
        fit = inverse @ rows.astype(float) @ y[: rows.shape[1]]
        np.testing.assert_allclose(T.T @ result.covariance[k] @ T, RN * inverse, rtol=1e-5)
        np.testing.assert_allclose(T.T @ result.states[:, k], fit, rtol=1e-5, atol=1e-8)


def test_a_run_that_is_saved_while_still_diffuse_resumes_exactly(tmp_path):
    run = chain_filter("discrete", np.eye(3), 1e-6, 1e15).online()
    run.step(None, 1.0)
    bc.save(run, tmp_path / "run.npz")
    resumed = bc.load(tmp_path / "run.npz")
    for y in (2.0, 2.5, 4.0):
        np.testing.assert_array_equal(resumed.step(None, y), run.step(None, y))
    np.testing.assert_array_equal(resumed.covariance, run.covariance)


@pytest.mark.parametrize("form", ["discrete", "sampled"])
@pytest.mark.parametrize("shared_noise", [False, True])
def test_a_rounded_combination_of_other_sensors_changes_nothing(form, shared_noise):
    t = H * np.arange(30)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A, B, C = 0.3 * rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), rng.normal(size=(2, 4))
        if seed % 2:
            C[:, 2:] = 0
        y = rng.normal(size=(2, len(t)))
        estimates = []
        for mix in (np.eye(2), np.vstack([np.eye(2), rng.normal(size=2)])):
            plant = bc.bss(A, None, B, mix @ C, dt=H if form == "discrete" else 0, disturbances=[0, 1])
            filt = bc.ltv_kalman(plant, 1, shared_noise * mix @ mix.T, 100, sampled=form == "sampled")
            estimates.append(filt.estimate(t, y=np.round(mix @ y, 6)).states)
        np.testing.assert_allclose(*estimates, rtol=1e-6, atol=1e-6)


def test_an_exact_sensor_of_a_conserved_sum_is_used_once():
    A = np.array([[0.7, 0.1], [0.3, 0.9]])
    filt = bc.ltv_kalman(bc.bss(A, None, [[1], [-1]], [[0.3, 0.3]], dt=1, disturbances=0), 1, 0)
    t = np.arange(500)
    y = 1 + 1e-6 * np.sin(t)
    np.testing.assert_allclose(filt.estimate(t, y=y).states, filt.estimate(t, y=np.where(t, np.nan, y)).states)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(3))
def test_estimates_do_not_depend_on_coordinates_or_units(form, seed):
    rng = np.random.default_rng(seed)
    A, B, C = 0.4 * rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), rng.normal(size=(2, 4))
    y = rng.normal(size=(2, 40))

    def moments(T, units, second):
        inverse = np.linalg.inv(T)
        rate, dt = (1, H * second) if form == "discrete" else (1 / second, 0)
        plant = bc.bss(rate * T @ A @ inverse, None, T @ B, units[:, None] * C @ inverse, dt=dt, disturbances=[0, 1])
        RN = units**2 * (second if form == "bucy" else 1)
        filt = bc.ltv_kalman(plant, rate, RN, T @ T.T, sampled=form == "sampled")
        result = filt.estimate(H * second * np.arange(40), y=units[:, None] * y)
        return inverse @ result.states, inverse @ result.covariance @ inverse.T

    T = 10 ** rng.uniform(-4, 4, (4, 1)) * np.linalg.qr(rng.normal(size=(4, 4)))[0]
    changed = moments(T, 10 ** rng.uniform(-4, 4, 2), 1e3)
    for got, expected in zip(changed, moments(np.eye(4), np.ones(2), 1), strict=True):
        np.testing.assert_allclose(got, expected, atol=1e-7)


def test_a_QN_that_nothing_carries_draws_a_warning():
    with pytest.warns(bc.BilinearWarning, match="QN has no effect"):
        bc.ltv_kalman(control.ss(-1, 1, 1, 0), 5, 1)


def test_masks_in_lists_are_gaps():
    plant = bc.bss(0.9, None, [[1, 1]], [[1], [1]], dt=1, disturbances=[0, 1])
    filt = bc.ltv_kalman(plant, 1, 1)
    t, first, second = [0, 1, 2], np.ma.masked_equal([1, -999, 1], -999), [1, 2, 3]
    expected = filt.estimate(t, y=[[1, np.nan, 1], second]).states
    for y in ([first, second], (list(first), second), list(np.ma.vstack([first, second]).T)):
        np.testing.assert_array_equal(filt.estimate(t, y=y).states, expected)
    with pytest.raises(bc.ArgumentError, match="masked"):
        bc.simulate(plant, t, [first, second])
