"""Translate the kernels' subset of Python to C99, so that both run the same arithmetic."""

import ast
import inspect
import textwrap
import typing
from collections.abc import Callable, Mapping
from typing import Any

_OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.And: "&&", ast.Or: "||",
    ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=",
}  # fmt: skip
_MATH = {"abs": "fabs", "max": "fmax", "min": "fmin", "math.sqrt": "sqrt", "math.ceil": "ceil"}


class Translator:
    """Collects C functions, each after those that it calls. `sizes` fixes the arrays that a kernel allocates."""

    def __init__(self, prefix: str, single: bool, sizes: Mapping[str, Any]) -> None:
        self.prefix, self.single, self.sizes = prefix, single, sizes
        self.real = "float" if single else "double"
        self.functions: dict[str, _Function] = {}

    def add(self, function: Callable[..., Any]) -> "_Function":
        if function.__name__ not in self.functions:
            self.functions[function.__name__] = _Function(self, function)
        return self.functions[function.__name__]

    def number(self, value: float) -> str:
        if not self.single:
            return repr(float(value))
        return (repr(float(f"{value:.9g}")) if abs(value) > 1e-37 else "0.0") + "f"

    def __str__(self) -> str:
        return "\n\n".join(function.text for function in self.functions.values())


class _Function:
    def __init__(self, unit: Translator, function: Callable[..., Any]) -> None:
        self.unit, self.scope, self.name = unit, function.__globals__, f"{unit.prefix}_{function.__name__}"
        self.shapes: dict[str, list[str]] = {}  # of arrays, after the first axis
        self.integers: set[str] = set()
        self.externals: set[str] = set()
        self.written: set[str] = set()
        self.locals: dict[str, str] = {}
        hints = typing.get_type_hints(function, include_extras=True)
        self.returns = {int: "int", float: unit.real}.get(hints.pop("return"), "void")
        for name, hint in hints.items():
            extras = getattr(hint, "__metadata__", ())
            if extras:
                self.shapes[name] = [axis.strip() for axis in extras[0].split(",") if axis]
            elif hint not in (int, float):
                self.externals.add(name)
            if hint is int or int in extras:
                self.integers.add(name)
        self.parameters = [name for name in hints if name not in self.externals]
        tree: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
        about = ast.get_docstring(tree)
        body = self.block(tree.body[about is not None :])
        lines = [f"static {self.returns} {self.name}({', '.join(map(self.declared, self.parameters))})", "{"]
        lines += [f"    {line}" for line in self.locals.values()] + body + ["}"]
        lines[0] = textwrap.fill(lines[0], 100, subsequent_indent="    ")
        self.text = "\n".join([f"/* {about.splitlines()[0]} */"] * bool(about) + lines if about else lines)

    def kind(self, name: str) -> str:
        return "int" if name in self.integers else self.unit.real

    def declared(self, name: str) -> str:
        if name not in self.shapes:
            return f"{self.kind(name)} {name}"
        return f"{'' if name in self.written else 'const '}{self.kind(name)} *{name}"

    def block(self, body: list[ast.stmt]) -> list[str]:
        return ["    " + line for node in body for line in self.statement(node)]

    def statement(self, node: Any) -> list[str]:
        match node:
            case ast.Assign(
                targets=[ast.Name(id=name)], value=ast.Call(func=ast.Attribute(attr="zeros"), args=[shape])
            ):
                axes = [ast.unparse(axis) for axis in getattr(shape, "elts", [shape])]
                count = 1
                for axis in axes:
                    count *= sum(int(term) if term.isdigit() else self.unit.sizes[term] for term in axis.split(" + "))
                self.shapes[name], self.locals[name] = (
                    axes[1:],
                    f"{self.unit.real} {name}[{max(count, 1)}] = {{0}};",
                )
                return []
            case ast.Assign(targets=[target], value=value) | ast.AugAssign(target=target, value=value):
                text = self.expression(value)
                if isinstance(target, ast.Subscript):
                    self.written.add(ast.unparse(target.value))
                elif (name := ast.unparse(target)) not in self.parameters and name not in self.locals:
                    self.integers |= {name} if self.is_integer(value) else set()
                    self.locals[name] = f"{self.kind(name)} {name};"
                operator = _OPERATORS[type(node.op)] if isinstance(node, ast.AugAssign) else ""
                return [f"{self.expression(target)} {operator}= {text};"]
            case ast.For(target=ast.Name(id=name), iter=ast.Call(args=limits)):
                name = "repeat" if name == "_" else name
                self.integers.add(name)
                first, last, *back = (
                    [self.expression(limit) for limit in limits]
                    if len(limits) > 1
                    else ["0", self.expression(limits[0])]
                )
                test = f"{name} > {last}; {name}--" if back else f"{name} < {last}; {name}++"
                return [f"for (int {name} = {first}; {test}) {{", *self.block(node.body), "}"]
            case ast.If():
                lines = [f"if ({self.expression(node.test)}) {{", *self.block(node.body)]
                if len(node.orelse) == 1 and isinstance(node.orelse[0], ast.If):
                    head, *rest = self.statement(node.orelse[0])
                    return [*lines, "} else " + head, *rest]
                return lines + (["} else {", *self.block(node.orelse)] if node.orelse else []) + ["}"]
            case ast.Return(value=value) if value is not None:
                return [f"return {self.expression(value)};"]
            case ast.Break() | ast.Continue():
                return [ast.unparse(node) + ";"]
            case ast.Expr(value=ast.Call() as call):
                return [self.expression(call) + ";"]
        raise NotImplementedError(f"not in the kernels' subset: {ast.unparse(node)}")

    def is_integer(self, node: ast.expr) -> bool:
        match node:
            case ast.Constant(value=value):
                return isinstance(value, int)
            case ast.Name(id=name) | ast.Subscript(value=ast.Name(id=name)):
                return name in self.integers
            case ast.BinOp(left=left, right=right) | ast.IfExp(body=left, orelse=right):
                return self.is_integer(left) and self.is_integer(right)
            case ast.UnaryOp(operand=operand):
                return self.is_integer(operand)
            case ast.Call(func=function):
                name = ast.unparse(function)
                return name == "int" or getattr(self.unit.functions.get(name), "returns", "") == "int"
        return True  # a comparison

    def operand(self, node: ast.expr, within: ast.expr | None = None) -> str:
        """Parentheses go round everything but a product in a sum, and arithmetic in a comparison."""
        if isinstance(node, ast.BinOp):
            summed = isinstance(within, ast.BinOp) and isinstance(within.op, ast.Add | ast.Sub)
            bare = isinstance(within, ast.Compare) or (summed and isinstance(node.op, ast.Mult | ast.Div))
        else:
            bare = not isinstance(node, ast.IfExp | ast.BoolOp | ast.Compare)
        return self.expression(node) if bare else f"({self.expression(node)})"

    def expression(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(value=int() as whole):
                return str(whole)
            case ast.Constant(value=float() as value):
                return self.unit.number(value)
            case ast.Name(id="ROUND_OFF"):
                return self.unit.number(6e-8 if self.unit.single else self.scope["ROUND_OFF"])
            case ast.Name(id=name):
                known = name in self.parameters or name in self.locals or name in self.integers
                return name if known else f"{self.scope[name]} /* {name} */"
            case ast.Subscript(value=ast.Name(id=name), slice=index):
                indices, axes = getattr(index, "elts", [index]), self.shapes[name]
                flat: Any = indices[0]
                for k, axis in enumerate(axes, 1):
                    flat = ast.BinOp(flat, ast.Mult(), ast.parse(axis, mode="eval").body)
                    flat = ast.BinOp(flat, ast.Add(), indices[k]) if k < len(indices) else flat
                return (
                    f"{name}[{self.expression(flat)}]"
                    if len(indices) > len(axes)
                    else f"{name} + {self.expression(flat)}"
                )
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return "-" + self.operand(operand)
            case ast.BinOp(left=left, op=op, right=right):
                return f"{self.operand(left, node)} {_OPERATORS[type(op)]} {self.operand(right, node)}"
            case ast.Compare(left=left, ops=[test], comparators=[right]):
                return f"{self.operand(left, node)} {_OPERATORS[type(test)]} {self.operand(right, node)}"
            case ast.BoolOp(op=join, values=values):
                return f" {_OPERATORS[type(join)]} ".join(map(self.operand, values))
            case ast.IfExp(test=condition, body=body, orelse=other):
                return f"{self.operand(condition)} ? {self.operand(body)} : {self.operand(other)}"
            case ast.Call(func=function, args=arguments):
                return self.call(ast.unparse(function), arguments)
        raise NotImplementedError(f"not in the kernels' subset: {ast.unparse(node)}")

    def call(self, name: str, arguments: list[ast.expr]) -> str:
        listed = ", ".join(map(self.expression, arguments))
        if name in _MATH:
            return f"{_MATH[name]}{'f' * self.unit.single}({listed})"
        if name in ("int", "math.isfinite"):
            return f"(int)({listed})" if name == "int" else f"isfinite({listed})"
        if name in self.externals:
            return f"{self.unit.prefix}_{name}({listed})"
        callee = self.unit.add(self.scope[name])
        for parameter, argument in zip(callee.parameters, arguments, strict=True):
            if parameter in callee.written:
                self.written.add(ast.unparse(getattr(argument, "value", argument)))
        return f"{callee.name}({listed})"
