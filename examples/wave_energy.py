"""Estimate the radiation force on a wave energy converter, from its hydrodynamics to C code.

Without arguments the body is a 5 m sphere. For your own, pass its hydrodynamic file:

    python examples/wave_energy.py body.csv --mass 242 --stiffness 3765
"""

import argparse
import shutil
import subprocess
import sys

import numpy as np
from _shared import parser, report, save_figure, tuned_kalman

import bilincontrol as bc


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
    options.add_argument("--radiation-order", type=int, default=5, help="order of the fit (default: 5)")
    options.add_argument("--order", type=int, default=4, help="order of the filter (default: 4)")
    return options.parse_args()


def bodies(args: argparse.Namespace) -> list[bc.BilinearSS]:
    """The nominal plant, then those with a damper that is 10 % weaker and stronger."""
    radiation = None
    if args.file:
        fit = {key: getattr(args, key) for key in ("omega_max", "added_mass_inf", "rho", "length")}
        radiation = bc.fit_radiation(args.file, args.radiation_order, **fit)
        print(radiation)
        save_figure(radiation.plot(), args.output, "radiation_fit.png")
    keys = ("mass", "stiffness", "added_mass_inf", "damper", "force", "wave_force", "noise")
    plant = bc.models.wave_energy_converter(radiation, **{key: getattr(args, key) for key in keys})
    # The damper is all of N, so scaling N makes it weaker or stronger.
    return [plant, *(plant.replace(N=factor * plant.N[0]) for factor in (0.9, 1.1))]


def main() -> None:
    args = arguments()
    plant, weak, strong = bodies(args)
    filt = bc.hinf_bilinear_filter(plant, args.order, uncertain=[weak, strong])
    print(f"For a damper that is uncertain by 10 %:\n{filt}")

    # The first two states are the heave and its velocity, so A[1, 0] is minus the natural frequency squared.
    period = 2 * np.pi / np.sqrt(-plant.A[1, 0])
    dt = args.dt or float(f"{period / 400:.1g}")
    t = np.arange(0, 40 * period, dt)

    def commands(rng: np.random.Generator, t: np.ndarray) -> list[np.ndarray]:
        """A bang-bang damper, and a gentle active force."""
        swing = 2 * np.pi * t / period + rng.uniform(0, 2 * np.pi)
        return [np.sin(1.3 * swing) + np.sin(0.47 * swing) > 0, 0.3 * np.sin(0.6 * swing)]

    def sea_and_noise(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
        sea = bc.models.jonswap_sea(t, height=3, period=1.5 * period, seed=rng)
        return np.vstack([sea, 0.4 * rng.standard_normal((2, len(t)))])

    experiment = {"t": t, "u": commands, "noise": sea_and_noise}
    # The Kalman filter gets the better of two reductions: for the force alone, or for all outputs alike.
    units = np.diag(np.linalg.norm(plant.C, axis=1))
    options = {"about": 0.5, "scale": 0.5}
    reduced = [
        bc.balred(plant, args.order, **options),
        units * bc.balred(np.linalg.inv(units) * plant, args.order, **options),
    ]
    filters = {
        f"H-infinity, order {args.order}": filt,
        f"Kalman, order {args.order}": tuned_kalman(reduced, weak, **experiment),
        f"Kalman, order {plant.nstates}": tuned_kalman([plant], weak, **experiment),
    }
    print("\nIn five irregular seas, with the true damper 10 % weak:", end="")
    result = bc.compare(weak, filters, runs=5, **experiment)
    report(result, " of the radiation force in N")

    axes = result.plot()
    axes[0].set(ylabel="Radiation force (N)", xlim=(0, 15 * period))

    save_figure(axes, args.output, "wave_energy.png")

    # Designed for the period, the filter has a gamma that holds for the code.
    sampled = bc.hinf_bilinear_filter(plant, filt.nstates, uncertain=[weak, strong], dt=dt)
    source, header = sampled.to_c(args.output / "estimator")
    print(f"Wrote {source.resolve()} and {header.name}, for a sample every {dt:g} s")
    if compiler := shutil.which("cc"):
        flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-O2", "-c"]
        subprocess.run([compiler, *flags, source.name], cwd=source.parent, check=True)
        print(f"Compiled it to {source.with_suffix('.o').name}")


if __name__ == "__main__":
    try:
        main()
    except bc.BilinearError as error:
        sys.exit(f"error: {error}")
