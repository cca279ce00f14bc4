"""The unbiased filter beside the H-infinity filter, on one plant."""

import numpy as np
from _shared import parser, save_figure

import bilincontrol as bc

output = parser(__doc__).parse_args().output
plant = bc.models.example1()
print(f"One state for the one target is not enough to be unbiased: {bc.unbiased_rank_test(plant)}")
filters = {
    "unbiased": bc.unbiased_filter(plant, raise_order=True),
    "H-infinity": bc.hinf_bilinear_filter(plant, 1),
}
for name, filt in filters.items():
    print(f"{name}: order {filt.nstates}, gamma = {filt.gamma:.4f}")

t = np.arange(0, 60, 0.01)
print("\nWith disturbances alone, the H-infinity filter is smaller and has the lower gamma:")
print(bc.compare(plant, filters, t, runs=20))
print("\nA large known input reaches its error, but not that of the unbiased filter:")
result = bc.compare(plant, filters, t, [np.sign(np.sin(t)), 20 * np.sin(0.8 * t)], runs=20)
print(result)
save_figure(result.plot(), output, "unbiased_or_hinf.png")
