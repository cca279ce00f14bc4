"""The Kalman filter of plants whose B, C and D depend on u, against the textbook's equations."""

import control
import numpy as np
import pytest
import scipy.linalg as la
from scipy.integrate import solve_ivp

import bilincontrol as bc

# The inputs are two bilinear, one linear, two that move the state, and two that reach only the sensors.
KNOWN, PROCESS, SENSOR = slice(0, 3), slice(3, 5), slice(5, 7)
QN = np.array([[1.0, 0.4], [0.4, 2.0]])
RN = np.array([[0.5, -0.2], [-0.2, 0.3]])
FORMS = ["discrete", "sampled", "bucy"]
TIGHT = {"rtol": 1e-11, "atol": 1e-13}


def random_matrices(seed, form):
    """[A, B; C, D] at u = 0, then its slope along each bilinear input. Two sensors come before the target."""
    stack = np.random.default_rng(seed).normal(size=(3, 6, 10)) * np.array([0.5, 0.2, 0.2])[:, None, None]
    B, D = stack[:, :3, 3:], stack[:, 3:, 3:]
    B[:, :, SENSOR] = 0
    D[0, :2, SENSOR] += 2 * np.eye(2)
    if form == "sampled":
        D[:, :2, PROCESS] = 0
    return stack


def plant_of(stack, form):
    A, B, C, D = stack[:, :3, :3], stack[:, :3, 3:], stack[:, 3:, :3], stack[:, 3:, 3:]
    terms = {"Bu": list(B[1:]), "Cu": list(C[1:]), "Du": list(D[1:])}
    roles = {"disturbances": [3, 4, 5, 6], "targets": [2]}
    return bc.bss(A[0], list(A[1:]), B[0], C[0], D[0], dt=0.1 * (form == "discrete"), ubounds=(-1, 1), **terms, **roles)


def plain_kalman(stack, form, t, inputs, sensors):
    """A row [z_hat, x_hat, P] for each sample."""
    x, P, rows = np.zeros(3), np.eye(3), []
    for u, y, h in zip(inputs.T, sensors.T, np.diff(t, append=t[-1] + 0.1), strict=True):
        frozen = stack[0] + u[0] * stack[1] + u[1] * stack[2]
        seen = np.isfinite(y)
        A, B, C, D = frozen[:3, :3], frozen[:3, 3:], frozen[3:5, :3][seen], frozen[3:5, 3:][seen]
        Q = B[:, PROCESS] @ QN @ B[:, PROCESS].T
        R = D[:, PROCESS] @ QN @ D[:, PROCESS].T + D[:, SENSOR] @ RN @ D[:, SENSOR].T
        S = B[:, PROCESS] @ QN @ D[:, PROCESS].T
        b, y = B[:, KNOWN] @ u, y[seen] - D[:, KNOWN] @ u
        inverse = np.linalg.inv(C @ P @ C.T + R)
        gain = P @ C.T @ inverse
        now = (x, P) if form == "bucy" else (x + gain @ (y - C @ x), P - gain @ C @ P)
        rows.append(np.r_[frozen[5, :6] @ np.r_[now[0], u], now[0], now[1].ravel()])
        if form == "discrete":
            cross = A @ P @ C.T + S
            x, P = A @ x + b + cross @ inverse @ (y - C @ x), A @ P @ A.T + Q - cross @ inverse @ cross.T
        else:
            precision = np.linalg.inv(R) if form == "bucy" else 0 * R
            x, P = integrated(*now, h, A, b, C, y, Q, precision, S)
    return np.array(rows)


def integrated(x, P, h, A, b, C, y, Q, precision, S):
    def slope(t, state):
        x, P = state[:3], state[3:].reshape(3, 3)
        cross = P @ C.T + S
        K = cross @ precision
        return np.r_[A @ x + b + K @ (y - C @ x), (A @ P + P @ A.T + Q - K @ cross.T).ravel()]

    end = solve_ivp(slope, (0, h), np.r_[x, P.ravel()], method="DOP853", **TIGHT).y[:, -1]
    return end[:3], end[3:].reshape(3, 3)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(4))
def test_it_equals_a_plain_kalman_filter(seed, form):
    stack, rng = random_matrices(seed, form), np.random.default_rng(seed)
    t = 0.1 * np.arange(25) if form == "discrete" else np.cumsum(rng.uniform(0.01, 0.8, 25))
    u, y = rng.uniform(-1, 1, (3, 25)), rng.normal(size=(2, 25))
    y[rng.random(y.shape) < 0.25] = np.nan
    result = bc.ltv_kalman(plant_of(stack, form), QN, RN, sampled=form == "sampled").estimate(t, u=u, y=y)
    expected = plain_kalman(stack, form, t, u, y)
    found = np.c_[result.y.T, result.x.T, result.covariance.reshape(25, 9)]
    np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max(), rtol=0)


@pytest.mark.parametrize("form", FORMS)
def test_python_control_runs_the_same_filter(form):
    filt = bc.ltv_kalman(plant_of(random_matrices(0, form), form), QN, RN, sampled=form == "sampled")
    t, v = 0.1 * np.arange(8), np.random.default_rng(0).uniform(-1, 1, (5, 8))
    if form == "bucy":
        v[:] = v[:, :1]  # python-control interpolates between samples, where `estimate` holds them
    response = control.input_output_response(filt, t, v, **({"solve_ivp_kwargs": TIGHT} if form == "bucy" else {}))
    np.testing.assert_allclose(response.y, filt.estimate(t, u=v[:3], y=v[3:]).y, atol=1e-8)


def test_units_and_a_mass_matrix_do_not_change_the_estimate():
    plant = plant_of(random_matrices(1, "bucy"), "bucy")
    t, v = 0.3 * np.arange(20), np.random.default_rng(0).uniform(-1, 1, (5, 20))
    expected = bc.ltv_kalman(plant, QN, RN).estimate(t, u=v[:3], y=v[3:]).y
    units, E = np.array([1e-6, 1, 1e5]), np.tri(3)
    rescaled = bc.ltv_kalman(bc.similarity_transform(plant, np.diag(units)), QN, RN, units**2)
    implicit = plant.replace(
        E=E, A=E @ plant.A, B=E @ plant.B, N=[E @ M for M in plant.N[:2]], Bu=[E @ M for M in plant.Bu[:2]]
    )
    for filt in (rescaled, bc.ltv_kalman(implicit, QN, RN)):
        np.testing.assert_allclose(filt.estimate(t, u=v[:3], y=v[3:]).y, expected, atol=1e-9)


def scalar_plant(ubounds, B=(0, 0, 0), D=(0, 0, 0), Bu=(0, 1, 0), Du=(0, 0, 1)):
    """By default x' = -x + u w and y = x + u v."""
    return bc.bss(
        -1, None, [B], 1, [D], Bu=[[Bu], None, None], Du=[[Du], None, None], disturbances=[1, 2], ubounds=ubounds
    )


@pytest.mark.parametrize("u", [0.5, 2])
def test_noise_that_enters_only_through_the_new_terms(u):
    P = bc.ltv_kalman(scalar_plant((0.5, 2)), 3, 0.7).estimate([0, 50], u=u, y=0).covariance[-1]
    np.testing.assert_allclose(P, la.solve_continuous_are(-1, 1, 3 * u**2, 0.7 * u**2))


@pytest.mark.parametrize("ubounds", [(0, 1), (-1, 1), None])
def test_kalman_bucy_names_the_input_at_which_a_sensor_has_no_noise(ubounds):
    with pytest.raises(bc.ArgumentError, match=r"without noise at u\[0\] = 0.*sampled=True"):
        bc.ltv_kalman(scalar_plant(ubounds), 1, 1)
    exact = bc.ltv_kalman(scalar_plant(ubounds), 1, 1, sampled=True).estimate([0, 1], u=0, y=[3, np.nan])
    assert exact.x[0] == pytest.approx([3, 3 / np.e])


def test_kalman_bucy_where_the_noise_of_a_sensor_vanishes_between_the_corners():
    filt, t = bc.ltv_kalman(scalar_plant((-1, 2), B=(0, 1, 0), Bu=(0, 0, 0)), 1, 1), np.array([0.0, 1.0])
    left_out = filt.estimate(t, u=0, y=np.nan, x0=1).y
    assert filt.estimate(t, u=0, y=3, x0=1).y == pytest.approx(left_out)
    response = control.input_output_response(filt, t, [[0, 0], [3, 3]], [1, 0], solve_ivp_kwargs=TIGHT)
    assert response.y == pytest.approx(left_out)
    for nearly_zero in (1e-8, 1e-17):
        assert filt.estimate(t, u=nearly_zero, y=3).y[0, -1] == pytest.approx(3)


def test_the_sampled_form_refuses_process_noise_that_reaches_a_sensor_through_du():
    with pytest.raises(bc.ArgumentError, match="infinite variance"):
        bc.ltv_kalman(scalar_plant((1, 2), Du=(0, 1, 1)), 1, 1, sampled=True)


@pytest.mark.parametrize("term", ["Bu", "Cu", "Du"])
def test_an_edit_of_a_term_acts_as_a_new_filter_would(term):
    filt = bc.ltv_kalman(bc.models.example1(), 1, 0.25)
    before = filt.estimate([0, 1], u=0.5, y=1).y
    edited = np.zeros(getattr(filt.plant, term[0]).shape)
    edited[:, 1] = 1
    getattr(filt.plant, term)[0] = edited
    after = filt.estimate([0, 1], u=0.5, y=1).y
    assert not np.allclose(before, after)
    np.testing.assert_array_equal(after, bc.ltv_kalman(filt.plant, filt.QN, filt.RN).estimate([0, 1], u=0.5, y=1).y)
