"""Plants with all of N, Bu, Cu and Du, against their equations written out in plain NumPy."""

import itertools

import control
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import bilincontrol as bc

TIGHT = {"solve_ivp_kwargs": {"rtol": 1e-10, "atol": 1e-12}}
BOUNDS = [(0.2, 1.0), (-0.5, 0.4)]


def full_plant(seed, dt=0, n=4, sparse=False, mass=False):
    """A plant with two bilinear inputs among three, and a function for its four matrices with E divided out."""
    rng = np.random.default_rng(seed)
    blocks = 0.3 * rng.normal(size=(3, n + 2, n + 3)) / np.sqrt(n)
    blocks[0, :n, :n] -= 0 if dt else np.eye(n)
    E = np.diag(rng.uniform(1, 2, n)) + 0.2 * np.eye(n, k=1) if mass else np.eye(n)
    store = sp.csr_array if sparse else np.array

    def split(M):
        return M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]

    def at(u):
        A, B, C, D = split(blocks[0] + u[0] * blocks[1] + u[1] * blocks[2])
        return la.solve(E, A), la.solve(E, B), C, D

    A, B, C, D = map(store, split(blocks[0]))
    N, Bu, Cu, Du = ([store(M) for M in pair] for pair in zip(split(blocks[1]), split(blocks[2]), strict=True))
    return bc.bss(A, N, B, C, D, Bu=Bu, Cu=Cu, Du=Du, E=store(E) if mass else None, dt=dt, ubounds=BOUNDS), at


def assert_same_matrices(linear, expected):
    for ours, theirs in zip(control.ssdata(linear), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("mass", [False, True])
@pytest.mark.parametrize(("n", "sparse"), [(1, False), (4, False), (4, True), (130, True)])
def test_simulate_equals_exact_stepping(dt, mass, n, sparse):
    plant, at = full_plant(n, dt, n, sparse, mass)
    rng = np.random.default_rng(1)
    t = dt * np.arange(12) if dt else np.cumsum(rng.uniform(0.05, 0.5, 12))
    u, x = rng.uniform(-1, 1, (3, 12)), rng.normal(size=n)
    u[:2, 4:9] = u[:2, [4]]  # a held stretch reuses a step
    response = bc.simulate(plant, t, u, x)
    for k, h in enumerate(np.diff(t, append=t[-1])):
        A, B, C, D = at(u[:, k])
        np.testing.assert_allclose(response.x[:, k], x, rtol=0, atol=1e-9)
        np.testing.assert_allclose(response.y[:, k], C @ x + D @ u[:, k], rtol=0, atol=1e-9)
        M = np.block([[A, B @ u[:, [k]]], [np.zeros((1, n + 1))]])
        x = (M if dt else la.expm(M * h))[:n] @ np.r_[x, 1]


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("sparse", [False, True])
def test_python_control_functions(dt, sparse):
    plant, at = full_plant(0, dt, sparse=sparse, mass=True)
    plain = control.nlsys(
        lambda t, x, u, _: at(u)[0] @ x + at(u)[1] @ u,
        lambda t, x, u, _: at(u)[2] @ x + at(u)[3] @ u,
        states=4,
        inputs=3,
        outputs=2,
        dt=dt,
    )
    t, u = 0.1 * np.arange(5), np.random.default_rng(0).uniform(-1, 1, (3, 5))
    options = {} if dt else TIGHT
    expected = control.input_output_response(plain, t, u, **options).y
    np.testing.assert_allclose(control.input_output_response(plant, t, u, **options).y, expected, atol=1e-8)
    np.testing.assert_allclose(bc.simulate(plant, t, u, hold="zoh" if dt else "foh").y, expected, atol=1e-7)
    point = control.find_operating_point(plant, np.zeros(4), u[:, 0])
    A, B, _, _ = at(u[:, 0])
    np.testing.assert_allclose(point.states, la.solve(bool(dt) * np.eye(4) - A, B @ u[:, 0]), atol=1e-8)
    exact, rough = control.linearize(plant, point), control.linearize(plain, point)
    for ours, theirs in zip(control.ssdata(exact), control.ssdata(rough), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("sparse", [False, True])
def test_freeze_vertices_and_files(sparse, tmp_path):
    plant, at = full_plant(1, sparse=sparse, mass=True)
    copies = [plant, plant.replace()]
    for suffix in ("npz", "mat"):
        bc.save(plant, tmp_path / f"plant.{suffix}")
        copies.append(bc.load(tmp_path / f"plant.{suffix}"))
    for copy in copies:
        assert_same_matrices(copy.freeze([0.3, -0.2]), at([0.3, -0.2]))
        for vertex, u in zip(bc.pldi_vertices(copy), itertools.product(*BOUNDS), strict=True):
            assert_same_matrices(vertex, at(u))


@pytest.mark.parametrize("sparse", [False, True])
def test_algebra(sparse):
    (first, _), (second, _) = full_plant(2, 1, sparse=sparse, mass=True), full_plant(3, 1, n=2)
    rng = np.random.default_rng(0)
    t, u, gains = np.arange(10), rng.uniform(-1, 1, (3, 10)), np.diag([2.0, 0.5, -3.0])
    lag = control.ss(0.5 * np.eye(2), np.eye(2), rng.normal(size=(2, 2)), np.eye(2), 1)

    def y(sys, inputs=u):
        assert isinstance(sys, bc.BilinearSS)
        return bc.simulate(sys, t, inputs).y

    pairs = [
        (y(first + second), y(first) + y(second)),
        (y(first - second), y(first) - y(second)),
        (y(-first), -y(first)),
        (y(lag * first), control.forced_response(lag, t, y(first)).y),
        (y(first * gains), y(first, gains @ u)),
        (y(first[[1], [2, 0]], u[[2, 0]]), y(first, u * [[1], [0], [1]])[[1]]),
        (y(bc.similarity_transform(first, rng.normal(size=(4, 4)))), y(first)),
    ]
    for ours, expected in pairs:
        np.testing.assert_allclose(ours, expected, atol=1e-10)


@pytest.mark.parametrize("method", ["zoh", "euler"])
def test_sampling_is_first_order(method):
    plant, _ = full_plant(4, mass=True)
    errors = []
    for h in (0.004, 0.002):
        t, u = np.arange(0, 1, h), [0.9, -0.4, 1]
        errors.append(np.abs(bc.simulate(control.c2d(plant, h, method), t, u).y - bc.simulate(plant, t, u).y).max())
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)
