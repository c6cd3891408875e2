"""R's data frames. Each column keeps the meaning of its class, or a warning says that it cannot."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listed, warn
from . import declared
from .declared import DAY, ValueLabels
from .failures import choose_table
from .options import ReadOptions
from .r_objects import RValue, load_objects

SUFFIXES = (".rds", ".rda", ".rdata")
_EPOCH = "1970-01-01"
_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": DAY, "weeks": 7 * DAY}
_VECTORS = ("LGL", "INT", "REAL", "STR")
# The values of these classes mean just what they say.
_PLAIN_CLASSES = frozenset(
    {"AsIs", "array", "basis", "character", "glue", "haven_labelled", "integer", "labelled"}
    | {"logical", "matrix", "noquote", "numeric", "poly", "table", "ts", "yearmon", "yearqtr"}
)


class _UnusableColumn(Exception):
    """A column has no counterpart in a table. The message says what it holds."""


def read_r(path: Path, options: ReadOptions) -> pd.DataFrame:
    objects = load_objects(path, options.encoding)
    frames = {name: value for name, value in objects.items() if _is_frame(value)}
    widths = {name: len(frame.words("names")) for name, frame in frames.items()}
    frame = frames[choose_table(widths, options.name, path.name)]
    columns, labels = [], {}
    for name, vector in zip(frame.words("names"), frame.items(), strict=True):
        try:
            columns += list(_columns(name, vector))
        except _UnusableColumn as contents:
            warn(f"Column {name!r} of {path.name} is left out, as it holds {contents}.")
            continue
        if meanings := _value_labels(vector):
            labels[name] = meanings
    if not columns:
        raise ValueError(f"{path.name} holds no table.")
    table = pd.concat(columns, axis=1)
    table = declared.plain_table(table.set_axis(_row_names(frame, len(table))), options, labels)
    if transitions := _transition_matrix(frame):
        table.attrs["trans"] = transitions
    return table


def _is_frame(value: RValue) -> bool:
    return value.kind == "VEC" and "data.frame" in value.words("class")


def _row_names(frame: RValue, length: int) -> pd.Index:
    names = frame.attribute("row.names")
    if names is not None and names.kind == "STR":
        return pd.Index(names.texts())
    # R saves the row names 1 to n as the pair (NA, n).
    if names is None or len(names.numbers()) != length or np.isnan(names.numbers()).any():
        return pd.RangeIndex(length)
    return pd.Index(names.numbers().astype(np.int64))


def _transition_matrix(frame: RValue) -> dict[str, Any] | None:
    """The states and transitions that mstate records beside its rows, with states from 0."""
    matrix = frame.attribute("trans")
    if matrix is None or matrix.kind not in ("INT", "REAL") or len(_shape(matrix)) != 2:
        return None
    numbers = matrix.numbers().reshape(_shape(matrix), order="F")
    return {
        "states": _dimension_names(matrix, 0),
        "transitions": [tuple(pair) for pair in np.argwhere(numbers > 0).tolist()],
    }


def _shape(vector: RValue) -> list[int]:
    shape = vector.attribute("dim")
    return [] if shape is None else shape.numbers().astype(int).tolist()


def _dimension_names(matrix: RValue, axis: int) -> list[str]:
    names = matrix.attribute("dimnames")
    if names is not None and names.items()[axis].kind == "STR":
        return [name or str(n) for n, name in enumerate(names.items()[axis].texts(), start=1)]
    return [str(number + 1) for number in range(_shape(matrix)[axis])]


def _columns(name: str, vector: RValue) -> Iterator[pd.Series]:
    """A matrix or a nested frame gives several columns, named as R's write.csv names them."""
    shape = _shape(vector)
    if _is_frame(vector):
        for part, nested in zip(vector.words("names"), vector.items(), strict=True):
            yield from _columns(f"{name}.{part}", nested)
    elif "Surv" in vector.words("class"):
        yield from _survival_columns(name, vector)
    elif len(shape) > 2:
        raise _UnusableColumn("an array")
    elif len(shape) == 2 and shape[1] != 1:
        values = _column(name, vector)
        for number, part in enumerate(_dimension_names(vector, 1)):
            rows = values.iloc[number * shape[0] : (number + 1) * shape[0]]
            yield rows.reset_index(drop=True).rename(f"{name}.{part}")
    else:
        yield _column(name, vector).rename(name)


def _survival_columns(name: str, vector: RValue) -> Iterator[pd.Series]:
    (kind,) = vector.words("type") or ["right"]
    if kind not in ("right", "counting", "mright", "mcounting"):
        raise _UnusableColumn(f"{kind}-censored times, whose status would be misread")
    values = vector.numbers().reshape(_shape(vector), order="F")
    *times, status = _dimension_names(vector, 1)
    for number, part in enumerate(times):
        yield pd.Series(values[:, number], name=f"{name}.{part}")
    if causes := vector.words("states"):
        codes = np.nan_to_num(values[:, -1], nan=-1).astype(int)
        outcome = pd.Categorical.from_codes(codes, ["censored", *causes])
        yield pd.Series(outcome, name=f"{name}.{status}")
    else:
        yield pd.Series(values[:, -1], name=f"{name}.{status}").astype("Int64")


def _column(name: str, vector: RValue) -> pd.Series:
    classes = set(vector.words("class"))
    if "POSIXlt" in classes:
        return _from_calendar_fields(vector)
    if vector.kind == "VEC":
        return _from_list(name, vector)
    if vector.kind not in _VECTORS:
        raise _UnusableColumn("neither real numbers nor text")
    if "factor" in classes:
        return _from_factor(vector)
    if "integer64" in classes:
        integers = vector.bits()
        return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
    if vector.kind != "STR" and (times := _from_times(vector, classes)) is not None:
        return times
    if classes and not classes & _PLAIN_CLASSES:
        warn(
            f"Column {name!r} has the R class {listed(vector.words('class'))}, and is read as its "
            "bare values. Check that they mean what you expect."
        )
    return _without_declared_missing(_bare(vector), vector)


def _bare(vector: RValue) -> pd.Series:
    if vector.kind == "STR":
        return pd.Series(vector.texts(), dtype=object)
    numbers = vector.numbers()
    if vector.attribute("format.stata"):  # haven read it from Stata, where floats are the default.
        numbers = declared.as_typed_in(numbers)
    return pd.Series(numbers).astype({"LGL": "boolean", "INT": "Int64"}.get(vector.kind, "float64"))


def _from_factor(vector: RValue) -> pd.Series:
    # A level may itself be NA, as addNA makes it.
    levels = vector.words("levels")
    categories = pd.Index([level for level in dict.fromkeys(levels) if level])
    positions = np.append(categories.get_indexer(levels), -1)
    codes = positions[np.nan_to_num(vector.numbers()).astype(int) - 1]
    ordered = "ordered" in vector.words("class")
    return pd.Series(pd.Categorical.from_codes(codes, categories, ordered=ordered))


def _from_times(vector: RValue, classes: set[str]) -> pd.Series | None:
    """The dates or durations of base R and of the usual packages, or None for other classes."""
    numbers = vector.numbers()
    if "Date" in classes:
        return declared.dates(numbers * DAY, _EPOCH)
    if "POSIXct" in classes:
        instants = declared.dates(numbers, _EPOCH).dt.tz_localize("UTC")
        # Without a known zone the instants are still right, and are shown in UTC.
        with suppress(LookupError, ValueError):
            return instants.dt.tz_convert(vector.words("tzone")[0] or "UTC")
        return instants
    if "difftime" in classes:
        return declared.durations(numbers * _SECONDS[vector.words("units")[0]])
    if classes & {"Duration", "Interval", "ITime"}:  # These are lubridate's and data.table's.
        return declared.durations(numbers)
    if "Period" in classes:
        raise _UnusableColumn("lubridate's periods, which have no fixed length")
    if "date" in classes:  # Older data sets of the survival package have this class.
        return declared.dates(numbers * DAY, "1960-01-01")
    if "dates" in classes:  # chron records its origin as month, day and year.
        origin = vector.attribute("origin")
        month, day, year = origin.numbers().astype(int) if origin else (1, 1, 1970)
        return declared.dates(numbers * DAY, f"{year:04}-{month:02}-{day:02}")
    return declared.durations(numbers * DAY) if "times" in classes else None


def _from_calendar_fields(vector: RValue) -> pd.Series:
    """A POSIXlt, as the dates and times that its clock shows."""
    second, minute, hour, day, month, year = (part.numbers() for part in vector.items()[:6])
    months = np.nan_to_num(12 * (year - 70) + month).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    return declared.dates(days * DAY + hour * 3_600 + minute * 60 + second, _EPOCH)


def _from_list(name: str, vector: RValue) -> pd.Series:
    """A list with one value in each row is an ordinary column."""
    cells = []
    for item in vector.items():
        values = [] if item.kind == "NILVALUE" else _column(name, item).tolist()
        if len(values) > 1 or item.kind == "VEC":
            raise _UnusableColumn("a list with several values in a row")
        cells.append(values[0] if values and not pd.isna(values[0]) else np.nan)
    return pd.Series(cells, dtype=object).infer_objects()


def _without_declared_missing(column: pd.Series, vector: RValue) -> pd.Series:
    """haven keeps the codes that SPSS declares missing, and lists them in attributes."""
    if codes := vector.attribute("na_values"):
        column = column.mask(column.isin(_bare(codes).dropna().tolist()))
    if (limits := vector.attribute("na_range")) and vector.kind != "STR":
        low, high = limits.numbers()
        column = column.mask((vector.numbers() >= low) & (vector.numbers() <= high))
    return column


def _value_labels(vector: RValue) -> ValueLabels:
    """Labels as haven keeps them, or as foreign's read.spss does."""
    codes = vector.attribute("labels") or vector.attribute("value.labels")
    if codes is None or codes.kind not in _VECTORS or "factor" in vector.words("class"):
        return {}
    return dict(zip(_bare(codes).tolist(), codes.words("names"), strict=False))
