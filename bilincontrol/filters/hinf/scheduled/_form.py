"""The form of a scheduled filter: which of its entries are free, and how the others follow.

In delta form and in centred parameters v, the filter is

    [xf'; z_hat] = (M_0 + sum_i v_i M_i) [xf; known inputs; sensors].

The stack of the M_i is called its *pages*. The first states may have to copy the plant's x1 (see
`systems._modes`). That fixes their columns: M(v) [I; 0; C1(v)] = [A1(v); 0; L1(v)], where C1 and
L1 say how x1 enters the measured signals and the targets. The other columns are the *gains*. They
act on the *features*: the other states, and the measured signals less C1 times the copy.
"""

from dataclasses import dataclass

import numpy as np

from ....numerics._arrays import Array
from ....numerics._jump import transposed
from ....numerics._polynomial import PolyMatrix
from ....systems._box import half_widths
from ....systems._lpv import LPVSystem


def page_factors(levels: Array, bounds: Array) -> Array:
    """For each row u of `levels`, the row [1, v] that multiplies the pages."""
    half = half_widths(bounds)
    centred = np.divide(levels - bounds.mean(axis=1), half, out=np.zeros_like(levels), where=half > 0)
    return np.column_stack([np.ones(len(levels)), centred])


def pages_of(M: PolyMatrix, parameters: int) -> Array:
    return np.array([M.offset, *M.slopes(parameters)])


@dataclass(frozen=True)
class FilterForm:
    """Stacks have a page as their first axis.

    Attributes
    ----------
    order : int
    copy : array
        [A1; 0; L1].
    seen : array
        C1.
    in_dynamics, in_output : array of bool
        By page and feature: whether the gains in the rows of xf', and of z_hat, are free or zero.
    bounds : array
        Of the plant's bilinear inputs.
    h : float
    """

    order: int
    copy: Array
    seen: Array
    in_dynamics: Array
    in_output: Array
    bounds: Array
    h: float

    @property
    def copied(self) -> int:
        return self.copy.shape[2]

    @property
    def others(self) -> int:
        """The number of states that copy nothing."""
        return self.order - self.copied

    @property
    def shiftable(self) -> Array:
        """The measured features that have a gain wherever the states have one; see `Tuning`."""
        everywhere = [np.all(free >= free[:, :1], axis=0) for free in (self.in_dynamics, self.in_output)]
        chosen = np.flatnonzero(everywhere[0] & everywhere[1])
        return chosen[chosen >= self.others] if self.others else chosen[:0]

    def masked(self, gains: Array) -> Array:
        """The gains, with zeros where the form has none."""
        r = self.order
        return np.concatenate([gains[:, :r] * self.in_dynamics[:, None], gains[:, r:] * self.in_output[:, None]], 1)

    def pages(self, gains: Array) -> Array:
        # Where C1 depends on v the gain does not, so the product is affine.
        on_measured = gains[:, :, self.others :]
        first_columns = self.copy - on_measured @ self.seen[0]
        first_columns[1:] -= on_measured[0] @ self.seen[1:]
        return np.concatenate([first_columns, gains], axis=2)

    def gradient(self, by_pages: Array) -> Array:
        """The chain rule from a gradient in the pages to one in the gains."""
        first_columns, by_gains = by_pages[:, :, : self.copied], by_pages[:, :, self.copied :].copy()
        by_gains[:, :, self.others :] -= first_columns @ self.seen[0].T
        by_gains[0, :, self.others :] -= np.sum(first_columns[1:] @ transposed(self.seen[1:]), axis=0)
        return by_gains

    def features(self, factors: Array) -> Array:
        """For each row of page factors, the map from [xf; measured] to the features."""
        count = self.others + self.seen.shape[1]
        maps = np.tile(np.eye(count, count + self.copied, self.copied), (len(factors), 1, 1))
        maps[:, self.others :, : self.copied] = -np.tensordot(factors, self.seen, 1)
        return maps

    def system(self, gains: Array) -> LPVSystem:
        """The filter as users get it: in the plant's parameters, and with A = I + h F if it is discrete."""
        pages = self.pages(gains)
        r, h = self.order, self.h
        M = PolyMatrix.affine(pages[0], pages[1:])
        delta = LPVSystem(M[:r, :r], M[:r, r:], M[r:, :r], M[r:, r:], self.bounds, bool(h)).uncentred(self.bounds)
        return delta.with_matrices(A=h * delta.A + np.eye(r), B=h * delta.B) if h else delta
