"""Sums, products and selections that stay bilinear.

Each function returns the keywords of `bss` that change, or None if the result is not bilinear.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import control
import numpy as np
import scipy.sparse as sp

from ..errors import ArgumentError
from ..numerics._arrays import Array, Matrix, dense, is_zero
from ..numerics._pencil import identity_like, join_diagonal
from ..support._arguments import dense_matrix
from ._signals import find
from ._view import Matrices, PlantView, matrix_keywords

Keywords = dict[str, Any]


@dataclass(frozen=True)
class Operand:
    """A bilinear system, a linear one or a gain. `slopes` holds the terms that are not zero, by input."""

    offset: Matrices
    slopes: dict[int, Matrices]
    E: Matrix | None
    dt: float | bool | None
    bounds: dict[int, Array]
    input_roles: Keywords
    output_roles: Keywords

    def slope(self, i: int) -> Matrices:
        return self.slopes.get(i) or _times(0.0, self.offset)


def _times(factor: float, matrices: Matrices) -> Matrices:
    return Matrices(*(factor * M for M in matrices))


def _plus(first: Matrices, second: Matrices) -> Matrices:
    return Matrices(*(a + b for a, b in zip(first, second, strict=True)))


def _vanishes(matrices: Matrices) -> bool:
    return all(map(is_zero, matrices))


def bilinear_operand(view: PlantView) -> Operand:
    slopes = {i: view.slopes[i] for i in view.bilinear if not _vanishes(view.slopes[i])}
    input_roles = {"inputs": view.inputs, "disturbances": view.disturbances}
    output_roles = {"outputs": view.outputs, "targets": view.targets}
    return Operand(view.offset, slopes, view.mass.E, view.dt, view.bounds or {}, input_roles, output_roles)


def linear_operand(item: object, unit: Array) -> Operand | None:
    """A python-control system or a gain, and None for anything else. A number means that multiple of `unit`."""
    input_roles: Keywords = {"inputs": None, "disturbances": None}
    output_roles: Keywords = {"outputs": None, "targets": None}
    if isinstance(item, control.StateSpace | control.TransferFunction):
        linear = item if isinstance(item, control.StateSpace) else control.ss(item)
        input_roles["inputs"] = linear.input_labels
        output_roles["outputs"] = linear.output_labels
        offset = Matrices(linear.A, linear.B, linear.C, linear.D)
        return Operand(offset, {}, None, linear.dt, {}, input_roles, output_roles)
    if not isinstance(item, Real | np.ndarray):
        return None
    gain = np.asarray(item)
    D = dense_matrix(gain * unit if gain.ndim == 0 else gain, "the gain")
    outputs, inputs = D.shape
    offset = Matrices(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D)
    return Operand(offset, {}, None, None, {}, input_roles, output_roles)


def _joined(
    first: Operand, second: Operand, offset: Matrices, slopes: list[Matrices | None], bounds: list[tuple[int, Array]]
) -> Keywords:
    """The keywords of a system whose state is the first operand's, then the second's."""
    try:
        dt = control.common_timebase(first.dt, second.dt)
    except ValueError:
        raise ArgumentError("The systems have different time bases; sample one with control.c2d.") from None
    E = None
    if first.E is not None or second.E is not None:
        E = join_diagonal(*(identity_like(part.offset.A) if part.E is None else part.E for part in (first, second)))
    ubounds = _common_bounds(bounds, slopes)
    return {**matrix_keywords(offset, slopes), "E": E, "dt": dt, "ubounds": ubounds, "states": None}


def _common_bounds(bounds: list[tuple[int, Array]], slopes: list[Matrices | None]) -> dict[int, Array] | None:
    """Intersect the bounds on each input. There are none unless every bilinear input has some."""
    common: dict[int, Array] = {}
    for i, (low, high) in bounds:
        earlier = common.get(i, (low, high))
        common[i] = np.array([max(low, earlier[0]), min(high, earlier[1])])
        if common[i][0] > common[i][1]:
            raise ArgumentError(f"The systems' bounds on input {i} do not overlap; give them common ubounds.")
    complete = all(slope is None or _vanishes(slope) or i in common for i, slope in enumerate(slopes))
    return common if common and complete else None


def parallel(first: Operand, second: Operand, sign: float) -> Keywords:
    """first + sign * second, with shared inputs."""
    if first.offset.D.shape != second.offset.D.shape:
        raise ArgumentError(
            f"Systems of shapes {first.offset.D.shape} and {second.offset.D.shape} (outputs, inputs) cannot be "
            "added; select matching signals with sys[outputs, inputs]."
        )

    def added(a: Matrices, b: Matrices) -> Matrices:
        B = np.vstack([dense(a.B), dense(b.B)])
        C = np.hstack([dense(a.C), sign * dense(b.C)])
        return Matrices(join_diagonal(a.A, b.A), B, C, a.D + sign * b.D)

    slopes: list[Matrices | None] = [None] * first.offset.D.shape[1]
    for i in first.slopes.keys() | second.slopes.keys():
        slopes[i] = added(first.slope(i), second.slope(i))
    bounds = [*first.bounds.items(), *second.bounds.items()]
    return _joined(first, second, added(first.offset, second.offset), slopes, bounds)


def _link(source: Matrices, sink: Matrices) -> Matrices:
    """The products through which a source drives a sink: [B2; D2] [C1 D1], in four blocks."""
    state_to_state = sp.csr_array(sink.B) @ sp.csr_array(source.C)
    return Matrices(state_to_state, sink.B @ source.D, sink.D @ dense(source.C), sink.D @ source.D)


def _cascade(source: Matrices, sink: Matrices, link: Matrices) -> Matrices:
    B = np.vstack([dense(source.B), link.B])
    C = np.hstack([link.C, dense(sink.C)])
    return Matrices(join_diagonal(source.A, sink.A, link.A), B, C, link.D)


def _stays_bilinear(source: Operand, sink: Operand) -> bool:
    """Each bilinear input of the sink must get a multiple of one input, and no terms in u may multiply."""
    multiplying = list(sink.slopes)
    if dense(source.offset.C)[multiplying].any():
        return False
    if np.any(np.count_nonzero(source.offset.D[multiplying], axis=1) > 1):
        return False
    for term in source.slopes.values():
        if dense(term.C)[multiplying].any() or term.D[multiplying].any():
            return False
        if not all(_vanishes(_link(term, other)) for other in sink.slopes.values()):
            return False
    return True


def series(source: Operand, sink: Operand) -> Keywords | None:
    """Feed `source` to `sink`."""
    gain = source.offset.D
    if len(gain) != sink.offset.D.shape[1]:
        raise ArgumentError(
            f"A system with {len(gain)} outputs cannot feed one with {sink.offset.D.shape[1]} inputs; "
            "select matching signals with sys[outputs, inputs]."
        )
    if not _stays_bilinear(source, sink):
        return None
    slopes: list[Matrices | None] = [None] * gain.shape[1]
    bounds = list(source.bounds.items())
    for j in range(gain.shape[1]):
        driven = [i for i in sink.slopes if gain[i, j]]
        if not driven and j not in source.slopes:
            continue
        sink_slope = _times(0.0, sink.offset)
        for i in driven:
            sink_slope = _plus(sink_slope, _times(gain[i, j], sink.slopes[i]))
            if sink.bounds:
                bounds.append((j, np.sort(sink.bounds[i] / gain[i, j])))
        link = _plus(_link(source.slope(j), sink.offset), _link(source.offset, sink_slope))  # the product rule
        slopes[j] = _cascade(source.slope(j), sink_slope, link)
    offset = _cascade(source.offset, sink.offset, _link(source.offset, sink.offset))
    return _joined(source, sink, offset, slopes, bounds)


def series_roles(source: Operand, sink: Operand, own: Operand) -> Keywords:
    """The names and roles of a product. A square factor leaves those of the system `own` as they were."""

    def is_square(operand: Operand) -> bool:
        return operand.offset.D.shape[0] == operand.offset.D.shape[1]

    into = own if is_square(source) else source
    out = own if is_square(sink) else sink
    return {**into.input_roles, **out.output_roles}


def negated(view: PlantView) -> Keywords:
    def flipped(matrices: Matrices) -> Matrices:
        return matrices._replace(C=-matrices.C, D=-matrices.D)

    return view.transformed(flipped)


def select(view: PlantView, key: object) -> Keywords:
    """Keep some outputs and inputs. The inputs left out are zero."""
    if not isinstance(key, tuple) or len(key) != 2:
        raise ArgumentError("Select signals with sys[outputs, inputs], by name, index or slice.")
    rows = find(key[0], view.outputs, "outputs")
    cols = find(key[1], view.inputs, "inputs")

    def cut(matrices: Matrices) -> Matrices:
        return Matrices(matrices.A, matrices.B[:, cols], matrices.C[rows], matrices.D[np.ix_(rows, cols)])

    slopes = [cut(view.slopes[j]) if j in view.bilinear else None for j in cols]
    bounds = view.bounds and {k: view.bounds[j] for k, j in enumerate(cols) if j in view.bounds}
    return {
        **matrix_keywords(cut(view.offset), slopes),
        "ubounds": bounds,
        "disturbances": [k for k, j in enumerate(cols) if j in view.disturbances],
        "targets": [k for k, i in enumerate(rows) if i in view.targets],
        "inputs": [view.inputs[j] for j in cols],
        "outputs": [view.outputs[i] for i in rows],
    }
