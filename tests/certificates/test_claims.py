"""A claim belongs to the numbers that it was proven for."""

import copy
import logging
import pickle

import control
import numpy as np
import pytest
from c_runner import header_of
from helpers import assert_proves, error_system, hinf_norm

import bilincontrol as bc


def claims(filt, gamma, folder):
    """Everything that vouches for a filter."""
    bc.save(filt, folder / "f.npz")
    loaded = bc.load(folder / "f.npz")
    return {
        "check": filt.certificate.check(),
        "proven": filt.proven,
        "print": "proven" in str(filt),
        "html": "proven" in filt._repr_html_(),
        "header": "gamma =" in header_of(filt, folder, 0.01)[0],
        "variable": bool(np.load(folder / "f.npz")["gamma"] == gamma),
        "loaded": loaded.certificate.check() or loaded.proven,
    }


def scale(array, factor=1.001):
    array *= factor


EDITS = {
    "gain": lambda plant, filt: scale(filt.gain),
    "A": lambda plant, filt: setattr(filt, "A", 1.001 * filt.A),
    "N": lambda plant, filt: scale(filt.N[0]),
    "D": lambda plant, filt: filt.D.fill(0.1),
    "Cu": lambda plant, filt: filt.Cu[0].fill(0.1),
    "bounds": lambda plant, filt: scale(filt.ubounds),
    "gamma": lambda plant, filt: setattr(filt, "gamma", 0.5 * filt.gamma),
    "P": lambda plant, filt: scale(filt.certificate.P, 0.5),
    "plant": lambda plant, filt: scale(plant.B),
    "plant's bounds": lambda plant, filt: scale(plant.ubounds),
    "plant's E": lambda plant, filt: setattr(plant, "E", 2 * np.eye(4)),
}


@pytest.fixture(scope="module")
def designed():
    plant = bc.models.example1()
    return plant, bc.hinf_bilinear_filter(plant, 2)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_voids_every_claim(edit, designed, tmp_path):
    plant, filt = copy.deepcopy(designed)
    gamma = filt.gamma
    assert all(claims(filt, gamma, tmp_path).values())
    EDITS[edit](plant, filt)
    assert not any(claims(filt, gamma, tmp_path).values())
    assert designed[1].proven


def test_an_edited_filter_runs_its_new_numbers_and_undoing_the_edit_restores_the_claim(designed):
    filt = copy.copy(designed[1])
    before = filt.estimate([0, 1], u=0, y=1).y
    filt.C *= 2
    np.testing.assert_allclose(filt.estimate([0, 1], u=0, y=1).y, 2 * before)
    filt.C /= 2
    assert filt.proven


def test_another_filters_certificate_vouches_for_nothing(designed):
    plant, filt = copy.deepcopy(designed)
    filt.certificate = bc.hinf_bilinear_filter(plant, 1).certificate
    assert not filt.proven


def test_an_analysis_watches_all_its_systems(designed):
    plant = designed[0].replace()
    other, own = plant.replace(), control.ss(-1, [[0, 0, 0.1]], 1, 0)
    for edited in (plant.A, other.A, own.A):
        certificate = bc.l2gain(plant, own, uncertain=[other])
        assert certificate.check()
        edited *= 1.001
        assert not certificate.check()
        assert not pickle.loads(pickle.dumps(certificate)).check()
        assert "void" in repr(certificate)


def test_a_filter_for_a_state_space_pickles_with_its_claim():
    filt = bc.hinf_bilinear_filter(bc.models.example1().freeze(0), 1, disturbances=["w", "v"], targets="z")
    assert pickle.loads(pickle.dumps(filt)).proven


def test_no_cache_of_a_plant_outlives_an_edit():
    plant = bc.bss(-1, None, [[1, 0]], 1, E=2)
    assert plant.freeze().A.item() == -0.5
    plant.E[0, 0] = 4
    assert plant.freeze().A.item() == -0.25
    plant.N[1][0, 0] = -4
    assert plant.bilinear_inputs == ["u[1]"]
    assert plant.dynamics(0, [1], [0, 1]) == pytest.approx([-1.25])
    assert bc.simulate(plant, [0, 1], [[0, 0], [1, 1]], 1).y[0, 1] == pytest.approx(np.exp(-1.25))


def test_print_says_when_gamma_is_weighted(designed):
    plant, plain = designed
    weighted = bc.hinf_bilinear_filter(plant, 2, weights={"w": 0.01})
    assert "weight" in str(weighted)
    assert "weight" not in str(plain)


@pytest.mark.parametrize("order", [None, 2])
def test_t_maps_the_joint_state_to_that_of_p(order):
    plant = bc.models.example1()
    filt = bc.hinf_bilinear_filter(plant, order)
    for certificate in (filt.certificate, bc.l2gain(plant, filt)):
        T = certificate.T
        np.testing.assert_array_equal(T, np.eye(6) if order else np.hstack([np.eye(4), -np.eye(4)]))
        back = np.linalg.pinv(T)
        whole = bc.pldi_vertices(error_system(plant, filt))
        vertices = [control.ss(T @ v.A @ back, T @ v.B, v.C @ back, v.D) for v in whole]
        assert_proves(certificate.P, certificate.gamma, vertices)


def test_l2gain_takes_an_unbiased_filter_on_an_unstable_plant():
    plant = bc.estimation_plant(1, 0.5, None, 1, 1, 0.5, 1, ubounds=(-1, 1))
    filt = bc.unbiased_filter(plant)
    certificate = bc.l2gain(plant, filt)
    assert max(map(hinf_norm, bc.pldi_vertices(plant, filt))) <= certificate.gamma <= 1.001 * filt.gamma


def test_a_design_logs_its_stages(caplog):
    with caplog.at_level(logging.INFO, "bilincontrol"):
        bc.hinf_bilinear_filter(bc.models.example1(), 1)
    for stage in ("Lower bound", "surrogate", "Proving", "is proven"):
        assert stage in caplog.text


def test_limits_and_mistyped_keywords():
    with pytest.raises(bc.SizeError, match="60"):
        bc.hinf_bilinear_filter(bc.models.string(40), 61)
    with pytest.raises(TypeError, match="hinf_order_sweep does not know.*max_poles"):
        bc.hinf_order_sweep(bc.models.example1(), [1], max_poles=3)
