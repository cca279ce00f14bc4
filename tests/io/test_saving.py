"""What `save` writes comes back whole, and no bound survives an edit of the file."""

import json
import os

import control
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from families import MAKERS, NOISY, filter_of, nonlinearity, record
from saved_samples import SAMPLES, load_sample

import bilincontrol as bc
from bilincontrol.io._format import DIGEST_KEY, MANIFEST_KEY, Reader, Writer
from bilincontrol.io._variables import read_variables


@pytest.mark.parametrize("suffix", ["mat", "npz"])
@pytest.mark.parametrize("kind", MAKERS)
def test_filters_come_back_whole(kind, suffix, tmp_path):
    filt, path = filter_of(kind), tmp_path / f"f.{suffix}"
    bc.save(filt, path)
    if kind == "lipschitz":
        with pytest.raises(bc.ArgumentError, match="nonlinearity="):
            bc.load(path)
    back, (t, u, y) = (
        bc.load(path, **({"nonlinearity": nonlinearity} if kind == "lipschitz" else {})),
        record(filt),
    )
    assert type(back) is type(filt)
    assert str(back).splitlines()[1:] == str(filt).splitlines()[1:]
    np.testing.assert_array_equal(back.estimate(t, u=u, y=y).y, filt.estimate(t, u=u, y=y).y)
    assert not hasattr(filt, "certificate") or back.certificate.check()


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_plants_come_back_whole(suffix, tmp_path):
    path, t = tmp_path / f"p.{suffix}", 0.02 * np.arange(5)
    named = bc.bss(0.5, None, 1, 1, inputs="\u00b5 \U0001f30a ", dt=True, name="rig")
    plate = bc.models.plate(3).replace(E=2 * sp.eye_array(9))
    for plant in (
        named,
        plate,
        bc.balred(plate, 2, about=2, scale=0.1),
        bc.balred(plate.freeze(), 2),
        NOISY,
        bc.models.unknown_input_example(),
    ):
        bc.save(plant, path)
        back = bc.load(path)
        assert (type(back), back.dt, str(back).splitlines()[1:]) == (
            type(plant),
            plant.dt,
            str(plant).splitlines()[1:],
        )
        runs = [p.simulate(t) if hasattr(p, "simulate") else bc.simulate(p, t, 1) for p in (plant, back)]
        np.testing.assert_array_equal(runs[0].y, runs[1].y)
        if getattr(plant, "reduction", None):
            assert back.reduction.output_bound(t, 0.1) == plant.reduction.output_bound(t, 0.1)
            np.testing.assert_array_equal([back.reduction.V, back.reduction.W], [plant.reduction.V, plant.reduction.W])
    bc.save(bc.ItoSS(np.cos, None, 1, None, G=1), path)
    assert bc.load(path, A=np.cos).A is np.cos


def test_matlab_sees_plain_variables_and_an_edit_is_noticed(tmp_path):
    filt = filter_of("hinf")
    bc.save(filt, tmp_path / "f.mat")
    variables = {key: item for key, item in scipy.io.loadmat(tmp_path / "f.mat").items() if key[0] != "_"}
    assert variables["gamma"].item() == filt.gamma
    np.testing.assert_array_equal(variables["N"][0, 0], filt.N[0])
    scipy.io.savemat(tmp_path / "f.mat", {**variables, "A": 2 * filt.A})
    with pytest.raises(bc.FileFormatError, match="changed after"):
        bc.load(tmp_path / "f.mat")
    np.testing.assert_array_equal(bc.load(tmp_path / "f.mat", A="A").A, 2 * filt.A)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    bc.save(bc.models.example1(), tmp_path / "p.npz")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bc.BilinearError, match="No space"):
        bc.save(control.ss(-1, 1, 1, 0), tmp_path / "p.npz")
    assert [file.name for file in tmp_path.iterdir()] == ["p.npz"]
    assert bc.load(tmp_path / "p.npz").nstates == 4


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_terms_of_b_c_and_d_come_back(suffix, tmp_path):
    plant = bc.bss(-np.eye(2), None, np.eye(2), [1, 2], Bu=np.ones((2, 2)), Cu=[None, [[3, 4]]], Du=[[5, 6]])
    bc.save(plant, tmp_path / f"p.{suffix}")
    for back in (bc.load(tmp_path / f"p.{suffix}"), bc.load(tmp_path / f"p.{suffix}", A="A")):
        for name in ("Bu", "Cu", "Du"):
            np.testing.assert_array_equal(getattr(back, name), getattr(plant, name))


@pytest.mark.parametrize("matlab", [True, False])
def test_every_kind_of_value_comes_back_intact(matlab, tmp_path):
    values = {"nan": np.nan, "inf": np.inf, "flag": False, "dt": True, "none": None, "empty": [], "indices": [0, 2]}
    tree = {**values, "inner": {"dt": True, "names": ["a", "b "], "terms": [None, np.eye(2)]}}
    path = tmp_path / ("f.mat" if matlab else "f.npz")
    variables = Writer(matlab).flatten(tree)
    if matlab:
        scipy.io.savemat(path, variables)
    else:
        np.savez(path, **variables)
    reader = Reader(read_variables(path)[0])
    assert reader.intact
    np.testing.assert_equal(reader.tree, tree)


def variables_of(name, tmp_path):
    """The variables of a sample, in the current format version."""
    bc.save(load_sample(SAMPLES / "v1" / f"{name}.npz", name), tmp_path / "f.npz")
    with np.load(tmp_path / "f.npz") as archive:
        return dict(archive)


@pytest.mark.parametrize("name", ["hinf_weighted", "hinf_many_inputs", "unbiased_robust", "stochastic", "radiation"])
def test_an_edit_of_any_number_is_noticed(name, tmp_path):
    variables = variables_of(name, tmp_path)
    plain = read_variables(tmp_path / "f.npz")[0]
    assert Reader(plain).intact
    for key, item in variables.items():
        is_structure = key.startswith("bilincontrol") or key.endswith(("_indices", "_indptr"))
        if item.dtype.kind in "biuf" and item.size and not is_structure:
            edited = np.array(item, float)
            edited.flat[-1] = 7 if edited.flat[-1] != 7 else 8
            assert not Reader({**plain, key: edited}).intact, key


@pytest.mark.parametrize("edit", ["gamma", "dt", "digest", "version", "Cu", "E"])
def test_an_edit_beyond_the_matrices_is_refused(edit, tmp_path):
    variables = variables_of("hinf", tmp_path)
    manifest = json.loads(variables[MANIFEST_KEY].item())
    if edit in ("gamma", "dt"):  # the variable and the manifest agree, and are both wrong
        manifest[edit]["value"] = 0.01
        variables.update({edit: 0.01, MANIFEST_KEY: json.dumps(manifest)})
    elif edit == "digest":
        del variables[DIGEST_KEY]
    elif edit == "version":
        variables["bilincontrol_format"] = 1
    else:
        variables[edit] = np.ones_like(variables["C"]) if edit == "Cu" else 2 * np.eye(2)
    np.savez(tmp_path / "f.npz", **variables)
    with pytest.raises(bc.FileFormatError, match=r"changed after|damaged"):
        bc.load(tmp_path / "f.npz")


def test_an_edited_plant_opens_without_its_error_bound(tmp_path):
    variables = variables_of("state_space_reduced", tmp_path)
    np.savez(tmp_path / "f.npz", **{**variables, "C": 2 * variables["C"]})
    with pytest.warns(bc.BilinearWarning, match="changed after"):
        sys = bc.load(tmp_path / "f.npz")
    np.testing.assert_array_equal(sys.C, 2 * variables["C"])
    assert getattr(sys, "reduction", None) is None
