"""Minimal realisations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg as la

from ..analysis._gramian_solver import scaled_family
from ..errors import ArgumentError
from ..numerics._arrays import Array, nonzero
from ..support._arguments import positive, require_dense_size
from ..systems._bilinear import as_bilinear, same_kind
from ._result import Reduction


def _invariant_span(start: Array, maps: Sequence[Array], tol: float) -> Array:
    """An orthonormal basis of the least subspace that holds `start` and that the maps keep."""
    maps = [M / (np.abs(M).sum(axis=0).max(initial=0.0) or 1.0) for M in maps]
    basis, new = start[:, :0], start / nonzero(la.norm(start, axis=0))
    while new.size and basis.shape[1] < len(basis):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        left, values, _ = np.linalg.svd(new, full_matrices=False)
        found = left[:, values > tol][:, : len(basis) - basis.shape[1]]
        found = np.linalg.qr(found - basis @ (basis.T @ found))[0]
        basis, new = np.hstack([basis, found]), np.hstack([M @ found for M in maps])
    return basis


def minreal(sys: Any, tol: float = 1e-10) -> Any:
    """Remove the states that no input reaches or no output sees. The response from rest is unchanged.

    The reachable space is the least one that holds the columns of B and that A and every N_i map
    into itself; the observable space is its dual. Stability is not needed.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    tol : float
        A direction weaker than this, relative to the scaled matrices, counts as absent.

    Returns
    -------
    BilinearSS or control.StateSpace
        The same type as `sys`. A minimal system keeps its coordinates.

    Examples
    --------
    >>> plant = bc.models.example1()
    >>> bc.minreal(plant + plant).nstates
    4
    """
    system = as_bilinear(sys).replace()
    require_dense_size(system.nstates, "minreal", "Use balred with a small tol.")
    about = np.zeros(system.ninputs)
    f, scale = scaled_family(system, about)
    # A shift keeps the subspaces, and stops a finely sampled A from looking like the identity.
    maps = [f.A - f.discrete * np.eye(f.n), *f.N]
    reached = _invariant_span(f.B, maps, positive(tol, "tol"))
    C = f.C / nonzero(la.norm(f.C, axis=1))[:, None] @ reached
    seen = _invariant_span(C[la.norm(C, axis=1) > tol].T, [reached.T @ M.T @ reached for M in maps], tol)
    if not seen.size:
        raise ArgumentError("No state is both reachable and observable: the system is the static gain D.")
    basis, scale = (np.eye(f.n), np.ones(f.n)) if seen.shape[1] == f.n else (reached @ seen, scale)
    V, W = scale[:, None] * basis, system._divide(basis / scale[:, None], transpose=True)
    result = system.replace() if seen.shape[1] == f.n else system._projected(V, W)
    models = (system, result.replace())
    result.reduction = Reduction(
        "minreal",
        np.zeros(0),
        V,
        W,
        1.0,
        about,
        np.zeros(2),
        None,
        system._bilinear,
        system.dt,
        system.E,
        models,
    )
    return same_kind(sys, result)
