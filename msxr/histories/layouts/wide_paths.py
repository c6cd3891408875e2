"""The path that each subject of a wide table took, and the events that are not on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, warn
from ...tables.columns import MISSING
from .. import graph
from ..options import TieRule, Unreachable
from ..rows import NO_TRANSITION
from ..ties import passed_over
from ..validation import Problems, place

TIES_REMEDY = (
    "Choose: ties='separate' with a gap= such as 0.5 keeps both, in state order; ties='last' keeps "
    "only the later state; ties='first' keeps only the earlier of two competing states."
)
UNREACHABLE_REMEDY = (
    "The subject's state at that time has no transition to them. Add it to transitions=. If they "
    "neither change the state nor end the time at risk, pass unreachable='ignore'."
)


@dataclass(frozen=True)
class WideTable:
    """A wide table as arrays, with subjects in the table's order."""

    states: list[str]
    allowed: NDArray  # (state, state)
    target: NDArray  # (event,): the state that each event leads to
    open_in: NDArray  # (state, event): whether the event can end a stay in the state
    time: NDArray  # (subject, event): of the event, or of the end of follow-up for it
    happened: NDArray  # (subject, event)
    initial: NDArray  # (subject,), as are the rest
    entry: NDArray  # NaN for a subject who is observed from the start
    end: NDArray  # the end of follow-up for all events, or NaN
    ids: NDArray
    subject: NDArray
    source: NDArray

    def place(self, row: int) -> str:
        return place(self.ids[self.subject[row]], self.source[row])

    def report(self, problems: Problems, kind: str, cells: NDArray, remedy: str) -> None:
        """Add a fault of the marked (subject, event) cells."""

        def describe(row: int) -> str:
            events = [
                f"{self.states[self.target[event]]!r} at {self.time[row, event]:.12g}"
                for event in np.flatnonzero(cells[row])
            ]
            return f"{self.place(row)}: {', '.join(events)}"

        problems.add(kind, cells.sum(axis=1) > 0, describe, remedy)

    def at_risk_of(self, state: NDArray) -> NDArray:
        """(subject, event): the events that can end each subject's stay in ``state``."""
        return self.open_in[state] & (state != MISSING)[:, None]


@dataclass(frozen=True)
class Paths:
    """Arrays of (step, subject). A subject's steps past its last have origin MISSING."""

    origin: NDArray
    destination: NDArray
    event: NDArray  # the event that ended the step, or MISSING
    start: NDArray
    stop: NDArray


def walk(
    wide: WideTable, rule: TieRule, problems: Problems, notes: list[str]
) -> tuple[Paths, NDArray]:
    """Move every subject to the earliest event that its state leads to, until none is left.

    Also returns the events that no step took and no tie explains.
    """
    everyone = np.arange(len(wide.time))
    rank = graph.precedence(wide.allowed)[wide.target]
    if rule.choice == "last":
        rank = -rank
    state, now = wide.initial, np.zeros(len(everyone))
    entered_initial = (wide.target == state[:, None]) & (wide.time == 0)
    unused = wide.happened & ~entered_initial
    competing = np.zeros_like(unused)  # events that could end the same stay at the same time
    successive = np.zeros_like(unused)  # events that enter and leave a state at the same time
    steps: list[tuple[NDArray, ...]] = []
    last_event = np.full(len(everyone), MISSING)
    while not steps or (state != MISSING).any():
        at_risk = wide.at_risk_of(state)
        possible = at_risk & unused & (wide.time >= now[:, None])
        when = np.where(possible, wide.time, np.inf).min(axis=1)
        earliest = possible & (wide.time == when[:, None])
        moves = earliest.any(axis=1)
        event = np.where(moves, np.where(earliest, rank, np.inf).argmin(axis=1), MISSING)
        target = np.where(moves, wide.target[event], NO_TRANSITION)
        competing |= earliest & (earliest.sum(axis=1) > 1)[:, None]
        at_once = moves & (last_event != MISSING) & (when == now) & ~(now <= wide.entry)
        successive[at_once, last_event[at_once]] = True
        successive[at_once, event[at_once]] = True
        stop = np.where(moves, when, _last_seen(wide, at_risk, now))
        steps.append((state, target, event, now, stop))
        unused[everyone[moves], event[moves]] = False
        state = np.where(moves & wide.allowed[target].any(axis=1), target, MISSING)
        now, last_event = when, event
    if rule.choice != "separate":
        unresolved = successive | competing if rule.choice == "raise" else successive
        wide.report(problems, "Simultaneous events", unresolved, TIES_REMEDY)
    if count := (competing & unused).any(axis=1).sum():
        notes.append(passed_over(rule, count))
    return Paths(*map(np.stack, zip(*steps, strict=True))), unused & ~competing


def _last_seen(wide: WideTable, at_risk: NDArray, now: NDArray) -> NDArray:
    """The end of follow-up for the event that is followed least long, as in mstate's msprep."""
    ends = np.column_stack([np.where(at_risk & ~wide.happened, wide.time, np.nan), wide.end])
    earliest: NDArray = np.fmin.reduce(np.where(ends >= now[:, None], ends, np.nan), axis=1)
    # If all of them lie before the stay, the validator reports the latest.
    return np.where(np.isnan(earliest), np.fmax.reduce(ends, axis=1), earliest)


def account_for(
    unused: NDArray,
    wide: WideTable,
    paths: Paths,
    unreachable: Unreachable,
    problems: Problems,
    notes: list[str],
) -> None:
    """Say what became of each recorded event that is not a transition."""
    # (state, event): whether the event's own state leads on to that state.
    precedes = graph.reachable(wide.allowed)[wide.target].T
    absorbed_at, final = np.full(len(unused), np.inf), wide.initial.copy()
    for target, stop in zip(paths.destination, paths.stop, strict=True):
        moves = target != NO_TRANSITION
        goes_on = moves & wide.allowed[target].any(axis=1)
        # The second of two events, recorded also as the state "both", is that transition.
        unused = unused & ~(goes_on[:, None] & (wide.time == stop[:, None]) & precedes[target])
        absorbed_at[moves & ~goes_on], final[moves] = stop[moves & ~goes_on], target[moves]
    late = unused & (wide.time >= absorbed_at[:, None])
    if unreachable == "raise":
        stranded = unused & ~late
        wide.report(problems, "Events that the graph cannot reach", stranded, UNREACHABLE_REMEDY)
        misplaced = (late & precedes[final] & (wide.time > absorbed_at[:, None])).any(axis=1)
        if misplaced.any() and not problems:
            warn_of_misplaced_events(wide.ids[wide.subject[misplaced]])
    for cells, reason in [(late, "after an absorbing state"), (unused & ~late, "as unreachable")]:
        note_left_out(notes, reason, wide.states, wide.target[np.nonzero(cells)[1]])


def warn_of_misplaced_events(ids: NDArray) -> None:
    warn(
        f"Subjects {listed(ids)} have an event after the absorbing state that it should lead to, "
        "and it is left out. Check their times, or pass unreachable='ignore'."
    )


def note_left_out(notes: list[str], reason: str, names: list[str], kinds: NDArray) -> None:
    """Count events by their ``kinds``, which index ``names``."""
    counts = zip(names, np.bincount(kinds, minlength=len(names)), strict=True)
    if parts := [f"{count:,} {name!r}" for name, count in counts if count]:
        notes.append(f"Events left out {reason}: {', '.join(parts)}.")


def warn_of_uneven_follow_up(wide: WideTable, paths: Paths) -> None:
    uneven = np.zeros(len(wide.time), dtype=bool)
    for origin, target, stop in zip(paths.origin, paths.destination, paths.stop, strict=True):
        censored = wide.at_risk_of(origin) & ~wide.happened
        ended_earlier = wide.time < stop[:, None]
        cut_short = (wide.time > stop[:, None]) & (target == NO_TRANSITION)[:, None]
        uneven |= (censored & (ended_earlier | cut_short)).any(axis=1)
    # A stay that stops before it starts is the validator's to report.
    uneven &= ~((paths.origin != MISSING) & (paths.stop < paths.start)).any(axis=0)
    if uneven.any():
        warn(
            f"For subjects {listed(wide.ids[wide.subject[uneven]])}, follow-up for one event ends "
            "before that for another. A later event is kept, but without one the subject is "
            "censored at the earlier time, which overstates that event's intensity. Give the "
            "events that did not happen one end of follow-up, or leave their times empty."
        )
