"""Numbers as people write them, with a decimal point or comma and marks between thousands."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_OTHER_MARK = {".": ",", ",": "."}
# Spaces of several widths and apostrophes separate thousands under either decimal mark.
_SEPARATORS = " \u00a0\u202f\u2009'’"


def _number_pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{_OTHER_MARK[mark]}{_SEPARATORS}]\d{{3}})+"
    digits = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return rf"[+\-−]?(?:{digits})(?:[eE][+-]?\d+)?|[+-]?(?i:inf)"


NUMBER = {mark: _number_pattern(mark) for mark in ".,"}
_ANY_NUMBER = re.compile(f"{NUMBER['.']}|{NUMBER[',']}", re.ASCII)


def looks_numeric(text: str) -> bool:
    return _ANY_NUMBER.fullmatch(text) is not None


def as_lines(cells: Sequence[str]) -> str:
    """One cell to a line. A single search of this is far quicker than one for each cell."""
    lines = "\n".join(cells)
    if lines.count("\n") >= len(cells):
        lines = "\n".join(cell.replace("\n", "\r") for cell in cells)
    return lines + "\n" if len(cells) else ""


def all_match(pattern: str, lines: str) -> bool:
    return re.fullmatch(rf"(?:(?:{pattern})\n)*+", lines, re.ASCII) is not None


def first_match(pattern: str, lines: str) -> str | None:
    match = re.search(rf"\n({pattern})\n", "\n" + lines, re.ASCII)
    return match[1] if match else None


def parse(cells: Sequence[str], mark: str) -> NDArray:
    """The values of cells that are all numbers under the decimal mark."""
    lines = as_lines(cells)
    for separator in _SEPARATORS + _OTHER_MARK[mark]:
        lines = lines.replace(separator, "")
    lines = lines.replace("−", "-").replace(",", ".")
    return np.array([float(line) for line in lines.split()], dtype=np.float64)
