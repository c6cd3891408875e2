"""Parquet files and folders, and Feather files."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from . import declared
from .failures import import_reader, reporting_damage
from .options import ReadOptions

PARQUET_SUFFIXES = (".parquet", ".pq")
SUFFIXES = (*PARQUET_SUFFIXES, ".feather", ".arrow")
# Under these names pandas and dask store an index that has no name.
UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def read_arrow(path: Path, suffix: str, options: ReadOptions) -> pd.DataFrame:
    import_reader("pyarrow", path)
    with reporting_damage(path, f"a {suffix} file"):
        if suffix in PARQUET_SUFFIXES:
            dataset = open_parquet(path)
            table = from_arrow(dataset.to_table())
            for name in partition_columns(dataset):
                table[name] = table[name].astype("category")
        else:
            table = from_arrow(import_reader("pyarrow.feather", path).read_table(path.absolute()))
    return declared.plain_table(with_named_index_as_columns(table), options)


def from_arrow(table: Any) -> pd.DataFrame:
    """Integers with missing values are kept from passing through floats, where long ids merge."""
    import pyarrow

    exact = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.bool_(): pd.BooleanDtype()}
    return table.to_pandas(date_as_object=False, types_mapper=exact.get)


def with_named_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    names = [name for name in table.index.names if name and not UNNAMED_INDEX.fullmatch(str(name))]
    if not names:
        return table
    return table.reset_index(drop=all(name in table.columns for name in names))


def parquet_files(folder: Path) -> list[Path]:
    """The data files, in the order in which they were written: part.2 before part.10."""

    def natural_order(file: Path) -> list[str | int]:
        pieces = re.split("([0-9]+)", file.as_posix())
        return [int(piece) if number % 2 else piece for number, piece in enumerate(pieces)]

    files = []
    for file in folder.rglob("*"):
        # Spark and dask leave markers and checksums beside the data, under such names.
        is_marker = any(part.startswith(("_", ".")) for part in file.relative_to(folder).parts)
        if file.is_file() and not is_marker:
            files.append(file)
    return sorted(files, key=natural_order)


def open_parquet(path: Path) -> Any:
    """A file or a folder as an Arrow dataset. Folders named like sex=F give a column."""
    pyarrow, datasets = import_reader("pyarrow", path), import_reader("pyarrow.dataset", path)
    path = path.absolute()
    if not path.is_dir():
        return datasets.dataset(str(path), format="parquet")
    files = [file.as_posix() for file in parquet_files(path)]
    if not files:
        raise ValueError("the folder is empty.")
    layout = {"format": "parquet", "partitioning": "hive", "partition_base_dir": path.as_posix()}
    dataset = datasets.dataset(files, **layout)
    # Arrow takes the first file's columns for everyone's, and would drop those that came later.
    schemas = [dataset.schema, *(file.physical_schema for file in dataset.get_fragments())]
    schema = pyarrow.unify_schemas(schemas, promote_options="permissive")
    return datasets.dataset(files, schema=schema, **layout)


def partition_columns(dataset: Any) -> list[str]:
    """The columns whose values are in the names of folders."""
    from pyarrow.dataset import get_partition_keys

    keys = (get_partition_keys(file.partition_expression) for file in dataset.get_fragments())
    return list(dict.fromkeys(name for names in keys for name in names))
