"""The values of one factor of a formula, found by walking its checked tree."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed
from .expressions import dotted_name, literal, parse, walk
from .operations import ELEMENTWISE, MATCHES, OPERATORS, unless_nan
from .transforms import TRANSFORMS, cut


def evaluate(text: str, columns: Mapping[str, Any], learnt: dict[str, list[float]]) -> Any:
    """A factor's values: floats (n,), a basis (columns, n) or a Categorical.

    ``columns`` holds floats and Categoricals. Transforms keep what they learn in ``learnt``.
    """
    tree = parse(text)
    transforms = [
        n for n in walk(tree) if isinstance(n, ast.Call) and dotted_name(n.func) in TRANSFORMS
    ]
    try:
        with np.errstate(all="ignore"):  # the caller names what is not finite
            result = _Evaluation(columns, learnt, transforms).value(tree)
            return result if isinstance(result, pd.Categorical) else np.asarray(result, dtype=float)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"The formula term {text!r} cannot be evaluated: {error}.") from None


@dataclass
class _Evaluation:
    """A class, since closures that call each other would hold the columns in a reference cycle."""

    columns: Mapping[str, Any]
    learnt: dict[str, list[float]]
    transforms: list[ast.Call]

    def number(self, node: ast.expr) -> Any:
        result = self.value(node)
        if isinstance(result, pd.Categorical | str | list):
            kind = "a list" if isinstance(result, list) else "text"
            raise ValueError(f"{ast.unparse(node)} is {kind}, and a number is needed")
        return np.asarray(result, dtype=float)

    def compare(self, left: ast.expr, test: ast.cmpop, right: ast.expr) -> Any:
        if not isinstance(test, MATCHES):
            sides: list[Any] = [self.number(left), self.number(right)]
            return unless_nan(OPERATORS[type(test)](*sides), *sides)
        if isinstance(test, ast.In | ast.NotIn) and not isinstance(right, ast.Constant):
            raise ValueError("'in' takes a list of values")
        if isinstance(left, ast.Constant):
            left, right = right, left
        sides = [self.value(left), self.value(right)]
        holds = _match(*sides) == isinstance(test, ast.Eq | ast.In)
        return unless_nan(holds, 0.0, *(side for side in sides if isinstance(side, np.ndarray)))

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return self.columns[name]
            case ast.BinOp(left, op, right):
                return OPERATORS[type(op)](self.number(left), self.number(right))
            case ast.UnaryOp(op, operand):
                return OPERATORS[type(op)](self.number(operand))
            case ast.BoolOp(op, operands):
                return reduce(OPERATORS[type(op)], map(self.number, operands))
            case ast.Compare(left, tests, others):
                links = map(self.compare, [left, *others], tests, others)
                return reduce(OPERATORS[ast.And], links)
            case ast.Call(ast.Name("I" | "C"), arguments):
                return self.value(arguments[0])
            case ast.Call(ast.Name("offset"), arguments):
                return self.number(arguments[0])
            case ast.Call(ast.Name(name), arguments) if name in ELEMENTWISE:
                return ELEMENTWISE[name](*map(self.number, arguments))
            case ast.Call(ast.Name(name), [first, *rest], keywords):
                options = {str(keyword.arg): literal(keyword.value) for keyword in keywords}
                if name == "cut":
                    return cut(self.number(first), *map(literal, rest), **options)
                learnt = self.learnt.setdefault(str(self.transforms.index(node)), [])
                return TRANSFORMS[name](self.number(first), learnt, *map(literal, rest), **options)
        return literal(node)


def _match(values: Any, wanted: Any) -> Any:
    if isinstance(wanted, np.ndarray | pd.Categorical):
        if isinstance(values, pd.Categorical) != isinstance(wanted, pd.Categorical):
            raise ValueError("it compares a number with text")
        return np.asarray(values) == np.asarray(wanted)
    wanted = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
    if not isinstance(values, pd.Categorical):
        if any(isinstance(item, str) for item in wanted):
            raise ValueError("it compares a number with text")
        return np.isin(values, wanted)
    # States are always text, and may be named by number.
    wanted = [str(item) if str(item) in values.categories else item for item in wanted]
    # A misspelt level would otherwise be silently false.
    if unknown := [item for item in wanted if item not in values.categories]:
        raise ValueError(f"{listed(unknown)} is not among {listed(values.categories)}")
    return values.isin(wanted)
