import control
import numpy as np
import pytest

import bilincontrol as bc

BOUNDS = {"a": (1, 3), "b": (-2, 0.5)}


def from_block(M, n=3, dt=0):
    return control.ss(M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:], dt)


@pytest.mark.parametrize("dt", [0, 0.1, True])
@pytest.mark.parametrize("decades", [0, 12])
def test_all_four_terms_come_back_in_any_units(dt, decades):
    rng = np.random.default_rng(0)
    terms = rng.normal(size=(3, 5, 5)) * 10 ** rng.uniform(-decades, decades, (5, 5))
    plant = bc.affine_plant(lambda a, b: from_block(terms[0] + a * terms[1] + b * terms[2], dt=dt), ubounds=BOUNDS)
    assert plant.dt is dt or plant.dt == dt
    found = [(plant.A, plant.B, plant.C, plant.D), *zip(plant.N, plant.Bu, plant.Cu, plant.Du, strict=True)]
    for (A, B, C, D), expected in zip(found, terms, strict=False):
        np.testing.assert_allclose(np.block([[A, B[:, 2:]], [C, D[:, 2:]]]), expected, rtol=1e-10)
        assert not B[:, :2].any()


def test_names_roles_and_equal_bounds():
    def make(c, k):
        assert 1 <= c <= 3 and k == 4
        return control.ss(
            [[0, 1], [-k, -c]], [[0], [1]], np.eye(2), 0, inputs="f", outputs=["p", "s"], states=["q", "v"]
        )

    plant = bc.affine_plant(make, ubounds={"c": (1, 3), "k": (4, 4)}, disturbances="f", targets="s", name="mount")
    assert (plant.input_labels, plant.state_labels, plant.name) == (["c", "k", "f"], ["q", "v"], "mount")
    assert (plant.disturbances, plant.targets, plant.ubounds.tolist()) == (["f"], ["s"], [[1, 3], [4, 4]])
    np.testing.assert_allclose(plant.freeze([2, 4]).A, make(2, 4).A)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_round_off_is_neither_refused_nor_kept(seed, precision):
    T = np.random.default_rng(seed).normal(size=(5, 5))

    def make(a, b):
        M = np.diag([-a, b, -1, 1, 0])
        return from_block(np.linalg.solve(T, T @ M + (a * T - T * a)).astype(precision) * a / a)

    plant = bc.affine_plant(make, ubounds=BOUNDS)
    assert np.count_nonzero(plant.N) == 2
    assert not np.any(plant.Bu) and not np.any(plant.Cu) and not np.any(plant.Du)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@pytest.mark.parametrize(
    ("term", "cause"),
    [
        (lambda a, b: 1 / a, "in a:"),
        (lambda a, b: (b + 0.75) ** 3, "in b:"),
        (lambda a, b: abs(b), "in b:"),
        (lambda a, b: a + 1e-8 * a**2, "in a:"),
        (lambda a, b: round(a), "in a:"),
        (lambda a, b: a * b, "in the inputs .* together"),
    ],
)
def test_a_nonlinear_entry_is_named(term, cause, unit):
    def make(a, b):
        M = np.ones((5, 5))
        M[4, 1] = unit * term(a, b)
        return from_block(M)

    with pytest.raises(
        bc.ArgumentError, match=rf"C\[1, 1\] \(from x\[1\] to y\[1\]\) is not affine {cause}.*1/V and V"
    ):
        bc.affine_plant(make, ubounds=BOUNDS)


@pytest.mark.parametrize(
    ("make", "ubounds", "match"),
    [
        (lambda V: control.ss(-1 / V, 1, 1, 0), {"V": (0, 1)}, "divides by zero at V = 0"),
        (lambda V: control.ss(-1, V or np.inf, 1, 0), {"V": (0, 1)}, r"B\[0, 0\].*not finite"),
        (lambda V: control.tf(1, [1, V]), {"V": (0, 1)}, "not a TransferFunction"),
        (lambda V: control.ss(0.5, 1, 1, 0, V), {"V": (1, 2)}, "dt = 1"),
        (lambda V: control.ss(-V, 1, 1, 0, inputs="V"), {"V": (1, 2)}, "also an input"),
        (lambda V: None, (0, 1), "dict"),
        (lambda V: None, {"V": (1, 0)}, "reversed"),
        (lambda V: None, BOUNDS, "make takes"),
        (lambda b, a: None, BOUNDS, "same order"),
        (control.ss(-1, 1, 1, 0), BOUNDS, "must be a function"),
    ],
)
def test_bad_arguments(make, ubounds, match):
    with pytest.raises(bc.ArgumentError, match=match):
        bc.affine_plant(make, ubounds=ubounds)


def test_a_random_function_is_not_taken_for_round_off():
    rng = np.random.default_rng(0)
    with pytest.raises(bc.ArgumentError, match="not affine"):
        bc.affine_plant(lambda a: control.ss(-a + 0.01 * rng.normal(), 1, 1, 0), ubounds={"a": (1, 2)})
