"""Arithmetic in study files. Python's parser reads it, but nothing of it is ever executed as Python."""

import ast
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from solvers.arrays import Floats
from sweep import limits
from sweep.errors import InputError, shorten, unknown, warn
from sweep.studies.grammar import r_syntax
from sweep.studies.grammar.functions import FUNCTIONS, OPERATORS

CONSTANTS = {"pi": math.pi, "inf": math.inf, "Inf": math.inf, "TRUE": 1.0, "FALSE": 0.0}
Node = float | str | tuple[Any, ...]  # a number, a name, or an operation and its operands


class Expression:
    """A number or a formula. `known` maps every spelling of a usable name to that name."""

    def __init__(self, source: float | str, place: str, known: Mapping[str, str]) -> None:
        self.place, self.source = place, source
        self.names: set[str] = set()
        if not isinstance(source, str):
            self._tree: Node = float(source)
            return
        limits.check(place, len(source), limits.EXPRESSION_CHARACTERS, "characters in an expression")
        try:
            tree = r_syntax.parse(source)
        except ValueError as remedy:
            raise self._refuse(f"is not arithmetic; {remedy}") from None
        self._tree = self._convert(tree, known, 0)

    @property
    def constant(self) -> float | None:
        return self._tree if isinstance(self._tree, float) else None

    def __call__(self, values: Mapping[str, object]) -> Floats:
        with np.errstate(all="ignore"):
            return _evaluate(self._tree, values)

    def _refuse(self, why: str) -> InputError:
        return InputError(f"{self.place}: {shorten(self.source)} {why}")

    def _convert(self, node: ast.AST, known: Mapping[str, str], depth: int) -> Node:
        limits.check(self.place, depth, limits.EXPRESSION_DEPTH, "levels in an expression")
        operation: Any
        operands: list[ast.expr]
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if value > 1.7e308:
                    raise self._refuse("is too large for a number; use a smaller one")
                return float(value)
            case ast.Name(id=name) if name in known:
                self.names.add(known[name])
                return known[name]
            case ast.Name(id=name) if name in CONSTANTS:
                return CONSTANTS[name]
            case ast.Name(id=name):
                error = unknown(self.place, "parameter", name, dict.fromkeys(known.values()))
                raise InputError(f"{error} (numeric parameters are defined under [parameters])")
            case ast.BinOp(op=op) if type(op) in OPERATORS:
                operation, operands = type(op), [node.left, node.right]
            case ast.UnaryOp(op=op) if type(op) in OPERATORS:
                operation, operands = type(op), [node.operand]
            case ast.Compare(ops=[comparison]) if type(comparison) in OPERATORS:
                operation, operands = type(comparison), [node.left, *node.comparators]
            case ast.BoolOp(op=op):
                operation, operands = type(op), node.values
            case ast.Call(func=ast.Name(id=name)):
                operation, operands = name, self._arguments(name, node)
            case _:
                raise self._refuse(
                    "may hold only numbers, parameters, + - * / **, comparisons and functions like exp(x)"
                )
        converted = (operation, *(self._convert(operand, known, depth + 1) for operand in operands))
        if not all(isinstance(operand, float) for operand in converted[1:]):
            return converted
        with np.errstate(all="ignore"):
            result = float(_evaluate(converted, {}))
        if math.isnan(result) or (math.isinf(result) and np.isfinite(converted[1:]).all()):
            raise self._refuse("overflows or has no value; mend the arithmetic")
        return result

    def _arguments(self, name: str, call: ast.Call) -> list[ast.expr]:
        if name not in FUNCTIONS:
            raise unknown(self.place, "function", name, FUNCTIONS)
        try:
            operands = FUNCTIONS[name].bind(call)
        except ValueError as fault:
            raise self._refuse(f"{fault}; write {name}({FUNCTIONS[name].signature})") from None
        if name == "dgamma" and operands[2] in call.args:
            warn(
                f"{self.place}: the third argument of dgamma is a scale here, but a rate in R;"
                " say which you mean with `scale =` or `rate =`"
            )
        return operands


def _evaluate(node: Node, values: Mapping[str, object]) -> Floats:
    if not isinstance(node, tuple):
        return np.asarray(values[node] if isinstance(node, str) else node, float)
    function = FUNCTIONS[node[0]].compute if isinstance(node[0], str) else OPERATORS[node[0]]
    return np.asarray(function(*(_evaluate(operand, values) for operand in node[1:])))
