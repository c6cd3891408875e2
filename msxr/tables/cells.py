"""From a grid of text or spreadsheet cells to a table with typed columns."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, warn
from .columns import folded, means_censored, rows_where

MISSING_WORDS = ["", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"]
_GROUPS = " \u00a0\u202f\u2009'’"
_NUMBER = {  # by decimal mark
    mark: re.compile(
        rf"[+\-−]?((\d+|[1-9]\d{{0,2}}([{other}{_GROUPS}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
# Leading zeros, or more digits than a float holds: an identifier, not a quantity.
_CODE = r"0\d+|\d{16,}"


def looks_numeric(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def header_position(rows: Sequence[Sequence[Any]], name: str) -> int:
    """Which of the first rows holds the headings. Those above it are titles, with fewer cells."""
    filled = [[text for cell in row if (text := str(cell).strip())] for row in rows]
    if not any(filled):
        raise ValueError(f"{name} is empty.")
    most = max(map(len, filled))
    wordy = [not any(map(looks_numeric, row)) for row in filled]
    for position, row in enumerate(filled):
        below = position + 1
        # Row names have no heading, which leaves the header one cell short.
        cells = len(row) + (bool(row) and not str(rows[position][0]).strip())
        fuller = below < len(filled) and len(filled[below]) > cells and wordy[below]
        remark = row and row[0].startswith("#") and below < len(filled) and wordy[below]
        if 2 * len(row) > most and not fuller and not remark:
            break
    if 2 * sum(map(looks_numeric, row)) > len(row):
        raise ValueError(f"{name} has no row of column names: its table begins {listed(row)}.")
    return position


def table_of(
    grid: pd.DataFrame,
    name: str,
    *,
    decimal: str | None,
    text: list[str],
    continental: bool = False,
) -> pd.DataFrame:
    """Type the columns of a grid. In a ``continental`` file, 1.234 may well mean 1234."""
    headings = [heading(text) for text in grid.columns]
    found = [_cleaned(grid.iloc[:, position]) for position in range(len(headings))]
    filled = np.any([column.notna().to_numpy() for column in found], axis=0)
    found = [column[filled].reset_index(drop=True).infer_objects() for column in found]
    written = {_loosely(name) for name in text}
    marks = [
        None if _loosely(title) in written and not _counts(column) else _decimal_marks(column)
        for title, column in zip(headings, found, strict=True)
    ]
    shown = {next(iter(own)) for own in marks if own is not None and len(own) == 1}
    typed = []
    for position, (title, column, own) in enumerate(zip(headings, found, marks, strict=True)):
        if not title and column.isna().all():
            continue
        if own is not None:
            mark = decimal or _decimal_mark(column, own, shown, continental, f"{name}, {title!r}")
            column = _numbers(column, mark)
        elif column.dtype.kind == "O" and _loosely(title) not in written:
            _warn_of_words(column, f"{name}, {title!r}")
        typed.append(_truths(column).rename(title or f"column {position + 1}"))
    table = pd.concat(typed, axis=1)
    return _without_row_names(table) if headings[0] in ("", "Unnamed: 0") else table


def _loosely(name: str) -> str:
    return re.sub("[ ._]", " ", folded(name))


def _counts(column: pd.Series) -> bool:
    """Whether every cell is a plain whole number, which loses nothing by being read as one."""
    return bool(column.dropna().astype(str).str.fullmatch(r"-?\d+(\.0)?|\de\+\d\d").all())


def heading(text: Any) -> str:
    return " ".join(str(text).replace("\ufeff", "").split())


def _cleaned(column: pd.Series) -> pd.Series:
    """Text without stray spaces, unless every cell has a type of its own, as in a workbook."""
    if pd.api.types.infer_dtype(column) != "string":
        blank = column.map(lambda cell: isinstance(cell, str) and cell.strip() in MISSING_WORDS)
        column = pd.Series(np.where(blank, np.nan, column.to_numpy(object)), dtype=object)
        if column.infer_objects().dtype.kind != "O":
            return column
        column = column.map(str, na_action="ignore")
    column = column.str.strip()
    return column.mask(column.isin(MISSING_WORDS))


def _decimal_marks(column: pd.Series) -> set[str] | None:
    """The decimal marks under which a text column is numeric, or None if it is not."""
    if column.dtype.kind != "O":
        return None
    text = column.dropna()
    if len(text) and not looks_numeric(text.iloc[0]) and text.iloc[0].lower().lstrip("-") != "inf":
        return None
    if text.str.fullmatch(_CODE).any():
        return None
    text = text[~text.str.lower().isin(["inf", "-inf"])]
    marks = {mark for mark, pattern in _NUMBER.items() if _all_match(text, pattern)}
    return marks or None


def _all_match(text: pd.Series, pattern: re.Pattern[str]) -> bool:
    # The short look first saves a pass over a long column under the wrong mark.
    return all(part.str.fullmatch(pattern.pattern).all() for part in (text.iloc[:100], text))


def _decimal_mark(
    column: pd.Series, own: set[str], shown: set[str], continental: bool, where: str
) -> str:
    """The column's own evidence decides, then that of the other columns."""
    if len(own) == 1:
        return next(iter(own))
    marked = column[column.str.contains("[.,]", na=False)]
    if not len(marked):
        return "."
    if len(shown) == 1 and (continental or shown == {"."} or "," in marked.iloc[0]):
        return next(iter(shown))
    if continental or "," in shown or marked.str.contains(",").any():
        raise ValueError(
            f"{where}: in {marked.iloc[0]!r} the mark could separate decimals or thousands. "
            "Name the decimal mark, with read_table(path, decimal=',') or decimal='.'."
        )
    return "."


def _numbers(column: pd.Series, mark: str) -> pd.Series:
    text = column
    if mark == "," or text.str.contains(f"[,−{_GROUPS}]", na=False).any():
        odd = text.dropna()[lambda cells: ~cells.str.fullmatch(_NUMBER[mark].pattern + "|-?[iI]nf")]
        if len(odd):
            raise ValueError(f"{odd.iloc[0]!r} is not a number with decimal={mark!r}.")
        grouping = f"[{_GROUPS}{'.' if mark == ',' else ','}]"
        text = (
            text.str.replace(grouping, "", regex=True).str.replace("−", "-").str.replace(",", ".")
        )
    values = text.astype(np.float64)
    whole = values.notna().all() and not text.str.contains("[.eEnN]").any()
    return values.astype(np.int64) if whole else values


def _warn_of_words(column: pd.Series, where: str) -> None:
    """One word makes text of a numeric column, and a model would take that for a factor."""
    text = column.dropna()
    pattern = "|".join(f"(?:{number.pattern})" for number in _NUMBER.values())
    if not text.iloc[:100].str.fullmatch(pattern).any():
        return
    numeric = text.str.fullmatch(pattern).astype(bool)
    words = text[~numeric]
    if (
        text.str.fullmatch(_CODE).any()
        or text[numeric].nunique() < 3
        or 3 * len(words) > numeric.sum()
    ):
        return
    if not len(words):
        warn(f"{where} stays text, as it has decimal points and decimal commas. Use one of them.")
    elif not all(map(means_censored, words.unique())):
        warn(
            f"{where} stays text, as it has {listed(words.unique(), most=5)} among its numbers, "
            f"in {rows_where(text, ~numeric)}. If it is numeric, correct or empty those cells."
        )


def _truths(column: pd.Series) -> pd.Series:
    first = column.first_valid_index()
    if first is None or str(column[first]).lower() not in ("true", "false"):
        return column
    words = column.map(lambda cell: str(cell).lower(), na_action="ignore")
    if not words.dropna().isin(["true", "false"]).all():
        return column
    truths = words == "true"
    return truths.astype("boolean").mask(words.isna()) if words.hasnans else truths


def _without_row_names(table: pd.DataFrame) -> pd.DataFrame:
    """R and pandas write row names under an empty heading. Mere row numbers are dropped."""
    names = table.iloc[:, 0]
    if table.columns[0] not in ("column 1", "Unnamed: 0") or not names.is_unique or names.hasnans:
        return table
    return table.iloc[:, 1:].set_axis(row_index(names))


def row_index(names: Iterable[Any]) -> pd.Index:
    index = pd.Index(names).rename(None)
    counting = pd.RangeIndex(len(index))
    return counting if index.equals(counting) or index.equals(counting + 1) else index
