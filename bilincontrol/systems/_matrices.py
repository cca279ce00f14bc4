"""Read the matrices of a bilinear system in every form that the constructors accept."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..errors import ArgumentError
from ..numerics._arrays import Array, Matrix, dense, is_zero
from ..numerics._pencil import is_singular
from ..support._arguments import dense_matrix, is_nothing, matrix, real_array, square
from ..support._types import MatrixLike, Terms

# Up to this many entries in all, each input gets a zero matrix of its own, which a user can then edit.
_OWN_ZEROS_UP_TO = 10**6


class SystemMatrices(NamedTuple):
    """N, Bu, Cu and Du have a matrix for each input. `declared` lists the inputs that were given any."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Array
    E: Matrix | None
    N: list[Matrix]
    Bu: list[Matrix]
    Cu: list[Matrix]
    Du: list[Matrix]
    declared: list[int]


def bilinear_terms(given: Any, rows: int, cols: int | None = None, name: str = "N") -> list[Matrix | None]:
    """Return a rows x cols matrix for each of the first inputs, None for a purely linear one."""
    cols = rows if cols is None else cols
    if given is None:
        return []
    if isinstance(given, np.ndarray) and given.dtype == object:  # a MATLAB cell
        given = list(given.ravel())
    scalars = rows == cols == 1
    if isinstance(given, list | tuple) and (scalars or not given or any(map(_is_list_entry, given))):
        if scalars and len(given) == 1 and _depth(given[0]) == 1:
            given = given[0]  # [[a, b]] is the block of two 1 x 1 matrices
        return [_list_entry(item, f"{name}[{i}]", rows, cols) for i, item in enumerate(given)]
    if is_nothing(given):
        return [sp.csr_array((rows, cols))]
    return _split_block(matrix(given, name) if sp.issparse(given) else real_array(given, name), name, rows, cols)


def _split_block(block: Matrix, name: str, rows: int, cols: int) -> list[Matrix | None]:
    if block.ndim < 2 and min(rows, cols) == 1:
        block = block.reshape(1, -1)
    if block.ndim == 3 and block.shape[1:] == (rows, cols):
        return [term.copy() for term in block]
    if block.ndim == 2 and block.shape[0] == rows and cols and block.shape[1] % cols == 0:
        return [block[:, k : k + cols].copy() for k in range(0, block.shape[1], cols)]
    if block.ndim == 2 and min(rows, cols) == 1 and block.shape[1] == rows * cols:
        return [vector.reshape(rows, cols).copy() for vector in dense(block)]
    hint = f" For MATLAB's pages, with the inputs last, use np.moveaxis({name}, 2, 0)." if block.ndim == 3 else ""
    raise ArgumentError(
        f"{name} has shape {block.shape}, but must be one {rows} x {cols} matrix, a list of them, "
        f"an m x {rows} x {cols} array or an {rows} x {cols}m block.{hint}"
    )


def _depth(item: Any) -> int:
    """The number of axes of an array, or of nested lists."""
    if isinstance(item, list | tuple):
        return 1 + (_depth(item[0]) if item else 0)
    return int(getattr(item, "ndim", 0))


def _is_list_entry(item: Any) -> bool:
    """Whether this belongs to a list of matrices, and is not a row of one matrix."""
    return item is None or _depth(item) >= 2


def _list_entry(item: Any, name: str, rows: int, cols: int) -> Matrix | None:
    if item is None:
        return None
    return sp.csr_array((rows, cols)) if is_nothing(item) else matrix(item, name, rows, cols)


def stored_like(model: Matrix, M: Matrix) -> Matrix:
    """M, sparse or dense as `model` is."""
    return sp.csr_array(M) if sp.issparse(model) else dense(M)


def _for_every_input(terms: list[Matrix | None], name: str, offset: Matrix, count: int) -> list[Matrix]:
    """Fill the list with zeros. A term is stored as its offset is, unless it came sparse."""
    if len(terms) > count:
        raise ArgumentError(
            f"{name} has {len(terms)} matrices, but B has {count} columns. B needs one for each input: "
            "add a column of zeros for an input that is only bilinear."
        )

    def zero() -> Matrix:
        return sp.csr_array(offset.shape) if sp.issparse(offset) else np.zeros(offset.shape)

    shared = zero() if count * np.prod(offset.shape, dtype=float) > _OWN_ZEROS_UP_TO else None
    filled = []
    for term in terms + [None] * (count - len(terms)):
        if term is None:
            filled.append(zero() if shared is None else shared)
        else:
            filled.append(term if sp.issparse(term) and term.nnz else stored_like(offset, term))
    return filled


def _static_ports(B: MatrixLike | None, C: MatrixLike | None, D: MatrixLike | None) -> tuple[Matrix, Matrix]:
    """B and C of a static gain. Given as [], they say nothing of the numbers of signals, which D then does."""
    B, C = matrix([] if B is None else B, "B"), matrix([] if C is None else C, "C")
    outputs, inputs = matrix(0 if D is None else D, "D").shape
    return B if any(B.shape) else np.zeros((0, inputs)), C if any(C.shape) else np.zeros((outputs, 0))


def system_matrices(
    A: MatrixLike,
    B: MatrixLike | None,
    C: MatrixLike | None,
    D: MatrixLike | None,
    E: MatrixLike | None,
    terms: dict[str, Terms],
) -> SystemMatrices:
    """Check the shapes against each other, and copy. `terms` holds N, Bu, Cu and Du."""
    A = square(A, "A", may_be_empty=True)
    n = A.shape[0]
    if n == 0:
        B, C = _static_ports(B, C, D)
    given = {"N": bilinear_terms(terms["N"], n)}
    C = matrix(C, "C", cols=n)
    p = C.shape[0]
    given["Cu"] = bilinear_terms(terms["Cu"], p, n, "Cu")
    B = np.zeros((n, max(map(len, given.values())))) if B is None else matrix(B, "B", n)
    m = B.shape[1]
    given["Bu"] = bilinear_terms(terms["Bu"], n, m, "Bu")
    given["Du"] = [M if M is None else dense(M) for M in bilinear_terms(terms["Du"], p, m, "Du")]
    N = _for_every_input(given["N"], "N", A, m)
    if E is not None:
        E = stored_like(A, matrix(E, "E", n, n))
        if is_singular(E):
            raise ArgumentError(
                "E is singular, so the model has algebraic equations. Eliminate them first: E must be invertible."
            )
    D = dense_matrix(D, "D", p, m)
    Bu = _for_every_input(given["Bu"], "Bu", B, m)
    Cu = _for_every_input(given["Cu"], "Cu", C, m)
    Du = _for_every_input(given["Du"], "Du", D, m)
    declared = sorted({i for listed in given.values() for i, M in enumerate(listed) if M is not None})
    return SystemMatrices(A, B, C, D, E, N, Bu, Cu, Du, declared)


def inputs_with_terms(term_lists: list[list[Matrix]], candidates: list[int]) -> list[int]:
    """Those of the candidate inputs that have a term other than zero in any of the lists."""
    verdicts: dict[int, bool] = {}  # by the matrix's identity, since large zeros are shared

    def has_entries(M: Matrix) -> bool:
        if id(M) not in verdicts:
            verdicts[id(M)] = not is_zero(M)
        return verdicts[id(M)]

    return [i for i in candidates if any(has_entries(terms[i]) for terms in term_lists)]
