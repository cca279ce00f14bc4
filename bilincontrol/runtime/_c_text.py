"""Pieces of C that every part of an export writes: tables, and the call of a translated kernel."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ArgumentError
from ..numerics._arrays import Array
from ._c_expressions import Precision
from ._transpile import translate, wrapped

# C's float ends at 3.4e38. This leaves room for a sum.
_LARGEST_SINGLE = 1e37
INDENT = "    "


@dataclass(frozen=True)
class CPart:
    """What stands before a function, such as tables and helpers, and the statements that go into it."""

    definitions: str
    statements: list[str]


def indented(lines: Iterable[str]) -> list[str]:
    return [(INDENT + line).rstrip() for text in lines for line in text.split("\n")]


def function(signature: str, statements: Iterable[str]) -> str:
    return "\n".join([wrapped(signature, INDENT), "{", *indented(statements), "}"])


def length(values: Array) -> int:
    """C has no empty arrays."""
    return max(values.size, 1)


def require_representable(values: Array, precision: Precision) -> None:
    if not np.isfinite(values).all():
        raise ArgumentError("The filter has entries that are not finite; undo the edit, or design it again.")
    if precision.single and np.abs(values).max(initial=0.0) > _LARGEST_SINGLE:
        raise ArgumentError('The filter has entries too large for float; use dtype="double".')


def initialiser(values: Array, precision: Precision) -> str:
    require_representable(values, precision)
    spell = str if values.dtype.kind == "i" else precision.literal
    entries = ", ".join(spell(entry) for entry in values.ravel())
    return "{" + (entries or "0") + "}"


def table(name: str, values: Array, precision: Precision) -> str:
    kind = "int" if values.dtype.kind == "i" else precision.real
    return wrapped(f"static const {kind} {name}[{length(values)}] = {initialiser(values, precision)};", INDENT)


def kernel_call(
    kernel: Callable[..., Any],
    prefix: str,
    precision: Precision,
    constants: Mapping[str, Any],
    variables: Mapping[str, str],
) -> CPart:
    """A kernel in C. `variables` holds the C text of some arguments; the others are constants, and arrays tables."""
    code = translate(kernel, prefix, precision, constants)
    tables = []
    arguments = []
    for key in code.entry.parameters:
        if key in variables:
            arguments.append(variables[key])
        elif isinstance(constant := constants[key], np.ndarray):
            arguments.append(f"{prefix}_table_{key}")
            tables.append(table(arguments[-1], constant, precision))
        else:
            arguments.append(precision.literal(constant) if isinstance(constant, float) else str(int(constant)))
    call = wrapped(f"{code.entry.name}({', '.join(arguments)});", INDENT)
    return CPart("\n".join([*tables, "", code.text]), [call])
