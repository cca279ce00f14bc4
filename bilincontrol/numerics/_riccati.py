"""The Riccati equation of an indefinite quadratic form, in both time bases."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, nonzero, norm2, sym
from ._lyapunov import Lyapunov


@dataclass(frozen=True)
class Popov:
    """The system x' = A x + B v with the form x'Qx + 2 x'S v + v'R v."""

    A: Array
    B: Array
    Q: Array
    S: Array
    R: Array
    discrete: bool = False

    def continuous(self) -> "Popov":
        """The Cayley transform, which has the same Riccati solution. A must not have the pole -1."""
        if not self.discrete:
            return self
        eye = np.eye(len(self.A))
        inverse = np.linalg.inv(self.A + eye)
        M, K = np.sqrt(2) * inverse, -inverse @ self.B
        S = self.Q @ K + self.S
        R = self.R + K.T @ S + self.S.T @ K
        return Popov(inverse @ (self.A - eye), M @ self.B, sym(M.T @ self.Q @ M), M.T @ S, sym(R))

    def curvature(self, X: Array) -> Array:
        return self.R + self.B.T @ X @ self.B if self.discrete else self.R

    def gain(self, X: Array) -> Array:
        """The K for which v = K x makes the form stationary."""
        XB = X @ self.B
        return -scaled_solve(self.curvature(X), ((self.A.T @ XB if self.discrete else XB) + self.S).T)

    def _hamiltonian(self) -> tuple[Array, float]:
        n, form = len(self.A), self.continuous()
        solved = scaled_solve(form.R, np.vstack([form.S, form.B]).T)
        F, G = form.A - form.B @ solved[:, :n], sym(form.B @ solved[:, n:])
        Q = sym(form.Q - form.S @ solved[:, :n])
        size = float(np.sqrt(la.norm(Q) / la.norm(G))) if la.norm(Q) and la.norm(G) else 1.0
        return np.block([[F, -G * size], [-Q / size, -F.T]]), size

    def crossings(self) -> Array:
        """The frequencies at which the form may be singular; Cayley frequencies in discrete time."""
        values = np.linalg.eigvals(self._hamiltonian()[0])
        near = np.abs(values.real) <= 1e-5 * np.abs(values) + 100 * EPS * np.abs(values).max(initial=0.0)
        return np.unique(np.abs(values[near].imag))

    def solve(self) -> Array | None:
        """Return the stabilising solution by an ordered Schur form, or None if there is none."""
        n = len(self.A)
        try:
            H, size = self._hamiltonian()
            T, Z, stable = la.schur(H, sort="lhp", overwrite_a=True)
            if stable != n:
                return None
            # Round-off pushes imaginary eigenvalues to either side, so counting them is not enough.
            twist = Z[:n, :n].T @ Z[n:, :n]
            speed = np.hypot(np.diag(T), np.sqrt(np.abs(np.append(np.diag(T, 1) * np.diag(T, -1), 0.0))))
            if np.abs(twist - twist.T).max() > 1e-5 or np.any(np.abs(np.diag(T)) <= 1e-10 * speed):
                return None
            return sym(np.linalg.solve(Z[:n, :n].T, Z[n:, :n].T)) * size
        except (np.linalg.LinAlgError, ValueError):
            return None

    def strict(self, X: Array) -> Iterator[Array]:
        return self.interior_points(X)

    def interior_points(self, X: Array) -> Iterator[Array]:
        """Move the stabilising solution X, for R < 0, to the inside of the Riccati inequality.

        One Newton step removes X's own error. Adding t Y, where Y solves the closed loop's
        Lyapunov equation for a weight W, then turns the residual into
        -t W + t^2 Y B (-R)^-1 B' Y, and the best t leaves a margin of t W / 2. Margin is cheap
        where v hardly reaches, so W follows the inverse Gramian, to a degree that each try varies.
        """
        form = self.continuous()
        K = form.gain(X)
        closed = Lyapunov((form.A + form.B @ K).T)
        X = X + closed.solve(sym(2 * form.A.T @ X + form.Q + (X @ form.B + form.S) @ K))
        noise = np.einsum("ij,ij->j", np.abs(form.A), np.abs(X)) + np.abs(np.diag(form.Q))
        unit = np.sqrt(nonzero(noise + 1e-3 * noise.mean()))
        scale = np.sqrt(-np.diag(form.R))
        B = np.linalg.solve(np.linalg.cholesky(-form.R / np.outer(scale, scale)), (form.B / scale).T).T
        reach, directions = np.linalg.eigh(closed.transposed().solve(B @ B.T) * np.outer(unit, unit))
        for floor in (1e-4, 1e-7, 1.0):
            spread = np.sqrt(np.abs(reach) / (reach[-1] or 1.0) + floor)
            root = unit[:, None] * directions / spread
            Y = closed.solve(root @ root.T)
            worst = norm2((B.T @ Y / unit) @ directions * spread) ** 2
            yield X + Y * (min(0.5 / worst, 1.0) if worst else floor)


def scaled_solve(R: Array, rhs: Array) -> Array:
    """Solve with a symmetric matrix whose rows have unrelated units."""
    scale = nonzero(np.sqrt(np.abs(np.diag(R))))[:, None]
    return np.linalg.solve(R / scale / scale.T, rhs / scale) / scale


def kalman_gain(A: Array, B: Array, C: Array, D: Array, discrete: bool, jitter: float = 1e-6) -> Array | None:
    """Return a G that makes A - G C stable and is near the Kalman gain for unit noise, or None.

    A little noise is added to every state and sensor, so a singular problem has an answer too.
    """
    n = len(A)
    if not len(C):
        return None
    rate = 1.0 if discrete else float(np.abs(A).sum(axis=1).mean()) or 1.0
    push = float(la.norm(B)) or 1.0
    blur = nonzero(np.maximum(np.linalg.norm(D, axis=1), np.linalg.norm(C, axis=1) * push / rate))
    Q, R = B @ B.T + jitter * push**2 / n * np.eye(n), D @ D.T + jitter * np.diag(blur**2)
    if discrete and np.abs(np.linalg.eigvals(A) + 1).min() < 1e-6:
        try:
            X = la.solve_discrete_are(A.T, C.T, Q, R, s=B @ D.T)
        except (np.linalg.LinAlgError, ValueError):
            return None
    else:
        X = Popov(A.T, C.T, Q, B @ D.T, R, discrete).solve()
    return None if X is None else -Popov(A.T, C.T, Q, B @ D.T, R, discrete).gain(X).T
