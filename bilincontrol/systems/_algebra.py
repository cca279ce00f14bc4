"""Sums, products and selections that stay bilinear. None means that the result is not."""

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import control
import numpy as np
import scipy.sparse as sp

from ..errors import ArgumentError
from ..numerics._arrays import Array, Matrix, dense, is_zero
from ..numerics._pencil import identity_like, join_diagonal
from ..support._arguments import dense_matrix
from ._signals import find

if TYPE_CHECKING:
    from ._bilinear import BilinearSS


@dataclass
class _Operand:
    """A system or a gain, as the keywords of the constructor. A gain has no states and no names."""

    parts: dict[str, Any]

    def __getattr__(self, key: str) -> Any:
        return self.parts.get(key)

    def term(self, i: int) -> Matrix:
        return 0 * self.A if self.N[i] is None else self.N[i]

    @property
    def active(self) -> list[int]:
        return [i for i, M in enumerate(self.N) if M is not None and not is_zero(M)]


def _operand(item: Any, scalar: Array) -> _Operand | None:
    """A number stands for that multiple of `scalar`."""
    if hasattr(item, "_frozen"):
        return _Operand(item._arguments())
    if isinstance(item, control.StateSpace | control.TransferFunction):
        s = item if isinstance(item, control.StateSpace) else control.ss(item)
        names = {"inputs": s.input_labels, "outputs": s.output_labels}
        return _Operand({"A": s.A, "B": s.B, "C": s.C, "D": s.D, "N": [None] * s.ninputs, "dt": s.dt, **names})
    if not isinstance(item, Real | np.ndarray):
        return None
    D = dense_matrix(np.asarray(item) * scalar if np.ndim(np.asarray(item)) == 0 else item, "the gain")
    p, m = D.shape
    return _Operand({"A": np.zeros((0, 0)), "B": np.zeros((0, m)), "C": np.zeros((p, 0)), "D": D, "N": [None] * m})


def _common(first: _Operand, second: _Operand) -> dict[str, Any]:
    try:
        dt = control.common_timebase(first.dt, second.dt)
    except ValueError:
        raise ArgumentError("The systems have different time bases; sample one with control.c2d.") from None
    masses = [identity_like(part.A) if part.E is None else part.E for part in (first, second)]
    E = None if first.E is None and second.E is None else join_diagonal(*masses)
    return {"dt": dt, "E": E, "states": None}


def _meet(bounds: list[tuple[int, Array]], N: list) -> dict[int, Array] | None:
    """Intersect the bounds on each input. There are none unless every bilinear input has some."""
    met: dict[int, Array] = {}
    for i, (low, high) in bounds:
        old = met.get(i, (low, high))
        met[i] = np.array([max(low, old[0]), min(high, old[1])])
        if met[i][0] > met[i][1]:
            raise ArgumentError(f"The systems' bounds on input {i} do not overlap; give them common ubounds.")
    return met if met and all(is_zero(M) or i in met for i, M in enumerate(N) if M is not None) else None


def parallel(sys: "BilinearSS", left: Any, right: Any, sign: float) -> "BilinearSS | None":
    first, second = (_operand(item, np.ones(sys.D.shape)) for item in (left, right))
    if first is None or second is None:
        return None
    if first.D.shape != second.D.shape:
        raise ArgumentError(
            f"Systems of shapes {first.D.shape} and {second.D.shape} (outputs, inputs) cannot be added; "
            "select matching signals with sys[outputs, inputs]."
        )
    active = first.active + second.active
    N = [join_diagonal(first.term(i), second.term(i)) if i in active else None for i in range(sys.ninputs)]
    return sys.replace(
        A=join_diagonal(first.A, second.A),
        N=N,
        B=np.vstack([dense(first.B), dense(second.B)]),
        C=np.hstack([dense(first.C), sign * dense(second.C)]),
        D=first.D + sign * second.D,
        ubounds=_meet([*(first.ubounds or {}).items(), *(second.ubounds or {}).items()], N),
        **_common(first, second),
    )


def series(sys: "BilinearSS", source: Any, sink: Any) -> "BilinearSS | None":
    """Feed `source` to `sink`. Each bilinear input of `sink` must get a multiple of one input."""
    first, second = _operand(source, np.eye(sys.ninputs)), _operand(sink, np.eye(sys.noutputs))
    if first is None or second is None:
        return None
    if len(first.D) != second.D.shape[1]:
        raise ArgumentError(
            f"A system with {len(first.D)} outputs cannot feed one with {second.D.shape[1]} inputs; "
            "select matching signals with sys[outputs, inputs]."
        )
    C, gain = dense(first.C), first.D
    if C[second.active].any() or np.any(np.count_nonzero(gain[second.active], axis=1) > 1):
        return None
    N, bounds = [], list((first.ubounds or {}).items())
    for j in range(gain.shape[1]):
        driven = [i for i in second.active if gain[i, j]]
        term = sum((gain[i, j] * second.N[i] for i in driven), 0 * second.A)
        N.append(join_diagonal(first.term(j), term) if driven or j in first.active else None)
        bounds += [(j, np.sort(second.ubounds[i] / gain[i, j])) for i in driven if second.ubounds]
    # A diagonal gain, or a filter on each signal, leaves the signals what they were.
    inputs = first if source is sys or gain.shape[0] != gain.shape[1] else second
    outputs = second if sink is sys or second.D.shape[0] != second.D.shape[1] else first
    return sys.replace(
        A=join_diagonal(first.A, second.A, sp.csr_array(second.B) @ sp.csr_array(C)),
        N=N,
        B=np.vstack([dense(first.B), second.B @ gain]),
        C=np.hstack([second.D @ C, dense(second.C)]),
        D=second.D @ gain,
        ubounds=_meet(bounds, N),
        inputs=inputs.inputs,
        disturbances=inputs.disturbances,
        outputs=outputs.outputs,
        targets=outputs.targets,
        **_common(first, second),
    )


def select(sys: "BilinearSS", key: Any) -> "BilinearSS":
    """Keep some outputs and inputs. The inputs left out are zero."""
    if not isinstance(key, tuple) or len(key) != 2:
        raise ArgumentError("Select signals with sys[outputs, inputs], by name, index or slice.")
    rows, cols = find(key[0], sys.output_labels, "outputs"), find(key[1], sys.input_labels, "inputs")
    bounds = sys._bounds_by_index()
    return sys.replace(
        N=[sys.N[j] if j in sys._bilinear else None for j in cols],
        B=sys.B[:, cols],
        C=sys.C[rows],
        D=sys.D[np.ix_(rows, cols)],
        ubounds=bounds and {k: bounds[j] for k, j in enumerate(cols) if j in bounds},
        disturbances=[k for k, j in enumerate(cols) if j in sys._disturbances],
        targets=[k for k, i in enumerate(rows) if i in sys._targets],
        inputs=[sys.input_labels[j] for j in cols],
        outputs=[sys.output_labels[i] for i in rows],
    )
