"""The example of Gerard and others (2008): an unbiased filter for a plant with a Lipschitz term."""

import control
import matplotlib.pyplot as plt
import numpy as np
from _shared import parser, save_figure

import bilincontrol as bc


def f(t: float, z: np.ndarray, u: np.ndarray) -> np.ndarray:
    return 0.2 * np.array([u[0] * np.sin(z[0]), u[1] * np.cos(z[1])])


output = parser(__doc__).parse_args().output
term = {"nonlinearity": f, "lipschitz": [np.zeros((2, 2)), np.diag([0.2, 0]), np.diag([0, 0.2])]}
printed = bc.unbiased_filter(bc.models.lpv_example(), rate_bounds=(-10, 10), **term)
print(f"As printed, one disturbance drives state and sensor, and a filter cancels it: gamma = {printed.gamma:.1e}")
print("The paper's filters have gamma = 1.182 and 1.16.\n")

plant = bc.models.lpv_example(independent=True)
filt = bc.unbiased_filter(plant, **term)
print(f"With independent sensor noise:\n{filt}")

names = {"inputs": plant.input_labels, "outputs": plant.output_labels, "states": plant.state_labels}
true = control.nlsys(lambda t, x, u, _: plant.dynamics(t, x, u) + f(t, x, u), plant.output, **names)
loop = control.interconnect([true, filt], inplist=plant.input_labels, outlist=filt.output_labels)
t = np.linspace(0, 20, 401)
inputs = [np.sin(t), np.cos(0.7 * t), 0.2 * np.sin(2 * t), 0.2 * np.sin(5 * t)]
run = control.input_output_response(loop, t, inputs, [1, -1, 0, 0])

axes = plt.subplots(2, 1, sharex=True, layout="constrained")[1]
for i, ax in enumerate(axes):
    ax.plot(t, run.states[i], "k", label="state")
    ax.plot(t, run.outputs[i], label="estimate")
    ax.set_ylabel(f"x[{i}]")
axes[0].legend()
axes[1].set_xlabel("Time (s)")
save_figure(axes, output, "lpv_lipschitz.png")
