"""Parse and check one factor of a formula, such as ``log(age)``.

Formulas come from files too, so nothing is passed to ``eval``: the syntax tree is walked, and what
is not listed here is refused.
"""

import ast
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .operations import ARITY, ELEMENTWISE, MATCHES, OPERATORS
from .transforms import TRANSFORMS

FUNCTIONS = ("C", "I", "cut", "offset", *TRANSFORMS, *ELEMENTWISE)
_ALIASES = {
    "factor": "C",
    "relevel": "C",
    "ifelse": "where",
    "pmax": "maximum",
    "pmin": "minimum",
    "ceiling": "ceil",
    "standardize": "scale",
}
_BASES = ("bs", "ns", "cr", "poly")
_REMEDIES = {
    "strata": "use the option strata= of cox",
    "cluster frailty": "for robust errors use the option cluster= of cox",
    "tt": "for a coefficient in each period use the option varying= of cox",
    "const": "give constant additive effects to mckeague_sasieni or lin_ying",
    "pspline rcs s cc te": "for a spline use ns(x, df=3)",
    "max min": "use maximum(x, y) or minimum(x, y)",
    "mean median sd std quantile": "use center(x) or scale(x), or write the number itself",
}
_CONSTANTS = {"TRUE": True, "FALSE": False, "Inf": np.inf, "np.inf": np.inf}


def dotted_name(node: ast.expr) -> str | None:
    if isinstance(node, ast.Attribute) and (stem := dotted_name(node.value)):
        return f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def literal(node: ast.expr) -> Any:
    """A number, text, truth value or list of them, in Python's spelling or R's."""
    match node:
        case ast.Constant(value) if isinstance(value, int | float | str | list):
            return value
        case ast.List(items) | ast.Tuple(items) | ast.Set(items):
            return [literal(item) for item in items]
        case ast.Call(ast.Name("c"), items, []):
            return [literal(item) for item in items]
        case ast.UnaryOp(ast.USub(), operand) if isinstance(literal(operand), int | float):
            return -literal(operand)
    named = _CONSTANTS | {"T": True, "F": False}
    if (name := dotted_name(node)) in named:
        return named[name]
    raise ValueError(f"{ast.unparse(node)} must be a plain number, text or list")


def _function(node: ast.AST) -> str | None:
    """What a call is to, under its own name."""
    if not isinstance(node, ast.Call):
        return None
    name = re.sub(r"^(np|numpy|math|pd)\.", "", dotted_name(node.func) or "")
    return _ALIASES.get(name, name)


def _unknown(node: ast.Call) -> ValueError:
    name = ast.unparse(node.func)
    remedies = [text for key, text in _REMEDIES.items() if name.split(".")[-1] in key.split()]
    remedies.append(f"compute it as a column first, or use {', '.join(FUNCTIONS)}")
    return ValueError(f"{name}() is not a function of formulas; {remedies[0]}")


def _treatment(node: ast.Call) -> ast.Call:
    """The other ways to name a reference level, as C(x, reference)."""
    first, *options = node.args
    keywords = node.keywords
    if dotted_name(node.func) == "relevel":
        given = [*options, *(keyword.value for keyword in keywords)]
        if len(given) != 1 or not isinstance(literal(given[0]), str):
            # To R a number is a place among the levels, and not a level.
            raise ValueError("give the level in quotes, as in relevel(x, ref='2')")
        options, keywords = given, []
        if isinstance(first, ast.Call) and _function(first) == "C" and len(first.args) == 1:
            keywords, first = first.keywords, first.args[0]
    elif options and not isinstance(options[0], ast.Constant | ast.UnaryOp):
        call = options[0] if isinstance(options[0], ast.Call) else ast.Call(options[0], [], [])
        given = [*call.args, *(keyword.value for keyword in call.keywords)]
        if dotted_name(call.func) not in ("contr.treatment", "Treatment") or len(given) > 1:
            raise ValueError("only treatment contrasts are known: C(x, reference=, levels=)")
        options = [*given, *options[1:]]
    return ast.Call(node.func, [first, *options], keywords)


class _Simplify(ast.NodeTransformer):
    """Reduce a tree to names, constants, operators and listed functions, or refuse it."""

    def __init__(self, quoted: Mapping[str, str]) -> None:
        self.quoted = quoted

    def visit_Name(self, node: ast.expr) -> ast.expr:
        name = dotted_name(node)
        if name is None:
            raise ValueError(f"{ast.unparse(node)} is not a column")
        if name in _CONSTANTS:
            return self.visit_Constant(node)
        return ast.Name(self.quoted.get(name, name))

    visit_Attribute = visit_Name  # a column such as rec.s; no attribute is ever looked up

    def visit_Constant(self, node: ast.expr) -> ast.expr:
        return ast.Constant(literal(node))

    visit_List = visit_Tuple = visit_Set = visit_Constant

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if isinstance(node.func, ast.Attribute) and node.func.attr == "isin" and node.args:
            return self.visit(ast.Compare(node.func.value, [ast.In()], node.args[:1]))
        name = _function(node) or ""
        if name == "c":
            return self.visit_Constant(node)
        if name not in FUNCTIONS:
            raise _unknown(node)
        if name == "C" and node.args:
            node = _treatment(node)
        arity, bases = ARITY.get(name, 1), [k.value for k in node.keywords if k.arg == "base"]
        if name == "log" and len(node.args) == 2 - len(bases) and len(node.keywords) == len(bases):
            x, base = (ast.Call(ast.Name("log"), [side], []) for side in (*node.args, *bases))
            return self.visit(ast.BinOp(x, ast.Div(), base))
        options, plain = node.args[arity:], name in ("I", "offset") or name in ELEMENTWISE
        if len(node.args) < arity or (plain and (options or node.keywords)):
            hint = "; equality is ==" if node.keywords and name == "I" else ""
            raise ValueError(f"{name}() takes {arity} unnamed argument(s){hint}")
        return ast.Call(
            ast.Name(name),
            [*map(self.visit, node.args[:arity]), *map(self.visit_Constant, options)],
            [ast.keyword(k.arg, self.visit_Constant(k.value)) for k in node.keywords],
        )

    def generic_visit(self, node: ast.AST) -> ast.AST:
        known = ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, *OPERATORS, *MATCHES
        if not isinstance(node, known):
            part = ast.unparse(node) or type(node).__name__
            raise ValueError(f"a formula cannot compute {part}; make it a column first")
        return super().generic_visit(node)


@lru_cache(maxsize=1024)
def parse(text: str) -> ast.expr:
    """The checked tree of a factor. Names that are not identifiers stand in backticks."""
    quoted: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        quoted[name := f"_quoted_{len(quoted)}_"] = match[1]
        return name

    try:
        tree = _Simplify(quoted).visit(ast.parse(re.sub("`([^`]*)`", hide, text), mode="eval").body)
        for node in list(walk(tree))[1:]:
            if _function(node) in ("C", *_BASES):
                raise ValueError(f"{_function(node)}() gives several columns, so it goes outermost")
            if _function(node) == "offset":
                raise ValueError("offset() goes outermost, as a term of its own")
        return tree
    except (SyntaxError, ValueError, RecursionError) as error:
        raise ValueError(f"The formula term {text!r} cannot be used: {error}.") from None


def walk(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for child in node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node):
        yield from walk(child)


@lru_cache(maxsize=1024)
def variables(text: str) -> tuple[str, ...]:
    """The columns that a factor reads."""
    return tuple(dict.fromkeys(n.id for n in walk(parse(text)) if isinstance(n, ast.Name)))


def is_offset(text: str) -> bool:
    return _function(parse(text)) == "offset"


def categorical_options(text: str) -> tuple[Any, Sequence[Any] | None] | None:
    """The reference and the levels of ``C(x, reference=, levels=)``; None for other factors."""
    node = parse(text)
    if not (isinstance(node, ast.Call) and dotted_name(node.func) == "C"):
        return None
    options = {keyword.arg: literal(keyword.value) for keyword in node.keywords}
    if set(options) - {"reference", "levels"} or len(node.args) > 2:
        raise ValueError(f"In {text!r}, C() takes only reference= and levels=.")
    reference = literal(node.args[1]) if node.args[1:] else options.get("reference")
    if not isinstance(options.get("levels", []), list):
        raise ValueError(f"In {text!r}, levels= takes a list.")
    return reference, options.get("levels")
