"""The Kalman filter on typical signals, against plain filters and closed forms."""

import importlib.util
import pickle

import control
import numpy as np
import pytest
import scipy.linalg as la
from families import TYPICAL, with_all_terms
from helpers import ROOT

import bilincontrol as bc

FIELD = ROOT.parent / "shared" / "field.py"
CASES = ["boost", "drive", "heat_exchanger", "induction_motor", "quarter_car", "sphere_excitation", "sphere_radiation"]

H = 0.3
# The disturbances come between the known inputs. The first is coloured, and the other two are white.
SIGNALS = {
    "u": bc.Switching([0, 0.4, 1], 1),
    "w": bc.Signal(2, 0.7, mean=3),
    "ul": 1,
    "e": bc.Signal(0.5, mean=-1),
    "v": 0.2,
}


def dense_plant(dt=0):
    """Every input reaches the state, both sensors and the target, at gains that depend on u."""
    rng = np.random.default_rng(0)
    A, N, B, Bu, C, Cu, D, Du = (
        0.3 * rng.normal(size=shape) for shape in 2 * [(2, 2)] + 2 * [(2, 5)] + 2 * [(3, 2)] + 2 * [(3, 5)]
    )
    return bc.bss(
        A if dt else A - 5 * np.eye(2), [N], B, C, D, Bu=[Bu], Cu=[Cu], Du=[Du],
        dt=dt, inputs=list(SIGNALS), disturbances=["w", "e", "v"], targets=2, ubounds=(0, 1),
    )  # fmt: skip


def plain_filter(plant, inputs, y):
    """The textbook filter, with all three disturbances as states, from x = 0 and P0 = I."""
    pole = np.exp(-0.7 * H)
    means = np.array([3, -1, 0])
    variances = np.array([2, 0.5, 0.2]) ** 2
    x, P = np.zeros(5), np.diag([1, 1, *variances])
    Q = np.diag([0, 0, *variances * [1 - pole**2, 1, 1]])
    estimates = []
    for sample, sensors in zip(inputs.T, y.T, strict=True):
        frozen = plant.freeze(sample[0])
        A, B, C, D = control.ssdata(frozen if plant.dt else control.c2d(frozen, H))
        v = sample.copy()
        v[[1, 3, 4]] = means
        C = np.hstack([C, D[:, [1, 3, 4]]])
        seen = np.flatnonzero(np.isfinite(sensors))
        K = P @ C[seen].T @ np.linalg.inv(C[seen] @ P @ C[seen].T)
        x = x + K @ (sensors - C[:2] @ x - D[:2] @ v)[seen]
        P = P - K @ C[seen] @ P
        estimates.append(C[2] @ x + D[2] @ v)
        A = np.block([[A, B[:, [1, 3, 4]]], [np.zeros((3, 2)), np.diag([pole, 0, 0])]])
        x = A @ x + np.r_[B @ v, 0, 0, 0]
        P = A @ P @ A.T + Q
    return np.array(estimates)


@pytest.mark.parametrize("white_in_target", [True, False])
@pytest.mark.parametrize("dt", [0, H])
def test_it_is_the_plain_filter(dt, white_in_target):
    plant = dense_plant(dt)
    if not white_in_target:  # the white noises are then no states, but correlated with the sensors
        plant.D[2, 3:] = plant.Du[0][2, 3:] = 0
    t = H * np.arange(100)
    inputs = bc.draw_inputs(plant, SIGNALS, t)
    y = bc.simulate(plant, t, inputs).outputs[:2]
    y[0, ::7] = y[1, ::5] = np.nan
    result = bc.ltv_kalman(plant, P0=1, typical=SIGNALS, dt=H).estimate(t, u=inputs[[0, 2]], y=y, x0=0)
    assert len(result.states) == (6 if white_in_target else 4)
    assert result.outputs[0] == pytest.approx(plain_filter(plant, inputs, y), abs=1e-9)


@pytest.mark.skipif(not FIELD.is_file(), reason="the published plants are not beside the project")
@pytest.mark.parametrize("name", CASES)
def test_it_is_the_reference_filter_on_published_plants(name):
    spec = importlib.util.spec_from_file_location("field", FIELD)
    field = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(field)
    case = field.Case(field.CASES / f"{name}.json")
    # The accelerometers of the quarter car barely see a slow road, so there the start shows for a minute.
    case.raw["duration"] = (60_000 if name == "quarter_car" else 12_000) * case.h
    t, U, Y, x0 = case.record(1)
    filt = bc.ltv_kalman(case.plant(bc), typical=case.typical(bc), dt=case.h)
    own = filt.estimate(t, u=U[case.known], y=Y[: case.ny], keep_covariance=False).outputs
    reference = case.kalman(U, Y, x0)
    assert np.abs(own - reference)[:, -3000:].max() < 0.01 * case.error(reference, Y)


def lag(**options):
    """x' = -x + w, y = x + v, and the target is w."""
    return bc.bss(
        -1, None, [[1, 0]], [[1], [0]], [[0, 1], [1, 0]], inputs=["w", "v"], disturbances=[0, 1], targets=1, **options
    )


def test_the_continuous_filter_settles_on_the_riccati_solution_and_fast_sampling_tends_to_it():
    typical = {"w": bc.Signal(2, 3, mean=5), "v": control.tf(0.1, 1)}
    A, C = np.array([[-1, 1], [0, -3]]), np.array([[1, 0]])
    steady = la.solve_continuous_are(A.T, C.T, np.diag([0, 2 * 3 * 2**2]), 0.1**2)
    filt = bc.ltv_kalman(lag(), typical=typical)
    result = filt.estimate([0, 50], y=5)
    assert filt.dt == 0
    assert result.covariance[-1, :2, :2] == pytest.approx(steady)
    assert result.outputs[0] == pytest.approx([5, 5])
    fast = control.c2d(filt, 1e-5).estimate(1e-5 * np.arange(200_000), y=5)
    assert fast.covariance[-1, :2, :2] == pytest.approx(steady, rel=1e-3)


def test_the_error_of_a_disturbance_as_the_target_is_the_predicted_one():
    typical = {"w": bc.Signal(2, 1, frequency=3, mean=100), "v": 0.3}
    filt = bc.ltv_kalman(lag(), typical=typical, dt=0.05)
    predicted = np.sqrt(filt.estimate(0.05 * np.arange(500), y=0).covariance[-1, 1, 1])
    assert predicted < 1.5
    assert bc.compare(lag(), filt, typical=typical, runs=20).l2.mean() == pytest.approx(predicted, rel=0.05)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_integrators_that_no_noise_moves_are_found(dt, unit):
    # A position and a speed in their own unit, of which only the first is measured.
    A = np.array([[0, 1 / unit], [0, 0]])
    plant = bc.bss(np.eye(2) + dt * A if dt else A, None, [[0], [0]], [[1, 0]], 1, disturbances=0, dt=dt)
    t = 0.1 * np.arange(100)
    y = 50 + 20 * t + bc.draw_inputs(plant, {0: 0.1}, t)[0]
    estimate = bc.ltv_kalman(plant, typical={0: 0.1}, dt=0.1).estimate(t, y=y).outputs[:, -1]
    slope, offset = np.polyfit(t, y, 1)
    assert estimate == pytest.approx([offset + slope * t[-1], slope * unit], rel=1e-4)


def test_an_unstable_oscillation_is_followed_from_afar():
    plant = bc.bss([[0.1, 3], [-3, 0.1]], None, [[0, 0], [1, 0]], [[1, 0]], [[0, 1]], disturbances=[0, 1])
    t, typical = 0.5 * np.arange(30), {0: 0.01, 1: 0.01}
    truth = bc.simulate(plant, t, bc.draw_inputs(plant, typical, t), x0=[10, -10])
    estimate = bc.ltv_kalman(plant, typical=typical, dt=0.5).estimate(t, y=truth.y)
    assert np.abs(estimate.y - truth.x)[:, 2:].max() < 0.05


@pytest.mark.parametrize("x0", [0, 300])
def test_the_default_start_covers_a_plant_at_rest_and_one_just_switched_on(x0):
    plant = lag().replace(C=[[1], [1]], D=[[0, 1], [0, 0]])
    t, typical = 0.01 * np.arange(100), {"w": bc.Signal(0.01, 1, mean=300), "v": 0.1}
    y, z = bc.simulate(plant, t, bc.draw_inputs(plant, typical, t), x0).outputs
    assert np.abs(bc.ltv_kalman(plant, typical=typical, dt=0.01).estimate(t, y=y).y - z).max() < 0.4


@pytest.mark.parametrize(("plant_dt", "dt"), [(0, None), (0, 0.1), (0.1, None), (True, None)])
def test_every_form_is_saved_pickled_edited_and_run_by_python_control(plant_dt, dt, tmp_path):
    plant = lag().replace(A=0.5 if plant_dt else -1, dt=plant_dt)
    filt = bc.ltv_kalman(plant, typical={"w": bc.Signal(1, 2, mean=4), "v": control.tf(0.5, 1)}, dt=dt)
    t = 0.1 * np.arange(20)
    expected = filt.estimate(t, y=3).y
    for name in ("filt.npz", "filt.mat"):
        bc.save(filt, tmp_path / name)
        assert bc.load(tmp_path / name).estimate(t, y=3).y == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(filt)).estimate(t, y=3).y == pytest.approx(expected)
    response = control.input_output_response(filt, t, 3, solve_ivp_kwargs={"rtol": 1e-8, "atol": 1e-10})
    assert response.y == pytest.approx(expected, rel=1e-5)
    filt.plant.B *= 2
    rebuilt = bc.ltv_kalman(filt.plant, P0=filt.P0, typical=filt.typical, dt=dt)
    assert filt.estimate(t, y=3).y == pytest.approx(rebuilt.estimate(t, y=3).y)
    assert filt.estimate(t, y=3).y != pytest.approx(expected)


def test_a_plant_without_disturbances_or_bounds():
    plant = bc.bss(-1, [-1, None], [[0, 1]], 2, inputs=["u", "ul"])
    filt = bc.ltv_kalman(plant, typical={"u": bc.Switching([0, 1], 1), "ul": 1}, dt=0.1)
    assert filt.estimate([0], u=[0, 0], y=6).y[0] == pytest.approx([3])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"typical": None}, "RN is missing"),
        ({"RN": 1}, "takes the place of QN and RN"),
        ({"sampled": True, "dt": None}, "pass dt="),
        ({"dt": -1}, "dt"),
        ({"P0": np.eye(3)}, "P0"),
        ({"plant": lag(dt=0.5)}, "leave dt out"),
        ({"typical": {"w": 1}}, "nothing of the inputs"),
        ({"typical": {"w": bc.Signal(1, 1), "v": bc.Signal(1, 9)}, "dt": None}, "without white noise"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bc.ArgumentError, match=message):
        bc.ltv_kalman(**{"plant": lag(), "typical": {"w": 1, "v": 1}, "dt": 0.1, **options})


def test_an_edit_that_would_have_no_effect_is_refused():
    filt = bc.ltv_kalman(with_all_terms(), typical=TYPICAL, dt=0.1)
    with pytest.raises(TypeError):
        filt.typical["w[0]"] = 2
    filt.RN = 2
    with pytest.raises(bc.ArgumentError, match="takes the place"):
        filt.online()
