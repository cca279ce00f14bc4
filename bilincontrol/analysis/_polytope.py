"""Vertices, quadratic stability and L2 gain of a bilinear system, or of a filter's error."""

from collections.abc import Callable, Sequence
from typing import Any

import control

from ..errors import ArgumentError, NoCertificateError, SizeError, SolverError
from ..numerics._family import Family, box_corners
from ..numerics._lmi import pick_solver, require_size
from ..support._arguments import choice
from ..systems._bilinear import BilinearSS, as_bilinear
from ._certificate import Certificate, certified, unforced
from ._estimation import error_families, require_certifiable, target_names, variants
from ._riccati_proof import frequency_gain, frequency_stability
from ._vertex_lmi import ADVICE, is_cheap, lmi_gain, lmi_stability, require_frozen_stable, sdp_shape

METHODS = ("auto", "lmi", "frequency")
_MAX_VERTEX_ENTRIES = 2e8


def _families(sys: BilinearSS, filt: Any, job: str, uncertain: Any, weights: Any) -> Sequence[Family]:
    if filt is not None:
        return error_families(sys, filt, job, uncertain, weights)
    if weights is not None:
        raise ArgumentError("weights apply to a filter's error; pass filt, or put the weight in series with sys.")
    require_certifiable(sys)
    return [system._family(sys._box(job)) for system in variants(sys, uncertain)]


def either(
    families: Sequence[Family],
    method: str,
    by_lmi: Callable[[], Certificate],
    by_frequency: Callable[[], Certificate],
) -> Certificate:
    """Run the method asked for. "auto" runs the cheaper one, and the other if that one fails."""
    if method != "auto":
        return by_lmi() if method == "lmi" else by_frequency()
    if is_cheap(families):
        try:
            return by_lmi()
        except SolverError:
            return by_frequency()
    try:
        return by_frequency()
    except (SolverError, NoCertificateError):
        if not is_cheap(families, limit=1e7):
            raise
        return by_lmi()


def _prepare(families: Sequence[Family], method: str, solver: str | None, what: str) -> None:
    choice(method, "method", METHODS)
    if solver is not None:
        pick_solver(solver)
    if method == "lmi":
        require_size(*sdp_shape(families), ADVICE)
    require_frozen_stable(families, what)


def stability_of(families: Sequence[Family], method: str, solver: str | None, what: str) -> Certificate:
    bare = [unforced(family) for family in families]
    _prepare(bare, method, solver, what)
    return either(bare, method, lambda: lmi_stability(bare, solver), lambda: frequency_stability(bare, what))


def gain_of(families: Sequence[Family], method: str, solver: str | None, what: str) -> Certificate:
    _prepare(families, method, solver, what)
    if not any(f.D.any() or (f.B.any() and f.C.any()) for f in families):
        return _no_gain(families, stability_of(families, method, solver, what))
    return either(families, method, lambda: lmi_gain(families, solver), lambda: frequency_gain(families, what))


def _no_gain(families: Sequence[Family], stable: Certificate) -> Certificate:
    """With no input or no output, a multiple of any Lyapunov matrix proves a gain as small as one likes."""
    for power in range(-80, 400, 8):
        if found := certified(families, stable.P * 2.0**power, 1e-12):
            return found
    raise SolverError("The gain is zero, but no certificate of it passed the check.")


def pldi_vertices(
    sys: Any, filt: Any = None, *, uncertain: Any = (), weights: Any = None,
    disturbances: Any = None, targets: Any = None,
) -> list[control.StateSpace]:  # fmt: skip
    """Return the linear systems at the corners of the bounds: ``A + sum_i u_i N_i`` for each corner u.

    Every trajectory of the bilinear system is one of the polytopic linear differential
    inclusion (PLDI) with these vertices.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    filt : BilinearSS or control.StateSpace, optional
        If given, the vertices are those of the error system, from all inputs of the plant to
        ``z - z_hat``. Its state is ``x - x_f`` for a full-order observer and ``[x; x_f]``
        otherwise, as in the filter's certificate.
    uncertain, weights, disturbances, targets
        As in `hinf_bilinear_filter`.

    Returns
    -------
    list of control.StateSpace
        Plant by plant, the last input changing fastest, low before high.

    Examples
    --------
    >>> [v.A.item() for v in bc.pldi_vertices(bc.bss(-3, 1, 1, 1, ubounds=(0, 2)))]
    [-3.0, -1.0]
    """
    system = as_bilinear(sys, "sys", disturbances, targets)
    corners = box_corners(system._box("pldi_vertices"))
    if len(corners) * system.nstates**2 > _MAX_VERTEX_ENTRIES:
        raise SizeError(f"{len(corners)} dense vertices of {system.nstates} states are too many; use sys.freeze(u).")
    names = {"inputs": system.input_labels, "outputs": system.output_labels, "states": system.state_labels}
    if filt is not None:
        names.update(outputs=[f"e[{i}]" for i in range(len(target_names(system)))], states=None)
    return [
        control.ss(f.at(u), f.B, f.C, f.D, system.dt, **names)
        for f in _families(system, filt, "pldi_vertices", uncertain, weights)
        for u in corners
    ]


def quadstab(sys: Any, *, uncertain: Any = (), method: str = "auto", solver: str | None = None) -> Certificate:
    """Prove stability for every input within bounds, however fast it switches.

    Finds P > 0 with ``A(u)'P + P A(u) < 0`` (``A(u)'P A(u) < P`` in discrete time) at all corners.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    uncertain, method, solver
        As in `l2gain`.

    Returns
    -------
    Certificate

    Raises
    ------
    NoCertificateError
        If there is no such P.

    Examples
    --------
    >>> bc.quadstab(bc.models.example1()).check()
    True
    """
    return stability_of(_families(as_bilinear(sys), None, "quadstab", uncertain, None), method, solver, "sys")


def l2gain(
    sys: Any, filt: Any = None, *, uncertain: Any = (), weights: Any = None, method: str = "auto",
    solver: str | None = None, disturbances: Any = None, targets: Any = None,
) -> Certificate:  # fmt: skip
    """Prove ``||y||_2 <= gamma ||u||_2`` from rest, for every bilinear input within bounds.

    gamma is the least value for which one P satisfies the bounded-real inequality at all
    corners (see `Certificate`), to about 0.1 %.

    Parameters
    ----------
    sys : BilinearSS or control.StateSpace
    filt : BilinearSS or control.StateSpace, optional
        If given, the gain is that from all inputs of the plant to ``z - z_hat``.
    uncertain, weights, disturbances, targets
        As in `hinf_bilinear_filter`.
    method : {"auto", "lmi", "frequency"}
        "lmi" solves an SDP over the corners, at a cost of n**6. "frequency" searches scalings and
        solves one Riccati equation, at a cost of n**3; with several inputs it may give a larger gamma.
    solver : {"CLARABEL", "MOSEK", "SCS"}, optional
        The default is MOSEK if it is installed and licensed, and otherwise Clarabel.

    Returns
    -------
    Certificate

    Examples
    --------
    >>> round(bc.l2gain(bc.bss(-2, 1, 1, 1, ubounds=(-1, 1))).gamma, 3)
    1.0
    """
    families = _families(as_bilinear(sys, "sys", disturbances, targets), filt, "l2gain", uncertain, weights)
    return gain_of(families, method, solver, "sys" if filt is None else "The error system")
