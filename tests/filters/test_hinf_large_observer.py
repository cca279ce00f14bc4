"""The shortcuts for an observer with many states cost a few tenths of a percent at most."""

import numpy as np
import pytest

import bilincontrol as bc
from bilincontrol.filters.hinf import _filtering_riccati


def test_fewer_equations_give_nearly_the_same_observer(monkeypatch):
    rng = np.random.default_rng(0)
    W = np.diag(np.geomspace(0.6, 60, 14))
    shapes = np.vstack([np.zeros((14, 8)), rng.standard_normal((14, 8)) / np.sqrt(14)])
    forces, sensors, mount, target = np.hsplit(shapes, [3, 6, 7])
    A = np.block([[0 * W, W], [-W, -0.01 * W]])
    N = [-0.5 * mount @ mount.T]
    plant = bc.estimation_plant(A, N, None, forces, sensors.T, 0.01 * np.eye(3), target.T, ubounds=(0, 1))
    thorough = bc.hinf_bilinear_filter(plant, method="frequency")
    monkeypatch.setattr(_filtering_riccati, "_COSTLY_STATES", 0)
    quick = bc.hinf_bilinear_filter(plant, method="frequency")
    assert quick.certificate.check()
    assert quick.gamma == pytest.approx(thorough.gamma, rel=5e-3)
    assert 0.998 * thorough.gamma_lower <= quick.gamma_lower <= (1 + 1e-5) * thorough.gamma_lower
