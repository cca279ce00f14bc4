"""The algebraic Riccati equation of an indefinite quadratic form, in both time bases.

    A'X + X A + Q - (X B + S) R^-1 (X B + S)' = 0

It is solved by an ordered Schur form of the Hamiltonian matrix (Laub, IEEE Trans. Automat. Control
24, 1979). SciPy takes a QZ form of a larger pencil, which is several times slower, and gives
neither the imaginary eigenvalues nor a strict solution of the inequality. Discrete equations become
continuous ones by the Cayley transform.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, nonzero, norm2, sym
from ._lyapunov import Lyapunov

# An eigenvalue counts as a possible crossing within this of the imaginary axis, relative to its modulus. It is
# generous, since a false crossing costs one more frequency, and a missed one a missed peak.
_NEAR_AXIS = 1e-5
_ON_AXIS = 1e-10  # within this, the equation has no stabilising solution
_NOT_LAGRANGIAN = 1e-5  # the asymmetry of Z1'Z2 above which the subspace holds eigenvalues of the axis

# How strongly the margin follows the inverse Gramian: directions are weighted up to the inverse of this. Each try
# takes another, since too much spread is lost to round-off, and too little leaves the stiff directions short. The last
# is for hundreds of lightly damped modes.
_GRAMIAN_FLOORS = (1e-4, 1e-7, 1.0, 1e-10)
_QUIET_STATE = 1e-3  # no state's unit is taken smaller than this fraction of the mean, so that none is ignored

_NEAR_NYQUIST = 1e-6  # with a pole this near to -1, the Cayley transform is unreliable


@dataclass(frozen=True)
class Popov:
    """The system x' = A x + B v with the quadratic form x'Qx + 2 x'S v + v'R v: a Popov triple."""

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
        # The old state is M x + K v in the new one.
        M = np.sqrt(2) * inverse
        K = -inverse @ self.B
        S = self.Q @ K + self.S
        R = self.R + K.T @ S + self.S.T @ K
        return Popov(inverse @ (self.A - eye), M @ self.B, sym(M.T @ self.Q @ M), M.T @ S, sym(R))

    def curvature(self, X: Array) -> Array:
        """The weight on v, once the change of x'Xx is added to the form."""
        return self.R + self.B.T @ X @ self.B if self.discrete else self.R

    def gain(self, X: Array) -> Array:
        """The K for which v = K x makes that sum stationary."""
        XB = X @ self.B
        cross = (self.A.T @ XB if self.discrete else XB) + self.S
        return -scaled_solve(self.curvature(X), cross.T)

    def _hamiltonian(self) -> tuple[Array, float]:
        """The Hamiltonian matrix for X / size, in which both off-diagonal blocks have the same norm, and that size."""
        n = len(self.A)
        form = self.continuous()
        solved = scaled_solve(form.R, np.vstack([form.S, form.B]).T)
        F = form.A - form.B @ solved[:, :n]
        G = sym(form.B @ solved[:, n:])
        Q = sym(form.Q - form.S @ solved[:, :n])
        size = float(np.sqrt(la.norm(Q) / la.norm(G))) if la.norm(Q) and la.norm(G) else 1.0
        return np.block([[F, -G * size], [-Q / size, -F.T]]), size

    def crossings(self) -> Array:
        """The frequencies at which the form may be singular; Cayley frequencies in discrete time."""
        eigenvalues = np.linalg.eigvals(self._hamiltonian()[0])
        round_off = 100 * EPS * np.abs(eigenvalues).max(initial=0.0)
        near = np.abs(eigenvalues.real) <= _NEAR_AXIS * np.abs(eigenvalues) + round_off
        return np.unique(np.abs(eigenvalues[near].imag))

    def solve(self) -> Array | None:
        """Return the stabilising solution, or None if there is none."""
        n = len(self.A)
        try:
            H, size = self._hamiltonian()
            T, Z, stable = la.schur(H, sort="lhp", overwrite_a=True)
            if stable != n:
                return None
            # Round-off pushes imaginary eigenvalues to either side, so counting the stable ones is not enough.
            Z1, Z2 = Z[:n, :n], Z[n:, :n]
            symmetric = Z1.T @ Z2
            real_parts = np.diag(T)
            imaginary_parts = np.sqrt(np.abs(np.append(np.diag(T, 1) * np.diag(T, -1), 0.0)))
            on_axis = np.abs(real_parts) <= _ON_AXIS * np.hypot(real_parts, imaginary_parts)
            if np.abs(symmetric - symmetric.T).max() > _NOT_LAGRANGIAN or on_axis.any():
                return None
            return sym(np.linalg.solve(Z1.T, Z2.T)) * size
        except (np.linalg.LinAlgError, ValueError):
            return None

    def interior_points(self, X: Array) -> Iterator[Array]:
        """From the stabilising solution X, for R < 0, points that satisfy the Riccati *inequality* strictly.

        One Newton step first removes X's own error. Let Y solve the closed loop's Lyapunov equation
        for a weight W > 0. At X + t Y, the equation's left side is then

            -t W + t^2 Y B (-R)^-1 B' Y,

        and the best t leaves a margin of t W / 2. Margin is cheap where v hardly reaches, so W follows
        the inverse of the closed loop's Gramian.
        """
        form = self.continuous()
        K = form.gain(X)
        closed = Lyapunov((form.A + form.B @ K).T)
        X = X + closed.solve(sym(2 * form.A.T @ X + form.Q + (X @ form.B + form.S) @ K))
        # The margin has to beat round-off, so each state is measured by the size of the terms in its row.
        terms = np.einsum("ij,ij->j", np.abs(form.A), np.abs(X)) + np.abs(np.diag(form.Q))
        unit = np.sqrt(nonzero(terms + _QUIET_STATE * terms.mean()))
        # From here on, B B' stands for B (-R)^-1 B'.
        scale = np.sqrt(-np.diag(form.R))
        B = np.linalg.solve(np.linalg.cholesky(-form.R / np.outer(scale, scale)), (form.B / scale).T).T
        reach, directions = np.linalg.eigh(closed.transposed().solve(B @ B.T) * np.outer(unit, unit))
        for floor in _GRAMIAN_FLOORS:
            spread = np.sqrt(np.abs(reach) / (reach[-1] or 1.0) + floor)
            root = unit[:, None] * directions / spread  # of W
            Y = closed.solve(root @ root.T)
            quadratic_term = norm2((B.T @ Y / unit) @ directions * spread) ** 2  # relative to W
            yield X + Y * (min(0.5 / quadratic_term, 1.0) if quadratic_term else floor)


def scaled_solve(R: Array, rhs: Array) -> Array:
    """Solve with a symmetric matrix whose rows have unrelated units."""
    scale = nonzero(np.sqrt(np.abs(np.diag(R))))[:, None]
    return np.linalg.solve(R / scale / scale.T, rhs / scale) / scale


def kalman_gain(A: Array, B: Array, C: Array, D: Array, discrete: bool, jitter: float = 1e-6) -> Array | None:
    """Return a G that makes A - G C stable and is near the Kalman predictor's gain for unit noise, or None.

    Noise of the relative variance `jitter` is added to every state and sensor, so that a singular
    problem has an answer too.
    """
    n = len(A)
    if not len(C):
        return None
    rate = 1.0 if discrete else (float(np.abs(A).sum(axis=1).mean()) or 1.0)
    state_noise = float(la.norm(B)) or 1.0
    sensor_sizes = nonzero(np.maximum(la.norm(D, axis=1), la.norm(C, axis=1) * state_noise / rate))
    Q = B @ B.T + jitter * state_noise**2 / n * np.eye(n)
    R = D @ D.T + jitter * np.diag(sensor_sizes**2)
    form = Popov(A.T, C.T, Q, B @ D.T, R, discrete)
    if discrete and np.abs(np.linalg.eigvals(A) + 1).min() < _NEAR_NYQUIST:
        try:
            X = la.solve_discrete_are(A.T, C.T, Q, R, s=form.S)
        except (np.linalg.LinAlgError, ValueError):
            return None
    else:
        X = form.solve()
    return None if X is None else -form.gain(X).T
