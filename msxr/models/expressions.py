"""Evaluate one factor of a formula, such as ``log(age)``.

Formulas come from files too, so nothing is passed to ``eval``: the syntax tree is walked, and what
is not listed here is refused.
"""

import ast
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed
from .transforms import TRANSFORMS

_UNARY = "abs ceil cos exp expm1 floor log log10 log1p log2 sign sin sqrt square tanh"
_ARITY = {"maximum": 2, "minimum": 2, "power": 2, "clip": 3, "where": 3}
_ELEMENTWISE = {name: getattr(np, name) for name in (*_UNARY.split(), *_ARITY)}
_CATEGORICAL = ("C", "factor")
FUNCTIONS = (*_CATEGORICAL, "I", *TRANSFORMS, *_ELEMENTWISE)

_OPERATORS: dict[type, Callable[..., Any]] = {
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
    ast.And: np.logical_and,
    ast.BitAnd: np.logical_and,
    ast.Or: np.logical_or,
    ast.BitOr: np.logical_or,
    ast.Not: np.logical_not,
    ast.Invert: np.logical_not,
}
_MATCHES = (ast.Eq, ast.NotEq, ast.In, ast.NotIn)


def _dotted(node: ast.expr) -> str | None:
    if isinstance(node, ast.Attribute) and (stem := _dotted(node.value)):
        return f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(f"{ast.unparse(node)} must be a plain number, text or list") from None


class _Simplify(ast.NodeTransformer):
    """Reduce a tree to names, constants, operators and listed functions, or refuse it."""

    def __init__(self, quoted: Mapping[str, str]) -> None:
        self.quoted = quoted

    def visit_Name(self, node: ast.expr) -> ast.expr:
        name = _dotted(node)
        if name is None:
            raise ValueError(f"{ast.unparse(node)} is not a column")
        return ast.Name(self.quoted.get(name, name))

    visit_Attribute = visit_Name  # a column such as rec.s; no attribute is ever looked up

    def visit_Constant(self, node: ast.expr) -> ast.expr:
        return ast.Constant(_literal(node))

    visit_List = visit_Tuple = visit_Set = visit_Constant

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if isinstance(node.func, ast.Attribute) and node.func.attr == "isin" and node.args:
            return self.visit(ast.Compare(node.func.value, [ast.In()], node.args[:1]))
        name = re.sub(r"^(np|numpy)\.", "", _dotted(node.func) or "")
        if name not in FUNCTIONS or not node.args:
            raise ValueError(
                f"{ast.unparse(node.func)}() is not among the functions of a formula, "
                f"{', '.join(FUNCTIONS)}; compute it as a column first"
                + (", or use the option strata=" if name == "strata" else "")
            )
        arity = _ARITY.get(name, 1)
        options = node.args[arity:]
        if name in _CATEGORICAL and options and isinstance(options[0], ast.Call):
            # C(x, contr.treatment("b")) and C(x, Treatment(reference="b"))
            given = [*options[0].args, *(keyword.value for keyword in options[0].keywords)]
            if _dotted(options[0].func) not in ("contr.treatment", "Treatment") or len(given) != 1:
                raise ValueError("only treatment contrasts are known: C(x, reference=level)")
            options = [given[0], *options[1:]]
        plain = name == "I" or name in _ELEMENTWISE
        if len(node.args) < arity or (plain and (options or node.keywords)):
            raise ValueError(f"{name}() takes {arity} argument(s)")
        return ast.Call(
            ast.Name("C" if name in _CATEGORICAL else name),
            [*map(self.visit, node.args[:arity]), *map(self.visit_Constant, options)],
            [ast.keyword(k.arg, self.visit_Constant(k.value)) for k in node.keywords],
        )

    def generic_visit(self, node: ast.AST) -> ast.AST:
        known = ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, *_OPERATORS, *_MATCHES
        if not isinstance(node, known):
            raise ValueError(f"{type(node).__name__} syntax is not allowed in a formula")
        return super().generic_visit(node)


@lru_cache(maxsize=1024)
def parse(text: str) -> ast.expr:
    """The checked tree of a factor. Names that are not identifiers stand in backticks."""
    quoted: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}_"] = match[1]
        return name

    try:
        return _Simplify(quoted).visit(ast.parse(re.sub("`([^`]*)`", hide, text), mode="eval").body)
    except (SyntaxError, ValueError, RecursionError) as error:
        raise ValueError(f"The formula term {text!r} cannot be used: {error}.") from None


def _walk(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for child in node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node):
        yield from _walk(child)


@lru_cache(maxsize=1024)
def variables(text: str) -> tuple[str, ...]:
    """The columns that a factor reads."""
    return tuple(dict.fromkeys(n.id for n in _walk(parse(text)) if isinstance(n, ast.Name)))


def categorical_options(text: str) -> tuple[Any, Sequence[Any] | None] | None:
    """The reference and the levels of ``C(x, reference=, levels=)``; None for other factors."""
    node = parse(text)
    if not (isinstance(node, ast.Call) and _dotted(node.func) == "C"):
        return None
    options = {keyword.arg: _literal(keyword.value) for keyword in node.keywords}
    if set(options) - {"reference", "levels"} or len(node.args) > 2:
        raise ValueError(f"In {text!r}, C() takes only reference= and levels=.")
    reference = _literal(node.args[1]) if node.args[1:] else options.get("reference")
    return reference, options.get("levels")


def evaluate(text: str, columns: Mapping[str, Any], learnt: dict[str, list[float]]) -> Any:
    """A factor's values: floats (n,), a basis (columns, n) or a Categorical.

    ``columns`` holds floats and Categoricals. Transforms keep what they learn in ``learnt``.
    """

    def number(node: ast.expr) -> Any:
        result = value(node)
        if isinstance(result, pd.Categorical | str):
            raise ValueError(f"{ast.unparse(node)} is text, and a number is needed")
        return np.asarray(result, dtype=float)

    def compare(left: ast.expr, test: ast.cmpop, right: ast.expr) -> Any:
        if not isinstance(test, _MATCHES):
            return _OPERATORS[type(test)](number(left), number(right))
        if isinstance(left, ast.Constant):
            left, right = right, left
        return _match(value(left), value(right)) == isinstance(test, ast.Eq | ast.In)

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                return columns[name]
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](number(left), number(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](number(operand))
            case ast.BoolOp(op, operands):
                return reduce(_OPERATORS[type(op)], map(number, operands))
            case ast.Compare(left, tests, others):
                return reduce(np.logical_and, map(compare, [left, *others], tests, others))
            case ast.Call(ast.Name("I" | "C"), arguments):
                return value(arguments[0])
            case ast.Call(ast.Name(name), arguments) if name in _ELEMENTWISE:
                return _ELEMENTWISE[name](*map(number, arguments))
            case ast.Call(ast.Name(name), [first, *rest], keywords):
                options = {str(keyword.arg): _literal(keyword.value) for keyword in keywords}
                own = learnt.setdefault(str(transforms.index(node)), [])
                return TRANSFORMS[name](number(first), own, *map(_literal, rest), **options)
        return _literal(node)

    tree = parse(text)
    transforms = [
        n for n in _walk(tree) if isinstance(n, ast.Call) and _dotted(n.func) in TRANSFORMS
    ]
    try:
        with np.errstate(all="ignore"):  # the caller names what is not finite
            result = value(tree)
            return result if isinstance(result, pd.Categorical) else np.asarray(result, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The formula term {text!r} cannot be evaluated: {error}.") from None


def _match(values: Any, wanted: Any) -> Any:
    if isinstance(wanted, np.ndarray | pd.Categorical):
        return np.asarray(values) == np.asarray(wanted)
    wanted = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
    if not isinstance(values, pd.Categorical):
        if any(isinstance(item, str) for item in wanted):
            raise ValueError("it compares a number with text")
        return np.isin(values, wanted)
    # A misspelt level would otherwise be silently false.
    if unknown := [item for item in wanted if item not in values.categories]:
        raise ValueError(f"{listed(unknown)} is not among {listed(values.categories)}")
    return values.isin(wanted)
