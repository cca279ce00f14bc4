"""Sparse triangular solves and products with many right-hand sides. Not part of any filter's step.

Row i of a sparse matrix has `entries[k]` in `columns[k]`, for k from `starts[i]` up to `starts[i + 1]`.
The inner loops run along the rows of the dense matrices, which are contiguous, so they vectorise.
"""

from .._arrays import Array
from .._compiled import helper


@helper
def _subtract_rows(X: Array, i: int, V: Array, columns: Array, entries: Array, start: int, stop: int) -> None:
    """Subtract entries[k] V[columns[k]] from X[i], for k from start up to stop."""
    row = X[i]
    # Four at a time, since loading and storing the row costs more than the arithmetic.
    rest = stop - (stop - start) % 4
    for k in range(start, rest, 4):
        a, b, c, d = entries[k], entries[k + 1], entries[k + 2], entries[k + 3]
        Va, Vb, Vc, Vd = V[columns[k]], V[columns[k + 1]], V[columns[k + 2]], V[columns[k + 3]]
        for j in range(len(row)):
            row[j] -= a * Va[j] + b * Vb[j] + c * Vc[j] + d * Vd[j]
    for k in range(rest, stop):
        a = entries[k]
        Va = V[columns[k]]
        for j in range(len(row)):
            row[j] -= a * Va[j]


def substitute(starts: Array, columns: Array, entries: Array, pivots: Array, X: Array, upper: bool) -> None:
    """Overwrite X with T^-1 X. T is `pivots` on the diagonal, and a sparse upper or lower triangle beside it."""
    n, width = X.shape
    for step in range(n):
        i = n - 1 - step if upper else step
        _subtract_rows(X, i, X, columns, entries, starts[i], starts[i + 1])
        if pivots[i] != 1.0:
            row = X[i]
            inverse = 1.0 / pivots[i]
            for j in range(width):
                row[j] *= inverse


def subtract_product(starts: Array, columns: Array, entries: Array, V: Array, X: Array) -> None:
    """Overwrite X with X - M V, for a sparse M."""
    for i in range(len(X)):
        _subtract_rows(X, i, V, columns, entries, starts[i], starts[i + 1])
