"""The columns of a table of events and a table of subjects, as arrays."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed, warn
from ...tables import columns
from ...tables.columns import MISSING, Headers
from ..options import EndOfFollowUp, Labels, SharedOptions
from ..rounding import snapped
from ..subjects import first_rows, match_subjects, read_subjects
from ..timescale import UNSPECIFIED, Timescale
from ..validation import Problems, place
from .censoring import named_labels, read_status
from .event_paths import EventList
from .labels import LabelColumn
from .outcomes import Ending
from .survival import EVENT


@dataclass(frozen=True)
class EventTables:
    """What the two tables say, before any event is given a state."""

    subjects: pd.DataFrame  # one row for each of `events.ids`, in that order
    used: list[Hashable]  # the columns of `subjects` that are not covariates
    entry: NDArray  # per subject; NaN without entry=
    end: NDArray  # per subject; NaN if only an absorbing state can end follow-up
    final: NDArray  # per subject, an index into `final_states`, or MISSING
    final_states: list[str]
    column: LabelColumn  # the kinds of event
    censored: Labels | None  # as the user gave it
    events: EventList  # whose targets are still MISSING
    time_unit: str


def read_tables(
    subjects: pd.DataFrame,
    events: pd.DataFrame,
    headers: Headers,
    options: SharedOptions,
    problems: Problems,
    notes: list[str],
    *,
    id: str,
    times: Sequence[Hashable],
    end: EndOfFollowUp | None,
    entry: str | float | None,
    censored: Labels | None,
) -> EventTables:
    id_header = columns.find(subjects, id, "id")
    ids, subject_of_row = read_subjects(subjects, id_header)
    ending = Ending.find(subjects, end, options.states)
    entry_header = columns.find(subjects, entry, "entry") if isinstance(entry, str) else None
    bounds = [entry_header, *ending.times]
    scale = Timescale(subjects, bounds, options.origin, options.time_unit, id_header)
    used = [id_header, entry_header, *ending.headers, *scale.headers]
    if events is subjects or len(ids) < len(subjects):
        used += [header for header in (*headers.values(), *times) if header in subjects]
    first = first_rows(subject_of_row)
    _check_one_row_each(columns.others(subjects, used), first[subject_of_row], subjects.index)

    subject = match_subjects(ids, events, headers["id"])
    if strangers := (subject == MISSING).sum():
        notes.append(f"Rows of events left out for other subjects: {strangers:,}.")
        events, subject = events[subject != MISSING], subject[subject != MISSING]
    timed = events[list(times)]
    for header in scale.headers:  # An event counts from its subject's origin.
        timed = timed.assign(**{str(header): subjects[header].array.take(first[subject])})
    event_scale = Timescale(timed, times, options.origin, options.time_unit)

    entry_time = np.full(len(ids), np.nan if entry is None or entry_header else entry, dtype=float)
    if entry_header is not None:
        entry_time = scale.read(entry_header)[first]
        problems.add(
            "Missing entry times",
            np.isnan(entry_time),
            lambda i: place(ids[i], subjects.index[first[i]]),
            "Fill them in.",
        )
    end_time, final = np.full(len(ids), np.nan), np.full(len(ids), MISSING)
    if ending.times:
        end_time, final = ending.read(subjects, scale, subject_of_row)
    every_time = [entry_time, end_time, *map(event_scale.read, times)]
    entry_time, end_time, time = np.split(
        snapped(np.concatenate(every_time)), [len(ids), 2 * len(ids)]
    )

    column, happened = _kinds(events, headers, censored, options.states)
    row = np.tile(np.arange(len(events)), len(times))
    listing = EventList(
        subject=subject[row],
        time=time,
        kind=column.index[row],
        target=np.full(len(row), MISSING),
        source=events.index.to_numpy()[row],
        kinds=[*column.labels, ""],
        ids=ids,
    )
    if "event" not in headers and "status" not in headers:
        # With nothing but times to go by, an empty one is an event that did not happen.
        row, listing = row[np.isfinite(time)], listing.take(np.isfinite(time))
    happened = happened[row]
    for kind, where in [
        ("Events with a missing status or kind", np.isnan(happened)),
        ("Events without a time", (happened == 1) & ~np.isfinite(listing.time)),
    ]:
        problems.add(kind, where, listing.describe, "Fill them in.")
    problems.raise_any()
    if not ending.times:
        end_time = _last_seen(listing, happened == 1)
    return EventTables(
        subjects=subjects.iloc[first],
        used=used,
        entry=entry_time,
        end=end_time,
        final=final,
        final_states=list(ending.finals),
        column=column,
        censored=censored,
        events=listing.take(happened == 1),
        time_unit=event_scale.unit if scale.unit == UNSPECIFIED else scale.unit,
    )


def _check_one_row_each(
    covariates: pd.DataFrame, first_of_subject: NDArray, rows: pd.Index
) -> None:
    """A subject may have several rows if they agree, as when one table holds its events too."""
    if (first_of_subject == np.arange(len(rows))).all():
        return
    for name, column in covariates.items():
        codes, _ = pd.factorize(column)
        if (differs := codes != codes[first_of_subject]).any():
            raise ValueError(
                f"Column {name!r} differs between the rows of one subject, in "
                f"{columns.rows_where(column.set_axis(rows), differs)}. Leave it out of the table "
                "of subjects. Values that change over time can be added afterwards with merge()."
            )


def _kinds(
    events: pd.DataFrame, headers: Headers, censored: Labels | None, states: list[str] | None
) -> tuple[LabelColumn, NDArray]:
    """Each row's kind of event, and whether it happened: 1.0, 0.0, or NaN if that is unknown."""
    if "event" in headers:
        column = LabelColumn.read(events, headers["event"]).spelled_as(states)
    else:
        column = LabelColumn.constant(EVENT, len(events))
    happened = np.ones(len(events))
    if "status" in headers:
        happened = read_status(
            LabelColumn.read(events, headers["status"]),
            "Recode it with 1 for an event that happened and 0 for one that did not.",
        )
    marks = [] if censored is None else columns.label_list(censored)
    blank = (column.index == MISSING) & (happened != 0)
    happened[blank] = 0.0 if "" in marks else np.nan
    censoring = named_labels(column, "censored", marks, states=states or ())
    happened[column.rows_with(censoring)] = 0.0
    return column, happened


def _last_seen(listing: EventList, happened: NDArray) -> NDArray:
    """For each subject, the earliest end of follow-up among events that did not happen."""
    time = np.where(np.isfinite(listing.time), listing.time, np.nan)
    end = np.full(len(listing.ids), np.nan)
    np.fmin.at(end, listing.subject[~happened], time[~happened])
    if (later := time > end[listing.subject]).any():
        warn(
            f"Subjects {listed(listing.ids[np.unique(listing.subject[later])])} have rows after "
            "one that ends follow-up. They are censored at the earlier time, and later events are "
            "left out. To follow them for longer, name with end= a column with that time."
        )
    return end
