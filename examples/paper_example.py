"""Example 1 of the lower-order filter paper: its Algorithm 1, the free structure, and Kalman filters."""

import numpy as np
from _shared import parser, report, save_figure, tuned_kalman

import bilincontrol as bc

output = parser(__doc__).parse_args().output
plant, model = bc.models.example1(), bc.models.example1_model()

paper = bc.hinf_bilinear_filter(plant, model=model, structure="luenberger", method="lmi")
free = bc.hinf_bilinear_filter(plant, order=2)
print(f"Algorithm 1 on the paper's model:\n{paper}\n\nThe free structure:\n{free}")
save_figure(paper.plot_history(), output, "paper_convergence.png")

t = np.arange(0, 100, 0.02)
experiment = {"t": t, "u": [np.sin(0.1257 * t + 1), np.sin(0.0628 * t + 0.3)], "noise": {"w": 1.0, "v": 0.5}}
filters = {
    "H-infinity, Algorithm 1": paper,
    "H-infinity, free": free,
    "Kalman, order 2": tuned_kalman([bc.balred(plant, 2)], plant, **experiment),
    "Kalman, order 4": tuned_kalman([plant], plant, **experiment),
}
result = bc.compare(plant, filters, runs=20, **experiment)
report(result, " of the first state")
save_figure(result.plot(), output, "paper_example.png")
