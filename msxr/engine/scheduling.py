"""From the channels' entries to the kernels' schedule: all of them in order, as flat arrays."""

from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .entries import JUMP, Entries
from .kernels.layout import INDEX, SUMS, Schedule, Wiring, members
from .system import System

# A step with no entries, after all else at its time. It brings the time in state up to a stop.
_MARK = 3
# A backward sweep covers at most about this many amounts and effects, which bounds its memory.
_SWEEP_AMOUNTS, _SWEEP_EFFECTS = 1024, 2**18


class Timetable(NamedTuple):
    schedule: Schedule
    tape: int  # the length that it needs
    effects: int  # likewise
    places: list[NDArray]  # for each ``Entries``, where they are in the schedule


class _StepOrder(NamedTuple):
    times: NDArray  # (steps,)
    kinds: NDArray  # (steps,)
    entries: NDArray  # (steps + 1,) bounds of each step's entries
    places: list[NDArray]


def plan_steps(
    system: System,
    wiring: Wiring,
    parts: list[Entries],
    *,
    origin: float,
    stops: NDArray,
) -> Timetable:
    """The steps from ``origin`` to each of ``stops``, which are earlier if time runs backwards."""
    marks = np.unique(stops) if system.clocked else np.zeros(0)
    steps = _order(parts, marks, reverse=system.is_transposed)
    flows = (steps.kinds != JUMP) & (steps.kinds != _MARK) & (not system.linear)
    if system.is_transposed:
        # The steps after a start, and its own mark, which comes before its jumps in this order.
        earlier = np.searchsorted(steps.times[::-1], stops, side="right")
        ends = len(steps.times) - earlier + bool(system.clocked)
    else:
        ends = np.searchsorted(steps.times, stops, side="right")

    arrays = _scatter(parts, steps.places, wiring, steps.entries[-1])
    edges = np.diff(wiring.edges.bounds).astype(int)[arrays["channel"]]
    pauses = _pauses(wiring, edges, steps.entries, ends)
    ends = np.append(ends, pauses)
    slots = np.append(np.arange(len(stops)), np.full(len(pauses), -1))
    by_end = np.argsort(ends, kind="stable")
    ends, slots = ends[by_end], slots[by_end]
    gathered, place = _gathering(arrays["channel"], edges, steps.entries[ends])
    acts = _acting(wiring, arrays["channel"], steps.entries[ends])
    busy_rows, busy_columns = _busy(wiring, acts)
    schedule = Schedule(
        entries=steps.entries.astype(INDEX),
        flows=flows,
        elapsed=_elapsed(system, steps.times, origin),
        gathered=gathered.astype(INDEX),
        slope_terms=_slope_terms(arrays["exposure"], arrays["mean"], gathered),
        place=place.astype(INDEX),
        stops=ends.astype(INDEX),
        slots=slots,
        busy_rows=busy_rows,
        busy_columns=busy_columns,
        last_stop=_last_stops(wiring, acts, crossed=arrays["cross"].shape[1] > 0),
        **arrays,
    )
    used = _tape_used(wiring, arrays["channel"], steps.entries, flows)
    tape = np.diff(used[ends], prepend=0).max()
    return Timetable(schedule, int(tape), int((place + edges).max(initial=0)), steps.places)


def _order(parts: list[Entries], marks: NDArray, *, reverse: bool) -> _StepOrder:
    """Sort the entries. Those of one time and kind make one step."""
    sizes = [*(len(part.times) for part in parts), len(marks)]
    times = np.concatenate([*(part.times for part in parts), marks])
    kinds = np.repeat(np.array([*(part.kind for part in parts), _MARK], dtype=np.int8), sizes)
    order = np.lexsort((kinds, times))
    if reverse:
        order = order[::-1]
    times, kinds = times[order], kinds[order]
    entries_before = np.append(0, np.cumsum(kinds != _MARK))
    place = np.empty(len(order), dtype=int)
    place[order] = entries_before[:-1]
    opens_step = np.ones(len(times), dtype=bool)
    opens_step[1:] = (times[1:] != times[:-1]) | (kinds[1:] != kinds[:-1])
    firsts = np.flatnonzero(opens_step)
    entries = entries_before[np.append(firsts, len(times))]
    places = np.split(place, np.cumsum(sizes)[:-1])[:-1]
    return _StepOrder(times[firsts], kinds[firsts], entries, places)


def _elapsed(system: System, times: NDArray, origin: float) -> NDArray:
    """The discounted time before each step, since the one before it."""
    if not system.clocked:
        return np.zeros(0)
    # A jump at the very start has no time of its own.
    times = np.where(np.isfinite(times), times, times[np.isfinite(times)].min(initial=origin))
    before = np.append(origin, times[:-1])
    length, rate = np.abs(times - before), system.discount
    if rate < 1e-100:
        return length
    return np.exp(-rate * (before - origin)) * -np.expm1(-rate * length) / rate


def _pauses(wiring: Wiring, edges: NDArray, entries: NDArray, stops: NDArray) -> NDArray:
    """Further stops, which keep each backward sweep short."""
    cells = int(np.diff(wiring.cells.bounds).max(initial=1))
    longest = min(_SWEEP_AMOUNTS, _SWEEP_EFFECTS // cells + 1)
    amounts_before = np.append(0, np.cumsum(edges))[entries]
    at_last_stop = np.zeros_like(amounts_before)
    at_last_stop[stops] = amounts_before[stops]
    since_stop = amounts_before - np.maximum.accumulate(at_last_stop)
    return np.flatnonzero(np.diff(since_stop // longest) > 0) + 1


def _gathering(channel: NDArray, edges: NDArray, bounds: NDArray) -> tuple[NDArray, NDArray]:
    """The entries by channel between sorted bounds, and each one's first row of effects there."""
    starts = np.zeros(len(channel) + 1, dtype=int)
    starts[bounds] = bounds
    starts = np.maximum.accumulate(starts)[:-1]
    gathered = np.lexsort((channel, starts))
    before = np.cumsum(edges[gathered]) - edges[gathered]
    place = np.empty_like(before)
    place[gathered] = before - before[starts]
    return gathered, place


def _acting(wiring: Wiring, channel: NDArray, bounds: NDArray) -> NDArray:
    """(channels, stops): whether each has an entry since the stop before. ``bounds`` are sorted."""
    acts = np.zeros((len(wiring.widths), len(bounds)), dtype=bool)
    acts[channel[: bounds[-1]], np.searchsorted(bounds, np.arange(bounds[-1]), side="right")] = True
    return acts


def _busy(wiring: Wiring, acts: NDArray) -> NDArray:
    """(2, stops, states + 1): the sources of what acts before each stop, and then the targets."""
    busy = np.zeros((2, acts.shape[1], wiring.initial.shape[1] + 1), dtype=bool)
    busy[0][:, wiring.clocked[:, 0]] = busy[1][:, wiring.clocked[:, 1]] = True
    for channel, stops in enumerate(acts):
        for ends in wiring.ends[members(wiring.edges, channel)].tolist():
            for side, state in zip((0, 0, 1, 1), ends, strict=True):
                busy[side, :, state] |= stops
    return busy


def _last_stops(wiring: Wiring, acts: NDArray, *, crossed: bool) -> NDArray:
    """For each column of G. It is past every stop for those that stay, and -1 for those unused."""
    stops, last = acts.shape[1], np.full(wiring.alive.shape[1], -1)
    for channel, of_channel in enumerate(acts):
        columns = members(wiring.columns, channel)
        last[columns] = np.maximum(last[columns], np.flatnonzero(of_channel).max(initial=-1))
    last[wiring.triples] = last[wiring.triples].max(axis=1, keepdims=True)
    # A column that is correlated with the noise cannot be added to it.
    return np.where(crossed | (last == stops - 1), stops, last)


def _slope_terms(exposure: NDArray, mean: NDArray, order: NDArray) -> NDArray:
    if not mean.shape[1]:
        return np.zeros((len(order), 0, SUMS))
    groups = ceil((1 + mean.shape[1]) / SUMS)
    terms = np.zeros((len(order), groups * SUMS))
    terms[:, 0], terms[:, 1 : 1 + mean.shape[1]] = exposure[order], mean[order]
    return terms.reshape(len(order), groups, SUMS)


def _scatter(
    parts: list[Entries], places: list[NDArray], wiring: Wiring, size: int
) -> dict[str, NDArray]:
    """The arrays by entry and by factor, padded to the widest channel."""
    x, z = int(wiring.widths.max(initial=0)), int(np.diff(wiring.columns.bounds).max(initial=0))
    channel, exposure = np.zeros(size, dtype=INDEX), np.zeros(size)
    jump, mean = np.zeros((size, x)), np.zeros((size, x * z))
    pooled = any(part.squares is not None for part in parts)
    squares, counts = np.zeros((size if pooled else 0, x, x)), np.zeros(size + 1, dtype=int)
    for part, where in zip(parts, places, strict=True):
        if not len(where):  # A tabulated channel has no jumps, and the arrays no room for any.
            continue
        _, width, support = part.terms.mean.shape
        channel[where], exposure[where] = part.channel, part.terms.exposure
        jump[where, :width] = part.terms.jump
        mean[where, : width * support] = part.terms.mean.reshape(len(where), width * support)
        if part.squares is not None:
            squares[where, :width, :width] = part.squares
        counts[where + 1] = np.bincount(part.noise.at, minlength=len(where))
    factors = np.cumsum(counts)
    crossed = any(part.noise.cross is not None for part in parts)
    noise, cross = np.zeros((factors[-1], x)), np.zeros((factors[-1], z if crossed else 0))
    for part, where in zip(parts, places, strict=True):
        at, sizes, covariances = part.noise
        rank_in_entry = np.arange(len(at)) - np.searchsorted(at, at)
        factor = factors[where[at]] + rank_in_entry
        noise[factor, : sizes.shape[1]] = sizes
        if covariances is not None:
            cross[factor, : covariances.shape[1]] = covariances
    return {
        "channel": channel,
        "shift": np.zeros(size, dtype=INDEX),
        "exposure": exposure,
        "jump": jump,
        "squares": squares,
        "mean": mean,
        "factors": factors.astype(INDEX),
        "noise": noise,
        "cross": cross,
    }


def _tape_used(wiring: Wiring, channel: NDArray, entries: NDArray, flows: NDArray) -> NDArray:
    """The length of tape before each step, and after the last. It mirrors ``steps.forward``."""
    edges, rows = (np.diff(lists.bounds).astype(int) for lists in (wiring.edges, wiring.rows))
    as_jumps = np.diff(np.append(0, np.cumsum((edges * (1 + rows))[channel]))[entries])
    as_flow = len(wiring.links.ends) + 2 + len(wiring.reached.items)
    return np.append(0, np.cumsum(np.where(flows, as_flow, as_jumps)))
