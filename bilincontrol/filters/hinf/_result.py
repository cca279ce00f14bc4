"""What an H-infinity design returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...certificates._certificate import Certificate, claim_of, void_certificate
from ...certificates._gain import GainClaim
from ...numerics._arrays import Array
from ...runtime._base import FixedGainFilter
from ...runtime._certified import CertifiedFilter
from ...support._plots import plot_gammas
from ...systems._bilinear import view_of
from ._lower_bound import KINDS


@dataclass(frozen=True)
class Outcome:
    """What a design says of its filter. The fields are attributes of `HinfFilter`."""

    gamma: float
    certificate: Certificate
    gamma_lower: float
    lower_bound_kind: str
    history: list[float]
    method: str
    weighted: bool | None


class HinfFilter(CertifiedFilter, FixedGainFilter):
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
    weighted : bool or None
        Whether gamma is the gain between weighted signals. Files of format version 1 do not say.

    Examples
    --------
    >>> filt = bc.hinf_bilinear_filter(bc.models.example1(), order=1)
    >>> filt.gap < 0.01, filt.gain.shape
    (True, (1, 1))
    """

    def __init__(self, *arguments: Any, outcome: Outcome | None = None, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        if outcome is None:
            outcome = Outcome(np.nan, void_certificate(), 0.0, "smoother", [], "none", None)
        self.gamma = outcome.gamma
        self.certificate = outcome.certificate
        self.gamma_lower = outcome.gamma_lower
        self.lower_bound_kind = outcome.lower_bound_kind
        self.history = outcome.history
        self.method = outcome.method
        self.weighted = outcome.weighted

    def _numbers(self) -> tuple:
        return super()._numbers(), self.gamma

    @property
    def gain(self) -> Array:
        """G, the columns of B that take the sensors."""
        return self.B[:, self._known_count :]

    @property
    def gap(self) -> float:
        """``gamma / gamma_lower - 1``: the most that any filter without feedthrough could gain."""
        return self.gamma / self.gamma_lower - 1 if self.gamma_lower else np.inf

    @property
    def fastest_pole(self) -> float:
        """The largest modulus of a pole at the corners of the bounds."""
        view = view_of(self)
        return view.lpv(view.box_or_origin()).fastest_pole()

    def plot_history(self, ax: Any = None) -> Any:
        """Plot `history` above the lower bound, and return the Matplotlib axes."""
        return plot_gammas(ax, range(len(self.history)), self.history, self.gamma_lower, "Round")

    def _gain_text(self) -> str:
        if self.weighted is None:
            return "from the plant's inputs to the error, both as weighted in the design"
        if self.weighted:
            return "from the plant's weighted inputs to the weighted error"
        return "from all of the plant's inputs to the error"

    def _claim_text(self) -> str:
        return (
            f"The L2 gain {self._gain_text()} is at most gamma = {self.gamma!r}, from rest, "
            "for inputs within their bounds."
        )

    def _proven_facts(self) -> list[tuple[str, str]]:
        claim = claim_of(self.certificate)
        robust = isinstance(claim, GainClaim) and len(claim.systems) > 1
        covered = "filters without feedthrough" + (" that know which plant holds" if robust else "")
        return [
            ("Gain (gamma)", f"{self.gamma:.6g}, proven, {self._gain_text()}"),
            ("Lower bound", f"{self.gamma_lower:.6g}, {KINDS[self.lower_bound_kind]}, for {covered}"),
            ("Gap", f"{100 * self.gap:.2f} %" if self.gamma_lower else "undefined"),
        ]

    def _facts(self) -> list[tuple[str, str]]:
        if self.dt:
            pole = ("Largest pole", f"{self.fastest_pole:.4g}")
        else:
            pole = ("Fastest pole", f"{self.fastest_pole:.4g} rad/s")
        return [*self._claim_facts(), ("Order", str(self.nstates)), pole, *self._signal_facts()]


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
        """The lower bound for filters of any order without feedthrough."""
        return min(filt.gamma_lower for filt in self.filters)

    def plot(self, ax: Any = None) -> Any:
        """Plot gamma against order, and return the Matplotlib axes."""
        return plot_gammas(ax, self.orders, self.gammas, self.gamma_lower, "Filter order")

    def __str__(self) -> str:
        rows = []
        for filt in self.filters:
            result = f"{filt.gamma:12.6g} {100 * filt.gap:8.2f}" if filt.proven else f"{'edited':>12}"
            rows.append(f"{filt.nstates:5d} {result}")
        return "\n".join(["order        gamma    gap %", *rows])
