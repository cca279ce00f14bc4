import control
import numpy as np
import pytest

import bilincontrol as bc

E1 = bc.models.unknown_input_example()


def e2(strength=1.0, rows=slice(None), mix=None, **changes):
    mix = np.eye(2)[rows] if mix is None else mix
    parts = {
        "A": E1.A,
        "B": E1.B,
        "C": mix @ E1.C,
        "D": mix @ E1.D,
        "N": strength * E1.N,
        "M": strength * mix @ E1.M,
    }
    G = [mix @ g for g in (E1.G[0], np.zeros(2), [0.5, 0], [0, 0.5])]
    return bc.ItoSS(**{**parts, "F": [E1.F[0], [0, 1, 0]], "G": G, **changes})


@pytest.mark.parametrize(
    ("plant", "variant", "state", "trace"),
    [
        (E1, "open", [0.360502, -0.206143, -0.132455], 0.660280),
        (E1, "feedback", [0.879248, -0.410822, 0.028186], 0.064637),
        (e2(), "open", [0.255310, -0.169264, -0.158446], 0.907162),
        (e2(), "feedback", [0.497598, -0.254836, -0.080441], 0.763163),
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
        (e2(0), "feedback", 0.594322),
        (e2(0, slice(1)), "feedback", 0.835147),
        (e2(B=None, D=None), "open", 0.318925),
    ],
)
def test_steady_states(plant, variant, trace):
    result = bc.unknown_input_filter(plant, variant=variant).estimate(np.linspace(0, 6, 12001), y=0)
    assert np.trace(result.covariance[-1]) == pytest.approx(trace, rel=5e-3)


def test_error_does_not_depend_on_the_input_without_multiplicative_noise():
    plant, t = e2(0), np.linspace(0, 1, 501)
    runs = [plant.simulate(t, u, seed=3) for u in (None, 50 * t + 4 * (t > 0.5))]
    first, second = (run.x - bc.unknown_input_filter(plant).estimate(t, y=run.y).y for run in runs)
    np.testing.assert_allclose(first, second, atol=1e-10)


def test_feedback_variant_ignores_the_choice_of_left_inverse():
    t, mix = np.linspace(0, 1, 501), np.array([[2.0, 1.0], [0.7, -3.0]])
    y = e2().simulate(t, t, seed=1).y
    first = bc.unknown_input_filter(e2()).estimate(t, y=y).y
    np.testing.assert_allclose(bc.unknown_input_filter(e2(mix=mix)).estimate(t, y=mix @ y).y, first, atol=1e-10)
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    turned, plain = (
        bc.unknown_input_filter(e2(mix=M), variant="open").estimate(t, y=M @ y).y for M in (turn, np.eye(2))
    )
    np.testing.assert_allclose(turned, plain, atol=1e-10)
    twice = e2(B=np.hstack([E1.B, 2 * E1.B]), D=np.hstack([E1.D, 2 * E1.D]))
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
    plant, t, paths = e2(0.4), np.linspace(0, 3, 751), 1500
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
    P = bc.unknown_input_filter(E1, variant="open").estimate(t, y=E1.simulate(t).y).covariance
    assert np.linalg.eigvalsh(P).min() > -1e-12


def test_functions_of_time_and_python_control():
    t = np.linspace(0, 1, 51)
    y, varying = E1.simulate(t).y, e2(A=lambda t: E1.A * (1 + (t > 0.49)), N=[lambda t: E1.N[0]])
    filt = bc.unknown_input_filter(varying, m0=[1, 0, 0])
    ours, constant = filt.estimate(t, y=y).y, bc.unknown_input_filter(e2(), m0=[1, 0, 0]).estimate(t, y=y).y
    np.testing.assert_allclose(ours[:, :26], constant[:, :26], atol=1e-12)
    assert np.abs(ours[:, 26] - constant[:, 26]).max() > 1e-3
    np.testing.assert_allclose(control.input_output_response(filt, t, y).y, ours, atol=1e-10)


def test_a_gap_in_a_straight_record_changes_nothing_after_it():
    t = np.linspace(0, 1, 101)
    y, filt = np.array([t, -t]), bc.unknown_input_filter(e2())
    whole = filt.estimate(t, y=y).y
    y[0, 40:50] = np.nan
    np.testing.assert_allclose(filt.estimate(t, y=y).y[:, 50:], whole[:, 50:], atol=1e-10)


def test_refusals_and_warnings():
    with pytest.raises(bc.ArgumentError, match="without reaching a sensor"):
        bc.unknown_input_filter(e2(D=[0, 0]))
    with pytest.raises(bc.ArgumentError, match="P0"):
        bc.unknown_input_filter(E1, P0=-1)
    with pytest.warns(bc.BilinearWarning, match="not stable"):
        bc.unknown_input_filter(e2(A=-E1.A), variant="open")
    with pytest.warns(bc.BilinearWarning, match="Euler"):
        bc.unknown_input_filter(E1).estimate([0, 1], y=0)
