"""A `DeltaStep` as C: multiply-adds, the same ones at every sample."""

import numpy as np

from ..numerics._arrays import Array
from ..numerics._polynomial import Monomial
from ._c_expressions import Precision
from ._c_text import INDENT, CPart, require_representable, table
from ._delta_step import DeltaStep
from ._transpile import LINE_WIDTH

# Up to this many products are written out, which halves their time. More would be slow to compile, and
# take three times the memory of a table.
_MAX_WRITTEN_OUT = 1500


def sums(step: DeltaStep, index: list[int], order: int, name: str, precision: Precision) -> CPart:
    """The statements that fill `estimate` and advance `state->x`, from the inputs in `state->held`."""
    real = precision.real
    coefficients = np.array(step.M.coefficients())
    require_representable(coefficients, precision)
    written_out = int(np.count_nonzero(coefficients)) <= _MAX_WRITTEN_OUT
    part = _written_out(step, order, precision) if written_out else _looped(step, order, name, precision)
    statements = [
        f"const {real} *x = state->x;",
        f"const {real} *v = state->held;",
        *_parameters(step, index, precision),
        f"{real} dx[{order}];",
        "",
        *part.statements,
        "",
        *_summation(order, written_out, name, precision),
    ]
    definitions = [part.definitions, _compensated_sum(name) if precision.single else ""]
    return CPart("\n\n".join(filter(None, definitions)), statements)


def _power(monomial: Monomial) -> str:
    return "_".join(f"p{i}" for i in monomial)


def _parameters(step: DeltaStep, index: list[int], precision: Precision) -> list[str]:
    """The scheduling variables that are used, and their products."""
    used = {monomial[:k] for monomial in step.M.terms for k in range(1, len(monomial) + 1)}
    used |= {(i,) for monomial in step.M.terms for i in monomial}
    lines = []
    for monomial in sorted(used, key=lambda monomial: (len(monomial), monomial)):
        i = monomial[-1]
        value = f"v[{index[i]}]"
        if len(monomial) > 1:
            value = f"{_power(monomial[:-1])} * p{i}"
        else:
            if origin := step.origin[i]:
                value = f"({value} {'-' if origin > 0 else '+'} {precision.literal(abs(origin))})"
            if step.unit[i] != 1:
                value += f" * {precision.literal(1 / step.unit[i])}"
        lines.append(f"const {precision.real} {_power(monomial)} = {value};")
    return lines


def _written_out(step: DeltaStep, order: int, precision: Precision) -> CPart:
    rows, columns = step.M.shape
    signals = [f"x[{j}]" for j in range(order)] + [f"v[{j}]" for j in range(columns - order)]
    targets = [f"dx[{i}]" for i in range(order)] + [f"estimate[{i}]" for i in range(rows - order)]
    statements = []
    for i, target in enumerate(targets):
        lines = _filled(_products(step.M.offset[i], signals, precision) or [precision.literal(0.0)])
        for monomial, M in step.M.terms.items():
            if products := _products(M[i], signals, precision):
                products[0] = f"+ {_power(monomial)} * ({products[0]}"
                products[-1] += ")"
                lines += _filled(products)
        statements.append(f"{target} = " + f"\n{INDENT}".join(lines) + ";")
    # A filter may ignore all of its states, or all of its inputs.
    text = "".join(statements)
    unused = [f"(void){array};" for array in "xv" if f" {array}[" not in text]
    return CPart("", [*unused, *statements])


def _products(row: Array, signals: list[str], precision: Precision) -> list[str]:
    """The terms of a sum that are not zero, each but the first with its operator."""
    terms: list[str] = []
    for coefficient, signal in zip(row, signals, strict=True):
        if coefficient and not terms:
            terms.append(f"{precision.literal(coefficient)} * {signal}")
        elif coefficient:
            terms.append(f"{'+' if coefficient > 0 else '-'} {precision.literal(abs(coefficient))} * {signal}")
    return terms


def _filled(terms: list[str]) -> list[str]:
    """Lines that break only between terms."""
    lines = terms[:1]
    for term in terms[1:]:
        if len(lines[-1]) + len(term) < LINE_WIDTH:
            lines[-1] += " " + term
        else:
            lines.append(INDENT + term)
    return lines


def _looped(step: DeltaStep, order: int, name: str, precision: Precision) -> CPart:
    real = precision.real
    rows, columns = step.M.shape
    weights = [precision.literal(1.0), *map(_power, step.M.terms)]
    by_row = np.array(step.M.coefficients()).transpose(1, 0, 2)
    definitions = "/* For each row of [dx; estimate], and each weight: the coefficients of x, then those of v. */\n"
    loop = f"""\
const {real} weight[{len(weights)}] = {{{", ".join(weights)}}};
const {real} *coefficient = {name}_coefficients;
for (int i = 0; i < {rows}; i++) {{
    {real} total = 0;
    for (int k = 0; k < {len(weights)}; k++) {{
        {real} term = 0;
        for (int j = 0; j < {order}; j++) {{
            term += *coefficient++ * x[j];
        }}
        for (int j = 0; j < {columns - order}; j++) {{
            term += *coefficient++ * v[j];
        }}
        total += weight[k] * term;
    }}
    if (i < {order}) {{
        dx[i] = total;
    }} else {{
        estimate[i - {order}] = total;
    }}
}}"""
    return CPart(definitions + table(f"{name}_coefficients", by_row, precision), [loop])


def _summation(order: int, written_out: bool, name: str, precision: Precision) -> list[str]:
    def added(i: int | str) -> str:
        if precision.single:
            return f"{name}_accumulate(&state->x[{i}], &state->carry[{i}], dx[{i}]);"
        return f"state->x[{i}] += dx[{i}];"

    if written_out:
        return [added(i) for i in range(order)]
    return [f"for (int i = 0; i < {order}; i++) {{", INDENT + added("i"), "}"]


def _compensated_sum(name: str) -> str:
    return f"""\
/* x += dx by Kahan's summation: what x is too coarse to take is carried to the next step. */
static inline void {name}_accumulate(float *x, float *carry, float dx)
{{
    const float change = dx + *carry;
    const float sum = *x + change;
    *carry = change - (sum - *x);
    *x = sum;
}}"""
