"""The library's messages in the words of the command line.

A remedy such as ``read_table(path, decimal=',')`` is of no use in a shell, so it is printed as
``--read decimal=,``. What only Python can do is marked as such.
"""

import ast
import json
import os
import re
import shlex
from collections.abc import Iterable
from typing import Any

import msxr

from . import library
from .options import flag_of

_IS_WINDOWS = os.name == "nt"
_STRING = r"""'[^']*'|"[^"]*\""""
_LITERAL = (
    rf"{_STRING}|True|False|None|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|\[(?:{_STRING}|[^\]])*\]"
    rf"|\((?:{_STRING}|[^)])*\)|\{{(?:\{{[^}}]*\}}|[^}}])*\}}"
)
# Quoted values and calls such as ns(age, df=3) are matched too, so as to be passed over whole.
_PIECES = re.compile(
    rf"(?P<call>(?<![\w.])\.?[A-Za-z][\w.]*)\((?P<arguments>(?:{_STRING}|\([^()]*\)|[^()])*)\)"
    rf"|(?<![\w-])(?P<name>[a-z_][a-z_0-9]*)=(?!=)(?P<value>{_LITERAL})?"
    rf"|(?<!\w)(?:{_STRING})(?!\w)"
    r"|(?P<dotted>(?<![\w/\\.-])(?:msxr\.Histories|msxr|Histories|pandas)\.\w+)"
    r"|(?P<layout>\bfrom_[a-z]+\b)"
)
_PHRASES = {
    r" In a DataFrame, [^.]*(\.\w[^.]*)*\.": "",
    r"in a msxr\.grid, a DataFrame[^.]*": "with --grid or --profiles",
    r"(the profiles )?as a DataFrame": r"\1in a file, with --profiles",
    r"fit\.save writes": "msxr fit writes",
    r"numpy\.linspace\([^)]*\)": "--times FIRST:LAST:STEP",
    r"Convert it with pandas\.to_numeric, [^.]* or with \.astype\('category'\)": (
        "Correct its cells, name what means missing with na_values=WORD, or put it in C()"
    ),
    r"\b(as|or) a mapping(?! such)": r"\1 a mapping in JSON",
    r"\bin Python with ": "with ",
}


class Vocabulary:
    """Which flag reaches each of the library's options, as far as this command has come.

    One name can belong to several stages, as ties= does to a layout and to a Cox model. A message
    means that of the stage that gave it, so what was learned last counts.
    """

    def __init__(self) -> None:
        self._carriers: dict[str, str] = {}  # The flag that takes NAME=VALUE, by name.
        self._flags: set[str] = set()  # The names that have a flag to themselves.

    def learn(self, carrier: str, names: Iterable[str], *, flags: Iterable[str] = ()) -> None:
        names = list(names)
        self._carriers |= dict.fromkeys(names, carrier)
        self._flags = (self._flags - set(names)) | set(flags)

    def translate(self, message: str) -> str:
        for phrase, replacement in _PHRASES.items():
            message = re.sub(phrase, replacement, message)
        return _PIECES.sub(self._piece, message)

    def _piece(self, match: re.Match[str]) -> str:
        if match["call"]:
            return self._call(match["call"], match["arguments"]) or match[0]
        if match["dotted"]:
            return _public_name(match["dotted"])
        if match["layout"]:
            return _choice(match["layout"]) or match[0]
        if match["name"] in self._flags or match["name"] in self._carriers:
            return self._option(match["name"], match["value"])
        return match[0]

    def _call(self, function: str, arguments: str) -> str | None:
        """None for what is no Python call, such as a term of a formula."""
        method = function.rpartition(".")[2]
        if method == "read_table":
            return self.translate(arguments.partition(", ")[2])
        if choice := _choice(function):
            return choice
        if method in library.STEPS:
            first = re.match(_STRING, arguments)
            return f"--{method} {quoted(first[0][1:-1])}" if first else f"--{method}"
        # R's names, such as is.na, have full stops too.
        is_python = re.match(r"(|msxr|pandas|numpy|Histories|fit|h|ds)\.", function)
        return f"Python's {function}({arguments})" if is_python else None

    def _option(self, name: str, literal: str | None) -> str:
        carrier = self._carriers.get(name, "")
        if literal is None:
            return flag_of(name) if name in self._flags else f"{carrier} {name}=".lstrip()
        try:
            value = ast.literal_eval(literal)
            items = list(value) if isinstance(value, list | tuple) and value else [value]
            words = [_word(item) for item in items]
        except (ValueError, SyntaxError, TypeError):  # It is a sketch, such as {'well': 1, ...}.
            value, words = {}, [literal.replace("'", '"')]
        if name in self._flags and not (isinstance(value, dict) and carrier):
            shown = [] if value is True else map(quoted, words)
            return " ".join([flag_of(name), *shown])
        return " ".join([carrier, *(quoted(f"{name}={word}") for word in words)]).lstrip()


def _public_name(name: str) -> str:
    """A name such as msxr.csv is a file's, and stays as it is."""
    package, attribute = name.split(".")[:2]
    if package == "msxr" and attribute not in msxr.__all__:
        return name
    return _choice(name) or f"Python's {name}"


def _choice(function: str) -> str | None:
    """The flag that chooses one of the library's functions, if there is one."""
    name = function.removeprefix("msxr.")
    if name in library.MODELS:
        return f"--model {name}"
    for layout, reader in library.LAYOUTS.items():
        if name in (reader, reader.removeprefix("Histories.")):
            return f"--layout {layout}"
    return "--grid" if function == "msxr.grid" else None


def _word(value: Any) -> str:
    return value if isinstance(value, str) and value else json.dumps(value, ensure_ascii=False)


def quoted(word: str) -> str:
    """The word as this system's shell needs it. cmd.exe knows only double quotes."""
    if not _IS_WINDOWS:
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w=.:/+-]+", word) else '"' + word.replace('"', '\\"') + '"'
