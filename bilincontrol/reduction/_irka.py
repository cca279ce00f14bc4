"""The bilinear iterative rational Krylov algorithm, for a locally least H2 error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg as la

from ..analysis._gramian_solver import Gramians
from ..errors import SolverError, StabilityError, warn
from ..numerics._arrays import Array, Matrix, dense
from ..numerics._lyapunov import fixed_point
from ..numerics._pencil import LU, identity_like
from ..numerics._scaling import balancing
from ..support._arguments import positive, whole
from ..support._jobs import progress
from ..systems._bilinear import BilinearSS, same_kind
from ._balancing import ReductionSpec
from ._result import attach


class _Sylvester:
    """A X + E X Ar' + sum N X Nr' + F = 0 (A X Ar' - E X + ... in discrete time), and its transpose."""

    def __init__(self, A: Matrix, E: Matrix, Ar: Array, discrete: bool) -> None:
        poles, self._shapes = np.linalg.eig(Ar)
        self._inverse = np.linalg.inv(self._shapes)
        shifts = [pole if pole.imag else pole.real for pole in poles]
        self._factors = [None if s.imag < 0 else LU(s * A - E if discrete else A + s * E) for s in shifts]

    def _linear(self, F: Matrix, dual: bool) -> Array:
        into, back = (self._shapes, self._inverse) if dual else (self._inverse.T, self._shapes.T)
        X = (F @ into).astype(complex)
        for j, factors in enumerate(self._factors):
            # LAPACK lists a complex pair together, and the second solve is the conjugate of the first.
            X[:, j] = X[:, j - 1].conj() if factors is None else -factors.solve(X[:, j], dual)
        return (X @ back).real

    def solve(self, F: Array, pairs: Sequence[tuple[Matrix, Array]], dual: bool) -> Array:
        def coupled(X: Array) -> Array:
            return self._linear(sum(N.T @ X @ Nr if dual else N @ X @ Nr.T for N, Nr in pairs), dual)

        first = self._linear(F, dual)
        return fixed_point(coupled, first, 1e-12)[0] if pairs else first


def _balanced(sys: BilinearSS, V: Array, W: Array, about: Array, scale: float) -> tuple[Array, Array, float]:
    """The same projection in the reduced model's balanced coordinates, and that model's squared H2 norm."""
    W = np.linalg.solve(W.T @ sys._weigh(V), W.T).T
    reduced = sys._projected(V, W)
    gramians = Gramians(reduced, about)
    Zp, Zq = (gramians.info(dual, scale).factor for dual in (False, True))
    _, T, Tinv = balancing(Zp, Zq, 1e-14)
    if T.shape[1] < V.shape[1]:
        raise np.linalg.LinAlgError("the reduced model is not minimal")
    return V @ T, W @ Tinv.T, float(la.norm(reduced.C @ Zp) ** 2)


def birka(
    sys: Any,
    order: int,
    *,
    scale: float | None = None,
    about: Any = None,
    tol: float = 1e-6,
    maxiter: int = 200,
) -> Any:
    """Reduce a model towards a stationary point of ``h2norm(sys - reduced)``.

    Starting from `balred`, each round projects on the solutions of
    ``A X + E X Ar' + sum_i N_i X Nr_i' + B Br' = 0`` and of its dual. The best round is
    returned, so the H2 error is never above that of the balanced model.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    order : int
    scale, about
        As in `balred`. The H2 error is the one at this scale and input.
    tol : float
        Stop when no pole moves by more than this fraction.
    maxiter : int
        Stop after this many rounds, with a warning.

    Returns
    -------
    BilinearSS or control.StateSpace
        The same type as `sys`. Its ``reduction`` is a `Reduction`.

    Examples
    --------
    >>> plant = bc.models.example1()
    >>> bc.birka(plant, 2).reduction.h2_error < bc.balred(plant, 2).reduction.h2_error
    True
    """
    tol, maxiter = positive(tol, "tol"), whole(maxiter, "maxiter")
    spec = ReductionSpec(sys, scale=scale, about=about)
    if np.isinf(spec.hsv).any():
        raise StabilityError("The H2 error needs a stable A. Pass about=, or use balred, which keeps unstable modes.")
    full, point, s = spec._sys, spec._about, spec.scale
    A, E = full._frozen(point), identity_like(full.A) if full.E is None else full.E
    V, W = best = spec._bases(spec._order(order, None))
    least, poles, settled = np.inf, np.full(order, np.inf), False
    with progress("IRKA") as bar:
        for done in range(maxiter):
            try:
                V, W, size = _balanced(full, V, W, point, s)
            except (StabilityError, SolverError, np.linalg.LinAlgError):
                size = np.inf  # such a round cannot be the result, but the next may be
            try:
                W = np.linalg.solve(W.T @ full._weigh(V), W.T).T
                reduced = full._projected(V, W)
                Ar, pairs = (
                    reduced._frozen(point),
                    [(s * full.N[i], s * reduced.N[i]) for i in full._bilinear],
                )
                equation = _Sylvester(A, E, Ar, bool(full.dt))
                X = equation.solve(dense(full.B) @ reduced.B.T, pairs, False)
                Y = equation.solve(dense(full.C).T @ reduced.C, pairs, True)
            except np.linalg.LinAlgError:
                break
            # This is the squared H2 error, less a constant. A gain within its round-off does not count.
            cost = size - 2 * float(np.sum((full.C @ X) * reduced.C))
            if np.isfinite(cost) and cost < least - 1e-11 * size:
                least, best = cost, (V, W) if done else best
            old, poles = poles, np.linalg.eigvals(Ar) - bool(full.dt)
            if settled := bool(np.all(np.abs(poles[:, None] - old).min(axis=1) <= tol * np.abs(poles))):
                break
            V, W = la.qr(X, mode="economic")[0], la.qr(Y, mode="economic")[0]
            bar.update()
    if not settled:
        warn(f"birka did not converge in {done + 1} rounds. The best is returned, and is no worse than balred's model.")
    return same_kind(sys, attach(full, full._projected(*best), "birka", spec.hsv, *best, s, point, spec.residuals))
