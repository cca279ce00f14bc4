"""Independent references and seeded plants that several test files use."""

import itertools
import json
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.linalg as la

import bilincontrol as bc

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public test data are not beside the project")


def corners(plant):
    return [np.array(u) for u in itertools.product(*plant.ubounds)]


def hinf_norm(sys):
    A, (scale, _) = la.matrix_balance(sys.A, permute=False, separate=True)
    return control.linfnorm(control.ss(A, sys.B / scale[:, None], sys.C * scale, sys.D, sys.dt))[0]


def random_plant(seed, dt=0, n=None, m=None):
    """Quadratically stable, with one to three inputs and off-centre bounds."""
    rng = np.random.default_rng(seed)
    n, m = n or rng.integers(3, 7), m or 1 + seed % 3
    A, N = rng.normal(size=(n, n)), 0.25 * rng.normal(size=(m, n, n))
    low = rng.uniform(-1, 1, m)
    bounds = np.column_stack([low, low + rng.uniform(0.3, 1.5, m)])
    frozen = [A + np.tensordot(u, N, 1) for u in itertools.product(*bounds)]
    if dt:
        size = 1.05 * max(la.norm(M, 2) for M in frozen)
        A, N = A / size, N / size
    else:
        A -= (max(la.eigvalsh(M + M.T)[-1] for M in frozen) / 2 + 0.1) * np.eye(n)
    B, R, C, L = (rng.normal(size=shape) for shape in ((n, 1), (n, 2), (rng.integers(1, 3), n), (1, n)))
    return bc.estimation_plant(A, N, B, R, C, 0.3, L, ubounds=bounds, dt=dt)


def switching(plant, t, rng, hold=20):
    """Bang-bang bilinear inputs, which come first, and noise on the others."""
    u = np.repeat(rng.normal(size=(plant.ninputs, len(t) // hold + 1)), hold, axis=1)[:, : len(t)]
    for i, (low, high) in enumerate(plant.ubounds):
        u[i] = np.where(u[i] > 0, high, low)
    return u


def error_system(plant, filt):
    """Plant and filter as one bilinear system in [x; xf], built from their public matrices."""
    k, p = len(plant.known_inputs), len(plant.sensors)
    A, B, C = (np.asarray(M.todense() if hasattr(M, "todense") else M) for M in (plant.A, plant.B, plant.C))
    Cm, Dm = np.vstack([np.zeros((k, len(A))), C[:p]]), np.vstack([np.eye(k, plant.ninputs), plant.D[:p]])
    N = [
        la.block_diag(a.toarray() if hasattr(a, "toarray") else a, b)
        for a, b in zip(plant.N[:k], filt.N[:k], strict=True)
    ]
    return bc.bss(
        np.block([[A, np.zeros((len(A), filt.nstates))], [filt.B @ Cm, filt.A]]),
        N[: len(plant.ubounds)],
        np.vstack([B, filt.B @ Dm]),
        np.hstack([C[p:] - filt.D @ Cm, -filt.C]),
        plant.D[p:] - filt.D @ Dm,
        ubounds=plant.ubounds,
        dt=plant.dt,
    )


def assert_proves(P, gamma, vertices):
    """The bounded-real inequality, by plain eigenvalues after a diagonal scaling."""
    for v in vertices:
        AB, CD, n = np.hstack([v.A, v.B]), np.hstack([v.C, v.D]), len(P)
        E = np.eye(n, AB.shape[1])
        M = AB.T @ P @ AB - E.T @ P @ E if v.dt else E.T @ P @ AB + AB.T @ P @ E
        M += CD.T @ CD - gamma**2 * np.diag(np.arange(len(M)) >= n)
        for X in (-M, P):
            assert np.all(np.diag(X) > 0)
            assert la.eigvalsh(X / np.sqrt(np.outer(np.diag(X), np.diag(X))))[0] > 0


def strong_rail(n):
    rail = bc.load(DATA / "rail" / f"rail_bilinear_{n}.mat")
    return bc.bss(rail.A, [1000 * M for M in rail.N], rail.B * np.r_[np.full(6, 1000), 1], rail.C, E=rail.E)


FIELD = ROOT.parent / "shared" / "cases" / "field"
needs_field_cases = pytest.mark.skipif(not FIELD.is_dir(), reason="the published plants are not beside the project")


def field_plant(name):
    """A published plant, and the rest of its file."""
    case = json.loads((FIELD / f"{name}.json").read_text())
    keywords = {
        key: case[key] for key in ("inputs", "outputs", "ubounds", "disturbances", "targets", "Cu") if key in case
    }
    return bc.bss(*(case[key] for key in "ANBCD"), **keywords), case


def frozen_error(plant, filt, u, step=None):
    """From all inputs to z - z_hat at a constant u, in [x; xf]. Known inputs and sensors come first."""
    k, p = len(plant.known_inputs), len(plant.sensors)
    A, B, C, D = control.ssdata(plant.freeze(u) if step is None else control.c2d(plant.freeze(u), step))
    Af, Bf, Cf, Df = control.ssdata(filt.freeze(u))
    Cm, Dm = np.vstack([np.zeros((k, len(A))), C[:p]]), np.vstack([np.eye(k, plant.ninputs), D[:p]])
    return control.ss(
        np.block([[A, np.zeros((len(A), len(Af)))], [Bf @ Cm, Af]]),
        np.vstack([B, Bf @ Dm]),
        np.hstack([C[p:] - Df @ Cm, -Cf]),
        D[p:] - Df @ Dm,
        step or plant.dt,
    )
