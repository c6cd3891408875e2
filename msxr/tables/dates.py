"""Recognising dates in time columns, without guessing the order of day and month."""

import datetime
import re
from typing import Any

import pandas as pd

from .._messages import listed
from .columns import is_blank, rows_where

_CLOCK = r"([ T:]\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(r"\d{4}([-/.])\d{1,2}\1\d{1,2}" + _CLOCK)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4})" + _CLOCK)
_NAMED_MONTH = re.compile(
    r"(\d{1,2}[-/. ]*[a-z]{3,9}|[a-z]{3,9}\.? \d{1,2}(st|nd|rd|th)?[, ])[-/., ]*\d{4}" + _CLOCK,
    re.IGNORECASE,
)
_SHORT_YEAR = re.compile(r"\d{1,2}([-/.]?[a-z]{3}[-/.]?|[-/.]\d{1,2}[-/.])\d\d" + _CLOCK, re.I)
_DURATION = re.compile(r"-?\d+ days?( \+?\d\d:\d\d:\d\d(\.\d+)?)?")
_REMEDY = "Write dates as 2020-01-31, or convert the column with pandas.to_datetime and a format."


def as_dates(columns: dict[Any, pd.Series]) -> dict[Any, pd.Series]:
    """Convert the columns that hold dates or durations in any form, and leave the others."""
    samples = {header: _sample(column) for header, column in columns.items()}
    year_last = [
        columns[header]
        for header, sample in samples.items()
        if isinstance(sample, str) and _YEAR_LAST.fullmatch(sample)
    ]
    day_first = _is_day_first(year_last) if year_last else None
    return {
        header: _converted(column, samples[header], day_first) for header, column in columns.items()
    }


def _sample(column: pd.Series) -> Any:
    """The first filled cell, unless the column's type already says what it holds."""
    native = not isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind in "mM"
    if native or pd.api.types.is_numeric_dtype(column):
        return None
    filled = (cell.strip() if isinstance(cell, str) else cell for cell in column.dropna())
    return next((cell for cell in filled if cell != ""), None)


def _is_day_first(columns: list[pd.Series]) -> bool:
    cells = pd.concat([column.astype(object) for column in columns]).dropna().astype(str)
    parts = cells.drop_duplicates().str.strip().str.extract(_YEAR_LAST)[[0, 1]].astype(float)
    day_first, month_first = (parts > 12).any()
    if day_first == month_first:
        cause = (
            "Some put the day first and some the month"
            if day_first
            else "None shows whether the day or the month comes first"
        )
        raise ValueError(
            f"The dates in {listed(column.name for column in columns)}, such as {cells.iloc[0]!r}, "
            f"are ambiguous. {cause}. {_REMEDY}"
        )
    return bool(day_first)


def _converted(column: pd.Series, sample: Any, day_first: bool | None) -> pd.Series:
    if sample is None:
        return column
    cells = column.astype(object)
    if isinstance(sample, datetime.timedelta) or _DURATION.fullmatch(str(sample)):
        # A bare number would be read as nanoseconds.
        bare = pd.to_numeric(cells.astype(str), errors="coerce").notna()
        parsed = pd.to_timedelta(cells.mask(bare), errors="coerce")
    elif isinstance(sample, datetime.date) or any(
        pattern.fullmatch(str(sample)) for pattern in (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH)
    ):
        codes, distinct = pd.factorize(cells)
        parsed = _parsed([str(cell).strip() for cell in distinct], day_first, column.name)
        parsed = parsed.reindex(codes).set_axis(column.index)
    elif _SHORT_YEAR.fullmatch(str(sample)):
        raise ValueError(
            f"Column {column.name!r} has dates such as {sample!r}, whose century and order are "
            f"ambiguous. {_REMEDY}"
        )
    else:
        return column
    if (unread := parsed.isna().to_numpy() & ~is_blank(cells)).any():
        raise ValueError(
            f"Column {column.name!r} has {listed(cells[unread].unique(), most=5)} among its dates "
            f"or durations, in {rows_where(column, unread)}. {_REMEDY}"
        )
    return parsed.rename(column.name)


def _parsed(texts: list[str], day_first: bool | None, name: Any) -> pd.Series:
    """Only whole dates are parsed: pandas would complete "2020" or "May 2020" by itself."""
    whole = []
    for text in texts:
        if found := _YEAR_LAST.fullmatch(text):
            month, day = (found[2], found[1]) if day_first else (found[1], found[2])
            settled = day_first is not None and int(month) <= 12
            text = f"{found[3]}-{month}-{day}{found[4] or ''}" if settled else ""
        whole.append(text if _YEAR_FIRST.fullmatch(text) or _NAMED_MONTH.fullmatch(text) else None)
    zoned = {bool(re.search(r":\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d:?\d\d)$", t)) for t in whole if t}
    if len(zoned) > 1:
        raise ValueError(f"Column {name!r} has dates with a time zone and dates without one.")
    return pd.to_datetime(pd.Series(whole), format="mixed", errors="coerce", utc=True in zoned)
