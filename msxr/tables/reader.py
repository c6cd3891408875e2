"""Any table argument as a DataFrame."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._messages import listed
from .._types import FilePath, Table
from . import arrow_files, r_frames, spreadsheets, stat_packages
from .dates import with_date_format
from .declared import without_boxed_numbers, without_missing_codes
from .delimited import read_delimited
from .options import DecimalMark, ReadOptions, as_words

_SIGNATURES = {b"PK\x03\x04": ".xlsx", b"\xd0\xcf\x11\xe0": ".xls", b"PAR1": ".parquet"}


def read_table(
    path: FilePath,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: DecimalMark | None = None,
    name: str | None = None,
    value_labels: bool = True,
    text: str | Iterable[str] = (),
    na_values: str | float | Iterable[str | float] = (),
    date_format: str | None = None,
) -> pd.DataFrame:
    """Read a table from a local file, as people really save them.

    Reads delimited text (also .gz, .bz2, .xz, .zip) and, with the ``readers`` extra, Excel
    (.xlsx, .xls, .xlsb, .ods), Parquet, Feather, Stata (.dta), SAS (.sas7bdat, .xpt), SPSS (.sav,
    .por) and R (.rds, .rda, .RData). Titles, empty rows and stray spaces are removed, NA and "."
    are missing, and codes with leading zeros stay text. The labels, missing codes and dates that a
    file declares keep their meaning. What is ambiguous raises or warns.

    Parameters
    ----------
    path : str or path
        A file, or a folder of Parquet files.
    encoding : str, optional
        Needed for a code page other than Windows-1252. UTF-8 and UTF-16 are recognised.
    delimiter : str, optional
        By default a comma, semicolon, tab, bar or run of spaces, whichever fits.
    decimal : {".", ","}, optional
        The decimal mark, needed if no number in the file settles what 1,234 means.
    name : str, optional
        The sheet of a workbook, or the data frame of an .rda file.
    value_labels : bool
        Whether the labelled codes of Stata, SPSS and R's haven become their labels.
    text : str or list of str
        Columns to keep as they are written, such as the ids 1.1 and 1.10. A column of plain whole
        numbers loses nothing as numbers, and is still read as such.
    na_values : str, number or list of them
        Further values that mean missing, in any column, such as -99 or "9999-12-31".
    date_format : str, optional
        How the file writes dates, in the codes of ``datetime.strptime``, such as "%d/%m/%Y". Every
        column in that form becomes dates.

    Returns
    -------
    DataFrame
        With rows numbered from 0, unless the file has row names of its own. If the file has value
        labels, ``attrs["value_labels"]`` maps each such column to its codes and their labels.

    Notes
    -----
    In text files and spreadsheets, an empty cell, NA, N/A, #N/A, NaN, NULL and "." are missing,
    and "None" is text. A cell that is merged over several rows holds for each of them. In .xlsb
    files an error cannot be told from an empty cell, so save those as .xlsx first. The folders of
    Parquet files give a column if they are named like ``sex=F``.

    From Stata, SAS and SPSS, a column with a label for every code becomes categorical, and declared
    missing codes become NaN. Stata's monthly, quarterly and half-yearly dates become monthly
    periods, and its yearly dates stay numbers. SAS format catalogues are not read.

    From R, factors, dates, durations, ``integer64`` and haven's labelled vectors keep their
    meaning. A matrix ``m`` gives the columns ``m.1``, ``m.2`` and so on. A ``Surv`` object ``y``
    gives ``y.time`` and ``y.status``, or ``y.start``, ``y.stop`` and ``y.status``.

    A layout needs no ``date_format`` for 2020-01-31, 31/01/2020, 1/31/2020, 31JAN2020 or
    "Jan 31, 2020", with or without a time of day. Between dates with time zones, it counts the time
    that really passed.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("id;seen;dose\\n007;01.02.2020;2,5\\n008;03.04.2020;-99\\n")
    ...     msxr.read_table(path, na_values=-99, date_format="%d.%m.%Y")
        id       seen  dose
    0  007 2020-02-01   2.5
    1  008 2020-04-03   NaN
    """
    options = ReadOptions(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        name=name,
        value_labels=value_labels,
        text=as_words(text),
        na_values=as_words(na_values),
        date_format=date_format,
    )
    table = _read(Path(path).expanduser(), options)
    check_distinct(table.columns)
    return _with_user_conventions(table, options)


def _read(path: Path, options: ReadOptions) -> pd.DataFrame:
    path.stat()  # A missing file is not a damaged one.
    suffix = format_of(path)
    if suffix in spreadsheets.SUFFIXES:
        return spreadsheets.read_workbook(path, suffix, options)
    if suffix in r_frames.SUFFIXES:
        return r_frames.read_r(path, options)
    if options.name is not None:
        raise ValueError(f"{path.name} holds one table, so name= has nothing to choose.")
    if suffix in arrow_files.SUFFIXES:
        return arrow_files.read_arrow(path, suffix, options)
    if suffix in stat_packages.FORMATS:
        return stat_packages.read_stat_package(path, suffix, options)
    return read_delimited(path, options)


def _with_user_conventions(table: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Apply the options that mean the same in every format, once the columns have their types."""
    if options.na_values or options.date_format:
        for name in table.columns:
            column = without_missing_codes(table[name], options.na_values)
            if options.date_format and not options.keeps_as_written(name):
                column = with_date_format(column, options.date_format)
            table[name] = without_missing_codes(column, options.na_values)
    return table


def format_of(path: Path) -> str:
    """The suffix, unless the file's first bytes show that it is misnamed."""
    suffix = path.suffix.lower()
    if path.is_dir():
        if suffix == ".parquet" or _holds_parquet(path):
            return ".parquet"
        raise ValueError(f"{path} is a folder. Name the file with the table.")
    if not path.is_file() or suffix in (".zip", ".ods", ".xlsb"):  # A pipe can be read only once.
        return suffix
    with path.open("rb") as file:
        signature = file.read(4)
    # Many systems export delimited text under the name .xls.
    return _SIGNATURES.get(signature, ".txt" if suffix == ".xls" else suffix)


def _holds_parquet(folder: Path) -> bool:
    files = arrow_files.parquet_files(folder)
    return bool(files) and all(format_of(file) in arrow_files.PARQUET_SUFFIXES for file in files)


def is_dask_frame(table: object) -> bool:
    return hasattr(table, "npartitions") and hasattr(table, "columns")


def as_table(table: Table, *, text: Iterable[object] = ()) -> pd.DataFrame:
    """A path, a mapping of columns, or a pandas, Polars, Arrow or dask table, as a DataFrame.

    ``text`` names the columns of a file that must be read as they are written, such as ids.
    """
    if isinstance(table, str | os.PathLike):
        return read_table(table, text=as_words(text))
    frame = _as_pandas(table)
    check_distinct(frame.columns)
    for name, column in frame.items():
        unboxed = without_boxed_numbers(column)
        if unboxed is not column:
            frame = frame.copy(deep=False)  # The user's own table must not change.
            frame[name] = unboxed
    return frame


def _as_pandas(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, Mapping):
        return pd.DataFrame(table)
    if is_dask_frame(table):
        return arrow_files.with_named_index_as_columns(table.compute()).reset_index(drop=True)
    if type(table).__name__ == "LazyFrame":
        table = table.collect()
    frame = table.to_pandas() if hasattr(table, "to_pandas") else table
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            "A table is a pandas, Polars or Arrow table, or the path of a file, "
            f"not a {type(frame).__name__}."
        )
    return frame


def check_distinct(names: Iterable[object]) -> None:
    columns = pd.Index(names)
    if columns.has_duplicates:
        repeated = columns[columns.duplicated()].unique()
        raise ValueError(f"The table has several columns named {listed(repeated)}. Rename them.")
