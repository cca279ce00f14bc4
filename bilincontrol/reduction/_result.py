"""What a reduced model remembers of the full one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from ..analysis._gramian_solver import Gramians
from ..errors import ArgumentError, StabilityError, warn
from ..numerics._arrays import EPS, Array, Matrix, is_stable
from ..numerics._family import some_corners
from ..support._arguments import matrix, real_array
from ..support._plots import plot_curves, plot_hankel_values
from ..systems._bilinear import BilinearSS
from ..systems._records import channels, time_grid
from ..systems._simulation import simulate


@dataclass(eq=False, repr=False)
class Reduction:
    """How a model was reduced, and what is known of its error: a reduced model's ``.reduction``.

    With ``W' E V = I``, the state is ``x ~ V xr`` and ``xr = W' E x``.

    Attributes
    ----------
    method : str
    hsv : array
        The full model's Hankel singular values. Each mode that is not stable counts as infinite.
    V, W : array
    scale : float
        The weight on N in the Gramians.
    about : array
        The input about which they were taken.
    residuals : array
        The relative residuals of the two Gramians.
    error_bound : float or None
        A bound on ``||y - yr||_2 / ||u||_2``: twice the sum of the dropped values. It is given only
        where it holds: for the polytopic method within the bounds, and for linear systems
        with dense Gramians.

    Examples
    --------
    >>> bc.balred(bc.models.example1(), 2).reduction.error_bound is None
    True
    >>> round(bc.balred(bc.models.example1(), 3, method="polytopic").reduction.error_bound, 4)
    0.9965
    """

    method: str
    hsv: Array
    V: Array
    W: Array
    scale: float
    about: Array
    residuals: Array
    error_bound: float | None
    _bilinear: list[int]
    _dt: float | bool
    _mass: Matrix | None = None
    _models: tuple[BilinearSS, BilinearSS] | None = field(default=None)

    def project(self, x: Any) -> Array:
        """Map a state of the full model, or states by time, to the reduced one."""
        full = self._states(x, len(self.V))
        return self.W.T @ (full if self._mass is None else self._mass @ full)

    def lift(self, xr: Any) -> Array:
        """Map a state of the reduced model, or states by time, to the full one."""
        return self.V @ self._states(xr, self.V.shape[1])

    @staticmethod
    def _states(x: Any, count: int) -> Array:
        states = matrix(real_array(x, "the state"), "the state", count)
        return states[:, 0] if np.ndim(x) < 2 else states

    def _pair(self) -> tuple[BilinearSS, BilinearSS]:
        if self._models is None:
            raise ArgumentError(
                "A loaded model does not hold the full one. Compare them yourself: h2norm(full - reduced)."
            )
        return self._models

    @cached_property
    def _h2(self) -> Array:
        """The H2 error, how much the Gramian's inaccuracy may hide of it, and whether it is of low rank."""
        full, reduced = self._pair()
        if not full.dt and np.any(full.D != reduced.D):
            return np.array([np.inf, 0.0, 0.0])
        difference = full - reduced
        try:
            info = Gramians(difference, self.about).info(False, self.scale)
        except StabilityError:
            return np.array([np.inf, 0.0, 0.0])
        error = np.hypot(la.norm(difference.C @ info.factor), la.norm(difference.D))
        size = la.norm(full.C @ info.factor[: full.nstates])
        return np.array([error, 4 * size * np.sqrt(max(info.residual, 100 * EPS)), info.solver == "lowrank"])

    @property
    def h2_error(self) -> float:
        """``h2norm(full - reduced)`` at this `scale` and `about`; infinite where it does not exist.

        It is computed on first use.
        """
        return float(self._h2[0])

    def output_bound(self, t: Any, u: Any) -> float:
        """Bound ``max_t |y - yr|`` from rest, for a held input: ``h2_error exp(|ub|^2 / 2) |u|``.

        The norms are L2 norms over t, and ``ub = (bilinear inputs - about) / scale``. The result is
        Redmann's (arXiv:1910.14427), with an allowance for the Gramian's residual. It grows
        exponentially with the record's length, so it is of use on short or gentle records only.
        """
        grid = time_grid(t, self._dt)
        names = self._models[0].input_labels if self._models else [f"u[{i}]" for i in range(len(self.about))]
        record = channels(u, "u", names, len(grid))
        steps = np.ones(len(grid)) if self._dt else np.append(np.diff(grid), 0.0)
        push = np.sum((record[self._bilinear] - self.about[self._bilinear, None]) ** 2 @ steps)
        size = np.sqrt(np.sum(record**2 @ steps))
        if self._h2[2]:
            warn("output_bound rests here on a low-rank Gramian, which can miss a faint, sharp mode: it is no proof.")
        with np.errstate(all="ignore"):
            growth = np.exp(push / (2 * self.scale**2)) if push else 1.0
            return float(np.nan_to_num(np.hypot(*self._h2[:2]) * growth * size, nan=0.0, posinf=np.inf))

    def plot(self, ax: Any = None) -> Any:
        """Plot the Hankel singular values, kept and dropped, and return the Matplotlib axes."""
        return plot_hankel_values(ax, self.hsv, self.V.shape[1])

    def plot_response(self, t: Any, u: Any, ax: Any = None) -> Any:
        """Plot both models' outputs for the input u, then the error's size, and return the axes."""
        full, reduced = self._pair()
        y, yr = (simulate(model, t, u, keep_states=False).y for model in (full, reduced))
        curves = {
            f"full, {full.nstates} states": np.vstack([y, np.full(y.shape[1], np.nan)]),
            f"reduced, {reduced.nstates} states": np.vstack([yr, la.norm(y - yr, axis=0)]),
        }
        return plot_curves(ax, time_grid(t), curves, [*full.output_labels, "|error|"], "Time (s)")

    def __repr__(self) -> str:
        bound = "" if self.error_bound is None else f", L2 error bound {self.error_bound:.4g}"
        return f"<Reduction: {self.method}, {len(self.V)} to {self.V.shape[1]} states, scale {self.scale:g}{bound}>"


def attach(
    full: BilinearSS, reduced: BilinearSS, method: str, hsv: Array, V: Array, W: Array,
    scale: float, about: Array, residuals: Array, error_bound: float | None = None,
) -> BilinearSS:  # fmt: skip
    """Give a reduced model its record, and warn if it is unstable where the full model is not."""
    models = (full, reduced.replace())
    reduced.reduction = Reduction(
        method, hsv, V, W, scale, about, residuals, error_bound, full._bilinear, full.dt, full.E, models
    )
    if np.isinf(hsv).any():
        return reduced
    corners = [] if full.ubounds is None else [full._point(u, "u") for u in some_corners(full.ubounds, 64)]
    for u in [about, *corners]:
        if not is_stable(reduced._frozen(u), bool(full.dt)) and (
            u is about or full.nstates > 1000 or is_stable(full._divide(full._frozen(u)), bool(full.dt))
        ):
            warn(
                f"The reduced model is unstable at u = {u[full._bilinear].tolist()}. Try another order, "
                'about= nearer to that input, or method="polytopic", which keeps stability.'
            )
            break
    return reduced
