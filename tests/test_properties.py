"""Results do not depend on how a plant is written down, and gamma bounds the worst run that can be found."""

import numpy as np
import pytest
from helpers import error_system, random_plant, switching
from hypothesis import given, settings
from hypothesis import strategies as st

import bilincontrol as bc

QUICK = settings(max_examples=8, deadline=None, derandomize=True, database=None)
SEEDS, POWERS = st.integers(0, 10**6), st.floats(-5, 5)


def rewritten(plant, seed, rate, unit):
    """In other coordinates, units, time scale and order of the inputs. Gains grow by `unit`."""
    rng, n = np.random.default_rng(seed), plant.nstates
    T = np.diag(10 ** rng.uniform(-4, 4, n)) @ (np.eye(n) + 0.3 * rng.normal(size=(n, n)))
    p = bc.similarity_transform(plant, T)
    p = p.replace(A=rate * p.A, N=[rate * M / 50 for M in p.N], B=rate * p.B, ubounds=50 * p.ubounds)
    outputs = np.diag(np.r_[10 ** rng.uniform(-4, 4, len(p.sensors)), unit])
    return (outputs * p)[:, list(rng.permutation(p.ninputs))]


@QUICK
@given(SEEDS, POWERS, POWERS)
def test_designs_do_not_depend_on_the_description(seed, time, size):
    plant = random_plant(seed, n=4, m=1)
    other = rewritten(plant, seed, 10**time, 10**size)
    for order in (None, 3):
        first, second = (bc.hinf_bilinear_filter(p, order) for p in (plant, other))
        assert second.gamma_lower / 10**size == pytest.approx(first.gamma_lower, rel=1e-3)
        assert second.gamma / 10**size == pytest.approx(first.gamma, rel=0.02)
    assert bc.unbiased_filter(other, raise_order=True).gamma / 10**size >= first.gamma_lower * 0.999


@QUICK
@given(SEEDS, POWERS, st.sampled_from([0, 0.1]))
def test_hankel_values_and_estimates_do_not_depend_on_coordinates(seed, size, dt):
    plant, rng = random_plant(seed, dt), np.random.default_rng(seed)
    T = np.diag(10 ** (size + rng.uniform(-4, 4, plant.nstates)))
    other, options = bc.similarity_transform(plant, T), {"about": plant.ubounds.mean(axis=1), "scale": 0.1}
    np.testing.assert_allclose(bc.hsvd(other, **options), bc.hsvd(plant, **options), rtol=1e-7)
    t = 0.1 * np.arange(30)
    u, y = switching(plant, t, rng)[: len(plant.known_inputs)], rng.normal(size=(len(plant.sensors), 30))
    first, second = (bc.ltv_kalman(p, 1, 1, P0).estimate(t, u=u, y=y).y for p, P0 in ((plant, 1), (other, T @ T)))
    np.testing.assert_allclose(second, first, atol=1e-9)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_the_worst_run_comes_close_to_gamma_and_stays_below(seed, dt):
    """Random inputs reach less than half of gamma, and would let a false one pass. So the run is a searched one."""
    plant = random_plant(seed, dt, n=3, m=1 + seed % 2)
    filt = bc.hinf_bilinear_filter(plant, 1, starts=1)
    worst = bc.worst_case(plant, filt, steps=1000)
    # The run is measured here, apart from the search. In continuous time, by the midpoint rule on finer steps.
    parts = 1 if dt else 16
    u = np.repeat(worst.inputs, parts, axis=1)
    t = worst.time[1] / parts * np.arange(u.shape[1])
    error = bc.simulate(error_system(plant, filt), t, u).y
    if not dt:
        error = error[:, 1::2]
        u = u[:, 1::2]
    gain = np.linalg.norm(error) / np.linalg.norm(u[len(plant.ubounds) :])
    assert 0.93 * filt.gamma <= gain <= filt.gamma  # the least of these cases reaches 0.96
