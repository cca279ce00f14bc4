import json

import numpy as np
import pytest
from helpers import DATA, needs_data

import bilincontrol as bc


@needs_data
@pytest.mark.parametrize(
    ("name", "make"), [("example1", bc.models.example1), ("sphere", bc.models.wave_energy_converter)]
)
def test_models_match_their_cases(name, make):
    case = json.loads((DATA.parent / "cases" / f"{name}.json").read_text())
    expected, ours = (
        bc.estimation_plant(**{key: item for key, item in case.items() if key != "about"}),
        make(),
    )
    for key in ("A", "N", "B", "C", "D", "ubounds"):
        np.testing.assert_allclose(getattr(ours, key), getattr(expected, key), rtol=1e-5)


def test_the_plate_loses_heat_as_its_closed_form_says():
    """At u = 1 / h the cooled edge is held at zero like the others, and the slowest mode is a product of two sines."""
    h = 1 / 13
    poles = bc.models.plate(12).freeze(1 / h).poles()
    assert poles.real.max() == pytest.approx(-8 * np.sin(np.pi * h / 2) ** 2 / h**2)


def test_the_string_rings_at_multiples_of_pi():
    """Those are the natural frequencies of the wave equation on [0, 1] with fixed ends."""
    poles = bc.models.string(100).freeze(0).poles()
    assert np.sort(np.abs(poles))[:6:2] == pytest.approx(np.pi * np.arange(1, 4), rel=1e-3)


def test_the_sea_peaks_at_its_period():
    omega = np.linspace(0.1, 3, 2901)
    assert omega[np.argmax(bc.models.jonswap(omega, 2, 2 * np.pi))] == pytest.approx(1)
