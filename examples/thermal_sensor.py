"""A virtual temperature sensor of four states for a finite-element plate: from a sparse file to C."""

import warnings

import control
import numpy as np
import scipy.io
from _shared import parser, save_figure

import bilincontrol as bc

options = parser(__doc__)
options.add_argument("--nodes", type=int, default=70, help="along each side of the plate (default: 70)")
arguments = options.parse_args()
output = arguments.output
output.mkdir(parents=True, exist_ok=True)

# This stands for the file that a finite-element program exports: sparse matrices, and nothing else.
mesh = bc.models.plate(arguments.nodes)
scipy.io.savemat(output / "plate.mat", {"A": mesh.A, "N1": mesh.N[0], "B": mesh.B, "C": mesh.C, "D": mesh.D})

plant = bc.load(
    output / "plate.mat",
    inputs=["cooling", "heater", "load[0]", "load[1]", "noise[0]", "noise[1]"],
    outputs=["sensor[0]", "sensor[1]", "hot_spot"],
    ubounds={"cooling": (0, 5)},
    disturbances=["load", "noise"],
    targets="hot_spot",
)
DT = 1e-3
typical = {
    "cooling": bc.Switching([0, 2, 5], dwell=0.5),
    "heater": bc.Signal(1, 5),
    "load": bc.Signal(1, 5),
    "noise": control.tf(DT**0.5, 1),  # white, as samples of unit variance are at this period
}
filt = bc.hinf_bilinear_filter(plant, order=4, typical=typical)
print(filt)
print(f"The certificate is about all {plant.nstates} states, and its check gives {filt.certificate.check()}.")

result = bc.compare(plant, {"order 4": filt}, typical=typical, t=DT * np.arange(1000), runs=1, warmup=0)
print(f"In a simulation of the full plant, the RMS error is {result.l2.item():.3g}.")
save_figure(result.plot(), output, "thermal_sensor.png")

# The proof is for continuous time, so the export says that it does not cover holding the samples.
with warnings.catch_warnings(record=True) as remarks:
    warnings.simplefilter("always", bc.BilinearWarning)
    files = filt.to_c(output / "hot_spot", dt=DT, dtype="float")
print(*(f"Wrote {file.resolve()}" for file in files), *(remark.message for remark in remarks), sep="\n")
