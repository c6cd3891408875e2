"""Recognising dates in time columns, without guessing the order of day and month."""

import datetime
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, warn
from .columns import is_blank, rows_where
from .date_forms import (
    DURATION,
    SHORT_YEAR,
    YEAR_FIRST,
    YEAR_LAST,
    format_like,
    match_date,
    parse_date,
)
from .declared import since_midnight

_REWRITE = "Write dates as 2020-01-31"


def name_the_format(example: str) -> str:
    """The remedy for dates that cannot be recognised, with a format of the right shape."""
    return (
        f"{_REWRITE}, or give their format, as in read_table(path, date_format={example!r}) if the "
        "day comes first. In a DataFrame, convert them with pandas.to_datetime and that format."
    )


def as_dates(columns: dict[Hashable, pd.Series]) -> dict[Hashable, pd.Series]:
    """Convert the columns that hold dates or durations in any form, and leave the others."""
    columns = {header: _without_wrapping(column) for header, column in columns.items()}
    samples = {header: _first_cell(column) for header, column in columns.items()}
    texts = {
        header: _distinct_texts(column)
        for header, column in columns.items()
        if isinstance(samples[header], datetime.date) or match_date(str(samples[header]))
    }
    day_first = _is_day_first({header: cells for header, (_, cells) in texts.items()})
    converted = {}
    for header, column in columns.items():
        sample = samples[header]
        if header in texts:
            converted[header] = _from_dates(column, *texts[header], day_first)
        elif isinstance(sample, datetime.timedelta | datetime.time) or _is_duration(sample):
            converted[header] = _from_durations(column)
        elif SHORT_YEAR.fullmatch(str(sample)):
            raise ValueError(
                f"Column {column.name!r} has dates such as {sample!r}, whose century and order are "
                f"ambiguous. {name_the_format(format_like(sample))}"
            )
        else:
            converted[header] = column
    _warn_of_swapped_columns(columns, [cell for _, cells in texts.values() for cell in cells])
    return converted


def _without_wrapping(column: pd.Series) -> pd.Series:
    """Dates and durations in NumPy's types and in microseconds, whatever held them."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "mM":
        column = column.astype(column.cat.categories.dtype)
    if column.dtype.kind not in "mM":
        return column
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        values = pyarrow.array(column).to_pandas(date_as_object=False)
        column = values.set_axis(column.index).rename(column.name)
    return column if column.dtype.kind == "m" else column.dt.as_unit("us")


def _first_cell(column: pd.Series) -> Any:
    """The first filled cell, unless the column's type already says what it holds."""
    is_typed = column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)
    if is_typed or pd.api.types.is_numeric_dtype(column):
        return None
    cells = (cell.strip() if isinstance(cell, str) else cell for cell in column.dropna())
    return next((cell for cell in cells if cell != ""), None)


def _is_duration(cell: Any) -> bool:
    return DURATION.fullmatch(str(cell)) is not None


def _distinct_texts(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the distinct cells, and those cells as text."""
    codes, cells = pd.factorize(column.to_numpy(object))
    return codes, [str(cell).strip() for cell in cells]


def _is_day_first(texts: dict[Hashable, list[str]]) -> bool | None:
    """The order in dates such as 03/04/2020, or None if no column begins with such a date."""
    headers = [
        header
        for header, cells in texts.items()
        if YEAR_LAST.fullmatch(next(cell for cell in cells if cell))
    ]
    matches = [m for cells in texts.values() for cell in cells if (m := YEAR_LAST.fullmatch(cell))]
    day_first = any(int(match["first"]) > 12 for match in matches)
    month_first = any(int(match["next"]) > 12 for match in matches)
    if day_first != month_first:
        return day_first
    if not headers:
        return None  # They are strays among other dates, and are reported as such.
    example = matches[0][0]
    if day_first:
        cause = f"Some put the day first and some the month. {_REWRITE}."
    else:
        remedy = name_the_format(format_like(example))
        cause = f"None shows whether the day or the month comes first. {remedy}"
    raise ValueError(f"The dates in {listed(headers)}, such as {example!r}, are ambiguous. {cause}")


def _as_column(
    column: pd.Series, codes: np.ndarray, dates: Sequence[datetime.datetime | None]
) -> pd.Series:
    """The distinct dates of a column, put back in its rows. Those with a zone become UTC."""
    zoned = {date.tzinfo is not None for date in dates if date is not None}
    if len(zoned) > 1:
        raise ValueError(
            f"Column {column.name!r} has dates with a time zone and dates without one. "
            "Give a zone to all of them or to none."
        )
    clocks = [date and date.replace(tzinfo=None) for date in dates]
    values = np.array([*clocks, None], dtype="datetime64[us]")
    if True not in zoned:
        return pd.Series(values[codes], index=column.index, name=column.name)
    values -= np.array([*(date and date.utcoffset() for date in dates), None], "timedelta64[us]")
    return pd.Series(values[codes], index=column.index, name=column.name).dt.tz_localize("UTC")


def _from_dates(
    column: pd.Series, codes: np.ndarray, texts: list[str], day_first: bool | None
) -> pd.Series:
    dates = [parse_date(text, day_first) for text in texts]
    parsed = _as_column(column, codes, dates)
    _refuse_unread(column, parsed)
    left_as_text = [text for text in texts if YEAR_LAST.fullmatch(text)]
    others = [
        date
        for text, date in zip(texts, dates, strict=True)
        if date is not None and YEAR_FIRST.fullmatch(text)
    ]
    if left_as_text and _may_be_swapped(others):
        raise ValueError(
            f"Column {column.name!r} has text such as {left_as_text[0]!r} beside converted dates "
            f"such as {others[0]:%Y-%m-%d}, none after the 12th of a month. A spreadsheet that "
            "expects the other order converts just those, and swaps their day and month. Go back "
            f"to the source and import the column as text. {_REWRITE} if they are right."
        )
    return parsed


def _may_be_swapped(dates: Sequence[datetime.datetime]) -> bool:
    return all(date.day <= 12 for date in dates) and any(date.day != date.month for date in dates)


def _warn_of_swapped_columns(columns: dict[Hashable, pd.Series], texts: list[str]) -> None:
    """In a short table a spreadsheet may convert all of one column, and none of another."""
    matches = [match for text in texts if (match := YEAR_LAST.fullmatch(text))]
    if not matches or any(int(m["first"]) <= 12 and int(m["next"]) <= 12 for m in matches):
        return
    for column in columns.values():
        if column.dtype.kind == "M" and _may_be_swapped(column.dropna().unique()):
            warn(
                f"Column {column.name!r} holds converted dates, none after the 12th of a month, "
                f"while later days such as {matches[0][0]!r} are still text. Check that a "
                "spreadsheet has not swapped their day and month."
            )


def _from_durations(column: pd.Series) -> pd.Series:
    cells = column.astype(object).map(
        lambda cell: since_midnight(cell) if isinstance(cell, datetime.time) else cell
    )
    # A bare number would be read as nanoseconds.
    bare = pd.to_numeric(cells.astype(str), errors="coerce").notna()
    parsed = pd.to_timedelta(cells.mask(bare), errors="coerce").rename(column.name)
    _refuse_unread(column, parsed)
    return parsed


def _refuse_unread(column: pd.Series, parsed: pd.Series) -> None:
    unread = parsed.isna().to_numpy(copy=True)
    unread[unread] = ~is_blank(column[unread].astype(object))
    if unread.any():
        raise ValueError(
            f"Column {column.name!r} has {listed(column[unread].unique(), most=5)} among its dates "
            f"or durations, in {rows_where(column, unread)}. Correct those cells. {_REWRITE}."
        )


def with_date_format(column: pd.Series, date_format: str) -> pd.Series:
    """The column as dates, if it is written in the format. Any other column is left alone."""
    is_packed = re.fullmatch("(%[dmYy])+", date_format) is not None
    if column.dtype.kind != "O" and not (is_packed and column.dtype.kind in "iuf"):
        return column
    width = len(datetime.date(2000, 1, 1).strftime(date_format))

    def parsed(cell: Any) -> datetime.datetime | None:
        text = str(cell).strip()
        if is_packed:
            # As a number, 01022020 has lost its first zero. strptime would accept even less.
            text = text.removesuffix(".0")
            text = text.zfill(width) if len(text) == width - 1 else text
            if len(text) != width:
                return None
        try:
            return datetime.datetime.strptime(text, date_format)
        except ValueError:
            return None

    if not any(parsed(cell) for cell in column.dropna().iloc[:100]):
        return column
    codes, cells = pd.factorize(column.to_numpy(object))
    dates = _as_column(column, codes, [parsed(cell) for cell in cells])
    unread = dates.isna() & column.notna()
    if not unread.any():
        return dates
    if unread.sum() <= dates.notna().sum():
        warn(
            f"Column {column.name!r} is not read as dates, as "
            f"{listed(column[unread].unique(), most=5)} in {rows_where(column, unread)} does not "
            f"fit the format {date_format!r}. Correct those cells."
        )
    return column
