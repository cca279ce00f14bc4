"""The calls that design H-infinity filters."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from ...certificates._certificate import attach_seal
from ...certificates._lmi import pick_solver
from ...certificates._policy import METHODS
from ...errors import ArgumentError, UnknownKeywordError, warn
from ...support._arguments import choice, positive, whole
from ...support._jobs import Clock, run_all
from ...support._types import Signals, Weights
from ...systems._bilinear import Plant, as_bilinear
from ...systems._posing import Uncertain, plant_list
from ...systems._seal import Seal
from ._design import Options
from ._result import HinfFilter, OrderSweep
from ._task import Task

# The keywords that a sweep shares with a single design, and their defaults.
_SHARED_KEYWORDS: dict[str, Any] = {
    "structure": "free",
    "uncertain": (),
    "weights": None,
    "method": "auto",
    "solver": None,
    "max_pole": None,
    "time_limit": None,
    "starts": None,
    "disturbances": None,
    "targets": None,
}


def _task(
    plant: Plant,
    *,
    structure: str,
    uncertain: list[Plant],
    weights: Weights | None,
    method: str,
    solver: str | None,
    max_pole: float | None,
    time_limit: float | None,
    starts: int | None,
    disturbances: Signals | None,
    targets: Signals | None,
) -> Task:
    clock = Clock(None if time_limit is None else positive(time_limit, "time_limit", zero=True))
    system = as_bilinear(plant, "plant", disturbances, targets)
    if max_pole is not None and system.dt:
        raise ArgumentError("max_pole is a speed in continuous time; leave it out for a discrete plant.")
    if solver is not None:
        pick_solver(solver)
    options = Options(
        free=choice(structure, "structure", ("free", "luenberger")) == "free",
        method=choice(method, "method", METHODS),
        solver=solver,
        max_pole=None if max_pole is None else positive(max_pole, "max_pole"),
        starts=None if starts is None else whole(starts, "starts"),
        clock=clock,
    )
    return Task(system, uncertain, weights, options)


def _hand_over(filters: list[HinfFilter], plants: list[Plant], clock: Clock) -> None:
    """Tie each certificate to its filter and to the user's own plants, and say if the search was cut short."""
    for filt in filters:
        attach_seal(filt.certificate, Seal(filt, *plants))
    if clock.stopped:
        warn(f"The design {clock.stopped}; this is the best certified result so far.")


def hinf_bilinear_filter(
    plant: Plant,
    order: int | None = None,
    *,
    model: Plant | None = None,
    structure: str = "free",
    uncertain: Uncertain = (),
    weights: Weights | None = None,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
    max_pole: float | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    executor: Executor | None = None,
    disturbances: Signals | None = None,
    targets: Signals | None = None,
) -> HinfFilter:
    """Design a filter with ``||z - z_hat||_2 <= gamma ||d||_2``, proven against the full plant.

    d holds the disturbances and the known inputs that enter linearly. The bound holds from rest,
    for every bilinear input within its bounds, however fast it switches. The filter is
    ``xf' = Af xf + sum_i u_i Nf_i xf + Bf u + G y,  z_hat = Lf xf + Df u``. Where the plant has
    Bu, Cu or Du, the filter's Bf, Lf and Df depend on u too, as an observer's would; G is constant.

    Parameters
    ----------
    plant : BilinearSS or control.StateSpace
        With bounds and roles, continuous or discrete, up to 4000 states.
    order : int, optional
        The filter's number of states. The default is the convex full-order observer. Any other
        order needs a quadratically stable plant, and gives a local optimum.
    model : BilinearSS or control.StateSpace, optional
        A low-order plant to start from, in place of `order`.
    structure : {"free", "luenberger"}
        "luenberger" keeps the model and designs only G. "free" moves all matrices.
    uncertain : list of plants
        The corners of the uncertainty. The bound holds in the convex hull of these and `plant`.
    weights : dict, optional
        A number or a stable python-control system, by signal name. An input is its weight times
        an entry of d; the error of a target is multiplied by its weight.
    method : {"auto", "frequency", "lmi"}
        "frequency" optimises on the frequency response, at any size. "lmi" alternates SDPs, up to
        about 30 states. "auto" takes the first, and the second where it can do better.
    solver : str, optional
        "CLARABEL", "MOSEK" or "SCS". The default is MOSEK if it is licensed, and otherwise Clarabel.
    tol : float, optional
        In place of `order`: the smallest order, up to 20, with ``gamma <= (1 + tol) gamma_lower``.
    max_pole : float, optional
        A limit on the modulus of the filter's poles at the corners, in rad/s.
    time_limit : float, optional
        Seconds after which the search stops and the best filter so far is proven and returned,
        with a warning. Ctrl-C does the same.
    starts : int, optional
        How many starting filters compete. The default is 4, and 8 more if the gap stays above 25 %.
    executor : concurrent.futures.Executor, optional
        Runs the starts. The result does not depend on it.
    disturbances, targets : names or indices, optional
        Roles, for a plant that carries none.

    Returns
    -------
    HinfFilter

    Raises
    ------
    NoCertificateError
        If the plant is not detectable, or not quadratically stable where it must be.

    See Also
    --------
    hinf_order_sweep : the same for several orders.
    l2gain : the bound for a filter of your own.
    compare, worst_case : judge the filter by simulation.

    References
    ----------
    doi:10.1109/TSP.2014.2385656 poses the problem, and gives the Luenberger design.

    Examples
    --------
    >>> filt = bc.hinf_bilinear_filter(bc.models.wave_energy_converter(), order=4)
    >>> filt.gamma < 3920, filt.certificate.check()
    (True, True)
    """
    if tol is not None and (order is not None or model is not None):
        raise ArgumentError("tol chooses the order; pass only one of tol, order and model.")
    others = plant_list(uncertain)
    task = _task(
        plant,
        structure=structure,
        uncertain=others,
        weights=weights,
        method=method,
        solver=solver,
        max_pole=max_pole,
        time_limit=time_limit,
        starts=starts,
        disturbances=disturbances,
        targets=targets,
    )
    if order is not None:
        order = whole(order, "order", 1, task.largest_useful_order)
    with task.explaining_failure(order if model is None else as_bilinear(model, "model").nstates):
        if model is not None:
            filt = task.filter(task.on_model(model, order, executor))
        elif tol is not None:
            filt = task.within(positive(tol, "tol"), executor)
        elif order is None:
            filt = task.filter(task.full_order(executor))
        else:
            task.require_possible(order)
            filt = task.filter(task.of_order(order, executor))
    _hand_over([filt], [plant, *others], task.options.clock)
    return filt


def hinf_order_sweep(
    plant: Plant, orders: Iterable[int], *, executor: Executor | None = None, **options: Any
) -> OrderSweep:
    """Design a certified filter of each order, to see what ``gamma(order)`` a further state buys.

    Parameters
    ----------
    plant : BilinearSS or control.StateSpace
    orders : iterable of int
    executor : concurrent.futures.Executor, optional
        Runs the designs. The result does not depend on it.
    **options
        The keywords of `hinf_bilinear_filter`, but for `model` and `tol`.

    Returns
    -------
    OrderSweep

    Examples
    --------
    >>> sweep = bc.hinf_order_sweep(bc.models.wave_energy_converter(), [2, 4])
    >>> bool(sweep.gammas[1] < sweep.gammas[0])
    True
    """
    if {"model", "tol", "order"} & options.keys() or not isinstance(orders, Iterable):
        raise ArgumentError("A sweep takes a list of orders, and none of order, model and tol.")
    if unknown := sorted(options.keys() - _SHARED_KEYWORDS.keys()):
        raise UnknownKeywordError(
            f"hinf_order_sweep does not know the keywords {unknown}; choose from {list(_SHARED_KEYWORDS)}."
        )
    others = plant_list(options.get("uncertain"))
    task = _task(plant, **{**_SHARED_KEYWORDS, **options, "uncertain": others})
    wanted = sorted({whole(order, "each order", 1, task.largest_useful_order) for order in orders})
    if not wanted:
        raise ArgumentError("orders is empty; pass a list such as range(1, 7).")
    for order in wanted:
        with task.explaining_failure(order):
            task.require_possible(order)
    _ = task.lower_bounds  # found once here, and not again in each of an executor's processes
    designs = run_all(task.of_order, [(order,) for order in wanted], executor, "Orders")
    filters = [task.filter(design) for design in designs]
    task.options.clock.expired()  # another process may have met the time limit
    _hand_over(filters, [plant, *others], task.options.clock)
    return OrderSweep(filters)
