"""Factorisations and large steps, against dense LAPACK and the matrix exponential."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

from bilincontrol.numerics._large_steps import LargeStepper
from bilincontrol.numerics._pencil import LU, MassMatrix, is_singular


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("shift", [0, 1j])
@pytest.mark.parametrize("n", [20, 1100])  # the second goes to the compiled substitution
def test_lu_solves_with_rows_that_need_pivoting(n, shift, transpose):
    rng = np.random.default_rng(0)
    banded = sp.diags_array([1.0, 4 + shift, -2.0], offsets=[-1, 0, 3], shape=(n, n), dtype=type(4.0 + shift))
    M = banded.tocsr()[rng.permutation(n)]
    rhs = rng.normal(size=(n, 5)) + 1j * rng.normal(size=(n, 5))
    for stored in (M, M.toarray()):
        X = LU(stored).solve(rhs, transpose)
        np.testing.assert_allclose((M.T if transpose else M) @ X, rhs, atol=1e-12)


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
def test_singularity_does_not_depend_on_units(store):
    units = np.diag([1e-12, 1e12])
    assert not is_singular(store(units @ [[1, 2], [3, 4]] @ units))
    assert is_singular(store(units @ [[1, 2], [2, 4 + 1e-15]] @ units))
    with pytest.raises(np.linalg.LinAlgError):
        LU(store([[1.0, 2], [2, 4]]))


def test_a_mass_matrix_notices_an_edit_of_its_original():
    E = np.diag([2.0, 4])
    mass = MassMatrix(E)
    E[0, 0] = 1
    assert not mass.equals(E)
    np.testing.assert_allclose(mass.solve(np.ones(2)), [0.5, 0.25])


@pytest.mark.parametrize("h", [1e-4, 1.0])
@pytest.mark.parametrize("kind", ["diffusion", "waves"])  # the long step of the second must be halved
def test_a_large_step_is_the_exponential(kind, h):
    rng = np.random.default_rng(1)
    n = 150
    stencil = [1e4, -2e4, 1e4] if kind == "diffusion" else [-100.0, -0.1, 100.0]
    A = sp.diags_array(stencil, offsets=[-1, 0, 1], shape=(n, n), format="csr")
    N = sp.diags_array(-rng.random(n), format="csr")
    E = sp.diags_array(1 + rng.random(n), format="csr")
    x, b = rng.normal(size=(2, n))
    augmented = np.zeros((n + 1, n + 1))
    augmented[:n] = la.solve(E.toarray(), np.column_stack([(A + 0.7 * N).toarray(), b]))
    exact = la.expm(h * augmented)[:n] @ np.append(x, 1)
    assert la.norm(LargeStepper(A, [N], E, discrete=False).step(x, (0.7,), b, h) - exact) < 1e-9 * la.norm(x)
    following = LargeStepper(A, [N], E, discrete=True).step(x, (0.7,), b, h)
    np.testing.assert_allclose(following, augmented[:n] @ np.append(x, 1), atol=1e-9)
