"""The exported C as firmware uses it: bad samples, long runs, fast rates, and the ways to start."""

import subprocess

import control
import numpy as np
import pytest
import scipy.linalg as la
from c_runner import DRIVER, build, header_of, needs_compiler, run_c, run_program
from families import MAKERS, filter_of, record

import bilincontrol as bc
from bilincontrol.runtime._base import FixedGainFilter
from bilincontrol.runtime._interface import TypicalSizes

pytestmark = needs_compiler
DT = 0.02
U_CLAMPED, U_HELD, Y_MISSING, RESET = 1, 2, 4, 8
WITHOUT_REST = ("lipschitz", "feedback", "open")


def fixed_gain(A, N, B, C, D=0, known=0, **keywords):
    return FixedGainFilter(A, N, B, C, D, known_count=known, **keywords)


def scheduled(n, dt, bounds, seed=0):
    """Two bilinear inputs and two sensors, with all four matrices affine, and poles near -1."""
    rng = np.random.default_rng(seed)
    centre = np.mean(bounds, axis=1)
    step = dt or 1.0

    def affine(shape, size, at_centre=0.0):
        slopes = 0.1 * size * rng.normal(size=(2, *shape))
        return at_centre + size * rng.normal(size=shape) - np.tensordot(centre, slopes, 1), list(slopes)

    A, N = affine((n, n), 0.3 * step / np.sqrt(n), (bool(dt) - step) * np.eye(n))
    (B, Bu), (C, Cu), (D, Du) = affine((n, 4), step), affine((2, n), 1.0), affine((2, 4), 1.0)
    return fixed_gain(A, N, B, C, D, known=2, Bu=Bu, Cu=Cu, Du=Du, dt=dt, ubounds=bounds)


def exact_outputs(filt, dt, v):
    """By `freeze` and SciPy's exponential, without the package's kernels."""
    n = filt.nstates
    x = np.zeros(n)
    outputs = []
    for sample in v.T:
        A, B, C, D = control.ssdata(filt.freeze(sample[:2]))
        outputs.append(C @ x + D @ sample)
        step = np.hstack([A, B]) if filt.dt else la.expm(dt * np.block([[A, B], [np.zeros((4, n + 4))]]))[:n]
        x = step @ np.r_[x, sample]
    return np.transpose(outputs)


@pytest.mark.parametrize(("real", "tol"), [("double", 1e-12), ("float", 1e-5)])
@pytest.mark.parametrize(("n", "period"), [(3, DT), (30, DT), (3, 0)])
def test_a_fixed_gain_is_multiply_adds(n, period, real, tol, tmp_path):
    bounds = np.array([[-3.0, -2.0], [-1.0, 2.0]])
    filt = scheduled(n, period, bounds)
    rng = np.random.default_rng(1)
    v = np.vstack([rng.uniform(*bounds.T, size=(80, 2)).T, rng.normal(size=(2, 80))])
    expected = exact_outputs(filt, DT, v)
    run = run_c(filt, tmp_path, DT, v, real)
    np.testing.assert_allclose(run.estimates, expected, atol=tol * np.abs(expected).max(), rtol=0)
    assert not run.status.any()
    assert "same sequence of multiply-adds" in header_of(filt, tmp_path, DT, real)[0]
    assert "series" not in (tmp_path / "filt.c").read_text()


@pytest.mark.parametrize(("bounds", "u"), [(None, 3.0), ((0, 400), 390.0)])
def test_where_no_polynomial_is_exact_the_exponential_stays(bounds, u, tmp_path):
    filt = fixed_gain(-1, [[[-1]], None], [[0, 1]], 1, known=1, ubounds=bounds)
    run = run_c(filt, tmp_path, 0.1, np.outer([u, 1], np.ones(5)))
    assert run.estimates[0] == pytest.approx(-np.expm1(-(1 + u) * 0.1 * np.arange(5)) / (1 + u), rel=1e-12)
    assert "depends on the data" in header_of(filt, tmp_path, 0.1)[0]


def test_a_filter_without_any_gain_compiles(tmp_path):
    assert not run_c(fixed_gain(1, None, 0, 0, dt=DT), tmp_path, DT, np.ones((1, 3)), "float").estimates.any()


@pytest.mark.parametrize("period", [0, 1e-6])
def test_float_follows_300_kelvin_at_a_megahertz(period, tmp_path):
    dt = 1e-6
    A, B = np.array([[-10.0, 0], [12, -12]]), np.array([[10.0], [0]])
    filt = fixed_gain(A, None, B, [[0, 1]])
    filt = control.c2d(filt, period) if period else filt
    t = dt * np.arange(1_000_000)
    y = 300 + 0.1 * (t > 0)
    run = run_c(filt, tmp_path, dt, y[None], "float", start="filt_init_at_rest(&state, u, y)")
    # A plain float sum would not move at all: each change is below 1e-6, and floats near 300 are 3e-5 apart.
    assert np.abs(run.estimates[0] - (300.1 - 0.6 * np.exp(-10 * t) + 0.5 * np.exp(-12 * t))).max() < 1e-4
    assert "float" not in header_of(filt, tmp_path, dt, "float")[1]


@pytest.mark.parametrize(("gap", "warns"), [(1e-1, False), (1e-3, False), (1e-6, True)])
def test_the_estimate_of_rounding_is_near_the_measured_error(gap, warns, tmp_path):
    # The estimate is the small difference of two lags.
    filt = fixed_gain(np.diag([0.9, 0.9 - 0.1 * gap]), None, [[0.1], [0.1]], [[1 / gap, -1 / gap]], dt=DT)
    y = 1 + 0.1 * np.random.default_rng(0).normal(size=(1, 2000))
    exact = filt.estimate(DT * np.arange(2000), y=y).y
    measured = np.sqrt(np.mean((run_c(filt, tmp_path, DT, y, "float").estimates - exact) ** 2) / np.mean(exact**2))
    header, warned = header_of(filt, tmp_path, DT, "float")
    assert measured < float(header.split("an error of ")[1].split()[0]) < 10 * measured
    assert ("Large terms cancel" in warned) == warns
    assert "float" not in header_of(filt, tmp_path, DT, "double")[1]


@pytest.mark.parametrize(("error", "warns"), [(1e-2, False), (1e-5, True)])
def test_rounding_is_judged_by_the_expected_error_where_that_is_known(error, warns, tmp_path):
    filt = fixed_gain(0.9, None, 0.1, 1, dt=DT)
    filt._typical_sizes = lambda: TypicalSizes(np.array([300.0]), error)
    assert ("on the typical signals" in header_of(filt, tmp_path, DT, "float")[1]) == warns


@pytest.mark.parametrize(("dt", "stalls"), [(1e-2, False), (1e-6, True)])
def test_a_kalman_filter_warns_where_float_stalls(dt, stalls, tmp_path):
    # A random walk, which the filter follows with a pole at -10.
    filt = bc.ltv_kalman(bc.bss(0, None, 1, 1, disturbances=0), 100, 1, P0=10)
    start = "const float x0[1] = {300}; filt_init_to(&state, x0)"
    last = run_c(filt, tmp_path, dt, np.full((1, round(0.5 / dt)), 301.0), "float", start).estimates[0, -1]
    assert (abs(last - 301) > 0.1) == stalls
    assert ("may stall" in header_of(filt, tmp_path, dt, "float")[1]) == stalls


@pytest.mark.parametrize("real", ["float", "double"])
@pytest.mark.parametrize("kind", MAKERS)
def test_no_sample_leaves_the_filter_nan(kind, real, tmp_path):
    filt = filter_of(kind)
    _, u, y = record(filt, count=40)
    good = np.vstack([u, np.nan_to_num(y)])
    program = build(filt, tmp_path, DT, real, DRIVER.replace("START", "filt_init(&state)"))
    assert not run_program(program, good, real).status.any()
    largest = float(np.finfo(np.float32 if real == "float" else float).max)
    for channel in range(len(good)):
        for bad in (np.nan, np.inf, -np.inf, 65535, -1e30, largest):
            v = good.copy()
            v[channel, [0, 10]] = bad
            run = run_program(program, v, real)
            assert np.isfinite(run.estimates).all(), (channel, bad)
            assert not run.status[-10:].any(), (channel, bad)
            if not np.isfinite(bad):
                assert run.status[10] == (U_HELD if channel < len(u) else Y_MISSING)


@pytest.mark.parametrize("kind", ["hinf", "hinf_discrete", "sampled", "kalman_terms", "lipschitz"])
def test_a_bad_u_acts_as_the_bound_or_the_last_value(kind, tmp_path):
    filt = filter_of(kind)
    t, u, y = record(filt, count=20)
    y = np.nan_to_num(y)
    wild = u.copy()
    wild[0, [3, 6, 9]] = 65535, -65535, np.nan
    u[0, [3, 6, 9]] = filt.ubounds[0, 1], filt.ubounds[0, 0], u[0, 8]
    run = run_c(filt, tmp_path, DT, np.vstack([wild, y]))
    np.testing.assert_allclose(run.estimates, filt.estimate(t, u=u, y=y).y, rtol=1e-9, atol=1e-12)
    assert {k: flag for k, flag in enumerate(run.status) if flag} == {3: U_CLAMPED, 6: U_CLAMPED, 9: U_HELD}


def test_a_u_that_is_missing_at_first_starts_within_its_bounds(tmp_path):
    filt = fixed_gain(30, [[[-20]], None], [[0, 1]], 1, known=1, ubounds=(2, 3))  # unstable at u = 0
    run = run_c(filt, tmp_path, DT, np.outer([np.nan, 1], np.ones(400)), "float")
    assert run.estimates[0, -1] == pytest.approx(1 / 10)
    assert (run.status == U_HELD).all()


def test_an_overflow_starts_the_filter_again(tmp_path):
    run = run_c(fixed_gain(0.5, None, 4, 1, dt=DT), tmp_path, DT, np.array([[1, 1, 3e38, 1, 1, 1]]), "float")
    assert run.estimates[0].tolist() == [0, 4, 0, 0, 4, 6]
    assert run.status.tolist() == [0, 0, RESET, 0, 0, 0]


def test_the_float_clock_is_right_after_an_hour(tmp_path):
    main = """int main(void) {
        filt_state state; float u[2] = {0}, y = 0, z[2];
        filt_init(&state);
        for (long k = 0; k < 360000; k++) filt_step(&state, u, &y, z);
        printf("%f", now);
    }"""
    program = build(filter_of("lipschitz"), tmp_path, 0.01, "float", main)
    assert float(subprocess.check_output([program])) == pytest.approx(3600, abs=1e-3)


@pytest.mark.parametrize("kind", ["hinf", "sampled", "lipschitz", "open"])
def test_c_starts_from_a_given_state(kind, tmp_path):
    filt = filter_of(kind)
    t, u, y = record(filt, count=10)
    x0 = np.linspace(1, 2, len(filt.estimate(t, u=u, y=y).x))
    start = f"const double x0[FILT_NX] = {{{', '.join(map(str, x0))}}}; filt_init_to(&state, x0)"
    run = run_c(filt, tmp_path, DT, np.vstack([u, y]), start=start)
    np.testing.assert_allclose(run.estimates, filt.estimate(t, u=u, y=y, x0=x0).y, rtol=1e-9)


@pytest.mark.parametrize("kind", ["hinf", "hinf_discrete", "hinf_terms", "unbiased", "stochastic"])
def test_a_fixed_gain_stays_at_rest(kind, tmp_path):
    filt = filter_of(kind)
    t, u, y = record(filt, count=30)
    u, y = (np.outer(np.linspace(0.3, 0.8, len(part)), t**0) for part in (u, y))
    result = filt.estimate(t, u=u, y=y, x0="rest")
    assert np.abs(result.x).max() > 0
    assert np.ptp(result.x, axis=1).max() < 1e-10 * np.abs(result.x).max()
    run = run_c(filt, tmp_path, DT, np.vstack([u, y]), start="filt_init_at_rest(&state, u, y)")
    np.testing.assert_allclose(run.estimates, result.y, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("form", ["bucy", "sampled", "discrete", "terms"])
def test_a_kalman_filter_rests_where_its_plant_with_an_integrator_does(form, tmp_path):
    # A position, which only the sensor tells, and a lag of the second known input.
    plant = bc.estimation_plant(
        [[0, 0], [0, -2]],
        [[0, 0], [0, -1]],
        [[0], [1e4]],
        np.diag([1, 1e4]),
        [[1, 1e-4]],
        0.1,
        np.eye(2),
        ubounds=(0, 1),
    )
    plant = plant.replace(Cu=[[[0, 1e-4], [0, 0], [0, 0]]]) if form == "terms" else plant
    plant = control.c2d(plant, 1e-3, "euler") if form == "discrete" else plant
    filt = bc.ltv_kalman(plant, 1, 1, sampled=form == "sampled")
    v = np.outer([0.25, 4.5, 302.5 if form == "terms" else 302], np.ones(20))
    expected = np.outer([300, 2e4], np.ones(20))
    np.testing.assert_allclose(filt.estimate(1e-3 * np.arange(20), u=v[:2], y=v[2:], x0="rest").y, expected)
    run = run_c(filt, tmp_path, 1e-3, v, start="filt_init_at_rest(&state, u, y)")
    np.testing.assert_allclose(run.estimates, expected)


def test_a_kalman_filter_at_rest_keeps_the_known_means(tmp_path):
    plant = bc.bss(-1, None, [[1, 1, 0]], [[1], [1]], [[0, 0, 1], [0, 0, 0]], disturbances=[1, 2], targets=1)
    _, drive, noise = plant.input_labels
    typical = {plant.input_labels[0]: 1, drive: bc.Signal(1, 2, mean=300), noise: bc.Signal(0.1, mean=5)}
    filt = bc.ltv_kalman(plant, typical=typical, dt=DT)
    v = np.outer([2, 307], np.ones(50))
    np.testing.assert_allclose(filt.estimate(DT * np.arange(50), u=v[:1], y=v[1:], x0="rest").y, 302)
    np.testing.assert_allclose(run_c(filt, tmp_path, DT, v, start="filt_init_at_rest(&state, u, y)").estimates, 302)


@pytest.mark.parametrize("period", [0, DT])
def test_a_filters_own_integrators_start_at_zero(period, tmp_path):
    # A lag of y, integrated twice.
    filt = fixed_gain([[0, 1, 0], [0, 0, 1], [0, 0, -2]], None, [[0], [0], [2]], np.eye(3))
    filt = control.c2d(filt, period) if period else filt
    t = DT * np.arange(10)
    expected = [3 * t**2 / 2, 3 * t, 3 * t**0]
    np.testing.assert_allclose(filt.estimate(t, y=3, x0="rest").y, expected, atol=1e-12)
    run = run_c(filt, tmp_path, DT, np.full((1, 10), 3.0), start="filt_init_at_rest(&state, u, y)")
    np.testing.assert_allclose(run.estimates, expected, atol=1e-12)


def test_a_pure_integrator_rests_at_zero(tmp_path):
    filt = fixed_gain(1, None, 1, 1, dt=1)
    assert filt.estimate([0, 1], y=2, x0="rest").y.tolist() == [[0, 2]]
    run = run_c(filt, tmp_path, 1, np.full((1, 2), 2.0), "float", "filt_init_at_rest(&state, u, y)")
    assert run.estimates.tolist() == [[0, 2]]


def test_where_there_is_no_rest_it_is_said(tmp_path):
    filt = fixed_gain(0, [[[-1]], None], [[0, 1]], 1, known=1, ubounds=(0, 1))
    with pytest.raises(bc.ArgumentError, match="no state of rest"):
        filt.estimate([0, 1], u=0, y=1, x0="rest")
    main = 'int main(void) { filt_state s; REAL u = 0, y = 1; printf("%d", filt_init_at_rest(&s, &u, &y)); }'
    assert int(subprocess.check_output([build(filt, tmp_path, DT, "float", main)])) == RESET
    with pytest.raises(bc.ArgumentError, match="whole first sample"):
        filt.estimate([0, 1], u=1, y=[np.nan, 1], x0="rest")
    with pytest.raises(bc.ArgumentError, match='array or "rest"'):
        filt.online(DT, x0="steady")
    for kind in WITHOUT_REST:
        t, u, y = record(filter_of(kind), count=3)
        with pytest.raises(bc.ArgumentError, match="pass the state"):
            filter_of(kind).estimate(t, u=u, y=y, x0="rest")
        assert "init_at_rest" not in header_of(filter_of(kind), tmp_path, DT)[0]


def test_an_online_run_rests_at_its_first_sample_after_a_load_or_a_reset(tmp_path):
    bc.save(filter_of("hinf").online(DT, x0="rest"), tmp_path / "run.npz")
    run = bc.load(tmp_path / "run.npz")
    for y in ([[1, 3], [2, 5]], [[-1, 0], [4, 4]]):
        expected = filter_of("hinf").estimate([0, DT], u=0.5, y=np.transpose(y), x0="rest").y.T
        np.testing.assert_allclose([run.step([0.5, 0.5], sample) for sample in y], expected)
        run.reset()
