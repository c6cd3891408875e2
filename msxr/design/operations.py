"""The operators and the elementwise functions that a formula may use. NaN passes through them."""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

_UNARY = "abs ceil cos exp expm1 floor log log10 log1p log2 round sign sin sqrt square tanh trunc"
ARITY = {"maximum": 2, "minimum": 2, "power": 2, "clip": 3, "where": 3}
ELEMENTWISE = {name: getattr(np, name) for name in (*_UNARY.split(), *ARITY)}
ELEMENTWISE["where"] = lambda test, yes, no: np.where(
    np.isnan(test), np.nan, np.where(test, yes, no)
)
ELEMENTWISE["float"] = np.positive


def _logical(decisive: bool) -> Callable[[Any, Any], Any]:
    """'or' or 'and'. NaN, as from log(-1), stays NaN unless the other side settles the matter."""

    def apply(left: Any, right: Any) -> Any:
        settled = [~np.isnan(side) & ((side != 0) == decisive) for side in (left, right)]
        return np.where(np.logical_or(*settled), decisive, unless_nan(not decisive, left, right))

    return apply


def unless_nan(result: Any, *operands: Any) -> Any:
    return np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, result)


OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.And: _logical(False),
    ast.Or: _logical(True),
    **dict.fromkeys([ast.Not, ast.Invert], lambda x: unless_nan(x == 0, x)),
}
MATCHES = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)
