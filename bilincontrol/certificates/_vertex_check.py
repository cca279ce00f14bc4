"""The bounded-real inequality at the vertices of a system, with round-off counted against it.

A sampled system is taken in delta form, x+ = x + K [x; d]. At fast sampling A'PA - P is a small
difference of large terms, while K'P + P K + K'P K has only terms that are as small as itself.
Where floating point still cannot decide, as in a companion form or for a gain that is a small
difference of large signals, the matrix of a small system is formed in exact arithmetic.
"""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from ..numerics._arrays import EPS, Array
from ..numerics._definite import (
    delta_storage_change,
    is_positive,
    least_level,
    may_be_positive,
    storage_change,
    storage_error,
    supply,
)
from ..numerics._exact import Exact, whitened
from ..systems._lpv import LPVSystem
from ._enclosure import envelope, hull_vertices, vertex_count

# Exact arithmetic is for systems whose vertices times the cube of their size stay below this: a second or two.
_EXACT_WORK = 3e5


def envelopes(system: LPVSystem) -> tuple[Array, Array]:
    """Bounds on the size of [A B; C D] at every vertex, and on the round-off of forming it there."""
    sizes, errors = zip(*(envelope(M, system.bounds) for M in system.matrices), strict=True)
    return np.block([list(sizes[:2]), list(sizes[2:])]), np.block([list(errors[:2]), list(errors[2:])])


def increments(system: LPVSystem) -> tuple[LPVSystem, Array]:
    """A sampled system with A - I in the place of A, and a bound on the round-off of its [A B; C D] at every vertex.

    A continuous system is returned as it is.
    """
    if not system.discrete:
        return system, envelopes(system)[1]
    moved = system.with_matrices(A=system.A - np.eye(system.n))
    uncertainty = envelopes(moved)[1]
    # Knuth's two-sum gives what the subtraction lost, which is nothing for an entry near 1.
    before, after = np.diag(system.A.offset), np.diag(moved.A.offset)
    taken = after - before
    uncertainty[np.diag_indices(system.n)] += np.abs((before - (after - taken)) - (1 + taken))
    return moved, uncertainty


def _forms(system: LPVSystem, P: Array, gamma: float) -> Iterator[tuple[Array, Array, Array]]:
    """At each vertex: [A B; C D] of `increments`, the inequality's matrix, and a bound on that one's error."""
    n = system.n
    moved, uncertainty = increments(system)
    if not system.discrete:
        size = envelopes(system)[0]
        change_error = storage_error(size[:n, :n], size[:n, n:], P, False, uncertainty[:n])
    for A, B, C, D in hull_vertices(moved):
        vertex = np.block([[A, B], [C, D]])
        if system.discrete:
            change, change_error = delta_storage_change(vertex[:n], P, uncertainty[:n])
        else:
            change = storage_change(A, B, P, False)
        rate, rate_error = supply(C, D, gamma, uncertainty[n:])
        yield vertex, change + rate, change_error + rate_error


def least_gamma(system: LPVSystem, P: Array) -> float:
    """The least gamma that P supports at every vertex; infinite if there is none."""
    return float(np.sqrt(max(least_level(M, system.n) for _, M, _ in _forms(system, P, 0.0))))


def exact_is_affordable(system: LPVSystem) -> bool:
    return vertex_count(system) * (system.n + max(system.ninputs, system.noutputs)) ** 3 <= _EXACT_WORK


def holds_at_vertices(system: LPVSystem, P: Array, gamma: float) -> bool:
    """Whether the bounded-real inequality holds strictly at every vertex of the system's enclosure."""
    undecided = []
    for vertex, M, error in _forms(system, P, gamma):
        if is_positive(-M, error):
            continue
        if not may_be_positive(-M, error):
            return False
        if not exact_is_affordable(system):
            return system.discrete and _holds_in_shift_form(system, P, gamma)
        undecided.append(vertex)
    if not undecided or (system.discrete and _holds_in_shift_form(system, P, gamma)):
        return True
    storage, uncertainty = Exact.of(P), increments(system)[1]
    return all(_holds_exactly(vertex, uncertainty, storage, gamma, system.discrete) for vertex in undecided)


def holds_in_basis(system: LPVSystem, P: Array, basis: Array, gamma: float) -> bool:
    """As `holds_at_vertices`, for the storage matrix basis' P basis, which is never rounded.

    With P > 0, the strict inequality shows that the basis is regular: no storage can fall from zero.
    """
    storage = Exact.of(basis).T @ Exact.of(P) @ Exact.of(basis)
    moved, uncertainty = increments(system)
    vertices = (np.block([[A, B], [C, D]]) for A, B, C, D in hull_vertices(moved))
    return all(_holds_exactly(vertex, uncertainty, storage, gamma, system.discrete) for vertex in vertices)


def _holds_in_shift_form(system: LPVSystem, P: Array, gamma: float) -> bool:
    """The test on A'PA - P itself, which has less round-off where A is small."""
    n = system.n
    size, uncertainty = envelopes(system)
    change_error = storage_error(size[:n, :n], size[:n, n:], P, True, uncertainty[:n])
    for A, B, C, D in hull_vertices(system):
        rate, rate_error = supply(C, D, gamma, uncertainty[n:])
        if not is_positive(-storage_change(A, B, P, True) - rate, change_error + rate_error):
            return False
    return True


def _holds_exactly(vertex: Array, uncertainty: Array, P: Exact, gamma: float, discrete: bool) -> bool:
    """The inequality for every [A B; C D] of `increments` within `uncertainty` of this vertex."""
    if not (np.isfinite(vertex).all() and np.isfinite(gamma)):
        return False
    n, size = len(P.integers), vertex.shape[1]
    K, output = Exact.of(vertex[:n]), Exact.of(vertex[n:])
    state = Exact.of(np.eye(n, size))
    allowed = Exact.of(gamma * np.eye(size)[n:])
    weighted = P @ (state + K if discrete else state)
    M = K.T @ weighted + state.T @ P @ K + output.T @ output - allowed.T @ allowed
    try:
        found = whitened(-M)
        if found is None:
            return False
        near_identity, S = found
        # A change E of the vertex changes M by E'slope + slope'E + E'curvature E.
        slope = np.vstack([(weighted @ S).rounded(), (output @ S).rounded()])
        curvature = la.block_diag(np.abs(P.rounded()) * discrete, np.eye(len(vertex) - n))
        change = uncertainty @ np.abs(S.rounded())
    except OverflowError:
        return False
    half = change.T @ (np.abs(slope) + curvature @ change)
    # The bound is a sum of positive terms, so its own round-off is small beside it.
    error = (half + half.T) * (1 + 4 * (size + len(vertex)) * EPS) + EPS * np.abs(near_identity)
    return is_positive(near_identity, error)
