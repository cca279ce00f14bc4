"""Remove the unknown input from an Ito system.

If B = Br D, then ``B du = Br (dy - C x dt - noise)``, which holds no u. Let the rows of T2 span
the left null space of D, so that T2 dy holds none either. What remains is

    dx    = Ar x dt + Br dy + noise,        Ar = A - Br C
    T2 dy = Cr x dt + noise,                Cr = T2 C

and the two noises together are ``sum_k (U_k x + f_k) dW_k``, with

    U_k = [N_k - Br M_k; T2 M_k],           f_k = [F_k - Br G_k; T2 G_k].

One SVD of D gives both Br = B D^+ and T2. The source is Germani, Manes and Palumbo, "Linear
filtering for bilinear stochastic differential systems with unknown inputs", IEEE Transactions on
Automatic Control, 2002.
"""

from typing import NamedTuple

import numpy as np

from ...errors import ArgumentError
from ...numerics._arrays import Array, nonzero
from ...systems._ito import ItoMatrices

# A singular value of D below this is round-off, once the rows and columns of D have unit length.
_RANK_TOLERANCE = 1e-11
# B - Br D counts as zero below this fraction of the largest entry in its row of B.
_RANGE_TOLERANCE = 1e-9


class Decoupled(NamedTuple):
    """The system without its unknown input. The first axis of U and f is the noise."""

    Ar: Array
    Br: Array
    Cr: Array
    T2: Array
    U: Array
    f: Array


def decouple(matrices: ItoMatrices) -> Decoupled:
    A, B, C, D, N, F, M, G = matrices
    rank = _rank(D)
    # Dividing each input by its size frees the result of the inputs' units.
    size = nonzero(np.linalg.norm(np.vstack([B, D]), axis=0))
    left, singular_values, right = np.linalg.svd(D / size)
    Br = B / size @ right[:rank].T / singular_values[:rank] @ left[:, :rank].T
    T2 = left[:, rank:].T
    largest_in_row = np.abs(B / size).max(axis=1, keepdims=True, initial=0.0)
    if np.any(np.abs(B - Br @ D) / size > _RANGE_TOLERANCE * largest_in_row):
        raise ArgumentError(
            "Part of the unknown input drives the state without reaching a sensor (B (I - D^+ D) is not zero), "
            "so it cannot be removed. Add a sensor that sees it, or model it as noise."
        )
    U = np.concatenate([N - Br @ M, T2 @ M], axis=1)
    f = np.hstack([F - G @ Br.T, G @ T2.T])
    return Decoupled(A - Br @ C, Br, T2 @ C, T2, U, f)


def _rank(D: Array) -> int:
    """The rank of D, whatever the units of its inputs and sensors."""
    if not D.size:
        return 0
    D = D / nonzero(np.linalg.norm(D, axis=0))
    D = D / nonzero(np.linalg.norm(D, axis=1))[:, None]
    return int(np.linalg.matrix_rank(D, tol=_RANK_TOLERANCE))
