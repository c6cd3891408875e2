"""Numbers, dates and durations as times on one scale."""

import datetime
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import listed
from ..tables import columns, declared, disguises
from ..tables.dates import as_dates
from ..tables.declared import DAY

UNSPECIFIED = "unspecified"
_SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3_600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}


def check_time_unit(time_unit: Any) -> None:
    if not isinstance(time_unit, str) or not time_unit.strip():
        raise TypeError(f"time_unit= takes a word such as 'days', not {time_unit!r}.")


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, however it is spelled; None for a word that is not known."""
    return _SECONDS.get(_plural(unit))


def known_seconds_in(unit: str) -> float:
    """As ``seconds_in``, for a unit in which something has to be counted."""
    if (seconds := seconds_in(unit)) is None:
        raise ValueError(
            f"Times cannot be converted to or from time_unit={unit!r}. Choose from "
            f"{listed(_SECONDS)}."
        )
    return seconds


class Timescale:
    """Reads a table's time columns as float64, in ``unit`` and counted from the origin.

    ``headers`` holds the column that gives the origin, if one does. It is then no covariate.
    """

    def __init__(
        self, table: pd.DataFrame, times: Iterable[Any], origin: Any, time_unit: str, id: Any = None
    ) -> None:
        check_time_unit(time_unit)
        times = [header for header in times if header is not None]
        self.headers = [columns.find(table, origin, "origin")] if _is_column(origin, table) else []
        time_columns = as_dates({header: table[header] for header in [*times, *self.headers]})
        time_columns = _without_periods(time_columns, has_own_origin=bool(self.headers))
        self._columns = {header: _typed(column) for header, column in time_columns.items()}
        self.unit = time_unit
        if time_unit == UNSPECIFIED and any(map(_has_unit, self._columns.values())):
            self.unit = "days"
        self._origin: pd.Series | None = None
        if self.headers:
            self._origin = self._subjects_origins(table, id, is_time=self.headers[0] in times)
        elif origin is not None:
            self._origin = _common_origin(origin, table)
        self._check_disguises()

    def _subjects_origins(self, table: pd.DataFrame, id: Any, *, is_time: bool) -> pd.Series:
        """Each subject's origin. If the column is one of the times, its earliest value."""
        origin = self._columns[self.headers[0]]
        if id is None:
            return origin
        earliest = origin.groupby(pd.factorize(table[id])[0]).transform("min")
        if not is_time and (later := origin > earliest).any():
            raise ValueError(
                f"A subject has one origin, but column {origin.name!r} changes in "
                f"{columns.rows_where(origin, later)}."
            )
        return earliest

    def _check_disguises(self) -> None:
        disguises.check_dates([c for c in self._columns.values() if c.dtype.kind == "M"])
        if self._origin is None:
            for column in self._columns.values():
                if not _has_unit(column):
                    disguises.check_packed_dates(column, is_origin=False)
        elif not _has_unit(self._origin):
            if self.headers:
                disguises.check_packed_dates(self._origin, is_origin=True)
            disguises.check_serial_dates(self._origin, _plural(self.unit))

    def read(self, header: Any) -> NDArray:
        column = self._columns[header]
        if column.dtype.kind == "M" and self._origin is None:
            raise ValueError(
                f"Column {header!r} holds dates. Say when time 0 is with origin=: a column with "
                "each subject's own date, such as that of diagnosis, or one date for everyone."
            )
        if column.isna().all():
            return np.full(len(column), np.nan)
        if self._origin is not None:
            column = _since(column, self._origin)
        if column.dtype.kind != "m":
            return column.to_numpy(dtype=np.float64)
        return column.to_numpy() / np.timedelta64(1, "s") / known_seconds_in(self.unit)


def _plural(unit: str) -> str:
    return columns.folded(unit).removesuffix("s") + "s"


def _is_column(origin: Any, table: pd.DataFrame) -> bool:
    return isinstance(origin, str) and columns.folded(origin) in map(columns.folded, table)


def _has_unit(column: pd.Series) -> bool:
    return column.dtype.kind in "mM"


def _typed(column: pd.Series) -> pd.Series:
    """Dates and durations as they are, and anything else as float64."""
    if _has_unit(column):
        return column
    if column.isna().all():
        return pd.Series(np.nan, index=column.index, name=column.name)
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.numpy_dtype == np.float32:
        column = column.astype("float32")  # Single precision is recognised by this name.
    return pd.Series(columns.numbers(column), index=column.index, name=column.name)


def _without_periods(
    time_columns: dict[Hashable, pd.Series], *, has_own_origin: bool
) -> dict[Hashable, pd.Series]:
    """Periods, such as the monthly dates of Stata, as the dates on which they begin."""
    periods = {
        header: column
        for header, column in time_columns.items()
        if isinstance(column.dtype, pd.PeriodDtype)
    }
    whole_months = pd.offsets.MonthEnd | pd.offsets.QuarterEnd | pd.offsets.YearEnd
    monthly = all(isinstance(column.dt.freq, whole_months) for column in periods.values())
    if not (has_own_origin and monthly and len(periods) == len(time_columns)):
        return time_columns | {header: column.dt.start_time for header, column in periods.items()}
    # From one month to another is a whole number of months, so here all are equally long.
    evenly_spaced = {}
    for header, column in periods.items():
        first = column.dt.asfreq("M", how="start")
        months = (12 * (first.dt.year - 1970) + first.dt.month - 1).where(column.notna())
        dates = declared.dates(months * _SECONDS["months"], "1970-01-01")
        evenly_spaced[header] = dates.set_axis(column.index).rename(column.name)
    return evenly_spaced


def _since(column: pd.Series, origin: pd.Series) -> pd.Series:
    kinds = {_kind(column), _kind(origin)}
    if kinds == {"dates", "dates with a time zone"}:
        # R's POSIXct gives a zone even to plain dates, which then all lie at its midnight.
        zoned = (column if column.dt.tz else origin).dt.tz_localize(None).dropna()
        if (zoned == zoned.dt.normalize()).all():
            return column.dt.tz_localize(None) - origin.dt.tz_localize(None)
    if len(kinds) > 1:
        raise ValueError(
            f"Column {column.name!r} holds {_kind(column)}, but origin= gives "
            f"{_kind(origin)}. Make them the same kind."
        )
    return column - origin


def _kind(column: pd.Series) -> str:
    if column.dtype.kind == "M":
        return "dates" if column.dt.tz is None else "dates with a time zone"
    return "durations" if column.dtype.kind == "m" else "numbers"


def _common_origin(origin: Any, table: pd.DataFrame) -> pd.Series:
    if isinstance(origin, Real):
        return pd.Series(float(origin), index=table.index)
    try:
        date = datetime.datetime.fromisoformat(origin) if isinstance(origin, str) else origin
    except ValueError:
        date = None
    if not isinstance(date, datetime.date | np.datetime64):
        raise ValueError(
            f"origin={origin!r} is neither a date, such as '2020-01-31', nor one of the columns "
            f"{listed(table.columns, most=30)}."
        )
    return pd.Series(pd.Timestamp(date).as_unit("us"), index=table.index)
