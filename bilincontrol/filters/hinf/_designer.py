"""Choose and combine the methods for one estimation problem, at any order."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...analysis._certificate import certified
from ...analysis._estimation import Estimation
from ...analysis._polytope import gain_of, stability_of
from ...analysis._vertex_lmi import ADVICE, is_cheap, require_frozen_stable, sdp_shape
from ...errors import NoCertificateError, SizeError, SolverError
from ...numerics._family import Family, corner_count
from ...numerics._lmi import require_size
from ...numerics._scaling import balanced_frame
from ...support._jobs import Clock
from ._alternation import Alternation, Design
from ._filtering_riccati import riccati_gain
from ._frequency import FrequencyDesigner
from ._lower_bound import lower_bounds
from ._observer_lmi import lmi_gains
from ._starts import free_starts, innovation, kalman_start, sensed_model, slowed_to, truncation

# Closer to the lower bound than this, further gains cost speed and buy nothing.
NEAR = 1.003
_FAILURES = (SolverError, NoCertificateError)
_WHY_STABLE = (
    "A lower-order or robust filter needs that, since the plant's state stays in its error; "
    "the full-order observer, without order, model and uncertain, does not."
)
_SHARED = (
    " One Lyapunov matrix must serve all the plants, even if each is stable alone, so narrowing uncertain may help."
)


@dataclass
class Designer:
    problem: Estimation
    free: bool
    method: str
    solver: str | None
    max_pole: float | None
    starts: int | None
    clock: Clock

    @cached_property
    def lower_bounds(self) -> list[tuple[float, str]]:
        return lower_bounds(self.problem, self.solver, convex=self.method == "lmi")

    @property
    def lower(self) -> float:
        return self.lower_bounds[0][0]

    @cached_property
    def _frequency(self) -> FrequencyDesigner:
        return FrequencyDesigner(self.problem, self.max_pole)

    def _shape(self) -> list[Family]:
        """Families with the size of the error systems, but for the filter's states."""
        r = self.problem.targets
        return [replace(f, C=f.C[-r:], D=f.D[-r:]) for f in self.problem.plants]

    def _cheap(self, order: int, limit: float = 4e5) -> bool:
        return is_cheap(self._shape(), order + self.problem.weight.n, limit)

    def require_room(self, order: int) -> None:
        if self.method == "lmi":
            require_size(*sdp_shape(self._shape(), order + self.problem.weight.n), ADVICE)

    def _either(self, first: str, order: int) -> list[str]:
        """The methods to try in turn."""
        if self.method != "auto":
            return [self.method]
        return [first, *(["frequency"] if first == "lmi" else ["lmi"] if self._cheap(order, 1e7) else [])]

    def observer(self) -> Design:
        """The convex full-order design."""
        self.require_room(0)
        methods = self._either("lmi" if self._cheap(0) else "frequency", 0)
        if self.max_pole is not None:
            if self.method == "frequency" or not self._cheap(0, 1e7):
                raise SizeError('max_pole on a full-order observer needs method="lmi" and a small plant; pass order=.')
            methods = ["lmi"]
        guess, failures = self.lower, []
        for method in methods:
            try:
                return self._observer(method, guess)
            except _FAILURES as error:
                failures.append(error)
        proofs = [error for error in failures if isinstance(error, NoCertificateError)]
        raise (proofs or failures)[0]

    def _observer(self, method: str, guess: float) -> Design:
        plant = self.problem.nominal
        family, sensors = self.problem.sensed(plant)
        if method == "lmi":
            try:
                gains = lmi_gains(family, sensors, guess, self.solver, self.max_pole)
            except NoCertificateError:
                raise NoCertificateError(
                    "No certificate exists: no constant gain keeps the observer's error quadratically stable"
                    + (" within max_pole. Raise max_pole" if self.max_pole else ". Add a sensor")
                    + ", or narrow ubounds."
                ) from None
        else:
            gains = [(riccati_gain(family, sensors, self.clock), np.zeros(0))]
        failure: Exception = SolverError("No observer within max_pole was found; raise max_pole.")
        for G, P in gains:
            filt = self.problem.observer(plant, G)
            error = self.problem.observer_error(filt)
            if error is None or (self.max_pole and filt.fastest_pole() > self.max_pole):
                continue
            found = [certified([error], P)] if P.size else []
            try:
                found.append(gain_of([error], method, self.solver, "The observer's error"))
            except _FAILURES as fault:
                failure = fault
            if any(found):
                best = min((c for c in found if c), key=lambda c: c.gamma or 0.0)
                return Design(filt, best, (float(best.gamma or 0.0),), method)
        raise failure

    def lower_order(self, order: int, model: Estimation | None, executor: Executor | None) -> Design:
        self.require_room(order)
        require_frozen_stable(self.problem.plants, "The plant", _WHY_STABLE)
        z = slice(self.problem.measured, None)
        if not any(f.D[z].any() or (f.B.any() and (f.C[z].any() or model)) for f in self.problem.plants):
            # Nothing moves the targets, so the best filter ignores its sensors.
            model = model or truncation(self.problem, order)
            filt = model.observer(model.nominal, np.zeros((order, model.measured - len(model.known))))
            proof = gain_of(self.problem.errors(filt), self.method, self.solver, "The error system")
            return Design(filt, proof, (float(proof.gamma or 0.0),), self.method)
        methods = self._either("frequency", order)
        for method in methods:
            try:
                if method == "lmi":
                    return self._by_lmi(order, model, NEAR * self.lower)
                return self._by_frequency(order, model, NEAR * self.lower, executor)
            except _FAILURES as error:
                if method == methods[-1]:
                    if "quadratically stable" in str(error) and _WHY_STABLE not in str(error):
                        shared = _SHARED if len(self.problem.plants) > 1 else ""
                        raise NoCertificateError(f"{error}{shared} {_WHY_STABLE}") from None
                    raise
        raise AssertionError("there is always a method")

    def _alternation(self, goal: float) -> Alternation:
        return Alternation(self.problem, self.solver, self.max_pole, goal, self.clock)

    def _by_frequency(self, order: int, model: Estimation | None, goal: float, executor: Executor | None) -> Design:
        designer = self._frequency
        if model is None and not self.free:
            source = designer.stand_in if order <= designer.stand_in.nominal.n else self.problem
            model = truncation(source, order)
        design = designer.design(order, model, self.free, goal, self.clock, self.starts, executor)
        # Scalings are exact for one parameter. For more, or for a difficult optimum, LMIs can do better.
        several = len(self.problem.plants) * corner_count(self.problem.nominal.bounds) > 2
        if (
            self.method == "auto"
            and several
            and design.gamma > goal
            and self._cheap(order, 2e5)
            and not self.clock.expired()
        ):
            copy = None if self.free or model is None else innovation(model)
            polished = self._alternation(goal).improve(design, 8, copy, relax=0.01)
            if NEAR * polished.gamma < design.gamma:
                return replace(polished, method="frequency and lmi")
        return design

    def _by_lmi(self, order: int, model: Estimation | None, goal: float) -> Design:
        stable = stability_of(self.problem.plants, "lmi", self.solver, "The plant")
        alternation = self._alternation(goal)
        models = [model] if model else [truncation(self.problem, order, P=P) for P in (None, stable.P)]
        start = next(((m, d) for m in models if (d := self._luenberger_start(m, alternation))), None)
        if not self.free:
            if start is None:
                raise NoCertificateError(
                    "No certificate found: no gain makes a filter on this model quadratically stable"
                    f'{" within max_pole" if self.max_pole else ""}. Use another model, or structure="free".'
                )
            return alternation.improve(start[1], 60, innovation(start[0]))
        designs = [alternation.improve(start[1], 3, innovation(start[0]))] if start else []
        others = [kalman_start(model)] if model else list(free_starts(self.problem, order))[: self.starts]
        for filt in others if not (designs and (designs[0].gamma <= goal or self.clock.expired())) else ():
            frame = balanced_frame(filt)
            filt = slowed_to(filt.projected(frame.T, frame.Tinv), self.max_pole)
            linear = replace(filt, A=filt.centred().A, N=tuple(0 * M for M in filt.N))
            designs += filter(None, [alternation.admitted(filt) or alternation.admitted(linear)])
        if not designs:
            raise SolverError('No filter to start from could be certified; try method="frequency".')
        trials = [alternation.improve(design, 4) for design in sorted(designs, key=lambda d: d.gamma)[:2]]
        return alternation.improve(min(trials, key=lambda d: d.gamma), 80, relax=0.01)

    def _luenberger_start(self, model: Estimation, alternation: Alternation) -> Design | None:
        """The better of the model's Kalman gain and no gain; failing both, any gain that stabilises it."""
        family, sensors = sensed_model(model)
        n = family.n
        try:
            filters = [kalman_start(model), model.observer(model.nominal, np.zeros((n, sensors)))]
            designs = [design for filt in filters if (design := alternation.admitted(filt))]
            if designs:
                return min(designs, key=lambda design: design.gamma)
            noisy = replace(family, B=np.eye(n, n + sensors), D=np.eye(len(family.C), n + sensors, n))
            gains = lmi_gains(noisy, sensors, 0.0, self.solver, self.max_pole)
        except _FAILURES:
            return None
        return alternation.admitted(model.observer(model.nominal, gains[0][0]))
