"""Histories back to tables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._labels import Transition
from .graph import adjacency
from .rows import Rows
from .sojourns import sojourn_starts


def long_table(rows: Rows, states: Sequence[str]) -> pd.DataFrame:
    labels = np.array([*states, None], dtype=object)
    structure = {
        "id": rows.ids[rows.subject],
        "start": rows.start,
        "stop": rows.stop,
        "from_state": labels[rows.origin],
        "to_state": labels[rows.destination],
    }
    return _with_covariates(structure, rows, np.arange(len(rows.start)))


def stacked_table(
    rows: Rows, states: Sequence[str], transitions: Sequence[Transition]
) -> pd.DataFrame:
    allowed = adjacency(states, transitions)
    number = np.cumsum(allowed).reshape(allowed.shape)
    row, target = np.nonzero(allowed[rows.origin])
    structure = {
        "id": rows.ids[rows.subject[row]],
        "from": rows.origin[row].astype(np.int64) + 1,
        "to": target + 1,
        "trans": number[rows.origin[row], target],
        "Tstart": rows.start[row],
        "Tstop": rows.stop[row],
        "time": (rows.stop - rows.start)[row],
        "status": (rows.destination[row] == target).astype(np.int64),
    }
    return _with_covariates(structure, rows, row)


def _with_covariates(structure: dict[str, NDArray], rows: Rows, row: NDArray) -> pd.DataFrame:
    implied = sojourn_starts(replace(rows, entered=np.full(len(rows.start), np.nan)))
    if not np.array_equal(implied, rows.entered, equal_nan=True):
        structure = {**structure, "entered": rows.entered[row]}
    covariates = rows.covariates.iloc[row].reset_index(drop=True)
    for name in structure.keys() & set(covariates):
        if np.array_equal(covariates[name].to_numpy(), structure[name]):
            covariates = covariates.drop(columns=name)
        else:
            covariates = covariates.rename(columns={name: f"{name}_covariate"})
    return pd.concat([pd.DataFrame(structure), covariates], axis=1)
