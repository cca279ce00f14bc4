import io
import os
import struct
import zipfile

import control
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from families import MAKERS, NOISY, filter_of, nonlinearity, record
from helpers import DATA, needs_data

import bilincontrol as bc

RNG = np.random.default_rng(0)
A, N, B, C = (
    RNG.normal(size=(3, 3)),
    RNG.normal(size=(2, 3, 3)),
    RNG.normal(size=(3, 2)),
    RNG.normal(size=(1, 3)),
)
CELL = np.empty((1, 2), object)
CELL[0] = N[0], sp.csc_matrix(N[1])


def assert_is_the_model(sys):
    for got, expected in zip([sys.A, *sys.N, sys.B, sys.C], [A, *N, B, C], strict=True):
        np.testing.assert_array_equal(got.toarray() if sp.issparse(got) else got, expected)


@pytest.mark.parametrize(
    ("variables", "keywords"),
    [
        ({"A": A, "N": CELL, "B": B, "C": C, "n": 3, "D": np.zeros((0, 0))}, {}),
        ({"a": A, "n": np.moveaxis(N, 0, 2), "b": B, "c": C, "d": 0}, {}),
        ({"x": 1, "sys": {"A": sp.csc_matrix(A), "N1": N[0], "N2": N[1], "B": B, "C": C}}, {}),
        ({"A": A, "N": np.hstack(N), "B": B, "C": C}, {}),
        ({"Ar": A, "P": -N[0], "Q": N[1], "Br": B}, {"A": "Ar", "N": ["-P", "Q"], "B": "Br", "C": C}),
        ({"one": {"A": 1, "B": 1, "C": 1}, "two": {"A": A, "N": CELL, "B": B, "C": C}}, {"struct": "two"}),
    ],
)
@pytest.mark.parametrize("compress", [False, True])
def test_layouts(variables, keywords, compress, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", variables, do_compression=compress)
    assert_is_the_model(bc.load(tmp_path / "m.mat", **keywords))


def test_npz_matrix_market_and_v73(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, N=N, B=B, C=C, Ts=0.1)
    assert bc.load(tmp_path / "m.npz").dt == 0.1
    for name, M in {"A": sp.coo_array(A), "N1": N[0], "N2": N[1], "B": B, "C": C}.items():
        scipy.io.mmwrite(tmp_path / f"my_model_{name}.mtx", M, precision=17)
    with h5py.File(tmp_path / "m.mat", "w", userblock_size=512) as file:
        file["B"], file["C"], sparse = B.T, C.T, sp.csc_array(A)
        file.create_group("A").attrs["MATLAB_sparse"] = 3
        file["A/data"], file["A/ir"], file["A/jc"] = sparse.data, sparse.indices, sparse.indptr
        file["N"] = np.array(
            [[file.create_dataset(f"#refs#/{k}", data=M.T).ref] for k, M in enumerate(N)], h5py.ref_dtype
        )
    for name in ("m.npz", "m.mat", "my_model_B.mtx", "my_model", ""):
        assert_is_the_model(bc.load(tmp_path / name))


@pytest.mark.parametrize(
    ("variables", "match"),
    [
        ({"x": np.ones((2, 3))}, r"No system.*x \(2 x 3\)"),
        ({"A": A, "B": B}, "no C"),
        ({"A": A, "a": -A, "B": B, "C": C}, "Both A and a"),
        ({"A": A, "N1": A, "N3": A, "B": B, "C": C}, "ambiguous"),
        ({"A": A, "N": np.ones((3, 3, 3)), "B": A, "C": C}, "pages_axis"),
        ({"A": A, "N": N, "B": B[:, :1], "C": C}, "separate=True"),
        ({"A": A, "B": B, "C": C, "R": B, "L": C}, 'L="L"'),
        ({"A": np.array([A, None], object)}, "pickle"),
        ({"A": A, "B": B, "C": C, "bilincontrol_format": 99}, "newer release"),
    ],
)
def test_ambiguous_and_empty_files(variables, match, tmp_path):
    np.savez(tmp_path / "m.npz", **variables)
    with pytest.raises(bc.FileFormatError, match=match):
        bc.load(tmp_path / "m.npz")


def test_a_matlab_object_and_a_damaged_file(tmp_path):
    with h5py.File(tmp_path / "m.mat", "w", userblock_size=512) as file:
        file.create_dataset("sys", data=np.ones((1, 6), "u4")).attrs.update(MATLAB_class=b"ss", MATLAB_object_decode=3)
    with pytest.raises(bc.FileFormatError, match="ssdata"):
        bc.load(tmp_path / "m.mat")
    bc.save(bc.models.example1(), tmp_path / "m.mat")
    (tmp_path / "cut.mat").write_bytes((tmp_path / "m.mat").read_bytes()[:700])
    with pytest.raises(bc.FileFormatError, match="not a whole"):
        bc.load(tmp_path / "cut.mat")


def test_declared_sizes_are_checked_first(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    (tmp_path / "A.mtx").write_text("%%MatrixMarket matrix array real general\n1000000 1000000\n1\n")
    scipy.io.savemat(tmp_path / "m.mat", {"sys": {"A": np.ones((5, 7))}})
    (tmp_path / "m.mat").write_bytes(
        (tmp_path / "m.mat").read_bytes().replace(struct.pack("ii", 5, 7), struct.pack("ii", 10**6, 10**6))
    )
    for name in ("m.npz", "A.mtx", "m.mat"):
        with pytest.raises(bc.SizeError, match="1000000 x 1000000"):
            bc.load(tmp_path / name)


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


@needs_data
def test_public_models():
    for file in [*DATA.glob("slicot/*.mat"), *DATA.glob("rail/*.mat"), *DATA.glob("thermal/*.mat")]:
        if file.stem != "mna1":
            sys, raw = bc.load(file), scipy.io.loadmat(file)
            for key in {"A", "B", "C", "E"} & raw.keys():
                assert getattr(sys, key).dtype == float
                assert (sp.csr_array(getattr(sys, key)) != sp.csr_array(raw[key])).nnz == 0
            assert len(sys.bilinear_inputs) == 6 * ("N" in raw)
    assert bc.hsvd(bc.load(DATA / "matrixmarket" / "build"))[:5] == pytest.approx(
        bc.hsvd(bc.load(DATA / "slicot" / "building.mat"))[:5]
    )
    assert bc.load(DATA / "matrixmarket" / "rail371").D.shape == (6, 7)
    for file in [DATA / "slicot" / "mna1.mat", *DATA.glob("matlab/**/*.mat")]:
        with pytest.raises(bc.FileFormatError, match="The file holds"):
            bc.load(file)
