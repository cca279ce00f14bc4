"""A small box around some matrices, so that a list of uncertain plants becomes bounded parameters."""

from collections.abc import Sequence
from itertools import combinations, islice

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import Array

Pair = tuple[int, int]

_SAME_ENTRY = 1e-13  # entries that agree to this fraction differ by round-off alone
_SAME_PLACE = 1e-9  # on differences that are scaled to a largest entry of 1
_INDEPENDENT = 1e-7  # the least singular value of a set of axes; above _SAME_PLACE, so that it can be inverted
_AXIS_SETS_TRIED = 2000  # enough for the corners of three parameters, and under a second


def enclosing_box(points: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Return the centre and the half axes of a parallelepiped that holds the matrices.

    Its axes are differences of the matrices, chosen for the least volume. For the corners of a
    box they are its edges, so nothing is lost, and each axis keeps the low rank of one physical
    parameter.
    """
    first = points[0]
    moves = np.any([np.abs(M - first) > _SAME_ENTRY * np.abs(first) for M in points], axis=0)
    if not moves.any():
        return first, []
    offsets = np.array([(M - first)[moves] for M in points])
    offsets /= np.abs(offsets).max(axis=0)
    # Coordinates of the points within the space that they span.
    left, values, _ = np.linalg.svd(offsets, full_matrices=False)
    places = left[:, values > _SAME_PLACE * values[0]]
    pairs = [(a, b) for a, b in combinations(range(len(points)), 2) if la.norm(places[a] - places[b]) > _SAME_PLACE]
    # A difference that changes few entries is likely to be one physical parameter.
    pairs.sort(key=lambda pair: np.count_nonzero(np.abs(offsets[pair[0]] - offsets[pair[1]]) > _SAME_PLACE))
    axes = _least_volume_axes(places, pairs)
    along = places @ np.linalg.pinv(_directions(places, axes))
    middles = (along.max(axis=0) + along.min(axis=0)) / 2
    half_lengths = np.ptp(along, axis=0) / 2
    edges = [(points[b] - points[a]) * moves for a, b in axes]
    centre = sum((middle * edge for middle, edge in zip(middles, edges, strict=True)), first)
    return centre, [half * edge for half, edge in zip(half_lengths, edges, strict=True)]


def _directions(places: Array, pairs: Sequence[Pair]) -> Array:
    return np.array([places[b] - places[a] for a, b in pairs])


def _least_volume_axes(places: Array, pairs: Sequence[Pair]) -> Sequence[Pair]:
    """Start from the first independent pairs, and take another set only if its box is clearly smaller."""
    greedy: list[Pair] = []
    for pair in pairs:
        if np.linalg.matrix_rank(_directions(places, [*greedy, pair]), tol=_INDEPENDENT) > len(greedy):
            greedy.append(pair)
    best: Sequence[Pair] = greedy
    least = np.inf
    for axes in [greedy, *islice(combinations(pairs, len(greedy)), _AXIS_SETS_TRIED)]:
        basis = _directions(places, axes)
        if np.linalg.matrix_rank(basis, tol=_INDEPENDENT) < places.shape[1]:
            continue
        volume = abs(la.det(basis)) * np.ptp(places @ la.inv(basis), axis=0).prod()
        if volume < least * (1 - 1e-6):  # a tie goes to the earlier, sparser axes
            best = axes
            least = volume
    return best
