"""Translate kernels to C99, so that Python and the exported code run the same arithmetic.

`numerics.kernels` describes the subset of Python that is allowed. Anything else raises a
`TranslationError`. Three things depend on the data and are left to the kernel: an index stays
within its array, an int within 32 bits, and a variable is set on the path that reads it.
"""

import ast
import inspect
import math
import re
import textwrap
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._c_expressions import Binding, Expressions, Kind, Precision, TranslationError, Value, Variable, fits, refuse

_SCALARS = {bool: Kind.BOOL, int: Kind.INT, float: Kind.REAL}
_UNNAMED_COUNTER = "repeat"
_TAKEN_IN_C = (
    "auto case char const default do double enum extern float goto inline int long register restrict short signed "
    f"sizeof static struct switch typedef union unsigned void volatile ceil ceilf fabs fabsf isfinite sqrt sqrtf "
    f"{_UNNAMED_COUNTER}"
)
LINE_WIDTH = 96


def comment_text(text: str) -> str:
    """Text that can neither end a C comment nor splice or spoil a line: anything unusual becomes '_'."""
    return re.sub(r"[^A-Za-z0-9 _\[\](),.:;=<>+\-'%^]", "_", text)


def wrapped(text: str, indent: str = "") -> str:
    """Break lines at spaces only. A break at a hyphen would split a word, or a number's exponent."""
    return textwrap.fill(text, LINE_WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False)


@dataclass(frozen=True)
class CFunction:
    """A translated kernel. `written` names the arrays among its parameters that it changes."""

    name: str
    parameters: dict[str, Variable]
    returns: Kind | None
    written: frozenset[str]
    text: str


@dataclass(frozen=True)
class Translation:
    """The C functions of a kernel, each after those that it calls. The kernel's own is the last."""

    functions: list[CFunction]

    @property
    def entry(self) -> CFunction:
        return self.functions[-1]

    @property
    def text(self) -> str:
        return "\n\n".join(function.text for function in self.functions)


def translate(kernel: Callable[..., Any], prefix: str, precision: Precision, sizes: Mapping[str, Any]) -> Translation:
    """Translate a kernel and its helpers. `sizes` holds the kernel's arguments that fix the arrays it allocates."""
    unit = _Unit(prefix, precision)
    unit.function(kernel, sizes)
    return Translation(list(unit.finished.values()))


class _Unit:
    """Translates each function once."""

    def __init__(self, prefix: str, precision: Precision) -> None:
        self.prefix = prefix
        self.precision = precision
        self.finished: dict[Callable[..., Any], CFunction] = {}
        self._names: set[str] = set()

    def function(self, source: Callable[..., Any], sizes: Mapping[str, Any] | None = None) -> CFunction:
        if source not in self.finished:
            if source.__name__ in self._names:
                raise TranslationError(f"{source.__name__} calls itself, or shares its name with another kernel.")
            self._names.add(source.__name__)
            self.finished[source] = _FunctionTranslator(self, source, sizes).result()
        return self.finished[source]


def _names_in(*nodes: ast.AST) -> set[str]:
    return {part.id for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name)}


def _summands(length: ast.expr) -> list[ast.expr]:
    if isinstance(length, ast.BinOp) and isinstance(length.op, ast.Add):
        return _summands(length.left) + _summands(length.right)
    return [length]


def _spelled(length: ast.expr, arguments: Mapping[str, ast.expr]) -> list[str]:
    """A length in a form that can be compared, with arguments in the place of parameters."""
    terms = [arguments.get(ast.unparse(term), term) for term in _summands(length)]
    return sorted(ast.unparse(part) for term in terms for part in _summands(term))


def _always_returns(body: list[ast.stmt]) -> bool:
    last = body[-1] if body else None
    if isinstance(last, ast.If):
        return _always_returns(last.body) and _always_returns(last.orelse)
    return isinstance(last, ast.Return)


def _is_callback(hint: Any) -> bool:
    return typing.get_origin(hint) is Callable


class _FunctionTranslator:
    """The statements of one function. `sizes` is None for a helper, which may not allocate."""

    def __init__(self, unit: _Unit, source: Callable[..., Any], sizes: Mapping[str, Any] | None) -> None:
        self._unit = unit
        self._sizes = sizes
        tree = ast.parse(textwrap.dedent(inspect.getsource(source))).body[0]
        if not isinstance(tree, ast.FunctionDef) or source.__closure__:
            refuse(tree, "a kernel must be a plain function")
        self._tree = tree
        hints = typing.get_type_hints(source, include_extras=True)
        names = [argument.arg for argument in tree.args.args]
        if tree.args.defaults or names != list(inspect.signature(source).parameters):
            refuse(tree.args, "parameters must be positional, without defaults")
        if {*names, "return"} != hints.keys() or hints["return"] not in (*_SCALARS, type(None)):
            refuse(tree.args, "each parameter needs a type, and the result must be a scalar or None")
        self._returns = _SCALARS.get(hints["return"])
        # A callback is no parameter in C: the user defines a function of that name.
        self._callbacks = {name for name in names if _is_callback(hints[name])}
        self._parameters = {name: self._parameter(name, hints[name]) for name in names if name not in self._callbacks}
        self._variables: dict[str, Variable] = {}
        for name, variable in self._parameters.items():
            self._introduce(name, variable, tree.args)
        # A global that has the name of a local variable is hidden in the whole function.
        visible = {key: item for key, item in source.__globals__.items() if key not in source.__code__.co_varnames}
        self._expressions = Expressions(unit.precision, self._variables, visible, self._call_for_value)
        self._declarations: list[str] = []
        self._written: set[str] = set()
        # The names that must keep their values: C reads lengths and loop limits anew each time.
        self._fixed = _names_in(*(axis for variable in self._parameters.values() for axis in variable.axes or ()))

    def result(self) -> CFunction:
        about = ast.get_docstring(self._tree)
        body = self._tree.body if about is None else self._tree.body[1:]
        if self._returns is not None and not _always_returns(body):
            refuse(body[-1], "the function must end by returning its value")
        statements = self._block(body)
        name = f"{self._unit.prefix}_{self._tree.name}"
        returns = "void" if self._returns is None else self._unit.precision.type_of(self._returns)
        parameters = ", ".join(map(self._declared, self._parameters)) or "void"
        lines = [f"/* {comment_text(about.splitlines()[0])} */"] if about else []
        lines += [wrapped(f"static {returns} {name}({parameters})", "    "), "{"]
        lines += [f"    {declaration}" for declaration in self._declarations]
        lines += [*statements, "}"]
        written = frozenset(self._written & self._parameters.keys())
        return CFunction(name, self._parameters, self._returns, written, "\n".join(lines))

    def _parameter(self, name: str, hint: Any) -> Variable:
        if typing.get_origin(hint) is typing.Annotated:
            shape, *entries = hint.__metadata__
            axes = tuple(ast.parse(axis.strip(), mode="eval").body for axis in shape.split(",") if axis)
            return Variable(Kind.INT if int in entries else Kind.REAL, axes)
        if hint not in _SCALARS:
            refuse(ast.Name(name), "a parameter must be a scalar, an annotated array or a callback")
        return Variable(_SCALARS[hint])

    def _declared(self, name: str) -> str:
        variable = self._parameters[name]
        c_type = self._unit.precision.type_of(variable.kind)
        if variable.axes is None:
            return f"{c_type} {name}"
        return f"{c_type} *{name}" if name in self._written else f"const {c_type} *{name}"

    def _introduce(self, name: str, variable: Variable, node: ast.AST) -> None:
        if name in self._variables or name in self._callbacks:
            refuse(node, f"the name {name} is in use")
        if name in _TAKEN_IN_C.split() or not name.isascii():
            refuse(node, f"{name} cannot name a variable in C")
        self._variables[name] = variable

    def _block(self, body: list[ast.stmt]) -> list[str]:
        return ["    " + line for node in body for line in self._statement(node)]

    def _statement(self, node: ast.stmt) -> list[str]:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Call() as call) if (
                self._expressions.resolved(call.func) is np.zeros
            ):
                self._allocate(node, name, call)
                return []
            case ast.Assign(targets=[ast.Name() | ast.Subscript() as target], value=source):
                value = self._expressions.value(source)
                left = self._target(node, target, value.kind)
                return [f"{left} = {self._as(value, self._expressions.value(target).kind)};"]
            case ast.AugAssign(target=ast.Name() | ast.Subscript() as target, op=operator, value=source):
                kind = self._expressions.value(ast.BinOp(target, operator, source)).kind
                symbol = {ast.Add: "+=", ast.Sub: "-=", ast.Mult: "*=", ast.Div: "/="}[type(operator)]
                return [
                    f"{self._target(node, target, kind)} {symbol} {self._as(self._expressions.value(source), kind)};"
                ]
            case ast.For():
                return self._loop(node)
            case ast.If():
                return self._branches(node)
            case ast.Return():
                return [self._return(node)]
            case ast.Break() | ast.Continue():
                return [ast.unparse(node) + ";"]
            case ast.Expr(value=ast.Call() as call) if ast.unparse(call.func) in self._callbacks:
                return [self._call_back(call) + ";"]
            case ast.Expr(value=ast.Call() as call):
                return [self._call(call)[1] + ";"]
        refuse(node, "no such statement is known")

    def _as(self, value: Value, kind: Kind) -> str:
        return self._unit.precision.converted(value, kind).text

    def _allocate(self, node: ast.stmt, name: str, call: ast.Call) -> None:
        if self._sizes is None or node not in self._tree.body:
            refuse(node, "only the outermost kernel allocates, and outside its loops and branches")
        if call.keywords or len(call.args) != 1:
            refuse(node, "np.zeros takes only a shape")
        shape = call.args[0]
        axes = shape.elts if isinstance(shape, ast.Tuple) else [shape]
        count = math.prod(sum(self._size(term, self._sizes) for term in _summands(axis)) for axis in axes)
        self._introduce(name, Variable(Kind.REAL, tuple(axes[1:])), node)
        self._fixed |= _names_in(shape)
        # C has no empty arrays.
        self._declarations.append(f"{self._unit.precision.real} {name}[{max(count, 1)}] = {{0}};")

    def _size(self, term: ast.expr, sizes: Mapping[str, Any]) -> int:
        match term:
            case ast.Constant(value=int() as length):
                return length
            case ast.Name(id=name) if name in self._parameters and name in sizes and name not in self._written:
                return int(sizes[name])
        refuse(term, "a length must be a sum of numbers and of parameters that are known at export")

    def _target(self, node: ast.stmt, target: ast.Name | ast.Subscript, kind: Kind) -> str:
        """The left side of an assignment. A new variable takes the type of its first value."""
        if isinstance(target, ast.Subscript):
            entry = self._expressions.value(target)
            if not fits(kind, entry.kind):
                refuse(node, "the value does not fit the array's type")
            self._written.add(ast.unparse(target.value))
            return entry.text
        name = target.id
        if name in self._fixed:
            refuse(node, f"{name} is a length, or a loop's variable or limit")
        if name not in self._variables:
            self._introduce(name, Variable(kind), node)
            self._declarations.append(f"{self._unit.precision.type_of(kind)} {name};")
        if (before := self._expressions.value(target).kind) is not kind:
            refuse(node, f"{name} changes from {before.value} to {kind.value}")
        self._written.add(name)
        return name

    def _loop(self, node: ast.For) -> list[str]:
        limits = node.iter
        if not isinstance(limits, ast.Call) or self._expressions.resolved(limits.func) is not range:
            refuse(node, "a loop must run over a range")
        if not isinstance(node.target, ast.Name) or limits.keywords or not 1 <= len(limits.args) <= 3:
            refuse(node, "a loop takes one variable, and a range of one to three arguments")
        if node.orelse:
            refuse(node, "C has no else after a loop")
        start, stop = (ast.Constant(0), limits.args[0]) if len(limits.args) == 1 else limits.args[:2]
        step = ast.unparse(limits.args[2]) if len(limits.args) == 3 else "1"
        if step not in ("1", "-1"):
            refuse(node, "a range's step must be 1 or -1")
        first = self._expressions.integer(start).text
        last = self._expressions.integer(stop).within(Binding.SUM)
        if any(self._variables[name].axes is not None for name in _names_in(stop) & self._variables.keys()):
            refuse(node, "C would read the array again in each turn, so put the limit in a variable")

        is_named = node.target.id != "_"
        counter = node.target.id if is_named else _UNNAMED_COUNTER
        if is_named:
            self._introduce(counter, Variable(Kind.INT), node)
        fixed_outside = self._fixed
        self._fixed = fixed_outside | _names_in(stop, node.target)
        body = self._block(node.body)
        self._fixed = fixed_outside
        self._variables.pop(counter, None)

        advance = f"{counter} < {last}; {counter}++" if step == "1" else f"{counter} > {last}; {counter}--"
        return [f"for (int {counter} = {first}; {advance}) {{", *body, "}"]

    def _branches(self, node: ast.If) -> list[str]:
        lines = [f"if ({self._expressions.condition(node.test).text}) {{", *self._block(node.body)]
        match node.orelse:
            case []:
                return [*lines, "}"]
            case [ast.If() as following]:
                head, *rest = self._branches(following)
                return [*lines, "} else " + head, *rest]
        return [*lines, "} else {", *self._block(node.orelse), "}"]

    def _return(self, node: ast.Return) -> str:
        if node.value is None and self._returns is None:
            return "return;"
        if node.value is not None and self._returns is not None:
            value = self._expressions.value(node.value)
            if fits(value.kind, self._returns):
                return f"return {self._as(value, self._returns)};"
        refuse(node, "it does not fit the function's type")

    def _array(self, node: ast.expr) -> tuple[str, str, Variable] | None:
        """For an array or a part of one: the array's name, the pointer in C, and the part's type."""
        if isinstance(node, ast.Subscript):
            name, offset, part = self._expressions.indexed(node)
            pointer = f"{name} + {offset.within(Binding.PRODUCT)}"
        else:
            name = pointer = ast.unparse(node)
            part = self._variables.get(name, Variable(Kind.REAL))
        return None if part.axes is None else (name, pointer, part)

    def _call_back(self, node: ast.Call) -> str:
        if node.keywords:
            refuse(node, "C has no keywords in calls")
        arrays = [self._array(argument) for argument in node.args]
        texts = [
            self._expressions.value(argument).text if array is None else array[1]
            for argument, array in zip(node.args, arrays, strict=True)
        ]
        return f"{self._unit.prefix}_{ast.unparse(node.func)}({', '.join(texts)})"

    def _call_for_value(self, node: ast.Call) -> Value:
        callee, text = self._call(node)
        arrays_written = [name for name in callee.written if callee.parameters[name].axes is not None]
        # C leaves the order of the operands open, so none of them may have an effect.
        if callee.returns is None or arrays_written:
            refuse(node, "a call in an expression must return a value, and change no array")
        return Value(text, callee.returns)

    def _call(self, node: ast.Call) -> tuple[CFunction, str]:
        source = self._expressions.resolved(node.func)
        if not inspect.isfunction(source):
            refuse(node, "it calls neither a kernel nor a known function")
        if node.keywords:
            refuse(node, "C has no keywords in calls")
        callee = self._unit.function(source)
        if len(node.args) != len(callee.parameters):
            refuse(node, "the number of arguments does not fit")
        arguments = dict(zip(callee.parameters, node.args, strict=True))
        texts = [self._argument(callee, name, arguments) for name in arguments]
        return callee, f"{callee.name}({', '.join(texts)})"

    def _argument(self, callee: CFunction, parameter: str, arguments: Mapping[str, ast.expr]) -> str:
        node = arguments[parameter]
        wanted = callee.parameters[parameter]
        if wanted.axes is None:
            value = self._expressions.value(node)
            if not fits(value.kind, wanted.kind):
                refuse(node, f"{parameter} of {callee.name} is of type {wanted.kind.value}")
            return self._as(value, wanted.kind)
        array = self._array(node)
        if array is None:
            refuse(node, f"{parameter} of {callee.name} is an array")
        name, pointer, given = array
        # NumPy knows the length of a row, but C takes it from the callee's annotation.
        given_shape = [_spelled(axis, {}) for axis in given.axes or ()]
        wanted_shape = [_spelled(axis, arguments) for axis in wanted.axes]
        if given.kind is not wanted.kind or given_shape != wanted_shape:
            refuse(node, f"its shape or type is not that of {parameter} in {callee.name}")
        if parameter in callee.written:
            self._written.add(name)
        return pointer
