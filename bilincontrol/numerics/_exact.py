"""Sums and products of matrices without round-off, for the few places where double precision cannot decide.

Every float is an integer times a power of two, and so are sums and products of floats. Python's
integers hold them exactly, at about a thousand times the cost of BLAS.
"""

from dataclasses import dataclass

import numpy as np

from ._arrays import EPS, Array, sym
from ._definite import is_positive

_MANTISSA_BITS = 53
# Each congruence takes about 1e15 off a matrix's condition number.
_CONGRUENCES = 4
_WELL_CONDITIONED = 1e-3  # with a unit diagonal and no eigenvalue below this, a further congruence gains nothing
_REFINEMENTS = 4  # each gains the digits that the divisor's condition number leaves


@dataclass(frozen=True)
class Exact:
    """The matrix integers * 2**exponent."""

    integers: Array
    exponent: int

    @staticmethod
    def of(M: Array) -> "Exact":
        """M must be finite."""
        fractions, exponents = np.frexp(np.asarray(M, dtype=float))
        least = int(exponents.min(initial=0))
        mantissas = np.ldexp(fractions, _MANTISSA_BITS).astype(np.int64).astype(object)
        return Exact(mantissas << (exponents - least).astype(object), least - _MANTISSA_BITS)

    @property
    def T(self) -> "Exact":
        return Exact(self.integers.T, self.exponent)

    def __matmul__(self, other: "Exact") -> "Exact":
        return Exact(self.integers @ other.integers, self.exponent + other.exponent)

    def __add__(self, other: "Exact") -> "Exact":
        least = min(self.exponent, other.exponent)
        return Exact((self.integers << (self.exponent - least)) + (other.integers << (other.exponent - least)), least)

    def __neg__(self) -> "Exact":
        return Exact(-self.integers, self.exponent)

    def __sub__(self, other: "Exact") -> "Exact":
        return self + -other

    def rounded(self) -> Array:
        """The nearest floats. Raises OverflowError if there are none."""
        return ((self.integers << max(self.exponent, 0)) / (1 << max(-self.exponent, 0))).astype(float)


def right_quotient(Y: Exact, W: Array) -> Array:
    """Y W^-1 to working precision, by iterative refinement with exact residuals."""
    inverse, divisor = np.linalg.inv(W), Exact.of(W)
    X = Exact.of(Y.rounded() @ inverse)
    for _ in range(_REFINEMENTS):
        X = X + Exact.of((Y - X @ divisor).rounded() @ inverse)
    return X.rounded()


def whitened(M: Exact) -> tuple[Array, Exact] | None:
    """(S'M S, S) with S'M S near to the identity, and rounded once. None if M is found not to be positive definite.

    M is positive definite if S'M S is, whatever S may be. So S can come from floating point, and is
    improved in turns (Ogita and Oishi, Accurate and robust inverse Cholesky factorization, NOLTA 3, 2012).
    """
    n = len(M.integers)
    S = Exact.of(np.eye(n))
    for _ in range(_CONGRUENCES):
        near = M.rounded()
        if np.any(np.diag(near) <= 0):
            return None
        scale = 1 / np.sqrt(np.diag(near))
        values, vectors = np.linalg.eigh(sym(near * scale * scale[:, None]))
        noise = n * EPS * values[-1]
        if values[0] < -noise:
            return None
        if values[0] > _WELL_CONDITIONED and is_positive(near):
            return near, S
        step = Exact.of(scale[:, None] * vectors / np.sqrt(np.maximum(values, noise)))
        M = step.T @ M @ step
        S = S @ step
    return None
