import control
import numpy as np
import pandas as pd
import pytest
import scipy.linalg as la
from helpers import random_plant, switching

import bilincontrol as bc


def by_exponentials(sys, t, u, x0):
    states, n = [np.asarray(x0, float)], sys.nstates
    for h, v in zip(np.diff(t), u.T, strict=False):
        frozen = sys.freeze(v)
        M = np.zeros((n + 1, n + 1))
        M[:n] = np.column_stack([frozen.A, frozen.B @ v])
        states.append((M if sys.dt else la.expm(M * h))[:n] @ np.r_[states[-1], 1])
    return np.array(states).T


@pytest.mark.parametrize("step", [1e-3, 0.3, 40.0])
@pytest.mark.parametrize("hold", [1, 7])
def test_exact_on_uneven_grids(step, hold):
    rng, sys = np.random.default_rng(0), random_plant(2)
    t, x0 = np.cumsum(rng.uniform(0.1, 1, 40)) * step, rng.normal(size=sys.nstates)
    u = switching(sys, t, rng, hold)
    np.testing.assert_allclose(bc.simulate(sys, t, u, x0).x, by_exponentials(sys, t, u, x0), atol=1e-12)


def test_stiff_system_keeps_its_slow_mode():
    sys = bc.bss(np.diag([-1e9, -1e-3]), np.diag([0, -1e-3]), [1e9, 0], np.eye(2))
    assert bc.simulate(sys, [0, 100, 200], 1, [0, 1]).y[:, -1] == pytest.approx([1, np.exp(-0.4)], rel=1e-13)


@pytest.mark.parametrize(
    "sys",
    [
        bc.models.plate(12),
        bc.models.string(70, 2),
        control.c2d(bc.models.plate(12), 1e-4, "euler"),
        random_plant(1, 0.1),
    ],
)
def test_large_and_discrete_models(sys):
    rng = np.random.default_rng(1)
    t = sys.dt * np.arange(8) if sys.dt else np.cumsum(rng.uniform(0.01, 0.3, 8))
    u, sys = switching(sys, t, rng, 2), sys.replace(E=np.diag(rng.uniform(1, 2, sys.nstates)))
    expected = by_exponentials(sys, t, u, np.zeros(sys.nstates))
    np.testing.assert_allclose(bc.simulate(sys, t, u).x, expected, atol=1e-9 * np.abs(expected).max())


def test_first_order_hold():
    sys, t = random_plant(1), np.linspace(0, 2, 9)
    u = np.random.default_rng(0).uniform(-1, 1, (sys.ninputs, 9))
    reference = control.input_output_response(sys, t, u, solve_ivp_kwargs={"rtol": 1e-11, "atol": 1e-13})
    np.testing.assert_allclose(bc.simulate(sys, t, u, hold="foh").y, reference.y, atol=1e-7)
    np.testing.assert_allclose(
        bc.simulate(sys.freeze(), t, u, hold="foh").y,
        control.forced_response(sys.freeze(), t, u).y,
        atol=1e-12,
    )


def test_orientations_tables_and_timestamps_agree():
    sys, t = bc.models.example1(), np.arange(10.0)
    u = switching(sys, t, np.random.default_rng(0), 2)
    table = pd.DataFrame(dict(zip(sys.input_labels, u, strict=True))).iloc[:, ::-1]
    for times, record in (
        (t, u.T),
        (t, table),
        (pd.date_range("2024-01-01", periods=10, freq="s"), u.tolist()),
    ):
        np.testing.assert_array_equal(bc.simulate(sys, times, record).y, bc.simulate(sys, t, u).y)
    assert bc.simulate(sys, t, u, keep_states=False).x is None


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        (([0, 1, 1], 0), "increase"),
        (([0, 1], np.ones(5)), "u has shape"),
        (([0, 1], np.nan), "NaN"),
        (([0, 1], 0, [1]), "x0"),
        (([0, 1], {"a": [1, 2]}), "column"),
        (([0, 1], None), "missing"),
    ],
)
def test_bad_records(arguments, match):
    with pytest.raises(bc.ArgumentError, match=match):
        bc.simulate(bc.models.example1(), *arguments)
