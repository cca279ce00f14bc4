"""Minimal realisations."""

import numpy as np
import scipy.linalg as la

from ..analysis._gramian_solver import scaled_system
from ..numerics._arrays import Array, nonzero
from ..numerics._subspaces import invariant_span
from ..support._arguments import positive, require_dense_size
from ..systems._bilinear import Plant, as_bilinear, projected, same_kind, view_of
from ..systems._lpv import LPVSystem
from ..systems._seal import Seal
from ._claims import ErrorClaims
from ._result import Reduction


def _minimal_basis(system: LPVSystem, tol: float) -> Array:
    """An orthonormal basis of the observable part of the reachable space."""
    A = system.A.offset
    if system.discrete:  # a shift keeps the subspaces, and stops a finely sampled A from looking like the identity
        A = A - np.eye(system.n)
    maps = [A, *system.N]
    reachable = invariant_span(np.hstack(system.B.coefficients()), maps, tol)
    C = np.vstack(system.C.coefficients())
    C = C / nonzero(la.norm(C, axis=1))[:, None] @ reachable
    C = C[la.norm(C, axis=1) > tol]  # an output that sees only unreachable states leaves round-off here
    observable = invariant_span(C.T, [reachable.T @ M.T @ reachable for M in maps], tol)
    return reachable @ observable


def minreal(sys: Plant, tol: float = 1e-10) -> Plant:
    """Remove the states that no input reaches or no output sees. The response from rest is unchanged.

    The reachable space is the least one that holds the columns of B and of every Bu_i, and that A
    and every N_i map into itself; the observable space is its dual, from C and Cu. So the response
    of ``sys.freeze(u)`` is unchanged too, at every u. Stability is not needed.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    tol : float
        A direction weaker than this, relative to the scaled matrices, counts as absent.

    Returns
    -------
    BilinearSS or control.StateSpace
        The same type as `sys`. A minimal system keeps its coordinates. If no state is left, it is the static gain D.

    Raises
    ------
    SizeError
        Above 5000 states.

    See Also
    --------
    balred : Also removes states that matter little.

    References
    ----------
    P. D'Alessandro, A. Isidori and A. Ruberti, "Realization and structure theory of bilinear
    dynamical systems", SIAM J. Control 12, 1974.

    Examples
    --------
    >>> plant = bc.models.example1()
    >>> bc.minreal(plant + plant).nstates
    4
    """
    full = as_bilinear(sys)
    view = view_of(full)
    require_dense_size(view.n, "minreal", "Use balred with a small tol.")
    origin = np.zeros(full.ninputs)
    system, units = scaled_system(view, origin)
    basis = _minimal_basis(system, positive(tol, "tol"))
    if basis.shape[1] == view.n:
        V = np.eye(view.n)
        W = view.mass.solve(np.eye(view.n), transpose=True)
        result = same_kind(sys, full.replace())
    else:
        V = units[:, None] * basis
        W = view.mass.solve(basis / units[:, None], transpose=True)
        result = same_kind(sys, projected(full, V, W))
    result.reduction = Reduction(
        method="minreal",
        hsv=np.zeros(0),
        V=V,
        W=W,
        scale=1.0,
        about=origin,
        residuals=np.zeros(2),
        _mass=view.mass.E,
        _claims=ErrorClaims(result, sys, Seal(sys), view.bilinear, l2_bound=None),
    )
    return result
