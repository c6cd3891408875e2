"""Any table argument as a DataFrame."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._messages import check_choice, listed
from . import foreign
from .delimited import read_delimited

_SIGNATURES = {b"PK\x03\x04": ".xlsx", b"\xd0\xcf\x11\xe0": ".xls", b"PAR1": ".parquet"}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    name: str | None = None,
    value_labels: bool = True,
    text: str | Iterable[str] = (),
) -> pd.DataFrame:
    """Read a table from a local file, as people really save them.

    Reads delimited text (also .gz, .bz2, .xz, .zip) and, with the ``readers`` extra, Excel
    (.xlsx, .xls, .xlsb, .ods), Parquet, Feather, Stata (.dta), SAS (.sas7bdat, .xpt), SPSS (.sav,
    .por) and R (.rds, .rda, .RData). Titles, empty rows and stray spaces are removed, NA and "."
    are missing, and codes with leading zeros stay text. What is ambiguous raises or warns.

    Parameters
    ----------
    path : str or path
    encoding : str, optional
        Needed for a code page other than Windows-1252. UTF-8 and UTF-16 are recognised.
    delimiter : str, optional
        By default a comma, semicolon, tab, bar or run of spaces, whichever fits.
    decimal : {".", ","}, optional
        The decimal mark, needed if no number in the file settles what 1,234 means.
    name : str, optional
        The sheet of a workbook, or the data frame of an .rda file.
    value_labels : bool
        Whether the labelled codes of Stata and SPSS become their labels.
    text : str or list of str
        Columns to keep as they are written, such as ids 1.1 and 1.10.

    Returns
    -------
    DataFrame
        With rows numbered from 0, unless the file has row names of its own.
    """
    path = Path(path).expanduser()
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    suffix = _format(path)
    text = [text] if isinstance(text, str) else [name for name in text if isinstance(name, str)]
    if name is not None and suffix not in foreign.CONTAINERS:
        raise ValueError(f"{path.name} holds one table, so name= has nothing to choose.")
    if suffix in foreign.SUFFIXES:
        table = foreign.read(
            path,
            suffix,
            encoding=encoding,
            decimal=decimal,
            name=name,
            value_labels=value_labels,
            text=text,
        )
    else:
        table = read_delimited(
            path, encoding=encoding, delimiter=delimiter, decimal=decimal, as_text=text
        )
    return as_table(table)


def _format(path: Path) -> str:
    """The suffix, unless the file's first bytes show that it is misnamed."""
    suffix = path.suffix.lower()
    if path.is_dir():
        if suffix == ".parquet":
            return suffix
        raise ValueError(f"{path} is a folder. Name the file with the table.")
    if not path.is_file() or suffix in (".zip", ".ods", ".xlsb"):  # a pipe is read only once
        return suffix
    with path.open("rb") as file:
        signature = file.read(4)
    return _SIGNATURES.get(signature, ".txt" if suffix == ".xls" else suffix)


def as_table(table: Any, *, text: Iterable[Any] = ()) -> pd.DataFrame:
    """A path, a mapping of columns, or a pandas, Polars or Arrow table, as a DataFrame."""
    if isinstance(table, str | os.PathLike):
        return read_table(table, text=text)
    if isinstance(table, Mapping):
        table = pd.DataFrame(table)
    if type(table).__name__ == "LazyFrame":
        table = table.collect()
    if not isinstance(table, pd.DataFrame) and hasattr(table, "to_pandas"):
        table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            "A table is a pandas, Polars or Arrow table, or the path of a file, "
            f"not a {type(table).__name__}."
        )
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()].unique()
        raise ValueError(f"The table has several columns named {listed(repeated)}. Rename them.")
    return table
