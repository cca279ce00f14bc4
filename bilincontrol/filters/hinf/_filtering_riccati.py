"""The H-infinity filtering Riccati equation, with D-G scalings.

An observer's problem is the dual of full-information control (Doyle, Glover, Khargonekar and
Francis, IEEE Trans. Automat. Control 34, 1989). For an LFT from [p; d] to [q; y; z], the dual
scalings (X, Sigma) and the number g = 1 / gamma^2 enter the equation's weights linearly:

    M = [Bp; Dp] X [Bp; Dp]' + g [Bd; Dd] [Bd; Dd]' + (Sigma between p and q) - diag(0, X, 0, I).

A filter without feedthrough reaches the gain gamma exactly when the equation with this weight has
a stabilising solution Y >= 0, and its quadratic term is negative on the rows of q and z. With
feedthrough, the Schur complement of the rows of y takes the place of that block.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ...certificates._lft import LFT
from ...certificates._scalings import Scalings
from ...numerics._arrays import Array, sym
from ...numerics._definite import is_positive
from ...numerics._riccati import Popov, scaled_solve

# Y may be singular, so round-off can make an eigenvalue negative: by this much of the largest one, plus this much of
# the size that Y would have without any sensor.
_NEGATIVE_BY_ROUND_OFF = 1e-9
_ZERO_BY_ROUND_OFF = 1e-13

_COSTLY_STATES = 120  # above this, the hundreds of equations of a search to full accuracy take more than ten seconds


@dataclass(frozen=True)
class Solution:
    """The stabilising solution, and its gain, with a row for each of [q; y; z]. The rows for y are -G'."""

    Y: Array
    K: Array


def is_costly(lft: LFT) -> bool:
    """Whether a search should trade its last digits for fewer equations."""
    return lft.n > _COSTLY_STATES


def solve_filtering(
    lft: LFT, sensors: int, dual: Scalings, g: float, shrink: float = 1.0, *, feedthrough: bool = False
) -> Solution | None:
    """Solve the equation if an observer reaches the gain g^-1/2, with the parameters' range divided by shrink^1/2."""
    n, k = lft.n, lft.k
    targets = len(lft.C) - k - sensors
    from_p, from_d = np.hsplit(np.vstack([lft.B, lft.D]), [k])
    q = slice(n, n + k)
    M = from_p @ dual.D @ from_p.T + g * from_d @ from_d.T
    M[:, q] += from_p @ dual.S
    M[q] += (from_p @ dual.S).T
    M[n:, n:] -= la.block_diag(shrink * dual.D, np.zeros((sensors, sensors)), np.eye(targets))
    form = Popov(lft.A.T, lft.C.T, sym(M[:n, :n]), M[:n, n:], sym(M[n:, n:]), lft.discrete)
    Y = form.solve()
    if Y is None:
        return None
    unmeasured = np.r_[:k, k + sensors : len(lft.C)]
    curvature = form.curvature(Y)
    if feedthrough:
        y = slice(k, k + sensors)
        curvature = sym(curvature - curvature[:, y] @ scaled_solve(curvature[y, y], curvature[y]))
    if not is_positive(-curvature[np.ix_(unmeasured, unmeasured)]):
        return None
    eigenvalues = np.linalg.eigvalsh(Y)
    change = lft.A - np.eye(n) if lft.discrete else lft.A
    unobserved_size = g * la.norm(lft.B) ** 2 / la.norm(change)
    if eigenvalues[0] < -_NEGATIVE_BY_ROUND_OFF * eigenvalues[-1] - _ZERO_BY_ROUND_OFF * unobserved_size:
        return None
    return Solution(Y, form.gain(Y))
