"""Matrices that are polynomials in some parameters: M(u) = M_0 + sum_i u_i M_i + sum_ij u_i u_j M_ij + ...

Plants and filters are affine, with the first two kinds of term only. The others arise in
products, such as a gain G(u) times a sensor's C(u).
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np

from ._arrays import Array

# The indices of the parameters that a term multiplies, in order: () is 1, (0,) is u_0, (0, 0, 2) is u_0^2 u_2.
Monomial = tuple[int, ...]


class NotConstantError(NotImplementedError):
    """A routine took a matrix for constant, or for affine, that is not. Its caller should have refused first."""


class PolyMatrix:
    """A matrix polynomial. It is no array, so that no routine can use M_0 for M(u) by accident.

    Attributes
    ----------
    offset : array
        M_0, the value at u = 0.
    terms : dict
        The other coefficients by their monomial. None of them is zero.
    """

    __array_ufunc__ = None  # makes `array @ polynomial` come here, and not go to NumPy

    def __init__(self, offset: Array, terms: Iterable[tuple[Monomial, Array]] = ()) -> None:
        summed: dict[Monomial, Array] = {(): np.asarray(offset)}
        for monomial, coefficient in terms:
            summed[monomial] = summed[monomial] + coefficient if monomial in summed else coefficient
        self.offset = summed.pop(())
        self.terms = {monomial: summed[monomial] for monomial in sorted(summed) if summed[monomial].any()}

    @staticmethod
    def affine(offset: Array, slopes: Iterable[Array] = ()) -> "PolyMatrix":
        """offset + sum_i u_i slopes[i]."""
        return PolyMatrix(offset, (((i,), slope) for i, slope in enumerate(slopes)))

    @staticmethod
    def block(rows: Sequence[Sequence["PolyMatrix | Array"]]) -> "PolyMatrix":
        """Join blocks, as `numpy.block` does."""
        blocks = [[as_polynomial(entry) for entry in row] for row in rows]
        monomials = {monomial for row in blocks for entry in row for monomial in entry.terms}

        def joined(monomial: Monomial) -> Array:
            return np.vstack([np.hstack([entry.coefficient(monomial) for entry in row]) for row in blocks])

        return PolyMatrix(joined(()), ((monomial, joined(monomial)) for monomial in monomials))

    @staticmethod
    def block_diagonal(first: "PolyMatrix | Array", second: "PolyMatrix | Array") -> "PolyMatrix":
        above = np.zeros((first.shape[0], second.shape[1]))
        below = np.zeros((second.shape[0], first.shape[1]))
        return PolyMatrix.block([[first, above], [below, second]])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.offset.shape

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    def degree_in(self, parameter: int) -> int:
        return max((monomial.count(parameter) for monomial in self.terms), default=0)

    @property
    def constant(self) -> Array:
        """The matrix itself, for a routine that needs it constant."""
        if self.terms:
            raise NotConstantError("This routine needs a constant matrix, and was given one that depends on u.")
        return self.offset

    def slopes(self, count: int) -> list[Array]:
        """M_i for each of `count` parameters, for a routine that needs M(u) affine."""
        if self.degree > 1:
            raise NotConstantError("This routine needs a matrix that is affine in u, and was given products.")
        return [self.coefficient((i,)) for i in range(count)]

    def coefficient(self, monomial: Monomial) -> Array:
        if not monomial:
            return self.offset
        return self.terms[monomial] if monomial in self.terms else np.zeros(self.shape)

    def coefficients(self) -> list[Array]:
        """M_0, then every other coefficient that is not zero."""
        return [self.offset, *self.terms.values()]

    def any(self) -> bool:
        """Whether M(u) differs from zero anywhere."""
        return bool(self.terms) or bool(self.offset.any())

    def at(self, u: Array) -> Array:
        value = self.offset
        for monomial, coefficient in self.terms.items():
            value = value + prod(u[i] for i in monomial) * coefficient
        return value

    def map(self, function: Callable[[Array], Array]) -> "PolyMatrix":
        """Apply a function to each coefficient. For a linear function, that is to apply it to M(u)."""
        return PolyMatrix(function(self.offset), ((key, function(M)) for key, M in self.terms.items()))

    def stretched(self, factors: Array) -> "PolyMatrix":
        """The polynomial v -> M(factors * v)."""
        return PolyMatrix(self.offset, ((key, prod(factors[i] for i in key) * M) for key, M in self.terms.items()))

    def shifted(self, origin: Array) -> "PolyMatrix":
        """The polynomial v -> M(origin + v)."""
        expanded = []
        for monomial, coefficient in self.terms.items():
            # Multiply out the product of the sums origin_i + v_i.
            for takes_v in product((False, True), repeat=len(monomial)):
                kept = tuple(i for i, taken in zip(monomial, takes_v, strict=True) if taken)
                factor = prod(origin[i] for i, taken in zip(monomial, takes_v, strict=True) if not taken)
                expanded.append((kept, factor * coefficient))
        return PolyMatrix(self.offset, expanded)

    @property
    def T(self) -> "PolyMatrix":
        return self.map(np.transpose)

    def __getitem__(self, key: Any) -> "PolyMatrix":
        return self.map(lambda M: M[key])

    def __abs__(self) -> "PolyMatrix":
        """The polynomial of the coefficients' sizes. At |u| it bounds |M(u)| and every partial sum."""
        return self.map(np.abs)

    def __neg__(self) -> "PolyMatrix":
        return self.map(np.negative)

    def __mul__(self, factor: float | Array) -> "PolyMatrix":
        return self.map(lambda M: M * factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float | Array) -> "PolyMatrix":
        return self.map(lambda M: M / divisor)

    def __add__(self, other: "PolyMatrix | Array") -> "PolyMatrix":
        other = as_polynomial(other)
        return PolyMatrix(self.offset + other.offset, [*self.terms.items(), *other.terms.items()])

    __radd__ = __add__

    def __sub__(self, other: "PolyMatrix | Array") -> "PolyMatrix":
        return self + -other

    def __rsub__(self, other: Array) -> "PolyMatrix":
        return -self + other

    def __matmul__(self, other: "PolyMatrix | Array") -> "PolyMatrix":
        other = as_polynomial(other)
        pairs = product([((), self.offset), *self.terms.items()], [((), other.offset), *other.terms.items()])
        products = [(tuple(sorted(first + second)), left @ right) for (first, left), (second, right) in pairs]
        return PolyMatrix(products[0][1], products[1:])

    def __rmatmul__(self, other: Array) -> "PolyMatrix":
        return self.map(lambda M: other @ M)


def as_polynomial(M: PolyMatrix | Array) -> PolyMatrix:
    return M if isinstance(M, PolyMatrix) else PolyMatrix(M)
