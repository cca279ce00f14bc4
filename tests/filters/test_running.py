import copy
import os
import pickle
import shutil
import subprocess
import sys
import warnings

import numpy as np
import pytest
from families import MAKERS, filter_of, record

import bilincontrol as bc

needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
DRIVER = """
#include <math.h>
#include <stdio.h>
#include "filt.h"
void filt_nonlinearity(REAL t, const REAL *z, const REAL *u, REAL *f)
{
    f[0] = 0.1 * u[0] * sin(z[0] + t);
    f[1] = 0.1 * cos(z[1]);
}
int main(void)
{
    filt_state state;
    REAL v[FILT_NU + FILT_NY], z[FILT_NZ];
    filt_init(&state);
    while (fread(v, sizeof v, 1, stdin) == 1) {
        filt_step(&state, FILT_NU ? v : NULL, v + FILT_NU, z);
        fwrite(z, sizeof z, 1, stdout);
    }
    return 0;
}
"""


def run_c(filt, folder, dt, v, real="double"):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "dt=.* is long")
        filt.to_c(folder / "filt", dt=dt, dtype=real)
    (folder / "main.c").write_text(DRIVER)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-O2", f"-DREAL={real}"]
    subprocess.run(["cc", *flags, "filt.c", "main.c", "-lm", "-o", "run"], cwd=folder, check=True)
    dtype = np.float64 if real == "double" else np.float32
    out = subprocess.run([folder / "run"], input=v.T.astype(dtype).tobytes(), capture_output=True, check=True).stdout
    return np.frombuffer(out, dtype).reshape(v.shape[1], -1).T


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
        run_c(filt, tmp_path, dt, np.vstack([u, y]), real), expected, atol=tol * np.abs(expected).max()
    )


@needs_compiler
def test_names_stay_inside_comments(tmp_path):
    names = ["*/ #error ??/", "a\\\n#error \u00e9 /*"]
    filt = bc.ltv_kalman(bc.bss(-1, None, 1, [[1], [1]], outputs=names, disturbances=0, targets=1), 1, 1)
    assert run_c(filt, tmp_path, 0.1, np.ones((1, 3))) == pytest.approx(filt.estimate([0, 0.1, 0.2], y=1).y)


def header_text(filt, folder):
    """The header as one line, so that no test depends on where it wraps."""
    header = filt.to_c(folder / "filt.c", dt=filt.dt if filt.dt == 0.02 else 0.001)[1].read_text()
    return " ".join(header.replace("*", "").split())


@pytest.mark.parametrize("kind", ["hinf", "unbiased", "hinf_discrete", "stochastic"])
def test_the_header_claims_gamma_until_an_edit(kind, tmp_path):
    filt = copy.deepcopy(filter_of(kind))
    header = header_text(filt, tmp_path)
    assert repr(filt.gamma) in header
    assert ("proven for the continuous-time filter" in header) == (not filt.dt)
    (filt.H[0] if kind == "unbiased" else filt.B)[...] *= 1.5
    header = header_text(filt, tmp_path)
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
    with pytest.warns(bc.BilinearWarning, match="fastest pole"):
        filt.to_c(tmp_path / "slow", dt=2)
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
