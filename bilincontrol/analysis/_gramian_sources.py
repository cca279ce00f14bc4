"""How Bu, Cu and Du enter the Gramian equations and the H2 norm.

With the deviations v_i = (u_i - about_i) / scale, and B and C taken at u = about,

    B(u) u = [B, scale Bu_1, ...] [u; v_1 u; ...],        C(u) x = [I, v_1 I, ...] [C; scale Cu_1; ...] x.

Each product v_i u thus counts as a further input, and each Cu_i x as a further output, of a system
whose B and C are constant. The Gramians are those of that system.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics._arrays import Array, Matrix, dense, is_zero
from ..systems._view import PlantView


class Source(NamedTuple):
    """The factor F = [constant, scale terms] of a source term F F' in a Gramian equation."""

    constant: Array
    terms: Array

    @staticmethod
    def of(constant: Matrix, slopes: Sequence[Matrix]) -> "Source":
        """From a matrix at u = about and its terms in u. Their zero columns would only cost solves, and are dropped."""
        blocks = [dense(M) for M in slopes if not is_zero(M)]
        terms = np.hstack([np.zeros((constant.shape[0], 0)), *(M[:, M.any(axis=0)] for M in blocks)])
        return Source(dense(constant), terms)

    def rescaled(self, units: Array) -> "Source":
        """With each row multiplied by its entry of `units`."""
        return Source(self.constant * units[:, None], self.terms * units[:, None])

    def factor(self, scale: float) -> Array:
        if not self.terms.size:
            return self.constant
        return np.hstack([self.constant, scale * self.terms])


def input_source(view: PlantView, about: Array) -> Source:
    """F F' = B B' + scale^2 sum_i Bu_i Bu_i', with B at u = about."""
    return Source.of(view.matrix_at("B", about), [view.slopes[i].B for i in view.bilinear])


def output_source(view: PlantView, about: Array) -> Source:
    """F F' = C'C + scale^2 sum_i Cu_i' Cu_i, with C at u = about."""
    return Source.of(view.matrix_at("C", about).T, [view.slopes[i].C.T for i in view.bilinear])


def direct_norm(view: PlantView, about: Array, scale: float) -> float:
    """The root of trace(D D' + scale^2 sum_i Du_i Du_i'), with D at u = about: its share of a discrete H2 norm."""
    direct = Source.of(view.matrix_at("D", about), [view.slopes[i].D for i in view.bilinear])
    return float(np.linalg.norm(direct.factor(scale)))
