"""A heaving wave energy converter, and irregular seas."""

from typing import Any

import control
import numpy as np
import scipy.linalg as la
from scipy.integrate import quad

from ..errors import ArgumentError
from ..numerics._arrays import Array
from ..support._arguments import positive, real_array, whole
from ..systems._bilinear import BilinearSS
from ..systems._factories import estimation_plant
from ..systems._records import time_grid, vector

# A half-submerged sphere of radius 5 m. The radiation model is a fit, below 6 rad/s, to the
# WAMIT results that the WEC-Sim developers publish under Apache-2.0.
_SPHERE = {"mass": 261364.0, "stiffness": 769964.1, "damper": 3e5, "force": 2e5, "wave_force": 5e5}
_SPHERE_ADDED_MASS = 130859.0
_SPHERE_RADIATION = (
    la.block_diag(
        [[-1.14497, 1.61208], [-1.61208, -1.14497]], [[-0.592756, 0.72327], [-0.72327, -0.592756]], -0.093069
    ),
    [[2.0], [0.0], [2.0], [0.0], [1.0]],
    [[44903.6, -60278.6, 3091.91, 45739.8, -396.164]],
    0.0,
)


def wave_energy_converter(
    radiation: Any = None,
    *,
    mass: float | None = None,
    stiffness: float | None = None,
    added_mass_inf: float | None = None,
    damper: float | None = None,
    force: float | None = None,
    wave_force: float | None = None,
    noise: Any = 0.05,
) -> BilinearSS:
    """Return a heaving body with a switchable damper, whose radiation force is to be estimated.

    ``(mass + added_mass_inf) x'' = -stiffness x - z - damper u x' + force ul + wave_force w``, where
    z is the radiation force. The sensors are heave and velocity, ``y = [x, x'] + noise v``.
    u is in [0, 1]. All units are SI.

    The default is a half-submerged sphere of radius 5 m, with hydrodynamics from the WEC-Sim
    project, a damper of 300 kN s/m, and 200 kN and 500 kN for each unit of ul and w.

    Parameters
    ----------
    radiation : control.StateSpace, optional
        From velocity to radiation force, as `fit_radiation` returns it. With it, `mass` and
        `stiffness` are needed, and `damper`, `force` and `wave_force` default to the sphere's,
        scaled by the body's own impedance and stiffness.
    mass, stiffness : float, optional
    added_mass_inf : float, optional
        At infinite frequency. The default comes with the radiation model.
    damper : float, optional
        The damping at u = 1.
    force, wave_force : float, optional
        The active force at ul = 1, and the wave force at w = 1.
    noise : float or pair
        The noise of the two sensors, in m and m/s, at v = 1.

    Returns
    -------
    BilinearSS

    Examples
    --------
    >>> worn = bc.models.wave_energy_converter(damper=270e3)
    >>> worn.nstates, worn.targets
    (7, ['z[0]'])
    """
    if radiation is None:
        radiation, defaults = (
            control.ss(*_SPHERE_RADIATION),
            {**_SPHERE, "added_mass_inf": _SPHERE_ADDED_MASS},
        )
    elif (
        isinstance(radiation, control.StateSpace | control.TransferFunction) and radiation.issiso() and not radiation.dt
    ):
        defaults = {"added_mass_inf": getattr(radiation, "added_mass_inf", None)}  # type: ignore[dict-item]
        radiation = control.ss(radiation)
    else:
        raise ArgumentError("radiation must be a continuous StateSpace from velocity to force; see fit_radiation.")

    def figure(name: str, given: float | None, *, zero: bool = True) -> float:
        if given is None and defaults.get(name) is None:
            raise ArgumentError(f"{name} is needed with your own radiation model; pass {name}= in SI units.")
        return positive(defaults[name] if given is None else given, name, zero=zero)

    inertia = figure("mass", mass, zero=False) + figure("added_mass_inf", added_mass_inf)
    spring = figure("stiffness", stiffness, zero=False)
    stiffer, heavier = spring / _SPHERE["stiffness"], inertia / (_SPHERE["mass"] + _SPHERE_ADDED_MASS)
    scaled = {"damper": np.sqrt(stiffer * heavier), "force": stiffer, "wave_force": stiffer}
    defaults = {name: _SPHERE[name] * ratio for name, ratio in scaled.items()} | defaults
    n = 2 + radiation.nstates
    L, push = np.hstack([[[0.0]], radiation.D, radiation.C]), np.eye(n)[:, [1]] / inertia
    A = la.block_diag([[0.0, 1.0], [-spring / inertia, 0.0]], radiation.A) - push @ L
    A[2:, 1] = radiation.B[:, 0]
    N = -figure("damper", damper) * push @ np.eye(n)[[1]]
    B, R = figure("force", force) * push, figure("wave_force", wave_force) * push
    D = np.diag(vector(noise, "noise", 2))
    return estimation_plant(A, N, B, R, np.eye(2, n), D, L, ubounds=(0, 1), name="wave_energy_converter")


def jonswap(omega: Any, height: float, period: float, peakedness: float = 3.3) -> Array:
    """Return the one-sided JONSWAP spectrum of the sea surface, in m**2 s/rad.

    ``S(w) = c w**-5 exp(-1.25 (wp / w)**4) peakedness**exp(-(w / wp - 1)**2 / (2 s**2))``, with
    ``wp = 2 pi / period``, s = 0.07 below wp and 0.09 above, and c such that S integrates to
    ``(height / 4)**2``.

    Parameters
    ----------
    omega : array
        Frequencies in rad/s.
    height : float
        The significant wave height in m.
    period : float
        The peak period in s.
    peakedness : float
        1 gives the Pierson-Moskowitz shape.

    Examples
    --------
    >>> omega = np.linspace(0, 20, 20001)
    >>> round(4 * float(np.trapezoid(bc.models.jonswap(omega, 2, 8), omega)) ** 0.5, 3)
    2.0
    """
    peak, sharp = 2 * np.pi / positive(period, "period"), positive(peakedness, "peakedness")

    def shape(ratio: Any) -> Array:
        x = np.maximum(np.abs(ratio), 0.1)  # the spectrum underflows to zero well above 0.1
        return x**-5 * np.exp(-1.25 * x**-4) * sharp ** np.exp(-((x - 1) ** 2) / (2 * np.where(x < 1, 0.07, 0.09) ** 2))

    area = quad(shape, 0.1, 1)[0] + quad(shape, 1, np.inf)[0]
    return (positive(height, "height") / 4) ** 2 / (peak * area) * shape(real_array(omega, "omega") / peak)


def jonswap_sea(
    t: Any, height: float, period: float, peakedness: float = 3.3, *, seed: Any = 0, components: int = 300
) -> Array:
    """Return the elevation of an irregular sea, ``sum_k sqrt(2 S(w_k) dw) cos(w_k t + phase_k)``, in m.

    Parameters
    ----------
    t : array
        Times in s.
    height, period, peakedness : float
        As in `jonswap`.
    seed : int or numpy.random.Generator
        Draws the phases, and each frequency within its band, so that the sea does not repeat.
    components : int
        The number of bands, from 0.4 to 5 times the peak frequency.

    Examples
    --------
    >>> sea = bc.models.jonswap_sea(np.arange(0, 3600, 0.5), height=2, period=8)
    >>> round(4 * float(sea.std()), 1)
    2.0
    """
    grid, rng, count = time_grid(t), np.random.default_rng(seed), whole(components, "components")
    peak = 2 * np.pi / positive(period, "period")
    band = 4.6 * peak / count
    omega = 0.4 * peak + band * (np.arange(count) + rng.random(count))
    amplitudes = np.sqrt(2 * band * jonswap(omega, height, period, peakedness))
    waves = zip(amplitudes, omega, rng.uniform(0, 2 * np.pi, count), strict=True)
    return sum((a * np.cos(w * grid + phase) for a, w, phase in waves), np.zeros(len(grid)))
