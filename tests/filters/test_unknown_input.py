"""The unknown-input filter.

The constants were computed apart from this package, from the filter's continuous-time equations: by
integrating them on the record y = [t; -t], by solving their algebraic form for a steady state, and by
a Monte Carlo run of 4000 paths. The filter's scheme is first order in the step, hence the tolerances.
"""

import pickle

import control
import numpy as np
import pytest
import scipy.linalg as la

import bilincontrol as bc

# The example (27) of Germani, Manes and Palumbo, which has one noise.
PAPER = bc.models.unknown_input_example()


def four_noises(strength=1.0, rows=slice(None), mix=None, **changes):
    """The paper's plant with three additive noises more. `strength` scales N and M, and `mix` the sensors."""
    mix = np.eye(2)[rows] if mix is None else mix
    parts = {
        "A": PAPER.A,
        "B": PAPER.B,
        "C": mix @ PAPER.C,
        "D": mix @ PAPER.D,
        "N": strength * PAPER.N,
        "M": strength * mix @ PAPER.M,
    }
    G = [mix @ g for g in (PAPER.G[0], np.zeros(2), [0.5, 0], [0, 0.5])]
    return bc.ItoSS(**{**parts, "F": [PAPER.F[0], [0, 1, 0]], "G": G, **changes})


@pytest.mark.parametrize(
    ("plant", "variant", "state", "trace"),
    [
        (PAPER, "open", [0.360502, -0.206143, -0.132455], 0.660280),
        (PAPER, "feedback", [0.879248, -0.410822, 0.028186], 0.064637),
        (four_noises(), "open", [0.255310, -0.169264, -0.158446], 0.907162),
        (four_noises(), "feedback", [0.497598, -0.254836, -0.080441], 0.763163),
    ],
)
def test_deterministic_record(plant, variant, state, trace):
    t = np.linspace(0, 1, 1001)
    result = bc.unknown_input_filter(plant, variant=variant).estimate(t, y=[t, -t])
    assert result.y[:, -1] == pytest.approx(state, abs=1e-3)
    assert np.trace(result.covariance[-1]) == pytest.approx(trace, rel=5e-3)


@pytest.mark.parametrize(
    ("plant", "variant", "trace"),
    [
        (four_noises(0), "feedback", 0.594322),
        (four_noises(0, slice(1)), "feedback", 0.835147),
        (four_noises(B=None, D=None), "open", 0.318925),
    ],
)
def test_steady_states(plant, variant, trace):
    result = bc.unknown_input_filter(plant, variant=variant).estimate(np.linspace(0, 6, 12001), y=0)
    assert np.trace(result.covariance[-1]) == pytest.approx(trace, rel=5e-3)


def test_error_does_not_depend_on_the_input_without_multiplicative_noise():
    plant, t = four_noises(0), np.linspace(0, 1, 501)
    runs = [plant.simulate(t, u, seed=3) for u in (None, 50 * t + 4 * (t > 0.5))]
    first, second = (run.x - bc.unknown_input_filter(plant).estimate(t, y=run.y).y for run in runs)
    np.testing.assert_allclose(first, second, atol=1e-10)


def test_feedback_variant_ignores_the_choice_of_left_inverse():
    t, mix = np.linspace(0, 1, 501), np.array([[2.0, 1.0], [0.7, -3.0]])
    y = four_noises().simulate(t, t, seed=1).y
    first = bc.unknown_input_filter(four_noises()).estimate(t, y=y).y
    np.testing.assert_allclose(
        bc.unknown_input_filter(four_noises(mix=mix)).estimate(t, y=mix @ y).y, first, atol=1e-10
    )
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    turned, plain = (
        bc.unknown_input_filter(four_noises(mix=M), variant="open").estimate(t, y=M @ y).y for M in (turn, np.eye(2))
    )
    np.testing.assert_allclose(turned, plain, atol=1e-10)
    twice = four_noises(B=np.hstack([PAPER.B, 2 * PAPER.B]), D=np.hstack([PAPER.D, 2 * PAPER.D]))
    np.testing.assert_allclose(bc.unknown_input_filter(twice).estimate(t, y=y).y, first, atol=1e-10)


@pytest.mark.parametrize(
    ("variant", "slope", "error", "trace"),
    [
        ("open", 0, 0.595, 0.653),
        ("feedback", 0, 0.598, 0.639),
        ("open", 50, 1.10, 1.15),
        ("feedback", 50, 0.242, 0.243),
    ],
)
def test_monte_carlo(variant, slope, error, trace):
    plant, t, paths = four_noises(0.4), np.linspace(0, 3, 751), 1500
    run = plant.simulate(t, slope * t, np.random.default_rng(0).normal(size=(3, paths)), paths=paths, seed=1)
    filt, late = bc.unknown_input_filter(plant, variant=variant), t >= 1
    results = [filt.estimate(t, y=run.y[:, k]) for k in range(paths)]
    squares = [np.sum((run.x[:, k] - result.y)[:, late] ** 2, axis=0) for k, result in enumerate(results)]
    assert np.mean(squares) == pytest.approx(error, rel=0.08)
    assert np.mean([np.einsum("tii->t", result.covariance[late]) for result in results]) == pytest.approx(
        trace, rel=0.08
    )


def test_covariance_stays_semidefinite_on_long_steps():
    t = np.arange(0, 4, 0.02)
    P = bc.unknown_input_filter(PAPER, variant="open").estimate(t, y=PAPER.simulate(t).y).covariance
    assert np.linalg.eigvalsh(P).min() > -1e-12


def test_functions_of_time_and_python_control():
    t = np.linspace(0, 1, 51)
    y, varying = PAPER.simulate(t).y, four_noises(A=lambda t: PAPER.A * (1 + (t > 0.49)), N=[lambda t: PAPER.N[0]])
    filt = bc.unknown_input_filter(varying, m0=[1, 0, 0])
    ours, constant = filt.estimate(t, y=y).y, bc.unknown_input_filter(four_noises(), m0=[1, 0, 0]).estimate(t, y=y).y
    np.testing.assert_allclose(ours[:, :26], constant[:, :26], atol=1e-12)
    assert np.abs(ours[:, 26] - constant[:, 26]).max() > 1e-3
    np.testing.assert_allclose(control.input_output_response(filt, t, y).y, ours, atol=1e-10)


def test_a_gap_in_a_straight_record_changes_nothing_after_it():
    t = np.linspace(0, 1, 101)
    y, filt = np.array([t, -t]), bc.unknown_input_filter(four_noises())
    whole = filt.estimate(t, y=y).y
    y[0, 40:50] = np.nan
    np.testing.assert_allclose(filt.estimate(t, y=y).y[:, 50:], whole[:, 50:], atol=1e-10)


def test_refusals_and_warnings():
    with pytest.raises(bc.ArgumentError, match="without reaching a sensor"):
        bc.unknown_input_filter(four_noises(D=[0, 0]))
    with pytest.raises(bc.ArgumentError, match="P0"):
        bc.unknown_input_filter(PAPER, P0=-1)
    with pytest.warns(bc.BilinearWarning, match="not stable"):
        bc.unknown_input_filter(four_noises(A=-PAPER.A), variant="open")
    with pytest.warns(bc.BilinearWarning, match="Euler"):
        bc.unknown_input_filter(PAPER).estimate([0, 1], y=0)


def test_steady_state_solves_the_riccati_equation():
    """With additive noise only, this is the Kalman-Bucy filter on the second sensor, which u does not reach."""
    plant = four_noises(0)
    Ar = plant.A - plant.B @ plant.C[:1]
    process = plant.F.T - plant.B @ plant.G.T[:1]
    sensor = plant.G.T[1:]
    P = la.solve_continuous_are(Ar.T, plant.C[1:].T, process @ process.T, sensor @ sensor.T, s=process @ sensor.T)
    result = bc.unknown_input_filter(plant).estimate(np.linspace(0, 6, 60001), y=0)
    np.testing.assert_allclose(result.covariance[-1], P, atol=3e-4)


def test_no_cache_outlives_an_edit():
    t = np.linspace(0, 1, 101)
    plant = four_noises()
    filt = bc.unknown_input_filter(plant)
    filt.estimate(t, y=[t, -t])
    plant.A = 2 * PAPER.A
    plant.N[0] *= 0.5
    filt.m0 = [1, 0, 0]
    filt.P0 = 2
    filt.variant = "open"
    fresh = four_noises(A=2 * PAPER.A, N=0.5 * PAPER.N)
    expected = bc.unknown_input_filter(fresh, [1, 0, 0], 2, "open").estimate(t, y=[t, -t])
    np.testing.assert_allclose(filt.estimate(t, y=[t, -t]).y, expected.y, atol=1e-12)
    np.testing.assert_allclose(plant.simulate(t).y, fresh.simulate(t).y, atol=1e-12)
    plant.A *= 100
    with pytest.warns(bc.BilinearWarning, match="Euler"):
        filt.estimate(t[:2], y=0)
    plant.A = -plant.A
    assert not bc.is_mean_square_stable(plant)
    plant.C = plant.C[:1]
    with pytest.raises(bc.ArgumentError):
        filt.estimate(t, y=[t, -t])


def test_a_sampled_filter_keeps_its_period(tmp_path):
    t = np.linspace(0, 1, 101)
    filt = bc.unknown_input_filter(PAPER, m0=[1, 0, 0])
    bc.save(filt.sample(0.01), tmp_path / "f.mat")
    for sampled in (filt.sample(0.01), bc.load(tmp_path / "f.mat")):
        assert sampled.dt == sampled.online().dt == 0.01
        expected = filt.estimate(t, y=[t, -t]).y
        np.testing.assert_allclose(sampled.estimate(t, y=[t, -t]).y, expected, atol=1e-12)
        np.testing.assert_allclose(control.input_output_response(sampled, t, [t, -t]).y, expected, atol=1e-10)
        with pytest.raises(bc.ArgumentError, match="dt"):
            sampled.to_c(tmp_path / "estimator", dt=0.02)
        with pytest.raises(bc.ArgumentError, match="already"):
            sampled.sample(0.02)
    assert filt.dt is True


def test_the_header_says_what_a_missed_sample_does(tmp_path):
    header = bc.unknown_input_filter(PAPER).to_c(tmp_path / "estimator", 0.01)[1].read_text()
    assert "waits for the next whole sample" in " ".join(header.replace("*", " ").split())
    assert "Kalman" not in header


def test_a_time_varying_run_can_be_pickled():
    run = bc.unknown_input_filter(bc.ItoSS(np.cos, None, 1, None, F=1, G=[0, 1])).online(0.1)
    run.step(None, 0.0)
    resumed = pickle.loads(pickle.dumps(run))
    assert resumed.step(None, 1.0) == run.step(None, 1.0)
