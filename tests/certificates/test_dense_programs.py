"""The dense interior-point method gives what Clarabel gives, and leaves to it what it cannot solve."""

import control as ct
import numpy as np
import pytest

from bilincontrol import NoCertificateError
from bilincontrol.certificates import _dense_model
from bilincontrol.certificates._lmi import Program, quick_solver, value
from bilincontrol.numerics._dense_cones import ConeSolution

DENSE = quick_solver(None, 1, 1)
pytestmark = pytest.mark.skipif(DENSE is None, reason="MOSEK is the default solver here")


@pytest.fixture
def dense_only(monkeypatch):
    monkeypatch.delattr(_dense_model.DenseModel, "translated")


@pytest.mark.parametrize("discrete", [False, True])
def test_the_bounded_real_lemma_gives_the_norm(discrete, dense_only):
    rng = np.random.default_rng(0)
    A, B, C, D = (rng.standard_normal(shape) for shape in [(5, 5), (5, 2), (3, 5), (3, 2)])
    A = 0.8 * A / np.linalg.norm(A, 2) - (0 if discrete else np.eye(5))
    program = Program(DENSE)
    gamma, P = program.scalar(), program.symmetric(5)
    program.bounded_real(P, P @ A, P @ B, C, D, gamma, discrete, 0.0)
    program.minimize(gamma)
    w = np.r_[0, np.geomspace(1e-3, np.pi if discrete else 1e3, 3000)]
    response = ct.ss(A, B, C, D, int(discrete))(np.exp(1j * w) if discrete else 1j * w)
    assert program.accurate
    assert value(gamma) == pytest.approx(np.linalg.norm(response, 2, axis=(0, 1)).max(), rel=1e-4)


def nearest_positive(target):
    program = Program(DENSE)
    X = program.symmetric(len(target))
    program.positive(X)
    program.minimize(program.norm(X - target))
    return value(X)


def test_a_norm_finds_the_nearest_positive_matrix(dense_only):
    target = np.array([[1.0, 2.0, 0.0], [2.0, 1.0, 1.0], [0.0, 1.0, -1.0]])
    values, vectors = np.linalg.eigh(target)
    assert nearest_positive(target) == pytest.approx(vectors * np.maximum(values, 0) @ vectors.T, abs=2e-3)


def test_clarabel_takes_over_after_a_breakdown(monkeypatch):
    monkeypatch.setattr(_dense_model, "solve_cones", lambda c, *rest: ConeSolution(0 * c, np.inf))
    assert nearest_positive(np.array([[1.0, 2.0], [2.0, 1.0]])) == pytest.approx(np.full((2, 2), 1.5), abs=2e-3)


def test_an_infeasible_program_is_refused():
    program = Program(DENSE)
    P = program.symmetric(2)
    program.positive(P, 1.0)
    program.decreasing(P, P @ np.diag([1.0, -1.0]), False, 0.0)
    with pytest.raises(NoCertificateError):
        program.minimize()


def test_a_chosen_solver_and_a_large_program_are_left_alone():
    assert quick_solver("SCS", 5, 2) == "SCS"
    assert quick_solver(None, 100, 2) is None
