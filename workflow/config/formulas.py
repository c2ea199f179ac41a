"""A field from a formula in a config. The text is read as arithmetic, and never run as Python."""

import ast
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from imfg.errors import InputError, suggestion
from imfg.grid import Array

_FUNCTIONS: dict[str, Any] = {
    name: getattr(np, name)
    for name in ("abs", "cos", "exp", "hypot", "log", "maximum", "minimum", "sin", "sqrt", "tanh")
}
_OPERATORS: dict[type, Any] = {
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}


def _named(name: str, known: dict[str, Any]) -> Any:
    if name not in known:
        raise InputError(f"{name!r} is unknown; {suggestion(name, known)}")
    return known[name]


def _value(node: ast.expr, names: dict[str, Any]) -> Any:
    """Computes in floating point, where a comparison is 1 or 0."""

    def of(*nodes: ast.expr) -> list[Any]:
        return [_value(one, names) for one in nodes]

    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Name(id=name):
            return _named(name, names)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](*of(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](*of(left, right))
        case ast.BoolOp(op=joining, values=parts):
            return 1.0 * reduce(_OPERATORS[type(joining)], of(*parts))
        case ast.Compare(ops=tests) if all(type(test) in _OPERATORS for test in tests):
            sides = of(node.left, *node.comparators)
            held = (_OPERATORS[type(test)](*sides[n : n + 2]) for n, test in enumerate(tests))
            return 1.0 * reduce(np.logical_and, held)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            function = _named(name, _FUNCTIONS)
            if len(arguments) != function.nin:
                raise InputError(f"{name} takes {function.nin} argument(s)")
            return function(*of(*arguments))
    fault = f"{ast.unparse(node)!r} is not arithmetic that a formula may hold"
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        fault += "; write a power as x**2"
    raise InputError(fault)


def evaluated(formula: str | float, mesh: Sequence[Array]) -> Array:
    """Returns the formula's values at the places [x] or [x, y]."""
    names = {"pi": np.pi, **dict(zip("xy", mesh, strict=False))}
    one_line = " ".join(str(formula).split())
    try:
        with np.errstate(all="ignore"):
            values = _value(ast.parse(one_line, mode="eval").body, names)
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'msg', error)})") from None
    if not np.isfinite(values).all():
        raise InputError("is not finite in every cell")
    return values + np.zeros_like(mesh[0])
