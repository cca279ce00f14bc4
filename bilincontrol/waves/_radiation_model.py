"""A state-space model of the radiation force, with the data that it was fitted to."""

from typing import TYPE_CHECKING, Any

import control
import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import Array
from ..support._plots import plot_curves

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes


class RadiationModel(control.StateSpace):
    """A `control.StateSpace` K from velocity to radiation force, with the data that `fit_radiation` fitted.

    ``K(jw) = damping(w) + jw (added_mass(w) - added_mass_inf)``.

    `error`, `impedance_error` and `passive` are computed from the matrices as they now stand, so
    they follow an edit.

    Parameters
    ----------
    *args, **kwargs
        Those of `control.StateSpace`.
    omega, damping, added_mass : array, optional
        The data within the range of the fit, in SI units. Without them, the errors are NaN.
    added_mass_inf : float, optional
        The added mass at infinite frequency.

    Attributes
    ----------
    omega, damping, added_mass : array or None
    added_mass_inf : float or None
        None if it was not given and the source has no added mass.

    Examples
    --------
    >>> w = np.linspace(0.1, 6, 60)
    >>> K = control.tf([3, 0], [1, 1, 2])(1j * w)
    >>> round(bc.fit_radiation((w, 5 + K.imag / w, K.real), 2).added_mass_inf, 2)
    5.0
    """

    def __init__(
        self,
        *args: Any,
        omega: Array | None = None,
        damping: Array | None = None,
        added_mass: Array | None = None,
        added_mass_inf: float | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        if (omega is None) != (damping is None):
            raise ArgumentError("omega and damping belong together; pass both or neither.")
        if omega is not None and added_mass is None:
            added_mass = np.full(len(omega), np.nan)
        self.omega = _copied(omega)
        self.damping = _copied(damping)
        self.added_mass = _copied(added_mass)
        self.added_mass_inf = added_mass_inf

    @property
    def error(self) -> float:
        """The largest error in the damping, as a fraction of its peak."""
        if self.omega is None or self.dt:
            return np.nan
        return float(np.abs(self(1j * self.omega).real - self.damping).max() / self.damping.max())

    @property
    def impedance_error(self) -> float:
        """The largest error in K, as a fraction of its peak. Where the added mass is unknown, the damping's counts."""
        if self.omega is None or self.dt:
            return np.nan
        K = self(1j * self.omega)
        reactance = self.omega * (self.added_mass - self._mass_at_infinity)
        wanted = self.damping + 1j * np.where(np.isfinite(reactance), reactance, K.imag)
        return float(np.abs(K - wanted).max() / np.abs(wanted).max())

    @property
    def passive(self) -> bool:
        """Whether ``A + A' < 0``, ``C = B'`` and ``D + D' >= 0``, which proves that the model creates no energy."""
        if self.dt or not np.array_equal(self.C, self.B.T):
            return False
        if not (np.isfinite(self.A).all() and np.isfinite(self.D).all()):
            return False
        dissipates = np.all(np.linalg.eigvalsh(self.A + self.A.T) < 0)
        return bool(dissipates and np.all(np.linalg.eigvalsh(self.D + self.D.T) >= 0))

    @property
    def _mass_at_infinity(self) -> float:
        return np.nan if self.added_mass_inf is None else self.added_mass_inf

    def plot(self, ax: "Sequence[Axes] | None" = None) -> Any:
        """Plot the damping and the added mass, of the data and of the fit.

        Parameters
        ----------
        ax : pair of matplotlib.axes.Axes, optional
            The default is a new figure.

        Returns
        -------
        The two axes.
        """
        if self.omega is None:
            raise ArgumentError("This model has no data to plot; fit_radiation returns one that has.")
        K = self(1j * self.omega)
        curves = {
            "data": [self.damping, self.added_mass],
            f"order {self.nstates}, error {100 * self.error:.1f} %": [
                K.real,
                self._mass_at_infinity + K.imag / self.omega,
            ],
        }
        return plot_curves(ax, self.omega, curves, ["Damping (N s/m)", "Added mass (kg)"], "Frequency (rad/s)")

    def __str__(self) -> str:
        if self.omega is None:
            return str(super().__str__())
        mass = "unknown" if self.added_mass_inf is None else f"{self.added_mass_inf:.6g}"
        return (
            f"<RadiationModel>: order {self.nstates}, {'passive' if self.passive else 'not passive'}\n"
            f"  Fitted on:              {self.omega[0]:.3g} to {self.omega[-1]:.3g} rad/s\n"
            f"  Error of the damping:   {100 * self.error:.2f} % of its peak\n"
            f"  Added mass at infinity: {mass}"
        )


def _copied(values: Array | None) -> Any:
    return None if values is None else np.array(values, dtype=float)
