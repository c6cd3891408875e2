"""The wide layout: one row per subject, with a time and a status for each state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._messages import check_choice, listed, warn
from ..tables import columns
from ..tables.columns import MISSING
from . import graph
from .assembly import Draft, snapped, subjects
from .rows import NO_TRANSITION
from .timescale import Timescale
from .validation import Problems, place

TIES = ("raise", "separate", "first", "last")
_TIES_REMEDY = (
    "Choose: ties='separate' with a gap= such as 0.5 keeps both, in state order; ties='last' keeps "
    "only the later state; ties='first' keeps only the earlier of two competing states."
)


@dataclass(frozen=True)
class Wide:
    """The table as arrays of (subject, state), in table order."""

    states: list[str]
    allowed: NDArray
    time: NDArray
    happened: NDArray
    initial: NDArray
    entry: NDArray | None
    ids: NDArray
    subject: NDArray
    source: NDArray

    def place(self, row: int) -> str:
        return place(self.ids[self.subject[row]], self.source[row])


@dataclass
class Paths:
    """Arrays of (step, subject). A subject's steps past its last have origin MISSING."""

    origin: NDArray
    destination: NDArray
    start: NDArray
    stop: NDArray


def check_options(ties: str, gap: float | None, unreachable: str) -> None:
    check_choice("ties", ties, TIES)
    check_choice("unreachable", unreachable, ("raise", "ignore"))
    if (ties == "separate") != (gap is not None) or (gap is not None and not 0 < gap < np.inf):
        raise ValueError(
            "ties='separate' and gap= go together: gap is the positive time to put between "
            "simultaneous events, such as half the unit in which times were recorded."
        )


def event_headers(
    table: pd.DataFrame, events: Mapping[Any, Any], states: Sequence[str]
) -> dict[str, tuple[Any, Any]]:
    """The time and status column of each state that has them."""
    if not isinstance(events, Mapping) or not all(
        isinstance(pair, tuple | list) and len(pair) == 2 for pair in events.values()
    ):
        raise TypeError("events= maps each state to its (time column, status column).")
    names = graph.respelled(columns.label_list(events), states)
    if unknown := [name for name in names if name not in states]:
        raise ValueError(f"events= names {listed(unknown)}, which transitions= does not have.")
    return {
        name: (columns.find(table, time, "events"), columns.find(table, status, "events"))
        for name, (time, status) in zip(names, events.values(), strict=True)
    }


def read_wide(
    table: pd.DataFrame,
    headers: dict[str, Any],
    events: dict[str, tuple[Any, Any]],
    scale: Timescale,
    states: list[str],
    allowed: NDArray,
    *,
    ties: str,
    gap: float | None,
    unreachable: str,
) -> Draft:
    problems, notes = Problems(), list[str]()
    wide = _arrays(table, headers, events, scale, states, allowed, problems)
    paths, unused = _walk(wide, ties, problems, notes)
    _account_for(unused, wide, paths, unreachable, problems, notes)
    if not problems:
        _warn_of_uneven_follow_up(wide, paths)
    if gap is not None:
        _separate(paths, wide, gap, notes)
    used = [*headers.values(), *(header for pair in events.values() for header in pair)]
    kept = _observed(paths, wide, problems)
    row, step = np.nonzero(kept.T)
    start = paths.start[step, row]
    return Draft(
        ids=wide.ids,
        subject=wide.subject[row],
        start=start if wide.entry is None else np.maximum(start, wide.entry[row]),
        stop=paths.stop[step, row],
        origin=paths.origin[step, row],
        destination=paths.destination[step, row],
        labels=states,
        source=wide.source[row],
        covariates=columns.others(table, [*used, *scale.headers]).iloc[row],
        entered=start,
        problems=problems,
        notes=notes,
    )


def _arrays(
    table: pd.DataFrame,
    headers: dict[str, Any],
    events: dict[str, tuple[Any, Any]],
    scale: Timescale,
    states: list[str],
    allowed: NDArray,
    problems: Problems,
) -> Wide:
    entered = [states[k] for k in np.flatnonzero(allowed.any(axis=0))]
    if absent := [state for state in entered if state not in events]:
        raise ValueError(f"events= needs a (time column, status column) for {listed(absent)}.")
    time = np.full((len(table), len(states) + 1), np.nan)  # the last column is the entry
    status = np.zeros((len(table), len(states)))
    for state, (time_header, status_header) in events.items():
        time[:, states.index(state)] = scale.read(time_header)
        status[:, states.index(state)] = columns.status(table[status_header])
    if "entry" in headers:
        time[:, -1] = scale.read(headers["entry"])
    time = snapped(time)
    ids, subject = subjects(table, headers.get("id"))
    timed = np.isfinite(time[:, :-1])
    wide = Wide(
        states=states,
        allowed=allowed,
        time=np.where(timed, time[:, :-1], np.nan),
        happened=(status == 1) & timed,
        initial=_initial(table, headers.get("initial"), states, allowed),
        entry=time[:, -1] if "entry" in headers else None,
        ids=ids,
        subject=subject,
        source=table.index.to_numpy(),
    )
    for kind, cells, remedy in [
        ("Missing statuses", np.isnan(status), "Write 0 where the event did not happen."),
        ("Events without a time", (status == 1) & ~timed, "Fill in the times."),
        ("Negative times", wide.time < 0, "Every subject starts at time 0."),
    ]:
        _report(problems, kind, wide, cells, remedy)
    repeated = np.bincount(subject)[subject] > 1
    problems.add("Repeated ids", repeated, wide.place, "A wide table has one row per subject.")
    return wide


def _report(problems: Problems, kind: str, wide: Wide, cells: NDArray, remedy: str) -> None:
    def describe(row: int) -> str:
        found = (f"{wide.states[k]!r} at {wide.time[row, k]:.12g}" for k in cells[row].nonzero()[0])
        return f"{wide.place(row)}: {', '.join(found)}"

    problems.add(kind, cells.sum(axis=1) > 0, describe, remedy)


def _initial(table: pd.DataFrame, header: Any, states: list[str], allowed: NDArray) -> NDArray:
    if header is None:
        roots = np.flatnonzero(allowed.any(axis=1) & ~allowed.any(axis=0))
        if len(roots) > 1:
            raise ValueError(
                f"Subjects could start in any of {listed(states[k] for k in roots)}. "
                "Name with initial= the column that holds each subject's first state."
            )
        return np.full(len(table), roots[0] if len(roots) else 0)
    codes, labels = columns.coded(table[header])
    initial = columns.recoded(codes, graph.respelled(labels, states), states)
    if (initial == MISSING).any():
        raise ValueError(
            f"Column {header!r} must hold one of {listed(states)}, but does not in "
            f"{columns.rows_where(table[header], initial == MISSING)}."
        )
    return initial


def _walk(wide: Wide, ties: str, problems: Problems, notes: list[str]) -> tuple[Paths, NDArray]:
    """Move every subject to the earliest event that its state leads to, until none is left.

    Also returns the events that no step took and no tie explains.
    """
    everyone = np.arange(len(wide.time))
    rank = graph.precedence(wide.allowed) * (-1 if ties == "last" else 1)
    state, now = wide.initial, np.zeros(len(everyone))
    unused, tied, stuck = wide.happened.copy(), *np.zeros((2, *wide.time.shape), dtype=bool)
    unused[everyone, state] &= wide.time[everyone, state] > 0
    steps: list[tuple[NDArray, ...]] = []
    while not steps or (state != MISSING).any():
        ahead = wide.allowed[state] & (state != MISSING)[:, None]
        possible = ahead & unused & (wide.time >= now[:, None])
        when = np.where(possible, wide.time, np.inf).min(axis=1)
        first = possible & (wide.time == when[:, None])
        moves = first.any(axis=1)
        target = np.where(moves, np.where(first, rank, np.inf).argmin(axis=1), NO_TRANSITION)
        tied |= first & (first.sum(axis=1) > 1)[:, None]
        if steps:  # leaving a state at the moment of entering it
            instant = np.flatnonzero(moves & (when == now) & _after_entry(wide, now))
            stuck[instant, state[instant]] = stuck[instant, target[instant]] = True
        steps.append((state, target, now, np.where(moves, when, _last_seen(wide, ahead, now))))
        unused[everyone[moves], target[moves]] = False
        state, now = np.where(moves & wide.allowed[target].any(axis=1), target, MISSING), when
    if ties != "separate":
        unresolved = stuck | tied if ties == "raise" else stuck
        _report(problems, "Simultaneous events", wide, unresolved, _TIES_REMEDY)
    if count := (tied & unused).any(axis=1).sum():
        notes.append(f"ties={ties!r} passed over a simultaneous event in {count:,} subject(s).")
    return Paths(*map(np.stack, zip(*steps, strict=True))), unused & ~tied


def _after_entry(wide: Wide, times: NDArray) -> NDArray:
    return np.ones(times.shape, dtype=bool) if wide.entry is None else ~(times <= wide.entry)


def _last_seen(wide: Wide, ahead: NDArray, now: NDArray) -> NDArray:
    """The end of follow-up for the state that is followed least long, as in mstate's msprep."""
    censored = np.where(ahead & ~wide.happened, wide.time, np.nan)
    end: NDArray = np.fmin.reduce(np.where(censored >= now[:, None], censored, np.nan), axis=1)
    return np.where(np.isnan(end), np.fmax.reduce(censored, axis=1), end)


def _account_for(
    unused: NDArray,
    wide: Wide,
    paths: Paths,
    unreachable: str,
    problems: Problems,
    notes: list[str],
) -> None:
    """Say what became of each recorded event that is not a transition."""
    reach = graph.reachable(wide.allowed)
    absorbed_at, final = np.full(len(unused), np.inf), wide.initial.copy()
    for target, stop in zip(paths.destination, paths.stop, strict=True):
        moves = target != NO_TRANSITION
        # The second of two events, recorded also as the state "both", is that transition.
        merged = moves & wide.allowed[target].any(axis=1)
        unused = unused & ~(merged[:, None] & (wide.time == stop[:, None]) & reach.T[target])
        absorbed_at[moves & ~merged], final[moves] = stop[moves & ~merged], target[moves]
    late = unused & (wide.time >= absorbed_at[:, None])
    if unreachable == "raise":
        remedy = (
            "The subject's state at that time has no transition to them. Add it to transitions=, "
            "or pass unreachable='ignore' to leave these events out."
        )
        _report(problems, "Events that the graph cannot reach", wide, unused & ~late, remedy)
        misplaced = (late & reach.T[final] & (wide.time > absorbed_at[:, None])).any(axis=1)
        if misplaced.any() and not problems:
            warn(
                f"Subjects {listed(wide.ids[wide.subject[misplaced]])} have an event after the "
                "absorbing state that it should lead to, and it is left out. Check their times, "
                "or pass unreachable='ignore'."
            )
    for cells, reason in [(late, "after an absorbing state"), (unused & ~late, "as unreachable")]:
        counts = zip(wide.states, cells.sum(axis=0), strict=True)
        if found := [f"{count:,} {state!r}" for state, count in counts if count]:
            notes.append(f"Events left out {reason}: {', '.join(found)}.")


def _warn_of_uneven_follow_up(wide: Wide, paths: Paths) -> None:
    uneven = np.zeros(len(wide.time), dtype=bool)
    for origin, target, stop in zip(paths.origin, paths.destination, paths.stop, strict=True):
        censored = wide.allowed[origin] & (origin != MISSING)[:, None] & ~wide.happened
        cut_short = (wide.time > stop[:, None]) & (target == NO_TRANSITION)[:, None]
        uneven |= (censored & ((wide.time < stop[:, None]) | cut_short)).any(axis=1)
    uneven &= ~((paths.origin != MISSING) & (paths.stop < paths.start)).any(axis=0)  # an error
    if uneven.any():
        warn(
            f"For subjects {listed(wide.ids[wide.subject[uneven]])}, follow-up for one event ends "
            "before that for another. A later event is kept, but without one the subject is "
            "censored at the earlier time, which overstates that event's intensity. Give the "
            "events that did not happen one end of follow-up, or leave their times empty."
        )


def _separate(paths: Paths, wide: Wide, gap: float, notes: list[str]) -> None:
    """Give instant stays the length ``gap``: the start moves back, or at time 0 the end on."""
    instant = (paths.destination != NO_TRANSITION) & (paths.start == paths.stop)
    instant &= _after_entry(wide, paths.stop)
    at_zero = paths.stop == 0
    shift = np.cumsum(instant & at_zero, axis=0) * (instant & at_zero)
    for step in reversed(range(len(instant) - 1)):
        shift[step] += (shift[step + 1] - 1) * (instant & ~at_zero)[step + 1]
    ended = (paths.destination == NO_TRANSITION) & (paths.start == paths.stop)
    paths.stop = paths.stop + shift * gap
    paths.start[1:] = paths.stop[:-1]
    paths.stop[1:][ended[1:]] = paths.start[1:][ended[1:]]
    if instant.any():
        count = instant.any(axis=0).sum()
        notes.append(f"Simultaneous events were set {gap:g} apart in {count:,} subject(s).")


def _observed(paths: Paths, wide: Wide, problems: Problems) -> NDArray:
    """The stays with time at risk, and those that the validator should see."""
    kept = paths.origin != MISSING
    # An event on the last day of follow-up is complete without a stay in the new state. Other
    # instant stays are simultaneous events, which have been separated or reported.
    kept[1:] &= (paths.start != paths.stop)[1:] | (
        (paths.destination != NO_TRANSITION)[1:] & (not problems)
    )
    if wide.entry is not None:
        kept &= _after_entry(wide, paths.stop)
        problems.add(
            "Follow-up that ends at or before entry",
            ~kept.any(axis=0),
            wide.place,
            "Correct the times, or remove these subjects.",
        )
    return kept
