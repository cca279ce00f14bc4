"""Tie a claim to the numbers that it was proven for.

Users may edit the matrices of a plant or a filter in place. A seal notices that, so that no
bound outlives the numbers behind it.
"""

import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import control
import numpy as np
import scipy.sparse as sp


class Sealable:
    """Something that a claim can be about."""

    def _numbers(self) -> tuple:
        """Everything that a claim about it rests on: arrays, numbers, functions, and lists or systems of them."""
        raise NotImplementedError


class Fingerprint(NamedTuple):
    """Equal for equal numbers. A function cannot be hashed, so it counts by identity."""

    digest: bytes
    functions: tuple


def fingerprint(*items: object) -> Fingerprint:
    hasher = hashlib.sha256()
    functions: list[object] = []
    _absorb(items, hasher, functions)
    return Fingerprint(hasher.digest(), tuple(functions))


def _absorb(item: Any, hasher: Any, functions: list[object]) -> None:
    if isinstance(item, Sealable):
        parts: Any = item._numbers()
    elif isinstance(item, control.StateSpace):
        parts = (item.A, item.B, item.C, item.D, item.dt)
    elif isinstance(item, control.TransferFunction):
        parts = (item.num_list, item.den_list, item.dt)
    elif sp.issparse(item):
        # SciPy may reorder the stored entries on its own, which is no edit.
        canonical = sp.csr_array(item, copy=True)
        canonical.sum_duplicates()
        canonical.eliminate_zeros()
        parts = (canonical.shape, canonical.indptr, canonical.indices, canonical.data)
    elif isinstance(item, Mapping):
        parts = list(item.items())
    elif isinstance(item, list | tuple):
        parts = item
    elif callable(item):
        functions.append(item)
        parts = ()
    elif item is None or isinstance(item, str):
        hasher.update(repr(item).encode())
        return
    else:
        values = np.asarray(item, dtype=float) + 0.0  # adding zero turns -0.0 into 0.0
        hasher.update(repr(values.shape).encode() + values.tobytes())
        return
    hasher.update(f"[{len(parts)}".encode())
    for part in parts:
        _absorb(part, hasher, functions)


class Seal:
    """Watches some systems, and remembers the numbers that they had when it was made."""

    def __init__(self, *subjects: object) -> None:
        self._subjects = subjects
        self._fingerprints = [fingerprint(subject) for subject in subjects]
        self._void = False

    @staticmethod
    def broken() -> "Seal":
        """The seal of a claim that was stale when it was saved."""
        seal = Seal()
        seal._void = True
        return seal

    def intact(self) -> bool:
        """Whether each system has the numbers that it had. Undoing an edit mends the seal."""
        return not self._void and [fingerprint(subject) for subject in self._subjects] == self._fingerprints

    def __getstate__(self) -> dict[str, Any]:
        # python-control's own systems do not pickle, so a copy of the seal keeps only the verdict on them.
        ours = [k for k, subject in enumerate(self._subjects) if isinstance(subject, Sealable)]
        foreign = [k for k in range(len(self._subjects)) if k not in ours]
        edited = any(fingerprint(self._subjects[k]) != self._fingerprints[k] for k in foreign)
        return {
            "_subjects": tuple(self._subjects[k] for k in ours),
            "_fingerprints": [self._fingerprints[k] for k in ours],
            "_void": self._void or edited,
        }

    def others(self, item: object) -> list[Any]:
        """The systems that it watches beside `item`, or beside the one that `item` is a copy of."""
        own = fingerprint(item)
        return [subject for subject in self._subjects if fingerprint(subject) != own]

    def covers(self, item: object) -> bool:
        """Whether the seal is intact, and `item` has the numbers of one of its systems."""
        return self.intact() and fingerprint(item) in self._fingerprints
