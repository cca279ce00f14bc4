"""A reduced model's claims hold, and do not outlive an edit of either model."""

import copy
import pickle

import control
import numpy as np
import pytest

import bilincontrol as bc

T = np.linspace(0, 1, 101)


def linear_model(kind):
    matrices = (-np.diag([1.0, 2, 5]), np.ones((3, 1)), np.ones((1, 3)))
    return control.ss(*matrices, 0) if kind == "StateSpace" else bc.bss(matrices[0], None, *matrices[1:])


def reloaded(sys, folder):
    bc.save(sys, folder / "model.mat")
    return bc.load(folder / "model.mat")


@pytest.mark.parametrize(("scale", "about"), [(1.0, 0.0), (0.8, -0.5)])
def test_output_bound_needs_its_exponential_factor(scale, about):
    """A held u = 4 makes the dropped state grow like exp(2 t), which the H2 error alone does not cover."""
    full = bc.bss(-np.diag([1.0, 2]), np.diag([0.0, 1]), np.array([[1.0], [0.1]]), np.array([[1.0, 0.1]]))
    small = bc.balred(full, 1, scale=scale, about=about)
    t = np.linspace(0, 3, 301)
    peak = np.abs(bc.simulate(full, t, 4.0).y - bc.simulate(small, t, 4.0).y).max()
    without_factor = bc.h2norm(full - small, scale=scale, about=about) * 4 * np.sqrt(3)
    bound = small.reduction.output_bound(t, 4.0)
    assert 10 * without_factor < peak <= bound
    assert bound == pytest.approx(without_factor * np.exp(3 * ((4 - about) / scale) ** 2 / 2), rel=1e-5)


def test_gramians_without_n_bound_no_input_that_acts_through_n():
    small = bc.balred(bc.models.example1(), 2, scale=0)
    assert small.reduction.output_bound(T, 0.1) == np.inf
    assert small.reduction.output_bound(T, 0.0) == 0


@pytest.mark.parametrize("kind", ["StateSpace", "BilinearSS"])
@pytest.mark.parametrize("edited", ["full", "reduced"])
def test_claims_follow_an_edit(kind, edited, tmp_path):
    full = linear_model(kind)
    small = bc.balred(full, 2)
    record = small.reduction
    bound, h2 = record.error_bound, record.h2_error
    assert "bound" in repr(record)

    model = full if edited == "full" else small
    model.B[0, 0] *= 4
    assert record.error_bound is None
    assert "bound" not in repr(record)
    assert record.h2_error == pytest.approx(bc.h2norm(full - small))
    assert record.h2_error > 10 * h2
    assert np.abs(bc.simulate(full - small, T, 1.0).y).max() <= record.output_bound(T, 1.0)

    loaded = reloaded(small, tmp_path).reduction
    assert loaded.error_bound is None
    with pytest.raises(bc.ArgumentError):
        loaded.output_bound(T, 1.0)

    model.B[0, 0] /= 4
    assert record.error_bound == bound
    assert record.h2_error == pytest.approx(h2)


@pytest.mark.parametrize("kind", ["StateSpace", "BilinearSS"])
def test_a_loaded_model_keeps_its_claims_until_it_is_edited(kind, tmp_path):
    small = bc.balred(linear_model(kind), 2)
    loaded = reloaded(reloaded(small, tmp_path), tmp_path)
    assert loaded.reduction.error_bound == small.reduction.error_bound
    assert loaded.reduction.h2_error == small.reduction.h2_error
    loaded.C[0, 0] += 1
    for model in (loaded, reloaded(loaded, tmp_path)):
        assert model.reduction.error_bound is None
        with pytest.raises(bc.ArgumentError):
            _ = model.reduction.h2_error


def test_wider_bounds_void_the_polytopic_bound():
    full = bc.models.example1()
    small = bc.balred(full, 3, method="polytopic")
    assert small.reduction.error_bound is not None
    full.ubounds[0, 1] += 1
    assert small.reduction.error_bound is None


def test_an_edit_between_analysis_and_reduction_counts():
    full = linear_model("BilinearSS")
    spec = bc.reducespec(full)
    full.A[0, 0] = -0.1
    small = spec.getrom(2)
    assert small.reduction.error_bound is None
    assert small.reduction.h2_error == pytest.approx(bc.h2norm(full - small))


def test_an_input_that_an_edit_made_bilinear_counts_in_the_output_bound():
    full = linear_model("BilinearSS")
    small = bc.balred(full, 2)
    full.N[0] = np.eye(3)
    expected = bc.h2norm(full - small) * np.exp(2**2 / 2) * 2
    assert small.reduction.output_bound(T, 2.0) == pytest.approx(expected, rel=1e-6)


def test_minreal_and_birka_follow_an_edit_too():
    full = linear_model("BilinearSS")
    for small in (bc.minreal(full + full), bc.birka(full, 2)):
        before = small.reduction.h2_error
        small.C *= 2
        assert small.reduction.h2_error > before + 1


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda sys: pickle.loads(pickle.dumps(sys))])
def test_a_copy_has_claims_of_its_own(duplicate):
    small = bc.balred(linear_model("BilinearSS"), 2)
    other = duplicate(small)
    assert other.reduction.error_bound == small.reduction.error_bound
    other.A[0, 0] -= 1
    assert other.reduction.error_bound is None
    assert small.reduction.error_bound is not None


def test_a_record_on_another_model_is_saved_without_claims(tmp_path):
    small = bc.balred(linear_model("BilinearSS"), 2)
    other = small.replace(B=2 * small.B)
    other.reduction = small.reduction
    assert reloaded(other, tmp_path).reduction.error_bound is None
