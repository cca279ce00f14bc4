"""What an H-infinity design returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analysis._certificate import Certificate
from ...numerics._arrays import Array
from ...runtime._base import FixedGainFilter
from ...support._plots import plot_gammas
from ._lower_bound import KINDS


class HinfFilter(FixedGainFilter):
    """A bilinear filter with a proven bound on its error against the full plant.

    ``xf' = A xf + sum_i u_i N_i xf + B [u; y],  z_hat = C xf + D [u; y]``, with
    ``||z - z_hat||_2 <= gamma ||d||_2`` from rest, where d holds all inputs of the plant.
    `hinf_bilinear_filter` builds it.

    Attributes
    ----------
    gamma : float
        The proven bound.
    certificate : Certificate
        Its proof.
    gamma_lower : float
        No filter of any order, without feedthrough from the sensors, has a certificate below
        this. It is computed to about five digits and has no certificate of its own.
    lower_bound_kind : {"convex", "frozen", "smoother"}
        The full-order convex optimum, or the best linear filter, or smoother, at a frozen corner.
    history : list of float
        The best gamma after each round. The last one is the proven one.
    method : str
        The method that gave the filter.

    Examples
    --------
    >>> filt = bc.hinf_bilinear_filter(bc.models.example1(), order=1)
    >>> filt.gap < 0.01, filt.gain.shape
    (True, (1, 1))
    """

    gamma: float
    certificate: Certificate
    gamma_lower: float
    lower_bound_kind: str
    history: list[float]
    method: str

    @property
    def gain(self) -> Array:
        """G, the columns of B that take the sensors."""
        return self.B[:, self._known_count :]

    @property
    def gap(self) -> float:
        """``gamma / gamma_lower - 1``: the most that any other filter could gain."""
        return self.gamma / self.gamma_lower - 1 if self.gamma_lower else np.inf

    @property
    def fastest_pole(self) -> float:
        """The largest modulus of a pole at the corners of the bounds."""
        return self._family(self._box("fastest_pole")).fastest_pole()

    def plot_history(self, ax: Any = None) -> Any:
        """Plot `history` above the lower bound, and return the Matplotlib axes."""
        return plot_gammas(ax, range(len(self.history)), self.history, self.gamma_lower, "Round")

    def _guarantee(self) -> str:
        return (
            f"The L2 gain from the plant's inputs, as weighted in the design, to the error is at most "
            f"gamma = {self.gamma!r}, from rest, for inputs within their bounds."
        )

    def _facts(self) -> list[tuple[str, str]]:
        pole = (
            ("Largest pole", f"{self.fastest_pole:.4g}")
            if self.dt
            else ("Fastest pole", f"{self.fastest_pole:.4g} rad/s")
        )
        alone = " for a known plant" if len(self.certificate._families) > 1 else ""
        return [
            ("Gain (gamma)", f"{self.gamma:.6g}, proven, from all of the plant's inputs to the error"),
            ("Lower bound", f"{self.gamma_lower:.6g}, {KINDS[self.lower_bound_kind]}{alone}"),
            ("Gap", f"{100 * self.gap:.2f} %" if self.gamma_lower else "undefined"),
            ("Order", str(self.nstates)),
            pole,
            *self._signal_facts(),
        ]


@dataclass(frozen=True)
class OrderSweep:
    """Certified filters of several orders for one plant, from `hinf_order_sweep`.

    Attributes
    ----------
    filters : list of HinfFilter
        By rising order.

    Examples
    --------
    >>> bc.hinf_order_sweep(bc.models.example1(), [1, 2]).orders
    [1, 2]
    """

    filters: list[HinfFilter]

    @property
    def orders(self) -> list[int]:
        """The order of each filter."""
        return [filt.nstates for filt in self.filters]

    @property
    def gammas(self) -> Array:
        """The proven gain of each filter."""
        return np.array([filt.gamma for filt in self.filters])

    @property
    def gamma_lower(self) -> float:
        """The lower bound for all orders."""
        return min(filt.gamma_lower for filt in self.filters)

    def plot(self, ax: Any = None) -> Any:
        """Plot gamma against order, and return the Matplotlib axes."""
        return plot_gammas(ax, self.orders, self.gammas, self.gamma_lower, "Filter order")

    def __str__(self) -> str:
        rows = [f"{f.nstates:5d} {f.gamma:12.6g} {100 * f.gap:8.2f}" for f in self.filters]
        return "\n".join(["order        gamma    gap %", *rows])
