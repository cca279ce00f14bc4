"""Systems in the files of other programs."""

import io
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import DATA, needs_data

import bilincontrol as bc

RNG = np.random.default_rng(0)
A = RNG.normal(size=(3, 3))
N = RNG.normal(size=(2, 3, 3))
B = RNG.normal(size=(3, 2))
C = RNG.normal(size=(1, 3))
TERMS = {"Bu": RNG.normal(size=(2, 3, 2)), "Cu": RNG.normal(size=(2, 1, 3)), "Du": RNG.normal(size=(2, 1, 2))}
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
        ({"A": A, "B": B, "C": C, "Cu": np.ones((2, 2))}, "Cu=None"),
        ({"A": A, "B": B, "C": C, "Cu1": C, "Cu3": C}, "ambiguous"),
        ({"A": A, "B": B, "C": C, "Cu": C, "cu": C}, "Both Cu and cu"),
        ({"A": A, "B": B, "C": C, "Cu": [C, C, C]}, "separate=True"),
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


def assert_has_terms(sys, **terms):
    for name, expected in terms.items():
        got = np.array(getattr(sys, name))
        np.testing.assert_array_equal(got[: len(expected)], expected, err_msg=name)
        assert not got[len(expected) :].any()


def as_cell(terms):
    cell = np.empty((1, len(terms)), object)
    for k, M in enumerate(terms):
        cell[0, k] = M
    return cell


TERM_FORMS = {
    "cell": lambda name, terms: {name: as_cell(terms)},
    "pages": lambda name, terms: {name: np.moveaxis(terms, 0, 2)},
    "block": lambda name, terms: {name: np.hstack(terms)},
    "numbered": lambda name, terms: {f"{name}{k}": M for k, M in enumerate(terms, 1)},
    "lower case": lambda name, terms: {name.lower(): as_cell(terms)},
}


@pytest.mark.parametrize("form", TERM_FORMS)
def test_terms_of_b_c_and_d_take_the_forms_of_n(form, tmp_path):
    variables = {"A": A, "N": CELL, "B": B, "C": C}
    for name, terms in TERMS.items():
        variables |= TERM_FORMS[form](name, terms)
    scipy.io.savemat(tmp_path / "m.mat", variables)
    sys = bc.load(tmp_path / "m.mat")
    assert_is_the_model(sys)
    assert_has_terms(sys, **TERMS)


def test_terms_can_be_named_or_ignored(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, B=B, C=C, Bu=TERMS["Bu"], S=TERMS["Cu"][1], du=0.1)
    sys = bc.load(tmp_path / "m.npz", Bu=None, Cu=[None, "-S"])
    assert_has_terms(sys, Bu=np.zeros((1, 3, 2)), Cu=[np.zeros((1, 3)), -TERMS["Cu"][1]], Du=np.zeros((1, 1, 2)))
    assert sys.bilinear_inputs == ["u[1]"]


def test_an_input_matrix_called_bu_is_no_term(tmp_path):
    np.savez(tmp_path / "m.npz", A=A, Bu=B, Bw=2 * B, C=C)
    assert bc.load(tmp_path / "m.npz", B="Bu").bilinear_inputs == []
    with pytest.raises(bc.FileFormatError, match="Bu=None"):
        bc.load(tmp_path / "m.npz", B="Bw")


def test_terms_with_separate_inputs_and_with_roles(tmp_path):
    """Both layouts are checked against the matrices at one value of u."""
    R, L, D, u = B[:, :1], 2 * C, np.array([[0.3, 0.4]]), [0.5, -2.0]
    np.savez(tmp_path / "m.npz", A=A, N=N[:1], B=B, C=C, D=D, R=R, L=L, **TERMS)
    Bu, Cu, Du = (np.tensordot(u, terms, 1) for terms in TERMS.values())
    separate = bc.load(tmp_path / "m.npz", separate=True, L=None).freeze(u)
    np.testing.assert_allclose(separate.B[:, 2:], B + Bu)
    np.testing.assert_allclose(separate.C, C + Cu)
    np.testing.assert_allclose(separate.D[:, 2:], D + Du)
    plant = bc.load(tmp_path / "m.npz", L="L", ubounds=(-2, 2))
    assert plant.bilinear_inputs == ["u[0]", "u[1]"]
    frozen = plant.freeze(u)
    np.testing.assert_allclose(frozen.B, np.hstack([np.zeros((3, 2)), B + Bu, R, np.zeros((3, 2))]))
    np.testing.assert_allclose(frozen.C, np.vstack([C + Cu, L]))
    np.testing.assert_allclose(frozen.D, np.pad(D + Du, ((0, 1), (5, 0))))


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
