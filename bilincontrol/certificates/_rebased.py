"""Proofs for systems whose own coordinates defeat the solvers: companion forms, long chains, small differences.

The system is moved to balanced coordinates s = W x without loss of digits, and P is sought there.
Gramians that are computed in bad coordinates are poor, so the balancing is repeated. The check is
always on the system as it was given.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ..errors import FAILURES
from ..numerics._arrays import Array, norm2, sym
from ..numerics._exact import Exact, right_quotient
from ..numerics._lyapunov import Lyapunov
from ..numerics._stability import is_stable
from ..support._jobs import on_one_thread
from ..systems._frame import balanced_frame
from ..systems._lpv import LPVSystem
from ._certificate import Certificate
from ._frozen import is_linear
from ._gain import GainClaim
from ._riccati_proof import ScaledPlant, least_point
from ._vertex_check import exact_is_affordable, least_gamma
from ._vertex_lmi import lmi_gain, lmi_stability, stability_frame

_BALANCINGS = 4  # each can take a factor of about 1e3 off the condition number of the coordinates
_GAMMA_SLACKS = (1e-4, 1e-2, 1.0)  # for a P that was not made for a given gamma
_OUTPUT_ROOM = 2.0  # a Lyapunov function falls this many times faster than the output needs


class Rebased:
    """Systems in the coordinates s = W x, and the way back for their certificates."""

    def __init__(self, systems: Sequence[LPVSystem], W: Array) -> None:
        self._given = systems
        self._W = W
        self._exact = all(exact_is_affordable(system) for system in systems)
        self.systems = [self._moved(system) for system in systems]

    def _moved(self, system: LPVSystem) -> LPVSystem:
        W = self._W
        rest = np.eye(system.n) * system.discrete
        system = system.with_matrices(A=system.A - rest)
        if self._exact:
            moved = system.with_matrices(
                A=system.A.map(lambda A: right_quotient(Exact.of(W) @ Exact.of(A), W)),
                B=system.B.map(lambda B: (Exact.of(W) @ Exact.of(B)).rounded()),
                C=system.C.map(lambda C: right_quotient(Exact.of(C), W)),
            )
        else:
            moved = system.projected(np.linalg.inv(W), W)
        return moved.with_matrices(A=moved.A + rest)

    def balanced(self) -> "Rebased":
        first = self.systems[0]
        frame = balanced_frame(first) if first.D.offset.size else stability_frame(first)
        return Rebased(self._given, frame.Tinv @ self._W)

    def certificate(self, method: str, solver: str | None, what: str, *, keep_basis: bool) -> Certificate | None:
        """A checked certificate of the given systems. With `keep_basis`, its P stays in the coordinates s."""
        if keep_basis and not self._exact:
            return None

        def certify(P: Array, gamma: float) -> Certificate | None:
            claim = GainClaim(self._given, basis=self._W if keep_basis else None)
            certificate = Certificate(P if keep_basis else self._storage(P), gamma or None, claim)
            return certificate if certificate.check() else None

        has_gain = bool(self.systems[0].D.offset.size)
        with suppress(*FAILURES, np.linalg.LinAlgError):
            if method == "frequency" and has_gain:
                plant = ScaledPlant(self.systems, what)
                return plant.prove(lambda lft: lft, on_one_thread(least_point, plant), certify)
            if method == "lyapunov":
                P = self._lyapunov()
            elif method == "frequency":
                P = ScaledPlant(self.systems, what).prove_stability(self.systems).P
            else:
                P = (lmi_gain if has_gain else lmi_stability)(self.systems, solver).P
            least = max(least_gamma(system, P) for system in self.systems)
            if np.isfinite(least):
                return next(filter(None, (certify(P, least * (1 + slack)) for slack in _GAMMA_SLACKS)), None)
        return None

    def _storage(self, P: Array) -> Array:
        """W'P W. Its terms can be far larger than itself, so it is rounded only once."""
        W = self._W
        if self._exact and np.isfinite(P).all():
            return sym((Exact.of(W).T @ Exact.of(P) @ Exact.of(W)).rounded())
        return sym(W.T @ P @ W)

    def _lyapunov(self) -> Array:
        """For a linear system, the P with the widest margin. It proves some gain, though not the least."""
        system = self.systems[0]
        assert is_linear(self.systems)
        A, _, C, _ = system.at_centre()
        return Lyapunov(A.T, system.discrete).solve(np.eye(system.n)) * (_OUTPUT_ROOM * norm2(C) ** 2 or 1.0)


def rebasings(systems: Sequence[LPVSystem]) -> Iterator[Rebased]:
    """The systems in ever better coordinates. They must be stable at their centres."""
    with suppress(np.linalg.LinAlgError, OverflowError, ValueError):
        rebased = Rebased(systems, np.diag(1 / systems[0].state_scale()))
        for _ in range(_BALANCINGS):
            rebased = rebased.balanced()
            if not is_stable(rebased.systems[0].at_centre().A, systems[0].discrete):
                return
            yield rebased
