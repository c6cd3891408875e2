"""What files with typed columns declare about them: labels, dates and single precision."""

import datetime
import decimal
import unicodedata
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from .._messages import listed, warn
from .headings import heading, row_index
from .options import ReadOptions

ValueLabels: TypeAlias = Mapping[float | str, str]

DAY = 86_400
_LARGEST_EXACT_FLOAT = 2**53
# About 30,000 years. Microseconds, the unit of all dates here, overflow at ten times as much.
_MOST_SECONDS = 1e12


def durations(seconds: ArrayLike) -> pd.Series:
    """Seconds as durations. pandas 2 would use nanoseconds, which end after 292 years."""
    seconds = np.asarray(seconds, dtype=np.float64)
    known = np.isfinite(seconds)
    whole, fraction = np.divmod(np.clip(seconds[known], -_MOST_SECONDS, _MOST_SECONDS), 1)
    result = np.full(len(seconds), np.timedelta64("NaT", "us"))
    result[known] = whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)
    return pd.Series(result)


def dates(seconds: ArrayLike, epoch: str) -> pd.Series:
    """Seconds since a program's own day zero, as dates."""
    return pd.Series(np.datetime64(epoch, "us") + durations(seconds).to_numpy())


def since_midnight(time: datetime.time) -> datetime.timedelta:
    return (
        datetime.datetime.combine(datetime.date.min, time.replace(tzinfo=None))
        - datetime.datetime.min
    )


def as_typed_in(values: ArrayLike) -> NDArray:
    """Give each number that passed through single precision the decimal that was typed in.

    Stored in 32 bits, 1.1 becomes 1.10000002, which lies after a requested time of 1.1. Each value
    is judged by itself, so a column that was copied into double precision keeps its ties.
    """
    result = np.array(values, dtype=np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        single = result.astype(np.float32)
        # Whole numbers, and fractions down to sixteenths, were stored exactly.
        rounded = np.isfinite(result) & (single == result) & (result * 16 % 1 != 0)
    distinct, codes = np.unique(single[rounded], return_inverse=True)
    result[rounded] = distinct.astype(str).astype(np.float64)[codes]
    return result


def clean_labels(labels: ValueLabels) -> dict[float | str, str]:
    """The labels that say something, with whole codes as integers."""
    cleaned: dict[float | str, str] = {}
    for code, label in labels.items():
        if not pd.isna(code) and isinstance(label, str) and label.strip():
            is_whole = isinstance(code, float) and code.is_integer()
            cleaned[int(code) if is_whole else code] = _trimmed(label)
    return cleaned


def labelled(column: pd.Series, labels: ValueLabels, options: ReadOptions) -> pd.Series:
    """Codes as their labels, in the order of the codes, if every value has a label."""
    if not labels or not options.value_labels:
        return column
    codes = sorted(column.dropna().unique().tolist())
    meanings = {code: labels[code] for code in codes if code in labels}
    if not meanings:
        return column
    if len(meanings) < len(codes):
        examples = [f"{code}: {label}" for code, label in meanings.items()]
        warn(
            f"Column {column.name!r} keeps its codes, as only some have a label "
            f"({listed(examples)}). Name any that stand for missing values, as in "
            f"read_table(path, na_values={next(iter(meanings))!r}), or keep all codes with "
            "value_labels=False."
        )
        return column
    levels = list(dict.fromkeys(meanings.values()))
    if len(levels) < len(codes):
        if options.keeps_as_written(str(column.name)):
            return column  # Two subjects with one name are still two subjects.
        shared = [label for label in levels if list(meanings.values()).count(label) > 1]
        warn(
            f"In column {column.name!r} several codes share the label {listed(shared)}, and become "
            "one level. Keep them apart with read_table(path, value_labels=False)."
        )
    return column.map(meanings).astype(pd.CategoricalDtype(levels))


def without_missing_codes(column: pd.Series, na_values: Sequence[str]) -> pd.Series:
    """The column with NaN wherever it holds a value that the user calls missing."""
    if not na_values:
        return column
    if column.dtype.kind in "iuf":
        missing = column.isin(pd.to_numeric(pd.Series(na_values), errors="coerce").dropna())
    elif column.dtype.kind == "M":
        missing = column.dt.strftime("%Y-%m-%d").isin(na_values)
    elif isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        return column.cat.remove_categories(levels[levels.astype(str).isin(na_values)])
    else:
        missing = column.isin(na_values)
    return column.mask(missing) if missing.any() else column


def plain_table(
    table: pd.DataFrame, options: ReadOptions, labels: Mapping[str, ValueLabels] | None = None
) -> pd.DataFrame:
    """A table from a typed file, in the types that text files give, and with its labels."""
    labels = {heading(name): clean_labels(codes) for name, codes in (labels or {}).items()}
    columns = []
    for name, column in table.reset_index(drop=True).items():
        column = without_missing_codes(plain(column).rename(heading(name)), options.na_values)
        columns.append(labelled(column, labels.get(heading(name), {}), options))
    result = pd.concat(columns, axis=1) if columns else pd.DataFrame(index=range(len(table)))
    if table.index.nlevels == 1:
        result.index = row_index(plain(table.index.to_series()))
    result.attrs = {"value_labels": labels} if labels else {}
    return result


def plain(column: pd.Series) -> pd.Series:
    """NumPy numbers, and trimmed text with NaN for blanks."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _plain_categories(column)
    if column.dtype.kind in "iu" and not isinstance(column.dtype, np.dtype):
        if not column.hasnans:
            return column.astype(np.uint64 if column.dtype == "UInt64" else np.int64)
        return with_room_for_missing(column)
    if column.dtype.kind == "b" and not column.hasnans:
        return column.astype(bool)
    if column.dtype.kind == "f":
        return column.where(column.notna())  # R's NA is a signalling NaN, on which NumPy warns.
    if pd.api.types.infer_dtype(column) == "string":
        codes, cells = pd.factorize(column.to_numpy(object))
        texts = np.array([*(_trimmed(cell) or np.nan for cell in cells), np.nan], dtype=object)
        return pd.Series(texts[codes], index=column.index, name=column.name)
    return without_boxed_numbers(column)


def with_room_for_missing(integers: pd.Series) -> pd.Series:
    """Integers as floats, unless they are so long that distinct ids would merge."""
    if (integers.abs() > _LARGEST_EXACT_FLOAT).any():
        return integers.convert_dtypes()
    return integers.astype(np.float64)


def _plain_categories(column: pd.Series) -> pd.Series:
    """A blank level is missing. Levels that differ only by spaces were declared, so they stay."""
    levels = column.cat.categories
    if pd.api.types.infer_dtype(levels) != "string":
        return column
    column = column.cat.remove_categories([level for level in levels if not level.strip()])
    column = column.cat.reorder_categories([level for level in levels if level.strip()])
    trimmed = [_trimmed(level) for level in column.cat.categories]
    return column.cat.rename_categories(trimmed) if len(set(trimmed)) == len(trimmed) else column


def without_boxed_numbers(column: pd.Series) -> pd.Series:
    """Databases and Arrow give decimals and times of day as objects, which would be factors."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    kind = pd.api.types.infer_dtype(column.astype(object) if _is_arrow(column) else column)
    if kind == "decimal":
        numbers = column.dropna()
        if any(abs(number) > decimal.Decimal(_LARGEST_EXACT_FLOAT) for number in numbers):
            return column
        return column.astype(object).where(column.notna(), np.nan).astype(np.float64)
    if kind == "time":
        return pd.to_timedelta(column.astype(object).map(since_midnight, na_action="ignore"))
    return column


def _is_arrow(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.ArrowDtype)


def _trimmed(text: str) -> str:
    """Accents become single characters, which is how they are typed in formulas and profiles."""
    return unicodedata.normalize("NFC", text.strip())
