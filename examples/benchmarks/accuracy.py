"""Set small certified filters beside the time-varying Kalman filter on the full model, under typical signals.

Without arguments all cases run. Name some to run only those:

    python examples/benchmarks/accuracy.py boost_converter quarter_car
"""

import argparse
from typing import NamedTuple

import numpy as np
from _timing import timed

import bilincontrol as bc

RUNS = 4


class Case(NamedTuple):
    """A plant in service. The signals are assumed, and their bandwidths are in rad/s."""

    plant: bc.BilinearSS
    order: int
    dt: float
    duration: float  # of a run, in s: at least 60 dwells, so that the switching averages out
    typical: dict


CASES = {
    "wave_energy_converter": Case(
        bc.models.wave_energy_converter(),
        order=4,
        dt=0.01,
        duration=600,
        typical={
            "u": bc.Switching([0, 1], dwell=2),
            "ul": bc.Signal(0.2, 0.8),
            "w": bc.Signal(0.75, 0.37, frequency=0.93),
            "v": 0.4,
        },
    ),
    "boost_converter": Case(
        bc.models.boost_converter(),
        order=1,
        dt=50e-6,
        duration=3,
        typical={
            "d": bc.Switching([0.45, 0.5, 0.55], dwell=0.05),
            "vin": bc.Signal(mean=60),
            "load": bc.Signal(0.5, 2 * np.pi * 2),
            "v_vout": 1,
        },
    ),
    "quarter_car": Case(
        bc.models.quarter_car(),
        order=2,
        dt=0.001,
        duration=60,
        typical={
            "c": bc.Switching([300, 3000], dwell=0.1),
            "road": bc.Signal(1, 2 * np.pi * 30, frequency=10.9),
            **dict.fromkeys(["v_a_body", "v_a_wheel"], 1),
        },
    ),
    "induction_motor": Case(
        bc.models.induction_motor(),
        order=4,
        dt=250e-6,
        duration=40,
        typical={
            "speed": bc.Switching([-300, 20, 300], dwell=0.2),
            **dict.fromkeys(["ua", "ub"], bc.Signal(100, 2 * np.pi * 30)),
            **dict.fromkeys(["ea", "eb", "ra", "rb"], bc.Signal(1, 2 * np.pi * 50)),
            **dict.fromkeys(["v_ia", "v_ib"], 1),
        },
    ),
    "heat_exchanger": Case(
        bc.models.heat_exchanger(),
        order=5,
        dt=0.05,
        duration=2000,
        typical={
            "flow": bc.Switching([0.2, 0.6, 1.1], dwell=30),
            "T_hot": bc.Signal(mean=310),
            **dict.fromkeys(["dT_hot", "dT_cold"], bc.Signal(1, 2 * np.pi * 0.05)),
            **dict.fromkeys(["v_T_cold_out", "v_T_hot_out"], 1),
        },
    ),
}
HEADINGS = ["plant", "states", "order", "dt (s)", "expected / Kalman", "simulated / Kalman", "gamma", "design"]


def simulated_ratio(case: Case, filt: bc.HinfFilter) -> float:
    """The filter's RMS error over the Kalman filter's, on the same records."""
    kalman = bc.ltv_kalman(case.plant, typical=case.typical, dt=case.dt)
    t = case.dt * np.arange(round(case.duration / case.dt))
    errors = bc.compare(case.plant, [filt, kalman], t, typical=case.typical, runs=RUNS).l2
    own, best = np.sqrt(np.mean(errors**2, axis=1))
    return float(own / best)


def measure(name: str) -> list[str]:
    """The entries under `HEADINGS`."""
    case = CASES[name]
    filt, seconds = timed(lambda: bc.hinf_bilinear_filter(case.plant, case.order, dt=case.dt, typical=case.typical))
    return [
        name,
        str(case.plant.nstates),
        str(filt.nstates),
        f"{case.dt:g}",
        f"{filt.rms / filt.rms_kalman:.2f}",
        f"{simulated_ratio(case, filt):.2f}",
        f"{filt.gamma:.4g}",
        f"{seconds:.1f} s",
    ]


def print_row(entries: list[str]) -> None:
    print(f"| {' | '.join(entries)} |", flush=True)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    options.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    names = options.parse_args().cases or list(CASES)
    if unknown := [name for name in names if name not in CASES]:
        options.error(f"there is no case {unknown[0]}; the cases are {', '.join(CASES)}")
    print_row(HEADINGS)
    print_row(["---"] * len(HEADINGS))
    for name in names:
        print_row(measure(name))
