"""Gramians and reduction of plants with Bu, Cu and Du."""

import itertools

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from helpers import corners, hinf_norm, random_plant, switching

import bilincontrol as bc

ALL = ("N", "Bu", "Cu", "Du")
ABOUT = np.array([0.2, -0.1])
SCALE = 0.6
both_time_bases = pytest.mark.parametrize("dt", [0, 0.1])


def plant_with(terms=ALL, dt=0, seed=0, n=5, mass=False, sparse=False):
    """Two bilinear inputs and a linear one, and two outputs. It is a contraction within the bounds."""
    rng = np.random.default_rng(seed)

    def of_norm(size):
        M = rng.normal(size=(n, n))
        return size * M / la.norm(M, 2)

    A = of_norm(0.6) - (0 if dt else np.eye(n))
    E = np.eye(n) + of_norm(0.4) if mass else np.eye(n)
    store = sp.csr_array if sparse else np.asarray
    slopes = {
        "N": [store(E @ of_norm(0.15)) for _ in range(2)],
        "Bu": [store(rng.normal(size=(n, 3))) for _ in range(2)],
        "Cu": [store(rng.normal(size=(2, n))) for _ in range(2)],
        "Du": [rng.normal(size=(2, 3)) for _ in range(2)],
    }
    return bc.bss(
        store(E @ A),
        B=store(rng.normal(size=(n, 3))),
        C=store(rng.normal(size=(2, n))),
        D=rng.normal(size=(2, 3)),
        E=store(E) if mass else None,
        dt=dt,
        ubounds=[(-0.5, 1), (-1, 0.5)],
        **{name: slopes[name] for name in terms},
    )


def array(M):
    return M.toarray() if sp.issparse(M) else M


def weighted(offset, slopes):
    """The matrix at ABOUT, then its two terms at SCALE."""
    slopes = [array(M) for M in slopes[:2]]
    return [array(offset) + np.tensordot(ABOUT, slopes, 1), *(SCALE * M for M in slopes)]


def kronecker(A, N, E, source, dt):
    linear = np.kron(A, A) - np.kron(E, E) if dt else np.kron(A, E) + np.kron(E, A)
    return -la.solve(linear + sum(np.kron(M, M) for M in N), source.ravel()).reshape(A.shape)


@both_time_bases
@pytest.mark.parametrize("solver", ["dense", "lowrank"])
@pytest.mark.parametrize("terms", [ALL, ["Bu"], ["Cu"], ["Du"]])
@pytest.mark.filterwarnings("ignore:h2norm leaves D out")
def test_gramians_equal_kronecker_solves(terms, solver, dt):
    sys = plant_with(terms, dt, mass=True, sparse=solver == "lowrank")
    A, *N = weighted(sys.A, sys.N)
    B, C = np.hstack(weighted(sys.B, sys.Bu)), np.vstack(weighted(sys.C, sys.Cu))
    E = array(sys.E)
    P = kronecker(A, N, E, B @ B.T, dt)
    Q = kronecker(A.T, [M.T for M in N], E.T, C.T @ C, dt)
    options = {"about": ABOUT, "scale": SCALE, "solver": solver}
    assert la.norm(bc.gram(sys, "c", **options) - P) < 1e-6 * la.norm(P)
    assert la.norm(bc.gram(sys, "o", **options) - Q) < 1e-6 * la.norm(Q)
    hsv = np.sqrt(np.sort(la.eigvals(P @ E.T @ Q @ E).real)[::-1])
    np.testing.assert_allclose(bc.hsvd(sys, **options), hsv, atol=1e-5 * hsv[0])
    direct = np.sum(np.square(weighted(sys.D, sys.Du))) if dt else 0
    assert bc.h2norm(sys, **options) ** 2 == pytest.approx(np.trace(C @ P @ C.T) + direct, rel=1e-6)


def test_the_discrete_h2_norm_is_the_simulated_deviation_under_white_noise():
    sys = plant_with(dt=1)
    # Only the third input is multiplied, so that the two factors of each product are independent.
    third = np.diag([0, 0, 1.0])
    sys = sys.replace(
        B=sys.B @ third, D=sys.D @ third, Bu=[M @ third for M in sys.Bu[:2]], Du=[M @ third for M in sys.Du[:2]]
    )
    u = np.random.default_rng(0).normal(size=(3, 100_000))
    u[:2] = ABOUT[:, None] + SCALE * u[:2]
    y = bc.simulate(sys.replace(ubounds=None), np.arange(u.shape[1]), u).y
    assert bc.h2norm(sys, about=ABOUT, scale=SCALE) == pytest.approx(np.sqrt(np.sum(y**2) / u.shape[1]), rel=0.015)


@both_time_bases
@pytest.mark.filterwarnings("ignore:h2norm leaves D out")
def test_scale_zero_and_points_freeze_all_four_matrices(dt):
    sys = plant_with(dt=dt, mass=True)
    frozen = sys.freeze(ABOUT)
    assert bc.h2norm(sys, about=ABOUT, scale=0) == pytest.approx(bc.h2norm(frozen))
    for options in ({"points": [ABOUT]}, {"about": ABOUT, "scale": 0}):
        assert hinf_norm(bc.balred(sys, 2, **options).freeze(ABOUT) - bc.balred(frozen, 2)) < 1e-8


def test_points_at_which_no_input_acts_are_explained():
    with pytest.raises(bc.ArgumentError, match="add other points"):
        bc.balred(bc.bss(-1, 0, 0, 1, Bu=1), 1, points=[0])


METHODS = {
    "truncate": lambda sys, order: bc.balred(sys, order, about=ABOUT, scale=SCALE),
    "lowrank": lambda sys, order: bc.balred(sys, order, about=ABOUT, scale=SCALE, solver="lowrank"),
    "matchdc": lambda sys, order: bc.balred(sys, order, about=ABOUT, scale=SCALE, method="matchdc"),
    "polytopic": lambda sys, order: bc.balred(sys, order, method="polytopic"),
    "points": lambda sys, order: bc.balred(sys, order, points=corners(sys)),
    "birka": lambda sys, order: bc.birka(sys, order, about=ABOUT, scale=SCALE),
}


@both_time_bases
@pytest.mark.parametrize("method", METHODS)
def test_the_full_order_keeps_the_response(method, dt):
    sys = plant_with(dt=dt, mass=True, sparse=method == "lowrank")
    t = 0.1 * np.arange(100)
    u = switching(sys, t, np.random.default_rng(0), hold=5)
    np.testing.assert_allclose(bc.simulate(METHODS[method](sys, 5), t, u).y, bc.simulate(sys, t, u).y, atol=1e-7)


@both_time_bases
def test_balreal_balances_the_gramians_with_the_terms(dt):
    balanced = bc.balreal(plant_with(dt=dt, mass=True), about=ABOUT, scale=SCALE)
    for kind in "co":
        gramian = bc.gram(balanced, kind, about=ABOUT, scale=SCALE)
        np.testing.assert_allclose(gramian, np.diag(balanced.reduction.hsv), atol=1e-9)


@both_time_bases
def test_matchdc_keeps_the_static_gain_and_du(dt):
    sys = plant_with(dt=dt, mass=True)
    small = METHODS["matchdc"](sys, 2)
    np.testing.assert_allclose(small.freeze(ABOUT).dcgain(), sys.freeze(ABOUT).dcgain(), atol=1e-9)
    np.testing.assert_array_equal(small.Du, sys.Du)


@both_time_bases
def test_birka_is_stationary_in_bu_and_cu(dt):
    sys = plant_with(dt=dt, mass=True)
    small = bc.birka(sys, 2, about=ABOUT, scale=SCALE, tol=1e-9)
    least = small.reduction.h2_error
    assert least < METHODS["truncate"](sys, 2).reduction.h2_error
    assert least == pytest.approx(bc.h2norm(sys - small, about=ABOUT, scale=SCALE))
    rng = np.random.default_rng(0)
    for name in ("N", "Bu", "Cu"):
        first, second, _ = getattr(small, name)
        step = 1e-3 * rng.normal(size=first.shape)
        for moved in (first + step, first - step):
            assert bc.h2norm(sys - small.replace(**{name: [moved, second]}), about=ABOUT, scale=SCALE) > least


@pytest.mark.parametrize("method", ["truncate", "matchdc"])
def test_a_stable_part_beside_an_integrator_counts_the_terms(method):
    stable = plant_with(["Bu", "Cu", "Du"])
    sys = stable + control.ss(0, np.ones((1, 3)), np.ones((2, 1)), 0)
    small = bc.balred(sys, 3, about=ABOUT, scale=SCALE, method=method)
    np.testing.assert_allclose(small.reduction.hsv, np.r_[np.inf, bc.hsvd(stable, about=ABOUT, scale=SCALE)])
    assert small.reduction.error_bound is None


@both_time_bases
def test_minreal_keeps_what_only_bu_reaches_or_only_cu_sees(dt):
    # State 0 is reached through Bu, state 1 is seen through Cu, state 2 is not seen, and state 3 is not reached.
    T = np.random.default_rng(0).normal(size=(4, 4))
    A = np.diag([-0.1, -0.2, -0.3, -0.4])
    B, Bu = np.array([[0, 1, 1, 0]]).T, np.array([[1, 0, 1, 0]]).T
    C, Cu = np.array([[1, 0, 0, 1]]), np.array([[0, 1, 0, 1]])
    sys = bc.bss(A @ T, None, B, C @ T, E=T, Bu=Bu, Cu=Cu @ T, Du=2, dt=dt)
    small = bc.minreal(sys)
    assert small.nstates == 2
    t = 0.1 * np.arange(50)
    np.testing.assert_allclose(bc.simulate(small, t, np.sin(t)).y, bc.simulate(sys, t, np.sin(t)).y, atol=1e-10)


@both_time_bases
@pytest.mark.parametrize("seed", range(2))
def test_the_polytopic_bound_holds_frozen_and_under_switching(seed, dt):
    sys = plant_with(dt=dt, seed=seed, n=4, mass=True)
    spec = bc.reducespec(sys, method="polytopic")
    t = 0.1 * np.arange(400)
    u = switching(sys, t, np.random.default_rng(seed), hold=3)
    for order in (1, 3):
        small = spec.getrom(order)
        bound = small.reduction.error_bound
        for point in itertools.product(*(np.linspace(low, high, 3) for low, high in sys.ubounds)):
            assert hinf_norm(sys.freeze(point) - small.freeze(point)) <= bound
        assert la.norm(bc.simulate(sys - small, t, u).y) <= bound * la.norm(u)


@pytest.mark.parametrize("method", ["truncate", "matchdc"])
def test_the_linear_bound_is_given_with_du_but_not_with_bu_or_cu(method):
    for term in ("Bu", "Cu"):
        assert METHODS[method](plant_with([term]), 2).reduction.error_bound is None
    sys = plant_with(["Du"])
    small = METHODS[method](sys, 2)
    for point in corners(sys):
        assert hinf_norm(sys.freeze(point) - small.freeze(point)) <= small.reduction.error_bound


def peak_error(sys, small, t, u):
    return la.norm(bc.simulate(sys, t, u).y - bc.simulate(small, t, u).y, axis=0).max()


@both_time_bases
@pytest.mark.parametrize("method", ["truncate", "polytopic", "points", "birka"])
def test_no_run_exceeds_the_output_bound(method, dt):
    sys = plant_with(dt=dt, mass=True)
    small = METHODS[method](sys, 2)
    rng = np.random.default_rng(0)
    for samples in (2, 3, 5, 20):
        t = 0.1 * np.arange(samples)
        u = switching(sys, t, rng, hold=2)
        assert peak_error(sys, small, t, u) <= small.reduction.output_bound(t, u) < np.inf


@pytest.mark.parametrize("terms", [["Bu"], ["Cu"], ["Bu", "Cu"]])
def test_the_output_bound_covers_a_short_strong_pulse_also_after_loading(terms, tmp_path):
    # The dropped state is fast, and alone has the terms. The pulse has little energy, so the exponential is near 1.
    slopes = {"Bu": [np.array([[0, 0], [0, 1.0]])], "Cu": [np.array([[0], [1.0]]) @ [[0, 1]]]}
    B = np.array([[1, 0], [0, 0.0 if "Bu" in terms else 1.0]])
    C = np.array([[1, 0], [0, 0.0 if "Cu" in terms else 1.0]])
    sys = bc.bss(np.diag([-1, -1000.0]), None, B, C, **{name: slopes[name] for name in terms})
    small = bc.balred(sys, 1)
    t = np.linspace(0, 1e-3, 11)
    u = np.outer([10, 1000], np.ones(len(t)))
    bound = small.reduction.output_bound(t, u)
    assert 0.8 * bound < peak_error(sys, small, t, u) <= bound
    bc.save(small, tmp_path / "small.npz")
    assert bc.load(tmp_path / "small.npz").reduction.output_bound(t, u) == pytest.approx(bound)


def test_the_last_sample_counts_in_the_output_bound():
    sys = plant_with().replace(ubounds=None)
    t = [0, 0.5]
    u = np.array([[0, 1e3], [0, 0], [1, 0]])
    small = bc.balred(sys, 2)
    assert peak_error(sys, small, t, u) <= small.reduction.output_bound(t, u) < np.inf
    assert bc.balred(sys, 2, scale=0).reduction.output_bound(t, u) == np.inf
    linear = bc.balred(random_plant(0).freeze(), 2, method="matchdc")
    assert linear.reduction.output_bound(t, np.outer(np.ones(linear.ninputs), [0, 1])) == np.inf


@pytest.mark.parametrize("term", ["Bu", "Cu", "Du"])
def test_an_edit_of_a_term_is_noticed(term):
    small = bc.balred(plant_with(n=3), 2, method="polytopic")
    before = small.reduction.h2_error
    getattr(small, term)[0][0, 0] += 100
    assert small.reduction.error_bound is None
    assert small.reduction.h2_error > 2 * before


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize("method", ["truncate", "polytopic"])
def test_reduced_models_save_and_load(method, suffix, tmp_path):
    sys = plant_with(n=3, mass=True)
    small = METHODS[method](sys, 2)
    bc.save(small, tmp_path / f"small.{suffix}")
    loaded = bc.load(tmp_path / f"small.{suffix}")
    for name in ALL:
        np.testing.assert_array_equal(getattr(loaded, name), getattr(small, name))
    assert loaded.reduction.error_bound == small.reduction.error_bound
    t = 0.1 * np.arange(5)
    u = switching(sys, t, np.random.default_rng(0))
    assert loaded.reduction.output_bound(t, u) == pytest.approx(small.reduction.output_bound(t, u))
