"""Before formulaic reads a formula, turn R's spelling into Python's and refuse what misleads.

Outside calls the operators combine terms. Inside a call, or braces, they compute.
"""

import ast
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from keyword import iskeyword
from unicodedata import normalize

_TEXT = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_NAME = r"`[^`]*`|[^\W\d][\w.]*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w)"
_TOKEN = re.compile(
    rf"""(?P<quoted>Q\(\s*(?:{_TEXT})\s*\))
    | (?P<member>(?P<left>{_NAME}) \s*%in%\s* (?P<right>c\((?:{_TEXT}|[^()'"])*\)|{_TEXT}))
    | {_TEXT} | (?:splines|stats|base):: | {_NAME} | {_NUMBER} | \w+
    | %in% | %/?% | \*\* | &&? | \|\|? | != | \s+ | .""",
    re.VERBOSE,
)
# In Python & and | bind more tightly than comparisons, so `a == 1 & b == 0` would be misread.
_INSIDE = {
    **dict.fromkeys(["&", "&&"], " and "),
    **dict.fromkeys(["|", "||"], " or "),
    "!": " not ",
    "Boundary.knots": "boundary_knots",
    "include.lowest": "include_lowest",
}
_ANYWHERE = {"^": "**", "as.factor": "factor", "as.numeric": "float", "as.integer": "trunc"}
_REFUSED = {
    "%in%": "write %in% as name %in% c(...)",
    "%%": "write the remainder as %",
    "%/%": "write whole-number division as //",
    ":": "inside a call, write a range as a list, such as c(1, 2, 3)",
    "is.na": "make is.na() a column first",
}
_WORDS = ("and", "or", "not", "in", "if", "else", "True", "False", "None")
_BRACES = "{}"  # stands for a factor in braces, in the outline of a formula
_MOST_PRODUCTS = 100_000


def translate(formula: str) -> str:
    """The right-hand side as formulaic reads it. Raises ValueError with a reason and a remedy."""
    parts, outline = [], []
    for token, inside in _nesting_as_products(_tokens(formula.strip().removeprefix("~"))):
        if token.endswith("::"):
            continue
        if (inside and token in _REFUSED) or token == "is.na":
            raise ValueError(_REFUSED[token])
        token = _ANYWHERE.get(token, token)
        if token != _BRACES:
            parts.append(_computing(token) if inside else token)
        if not inside:
            outline.append(token)
    _check_outline([token for token in outline if token.strip()])
    return "".join(parts).strip() or "1"


def _tokens(text: str) -> Iterator[tuple[str, bool]]:
    """Each token, and whether it is part of a call's arguments or of braces."""
    depth, previous = 0, ""
    for match in _TOKEN.finditer(text):
        token = match[0]
        if match["quoted"]:
            token = f"`{token[2:-1].strip()[1:-1]}`"
        elif match["member"] and depth:
            token = f"({_computing(match['left'])} in {match['right']})"
        elif token.isspace():
            token = " "
        if token == "{" and not depth:
            yield _BRACES, False
        opens = token in "([{" and (depth or token == "{" or re.fullmatch(_NAME, previous))
        depth += bool(opens)
        yield token, depth > 0
        depth -= depth > 0 and token in ")]}"
        previous = token


def _nesting_as_products(tokens: Iterable[tuple[str, bool]]) -> Iterator[tuple[str, bool]]:
    """In R, ``w %in% g`` is ``w:g``, and ``w %in% (g + h)`` is ``w:g:h``.

    formulaic would read it as ``g / w``, which adds the main effect of g.
    """
    depth = None  # of parentheses in the operand after %in%; None outside one
    for token, inside in tokens:
        if inside or token == " ":
            pass
        elif token == "%in%":
            token, depth = ":", depth or 0
        elif depth is not None:
            depth += (token == "(") - (token == ")")
            if depth and token in ("-", "^", "**"):
                raise ValueError("after %in% list the factors, as in w %in% (g + h)")
            if depth and token in ("+", "*", "/"):
                token = ":"
            depth = depth or None
        yield token, inside


def _computing(token: str) -> str:
    """Python would refuse a name such as ``class`` and respell ``µg``, so they pass in disguise."""
    awkward = any(iskeyword(word) for word in token.split(".")) and token not in _WORDS
    awkward = awkward or token[0] == "`" or normalize("NFKC", token) != token
    if awkward and re.fullmatch(_NAME, token):
        return f"_name_{token.strip('`').encode().hex()}_"
    return _INSIDE.get(token, token)


def undisguised(text: str) -> str:
    """A factor as formulaic returns it, with the awkward names back, in backticks."""
    pattern = r"\b_name_((?:[0-9a-f]{2})+)_\b"
    return re.sub(pattern, lambda m: f"`{bytes.fromhex(m[1]).decode(errors='replace')}`", text)


def _check_outline(tokens: list[str]) -> None:
    if "~" in tokens:
        raise ValueError("give only the right-hand side; the histories hold the times and events")
    if any(b == "." and a in "+-*:(" for a, b in pairwise(["+", *tokens])):
        raise ValueError("name the covariates in place of '.'")
    if "|" in tokens:
        raise ValueError("there are no random effects; use the option strata= or cluster=")
    if {"<", ">", "=", "!=", "&", "&&", "||", "!"} & set(tokens):
        raise ValueError("put a condition in I(), such as I(age > 70)")
    if "," in tokens:
        raise ValueError("join terms with +")
    operators = {":": "@"} | {t: t for t in ("+", "-", "*", "/", "**", "(", ")")}
    text = " ".join(operators.get(t, t if re.fullmatch(_NUMBER, t) else "x") for t in tokens)
    try:
        tree = ast.parse(text, mode="eval").body
    except SyntaxError:
        return  # formulaic says what is wrong
    _products(tree)


def _products(node: ast.expr) -> float:
    """At most how many products formulaic will form. It takes for ever over a huge number."""
    total = 0.0
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        total, node = total + _products(node.right), node.left
    if not isinstance(node, ast.BinOp):
        return total + (_products(node.operand) if isinstance(node, ast.UnaryOp) else 1)
    left, right = _products(node.left), _products(node.right)
    if isinstance(node.op, ast.Pow) and left > 1 and isinstance(node.right, ast.Constant):
        size = left ** min(float(str(node.right.value)), 20)
    elif isinstance(node.op, ast.Pow) or ast.Constant in (type(node.left), type(node.right)):
        raise ValueError("put arithmetic in I(), such as I(age^2) or I(age / 10)")
    else:
        size = left * right + (0 if isinstance(node.op, ast.MatMult) else left + right)
    if size > _MOST_PRODUCTS:
        raise ValueError("it has too many interactions; name those that you need")
    return total + size
