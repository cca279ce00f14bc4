"""Matrices that are affine in a few hundred unknowns, kept as dense arrays of coefficients.

This is the part of cvxpy's interface that `Program` needs for inequalities. cvxpy takes longer to
compile a small program than `numerics._dense_cones` takes to solve it, and a design solves dozens.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..numerics._arrays import Array
from ..numerics._dense_cones import packed, solve_cones


class Affine:
    """``terms[0] + x[0] terms[1] + ...``, for a scalar or a matrix. Later unknowns than `terms` has do not occur."""

    __array_ufunc__ = None  # so that NumPy leaves its operators to this class

    def __init__(self, model: "DenseModel", terms: Array) -> None:
        self._model = model
        self.terms = terms
        self.shape = terms.shape[1:]
        self.size = terms[0].size

    def _with(self, terms: Array) -> "Affine":
        return Affine(self._model, terms)

    @property
    def value(self) -> Array:
        return np.tensordot(np.r_[1.0, self._model.x][: len(self.terms)], self.terms, 1)

    @property
    def T(self) -> "Affine":
        return self._with(self.terms.swapaxes(1, 2))

    def __getitem__(self, index: Any) -> "Affine":
        return self._with(self.terms[(slice(None), *np.index_exp[index])])

    def __add__(self, other: Any) -> "Affine":
        shorter, longer = sorted((self.terms, _terms(other)), key=len)
        total = np.zeros((len(longer), *np.broadcast_shapes(shorter.shape[1:], longer.shape[1:])))
        for terms in (shorter, longer):
            total[: len(terms)] += terms if terms.ndim == total.ndim else terms[:, None, None]
        return self._with(total)

    def __mul__(self, factor: Any) -> "Affine":
        return self._with(self.terms * factor if self.shape else np.multiply.outer(self.terms, factor))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: Any) -> "Affine":
        return self + -other

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    def __truediv__(self, divisor: float) -> "Affine":
        return self * (1 / divisor)

    def __matmul__(self, right: Array) -> "Affine":
        return self._with(self.terms @ right)

    def __rmatmul__(self, left: Array) -> "Affine":
        return self._with(left @ self.terms)

    def __ge__(self, bound: float) -> "Affine":
        """A constraint is a symmetric matrix that must not be negative. This one is for a scalar."""
        return (self - bound) * np.eye(1)

    def __lshift__(self, bound: Any) -> "Affine":
        room = bound - self
        return (room + room.T) / 2


def _terms(expression: Any) -> Array:
    return expression.terms if isinstance(expression, Affine) else np.asarray(expression, dtype=float)[None]


class DenseModel:
    """Makes the unknowns, and holds their values `x` once they are found."""

    def __init__(self) -> None:
        self.x = np.zeros(0)
        self._norms: list[Affine] = []  # columns whose first entry bounds the norm of the others

    def Variable(self, shape: tuple[int, ...] = (), symmetric: bool = False) -> Affine:
        size = int(np.prod(shape))
        basis = np.eye(size).reshape(size, *shape)
        if symmetric:
            basis = basis[np.tri(shape[0], dtype=bool).ravel()]
            basis = np.maximum(basis, basis.swapaxes(1, 2))
        earlier = np.zeros((1 + len(self.x), *shape))
        self.x = np.zeros(len(self.x) + len(basis))
        return Affine(self, np.concatenate([earlier, basis]))

    def _on_all_unknowns(self, expression: Any) -> Array:
        terms = _terms(expression)
        return np.concatenate([terms, np.zeros((1 + len(self.x) - len(terms), *terms.shape[1:]))])

    def bmat(self, rows: Sequence[Sequence[Any]]) -> Affine:
        return Affine(self, np.block([[self._on_all_unknowns(block) for block in row] for row in rows]))

    def norm(self, M: Affine, kind: str) -> Affine:
        """A new unknown that bounds the Frobenius norm. It equals the norm if the objective rises with it."""
        assert kind == "fro"
        bound = self.Variable()
        entries = Affine(self, M.terms.reshape(len(M.terms), -1, 1))
        self._norms.append(self.bmat([[bound * np.eye(1)], [entries]]))
        return bound

    def solve(self, objective: Any, constraints: Sequence[Affine], tolerance: float) -> float | None:
        """Set `x` and return its relative error, or return None if the dense method does not reach `tolerance`."""
        columns = [self._on_all_unknowns(norm)[:, :, 0] for norm in self._norms]
        data = np.hstack(columns + [packed(self._on_all_unknowns(M)) for M in constraints])
        lengths = [norm.size for norm in self._norms]
        sizes = [M.shape[0] for M in constraints]
        found = solve_cones(self._on_all_unknowns(objective)[1:], -data[1:].T, data[0], lengths, sizes)
        if found.error > tolerance:
            return None
        self.x = found.x
        return found.error

    def translated(self, cvxpy: Any, objective: Any, constraints: Sequence[Affine]) -> Any:
        """The same program for cvxpy, whose one variable is x."""
        x = cvxpy.Variable(len(self.x))

        def entries(expression: Any) -> Any:
            terms = self._on_all_unknowns(expression).reshape(1 + len(self.x), -1)
            return terms[1:].T @ x + terms[0]

        cones = [cvxpy.SOC(entries(norm)[0], entries(norm)[1:]) for norm in self._norms]
        cones += [cvxpy.reshape(entries(M), M.shape, order="C") >> 0 for M in constraints]
        return cvxpy.Problem(cvxpy.Minimize(entries(objective)[0]), cones)
