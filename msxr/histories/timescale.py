"""Numbers, dates and durations as times on one scale."""

import datetime
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import listed
from ..tables import columns
from ..tables.dates import as_dates

UNSPECIFIED = "unspecified"
_DAY = 86_400.0
_SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3_600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}


def check_time_unit(time_unit: Any) -> None:
    if not isinstance(time_unit, str) or not time_unit.strip():
        raise TypeError(f"time_unit= takes a word such as 'days', not {time_unit!r}.")


class Timescale:
    """Reads a table's time columns as float64, in ``unit`` and counted from the origin."""

    def __init__(
        self, table: pd.DataFrame, times: Iterable[Any], origin: Any, time_unit: str, id: Any = None
    ) -> None:
        check_time_unit(time_unit)
        times = [header for header in times if header is not None]
        named = isinstance(origin, str) and columns.folded(origin) in map(columns.folded, table)
        self.headers = [columns.find(table, origin, "origin")] if named else []  # used up here
        self._columns = as_dates({header: table[header] for header in [*times, *self.headers]})
        self.unit = time_unit
        if time_unit == UNSPECIFIED and any(c.dtype.kind in "mM" for c in self._columns.values()):
            self.unit = "days"
        if named:
            self._origin = self._own_origins(table, id, is_time=self.headers[0] in times)
        else:
            self._origin = None if origin is None else _common_origin(origin, table)

    def _own_origins(self, table: pd.DataFrame, id: Any, *, is_time: bool) -> pd.Series:
        """Each subject's origin. If the column is one of the times, its earliest value."""
        origin = self._columns[self.headers[0]]
        if origin.dtype.kind not in "mM":
            origin = pd.Series(columns.numbers(origin), index=origin.index, name=origin.name)
            _refuse_packed_dates(origin)
        if id is None:
            return origin
        earliest = origin.groupby(pd.factorize(table[id])[0]).transform("min")
        if not is_time and (later := origin > earliest).any():
            raise ValueError(
                f"A subject has one origin, but column {origin.name!r} changes in "
                f"{columns.rows_where(origin, later)}."
            )
        return earliest

    def read(self, header: Any) -> NDArray:
        column = self._columns[header]
        if column.dtype.kind == "M" and self._origin is None:
            raise ValueError(
                f"Column {header!r} holds dates. Say when time 0 is with origin=: a column with "
                "each subject's own date, such as that of diagnosis, or one date for everyone."
            )
        if column.isna().all():
            return np.full(len(column), np.nan)
        if column.dtype.kind not in "mM":
            column = pd.Series(columns.numbers(column), index=column.index)
        if self._origin is not None:
            if _kind(column) != _kind(self._origin):
                raise ValueError(
                    f"Column {header!r} holds {_kind(column)}, but origin= gives "
                    f"{_kind(self._origin)}. Make them the same kind."
                )
            column = column - self._origin
        if column.dtype.kind != "m":
            return column.to_numpy(dtype=np.float64)
        return column.dt.total_seconds().to_numpy(np.float64, na_value=np.nan) / self._seconds()

    def _seconds(self) -> float:
        unit = columns.folded(self.unit).removesuffix("s") + "s"
        if unit not in _SECONDS:
            raise ValueError(
                f"Dates and durations cannot be counted in time_unit={self.unit!r}. "
                f"Choose from {listed(_SECONDS)}."
            )
        return _SECONDS[unit]


def _refuse_packed_dates(origin: pd.Series) -> None:
    """The difference of 20200201 and 20200131 is not 70 days."""
    if origin.between(18000101, 21001231).all() and (origin % 10_000).between(101, 1231).all():
        raise ValueError(
            f"Column {origin.name!r} seems to hold dates written as numbers, such as 20200131. "
            "Convert the time columns with pandas.to_datetime(column, format='%Y%m%d')."
        )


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
    return pd.Series(pd.Timestamp(date), index=table.index)
