"""Expected errors under typical signals, against textbook equations on the plant's public matrices."""

from itertools import product

import control
import numpy as np
import pytest
import scipy.linalg as la
from jump_oracles import assert_gradient, jump_moments, transitions

import bilincontrol as bc
from bilincontrol.analysis._chain import Chain
from bilincontrol.analysis._expected_error import ExpectedError, mean_square_errors
from bilincontrol.analysis._kalman_error import KalmanModel
from bilincontrol.analysis._typical_plant import TypicalPlant
from bilincontrol.systems._bilinear import view_of
from bilincontrol.systems._posing import pose
from bilincontrol.systems._statistics import describe

# The plant's inputs are u1, u2, a known load, a disturbance w and the sensor's noise v.
MEASURED = 4
MEANS, RMS, BANDWIDTHS = np.array([3.0, -2.0]), np.array([0.5, 0.8]), np.array([1.5, 0.6])
NOISE = 0.05  # the root of its intensity
TWO_INPUTS = [([0, 1, 1], 0.4), ([-1, 0.5], 3.0)]
ONE_INPUT = [([0, 0.3, 1], 0.6), ([0.5], 1.0)]
CONSTANT = [([0.3], 1.0), ([0.5], 1.0)]


def example(dt=0, first_pole=-1.0):
    """The first state drives no other, so a filter may copy it. There are two targets."""
    rng = np.random.default_rng(0)
    A, N = rng.normal(size=(3, 3)) - 3 * np.eye(3), 0.7 * rng.normal(size=(2, 3, 3))
    A[:, 0], N[:, :, 0] = [first_pole, 0, 0], 0
    B, C, D = rng.normal(size=(3, 5)), rng.normal(size=(3, 3)), np.zeros((3, 5))
    B[:, 4] *= 0.3
    D[0, 2:], D[2, 2:4] = [0.3, 0.1, 1], [0.2, 0.4]
    if dt:
        A, N, B = np.eye(3) + dt * A, dt * N, dt * B
    Cu = [0.3 * rng.normal(size=(3, 3))]
    return bc.bss(A, N, B, C, D, dt=dt, Cu=Cu, ubounds={0: (0, 1), 1: (-1, 1)}, disturbances=[3, 4], targets=[1, 2])


def typical_plant(plant, switching, h, copied=0, means=MEANS):
    entries = [bc.Switching(*each) for each in switching]
    entries += [bc.Signal(r, b, mean=m) for r, b, m in zip(RMS, BANDWIDTHS, means, strict=True)]
    entries += [NOISE / np.sqrt(h) if h else control.tf(NOISE, 1)]
    statistics = describe(view_of(plant), dict(zip(plant.input_labels, entries, strict=True)), h)
    problem, chain = pose(plant, "test"), Chain.of(statistics.switching, 64)
    return TypicalPlant(problem.nominal, copied, problem.known, problem.measured, list(statistics.sources), chain, h)


def chain_and_levels(switching, h):
    distinct = [np.unique(levels, return_counts=True) for levels, _ in switching]
    parts = [(counts / counts.sum(), dwell) for (_, counts), (_, dwell) in zip(distinct, switching, strict=True)]
    return *transitions(parts, h), np.array(list(product(*(values for values, _ in distinct))))


def driven(plant, u, h):
    """The rows [next state; measured; targets], in the columns [x; two shaping states; three unit noises; 1]."""
    frozen = plant.freeze(np.r_[u, 0, 0, 0])
    A, B, C, D = control.ssdata(control.c2d(frozen, h) if h and not plant.dt else frozen)
    poles = np.exp(-BANDWIDTHS * h) if h else -BANDWIDTHS
    pushes = RMS * np.sqrt(1 - poles**2 if h else 2 * BANDWIDTHS)
    inputs = np.zeros((5, 9))
    inputs[2:4, 3:5] = np.eye(2)
    inputs[4, 7] = NOISE / np.sqrt(h or 1)
    inputs[:4, 8] = [*u, *MEANS]
    shaping = np.hstack([np.zeros((2, 3)), np.diag(poles), np.diag(pushes), np.zeros((2, 2))])
    x = np.eye(3, 9)
    return np.vstack([A @ x + B @ inputs, shaping, inputs[:3], C @ x + D @ inputs])


def reference_errors(plant, switching, M, h):
    P, shares, levels = chain_and_levels(switching, h)
    r = M.shape[2] - MEASURED
    rows = []
    for u, matrix in zip(levels, M, strict=True):
        states, measured, targets = np.split(np.pad(driven(plant, u, h), ((0, 0), (r, 0))), [5, 5 + MEASURED])
        own = np.eye(r, r + 9)
        change, estimate = np.split(matrix @ np.vstack([own, measured]), [r])
        rows.append(np.vstack([own + h * change if h else change, states, estimate - targets]))
    rows, n = np.array(rows), r + 5
    X = jump_moments(rows[:, :n, :n], rows[:, :n, n:-1], rows[:, :n, -1], P, shares, h)
    error = np.delete(rows[:, n:], np.s_[n:-1], axis=2)
    return shares @ (np.sum((error @ X) * error, axis=2) + np.sum(rows[:, n:, n:-1] ** 2, axis=2))


def some_filter(plant, switching, h, copied, order=2):
    """Its matrix at each level. With `copied`, its first state follows the plant's."""
    rng = np.random.default_rng(1)
    levels = chain_and_levels(switching, h)[2]
    M = 0.3 * rng.normal(size=(len(levels), order + 2, order + MEASURED)) - 2 * np.eye(order + 2, order + MEASURED)
    if not h:
        M[:, order:, -1] = 0  # white noise must not reach the estimate
    for u, matrix in zip(levels, M, strict=True):
        if copied:
            column = driven(plant, u, h)[:, 0]
            wanted = np.r_[(column[0] - 1) / h if h else column[0], np.zeros(order - 1), column[-2:]]
            matrix[:, 0] = wanted - matrix[:, order:] @ column[5:-2]
    return M


TIME_BASES = pytest.mark.parametrize(
    ("dt", "h"), [(0, 0), (0, 0.1), (0.1, 0.1)], ids=["continuous", "sampled", "discrete"]
)


@TIME_BASES
@pytest.mark.parametrize("copied", [0, 1])
@pytest.mark.parametrize("switching", [TWO_INPUTS, ONE_INPUT, CONSTANT], ids=["two", "one", "none"])
def test_the_error_equals_a_kronecker_solve(dt, h, copied, switching):
    plant = example(dt)
    typical, M = typical_plant(plant, switching, h, copied), some_filter(plant, switching, h, copied)
    expected = reference_errors(plant, switching, M, h)
    np.testing.assert_allclose(mean_square_errors(typical, M), expected, rtol=1e-8)
    if switching is not TWO_INPUTS:
        weights = np.array([2.0, 0.5])
        assert ExpectedError(typical, M, weights, 1 / h if h else 0).value == pytest.approx(expected @ weights**2, 1e-8)


@TIME_BASES
def test_the_targets_sizes(dt, h):
    plant = example(dt)
    silent = np.tile(-np.eye(3, 1 + MEASURED) * [[1], [0], [0]], (4, 1, 1))
    typical = typical_plant(plant, TWO_INPUTS, h)
    squares = typical.deviations(1 / h if h else 0) ** 2 + typical.means**2
    np.testing.assert_allclose(squares[-2:], reference_errors(plant, TWO_INPUTS, silent, h), rtol=1e-8)
    np.testing.assert_allclose(typical.means[:3], [2 / 3, -0.25, MEANS[0]])


@TIME_BASES
@pytest.mark.parametrize("copied", [0, 1])
def test_the_gradient(dt, h, copied):
    plant = example(dt)
    typical, M = typical_plant(plant, ONE_INPUT, h, copied), some_filter(plant, ONE_INPUT, h, copied, order=3)

    def error(M):
        return ExpectedError(typical, M, np.array([2.0, 0.5]), 7.0)

    assert_gradient(lambda M: error(M).value, M, error(M).gradient())


def test_an_unstable_filter_has_no_error():
    plant = example()
    M = some_filter(plant, ONE_INPUT, 0.1, 0)
    M[:, 0, 0] = 1.0
    typical = typical_plant(plant, ONE_INPUT, 0.1)
    with pytest.raises(np.linalg.LinAlgError):
        ExpectedError(typical, M, np.ones(2), 10.0)
    with pytest.raises(np.linalg.LinAlgError):
        mean_square_errors(typical, M)


def test_a_huge_mean_that_the_filter_cancels_costs_no_digits():
    plant, h = example(), 0.1
    M = some_filter(plant, CONSTANT, h, 0)
    rows = driven(plant, [0.3, 0.5], h)
    at_rest = la.solve(np.eye(3) - rows[:3, :3], rows[:3, 3])
    measured, targets = np.split(rows[5:, :3] @ at_rest + rows[5:, 3], [MEASURED])
    M[0, :, 4] += np.r_[0, 0, targets] - M[0, :, 2:] @ measured  # a constant load now leaves no error
    small, huge = (typical_plant(plant, CONSTANT, h, means=[mean, 0]) for mean in (0, 1e8))
    expected = mean_square_errors(small, M)
    np.testing.assert_allclose(mean_square_errors(huge, M), expected, rtol=1e-5)
    assert ExpectedError(huge, M, np.ones(2), 1 / h).value == pytest.approx(expected.sum(), rel=1e-5)


def kalman_model(plant, u, h):
    """(A, B, [C; L], D) in the state [x; w's shaping], from the noises of w and v."""
    rows = driven(plant, u, h)
    states, outputs, noises = [0, 1, 2, 4], [8, 9, 10], [6, 7]
    return [rows[np.ix_(a, b)] for a in (states, outputs) for b in (states, noises)]


def after_the_sample(P, C, D):
    outputs = C @ P @ C.T + D @ D.T
    return np.diag(outputs)[1:] - outputs[1:, 0] ** 2 / outputs[0, 0]


@TIME_BASES
@pytest.mark.parametrize("first_pole", [-1.0, 0.0, 0.5], ids=["stable", "integrator", "unstable"])
def test_the_kalman_error_at_a_constant_input(dt, h, first_pole):
    plant = example(dt, first_pole)
    A, B, C, D = kalman_model(plant, [0.3, 0.5], h)
    riccati = la.solve_discrete_are if h else la.solve_continuous_are
    P = riccati(A.T, C[:1].T, B @ B.T, D[:1] @ D[:1].T, s=B @ D[:1].T)
    expected = after_the_sample(P, C, D) if h else np.diag(C @ P @ C.T)[1:]
    model = KalmanModel(typical_plant(plant, CONSTANT, h, copied=int(first_pole >= 0)))
    np.testing.assert_allclose(model.mean_square_errors(), expected, rtol=1e-6 if h else 3e-3)


def test_the_steady_kalman_filter_equals_dlqe_and_has_its_error():
    a, h, q, r = 0.9, 0.1, 0.3, 0.5
    plant = bc.bss(a, [], [[1, 0]], [[2], [1]], [[0, 1], [0, 0]], dt=h, disturbances=[0, 1], targets=[1])
    sources = describe(view_of(plant), dict(zip(plant.input_labels, [q, r], strict=True)), h).sources
    typical = TypicalPlant(pose(plant, "test").nominal, 0, (), 1, list(sources), Chain.of([], 1), h)
    gain, P, _ = control.dlqe(a, 1, 2, q**2, r**2)
    model = KalmanModel(typical)
    M = model.steady(0).matrix
    assert h * M[0, 1] == pytest.approx(gain.item())
    np.testing.assert_allclose(model.mean_square_errors(), 1 / (1 / P.item() + 4 / r**2))
    np.testing.assert_allclose(mean_square_errors(typical, M[None]), model.mean_square_errors())


@pytest.mark.parametrize(("switching", "h"), [(TWO_INPUTS, 0.1), (ONE_INPUT, 0.02)])
def test_the_kalman_error_under_switching(switching, h):
    plant, rng = example(), np.random.default_rng(5)
    transition, shares, levels = chain_and_levels(switching, h)
    models = [kalman_model(plant, u, h) for u in levels]
    thresholds = np.cumsum(transition, axis=1)
    P, level, errors = np.eye(4), 0, [[] for _ in levels]
    for k, draw in enumerate(rng.random(10_000)):
        A, B, C, D = models[level]
        if k > 300:
            errors[level].append(after_the_sample(P, C, D))
        cross = A @ P @ C[0] + B @ D[0]
        P = A @ P @ A.T + B @ B.T - np.outer(cross, cross) / (C[0] @ P @ C[0] + D[0] @ D[0])
        level = np.searchsorted(thresholds[level], draw)
    expected = shares @ [np.mean(each, axis=0) for each in errors]
    found = KalmanModel(typical_plant(plant, switching, h)).mean_square_errors()
    np.testing.assert_allclose(found, expected, rtol=0.03)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_an_unstable_mode_that_no_noise_reaches_must_still_be_watched(unit):
    h, A, B, C = 0.1, np.diag([1.05, 0.9]), np.array([[0.0], [1]]), np.array([[1.0, 1]])
    P = la.solve_discrete_are(A, C.T, B @ B.T, [[0.25]])
    outputs, D = np.array([[unit, 1], [unit, 0]]), [[0, 0.5], [0, 0]]
    plant = bc.bss(A, [], np.hstack([B, 0 * B]), outputs, D, dt=h, disturbances=[0, 1], targets=[1])
    sources = describe(view_of(plant), dict.fromkeys(plant.input_labels, 1.0), h).sources
    typical = TypicalPlant(pose(plant, "test").nominal, 1, (), 1, list(sources), Chain.of([], 1), h)
    expected = P[0, 0] - P[0].sum() ** 2 / (P.sum() + 0.25)
    np.testing.assert_allclose(KalmanModel(typical).mean_square_errors(), expected, rtol=1e-5)


def test_a_sampled_chain_keeps_each_inputs_shares():
    inputs = [bc.Switching([0, 0, 0, 1], 1.0), *[bc.Switching([-1, 0, 1], 2.0)] * 4]
    chain = Chain.of(inputs, 12)
    assert chain.levels.shape == (12, 5)
    np.testing.assert_allclose(chain.shares @ chain.levels, [0.25, 0, 0, 0, 0], atol=1e-12)
    np.testing.assert_allclose(chain.shares @ chain.levels**2, [0.25, *[2 / 3] * 4])


def test_the_chain_for_a_design_visits_the_box_rarely():
    chain = Chain.of([bc.Switching([0.4, 0.6], 1.0)], 12).for_design(np.array([[0.0, 1.0]]), 1.0)
    np.testing.assert_allclose(chain.levels.ravel(), [0, 0.4, 0.5, 0.6, 1])
    assert chain.shares.sum() == pytest.approx(1)
    assert 0 < chain.shares[::2].sum() < 0.01
