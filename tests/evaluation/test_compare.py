import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from families import NOISY, SPHERE, filter_of
from helpers import error_system, hinf_norm, random_plant

import bilincontrol as bc


def test_metrics_against_a_direct_run():
    filt, t = filter_of("hinf"), np.linspace(0, 10, 501)
    u, w = np.array([t > 5, np.sin(t)]), np.array([np.cos(t), 0 * t, 0 * t])
    result, run = (
        bc.compare(SPHERE, [filt], t, u, noise=lambda rng, t: w, runs=2),
        bc.simulate(SPHERE, t, np.vstack([u, w])),
    )
    e = np.abs(run.y[2] - filt.estimate(t, u=u, y=run.y[:2]).y[0])
    expected = [e.mean(), np.sqrt(np.mean(e**2)), e.max(), np.linalg.norm(e) / np.linalg.norm(run.y[2])]
    assert result.table.iloc[0, :4].tolist() == pytest.approx(expected)


def test_a_stochastic_plant_gives_its_variance():
    filt = filter_of("stochastic")
    assert np.mean(bc.compare(NOISY, filt, runs=20).l2 ** 2) == pytest.approx(bc.error_variance(NOISY, filt), rel=0.03)


def jobs(executor):
    options = {
        "uncertain": [bc.models.wave_energy_converter(damper=2e5)],
        "x0_std": 0.1,
        "runs": 5,
        "executor": executor,
    }
    errors = bc.compare(SPHERE, [filter_of("hinf"), filter_of("sampled")], **options).l2
    sweep = bc.hinf_order_sweep(SPHERE, [2, 4], executor=executor)
    return np.r_[errors.ravel(), sweep.gammas, bc.hinf_bilinear_filter(SPHERE, 3, executor=executor).A.ravel()]


def test_executors_change_nothing():
    from distributed import Client, LocalCluster

    expected = jobs(None)
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))):
        with pool:
            np.testing.assert_array_equal(jobs(pool), expected)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        np.testing.assert_array_equal(jobs(client.get_executor()), expected)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_worst_case_is_real_and_below_gamma(dt):
    plant = random_plant(1, dt, n=4)
    filt = bc.hinf_bilinear_filter(plant, 2)
    worst, error = bc.worst_case(plant, filt, steps=1500), error_system(plant, filt)
    assert 0.98 * max(map(hinf_norm, bc.pldi_vertices(error))) <= worst.gain <= filt.gamma
    e = bc.simulate(error, worst.time, worst.inputs).y
    np.testing.assert_allclose(e, worst.error, atol=1e-8)
    assert np.linalg.norm(e) / np.linalg.norm(worst.inputs[2:]) == pytest.approx(worst.gain, rel=0.02)


def test_switching_beats_every_frozen_input():
    plant = bc.estimation_plant(
        [[0, 1], [-1, -0.2]], [[0, 0], [-1, 0]], None, [0, 1], [1, 0], 1, [1, 0], ubounds=(-0.15, 0.15)
    )
    blind = bc.bss(-1, None, [[0, 0]], 0)
    assert (
        1.3 * max(map(hinf_norm, bc.pldi_vertices(plant, blind)))
        < bc.worst_case(plant, blind).gain
        <= bc.l2gain(plant, blind).gamma
    )


def test_an_unbiased_filter():
    assert 0.9 < bc.worst_case(bc.models.example1(), filter_of("unbiased"), steps=1000).ratio <= 1
