"""The long layout: one row per stay in a state."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import warn
from ...tables import columns
from ...tables.columns import MISSING, Headers
from .. import graph
from ..assembly import Assembled, Draft, assemble
from ..options import Label, Labels, SharedOptions
from ..rounding import snapped, subject_time_keys
from ..rows import NO_TRANSITION
from ..subjects import read_subjects
from ..ties import chain_order
from ..timescale import Timescale
from ..validation import place
from .censoring import check_state_names, named_labels
from .labels import LabelColumn, factor_order, initial_column, initial_states


def read_long(
    table: pd.DataFrame,
    headers: Headers,
    options: SharedOptions,
    *,
    censored: Labels | None,
    initial: Label | None,
) -> Assembled:
    times = map(headers.get, ("start", "stop", "entered"))
    scale = Timescale(table, times, options.origin, options.time_unit, headers["id"])
    ids, subject = read_subjects(table, headers["id"])
    stop = scale.read(headers["stop"])

    to_state = LabelColumn.read(table, headers["to_state"]).spelled_as(options.states)
    from_state, from_header = _from_states(table, headers, initial, to_state, options.states)
    known = [*from_state.labels, *(options.states or ())]
    marks = [] if censored is None else columns.label_list(censored)
    named = [mark for mark in marks if mark != "from_state"]
    censoring = named_labels(to_state, "censored", named, states=known)
    recurring = named_labels(to_state, "recurrent", options.recurring, states=known)
    events = [text for text in to_state.labels if text not in censoring]
    if (
        options.recurrent
        and not options.recurring
        and "from_state" not in headers
        and len(events) == 1
    ):
        recurring = events  # As in the survival layout, True stands for the only event.
    # A label that recurs is a state if subjects are ever in it. Otherwise it only names the event.
    event_names = [text for text in recurring if text not in known]
    targets = [text for text in events if text not in event_names]
    labels = _state_labels([*from_state.labels, *targets], options.states)
    states = sorted(set(labels.values()))
    destination = to_state.recoded({text: labels[text] for text in targets}, states)
    origin = from_state.recoded(labels, states)
    if "from_state" not in headers:
        origin = _last_entered(subject, stop, origin, destination)
    if options.states is None:
        taken_as = "an absorbing state" if "from_state" in headers else "a state"
        check_state_names(
            [text for text in targets if text not in known], censored, taken_as=taken_as
        )
    if "from_state" in marks:
        destination = _without_repeats(origin, destination, to_state.rows_with(recurring))
    destination = np.where(to_state.rows_with(event_names), origin, destination)

    draft = Draft(
        ids=ids,
        subject=subject,
        start=(
            scale.read(headers["start"])
            if "start" in headers
            else previous_stops(subject, stop, origin, destination)
        ),
        stop=stop,
        origin=origin,
        destination=destination,
        labels=states,
        source=table.index.to_numpy(),
        covariates=columns.others(table, [*headers.values(), from_header, *scale.headers]),
        time_unit=scale.unit,
        entered=scale.read(headers["entered"]) if "entered" in headers else None,
        factor_order=factor_order(states, from_state, to_state),
    )
    if options.recurring:
        draft.problems.add(
            "Transitions from a state to itself that recurrent= does not name",
            (origin == destination) & (origin != MISSING) & ~to_state.rows_with(recurring),
            lambda i: f"{place(ids[subject[i]], draft.source[i])}: {states[origin[i]]!r}",
            "If they mean no transition, add 'from_state' to censored=.",
        )
    return assemble(draft, options)


def _from_states(
    table: pd.DataFrame,
    headers: Headers,
    initial: Label | None,
    to_state: LabelColumn,
    states: list[str] | None,
) -> tuple[LabelColumn, Hashable | None]:
    """Each row's from-state, or else its subject's initial state, and the column that gave it."""
    if "from_state" in headers:
        if initial is not None:
            raise ValueError("initial= is for tables without from-states. Pass from_state=None.")
        return LabelColumn.read(table, headers["from_state"]).spelled_as(states), None
    if initial is None:
        if states is None:
            raise ValueError(
                "With from_state=None, say where subjects start: initial= takes a state, or the "
                "column that holds each subject's first state."
            )
        initial = states[0]
    header = initial_column(table, initial, [*to_state.labels, *(states or ())])
    return initial_states(table, initial, header, states), header


def _state_labels(labels: list[str], declared: list[str] | None) -> dict[str, str]:
    """The state that each label stands for."""
    distinct = sorted(set(labels))
    return dict(zip(distinct, graph.respelled(distinct, declared), strict=True))


def _without_repeats(origin: NDArray, destination: NDArray, recurs: NDArray) -> NDArray:
    repeats = (origin == destination) & ~recurs
    if not repeats.any():
        warn("censored= names 'from_state', but no row repeats its from-state. Check censored=.")
    return np.where(repeats, NO_TRANSITION, destination)


def _last_entered(
    subject: NDArray, stop: NDArray, initial: NDArray, destination: NDArray
) -> NDArray:
    """The state of each row. Rows that end at the same time keep the table's order."""
    order = np.argsort(subject_time_keys(subject, snapped(stop)), kind="stable")
    is_first = np.diff(subject[order], prepend=-1) != 0
    entered = np.where(is_first, initial[order], np.roll(destination[order], 1))
    has_entry = is_first | (entered != NO_TRANSITION)
    latest_entry = np.maximum.accumulate(np.where(has_entry, np.arange(len(order)), 0))
    origin = np.empty_like(initial)
    origin[order] = entered[latest_entry]
    return origin


def previous_stops(
    subject: NDArray, stop: NDArray, origin: NDArray, destination: NDArray
) -> NDArray:
    """Starts for rows that have none: the end of the subject's last row, or 0."""
    keys = subject_time_keys(subject, snapped(stop))
    order = np.argsort(keys, kind="stable")
    tied = np.diff(keys[order], prepend=-1) == 0
    order = order[chain_order(subject[order], tied, origin[order], destination[order])]
    is_first = np.diff(subject[order], prepend=-1) != 0
    start = np.empty(len(stop))
    start[order] = np.where(is_first, 0.0, np.roll(stop[order], 1))
    return start
