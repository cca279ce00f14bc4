"""The gain-scheduled tracking filter of Gershon, Shaked and Yaesh, beside two Kalman filters.

A target closes from 15 km to 900 m. Its bearing is measured, and its range with 30 % noise.
"""

import matplotlib.pyplot as plt
import numpy as np
from _shared import parser, save_figure

import bilincontrol as bc

output = parser(__doc__).parse_args().output
sigma = 0.3  # the relative noise of the range
rho = 0.001  # the noise of the bearing, in rad
paths = 2000
near, far = bc.models.tracking(900), bc.models.tracking(15000)
# The position grows without bound, so a finite gamma needs a leak. The true plant below has none.
filt = bc.stochastic_hinf_filter([near, far], gamma=30, leak=1e-4)
print(f"{filt}\nAf =\n{filt.A}\nGain on the bearing at 15 km: {15000 * filt.B.ravel()}\n")

A = far.A
B = far.B[:, :1]
rng = np.random.default_rng(0)
ranges = 300 * (50 - np.arange(1881) / 40)  # 300 m/s, at 40 samples a second
names = ["H-infinity, leak 1e-4", "Kalman that knows the range noise", "Kalman that trusts the range"]
x = np.zeros((2, paths))
estimates = np.zeros((3, 2, paths))  # of each filter
P = np.zeros((2, paths, 2, 2))  # the covariance of each Kalman filter, on each path
second_moment = np.zeros((2, 2))  # of x, which the range noise multiplies
errors = []
for r in ranges:
    errors.append(np.sqrt(np.mean((x[1] - estimates[:, 1]) ** 2, axis=1)))
    measured = r * (1 + sigma * rng.standard_normal(paths))
    y = measured * (x[0] / r + rho * rng.standard_normal(paths))
    estimates[0] = filt.A @ estimates[0] + filt.B * y
    # The sensor's variance changes at every step, so these two predictors are written out.
    variances = (sigma**2 * second_moment[0, 0] + (1 + sigma**2) * (rho * r) ** 2, (rho * measured) ** 2)
    for k, variance in enumerate(variances):
        gain = P[k, :, :, 0] / (P[k, :, 0, 0] + variance)[:, None]
        estimates[k + 1] = A @ (estimates[k + 1] + gain.T * (y - estimates[k + 1, 0]))
        P[k] = A @ (P[k] - gain[:, :, None] * P[k, :, None, 0]) @ A.T + B @ B.T
    x = A @ x + B * rng.standard_normal(paths)
    second_moment = A @ second_moment @ A.T + B @ B.T

ax = plt.subplots(layout="constrained")[1]
for name, rms in zip(names, np.transpose(errors), strict=True):
    print(f"{name}: RMS velocity error {np.sqrt(np.mean(rms**2)):.3f} over the run, {rms[-1]:.3f} at its end")
    ax.plot(far.dt * np.arange(len(ranges)), rms, label=name)
ax.set(xlabel="Time (s)", ylabel="RMS error of the velocity (m/s)")
ax.legend()
save_figure(ax, output, "tracking.png")
