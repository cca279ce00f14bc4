"""Sparse triangular solves with many right-hand sides. Not part of any filter's step."""

from .._arrays import Array


def substitute(starts: Array, columns: Array, entries: Array, pivots: Array, X: Array, upward: bool) -> None:
    """Overwrite X with T^-1 X. T is `pivots` on the diagonal, and a strict triangle by rows beside it."""
    n, width = X.shape
    for step in range(n):
        i = n - 1 - step if upward else step
        row = X[i]
        for k in range(starts[i], starts[i + 1]):
            entry, other = entries[k], X[columns[k]]
            for j in range(width):
                row[j] -= entry * other[j]
        inverse = 1.0 / pivots[i]
        for j in range(width):
            row[j] *= inverse
