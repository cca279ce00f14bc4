"""The keywords that all H-infinity designs share: their checks, and the road that they ask for."""

import inspect
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import control
import numpy as np

from ...certificates._api import l2gain
from ...certificates._attempts import proven_gamma
from ...certificates._certificate import attach_seal
from ...certificates._large import dissipative, large_gain
from ...certificates._lmi import pick_solver
from ...certificates._policy import METHODS
from ...errors import FAILURES, ArgumentError, FailureReason, NoCertificateError, SizeError, UnknownKeywordError, warn
from ...numerics._arrays import Array
from ...support._arguments import choice, positive, whole
from ...support._jobs import Clock
from ...support._types import Signals, Weights
from ...systems._bilinear import BilinearSS, Plant, dynamic_plant, view_of
from ...systems._dissipative import Dissipative
from ...systems._posing import MAX_CERTIFIED, Uncertain, filter_system, plant_list, pose, weights_by_name
from ...systems._seal import Seal
from ...systems._signals import same_time_base
from ...systems._statistics import describe, with_typical_sizes
from ...systems._typical import Typical
from ._design import Options
from ._projection import design_model
from ._result import HinfFilter
from ._task import Task
from ._verdict import complaint
from .scheduled._setting import Wishes
from .scheduled._task import ScheduledTask

_QUICK_PROOF_STATES = 30  # above this, an SDP is too slow to be solved just for a warning

_PROJECTION_ROOM = 1.05  # by about this much, the proof on a large plant exceeds the gamma of its small model


def _switch(value: object, name: str, default: bool) -> bool:
    if value is None:
        return default
    if not isinstance(value, bool | np.bool_):
        raise ArgumentError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def _period(system: BilinearSS, dt: float | None) -> float:
    """The filter's period; zero in continuous time. One that python-control leaves open counts as 1."""
    if dt is None:
        return float(system.dt or 0.0)
    h = positive(dt, "dt")
    if system.dt and (system.dt is True or not same_time_base(system.dt, h)):
        raise ArgumentError(f"dt={h:g}, but the plant is discrete with dt={system.dt}; leave dt out.")
    return h


class Request:
    """The arguments of `hinf_bilinear_filter`, but for those that choose the order."""

    def __init__(
        self,
        plant: Plant,
        *,
        structure: str = "free",
        uncertain: Uncertain = (),
        weights: Weights | None = None,
        method: str = "auto",
        solver: str | None = None,
        max_pole: float | None = None,
        time_limit: float | None = None,
        starts: int | None = None,
        disturbances: Signals | None = None,
        targets: Signals | None = None,
        dt: float | None = None,
        typical: Typical | None = None,
        gamma: float | None = None,
        scheduled: bool | None = None,
        feedthrough: bool | None = None,
        decay: float | None = None,
    ) -> None:
        clock = Clock(None if time_limit is None else positive(time_limit, "time_limit", zero=True))
        self._given = plant
        self._others = plant_list(uncertain)
        self._weights = weights
        self._typical = typical
        self._system = dynamic_plant(plant, disturbances, targets)
        h = _period(self._system, dt)
        if max_pole is not None and h:
            raise ArgumentError("max_pole is a speed in continuous time; leave it out for a discrete plant or filter.")
        if solver is not None:
            pick_solver(solver)
        self.options = Options(
            free=choice(structure, "structure", ("free", "luenberger")) == "free",
            method=choice(method, "method", METHODS),
            solver=solver,
            max_pole=None if max_pole is None else positive(max_pole, "max_pole"),
            starts=None if starts is None else whole(starts, "starts"),
            clock=clock,
        )
        modern = dt is not None or typical is not None
        self._wishes = Wishes(
            h=h,
            sampled=bool(h) and not self._system.dt,
            scheduled=_switch(scheduled, "scheduled", modern),
            feedthrough=_switch(feedthrough, "feedthrough", modern and bool(h)),
            decay=0.0 if decay is None else positive(decay, "decay", zero=True),
            max_pole=self.options.max_pole or np.inf,
            ceiling=np.inf if gamma is None else positive(gamma, "gamma"),
        )
        asked = {
            "dt": dt,
            "typical": typical is not None,
            "scheduled": scheduled,
            "feedthrough": feedthrough,
            "decay": decay,
        }
        self.scheduling_keywords = " and ".join(name for name, value in asked.items() if value)
        if self.scheduling_keywords and not self.options.free:
            raise ArgumentError(
                f'structure="luenberger" cannot be combined with {self.scheduling_keywords}, whose design moves all '
                "of the filter's matrices. Leave structure out."
            )

    @staticmethod
    def of(plant: Plant, caller: str, keywords: Mapping[str, Any]) -> "Request":
        known = list(inspect.signature(Request).parameters)[1:]
        if unknown := sorted(keywords.keys() - set(known)):
            raise UnknownKeywordError(f"{caller} does not know the keywords {unknown}; choose from {known}.")
        return Request(plant, **keywords)

    @property
    def plant_order(self) -> int:
        return self._system.nstates

    def plain_task(self) -> Task | None:
        """The design of the least gamma with a constant gain, unless a keyword asks for the other."""
        return None if self.scheduling_keywords else Task(self._system, self._others, self._weights, self.options)

    def scheduled_task(self) -> ScheduledTask:
        return ScheduledTask(self._system, self._others, self._weights, self._typical, self._wishes, self.options)

    def large(self, *, is_small_order: bool) -> "LargeRequest | None":
        """The same request for a small model, if the plant is to be proven through a projection."""
        fits = self._system.nstates <= MAX_CERTIFIED
        if fits and (self._wishes.sampled or not is_small_order or not self._system.targets):
            return None
        view = view_of(self._system)
        view.require_roles()
        view.bilinear_positions()  # refuses a bilinear input that the filter does not know
        plant = dissipative(self._system, self._others, self.options.method)
        if plant is None:
            return None
        if not is_small_order or not view.targets:
            raise SizeError(
                f"A filter cannot copy all {view.n} states of this plant; pass order= or tol=, and name the targets."
            )
        weights: Weights = weights_by_name(view, self._weights)
        if self._typical is not None:
            weights = with_typical_sizes(view, describe(view, self._typical, self._wishes.h), weights)
        basis = plant.snapshot_basis()
        small = copy(self)
        small._system = design_model(plant, basis)
        small._others = []
        small._wishes = replace(self._wishes, ceiling=self._wishes.ceiling / _PROJECTION_ROOM)
        small.options = replace(self.options, method="frequency")
        return LargeRequest(small, plant, basis, weights)

    def require_below_ceiling(self, filt: HinfFilter) -> None:
        if filt.gamma > self._wishes.ceiling:
            raise NoCertificateError(
                f"No filter of order {filt.nstates} was found with gamma <= {self._wishes.ceiling:g}; the least found "
                f"is {filt.gamma:.6g}. Raise gamma, or try scheduled=True and feedthrough=True.",
                reason=FailureReason.TARGET_MISSED,
            )

    def hand_over(self, filters: list[HinfFilter]) -> None:
        """Tie each certificate to its filter and to the user's own plants, and say if the search was cut short."""
        for filt in filters:
            attach_seal(filt.certificate, Seal(filt, self._given, *self._others))
        if self.options.clock.stopped:
            warn(f"The design {self.options.clock.stopped}; this is the best certified result so far.")

    def judge(self, filt: HinfFilter, can_grow: bool) -> None:
        """Warn of a filter that is of little use, unless the search was cut short, which has been said."""
        if self.options.clock.stopped:
            return
        text = complaint(filt, can_grow, robust=bool(self._others), prove_no_filter=lambda: self._prove_no_filter(filt))
        if text:
            warn(text)

    def _prove_no_filter(self, filt: HinfFilter) -> float | None:
        """The gamma that the estimate zero gets in this filter's place; None if it is costly or is not found."""
        if self._system.nstates > _QUICK_PROOF_STATES:
            return None
        pole = 0.0 if filt.dt else -1.0  # any stable one will do, since nothing drives it
        zero = control.ss(pole, np.zeros((1, filt.ninputs)), np.zeros((filt.noutputs, 1)), 0, filt.dt)
        period = self._wishes.h if self._wishes.sampled else None
        try:
            return l2gain(self._system, zero, uncertain=self._others, weights=self._weights, dt=period).gamma
        except (*FAILURES, SizeError):
            return None


@dataclass(frozen=True)
class LargeRequest:
    """`small` is the request for a model of the plant, from a projection on `basis`."""

    small: Request
    plant: Dissipative
    basis: Array
    weights: Weights

    def proven(self, filt: HinfFilter) -> HinfFilter:
        """Give a filter for the small model its certificate on the full plant."""
        nominal, *others = self.plant.plants
        if filt.sampled:
            filt.reduced_order = self.small.plant_order
            warn(
                f"With dt, gamma is proven only for a model of {filt.reduced_order} states, not for the full plant of "
                f"{nominal.nstates}. For a proof on the full plant, design in continuous time."
            )
            return filt
        system = filter_system(self.plant.views[0], filt, self.plant.bounds)
        filt.certificate = large_gain(
            self.plant,
            system,
            self.weights,
            lambda: pose(nominal, "hinf_bilinear_filter", others, self.weights).errors(system),
            basis=self.basis,
            goal=filt.gamma,
            clock=self.small.options.clock,
        )
        filt.gamma = proven_gamma(filt.certificate)
        filt.history = [*(gamma for gamma in filt.history if gamma > filt.gamma), filt.gamma]
        # The lower bound is the small model's, so it may exceed the full plant's by the projection's error.
        filt.gamma_lower = (
            min(filt.gamma_lower, filt.gamma) if filt.gamma_lower < _PROJECTION_ROOM * filt.gamma else 0.0
        )
        filt.method = "projection"
        return filt
