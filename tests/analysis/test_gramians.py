import control
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from helpers import DATA, needs_data, random_plant, strong_rail

import bilincontrol as bc
from bilincontrol.analysis import _gramian_solver
from bilincontrol.numerics import _adi


def kronecker(A, E, N, B, discrete):
    M = np.kron(A, A) - np.kron(E, E) if discrete else np.kron(A, E) + np.kron(E, A)
    return np.linalg.solve(M + sum(np.kron(Ni, Ni) for Ni in N), -(B @ B.T).ravel()).reshape(A.shape)


@pytest.mark.parametrize("solver", ["dense", "lowrank"])
@pytest.mark.parametrize("mass", [False, True])
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:h2norm leaves D out")
def test_against_a_kronecker_solve(seed, dt, mass, solver):
    sys = random_plant(seed, dt)
    E = np.eye(sys.nstates) + mass * 0.3 * np.random.default_rng(seed).normal(size=sys.A.shape)
    sys = sys.replace(A=E @ sys.A, N=[E @ M for M in sys.N], E=E if mass else None)
    about = sys.ubounds.mean(axis=1)
    A, N = sys.A + np.tensordot(about, sys.N[: len(about)], 1), [0.8 * M for M in sys.N]
    P, Q = kronecker(A, E, N, sys.B, dt), kronecker(A.T, E.T, [M.T for M in N], sys.C.T, dt)
    options, tol = {"scale": 0.8, "about": about, "solver": solver}, 1e-11 if solver == "dense" else 1e-6
    for kind, X in (("c", P), ("o", Q)):
        Z = bc.gram(sys, kind + "f", **options)
        np.testing.assert_allclose([bc.gram(sys, kind, **options), Z @ Z.T], [X, X], atol=tol * np.abs(X).max())
    assert bc.hsvd(sys, **options)[0] ** 2 == pytest.approx(np.linalg.eigvals(P @ E.T @ Q @ E).real.max(), rel=10 * tol)
    assert bc.h2norm(sys, **options) ** 2 == pytest.approx(
        np.trace(sys.C @ P @ sys.C.T) + bool(dt) * np.sum(sys.D**2), rel=10 * tol
    )


@pytest.mark.parametrize("solver", ["dense", "lowrank"])
def test_existence(solver):
    """For x' = -x + n u x + u, rho = n^2 / 2, and the Gramian is the series (1 + rho + rho^2 + ...) / 2."""
    with pytest.raises(bc.StabilityError, match=r"rho = 2 .*scale=0\.5"):
        bc.hsvd(bc.bss(-1, 2, 1, 1), solver=solver)
    # The ladder's rho is 1.215, by a computation apart from this package.
    with pytest.raises(bc.StabilityError, match=r"rho = 1\.2.*scale=0\.64"):
        bc.hsvd(bc.models.rc_ladder(10), solver=solver)
    with pytest.raises(bc.StabilityError, match="about="):
        bc.h2norm(bc.bss(0.1, -1, 1, 1), solver=solver)
    near = bc.bss(-1, np.sqrt(2 * 0.999), 1, 1)
    assert bc.gram(near, "c", solver=solver).item() == pytest.approx(500, rel=1e-6)
    assert bc.gram(bc.bss(-1, 2, 1, 1), "c", terms=3, solver=solver).item() == pytest.approx(
        0.5 * (1 + 2 + 4), rel=1e-6
    )


def test_low_rank_agrees_with_dense_on_an_oscillating_model():
    sys = bc.models.string(60, 2)
    ours, dense = (bc.hsvd(sys, scale=0.2, solver=solver)[:20] for solver in ("lowrank", "dense"))
    np.testing.assert_allclose(ours, dense, atol=1e-5 * dense[0])


def test_a_large_dense_gramian_solves_its_equation():
    rng, n = np.random.default_rng(0), 650
    A, N, B = (
        rng.normal(size=(n, n)) / n**0.5 - 1.5 * np.eye(n),
        rng.normal(size=(n, n)) / n**0.5,
        rng.normal(size=(n, 1)),
    )
    P = bc.gram(bc.bss(A, N, B, B.T), "c")
    assert np.linalg.norm(A @ P + P @ A.T + N @ P @ N.T + B @ B.T) < 1e-7 * np.sum(B**2)


def test_a_linear_system_agrees_with_python_control():
    linear = bc.models.example1().freeze()
    np.testing.assert_allclose(bc.gram(linear, "o"), control.gram(linear, "o"), atol=1e-12)


def test_a_poor_low_rank_solve_is_rescued_or_refused(monkeypatch):
    sys = bc.models.string(30)
    exact = bc.hsvd(sys, scale=0.2, solver="dense")
    monkeypatch.setattr(_adi, "_MAX_PROJECTED_STEPS", 1)
    monkeypatch.setattr(_gramian_solver, "DENSE_UP_TO", 10)
    with pytest.raises(bc.SolverError, match="residual"):
        bc.hsvd(sys, scale=0.2, solver="lowrank")
    np.testing.assert_allclose(bc.hsvd(sys.replace(A=sp.csr_array(sys.A)), scale=0.2), exact, atol=1e-10 * exact[0])


def test_a_whole_gramian_of_a_huge_model_is_refused():
    with pytest.raises(bc.SizeError, match='"cf"'):
        bc.gram(bc.bss(-sp.eye_array(10**5), None, np.ones(10**5), np.ones(10**5)), "c")


@needs_data
@pytest.mark.parametrize("name", ["beam", "building", "cdplayer", "heat", "pde"])
def test_published_hankel_values(name):
    """Each file of the SLICOT benchmark collection (Chahlaoui and Van Dooren, 2002) holds its own values."""
    file = DATA / "slicot" / f"{name}.mat"
    published = np.sort(scipy.io.loadmat(file)["hsv"].ravel())[::-1]
    np.testing.assert_allclose(bc.hsvd(bc.load(file)), published, atol=1e-9 * published[0])


@needs_data
@pytest.mark.parametrize(
    ("n", "values"),
    [
        (371, [4.660873, 0.802062, 0.121521, 0.093720, 0.00156971]),
        (1357, [4.837402, 0.822268, 0.126633, 0.093561, 0.00225159]),
        (5177, [5.005956, 0.840226, 0.131266, 0.093873, 0.0023138]),
    ],
)
def test_strong_rail(n, values):
    """No bilinear values are published. These were computed apart from this package: by a dense solve for
    the two smaller meshes, and by a rational Krylov projection, to a residual of 1e-7, for the largest."""
    np.testing.assert_allclose(bc.hsvd(strong_rail(n))[[0, 1, 2, 3, 19]], values, atol=2e-6 * values[0], rtol=0)
