"""Stationary second moments of linear systems whose matrices jump with a reversible Markov chain.

The systems are in delta form (see `_delta`). Let X_i be the mean of x y' while the chain is at
level i, where x has the dynamics F_i and y has A_i. Then

    F_i X_i + X_i A_i' + h F_i X_i A_i' + Q_i + sum_j R_ij X_j = 0,      R = (I - P^-1) / h,

for the transition matrix P. In continuous time R is the chain's generator. See Costa, Fragoso and
Marques, Discrete-Time Markov Jump Linear Systems, 2005, chapter 3.

Stacks have the level as their first axis.
"""

import numpy as np
import scipy.linalg as la
from scipy.sparse.linalg import LinearOperator, gmres

from ._arrays import Array, sym
from ._delta import growth_rates
from ._lyapunov import Lyapunov

_WELL_CONDITIONED = 1e7  # eigenvectors up to this condition number leave a solution nine digits

# An expected error can be a millionth of the moments that it is the difference of.
_TOLERANCE = 1e-12
_GMRES_DEPTH = 60
_GMRES_CYCLES = 5
_NEGATIVE_MOMENT = 1e-6  # of the largest one; far more than that tolerance leaves


def transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


class Modes:
    """The eigenvalues and eigenvectors of a stack of small matrices. Raises LinAlgError if one is nearly defective."""

    def __init__(self, F: Array) -> None:
        self.poles, self.right = np.linalg.eig(F)
        self.left = np.linalg.inv(self.right)
        if np.abs(self.left).max(initial=0.0) > _WELL_CONDITIONED:
            raise np.linalg.LinAlgError("nearly defective")


class RedrawnSylvester:
    """Solves the equation directly, for a chain that redraws its level from `shares` at one rate.

    There R_ij = rate (shares_j - [i = j]), so the levels are coupled through their mean alone. Each
    level's equation is solved row by row in the eigenvectors of F, which is the small matrix, and
    one dense system gives the mean. A may be defective.
    """

    def __init__(self, F: Modes, A: Array, shares: Array, rate: float, h: float) -> None:
        self._F = F
        self._shares = shares
        self._rate = rate
        poles = F.poles[:, :, None, None]
        r, n = F.poles.shape[1], A.shape[1]
        self._resolvents = np.linalg.inv((rate - poles) * np.eye(n) - (1 + h * poles) * A[:, None])
        # The mean of the levels' solution operators is a sum of Kronecker products, projector times resolvent.
        projectors = shares[:, None, None, None] * transposed(F.right)[:, :, :, None] * F.left[:, :, None, :]
        projectors = projectors.reshape(-1, r * r).T
        resolvents = self._resolvents.reshape(-1, n * n)
        mean = np.hstack([projectors.real, -projectors.imag]) @ np.vstack([resolvents.real, resolvents.imag])
        mean = mean.reshape(r, r, n, n).transpose(0, 2, 1, 3).reshape(r * n, r * n)
        self._factors, self._pivots, singular = la.lapack.dgetrf(np.eye(r * n) - rate * mean)
        if singular:
            raise np.linalg.LinAlgError("no stationary moments")

    def _by_level(self, Q: Array, adjoint: bool) -> Array:
        F = self._F
        if adjoint:
            rows = (transposed(F.right) @ Q)[:, :, None, :] @ self._resolvents
            return (transposed(F.left) @ rows[:, :, 0]).real
        rows = self._resolvents @ (F.left @ Q)[:, :, :, None]
        return (F.right @ rows[..., 0]).real

    def solve(self, Q: Array, *, adjoint: bool = False) -> Array:
        """X for the sources Q. With `adjoint`, the same for F' and A'."""
        alone = self._by_level(Q, adjoint)
        mean = self._shares @ alone.reshape(len(Q), -1)
        mean = la.lapack.dgetrs(self._factors, self._pivots, mean, trans=int(adjoint))[0]
        return alone + self._by_level(self._rate * mean.reshape(Q.shape[1:]), adjoint)


class DeltaLyapunov:
    """Solves F X + X F' + h F X F' - shift X + Q = 0. Raises LinAlgError if X would not be a stationary moment."""

    def __init__(self, F: Array, h: float, shift: float = 0.0) -> None:
        # The shift amounts to dividing the step I + h F by `root`.
        root = np.sqrt(1 + h * shift)
        shifted = (F - shift / (1 + root) * np.eye(len(F))) / root
        if growth_rates(np.linalg.eigvals(shifted), h).max() >= 0:
            raise np.linalg.LinAlgError("not stable")
        cayley = np.linalg.inv(np.eye(len(F)) + h / 2 * shifted)
        self._into = cayley / root
        self._solver = Lyapunov(cayley @ shifted)

    def solve(self, Q: Array) -> Array:
        return self._solver.solve(sym(self._into @ Q @ self._into.T))


def stationary_means(F: Array, forcing: Array, rates: Array) -> Array:
    """The mean of x at each level, for x' = F_i x + forcing_i."""
    if not forcing.any():
        return np.zeros_like(forcing)
    operator = la.block_diag(*F) + np.kron(rates, np.eye(F.shape[1]))
    return np.linalg.solve(operator, -forcing.ravel()).reshape(forcing.shape)


def stationary_moments(F: Array, Q: Array, shares: Array, rates: Array, h: float) -> Array:
    """X for A = F and any chain, by GMRES. The states should be scaled alike.

    The preconditioner solves each level alone, which is exact for rare jumps. It then corrects the
    mean by the mean system, which is exact for frequent ones. Raises LinAlgError if the
    system is not stable in the mean square.
    """
    levels = [DeltaLyapunov(Fi, h, -rate) for Fi, rate in zip(F, np.diag(rates), strict=True)]
    try:
        mean_system = DeltaLyapunov(np.tensordot(shares, F, 1), h)
    except np.linalg.LinAlgError:
        mean_system = None

    def decay(X: Array) -> Array:
        FX = F @ X
        return -(FX + transposed(FX) + h * FX @ transposed(F) + np.tensordot(rates, X, 1))

    def approximate_solution(sources: Array) -> Array:
        X = np.array([level.solve(source) for level, source in zip(levels, sources, strict=True)])
        if mean_system is not None:
            X += mean_system.solve(np.tensordot(shares, sources - decay(X), 1))
        return X

    def preconditioned(flat: Array) -> Array:
        return approximate_solution(decay(flat.reshape(Q.shape))).ravel()

    def solve(sources: Array) -> Array:
        first = approximate_solution(sources).ravel()
        operator = LinearOperator((Q.size, Q.size), preconditioned, dtype=float)
        flat = gmres(operator, first, first, rtol=_TOLERANCE, restart=_GMRES_DEPTH, maxiter=_GMRES_CYCLES)[0]
        X = flat.reshape(Q.shape)
        return (X + transposed(X)) / 2

    X = solve(Q)
    # An unstable system has a solution too, but no positive one. Q may be all round-off, so Q = I decides.
    if _is_indefinite(X) and _is_indefinite(solve(np.broadcast_to(np.eye(Q.shape[1]), Q.shape))):
        raise np.linalg.LinAlgError("not stable in the mean square")
    return X


def _is_indefinite(X: Array) -> bool:
    values = np.linalg.eigvalsh(X)
    return bool(values.min() < -_NEGATIVE_MOMENT * values.max())
