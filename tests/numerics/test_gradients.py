"""The hand-derived gradients of the frequency search, against differences."""

import control
import numpy as np
import pytest
from helpers import random_plant

from bilincontrol.analysis._estimation import estimation
from bilincontrol.analysis._scalings import soft_level
from bilincontrol.filters.hinf._frequency import FrequencyDesigner


@pytest.mark.parametrize(("dt", "max_pole"), [(0, 50.0), (0.1, None)])
def test_gradient_of_the_soft_level(dt, max_pole):
    plant = random_plant(1, dt, n=4)
    weights = {"z": control.tf([1, 0.2], [1, 0.5], dt)}
    search = FrequencyDesigner(estimation(plant, "test", (), weights), max_pole)._searches(2, None, True, 1)[0]
    loop, chart, rng = search.loop, search.chart, np.random.default_rng(0)
    prepared = loop.prepare(np.geomspace(0.01, 10, 9))

    def objective(x):
        H, penalty, pullback = loop.respond(x[: loop.size], prepared)
        f, dH, dD, dS = soft_level(H, chart.at(x[loop.size :]), 10.0, 0.1)
        return f + penalty, np.r_[pullback(dH), chart.pullback(x[loop.size :], dD, dS)]

    x, step = 1e-2 * rng.normal(size=(2, loop.size + chart.size))
    difference = (objective(x + 1e-4 * step)[0] - objective(x - 1e-4 * step)[0]) / 2e-4
    assert objective(x)[1] @ step == pytest.approx(difference, rel=1e-5)
