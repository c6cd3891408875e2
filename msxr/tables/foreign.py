"""The files of spreadsheets and statistical packages, through their libraries."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from .._messages import import_extra, listed, warn
from . import cells

_EXCEL = {
    **dict.fromkeys([".xlsx", ".xlsm"], "openpyxl"),
    **dict.fromkeys([".xls", ".xlsb", ".ods"], "python_calamine"),
}
_ARROW = {".parquet": "parquet", ".pq": "parquet", ".feather": "feather", ".arrow": "feather"}
_READSTAT = {
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
}
_LIBRARIES = {
    **_EXCEL,
    **dict.fromkeys(_ARROW, "pyarrow"),
    **dict.fromkeys(_READSTAT, "pyreadstat"),
    **dict.fromkeys([".rds", ".rda", ".rdata"], "rdata"),
}
SUFFIXES = frozenset(_LIBRARIES)
CONTAINERS = frozenset([*_EXCEL, ".rds", ".rda", ".rdata"])
_R_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}


def read(
    path: Path,
    suffix: str,
    *,
    encoding: str | None,
    decimal: str | None,
    name: str | None,
    value_labels: bool,
    text: list[str],
) -> pd.DataFrame:
    path.stat()  # a missing file is not a damaged one
    library = import_extra(_LIBRARIES[suffix], extra="readers", purpose=f"Reading {path.name}")
    try:
        with warnings.catch_warnings():
            # About cell styles and R's classes, which leave the values as they are.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl|rdata")
            tables, labels = _load(library, path, suffix, encoding)
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # each library has its own family of errors
        raise ValueError(
            f"{path.name} cannot be read as a {suffix} file; it may be damaged, of another "
            f"kind, or hold a matrix column such as R's Surv, which must be split. "
            f"{library.__name__} says: {error}"
        ) from error
    table = _chosen(tables, name, path.name)
    if suffix in _EXCEL:
        return _sheet(table, path.name, decimal, text)
    plain = [
        _plain(_labelled(column, labels.get(title)) if value_labels else column)
        for title, column in table.reset_index(drop=True).items()
    ]
    result = pd.concat(plain, axis=1).rename(columns=cells.heading)
    result = result.set_axis(cells.row_index(table.index))
    if labels:
        result.attrs["value_labels"] = {
            cells.heading(title): {code: label.strip() for code, label in meanings.items()}
            for title, meanings in labels.items()
        }
    if "trans" in table.attrs:
        result.attrs["trans"] = table.attrs["trans"]
    return result


def _load(
    library: ModuleType, path: Path, suffix: str, encoding: str | None
) -> tuple[Mapping[str, Any], Mapping[Any, Any]]:
    """The file's objects by name, and the value labels of each column."""
    if suffix in _EXCEL:
        with path.open("rb") as file:
            options: dict[str, Any] = {"header": None, "dtype": object, "na_filter": False}
            return pd.read_excel(
                file, None, engine=_EXCEL[suffix].removeprefix("python_"), **options
            ), {}
    if suffix in _ARROW:
        table = getattr(pd, f"read_{_ARROW[suffix]}")(path.absolute())
        return {"": table.reset_index() if any(table.index.names) else table}, {}
    if suffix in _READSTAT:
        options = {"encoding": encoding} if encoding else {}
        table, metadata = getattr(library, _READSTAT[suffix])(str(path), **options)
        return {"": table}, metadata.variable_value_labels
    classes = {**library.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}
    plain_frame = classes["data.frame"]
    classes["msdata"] = lambda values, about: _r_msdata(plain_frame(values, about), about)
    found = library.read_rds(path, constructor_dict=classes, default_encoding=encoding)
    return found if isinstance(found, Mapping) else {"": found}, {}


def _chosen(objects: Mapping[str, Any], name: str | None, file: str) -> pd.DataFrame:
    tables = {
        str(key): table
        for key, table in objects.items()
        if isinstance(table, pd.DataFrame) and table.shape[1]
    }
    if not tables:
        raise ValueError(f"{file} holds no table.")
    if name is None:
        # A sheet with a single column of notes does not compete with the data.
        wide = [key for key, table in tables.items() if table.shape[1] > 1] or list(tables)
        if len(wide) > 1:
            raise ValueError(
                f"{file} holds the tables {listed(wide)}. "
                f"Choose one with read_table(path, name={wide[0]!r})."
            )
        name = wide[0]
    if name not in tables:
        raise ValueError(f"{file} has no table {name!r}, only {listed(tables)}.")
    return tables[name]


def _sheet(sheet: pd.DataFrame, file: str, decimal: str | None, text: list[str]) -> pd.DataFrame:
    sheet = sheet.apply(_composed)
    position = cells.header_position(sheet.head(200).to_numpy().tolist(), file)
    grid = sheet.iloc[position + 1 :].set_axis(sheet.iloc[position].tolist(), axis=1)
    return cells.table_of(grid, file, decimal=decimal, text=text)


def _composed(column: pd.Series) -> pd.Series:
    """Accents as single characters, which is how they are typed in formulas and profiles."""
    texts = [normalize("NFC", cell) if isinstance(cell, str) else cell for cell in column]
    return pd.Series(texts, index=column.index, dtype=object)


def _labelled(column: pd.Series, labels: Mapping[Any, str] | None) -> pd.Series:
    """Codes as their labels, in the order of the codes, if every value has a label."""
    if not labels:
        return column
    known = column.isin(list(labels))
    if (known | column.isna()).all():
        names = {code: labels[code].strip() for code in sorted(column.dropna().unique())}
        levels = list(dict.fromkeys(names.values()))
        return column.map(names).astype(pd.CategoricalDtype(levels))
    if known.any():
        meanings = [f"{code}: {labels[code]}" for code in column[known].unique()]
        warn(
            f"Column {column.name!r} keeps its codes, as only some have a label "
            f"({listed(meanings)}). Check that these do not stand for missing values, or pass "
            "value_labels=False to read_table."
        )
    return column


def _plain(column: pd.Series) -> pd.Series:
    """The column as text files give it: NumPy numbers, and trimmed text with NaN for blanks."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [cell.strip() if isinstance(cell, str) else cell for cell in column.cat.categories]
        return column.cat.rename_categories(levels) if len(set(levels)) == len(levels) else column
    if column.dtype.kind in "iu" and not isinstance(column.dtype, np.dtype):
        return column.astype(np.float64 if column.hasnans else np.int64)
    if column.dtype.kind == "b" and not column.hasnans:
        return column.astype(bool)
    if column.dtype.kind == "f":
        return column.where(column.notna())  # R's NA is a signalling NaN, on which NumPy warns
    if pd.api.types.infer_dtype(column) == "string":
        text = column.str.strip().astype(object)
        return text.where(text.notna() & (text != ""), np.nan).infer_objects()
    return column


def _r_seconds(values: Any, seconds: int) -> pd.TimedeltaIndex:
    numbers = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    return pd.to_timedelta(np.where(np.isfinite(numbers), numbers, np.nan) * seconds, unit="s")


def _r_msdata(table: pd.DataFrame, about: Any) -> pd.DataFrame:
    matrix = about.get("trans")
    if hasattr(matrix, "coords"):
        states = [str(state) for state in matrix[matrix.dims[0]].values]
        allowed = np.argwhere(np.asarray(matrix.values, dtype=float) > 0).tolist()
        table.attrs["trans"] = {"states": states, "transitions": [tuple(x) for x in allowed]}
    return table


def _r_integer64(values: Any, _: Any) -> Any:
    """bit64 keeps its integers in the bits of doubles, with the smallest for NA."""
    integers = np.asarray(values, dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)


# rdata would hand these over as bare numbers.
_R_CLASSES = {
    "Date": lambda values, _: (pd.Timestamp(0) + _r_seconds(values, 86_400)).array,
    "POSIXct": lambda values, _: (pd.Timestamp(0, tz="UTC") + _r_seconds(values, 1)).array,
    "difftime": lambda values, about: _r_seconds(values, _R_SECONDS[about["units"][0]]).array,
    "integer64": _r_integer64,
}
