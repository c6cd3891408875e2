"""Which subject each row of a table belongs to."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import listed, warn
from ..tables.columns import MISSING, folded, label, rows_where

_ID_NAME = re.compile(r"(u?subj(ect)?|pat(ient)?|person|participant|p)[ ._]?id|id|subject|patient")


def read_subjects(table: pd.DataFrame, header: Hashable | None) -> tuple[NDArray, NDArray]:
    """The ids, and each row's index into them. Without an id column, each row is a subject."""
    if header is None:
        return _row_names(table), np.arange(len(table))
    column = table[header]
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    subject, ids = pd.factorize(column, sort=True)
    missing = subject == MISSING
    if not pd.api.types.is_numeric_dtype(ids) and "" in ids[:1]:
        missing |= subject == 0
    if missing.any():
        raise ValueError(
            f"Column {column.name!r} has no subject id in {rows_where(column, missing)}. "
            "Give every row its id."
        )
    return np.asarray(ids), subject


def _row_names(table: pd.DataFrame) -> NDArray:
    names = pd.Index(table["id"]) if "id" in table and table["id"].is_unique else table.index
    if names.is_unique and not pd.isna(names.to_numpy()).any():
        return names.to_numpy()
    return np.arange(len(table))


def warn_of_repeated_ids(table: pd.DataFrame) -> None:
    """Rows of one subject, taken as independent subjects, give wrong errors and wrong counts."""
    for header, column in table.items():
        if _ID_NAME.fullmatch(folded(header)) and not column.dropna().is_unique:
            warn(
                f"Each row is taken as a subject, although column {header!r} repeats. If rows "
                f"share a subject, pass id={header!r}; Histories.from_survival also needs "
                "recurrent=True if the event can happen again. If each row has an event of its "
                f"own, as two eyes do, pass id=False, and cluster={header!r} to a regression."
            )
            return


def match_subjects(ids: NDArray, table: pd.DataFrame, header: Hashable) -> NDArray:
    """For each row of a second table, its subject's index into ``ids``, or MISSING."""
    other_ids, other_subject = read_subjects(table, header)
    known, wanted = pd.Index(ids), pd.Index(other_ids)
    if not (pd.api.types.is_numeric_dtype(known) and pd.api.types.is_numeric_dtype(wanted)):
        # One table may hold as text the ids that the other holds as numbers.
        known, wanted = (
            index if index.inferred_type == "string" else index.map(label)
            for index in (known, wanted)
        )
    position = known.get_indexer(wanted)
    if len(position) and (position == MISSING).all():
        raise ValueError(
            f"Column {header!r} has the ids {listed(other_ids, most=3)}, and the subjects have "
            f"{listed(ids, most=3)}. None of them match. Name the same ids with id= both times."
        )
    return position[other_subject]


def first_rows(subject: NDArray) -> NDArray:
    """The position of each subject's first row. Every subject must have one."""
    return np.unique(subject, return_index=True)[1]
