"""The expressions of a kernel, as C. Each gets a type, so that what C would compute otherwise can be refused."""

import ast
import builtins
import enum
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_COMPARISONS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_LARGEST_INT = 2**31 - 1
# The unit round-off of C's float, 2^-24. It takes the place of the kernels' ROUND_OFF.
_SINGLE_ROUND_OFF = 6e-8
# Compilers warn of a float literal that underflows, which it does near 1e-38.
_SMALLEST_SINGLE = 1e-37


class TranslationError(NotImplementedError):
    """A kernel leaves the subset of Python that means the same in C. This is a bug in the kernel."""


def refuse(node: ast.AST, reason: str) -> NoReturn:
    raise TranslationError(f"Cannot translate `{ast.unparse(node).splitlines()[0]}` to C: {reason}.")


class Kind(enum.Enum):
    BOOL = "bool"
    INT = "int"
    REAL = "float"


class Binding(enum.IntEnum):
    """How tightly a C expression binds, which decides where it needs parentheses."""

    LOGICAL = 0
    COMPARISON = 1
    SUM = 2
    PRODUCT = 3
    UNARY = 4
    ATOM = 5


class Value(NamedTuple):
    """A scalar expression in C."""

    text: str
    kind: Kind
    binding: Binding = Binding.ATOM

    def within(self, least: Binding) -> str:
        return self.text if self.binding >= least else f"({self.text})"


class Variable(NamedTuple):
    """A scalar, or an array stored row by row. `axes` holds an array's lengths after the first axis."""

    kind: Kind
    axes: tuple[ast.expr, ...] | None = None


@dataclass(frozen=True)
class Precision:
    """C's double, or its float."""

    single: bool

    @property
    def real(self) -> str:
        return "float" if self.single else "double"

    def type_of(self, kind: Kind) -> str:
        return self.real if kind is Kind.REAL else "int"

    def function(self, name: str) -> str:
        """The function of math.h in this precision."""
        return name + "f" if self.single else name

    def literal(self, value: float) -> str:
        """Enough digits to give the nearest number of this precision."""
        if not self.single:
            return repr(float(value))
        if abs(value) <= _SMALLEST_SINGLE:
            return "0.0f"
        return repr(float(str(np.float32(value)))) + "f"

    def converted(self, value: Value, kind: Kind) -> Value:
        """The value where `kind` is wanted. A float cannot hold every int, so compilers ask for a cast."""
        if self.single and kind is Kind.REAL and value.kind is not Kind.REAL:
            return Value(f"(float){value.within(Binding.ATOM)}", Kind.REAL, Binding.UNARY)
        return value


def fits(given: Kind, wanted: Kind) -> bool:
    """Whether a value can be stored, passed or returned as another kind without a change."""
    return given is wanted or wanted is Kind.REAL or (given is Kind.BOOL and wanted is Kind.INT)


def _promoted(*values: Value) -> Kind:
    return Kind.REAL if any(value.kind is Kind.REAL for value in values) else Kind.INT


def _conditional(test: Value, body: Value, other: Value, kind: Kind) -> Value:
    parts = [part.within(Binding.SUM) for part in (test, body, other)]
    return Value("{} ? {} : {}".format(*parts), kind, Binding.LOGICAL)


def _comparison(left: Value, symbol: str, right: Value) -> Value:
    return Value(f"{left.within(Binding.SUM)} {symbol} {right.within(Binding.SUM)}", Kind.BOOL, Binding.COMPARISON)


def _negated(value: Value) -> Value:
    # Without the parentheses, two signs would be C's decrement.
    return Value("-" + value.within(Binding.ATOM), _promoted(value), Binding.UNARY)


@dataclass
class Expressions:
    """Translates the expressions of one function.

    `variables` holds the names in scope, and `module` the function's globals. `call_helper`
    translates a call of another kernel.
    """

    precision: Precision
    variables: Mapping[str, Variable]
    module: Mapping[str, Any]
    call_helper: Callable[[ast.Call], Value]

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=number):
                return self._number(node, number)
            case ast.Name(id=name) if name in self.variables:
                if self.variables[name].axes is not None:
                    refuse(node, "an array must be indexed down to an entry")
                return Value(name, self.variables[name].kind)
            case ast.Name(id=name):
                return self._named_constant(node, name)
            case ast.Subscript():
                name, offset, part = self.indexed(node)
                if part.axes is not None:
                    refuse(node, "an array must be indexed down to an entry")
                return Value(f"{name}[{offset.text}]", part.kind)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _negated(self.value(operand))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return Value("!" + self.condition(operand).within(Binding.ATOM), Kind.BOOL, Binding.COMPARISON)
            case ast.BinOp():
                return self._arithmetic(node)
            case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _COMPARISONS:
                return self._compared(self.value(left), _COMPARISONS[type(test)], self.value(right))
            case ast.Compare(ops=[_, _, *_]):
                refuse(node, "a chained comparison means something else in C")
            case ast.BoolOp(values=operands):
                if any(self.value(operand).kind is not Kind.BOOL for operand in operands):
                    refuse(node, "`and` and `or` of numbers give a number in Python, but 0 or 1 in C")
                return self.condition(node)
            case ast.IfExp(test=test, body=body, orelse=other):
                first, second = self.value(body), self.value(other)
                if first.kind is not second.kind:
                    refuse(node, "its branches differ in type")
                return _conditional(self.condition(test), first, second, first.kind)
            case ast.Call():
                return self._call(node)
        refuse(node, "no such expression is known")

    def condition(self, node: ast.expr) -> Value:
        """An expression of which only the truth matters."""
        if not isinstance(node, ast.BoolOp):
            return self.value(node)
        joint = " && " if isinstance(node.op, ast.And) else " || "
        operands = [self.condition(operand).within(Binding.COMPARISON) for operand in node.values]
        return Value(joint.join(operands), Kind.BOOL, Binding.LOGICAL)

    def integer(self, node: ast.expr) -> Value:
        value = self.value(node)
        if value.kind is not Kind.INT:
            refuse(node, "an index or a limit must be an int")
        return value

    def indexed(self, node: ast.Subscript) -> tuple[str, Value, Variable]:
        """The array's name, the offset in it, and the entry or the part that starts there."""
        name = ast.unparse(node.value)
        array = self.variables.get(name)
        if array is None or array.axes is None:
            refuse(node, "only an array can be indexed, and by name")
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        if not 0 < len(indices) <= len(array.axes) + 1:
            refuse(node, "the number of indices does not fit the array")
        for index in indices:
            if self.integer(index).binding is Binding.UNARY and isinstance(index, ast.UnaryOp | ast.Name):
                refuse(node, "a negative index does not count from the end in C")
        offset = indices[0]
        for k, length in enumerate(array.axes, 1):
            offset = ast.BinOp(offset, ast.Mult(), length)
            if k < len(indices):
                offset = ast.BinOp(offset, ast.Add(), indices[k])
        remaining = array.axes[len(indices) :] if len(indices) <= len(array.axes) else None
        return name, self.value(offset), Variable(array.kind, remaining)

    def resolved(self, node: ast.expr) -> Any:
        """The object that a global name such as `math.sqrt` stands for, or None."""
        match node:
            case ast.Name(id=name) if name not in self.variables:
                return self.module.get(name, getattr(builtins, name, None))
            case ast.Attribute(value=owner, attr=name):
                return getattr(self.resolved(owner), name, None)
        return None

    def _alike(self, *values: Value) -> list[Value]:
        """The operands of one operation, in the type that it works in."""
        return [self.precision.converted(value, _promoted(*values)) for value in values]

    def _compared(self, left: Value, symbol: str, right: Value) -> Value:
        left, right = self._alike(left, right)
        return _comparison(left, symbol, right)

    def _number(self, node: ast.expr, number: object) -> Value:
        if isinstance(number, bool):
            return Value(str(int(number)), Kind.BOOL)
        if isinstance(number, int) and abs(number) <= _LARGEST_INT:
            value = Value(str(abs(number)), Kind.INT)
        elif isinstance(number, float) and math.isfinite(number):
            value = Value(self.precision.literal(abs(number)), Kind.REAL)
        else:
            refuse(node, "a constant must be a finite float or an int of 32 bits")
        return _negated(value) if number < 0 else value

    def _named_constant(self, node: ast.expr, name: str) -> Value:
        if name not in self.module:
            refuse(node, "it is not defined here, and a loop's variable ends with its loop")
        is_single_round_off = name == "ROUND_OFF" and self.precision.single
        value = self._number(node, _SINGLE_ROUND_OFF if is_single_round_off else self.module[name])
        return value._replace(text=f"{value.text} /* {name} */")

    def _arithmetic(self, node: ast.BinOp) -> Value:
        symbol = _ARITHMETIC.get(type(node.op))
        if symbol is None:
            refuse(node, "the only operators are +, -, * and /")
        left, right = self._alike(self.value(node.left), self.value(node.right))
        kind = _promoted(left, right)
        if symbol == "/" and kind is Kind.INT:
            refuse(node, "int / int rounds in C")
        binding = Binding.SUM if symbol in "+-" else Binding.PRODUCT
        # Round-off depends on the order, so a right operand of the same rank keeps its parentheses.
        return Value(f"{left.within(binding)} {symbol} {right.within(Binding(binding + 1))}", kind, binding)

    def _call(self, node: ast.Call) -> Value:
        function = self.resolved(node.func)
        if not any(function is known for known in (abs, min, max, int, math.sqrt, math.ceil, math.isfinite)):
            return self.call_helper(node)
        if node.keywords:
            refuse(node, "C has no keywords in calls")
        arguments = [self.value(argument) for argument in node.args]
        if len(arguments) != (2 if function in (min, max) else 1):
            refuse(node, "the number of arguments does not fit")
        first = arguments[0]
        if function in (min, max):
            # Python keeps the first argument if either is NaN, unlike C's fmin and fmax.
            first, second = self._alike(*arguments)
            second_wins = _comparison(second, "<" if function is min else ">", first)
            return _conditional(second_wins, second, first, _promoted(first, second))
        if function is int:
            return Value(f"(int){first.within(Binding.ATOM)}", Kind.INT, Binding.UNARY)
        if function is math.sqrt:
            radicand = self.precision.converted(first, Kind.REAL)
            return Value(f"{self.precision.function('sqrt')}({radicand.text})", Kind.REAL)
        if function is abs and first.kind is not Kind.REAL:
            return _conditional(_comparison(first, "<", Value("0", Kind.INT)), _negated(first), first, Kind.INT)
        if first.kind is not Kind.REAL:
            refuse(node, "the argument must be a float")
        if function is abs:
            return Value(f"{self.precision.function('fabs')}({first.text})", Kind.REAL)
        if function is math.ceil:
            return Value(f"(int){self.precision.function('ceil')}({first.text})", Kind.INT, Binding.UNARY)
        # C promises only some nonzero value for true.
        return Value(f"isfinite({first.text}) != 0", Kind.BOOL, Binding.COMPARISON)
