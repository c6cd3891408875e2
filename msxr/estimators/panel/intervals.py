"""The intervals between visits: what can have happened in each, and their segments."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...histories import graph
from ...histories.panel.visits import ObservationScheme, VisitRows, possible_states
from .kernel import INSIDE, Moves, Segments


@dataclass(frozen=True)
class VisitIntervals:
    """From each visit to its subject's next. The covariates are those of the first of the two."""

    visit: NDArray  # the position of the first among the visits
    start: NDArray
    stop: NDArray
    from_states: NDArray  # (intervals, states) where the subject can be at the start
    to_states: NDArray  # likewise at the end
    label: NDArray  # what is seen at the end
    is_entry: NDArray  # whether the end is a dated entry
    occupied: NDArray  # (intervals, states) where the subject can have been in between

    @classmethod
    def of(cls, visits: VisitRows, scheme: ObservationScheme) -> "VisitIntervals":
        visit = np.flatnonzero(~visits.is_last)
        start, stop = visits.time[visit], visits.time[visit + 1]
        possible, reach = possible_states(visits, scheme), graph.reachable(scheme.unseen_moves)
        from_states, to_states = possible[visit], possible[visit + 1]
        is_entry = visits.is_dated_entry(scheme)[visit + 1]
        just_before = np.where(is_entry[:, None], to_states @ scheme.allowed.T, to_states)
        on_a_path = (from_states @ reach) & (just_before @ reach.T)
        occupied = np.where((stop > start)[:, None], on_a_path, from_states & just_before)
        label = visits.label[visit + 1]
        return cls(visit, start, stop, from_states, to_states, label, is_entry, occupied)

    @property
    def starts_run(self) -> NDArray:
        """Whether the state at the start is known, which makes the past irrelevant."""
        return self.from_states.sum(axis=1) == 1

    def take(self, index: NDArray | slice) -> "VisitIntervals":
        return VisitIntervals(*(getattr(self, field.name)[index] for field in fields(self)))

    def without(self, unusable: NDArray) -> NDArray:
        """A mask of the other intervals, less those that follow one of these in its run."""
        position = np.arange(len(unusable))
        run_start = np.maximum.accumulate(np.where(self.starts_run, position, 0))
        return np.maximum.accumulate(np.where(unusable, position, -1)) < run_start


class Cuts(NamedTuple):
    """Intervals, cut at some points in time."""

    interval: NDArray  # to which each segment belongs
    start: NDArray
    stop: NDArray
    is_last: NDArray  # in its interval


def cut(start: NDArray, stop: NDArray, points: NDArray) -> Cuts:
    """``points`` are sorted. An interval of no length stays one segment."""
    first = np.searchsorted(points, start, side="right")
    count = np.maximum(np.searchsorted(points, stop) - first, 0) + 1
    interval = np.repeat(np.arange(len(start)), count)
    number = np.arange(len(interval)) - (np.cumsum(count) - count)[interval]
    is_last = number == count[interval] - 1
    next_point = np.append(points, np.inf)[first[interval] + number]
    ends = np.where(is_last, stop[interval], next_point)
    return Cuts(interval, np.where(number == 0, start[interval], np.roll(ends, 1)), ends, is_last)


def segments_of(intervals: VisitIntervals, cuts: Cuts) -> Segments:
    first = np.flatnonzero(np.roll(cuts.is_last, 1) & intervals.starts_run[cuts.interval])
    return Segments(
        bounds=np.append(first, len(cuts.interval)),
        initial=intervals.from_states[cuts.interval[first]].argmax(axis=1),
        length=cuts.stop - cuts.start,
        label=np.where(cuts.is_last, intervals.label[cuts.interval], INSIDE),
        is_entry=cuts.is_last & intervals.is_entry[cuts.interval],
    )


def fewest_transitions(allowed: NDArray) -> NDArray:
    """(states, states): how many it takes to get from one to the other; inf if there is no way."""
    distance = np.where(allowed, 1.0, np.inf)
    np.fill_diagonal(distance, 0.0)
    for via in range(len(allowed)):
        distance = np.minimum(distance, distance[:, [via]] + distance[via])
    return distance


def moves_of(scheme: ObservationScheme) -> Moves:
    origin, destination = (np.ascontiguousarray(ends) for ends in np.nonzero(scheme.allowed))
    is_open = scheme.unseen_moves[origin, destination]
    members = np.pad(scheme.members, [(0, 0), (0, 0 if is_open.all() else 1)])
    diagonal = np.arange(members.shape[1])
    unseen_destination = np.where(is_open, destination, len(scheme.states))
    column = np.append(unseen_destination, diagonal)
    # An absorbing exact state ends a run when it is entered, so its probability matters only if a
    # label for several states includes it.
    can_be_left = np.isin(diagonal, origin)
    matters = can_be_left | members[~scheme.is_exact].any(axis=0)
    return Moves(
        row=np.append(origin, diagonal).astype(np.uint64),
        column=column.astype(np.uint64),
        destination=destination,
        needed=np.flatnonzero(matters[column]).astype(np.uint64),
        every=np.arange(len(column), dtype=np.uint64),
        members=members.astype(float),
    )


def crude_log_rates(intervals: VisitIntervals, scheme: ObservationScheme) -> NDArray:
    """Starting values: events over exposure, had everyone taken a shortest way between visits."""
    size, length = len(scheme.states), intervals.stop - intervals.start
    pair = intervals.from_states.argmax(axis=1) * size + intervals.to_states.argmax(axis=1)
    counts, lengths = np.bincount(pair), np.bincount(pair, length)
    distance = fewest_transitions(scheme.allowed)
    origin, destination = np.nonzero(scheme.allowed)
    events, exposure = np.zeros(len(origin)), np.full(size, length.mean())
    for seen in np.flatnonzero(counts):
        first, last = divmod(seen, size)
        fewest = distance[first, last]
        if np.isfinite(fewest):
            passed = distance[first] + distance[:, last] == fewest
            taken = distance[first, origin] + 1 + distance[destination, last] == fewest
            exposure[passed] += lengths[seen] / passed.sum()
            events[taken] += counts[seen] * fewest / max(taken.sum(), 1)
    # Near zero the likelihood is flat in a rate's logarithm, and the rate seems to trade off
    # against no other. So one with no direct evidence starts at a share of the overall rate.
    overall = max(events.sum(), 1.0) / exposure.sum()
    return np.log(np.where(events > 0, events / exposure[origin], overall / 4))
