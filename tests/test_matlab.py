import control
import control.matlab
import numpy as np
import pytest

import bilincontrol as bc
from bilincontrol import matlab

LINEAR = control.ss([[-1, 2], [0, -3]], [[1, 0], [1, 2]], [[1, 0], [1, 1], [0, 1]], 0)
T = np.linspace(0, 2, 21)


@pytest.mark.parametrize("linear", [LINEAR, LINEAR[0, 0], control.c2d(LINEAR, 0.1)])
@pytest.mark.parametrize("name", ["step", "impulse"])
def test_shapes_and_values_are_those_of_control_matlab(name, linear):
    expected = getattr(control.matlab, name)(linear, T)[0]
    for sys in (linear, bc.bss(linear, None)):
        np.testing.assert_allclose(getattr(matlab, name)(sys, T)[0], expected, atol=1e-12)


def test_lsim_and_initial():
    U, sys = np.column_stack([np.sin(T), T]), bc.bss(LINEAR, None)
    for ours, theirs in zip(
        matlab.lsim(sys, U, T, [1, 2], "foh"), control.matlab.lsim(LINEAR, U, T, [1, 2]), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    for arguments in (([1, 2], T), (T, [1, 2])):
        np.testing.assert_allclose(
            matlab.initial(sys, *arguments)[0], control.matlab.initial(LINEAR, T, [1, 2])[0], atol=1e-12
        )


def test_an_impulse_is_the_limit_of_short_pulses():
    sys = bc.bss(-1, 0.8, 1, 1)
    assert matlab.impulse(sys, [0, 1])[0][1] == pytest.approx(
        bc.simulate(sys, [0, 1e-7, 1], [1e7, 0, 0]).y[0, 2], rel=1e-6
    )
    assert set(bc.__all__) < set(matlab.__all__)
