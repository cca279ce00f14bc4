"""The warning of `control.c2d`. The suite turns every BilinearWarning that is not expected into an error."""

import control
import numpy as np
import pytest

import bilincontrol as bc

MOTOR = bc.models.induction_motor()


@pytest.mark.parametrize("units", [[1, 1, 1, 1], [1e-6, 1, 1e6, 1e3]])
def test_the_motors_flux_pole_moves_inside_the_bounds(units):
    motor = bc.similarity_transform(MOTOR, np.diag(units))
    with pytest.warns(bc.BilinearWarning, match=r"-5\.89 rad/s at speed = 0 to -13\.7 rad/s.*shorter.*dt="):
        sampled = control.c2d(motor, 2.5e-4)
    assert np.log(np.abs(sampled.freeze(0).poles()).max()) / 2.5e-4 == pytest.approx(-13.7, abs=0.05)


@pytest.mark.parametrize(
    ("plant", "period", "method"),
    [
        (MOTOR, 2.5e-5, "zoh"),
        (bc.models.quarter_car(), 1e-3, "zoh"),
        (bc.models.boost_converter(), 5e-5, "zoh"),
        (bc.models.plate(30), 1e-6, "euler"),
        (bc.bss(np.diag([-1e9, -1]), np.diag([-1e8, -0.1]), [1, 1], [1, 1], ubounds=(0, 1)), 0.01, "zoh"),
        (bc.bss([[0, 1], [0, 0]], [[0, 0], [0, -1]], [0, 1], [1, 0], ubounds=(0, 1)), 0.01, "zoh"),
        (bc.bss([[0, 1], [-1, 0]], [[0, 0], [-1, 0]], [0, 1], [1, 0], ubounds=(0, 1)), 0.01, "zoh"),
        (bc.bss(0, 1, 1, 1, ubounds=(-1, 1)), 1e-3, "zoh"),
        (bc.bss(0, None, 1, 1), 1, "euler"),
    ],
)
def test_harmless_uses_are_silent(plant, period, method, recwarn):
    control.c2d(plant, period, method)
    assert not recwarn.list


@pytest.mark.parametrize("side", [4, 30])
def test_euler_beyond_its_stability_limit(side):
    with pytest.warns(bc.BilinearWarning, match="not stable"):
        control.c2d(bc.models.plate(side), 0.1, "euler")


def test_a_pole_that_is_wrong_only_at_a_corner():
    with pytest.warns(bc.BilinearWarning, match=r"pole -1 \+/- 30j rad/s at u\[0\] = -?30 "):
        control.c2d(bc.bss(-np.eye(2), [[0, -1], [1, 0]], [1, 0], [1, 0], ubounds=(-30, 30)), 1e-3, "euler")
