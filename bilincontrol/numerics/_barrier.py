"""What the package's interior-point methods share: a Newton step, and a line search along it.

They minimise a linear cost less the log determinants of some matrices that are affine in the
unknowns (Boyd and Vandenberghe, Convex Optimization, 2004, chapter 11).
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from ._arrays import Array

_STEP_LENGTHS = 2.0 ** np.arange(1, -14, -1)
_WALL_SHARES = np.array([0.5, 0.7, 0.85])  # of the way to the boundary; a point nearer to it is slow to leave


def newton_solver(hessian: Array, ridge: float) -> Callable[[Array], Array]:
    """The map from a gradient to the Newton step. Raises LinAlgError if the Hessian is not definite.

    Only the Hessian's upper triangle is read, and it is overwritten. `ridge`, times the number of unknowns,
    is added to it after scaling to a unit diagonal: for directions that no inequality feels.
    """
    unit = 1 / np.sqrt(np.maximum(np.diag(hessian), np.finfo(float).tiny))
    hessian *= unit
    hessian *= unit[:, None]
    hessian[np.diag_indices(len(unit))] += ridge * len(unit)
    # The transpose is in LAPACK's order, so nothing is copied.
    factor = la.cho_factor(hessian.T, lower=True, overwrite_a=True, check_finite=False)
    return lambda gradient: -unit * la.cho_solve(factor, unit * gradient, check_finite=False)


def best_length(slope: float, cones: list[tuple[Array, Array]]) -> float:
    """The length t with the least slope * t - sum log det(M + t dM), or zero if none is lower than the start.

    Each cone is a pair (M, dM) of Hermitian matrices, or of stacks of them.
    """
    rates = []
    for M, change in cones:
        try:
            whitener = np.linalg.inv(np.linalg.cholesky(M))
        except np.linalg.LinAlgError:
            return 0.0
        rates.append(np.linalg.eigvalsh(whitener @ change @ whitener.conj().swapaxes(-1, -2)).ravel())
    rate = np.concatenate(rates)
    wall = 1 / max(-rate.min(), 1 / _STEP_LENGTHS[0])
    lengths = np.r_[0.0, _WALL_SHARES * wall, _STEP_LENGTHS[_WALL_SHARES.max() * wall > _STEP_LENGTHS]]
    return float(lengths[np.argmin(slope * lengths - np.log1p(np.outer(lengths, rate)).sum(axis=1))])
