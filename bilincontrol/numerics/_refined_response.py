"""A frequency response that stays accurate on companion forms and stiff models, and knows its own error.

Each solve is refined with residuals of the given matrices, formed in nearly twice the working precision
(Higham, Accuracy and Stability of Numerical Algorithms, 2nd ed., 2002, chapter 12).
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ._arrays import EPS, Array, Matrix, dense
from ._pencil import MassMatrix
from ._scaling import power_of_two, state_scale

_DIGITS = 53  # binary digits of a double
# Each correction must be at most this fraction of the one before. Otherwise the Schur form is not that of the model.
_CONTRACTION = 0.25
_MOST_CORRECTIONS = 25  # at that rate, these reach round-off
_SETTLED = 1e-11  # once a correction is this small beside the solution, the next would hardly show
_ENTRIES_AT_ONCE = 200_000  # states times right-hand sides, which limits the memory
_BLOCK = 64  # rows of the triangular solve that share one matrix product


def _leading_digits(M: Array, size: Array, digits: int) -> tuple[Array, Array]:
    """Split M exactly into its part above size / 2^digits, and the rest."""
    shift = np.ldexp(1.5, np.frexp(size)[1] + _DIGITS - 1 - digits)
    leading = (M + shift) - shift
    return leading, M - leading


def _slices(M: Array, axis: int) -> tuple[Array, Array, Array]:
    """Three terms of M. The first two have so few digits that inner products along `axis` are exact."""
    digits = (_DIGITS - 1 - M.shape[axis].bit_length()) // 2
    first, rest = _leading_digits(M, np.abs(M).max(axis=axis, keepdims=True, initial=0.0), digits)
    second, third = _leading_digits(rest, np.abs(rest).max(axis=axis, keepdims=True, initial=0.0), digits)
    return first, second, third


def _product_terms(left: tuple[Array, Array, Array], X: Array) -> list[Array]:
    """Terms of M X for a complex X, of which the large ones are exact (Ozaki et al., Numer. Algorithms 59, 2012)."""
    real = np.ascontiguousarray(X).view(float)
    M1, M2, M3 = left
    X1, X2, X3 = _slices(real, axis=0)
    terms = [M1 @ X1, M1 @ X2, M2 @ X1, M1 @ X3 + M2 @ (X2 + X3) + M3 @ real]
    return [term.view(complex) for term in terms]


def _halves(X: Array) -> tuple[Array, Array]:
    """Split each number so that products of the halves are exact (Dekker, Numer. Math. 18, 1971)."""
    spread = X * (2.0**27 + 1)
    high = spread - (spread - X)
    return high, X - high


def _scaled_terms(s: Array, X: Array) -> list[Array]:
    """Terms whose sum is exactly s X, with one complex s for each column."""
    terms = []
    for factor, rotated in ((s.real, X), (s.imag, 1j * X)):
        if factor.any():
            terms += [a * b for a in _halves(factor) for b in _halves(rotated)]
    return terms


def _sum(terms: list[Array]) -> tuple[Array, Array]:
    """A sum and its round-off, which is found exactly at each step (Ogita, Rump and Oishi, SISC 26, 2005)."""
    total = terms[0]
    lost = np.zeros_like(total)
    for term in terms[1:]:
        new = total + term
        added = new - total
        lost = lost + ((total - (new - added)) + (term - added))
        total = new
    return total, lost


class Samples(NamedTuple):
    """Arrays of points x outputs x inputs: C X, an estimate of its error, and |C| |X|.

    The error is infinite at a point where the refinement does not converge.
    """

    value: Array
    error: Array
    size: Array


class RefinedResponse:
    """C (s E - A)^-1 B, from one Schur form."""

    def __init__(self, A: Matrix, B: Matrix, C: Matrix, E: Matrix | None = None) -> None:
        A, B, C = dense(A), dense(B), dense(C)
        self._mass = MassMatrix(E)
        explicit = self._mass.solve(A)
        self._units = units = power_of_two(state_scale(explicit, (), self._mass.solve(B), C))
        self._T, self._Z = la.rsf2csf(*la.schur(explicit * units / units[:, None]))
        self.poles: Array = np.diag(self._T)
        self.scaled_norm = float(la.norm(self._T))  # the poles' round-off is relative to this
        self._B = B
        self._C = C * units
        self._A_slices = _slices(A * units, axis=1)
        self._C_slices = _slices(self._C, axis=1)
        self._E_slices = None if E is None else _slices(dense(E) * units, axis=1)

    def __call__(self, s: Array) -> Samples:
        count = max(_ENTRIES_AT_ONCE // (self._B.size or 1), 1)
        with np.errstate(all="ignore"):  # a point on a pole gets an infinite error
            parts = [self._refined(s[start : start + count]) for start in range(0, len(s), count)]
        return Samples(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def _refined(self, points: Array) -> Samples:
        inputs = self._B.shape[1]
        s = np.repeat(points.astype(complex), inputs)
        residual = np.tile(self._B, len(points)).astype(complex)
        step = self._solve(s, residual)
        size = np.abs(self._C) @ np.abs(step)
        outputs = _product_terms(self._C_slices, step)
        first_length = length = la.norm(step, axis=0, check_finite=False)
        converges = np.isfinite(length)
        for _ in range(_MOST_CORRECTIONS):
            residual = self._residual(s, residual, step)
            step = self._solve(s, residual)
            outputs += _product_terms(self._C_slices, step)
            last_length, length = length, la.norm(step, axis=0, check_finite=False)
            converges &= length <= np.maximum(_CONTRACTION * last_length, EPS * first_length)
            change = np.abs(self._C) @ np.abs(step)
            if np.all((length <= _SETTLED * first_length)[converges]):
                break
        value = np.add(*_sum(outputs))
        # What remains is less than the last correction, by the factor of at least _CONTRACTION.
        error = np.where(converges, _CONTRACTION * change + 2 * EPS * np.abs(value), np.inf)
        shape = (len(self._C), len(points), inputs)
        return Samples(*(M.reshape(shape).transpose(1, 0, 2) for M in (value, error, size)))

    def _residual(self, s: Array, rhs: Array, X: Array) -> Array:
        """rhs - (s E - A) X."""
        if self._E_slices is None:
            mass_terms = _scaled_terms(-s, self._units[:, None] * X)
        else:
            EX, lost = _sum(_product_terms(self._E_slices, X))
            mass_terms = [*_scaled_terms(-s, EX), -s * lost]
        return np.add(*_sum([rhs, *_product_terms(self._A_slices, X), *mass_terms]))

    def _solve(self, s: Array, rhs: Array) -> Array:
        """(s E - A)^-1 rhs in the scaled states, in working precision, with one s for each column."""
        finite = np.ascontiguousarray(np.where(np.isfinite(rhs), rhs, 0))
        explicit = np.ascontiguousarray(self._mass.solve(finite.view(float))).view(complex)
        T = self._T
        X = self._Z.conj().T @ (explicit / self._units[:, None])
        for stop in range(len(T), 0, -_BLOCK):
            start = max(stop - _BLOCK, 0)
            for i in reversed(range(start, stop)):
                X[i] = (X[i] + T[i, i + 1 : stop] @ X[i + 1 : stop]) / (s - T[i, i])
            X[:start] += T[:start, start:stop] @ X[start:stop]
        return self._Z @ X
