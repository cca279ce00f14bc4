"""Read the matrices of a bilinear system in every form that the constructors accept."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ArgumentError
from ..numerics._arrays import Array, Matrix, dense
from ..numerics._pencil import is_singular
from ..support._arguments import dense_matrix, is_nothing, matrix, real_array, square


def bilinear_terms(N: Any, n: int) -> list[Matrix | None]:
    """Return one matrix for each of the first inputs, None for a purely linear one."""
    if N is None:
        return []
    if isinstance(N, np.ndarray) and N.dtype == object:
        N = list(N.ravel())
    if isinstance(N, list | tuple) and (n == 1 or not N or any(_is_page(item) for item in N)):
        if n == 1 and len(N) == 1 and _depth(N[0]) == 1:
            N = N[0]
        return [None if item is None else _page(item, f"N[{i}]", n) for i, item in enumerate(N)]
    if is_nothing(N):
        return [sp.csr_array((n, n))]
    block = matrix(N, "N") if sp.issparse(N) else real_array(N, "N")
    if block.ndim < 2 and n == 1:
        block = block.reshape(1, -1)
    if block.ndim == 3 and block.shape[1:] == (n, n):
        return [page.copy() for page in block]
    if block.ndim == 2 and block.shape[0] == n and block.shape[1] % n == 0:
        return [block[:, k : k + n].copy() for k in range(0, block.shape[1], n)]
    hint = " For MATLAB's n x n x m pages, use np.moveaxis(N, 2, 0)." if block.ndim == 3 else ""
    raise ArgumentError(
        f"N has shape {block.shape}, but must be one {n} x {n} matrix, a list of them, "
        f"an m x {n} x {n} array or an {n} x {n}m block.{hint}"
    )


def _depth(item: Any) -> int:
    if isinstance(item, list | tuple):
        return 1 + (_depth(item[0]) if item else 0)
    return int(getattr(item, "ndim", 0))


def _is_page(item: Any) -> bool:
    return item is None or _depth(item) >= 2


def _page(item: Any, name: str, n: int) -> Matrix:
    return sp.csr_array((n, n)) if is_nothing(item) else matrix(item, name, n, n)


def system_matrices(A: Any, N: Any, B: Any, C: Any, D: Any, E: Any) -> tuple[Matrix, list, Matrix, Matrix, Array, Any]:
    A = square(A, "A")
    n = A.shape[0]
    terms = bilinear_terms(N, n)
    B = np.zeros((n, len(terms))) if B is None else matrix(B, "B", n)
    C = matrix(C, "C", cols=n)
    if len(terms) > B.shape[1]:
        raise ArgumentError(
            f"N has {len(terms)} matrices, but B has {B.shape[1]} columns. B needs one for each input: "
            "add a column of zeros for an input that is only bilinear."
        )
    if E is not None:
        E = like(A, matrix(E, "E", n, n))
        if is_singular(E):
            raise ArgumentError(
                "E is singular, so the model has algebraic equations. Eliminate them first: E must be invertible."
            )
    terms = [M if M is None or (sp.issparse(M) and M.nnz) else like(A, M) for M in terms]
    return A, terms, B, C, dense_matrix(D, "D", C.shape[0], B.shape[1]), E


def like(A: Matrix, M: Matrix) -> Matrix:
    """M, stored as A is."""
    return sp.csr_array(M) if sp.issparse(A) else dense(M)
