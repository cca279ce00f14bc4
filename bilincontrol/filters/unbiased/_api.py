"""The calls that design and analyse unbiased filters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la

from ...analysis._estimation import bilinear_positions
from ...errors import ArgumentError, NoCertificateError, SolverError, warn
from ...numerics._arrays import Array
from ...numerics._lmi import pick_solver
from ...support._arguments import dense_matrix, positive
from ...systems._bilinear import BilinearSS, as_bilinear
from ._design import LAMS, Designer
from ._filter import Nonlinearity, UnbiasedFilter
from ._inequalities import affine
from ._parametrisation import Gains, Parametrisation, RankTest, sylvester_residual
from ._problem import NormBounded, Problem, problem_of, units_of


def _sample_bound(plant: BilinearSS, s: Problem, function: Callable, size: Array) -> None:
    """Warn if the nonlinearity breaks its Lipschitz bound at some sampled pair of points."""
    source, rng = Nonlinearity(function, len(plant._known), plant.nstates), np.random.default_rng(0)
    for _ in range(300):
        u, t = rng.standard_normal(source.known), rng.uniform(0, 100)
        u[bilinear_positions(plant)] = inputs = rng.uniform(s.bounds[:, 0], s.bounds[:, 1], len(s.bounds))
        z = size * rng.standard_normal(len(size)) * 10 ** rng.uniform(-2, 1.5)
        step = size * rng.standard_normal(len(size)) * 10 ** rng.uniform(-3, 0)
        first, second = source.value(t, z, u), source.value(t, z + step, u)
        change, allowed = la.norm(second - first), la.norm(affine(s.Kf, inputs) @ step)
        if change > allowed * (1 + 1e-6) + 1e-12 * la.norm(first):
            warn(
                f"The nonlinearity breaks its Lipschitz bound near z = {np.round(z, 4).tolist()}: it changes by "
                f"{change:.3g} where lipschitz allows {allowed:.3g}. gamma does not hold for it; raise lipschitz."
            )
            return


def _designer(
    plant: BilinearSS, rate_bounds: Any, nonlinearity: Any, lipschitz: Any, uncertainty: Any,
    feedthrough: Any, lam: float | None, solver: str | None,
) -> Designer:  # fmt: skip
    if nonlinearity is not None and (lipschitz is None or not callable(nonlinearity)):
        raise ArgumentError("nonlinearity must be a function f(t, z, u), and come with its bound, lipschitz=.")
    if lam is not None and rate_bounds is None:
        raise ArgumentError("lam belongs to an input-dependent Lyapunov matrix, which needs rate_bounds.")
    if solver is not None:
        pick_solver(solver)
    s = problem_of(plant, plant._box("An unbiased filter"), rate_bounds, lipschitz, uncertainty)
    units = units_of(s)
    if nonlinearity is not None:
        _sample_bound(plant, s, nonlinearity, units.z)
    scaled, E = units.scaled(s), None
    if feedthrough is not None:
        E = dense_matrix(feedthrough, "feedthrough", len(s.L), len(s.C)) / units.z[:, None] * units.y
        if s.robust and np.abs(E @ np.hstack([scaled.D, scaled.My])).max(initial=0.0) > 1e-12 * np.abs(E).max():
            raise ArgumentError(
                "With uncertainty, feedthrough may use only sensors free of noise and uncertainty "
                "(E [D My] = 0). Leave feedthrough out."
            )
    lams = [0.0, *LAMS] if rate_bounds is not None and len(s.bounds) else [0.0]
    lams = lams if lam is None else [positive(lam, "lam") * units.rate]
    return Designer(s, units, Parametrisation(scaled, E), lams, solver)


def _raised(designer: Designer, fixed: bool) -> Designer:
    form, row = designer.form, designer.form.next_row()
    scaled = Parametrisation(form.problem.with_row(row), np.pad(form.E0, ((0, 1), (0, 0))) if fixed else None)
    physical = designer.physical.with_row(row / designer.units.x)
    return replace(designer, physical=physical, units=designer.units.with_row(), form=scaled)


def _no_such_filter(test: RankTest, order: int) -> ArgumentError:
    return ArgumentError(
        f"No unbiased filter of order {order} exists: the rank condition fails, with residual {test.residual:.4g}. "
        "Pass raise_order=True to add states, or use hinf_bilinear_filter, which needs no such condition."
    )


def unbiased_rank_test(
    plant: Any, *, feedthrough: Any = None, disturbances: Any = None, targets: Any = None
) -> RankTest:
    """Test whether ``Psi A_i - H_i Psi - J_i C = 0``, with ``Psi = L - E C``, can be solved for all i.

    It is the condition for an unbiased filter of the targets' order. It does not give stability.
    The arguments are those of `unbiased_filter`.

    Returns
    -------
    RankTest

    Examples
    --------
    >>> round(bc.unbiased_rank_test(bc.models.example1()).residual, 4)
    0.7117
    """
    system = as_bilinear(plant, "plant", disturbances, targets)
    if system.ubounds is None and system._bilinear:
        system = system.replace(ubounds=(-1, 1))  # the test does not depend on them
    return _designer(system, None, None, None, None, feedthrough, None, None).form.test


def unbiased_filter(
    plant: Any,
    *,
    rate_bounds: Any = None,
    nonlinearity: Callable | None = None,
    lipschitz: Any = None,
    uncertainty: NormBounded | None = None,
    raise_order: bool = False,
    feedthrough: Any = None,
    gamma: float | None = None,
    lam: float | None = None,
    solver: str | None = None,
    disturbances: Any = None,
    targets: Any = None,
) -> UnbiasedFilter:
    """Design a filter with one state for each target, whose error does not depend on the plant's state.

    For ``x' = A(u) x + B u + G w + f(t, z, u)``, the filter is
    ``eta' = H(u) eta + J(u) y + Psi (B u + f(t, z_hat, u)),  z_hat = eta + E y``. Its error
    decays if w = 0, even for an unstable plant, and ``||z - z_hat||_2 <= gamma ||w||_2`` is proven.

    Parameters
    ----------
    plant : BilinearSS or control.StateSpace
        Continuous, with bounds and roles.
    rate_bounds : pair, array or dict, optional
        Bounds on du/dt, in the forms of `ubounds`. They allow an input-dependent Lyapunov matrix,
        whose gamma may be lower but says nothing about inputs that jump.
    nonlinearity : callable, optional
        ``f(t, z, u)``, from the targets and the known inputs to a term of x'.
    lipschitz : float or list of arrays, optional
        A number k, or matrices Kf_0..Kf_m, with ``|f(t, z1, u) - f(t, z2, u)| <= |Kf(u) (z1 - z2)|``.
    uncertainty : NormBounded, optional
        The error then depends on the state, so the plant must be quadratically stable.
    raise_order : bool
        Add states until the rank condition holds and a certificate is found.
    feedthrough : array, optional
        Fixes E. The default is the best E that passes no sensor noise.
    gamma : float, optional
        Settle for this bound, with as small a gain as it allows. The default is within 1 % of the least.
    lam : float, optional
        With `rate_bounds`, the one time constant to try for the slack matrix, in place of a search.
    solver : str, optional
        As in `l2gain`.
    disturbances, targets : names or indices, optional
        Roles, for a plant that carries none.

    Returns
    -------
    UnbiasedFilter

    Examples
    --------
    >>> filt = bc.unbiased_filter(bc.models.example1(), raise_order=True)
    >>> filt.nstates, filt.gamma < 7.4
    (3, True)
    """
    system = as_bilinear(plant, "plant", disturbances, targets)
    wanted = None if gamma is None else positive(gamma, "gamma")
    designer = _designer(system, rate_bounds, nonlinearity, lipschitz, uncertainty, feedthrough, lam, solver)
    while True:
        order = len(designer.physical.L)
        last = not raise_order or order == system.nstates
        if designer.form.test:
            try:
                return UnbiasedFilter(system, designer.design(wanted), nonlinearity)
            except (NoCertificateError, SolverError) as error:
                if last:
                    more = "raise_order=True, " if order < system.nstates else ""
                    advice = f"Try {more}narrower bounds, or hinf_bilinear_filter."
                    text = (
                        str(error)
                        if str(error).startswith("No certificate found")
                        else f"No certificate found. {error}"
                    )
                    raise type(error)(f"{text} The conditions are only sufficient. {advice}") from None
        elif last:
            raise _no_such_filter(designer.form.test, order)
        designer = _raised(designer, feedthrough is not None)


def unbiased_analysis(
    plant: Any, H: Any, J: Any, feedthrough: Any = 0, *, rate_bounds: Any = None, nonlinearity: Callable | None = None,
    lipschitz: Any = None, uncertainty: NormBounded | None = None, lam: float | None = None,
    solver: str | None = None, disturbances: Any = None, targets: Any = None,
) -> UnbiasedFilter:  # fmt: skip
    """Prove gamma for the given filter ``eta' = H(u) eta + J(u) y + ...,  z_hat = eta + E y``.

    Rounded matrices miss the Sylvester equations slightly. They are replaced, with a warning, by
    the nearest that meet them, and gamma belongs to the filter that is returned.

    Parameters
    ----------
    H, J : list of arrays
        The constant term, then one matrix for each bilinear input.
    feedthrough : array
        E. The other arguments are those of `unbiased_filter`.

    Returns
    -------
    UnbiasedFilter

    Examples
    --------
    >>> plant = bc.estimation_plant(-2, 1, None, 1, 1, 1, 1, ubounds=(-1, 1))
    >>> round(bc.unbiased_analysis(plant, H=[-3, 1], J=[1, 0]).gamma, 3)
    0.707
    """
    system = as_bilinear(plant, "plant", disturbances, targets)
    E = 0 if feedthrough is None else feedthrough
    designer = _designer(system, rate_bounds, nonlinearity, lipschitz, uncertainty, E, lam, solver)
    s, form = designer.physical, designer.form
    pages = []
    for name, given, width in (("H", H, len(s.L)), ("J", J, len(s.C))):
        if not hasattr(given, "__len__") or len(given) != len(s.A):
            raise ArgumentError(
                f"{name} must list {len(s.A)} matrices: the constant term, then one for each bilinear input."
            )
        pages.append(np.array([dense_matrix(M, f"{name}[{i}]", len(s.L), width) for i, M in enumerate(given)]))
    given = Gains(pages[0], pages[1], dense_matrix(E, "feedthrough", len(s.L), len(s.C))).scaled(designer.units)
    residual = sylvester_residual(form.problem, given)
    if residual > 1e-2 or not form.test:
        raise ArgumentError(
            f"The filter is not unbiased for this plant: its Sylvester residual is {residual:.2g}. "
            "Pass more digits, or design one with unbiased_filter."
        )
    if residual > 1e-10:
        warn(
            f"The filter misses the Sylvester equations by {residual:.1e}; "
            "the nearest unbiased filter is analysed and returned."
        )
    return UnbiasedFilter(
        system,
        designer.prove(form.nearest(given), designer.lams),
        nonlinearity,
    )
