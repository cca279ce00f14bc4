"""A heaving wave energy converter."""

import control
import numpy as np
import scipy.linalg as la
from numpy.typing import ArrayLike

from ..errors import ArgumentError
from ..support._arguments import positive
from ..support._types import LinearSystem
from ..systems._bilinear import BilinearSS
from ..systems._factories import estimation_plant
from ..systems._records import vector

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
    radiation: LinearSystem | None = None,
    *,
    mass: float | None = None,
    stiffness: float | None = None,
    added_mass_inf: float | None = None,
    damper: float | None = None,
    force: float | None = None,
    wave_force: float | None = None,
    noise: ArrayLike = 0.05,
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
        The body's own mass, and its hydrostatic stiffness.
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
        Its state is heave, velocity, and the state of the radiation model.

    Raises
    ------
    ArgumentError
        If `radiation` is not a continuous system with one input and one output, or a figure that it needs is missing.

    See Also
    --------
    bilincontrol.fit_radiation, jonswap_sea

    Examples
    --------
    >>> worn = bc.models.wave_energy_converter(damper=270e3)
    >>> worn.nstates, worn.targets
    (7, ['z[0]'])
    """
    model, defaults = _radiation_and_defaults(radiation)
    mass = _figure("mass", mass, defaults, zero=False)
    inertia = mass + _figure("added_mass_inf", added_mass_inf, defaults)
    stiffness = _figure("stiffness", stiffness, defaults, zero=False)
    defaults = _scaled_from_sphere(inertia, stiffness) | defaults

    n = 2 + model.nstates
    velocity = np.eye(n)[[1]]  # picks x' from the state
    per_newton = velocity.T / inertia  # how a force enters
    L = np.hstack([[[0.0]], model.D, model.C])
    A = la.block_diag([[0.0, 1.0], [-stiffness / inertia, 0.0]], model.A) - per_newton @ L
    A[2:, 1] = model.B[:, 0]
    N = -_figure("damper", damper, defaults) * per_newton @ velocity
    B = _figure("force", force, defaults) * per_newton
    R = _figure("wave_force", wave_force, defaults) * per_newton
    D = np.diag(vector(noise, "noise", 2))
    return estimation_plant(A, N, B, R, np.eye(2, n), D, L, ubounds=(0, 1), name="wave_energy_converter")


def _radiation_and_defaults(radiation: LinearSystem | None) -> tuple[control.StateSpace, dict[str, float]]:
    """The radiation model, and the figures that come with it."""
    if radiation is None:
        return control.ss(*_SPHERE_RADIATION), {**_SPHERE, "added_mass_inf": _SPHERE_ADDED_MASS}
    if not isinstance(radiation, LinearSystem) or not radiation.issiso() or radiation.dt:
        raise ArgumentError("radiation must be a continuous StateSpace from velocity to force; see fit_radiation.")
    added_mass = getattr(radiation, "added_mass_inf", None)
    return control.ss(radiation), {} if added_mass is None else {"added_mass_inf": added_mass}


def _figure(name: str, given: float | None, defaults: dict[str, float], *, zero: bool = True) -> float:
    if given is None and name not in defaults:
        raise ArgumentError(f"{name} is needed with your own radiation model; pass {name}= in SI units.")
    return positive(defaults[name] if given is None else given, name, zero=zero)


def _scaled_from_sphere(inertia: float, stiffness: float) -> dict[str, float]:
    """The damper with the sphere's damping ratio, and the forces with its static deflection."""
    stiffer = stiffness / _SPHERE["stiffness"]
    heavier = inertia / (_SPHERE["mass"] + _SPHERE_ADDED_MASS)
    return {
        "damper": _SPHERE["damper"] * np.sqrt(stiffer * heavier),
        "force": _SPHERE["force"] * stiffer,
        "wave_force": _SPHERE["wave_force"] * stiffer,
    }
