"""A grid is even up to the rounding of its own numbers."""

import numpy as np
import pytest

import bilincontrol as bc

EPOCH = 1.7e9 + 1e-4 * np.arange(200)
SINGLE = (600 + 0.01 * np.arange(200)).astype("f4")
GRIDS = [(1e-4, EPOCH), (1e-4, EPOCH - EPOCH[0]), (0.01, SINGLE), (0.01, SINGLE.astype(float))]


@pytest.mark.parametrize(("dt", "t"), GRIDS)
def test_a_rounded_grid_gives_the_results_of_the_exact_one(dt, t):
    exact = dt * np.arange(len(t))
    plant = bc.bss(-0.1 / dt, None, 1 / dt, 1, disturbances=0)
    filt = bc.ltv_kalman(plant, dt, 1, sampled=True, dt=dt)
    typical = {plant.input_labels[0]: bc.Signal(1, 0.1 / dt)}
    y = np.sin(exact / dt)
    np.testing.assert_array_equal(filt.estimate(t, y=y).states, filt.estimate(exact, y=y).states)
    np.testing.assert_allclose(bc.draw_inputs(plant, typical, t), bc.draw_inputs(plant, typical, exact), atol=1e-3)
    errors = [bc.compare(plant, filt, t=times, typical=typical, runs=2).l2 for times in (t, exact)]
    np.testing.assert_allclose(*errors, rtol=0.01)


@pytest.mark.parametrize(("dt", "t"), GRIDS)
def test_rounding_hides_no_missed_sample_and_no_wrong_period(dt, t, tmp_path):
    np.savetxt(tmp_path / "log.csv", np.c_[t, np.ones(len(t))], delimiter=",", header="time (s),u", comments="")
    logged = bc.read_record(tmp_path / "log.csv").index
    assert bc.simulate(bc.bss(0.5, None, 1, 1, dt=dt), logged, 1).outputs[0, -1] == pytest.approx(2)
    for period, times in ((dt, np.delete(t, 50)), (1.003 * dt, t)):
        with pytest.raises(bc.ArgumentError, match="must advance"):
            bc.simulate(bc.bss(0.5, None, 1, 1, dt=period), times, 1)
