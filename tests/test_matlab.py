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
    # As a BilinearSS, the system is simulated here and not handed to control.matlab.
    y = getattr(matlab, name)(bc.bss(linear, None), T)[0]
    assert y.shape == expected.shape
    np.testing.assert_allclose(y, expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore:return_x specified")  # control.matlab.lsim always asks for the states
@pytest.mark.parametrize("lag", [control.tf(3, [1, 2]), control.ss(-2, 1, 3, 0)])
def test_a_linear_system_gives_its_closed_forms(lag):
    decay = np.exp(-2 * T)
    np.testing.assert_allclose(matlab.step(lag, T)[0], 1.5 * (1 - decay), atol=1e-12)
    np.testing.assert_allclose(matlab.impulse(lag, T)[0], 3 * decay, atol=1e-12)
    # A ramp is followed exactly only if the input is interpolated.
    np.testing.assert_allclose(matlab.lsim(lag, T, T)[0], 1.5 * T - 0.75 * (1 - decay), atol=1e-12)


def test_a_step_takes_all_four_matrices_at_one():
    sys = bc.bss(-2, 0.5, 1, 1, 0.1, Bu=2, Cu=3, Du=0.4)
    state = (1 + 2) / 1.5 * (1 - np.exp(-1.5 * T))
    y, _, x = matlab.step(sys, T, return_x=True)
    np.testing.assert_allclose(x[:, 0], state, atol=1e-12)
    np.testing.assert_allclose(y, (1 + 3) * state + 0.5, atol=1e-12)
    assert matlab.step(sys)[1][-1] == pytest.approx(7 / 1.5)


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
    # Bu multiplies the other input, which stays zero.
    sys = bc.bss(-1, 0.8, [[1, 1]], 1, Bu=[[[0, 5]]], Cu=2, Du=[[[1, 1]]])
    pulse = bc.simulate(sys, [0, 1e-7, 1], [[1e7, 0, 0], [0, 0, 0]])
    assert matlab.impulse(sys, [0, 1])[0][1] == pytest.approx(pulse.y[0, 2], rel=1e-6)


def test_an_impulse_has_a_square_only_in_discrete_time():
    with pytest.raises(bc.ArgumentError, match="square of 'u"):
        matlab.impulse(bc.bss(-1, 0.8, 1, 1, Bu=1))
    # The pulse has the height 1 / dt = 2, so x_1 = (1 + 3 * 2) * 2.
    y, _ = matlab.impulse(bc.bss(0.5, 0.1, 1, 1, Bu=3, dt=0.5), 1)
    np.testing.assert_allclose(y, [0, 14, 7])


def test_bssdata_gives_copies_without_e():
    sys = bc.bss(-1, 3, 1, 5, 7, E=2)
    A, N, B, C, D = matlab.bssdata(sys)
    assert [M.item() for M in (A, *N, B, C, D)] == [-0.5, 1.5, 0.5, 5, 7]
    C[:] = 0
    assert sys.C.item() == 5


@pytest.mark.parametrize("term", ["Bu", "Cu", "Du"])
def test_bssdata_drops_no_term(term):
    with pytest.raises(bc.ArgumentError, match=f"bssdata cannot take a system with {term}"):
        matlab.bssdata(bc.bss(-1, 1, 1, 1, **{term: 1}))


def test_only_a_discrete_system_implies_its_times():
    assert matlab.lsim(bc.bss(0.5, 0.1, 1, 1, dt=2), [1, 0, 0])[1].tolist() == [0, 2, 4]
    with pytest.raises(bc.ArgumentError, match="T is missing"):
        matlab.lsim(bc.bss(-1, 0.1, 1, 1), [1, 0, 0])


def test_the_whole_api_is_there():
    assert set(bc.__all__) < set(matlab.__all__)
