import control
import numpy as np
import pytest
import scipy.linalg as la
from filterpy.kalman import KalmanFilter
from helpers import random_plant, switching
from scipy.integrate import solve_ivp

import bilincontrol as bc

EXAMPLE = bc.models.example1()
TIGHT = {"solve_ivp_kwargs": {"rtol": 1e-10, "atol": 1e-12}}


def test_kalman_bucy_agrees_with_its_differential_equations():
    def signals(t):
        return np.array([np.sin(0.1257 * t + 1), np.sin(0.0628 * t + 0.3), np.cos(t)])

    # The example's inputs are u, ul, three that move the state, and the sensor's noise.
    C, G = EXAMPLE.C[:1], EXAMPLE.B[:, 2:5]
    R = 0.25

    def slope(t, state):
        u, ul, y = signals(t)
        x, P = state[:4], state[4:].reshape(4, 4)
        A, K = EXAMPLE.A + u * EXAMPLE.N[0], P @ C.T / R
        dx = A @ x + EXAMPLE.B[:, :2] @ [u, ul] + K @ (y - C @ x)
        return np.r_[dx, (A @ P + P @ A.T + G @ G.T - R * K @ K.T).ravel()]

    expected = solve_ivp(slope, (0, 10), np.r_[np.zeros(4), np.eye(4).ravel()], rtol=1e-10, atol=1e-12).y[:, -1]
    filt, t = bc.ltv_kalman(EXAMPLE, np.eye(3), 0.25, np.eye(4)), np.linspace(0, 10, 10001)
    # Holding the value at the middle of each step is exact to second order in the step, 1e-3.
    held = signals(t + t[1] / 2)
    result = filt.estimate(t, u=held[:2], y=held[2])
    assert np.r_[result.x[:, -1], result.covariance[-1].ravel()] == pytest.approx(expected, abs=1e-6)
    response = control.input_output_response(filt, t, signals(t), **TIGHT)
    assert response.x[:4, -1] == pytest.approx(expected[:4], abs=1e-6)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("RN", [0.3, 1e-5])
def test_steady_state_agrees_with_python_control(dt, RN):
    plant = random_plant(0, dt)
    G, C = plant.B[:, 2:4], plant.C[: len(plant.sensors)]
    t = (dt or 5.0) * np.arange(400)
    P = bc.ltv_kalman(plant, [1, 2], RN / 0.09).estimate(t, u=[plant.ubounds[0, 0], 0], y=0).covariance[-1]
    R = RN * np.eye(len(C))
    expected = (control.dlqe if dt else control.lqe)(plant.freeze(plant.ubounds[0, 0]).A, G, C, np.diag([1, 2]), R)[1]
    if dt:
        expected = expected - expected @ C.T @ la.solve(C @ expected @ C.T + R, C @ expected)
    np.testing.assert_allclose(P, expected, atol=1e-7 * np.abs(expected).max())


def test_a_disturbance_that_reaches_state_and_sensor():
    plant = bc.bss(-1, None, [[0, 1]], [[1], [1]], [[0, 2], [0, 0]], disturbances=[1], targets=[1])
    filt, t = bc.ltv_kalman(plant, 1, 0.5, P0=3), np.linspace(0, 20, 6)
    result = filt.estimate(t, u=0, y=1)
    assert result.covariance[-1] == pytest.approx(la.solve_continuous_are([[-1]], [[1]], [[1]], [[4.5]], s=[[2]]))
    np.testing.assert_allclose(
        result.y, control.input_output_response(filt, t, np.outer([0, 1], t**0), **TIGHT).y, atol=1e-8
    )


@pytest.mark.parametrize("step", [0.02, 3.0])
def test_sampled_form_agrees_with_filterpy_through_gaps(step):
    plant, rng = bc.models.wave_energy_converter(), np.random.default_rng(0)
    t, R = np.cumsum(rng.uniform(0.5, 1, 40)) * step, np.array([[2.0, 0.5], [0.5, 1.0]])
    u, y = switching(plant, t, rng, 1)[:2], rng.normal(size=(2, 40))
    y[rng.random(y.shape) < 0.3] = np.nan
    filt = bc.ltv_kalman(plant, 0.7, R, 2.0, sampled=True)
    result, x, P = filt.estimate(t, u=u, y=y), np.zeros(7), 2 * np.eye(7)
    for k, h in enumerate(np.diff(t)):
        if (seen := np.isfinite(y[:, k])).any():
            peer = KalmanFilter(7, int(seen.sum()))
            peer.x, peer.P, peer.H, peer.R = x, P, plant.C[:2][seen], 0.05**2 * R[np.ix_(seen, seen)]
            peer.update(y[seen, k])
            x, P = peer.x, peer.P
        np.testing.assert_allclose(np.c_[result.x[:, k], result.covariance[k]], np.c_[x, P], atol=1e-9)
        A, w = plant.freeze(u[0, k]).A, plant.B[:, [2]]
        joint = la.expm(np.block([[-A, 0.7 * w @ w.T], [0 * A, A.T]]) * h)
        F = joint[7:, 7:].T
        x, P = F @ x + la.solve(A, (F - np.eye(7)) @ plant.B[:, 1]) * u[1, k], F @ P @ F.T + F @ joint[:7, 7:]
    t, v = step * np.arange(40), np.vstack([u, np.nan_to_num(y)])
    np.testing.assert_allclose(control.input_output_response(filt, t, v).y, filt.estimate(t, u=u, y=v[2:]).y, rtol=1e-7)


@pytest.mark.parametrize("sampled", [True, False])
def test_covariance_after_a_million_steps_with_gaps(sampled):
    rng, t = np.random.default_rng(0), 0.01 * np.arange(10**6)
    y = np.where(rng.random(10**6) < 0.3, np.nan, rng.normal(size=10**6))
    y[500_000:520_000] = np.nan
    P = (
        bc.ltv_kalman(EXAMPLE, [1, 0, 0.5], 1e-3, 0, sampled=sampled)
        .estimate(t, u=[np.sign(np.sin(t)), 0 * t], y=y)
        .covariance[::97]
    )
    np.testing.assert_array_equal(P, P.swapaxes(1, 2))
    assert np.linalg.eigvalsh(P).min() >= -4 * np.finfo(float).eps * np.abs(P).max()


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ((np.eye(2), 1), "QN.*3 x 3"),
        ((1, 0), "without noise"),
        ((-1, 1), "negative"),
        ((1, 1, np.tri(4)), "P0 is not symmetric"),
    ],
)
def test_refusals(arguments, match):
    with pytest.raises(bc.ArgumentError, match=match):
        bc.ltv_kalman(EXAMPLE, *arguments)


def test_sampling_tends_to_the_kalman_bucy_filter():
    # For x' = -x + w and y = x + v with intensities 3 and 1, -2 P + 3 - P^2 = 0 gives P = 1.
    filt = bc.ltv_kalman(bc.bss(-1, None, 1, 1, disturbances=0), 3, 1, P0=0)
    period = 1e-3
    sampled = control.c2d(filt, period)
    P = sampled.estimate(period * np.arange(10_000), y=0).covariance[-1]
    assert P.item() == pytest.approx(1, abs=period)
    assert sampled.sample(2 * period).RN == sampled.RN


@pytest.mark.parametrize("suffix", [None, ".mat", ".npz"])
def test_a_sampled_filter_keeps_its_period(suffix, tmp_path):
    filt = control.c2d(bc.ltv_kalman(EXAMPLE, 1, 0.25), 0.1)
    if suffix:
        bc.save(filt, tmp_path / f"filter{suffix}")
        filt = bc.load(tmp_path / f"filter{suffix}")
    assert filt.dt == filt.online().dt == 0.1
    with pytest.raises(bc.ArgumentError, match="designed for dt"):
        filt.to_c(tmp_path / "filt", dt=5.0)
    with pytest.raises(bc.ArgumentError, match="sample time"):
        filt.estimate([0, 0.2], u=0, y=0)


def scale_in_place(matrix):
    matrix *= 2


EDITS = {
    "QN": lambda filt: scale_in_place(filt.QN),
    "RN": lambda filt: setattr(filt, "RN", 3),
    "P0": lambda filt: scale_in_place(filt.P0),
    "A": lambda filt: scale_in_place(filt.plant.A),
    "N": lambda filt: scale_in_place(filt.plant.N[0]),
    "plant": lambda filt: setattr(filt, "plant", EXAMPLE.replace(C=2 * EXAMPLE.C)),
}


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_acts_as_a_new_filter_would(edit, sampled, tmp_path):
    t = np.linspace(0, 1, 5)

    def results(filt):
        return [
            filt.estimate(t, u=0.5, y=1).y,
            control.input_output_response(filt, t, np.outer([0.5, 0.5, 1], t**0)).y,
            filt.to_c(tmp_path / "filt", dt=1e-3)[0].read_text(),
        ]

    filt = bc.ltv_kalman(EXAMPLE, 1, 0.25, sampled=sampled)
    before = results(filt)
    EDITS[edit](filt)
    after = results(filt)
    assert not np.allclose(before[0], after[0])
    np.testing.assert_equal(after, results(bc.ltv_kalman(filt.plant, filt.QN, filt.RN, filt.P0, sampled=sampled)))
    bc.save(filt, tmp_path / "filter.npz")
    np.testing.assert_equal(after, results(bc.load(tmp_path / "filter.npz")))


@pytest.mark.parametrize(("name", "value", "match"), [("QN", -1, "negative"), ("sampled", True, "build a new one")])
def test_a_bad_edit_is_refused(name, value, match):
    filt = bc.ltv_kalman(EXAMPLE, 1, 0.25)
    setattr(filt, name, value)
    with pytest.raises(bc.ArgumentError, match=match):
        filt.estimate([0, 1], u=0, y=0)
