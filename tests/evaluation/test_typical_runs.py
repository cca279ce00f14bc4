"""compare on typical signals, and discrete filters on continuous plants."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import control
import numpy as np
import pytest
from families import NOISY

import bilincontrol as bc

# x' = -x + ul + w, y = x + v and z = x.
LAG = bc.bss(
    -1, None, [[1, 1, 0]], [[1], [1]], [[0, 0, 1], [0, 0, 0]], inputs=["ul", "w", "v"], disturbances=[1, 2], targets=1
)
TYPICAL = {"ul": bc.Signal(mean=1e4), "w": bc.Signal(2, 3), "v": 0.5}
MODEL = control.ss(-1, [[1, 0]], 1, 0)


def rms(result):
    return np.sqrt(np.mean(result.l2**2, axis=1))


def test_the_error_is_the_steady_one_whatever_the_means():
    filters = [MODEL, control.c2d(MODEL, 0.02), control.ss(0, [[0, 0]], 0, [[0, 1]], 0.02), bc.ltv_kalman(LAG, 0, 1e6)]
    result = bc.compare(LAG, filters, typical=TYPICAL, runs=25)
    # A lag of the rate a keeps the share a / (a + b) of the variance of a signal with the bandwidth b.
    assert rms(result) == pytest.approx([1, 1, 0.5, 1], rel=0.06)
    assert result.time[:2] == pytest.approx([0, 0.02])


def test_the_warmup_comes_before_the_times_given():
    t = 5 + 0.01 * np.arange(5)
    warm = bc.compare(LAG, MODEL, t, typical=TYPICAL, runs=200)
    cold = bc.compare(LAG, MODEL, t, typical=TYPICAL, runs=5, warmup=0, x0=30)
    assert warm.time == pytest.approx(t)
    assert rms(warm) == pytest.approx(1, rel=0.15)
    assert rms(cold) == pytest.approx(30, rel=0.05)


def test_a_slow_filter_starts_at_rest_and_a_short_warmup_is_reported():
    slow = control.ss(-1e-4, [[0, 1e-4]], 1, 0)
    with pytest.warns(bc.BilinearWarning, match=r"warmup=5e\+04"):
        result = bc.compare(LAG, slow, 0.02 * np.arange(5000), typical=TYPICAL, runs=5)
    assert rms(result) == pytest.approx(1, rel=0.15)


def test_the_warmup_waits_for_a_kalman_filter_that_is_slower_than_the_plant():
    # The sensor sees x through (s + 0.02) / (s + 1), so the filter has a pole near that zero.
    plant = bc.bss(-1, None, [[1, 0]], [[-0.98], [1]], [[1, 1], [0, 0]], disturbances=[0, 1], targets=1)
    typical = {0: bc.Signal(1, 1), 1: 0.01}
    filt = bc.ltv_kalman(plant, typical=typical, dt=0.05)
    variance = filt.estimate(0.05 * np.arange(20_000), y=0).covariance[:, 0, 0]
    assert variance[500] > 10 * variance[-1]
    result = bc.compare(plant, filt, typical=typical, runs=100)
    assert rms(result) == pytest.approx(np.sqrt(variance[-1]), rel=0.15)


def test_the_default_run_outlasts_the_dwell():
    plant = bc.models.example1()
    typical = {"u": bc.Switching(plant.ubounds[0], 20), "ul": 0, "w": bc.Signal(1, 30), "v": 1}
    result = bc.compare(plant, bc.ltv_kalman(plant, 1, 1, sampled=True), typical=typical, runs=1)
    assert result.time[-1] == pytest.approx(200, rel=0.01)


def test_uncertain_plants_rest_at_their_own_state_in_any_process():
    options = {"typical": {**TYPICAL, "w": control.tf(0.1, [1, 1])}, "uncertain": [LAG.replace(A=-2)], "runs": 3}
    sensor = control.ss(-50, [[0, 50]], 1, 0)
    result = bc.compare(LAG, sensor, 0.01 * np.arange(50), warmup=0, **options)
    assert result.peak.max() < 2
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert bc.compare(LAG, sensor, result.time, warmup=0, executor=pool, **options).l2 == pytest.approx(result.l2)


def test_the_default_times_keep_to_a_discrete_filter_without_typical():
    assert bc.compare(LAG, control.c2d(MODEL, 0.3), runs=1).time[1] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"u": 1}, "leave out u and noise"),
        ({"noise": {"w": 1}}, "leave out u and noise"),
        ({"warmup": -1}, "warmup"),
        ({"warmup": 1, "typical": None}, "belongs to typical"),
        ({"t": [0, 1, 3]}, "evenly spaced"),
        ({"t": [0, 1], "filters": control.c2d(MODEL, 0.1)}, "sample time 0.1"),
        ({"filters": [control.c2d(MODEL, 0.1), control.c2d(MODEL, 0.2)]}, "different sample times"),
        ({"plant": NOISY, "filters": control.ss(0, 1, 1, 0, NOISY.dt)}, "its own noise"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(bc.ArgumentError, match=message):
        bc.compare(**{"plant": LAG, "filters": MODEL, "typical": TYPICAL, **options})


def test_the_worst_run_of_a_discrete_filter_replays_on_the_continuous_plant():
    plant = bc.models.example1()
    filt = control.c2d(bc.hinf_bilinear_filter(plant, 1, max_pole=10), 0.1)
    worst = bc.worst_case(plant, filt, steps=300)
    y, z = bc.simulate(plant, worst.time, worst.inputs).outputs
    # What u adds on its own is left out of the search.
    y0, z0 = bc.simulate(plant, worst.time, worst.inputs * np.eye(plant.ninputs, 1)).outputs
    error = z - z0 - filt.estimate(worst.time, u=worst.inputs[:2], y=y).y[0]
    error += filt.estimate(worst.time, u=worst.inputs[:2] * [[1], [0]], y=y0).y[0]
    assert worst.time[1] == pytest.approx(0.1)
    assert np.linalg.norm(error) / np.linalg.norm(worst.inputs[1:]) == pytest.approx(worst.gain)


def test_the_worst_case_of_a_sampled_observer_of_an_integrator():
    h, gain = 0.5, 0.4
    observer = control.ss(1 - gain, [[h, gain]], 1, 0, h)
    exact = control.linfnorm(control.ss(1 - gain, [[h, -gain]], 1, 0, h))[0]
    assert bc.worst_case(LAG.replace(A=0), observer, steps=500).gain == pytest.approx(exact, rel=0.01)
    with pytest.raises(bc.ArgumentError, match="give it its period"):
        bc.worst_case(LAG, control.ss(0.5, [[1, 1]], 1, 0, True))
