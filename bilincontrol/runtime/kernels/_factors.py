"""A covariance as its factors, P = U diag(d) U', with U unit upper triangular.

Each column of U is the direction of an independent source of error, and d holds their variances.
No variance is found as a difference, so P stays semidefinite, and a small variance keeps its
digits beside a huge one. One array, UD, holds both: its row k has column k of U before the
diagonal, and d[k] on it.

The correction is Bierman's and the prediction Thornton's (Bierman, Factorization Methods for
Discrete Sequential Estimation, 1977).
"""

import math

from ...numerics._compiled import helper
from ...numerics.kernels._dense import ROUND_OFF, Square, Vector

# A difference within this many round-offs of its terms has no digit left, and counts as zero.
CANCELLED = 16.0
# In the place of a pivot's index, this says that nothing is left of the matrix.
NO_PIVOT = -1


@helper
def difference(a: float, b: float, tolerance: float) -> float:
    """a - b, or zero if they agree to this tolerance. A huge variance would magnify the round-off that is left."""
    left = a - b
    return 0.0 if abs(left) < tolerance * abs(a) else left


@helper
def sensor_tolerance(variance: float) -> float:
    """The relative size below which a sensor with this noise is taken not to see a source of error.

    A sensor without noise would be believed however little it sees, even if that is the round-off
    of many steps. So the last quarter of the digits does not count for it.
    """
    if variance > 0.0:
        return CANCELLED * ROUND_OFF
    return math.sqrt(ROUND_OFF * math.sqrt(ROUND_OFF))


@helper
def correct(n: int, c: Vector, y: float, variance: float, x: Vector, UD: Square, Pc: Vector) -> None:
    """Take the scalar measurement y = c' x + noise, in O(n^2). Pc is work space."""
    tolerance = sensor_tolerance(variance)
    innovation = y
    innovation_variance = variance
    for k in range(n):
        innovation -= c[k] * x[k]
        # How strongly the sensor sees source k, and the size of the terms of that sum.
        seen = c[k]
        size = abs(seen)
        for i in range(k):
            term = UD[k, i] * c[i]
            seen += term
            size += abs(term)
        weighted = UD[k, k] * seen
        Pc[k] = 0.0
        if abs(seen) < tolerance * size or weighted * seen == 0.0:
            continue
        before = innovation_variance
        innovation_variance += weighted * seen
        UD[k, k] *= before / innovation_variance
        regression = seen / before if before > 0.0 else 0.0
        for i in range(k):
            entry = UD[k, i]
            UD[k, i] = difference(entry, regression * Pc[i], tolerance)
            Pc[i] += entry * weighted
        Pc[k] = weighted
    # A sensor without noise tells nothing about what is known exactly.
    if innovation_variance > 0.0:
        weight = innovation / innovation_variance
        for i in range(n):
            x[i] += Pc[i] * weight


@helper
def expand(n: int, UD: Square, P: Square) -> None:
    """P = U diag(d) U'"""
    for k in range(n):
        P[k, k] = UD[k, k]
        for i in range(k):
            weighted = UD[k, k] * UD[k, i]
            P[k, i] = weighted
            for j in range(i + 1):
                P[i, j] += weighted * UD[k, j]
    for i in range(n):
        for j in range(i):
            P[j, i] = P[i, j]


@helper
def keeps_digits(n: int, UD: Square, P: Square) -> bool:
    """Whether the matrix P holds each d[k] of its factors to half the digits or more."""
    least_share = 1.0
    for k in range(n):
        if UD[k, k] < least_share * P[k, k]:
            least_share = UD[k, k] / abs(P[k, k])
    return least_share >= math.sqrt(ROUND_OFF)


@helper
def factor_in_place(n: int, P: Square) -> None:
    """Turn the lower triangle of P into UD. The result is sound if `keeps_digits` says so."""
    for k in range(n - 1, -1, -1):
        variance = P[k, k]
        inverse = 1.0 / variance if variance != 0.0 else 0.0
        for i in range(k):
            shared = P[k, i]
            P[k, i] = shared * inverse
            for j in range(i + 1):
                P[i, j] -= shared * P[k, j]


@helper
def set_floors(n: int, X: Square, floors: Vector) -> None:
    """The round-off that an elimination may leave in each diagonal entry of X."""
    for i in range(n):
        floors[i] = (CANCELLED + n) * ROUND_OFF * abs(X[i, i])


@helper
def largest_pivot(n: int, X: Square, floors: Vector) -> int:
    """The index of the largest diagonal entry that is above its floor, or NO_PIVOT."""
    pivot = NO_PIVOT
    largest = 0.0
    for i in range(n):
        if not math.isfinite(X[i, i]):
            return i  # an overflow must reach the result
        if X[i, i] > largest and X[i, i] > floors[i]:
            pivot = i
            largest = X[i, i]
    return pivot


@helper
def split_off(n: int, pivot: int, X: Square, floors: Vector, row: Vector) -> None:
    """One step of Cholesky's method on a semidefinite X: X <- X - row row', which clears the pivot's row and column."""
    level = X[pivot, pivot]
    inverse_root = 1.0 / math.sqrt(level)
    for i in range(n):
        entry = X[pivot, i] * inverse_root
        # No diagonal entry exceeds the pivot or its own floor, so an entry well beyond both is round-off.
        row[i] = 0.0 if entry * entry > 2.0 * (level + floors[i]) else entry
    for i in range(n):
        entry = row[i]
        if entry != 0.0:
            for j in range(n):
                X[i, j] -= entry * row[j]
    for i in range(n):
        X[pivot, i] = 0.0
        X[i, pivot] = 0.0


@helper
def root_rows(n: int, X: Square, rows: Square, floors: Vector) -> None:
    """Find rows with X = the sum of row row'. A row of zeros ends them, if they are fewer than n. X is destroyed."""
    set_floors(n, X, floors)
    for k in range(n):
        pivot = largest_pivot(n, X, floors)
        if pivot == NO_PIVOT:
            for i in range(n):
                rows[k, i] = 0.0
            break
        split_off(n, pivot, X, floors, rows[k])


@helper
def propagate(n: int, F: Square, noise: Square, UD: Square, sources: Square, variances: Vector, shared: Vector) -> None:
    """P <- F P F' + the sum of row row' over `noise`, which is from `root_rows`.

    The sources of error, old and new, are made triangular again by the weighted Gram-Schmidt method.
    `sources` and `variances` are work space of 2 n rows, and `shared` is work space too.
    """
    # The old sources become the rows of (F U)', summed from whole columns of F, which vectorises.
    for k in range(n):
        variances[k] = UD[k, k]
        for i in range(n):
            sources[k, i] = F[i, k]
    for j in range(n - 1):
        for i in range(n):
            shared[i] = F[i, j]
        for k in range(j + 1, n):
            entry = UD[k, j]
            for i in range(n):
                sources[k, i] += entry * shared[i]
    rank = 0
    for k in range(n):
        variances[n + k] = 1.0
        for i in range(n):
            sources[n + k, i] = noise[k, i]
            if noise[k, i] != 0.0:
                rank = k + 1
        if rank == k:
            break
    for j in range(n - 1, -1, -1):
        # The covariance of state j with itself and with the states before it, given those after it.
        for i in range(j + 1):
            shared[i] = 0.0
        for k in range(n + rank):
            weighted = variances[k] * sources[k, j]
            if weighted != 0.0:
                for i in range(j + 1):
                    shared[i] += weighted * sources[k, i]
        variance = shared[j]
        UD[j, j] = variance
        for i in range(j):
            UD[j, i] = shared[i] / variance if variance != 0.0 else 0.0
        for k in range(n + rank):
            entry = sources[k, j]
            if entry != 0.0:
                for i in range(j):
                    sources[k, i] = difference(sources[k, i], entry * UD[j, i], CANCELLED * ROUND_OFF)
