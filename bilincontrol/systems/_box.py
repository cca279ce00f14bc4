"""The corners of a box of parameters. `bounds` has a row (low, high) for each parameter."""

from itertools import product

import numpy as np

from ..errors import SizeError
from ..numerics._arrays import Array

# Visiting this many corners of a small system takes some seconds.
MAX_CORNERS = 2**14


def corner_count(bounds: Array) -> int:
    """A parameter with equal bounds adds no corners."""
    return 2 ** int(np.sum(bounds[:, 0] < bounds[:, 1]))


def box_corners(bounds: Array) -> Array:
    """Return the distinct corners, one a row, the last parameter changing fastest."""
    count = corner_count(bounds)
    if count > MAX_CORNERS:
        raise SizeError(
            f"The bounds have {count} corners, and this call lists at most {MAX_CORNERS}. Fix some inputs with "
            'equal bounds, or use a call with method="frequency", which needs no corners.'
        )
    ends = [sorted(set(row)) for row in bounds.tolist()]
    return np.array(list(product(*ends)), dtype=float)


def some_corners(bounds: Array, limit: int) -> Array:
    """Return all corners if there are at most `limit`, and otherwise a fixed sample of them."""
    if corner_count(bounds) <= limit:
        return box_corners(bounds)
    is_high = np.random.default_rng(0).random((limit, len(bounds))) < 0.5
    # All low and all high are the likeliest extremes, such as no damping and full damping.
    is_high[0] = False
    is_high[1] = True
    return np.where(is_high, bounds[:, 1], bounds[:, 0])


def half_widths(bounds: Array) -> Array:
    return (bounds[:, 1] - bounds[:, 0]) / 2


def spread_points(bounds: Array, count: int) -> Array:
    """Return a fixed sample of the box: at most `count` corners, then `count` points inside it."""
    inside = np.random.default_rng(0).uniform(bounds[:, 0], bounds[:, 1], (count, len(bounds)))
    return np.vstack([some_corners(bounds, count), inside])
