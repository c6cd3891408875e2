"""A table's margins: the row of headings, and the column of row names."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import pandas as pd

from .._messages import listed
from .numerals import looks_numeric

ROW_NAME_HEADINGS = ("column 1", "Unnamed: 0")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-/. ]?[A-Za-z]{3}[-/. ]?\d{2,4}")


def heading(label: object) -> str:
    words = str(label).replace("\ufeff", "").split()
    return unicodedata.normalize("NFC", " ".join(words))


def header_position(rows: Sequence[Sequence[object]], file: str) -> int:
    """Which of the first rows holds the headings. Those above it are titles or comments."""
    texts = [[str(cell).strip() for cell in row] for row in rows]
    filled = [[cell for cell in row if cell] for row in texts]
    if not any(filled):
        raise ValueError(f"{file} is empty.")
    widest = max(map(len, filled))
    for position, row in enumerate(filled):
        if 2 * len(row) > widest and not _gives_way(texts[position], filled[position + 1 :]):
            break
    if 2 * sum(map(looks_numeric, row)) > len(row):
        raise ValueError(f"{file} has no row of column names: its table begins {listed(row)}.")
    return position


def _gives_way(row: list[str], below: list[list[str]]) -> bool:
    """Whether the next row makes a better header than this one."""
    if not below or _holds_data(below[0]):
        return False
    # Row names have no heading, which leaves the header one cell short.
    width = sum(map(bool, row)) + (not row[0])
    if len(below[0]) > width:
        return True
    if not row[0].startswith("#"):
        return False
    # "#id,time" is a header, but a comment can have as many commas as the header under it.
    is_prose = row[0].startswith("# ") and any(map(_holds_data, below[1:2]))
    return len(below[0]) != width or is_prose or all(map(_holds_data, below[1:] or [[]]))


def _holds_data(row: list[str]) -> bool:
    return any(looks_numeric(cell) or _DATE.match(cell) for cell in row)


def without_row_names(table: pd.DataFrame) -> pd.DataFrame:
    """R and pandas write row names under an empty heading. They become the index."""
    names = table.iloc[:, 0]
    if table.columns[0] not in ROW_NAME_HEADINGS or not names.is_unique or names.hasnans:
        return table
    return table.iloc[:, 1:].set_axis(row_index(names))


def row_index(names: Iterable[object]) -> pd.Index:
    """Mere row numbers count from 0, whichever program wrote them."""
    index = pd.Index(names).rename(None)
    counting = pd.RangeIndex(len(index))
    return counting if index.equals(counting) or index.equals(counting + 1) else index
