"""From the baselines to the kernels' schedule: all entries between two times, in order."""

from math import ceil
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .increments import AT_START, Baseline, Increments
from .kernels.layout import INDEX, SUMS, Schedule, Wiring
from .system import Channel

# What happens at one time, in order: the drift up to it, and then one of two kinds of jump.
_DRIFT, _JUMP, _EXPONENTIAL = 0, 1, 2
# A backward sweep covers at most about this many amounts and effects, which bounds its memory.
_SWEEP_AMOUNTS, _SWEEP_EFFECTS = 1024, 2**18


class _Entries(NamedTuple):
    """One channel's entries of one kind."""

    channel: int
    kind: int
    times: NDArray
    exposure: NDArray
    jump: NDArray  # (m, x)
    mean: NDArray | None = None  # (m, x, z)
    noise_at: NDArray = np.zeros(0, dtype=int)
    noise: NDArray = np.zeros((0, 0))
    cross: NDArray | None = None
    first: int = 0  # of the baseline's jumps


class Timetable(NamedTuple):
    schedule: Schedule
    tape: int  # the length that it needs
    effects: int  # likewise
    # For each channel's jumps: the channel, the baseline's first jump, and their entries.
    jumps: list[tuple[int, int, NDArray]]


def _jumps(
    increments: Increments, c: int, key: tuple[int, int], low: float, high: float, *, opening: bool
) -> _Entries:
    """The jumps in (low, high]; with ``opening``, the channel is the one in force at the start."""
    baseline = increments.baselines[key[0]][key[1]]
    first, past = np.searchsorted(baseline.times, [low, high], side="right")
    if opening and first and baseline.times[0] == AT_START:
        first = 0
    factors = slice(*np.searchsorted(baseline.noise_at, [first, past]))
    jump, exposure, mean = baseline.jumps[first:past], np.zeros(past - first), None
    if baseline.mean is not None:
        exposure = jump[:, 0]
        mean = (jump * baseline.mean[first:past] @ increments.whitened[key[1]].root)[:, None]
    cross = increments.whitened_cross(*key)
    return _Entries(
        c,
        _EXPONENTIAL if baseline.exponential else _JUMP,
        baseline.times[first:past],
        exposure,
        jump,
        mean,
        baseline.noise_at[factors] - first,
        baseline.noise[factors],
        None if cross is None else cross[factors],
        first,
    )


def _drift(increments: Increments, c: int, key: tuple[int, int], knots: NDArray) -> _Entries:
    baseline = increments.baselines[key[0]][key[1]]
    assert baseline.drift is not None
    interval = np.searchsorted(baseline.drift.stops, knots[1:])
    inside = np.append(baseline.drift.starts, np.inf)[interval] < knots[1:]
    length = np.diff(knots)[inside]
    mean = baseline.drift.mean[interval[inside]] * length[:, None, None]
    jump = -(mean @ increments.coefficients[baseline.columns])
    whitened = np.tensordot(mean, increments.whitened[key[1]].root, axes=1)
    return _Entries(c, _DRIFT, knots[1:][inside], length, jump, whitened)


def _collect(increments: Increments, channels: list[Channel], stops: NDArray) -> list[_Entries]:
    """Every channel's entries from the least to the greatest of ``stops``."""
    low, high = stops.min(), stops.max()
    baselines: list[Baseline | None] = [
        None if key is None else increments.baselines[key[0]][key[1]] for key, _, _ in channels
    ]
    spans = [np.clip(channel.span, low, high) for channel in channels]
    parts = [
        _jumps(increments, c, key, *spans[c], opening=span[0] <= low < span[1])
        for c, (key, span, _) in enumerate(channels)
        if key is not None
    ]
    if not any(baseline is None or baseline.drift for baseline in baselines):
        return parts
    # Between two knots every intensity is constant.
    drifts = [baseline.drift for baseline in baselines if baseline and baseline.drift]
    knots = np.concatenate(
        [
            stops,
            *spans,
            *(p.times for p in parts),
            *(e for d in drifts for e in (d.starts, d.stops)),
        ]
    )
    knots = np.unique(knots[(low <= knots) & (knots <= high)])
    for c, (channel, baseline) in enumerate(zip(channels, baselines, strict=True)):
        own = knots[(spans[c][0] <= knots) & (knots <= spans[c][1])]
        if channel.baseline is None:
            parts.append(_Entries(c, _DRIFT, own[1:], np.diff(own), np.zeros((len(own) - 1, 0))))
        elif baseline and baseline.drift:
            parts.append(_drift(increments, c, channel.baseline, own))
    return parts


def plan_steps(
    increments: Increments,
    wiring: Wiring,
    channels: list[Channel],
    *,
    origin: float,
    stops: NDArray,
    linear: bool,
    reverse: bool,
    whole_tape: bool,
) -> Timetable:
    """The steps from ``origin`` to each of ``stops``, which lie before it if ``reverse``."""
    parts = _collect(increments, channels, np.append(stops, origin))
    sizes = [len(part.times) for part in parts]
    times = np.concatenate([np.zeros(0), *(part.times for part in parts)])
    kinds = np.repeat(np.array([part.kind for part in parts], dtype=np.int8), sizes)
    order = np.lexsort((kinds, times))[:: -1 if reverse else 1]
    times, kinds = times[order], kinds[order]
    place = np.empty(len(order), dtype=int)
    place[order] = np.arange(len(order))
    places = np.split(place, np.cumsum(sizes)[:-1]) if parts else []

    fresh = np.ones(len(times), dtype=bool)
    fresh[1:] = (times[1:] != times[:-1]) | (kinds[1:] != kinds[:-1])
    firsts = np.flatnonzero(fresh)
    flows = (kinds[firsts] != _JUMP) & (not linear)
    if reverse:
        ends = len(firsts) - np.searchsorted(times[firsts][::-1], stops, side="right")
    else:
        ends = np.searchsorted(times[firsts], stops, side="right")

    arrays = _scatter(parts, places, wiring, len(times))
    entries = np.append(firsts, len(times))
    used = _tape_used(wiring, arrays["channel"], entries, flows)
    edges = np.diff(wiring.edges.bounds).astype(int)[arrays["channel"]]
    slots = np.arange(len(stops))
    if not whole_tape:
        cells = int(np.diff(wiring.cells.bounds).max(initial=1))
        sweep = min(_SWEEP_AMOUNTS, _SWEEP_EFFECTS // cells + 1)
        pauses = np.flatnonzero(np.diff(np.append(0, np.cumsum(edges))[entries] // sweep)) + 1
        ends, slots = np.append(ends, pauses), np.append(slots, np.full(len(pauses), -1))
    by_end = np.argsort(ends, kind="stable")
    ends = ends[by_end]
    gathered, place = _gathering(arrays["channel"], edges, entries if whole_tape else entries[ends])
    schedule = Schedule(
        entries=entries.astype(INDEX),
        flows=flows,
        gathered=gathered.astype(INDEX),
        place=place.astype(INDEX),
        stops=ends.astype(INDEX),
        slots=slots[by_end],
        **arrays,
    )
    tape = used[-1] if whole_tape else np.diff(used[ends], prepend=0).max()
    jumps = [
        (part.channel, part.first, where)
        for part, where in zip(parts, places, strict=True)
        if part.kind != _DRIFT
    ]
    return Timetable(schedule, int(tape), int((place + edges).max(initial=0)), jumps)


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


def _scatter(
    parts: list[_Entries], places: list[NDArray], wiring: Wiring, size: int
) -> dict[str, NDArray]:
    """The arrays by entry and by factor, padded to the widest channel."""
    x, z = wiring.widths.max(initial=0), np.diff(wiring.columns.bounds).max(initial=0)
    channel, exposure = np.zeros(size, dtype=INDEX), np.zeros(size)
    jump, counts = np.zeros((size, x)), np.zeros(size + 1, dtype=int)
    mean = np.zeros((size, ceil(int(x) * int(z) / SUMS) * SUMS))
    for part, where in zip(parts, places, strict=True):
        channel[where], exposure[where] = part.channel, part.exposure
        jump[where, : part.jump.shape[1]] = part.jump
        if part.mean is not None:
            width = part.mean.shape[1] * part.mean.shape[2]
            mean[where, :width] = part.mean.reshape(len(where), width)
        counts[where + 1] = np.bincount(part.noise_at, minlength=len(where))
    factors = np.cumsum(counts)
    crossed = any(part.cross is not None for part in parts)
    noise, cross = np.zeros((factors[-1], x)), np.zeros((factors[-1], z if crossed else 0))
    for part, where in zip(parts, places, strict=True):
        at = part.noise_at
        own = factors[where[at]] + np.arange(len(at)) - np.searchsorted(at, at)
        noise[own, : part.noise.shape[1]] = part.noise
        if part.cross is not None:
            cross[own, : part.cross.shape[1]] = part.cross
    return {
        "channel": channel,
        "exposure": exposure,
        "jump": jump,
        "mean": mean,
        "factors": factors.astype(INDEX),
        "noise": noise,
        "cross": cross,
    }


def _tape_used(wiring: Wiring, channel: NDArray, entries: NDArray, flows: NDArray) -> NDArray:
    """The length of tape before each step, and after the last. It mirrors ``steps.forward``."""
    edges, rows = (np.diff(lists.bounds).astype(int) for lists in (wiring.edges, wiring.rows))
    in_flow = np.repeat(flows, np.diff(entries))
    by_entry = np.cumsum(edges[channel] * np.where(in_flow, 1, 1 + rows[channel]))
    saved = np.cumsum(flows) * (wiring.initial.size + len(wiring.initial))
    return np.append(0, by_entry[entries[1:] - 1] + saved)
