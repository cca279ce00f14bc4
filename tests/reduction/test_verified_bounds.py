"""Reported bounds against errors that are computed in 200-digit arithmetic."""

import runpy
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.signal

import bilincontrol as bc
from bilincontrol.reduction._bound import PendingBound

SWEEP = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "benchmarks" / "reduction_bounds.py"))
true_errors = SWEEP["true_errors"]

pytestmark = pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")


def lag(pole, gain=1.0, dt=0):
    return bc.bss([[pole]], [None], [[gain]], [[1.0]], dt=dt)


def resonance(damping):
    return bc.bss([[0, 1], [-1, -2 * damping]], [None], [[0], [1]], [[1, 0]])


def test_the_reference_against_closed_forms():
    assert true_errors(lag(-2, 3), lag(-2)) == pytest.approx((1, 1))
    assert true_errors(lag(0.6, 2, dt=1), lag(0.6, dt=1)) == pytest.approx((2.5, 1.25))
    assert true_errors(resonance(1e-6), lag(-1, 0)) == pytest.approx((5e5, 500))
    assert true_errors(lag(-1), lag(1)) == (np.inf, np.inf)


@pytest.mark.parametrize("seed", range(20))
def test_no_bound_is_exceeded(seed):
    _, outcome = SWEEP["trial"](seed)
    assert "exceeded" not in outcome
    assert "output exceeded" not in outcome


@pytest.mark.parametrize("order", [4, 7])
def test_a_digital_butterworth_filter(order):
    full = control.ss(*scipy.signal.tf2ss(*scipy.signal.butter(8, 0.02)), 1)
    small = bc.balred(full, order)
    gain, h2 = true_errors(full, small)
    assert gain <= small.reduction.error_bound <= 2 * gain
    assert small.reduction.h2_error == pytest.approx(h2, rel=1e-3)
    assert small.reduction.no_bound_reason is None


def test_an_ordinary_model_keeps_twice_the_sum():
    record = bc.balred(bc.models.plate(4).freeze(), 3).reduction
    assert record.error_bound == pytest.approx(2 * record.hsv[3:].sum(), rel=1e-6)


def test_a_bound_is_raised_to_a_faint_sharp_peak():
    full = lag(-1) + 1e-8 * resonance(1e-9)
    assert PendingBound(full, lag(-1), in_theory=1e-3, kept=0).verified.value == pytest.approx(5, rel=1e-4)


def test_a_slow_stable_mode_counts_though_it_was_kept():
    full, small = lag(-1) + lag(-1e-12, 1e-12), lag(-1) + lag(-2e-12, 1e-12)
    assert PendingBound(full, small, in_theory=1e-3, kept=1).verified.value == pytest.approx(0.5, rel=1e-3)


def test_an_unstable_result_has_no_bound():
    value, reason = PendingBound(lag(-1), lag(1e-3), in_theory=10.0, kept=0).verified
    assert value is None
    assert "not stable" in reason


def test_the_reason_is_saved(tmp_path):
    small = bc.balred(bc.models.example1(), 2)
    bc.save(small, tmp_path / "small.mat")
    assert "polytopic" in small.reduction.no_bound_reason
    assert bc.load(tmp_path / "small.mat").reduction.no_bound_reason == small.reduction.no_bound_reason
