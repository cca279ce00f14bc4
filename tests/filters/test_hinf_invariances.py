"""A design may not depend on coordinates, units or idle states, and is never worse than a simpler filter."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la

import bilincontrol as bc

pytestmark = pytest.mark.filterwarnings("ignore:gamma = .* times its lower bound")

RANDOM_PLANTS = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "benchmarks" / "random_plants.py"))


@pytest.mark.parametrize("seed", range(4))
def test_the_observers_gamma_is_free_of_coordinates_and_units(seed):
    first, second = RANDOM_PLANTS["gammas"](seed, lower_order=False)
    assert first == pytest.approx(second, rel=0.02)


def light_mode(idle_states, dt=0):
    A = la.block_diag([[0, 1.1], [-1.3, -2e-4]], -np.diag(1.0 + np.arange(idle_states)))
    N = np.pad([[0, 0], [0, -1e-4]], (0, idle_states))
    R, C, L = (np.pad(row, (0, idle_states)) for row in ([0, 1.0], [0.3, 0.7], [1, 0.1]))
    plant = bc.estimation_plant(A, N, None, R, C, 1e-3, L, ubounds=(0, 1))
    return plant.sample(dt) if dt else plant


def test_idle_states_leave_the_observers_gamma_alone():
    small, large = (bc.hinf_bilinear_filter(light_mode(count)) for count in (0, 38))
    assert large.method == "frequency" and large.gamma == pytest.approx(small.gamma, rel=0.02)


@pytest.mark.parametrize("method", ["lmi", "frequency"])
def test_a_fast_sampled_observer_has_the_continuous_gamma(method):
    continuous = bc.hinf_bilinear_filter(light_mode(0))
    assert bc.hinf_bilinear_filter(light_mode(0, 2e-6), method=method).gamma == pytest.approx(
        continuous.gamma, rel=0.02
    )


def test_a_robust_design_is_no_worse_than_its_luenberger_form():
    plant, *others = (bc.models.boost_converter(inductance=factor * 1.954e-3) for factor in (1, 0.9, 1.1))
    options = {"uncertain": others, "weights": {"vin": 60}, "starts": 1}
    fixed = bc.hinf_bilinear_filter(plant, model=plant, structure="luenberger", **options)
    assert bc.hinf_bilinear_filter(plant, **options).gamma <= 1.001 * fixed.gamma


@pytest.mark.filterwarnings("ignore:The design reached its time limit")
def test_a_sweep_never_rises_even_if_its_searches_are_cut_short():
    sweep = bc.hinf_order_sweep(bc.models.wave_energy_converter(), range(1, 7), starts=1, time_limit=0)
    assert sweep.orders == [1, 2, 3, 4, 5, 6] and np.all(np.diff(sweep.gammas) <= 0)
    assert all(filt.certificate.check() for filt in sweep.filters)
