"""A quadratic certificate, and its check against the matrices that it speaks of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..numerics._arrays import EPS, Array
from ..numerics._definite import (
    envelope,
    holds_at_corners,
    is_positive,
    least_gamma,
    storage_change,
    storage_error,
    supply,
)
from ..numerics._family import MAX_CORNERS, Family, corner_count

_CORNER_WORK = 3e10


@dataclass(frozen=True)
class Multiplier:
    """Factors with centred N_i = U[:, groups == i] V[:, groups == i]', and scalings on them."""

    U: Array
    V: Array
    groups: Array
    D: Array
    S: Array

    def proves(self, family: Family, P: Array, gamma: float) -> bool:
        """Check one inequality that implies those at all corners.

        With q = V'x and p_i = u_i q_i, the form q'Dq - p'Dp + 2 q'Sp is >= 0 in the whole box,
        so the bounded-real inequality follows from its sum with that form.
        """
        outside = self.groups != self.groups[:, None]
        if self.D[outside].any() or self.S[outside].any() or np.any(self.S != -self.S.T):
            return False
        centre, (size, doubt) = family.centred(), envelope(family)
        U, V, n, k = self.U, self.V, family.n, len(self.groups)
        for i, Ni in enumerate(centre.N):
            Ui, Vi = U[:, self.groups == i], V[:, self.groups == i]
            doubt = doubt + np.abs(Ni - Ui @ Vi.T) + (Ui.shape[1] + 2) * EPS * np.abs(Ui) @ np.abs(Vi.T)
        if not np.isin(self.groups, range(len(centre.N))).all():
            return False
        B = np.hstack([family.B, U])
        rate, error = (np.pad(M, (0, k)) for M in supply(family.C, family.D, gamma))
        signals = np.zeros((2 * k, len(rate)))
        signals[:k, :n], signals[k:, len(rate) - k :] = V.T, np.eye(k)
        form = np.block([[self.D, self.S], [self.S.T, -self.D]])
        error += (4 * k + 4) * EPS * np.abs(signals.T) @ np.abs(form) @ np.abs(signals)
        error += storage_error(size, np.abs(B), P, family.discrete, doubt)
        M = storage_change(centre.A, B, P, family.discrete) + rate + signals.T @ form @ signals
        return np.array_equal(self.D, self.D.T) and is_positive(self.D) and is_positive(-M, error)


class Certificate:
    """A matrix P > 0 that proves an L2 gain, or stability, for every input within bounds.

    At each vertex (A, B, C, D) of the polytope, in the user's coordinates and units,

    ``[A'P + PA + C'C, PB + C'D; ., D'D - gamma^2 I] < 0``

    or, in discrete time, ``[A B]'P[A B] + [C D]'[C D] < diag(P, gamma^2 I)``. A certificate of
    stability has no B, C or D. Get one from `quadstab`, `l2gain` or a filter's ``.certificate``.

    Attributes
    ----------
    P : array
    gamma : float or None
        The proven gain; None in a certificate of stability.

    Examples
    --------
    >>> certificate = bc.l2gain(bc.bss(-2, 1, 1, 1, ubounds=(-1, 1)))
    >>> certificate.check()
    True
    >>> certificate.gamma = 0.9
    >>> certificate.check()
    False
    """

    def __init__(
        self, P: Array, gamma: float | None, families: Sequence[Family], multiplier: Multiplier | None = None
    ) -> None:
        self.P, self.gamma = P, gamma
        self._families, self._multiplier = tuple(families), multiplier

    def check(self) -> bool:
        """Return whether P and gamma, as they now stand, satisfy the inequalities.

        The test needs no solver. It bounds its own round-off and counts it against the claim.
        Where the corners are too many to visit, it checks one inequality that implies them all.
        """
        P, first = np.asarray(self.P, dtype=float), self._families[0]
        gamma = 0.0 if self.gamma is None else self.gamma
        if P.shape != first.A.shape or not np.array_equal(P, P.T) or not is_positive(P) or not gamma >= 0:
            return False
        corners = corner_count(first.bounds)
        costly = corners > MAX_CORNERS or (corners > 4 and corners * max(first.n, 100) ** 3 > _CORNER_WORK)
        if costly and self._multiplier is not None:
            return self._multiplier.proves(first, P, gamma)
        return all(holds_at_corners(family, P, gamma) for family in self._families)

    def __repr__(self) -> str:
        claim = "quadratic stability" if self.gamma is None else f"gamma = {self.gamma:.6g}"
        corners = len(self._families) * corner_count(self._families[0].bounds)
        return f"<Certificate: {claim}, P of size {len(self.P)}, {corners} vertices>"


def unforced(family: Family) -> Family:
    """The family without inputs and outputs, whose certificate is one of stability."""
    return replace(family, B=family.B[:, :0], C=family.C[:0], D=family.D[:0, :0])


def certified(families: Sequence[Family], P: Array, floor: float = 0.0) -> Certificate | None:
    """The certificate with the least gamma >= floor that P proves, or None if it proves nothing."""
    least = max(floor, *(least_gamma(family, P) for family in families))
    if np.isfinite(least):
        for slack in (1e-8, 1e-6, 1e-4, 1e-2):
            certificate = Certificate(P, least * (1 + slack), families)
            if certificate.check():
                return certificate
    return None
