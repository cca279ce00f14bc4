"""States that the matrices show to be idle or copies. Removing them needs no tolerance, however sensitive the poles."""

import numpy as np
import scipy.sparse as sp

from ..numerics._arrays import Array
from ._same_response import Realisation


def _linked(ports: Array, links: Array) -> Array:
    """A mask of the states to which a path leads from the columns of `ports`."""
    found = np.abs(ports).sum(axis=1) > 0
    new = found.copy()
    while new.any():
        new = links[:, new].any(axis=1) & ~found
        found |= new
    return found


def _connected_states(system: Realisation) -> tuple[Array, Array]:
    """V and W that keep the states on a path from an input to an output."""
    links = sum((np.abs(M) for M in system.N), np.abs(system.A)) > 0
    connected = _linked(system.B, links) & _linked(system.C.T, links.T)
    basis = np.eye(len(links))[:, connected]
    return basis, basis


def _equal_states(system: Realisation) -> tuple[Array, Array]:
    """V and W that keep one of each class of states that are equal for every input.

    Classes are split until their members have equal derivatives whenever the members of each class are equal
    (exact lumping; Cardelli et al., Proc. POPL, 2016).
    """
    maps = [sp.csr_array(M) for M in (system.A, *system.N)]  # their sums run in the same order in each copy
    signature = system.B
    count = 0
    while True:
        _, first, label = np.unique(signature, axis=0, return_index=True, return_inverse=True)
        label = label.ravel()
        if len(first) == count:
            break
        count = len(first)
        trial_state = np.cos(1.0 + label)  # any values serve that no sum relates
        signature = np.column_stack([label, *(M @ trial_state for M in maps)])
    identity = np.eye(len(label))
    V = (label[:, None] == np.arange(count)).astype(float)
    # One trial state can lose a small entry in a sum, so the classes are checked in full.
    images = [M @ V for M in maps]
    if count == len(label) or not all(np.array_equal(image, image[first][label]) for image in images):
        return identity, identity
    as_given = np.argsort(first)
    return V[:, as_given], identity[:, first[as_given]]


def _equally_seen_states(system: Realisation) -> tuple[Array, Array]:
    """The dual: V and W that add up the states that act alike on the outputs."""
    W, V = _equal_states(Realisation(system.A.T, [M.T for M in system.N], system.C.T, system.B.T))
    return V, W


def structural_bases(system: Realisation) -> tuple[Array, Array]:
    """V and W, with W' V = I and entries 0 or 1, of the system without idle states and copies."""
    V = W = np.eye(len(system.A))
    for step in (_connected_states, _equal_states, _equally_seen_states):
        if not V.size:
            break
        right, left = step(system)
        if right.shape[1] < len(right):
            system = system.projected(right, left)
            V, W = V @ right, W @ left
    return V, W
