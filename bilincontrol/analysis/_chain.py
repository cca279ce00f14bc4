"""The bilinear inputs together, as one Markov chain with a moderate number of levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from math import prod

import numpy as np

from ..numerics._arrays import Array
from ..systems._box import some_corners
from ..systems._typical import Switching

_MOST_OFTEN = 0.999  # a draw in every step would make the transition matrix singular

# The typical levels may miss parts of the box, where nothing would then keep a scheduled gain from going wild. So the
# corners and the centre get this share of the time. It is small, since errors there can be a hundred times larger.
_SHARE_OF_BOX = 2e-3
_BOX_CORNERS = 8


def _coupling(draws_per_time: float, h: float) -> float:
    """The rate in R = (I - P^-1) / h, for an input that draws a new level this often."""
    if not h:
        return draws_per_time
    probability = min(h * draws_per_time, _MOST_OFTEN)
    return probability / (1 - probability) / h


@dataclass(frozen=True)
class Chain:
    """Independent parts, each of which redraws its own level now and then.

    Attributes
    ----------
    levels : array
        A row with the value of all bilinear inputs for each combination. The last part changes fastest.
    parts : tuple of (array, float)
        For each part, the shares of its levels and its number of draws per unit of time.
    """

    levels: Array
    parts: tuple[tuple[Array, float], ...]

    @staticmethod
    def of(inputs: Sequence[Switching], most: int) -> "Chain":
        """The exact chain if it has at most this many levels, and otherwise a sample of them."""
        distinct = [np.unique(each.levels, return_counts=True) for each in inputs]
        if prod(len(values) for values, _ in distinct) > most:
            return Chain._sample(inputs, most)
        levels = list(product(*(values for values, _ in distinct)))
        parts = [
            (counts / counts.sum(), 1 / each.dwell)
            for (_, counts), each in zip(distinct, inputs, strict=True)
            if len(counts) > 1
        ]
        return Chain(np.array(levels, float).reshape(len(levels), len(inputs)), tuple(parts))

    @staticmethod
    def _sample(inputs: Sequence[Switching], count: int) -> "Chain":
        """A Latin hypercube, in which each input keeps the shares of its own levels, and all jump together."""
        rng = np.random.default_rng(0)
        middles = (np.arange(count) + 0.5) / count
        columns = [rng.permutation(np.sort(each.levels)[(middles * len(each.levels)).astype(int)]) for each in inputs]
        draws = float(np.mean([1 / each.dwell for each in inputs]))
        return Chain(np.column_stack(columns), ((np.full(count, 1 / count), draws),))

    @property
    def shares(self) -> Array:
        """The fraction of time at each level."""
        return reduce(np.kron, (shares for shares, _ in self.parts), np.ones(1))

    def rates(self, h: float) -> Array:
        """R of `numerics._jump`."""
        rates = np.zeros((1, 1))
        for shares, draws in self.parts:
            own = _coupling(draws, h) * (shares - np.eye(len(shares)))
            # P^-1 = I - h R is the Kronecker product of the parts'.
            rates = np.kron(rates, np.eye(len(own)) - h * own) + np.kron(np.eye(len(rates)), own)
        return rates

    def redraw_rate(self, h: float) -> float:
        """The one rate of a chain with at most one part."""
        assert len(self.parts) <= 1
        return _coupling(self.parts[0][1], h) if self.parts else 0.0

    def for_design(self, bounds: Array, default_draws: float) -> "Chain":
        """A chain whose inputs jump together, which is much cheaper, and which also visits the rest of the box."""
        visits = np.unique(np.vstack([some_corners(bounds, _BOX_CORNERS), bounds.mean(axis=1)]), axis=0)
        levels, index = np.unique(np.vstack([self.levels, visits]), axis=0, return_inverse=True)
        if len(levels) <= 1:
            return self
        each_share = np.r_[(1 - _SHARE_OF_BOX) * self.shares, np.full(len(visits), _SHARE_OF_BOX / len(visits))]
        draws = float(np.mean([draws for _, draws in self.parts])) if self.parts else default_draws
        return Chain(levels, ((np.bincount(index.ravel(), each_share), draws),))

    def path(self, step: float, count: int) -> Array:
        """The levels, as indices, of one seeded run that is looked at every `step`."""
        rng = np.random.default_rng(0)
        index = np.zeros(count, int)
        for shares, draws in self.parts:
            redrawn = rng.random(count) < min(step * draws, 1.0)
            index = index * len(shares) + rng.choice(len(shares), count + 1, p=shares)[np.cumsum(redrawn)]
        return index
