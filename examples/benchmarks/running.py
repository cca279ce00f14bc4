"""Time simulation and filtering on the sphere, beside python-control and filterpy, and time the exported C."""

import subprocess
import tempfile
from pathlib import Path

import control
import numpy as np
import scipy.linalg as la
from _timing import in_new_process, timed
from filterpy.kalman import KalmanFilter

import bilincontrol as bc

DT = 0.01
PLANT = bc.models.wave_energy_converter()
DRIVER = """
#include <stdio.h>
#include <time.h>
#include "filt.h"
int main(void)
{
    filt_state state;
    double z[1], total = 0;
    filt_init(&state);
    clock_t start = clock();
    for (int k = 0; k < 5000000; k++) {
        double u[2] = {(k % 97) / 96.0, 0.1}, y[2] = {(k % 13) * 0.1, 0.2};
        filt_step(&state, u, y, z);
        total += z[0];
    }
    printf("%g %g", (double)(clock() - start) / CLOCKS_PER_SEC / 5, total);
    return 0;
}
"""


def record(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The damper changes at every sample."""
    return DT * np.arange(count), np.random.default_rng(0).random((5, count))


def long_run(kind: str) -> float:
    t, u = record(10**7)
    if kind == "simulate":
        return timed(lambda: bc.simulate(PLANT, t, u))[1]
    filt = bc.ltv_kalman(PLANT, 1, 1, sampled=True)
    return timed(lambda: filt.estimate(t, u=u[:2], y=u[2:4], keep_states=False, keep_covariance=False))[1]


def with_filterpy(u: np.ndarray) -> None:
    A = PLANT.A
    N = PLANT.N[0]
    peer = KalmanFilter(7, 2)
    peer.H = PLANT.C[:2]
    peer.R = 0.05**2 * np.eye(2)
    peer.Q = DT * np.outer(PLANT.B[:, 2], PLANT.B[:, 2])
    for v in u.T:
        peer.update(v[2:4])
        peer.predict(u=v[1], B=DT * PLANT.B[:, [1]], F=la.expm((A + v[0] * N) * DT))


def exported_step() -> float:
    with tempfile.TemporaryDirectory() as folder:
        bc.hinf_bilinear_filter(PLANT, 4, dt=DT).to_c(Path(folder) / "filt")
        (Path(folder) / "main.c").write_text(DRIVER)
        subprocess.run(["cc", "-std=c99", "-O2", "filt.c", "main.c", "-lm", "-o", "run"], cwd=folder, check=True)
        return float(subprocess.run([Path(folder) / "run"], capture_output=True, check=True).stdout.split()[0])


if __name__ == "__main__":
    for kind in ("simulate", "Kalman"):
        seconds, memory = in_new_process(long_run, kind)
        print(f"{kind}, ten million samples: {seconds:.1f} s, {memory:.2f} GB")
    t, u = record(200_000)
    few = 4000  # the peers are slow, so they get the start of the record only
    kalman = bc.ltv_kalman(PLANT, 1, 1, sampled=True)
    pairs = {
        ("simulate", "python-control"): (
            lambda: bc.simulate(PLANT, t, u),
            lambda: control.input_output_response(PLANT, t[:few], u[:, :few], solve_ivp_kwargs={"max_step": DT}),
        ),
        ("sampled Kalman filter", "filterpy"): (
            lambda: kalman.estimate(t, u=u[:2], y=u[2:4]),
            lambda: with_filterpy(u[:, :few]),
        ),
    }
    for (name, peer), (first, second) in pairs.items():
        ours = 1e6 * timed(first, 3)[1] / len(t)
        theirs = 1e6 * timed(second, 2)[1] / few
        print(f"{name}: {ours:.2f} us a sample; {peer}: {theirs:.0f} us, {theirs / ours:.0f} times as long")
    print(f"exported order-4 filter: {exported_step():.3f} us a step")
