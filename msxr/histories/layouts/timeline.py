"""The timeline layout: one row for each time at which a subject's state is recorded."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..._messages import listed
from ...tables import columns
from ...tables.columns import MISSING, Headers
from .. import graph
from ..assembly import Assembled, Draft, assemble
from ..cut_points import cut_points, interval_names
from ..options import EndOfFollowUp, Labels, SharedOptions
from ..rounding import snapped
from ..rows import NO_TRANSITION
from ..subjects import read_subjects
from ..timescale import Timescale
from ..validation import Problems, place
from .censoring import check_state_names, named_labels
from .labels import LabelColumn, factor_order
from .outcomes import Ending
from .survival import INITIAL

_UNCHANGED = -2  # in place of a state: the subject stays in the one that it was in


def read_timeline(
    table: pd.DataFrame,
    headers: Headers,
    options: SharedOptions,
    *,
    censored: Labels | None,
    end: EndOfFollowUp | None,
    breaks: ArrayLike | None,
) -> Assembled:
    declared = options.states
    ending = Ending.find(table, end, declared)
    times = [headers["time"], headers.get("entered"), *ending.times]
    scale = Timescale(table, times, options.origin, options.time_unit, headers["id"])
    ids, subject = read_subjects(table, headers["id"])
    column = _state_column(table, headers, breaks, declared, ending)
    state, recurs, labels = _states(column, censored, options, ending)
    if breaks is not None:
        state[column.index == MISSING] = _UNCHANGED
    time, row = scale.read(headers["time"]), np.arange(len(table))

    notes = []
    if ending.times:
        end_time, final = ending.read(table, scale, subject)
        time, end_time = np.split(snapped(np.concatenate([time, end_time])), [len(time)])
        row = np.flatnonzero(~(time > end_time[subject]))
        if late := len(table) - len(row):
            notes.append(f"Rows left out after the end of follow-up: {late:,}.")
        # Each subject gets one more row, which ends its last stay and starts none.
        followed, any_row = np.unique(subject[row], return_index=True)
        final_state = columns.recoded(final[followed], list(ending.finals), labels)
        time = np.concatenate([time[row], end_time[followed]])
        state = np.concatenate([state[row], final_state])
        recurs = np.concatenate([recurs[row], np.zeros(len(followed), dtype=bool)])
        row = np.concatenate([row, row[any_row]])
    time = snapped(time)
    # The end of observation comes after a state that is recorded at the same time.
    order = np.lexsort((state == MISSING, time, subject[row]))
    row, time, recurs = row[order], time[order], recurs[order]
    subject, source = subject[row], table.index.to_numpy()[row]
    state = _carried_forward(state[order], subject)

    opens = np.append(subject[1:] == subject[:-1], False) & (state != MISSING)
    closes = np.roll(opens, 1)
    if declared is None:
        occupied = {labels[k] for k in np.unique(state[opens & (time < np.roll(time, -1))])}
        suspects = [text for text in labels if text not in occupied or columns.means_censored(text)]
        check_state_names(suspects, censored, taken_as="a state")
    problems = Problems()
    # With end=, an empty state may already have ended observation, or may precede the first.
    is_excused = (state == MISSING) & bool(ending.times)
    problems.add(
        "Rows that neither start nor end a stay",
        ~opens & ~closes & ~is_excused,
        lambda i: place(ids[subject[i]], source[i]),
        "A subject needs a row for its first state and a later one for what ended it. If other "
        "columns give the end of follow-up, name them with end=.",
    )
    if unseen := len(ids) - len(np.unique(subject[opens])):
        notes.append(f"Subjects left out with no state during follow-up: {unseen:,}.")
    first = np.flatnonzero(opens)
    stays_on = (state[first + 1] == state[first]) & ~recurs[first + 1]
    # A measurement that is cut into states stays a covariate.
    used = [header for name, header in headers.items() if name != "state" or breaks is None]
    draft = Draft(
        ids=ids,
        subject=subject[first],
        start=time[first],
        stop=time[first + 1],
        origin=state[first],
        destination=np.where(stays_on, NO_TRANSITION, state[first + 1]),
        labels=labels,
        source=source[first],
        covariates=columns.others(table, [*used, *ending.headers, *scale.headers]).iloc[row[first]],
        time_unit=scale.unit,
        entered=scale.read(headers["entered"])[row[first]] if "entered" in headers else None,
        problems=problems,
        notes=notes,
    )
    if column.levels:
        draft.factor_order = factor_order(
            labels, replace(column, levels=[*column.levels, *ending.finals])
        )
    return assemble(draft, options)


def _state_column(
    table: pd.DataFrame,
    headers: Headers,
    breaks: ArrayLike | None,
    declared: list[str] | None,
    ending: Ending,
) -> LabelColumn:
    """The recorded states: as labels, as intervals of a measurement, or one for everybody."""
    if "state" in headers and breaks is None:
        return LabelColumn.read(table, headers["state"]).spelled_as(declared)
    if "state" in headers and breaks is not None:
        points = cut_points(breaks, "breaks=")
        values = columns.numbers(table[headers["state"]])
        index = np.where(np.isnan(values), MISSING, np.searchsorted(points, values))
        names = interval_names(points)
    elif ending.finals and breaks is None:
        index, names = np.zeros(len(table), dtype=int), [INITIAL]
    else:
        raise ValueError("state= must name a column, unless end= gives all the events.")
    if declared is not None:
        given = [state for state in declared if state not in ending.finals]
        if len(given) != len(names):
            raise ValueError(
                f"Beside those of end=, {len(names)} state(s) are needed, for {listed(names)} in "
                f"that order, but the states are {listed(declared)}. Correct states=."
            )
        names = given
    return LabelColumn(headers.get("state"), index, names, {}, names)


def _states(
    column: LabelColumn, censored: Labels | None, options: SharedOptions, ending: Ending
) -> tuple[NDArray, NDArray, list[str]]:
    """Each row's state, whether it is an event if it repeats the last one, and the states."""
    declared = options.states or []
    marks = [] if censored is None else columns.label_list(censored)
    censoring = named_labels(column, "censored", marks, states=declared)
    recurring = named_labels(column, "recurrent", options.recurring, states=declared)
    # A label that recurs only names the event, unless it is declared as a state.
    event_names = [text for text in recurring if text not in declared]
    kept = [text for text in column.labels if text not in (*censoring, *event_names)]
    names = dict(zip(kept, graph.respelled(kept, options.states), strict=True))
    labels = sorted({*names.values(), *ending.finals})
    state = np.where(column.rows_with(event_names), _UNCHANGED, column.recoded(names, labels))
    if options.recurring:
        return state, column.rows_with(recurring), labels
    return state, np.full(len(state), options.recurrent), labels


def _carried_forward(state: NDArray, subject: NDArray) -> NDArray:
    is_given = (state != _UNCHANGED) | (np.diff(subject, prepend=-1) != 0)
    carried = state[np.maximum.accumulate(np.where(is_given, np.arange(len(state)), 0))]
    return np.where(carried == _UNCHANGED, MISSING, carried)
