"""The events layout: a row for each event, beside a row for each subject."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._messages import listed, warn
from ...tables import columns
from ...tables.columns import MISSING
from .. import graph
from ..assembly import Assembled, Draft, assemble
from ..merging import Measurements, carried_forward
from ..options import Label, Labels, SharedOptions, Unreachable
from ..rows import NO_TRANSITION
from ..validation import Problems, place
from . import event_paths
from .censoring import check_state_names, means_death
from .event_paths import RECURS, EventList
from .event_roles import Roles, assign_roles, possible_moves
from .event_tables import EventTables
from .labels import initial_column, initial_indices, initial_states


def read_events(
    tables: EventTables,
    options: SharedOptions,
    problems: Problems,
    notes: list[str],
    *,
    initial: Label | None,
    count: Labels | None,
    covariates: Labels | None,
    unreachable: Unreachable,
) -> Assembled:
    subjects, events = tables.subjects, tables.events
    header = initial_column(subjects, initial, [*events.kinds, *(options.states or ())])
    starts = [] if initial is None else initial_states(subjects, initial, header, None).labels
    roles = assign_roles(tables, options, starts, count, covariates)
    allowed = possible_moves(roles, tables.final_states, options)
    if initial is None and (options.transitions is None or roles.counted):
        first_state = np.full(len(subjects), roles.count_states[0] if roles.counted else 0)
    else:
        first_state = initial_indices(subjects, initial, header, roles.states, allowed)

    moves = _moves(tables, roles, allowed, options, unreachable, problems, notes)
    moves, origin = event_paths.follow(moves, first_state, allowed, unreachable, problems, notes)
    if early := (moves.time <= tables.entry[moves.subject]).sum():
        notes.append(f"Changes of state up to entry, which only set the state then: {early:,}.")
    draft = _stays(tables, moves, origin, first_state, roles.states, allowed, options, problems)
    flags = {events.kinds[kind]: 0 for kind in roles.flagged}
    baseline = columns.others(subjects, [*tables.used, header])
    if taken := [name for name in flags if name in baseline]:
        raise ValueError(f"covariates= names {listed(taken)}, but the subjects have that column.")
    draft.covariates, draft.notes = baseline.assign(**flags).iloc[draft.subject], notes
    if options.states is None:
        entered = [state for state in roles.states[1:] if state in events.kinds]
        check_state_names(entered, tables.censored, taken_as="a state")
        if roles.counted or tables.column.levels:
            draft.factor_order = roles.states
    assembled = assemble(draft, options)
    if options.transitions is None:
        _warn_of_life_after_death(assembled)
    return _with_flags(assembled, events, roles.flagged)


def _warn_of_life_after_death(assembled: Assembled) -> None:
    """Without a graph any order of events is a history, so a wrong date would pass unseen."""
    if pairs := [pair for pair in assembled.transitions if means_death(pair[0])]:
        warn(
            f"The events give the transitions {listed(pairs)}. If nothing can follow "
            f"{pairs[0][0]!r}, declare the graph with transitions=, and check the times."
        )


def _moves(
    tables: EventTables,
    roles: Roles,
    allowed: NDArray,
    options: SharedOptions,
    unreachable: Unreachable,
    problems: Problems,
    notes: list[str],
) -> EventList:
    """The events that lead to a state, those of ``end=`` included, sorted and with ties settled."""
    events = replace(tables.events, target=roles.target[tables.events.kind])
    is_counted = np.isin(events.kind, roles.counted)
    events = events.take(
        is_counted | (events.target != MISSING) | ~np.isin(events.kind, roles.flagged)
    )
    has_no_state = (events.target == MISSING) & ~np.isin(events.kind, roles.counted)
    if unreachable == "raise" and not roles.counted:
        problems.add(
            "Events that are none of the states",
            has_no_state,
            events.describe,
            f"The states are {listed(roles.states)}. Declare these too, or name them in "
            "covariates=, recurrent= or censored=. If they neither change the state nor end the "
            "time at risk, pass unreachable='ignore'.",
        )
    events = events.without(has_no_state, "as none of the states", notes)
    events = events.without(events.time > tables.end[events.subject], "after follow-up", notes)
    problems.add(
        "Events before time 0",
        (events.time < 0) & np.isnan(tables.entry[events.subject]),
        events.describe,
        "If events up to time 0 only set the state in which a subject starts, pass entry=0.",
    )
    is_counted = np.isin(events.kind, roles.counted)
    parts = [events.take(~is_counted), _final_events(tables, roles.states)]
    if roles.counted:
        parts.append(event_paths.counted(events.take(is_counted), roles.count_states, notes))
    events = _joined(parts, [*events.kinds, *tables.final_states])

    is_final = np.isin(events.target, [roles.states.index(s) for s in tables.final_states])
    # An event that recurs comes first, as the subject is still in the state that it has it in.
    rank = np.where(events.target == RECURS, -1, graph.precedence(allowed)[events.target.clip(0)])
    events = events.in_order(rank + is_final * len(allowed))
    # Events up to entry only set the state, so they may share a time.
    observed = ~(events.time <= tables.entry[events.subject])
    is_ordered = options.states is not None or bool(roles.counted or tables.column.levels)
    if not is_ordered and (options.ties.choice != "raise" or not observed.all()):
        from_table = events.kind < len(tables.events.kinds)
        event_paths.require_order(events, from_table & (events.target != RECURS))
    return event_paths.settle_ties(events, observed, options.ties, problems, notes)


def _final_events(tables: EventTables, states: list[str]) -> EventList:
    subject = np.flatnonzero(tables.final != MISSING)
    return replace(
        tables.events,
        subject=subject,
        time=tables.end[subject],
        kind=len(tables.events.kinds) + tables.final[subject],
        target=columns.recoded(tables.final[subject], tables.final_states, states),
        source=tables.subjects.index.to_numpy()[subject],
    )


def _joined(parts: list[EventList], kinds: list[str]) -> EventList:
    return EventList(
        subject=np.concatenate([part.subject for part in parts]),
        time=np.concatenate([part.time for part in parts]),
        kind=np.concatenate([part.kind for part in parts]),
        target=np.concatenate([part.target for part in parts]),
        source=np.concatenate([part.source for part in parts]),
        kinds=kinds,
        ids=parts[0].ids,
    )


def _stays(
    tables: EventTables,
    moves: EventList,
    origin: NDArray,
    first_state: NDArray,
    states: list[str],
    allowed: NDArray,
    options: SharedOptions,
    problems: Problems,
) -> Draft:
    """A stay before each transition, and one after the last until follow-up ends."""
    ids, source = moves.ids, tables.subjects.index.to_numpy()
    is_last_move = np.diff(moves.subject, append=-1) != 0
    last_state = first_state.copy()
    last_state[moves.subject[is_last_move]] = moves.target[is_last_move]
    can_be_left = ~graph.is_absorbing(allowed) | (len(states) == 1)
    if options.transitions is None:
        # A state that nobody leaves or is followed in is absorbing.
        followed = last_state[tables.end > _last_move_time(moves, is_last_move)]
        can_be_left &= np.isin(np.arange(len(states)), np.concatenate([origin, followed]))
    goes_on = can_be_left[last_state] | ~np.isin(np.arange(len(ids)), moves.subject)
    problems.add(
        "Subjects with no end of follow-up",
        goes_on & np.isnan(tables.end),
        lambda i: place(ids[i], source[i]),
        "Name with end= the subjects' column that says when each was last seen, or with "
        "censored= the kind of event that does.",
    )
    censored = np.flatnonzero(goes_on & ~np.isnan(tables.end))
    subject = np.concatenate([moves.subject, censored])
    order = np.argsort(subject, kind="stable")
    subject = subject[order]
    stop = np.concatenate([moves.time, tables.end[censored]])[order]
    is_first = np.diff(subject, prepend=-1) != 0
    entered = np.where(is_first, np.nan, np.roll(stop, 1))
    entry = tables.entry[subject]
    start = np.where(is_first & np.isnan(entry), 0.0, np.fmax(entered, entry))
    # Events up to entry only set the state. A path that ends just then is a stay of no length.
    is_last = np.roll(is_first, -1)
    before_entry = np.where(is_last, stop < entry, stop <= entry)
    problems.add(
        "Follow-up that ends before entry",
        is_last & before_entry,
        lambda i: place(ids[subject[i]], source[subject[i]]),
        "Correct the times, or remove these subjects, who were never observed at risk.",
    )
    destination = np.concatenate([moves.target, np.full(len(censored), NO_TRANSITION)])
    observed = ~before_entry
    return Draft(
        ids=ids,
        subject=subject[observed],
        start=start[observed],
        stop=stop[observed],
        origin=np.concatenate([origin, last_state[censored]])[order][observed],
        destination=destination[order][observed],
        labels=states,
        source=source[subject[observed]],
        covariates=pd.DataFrame(),
        time_unit=tables.time_unit,
        entered=entered[observed],
        problems=problems,
    )


def _last_move_time(moves: EventList, is_last_move: NDArray) -> NDArray:
    time = np.full(len(moves.ids), -np.inf)
    time[moves.subject[is_last_move]] = moves.time[is_last_move]
    return time


def _with_flags(assembled: Assembled, events: EventList, flagged: list[int]) -> Assembled:
    """Set the covariate of each flagged kind to 1 from the subject's first such event on."""
    if not flagged:
        return assembled
    rows = assembled.rows
    subject = pd.Index(rows.ids).get_indexer(events.ids)[events.subject]
    for kind in flagged:
        chosen = (events.kind == kind) & (subject != MISSING)
        onset = pd.Series(events.time[chosen]).groupby(subject[chosen]).min()
        values = pd.DataFrame({events.kinds[kind]: np.ones(len(onset), dtype=int)})
        rows = carried_forward(rows, Measurements(onset.index.to_numpy(), onset.to_numpy(), values))
    return replace(assembled, rows=rows)
