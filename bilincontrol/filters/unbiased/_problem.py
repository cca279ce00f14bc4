"""The data of an unbiased filtering problem, and their scaling."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la

from ...analysis._estimation import bilinear_positions, seen_by_filter
from ...errors import ArgumentError
from ...numerics._arrays import Array, nonzero
from ...numerics._scaling import if_needed, state_scale
from ...runtime._base import require_roles
from ...support._arguments import dense_matrix, positive, real_array, require_dense_size
from ...systems._bilinear import BilinearSS
from ...systems._signals import box

_MAX_STATES = 500


@dataclass(frozen=True)
class NormBounded:
    """Uncertainty ``p_i = Delta_i(t) q_i``, with each Delta_i diagonal and its entries in [-1, 1].

    ``q_0 = Ex[0] x + Ew w`` and ``q_i = Ex[i] x``. The right side of ``E x' = ...`` gains
    ``Mx[0] p_0 + sum_i u_i Mx[i] p_i``, and the sensors gain ``My p_0``.

    Parameters
    ----------
    Mx, Ex : array or list of arrays
        For the constant term, then for each bilinear input; None, or a shorter list, for none.
    My, Ew : array, optional
        w holds all disturbances of the plant.

    Examples
    --------
    >>> plant = bc.estimation_plant(-2, 0.5, None, 1, 1, 0.5, 1, ubounds=(-1, 1))
    >>> robust = bc.unbiased_filter(plant, uncertainty=bc.NormBounded(Mx=1, Ex=0.5))
    >>> robust.gamma > bc.unbiased_filter(plant).gamma
    True
    """

    Mx: Any
    Ex: Any
    My: Any = None
    Ew: Any = None


@dataclass(frozen=True)
class Problem:
    """x' = A(u) x + G w + M(u) p, y = C x + D w + My p, z = L x + Lw w, and q = Ex x + Ew w + Kf(u) e.

    A, M and Kf list the constant term first. The error that counts is `shown @ e`, since
    raising the order adds rows to L. The known inputs' linear part cancels and is not here.
    """

    A: Array
    G: Array
    C: Array
    D: Array
    L: Array
    Lw: Array
    shown: Array
    M: Array
    My: Array
    Ex: Array
    Ew: Array
    Kf: Array
    bounds: Array
    rates: Array | None
    robust: bool

    def with_row(self, row: Array) -> "Problem":
        wider = ((0, 0), (0, 1))
        L, Lw = np.vstack([self.L, row]), np.pad(self.Lw, wider[::-1])
        return replace(self, L=L, Lw=Lw, shown=np.pad(self.shown, wider), Kf=np.pad(self.Kf, ((0, 0), *wider)))


@dataclass(frozen=True)
class Units:
    """The size of one scaled unit of each signal, and of the scaled time's rate."""

    x: Array
    y: Array
    z: Array
    u: Array
    p: Array
    q: Array
    w: float
    error: float
    rate: float

    def scaled(self, s: Problem) -> Problem:
        x, y, z, q = (unit[:, None] for unit in (self.x, self.y, self.z, self.q))
        u, rate = self.u[:, None, None], self.rate
        return Problem(
            s.A * u * self.x / x / rate, s.G * self.w / x / rate, s.C * self.x / y, s.D * self.w / y,
            s.L * self.x / z, s.Lw * self.w / z, s.shown * self.z / self.error, s.M * u * self.p / x / rate,
            s.My * self.p / y, s.Ex * self.x / q, s.Ew * self.w / q, s.Kf * u * self.z / q,
            s.bounds / self.u[1:, None], None if s.rates is None else s.rates / self.u[1:, None] / rate, s.robust,
        )  # fmt: skip

    def with_row(self) -> "Units":
        return replace(self, z=np.append(self.z, 1.0))


def units_of(s: Problem) -> Units:
    u = np.r_[1.0, if_needed(np.abs(s.bounds).max(axis=1, initial=0.0))]
    A = s.A * u[:, None, None]
    x = if_needed(state_scale(A[0], A[1:], s.G, np.vstack([s.C, s.L])))

    def size(M: Array) -> float:
        return float(if_needed(np.array(np.abs(M).max(initial=0.0))))

    rate = size(A * x / x[:, None])
    y, z = (if_needed(la.norm(M * x, axis=1)) for M in (s.C, s.L))
    w = 1 / size(np.vstack([s.G / x[:, None] / rate, s.D / y[:, None]]))
    if s.robust:
        p = q = if_needed(la.norm(np.hstack([s.Ex * x, s.Ew * w]), axis=1))
    else:
        own = size(s.Kf * u[:, None, None] * z)
        p, q = np.full(s.M.shape[2], own), np.full(s.Kf.shape[1], own)
    return Units(x, y, z, u, p, q, w, size(z), rate)


def _pages(given: Any, name: str, count: int) -> list[Any]:
    """A matrix, or a list of up to `count` of them, as a list of `count`."""
    several = isinstance(given, list | tuple) and any(item is None or np.ndim(item) == 2 for item in given)
    pages = list(given) if several or np.ndim(given) == 3 else [given]
    if len(pages) > count:
        raise ArgumentError(
            f"{name} has {len(pages)} matrices; pass the constant term, then one for each bilinear input."
        )
    return pages + [None] * (count - len(pages))


def _uncertain(s: Problem, given: NormBounded) -> Problem:
    (count, n), outputs = s.A.shape[:2], len(s.C)
    Mx, Ex, blocks = _pages(given.Mx, "Mx", count), _pages(given.Ex, "Ex", count), []
    for i, (M, E) in enumerate(zip(Mx, Ex, strict=True)):
        if E is None and i == 0 and given.Ew is not None:
            E = np.zeros((len(dense_matrix(given.Ew, "Ew", cols=s.G.shape[1])), n))
        if E is None and M is not None:
            raise ArgumentError(f"Mx[{i}] has no Ex[{i}]; give both, or neither.")
        E = np.zeros((0, n)) if E is None else dense_matrix(E, f"Ex[{i}]", cols=n)
        blocks.append((dense_matrix(M, f"Mx[{i}]", n, len(E)), E))
    first, total = len(blocks[0][1]), sum(len(E) for _, E in blocks)
    My = np.pad(dense_matrix(given.My, "My", outputs, first), ((0, 0), (0, total - first)))
    Ew = np.pad(dense_matrix(given.Ew, "Ew", first, s.G.shape[1]), ((0, total - first), (0, 0)))
    M = la.block_diag(*(M for M, _ in blocks)).reshape(count, n, total)
    Kf = np.zeros((count, total, len(s.L)))
    return replace(s, M=M, My=My, Ex=np.vstack([E for _, E in blocks]), Ew=Ew, Kf=Kf, robust=True)


def _lipschitz(s: Problem, given: Any) -> Problem:
    (count, n), r = s.A.shape[:2], len(s.L)
    pages = _pages(
        positive(given, "lipschitz", zero=True) * np.eye(r) if np.isscalar(given) else given,
        "lipschitz",
        count,
    )
    first = next((real_array(page, "lipschitz") for page in pages if page is not None), np.zeros((r, r)))
    if np.atleast_2d(first).shape[1] != r:
        raise ArgumentError(
            f"lipschitz must have a column for each of the {r} targets. A nonlinearity may depend only on them; "
            "make every state that it reads a target."
        )
    rows = len(np.atleast_2d(first))
    Kf = np.array([dense_matrix(page, f"lipschitz[{i}]", rows, r) for i, page in enumerate(pages)])
    if not Kf.any():
        return s
    M = np.concatenate([np.eye(n)[None], np.zeros((count - 1, n, n))])
    return replace(s, M=M, My=np.zeros((len(s.C), n)), Ex=np.zeros((rows, n)), Ew=np.zeros((rows, s.G.shape[1])), Kf=Kf)


def _rates(plant: BilinearSS, given: Any) -> Array:
    pairs = box(given, "rate_bounds", plant.input_labels, [plant._bilinear])
    if sorted(pairs) != plant._bilinear:
        raise ArgumentError(f"rate_bounds needs a (low, high) for each of {plant.bilinear_inputs}, and no others.")
    rates = np.array([pairs[i] for i in plant._bilinear]).reshape(-1, 2)
    if np.any(rates[:, 0] > 0) or np.any(rates[:, 1] < 0):
        raise ArgumentError("rate_bounds must contain 0: an input that always rises cannot stay within its bounds.")
    return rates


def problem_of(
    plant: BilinearSS, bounds: Array, rate_bounds: Any = None, lipschitz: Any = None, uncertainty: Any = None
) -> Problem:
    if plant.dt:
        raise ArgumentError("Unbiased filters are for continuous time; for a discrete plant, use hinf_bilinear_filter.")
    require_dense_size(plant.nstates, "An unbiased filter", "Use hinf_bilinear_filter.", _MAX_STATES)
    require_roles(plant)
    bilinear_positions(plant)
    f, k, n = seen_by_filter(plant, bounds), len(plant._known), plant.nstates
    (C, L), (D, Lw) = (np.split(M[k:], [len(plant._sensors)]) for M in (f.C, f.D[:, plant._disturbances]))
    rows = L * state_scale(f.A, f.N, f.B, f.C)
    if np.linalg.matrix_rank(rows / nonzero(la.norm(rows, axis=1))[:, None], tol=1e-10) < len(L):
        raise ArgumentError("L does not have full row rank: a target is zero or a combination of the others. Drop it.")
    count, r, rates = len(f.N) + 1, len(L), None if rate_bounds is None else _rates(plant, rate_bounds)
    none = np.zeros((count, n, 0)), C[:, :0], L[:0], D[:0], np.zeros((count, 0, r))
    s = Problem(
        np.array([f.A, *f.N]),
        f.B[:, plant._disturbances],
        C,
        D,
        L,
        Lw,
        np.eye(r),
        *none,
        bounds,
        rates,
        False,
    )
    if uncertainty is None:
        return s if lipschitz is None else _lipschitz(s, lipschitz)
    if not isinstance(uncertainty, NormBounded):
        raise ArgumentError("uncertainty must be a NormBounded(Mx, Ex, My, Ew).")
    if lipschitz is not None:
        raise ArgumentError(
            "A Lipschitz term cannot be combined with uncertainty, where the plant's own state would need a bound "
            "on f. Pass one of them."
        )
    if f.B[:, plant._known].any():
        raise ArgumentError(
            "With uncertainty the error depends on the state, so a known input that enters through B disturbs it. "
            "List that input among the disturbances; gamma then covers it."
        )
    s = _uncertain(s, uncertainty)
    return replace(s, M=np.array([plant._divide(M) for M in s.M]))
