"""The wide layout: one row per subject, with columns for each event."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed
from ...tables import columns
from ...tables.columns import MISSING, Headers
from .. import graph
from ..assembly import Assembled, Draft, assemble
from ..options import EventColumns, Label, SharedOptions, TieRule, Unreachable
from ..rounding import snapped
from ..rows import NO_TRANSITION
from ..subjects import read_subjects
from ..timescale import Timescale
from ..validation import Problems
from . import wide_paths
from .labels import initial_column, initial_indices
from .outcomes import Outcome
from .wide_paths import Paths, WideTable


@dataclass(frozen=True)
class WideEvent:
    """One entry of ``events=``."""

    origin: str | None  # None if the event leads to its state from wherever the graph allows
    target: str
    outcome: Outcome


def transitions_in(events: Mapping[Any, EventColumns]) -> list[tuple[Label, Label]]:
    """The graph, if every key of ``events=`` is a transition."""
    if not isinstance(events, Mapping) or not all(isinstance(key, tuple) for key in events):
        raise TypeError(
            "from_wide needs transitions=, the graph, unless each key of events= is a (from, to)."
        )
    return list(events)


def read_wide(
    table: pd.DataFrame,
    headers: Headers,
    options: SharedOptions,
    *,
    events: Mapping[Any, EventColumns],
    initial: Label | None,
    keep: str | Sequence[str],
    unreachable: Unreachable,
) -> Assembled:
    states, transitions = options.states, options.transitions
    if not states or not transitions:
        raise ValueError("transitions= must declare at least one transition.")
    allowed = graph.adjacency(states, transitions)
    wide_events = _find_events(table, events, states)
    outcomes = [event.outcome for event in wide_events]
    times = [headers.get("entry"), headers.get("end"), *(outcome.time for outcome in outcomes)]
    scale = Timescale(table, times, options.origin, options.time_unit)
    initial_header = initial_column(table, initial, states)
    first_states = initial_indices(table, initial, initial_header, states, allowed)

    problems, notes = Problems(), list[str]()
    wide = _arrays(table, headers, scale, wide_events, states, allowed, first_states, problems)
    paths, unused = wide_paths.walk(wide, options.ties, problems, notes)
    wide_paths.account_for(unused, wide, paths, unreachable, problems, notes)
    if not problems:
        wide_paths.warn_of_uneven_follow_up(wide, paths)
    row, step = np.nonzero(_observed(paths, wide, options.ties, problems).T)

    kept = columns.find_each(table, keep, "keep")
    if headers.get("end") in kept:
        raise ValueError(
            f"keep= names {headers['end']!r}, which is not known until follow-up ends and so "
            "cannot be a covariate. Leave it out of keep=."
        )
    used = [*headers.values(), initial_header, *scale.headers]
    used += [header for outcome in outcomes for header in (outcome.time, outcome.status)]
    covariates = columns.others(table, [header for header in used if header not in kept])
    covariates = covariates.iloc[row].reset_index(drop=True)
    _hide_the_future(covariates, outcomes, wide, paths, row, step)
    start, stop = paths.start[step, row], paths.stop[step, row]
    draft = Draft(
        ids=wide.ids,
        subject=wide.subject[row],
        start=np.fmax(start, wide.entry[row]),
        stop=stop,
        origin=paths.origin[step, row],
        destination=paths.destination[step, row],
        labels=states,
        source=wide.source[row],
        covariates=covariates,
        time_unit=scale.unit,
        entered=start,
        problems=problems,
        notes=notes,
    )
    # The walk has already chosen between competing events, and reported other ties.
    ties = options.ties if options.ties.choice == "separate" else TieRule()
    return assemble(draft, replace(options, ties=ties))


def _find_events(
    table: pd.DataFrame, events: Mapping[Any, EventColumns], states: Sequence[str]
) -> list[WideEvent]:
    if not isinstance(events, Mapping):
        raise TypeError("events= maps each state to its time column or (time, status) columns.")
    wide_events = []
    for key, given in events.items():
        names = graph.respelled(columns.label_list(key), states)
        if len(names) > 2 or not set(names) <= set(states):
            raise ValueError(f"events= names {key!r}, which transitions= does not have.")
        origin = names[0] if len(names) == 2 else None
        wide_events.append(WideEvent(origin, names[-1], Outcome.find(table, given, "events")))
    return sorted(wide_events, key=lambda event: states.index(event.target))


def _open_in(events: list[WideEvent], states: list[str], allowed: NDArray) -> NDArray:
    """(state, event): whether the event can end a stay in the state."""
    open_in = np.zeros((len(states), len(events)), dtype=bool)
    sources = np.zeros(allowed.shape, dtype=int)
    for k, event in enumerate(events):
        target = states.index(event.target)
        open_in[:, k] = allowed[:, target]
        if event.origin is not None:
            open_in[:, k] &= np.array(states) == event.origin
            if not open_in[:, k].any():
                pair = event.origin, event.target
                raise ValueError(f"events= names {pair!r}, which transitions= does not have.")
        sources[:, target] += open_in[:, k]
    if (lacking := allowed & (sources == 0)).any():
        absent = [states[k] for k in np.flatnonzero(lacking.any(axis=0))]
        raise ValueError(
            f"events= needs a time column, or (time, status) columns, for {listed(absent)}: "
            f"nothing records {listed(graph.transitions_of(states, lacking))}."
        )
    if (sources > 1).any():
        raise ValueError(
            f"events= records {listed(graph.transitions_of(states, sources > 1))} twice. Name a "
            "state either alone or in each of its transitions."
        )
    return open_in


def _arrays(
    table: pd.DataFrame,
    headers: Headers,
    scale: Timescale,
    events: list[WideEvent],
    states: list[str],
    allowed: NDArray,
    initial: NDArray,
    problems: Problems,
) -> WideTable:
    open_in = _open_in(events, states, allowed)
    never = np.full(len(table), np.nan)
    bounds = [scale.read(headers[name]) if name in headers else never for name in ("entry", "end")]
    times = snapped(np.stack([*bounds, *(scale.read(event.outcome.time) for event in events)]))
    status = np.column_stack(
        [event.outcome.happened(table, time) for event, time in zip(events, times[2:], strict=True)]
    )
    times[~np.isfinite(times)] = np.nan
    time = times[2:].T
    ids, subject = read_subjects(table, headers.get("id"))
    wide = WideTable(
        states=states,
        allowed=allowed,
        target=np.array([states.index(event.target) for event in events]),
        open_in=open_in,
        time=time,
        happened=(status == 1) & ~np.isnan(time),
        initial=initial,
        entry=times[0],
        end=times[1],
        ids=ids,
        subject=subject,
        source=table.index.to_numpy(),
    )
    for kind, cells, remedy in [
        ("Missing statuses", np.isnan(status), "Write 0 where the event did not happen."),
        ("Events without a time", (status == 1) & np.isnan(time), "Fill in the times."),
        ("Negative times", time < 0, "Every subject starts at time 0."),
        (
            "Events after the end of follow-up",
            wide.happened & (time > wide.end[:, None]),
            "Correct the times.",
        ),
    ]:
        wide.report(problems, kind, cells, remedy)
    if "entry" in headers:
        problems.add("Missing entry times", np.isnan(wide.entry), wide.place, "Fill them in.")
    repeated = np.bincount(subject)[subject] > 1
    problems.add(
        "Repeated ids",
        repeated,
        wide.place,
        "A wide table has one row per subject. from_events reads a row for each event.",
    )
    return wide


def _observed(paths: Paths, wide: WideTable, ties: TieRule, problems: Problems) -> NDArray:
    """(step, subject): the stays that go to the validator."""
    observed = paths.origin != MISSING
    has_event = paths.destination != NO_TRANSITION
    if problems:  # Simultaneous events have been reported, and need no second message.
        observed[1:] &= ((paths.start != paths.stop) | ~has_event)[1:]
    unended = observed & np.isnan(paths.stop)
    problems.add(
        "Subjects with no end of follow-up",
        unended.any(axis=0),
        wide.place,
        "Name with end= the column that says when each was last seen, or give an event that did "
        "not happen that time and a status.",
    )
    # Events up to entry only set the state. A path that ends just then is a stay of no length.
    is_last = observed & ~np.roll(paths.origin != MISSING, -1, axis=0)
    is_last[-1] = observed[-1]
    may_end_at_entry = is_last & (~has_event | (wide.entry == 0) | (ties.choice == "separate"))
    before_entry = np.where(may_end_at_entry, paths.stop < wide.entry, paths.stop <= wide.entry)
    problems.add(
        "Follow-up that ends at or before entry",
        (is_last & before_entry).any(axis=0),
        wide.place,
        "Correct the times, or remove these subjects, who were never observed at risk. To keep an "
        "event at the time of entry, pass ties='separate' and a gap=.",
    )
    return observed & ~unended & ~before_entry


def _hide_the_future(
    covariates: pd.DataFrame,
    outcomes: list[Outcome],
    wide: WideTable,
    paths: Paths,
    row: NDArray,
    step: NDArray,
) -> None:
    """Until an event has happened, its kept time is missing and its kept status is 0."""
    times: dict[Hashable, NDArray] = {}
    statuses: dict[Hashable, NDArray] = {}
    for event, outcome in enumerate(outcomes):
        if outcome.time not in covariates and outcome.status not in covariates:
            continue
        time, taken = wide.time[row, event], paths.event == event
        start = np.fmax(paths.start[step, row], wide.entry[row])
        is_past = wide.happened[row, event] & (time <= start) & (time < paths.stop[step, row])
        # Times alone cannot order simultaneous events, but the steps of the path do.
        is_past = np.where(taken.any(axis=0)[row], taken.argmax(axis=0)[row] < step, is_past)
        times[outcome.time] = np.where(is_past, time, times.get(outcome.time, np.nan))
        statuses[outcome.status] = np.where(is_past, 1, statuses.get(outcome.status, 0))
    for header, values in (times | statuses).items():
        if header in covariates:
            covariates[header] = values
