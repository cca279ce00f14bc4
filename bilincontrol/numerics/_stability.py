"""The package's one test of stability, which knows its own round-off.

A pole counts as stable only if no change of A of the size of round-off can carry it to the boundary.
Such a change can put a pole at z exactly if the least singular value of z I - A is that small
(Trefethen and Embree, Spectra and Pseudospectra, 2005, chapter 2). So the margin is narrow for a well
conditioned pole, however slow, and wide for the nearly double pole of a free mass.

All work is in delta form, x+ = x + h F x, where h = 0 stands for continuous time.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

_Array = NDArray[Any]
_EPS = float(np.finfo(float).eps)

# Relative to the largest pole: what sampling or a change of coordinates leaves of a well conditioned pole at zero.
_POLE_ROUND_OFF = 300 * _EPS
# Relative to the norm of the balanced matrix: the round-off of its entries and of the QR algorithm.
_MATRIX_ROUND_OFF = 8 * _EPS
# Round-off splits a pole of multiplicity k into a ring of the relative radius eps**(1/k). This covers k = 4.
_RING = 2e-4
# The ring's centre stays on the boundary, so its stable side reaches at most twice as far as its unstable one.
_SAME_RING = 3.0
# Fractions of the way from a pole to the boundary. The inner ones tell its own reach from that of a pole
# which lies on the boundary already. They are not round, so that they meet no third pole.
_WAY = (1.0, 0.618, 0.271)


class Poles(NamedTuple):
    """The poles, the least stable first, with a mask of those that are not stable beyond round-off."""

    values: _Array
    not_stable: _Array


def _excess(poles: _Array, h: float) -> _Array:
    """(|1 + h p| - 1) / h without cancellation: the distance beyond the boundary, negative for a stable pole."""
    return (2 * poles.real + h * np.abs(poles) ** 2) / (np.abs(1 + h * poles) + 1)


def _least_singular_value(T: _Array, z: complex) -> float:
    """That of T - z I for a triangular T, from above, by inverse iteration. It is sharp where it is small."""
    shifted = T.copy(order="F")
    np.fill_diagonal(shifted, np.diag(T) - z)
    if not np.diag(shifted).all():
        return 0.0
    vector = np.exp(1j * np.arange(len(T)) ** 2)  # no mode of a model is orthogonal to a chirp
    for transpose in ("N", "C", "N"):
        vector = la.solve_triangular(shifted, vector, trans=transpose, check_finite=False)
        growth = float(la.norm(vector, check_finite=False))
        if not np.isfinite(growth):
            return 0.0
        vector /= growth
    return 1 / growth


def _poles_of_block(F: _Array, h: float, subtracted: float) -> tuple[_Array, _Array]:
    """The poles of a strongly connected block, and a mask of the stable ones that round-off can carry across."""
    if np.array_equal(F, F.T):  # all its poles are well conditioned
        return np.linalg.eigvalsh(F).astype(complex), np.zeros(len(F), bool)
    scale = la.lapack.dgebal(F - np.diag(np.diag(F)), scale=1, permute=0)[3]
    balanced = F * (scale / scale[:, None])
    size = np.sqrt(la.norm(balanced, 1) * la.norm(balanced, np.inf)) + subtracted
    T = la.rsf2csf(*la.schur(balanced))[0]
    poles = np.diag(T)
    excess = _excess(poles, h)
    to_boundary = -excess * np.exp(1j * np.angle(1 + h * poles))

    @cache
    def is_within_reach(z: complex) -> bool:
        return _least_singular_value(T, z) <= _MATRIX_ROUND_OFF * size

    doubtful = np.zeros(len(F), bool)
    for i in np.flatnonzero((excess < 0) & (excess > -_RING * size)):
        way = (poles[i] + fraction * to_boundary[i] for fraction in _WAY)
        # Both poles of a conjugate pair get one verdict, since a real Schur form cannot part them.
        doubtful[i] = all(is_within_reach(complex(z.real, abs(z.imag))) for z in way)
    return poles, doubtful


def delta_poles(F: _Array, h: float, subtracted: float = 0.0) -> Poles:
    """Judge the poles of F. If `subtracted` times I was taken from a matrix to form F, its round-off counts too."""
    if not len(F):
        return Poles(np.zeros(0, complex), np.zeros(0, bool))
    # Exact zeros carry no round-off, so each part of a cascade is judged alone, whatever the gains between them.
    count, group = connected_components(F != 0, connection="strong")
    blocks = [_poles_of_block(F[np.ix_(group == k, group == k)], h, subtracted) for k in range(count)]
    poles, not_stable = map(np.concatenate, zip(*blocks, strict=True))
    excess = _excess(poles, h)
    size = max(np.abs(poles).max(), subtracted)
    not_stable |= excess >= -_POLE_ROUND_OFF * size
    # Balancing can hide that an entry is round-off. The ring of a multiple pole then shows by its shape.
    is_near = np.abs(poles[:, None] - poles[not_stable]) < 2 * _RING * np.abs(poles).max()
    not_stable |= np.any(is_near & (-excess[:, None] < _SAME_RING * excess[not_stable]), axis=1)
    order = np.lexsort((-poles.imag, -excess, ~not_stable))
    return Poles(poles[order], not_stable[order])


def judged_poles(A: _Array, discrete: bool) -> Poles:
    """The poles of x' = A x, or of x+ = A x, each with its verdict."""
    h = float(discrete)
    poles, not_stable = delta_poles(A - h * np.eye(len(A)), h, subtracted=h)
    return Poles(poles + h, not_stable)


def are_clearly_stable(poles: _Array, discrete: bool) -> bool:
    """Whether the poles are so far from the boundary that their round-off need not be examined."""
    h = float(discrete)
    return bool(np.all(_excess(poles - h, h) < -_RING * np.abs(poles).max(initial=h)))


def is_stable(A: _Array, discrete: bool) -> bool:
    """Whether all poles are stable by more than round-off."""
    return are_clearly_stable(np.linalg.eigvals(A), discrete) or not judged_poles(A, discrete).not_stable.any()


def worst_pole(A: _Array, discrete: bool) -> str:
    """The least stable pole of a matrix that is not stable, in words for a message."""
    pole = judged_poles(A, discrete).values[0]
    h = float(discrete)
    digits = 8 if discrete else 4  # fast sampling puts every pole near 1
    has_frequency = abs(pole.imag) > _EPS * abs(pole)
    text = f"the pole {pole if has_frequency else pole.real:.{digits}g}"
    if _excess(pole - h, h) > _POLE_ROUND_OFF * abs(pole):
        return text
    return f"{text} (on the boundary of stability, to within round-off)"


def not_stable_first(A: _Array, discrete: bool) -> tuple[_Array, _Array, int]:
    """Return (T, U, k), where U'A U is block triangular with the k poles that are not stable first.

    T is U'A U, less I in discrete time. It is a real Schur form unless k is 0 or n, where U is I.
    """
    h = float(discrete)
    change = A - h * np.eye(len(A))
    poles, not_stable = delta_poles(change, h, subtracted=h)
    if not_stable.all() or not not_stable.any():
        return change, np.eye(len(A)), int(not_stable.sum())

    def comes_first(real: float, imag: float = 0.0) -> bool:
        """The Schur form's poles differ from the judged ones by round-off, so each takes the verdict of the nearest."""
        return bool(not_stable[np.argmin(np.abs(poles - (real + 1j * imag)))])

    return la.schur(change, sort=comes_first)
