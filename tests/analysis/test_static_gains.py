"""Systems without states, and the feedthrough in the H2 norm."""

import control
import numpy as np
import pytest

import bilincontrol as bc

D = np.array([[1.0, 2.0], [3.0, 4.0]])


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_static_gain_is_analysed(dt):
    gain = bc.bss([], None, [], [], D, dt=dt)
    certificate = bc.l2gain(gain)
    assert certificate.gamma == pytest.approx(np.linalg.norm(D, 2), rel=1e-6)
    assert certificate.check() and bc.quadstab(gain).check()
    certificate.gamma *= 0.999
    assert not certificate.check()
    assert bc.gram(gain, "c").shape == (0, 0) and bc.hsvd(gain).shape == (0,)
    np.testing.assert_array_equal(bc.minreal(gain).D, D)
    u = np.arange(8.0).reshape(2, 4)
    np.testing.assert_allclose(bc.simulate(gain, 0.1 * np.arange(4), u).outputs, D @ u)


def test_a_static_gain_that_depends_on_u():
    assert bc.l2gain(bc.bss([], None, [], [], 1, Du=[0.5], ubounds=(0, 1))).gamma == pytest.approx(1.5, rel=1e-6)


def test_minreal_may_leave_no_state():
    small = bc.minreal(control.ss(-1, 0, 1, 2))
    assert small.nstates == 0 and small.D.item() == 2


def test_a_filter_without_states():
    plant = bc.bss(-1, None, [[1, 0]], [[1], [1]], [[0, 0.1], [0, 0]], disturbances=[0, 1], targets=[1])
    # z - 0.9 y = 0.1 x - 0.09 v, which is largest at rest.
    assert bc.l2gain(plant, control.tf(0.9, 1)).gamma == pytest.approx(np.hypot(0.1, 0.09), rel=2e-3)


@pytest.mark.parametrize("design", [bc.hinf_bilinear_filter, bc.ltv_kalman, bc.unbiased_filter])
def test_a_design_needs_a_state(design):
    with pytest.raises(bc.ArgumentError, match="no state to estimate"):
        design(bc.bss([], None, [], [], D, disturbances=[0, 1], targets=[1]))


def test_the_feedthrough_in_the_h2_norm():
    assert bc.h2norm(control.ss([], [], [], D, 0.1)) == pytest.approx(np.linalg.norm(D))
    with pytest.warns(bc.BilinearWarning, match="leaves D out"):
        assert bc.h2norm(control.ss(-2, 2, 1, 5)) == pytest.approx(1)
