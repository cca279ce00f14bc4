"""Balanced truncation and residualisation."""

from typing import Any

import numpy as np
import scipy.linalg as la

from ..analysis._gramian_solver import (
    DENSE_RESCUE_UP_TO,
    GramianInfo,
    Gramians,
    NoGramians,
    UnstableSystem,
    scaled_family,
    working_scale,
)
from ..errors import ArgumentError, warn
from ..numerics._arrays import Array, dense, is_zero, norm2
from ..numerics._dense_gramians import split_unstable
from ..numerics._family import corner_count
from ..numerics._lmi import require_size
from ..numerics._pencil import LU, identity_like
from ..support._arguments import choice, positive, whole
from ..support._plots import plot_hankel_values
from ..systems._bilinear import BilinearSS, as_bilinear, same_kind
from ._polytopic import polytopic_factors
from ._result import attach

_ROUND_OFF = 1e-13


def _both(gramians: Gramians, scale: float | None) -> tuple[GramianInfo, GramianInfo, float]:
    """Both Gramians, at the scale given, or at one that is chosen if they do not exist at 1."""
    chosen, rho = 1.0 if scale is None else scale, 0.0
    while True:
        try:
            P, Q = gramians.both(chosen)
        except NoGramians as error:
            if scale is not None or error.rho <= rho:
                raise
            chosen, rho = working_scale(error.rho), error.rho
            continue
        if rho:
            warn(
                f"The Gramians do not exist, since rho = {rho:.4g} >= 1; using scale={chosen:g}. Pass scale= to choose."
            )
        return P, Q, chosen


class ReductionSpec:
    """One analysis of a model, from which reduced models of any order follow. See `reducespec`.

    Attributes
    ----------
    hsv : array
        The Hankel singular values. Each mode that is not stable counts as infinite.
    scale : float
    residuals : array
        The relative residuals of the two Gramians.
    max_order : int
        The number of values above round-off.

    Examples
    --------
    >>> bc.reducespec(bc.models.example1()).max_order
    4
    """

    def __init__(
        self,
        sys: Any,
        *,
        method: str = "truncate",
        scale: float | None = None,
        about: Any = None,
        terms: int | None = None,
        solver: str | None = None,
        points: Any = None,
    ) -> None:
        self._given, self._sys = sys, as_bilinear(sys).replace()
        system, self.method = self._sys, choice(method, "method", ("truncate", "matchdc", "polytopic"))
        self._about = system._point(0 if about is None else about, "about")
        self._kept = np.zeros((system.nstates, 0)), np.zeros((system.nstates, 0))
        self.scale, self.residuals = 1.0, np.zeros(2)
        # A small residual does not bound the error of low-rank Hankel values: a faint, sharp mode can be missed.
        self._bounded = points is None
        if points is not None:
            if method != "truncate" or any(option is not None for option in (scale, about, terms)):
                raise ArgumentError(
                    'points takes the place of about, scale and terms, and goes with method="truncate".'
                )
            Zp, Zq = self._blend(points, solver or "auto")
        elif method == "polytopic":
            if scale is not None or about is not None or terms is not None:
                raise ArgumentError(
                    "The polytopic method covers all inputs within bounds; leave out scale, about and terms."
                )
            bounds = system._box('method="polytopic"')
            require_size(system.nstates, corner_count(bounds), "Truncate first, and use this method on the result.")
            Zp, Zq = polytopic_factors(system._family(bounds), solver)
            Zq = system._divide(Zq, transpose=True)
        else:
            scale = None if scale is None else positive(scale, "scale", zero=True)
            try:
                Zp, Zq = self._factors(Gramians(system, about, terms, solver or "auto"), scale)
            except UnstableSystem as error:
                if solver == "lowrank" or (solver != "dense" and system.nstates > DENSE_RESCUE_UP_TO):
                    raise UnstableSystem(
                        f'{error} Or pass solver="dense", which keeps such modes, up to 5000 states.'
                    ) from None
                Zp, Zq = self._stable_factors(scale, terms)
        left, values, right = np.linalg.svd(Zq.T @ system._weigh(Zp), full_matrices=False)
        rank = int(np.sum(values > _ROUND_OFF * values.max(initial=0.0)))
        self._sides = (
            (Zp, right[:rank].T / np.sqrt(values[:rank])),
            (Zq, left[:, :rank] / np.sqrt(values[:rank])),
        )
        self.hsv = np.r_[np.full(self._kept[0].shape[1], np.inf), values]
        self.max_order = self._kept[0].shape[1] + rank

    def _factors(self, gramians: Gramians, scale: float | None) -> tuple[Array, Array]:
        P, Q, self.scale = _both(gramians, scale)
        self.residuals, self._bounded = np.array([P.residual, Q.residual]), P.solver == Q.solver == "dense"
        return P.factor, Q.factor

    def _blend(self, points: Any, solver: str) -> tuple[Array, Array]:
        """Sum the linear Gramians at several inputs, each pair scaled to a largest Hankel value of 1."""
        if not isinstance(points, list | tuple | np.ndarray) or not len(points):
            raise ArgumentError("points must be a list of inputs, each as for about=.")
        pairs, self._about = [], self._sys._point(points[0], "points")
        for point in points:
            P, Q = Gramians(self._sys, point, 1, solver).both(1.0)
            self.residuals = np.maximum(self.residuals, [P.residual, Q.residual])
            weighed = self._sys._weigh(P.factor)
            size, top = np.sqrt(abs(np.sum(P.factor * weighed))) or 1.0, norm2(Q.factor.T @ weighed) or 1.0
            pairs.append((P.factor / size, Q.factor * size / top))
        return np.hstack([Zp for Zp, _ in pairs]), np.hstack([Zq for _, Zq in pairs])

    def _stable_factors(self, scale: float | None, terms: int | None) -> tuple[Array, Array]:
        """Set the modes that are not stable aside, and return the Gramian factors of the rest."""
        system = self._sys
        family, units = scaled_family(system, self._about)
        T, Tinv, k = split_unstable(family.A, family.discrete)
        f, V, W = (
            family.projected(T, Tinv),
            units[:, None] * T,
            system._divide((Tinv / units).T, transpose=True),
        )
        self._kept = V[:, :k], W[:, :k]
        if k == f.n:
            return V[:, k:], W[:, k:]
        # Through N, the kept modes drive the others and observe them, as further inputs and outputs would.
        B = np.hstack([f.B[k:], *(M[k:, :k] * _ratio(f.B[k:], M[k:, :k], M) for M in f.N)])
        C = np.vstack([f.C[:, k:], *(M[:k, k:] * _ratio(f.C[:, k:], M[:k, k:], M) for M in f.N)])
        rest = BilinearSS(f.A[k:, k:], [M[k:, k:] for M in f.N], B, C, dt=system.dt)
        Zp, Zq = self._factors(Gramians(rest, None, terms, "dense"), scale)
        return V[:, k:] @ Zp, W[:, k:] @ Zq

    def _order(self, order: int | None, tol: float | None) -> int:
        if (order is None) == (tol is None):
            raise ArgumentError("Pass either order or tol; reducespec(sys).plot() helps to choose.")
        kept = self._kept[0].shape[1]
        if not self.max_order:
            raise ArgumentError("No state is both reachable and observable: the system is the static gain D.")
        if tol is not None:
            tails = 2 * np.append(np.cumsum(self.hsv[::-1])[::-1], 0.0)
            least = tails[self.max_order] + (_ROUND_OFF + self.residuals.max()) * tails[kept] * (
                self.max_order < self._sys.nstates
            )
            if positive(tol, "tol") < least:
                raise ArgumentError(
                    f"tol={tol:g} cannot be met: the values are resolved only to {least:.2g}. Raise tol."
                )
            return max(int(np.argmax(tails <= tol)), 1)
        order = whole(order, "order", 1, self._sys.nstates)
        if order < kept:
            raise ArgumentError(
                f"order={order} cannot be met: {kept} modes are not stable and must be kept. Pass order >= {kept}."
            )
        if order > self.max_order:
            raise ArgumentError(
                f"order={order} cannot be met: only {self.max_order} states are both reachable and observable "
                f"above round-off. Pass order <= {self.max_order}."
            )
        return order

    def _bases(self, order: int) -> tuple[Array, Array]:
        rest = order - self._kept[0].shape[1]
        V, W = (np.hstack([kept, Z @ mix[:, :rest]]) for kept, (Z, mix) in zip(self._kept, self._sides, strict=True))
        return V, np.linalg.solve(W.T @ self._sys._weigh(V), W.T).T

    def _residualised(self, V: Array, W: Array) -> BilinearSS:
        """Let the dropped states settle at once. This is truncation of the system with s replaced by 1/s."""
        sys, (Vk, Wk), k = self._sys, self._kept, self._kept[0].shape[1]
        A, E = sys._frozen(self._about), identity_like(sys.A) if sys.E is None else sys.E
        A = A - E if sys.dt else A
        kept = Wk.T @ (A @ Vk)
        if k:  # move the kept poles, so that the stable part can be inverted
            A = dense(A) - (E @ Vk) @ (kept + la.norm(sys._divide(A), 1) * np.eye(k)) @ (E.T @ Wk).T
        factors, B, C = LU(A), dense(sys.B), dense(sys.C)
        right, left = factors.solve(E @ V[:, k:]), factors.solve(E.T @ W[:, k:], transpose=True)
        slow = np.linalg.inv(W[:, k:].T @ (E @ right))
        V, W = np.hstack([Vk, right @ slow]), np.hstack([Wk, left @ slow.T])
        steady = factors.solve(B - (E @ Vk) @ (Wk.T @ B))
        reduced = sys._projected(V, W, D=sys.D - C @ steady + (C @ right) @ (W[:, k:].T @ B))
        frozen = la.block_diag(kept, slow) + bool(sys.dt) * np.eye(V.shape[1])
        return reduced.replace(A=frozen - (reduced._frozen(self._about) - reduced.A))

    def _reduce(self, order: int) -> BilinearSS:
        V, W = self._bases(order)
        residualise = self.method == "matchdc" and order < self._sys.nstates
        reduced = self._residualised(V, W) if residualise else self._sys._projected(V, W)
        linear = self._bounded and all(is_zero(M) for M in self._sys.N)
        finite = self.hsv[np.isfinite(self.hsv)]
        doubt = (_ROUND_OFF + self.residuals.max()) * finite.sum()
        bound = float(2 * (self.hsv[order:].sum() + doubt)) if linear or self.method == "polytopic" else None
        return attach(self._sys, reduced, self.method, self.hsv, V, W, self.scale, self._about, self.residuals, bound)

    def getrom(self, order: int | None = None, *, tol: float | None = None) -> Any:
        """Return the reduced model of this order or tolerance, as `balred` does."""
        return same_kind(self._given, self._reduce(self._order(order, tol)))

    def plot(self, ax: Any = None) -> Any:
        """Plot the Hankel singular values, and return the Matplotlib axes."""
        return plot_hankel_values(ax, self.hsv, None)

    def __repr__(self) -> str:
        return f"<ReductionSpec: {self.method}, {self._sys.nstates} states, orders up to {self.max_order}>"


def _ratio(reference: Array, part: Array, whole: Array) -> float:
    """The factor that gives `part` the size of `reference`, or zero if it is round-off."""
    size = la.norm(part)
    return (la.norm(reference) or 1.0) / size if size > 1e-12 * la.norm(whole) else 0.0


def reducespec(
    sys: Any,
    *,
    method: str = "truncate",
    scale: float | None = None,
    about: Any = None,
    terms: int | None = None,
    solver: str | None = None,
    points: Any = None,
) -> ReductionSpec:
    """Compute the Gramians P and Q once, to look at ``hsv = sqrt(eig(P E' Q E))`` and take many orders.

    The arguments are those of `balred`.

    Returns
    -------
    ReductionSpec

    Examples
    --------
    >>> spec = bc.reducespec(bc.models.example1())
    >>> spec.getrom(2).nstates, spec.getrom(tol=1.0).nstates
    (2, 3)
    """
    return ReductionSpec(sys, method=method, scale=scale, about=about, terms=terms, solver=solver, points=points)


def balred(
    sys: Any,
    order: int | None = None,
    *,
    tol: float | None = None,
    method: str = "truncate",
    scale: float | None = None,
    about: Any = None,
    terms: int | None = None,
    solver: str | None = None,
    points: Any = None,
) -> Any:
    """Reduce a model by balancing: ``Ar = W'AV, Nr_i = W'N_i V, Br = W'B, Cr = CV``.

    V and W hold the directions that are both most reachable and most observable. Modes of A
    that are unstable or integrating are kept. Names, roles, bounds and dt carry over.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    order : int, optional
    tol : float, optional
        In place of `order`: the least order at which twice the sum of the dropped Hankel values
        is at most tol. That sum bounds the error only where ``.reduction.error_bound`` is given.
    method : {"truncate", "matchdc", "polytopic"}
        "matchdc" keeps the static gain at ``u = about``, and changes D. "polytopic" keeps quadratic
        stability and bounds the L2 error for all inputs within bounds, by SDPs, for small models.
    scale : float, optional
        As in `gram`. If the Gramians do not exist, one is chosen, with a warning.
    about, terms
        As in `gram`. The reduced model still takes the physical input.
    solver : str, optional
        As in `gram`; for the polytopic method, as in `l2gain`.
    points : list, optional
        Inputs, each as for `about`. The linear Gramians at all of them are balanced together, each
        counting the same. This suits inputs that range over decades, and has no error bound.

    Returns
    -------
    BilinearSS or control.StateSpace
        The same type as `sys`. Its ``reduction`` is a `Reduction`.

    Examples
    --------
    >>> small = bc.balred(bc.models.example1(), 2)
    >>> small.nstates, small.targets, small.reduction.V.shape
    (2, ['z[0]'], (4, 2))
    """
    if order is not None:
        whole(order, "order", 1, as_bilinear(sys).nstates)
    return reducespec(sys, method=method, scale=scale, about=about, terms=terms, solver=solver, points=points).getrom(
        order, tol=tol
    )


def balreal(sys: Any, *, scale: float | None = None, about: Any = None, terms: int | None = None) -> Any:
    """Return the realisation whose Gramians are both ``diag(hsv)``.

    States that are not reachable or not observable have no such coordinates, and are dropped
    with a warning. The arguments and the result are as in `balred`.

    Examples
    --------
    >>> balanced = bc.balreal(bc.models.example1())
    >>> np.allclose(bc.gram(balanced, "c"), np.diag(balanced.reduction.hsv))
    True
    """
    spec = reducespec(sys, scale=scale, about=about, terms=terms)
    result = spec.getrom(max(spec.max_order, 1))
    if dropped := spec._sys.nstates - spec.max_order:
        warn(f"{dropped} states are not reachable or not observable above round-off, and were dropped.")
    return result
