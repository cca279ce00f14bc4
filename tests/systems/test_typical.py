"""The description of typical signals, and records with their statistics."""

import control
import numpy as np
import pytest
import scipy.sparse as sp

import bilincontrol as bc
from bilincontrol.systems._bilinear import view_of
from bilincontrol.systems._rest import rest_state
from bilincontrol.systems._statistics import describe

PLANT = bc.bss(-2, [-1, None, None], [[0, 1, 1]], 1, inputs=["u", "w[0]", "w[1]"], ubounds=(-1, 3))
LAG = control.tf(3, [1, 2])


def source(entry, h, name="w[0]"):
    return describe(view_of(PLANT), {"w": 0, name: entry}, h).sources[PLANT.input_labels.index(name)]


def spectrum(shaping, w, h):
    F, G, C, D = shaping.at_centre()
    point = np.expm1(1j * w * h) / h if h else 1j * w
    return np.sum(np.abs(C @ np.linalg.solve(point * np.eye(len(F)) - F, G) + D) ** 2)


def drawn(entry, h, count, name="w[0]"):
    return bc.draw_inputs(PLANT, {"w": 0, name: entry}, h * np.arange(count))[PLANT.input_labels.index(name)]


def correlation(x, lag):
    return np.corrcoef(x[lag:], x[:-lag])[0, 1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.Signal(-1), "rms"),
        (lambda: bc.Signal(np.nan), "rms"),
        (lambda: bc.Signal(1, 0), "bandwidth"),
        (lambda: bc.Signal(1, np.inf), "bandwidth"),
        (lambda: bc.Signal(1, 1, frequency=-1), "frequency"),
        (lambda: bc.Signal(1, frequency=1), "needs a bandwidth"),
        (lambda: bc.Signal(mean=[1, 2]), "one number"),
        (lambda: bc.Signal(mean=np.nan), "mean"),
        (lambda: bc.Switching([], 1), "one number or more"),
        (lambda: bc.Switching([[0, 1], [1, 0]], 1), "its own Switching"),
        (lambda: bc.Switching([0, np.inf], 1), "levels"),
        (lambda: bc.Switching([0, 1], 0), "dwell"),
    ],
)
def test_a_bad_signal_is_refused(make, message):
    with pytest.raises(bc.ArgumentError, match=message):
        make()


@pytest.mark.parametrize(
    ("typical", "h", "message"),
    [
        ([1, 1], 0.1, "must be a dict"),
        ({"w[0]": 1}, 0.1, r"nothing of the inputs \['w\[1\]'\]"),
        ({"w": 1, "q": 1}, 0.1, "unknown signal 'q'"),
        ({"w": "loud"}, 0.1, "must be a number, a Signal"),
        ({"w": True}, 0.1, "must be a number, a Signal"),
        ({"w": -1}, 0.1, r"typical\['w'\], an RMS"),
        ({"w": control.tf([1, 0], 1)}, 0.1, "improper"),
        ({"w": control.ss(-1, 1, [[1], [1]], 0)}, 0.1, "one output"),
        ({"w": control.tf(1, [1, 0])}, 0.1, "not stable"),
        ({"w": control.tf(1, [1, -1], 0.1)}, 0.1, "not stable"),
        ({"w": control.tf(1, [1, 0], 0.2)}, 0.1, "dt=0.2"),
        ({"w": control.tf(1, [1, 0], 0.2)}, 0, "dt=0.2"),
        ({"w": 0, "u": LAG}, 0.1, "describe it by Switching"),
        ({"w": 0, "u": 1}, 0, "cannot be white"),
        ({"w": 0, "u": bc.Switching([0, 4], 1)}, 0.1, "leave the bounds"),
        ({"w": 0, "u": bc.Signal(mean=4)}, 0.1, "leave the bounds"),
        ({"w": 0, "u": bc.Signal(1, 1, mean=4)}, 0.1, "outside the bounds"),
    ],
)
def test_a_bad_description_is_refused(typical, h, message):
    with pytest.raises(bc.ArgumentError, match=message):
        describe(view_of(PLANT), typical, h)


def test_independent_samples_without_a_period_draw_a_warning():
    with pytest.warns(bc.BilinearWarning, match="no sample period"):
        assert spectrum(source(2, 0).shaping, 1, 0) == pytest.approx(4)


def test_a_bilinear_input_needs_bounds_only_if_it_is_left_out():
    free = PLANT.replace(ubounds=None)
    assert set(bc.draw_inputs(free, {"u": bc.Switching([5, 9], 2), "w": 0}, np.arange(99))[0]) == {5, 9}
    with pytest.raises(bc.ArgumentError, match="describe it, or give ubounds"):
        bc.draw_inputs(free, {"w": 0}, [0, 1])
    assert source(0, 0.1, "w[1]").switching is None
    assert describe(view_of(PLANT), {"w": 0}, 0.1).switching[0].levels == (-1, 1, 3)


def test_a_full_name_overrules_its_base_name():
    assert describe(view_of(PLANT), {"w[1]": 5, "w": 2}, 0.1).sizes()[1:] == pytest.approx([2, 5])


@pytest.mark.parametrize("h", [0, 1e-9, 1e-4])
@pytest.mark.parametrize("frequency", [0, 3])
def test_the_spectrum_of_a_signal(frequency, h):
    shaping = source(bc.Signal(2, 0.5, frequency=frequency), h).shaping
    for w in (0.1, 1, 3, 20):
        # s / (s^2 + b s + f^2) has the variance 1 / 2b.
        exact = 2**2 * 2 * 0.5 * abs(1j * w / (frequency**2 - w**2 + 0.5j * w)) ** 2
        assert spectrum(shaping, w, h) == pytest.approx(exact, rel=1e-2 if h > 1e-6 else 1e-6)


@pytest.mark.parametrize("h", [1e-9, 0.1, 100])
@pytest.mark.parametrize(
    ("entry", "rms"),
    [
        (2, 2),
        (bc.Signal(3, 7, mean=4), 5),
        (bc.Signal(3, 0.1, frequency=5), 3),
        (bc.Switching([1, 7], 1), 5),
        (LAG, 1.5),  # k / (s + a) has the variance k^2 / 2a
        (control.tf(1e6, [1, 10, 1e6]), np.sqrt(1e6 / 20)),  # and f^2 / (s^2 + b s + f^2) has f^2 / 2b
    ],
)
def test_the_rms_is_the_same_at_any_period(entry, rms, h):
    assert describe(view_of(PLANT), {"w": entry}, h).sizes()[1] == pytest.approx(rms)


def test_white_noise_and_a_discrete_system_at_a_period():
    sizes = describe(view_of(PLANT), {"w[0]": control.tf(3, 1), "w[1]": control.tf(1, [1, -0.6], 0.01)}, 0.01).sizes()
    assert sizes[1:] == pytest.approx([3 / np.sqrt(0.01), 1 / np.sqrt(1 - 0.6**2)])


@pytest.mark.parametrize("dwell", [0.05, 0.1, 0.2, 50])
def test_the_substitutes_of_a_chain_have_its_correlation(dwell):
    chain = bc.Switching([0, 1], dwell)
    kept = max(1 - 0.1 / dwell, 0)
    assert np.sum(1 + 0.1 * source(chain, 0.1).shaping.A.constant) == pytest.approx(kept)
    assert 1 - 0.1 / source(chain, 0.1, "u").switching.dwell == pytest.approx(kept)


def test_the_chain_for_a_gaussian_input_has_its_mean_and_variance():
    chain = source(bc.Signal(0.5, 4, mean=1), 0.01, "u").switching
    assert (np.mean(chain.levels), np.std(chain.levels), chain.dwell) == pytest.approx((1, 0.5, 0.25))


@pytest.mark.parametrize(
    ("entry", "mean", "rms", "after_a_second"),
    [
        (bc.Signal(2, mean=-1), -1, 2, 0),
        (bc.Signal(2, 1, mean=300), 300, 2, np.exp(-1)),
        (bc.Signal(2, 1, frequency=np.hypot(np.pi, 0.5)), 0, 2, -np.exp(-0.5)),  # half a damped period
        (LAG, 0, 1.5, np.exp(-2)),
        (bc.Switching([1, 7], 2), 4, 3, np.exp(-0.5)),
    ],
)
def test_a_million_samples_have_the_statistics(entry, mean, rms, after_a_second):
    x = drawn(entry, 0.02, 10**6)
    assert x.mean() == pytest.approx(mean, abs=0.05 * rms)
    assert x.std() == pytest.approx(rms, rel=0.03)
    assert correlation(x, 50) == pytest.approx(after_a_second, abs=0.03)


def test_the_first_sample_is_stationary():
    typical = {"u": bc.Switching([0, 2], 1e3), "w[0]": bc.Signal(2, 1e-3, frequency=1e-2), "w[1]": LAG}
    first = np.array([bc.draw_inputs(PLANT, typical, [0, 1e-6], seed)[:, 0] for seed in range(300)])
    assert first.std(axis=0) == pytest.approx([1, 2, 1.5], rel=0.15)


def test_each_input_is_drawn_as_it_was_described():
    assert set(drawn(bc.Switching([1, 7], 2), 0.1, 1000)) == {1, 7}
    u = drawn(bc.Signal(1, 5, mean=2), 0.1, 50_000, "u")
    assert len(set(u)) > 10_000
    assert u.min() >= -1
    assert np.mean(u == 3) == pytest.approx(0.159, abs=0.02)  # a Gaussian's tail beyond one deviation


def test_the_seed_fixes_each_input_on_its_own():
    t = np.arange(50)
    first = bc.draw_inputs(PLANT, {"w": 1}, t, seed=3)
    assert np.array_equal(first[::2], bc.draw_inputs(PLANT, {"w": 1, "w[0]": LAG}, t, seed=3)[::2])
    assert not np.any(first[1] == first[2])
    assert not np.any(first[1] == bc.draw_inputs(PLANT, {"w": 1}, t, seed=4)[1])


@pytest.mark.parametrize(
    ("dt", "t", "message"), [(0, [0], "two times"), (0, [0, 1, 3], "evenly spaced"), (0.5, [0, 1], "sample time")]
)
def test_bad_times_are_refused(dt, t, message):
    with pytest.raises(bc.ArgumentError, match=message):
        bc.draw_inputs(PLANT.replace(dt=dt), {"w": 1}, t)


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("n", [3, 1200])
def test_the_state_of_rest(n, dt):
    chain = sp.diags_array([-np.ones(n), np.ones(n - 1)], offsets=[0, -1]) + dt * sp.eye_array(n)
    plant = bc.bss(chain, None, np.eye(n, 1), np.eye(1, n), dt=dt)
    assert rest_state(view_of(plant), np.array([5.0])) == pytest.approx(np.full(n, 5))


def test_the_state_of_rest_in_odd_units_and_beside_an_integrator():
    plant = bc.bss([[-1, 0, 0], [1e15, -1, 0], [0, 0, 0]], None, [[1], [0], [0]], np.eye(3))
    assert rest_state(view_of(plant), np.array([2.0])) == pytest.approx([2, 2e15, 0])
