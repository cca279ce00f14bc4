"""Estimate the radiation force on a wave energy converter, from its hydrodynamics to C code.

Without arguments the body is a 5 m sphere. For your own, pass its hydrodynamic file:

    python examples/wave_energy.py body.csv --mass 242 --stiffness 3765
"""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from _shared import parser, report, save_figure

import bilincontrol as bc

# Times are in the body's natural period, so that one description suits a buoy and a tank model.
SAMPLES_A_PERIOD = 400
PERIODS_A_RUN = 40
PERIODS_PLOTTED = 15
SEA_PERIOD = 1.5  # the waves are longer than the body's resonance, as they usually are
RUNS = 5


def arguments() -> argparse.Namespace:
    options = parser(__doc__)
    options.add_argument("file", nargs="?", help="a table, a WAMIT .1 file or a Capytaine .nc file")
    figures = {
        "mass": "kg",
        "stiffness": "N/m",
        "added-mass-inf": "kg; by default from the file, or estimated",
        "damper": "N s/m at full command",
        "force": "N of active force at full command",
        "wave-force": "N for each metre of wave",
        "omega-max": "rad/s; the end of the fit",
        "rho": "kg/m^3; for a WAMIT file",
        "dt": "s between samples; by default 1/400 of the natural period",
    }
    for name, meaning in figures.items():
        options.add_argument(f"--{name}", type=float, help=meaning)
    options.add_argument("--length", type=float, default=1.0, help="m; ULEN of a WAMIT file (default: 1)")
    options.add_argument(
        "--noise", type=float, default=0.05, help="m and m/s; the sensors' noise at v = 1 (default: 0.05)"
    )
    options.add_argument("--height", type=float, default=3.0, help="m; the significant wave height (default: 3)")
    options.add_argument("--radiation-order", type=int, default=5, help="order of the fit (default: 5)")
    options.add_argument("--order", type=int, default=4, help="order of the filter (default: 4)")
    return options.parse_args()


def body(args: argparse.Namespace) -> bc.BilinearSS:
    """The sphere, or the plant that is fitted to the user's file."""
    radiation = None
    if args.file:
        fit = {key: getattr(args, key) for key in ("omega_max", "added_mass_inf", "rho", "length")}
        radiation = bc.fit_radiation(args.file, args.radiation_order, **fit)
        print(radiation)
        save_figure(radiation.plot(), args.output, "radiation_fit.png")
    keys = ("mass", "stiffness", "added_mass_inf", "damper", "force", "wave_force", "noise")
    return bc.models.wave_energy_converter(radiation, **{key: getattr(args, key) for key in keys})


def typical_signals(period: float, height: float) -> dict:
    """The inputs in service, for a body with this natural period in a sea of this significant height."""
    peak = 2 * np.pi / (SEA_PERIOD * period)
    return {
        "u": bc.Switching([0, 1], dwell=period / 2),  # a bang-bang damper
        "ul": bc.Signal(0.2, bandwidth=peak),  # a gentle active force
        "w": bc.Signal(height / 4, bandwidth=0.4 * peak, frequency=peak),  # the height is four times the RMS
        "v": 0.4,  # the noise of both sensors
    }


def export(filt: bc.HinfFilter, folder: Path) -> None:
    """Write the C code, and compile it if there is a compiler."""
    source, header = filt.to_c(folder / "estimator")
    print(f"Wrote {source.resolve()} and {header.name}, for a sample every {filt.dt:g} s")
    if compiler := shutil.which("cc"):
        flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-O2", "-c"]
        subprocess.run([compiler, *flags, source.name], cwd=source.parent, check=True)
        print(f"Compiled it to {source.with_suffix('.o').name}")


def main() -> None:
    args = arguments()
    plant = body(args)
    # The first two states are the heave and its velocity, so A[1, 0] is minus the natural frequency squared.
    period = 2 * np.pi / np.sqrt(-plant.A[1, 0])
    dt = args.dt or float(f"{period / SAMPLES_A_PERIOD:.1g}")
    typical = typical_signals(period, args.height)

    # Designed for the period, the filter has a gamma that holds for the code.
    filt = bc.hinf_bilinear_filter(plant, args.order, dt=dt, typical=typical)
    print(filt)

    # The yardstick has the full model, the true spectra, and a gain that it computes anew at each sample.
    kalman = bc.ltv_kalman(plant, typical=typical, dt=dt)
    filters = {f"H-infinity, order {filt.nstates}": filt, "Kalman, full model": kalman}
    t = np.arange(0, PERIODS_A_RUN * period, dt)
    result = bc.compare(plant, filters, t, typical=typical, runs=RUNS)
    print(f"\nIn {RUNS} irregular seas of {t[-1]:.0f} s:", end="")
    report(result, " of the radiation force in N")

    axes = result.plot()
    axes[0].set(ylabel="Radiation force (N)", xlim=(0, PERIODS_PLOTTED * period))
    save_figure(axes, args.output, "wave_energy.png")

    export(filt, args.output)


if __name__ == "__main__":
    try:
        main()
    except bc.BilinearError as error:
        sys.exit(f"error: {error}")
