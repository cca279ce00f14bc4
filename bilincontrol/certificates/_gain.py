"""The claim of an L2 gain, and its check.

If V = s'Ps satisfies the dissipation inequality V' + |e|^2 - gamma^2 |d|^2 < 0 for every u in
the box, then summing or integrating it from rest gives ||e|| <= gamma ||d||. As a matrix
inequality, this is the bounded-real lemma (Boyd, El Ghaoui, Feron and Balakrishnan, Linear
Matrix Inequalities in System and Control Theory, 1994, section 6.3.2). For a system without d
and e it is quadratic stability.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..numerics._arrays import EPS, Array
from ..numerics._definite import delta_storage_change, is_positive, storage_change, storage_error, supply
from ..systems._box import MAX_CORNERS
from ..systems._lpv import LPVSystem
from ._certificate import Certificate, Claim, is_storage_matrix
from ._enclosure import vertex_count
from ._lft import system_matrix
from ._scalings import Scalings
from ._vertex_check import envelopes, holds_at_vertices, holds_in_basis, increments, least_gamma

# A vertex costs about max(n, 100)^3 operations, Python's overhead included. Above this total, some ten
# seconds, the check takes the multiplier if there is one. A few vertices are always visited.
_VERTEX_WORK = 3e10
_FEW_VERTICES = 4

# By how much gamma is raised above the least that P supports, until the strict inequality passes the check.
_GAMMA_SLACKS = (1e-8, 1e-6, 1e-4, 1e-2)


@dataclass(frozen=True)
class Multiplier:
    """D-G scalings on factors of an affine system: one inequality that implies those at all corners.

    The terms of [A B; C D] in the centred parameter i are ``U[:, groups == i] @ V[:, groups == i].T``.
    The scalings' form is never negative on the true channels, so the bounded-real inequality
    follows from its sum with that form: the S-procedure.
    """

    U: Array
    V: Array
    groups: Array
    scalings: Scalings

    def with_inputs(self, present: Sequence[bool]) -> "Multiplier":
        """The multiplier for the same system with further inputs, marked False, that no channel reads."""
        rows = np.r_[np.ones(len(self.V) - sum(present), bool), present]
        V = np.zeros((len(rows), len(self.groups)))
        V[rows] = self.V
        return replace(self, V=V)

    def _is_valid(self, parameters: int) -> bool:
        """Whether the scalings' form really is never negative."""
        D, S = self.scalings.D, self.scalings.S
        across_parameters = self.groups != self.groups[:, None]
        if D[across_parameters].any() or S[across_parameters].any():
            return False
        known_groups = np.isin(self.groups, range(parameters)).all()
        return bool(known_groups) and np.array_equal(S, -S.T) and is_storage_matrix(D, len(self.groups))

    def proves(self, system: LPVSystem, P: Array, gamma: float) -> bool:
        if not system.is_affine or not self._is_valid(len(system.bounds)):
            return False
        # The delta form has less round-off where A is near to I, and the usual one where A is small.
        return (system.discrete and self._holds(system, P, gamma, delta=True)) or self._holds(
            system, P, gamma, delta=False
        )

    def _holds(self, system: LPVSystem, P: Array, gamma: float, *, delta: bool) -> bool:
        n = system.n
        k = len(self.groups)
        size, uncertainty = envelopes(system)
        if delta:
            system, uncertainty = increments(system)
        matrix = system_matrix(system.centred())
        # Whatever the factors miss of the true terms counts as an error in the system.
        for i, slope in enumerate(matrix.slopes(len(system.bounds))):
            U, V = self.U[:, self.groups == i], self.V[:, self.groups == i]
            uncertainty += np.abs(slope - U @ V.T) + (U.shape[1] + 2) * EPS * np.abs(U) @ np.abs(V.T)
        # From here on, the variables are (x, d, p).
        M = np.hstack([matrix.offset, self.U])
        size = np.hstack([size, np.abs(self.U)])
        uncertainty = np.pad(uncertainty, ((0, 0), (0, k)))
        gammas = np.r_[np.full(system.ninputs, gamma), np.zeros(k)]
        rate, error = supply(M[n:, :n], M[n:, n:], gammas, uncertainty[n:])
        if delta:
            change, change_error = delta_storage_change(M[:n], P, uncertainty[:n])
        else:
            change = storage_change(M[:n, :n], M[:n, n:], P, system.discrete)
            change_error = storage_error(size[:n, :n], size[:n, n:], P, system.discrete, uncertainty[:n])
        channels = np.block([[self.V.T, np.zeros((k, k))], [np.zeros((k, len(self.V))), np.eye(k)]])  # gives (q, p)
        form = self.scalings.form()
        error += (4 * k + 4) * EPS * np.abs(channels.T) @ np.abs(form) @ np.abs(channels)  # two products of length 2k
        return is_positive(-(change + rate + channels.T @ form @ channels), error + change_error)


@dataclass(frozen=True)
class GainClaim(Claim):
    """Every system in the convex hull of these has an L2 gain below gamma, however fast it changes.

    Their state is s = T [x; xf]; None stands for the identity. The multiplier is for a single system.
    With a `basis`, P is for the state ``basis @ s``. That serves where the storage matrix in s is too
    ill conditioned to be written down in floating point.
    """

    systems: Sequence[LPVSystem]
    multiplier: Multiplier | None = None
    T: Array | None = None
    basis: Array | None = None

    def holds(self, certificate: Certificate) -> bool:
        first = self.systems[0]
        P = np.asarray(certificate.P, dtype=float)
        gamma = 0.0 if certificate.gamma is None else certificate.gamma
        if not is_storage_matrix(P, first.n) or not gamma >= 0:
            return False
        if self.basis is not None:
            return all(holds_in_basis(system, P, self.basis, gamma) for system in self.systems)
        if self.multiplier is not None and len(self.systems) == 1 and _has_many_vertices(first):
            return self.multiplier.proves(first, P, gamma)
        return all(holds_at_vertices(system, P, gamma) for system in self.systems)

    def coordinates(self) -> Array:
        T = np.eye(self.systems[0].n) if self.T is None else self.T
        return T if self.basis is None else self.basis @ T

    def scope(self) -> str:
        return f"{sum(vertex_count(system) for system in self.systems)} vertices"


def _has_many_vertices(system: LPVSystem) -> bool:
    count = vertex_count(system)
    return count > MAX_CORNERS or (count > _FEW_VERTICES and count * max(system.n, 100) ** 3 > _VERTEX_WORK)


def tightest_certificate(systems: Sequence[LPVSystem], P: Array, floor: float = 0.0) -> Certificate | None:
    """The checked certificate with the least gamma >= floor that P proves, or None if it proves nothing."""
    least = max(floor, *(least_gamma(system, P) for system in systems))
    if not np.isfinite(least):
        return None
    certificates = (Certificate(P, least * (1 + slack), GainClaim(systems)) for slack in _GAMMA_SLACKS)
    return next((certificate for certificate in certificates if certificate.check()), None)
