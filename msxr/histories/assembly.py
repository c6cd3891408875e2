"""From the stays that a layout has read to sorted, validated rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _times
from .._labels import Transition
from .._messages import listed
from ..tables.columns import MISSING, recoded, rows_where, warn_of_lookalikes
from . import graph
from .rows import NO_TRANSITION, Rows
from .validation import Problems, place, validate

Assembled = tuple[Rows, tuple[str, ...], tuple[Transition, ...]]


@dataclass
class Draft:
    """Stays in any order, unchecked. ``origin`` and ``destination`` index ``labels``."""

    ids: NDArray
    subject: NDArray
    start: NDArray
    stop: NDArray
    origin: NDArray
    destination: NDArray
    labels: list[str]
    source: NDArray
    covariates: pd.DataFrame
    entered: NDArray | None = None
    problems: Problems = field(default_factory=Problems)  # what the layout itself found
    notes: list[str] = field(default_factory=list)  # what it left out or moved, for the repr


def subjects(table: pd.DataFrame, header: Any) -> tuple[NDArray, NDArray]:
    """The ids, and each row's index into them. Without an id column, each row is a subject."""
    if header is None:
        rows = np.arange(len(table))
        names = pd.Index(table["id"]) if "id" in table and table["id"].is_unique else table.index
        return names.to_numpy() if names.is_unique and not pd.isna(
            names.to_numpy()
        ).any() else rows, rows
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


def assemble(
    draft: Draft, states: Sequence[str] | None, transitions: Sequence[Transition] | None
) -> Assembled:
    """Sort, label and validate. ``states`` and ``transitions`` are the declared ones, if any."""
    if not len(draft.start):
        draft.problems.raise_any()
        raise ValueError("The table holds no time at risk: it has no stay in any state.")
    graph.check_state_count(len(draft.labels))
    spelled = graph.respelled(draft.labels, states)
    known = list(dict.fromkeys([*(states or ()), *spelled]))
    if not known:
        raise ValueError("The table names no state: its state columns are empty.")
    rows = _relabelled(_sorted_rows(draft), spelled, known)
    if transitions is None:
        allowed = np.zeros((len(known), len(known)), dtype=bool)
        moves = (rows.destination != NO_TRANSITION) & (rows.origin != MISSING)
        allowed[rows.origin[moves], rows.destination[moves]] = True
    else:
        allowed = graph.adjacency(known, transitions)
    if states is not None and len(known) > len(states):
        _report_unknown_states(rows, known, len(states), draft.problems)
    validate(rows, known, allowed, draft.problems)
    rows = replace(rows, entered=_checked_sojourn_starts(rows, draft.problems))
    draft.problems.raise_any()
    warn_of_lookalikes(rows.covariates)
    if states is None:
        starters = np.bincount(rows.origin[_is_first(rows)], minlength=len(known))
        order = graph.natural_order(known, allowed, starters)
        states, allowed = [known[index] for index in order], allowed[np.ix_(order, order)]
        rows = _relabelled(rows, known, states)
    return rows, tuple(states), graph.transitions_of(states, allowed)


def _relabelled(rows: Rows, old: list[str], new: Sequence[str]) -> Rows:
    if old == list(new):
        return rows
    return replace(
        rows, origin=recoded(rows.origin, old, new), destination=recoded(rows.destination, old, new)
    )


def snapped(times: NDArray) -> NDArray:
    """A copy in which finite times that differ only by rounding are equal."""
    times = np.add(times, 0.0, order="C")  # the sum also turns -0.0 into 0.0
    distinct = np.unique(times)
    distinct = distinct[np.isfinite(distinct)]
    leaders = _times.snap(distinct)
    # Few times move, so hashing those is much quicker than searching for every time.
    if (moved := leaders != distinct).any():
        found = pd.Index(distinct[moved]).get_indexer(times.ravel())
        times.ravel()[found >= 0] = leaders[moved][found[found >= 0]]
    return times


def _sorted_rows(draft: Draft) -> Rows:
    if draft.entered is None:
        start, stop = snapped(np.stack([draft.start, draft.stop]))
        entered = np.full(len(start), np.nan)
    else:
        start, stop, entered = snapped(np.stack([draft.start, draft.stop, draft.entered]))
    step = np.diff(draft.subject)
    in_order = ((step > 0) | ((step == 0) & (start[1:] > start[:-1]))).all()
    order = slice(None) if in_order else _order(draft.subject, start, stop)
    covariates = draft.covariates if in_order else draft.covariates.iloc[order]
    return Rows(
        ids=draft.ids,
        subject=draft.subject[order],
        start=start[order],
        stop=stop[order],
        origin=draft.origin[order],
        destination=draft.destination[order],
        entered=entered[order],
        source=draft.source[order],
        covariates=covariates.reset_index(drop=True),
    )


def _order(subject: NDArray, start: NDArray, stop: NDArray) -> NDArray:
    """By subject and time. Two unstable sorts are several times quicker than ``np.lexsort``."""
    rank = np.empty(len(start), dtype=np.int64)
    rank[np.argsort(start)] = np.arange(len(start))
    order = np.argsort(subject.astype(np.int64) * len(start) + rank)
    tied = (np.diff(subject[order]) == 0) & (start[order][1:] == start[order][:-1])
    return np.lexsort((stop, start, subject)) if tied.any() else order


def _report_unknown_states(rows: Rows, known: list[str], declared: int, problems: Problems) -> None:
    unknown = np.maximum(rows.origin, rows.destination)
    problems.add(
        "Undeclared states",
        unknown >= declared,
        lambda i: f"{place(rows.ids[rows.subject[i]], rows.source[i])}: {known[unknown[i]]!r}",
        f"The states are {listed(known[:declared])}. Declare {listed(known[declared:])} too, "
        "or name in censored= a label that means no transition.",
    )


def _is_first(rows: Rows) -> NDArray:
    return np.concatenate([[True], rows.subject[1:] != rows.subject[:-1]])


def sojourn_starts(rows: Rows) -> NDArray:
    """When each row's sojourn began. ``rows.entered`` is what the user stated, or NaN."""
    first = _is_first(rows)
    joined = ~first & (rows.start == np.roll(rows.stop, 1))
    arrived = joined & (np.roll(rows.destination, 1) != NO_TRANSITION)
    # A first row that starts before time 0 cannot belong to a sojourn that began at 0.
    assumed = np.where(first & (rows.start >= 0), 0.0, np.nan)
    began = np.where(arrived, rows.start, np.where(np.isnan(rows.entered), assumed, rows.entered))
    return began[np.maximum.accumulate(np.where(arrived | ~joined, np.arange(len(first)), 0))]


def _checked_sojourn_starts(rows: Rows, problems: Problems) -> NDArray:
    entered = sojourn_starts(rows)
    if not problems:  # the sojourns of a faulty history mean nothing
        problems.add(
            "Entry times that contradict the history",
            ~np.isnan(rows.entered) & (rows.entered != entered),
            lambda i: (
                f"{place(rows.ids[rows.subject[i]], rows.source[i])}: "
                f"entered {rows.entered[i]:.12g}, not {entered[i]:.12g}"
            ),
            "The entered= column holds the time of entry into the row's from_state. It is needed "
            "only on a subject's first row and after a gap, and may be empty elsewhere.",
        )
    return entered
