"""A run that is saved and loaded goes on as if it had not stopped."""

import copy
import threading

import numpy as np
import pytest
from families import MAKERS, filter_of, nonlinearity, record

import bilincontrol as bc

DT = 0.02
STOP = 50


def steps(run, u, y):
    return np.array([run.step(known, sensed) for known, sensed in zip(u.T, y.T, strict=True)])


def reloaded(run, path, kind=""):
    bc.save(run, path)
    return bc.load(path, nonlinearity=nonlinearity) if kind == "lipschitz" else bc.load(path)


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize("kind", MAKERS)
def test_a_run_resumes_in_a_gap(kind, suffix, tmp_path):
    filt = filter_of(kind)
    _, u, y = record(filt)
    y[0, STOP - 2 : STOP + 1] = np.nan
    order = filt.estimate([0], u=u[:, :1], y=y[:, :1]).x.shape[0]
    run = filt.online(DT, x0=np.linspace(0.1, 0.2, order), t0=3.0)
    unused = reloaded(run, tmp_path / f"unused{suffix}", kind)
    assert unused.state is None
    beginning = steps(run, u[:, :STOP], y[:, :STOP])
    np.testing.assert_array_equal(steps(unused, u[:, :STOP], y[:, :STOP]), beginning)

    resumed = reloaded(run, tmp_path / f"run{suffix}", kind)
    np.testing.assert_equal([resumed.dt, resumed.state, resumed.covariance], [DT, run.state, run.covariance])
    np.testing.assert_array_equal(steps(resumed, u[:, STOP:], y[:, STOP:]), steps(run, u[:, STOP:], y[:, STOP:]))
    resumed.reset()
    np.testing.assert_array_equal(steps(resumed, u[:, :STOP], y[:, :STOP]), beginning)


def test_a_run_with_matrices_that_vary_in_time_resumes(tmp_path):
    def A(t):
        return -1 - np.sin(t)

    run = bc.unknown_input_filter(bc.ItoSS(A, None, 1, None, G=1)).online(0.1, t0=2.0)
    for y in (0.0, 0.3, np.nan):
        run.step(None, y)
    bc.save(run, tmp_path / "run.npz")
    with pytest.raises(bc.ArgumentError, match="give them again"):
        bc.load(tmp_path / "run.npz")
    assert bc.load(tmp_path / "run.npz", A=A).step(None, 0.5) == run.step(None, 0.5)


def test_the_file_is_in_the_plants_units(tmp_path):
    # The states differ so much in size that the kernel scales them.
    plant = bc.bss([[-1, 1e4], [-1e-4, -2]], None, [[1e4], [1]], [[1e-4, 0]], disturbances=0)
    filt = bc.ltv_kalman(plant, 1, 1, P0=[1e8, 1])
    run = filt.online(0.1)
    run.step(None, 1.0)
    bc.save(run, tmp_path / "run.npz")
    expected = filt.estimate([0, 0.1], y=1.0)
    with np.load(tmp_path / "run.npz") as file:
        np.testing.assert_allclose(file["state"], expected.x[:, 1], rtol=1e-14)
        np.testing.assert_allclose(file["covariance"], expected.covariance[1], rtol=1e-14)


@pytest.mark.parametrize(
    ("kind", "matrix"),
    [
        ("hinf", lambda filt: filt.B),
        ("sampled", lambda filt: filt.QN),
        ("bucy", lambda filt: filt.plant.A),
        ("unbiased", lambda filt: filt.H[0]),
        ("feedback", lambda filt: filt.P0),
        ("open", lambda filt: filt.plant.A),
    ],
)
def test_an_edit_of_the_filter_does_not_reach_its_run(kind, matrix, tmp_path):
    filt = copy.deepcopy(filter_of(kind))
    _, u, y = record(filt, count=10)
    expected = steps(filt.online(DT), u, y)
    run = filt.online(DT)
    matrix(filt)[...] *= 2
    np.testing.assert_array_equal(steps(reloaded(run, tmp_path / "run.npz"), u, y), expected)
    np.testing.assert_array_equal(steps(run, u, y), expected)
    run.reset()
    np.testing.assert_array_equal(steps(run, u, y), expected)


def test_a_run_calls_the_users_own_function_object():
    class Counting:
        def __init__(self):
            self.calls = 0
            self.lock = threading.Lock()  # a lock cannot be copied

        def __call__(self, t, z, u):
            self.calls += 1
            return nonlinearity(t, z, u)

    function = Counting()
    filt = bc.unbiased_filter(bc.models.lpv_example(independent=True), nonlinearity=function, lipschitz=0.1)
    _, u, y = record(filt, count=2)
    run = filt.online(DT)
    function.calls = 0
    steps(run, u, y)
    assert function.calls > 0


def test_a_resumed_run_does_not_warn_again(tmp_path):
    run = filter_of("sampled").online(DT)
    with pytest.warns(bc.BilinearWarning, match="model may not hold"):
        run.step([7, 0], [0, 0])
    reloaded(run, tmp_path / "run.npz").step([7, 0], [0, 0])


def test_a_changed_file_is_refused(tmp_path):
    bc.save(filter_of("sampled").online(DT), tmp_path / "run.npz")
    with np.load(tmp_path / "run.npz") as file:
        variables = dict(file)
    np.savez(tmp_path / "run.npz", **{**variables, "state": variables["state"] + 1})
    with pytest.raises(bc.FileFormatError, match="changed"):
        bc.load(tmp_path / "run.npz")
