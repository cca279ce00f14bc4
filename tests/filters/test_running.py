import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from c_runner import header_of, needs_compiler, run_c
from families import MAKERS, filter_of, record

import bilincontrol as bc


@pytest.mark.parametrize("kind", MAKERS)
def test_online_steps_resume_from_a_pickle(kind):
    filt = filter_of(kind)
    t, u, y = record(filt)
    expected, run = filt.estimate(t, u=u, y=y).outputs, filt.online(0.02)
    assert np.isfinite(expected).all()
    steps = [run.step(u[:, k], y[:, k]) for k in range(50)]
    with pytest.raises(bc.ArgumentError):
        run.step(u[:, 0], np.inf + y[:, 0] ** 0)
    run = pickle.loads(pickle.dumps(run))
    steps += [run.step(u[:, k], y[:, k]) for k in range(50, len(t))]
    np.testing.assert_allclose(np.array(steps).T, expected, atol=1e-12 * np.abs(expected).max())
    run.reset()
    np.testing.assert_array_equal(run.step(u[:, 0], y[:, 0]), steps[0])


@needs_compiler
@pytest.mark.parametrize(("real", "tol"), [("double", 1e-10), ("float", 2e-3)])
@pytest.mark.parametrize(
    ("kind", "dt"), [*((kind, 0.02) for kind in MAKERS), ("observer", 5.0), ("sampled", 5.0), ("bucy", 5.0)]
)
def test_c_agrees_with_estimate(kind, dt, real, tol, tmp_path):
    filt = filter_of(kind)
    t, u, y = record(filt, dt)
    expected = filt.estimate(t, u=u, y=y).y
    np.testing.assert_allclose(
        run_c(filt, tmp_path, dt, np.vstack([u, y]), real).estimates, expected, atol=tol * np.abs(expected).max()
    )


@needs_compiler
def test_names_stay_inside_comments(tmp_path):
    names = ["*/ #error ??/", "a\\\n#error \u00e9 /*"]
    filt = bc.ltv_kalman(bc.bss(-1, None, 1, [[1], [1]], outputs=names, disturbances=0, targets=1), 1, 1)
    assert run_c(filt, tmp_path, 0.1, np.ones((1, 3))).estimates == pytest.approx(filt.estimate([0, 0.1, 0.2], y=1).y)


def header_text(filt, folder):
    return header_of(filt, folder, filt.dt if filt.dt == 0.02 else 0.001)[0]


@pytest.mark.parametrize("kind", ["hinf_discrete", "stochastic"])
def test_the_header_claims_gamma_until_an_edit(kind, tmp_path):
    filt = copy.deepcopy(filter_of(kind))
    header = header_text(filt, tmp_path)
    assert repr(filt.gamma) in header
    assert "about the discrete-time model" in header
    assert "rounding, to float or to double, is not in it" in header
    filt.B[...] *= 1.5
    header, warned = header_of(filt, tmp_path, filt.dt)
    assert "Nothing is proven" in warned
    assert "no bound holds" in header
    assert not any(text in header for text in (repr(filt.gamma), "gamma", "proven"))


@pytest.mark.parametrize(
    ("kind", "sentence"),
    [("hinf", "sensor that is NaN keeps"), ("sampled", "is skipped"), ("feedback", "waits for the next whole sample")],
)
def test_the_header_says_what_this_filter_does_with_nan(kind, sentence, tmp_path):
    header = header_text(filter_of(kind), tmp_path)
    assert sentence in header
    assert "unknown-input" not in header


def test_header_warning_and_refusals(tmp_path):
    filt = filter_of("hinf")
    assert "within [0, 1]" in header_text(filt, tmp_path)
    assert "fastest pole" in header_of(filt, tmp_path, 2)[1]
    for stem in ("2fast", "a-b", "a b", "math", "a.b"):
        with pytest.raises(bc.ArgumentError, match="stem"):
            filt.to_c(tmp_path / stem, dt=0.01)
    with pytest.raises(bc.ArgumentError, match="dtype"):
        filt.to_c(tmp_path / "half", dt=0.01, dtype="float16")
    with pytest.raises(bc.ArgumentError, match="designed for dt"):
        filter_of("stochastic").to_c(tmp_path / "other", dt=0.5)
    with pytest.raises(bc.ArgumentError, match="too large for float"):
        bc.ltv_kalman(bc.models.example1(), 1, 1, 1e60).to_c(tmp_path / "huge", dt=0.01, dtype="float")
    with pytest.raises(bc.ArgumentError, match="functions of time"):
        bc.unknown_input_filter(bc.ItoSS(lambda t: -1, None, 1, None, G=1)).to_c(tmp_path / "varying", dt=0.1)


def test_a_fixed_gain_filter_holds_a_missing_sample():
    filt, t = filter_of("hinf"), np.arange(4.0)
    gaps = filt.estimate(t, u=0, y=[[np.nan, 1, np.nan, 2], [3, np.nan, np.nan, 4]]).y
    np.testing.assert_array_equal(gaps, filt.estimate(t, u=0, y=[[0, 1, 1, 2], [3, 3, 3, 4]]).y)


def test_kernels_work_without_a_cache(tmp_path):
    code = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []\n"
        "import bilincontrol as bc; print(round(bc.simulate(bc.bss(-1, 1, 1, 1), [0, 2], 1).y[0, 1], 9))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, env=os.environ, cwd=tmp_path
    )
    assert result.stdout.strip() == "2.0"
