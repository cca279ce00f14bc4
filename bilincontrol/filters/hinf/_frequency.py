"""Lower-order design on the frequency response: a few starts race, and the winner is proven."""

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import scipy.linalg as la

from ...analysis._estimation import Estimation
from ...analysis._riccati_proof import Plant
from ...analysis._scalings import Scalings, levels
from ...analysis._search import Search, best_multiple, frequencies, natural_size, stabilised
from ...errors import NoCertificateError, SolverError
from ...numerics._arrays import Array, is_stable, nonzero
from ...numerics._family import Family
from ...numerics._lft import LFT, Response, low_rank
from ...numerics._scaling import Frame, balanced_frame
from ...support._jobs import Clock, on_one_thread, progress, run_all
from ._alternation import Design
from ._filter_loop import FilterLoop, Freedom, connect
from ._starts import free_starts, innovation, kalman_start, output_sizes, slowed_to, varied_starts

_STARTS = 4
_TRIAL_CYCLES = 3
_POOR = 1.25
_FEW_CHANNELS = 10


def _filter_lft(filt: Family, scale: Array, ranks: Array | None = None) -> LFT:
    """The filter with its N factored. With `ranks`, each N is cut or padded to that many channels."""
    f, r = filt.centred(), filt.n
    Us, Vts, groups = [np.zeros((r, 0))], [np.zeros((0, r))], []
    for i, Ni in enumerate(f.N):
        U, Vt = low_rank(Ni, scale, scale, most=None if ranks is None else ranks[i])
        missing = 0 if ranks is None else ranks[i] - len(Vt)
        # A channel with only one side filled changes nothing yet, but has a gradient.
        spare = 0.1 * np.sqrt(np.abs(np.diag(f.A) - f.discrete).mean()) * np.eye(r)[len(Vt) : len(Vt) + missing]
        Us, Vts = [*Us, np.pad(U, ((0, 0), (0, missing)))], [*Vts, Vt, spare]
        groups += [i] * (len(Vt) + missing)
    B, C = np.hstack([*Us, f.B]), np.vstack([*Vts, f.C])
    return LFT(f.A, B, C, la.block_diag(np.zeros((len(groups),) * 2), f.D), np.array(groups, int), f.discrete)


def _frame(filt: Family, sizes: Array) -> tuple[Frame, Array]:
    """Balance a filter for inputs of these sizes, and give each state's natural step."""
    frame = balanced_frame(replace(filt, B=filt.B * sizes, D=0 * filt.D), 1e-4)
    size = np.sqrt(frame.rate)
    frame = Frame(frame.T * size, frame.Tinv / size, 1.0, frame.gain)
    moving = frame.Tinv @ filt.centred().A @ frame.T - filt.discrete * np.eye(filt.n)
    return frame, np.sqrt(np.maximum(np.abs(np.diag(moving)), 0.1 * la.norm(moving, axis=1)))


def _race(searches: list[Search], goal: float, clock: Clock, executor: Executor | None) -> Search:
    """After each few cycles the better half goes on, and the winner runs to its end."""
    try:
        while len(searches) > 1 and not clock.expired() and min(s.best.level for s in searches) > goal**2:
            jobs = [(search, _TRIAL_CYCLES, goal**2, clock) for search in searches]
            searches = run_all(Search.run, jobs, executor, "Trying starts")
            searches = sorted(searches, key=lambda search: search.best.level)[: (len(searches) + 1) // 2]
    except KeyboardInterrupt:
        clock.interrupt()
    with progress("Optimising the filter") as bar:
        return on_one_thread(min(searches, key=lambda search: search.best.level).run, 100, goal**2, clock, bar)


@dataclass
class FrequencyDesigner:
    """Holds what does not depend on the order: the plant's stand-in and its response."""

    problem: Estimation
    max_pole: float | None

    def __post_init__(self) -> None:
        self.plant = Plant(self.problem.plants, "The plant")
        self.bounds = self.problem.nominal.bounds
        small = self.plant.small.family(self.problem.nominal.centred().bounds).uncentred(self.bounds)
        self.stand_in = replace(self.problem, plants=(small,))
        self.sizes = output_sizes(small)[: self.problem.measured]

    def _free_loop(self, filt: Family) -> FilterLoop:
        frame, step = _frame(filt, self.sizes)
        filt, r = slowed_to(filt.projected(frame.T, frame.Tinv), self.max_pole), filt.n
        small = self.plant.small
        ranks = np.minimum(np.bincount(small.groups, minlength=len(self.bounds)), r)
        start = _filter_lft(filt, np.ones(r), ranks)
        k, w = start.k, frequencies(start, 24, 60)
        # The filter's own loop must be stable before anything can be proven.
        peak = np.sqrt(levels(Response(start.loop())(w), Scalings.identity(k)).max()) if k else 0.0
        if peak > 0.98:
            start.B[:, :k] *= 0.8 / peak
        rows, cols = (
            np.r_[step, np.ones(k), np.full(len(filt.C), frame.gain)],
            np.r_[step, np.ones(k), 1 / self.sizes],
        )
        scale = np.outer(rows, cols)
        scale[r:, r:] = 0.0
        freedom = Freedom(np.eye(len(rows)), scale, np.eye(len(cols)))
        return FilterLoop(Response(small), self.problem.weight, start, freedom, self.max_pole)

    def _gain_loop(self, model: Estimation, filt: Family) -> tuple[FilterLoop, Scalings] | None:
        """The loop in the gain alone, moved until the filter is proven stable."""
        frame, step = _frame(filt, self.sizes)
        start = _filter_lft(filt, nonzero(la.norm(frame.T, axis=1)))
        left = np.vstack([frame.T, np.zeros((len(start.C), filt.n))])
        right = np.insert(innovation(model), [filt.n] * start.k, 0.0, axis=1)
        freedom = Freedom(left, np.outer(step, 1 / self.sizes[len(model.known) :]), right)
        alone = self.plant.small.part(np.zeros(self.plant.small.k, bool))
        bare = FilterLoop(Response(alone), self.problem.weight, start, freedom, self.max_pole, bare=True)
        point = stabilised(bare, Scalings.identity(start.k))
        if point is None:
            return None
        loop = FilterLoop(Response(self.plant.small), self.problem.weight, bare.filter(point.x), freedom, self.max_pole)
        return loop, point.scalings

    def _search(self, loop: FilterLoop, own: Scalings) -> Search | None:
        """Weigh the filter's scalings above e and the plant's above both, as little as will do."""
        x, k, both = np.zeros(loop.size), self.plant.small.k, len(loop.groups)
        try:
            H = loop.respond(x, loop.prepare(frequencies(loop.closed(x), 8, 20)))[0]
        except np.linalg.LinAlgError:
            return None
        e, stable = H[:, both:, both:], self.plant.stable
        size = natural_size(H[:, k:both, both:], e, own)
        own = best_multiple(H[:, k:, k:], lambda factor: own.times(size * factor)) or own
        size = natural_size(H[:, :k, both:], e, stable)
        plant = best_multiple(H, lambda factor: stable.times(size * factor).beside(own))
        for factor in (1.0, 5.0, 100.0, 1e4) if plant else ():
            assert plant is not None
            lifted = Scalings(plant.D[:k, :k], plant.S[:k, :k]).times(factor**2).beside(own.times(factor))
            search = Search(loop, lifted)
            if np.isfinite(search.best.level):
                return search
        return None

    def _searches(self, order: int, model: Estimation | None, free: bool, count: int) -> list[Search]:
        if model is not None and not free:
            # Without a gain, the filter is as stable, and as slow, as the model is.
            rest = model.observer(model.nominal, np.zeros((order, model.measured - len(model.known))))
            starts = [kalman_start(model), *([rest] if is_stable(rest.centred().A, rest.discrete) else [])]
            pairs = [pair for filt in starts if (pair := self._gain_loop(model, filt))]
            return [search for pair in pairs if (search := self._search(*pair))]
        first = [kalman_start(model)] if model else free_starts(self.stand_in, order)
        return self._free_searches(islice(chain(first, varied_starts(self.stand_in, order)), count))

    def _free_searches(self, starts: Iterable[Family]) -> list[Search]:
        loops = map(self._free_loop, starts)
        return [search for loop in loops if (search := self._search(loop, Scalings.identity(loop.start.k)))]

    def design(
        self, order: int, model: Estimation | None, free: bool, goal: float, clock: Clock,
        count: int | None, executor: Executor | None,
    ) -> Design:  # fmt: skip
        searches = on_one_thread(self._searches, order, model, free, count or _STARTS)
        if not searches:
            kind = SolverError if free else NoCertificateError
            raise kind('No certificate found: no filter to start from could be proven stable. Try method="lmi".')
        search = _race(searches, goal, clock, executor)
        poor = search.best.level > (_POOR * goal) ** 2 and len(search.loop.groups) <= _FEW_CHANNELS
        if count is None and model is None and poor and not clock.expired():
            # This far from the lower bound the optimum may be a poor one, and more starts cost little.
            more = on_one_thread(self._free_searches, islice(varied_starts(self.stand_in, order), 2 * _STARTS))
            search = min(search, _race(more or [search], goal, clock, executor), key=lambda s: s.best.level)
        assert isinstance(search.loop, FilterLoop)
        lft = search.loop.filter(search.best.x)
        filt = lft.family(self.problem.nominal.centred().bounds).uncentred(self.bounds)
        if model is not None and not free:
            filt = model.observer(model.nominal, filt.B[:, len(model.known) :])
        certificate = self.plant.prove(
            self.problem.errors(filt), lambda plant: connect(plant, lft, self.problem.weight), search.best
        )
        gamma = float(certificate.gamma or 0.0)
        history = [float(np.sqrt(level)) for level in search.history if level > (1.001 * gamma) ** 2]
        return Design(filt, certificate, (*history, gamma), "frequency")
