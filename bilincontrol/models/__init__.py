"""Ready-made plants: the papers' examples, a wave energy converter, and plants of any size."""

from ._papers import example1, example1_model
from ._scalable import plate, rc_ladder, string
from ._waves import jonswap, jonswap_sea, wave_energy_converter

__all__ = [
    "example1",
    "example1_model",
    "jonswap",
    "jonswap_sea",
    "plate",
    "rc_ladder",
    "string",
    "wave_energy_converter",
]
