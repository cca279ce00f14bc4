"""Lower-order design by alternating LMIs: the Lyapunov matrix, then the filter with P11."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from ...analysis._certificate import Certificate, certified
from ...analysis._estimation import Estimation
from ...analysis._vertex_lmi import MARGINS, centred_lyapunov, lmi_gain, require_frozen_stable
from ...errors import NoCertificateError, SolverError
from ...numerics._arrays import Array, nonzero
from ...numerics._family import Family, box_corners
from ...numerics._lmi import Expression, Program, product, value
from ...numerics._scaling import Frame, balanced_frame
from ...support._jobs import Clock, progress


@dataclass(frozen=True)
class Design:
    """A filter, its checked certificate, and the values of gamma on the way to it."""

    filt: Family
    certificate: Certificate
    history: tuple[float, ...]
    method: str

    @property
    def gamma(self) -> float:
        return float(self.certificate.gamma or 0.0)


def _whitener(M: Array) -> Array:
    """W such that the rows of W M are an orthonormal basis of the rows of M."""
    size = nonzero(la.norm(M, axis=1))
    left, values, _ = np.linalg.svd(M / size[:, None], full_matrices=False)
    keep = values > 1e-10 * values.max(initial=0.0)
    return (left[:, keep] / values[keep]).T / size


def _disc_metric(filt: Family, radius: float, solver: str | None) -> Array:
    """T with |T A(u) T^-1| < radius at all corners, which keeps every frozen pole inside the radius."""
    program = Program(solver)
    Z, margin = program.symmetric(filt.n), program.scalar()
    program.require(program.trace(Z) == filt.n)
    for A in filt.vertices():
        program.decreasing(Z, Z @ A / radius, True, margin)
    program.minimize(-margin)
    return np.linalg.cholesky(value(Z)).T


class _Step:
    """The bounded-real inequalities in the change of the filter, and of the plant's block of P.

    All other columns of P stay fixed, which makes them linear. They are posed in the balanced
    frame of the error system, and each change is whitened, so no unit matters.
    """

    def __init__(
        self, problem: Estimation, filt: Family, frame: Frame, innovation: Array | None, program: Program
    ) -> None:
        self.problem, self.filt, self.frame, self.program = problem, filt, frame, program
        n, r, W = problem.nominal.n, filt.n, problem.weight
        self.into = frame.Tinv[:, n : n + r] / frame.rate
        self.out = -np.vstack([frame.Tinv[:, n + r :] @ W.B / frame.rate, W.D / frame.gain])
        self.size: Expression = 0.0
        heard = self.heard(problem.nominal)
        if innovation is None:
            self.dAB = self.unknown(self.into, heard)
            self.dN = [self.unknown(self.into, heard[:r]) if b else 0 * filt.A for b in np.diff(filt.bounds).ravel()]
            self.dC = self.unknown(self.out, heard[:r])
        else:
            self.dAB = product(self.unknown(self.into, innovation @ heard), innovation)
            self.dN, self.dC = [0 * filt.A for _ in filt.N], 0 * filt.C

    def heard(self, plant: Family) -> Array:
        """[xf; the filter's inputs] from the frame's state and d."""
        n, r, count, T = plant.n, self.filt.n, self.problem.measured, self.frame.T
        return np.block([[T[n : n + r], np.zeros((r, plant.B.shape[1]))], [plant.C[:count] @ T[:n], plant.D[:count]]])

    def unknown(self, left: Array, right: Array) -> Expression:
        first, last = _whitener(left.T).T, _whitener(right)
        Z = self.program.matrix(first.shape[1], len(last))
        self.size += self.program.norm(Z)
        return product(first, Z, last)

    def spread(self, u: Array) -> Expression:
        """The change of sum N_i, by the corner's signs."""
        signs = np.sign(u - self.filt.bounds.mean(axis=1))
        return sum((s * dN for s, dN in zip(signs, self.dN, strict=True)), 0 * self.filt.A)

    def solve(self, P0: Array, gamma: float, metric: Array | None, radius: float) -> tuple[Family, Array]:
        program, frame, filt, n = self.program, self.frame, self.filt, self.problem.nominal.n
        fixed = frame.T.T @ P0 @ frame.T * (frame.rate / frame.gain / gamma)
        free = la.qr(frame.T[:n].T, mode="economic")[0]
        P, level, total = fixed + free @ program.symmetric(n) @ free.T, program.scalar(), len(fixed)
        corners = box_corners(filt.bounds)
        for plant, error in zip(self.problem.plants, self.problem.errors(filt), strict=True):
            f, heard = frame.enter(error), self.heard(plant)
            shift = self.out @ self.dC @ heard[: filt.n]
            for u in corners:
                change = fixed @ (self.into @ (self.dAB @ heard + self.spread(u) @ heard[: filt.n]) + shift[:total])
                PA, PB = P @ f.at(u) + change[:, :total], P @ f.B + change[:, total:]
                program.bounded_real(P, PA, PB, f.C + shift[total:, :total], f.D, level, f.discrete, MARGINS[0])
        program.positive(P)
        for u in corners if metric is not None else ():
            assert metric is not None
            A = metric @ (filt.at(u) + self.dAB[:, : filt.n] + self.spread(u)) @ np.linalg.inv(metric)
            program.decreasing(np.eye(filt.n), A / radius, True, 1e-6)
        # A slight price on the step keeps the gains from running off where gamma hardly depends on them.
        program.minimize(level + 2e-4 * self.size)
        dAB, half = value(self.dAB), nonzero(np.diff(filt.bounds).ravel() / 2)
        dN = [value(M) / h for M, h in zip(self.dN, half, strict=True)]
        A = filt.A + dAB[:, : filt.n] - sum(c * M for c, M in zip(filt.bounds.mean(axis=1), dN, strict=True))
        N = tuple(a + b for a, b in zip(filt.N, dN, strict=True))
        moved = replace(filt, A=A, N=N, B=filt.B + dAB[:, filt.n :], C=filt.C + value(self.dC))
        return moved, frame.lyapunov(float(value(level)) * value(P))


@dataclass
class Alternation:
    """Given an `innovation`, only the gain on it moves: the paper's Algorithm 1."""

    problem: Estimation
    solver: str | None
    max_pole: float | None
    goal: float
    clock: Clock

    def analysed(self, filt: Family, guess: float | None = None) -> Design:
        certificate = lmi_gain(self.problem.errors(filt), self.solver, guess)
        return Design(filt, certificate, (float(certificate.gamma or 0.0),), "lmi")

    def admitted(self, filt: Family, guess: float | None = None) -> Design | None:
        """As `analysed`, but None for a filter that is too fast or has no certificate."""
        try:
            require_frozen_stable([filt], "The filter")
            return None if self.max_pole and filt.fastest_pole() >= self.max_pole else self.analysed(filt, guess)
        except (SolverError, NoCertificateError):
            return None

    def _round(self, design: Design, relax: float, innovation: Array | None) -> Design | None:
        errors, gamma = self.problem.errors(design.filt), design.gamma * (1 + relax)
        try:
            frame = balanced_frame(errors[0], 1e-5, design.gamma)
            # Each step ends on the boundary, where the next could not move: give way, and recentre P.
            P = centred_lyapunov(errors, frame, gamma, self.solver)
            metric = None if self.max_pole is None else _disc_metric(design.filt, self.max_pole, self.solver)
            step = _Step(self.problem, design.filt, frame, innovation, Program(self.solver))
            filt, P = step.solve(P, gamma, metric, self.max_pole or 0.0)
            if self.max_pole is not None and filt.fastest_pole() > self.max_pole:
                return None
            certificate = certified(self.problem.errors(filt), P)
            return Design(filt, certificate, (), "lmi") if certificate else self.analysed(filt, design.gamma)
        except (SolverError, NoCertificateError, np.linalg.LinAlgError):
            return None

    def _leap(self, design: Design, before: Family) -> Design:
        """Alternation creeps along valleys, so carry on in the direction of the last steps while that pays."""
        best, now = design, design.filt
        for reach in (1.0, 3.0, 9.0, 27.0):
            A, B, C = (getattr(now, M) + reach * (getattr(now, M) - getattr(before, M)) for M in "ABC")
            N = tuple(new + reach * (new - old) for new, old in zip(now.N, before.N, strict=True))
            further = self.admitted(replace(now, A=A, N=N, B=B, C=C), design.gamma)
            if further is None or further.gamma >= best.gamma:
                break
            best = further
        return best

    def improve(self, best: Design, rounds: int, innovation: Array | None = None, relax: float = 0.1) -> Design:
        """Alternate, and return the best certified iterate whatever happens."""
        here, before, history, stalled = best, best.filt, list(best.history), 0
        try:
            with progress("Alternating LMIs", rounds) as bar:
                for _ in range(rounds):
                    if best.gamma <= max(self.goal, 1e-5 * history[0]) or relax < 1e-4 or self.clock.expired():
                        break
                    new = self._round(here, relax, innovation)
                    new, before = new and self._leap(new, before), here.filt
                    gained = new is not None and new.gamma < here.gamma * (1 - max(0.01 * relax, 1e-4))
                    stalled = 0 if gained else stalled + 1
                    here = new or best
                    if here.gamma < best.gamma:
                        best = here
                    if stalled > 1 or new is None:
                        here, before, relax, stalled = best, best.filt, relax / 3, 0
                    history.append(best.gamma)
                    bar.set_postfix_str(f"gamma {best.gamma:.5g}", refresh=False)
                    bar.update()
            if not self.clock.stopped and (tight := self.analysed(best.filt, best.gamma)).gamma < best.gamma:
                best = tight
        except KeyboardInterrupt:
            self.clock.interrupt()
        except (SolverError, NoCertificateError):
            pass  # the last analysis only tightens a bound that is already proven
        return replace(best, history=(*history, best.gamma) if best.gamma < history[-1] else tuple(history))
