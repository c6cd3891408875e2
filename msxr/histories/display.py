"""What histories show of themselves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._display import Overview
from .._labels import Transition
from .._messages import listed
from .graph import adjacency
from .rows import NO_TRANSITION, Rows
from .timescale import UNSPECIFIED


def counts(rows: Rows, states: Sequence[str]) -> pd.DataFrame:
    """Transitions by origin and destination, then the stays that observation left unfinished."""
    size = len(states)
    is_resumed = np.roll(rows.is_joined, -1)
    counted = (rows.destination != NO_TRANSITION) | ~is_resumed
    column = np.where(rows.destination == NO_TRANSITION, size, rows.destination)
    cells = (rows.origin.astype(np.intp) * (size + 1) + column)[counted]
    return pd.DataFrame(
        np.bincount(cells, minlength=size * (size + 1)).reshape(size, size + 1),
        index=pd.Index(states, name="from_state"),
        columns=pd.Index([*states, "(censored)"], name="to_state"),
    )


def _table(rows: Rows, states: Sequence[str], transitions: Sequence[Transition]) -> pd.DataFrame:
    """The counts, with a dot where the graph has no transition."""
    table = counts(rows, states)
    possible = np.column_stack([adjacency(states, transitions), np.ones(len(states), dtype=bool)])
    occupied = possible[:, :-1].any(axis=1) | table.any(axis=1)
    return table.map("{:,}".format).where(possible, ".").loc[occupied, possible.any(axis=0)]


def _heading(rows: Rows, time_unit: str) -> str:
    unit = "" if time_unit == UNSPECIFIED else f" {time_unit}"
    return (
        f"Histories of {len(rows.ids):,} subjects in {len(rows.start):,} rows, "
        f"from {rows.start.min():.6g} to {rows.stop.max():.6g}{unit}"
    )


def overview(
    rows: Rows,
    states: Sequence[str],
    transitions: Sequence[Transition],
    time_unit: str,
    notes: Sequence[str],
) -> Overview:
    footer = [f"Covariates: {listed(rows.covariates.columns, most=20) or 'none'}", *notes]
    return Overview(_heading(rows, time_unit), _table(rows, states, transitions), footer)
