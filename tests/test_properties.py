"""Results do not depend on how a plant is written down, and the edges give answers or clear errors."""

import warnings

import control
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import error_system, random_plant, switching
from hypothesis import given, settings
from hypothesis import strategies as st

import bilincontrol as bc

QUICK = settings(max_examples=8, deadline=None, derandomize=True, database=None)
SEEDS, POWERS = st.integers(0, 10**6), st.floats(-5, 5)


def rewritten(plant, seed, rate, unit):
    """In other coordinates, units, time scale and order of the inputs. Gains grow by `unit`."""
    rng, n = np.random.default_rng(seed), plant.nstates
    T = np.diag(10 ** rng.uniform(-4, 4, n)) @ (np.eye(n) + 0.3 * rng.normal(size=(n, n)))
    p = bc.similarity_transform(plant, T)
    p = p.replace(A=rate * p.A, N=[rate * M / 50 for M in p.N], B=rate * p.B, ubounds=50 * p.ubounds)
    outputs = np.diag(np.r_[10 ** rng.uniform(-4, 4, len(p.sensors)), unit])
    return (outputs * p)[:, list(rng.permutation(p.ninputs))]


@QUICK
@given(SEEDS, POWERS, POWERS)
def test_designs_do_not_depend_on_the_description(seed, time, size):
    plant = random_plant(seed, n=4, m=1)
    other = rewritten(plant, seed, 10**time, 10**size)
    for order in (None, 3):
        first, second = (bc.hinf_bilinear_filter(p, order) for p in (plant, other))
        assert second.gamma_lower / 10**size == pytest.approx(first.gamma_lower, rel=1e-3)
        assert second.gamma / 10**size == pytest.approx(first.gamma, rel=0.02)
    assert bc.unbiased_filter(other, raise_order=True).gamma / 10**size >= first.gamma_lower * 0.999


@QUICK
@given(SEEDS, POWERS, st.sampled_from([0, 0.1]))
def test_hankel_values_and_estimates_do_not_depend_on_coordinates(seed, size, dt):
    plant, rng = random_plant(seed, dt), np.random.default_rng(seed)
    T = np.diag(10 ** (size + rng.uniform(-4, 4, plant.nstates)))
    other, options = bc.similarity_transform(plant, T), {"about": plant.ubounds.mean(axis=1), "scale": 0.1}
    np.testing.assert_allclose(bc.hsvd(other, **options), bc.hsvd(plant, **options), rtol=1e-7)
    t = 0.1 * np.arange(30)
    u, y = switching(plant, t, rng)[: len(plant.known_inputs)], rng.normal(size=(len(plant.sensors), 30))
    first, second = (bc.ltv_kalman(p, 1, 1, P0).estimate(t, u=u, y=y).y for p, P0 in ((plant, 1), (other, T @ T)))
    np.testing.assert_allclose(second, first, atol=1e-9)


@QUICK
@given(SEEDS, st.sampled_from([0, 0.1]), st.integers(1, 40))
def test_no_simulation_exceeds_gamma(seed, dt, hold):
    plant, t = random_plant(seed, dt, n=3, m=1 + seed % 2), 0.1 * np.arange(1000)
    filt, u = (
        bc.hinf_bilinear_filter(plant, 1, starts=1),
        switching(plant, t, np.random.default_rng(seed), hold),
    )
    assert np.linalg.norm(bc.simulate(error_system(plant, filt), t, u).y) <= filt.gamma * np.linalg.norm(
        u[len(plant.ubounds) :]
    )


def edge(**changes):
    parts = {
        "A": [[-2, 1, 0], [0, -3, 1], [1, 0, -4]],
        "N": np.diag([1, 0, 0]),
        "B": [1, 0, 1],
        "R": [0, 1, 1],
        "C": [1, 1, 0],
    }
    return bc.estimation_plant(**{**parts, "D": 1, "L": [0, 0, 1], "ubounds": (0, 1), **changes})


EDGES = {
    "one state": bc.estimation_plant(-2, 1, 1, 1, 1, 1, 1, ubounds=(0, 1)),
    "N = 0": edge(N=np.zeros((3, 3))),
    "no known inputs": edge(N=None, B=None, ubounds=None),
    "noise-free sensor": edge(D=None),
    "blind sensor": edge(C=[0, 0, 0]),
    "twin sensors": edge(C=[[1, 1, 0], [1, 1, 0]], D=[[1], [1]]),
    "equal bounds": edge(ubounds=(1, 1)),
    "no disturbances": edge(R=None, D=None),
    "only sensor noise": edge(R=None, B=None),
    "zero target": edge(L=[0, 0, 0]),
    "no targets": edge()["y", :],
    "unreachable state": edge(A=-np.diag([2, 3, 4]), B=None),
    "bilinear input in B": edge().replace(B=np.outer([1, 2, 3], [1, 1, 1, 0])),
    "sparse": edge(
        A=sp.csr_matrix(-2 * np.eye(3) + np.eye(3, k=1)),
        N=sp.coo_array(np.eye(3)),
        C=sp.csc_array([[1, 0, 0]]),
    ),
    "delay": edge(A=np.eye(3, k=1), N=0.1 * np.eye(3), dt=1),
}
CALLS = {
    "simulate": lambda p: bc.simulate(p, [0, 1, 2], 1).y,
    "hsvd": bc.hsvd,
    "h2norm": bc.h2norm,
    "balred": lambda p: [bc.balred(p, 1, method=method).A for method in ("truncate", "matchdc", "polytopic")],
    "birka": lambda p: bc.birka(p, 1).A,
    "minreal": lambda p: bc.minreal(p).D,
    "c2d": lambda p: p.dt or control.c2d(p, 0.1).A,
    "quadstab": lambda p: [bc.quadstab(p, method=method).P for method in ("lmi", "frequency")],
    "l2gain": lambda p: [bc.l2gain(p, method=method).gamma for method in ("lmi", "frequency")],
    "observer": lambda p: [bc.hinf_bilinear_filter(p, method=method).gamma for method in ("lmi", "frequency")],
    "free": lambda p: bc.worst_case(p, bc.hinf_bilinear_filter(p, 1), steps=50).gain,
    "luenberger": lambda p: [
        bc.hinf_bilinear_filter(p, 1, structure="luenberger", method=method).gamma for method in ("lmi", "frequency")
    ],
    "kalman": lambda p: bc.compare(p, [bc.ltv_kalman(p, 1, 1, sampled=True)], runs=1).l2,
    "unbiased": lambda p: bc.unbiased_filter(p, raise_order=True).gamma,
}
# The pairs that have no answer, and the cause that the error must name.
REFUSED = {
    ("no disturbances", "observer"): "no disturbances",
    ("zero target", "unbiased"): "full row rank",
    ("delay", "unbiased"): "continuous",
    **{("only sensor noise", call): "static gain" for call in ("balred", "birka", "minreal")},
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("plant", EDGES)
def test_edges(plant, call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.BilinearWarning)
        if (plant, call) in REFUSED:
            with pytest.raises(bc.BilinearError, match=REFUSED[plant, call]):
                CALLS[call](EDGES[plant])
        else:
            assert np.isfinite(CALLS[call](EDGES[plant])).all()
