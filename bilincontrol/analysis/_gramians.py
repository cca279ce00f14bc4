"""Gramians, Hankel singular values and the H2 norm."""

from typing import Any

import numpy as np

from ..numerics._arrays import Array
from ..support._arguments import choice, positive, require_dense_size
from ..systems._bilinear import as_bilinear
from ._gramian_solver import GramianInfo, Gramians

__all__ = ["GramianInfo", "gram", "gram_info", "h2norm", "hsvd"]


def gram(
    sys: Any,
    type: str,
    *,
    scale: float = 1.0,
    about: Any = None,
    terms: int | None = None,
    solver: str = "auto",
) -> Array:
    """Return a Gramian, or its factor.

    The controllability Gramian solves ``A P E' + E P A' + sum_i N_i P N_i' + B B' = 0``, or
    ``A P A' - E P E' + sum_i N_i P N_i' + B B' = 0`` in discrete time. The observability Gramian
    solves the transposed equation with C'C. They exist if A is stable and rho < 1, where rho is
    the spectral radius of ``X -> -Lyap^-1(sum_i N_i X N_i')``.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    type : {"c", "o", "cf", "of"}
        "cf" and "of" give an n x k factor Z with ``Z @ Z.T`` the Gramian. (`control.gram` gives Z'.)
    scale : float
        Replaces N by ``scale * N`` in the equation, and so rho by ``scale**2 * rho``.
    about : float, array or dict, optional
        An input u0; ``A + sum_i u0_i N_i`` takes A's place.
    terms : int, optional
        Keep this many terms of the Gramian's series. The sum exists for every stable A.
    solver : {"auto", "dense", "lowrank"}
        "auto" is low-rank for a sparse model of more than 1000 states.

    Returns
    -------
    array

    Raises
    ------
    StabilityError
        If the Gramian does not exist. The message gives rho and a scale that works.

    Examples
    --------
    >>> bc.gram(bc.bss(-1, 1, 1, 1), "c").round(12)
    array([[1.]])
    """
    system, kind = as_bilinear(sys), choice(type, "type", ("c", "o", "cf", "of"))
    if len(kind) == 2:
        return gram_info(system, kind[0], scale=scale, about=about, terms=terms, solver=solver).factor
    require_dense_size(system.nstates, "A whole Gramian", f'Ask for its low-rank factor, with "{kind}f".')
    return Gramians(system, about, terms, solver).matrix(kind == "o", positive(scale, "scale", zero=True))


def gram_info(
    sys: Any,
    type: str,
    *,
    scale: float = 1.0,
    about: Any = None,
    terms: int | None = None,
    solver: str = "auto",
) -> GramianInfo:
    """Return a Gramian's factor Z, with ``Z @ Z.T`` the Gramian, its residual and rho.

    The arguments are those of `gram`, with `type` "c" or "o".

    Examples
    --------
    >>> bc.gram_info(bc.models.example1(), "o").residual < 1e-12
    True
    """
    dual = choice(type, "type", ("c", "o", "cf", "of"))[0] == "o"
    return Gramians(as_bilinear(sys), about, terms, solver).info(dual, scale)


def hsvd(sys: Any, *, scale: float = 1.0, about: Any = None, terms: int | None = None, solver: str = "auto") -> Array:
    """Return the Hankel singular values, those of ``Zq' E Zp``, largest first.

    The arguments are those of `gram`. The dense solver gives n values, and the low-rank one as
    many as it resolves.

    Examples
    --------
    >>> bc.hsvd(bc.models.example1()).round(4)
    array([2.2886, 1.0354, 0.5477, 0.4071])
    """
    system = as_bilinear(sys)
    gramians = Gramians(system, about, terms, solver)
    Zp, Zq = (info.factor for info in gramians.both(scale))
    values = np.linalg.svd(Zq.T @ system._weigh(Zp), compute_uv=False)
    return values if gramians.low_rank else np.pad(values, (0, system.nstates - len(values)))


def h2norm(sys: Any, *, scale: float = 1.0, about: Any = None, terms: int | None = None, solver: str = "auto") -> float:
    """Return ``sqrt(trace(C P C'))``, with P the controllability Gramian.

    In discrete time, ``trace(D D')`` is added under the root. In continuous time D is left out:
    with it, every norm would be infinite. The arguments are those of `gram`.

    Examples
    --------
    >>> round(bc.h2norm(bc.models.example1()), 5)
    2.19994
    """
    system = as_bilinear(sys)
    Z = Gramians(system, about, terms, solver).info(False, scale).factor
    return float(np.hypot(np.linalg.norm(system.C @ Z), np.linalg.norm(system.D) if system.dt else 0.0))
