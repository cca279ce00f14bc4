"""A plant and a scheduled filter, as a loop for the frequency search, with a price on the expected error."""

from dataclasses import replace

import numpy as np

from ....certificates._lft import LFT
from ....certificates._search import Evaluation, Loop
from ....numerics._arrays import Array
from ....numerics._delta import cayley
from ....systems._box import half_widths
from ....systems._lpv import LPVSystem
from .._filter_loop import ErrorResponse, Prepared, connect
from ._form import FilterForm
from ._least_error import PENALTY_WEIGHT
from ._limits import Term
from ._tuning import Tuning

# Both are weights beside log gamma^2. The barrier at the allowance costs about half its weight, as a fraction of gamma.
_BARRIER = 6e-3
# The worst case is often flat, and leaves most of a filter undecided. This much of log J decides it for the better.
_TIE_BREAK = 5e-3


class Channels:
    """The filter as an LFT in delta form, from [pf; measured; a] to [qf; z_hat].

    Each row of a page M_i that is not always zero is a channel: its q is that row's signal, and its
    p is added to the same row of M_0. So the LFT is linear in the pages, and has no redundant factors.
    """

    def __init__(self, form: FilterForm) -> None:
        self._form = form
        r, rows = form.order, form.copy.shape[1]
        generic = np.random.default_rng(0).random((len(form.copy), rows, form.in_output.shape[1]))
        can_vary = np.count_nonzero(form.pages(form.masked(generic)), axis=2) > 0
        can_vary[0] = False
        can_vary[1:][half_widths(form.bounds) == 0] = False
        self._pages, self.rows = np.nonzero(can_vary)
        self.groups = self._pages - 1
        self.in_dynamics = self.rows < r
        self._entries = np.eye(rows)[:, self.rows]

    def lft(self, pages: Array) -> LFT:
        r, k, copied = self._form.order, len(self.groups), self._form.copied
        from_a = -np.eye(pages.shape[1], copied)
        rows = np.hstack([pages[0, :, :r], self._entries, pages[0, :, r:], from_a])
        q = pages[self._pages, self.rows]
        q = np.hstack([q[:, :r], np.zeros((k, k)), q[:, r:], np.zeros((k, copied))])
        outputs = np.vstack([q, rows[r:]])
        return LFT(rows[:r, :r], rows[:r, r:], outputs[:, :r], outputs[:, r:], self.groups, False)

    def continuous_lft(self, pages: Array) -> LFT:
        """The Cayley transform."""
        lft = self.lft(pages)
        A, B, C, D = cayley(lft.A, lft.B, lft.C, lft.D, self._form.h)
        return replace(lft, A=A, B=B, C=C, D=D)

    def gradient(self, by_matrix: Array) -> Array:
        """The chain rule from a gradient in the LFT's [A B; C D] to one in the pages."""
        r, k = self._form.order, len(self.groups)
        columns = by_matrix[:, np.r_[:r, r + k : by_matrix.shape[1] - self._form.copied]]
        by_pages = np.zeros((len(self._form.copy), len(columns) - k, columns.shape[1]))
        by_pages[0] = np.vstack([columns[:r], columns[r + k :]])
        by_pages[self._pages, self.rows] = columns[r : r + k]
        return by_pages


class ScheduledLoop(Loop):
    """The error system of the filters of a `Tuning`, among those whose log J is below `ceiling`.

    `plant` and `weight` are continuous, or Cayley transforms. The scalings see to the filter's
    stability, so its limits matter only if they ask for more.
    """

    def __init__(self, plant: LFT, weight: LPVSystem, tuning: Tuning, ceiling: float) -> None:
        form, limits = tuning.objective.form, tuning.objective.limits
        self.tuning = tuning
        self._lft = plant
        self._weight = weight
        self._ceiling = ceiling
        self._limited = bool(limits.decay) or np.isfinite(limits.max_pole)
        self._channels = Channels(form)
        self.size = tuning.size
        self.groups = np.r_[plant.groups, self._channels.groups]
        like = self._channels.lft(self._pages(np.zeros(self.size)))
        self._error_response = ErrorResponse(plant, weight, like, h=form.h)

    def _pages(self, x: Array) -> Array:
        return self.tuning.objective.form.pages(self.tuning.at(x).gains)

    def closed(self, x: Array) -> LFT:
        return connect(self._lft, self._channels.continuous_lft(self._pages(x)), self._weight)

    def prepare(self, w: Array) -> Prepared:
        return self._error_response.prepare(w)

    def evaluate(self, x: Array, prepared: Prepared) -> Evaluation:
        gains, metric = self.tuning.at(x)
        pages = self.tuning.objective.form.pages(gains)
        price = self._price(pages, metric)
        H, by_matrix = self._error_response(self._channels.lft(pages), prepared)

        def gradient(dH: Array) -> Array:
            return self.tuning.gradient(x, self._channels.gradient(by_matrix(dH)) + price.by_pages, price.by_metric)

        return Evaluation(H, price.value, gradient)

    def _price(self, pages: Array, metric: Array) -> Term:
        """Raises LinAlgError beyond the ceiling or the limits."""
        objective = self.tuning.objective
        log_error = objective.log_error(pages)
        price = log_error.times(_TIE_BREAK) + log_error.barrier(self._ceiling).times(_BARRIER)
        if not self._limited:
            return price
        r = len(metric)
        if not objective.limits.met(pages[:, :r, :r], metric):
            raise np.linalg.LinAlgError("the filter is too slow or too fast")
        return price + self.tuning.penalty(pages, metric, PENALTY_WEIGHT)
