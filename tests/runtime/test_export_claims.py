"""The header states a bound only if it holds for the code that runs."""

import copy
import pickle

import control
import numpy as np
import pytest
from c_runner import header_of
from families import filter_of

import bilincontrol as bc

MOTOR = bc.estimation_plant(
    [[-500, 0, 0], [0, -0.1, -1000], [0, 0, -1]],
    [[0, -50, 0], [100, 0, 0], [0, 0, 0]],
    [12000, 0, 0],
    [0, 0, 0.1],
    [1, 0, 0],
    0.02,
    [0, 1, 0],
    ubounds=(0.5, 1),
)


def stated_gamma(header):
    return float(header.split("gamma = ")[1].split(",")[0])


def test_the_header_of_a_continuous_design_has_the_gain_with_held_samples(tmp_path):
    filt = bc.hinf_bilinear_filter(MOTOR)
    header, warned = header_of(filt, tmp_path, 1e-4)
    t = np.arange(0, 1, 1e-4)
    volts = np.sin(980 * t)
    y, z = bc.simulate(MOTOR, t, [1, volts, 0, 0]).outputs
    reached = np.linalg.norm(z - filt.estimate(t, u=[t**0, volts], y=y).outputs[0]) / np.linalg.norm(volts)
    assert 5 * filt.gamma < reached <= stated_gamma(header)
    assert repr(filt.gamma) not in header
    assert "times its gamma" in warned
    assert "dt=0.0001" in warned


def test_a_gain_near_gamma_is_not_warned_of(tmp_path):
    plant = bc.models.example1()
    filt = pickle.loads(pickle.dumps(bc.hinf_bilinear_filter(plant, 1)))
    header, warned = header_of(filt, tmp_path, 0.001)
    assert stated_gamma(header) == pytest.approx(bc.l2gain(plant, filt, dt=0.001).gamma, rel=1e-3)
    assert not warned


def test_roles_that_were_given_to_the_design_carry_over(tmp_path):
    plant = control.ss(-1, [[1, 1, 0]], [[1], [1]], [[0, 0, 0.5], [0, 0, 0]])
    roles = {"disturbances": [1, 2], "targets": 1}
    filt = bc.hinf_bilinear_filter(plant, **roles)
    expected = bc.l2gain(plant, filt, dt=0.01, **roles).gamma
    assert stated_gamma(header_of(filt, tmp_path, 0.01)[0]) == pytest.approx(expected, rel=1e-3)


def test_a_design_for_the_period_keeps_its_gamma_in_a_file(tmp_path):
    filt = bc.hinf_bilinear_filter(bc.models.example1(), 1, dt=0.02)
    bc.save(filt, tmp_path / "filt.npz")
    header, warned = header_of(bc.load(tmp_path / "filt.npz"), tmp_path, None, "float")
    assert stated_gamma(header) == filt.gamma
    assert "exactly sampled" in header
    assert "discrete-time model" not in header
    assert not warned


def loaded(folder):
    bc.save(filter_of("hinf"), folder / "filt.npz")
    return bc.load(folder / "filt.npz")


def edited(folder):
    filt = copy.deepcopy(filter_of("hinf"))
    filt.B[...] *= 1.5
    return filt


UNPROVEN = {
    "weighted": lambda folder: bc.hinf_bilinear_filter(bc.models.example1(), 1, weights={"w": 2}),
    "loaded": loaded,
    "edited": edited,
    "resampled": lambda folder: filter_of("resampled"),
    "unbiased": lambda folder: filter_of("unbiased"),
}


@pytest.mark.parametrize("kind", UNPROVEN)
def test_without_a_proof_the_header_has_no_gamma_and_to_c_warns(kind, tmp_path):
    header, warned = header_of(UNPROVEN[kind](tmp_path), tmp_path, 0.02)
    assert "gamma" not in header
    assert "Nothing is proven" in warned
    assert "dt=0.02" in warned
