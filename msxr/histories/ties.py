"""Stays of no length: censored ones, which carry nothing, and those that end in an event.

A stay of no length that ends in an event is called an instant here. It arises when two events
of a subject share a time, or when an event happens at the moment that observation begins.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .options import TieRule
from .rounding import snapped
from .rows import NO_TRANSITION, Rows
from .validation import Problems, describe_row, may_have_no_length


def chain_order(subject: NDArray, tied: NDArray, origin: NDArray, destination: NDArray) -> NDArray:
    """An order in which rows that share their times each start in the state the last one left.

    The rows are sorted, and ``tied`` marks those that share their times with the row before.
    """
    order = np.arange(len(subject))
    ended_in = np.where(destination == NO_TRANSITION, origin, destination)
    continues = np.diff(subject, prepend=-1) == 0
    broken = continues & (origin != np.roll(ended_in, 1))
    tied = tied & np.isin(subject, subject[broken])
    edges = np.diff(tied.astype(int), append=0)
    for first, last in zip(np.flatnonzero(edges == 1), np.flatnonzero(edges == -1), strict=True):
        waiting = sorted(range(first, last + 1), key=lambda i: destination[i] == NO_TRANSITION)
        if continues[first]:
            state = ended_in[order[first - 1]]
        else:
            entered = destination[waiting]
            state = origin[min(waiting, key=lambda i: origin[i] in entered)]
        for position in range(first, last + 1):
            order[position] = next((i for i in waiting if origin[i] == state), waiting[0])
            waiting.remove(order[position])
            state = ended_in[order[position]]
    return order


def resolve_ties(rows: Rows, rule: TieRule, problems: Problems, notes: list[str]) -> Rows:
    """Rows without stays of no length, except at time 0 and those that the validator refuses."""
    if not (rows.start == rows.stop).any():
        return rows
    count = _is_empty(rows).sum()
    # Those censored at 0 wait until it is known whether an event stays at 0.
    is_alone = rows.is_first & np.roll(rows.is_first, -1)
    rows = rows.take(~_is_empty(rows) | (is_alone & may_have_no_length(rows)))
    rows = _end_split_stays(rows)
    if rule.gap is not None:
        rows = _separate(rows, rule.gap, problems, notes)
    elif rule.choice != "raise":
        rows = _keep_one(rows, rule, notes)
    event_at_zero = (_is_instant(rows) & may_have_no_length(rows)).any()
    rows = rows.take(~_is_empty(rows) | (may_have_no_length(rows) & event_at_zero))
    count -= _is_empty(rows).sum()
    if count:
        notes.append(f"Censored stays of no length left out: {count:,}.")
    return rows


def _has_no_length(rows: Rows) -> NDArray:
    return (rows.start == rows.stop) & np.isfinite(rows.stop)


def _is_empty(rows: Rows) -> NDArray:
    return _has_no_length(rows) & (rows.destination == NO_TRANSITION)


def _is_instant(rows: Rows) -> NDArray:
    return _has_no_length(rows) & (rows.destination != NO_TRANSITION)


def _follows_on(rows: Rows) -> NDArray:
    """Rows that start when and where the last one ended. Others are the validator's to report."""
    ended_in = np.where(rows.destination == NO_TRANSITION, rows.origin, rows.destination)
    return rows.is_joined & (rows.origin == np.roll(ended_in, 1))


def _count_subjects(rows: Rows, mask: NDArray) -> int:
    return len(np.unique(rows.subject[mask]))


def _end_split_stays(rows: Rows) -> Rows:
    """A stay that is split at the time of its event is no tie: the event ends the earlier part."""
    after_split = np.roll(rows.destination, 1) == NO_TRANSITION
    return _fold(rows, _is_instant(rows) & _follows_on(rows) & after_split)


def _fold(rows: Rows, folded: NDArray) -> Rows:
    """Remove the marked instants, and let the row before them end where the last of them did."""
    if not folded.any():
        return rows
    kept = np.flatnonzero(~folded)
    last = np.append(kept[1:], len(folded)) - 1
    destination = rows.destination[last]
    # Leaving a state and returning at once is no transition, and so no recurrent event either.
    returned = (destination == rows.origin[kept]) & (destination != rows.origin[last])
    return replace(rows.take(kept), destination=np.where(returned, NO_TRANSITION, destination))


def _keep_one(rows: Rows, rule: TieRule, notes: list[str]) -> Rows:
    tied = _is_instant(rows) & ~may_have_no_length(rows)
    if not tied.any():
        return rows
    notes.append(passed_over(rule, _count_subjects(rows, tied)))
    if rule.choice == "first":
        return rows.take(~tied)
    rows = _fold(rows, tied & _follows_on(rows))
    # An event at the moment of a late entry only sets the state in which the subject enters.
    at_entry = _is_instant(rows) & ~rows.is_joined & ~may_have_no_length(rows)
    return rows.take(~at_entry)


def passed_over(rule: TieRule, subjects: int) -> str:
    return f"ties={rule.choice!r} passed over a simultaneous event in {subjects:,} subject(s)."


def _separate(rows: Rows, gap: float, problems: Problems, notes: list[str]) -> Rows:
    """Give each instant the length ``gap``.

    In a run of simultaneous events the last keeps its time and the others move back. Where
    observation begins with the run there is no earlier time at risk, so they all move on.
    """
    instant, joined = _is_instant(rows), rows.is_joined
    if not instant.any():
        return rows
    opens_run = instant & ~(joined & np.roll(instant, 1))
    first_of_run = np.flatnonzero(opens_run)
    run = np.cumsum(opens_run)[instant] - 1
    moves_back = np.where(joined[first_of_run], np.bincount(run), 0)
    steps = np.zeros(len(instant))
    steps[instant] = np.flatnonzero(instant) - first_of_run[run] + 1 - moves_back[run]
    steps[first_of_run - 1] -= moves_back
    stop = rows.stop + steps * gap
    start = np.where(joined, np.roll(stop, 1), rows.start)
    start, stop, entered = snapped(np.stack([start, stop, rows.entered]))
    has_event = rows.destination != NO_TRANSITION
    crowded_out = (rows.start < rows.stop) & ((stop < start) | ((stop == start) & has_event))
    problems.add(
        f"Stays too short to give up gap={gap:g} to the simultaneous events beside them",
        crowded_out,
        lambda i: describe_row(rows, i),
        "Pass a smaller gap=.",
    )
    if crowded_out.any():
        problems.raise_any()
    count = _count_subjects(rows, instant)
    notes.append(f"Simultaneous events were set {gap:g} apart in {count:,} subject(s).")
    return replace(rows, start=start, stop=stop, entered=entered)
