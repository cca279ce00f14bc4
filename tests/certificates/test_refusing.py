"""Each part of the check refuses what it should."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import hinf_norm, random_plant

import bilincontrol as bc
from bilincontrol.certificates._attempts import Candidate, solve_and_check
from bilincontrol.certificates._certificate import Certificate, claim_of
from bilincontrol.certificates._gain import GainClaim
from bilincontrol.certificates._scalings import Scalings
from bilincontrol.filters.hinf import _task
from bilincontrol.filters.hinf._lower_bound import LowerBound
from bilincontrol.numerics._definite import is_positive
from bilincontrol.systems._bilinear import view_of
from bilincontrol.systems._lpv import LPVSystem
from bilincontrol.systems._posing import pose


def lag(pole, gain=1.0):
    """x' = -pole x + gain d, e = x. Its L2 gain is gain / pole, and P = 1 / pole proves that."""
    return LPVSystem.linear(*(np.array([[value]]) for value in (-pole, gain, 1.0, 0.0)), discrete=False)


@pytest.mark.parametrize("gap", [-1e-10, -1e-13, 0.0, 2e-16])
def test_a_matrix_that_round_off_could_make_singular_is_not_definite(gap):
    assert not is_positive(np.array([[1, 1 - gap], [1 - gap, 1]]))


def test_the_entries_own_errors_count_against_a_matrix():
    M = np.array([[1, 1 - 1e-6], [1 - 1e-6, 1]])
    assert is_positive(M, np.full((2, 2), 1e-7))
    assert not is_positive(M, np.full((2, 2), 1e-6))
    assert not is_positive(M, np.full((2, 2), np.nan))


def test_an_inequality_that_holds_only_by_rounding_is_refused():
    # At u = 1, A + u N is negative, but by less than the rounding of its two terms.
    sys = bc.bss([[-1.0]], [[1 - 2e-16]], 1, 1, ubounds=(0, 1))
    claim = GainClaim([view_of(sys).lpv(sys.ubounds).unforced()])
    assert not Certificate(np.eye(1), None, claim).check()


def test_gamma_is_checked_to_the_closed_form():
    claim = GainClaim([lag(2.0)])
    assert Certificate(np.array([[0.5]]), 0.5 * (1 + 1e-9), claim).check()
    for gamma in (0.5, 0.5 * (1 - 1e-10), -0.6, np.nan):
        assert not Certificate(np.array([[0.5]]), gamma, claim).check()


@pytest.mark.parametrize("place", range(3))
def test_each_uncertain_plant_is_checked(place):
    systems = [lag(2.0)] * 3
    assert Certificate(np.array([[0.5]]), 0.51, GainClaim(systems)).check()
    systems[place] = lag(2.0, gain=1.1)
    assert not Certificate(np.array([[0.5]]), 0.51, GainClaim(systems)).check()


def test_a_robust_certificate_refuses_the_nominal_gamma():
    plant = bc.bss(-2, None, 1, 1)
    robust = bc.l2gain(plant, uncertain=[plant.replace(B=2)])
    nominal = bc.l2gain(plant)
    assert robust.gamma == pytest.approx(1, rel=1e-3)
    robust.P, robust.gamma = nominal.P, nominal.gamma
    assert not robust.check()


@pytest.mark.parametrize("dt", [0, 0.1])
def test_forged_matrices_are_refused(dt):
    certificate = bc.l2gain(random_plant(1, dt))
    P, n = certificate.P, len(certificate.P)
    skewed = P + 1e-3 * (np.eye(n, k=1) - np.eye(n, k=-1))
    for forged in (0.1 * P, 10 * P, -P, skewed, np.eye(n + 1), np.full((n, n), np.nan)):
        certificate.P = forged
        assert not certificate.check()
    certificate.P = P
    assert certificate.check()


def test_forged_multipliers_are_refused():
    certificate = bc.l2gain(bc.models.string(6, 2), method="frequency")
    claim = claim_of(certificate)
    true, (D, S) = claim.multiplier, (claim.multiplier.scalings.D, claim.multiplier.scalings.S)
    assert true.proves(claim.systems[0], certificate.P, certificate.gamma)
    tiny = 1e-12 * D[0, 0]
    forgeries = [
        replace(true, U=0 * true.U),  # factors of another system
        replace(true, V=0.5 * true.V),
        replace(true, groups=true.groups + 1),
        replace(true, scalings=Scalings(D + tiny * (1 - np.eye(2)), S)),  # ties two parameters together
        replace(true, scalings=Scalings(D, S + tiny * np.eye(2))),  # not skew
        replace(true, scalings=Scalings(-D, S)),
    ]
    for forged in forgeries:
        assert not forged.proves(claim.systems[0], certificate.P, certificate.gamma)


def test_the_loop_returns_only_what_has_passed_the_check():
    def solve(margin):
        return Candidate(Certificate(np.array([[0.5]]), 0.49 + margin, GainClaim([lag(2.0)])), margin)

    assert solve_and_check(solve, "A lag", [0.0, 0.005, 0.02, 0.5]).result == 0.02
    with pytest.raises(bc.SolverError) as caught:
        solve_and_check(solve, "A lag", [0.0, 0.005])
    assert caught.value.reason is bc.FailureReason.CHECK_FAILED


@pytest.mark.parametrize("order", [None, 2])
def test_the_last_check_is_on_the_matrices_that_are_returned(order, monkeypatch):
    """A slip between the design and the returned system must not get through."""
    faithful = _task.lpv_keywords

    def slipping(system, parameters):
        keywords = faithful(system, parameters)
        return {**keywords, "B": 3 * keywords["B"]}

    monkeypatch.setattr(_task, "lpv_keywords", slipping)
    with pytest.raises(bc.SolverError, match="last check") as caught:
        bc.hinf_bilinear_filter(bc.models.example1(), order)
    assert caught.value.reason is bc.FailureReason.CHECK_FAILED


def test_a_contradicted_lower_bound_is_a_warning(monkeypatch):
    monkeypatch.setattr(_task, "lower_bounds", lambda *_: [LowerBound(50.0, "convex"), LowerBound(4.0, "frozen")])
    with pytest.warns(bc.BilinearWarning, match="lower bound 50"):
        filt = bc.hinf_bilinear_filter(bc.models.example1())
    assert (filt.gamma_lower, filt.lower_bound_kind) == (4.0, "frozen")


def test_the_smoothers_bound_is_its_closed_form():
    """With y = w / (s + 1) + 0.5 v and z = w / (s + 1), the unseen part of z peaks at s = 0, at 0.5 / sqrt(1.25)."""
    plant = bc.estimation_plant(-1, None, None, 1, 1, 0.5, 1, ubounds=None)
    problem = pose(plant, "test")
    bounds = {kind: gamma for gamma, kind in _task.lower_bounds(problem, None)}
    assert bounds["smoother"] == pytest.approx(0.5 / np.sqrt(1.25), rel=1e-6)
    filt = bc.hinf_bilinear_filter(plant)
    assert max(bounds.values()) <= hinf_norm(bc.pldi_vertices(plant, filt)[0]) <= 1.005 * bounds["smoother"]


def test_failures_carry_their_reason():
    unstable = bc.estimation_plant(np.diag([0.5, -1]), None, None, np.eye(2), [0, 1], 1, [1, 0], ubounds=None)
    growing = bc.estimation_plant([[0.5, 1], [-1, 0.5]], None, None, np.eye(2), [0, 1], 1, [1, 0], ubounds=None)
    calls = {
        bc.FailureReason.NOT_DETECTABLE: lambda: bc.hinf_bilinear_filter(unstable),
        bc.FailureReason.NOT_STABLE: lambda: bc.hinf_bilinear_filter(growing, 1),  # one state, for two modes
        bc.FailureReason.TARGET_MISSED: lambda: bc.hinf_bilinear_filter(bc.models.example1(), tol=1e-9),
    }
    for reason, call in calls.items():
        with pytest.raises(bc.NoCertificateError) as caught:
            call()
        assert caught.value.reason is reason
