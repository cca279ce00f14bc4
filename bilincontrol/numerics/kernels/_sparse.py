"""Sparse triangular solves with many right-hand sides. Not part of any filter's step."""

from .._arrays import Array


def substitute(starts: Array, columns: Array, entries: Array, pivots: Array, X: Array, upper: bool) -> None:
    """Overwrite X with T^-1 X. T is `pivots` on the diagonal, and an upper or lower triangle beside it.

    Row i of the triangle has `entries[k]` in `columns[k]`, for k from `starts[i]` up to `starts[i + 1]`.
    The inner loops run along the rows of X, which are contiguous, so they vectorise.
    """
    n, width = X.shape
    for step in range(n):
        i = n - 1 - step if upper else step
        row = X[i]
        for k in range(starts[i], starts[i + 1]):
            entry = entries[k]
            solved = X[columns[k]]
            for j in range(width):
                row[j] -= entry * solved[j]
        inverse = 1.0 / pivots[i]
        for j in range(width):
            row[j] *= inverse
