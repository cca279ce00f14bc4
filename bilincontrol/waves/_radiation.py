"""From hydrodynamic data to a state-space model of the radiation force."""

import logging
from collections.abc import Iterator

import numpy as np

from ..errors import ArgumentError, warn
from ..support._arguments import positive, whole
from ..support._jobs import on_one_thread
from ._hydro import Hydrodynamics, Source, hydrodynamics
from ._passive_fit import passive_fit
from ._radiation_model import RadiationModel

_log = logging.getLogger(__name__)

_MAX_ORDER = 20  # every order below is fitted on the way, from several starts each
# True damping is never negative. Below this share of its peak it is more than the solver's noise.
_NEGATIVE_DAMPING = -0.02
# The data are already spoilt somewhat below the frequency where that shows.
_CUTOFF_SHARE = 0.9
# A passive fit with a peak error under this is kept without trying another.
_GOOD_ERROR = 0.02
# Passivity is given up only for an RMS error under this share of the passive fit's.
_WORTHWHILE_SHARE = 0.75


def fit_radiation(
    source: Source,
    order: int,
    *,
    omega_max: float | None = None,
    added_mass_inf: float | None = None,
    passive: bool | None = None,
    rho: float | None = None,
    length: float = 1.0,
    mode: str | int = "heave",
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> RadiationModel:
    """Fit ``K(jw) = damping(w) + jw (added_mass(w) - added_mass_inf)`` by a stable system.

    K takes a floating body's velocity to the radiation force in Cummins' equation. The fit is
    nonlinear least squares over systems that are passive by construction.

    Parameters
    ----------
    source : path, DataFrame or arrays
        A table with the columns omega, added_mass and radiation_damping; WAMIT's .1 file;
        Capytaine's .nc file; or the arrays (omega, added_mass, damping) in SI units.
    order : int
        Up to 20.
    omega_max : float, optional
        Fit up to this frequency, in rad/s. The default is all of the data, or, with a warning, up
        to where the damping turns negative, which is an artefact of the solver.
    added_mass_inf : float, optional
        The default is the source's value at infinite frequency or, without one, an estimate.
    passive : bool, optional
        True insists on a passive model, and False takes the closer fit. The default is passive,
        unless that misses the damping by over 2 % and its RMS error is a third above the other's; it then warns.
    rho, length : float
        The density, and the length ULEN, of a WAMIT run. Other sources have units already.
    mode : str or int
        The degree of freedom in a WAMIT or Capytaine file.
    delimiter, decimal, encoding : str, optional
        A table's separator of cells, its decimal mark, and the file's encoding. They are detected unless given.

    Returns
    -------
    RadiationModel
        A `control.StateSpace` with the data, its errors, and whether it is passive.

    Raises
    ------
    FileFormatError
        If the file lacks a column or the mode, or a unit is unknown.
    ArgumentError
        If there are too few frequencies for this order, or two values at one frequency.

    See Also
    --------
    bilincontrol.models.wave_energy_converter

    References
    ----------
    W. E. Cummins, "The impulse response function and ship motions", Schiffstechnik, 1962.

    Examples
    --------
    >>> w = np.linspace(0.1, 6, 60)
    >>> K = control.tf([3, 0], [1, 1, 2])(1j * w)
    >>> model = bc.fit_radiation((w, 5 + K.imag / w, K.real), order=2)
    >>> model.passive, model.error < 0.01
    (True, True)
    """
    order = whole(order, "order", 1, _MAX_ORDER)
    data = hydrodynamics(
        source, mode=mode, rho=rho, length=length, delimiter=delimiter, decimal=decimal, encoding=encoding
    )
    at_infinity = _added_mass_at_infinity(data, added_mass_inf)
    data = _usable(data, omega_max)
    if len(data.omega) < 2 * order + 1 or data.damping.max() <= 0:
        raise ArgumentError(
            f"Order {order} needs {2 * order + 1} frequencies with some positive damping, "
            f"and source has {len(data.omega)}; lower order, or raise omega_max."
        )
    _log.info("Fitting order %d to %d frequencies up to %.3g rad/s", order, len(data.omega), data.omega[-1])
    models = _models(data, order, at_infinity)
    constrained = on_one_thread(next, models)
    if passive or (passive is None and constrained.error < _GOOD_ERROR):
        return constrained
    free = on_one_thread(next, models)
    if free.error >= constrained.error:
        return constrained
    if passive is None:
        if _error_norm(free) > _WORTHWHILE_SHARE * _error_norm(constrained):
            return constrained
        warn(
            f"The model is stable but not passive. It fits the damping to {100 * free.error:.1f} %, and the best "
            f"passive one to {100 * constrained.error:.1f} %. For a passive model, raise order or pass passive=True."
        )
    return free


def _added_mass_at_infinity(data: Hydrodynamics, given: float | None) -> float | None:
    if given is not None:
        return positive(given, "added_mass_inf", zero=True)
    listed = data.added_mass[np.isposinf(data.omega) & np.isfinite(data.added_mass)]
    return float(listed[0]) if len(listed) else None


def _usable(data: Hydrodynamics, omega_max: float | None) -> Hydrodynamics:
    """The data to fit: each positive frequency once, in rising order, up to the limit."""
    top = np.inf if omega_max is None else positive(omega_max, "omega_max")
    finite = np.isfinite(data.omega) & np.isfinite(data.damping)
    rows = np.flatnonzero(finite & (data.omega > 0) & (data.omega <= top))
    rows = rows[np.argsort(data.omega[rows], kind="stable")]
    omega = data.omega[rows]
    damping = data.damping[rows]
    clash = (np.diff(omega) == 0) & (np.diff(damping) != 0)
    if clash.any():
        raise ArgumentError(
            f"source has two values at {omega[np.argmax(clash)]:g} rad/s; pass one body and one mode at a time."
        )
    keep = np.diff(omega, prepend=0.0) > 0
    if omega_max is None and len(omega):
        past_peak = omega > omega[np.argmax(damping)]
        negative = omega[past_peak & (damping < _NEGATIVE_DAMPING * damping.max())]
        if len(negative):
            cutoff = _CUTOFF_SHARE * negative[0]
            keep &= omega < cutoff
            warn(
                f"The damping turns negative at {negative[0]:.3g} rad/s, "
                f"so the fit stops at {cutoff:.3g}. Pass omega_max= to choose."
            )
    return Hydrodynamics(omega[keep], data.added_mass[rows][keep], damping[keep])


def _models(data: Hydrodynamics, order: int, at_infinity: float | None) -> Iterator[RadiationModel]:
    """The passive model, and then on demand one that is only stable."""
    # The fit wants data of about 1: scale by the damping's peak, and by the middle of its upper half.
    peak = float(data.damping.max())
    frequency = float(np.median(data.omega[data.damping > 0.5 * peak]))
    # An unknown added mass at infinity is guessed. The guess's error is the slope that the fit finds.
    guess = at_infinity
    if guess is None:
        masses = data.added_mass[np.isfinite(data.added_mass)]
        guess = float(np.median(masses)) if len(masses) else np.nan
    reactance = data.omega * (data.added_mass - guess)
    fits = passive_fit(
        data.omega / frequency, data.damping / peak, reactance / peak, order, free_slope=at_infinity is None
    )
    gain = np.sqrt(peak * frequency)  # shared by B and C, which keeps C = B'
    for fit in fits:
        model = RadiationModel(
            fit.A * frequency,
            fit.B[:, None] * gain,
            fit.C[None, :] * gain,
            0,
            inputs="velocity",
            outputs="radiation_force",
            omega=data.omega,
            damping=data.damping,
            added_mass=data.added_mass,
            added_mass_inf=None if np.isnan(guess) else guess + fit.slope * peak / frequency,
        )
        _log.info("Fit with passive=%s: the damping is within %.2f %% of its peak", model.passive, 100 * model.error)
        yield model


def _error_norm(model: RadiationModel) -> float:
    """The 2-norm of the error in the damping."""
    return float(np.linalg.norm(model(1j * model.omega).real - model.damping))
