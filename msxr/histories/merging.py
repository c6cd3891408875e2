"""Measurements over time, carried forward as covariates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import listed
from ..tables import columns
from ..tables.columns import MISSING
from .options import TimeOrigin
from .rounding import subject_time_keys
from .rows import Rows
from .splitting import cut, on_row_times
from .subjects import match_subjects
from .timescale import UNSPECIFIED, Timescale


@dataclass(frozen=True)
class Measurements:
    subject: NDArray  # an index into the ids of the rows
    time: NDArray
    values: pd.DataFrame  # an empty cell is a value that was not measured at that time


def read_measurements(
    table: pd.DataFrame,
    rows: Rows,
    notes: list[str],
    *,
    id: str,
    time: str,
    names: str | Sequence[str] | None,
    origin: TimeOrigin | None,
    time_unit: str,
) -> Measurements:
    headers = columns.find_all(table, id=id, time=time)
    subject = match_subjects(rows.ids, table, headers["id"])
    if strangers := (subject == MISSING).sum():
        notes.append(f"Measurements left out for other subjects: {strangers:,}.")
        table, subject = table[subject != MISSING], subject[subject != MISSING]
    if isinstance(origin, str) and not columns.has(table, origin) and origin in rows.covariates:
        first = np.flatnonzero(rows.is_first)
        table = table.assign(**{origin: rows.covariates[origin].array.take(first[subject])})
    scale = Timescale(table, [headers["time"]], origin, time_unit, headers["id"])
    if time_unit == UNSPECIFIED != scale.unit:
        raise ValueError(
            f"Column {headers['time']!r} holds dates or durations, but the histories' times have "
            "no unit to count them in. Read the histories with time_unit=."
        )
    if names is None:
        values = columns.others(table, [*headers.values(), *scale.headers])
    else:
        values = table[columns.find_each(table, names, "columns")].reset_index(drop=True)
    if not len(values.columns):
        raise ValueError("The measurements have no column of values beside the id and the time.")
    times = scale.read(headers["time"])
    has_value = values.notna().any(axis=1).to_numpy()
    if (untimed := has_value & ~np.isfinite(times)).any():
        raise ValueError(
            f"Column {headers['time']!r} has no time in "
            f"{columns.rows_where(table[headers['time']], untimed)}. Give every measurement the "
            "time at which it was taken, and one from before follow-up the time 0."
        )
    last_stop = rows.stop[np.roll(rows.is_first, -1)]
    if late := (has_value & (times > last_stop[subject])).sum():
        notes.append(f"Measurements left out after follow-up: {late:,}.")
    return Measurements(subject[has_value], times[has_value], values[has_value])


def carried_forward(rows: Rows, measurements: Measurements) -> Rows:
    """Rows cut at each measurement, each with the latest values that were known at its start."""
    time = on_row_times(measurements.time, rows)
    keys = subject_time_keys(
        np.concatenate([rows.subject, measurements.subject]), np.concatenate([rows.start, time])
    )
    row_keys, keys = np.split(keys, [len(rows.start)])
    order = np.argsort(keys, kind="stable")
    keys, subject, time = keys[order], measurements.subject[order], time[order]

    row = np.maximum(np.searchsorted(row_keys, keys, side="right") - 1, 0)
    cuts = (rows.subject[row] == subject) & (rows.start[row] < time) & (time < rows.stop[row])
    cuts &= np.diff(keys, prepend=-1) != 0
    pieces = cut(rows, row[cuts], time[cuts])
    # Each piece starts where a row does or at a cut, and pieces are in the order of those keys.
    piece_keys = np.sort(np.concatenate([row_keys, keys[cuts]]), kind="stable")

    covariates = pieces.covariates.copy(deep=False)
    for name, column in measurements.values.items():
        measured = np.flatnonzero(column.notna().to_numpy()[order])
        values = column.iloc[order[measured]].reset_index(drop=True)
        _check_agreement(name, values, keys[measured], rows.ids[subject[measured]])
        latest = np.searchsorted(keys[measured], piece_keys, side="right") - 1
        # The appended element answers for the position -1, where nothing precedes the piece.
        latest[np.append(subject[measured], MISSING)[latest] != pieces.subject] = MISSING
        covariates[name] = _values_at(values, latest, covariates.get(name))
    return replace(pieces, covariates=covariates)


def _check_agreement(name: Hashable, values: pd.Series, keys: NDArray, ids: NDArray) -> None:
    """Two values at one time leave it open which of them holds afterwards."""
    second = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    differs = values.iloc[second].to_numpy() != values.iloc[second - 1].to_numpy()
    if differs.any():
        raise ValueError(
            f"Column {name!r} has different values at one time for subjects "
            f"{listed(pd.unique(ids[second[differs]]))}. Keep one value for each subject and "
            "time, such as their mean."
        )


def _values_at(values: pd.Series, latest: NDArray, baseline: pd.Series | None) -> pd.Series:
    """Where ``latest`` is MISSING nothing has been measured yet, and the baseline value holds."""
    unmeasured = latest == MISSING
    if baseline is None or baseline.isna().all() or not unmeasured.any():
        if unmeasured.any() and values.dtype == bool:
            values = values.astype("boolean")
        return values.reindex(latest).reset_index(drop=True)
    if not len(values):
        return baseline
    both = [values, baseline]
    if len({pd.api.types.is_numeric_dtype(column) for column in both}) > 1:
        raise ValueError(
            f"{values.name!r} holds numbers in only one of the histories and the measurements. "
            "Code it the same way in both."
        )
    factors = [column for column in both if isinstance(column.dtype, pd.CategoricalDtype)]
    pooled = pd.concat(both, ignore_index=True)
    if factors and not isinstance(pooled.dtype, pd.CategoricalDtype):
        # The first level is the reference in a model, so the order of the levels must survive.
        levels = dict.fromkeys([*factors[-1].cat.categories, *pooled.dropna().unique()])
        pooled = pooled.astype(pd.CategoricalDtype(list(levels)))
    position = np.where(unmeasured, len(values) + np.arange(len(latest)), latest)
    return pooled.iloc[position].reset_index(drop=True)
