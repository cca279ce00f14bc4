import copy

import control
import numpy as np
import pytest
from families import filter_of
from helpers import error_system, hinf_norm, random_plant
from scipy.integrate import solve_ivp

import bilincontrol as bc
from bilincontrol.evaluation._switched_gain import SwitchedGainSearch, held_step
from bilincontrol.systems._lpv import Frozen


@pytest.mark.parametrize("speed", [1.0, 1e4])
def test_a_held_step_against_an_ode_solver(speed):
    mode = Frozen(np.array([[-speed, 2], [0, -1.0]]), np.array([[speed], [1.0]]), np.array([[1e3, 2e3]]), np.eye(1))
    x0 = np.array([1.0, -2.0])
    d = np.array([0.5])

    def state_and_energy(t, s):
        return np.r_[mode.A @ s[:2] + mode.B @ d, (mode.C @ s[:2] + mode.D @ d) ** 2]

    end = solve_ivp(state_and_energy, (0, 0.7), [*x0, 0], "LSODA", rtol=1e-11, atol=1e-12).y[:, -1]
    Phi, W = held_step(mode, 0.7, discrete=False)
    v = np.r_[x0, d]
    np.testing.assert_allclose([*Phi @ v, v @ W @ v], end, rtol=1e-8)


def test_without_switching_the_search_finds_the_norm_of_the_convolution_matrix():
    mode = Frozen(*(np.array([[entry]]) for entry in (0.9, 1.0, 1.0, 0.5)))
    lag = np.subtract.outer(np.arange(12), np.arange(12))
    convolution = np.tril(0.9 ** (lag - 1.0), -1) + 0.5 * np.eye(12)
    search = SwitchedGainSearch([mode], 1.0, discrete=True)
    run = search.improve(search.simulate(np.zeros(12, int), np.ones((12, 1))), 50, switching=False)
    assert run.gain == pytest.approx(np.linalg.norm(convolution, 2), rel=1e-5)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_worst_case_is_real_and_below_gamma(dt):
    plant = random_plant(1, dt, n=4)
    filt = bc.hinf_bilinear_filter(plant, 2)
    worst = bc.worst_case(plant, filt, steps=1500)
    error = error_system(plant, filt)
    assert 0.98 * max(map(hinf_norm, bc.pldi_vertices(error))) <= worst.gain <= filt.gamma
    e = bc.simulate(error, worst.time, worst.inputs).y
    np.testing.assert_allclose(e, worst.error, atol=1e-8)
    assert np.linalg.norm(e) / np.linalg.norm(worst.inputs[2:]) == pytest.approx(worst.gain, rel=0.02)


def test_switching_beats_every_frozen_input():
    """A spring whose stiffness switches, as in Meissner's equation, resonates parametrically."""
    A = [[0, 1], [-1, -0.2]]
    plant = bc.estimation_plant(A, [[0, 0], [-1, 0]], None, [0, 1], [1, 0], 1, [1, 0], ubounds=(-0.15, 0.15))
    blind = control.ss(-1, [[0, 0]], 0, 0)
    frozen = max(map(hinf_norm, bc.pldi_vertices(plant, blind)))
    worst = bc.worst_case(plant, blind)
    assert 1.3 * frozen < worst.gain <= bc.l2gain(plant, blind).gamma
    assert worst.gamma is None


def test_all_four_matrices_are_taken_at_u():
    rng = np.random.default_rng(0)
    base = random_plant(0, 0.1, n=3, m=1)
    # The bilinear input comes first. Its own columns stay zero, since the search leaves them out.
    Bu, Du = (rng.normal(size=M.shape) * (np.arange(base.ninputs) > 0) for M in (base.B, base.D))
    plant = base.replace(Bu=[Bu], Cu=[rng.normal(size=base.C.shape)], Du=[Du])
    row = rng.normal(size=(1, 2 + len(plant.sensors)))
    row[0, 0] = 0
    filt = bc.bss(0.5, 0.1, row, 1, 0.3 * row, Bu=[-row], Cu=0.4, dt=0.1)

    worst = bc.worst_case(plant, filt, steps=300)
    *y, z = bc.simulate(plant, worst.time, worst.inputs).y
    error = z - bc.simulate(filt, worst.time, [*worst.inputs[:2], *y]).y
    np.testing.assert_allclose(worst.error, error, atol=1e-9)
    assert worst.gain == pytest.approx(np.linalg.norm(error) / np.linalg.norm(worst.inputs[1:]))


def test_the_worse_of_two_plants_is_chosen():
    """The target is w / (s + a), whose norm is 1 / a."""
    nominal, slow = (bc.estimation_plant(-a, None, None, 1, 1, 1, 1, ubounds=None) for a in (2, 1))
    worst = bc.worst_case(nominal, control.ss(-1, 0, 0, 0), uncertain=[slow], steps=500)
    assert 0.99 < worst.gain <= 1
    assert worst.plants.mean() > 0.9


def test_an_unbiased_filter_on_its_own_plant_and_on_another():
    plant = bc.models.example1()
    filt = filter_of("unbiased")
    own = bc.worst_case(plant, filt, steps=1000)
    assert 0.9 < own.ratio <= 1
    assert bc.worst_case(plant, filt, uncertain=[plant.replace(B=2 * plant.B)], steps=1000).gain > 1.5 * own.gain


def test_an_unbiased_filter_is_searched_without_its_nonlinearity():
    assert 0 < bc.worst_case(bc.models.lpv_example(independent=True), filter_of("lipschitz"), steps=300).ratio <= 1


def test_rate_bounds_forbid_switching():
    plant = bc.models.lpv_example(independent=True)
    worst = bc.worst_case(plant, bc.unbiased_filter(plant, rate_bounds=(-1, 1)), steps=300)
    assert not np.diff(worst.inputs[:2]).any()
    assert worst.ratio <= 1


def test_gamma_is_given_only_where_it_bounds_this_gain():
    plant = bc.models.example1()
    filt = bc.hinf_bilinear_filter(plant, 1)
    assert bc.worst_case(plant, filt, steps=50).gamma == filt.gamma
    edited = copy.deepcopy(filt)
    edited.C = 2 * edited.C
    weighted = bc.hinf_bilinear_filter(plant, 1, weights={"w": 0.1})
    for other in (edited, weighted):
        worst = bc.worst_case(plant, other, steps=50)
        assert (worst.gamma, worst.ratio) == (None, None)
        assert "gamma" not in repr(worst)


def test_refusals():
    plant = bc.models.example1()
    with pytest.raises(bc.ArgumentError, match="depends on the past"):
        bc.worst_case(plant, bc.ltv_kalman(plant, 1, 1))
    with pytest.raises(bc.StabilityError, match="unstable at a corner"):
        bc.worst_case(plant, control.ss(1, [[0, 0, 1]], 1, 0))
    with pytest.raises(bc.ArgumentError, match="time base"):
        bc.worst_case(control.c2d(plant, 0.01), control.ss(-1, [[0, 0, 1]], 1, 0))
