"""The calls that design H-infinity filters."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis._certificate import Certificate
from ...analysis._estimation import Estimation, estimation, filter_signals, same_dt, seen_by_filter
from ...analysis._polytope import METHODS
from ...errors import ArgumentError, NoCertificateError, SolverError, warn
from ...numerics._lmi import pick_solver
from ...runtime._base import require_roles
from ...support._arguments import choice, positive, whole
from ...support._jobs import Clock, run_all
from ...systems._bilinear import BilinearSS, as_bilinear
from ._alternation import Design
from ._designer import Designer
from ._result import HinfFilter, OrderSweep

_LARGEST_ORDER = 60
_LARGEST_ORDER_TRIED = 20


class _Task:
    """One plant with its options, from which filters of any order follow."""

    def __init__(
        self,
        plant: Any,
        *,
        structure: str = "free",
        uncertain: Any = (),
        weights: Any = None,
        method: str = "auto",
        solver: str | None = None,
        max_pole: float | None = None,
        time_limit: float | None = None,
        starts: int | None = None,
        disturbances: Any = None,
        targets: Any = None,
    ) -> None:
        clock = Clock(None if time_limit is None else positive(time_limit, "time_limit", zero=True))
        self.plant = plant = as_bilinear(plant, "plant", disturbances, targets)
        free = choice(structure, "structure", ("free", "luenberger")) == "free"
        if max_pole is not None and plant.dt:
            raise ArgumentError("max_pole is a speed in continuous time; leave it out for a discrete plant.")
        if solver is not None:
            pick_solver(solver)
        require_roles(plant)
        self.signals = filter_signals(plant)
        self.problem = estimation(plant, "hinf_bilinear_filter", uncertain, weights)
        # An observer cancels the known inputs, so their weights would only add states to it.
        self.plain = (
            estimation(plant, "hinf_bilinear_filter", (), weights, weigh_known=False) if weights else self.problem
        )
        self.convex = len(self.problem.plants) == 1 and not self.problem.weight.n
        self.idle = self.problem.idle()
        limit = None if max_pole is None else positive(max_pole, "max_pole")
        options = (
            free,
            choice(method, "method", METHODS),
            solver,
            limit,
            starts if starts is None else whole(starts, "starts"),
            clock,
        )
        self.designer = Designer(self.problem.without(self.idle), *options)

    def observer(self) -> HinfFilter:
        if not self.plant._disturbances:
            raise ArgumentError(
                "The plant has no disturbances, so every stable full-order observer has zero gain and none is "
                "best. Name the unknown inputs, sensor noise included, with disturbances=."
            )
        designer = replace(self.designer, problem=self.plain.without(self.idle))
        return self._filter(designer, designer.observer(), observer=True)

    def of_order(self, order: int, executor: Executor | None = None) -> HinfFilter:
        if self.convex and order == self.plain.nominal.n and self.plant._disturbances:
            return self.observer()
        if order > _LARGEST_ORDER:
            raise ArgumentError(
                f"A filter of order {order} has too many free entries; the limit is {_LARGEST_ORDER}. "
                "Pass a smaller order."
            )
        return self._filter(self.designer, self.designer.lower_order(order, None, executor))

    def on_model(self, model: Any, order: int | None, executor: Executor | None) -> HinfFilter:
        given = _model_problem(self.plant, model, self.problem)
        if order is not None and order != given.nominal.n:
            raise ArgumentError(f"order={order}, but model has {given.nominal.n} states; pass only one of them.")
        if self.convex and self.plant._disturbances:
            G = np.zeros((given.nominal.n, given.measured - len(given.known)))
            if self.plain.observer_error(given.observer(given.nominal, G)) is not None:
                return self.observer()
        self.idle &= given.idle()
        designer = replace(self.designer, problem=self.problem.without(self.idle))
        return self._filter(designer, designer.lower_order(given.nominal.n, given.without(self.idle), executor))

    def within(self, tol: float, executor: Executor | None) -> HinfFilter:
        tried: list[HinfFilter] = []
        for order in range(1, min(self.problem.nominal.n, _LARGEST_ORDER_TRIED) + 1):
            try:
                tried.append(self.of_order(order, executor))
            except (NoCertificateError, SolverError):
                if order == min(self.problem.nominal.n, _LARGEST_ORDER_TRIED) and not tried:
                    raise
                continue
            if tried[-1].gap <= tol:
                return tried[-1]
            if self.designer.clock.expired():
                return min(tried, key=lambda filt: filt.gamma)
        best = min(tried, key=lambda filt: filt.gamma)
        raise NoCertificateError(
            f"No order up to {tried[-1].nstates} came within tol={tol:g} of the lower bound {best.gamma_lower:.6g}. "
            f"The best was order {best.nstates}, with gamma = {best.gamma:.6g} and a gap of {best.gap:.3g}; "
            "raise tol or pass order=."
        )

    def _filter(self, designer: Designer, design: Design, observer: bool = False) -> HinfFilter:
        """Build the system, and check the certificate on the matrices that it holds."""
        f, count = design.filt, self.problem.measured
        spread = np.eye(count)[[i for i in range(count) if i not in self.idle]]
        N: list[Any] = [None] * count
        for i, M in zip(self.plant._bilinear, f.N, strict=True):
            N[self.plant._known.index(i)] = M
        filt = HinfFilter(f.A, N, f.B @ spread, f.C, f.D @ spread, **self.signals)
        filt._known_count = len(self.problem.known)
        held = filt._family(f.bounds)
        errors = [self.plain.observer_error(held)] if observer else self.problem.errors(held)
        proof = design.certificate
        filt.certificate = Certificate(proof.P, proof.gamma, [e for e in errors if e], proof._multiplier)
        if None in errors or not filt.certificate.check():
            raise SolverError(
                "The certificate failed its last check, on the filter's own matrices. Try the other method."
            )
        filt.gamma, filt.history, filt.method = design.gamma, list(design.history), design.method
        # A lower bound that the proven gamma contradicts is wrong, so the next weaker one takes its place.
        lower, kind = next((b for b in designer.lower_bounds if b[0] <= filt.gamma * (1 + 1e-5)), (0.0, "smoother"))
        filt.gamma_lower, filt.lower_bound_kind = min(lower, filt.gamma) * (lower > 1e-6 * filt.gamma), kind
        return filt

    def warn_if_stopped(self) -> None:
        if self.designer.clock.stopped:
            warn(f"The design {self.designer.clock.stopped}; this is the best certified result so far.")


def _model_problem(plant: BilinearSS, model: Any, problem: Estimation) -> Estimation:
    """The model in the plant's terms. It needs the plant's known inputs, sensors and targets, in that order."""
    system = as_bilinear(model, "model")
    if system.D.shape == plant.D.shape and not (system._disturbances or system._targets):
        system = system.replace(disturbances=plant._disturbances, targets=plant._targets)
    elif not system._targets and plant._targets:
        system = system.replace(targets=range(len(plant._sensors), system.noutputs))
    if not plant._targets and system.nstates != plant.nstates and not system._targets:
        V = getattr(getattr(model, "reduction", None), "V", None)
        if V is None or len(V) != plant.nstates:
            raise ArgumentError("model does not say how its state maps to the plant's; give both of them targets.")
        C, D = np.vstack([system.C, V]), np.pad(system.D, ((0, len(V)), (0, 0)))
        system = system.replace(C=C, D=D, outputs=None, targets=range(system.noutputs, len(C)))
    counts = [(len(s._known), len(s._sensors), len(s._targets) or s.nstates) for s in (plant, system)]
    if counts[0] != counts[1] or not same_dt(system, plant):
        raise ArgumentError(
            f"model has (known inputs, sensors, targets) = {counts[1]} and dt={system.dt}, "
            f"but needs the plant's: {counts[0]} and dt={plant.dt}."
        )
    for role in ("known_inputs", "sensors", "targets"):
        own, theirs = getattr(plant, role), getattr(system, role)
        if own != theirs and sorted(own) == sorted(theirs):
            raise ArgumentError(f"model lists the plant's {role} in another order; use the order {own}.")
    bilinear = [system._known[plant._known.index(i)] for i in plant._bilinear]
    if any(system._divide(system.N[i]).any() for i in system._bilinear if i not in bilinear):
        raise ArgumentError("model has a bilinear input that the plant lacks; set that N to zero.")
    family = seen_by_filter(system, problem.nominal.bounds)
    family = replace(family, N=tuple(system._divide(system.N[i]) for i in bilinear))
    return replace(problem, plants=(family,), known=tuple(system._known))


def hinf_bilinear_filter(
    plant: Any,
    order: int | None = None,
    *,
    model: Any = None,
    structure: str = "free",
    uncertain: Any = (),
    weights: Any = None,
    method: str = "auto",
    solver: str | None = None,
    tol: float | None = None,
    max_pole: float | None = None,
    time_limit: float | None = None,
    starts: int | None = None,
    executor: Executor | None = None,
    disturbances: Any = None,
    targets: Any = None,
) -> HinfFilter:
    """Design a filter with ``||z - z_hat||_2 <= gamma ||d||_2``, proven against the full plant.

    d holds the disturbances and the known inputs that enter linearly. The bound holds from rest,
    for every bilinear input within its bounds, however fast it switches. The filter is
    ``xf' = Af xf + sum_i u_i Nf_i xf + Bf u + G y,  z_hat = Lf xf + Df u``.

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
        As in `l2gain`.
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

    Examples
    --------
    >>> filt = bc.hinf_bilinear_filter(bc.models.wave_energy_converter(), order=4)
    >>> filt.gamma < 3920, filt.certificate.check()
    (True, True)
    """
    if tol is not None and (order is not None or model is not None):
        raise ArgumentError("tol chooses the order; pass only one of tol, order and model.")
    task = _Task(
        plant,
        structure=structure,
        uncertain=uncertain,
        weights=weights,
        method=method,
        solver=solver,
        max_pole=max_pole,
        time_limit=time_limit,
        starts=starts,
        disturbances=disturbances,
        targets=targets,
    )
    order = None if order is None else whole(order, "order", 1, task.problem.nominal.n + task.problem.weight.n)
    if model is not None:
        filt = task.on_model(model, order, executor)
    elif tol is not None:
        filt = task.within(positive(tol, "tol"), executor)
    elif order is None and task.convex:
        filt = task.observer()
    else:
        filt = task.of_order(order or task.problem.nominal.n, executor)
    task.warn_if_stopped()
    return filt


def hinf_order_sweep(
    plant: Any, orders: Iterable[int], *, executor: Executor | None = None, **options: Any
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
    task = _Task(plant, **options)
    wanted = sorted({whole(order, "each order", 1, task.problem.nominal.n + task.problem.weight.n) for order in orders})
    if not wanted:
        raise ArgumentError("orders is empty; pass a list such as range(1, 7).")
    task.designer.require_room(wanted[-1])
    filters = run_all(task.of_order, [(order,) for order in wanted], executor, "Orders")
    task.designer.clock.expired()
    task.warn_if_stopped()
    return OrderSweep(filters)
