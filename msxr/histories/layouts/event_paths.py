"""From a list of events in time to the stays between them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._messages import listed
from .. import graph
from ..options import TieRule, Unreachable
from ..rounding import subject_time_keys
from ..ties import passed_over
from ..validation import Problems, place
from .wide_paths import UNREACHABLE_REMEDY, note_left_out, warn_of_misplaced_events

RECURS = -2  # in place of a state: the event leads back to the state that the subject is in


@dataclass(frozen=True)
class EventList:
    """Events that happened, one to an element."""

    subject: NDArray
    time: NDArray
    kind: NDArray  # an index into `kinds`
    target: NDArray  # an index into the states, or RECURS
    source: NDArray
    kinds: list[str]
    ids: NDArray

    def take(self, index: NDArray) -> "EventList":
        return replace(
            self,
            subject=self.subject[index],
            time=self.time[index],
            kind=self.kind[index],
            target=self.target[index],
            source=self.source[index],
        )

    def without(self, unwanted: NDArray, reason: str, notes: list[str]) -> "EventList":
        note_left_out(notes, reason, self.kinds, self.kind[unwanted])
        return self.take(~unwanted)

    def in_order(self, rank: NDArray) -> "EventList":
        """Sorted by subject and time, and simultaneous events by their ``rank``."""
        keys = subject_time_keys(self.subject, self.time)
        return self.take(np.lexsort((rank, keys)))

    @property
    def ties_with_last(self) -> NDArray:
        """In a sorted list, whether an event shares its subject and time with the one before."""
        return (np.diff(self.subject, prepend=-1) == 0) & (self.time == np.roll(self.time, 1))

    def describe(self, i: int) -> str:
        where = place(self.ids[self.subject[i]], self.source[i])
        return f"{where}: {self.kinds[self.kind[i]]!r} at {self.time[i]:.12g}"


def counted(events: EventList, count_states: list[int], notes: list[str]) -> EventList:
    """Lead each subject through ``count_states`` as it has more of these kinds of event."""
    events = events.in_order(events.kind)
    is_repeat = np.ones(len(events.time), dtype=bool)
    is_repeat[np.unique(events.subject * len(events.kinds) + events.kind, True)[1]] = False
    events = events.without(is_repeat, "as already counted", notes)
    count = np.arange(len(events.time)) - np.searchsorted(events.subject, events.subject) + 1
    events = replace(events, target=np.array(count_states)[count])
    # Several at once are one transition, straight to the higher count.
    return events.take(~np.roll(events.ties_with_last, -1))


def settle_ties(
    events: EventList,
    observed: NDArray,
    rule: TieRule,
    problems: Problems,
    notes: list[str],
) -> EventList:
    """Apply the rule to the simultaneous events of a sorted list that are marked ``observed``."""
    has_earlier = events.ties_with_last & observed
    has_later = np.roll(has_earlier, -1)
    if rule.choice == "raise":
        problems.add(
            "Simultaneous events",
            has_earlier,
            lambda i: f"{events.describe(i)}, and {events.kinds[events.kind[i - 1]]!r}",
            "Choose: ties='separate' with a gap= below the unit of the times keeps both, in the "
            "order of the states; ties='last' goes straight to the later state; ties='first' "
            "leaves the later event out.",
        )
        problems.raise_any()
    if rule.choice == "separate" or not has_earlier.any():
        return events
    notes.append(passed_over(rule, len(np.unique(events.subject[has_earlier]))))
    return events.take(~has_earlier if rule.choice == "first" else ~has_later)


def require_order(events: EventList, unranked: NDArray) -> None:
    """Refuse to guess the order of simultaneous events of the ``unranked`` kinds."""
    differs = events.kind != np.roll(events.kind, 1)
    unclear = events.ties_with_last & differs & unranked & np.roll(unranked, 1)
    if unclear.any():
        first = np.flatnonzero(unclear)[0]
        kinds = [events.kinds[kind] for kind in events.kind[[first - 1, first]]]
        raise ValueError(
            f"The events {listed(kinds)} are simultaneous for {events.describe(first)}. List the "
            "states in their order with states=, so that ties= knows which is the earlier."
        )


def follow(
    events: EventList,
    initial: NDArray,
    allowed: NDArray,
    unreachable: Unreachable,
    problems: Problems,
    notes: list[str],
) -> tuple[EventList, NDArray]:
    """The sorted events that are transitions, and the state that each of them leaves.

    Each round takes every subject's next event, so the rounds are as many as one subject's events.
    """
    state = initial.copy()
    origin, target = np.empty_like(events.target), np.empty_like(events.target)
    is_taken = np.zeros(len(origin), dtype=bool)
    is_last = np.diff(events.subject, append=-1) != 0
    position = np.flatnonzero(np.roll(is_last, 1))
    while len(position):
        subject = events.subject[position]
        recurs = events.target[position] == RECURS
        origin[position] = state[subject]
        target[position] = np.where(recurs, state[subject], events.target[position])
        possible = allowed[state[subject], target[position]]
        is_taken[position] = possible & (recurs | (target[position] != state[subject]))
        state[subject] = np.where(is_taken[position], target[position], state[subject])
        position = position[~is_last[position]] + 1

    late = ~is_taken & graph.is_absorbing(allowed)[origin]
    stranded = ~is_taken & ~late
    if unreachable == "raise":
        repeats = stranded & (target == origin)
        problems.add(
            "Events that lead to the state that the subject is already in",
            repeats,
            events.describe,
            "If each is an event to count, name it with recurrent=. If only the first matters, "
            "pass unreachable='ignore'.",
        )
        kind = "Events that the graph cannot reach"
        problems.add(kind, stranded & ~repeats, events.describe, UNREACHABLE_REMEDY)
        misplaced = late & graph.reachable(allowed)[target, origin] & ~events.ties_with_last
        if misplaced.any() and not problems:
            warn_of_misplaced_events(events.ids[np.unique(events.subject[misplaced])])
    note_left_out(notes, "after an absorbing state", events.kinds, events.kind[late])
    note_left_out(notes, "as unreachable", events.kinds, events.kind[stranded])
    return replace(events, target=target).take(is_taken), origin[is_taken]
