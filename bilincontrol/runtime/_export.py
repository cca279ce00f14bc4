"""Write a filter as a C source file and its header."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..errors import ArgumentError, SizeError, warn
from ..numerics._arrays import EPS
from ..numerics.kernels._held import held_record
from ..support._files import replace_files
from ..systems._recursion import MAX_KERNEL_STATES, Recursion
from ._c_expressions import Precision
from ._c_header import header_text
from ._c_source import CSource
from ._c_text import require_representable
from ._delta_step import DeltaStep, discrete_step, held_step
from ._dynamics import Dynamics, dynamics_of
from ._interface import FilterInterface, Statement
from ._rounding import SINGLE_ROUND_OFF, cancellation_error, stalling_error

_IS_SINGLE = {"double": False, "float64": False, "float": True, "float32": True}
# A header of one of these names would hide the standard one from the generated code or its user.
_STANDARD_HEADERS = (
    "assert complex ctype errno features fenv float inttypes limits locale math setjmp signal "
    "stdarg stdbool stddef stdint stdio stdlib string time"
)
# Rounding is warned of above this share of a signal's size, which is one count of a converter of 10 bits.
_TOLERATED_OF_SIZE = 1e-3
# Where the filter's expected error is known, it is warned of above this share of it, which adds 5 % in squares.
_TOLERATED_OF_ERROR = 0.3


def write_c(filt: FilterInterface, path: str | os.PathLike, dt: float, dtype: DTypeLike) -> tuple[Path, Path]:
    """Write both files, or neither. Then warn of what the code does not keep of the filter."""
    base = Path(path)
    name = _c_name(base)
    precision = _precision(dtype)
    recursion = _portable_recursion(filt, precision)
    dynamics = dynamics_of(recursion, filt._limits(), dt)
    delta = _delta_step(filt, recursion, dynamics, dt, precision)
    code = CSource(filt, recursion, dynamics, delta, name, dt, precision)
    source_text = code.text()
    statements = [filt._guarantee_in_c(dt), _arithmetic(code)]
    header = header_text(code, [statement.text for statement in statements])

    source_path = base.with_name(name + ".c")
    header_path = base.with_name(name + ".h")
    replace_files({source_path: source_text.encode("ascii"), header_path: header.encode("ascii")})
    for statement in statements:
        if statement.warning:
            warn(statement.warning)
    return source_path, header_path


def _portable_recursion(filt: FilterInterface, precision: Precision) -> Recursion:
    if (order := len(filt._estimated_labels)) > MAX_KERNEL_STATES:
        raise SizeError(
            f"to_c takes filters of up to {MAX_KERNEL_STATES} states, and this has {order}; design a lower order."
        )
    recursion = filt._recursion(None, portable=True)
    if recursion.schedule is not None:
        raise ArgumentError("to_c needs constant plant matrices, but some are functions of time; use online().")
    for constant in recursion.constants.values():
        if isinstance(constant, np.ndarray):
            require_representable(constant, precision)
    return recursion


def _delta_step(
    filt: FilterInterface, recursion: Recursion, dynamics: Dynamics, dt: float, precision: Precision
) -> DeltaStep | None:
    """The step as plain multiply-adds, if it has that form."""
    if recursion.kernel is not held_record:
        return None
    if dynamics.system.discrete:
        return discrete_step(dynamics.system)
    # No polynomial follows the exponential for an input without bounds.
    if not set(dynamics.index) <= filt._limits().keys():
        return None
    return held_step(dynamics.system, dt, SINGLE_ROUND_OFF if precision.single else EPS)


def _arithmetic(code: CSource) -> Statement:
    """What a step costs, and what single precision loses."""
    if code.delta is None:
        work = "The work of a step is bounded, but depends on the data."
    else:
        work = "Every step is the same sequence of multiply-adds."
    if not code.precision.single:
        return Statement(work)
    losses = [_cancellation(code)] if code.delta is not None else [_stalling(code), _cancellation(code)]
    # The first loss that is too large is the one to report.
    loss = next((loss for loss in losses if loss.warning), losses[0])
    return Statement(f"{work} {loss.text}", loss.warning)


def _stalling(code: CSource) -> Statement:
    share = stalling_error(code.dynamics, code.dt)
    text = f"In float, a slow state may stall some {share:.0e} of its size, mean included, from its true value."
    if share <= _TOLERATED_OF_SIZE:
        return Statement(text)
    return Statement(
        text,
        f'{text} Its change in a step of dt={code.dt:g} is too small for float. Use dtype="double", a longer dt, '
        "or a filter from hinf_bilinear_filter(..., dt=), whose sums are compensated.",
    )


def _cancellation(code: CSource) -> Statement:
    if typical := code.filt._typical_sizes():
        errors, _ = cancellation_error(code.dynamics, code.dt, typical.inputs)
        error = float(np.linalg.norm(errors))
        too_large = error > _TOLERATED_OF_ERROR * typical.error
        amount = f"{error:.0e} on the typical signals, beside an expected error of {typical.error:.3g}"
    else:
        errors, sizes = cancellation_error(code.dynamics, code.dt, None)
        share = np.divide(errors, sizes, out=np.zeros_like(errors), where=sizes > 0).max()
        too_large = share > _TOLERATED_OF_SIZE
        amount = f"{share:.0e} of the estimate's size, mean included"
    text = f"Rounding to float is estimated to add an error of {amount}."
    if not too_large:
        return Statement(text)
    return Statement(
        text,
        f'{text} Large terms cancel in the filter\'s sums. Use dtype="double", or write the plant in deviations '
        "from its operating point.",
    )


def _c_name(path: Path) -> str:
    name = path.stem if path.suffix in (".c", ".h") else path.name
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or name.lower() in _STANDARD_HEADERS.split():
        raise ArgumentError(
            f"The stem {name!r} cannot name C functions and files: start with a letter, use only letters, "
            "digits and '_', and avoid the names of standard headers."
        )
    return name


def _precision(dtype: DTypeLike) -> Precision:
    # Python's float is C's double, unlike the text "float".
    spelled = "double" if dtype is float else getattr(dtype, "__name__", str(dtype))
    if spelled not in _IS_SINGLE:
        raise ArgumentError(f'dtype must be "double" or "float", not {dtype!r}.')
    return Precision(_IS_SINGLE[spelled])
