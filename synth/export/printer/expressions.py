"""Expressions, each with its type. Whatever C might read otherwise than Python is refused."""

import ast
import builtins
import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, is_dataclass
from functools import reduce
from typing import Any, NamedTuple, NoReturn

from synth.control import primitives
from synth.control.records import Law
from synth.export.printer import arithmetic
from synth.export.printer.records import (
    Field,
    element_of,
    fields_of,
    is_pointed_to,
    literal,
    member,
    type_name,
)

CHOICE, LOGIC, COMPARISON, SUM, PRODUCT, PREFIX, ATOM = range(7)  # how tightly each binds
REALS = float, int
OPERATORS = {ast.Add: ("+", SUM), ast.Sub: ("-", SUM), ast.Mult: ("*", PRODUCT)}
OPERATORS |= {ast.Div: ("/", PRODUCT)}
_ON_PHASORS = {ast.Add: arithmetic.plus, ast.Sub: arithmetic.minus, ast.Mult: arithmetic.times}
_COMPARISONS = {ast.Lt: "<", ast.Gt: ">", ast.Eq: "=="}
_COMPARISONS |= {ast.LtE: "<=", ast.GtE: ">=", ast.NotEq: "!="}
_BUILT_IN: dict[Any, Any] = {max: arithmetic.larger, min: arithmetic.smaller}


class Untranslatable(NotImplementedError):
    """The controller's source uses something that the printer does not know."""


class Value(NamedTuple):
    text: str
    kind: Any
    binding: int = ATOM
    is_address: bool = False

    def bound(self, least: int) -> str:
        return self.text if self.binding >= least else f"({self.text})"


class Callee(NamedTuple):
    name: str
    changes: bool  # one of its arguments


PRIMITIVES: dict[Any, Callee] = {
    primitives.filtered: Callee("synth_run", True),
    primitives.add: Callee("synth_add", True),
    primitives.root: Callee("SYNTH_SQRT", False),
}


@dataclass
class Expressions:
    """Those of one function."""

    function: Callable[..., Any]
    precision: str
    laws: Sequence[Law]
    absent: Collection[Field]
    callee: Callable[[Any], Callee]  # sees to it that a function is printed
    names: dict[str, Value] = field(default_factory=dict)  # in scope
    counters: set[str] = field(default_factory=set)  # those of them that loops count with
    constants: dict[str, str] = field(default_factory=dict)
    changing_calls: list[ast.AST] = field(default_factory=list)

    def refuse(self, node: Any, reason: str = "is not known") -> NoReturn:
        code, what = self.function.__code__, ast.unparse(node).partition("\n")[0]
        line = code.co_firstlineno + node.lineno - 1
        raise Untranslatable(f"{code.co_filename}, line {line}: for C, `{what}` {reason}.")

    def of(self, node: ast.expr, *kinds: Any) -> Value:
        """It must be of one of these kinds, if any are given."""
        value = self._of(node)
        if kinds and value.kind not in kinds and not (value.kind is int and float in kinds):
            self.refuse(node, f"must be {kinds[0].__name__}, not {value.kind.__name__}")
        return value

    def _of(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(bool() | int() as number):
                return Value(str(int(number)), type(number))
            case ast.Constant(float() as number):
                return Value(literal(number, self.precision), float)
            case ast.Constant(complex()) | ast.BinOp(
                ast.Constant(), ast.Add(), ast.Constant(complex())
            ):
                z = ast.literal_eval(node)
                return _phasor(*(literal(part, self.precision) for part in (z.real, z.imag)))
            case ast.Name(name) if name in self.names:
                return self.names[name]
            case ast.Name(name) if isinstance(number := self._global(name), float):
                self.constants[name] = literal(number, self.precision)
                return Value(name, float, PREFIX if number < 0 else ATOM)
            case ast.Attribute(owner, name):
                return self._member(node, self.of(owner), name)
            case ast.Subscript(owner, ast.Name(counter)) if counter in self.counters:
                if kind := element_of((array := self.of(owner)).kind):
                    return Value(f"{array.text}[{counter}]", kind)
            case ast.UnaryOp(ast.Not(), operand):
                return Value("!" + self.of(operand, bool).bound(ATOM), bool, PREFIX)
            case ast.UnaryOp(ast.USub(), operand):
                if (value := self.of(operand, float, complex)).kind is complex:
                    return self._helper(arithmetic.scaled, Value("-1", int), value)
                return Value("-" + value.bound(ATOM), value.kind, PREFIX)
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                a, b = self.of(left, float, complex), self.of(right, float, complex)
                return self.operation(node, a, type(operator), b)
            case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
                sides = (self.of(side, float).bound(SUM) for side in (left, right))
                return Value(f" {_COMPARISONS[type(comparison)]} ".join(sides), bool, COMPARISON)
            case ast.BoolOp(logic, operands):
                parts = (self.of(operand, bool).bound(COMPARISON) for operand in operands)
                return Value(
                    (" && " if type(logic) is ast.And else " || ").join(parts), bool, LOGIC
                )
            case ast.IfExp(test, first, second):
                a = self.of(first, float, complex)
                b = self.of(second, kind := complex if a.kind is complex else float)
                text = f"{self.of(test, bool).bound(LOGIC)} ? {a.bound(LOGIC)} : {b.text}"
                return Value(text, int if a.kind is b.kind is int else kind, CHOICE)
            case ast.Call(function, arguments, []):
                return self._call(node, function, arguments)
        return self.refuse(node)

    def operation(self, node: ast.AST, a: Value, operator: Any, b: Value) -> Value:
        symbol, binding = OPERATORS[operator]
        if a.kind in REALS and b.kind in REALS:
            if a.kind is b.kind is int:  # C would divide them without the remainder
                a = Value(f"(synth_real){a.bound(PREFIX)}", float, PREFIX)
            return Value(f"{a.bound(binding)} {symbol} {b.bound(binding + 1)}", float, binding)
        if operator is ast.Div:
            self.refuse(node, "divides with a phasor; multiply by the inverse, or use quotient")
        if operator is ast.Mult and a.kind is not b.kind:
            return self._helper(arithmetic.scaled, *((a, b) if b.kind is complex else (b, a)))
        a, b = (each if each.kind is complex else _phasor(each.text, "0") for each in (a, b))
        return self._helper(_ON_PHASORS[operator], a, b)

    def is_over_the_units(self, node: ast.expr) -> bool:
        """Whether it is range(len(a sequence))."""
        match node:
            case ast.Call(ast.Name(outer), [ast.Call(ast.Name(inner), [array], [])], []):
                is_range = (self._global(outer), self._global(inner)) == (range, len)
                return is_range and element_of(self.of(array).kind) is not None
        return False

    def _global(self, name: str) -> Any:
        if name not in self.function.__code__.co_varnames:
            return self.function.__globals__.get(name, vars(builtins).get(name))
        return None

    def _member(self, node: ast.expr, owner: Value, name: str) -> Value:
        if owner.kind is complex and name in ("real", "imag"):
            return Value(f"{owner.bound(ATOM)}.{name[:2]}", float)
        kind = fields_of(owner.kind).get(name) or self.refuse(node)
        if (owner.kind, name) in self.absent:
            return Value(literal(0.0, self.precision), float)
        text = owner.text + ("->" if owner.is_address else ".") + member(name)
        is_address = is_pointed_to(owner.kind, kind) or kind is primitives.FilterState
        return Value(text, kind, ATOM, is_address)

    def _call(self, node: ast.expr, function: ast.expr, arguments: list[ast.expr]) -> Value:
        match function, arguments:
            case ast.Attribute(owner, "conjugate"), []:
                return self._helper(arithmetic.conjugate, self.of(owner, complex))
            case ast.Attribute(owner, name), _ if (number := self.of(owner)).kind is Law:
                calls = [self._plain(node, getattr(law, name), arguments) for law in self.laws]
                cases = [f"{number.text} == {k} ? {each.text}" for k, each in enumerate(calls)]
                return Value(" : ".join([*cases[:-1], calls[-1].text]), calls[0].kind, CHOICE)
        called = self._global(function.id) if isinstance(function, ast.Name) else None
        if called is complex and len(arguments) == 2:
            return _phasor(*(self.of(part, float).text for part in arguments))
        if called is abs:
            return self._plain(node, arithmetic.absolute, arguments)
        if called in _BUILT_IN and len(arguments) > 1:
            values = (self.of(each, float) for each in arguments)
            return reduce(lambda a, b: self._helper(_BUILT_IN[called], a, b), values)
        if called is primitives.clear and (record := self.of(arguments[0])).is_address:
            self.changing_calls.append(node)
            return Value(f"*{record.text} = ({type_name(record.kind)}){{0}}", type(None))
        if is_dataclass(called) and not arguments and not any(vars(called()).values()):  # type: ignore[operator]
            return Value(f"({type_name(called)}){{0}}", called)
        if is_dataclass(called) or hasattr(called, "_fields"):
            parts = self._arguments(node, list(fields_of(called).values()), arguments)
            return Value(f"({type_name(called)}){{{parts}}}", called)
        return self._plain(node, called, arguments)

    def _plain(self, node: ast.expr, function: Any, arguments: list[ast.expr]) -> Value:
        if not inspect.isfunction(function):
            self.refuse(node)
        callee = PRIMITIVES.get(function) or self.callee(function)
        *kinds, result = fields_of(function).values()
        self.changing_calls += [node] * callee.changes
        return Value(f"{callee.name}({self._arguments(node, kinds, arguments)})", result)

    def _arguments(self, node: ast.expr, kinds: list[Any], arguments: list[ast.expr]) -> str:
        if len(kinds) != len(arguments):
            self.refuse(node, f"must give all {len(kinds)} arguments")
        values = map(self.of, arguments, kinds)
        return ", ".join("&" * (is_dataclass(v.kind) and not v.is_address) + v.text for v in values)

    def _helper(self, function: Callable[..., Any], *values: Value) -> Value:
        text = f"{self.callee(function).name}({', '.join(value.text for value in values)})"
        return Value(text, fields_of(function)["return"])


def _phasor(real: str, imag: str) -> Value:
    return Value(f"phasor({real}, {imag})", complex)
