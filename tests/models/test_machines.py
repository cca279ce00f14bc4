import inspect

import numpy as np
import pytest
from helpers import field_plant, needs_field_cases

import bilincontrol as bc

CASES = {
    "quarter_car": "quarter_car",
    "boost_converter": "boost",
    "induction_motor": "induction_motor",
    "heat_exchanger": "heat_exchanger",
}
MATRICES = ("A", "N", "B", "C", "D", "Bu", "Cu", "Du", "ubounds")


@needs_field_cases
@pytest.mark.parametrize("name", CASES)
def test_defaults_are_the_published_plants(name):
    ours, (published, _) = getattr(bc.models, name)(), field_plant(CASES[name])
    for key in MATRICES:
        np.testing.assert_allclose(getattr(ours, key), getattr(published, key), rtol=1e-12, err_msg=key)
    for key in ("input_labels", "output_labels", "bilinear_inputs", "disturbances", "targets"):
        assert getattr(ours, key) == getattr(published, key)


@pytest.mark.parametrize("name", CASES)
def test_every_keyword_acts_and_is_checked(name):
    make = getattr(bc.models, name)
    usual = make()
    for key, parameter in inspect.signature(make).parameters.items():
        changed = make(**{key: (2 * np.array(parameter.default)).tolist()})
        assert any(not np.array_equal(getattr(changed, M), getattr(usual, M)) for M in MATRICES), key
        with pytest.raises(bc.ArgumentError, match=f"^{key} must"):
            make(**{key: -1})


def test_the_quarter_car_obeys_newton():
    car = bc.models.quarter_car(body_mass=300, wheel_mass=50, spring=2e4, tyre=2e5)
    x = np.array([0.01, 0.3, -0.002, -0.5])
    body, wheel, _ = car.output(0, x, [1000, 0, 0, 0])
    assert 300 * body == pytest.approx(-2e4 * 0.01 - 1000 * 0.8)
    assert 300 * body + 50 * wheel == pytest.approx(2e5 * 0.002)


def test_the_boost_converter_has_the_textbook_ratio():
    converter = bc.models.boost_converter(coil_resistance=1, load_resistance=50).freeze(0.6)
    assert converter["vout", "vin"].dcgain() == pytest.approx(1 / 0.4 / (1 + 1 / (50 * 0.4**2)))


def test_the_motor_draws_only_magnetising_current_without_slip():
    response = bc.models.induction_motor(stator_resistance=2, stator_inductance=0.3).freeze(200)(200j)
    assert response[0, 1] - 1j * response[0, 2] == pytest.approx(1 / (2 + 200j * 0.3))


def test_the_heat_exchanger_tends_to_the_counter_flow_effectiveness():
    exchanger, flow = bc.models.heat_exchanger(cells=100).freeze(0.5), 0.5
    cold, hot, _ = exchanger.dcgain() @ [flow, 310, 0, 0, 0, 0]
    assert flow * (cold - 300) == pytest.approx(310 - hot)
    transfer_units = 1 / (1 / 4000 + 1 / 10000) / (flow * 4200)
    decay = np.exp(-transfer_units * (1 - flow))
    assert (cold - 300) / 10 == pytest.approx((1 - decay) / (1 - flow * decay), rel=0.01)
