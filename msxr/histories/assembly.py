"""From the stays that a layout has read to sorted, validated rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._labels import Transition
from .._messages import listed
from ..tables.columns import MISSING, recoded, warn_of_lookalikes
from . import graph
from .options import SharedOptions
from .rounding import snapped
from .rows import NO_TRANSITION, Rows
from .sojourns import check_stated_starts, sojourn_starts
from .ties import chain_order, resolve_ties
from .validation import Problems, place_of_row, validate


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
    time_unit: str
    entered: NDArray | None = None
    factor_order: list[str] | None = None  # the order of the states, if the table gives one
    problems: Problems = field(default_factory=Problems)  # what the layout itself found
    notes: list[str] = field(default_factory=list)  # what it left out or moved, for the repr


@dataclass(frozen=True)
class Assembled:
    """Everything that Histories hold."""

    rows: Rows
    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    time_unit: str
    notes: tuple[str, ...]


def assemble(draft: Draft, options: SharedOptions) -> Assembled:
    """Sort the stays, resolve their ties, validate them and put the states in order."""
    problems, states = draft.problems, options.states
    _require_stays(len(draft.start), problems)
    graph.check_state_count(len(draft.labels))
    spelled = graph.respelled(draft.labels, states)
    known = list(dict.fromkeys([*(states or ()), *spelled]))
    if not known:
        raise ValueError("The table names no state: its state columns are empty.")
    as_read = _relabelled(_sorted_rows(draft), spelled, known)
    entered = sojourn_starts(as_read)
    unresolved = replace(as_read, entered=np.fmax(entered, as_read.entered))
    rows = resolve_ties(unresolved, options.ties, problems, draft.notes)
    _require_stays(len(rows.start), problems)

    allowed = _allowed(rows, known, options)
    if states is not None and len(known) > len(states):
        _report_unknown_states(rows, known, len(states), problems)
    if rows is not unresolved:
        rows = replace(rows, entered=sojourn_starts(rows))
    validate(rows, known, allowed, problems)
    if not problems:  # The sojourns of a faulty history mean nothing.
        check_stated_starts(as_read, entered, problems)
    problems.raise_any()
    warn_of_lookalikes(rows.covariates)

    if states is None:
        states = draft.factor_order or _natural_order(rows, known, allowed)
        order = [known.index(state) for state in states]
        rows, allowed = _relabelled(rows, known, states), allowed[np.ix_(order, order)]
    transitions = graph.transitions_of(states, allowed)
    return Assembled(rows, tuple(states), transitions, draft.time_unit, tuple(draft.notes))


def _require_stays(count: int, problems: Problems) -> None:
    if not count:
        problems.raise_any()
        raise ValueError("The table holds no time at risk: it has no stay in any state.")


def _allowed(rows: Rows, states: list[str], options: SharedOptions) -> NDArray:
    """The graph: as declared, or else as observed. Recurrent events need no declaring."""
    observed = np.zeros((len(states), len(states)), dtype=bool)
    moves = (rows.destination != NO_TRANSITION) & (rows.origin != MISSING)
    observed[rows.origin[moves], rows.destination[moves]] = True
    recurrences = np.diag(np.diag(observed))
    if options.transitions is None:
        allowed = observed & ~recurrences
    else:
        allowed = graph.adjacency(states, options.transitions)
    return allowed | recurrences if options.recurrent else allowed


def _natural_order(rows: Rows, states: list[str], allowed: NDArray) -> list[str]:
    starters = np.bincount(rows.origin[rows.is_first], minlength=len(states))
    return [states[index] for index in graph.natural_order(states, allowed, starters)]


def _relabelled(rows: Rows, old: list[str], new: Sequence[str]) -> Rows:
    if old == list(new):
        return rows
    return replace(
        rows, origin=recoded(rows.origin, old, new), destination=recoded(rows.destination, old, new)
    )


def _sorted_rows(draft: Draft) -> Rows:
    if draft.entered is None:
        start, stop = snapped(np.stack([draft.start, draft.stop]))
        entered = np.full(len(start), np.nan)
    else:
        start, stop, entered = snapped(np.stack([draft.start, draft.stop, draft.entered]))
    rows = Rows(
        ids=draft.ids,
        subject=draft.subject,
        start=start,
        stop=stop,
        origin=draft.origin,
        destination=draft.destination,
        entered=entered,
        source=draft.source,
        covariates=draft.covariates.reset_index(drop=True),
    )
    step = np.diff(rows.subject)
    in_order = ((step > 0) | ((step == 0) & (start[1:] > start[:-1]))).all()
    if in_order and rows.is_first.sum() == len(rows.ids):
        return rows
    return rows.take(_order(rows))


def _order(rows: Rows) -> NDArray:
    """By subject and time. Two unstable sorts are several times quicker than ``np.lexsort``."""
    size = len(rows.start)
    rank = np.empty(size, dtype=np.int64)
    rank[np.argsort(rows.start)] = np.arange(size)
    order = np.argsort(rows.subject.astype(np.int64) * size + rank)
    if not (_repeats(rows.subject[order]) & _repeats(rows.start[order])).any():
        return order
    order = np.lexsort((rows.stop, rows.start, rows.subject))
    subject, start, stop = rows.subject[order], rows.start[order], rows.stop[order]
    tied = _repeats(subject) & _repeats(start) & _repeats(stop) & (start == stop)
    return order[chain_order(subject, tied, rows.origin[order], rows.destination[order])]


def _repeats(values: NDArray) -> NDArray:
    """Whether each value equals the one before it."""
    return np.append(False, values[1:] == values[:-1])


def _report_unknown_states(rows: Rows, known: list[str], declared: int, problems: Problems) -> None:
    unknown = np.maximum(rows.origin, rows.destination)
    problems.add(
        "Undeclared states",
        unknown >= declared,
        lambda i: f"{place_of_row(rows, i)}: {known[unknown[i]]!r}",
        f"The states are {listed(known[:declared])}. Declare {listed(known[declared:])} too, "
        "or name in censored= a label that means no transition.",
    )
