"""Arithmetic in study files. Python's parser reads it, but nothing of it is ever executed as Python."""

import ast
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from solvers.arrays import Floats
from sweep import limits
from sweep.errors import InputError, shorten, unknown


def _dnorm(x: Any, mean: Any, sd: Any) -> Any:
    return np.where(sd > 0, np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi)), math.nan)


def _dgamma(x: Any, shape: Any, scale: Any) -> Any:
    log = special.xlogy(shape - 1, x / scale) - x / scale - special.gammaln(shape) - np.log(scale)
    return np.where(np.minimum(shape, scale) > 0, np.where(x > 0, np.exp(log), 0.0), math.nan)


def _dweibull(x: Any, shape: Any, scale: Any) -> Any:
    density = shape / scale * (x / scale) ** (shape - 1) * np.exp(-((x / scale) ** shape))
    return np.where(np.minimum(shape, scale) > 0, np.where(x > 0, density, 0.0), math.nan)


# Each function with its arguments. Densities take a scale, never a rate.
FUNCTIONS: dict[str, tuple[str, Callable[..., Any]]] = {
    **{name: ("x", getattr(np, name)) for name in ("exp", "log", "log10", "log2", "sqrt", "abs")},
    **{name: ("x", getattr(np, name)) for name in ("sin", "cos", "tan", "tanh", "floor", "ceil", "round")},
    "min": ("x, y, ...", lambda *values: functools.reduce(np.minimum, values)),
    "max": ("x, y, ...", lambda *values: functools.reduce(np.maximum, values)),
    "ifelse": (
        "test, yes, no",
        lambda test, yes, no: np.where(np.isnan(test), test, np.where(test, yes, no)),
    ),
    "plogis": ("x", special.expit),
    "qlogis": ("p", special.logit),
    "logistic": ("x", special.expit),
    "logit": ("p", special.logit),
    "pnorm": ("x", special.ndtr),
    "qnorm": ("p", special.ndtri),
    "inv_cloglog": ("x", lambda x: -np.expm1(-np.exp(x))),
    "dnorm": ("x, mean, sd", _dnorm),
    "dlnorm": (
        "x, meanlog, sdlog",
        lambda x, mean, sd: np.where(x > 0, _dnorm(np.log(x), mean, sd) / x, 0.0),
    ),
    "dgamma": ("x, shape, scale", _dgamma),
    "dweibull": ("x, shape, scale", _dweibull),
    "dunif": ("x, low, high", lambda x, low, high: ((x >= low) & (x <= high)) / (high - low)),
}
CONSTANTS = {"pi": math.pi, "inf": math.inf}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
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
            tree = ast.parse(" ".join(source.replace("^", "**").replace("−", "-").split()), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refuse('is not arithmetic; write something like "0.5 * phi"') from None
        self._tree = self._convert(tree.body, known, 0)

    @property
    def constant(self) -> float | None:
        return self._tree if isinstance(self._tree, float) else None

    def __call__(self, values: Mapping[str, Any]) -> Floats:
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
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                operation, operands = type(op), [node.left, node.right]
            case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                operation, operands = type(op), [node.operand]
            case ast.Compare(ops=[comparison]) if type(comparison) in _OPERATORS:
                operation, operands = type(comparison), [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in FUNCTIONS:
                    raise unknown(self.place, "function", name, FUNCTIONS)
                signature, count = FUNCTIONS[name][0], len(node.args)
                if count < 2 if signature.endswith("...") else count != signature.count(",") + 1:
                    raise self._refuse(f"has the wrong number of arguments; write {name}({signature})")
                operation, operands = name, node.args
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


def _evaluate(node: Node, values: Mapping[str, Any]) -> Floats:
    if not isinstance(node, tuple):
        return np.asarray(values[node] if isinstance(node, str) else node, float)
    function = FUNCTIONS[node[0]][1] if isinstance(node[0], str) else _OPERATORS[node[0]]
    operands = [_evaluate(operand, values) for operand in node[1:]]
    result = np.asarray(function(*operands))
    if result.dtype == bool:  # a comparison must not turn a missing value into "no"
        return np.where(np.isnan(operands[0]) | np.isnan(operands[1]), math.nan, result)
    return result
