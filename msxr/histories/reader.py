"""Any table argument as a DataFrame."""

import os
from typing import Any

import pandas as pd


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table from a file."""
    return pd.read_csv(path)


def as_table(table: Any) -> pd.DataFrame:
    """A DataFrame, a path, or a Polars or Arrow table, as a DataFrame."""
    if isinstance(table, str | os.PathLike):
        return read_table(table)
    if not isinstance(table, pd.DataFrame) and hasattr(table, "to_pandas"):
        table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            "A table is a pandas, Polars or Arrow table, or the path of a file, "
            f"not a {type(table).__name__}."
        )
    return table
