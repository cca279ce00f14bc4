"""The unknown-input filter on the example of Germani, Manes and Palumbo, with steps in the input."""

import numpy as np
from _shared import parser, save_figure

import bilincontrol as bc

output = parser(__doc__).parse_args().output
plant = bc.models.unknown_input_example()
filters = {variant: bc.unknown_input_filter(plant, variant=variant) for variant in ("feedback", "open")}
t = np.arange(0, 3, 0.002)
result = bc.compare(plant, filters, t, 2 * (t > 1.2) - 4 * (t > 2.1), x0_std=1, runs=100)

# The plant's fourth moments diverge, so medians say more than means.
for name, errors in zip(result.names, result.l2, strict=True):
    print(f"{name}: median RMS error {np.median(errors):.3f}")
save_figure(result.plot(), output, "unknown_input.png")
save_figure(result.plot_spread(), output, "unknown_input_spread.png")
