"""Values in time columns that are not what they seem: placeholder dates, and dates as numbers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import warn
from .columns import rows_where
from .dates import name_the_format

_FIRST_YEAR, _LAST_YEAR = 1000, 2261
# The day zero of SPSS, SQL Server and Excel, and what databases enter for "no end". Unlike
# 9999-12-31 these could be real dates, so they are doubted only when far from all the others.
_PLACEHOLDERS = np.array(
    [
        *("1582-10-14", "1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"),
        *("2099-01-01", "2099-12-31", "2100-01-01", "2100-12-31", "2199-12-31", "2222-02-22"),
    ],
    dtype="datetime64[D]",
)
_FAR = np.timedelta64(3_652, "D")
# An origin beyond these is no age or calendar time in its unit, but fits a program's count of
# days or seconds: 1 January 2020 is 43831 to Excel, 21915 to Stata and SAS, and 18262 to R.
_LARGEST_ORIGIN = {"years": 3e3, "months": 3e3, "weeks": 1e4, "days": 1e7, "hours": 1e8}


def check_dates(columns: Sequence[pd.Series]) -> None:
    """A placeholder such as 9999-12-31 would give a subject thousands of years at risk."""
    days = [column.dt.tz_localize(None).to_numpy().astype("datetime64[D]") for column in columns]
    for column, column_days in zip(columns, days, strict=True):
        impossible = ((column.dt.year < _FIRST_YEAR) | (column.dt.year > _LAST_YEAR)).to_numpy()
        if impossible.any():
            raise ValueError(_about_placeholder(column, column_days, impossible))
        for placeholder in np.unique(column_days[np.isin(column_days, _PLACEHOLDERS)]):
            distances = np.abs(np.concatenate(days) - placeholder)
            if not ((distances > np.timedelta64(0, "D")) & (distances < _FAR)).any():
                warn(_about_placeholder(column, column_days, column_days == placeholder))


def _about_placeholder(column: pd.Series, days: NDArray, rows: NDArray) -> str:
    return (
        f"Column {column.name!r} has the date {days[rows][0]} in {rows_where(column, rows)}, which "
        "looks like a placeholder for an unknown date or an open end. Put the true date in its "
        "place: for a subject who is still followed, that of the last contact."
    )


def check_packed_dates(column: pd.Series, *, is_origin: bool) -> None:
    """The difference of 20200201 and 20200131 is not 70 days."""
    numbers = column.to_numpy()
    numbers = numbers[np.isfinite(numbers) & (numbers != 0)]
    if not len(numbers) or numbers.max() < 100_000 or (numbers % 1 != 0).any():
        return
    example = f"such as {numbers[0]:.0f}"
    fault = f"Column {column.name!r} seems to hold dates written as numbers, {example}."
    if _mostly(_is_year(numbers // 10_000) & _is_day_and_month(numbers % 10_000)):
        remedy = name_the_format("%Y%m%d").replace(" if the day comes first", "")
    elif _mostly(_is_year(numbers % 10_000) & _is_day_and_month(numbers // 10_000)):
        remedy = name_the_format("%d%m%Y")
    else:
        year_first, year_last = numbers % 10_000, numbers // 100
        short = _is_day_and_month(year_first) | _is_day_and_month(year_last)
        # Six digits fit some date by chance too often for an error.
        if is_origin and (short & (numbers < 1_000_000)).all():
            warn(f"{fault} {name_the_format('%d%m%y')}")
        return
    if is_origin:
        raise ValueError(f"{fault} {remedy}")
    warn(f"{fault} {remedy}")


def _mostly(fits: NDArray) -> bool:
    """A few cells may hold a placeholder such as 99999999."""
    return bool(fits.mean() >= 2 / 3)


def _is_year(numbers: NDArray) -> NDArray:
    return (numbers >= 1800) & (numbers <= 2100)


def _is_day_and_month(numbers: NDArray) -> NDArray:
    """Whether four digits are a day and a month, in either order."""
    pair = np.divmod(numbers, 100)
    smaller, larger = np.minimum(*pair), np.maximum(*pair)
    return (smaller >= 1) & (smaller <= 12) & (larger <= 31)


def check_serial_dates(origin: pd.Series, unit: str) -> None:
    """Numbers are never converted, so counts of days would be reported as so many years."""
    if origin.notna().any() and origin.median() > _LARGEST_ORIGIN.get(unit, np.inf):
        is_days = origin.median() < 1e7
        source = "origin=" if origin.name is None else f"Column {origin.name!r}"
        remedy = "time_unit='days'" if is_days else "time_unit='seconds', if they count seconds"
        warn(
            f"{source} has values such as {origin.dropna().iloc[0]:.12g}, which look like the "
            "serial numbers that spreadsheets and statistical programs keep for dates. Numbers are "
            f"not converted, so their differences are taken as {unit}. Save the columns as dates, "
            f"or pass {remedy}."
        )
