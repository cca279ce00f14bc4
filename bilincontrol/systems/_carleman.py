"""Bilinear approximations of quadratic systems."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ArgumentError, SizeError
from ..numerics._arrays import dense
from ..support._arguments import matrix, square
from ._bilinear import BilinearSS
from ._matrices import bilinear_terms

_MAX_STATES = 2000


def carleman(A1: Any, H: Any, B1: Any, b: Any, c: Any, **keywords: Any) -> BilinearSS:
    """Return the second-order Carleman form of ``v' = A1 v + H kron(v, v) + sum_i (B1_i v + b_i) u_i,  y = c v``.

    The state is ``[v; kron(v, v)]``, and the matrices are sparse::

        A = [A1, H; 0, kron(A1, I) + kron(I, A1)],   N_i = [B1_i, 0; kron(b_i, I) + kron(I, b_i), 0]

    From rest, the error is of third order: halving the input divides it by 8.

    Parameters
    ----------
    A1 : array
        n x n, with n up to 2000.
    H : array or None
        n x n**2.
    B1 : array, list or None
        As N in `bss`.
    b, c : array
        n x m and p x n.
    **keywords
        Names, roles and bounds, as in `bss`.

    Returns
    -------
    BilinearSS

    Examples
    --------
    >>> bc.carleman(-1, 2, None, 1, 1).A.toarray()
    array([[-1.,  2.],
           [ 0., -2.]])
    """
    A1 = sp.csr_array(square(A1, "A1"))
    n = A1.shape[0]
    if n > _MAX_STATES:
        raise SizeError(f"carleman takes up to {_MAX_STATES} states, and A1 has {n}; reduce the model first.")
    if keywords.get("dt") or keywords.get("E") is not None:
        raise ArgumentError("carleman is for continuous time without E; divide E out, and sample the result.")
    H = sp.csr_array((n, n * n) if H is None else matrix(H, "H", n, n * n))
    b, c, terms = dense(matrix(b, "b", n)), dense(matrix(c, "c", cols=n)), bilinear_terms(B1, n)
    if len(terms) > b.shape[1]:
        raise ArgumentError(f"B1 has {len(terms)} matrices, but b has {b.shape[1]} columns; give each input one.")
    eye, zero = sp.eye_array(n), sp.csr_array((n * n, n * n))

    def both_sides(M: Any) -> Any:
        return sp.kron(M, eye, format="csr") + sp.kron(eye, M, format="csr")

    terms += [None] * (b.shape[1] - len(terms))
    own = [sp.csr_array((n, n) if M is None else M) for M in terms]
    # B1 acts on kron(v, v) only at third order in the input, so the lower right block stays zero.
    N = [sp.block_array([[M, None], [both_sides(sp.csr_array(b[:, [i]])), zero]]) for i, M in enumerate(own)]
    A = sp.block_array([[A1, H], [None, both_sides(A1)]])
    return BilinearSS(A, N, np.pad(b, ((0, n * n), (0, 0))), np.pad(c, ((0, 0), (0, n * n))), **keywords)
