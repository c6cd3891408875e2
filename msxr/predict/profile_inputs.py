"""Profiles from whatever the user gives: a grid, a dict, a Dataset, or a table of any size."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import prod
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from .._messages import listed
from ..design.covariates import Levels, conform
from ..design.matrices import Design
from ..results.disk_chunks import lazy_if_large
from ..tables import columns
from ..tables.batches import TableSource, open_table
from ..tables.reader import as_table, is_dask_frame
from .grids import Grid, grid, plain_array
from .profiles import Profiles, Values, from_table, id_array

# Columns with these names, in any letter case, are carried to the result unless id= names another.
ID_NAMES = ("id", "patient", "patient_id", "patid", "subject", "subject_id", "subjid", "usubjid")
# A table that is read in batches has between these numbers of rows in each.
_FEWEST_ROWS = 2**15
_MOST_ROWS = 2**19


def profiles_for(design: Design, given: Any, *, id: str | None = None) -> Profiles:
    """The user's profiles. A model with strata and no covariates has its strata by default."""
    if isinstance(given, xr.DataArray):
        if given.name is None:
            raise ValueError("A DataArray of profiles needs its covariate's name. Use .rename().")
        given = xr.Dataset({given.name: given.reset_coords(drop=True)}, given.coords)
    if given is not None and not isinstance(given, Grid | Mapping | pd.Series):
        return _from_any_table(design, given, id)
    if id is not None:
        raise ValueError("id= names a column of a table of profiles. Leave it out for others.")
    if isinstance(given, xr.Dataset):
        return _from_dataset(given, design.variables)
    if given is None and not design.kinds:
        every = Profiles.of(grid(**design.strata.levels), design.variables)
        return replace(every, sparse=prod(every.sizes.values()) > len(design.strata))
    return Profiles.of(given, design.variables)


def _from_dataset(dataset: xr.Dataset, variables: Sequence[str]) -> Profiles:
    """The covariates' dimensions and any other labelled one, with the coordinates along them."""
    stacked = {
        dim: list(index.names)
        for dim, index in dataset.indexes.items()
        if isinstance(index, pd.MultiIndex) and dim in dataset.dims
    }
    labelled = {dim: size for dim, size in dataset.sizes.items() if dim in dataset.coords}
    dataset = dataset.reset_index(list(stacked)) if stacked else dataset
    names = [name for name in dataset.variables if name in variables]
    # An unlabelled dimension that no covariate has, such as that of cell bounds, is no profile's.
    dims = {*labelled, *(dim for name in names for dim in dataset.variables[name].dims)}
    labels = [name for name, coord in dataset.coords.items() if dims.issuperset(coord.dims)]
    dataset = lazy_if_large(dataset[list(dict.fromkeys([*names, *labels]))])
    widest_first = sorted((dataset.variables[name] for name in names), key=lambda v: -v.ndim)
    sizes = {dim: size for variable in widest_first for dim, size in variable.sizes.items()}
    sizes |= labelled
    if empty := [dim for dim, size in sizes.items() if not size]:
        raise ValueError(f"The profiles' dimension {listed(empty)} is empty. Give at least one.")
    coords = {name: _values_of(dataset.variables[name], "label") for name in dataset.coords}
    covariates = {str(name): _values_of(dataset.variables[name], "covariate") for name in names}
    stacked = {dim: levels for dim, levels in stacked.items() if dim in sizes}
    return Profiles(sizes, coords, (covariates,), masked=True, stacked=stacked)


def _values_of(variable: xr.Variable, role: Any) -> Values:
    if variable.chunks is not None and variable.ndim:
        return Values(variable.dims, variable.data, role, variable.attrs)
    values = np.array(variable.values, ndmin=1)
    if role == "covariate" and values.dtype.kind in "OUT":
        values = values.astype(object)
    return Values(variable.dims, values, role, variable.attrs)


def _from_any_table(design: Design, given: Any, id: str | None) -> Profiles:
    is_file = isinstance(given, str | os.PathLike | TableSource)
    as_written = [name for name in ([id] if id else ID_NAMES) if name not in design.variables]
    source = open_table(given, text=as_written)
    if source is None:
        table = as_table(given, text=as_written)
        ids = id_columns(table, design, id)
    else:
        ids = id_columns(pd.DataFrame(columns=source.columns), design, id)
        wanted = [name for name in source.columns if name in (*design.variables, *ids)]
        if len(source) > _FEWEST_ROWS or (is_dask_frame(given) and len(source)):
            return _from_batches(source, design.levels, wanted)
        table = source.read(wanted or source.columns[:1], 0, len(source))
    if is_file:
        table = _with_model_levels(table, design.levels)
    return from_table(table, design.variables, ids)


def id_columns(table: pd.DataFrame, design: Design, id: str | None) -> list[Hashable]:
    """The column that ``id`` names, or by default those with one of ``ID_NAMES``."""
    if id is not None:
        headers = [columns.find(table, id, "id")]
    else:
        spellings = {columns.folded(name).replace(" ", "_"): name for name in table.columns}
        headers = [header for spelling, header in spellings.items() if spelling in ID_NAMES]
    return [header for header in headers if header not in design.variables]


def _with_model_levels(table: pd.DataFrame, levels: Mapping[str, Levels | None]) -> pd.DataFrame:
    """A file cannot say whether its 2 is a number or the level "2", so the model decides."""
    table = table.copy(deep=False)
    for name, known in levels.items():
        if known is None or name not in table:
            continue
        codes, values = pd.factorize(table[name])
        if not all(value in known for value in values):
            by_label = {columns.label(level): level for level in known}
            matched = [by_label.get(columns.label(value), value) for value in values]
            table[name] = np.array([*matched, None], dtype=object)[codes]
    return table


@dataclass(frozen=True)
class _BatchReader:
    """Reads a range of a table's rows as checked arrays."""

    source: TableSource
    levels: Mapping[str, Levels | None]
    headers: Sequence[str]

    def read(self, start: int, stop: int) -> dict[str, NDArray]:
        table = self.source.read(self.headers or self.source.columns[:1], start, stop)
        table = _with_model_levels(table, self.levels)
        arrays = {}
        for name in self.headers:
            if name not in self.levels:
                arrays[name] = id_array(table[name])
                continue
            arrays[name] = plain_array(table[name])
            conform(
                name,
                arrays[name],
                self.levels[name],
                lambda bad: f"where profile is {listed(table.index[bad])}",
            )
        if self.source.has_row_names:
            arrays["row_name"] = id_array(table.index)
        return arrays


def _column(batch: Mapping[str, NDArray], name: str, dtype: np.dtype) -> NDArray:
    """One column of a batch, in the type that it had in the table's first rows."""
    values = batch[name]
    if dtype.kind != "O" and not np.can_cast(values.dtype, dtype):
        raise ValueError(
            f"The column {name!r} begins with {dtype} values, and later has others or missing "
            "ones. Give it one type throughout, such as text."
        )
    return values.astype(dtype, copy=False)


def _from_batches(
    source: TableSource,
    levels: Mapping[str, Levels | None],
    headers: Sequence[str],
) -> Profiles:
    """Every column as a dask array, so that no more than a few batches are ever in memory."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph
    from dask.task_spec import DataNode, Task, TaskRef

    reader, edges = _BatchReader(source, levels, headers), _batch_edges(source.boundaries)
    token = uuid4().hex
    # By this prefix, saving on a cluster sends the reader once.
    reader_key, reading = f"original-table-{token}", f"read-profiles-{token}"
    batches: dict[Any, Any] = {reader_key: DataNode(reader_key, reader)}
    for number, rows in enumerate(pairwise(edges)):
        key = (reading, number)
        batches[key] = Task(key, _BatchReader.read, TaskRef(reader_key), *rows)

    along, lengths = ("profile",), tuple(np.diff(edges).tolist())
    coords: dict[Hashable, Values] = {"profile": Values(along, pd.RangeIndex(len(source)), "label")}
    for place, (header, sample) in enumerate(reader.read(0, min(edges[1], 1000)).items()):
        name = f"column{place}-{token}"
        tasks = {
            (name, i): Task((name, i), _column, TaskRef((reading, i)), header, sample.dtype)
            for i in range(len(lengths))
        }
        graph = HighLevelGraph({reading: batches, name: tasks}, {reading: set(), name: {reading}})
        array = dask.array.Array(graph, name, (lengths,), meta=sample[:0])
        coords[header] = Values(along, array, "covariate" if header in levels else "id")
    covariates = {name: coords[name] for name in levels if name in coords}
    return Profiles({"profile": len(source)}, coords, (covariates,))


def _batch_edges(boundaries: NDArray) -> list[int]:
    """Batches follow the table's own parts, but join small ones and cut large ones."""
    edges = [0]
    for boundary in boundaries.tolist():
        rows = boundary - edges[-1]
        if rows >= _FEWEST_ROWS or (rows and boundary == boundaries[-1]):
            edges += [*range(edges[-1] + _MOST_ROWS, boundary, _MOST_ROWS), boundary]
    return edges
