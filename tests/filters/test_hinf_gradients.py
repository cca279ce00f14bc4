"""The parts of a scheduled design: each gradient against finite differences, and each form against its meaning."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.linalg as la
from jump_oracles import assert_gradient

import bilincontrol as bc
from bilincontrol.filters.hinf._request import Request
from bilincontrol.filters.hinf.scheduled._form import page_factors
from bilincontrol.filters.hinf.scheduled._limits import Limits
from bilincontrol.filters.hinf.scheduled._loop import Channels, ScheduledLoop
from bilincontrol.filters.hinf.scheduled._tuning import Candidate, Tuning

ORDER = 3
BOUNDS = np.array([[0.0, 1.0], [-1.0, 2.0]])
TYPICAL = {
    "u1": bc.Switching([0, 1], 1),
    "u2": bc.Switching([0, 2], 2),
    "load": bc.Signal(0.5, 2, mean=3),
    "w": bc.Signal(1, 1),
    "v": bc.Signal(0.1, 20),
}
# The first pole, the plant's period, whether the outputs see the first state through u1, and the design's keywords.
CASES = {
    "continuous": (-1, 0, True, {}),
    "sampled": (-1, 0, False, {"dt": 0.05}),
    "integrator, sampled": (0, 0, False, {"dt": 0.05, "decay": 0.01}),
    "integrator, varying sensor": (0, 0, True, {"feedthrough": True, "max_pole": 50}),
    "discrete, varying sensor, constant gain": (0, 0.05, True, {"scheduled": False}),
}


def example(first_pole, dt, varying):
    A = np.array([[first_pole, 1, 0.5], [0, -2, 1], [0, -1, -3.0]])
    N = np.zeros((2, 3, 3))
    N[0, 1, 1], N[1, 0, 2] = -0.8, 0.3
    B = np.array([[0, 0, 0.2, 0.1, 0], [0.5, 0, 1, 0, 0], [0, 0, 0, 1, 0]])
    C, D = np.array([[1, 0.3, 0], [0, 1, 1], [0.5, 1, 0]]), np.zeros((3, 5))
    D[:2, 4] = [1, 0.5]
    Cu = [np.array([[0.3, 0, 0], [0, 0, 0], [0.2, 0, 0.1]])] if varying else None
    if dt:
        A, N, B = np.eye(3) + dt * A, dt * N, dt * B
    names = {"inputs": list(TYPICAL), "outputs": ["y1", "y2", "z"], "disturbances": ["w", "v"], "targets": "z"}
    ubounds = dict(zip(["u1", "u2"], BOUNDS, strict=True))
    return bc.bss(A, N, B, C, D, dt=dt, Cu=Cu, ubounds=ubounds, **names)


@cache
def posed(name):
    """The plant, its designer, and coordinates around a stable filter."""
    *shape, keywords = CASES[name]
    plant = example(*shape)
    designer = Request(plant, typical=TYPICAL, **keywords).scheduled_task()._designer(ORDER)
    objective, form = designer.objective, designer.objective.form
    gains = 0.05 * np.random.default_rng(0).normal(size=(3, ORDER + 1, form.in_output.shape[1]))
    gains[0, form.copied : ORDER, : form.others] -= np.diag(1.0 + np.arange(form.others))
    gains[0, : form.copied, -2] += 1.5
    centre = Candidate(form.masked(gains), np.eye(ORDER))
    return plant, designer, Tuning(objective, centre, objective.curvature(centre.gains).steps().times(0.1))


def near_centre(tuning):
    return 0.01 * np.random.default_rng(1).normal(size=tuning.size)


@pytest.mark.parametrize("name", CASES)
def test_the_form(name):
    plant, _, tuning = posed(name)
    form, gains = tuning.objective.form, tuning.at(near_centre(tuning)).gains
    assert form.copied == (CASES[name][0] == 0)
    np.testing.assert_array_equal(form.masked(gains), gains)
    price = np.random.default_rng(2).normal(size=form.pages(gains).shape)
    assert_gradient(lambda gains: np.sum(price * form.pages(gains)), gains, form.gradient(price))
    # Inside the box, the filter that users get has these pages, and it holds a constant first state without error.
    u = np.array([0.8, -0.4])
    A, B, C, D = form.system(gains).at(u)
    M = np.block([[(A - np.eye(ORDER)) / form.h, B / form.h], [C, D]] if form.h else [[A, B], [C, D]])
    np.testing.assert_allclose(M, np.tensordot(page_factors(u[None], BOUNDS)[0], form.pages(gains), 1), atol=1e-12)
    if form.copied:
        *sensors, target = plant.freeze([*u, 0, 0, 0]).C[:, 0]
        np.testing.assert_allclose(M @ np.r_[1, 0, 0, 0, 0, 0, sensors], [0, 0, 0, target], atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_the_channels_close_to_the_pages(name):
    tuning = posed(name)[2]
    form, v = tuning.objective.form, np.array([0.6, -0.9])
    pages = form.pages(tuning.at(near_centre(tuning)).gains)
    A, B, C, D = Channels(form).lft(pages).frozen(v).at_centre()
    M = np.block([[A, B], [C, D]])[:, : pages.shape[2]]
    np.testing.assert_allclose(M, np.tensordot([1, *v], pages, 1), atol=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_the_gradient_in_the_tuning_coordinates(name):
    tuning = posed(name)[2]
    objective, x = tuning.objective, near_centre(tuning)

    def term(x):
        gains, metric = tuning.at(x)
        pages = objective.form.pages(gains)
        return objective.log_error(pages).barrier(20.0).times(10.0) + tuning.fragility(pages, metric)

    assert_gradient(lambda x: term(x).value, x, tuning.gradient(x, term(x).by_pages, term(x).by_metric))


@pytest.mark.parametrize("name", CASES)
def test_balancing_changes_neither_the_error_nor_the_contraction(name):
    tuning = posed(name)[2]
    objective, before = tuning.objective, tuning.at(near_centre(tuning))
    after = objective.balanced(before)
    assert objective.log_error_of(after) == pytest.approx(objective.log_error_of(before))
    sizes = [la.svdvals(R @ objective.dynamics(gains).sum(axis=0) @ la.inv(R)) for gains, R in (before, after)]
    np.testing.assert_allclose(*sizes, rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_loops_response_and_gradient(name):
    _, designer, tuning = posed(name)
    x, w = near_centre(tuning), np.array([0, 0.4, 3, 50])
    ceiling = tuning.objective.log_error_of(tuning.at(x)) + 0.1
    loop = ScheduledLoop(designer.prover.plant.small, designer.prover.weight, tuning, ceiling)
    prepared = loop.prepare(w)
    found = loop.evaluate(x, prepared)
    np.testing.assert_allclose(found.H, loop.closed(x).response()(w), atol=1e-9)
    price = np.random.default_rng(3).normal(size=(*found.H.shape, 2)) @ [1e-3, 1e-3j]

    def value(x):
        evaluation = loop.evaluate(x, prepared)
        return np.sum(price.conj() * evaluation.H).real + evaluation.penalty

    assert_gradient(value, x, found.gradient(price))


def limited(h):
    rng = np.random.default_rng(4)
    pages = 0.3 * rng.normal(size=(3, 4, 5))
    pages[0, :3, :3] += [[-3, 2, 0], [-2, -3, 0], [0, 0, -2]]
    corners = np.array([[1, a, b] for a in (-1, 1) for b in (-1, 1)], float)
    return Limits(corners, h, 0.0, np.inf), pages, np.eye(3) + 0.1 * rng.normal(size=(3, 3))


@pytest.mark.parametrize("h", [0, 0.1])
@pytest.mark.parametrize(
    ("part", "changes"), [("excess", {"decay": 2.5}), ("excess", {"decay": 2.5, "max_pole": 3.0}), ("thinness", {})]
)
def test_the_gradients_of_the_limits(h, part, changes):
    limits, pages, metric = limited(h)
    function, damping = getattr(replace(limits, **changes), part), np.array([1.0, 2, 3])
    term = function(pages, metric, damping)
    assert_gradient(lambda pages: function(pages, metric, damping).value, pages, term.by_pages)
    assert_gradient(lambda metric: function(pages, metric, damping).value, metric, term.by_metric)


@pytest.mark.parametrize("h", [0, 0.1])
def test_the_limits_are_met_up_to_the_true_rate_and_the_true_pole(h):
    limits, pages, metric = limited(h)
    F, step = pages[:, :3, :3], h or 1e-7
    at_corners = metric @ np.tensordot(limits.corners, F, 1) @ la.inv(metric)
    rate = -np.log(max(la.norm(np.eye(3) + step * E, 2) for E in at_corners)) / step
    pole = np.abs(np.linalg.eigvals(at_corners)).max()
    assert replace(limits, decay=0.999 * rate, max_pole=1.001 * pole).met(F, metric)
    assert not replace(limits, decay=1.001 * rate).met(F, metric)
    assert not replace(limits, max_pole=0.999 * pole).met(F, metric)
