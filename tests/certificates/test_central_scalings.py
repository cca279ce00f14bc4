"""The interior-point search for scalings, against the vertex LMI."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la
from jump_oracles import assert_gradient

from bilincontrol.certificates._central_scalings import _Barrier, central_scalings
from bilincontrol.certificates._lft import LFT
from bilincontrol.certificates._scalings import Scalings
from bilincontrol.certificates._search import Loop, Search
from bilincontrol.support._jobs import Clock

N = 4


def example(seed, groups):
    """From [p; two disturbances] to [q; two errors], with a loop gain below 1."""
    rng, k = np.random.default_rng(seed), len(groups)
    A, B, C, D = (rng.normal(size=shape) for shape in ((N, N), (N, k + 2), (k + 2, N), (k + 2, k + 2)))
    A -= (la.eigvalsh(A + A.T)[-1] / 2 + 0.5) * np.eye(N)
    D[:k, :k] = 0
    lft = LFT(A, B, C, 0.3 * D, np.array(groups), False)
    peak = np.linalg.norm(lft.loop().response()(lft.frequencies(30, 30)), 2, axis=(1, 2)).max()
    B[:, :k] *= 0.9 / peak
    return lft


def least_level(inequalities):
    P, level = cp.Variable((N, N), symmetric=True), cp.Variable()
    cp.Problem(cp.Minimize(level), inequalities(P, level)).solve(solver="CLARABEL")
    return float(level.value)


def dissipation(P, level, A, B, C, D):
    width = N + B.shape[1]
    motion, error, d = np.eye(width, N) @ P @ np.hstack([A, B]), np.hstack([C, D]), np.eye(width)[-2:]
    return motion + motion.T + error.T @ error - level * d.T @ d


def searched(lft, gap):
    loop = Loop(lft)
    start = Search(loop, Scalings(1e3 * np.eye(lft.k), np.zeros((lft.k, lft.k)))).best
    found = central_scalings(loop, start, gap, Clock())
    assert found.level < start.level / 2 < np.inf
    return found


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("k", [1, 3])
def test_for_one_parameter_it_reaches_the_vertex_lmi(seed, k):
    lft = example(seed, [0] * k)
    vertices = [lft.frozen(np.array([v])).at_centre() for v in (-1.0, 1.0)]
    optimum = least_level(lambda P, level: [dissipation(P, level, *vertex) << 0 for vertex in vertices])
    assert optimum * (1 - 2e-4) < searched(lft, 5e-3).level < optimum * 1.01


@pytest.mark.parametrize("seed", range(3))
def test_for_two_parameters_it_reaches_the_lmi_with_scalings(seed):
    lft = example(seed, [0, 0, 1, 1])
    apart = lft.groups != lft.groups[:, None]

    def inequalities(P, level):
        Z = cp.Variable((4, 4))
        q, p = np.hstack([lft.C, lft.D])[:4], np.eye(4, N + 6, N)
        form = (q - p).T @ Z @ (q + p)
        whole = dissipation(P, level, lft.A, lft.B, lft.C[4:], lft.D[4:]) + (form + form.T) / 2
        return [whole << 0, Z + Z.T >> 0, Z[apart] == 0]

    optimum, found = least_level(inequalities), searched(lft, 5e-3)
    assert optimum * (1 - 2e-4) < found.level < optimum * 1.01
    assert not (found.scalings.D[apart].any() or found.scalings.S[apart].any())


def test_channels_that_repeat_each_other_do_not_ruin_the_scalings():
    lft = example(0, [0, 0, 0])
    lft.C[2], lft.D[2] = lft.C[0], lft.D[0]  # nothing reaches q[0] - q[2]
    lft.B[:, :3] /= 2
    vertices = [lft.frozen(np.array([v])).at_centre() for v in (-1.0, 1.0)]
    optimum = least_level(lambda P, level: [dissipation(P, level, *vertex) << 0 for vertex in vertices])
    found = searched(lft, 0.1)
    for _ in range(3):
        found = central_scalings(Loop(lft), found, 5e-3, Clock())
    assert np.linalg.cond(found.scalings.D) < 1e13
    assert optimum * (1 - 2e-4) < found.level < optimum * 1.01


def test_the_barriers_gradient_and_hessian():
    lft = example(0, [0, 0, 1])
    point = searched(lft, 0.3)
    barrier = _Barrier(lft.response()(np.array([0, 0.5, 2, 9])), lft.groups, point.scalings, 2 * point.level)

    def cones(x):
        Z = barrier._Z(x)
        return barrier._change(x) - barrier._error, (Z + Z.T) / 2

    x = barrier.start
    gradient, hessian = barrier._newton(*cones(x))
    assert_gradient(lambda x: -sum(np.linalg.slogdet(M)[1].sum() for M in cones(x)), x, gradient)
    for row in range(len(x)):
        assert_gradient(lambda x, row=row: barrier._newton(*cones(x)).gradient[row], x, hessian[row])
