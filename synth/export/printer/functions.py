"""Functions, with all that they call.

The statements are assignment, `if`, `return`, a call, and `for k in range(len(sequence))`.
"""

import ast
import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, is_dataclass
from graphlib import TopologicalSorter
from typing import Any

from synth.control.records import Law
from synth.export.printer.expressions import OPERATORS, Callee, Expressions, Untranslatable, Value
from synth.export.printer.records import (
    LENGTH,
    Field,
    element_of,
    fields_of,
    is_frozen,
    remarked,
    remarks,
    type_name,
)
from synth.export.text import c_comment

_WIDTH = 100


@dataclass(frozen=True)
class Definition:
    callee: Callee
    module: Any
    head: str  # its comment and its signature
    body: str
    constants: dict[str, str]
    modules_used: set[Any]


class Program:
    """Entry points, whose names gain `synth_`, and everything that they call.

    The `absent` fields are reals that the structs leave out. They read as 0.
    """

    def __init__(
        self,
        entry_points: Sequence[Any],
        laws: Sequence[Law],
        precision: str,
        absent: Collection[Field] = (),
    ) -> None:
        self.entry_points, self.laws, self.precision = entry_points, laws, precision
        self.absent = absent
        self.definitions: dict[Any, Definition] = {}  # each after those that it calls
        for function in entry_points:
            self.definition(function)
        names = Counter(each.callee.name for each in self.definitions.values())
        constants = {pair for each in self.definitions.values() for pair in each.constants.items()}
        for name, count in (names + Counter(name for name, _ in constants)).items():
            if count > 1:
                raise Untranslatable(f"C has one scope, and {name} is the name of two things.")

    def definition(self, function: Any) -> Definition:
        if function not in self.definitions:
            self.definitions[function] = _Body(function, self).definition()
        return self.definitions[function]

    def prototypes(self) -> str:
        return "\n\n".join(self.definitions[each].head + ";" for each in self.entry_points)

    def records(self) -> list[Any]:
        """Those that the functions take or return, each after those that it holds."""

        def held_by(owner: Any) -> Iterator[Any]:
            for kind in fields_of(owner).values():
                if is_dataclass(record := element_of(kind) or kind) or hasattr(record, "_fields"):
                    yield from (*held_by(record), record)

        return list(dict.fromkeys(kind for each in self.definitions for kind in held_by(each)))

    def text(self, functions: Iterable[Any]) -> str:
        """Module by module, each with its docstring and its constants."""
        chosen, order = [self.definitions[each] for each in functions], TopologicalSorter[Any]()
        for each in chosen:
            order.add(each.module, *sorted(each.modules_used - {each.module}, key=str))
        parts = []
        for module in order.static_order():
            if own := [each for each in chosen if each.module is module]:
                constants = {name: text for each in own for name, text in each.constants.items()}
                defines = [
                    remarked(f"#define {name} {constants[name]}", remarks(module).get(name))
                    for name in vars(module)
                    if name in constants
                ]
                parts += [_docstring(module), "\n".join(defines)]
                parts += [f"{each.head}\n{{\n{each.body}\n}}" for each in own]
        return "\n\n".join(filter(None, parts))


class _Body:
    def __init__(self, function: Callable[..., Any], program: Program) -> None:
        self.function, self.program, self.modules_used = function, program, set[Any]()
        self.expressions = Expressions(
            function, program.precision, program.laws, program.absent, self._callee
        )
        self.lines = textwrap.dedent(inspect.getsource(function)).splitlines()
        self.tree: Any = ast.parse("\n".join(self.lines)).body[0]
        names = [node for node in ast.walk(self.tree) if isinstance(node, ast.Name)]
        self.stores = Counter(node.id for node in names if isinstance(node.ctx, ast.Store))
        self.used, self.changes = {node.id for node in names}, False

    def _callee(self, function: Any) -> Callee:
        definition = self.program.definition(function)
        if (name := definition.callee.name) in self.stores:
            self.expressions.refuse(self.tree, f"hides the function {name} behind a variable")
        self.modules_used.add(definition.module)
        return definition.callee

    def definition(self) -> Definition:
        function, kinds = self.function, dict(fields_of(self.function))
        if list(kinds) != [*inspect.signature(function).parameters, "return"]:
            self.expressions.refuse(self.tree, "needs a type for each argument and for its result")
        self.result = kinds.pop("return")
        for name, kind in kinds.items():
            self.expressions.names[name] = Value(name, kind, is_address=is_dataclass(kind))
        lines = [f"(void){name};" for name in kinds if name not in self.used]
        lines += self._block(self.tree.body[bool(function.__doc__) :])

        is_entry = function in self.program.entry_points
        name = "synth_" * is_entry + function.__name__.lstrip("_")
        parameters = ", ".join(self._parameter(each, kind) for each, kind in kinds.items())
        signature = "static " * (not is_entry) + f"{type_name(self.result)} {name}({parameters})"
        return Definition(
            Callee(name, self.changes),
            inspect.getmodule(function),
            "\n".join(filter(None, [_docstring(function), _wrapped(signature)])),
            "\n".join(_wrapped("    " + line) for line in lines),
            self.expressions.constants,
            self.modules_used,
        )

    def _parameter(self, name: str, kind: Any) -> str:
        record = element_of(kind) or kind
        if not is_dataclass(record):
            return f"{type_name(kind)} {name}"
        declared = f"*{name}" if record is kind else f"{name}[{LENGTH}]"
        return (
            "const " * (is_frozen(record) or not self.changes) + f"{type_name(record)} {declared}"
        )

    def _block(self, statements: list[ast.stmt]) -> Iterator[str]:
        """A name that is first assigned here ends with the block."""
        outer = dict(self.expressions.names)
        for k, node in enumerate(statements):
            above = node.lineno - 1
            while self.lines[above - 1].lstrip().startswith("#"):
                above -= 1
            yield from [""] * (k > 0 and not self.lines[above - 1].strip())
            if comments := [line.strip(" #") for line in self.lines[above : node.lineno - 1]]:
                yield from c_comment([" ".join(comments)]).splitlines()
            first, *others = self._statement(node)
            yield from (remarked(first, self.lines[node.lineno - 1].partition("  # ")[2]), *others)
        self.expressions.names = outer

    def _statement(self, node: ast.stmt) -> list[str]:
        of = self._value
        match node:
            case ast.Expr(ast.Call() as call):
                return [of(call, may_change=True).text + ";"]
            case ast.Return(ast.expr() as value):
                return [f"return {of(value, self.result, may_change=True).text};"]
            case ast.Assign([ast.Name(name)], value) if name not in self.expressions.names:
                return [self._declaration(node, name, of(value, may_change=True))]
            case ast.Assign([ast.Name() | ast.Attribute() as target], value):
                place = self._place(target)
                new = of(value, place.kind, may_change=True)
                if new.is_address != place.is_address:
                    self.expressions.refuse(node, "would copy a record that Python shares")
                return [f"{place.text} = {new.text};"]
            case ast.AugAssign(target, ast.Add() | ast.Sub() | ast.Mult() as operator, value):
                place = self._place(target, float, complex)
                change = of(value, float, complex if place.kind is complex else float)
                if place.kind is float:
                    return [f"{place.text} {OPERATORS[type(operator)][0]}= {change.text};"]
                total = self.expressions.operation(node, place, type(operator), change)
                return [f"{place.text} = {total.text};"]
            case ast.If(test, body, otherwise):
                lines = [f"if ({of(test, bool).text}) {{", *_indented(self._block(body))]
                if len(otherwise) == 1 and isinstance(otherwise[0], ast.If):
                    first, *others = self._statement(otherwise[0])
                    return [*lines, "} else " + first, *others]
                lines += ["} else {", *_indented(self._block(otherwise))] if otherwise else []
                return [*lines, "}"]
            case ast.For(ast.Name(k), over, body, []) if self.expressions.is_over_the_units(over):
                return self._loop(node, k, body)
        return self.expressions.refuse(node)

    def _loop(self, node: ast.stmt, k: str, body: list[ast.stmt]) -> list[str]:
        """Its counter ends with it."""
        if k in self.expressions.names:
            self.expressions.refuse(node, f"needs a counter of its own, and {k} is in use")
        self.expressions.names[k] = Value(k, int)
        self.expressions.counters.add(k)
        lines = _indented(self._block(body))
        self.expressions.counters.remove(k)
        del self.expressions.names[k]
        return [f"for (int {k} = 0; {k} < {LENGTH}; {k}++) {{", *lines, "}"]

    def _value(self, node: ast.expr, *kinds: Any, may_change: bool = False) -> Value:
        """C evaluates the parts of an expression in any order, so no part may change another."""
        value = self.expressions.of(node, *kinds)
        while self.expressions.changing_calls:
            self.changes, call = True, self.expressions.changing_calls.pop()
            if call is not node or not may_change:
                self.expressions.refuse(call, "changes a record, so it needs a line of its own")
        return value

    def _place(self, target: ast.expr, *kinds: Any) -> Value:
        self.changes |= isinstance(target, ast.Attribute)
        place = self.expressions.of(target, *kinds)
        if place.text in self.expressions.counters:
            self.expressions.refuse(target, "counts a loop, which Python would not notice")
        if element_of(place.kind) or (is_dataclass(place.kind) and not is_frozen(place.kind)):
            self.expressions.refuse(target, "would be copied, where Python shares it")
        return place

    def _declaration(self, node: ast.Assign, name: str, value: Value) -> str:
        kind = float if value.kind is int else value.kind
        is_changed = is_dataclass(kind) and not is_frozen(kind)
        if element_of(kind) or (is_changed and not isinstance(node.value, ast.Call)):
            self.expressions.refuse(node, "would copy a record that Python shares")
        self.expressions.names[name] = Value(name, kind, is_address=value.is_address)
        fixed = "const " * (self.stores[name] == 1 and not is_changed)
        return f"{fixed}{type_name(kind)} {'*' * value.is_address}{name} = {value.text};"


def _docstring(owner: Any) -> str:
    return c_comment(inspect.cleandoc(owner.__doc__).splitlines()) if owner.__doc__ else ""


def _indented(lines: Iterable[str]) -> list[str]:
    return ["    " + line for line in lines]


def _wrapped(line: str) -> str:
    """Broken after a comma or an operator, within as few parentheses as may be."""
    start = len(line) - len(line.lstrip())
    breaks = [found.end() for found in re.finditer(r"(,| [-+*/?:]| \|\|| &&| =) ", line[:_WIDTH])]
    if len(line) <= _WIDTH or "/*" in line or line[start] == "*" or not breaks:
        return line
    fitting = [at for at in breaks if start + 4 + len(line) - at <= _WIDTH] or breaks[-1:]
    at = min(reversed(fitting), key=lambda at: line.count("(", 0, at) - line.count(")", 0, at))
    return line[: at - 1] + "\n" + _wrapped(" " * (start + 4) + line[at:])
