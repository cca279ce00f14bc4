"""Reduce the Carleman form of a nonlinear RC ladder from 600 states to 8."""

import numpy as np
from _shared import parser, save_figure

import bilincontrol as bc

output = parser(__doc__).parse_args().output
ladder = bc.models.rc_ladder(24)
spec = bc.reducespec(ladder, scale=0.2)  # the input stays small, and at scale 1 there are no Gramians
small = spec.getrom(8)

t = np.linspace(0, 2, 201)
u = 0.2 * (1 + np.cos(2 * np.pi * t)) / 2
error = np.abs(bc.simulate(ladder, t, u).outputs - bc.simulate(small, t, u).outputs).max()
print(small.reduction)
print(f"Largest error {error:.2e}; its bound for this input is {small.reduction.output_bound(t, u):.2e}")
save_figure(small.reduction.plot(), output, "rc_ladder_hankel.png")
save_figure(small.reduction.plot_response(t, u), output, "rc_ladder.png")
