"""From hydrodynamic data to a state-space model of the radiation force."""

from typing import Any

import control
import numpy as np

from ..errors import ArgumentError, warn
from ..numerics._arrays import Array
from ..support._arguments import positive, whole
from ..support._jobs import on_one_thread
from ..support._plots import plot_curves
from ._hydro import hydrodynamics
from ._passive_fit import passive_fit


class RadiationModel(control.StateSpace):
    """A `control.StateSpace` K from velocity to radiation force, with the data that `fit_radiation` fitted.

    ``K(jw) = damping(w) + jw (added_mass(w) - added_mass_inf)``.

    Attributes
    ----------
    added_mass_inf : float or None
        None if it was not given and the source has no added mass.
    error : float
        The largest error in the damping, as a fraction of its peak.
    impedance_error : float
        The largest error in K, as a fraction of its peak.
    passive : bool
        Whether ``A + A' < 0`` and ``C = B'``, which proves that the model creates no energy.
    omega, damping, added_mass : array
        The data within the range of the fit.

    Examples
    --------
    >>> w = np.linspace(0.1, 6, 60)
    >>> K = control.tf([3, 0], [1, 1, 2])(1j * w)
    >>> round(bc.fit_radiation((w, 5 + K.imag / w, K.real), 2).added_mass_inf, 2)
    5.0
    """

    added_mass_inf: float | None
    error: float
    impedance_error: float
    passive: bool
    omega: Array
    damping: Array
    added_mass: Array

    def plot(self, ax: Any = None) -> Any:
        """Plot the data and the fit, and return the two Matplotlib axes."""
        K = self(1j * self.omega)
        fit = [K.real, (np.nan if self.added_mass_inf is None else self.added_mass_inf) + K.imag / self.omega]
        curves = {
            "data": [self.damping, self.added_mass],
            f"order {self.nstates}, error {100 * self.error:.1f} %": fit,
        }
        return plot_curves(ax, self.omega, curves, ["Damping (N s/m)", "Added mass (kg)"], "Frequency (rad/s)")

    def __str__(self) -> str:
        if not hasattr(self, "error"):
            return str(super().__str__())
        mass = "unknown" if self.added_mass_inf is None else f"{self.added_mass_inf:.6g}"
        return (
            f"<RadiationModel>: order {self.nstates}, {'passive' if self.passive else 'not passive'}\n"
            f"  Fitted on:              {self.omega[0]:.3g} to {self.omega[-1]:.3g} rad/s\n"
            f"  Error of the damping:   {100 * self.error:.2f} % of its peak\n"
            f"  Added mass at infinity: {mass}"
        )


def fit_radiation(
    source: Any,
    order: int,
    *,
    omega_max: float | None = None,
    added_mass_inf: float | None = None,
    passive: bool | None = None,
    rho: float | None = None,
    length: float = 1.0,
    mode: Any = "heave",
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> RadiationModel:
    """Fit ``K(jw) = damping(w) + jw (added_mass(w) - added_mass_inf)`` by a stable system.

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
        As in `read_record`.

    Returns
    -------
    RadiationModel

    Examples
    --------
    >>> w = np.linspace(0.1, 6, 60)
    >>> K = control.tf([3, 0], [1, 1, 2])(1j * w)
    >>> model = bc.fit_radiation((w, 5 + K.imag / w, K.real), order=2)
    >>> model.passive, model.error < 0.01
    (True, True)
    """
    order = whole(order, "order", 1, 20)
    data = hydrodynamics(source, mode, rho, length, {"delimiter": delimiter, "decimal": decimal, "encoding": encoding})
    at_infinity = data.added_mass[np.isposinf(data.omega) & np.isfinite(data.added_mass)]
    if added_mass_inf is not None:
        at_infinity = np.array([positive(added_mass_inf, "added_mass_inf", zero=True)])
    top = np.inf if omega_max is None else positive(omega_max, "omega_max")
    usable = np.flatnonzero(
        np.isfinite(data.omega) & np.isfinite(data.damping) & (data.omega > 0) & (data.omega <= top)
    )
    usable = usable[np.argsort(data.omega[usable], kind="stable")]
    w, damping = data.omega[usable], data.damping[usable]
    if np.any(clash := (np.diff(w) == 0) & (np.diff(damping) != 0)):
        raise ArgumentError(
            f"source has two values at {w[np.argmax(clash)]:g} rad/s; pass one body and one mode at a time."
        )
    keep = np.diff(w, prepend=0.0) > 0
    if (
        len(w)
        and omega_max is None
        and (spoilt := np.flatnonzero((damping < -0.02 * damping.max()) & (w > w[np.argmax(damping)]))).size
    ):
        keep &= w < 0.9 * w[spoilt[0]]
        warn(
            f"The damping turns negative at {w[spoilt[0]]:.3g} rad/s, "
            f"so the fit stops at {0.9 * w[spoilt[0]]:.3g}. Pass omega_max= to choose."
        )
    w, damping, mass = w[keep], damping[keep], data.added_mass[usable][keep]
    if len(w) < 2 * order + 1 or damping.max() <= 0:
        raise ArgumentError(
            f"Order {order} needs {2 * order + 1} frequencies with some positive damping, "
            f"and source has {len(w)}; lower order, or raise omega_max."
        )
    peak, known = float(damping.max()), len(at_infinity) > 0
    rate = float(np.median(w[damping > 0.5 * peak]))
    base = (
        float(at_infinity[0])
        if known
        else float(np.median(mass[np.isfinite(mass)]))
        if np.isfinite(mass).any()
        else np.nan
    )
    fits = passive_fit(w / rate, damping / peak, w * (mass - base) / peak, order, not known)

    def next_model() -> tuple[RadiationModel, float]:
        fit = on_one_thread(next, fits)
        B, C = (M[None] * np.sqrt(peak * rate) for M in (fit.B, fit.C))
        model = RadiationModel(fit.A * rate, B.T, C, 0, inputs="velocity", outputs="radiation_force")
        miss = float(np.linalg.norm(model(1j * w).real - damping))
        return _scored(model, w, damping, mass, base + fit.slope * peak / rate), miss

    safe, safe_miss = next_model()
    if passive or (passive is None and safe.error < 0.02):
        return safe
    close, close_miss = next_model()
    if close.error >= safe.error or (passive is None and close_miss > 0.75 * safe_miss):
        return safe
    if passive is None:
        warn(
            f"The model is stable but not passive. It fits the damping to {100 * close.error:.1f} %, "
            "and the best passive "
            f"one to {100 * safe.error:.1f} %. For a passive model, raise order or pass passive=True."
        )
    return close


def _scored(model: RadiationModel, w: Array, damping: Array, mass: Array, at_infinity: float) -> RadiationModel:
    model.omega, model.damping, model.added_mass = w, damping, mass
    model.added_mass_inf = None if np.isnan(at_infinity) else at_infinity
    K = model(1j * w)
    wanted = damping + 1j * np.where(np.isfinite(mass), w * (mass - at_infinity), K.imag)
    model.error = float(np.abs(K.real - damping).max() / damping.max())
    model.impedance_error = float(np.abs(K - wanted).max() / np.abs(wanted).max())
    model.passive = bool(np.array_equal(model.C, model.B.T) and np.linalg.eigvalsh(model.A + model.A.T)[-1] < 0)
    return model
