import copy
import pickle

import control
import control.optimal
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import random_plant, switching

import bilincontrol as bc

A, N, B, C = (
    np.array([[-1.0, 2], [0, -3]]),
    np.array([[0.0, 0], [1, 0.5]]),
    np.array([[1.0, 0], [0, 2]]),
    np.eye(1, 2),
)
TIGHT = {"solve_ivp_kwargs": {"rtol": 1e-10, "atol": 1e-12}}


@pytest.mark.parametrize(
    "form",
    [N, [N], [N, None], N[None], np.hstack([N, 0 * N]), N.tolist(), sp.coo_matrix(N), [sp.csr_array(N)]],
)
def test_every_form_of_n(form):
    sys = bc.bss(A, form, B, C, ubounds=(0, 1))
    assert sys.bilinear_inputs == ["u[0]"]
    np.testing.assert_array_equal(sys.freeze(2).A, A + 2 * N)


def test_arguments_are_copied_and_sparse_stays_sparse():
    given = A.copy()
    sys = bc.bss(given, N, B, C)
    given[:] = 0
    np.testing.assert_array_equal(sys.A, A)
    sparse = bc.bss(sp.csc_matrix(A.astype(np.int8)), N, B, C, dt=np.int64(1))
    assert all(sp.issparse(M) and M.dtype == float for M in (sparse.A, *sparse.N))


def test_roles_names_and_bounds_from_a_state_space():
    linear = control.ss(A, B, np.eye(2), 0, inputs=["valve", "wind"], outputs=["level", "flow"])
    sys = bc.bss(linear, N, ubounds={"valve": (1, 2)}, disturbances="wind", targets=[1])
    assert (sys.known_inputs, sys.sensors, sys.targets, sys.ubounds.tolist()) == (
        ["valve"],
        ["level"],
        ["flow"],
        [[1, 2]],
    )
    assert "valve in [1, 2]" in str(sys)


def test_names_stay_text_in_html():
    html = bc.bss(-1, 1, 1, 1, inputs="<script>", name="<b>")._repr_html_()
    assert "<script>" not in html
    assert "&lt;script&gt;" in html


@pytest.mark.parametrize(
    ("changes", "match"),
    [
        ({"A": [[1, 2, 3]]}, "A has shape"),
        ({"A": A * np.nan}, "A has NaN"),
        ({"B": 1j * B}, "B is complex"),
        ({"C": np.eye(3)}, "C has shape"),
        ({"N": [N, N, N]}, "column"),
        ({"N": np.ones((2, 2, 3))}, "moveaxis"),
        ({"ubounds": (1, 0)}, "reversed"),
        ({"ubounds": (0, np.inf)}, "ubounds"),
        ({"ubounds": {"u[1]": (0, 1)}}, "missing"),
        ({"disturbances": "nope"}, "unknown signal 'nope'"),
        ({"inputs": ["a", "a"]}, "repeats"),
        ({"inputs": ["a"]}, "2 names"),
        ({"dt": None}, "dt"),
        ({"dt": -1}, "dt"),
        ({"E": np.ones((2, 2))}, "singular"),
        ({"D": 3}, "D has shape"),
    ],
)
def test_bad_arguments(changes, match):
    with pytest.raises(ValueError, match=match) as caught:
        bc.bss(**{"A": A, "N": N, "B": B, "C": C, **changes})
    assert isinstance(caught.value, bc.BilinearError)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda sys: pickle.loads(pickle.dumps(sys)), lambda sys: sys.copy()]
)
def test_a_copy_is_independent(clone):
    sys = bc.bss(sp.csr_array(A), N, B, C, E=2 * np.eye(2))
    before, other = sys.dynamics(0, [1, 1], [1, 1]), clone(sys)
    sys.A = 0 * sys.A
    np.testing.assert_array_equal(other.dynamics(0, [1, 1], [1, 1]), before)


def test_python_control_functions():
    sys, u = bc.bss(A, N, B, C, E=[[2, 1], [0, 1]]), np.array([0.5, 1.0])
    point = control.find_operating_point(sys, [0, 0], u)
    np.testing.assert_allclose(point.states, -np.linalg.solve(A + 0.5 * N, B @ u), atol=1e-8)
    exact, rough = control.linearize(sys, point), control.NonlinearIOSystem.linearize(sys, point)
    np.testing.assert_allclose(np.hstack([exact.A, exact.B]), np.hstack([rough.A, rough.B]), atol=1e-6)
    scalar, t = bc.bss(-1, 0.5, 1, 1), np.linspace(0, 20, 50)
    for loop in (
        control.feedback(scalar, 1),
        control.feedback(control.ss([], [], [], 1) * scalar, control.tf(1, [0.1, 1])),
    ):
        final = control.input_output_response(loop, t, 1, **TIGHT).outputs[-1]
        assert -final + (1 - final) * (0.5 * final + 1) == pytest.approx(0, abs=1e-6)
    cost = control.optimal.quadratic_cost(scalar, 1, 1e-3, x0=[1])
    assert control.optimal.solve_optimal_trajectory(scalar, t[:6], [0], cost, print_summary=False).states[
        0, -2
    ] == pytest.approx(1, abs=0.1)


def test_algebra_agrees_with_python_control():
    sys, t = random_plant(0, n=3), np.linspace(0, 1, 6)
    u, p = np.outer(np.linspace(0.2, 0.6, sys.ninputs), t**0), sys.noutputs
    lag, other = control.ss(-np.eye(p), np.eye(p), np.eye(p), 0.5 * np.eye(p)), bc.balred(sys, 2)
    before = control.append(control.ss([], [], [], 2.0), *[control.ss(-2, 1, 1, 0)] * (sys.ninputs - 1))
    base = control.NonlinearIOSystem
    pairs = [
        (sys - other, base.__sub__(sys, other)),
        (sys + sys.freeze(), base.__add__(sys, sys.freeze())),
        (lag * sys, base.__mul__(lag, sys)),
        (sys * before, base.__mul__(sys, before)),
        (-sys, base.__neg__(sys)),
    ]
    for ours, theirs in pairs:
        assert isinstance(ours, bc.BilinearSS)
        np.testing.assert_allclose(
            bc.simulate(ours, t, u).y, control.input_output_response(theirs, t, u, **TIGHT).y, atol=1e-7
        )
    np.testing.assert_allclose((sys * before).ubounds, sys.ubounds / 2)
    assert not isinstance(bc.bss(-1, 1, 1, 1) * control.tf(1, [1, 1]), bc.BilinearSS)
    with pytest.raises(bc.ArgumentError, match="ambiguous"):
        sys / 2


def test_selection_and_similarity():
    sys, t = bc.models.example1(), np.linspace(0, 3, 31)
    u = switching(sys, t, np.random.default_rng(0), 5)
    u[1] = u[5] = 0
    part = sys["z", ["w", "u"]]
    assert (part.disturbances, part.bilinear_inputs, part.targets) == (
        ["w[0]", "w[1]", "w[2]"],
        ["u[0]"],
        ["z[0]"],
    )
    moved = bc.similarity_transform(part, np.random.default_rng(1).normal(size=(4, 4)))
    np.testing.assert_allclose(bc.simulate(moved, t, u[[2, 3, 4, 0]]).y, bc.simulate(sys, t, u).y[1:], atol=1e-12)


@pytest.mark.parametrize("method", ["zoh", "euler"])
@pytest.mark.parametrize("bounded", [True, False])
def test_sampling_is_first_order(method, bounded):
    sys, errors = random_plant(1), []
    u = np.r_[sys.ubounds[:, 1], np.ones(sys.ninputs - 2)]
    for h in (0.004, 0.002):
        t, sampled = np.arange(0, 1, h), control.c2d(sys if bounded else sys.replace(ubounds=None), h, method)
        errors.append(np.abs(bc.simulate(sampled, t, u).y - bc.simulate(sys, t, u).y).max())
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.1)
    assert sampled.targets == sys.targets


def test_carleman_error_is_third_order():
    G = np.eye(4, k=-1) - np.eye(4)
    G[0, 0] = 1
    exact = control.nlsys(
        lambda t, v, u, _: -G.T @ (41 * G @ v + 800 * (G @ v) ** 2) + np.eye(4)[0] * u,
        lambda t, v, u, _: v[0],
        states=4,
        inputs=1,
        outputs=1,
    )
    t, options = np.linspace(0, 0.5, 20), {"rtol": 1e-12, "atol": 1e-16}
    errors = [
        np.abs(
            bc.simulate(bc.models.rc_ladder(4), t, u).y
            - control.input_output_response(exact, t, u, solve_ivp_kwargs=options).y
        ).max()
        for u in (0.02, 0.01)
    ]
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.05)
